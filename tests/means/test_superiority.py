"""Superiority, and predictions on the latent scale."""

import copy

import numpy as np
import pytest
from scipy import stats

import ordmodels as om
from tests.contract.cases import each, study
from tests.means.conftest import DATA


def delta_method(fit, function):
    """A function of results, and its standard error by brute force."""
    slopes = []
    for step in 1e-5 * np.eye(len(fit.params)):
        up, down = copy.copy(fit), copy.copy(fit)
        up.params, down.params = fit.params + step, fit.params - step
        slopes.append((function(up) - function(down)) / 2e-5)
    slopes = np.array(slopes).reshape(len(slopes), -1)
    return np.ravel(function(fit)), np.sqrt(
        np.diag(slopes.T @ fit.cov_params().to_numpy() @ slopes)
    )


@pytest.mark.parametrize("matched", [False, True])
def test_against_brute_force(matched):
    fit = om.clm("y ~ b*x + c", DATA, scale="~ b", weights="w", groups="id")
    wins, share = np.tri(4, k=-1) + np.eye(4) / 2, DATA.w.to_numpy() / DATA.w.sum()

    def chance(results):
        treated, control = (results.predict(DATA.assign(b=b)).to_numpy() for b in ("b2", "b1"))
        pairs = treated @ wins @ control.T
        return share @ np.diag(pairs) if matched else share @ pairs @ share

    row = fit.superiority("b", matched=matched).loc["b2 vs b1"]
    np.testing.assert_allclose(row[["estimate", "se"]], np.ravel(delta_method(fit, chance)), 1e-6)
    turned = fit.superiority("b", control="b2", matched=matched).loc["b1 vs b2"]
    assert [turned["lower"], turned["pvalue"]] == pytest.approx([1 - row["upper"], row["pvalue"]])


def test_a_saturated_model_gives_mann_and_whitneys_statistic():
    one, zero = DATA.y[DATA.flag == 1], DATA.y[DATA.flag == 0]
    wanted = stats.mannwhitneyu(one, zero).statistic / len(one) / len(zero)
    found = om.clm("y ~ 1", DATA, nominal="~ flag").superiority("flag")
    assert found.loc["1 vs 0", "estimate"] == pytest.approx(wanted)


def test_by_and_at_set_variables():
    fit = om.clm("y ~ b*x + c", DATA)
    table = fit.superiority("x", by="b", at={"x": [2, 4], "c": "c2"})
    rows = DATA.assign(b="b2", c="c2")
    wanted = fit.superiority("x", at={"x": [2, 4]}, data=rows)
    np.testing.assert_allclose(table.loc["b2"], wanted, 1e-6)


def test_unordered_levels_are_refused():
    fit = om.catglm("y ~ b", DATA.assign(y=DATA.y.map(dict(enumerate("_dacb")))), ratio="reference")
    with pytest.raises(om.errors.NotApplicableError, match="no order"):
        fit.superiority("b")


@pytest.mark.slow
@each("se", "predict", without="groups")
def test_linear_predictors_have_errors(case):
    fit = case.fit(study(), "x + g" if "routes" in case.has else "x * g")
    value, se = delta_method(fit, lambda results: results.predict(which="linpred").to_numpy())
    table = fit.get_prediction(which="linpred").summary_frame()
    np.testing.assert_allclose(table[["predicted", "se"]].T, [value, se], 1e-5, 1e-8)
    np.testing.assert_allclose(table["upper"], value + 1.959964 * se, 1e-5, 1e-6)


@pytest.mark.parametrize(
    "options",
    [{}, pytest.param({"design": "complete", "ratio": "adjacent"}, marks=pytest.mark.slow)],
)
def test_curves_average_the_linear_predictor(options):
    fit = om.catglm("y ~ b*x + x:o + c + I(o**2)", DATA, weights="w", **options)
    table = fit.effect_curves("x", by="b", which="linpred", at={"x": [1, 4]})

    def curves(results):
        rows = [DATA.assign(b=b, x=x) for b in ("b1", "b2") for x in (1, 4)]
        return np.array([DATA.w @ results.predict(r, "linpred") for r in rows]) / DATA.w.sum()

    np.testing.assert_allclose(table[["predicted", "se"]].T, delta_method(fit, curves), 1e-6)


def test_items_with_their_own_levels():
    wide = study().drop(columns=["id", "item"]).assign(y2=lambda rows: rows.y2.clip(upper=3))
    fit = om.ordgee("y + y2 ~ x + g", wide, levels={"y": [1, 2, 3, 4], "y2": [1, 2, 3]})
    found = fit.marginal_means("g").contrast("control").summary_frame()
    np.testing.assert_allclose(found["se"], fit.bse[["g[T.b]", "g[T.c]"]])
    with pytest.warns(om.errors.InferenceWarning, match="no predictor '3'"):
        fit.effect_curves("g", which="linpred")
