import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import ordmodels as om
from ordmodels.errors import InputError, SeparationWarning
from tests.core.test_drawing import overlaps


@pytest.fixture(scope="module")
def data():
    return om.datasets.simulate_locscale(1500, random_state=2)


@pytest.fixture(scope="module")
def fit(data):
    return om.locscale_tree("y ~ .", data, random_state=0)


def test_finds_the_true_trees(fit):
    used = fit.splits.groupby("component").variable.agg(set)
    assert used.to_dict() == {"location": {"x1", "x3"}, "scale": {"x2", "x6"}}
    assert fit.splits.set_index("variable").threshold["x6"] in [(1, 3), (2, 4)]
    assert (fit.splits.pvalue <= fit.splits.level).all()
    [rejected] = fit.rejected_split.itertuples()
    assert rejected.pvalue > rejected.level
    assert rejected.Index == len(fit.splits) + 1


def test_rules_select_the_leaves_rows(fit, data):
    for (component, node), leaf in fit.leaves.iterrows():
        rule = leaf.rule.replace("{", "[").replace("}", "]")
        rows = data.astype({"x6": int}).eval(rule)
        assert rows.equals(fit.apply(data)[component] == node)
        assert rows.sum() == leaf["count"]


@pytest.mark.parametrize("link", ["logit", "cloglog", "cauchit", "laplace", om.Student(5)], ids=str)
def test_the_final_model_is_the_same_fit(data, link):
    fit = om.locscale_tree("y ~ .", data, link=link, alpha=1, max_splits=4)
    final = fit.final_model
    assert final.llf == pytest.approx(fit.llf, abs=1e-6)
    np.testing.assert_allclose(final.params, fit.params, atol=1e-4)
    np.testing.assert_allclose(final.bse, fit.bse, rtol=1e-3)
    new = data.head(50)
    np.testing.assert_allclose(final.predict(fit.apply(new)), fit.predict(new), atol=1e-5)
    assert "Caution" in str(final.summary())


@pytest.mark.filterwarnings("ignore::ordmodels.errors.SeparationWarning")
def test_weights_equal_repeated_rows_in_any_order(data):
    part = data.head(300).assign(w=np.arange(300) % 3)
    repeated = part.loc[part.index.repeat(part.w)].drop(columns="w").sample(frac=1, random_state=0)
    a = om.locscale_tree("y ~ .", part, weights="w", random_state=1)
    b = om.locscale_tree("y ~ .", repeated, random_state=1)
    pd.testing.assert_frame_equal(a.splits, b.splits)
    pd.testing.assert_frame_equal(a.rejected_split, b.rejected_split)
    pd.testing.assert_frame_equal(a.leaves, b.leaves)
    assert a.bic == pytest.approx(b.bic)


def test_units_and_reversed_levels(fit, data):
    changed = data.assign(x1=1e9 + 1e6 * data.x1, x2=1e-12 * data.x2)
    options = {"levels": [5, 4, 3, 2, 1], "alpha": 1, "max_splits": len(fit.splits)}
    other = om.locscale_tree("y ~ .", changed, **options)
    np.testing.assert_allclose(other.splits.statistic, fit.splits.statistic, atol=1e-6)
    np.testing.assert_allclose(other.predict().iloc[:, ::-1], fit.predict(), atol=1e-5)


def test_limits(data):
    fit = om.locscale_tree("y ~ .", data, alpha=1, max_depth=1)
    assert fit.leaves.groupby("component").size().tolist() == [2, 2]
    assert fit.rejected_split.empty
    assert fit.splits.pvalue.isna().all()
    assert 400 <= fit.fit(max_depth=None, min_leaf=400).leaves["count"].min() < 800


def test_each_component_has_its_own_covariates(data):
    fit = om.locscale_tree("y ~ x2 + x3", data, scale="~ x1", alpha=1, max_splits=6)
    used = fit.splits.groupby("component").variable.agg(set)
    assert used["scale"] == {"x1"}
    assert used["location"] <= {"x2", "x3"}
    for formula, scale, only in [("y ~ .", None, "location"), ("y ~ 1", "~ x2 + x6", "scale")]:
        fit = om.locscale_tree(formula, data, scale=scale, alpha=1, max_splits=2)
        assert set(fit.splits.component) == {only}
        assert fit.final_model.llf == pytest.approx(fit.llf)


def test_location_wins_a_binary_tie():
    data = pd.DataFrame({"x": [0, 0, 1, 1], "y": [0, 1, 0, 1], "n": [60, 40, 90, 10]})
    options = {"weights": "n", "alpha": 1, "max_splits": 3}
    fit = om.locscale_tree("y ~ x", data, **options)
    assert fit.splits.component.tolist() == ["location"]
    assert om.locscale_tree("y ~ 1", data, scale="~ x", **options).llf == pytest.approx(fit.llf)


def test_all_midpoints_and_ordered_covariates():
    rng = np.random.default_rng(0)
    x = np.arange(6000) / 4
    data = pd.DataFrame({"x": x, "y": (x > 1400) * 2 + rng.integers(0, 3, 6000)})
    data.loc[[0, 5999], "y"] = 4, 0
    fit = om.locscale_tree("y ~ x", data, thresholds="all", alpha=1, max_splits=1)
    assert fit.splits.threshold[1] == 1400.125
    data["x"] = pd.cut(x, [-1, 700, 1400, 1500], labels=["low", "mid", "high"])
    fit = om.locscale_tree("y ~ x", data, alpha=1, max_splits=1)
    assert fit.leaves.rule["location"].tolist() == ["x <= mid", "x > mid"]


