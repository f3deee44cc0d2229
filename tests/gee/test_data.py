"""Reading people, items, levels and weights, and what comes out for them."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import ordmodels as om
from ordmodels.core.results import fitted
from ordmodels.errors import DataWarning, InputError, NotApplicableError
from tests.gee.conftest import assert_same_fit, latent_answers

WORDS = np.array(["low", "mid", "high"])


@pytest.fixture
def wide(small):
    answers = small.pivot(index="id", columns="item", values="y").set_axis(list("abc"), axis=1)
    return answers.join(small.groupby("id")[["x", "g"]].first()).rename_axis(None)


@pytest.fixture
def lettered(small):
    return small.assign(item=np.array(list("abc"))[small["item"]])


@pytest.mark.parametrize("method", ["gee1", "alr", "gee2"])
def test_row_order_and_units_do_not_matter(small, method):
    options = {"association": "distance", "method": method}
    fit = om.ordgee("y ~ x + t", small, **options)
    assert_same_fit(om.ordgee("y ~ x + t", small.sample(frac=1, random_state=0), **options), fit)
    moved = om.ordgee("y ~ x + t", small.assign(x=1e-6 * small.x, t=small.t + 1e6), **options)
    assert_allclose(moved.tvalues[2:], fit.tvalues[2:], rtol=1e-6)
    assert_allclose(moved.predict(), fit.predict(), atol=1e-7)


def test_reversed_levels_change_the_signs(small):
    fit, mirror = om.ordgee("y ~ x", small), om.ordgee("y ~ x", small, levels=[2, 1, 0])
    assert_allclose(mirror.params, -fit.params.iloc[[1, 0, 2]], atol=1e-7)
    assert_allclose(mirror.assoc_params, fit.assoc_params, atol=1e-7)


@pytest.mark.parametrize("cov_type", ["robust", "naive", "bias_reduced"])
@pytest.mark.parametrize("method", ["gee1", "alr", "gee2"])
def test_frequency_weights_are_repeated_people(small, method, cov_type):
    small["w"] = small["id"] % 3
    copies = [small[small["w"] > k].assign(id=small["id"] + 1000 * k) for k in range(2)]
    options = {"method": method, "cov_type": cov_type, "association": "~ g"}
    weighted = om.ordgee("y ~ x + t", small, weights="w", **options)
    repeated = om.ordgee("y ~ x + t", pd.concat(copies), **options)
    assert_same_fit(weighted, repeated)
    assert weighted.qic == pytest.approx(repeated.qic)


def test_sampling_weights(small):
    small["w"] = 1.0 + small["id"] % 4
    options = {"weight_type": "sampling", "association": "independence", "tol": 1e-9}
    fit = om.ordgee("y ~ x", small, weights="w", **options)
    assert_same_fit(om.ordgee("y ~ x", small, weights=1e6 * small["w"], **options), fit)
    # With two levels, the score is x(y − p), and the survey sandwich can be written out.
    small["y"] = (small["y"] > 0).astype(int)
    fit = om.ordgee("y ~ x", small, weights="w", **options)
    x, p = np.c_[np.ones(len(small)), small["x"]], fit.predict()[1].to_numpy()
    weighted = x * small[["w"]].to_numpy()
    scores = (
        pd.DataFrame(weighted * (small["y"].to_numpy() - p)[:, None]).groupby(small["id"]).sum()
    )
    bread = np.linalg.inv(weighted.T @ (x * (p * (1 - p))[:, None]))
    assert_allclose(fit.cov_params(), bread @ (scores.T @ scores).to_numpy() @ bread, rtol=1e-6)
    with pytest.raises(InputError, match="Sampling weights need a sandwich"):
        fit.fit(cov_type="naive")


def test_positions_are_numbered_before_rows_are_dropped():
    data = latent_answers(80, items=4, skip=0)
    data.loc[::7, "y"] = np.nan
    by_position = om.ordgee("y ~ x", data.drop(columns="item"), association="distance")
    assert_same_fit(by_position, om.ordgee("y ~ x", data, association="distance"))
    assert "position in its group" in str(by_position.summary())


def test_distance_uses_numbers_else_positions(small, lettered):
    fit = om.ordgee("y ~ x", small, association="distance")
    assert_same_fit(om.ordgee("y ~ x", lettered, association="distance"), fit)
    as_text = small.assign(item=(5 * small["item"] + 5).astype(str))
    spaced = om.ordgee("y ~ x", as_text, association="distance")
    assert_allclose(spaced.assoc_params * [1, 5], fit.assoc_params, atol=1e-6)
    names = spaced.fit(association="unstructured").assoc_params.index
    assert list(names) == ["pair[5,10]", "pair[5,15]", "pair[10,15]"]


def test_a_categorical_orders_the_items(lettered):
    lettered["item"] = pd.Categorical(lettered["item"], list("cab"))
    fit = om.ordgee("y ~ x", lettered, association="unstructured")
    assert list(fit.assoc_params.index) == ["pair[c,a]", "pair[c,b]", "pair[a,b]"]


def test_formulas_restate_the_named_models(small):
    for name, formula in [("unstructured", "~ pair"), ("pairwise", "~ cutoff1*cutoff2 + pair")]:
        named = om.ordgee("y ~ x", small, association=name)
        assert_allclose(named.fit(association=formula).params, named.params, atol=1e-7)


def test_wide_data(wide, lettered):
    before = wide.copy()
    fit = om.ordgee("a + b + c ~ x + item", wide, association="~ g", weights=1 + wide["g"])
    long = om.ordgee("y ~ x + item", lettered, association="~ g", weights=1 + lettered["g"])
    assert_same_fit(fit, long)
    assert_frame_equal(wide, before)
    assert fit.nobs == len(lettered)
    assert f"{3 * len(wide) - len(lettered)} missing answer" in str(fit.summary())
    assert list(fit.predict().index) == list(zip(lettered["id"], lettered["item"], strict=True))
    new = fit.predict(pd.DataFrame({"x": [0.0, np.nan]}, index=["p", "q"]))
    assert list(new.index) == [(row, item) for row in "pq" for item in "abc"]
    assert new.loc["q"].isna().all(axis=None)
    assert_allclose(new.loc["p"], long.predict({"x": [0.0] * 3, "item": list("abc")}))
    with pytest.warns(DataWarning, match="Left out 27 rows"):
        score = om.scores.rps(fit, wide, weights="g")
    assert score == pytest.approx(om.scores.rps(long, lettered, weights="g"))


def test_wide_text_categoricals_subsets_and_dot(wide, lettered):
    expected = om.ordgee("y ~ x + g + item", lettered, subset="x > -1")
    text = wide.assign(**{c: wide[c].map(dict(enumerate(WORDS))) for c in "abc"})
    assert_same_fit(om.ordgee("a+b+c ~ .", text, levels=WORDS, subset="x > -1"), expected)
    ordered = text.astype(dict.fromkeys("abc", pd.CategoricalDtype(WORDS, ordered=True)))
    assert_same_fit(om.ordgee("a+b+c ~ .", ordered, subset=wide["x"] > -1), expected)
    with pytest.raises(InputError, match="levels="):
        om.ordgee("a + b + c ~ x", text)
    ordered["c"] = ordered["c"].cat.reorder_categories(WORDS[::-1])
    with pytest.raises(InputError, match="do not share one set"):
        om.ordgee("a + b + c ~ x", ordered)


def test_arrays(small, wide):
    fit = om.ordgee("y ~ x", small)
    y, x, groups, item = (small[c].to_numpy() for c in ("y", "x", "id", "item"))
    from_arrays = om.OrdinalGEE(y, x, groups=groups, item=item).fit()
    assert_same_fit(from_arrays, fit)
    assert_allclose(from_arrays.predict(x[:4]), fit.predict()[:4])
    assert_same_fit(om.OrdinalGEE(wide[list("abc")].to_numpy(), wide[["x"]].to_numpy()).fit(), fit)


@pytest.fixture
def mixed(wide):
    data = wide.assign(a=wide["a"].map({0: "no", 1: "yes", 2: "yes"}), c=wide["c"] + 1)
    levels = {"a": ["no", "yes"], "b": [0, 1, 2], "c": [1, 2, 3]}
    return data, om.ordgee("a + b + c ~ item*x", data, levels=levels)


def test_own_levels_under_independence_are_separate_fits(mixed):
    data, fit = mixed
    fit = fit.fit(association="independence")
    assert list(fit.params.index[:3]) == ["cut[a:no|yes]", "cut[b:0|1]", "cut[b:1|2]"]
    for item in "abc":
        alone = om.clm(f"{item} ~ x", data)
        for which in ("prob", "cumprob", "mean", "class"):
            ours, theirs = fit.predict(data, which).xs(item, level=1), alone.predict(data, which)
            if which == "class":
                assert list(ours) == list(theirs)
            else:
                assert_allclose(ours[theirs.columns] if ours.ndim == 2 else ours, theirs, atol=1e-6)
    assert (fit.predict().xs("a", level=1)[[0, 1, 2, 3]] == 0).all(axis=None)


def test_own_levels_drop_what_cannot_be_estimated(mixed):
    data, _ = mixed
    levels = {"a": ["no", "yes"]}
    with pytest.warns(DataWarning, match=r"at\(cutoff, 2\)"):
        om.ordgee("a + b + c ~ x + at(cutoff, 2):at(item, 'a'):x", data, levels=levels)
    with pytest.warns(DataWarning, match=r"association model.*cutoffs\[2,1\]"):
        fit = om.ordgee("a + b ~ x", data, levels=levels, association="pairwise")
    assert "share their slopes" in str(fit.summary())


def test_a_shorter_scale_is_noticed():
    data = latent_answers(200)
    assert "never reach" not in str(om.ordgee("y ~ x", data).summary())
    data.loc[data["item"] == 1, "y"] //= 2
    assert any("answers to 1 never reach" in n for n in om.ordgee("y ~ x", data).summary().notes)


def test_saving_copying_and_pickling(mixed, tmp_path):
    data, fit = mixed
    fit = fit.fit(association="~ g", method="alr")
    fit.save(tmp_path / "all")
    fit.save(tmp_path / "bare", rows=False)
    loaded, bare = om.load(tmp_path / "all"), om.load(tmp_path / "bare")
    for twin in (loaded, bare, copy.deepcopy(fit), pickle.loads(pickle.dumps(fit))):
        assert str(twin.summary()) == str(fit.summary())
        assert_frame_equal(twin.predict(data), fit.predict(data))
    assert_same_fit(loaded.fit(tol=1e-9), fit)
    assert_frame_equal(
        loaded.pearson_residuals("x", exclude=[3]), fit.pearson_residuals("x", exclude=[3])
    )
    with pytest.raises(NotApplicableError, match="rows=False"):
        bare.pearson_residuals("x")


def test_unused_columns_are_not_saved_nor_follow_later_edits(small, tmp_path):
    fit = om.ordgee("y ~ x", small)
    expected = fit.score_test("t").statistic
    small.loc[:, "t"] = 0.0
    assert fit.score_test("t").statistic == expected
    fit.save(tmp_path / "fit")
    with pytest.raises(InputError, match="keeps only the columns"):
        om.load(tmp_path / "fit").score_test("t")


def test_marginal_effects_are_differences_of_predictions(small):
    fit = om.ordgee("y ~ x + t + at(cutoff, 1):g", small, link="cloglog")
    up, down = (fit.predict(small.assign(x=small["x"] + h)).mean() for h in (1e-5, -1e-5))
    effects = fit.get_margeff().summary_frame()
    assert_allclose(effects.loc["x"].iloc[:, 0], (up - down) / 2e-5, atol=1e-6)


def test_refit_draws_whole_people(small):
    fit = om.ordgee("y ~ x + t", small, association="~ g + distance")
    rows = np.flatnonzero(fitted(fit).units() % 5 > 0)
    weights = 1.0 + fitted(fit).units()[rows] % 2
    expected = om.ordgee("y ~ x + t", small.iloc[rows], association="~g+distance", weights=weights)
    assert_allclose(fitted(fit).refit(rows, weights), expected.params, atol=1e-6)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda d: pd.concat([d, d[:1]]), {}, "Person 0 of 'id' has the item 0 twice"),
        (lambda d: d.rename(columns={"id": "who"}), {}, "no column 'id'.*groups="),
        (None, {"groups": "idd"}, "Did you mean 'id'"),
        (None, {"item": "itm"}, "Did you mean 'item'"),
        (None, {"weights": "item"}, "weight belongs to the person"),
        (None, {"association": "exchangable"}, "Did you mean 'exchangeable'"),
        (None, {"association": "~ t"}, "must describe the person"),
        (None, {"association": "~ distanse"}, "Did you mean 'distance'"),
        (None, {"association": "~ I(cutoff_distance + x)"}, "mixes the cutpoints"),
        (lambda d: d.assign(distance=1), {"association": "~ distance"}, "Rename the column"),
        (None, {"method": "ml"}, "'gee1', 'alr', 'gee2'"),
        (None, {"cov_type": "cluster"}, "'bias_reduced'"),
        (None, {"levels": {7: [0, 1]}}, "names the item 7"),
        (None, {"start_params": [1.0]}, "3 finite numbers"),
        (lambda d: d.assign(id=d.index), {}, "Nobody has two answers"),
        (lambda d: d.assign(id=0), {"item": None, "association": "independence"}, "one person"),
    ],
)
def test_bad_input(small, change, options, message):
    with pytest.raises(InputError, match=message):
        om.ordgee("y ~ x", change(small) if change else small, **options)


def test_limits():
    with pytest.raises(InputError, match=r'3\^10 cells.*20,000.*method="alr"'):
        om.ordgee("y ~ x", latent_answers(40, items=10), method="gee2")
    large = latent_answers(40, items=1200)
    with pytest.raises(InputError, match="largest cluster.*limit is 2,000"):
        om.ordgee("y ~ t", large, association="distance")
    assert om.ordgee("y ~ t", large, association="independence").converged
    with pytest.raises(InputError, match="2,415 parameters"):
        om.ordgee("y ~ x", latent_answers(40, items=70), association="unstructured")
