"""The default penalty and least leaf, the screen, and the effects on each response."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ordmodels as om
from ordmodels.errors import InferenceWarning, InputError, NotApplicableError
from tests.reference import mvord_release

FORMULA = "a + b ~ g + x"


def people(n, seed=0):
    rng = np.random.default_rng(seed)
    g, x = rng.choice(["u", "v"], n), rng.normal(size=n)
    trait = 1.8 * (g == "v") + (x > 0.5) + rng.normal(0, 0.5, n)
    a, b = np.digitize(trait + rng.normal(size=(2, n)), [0, 0.8, 1.6, 2.4])
    return pd.DataFrame({"a": a, "b": b, "g": g, "x": x})


@pytest.fixture(scope="module")
def data():
    return people(900)


@pytest.fixture(scope="module")
def fit(data):
    return om.mvord_tree(FORMULA, data, repeats=2, random_state=0)


def test_explicit_values_give_the_released_tree():
    expected = json.loads(Path(mvord_release.__file__).with_suffix(".json").read_text())
    names = {}
    exec(mvord_release.CODE, names)
    found = names["result"]
    assert (found["leaves"], found["rules"]) == (expected["leaves"], expected["rules"])
    for key in ("cv_cost", "llf", "params"):
        assert_allclose(found[key], expected[key], rtol=0, atol=2e-3)


def test_a_node_borrows_rows_from_its_parent(data, fit):
    def shrunk(rows, added, towards):
        return (np.bincount(rows.a, minlength=5) + added * towards) / (len(rows) + added)

    root = shrunk(data, 1, 0.2)
    assert_allclose(fit.prune(1).marginals["a"].iloc[0], root)
    for leaf, rows in data.groupby(fit.prune(2).apply()):
        expected = shrunk(rows, fit.shrinkage, root)
        assert_allclose(fit.prune(2).marginals["a"].loc[leaf], expected)
        assert_allclose(fit.prune(2).distribution(leaf).marginals().loc[0], expected, atol=1e-6)
    assert_allclose(-fit.pruning_table.query("chosen").cost, fit.llf, atol=0.01)


def test_weaker_signals_are_shrunk_more(data):
    rng = np.random.default_rng(1)
    faint = data.assign(g=np.where(rng.random(900) < 0.35, data.g, rng.permutation(data.g)))
    strong, weak = (om.mvord_tree("a + b ~ g", d, folds=None).shrinkage for d in (data, faint))
    assert weak >= 4 * strong


def test_rare_patterns_no_longer_hide_a_split(fit):
    new = people(5000, seed=1)
    assert fit.loglike(new) > fit.fit(penalty=0.01).loglike(new) + 100
    assert set(fit.splits.variable) == {"g", "x"}


def test_a_false_split_below_the_true_ones_is_pruned():
    """Costed at the middle of each range of penalties, this tree would keep a split on noise."""
    survey = om.datasets.simulate_brocs(random_state=5)
    fit = om.mvord_tree("y1 + y2 + y3 + y4 + y5 + y6 ~ .", survey, folds=2, random_state=5)
    assert set(fit.splits.variable) == {"x13", "x7", "x15"}
    assert fit.n_leaves == 8


def test_a_small_study_is_split():
    assert om.mvord_tree(FORMULA, people(130), repeats=3, random_state=0).splits.variable[0] == "g"


@pytest.mark.parametrize("seed", range(3))
def test_the_screen_finds_a_split_nearly_as_good_as_the_best(seed):
    quick = om.mvord_tree(
        "a + b ~ x", people(600, seed), folds=None, max_depth=1, penalty=1, screen=True
    )
    assert abs(quick.fit(screen=False).llf - quick.llf) < 1


def test_effects_are_differences_of_average_predictions(data, fit, tmp_path):
    effects = {name: fit.get_margeff(response=name, contrasts={"x": [0, 1]}) for name in "ab"}
    change = fit.predict(data.assign(x=1)).mean() - fit.predict(data.assign(x=0)).mean()
    for name in "ab":
        assert_allclose(effects[name].margeff.loc["x[1 vs 0]"], change[name])
    assert "shrunk" in str(effects["a"])
    with pytest.warns(InferenceWarning, match="x has no derivative") as caught:
        fit.get_margeff(response="a")
    assert len(caught) == 1
    with pytest.raises(NotApplicableError, match=r"get_margeff\(response='a'\)"):
        fit.get_margeff()
    with pytest.raises(InputError, match="response"):
        fit.get_margeff(response="c")
    with pytest.raises(NotApplicableError, match=r"for_response\(name\)"):
        fit.effect_curves("x")
    margin = fit.for_response("b")
    assert_allclose(om.scores.rps(margin, data), om.scores.rps(fit, data, response="b"))
    assert margin.plot_effects("x", by="g").axes
    margin.save(tmp_path / "margin", rows=False)
    assert_allclose(om.load(tmp_path / "margin").predict(data), fit.predict(data)["b"])


def test_an_effects_error_is_that_of_two_means(data):
    fit = om.mvord_tree("a + b ~ g", data, folds=None, penalty=0.01)
    effect, groups = fit.get_margeff(response="b", which="mean"), data.groupby("g").b
    assert_allclose(effect.params, groups.mean().diff().iloc[1], rtol=1e-3)
    assert_allclose(effect.bse, (groups.var(ddof=0) / groups.size()).sum() ** 0.5, rtol=1e-3)
    survey = om.mvord_tree("a + b ~ g", data, folds=None, weights=data.x**2, weight_type="sampling")
    assert list(survey.get_margeff(response="a").summary_frame()) == ["effect"]


def test_effects_say_that_the_tree_was_chosen(data):
    fit = om.mvord_tree("a ~ g + x + z", data.assign(z=-data.x), folds=None, max_depth=0)
    with pytest.warns(InferenceWarning, match="^x and z have no derivative"):
        text = " ".join(str(fit.get_margeff()).split())  # one response needs no name
    assert "no evidence" in text and "too small" in text
    assert "effect is a derivative" not in text