def test_missing_and_unseen_follow_the_larger_branch():
    data = pd.DataFrame({"town": list("aabbcc"), "y": [0, 1] * 3, "n": [5, 15, 50, 10, 6, 14]})
    fit = om.locscale_tree("y ~ town", data, weights="n", random_state=0)
    new = pd.DataFrame({"town": ["b", "new", None, "a"]}, index=list("wxyz"))
    assert fit.predict(new)[1].tolist() == pytest.approx([1 / 6] * 3 + [29 / 40], abs=1e-5)
    assert fit.apply(new).index.equals(new.index)
    assert fit.apply(new.iloc[:0]).shape == fit.predict(new.iloc[:0]).shape == (0, 2)


@pytest.mark.parametrize("pure", [0, 1])
@pytest.mark.parametrize("size", [20, 500])
@pytest.mark.parametrize("link", ["logit", "probit", "cauchit"])
def test_a_pure_leaf_is_split_off_and_named(pure, size, link):
    data = pd.DataFrame({"x": [pure] + [1 - pure] * 3, "y": [0, 0, 1, 2], "n": [size, 10, 15, 25]})
    with pytest.warns(SeparationWarning, match=rf"of 'location\[{2 + pure}\]' run to infinity"):
        fit = om.locscale_tree("y ~ x", data, weights="n", link=link, random_state=0)
    assert fit.llf == pytest.approx(np.log([0.2, 0.3, 0.5]) @ [10, 15, 25], abs=0.01)
    assert not fit.converged
    assert fit.bse.isna().tolist() == [False, False, True]
    assert "infinity" in str(fit.summary())
    assert not overlaps(fit.plot_tree())


@pytest.mark.parametrize("formula", ["y ~ 1", "y ~ constant", "y ~ x4"])
def test_no_split(data, formula):
    fit = om.locscale_tree(formula, data.assign(constant=1), random_state=0)
    assert fit.splits.empty
    assert fit.leaves.rule.tolist() == ["all rows"] * 2
    np.testing.assert_allclose(fit.predict().iloc[0], np.bincount(data.y)[1:] / len(data))
    assert fit.final_model.llf == pytest.approx(fit.llf)
    assert "Growth ended" in str(fit.summary())


@pytest.mark.filterwarnings("ignore::ordmodels.errors.SeparationWarning")
def test_fifteen_leaves_are_drawn_without_overlap(data):
    wide = data.rename(columns={"x1": "price in $ and $", "x2": "a rather long name for a column"})
    fit = om.locscale_tree("y ~ .", wide, alpha=1, max_splits=32, min_leaf=40)
    assert fit.leaves.groupby("component").size().max() >= 15
    assert not overlaps(fit.plot_tree())
    assert not overlaps(fit.plot_tree("scale", fig=plt.figure(figsize=(7, 5))))
    figure, ax = plt.subplots()
    assert fit.plot_tree(ax=ax) is figure


def test_saved_without_rows(fit, data, tmp_path):
    fit.save(tmp_path / "fit", rows=False)
    loaded = om.load(tmp_path / "fit")
    assert str(loaded.summary()) == str(fit.summary())
    pd.testing.assert_frame_equal(loaded.predict(data), fit.predict())
    pd.testing.assert_frame_equal(loaded.splits, fit.splits)
    assert not overlaps(loaded.plot_tree())


def test_arrays(data):
    x = data[["x1", "x3"]].to_numpy()
    fit = om.LocationScaleTree(data.y.to_numpy(), x).fit(alpha=1, max_splits=2)
    assert set(fit.splits.variable) == {"x1", "x2"}
    np.testing.assert_array_equal(fit.apply(x), fit.apply())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"alpha": 0}, "alpha"),
        ({"alpha": 1}, "Give max_splits"),
        ({"permutations": "many"}, "permutations"),
        ({"max_splits": 201}, "at most 200"),
        ({"min_leaf": 0}, "min_leaf"),
        ({"thresholds": "every"}, "thresholds"),
        ({"scale": "x2"}, "scale must be"),
        ({"scale": "~ x1:x2"}, "interaction"),
        ({"weights": np.full(1500, 0.5)}, "whole numbers"),
        ({"weights": np.append(1e9, np.ones(1499))}, "fewer than"),
        ({"weights": "x3", "weight_type": "sampling"}, "cannot honour"),
    ],
)
def test_bad_options(data, options, message):
    with pytest.raises(InputError, match=message):
        om.locscale_tree("y ~ .", data, **options)


def test_a_large_leaf_whose_scale_runs_to_infinity():
    data = om.datasets.simulate_locscale(1000, random_state=[4, 1000, 8, 745])
    with pytest.warns(SeparationWarning, match=r"of 'scale\[8\]' run to infinity"):
        fit = om.locscale_tree("y ~ .", data, alpha=1, max_splits=7)
    with warnings.catch_warnings(action="ignore"):
        assert fit.llf == pytest.approx(fit.final_model.llf, abs=1e-4)


def test_a_second_split_on_a_factor_names_only_the_levels_that_reach_it():
    rng = np.random.default_rng(0)
    codes = rng.integers(4, size=2000)
    y = np.digitize(np.array([-3, -1.5, 1.5, 3])[codes] + rng.logistic(size=2000), [-2, 0, 2])
    frame = pd.DataFrame({"y": y, "g": np.array(list("abcd"))[codes]})
    fit = om.locscale_tree("y ~ g", frame, scale=None, alpha=1, max_splits=3)
    assert all(f"g = {level}: β" in fit.tree_text() for level in "abcd")
    drawn = {text.get_text() for text in fit.plot_tree("location").axes[0].texts}
    assert {text for text in drawn if "{" in text} == {"{a, b}", "{c, d}"}
    assert "{a, b, c}" not in str(fit.summary())
