"""Somers' D, variance inflation, goodness of fit, calibration and influence."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ordmodels as om
from ordmodels.errors import InferenceWarning, InputError, NotApplicableError, silenced
from tests.contract.cases import each, study

R = json.loads((Path(__file__).parents[1] / "reference/checks/reference.json").read_text())
WINE, HOUSING, DATA = om.datasets.load_wine(), om.datasets.load_housing(), study()
REPEATED = DATA.loc[DATA.index.repeat(DATA.w)]


def test_somers_d_against_hmisc():
    table = om.clm("rating ~ temp + contact", WINE).somers_d()
    assert_allclose(table.estimate, [R["somers"]["d"], R["somers"]["concordance"]])
    assert table.se["somers_d"] == pytest.approx(R["somers"]["se"])


def test_somers_d_by_brute_force_with_sampling_weights_and_clusters():
    fit = om.clm("y ~ x + g", DATA, weights="w", weight_type="sampling", groups="id")
    index, y = fit.predict(which="linpred").round(10).to_numpy(), DATA.y.to_numpy()
    order, agree = np.sign(y[:, None] - y), np.sign(index[:, None] - index)

    def d(w):
        return w @ (order * agree) @ w / (w @ np.abs(order) @ w)

    w, table = DATA.w.to_numpy(float), fit.somers_d()
    jackknife = np.array([d(w * (DATA.id != k).to_numpy()) for k in range(150)])
    assert table.estimate["somers_d"] == pytest.approx(d(w))
    assert table.se["somers_d"] == pytest.approx(np.sqrt(149 * jackknife.var()), rel=0.02)


def test_somers_d_of_a_continuous_response_is_kendalls_tau():
    data = pd.DataFrame(
        np.random.default_rng(0).normal(size=(700, 2)).cumsum(axis=1), columns=["x", "y"]
    )
    tau = data.x.corr(data.y, method="kendall")
    assert om.orm("y ~ x", data).somers_d().estimate["somers_d"] == pytest.approx(tau)


@pytest.mark.parametrize("expected", R["vif"], ids=lambda entry: entry["formula"])
def test_vif_against_car(expected):
    table = om.clm(expected["formula"], HOUSING, weights="Freq").vif().loc[expected["term"]]
    assert_allclose(table.vif, expected["vif"], 1e-5)
    assert_allclose(table.se_factor, expected["se_factor"], 1e-5)


@pytest.mark.parametrize("name", ["somers_d", "vif", "goodness_of_fit"])
def test_weights_equal_repeated_rows_and_order_and_units_do_not_matter(name):
    other = REPEATED.sample(frac=1, random_state=0).assign(x=lambda d: 2000 + d.x / 10)
    fits = om.clm("y ~ x + g", DATA, weights="w"), om.clm("y ~ x + g", other)
    assert_allclose(*(getattr(fit, name)().select_dtypes("number") for fit in fits), 1e-4)


def test_a_surveys_clusters_give_what_groups_give():
    by_design = om.clm("y ~ x + g", DATA, survey=om.Survey(weights="w", clusters="id"))
    by_groups = om.clm("y ~ x + g", DATA, weights="w", weight_type="sampling", groups="id")
    assert_allclose(by_design.somers_d().se, by_groups.somers_d().se, 1e-3)
    assert_allclose(by_design.goodness_of_fit().pvalue, by_groups.goodness_of_fit().pvalue, 1e-3)
    assert_allclose(by_design.influence(), by_groups.influence(), 1e-3)


def test_with_few_patterns_the_test_of_counts_is_pearsons():
    fit = om.clm("Sat ~ Infl + Cont", HOUSING, weights="Freq")
    keys = [HOUSING.Infl, HOUSING.Cont]
    observed = HOUSING.groupby([*keys, HOUSING.Sat], observed=True).Freq.sum().unstack()
    expected = fit.predict().mul(HOUSING.Freq, axis=0).groupby(keys, observed=True).sum()
    pearson = ((observed.to_numpy() - expected.to_numpy()) ** 2 / expected.to_numpy()).sum()
    test = fit.goodness_of_fit().loc["counts"]
    assert test.df == 6 * 2 - 5
    assert test.statistic == pytest.approx(pearson, rel=1e-3)


def test_a_saturated_model_is_not_tested():
    table = om.catglm("y ~ g", DATA, design="complete").goodness_of_fit()
    assert table.pvalue.isna().all() and table.note.str.contains("exactly").all()


@pytest.mark.slow
def test_goodness_of_fit_holds_its_level_and_notices_a_bend():
    rng, x = np.random.default_rng(0), np.linspace(-2, 2, 400)

    def pvalues(bend):
        y = np.digitize(x + bend * x**2 + rng.logistic(size=400), [-1, 0.3, 1.5])
        return om.clm("y ~ x", pd.DataFrame({"x": x, "y": y})).goodness_of_fit().pvalue

    assert_allclose(np.mean([pvalues(0) for _ in range(60)], axis=0), 0.5, atol=0.11)
    assert (pvalues(0.7) < 0.01).all()


def test_copies_within_a_cluster_add_nothing():
    once = om.clm("y ~ x + g", DATA.assign(row=DATA.index), groups="row")
    data = pd.concat([DATA.assign(row=DATA.index)] * 4)
    copied = om.clm("y ~ x + g", data, groups="row")
    assert_allclose(copied.somers_d(), once.somers_d(), 1e-6)
    assert_allclose(*(f.goodness_of_fit(4).loc["means"].pvalue for f in (once, copied)), 1e-4)
    ends = (om.scores.calibration(fit, bins=2)[["lower", "upper"]] for fit in (once, copied))
    assert_allclose(*ends, atol=1e-6)


@each("se", without="routes")
def test_one_step_influence_is_near_that_of_refits(case):
    data = DATA.assign(site=DATA.id // 10)
    fit = case.fit(data, weights="w")
    try:
        quick = fit.influence("site")
    except NotApplicableError as error:
        assert "exact=True" in str(error) and case.name == "two_index"
        return
    exact = fit.influence("site", exact=True)
    assert list(quick.index) == list(range(15))
    assert np.abs(quick - exact).to_numpy()[:, 1:].max() < 0.3 * exact.iloc[:, 1:].abs().max().max()
    assert np.corrcoef(quick.cooks_d, exact.cooks_d)[0, 1] > 0.97


@pytest.mark.parametrize("function", ["clm", "ordgee", "clmm"])
def test_exact_influence_is_that_of_fitting_without_the_cluster(function):
    formula = "rating ~ temp + contact" + " + (1 | judge)" * (function == "clmm")
    options = {} if function == "clmm" else {"groups": "judge"}
    with silenced():
        fit, without = (
            getattr(om, function)(formula, d, **options) for d in (WINE, WINE[WINE.judge != 7])
        )
    table, change = fit.influence(exact=True), fit.params - without.params
    assert table.index.name == "judge"
    assert_allclose(table.loc[7].iloc[1:], change / fit.bse, atol=1e-3)
    cooks = change @ np.linalg.solve(fit.cov_params(), change) / len(change)
    assert table.cooks_d[7] == pytest.approx(cooks, rel=1e-2)


def test_one_copy_of_a_weighted_row_is_left_out():
    weighted = om.clm("y ~ x + g", DATA, weights="w").influence()
    repeated = om.clm("y ~ x + g", REPEATED).influence()
    assert_allclose(weighted.loc[REPEATED.index], repeated, atol=1e-7)


def test_a_cluster_that_alone_determines_a_parameter_is_named():
    fit = om.clm("rating ~ temp + I(judge == 3)", WINE)
    for exact in (False, True):
        with pytest.warns(InferenceWarning, match="one of 3 the model"):
            table = fit.influence("judge", exact=exact)
        assert list(table.index[table.cooks_d.isna()]) == [3]


@pytest.mark.slow
def test_groups_may_split_units_only_in_refits_of_a_mixed_model():
    with pytest.raises(InputError, match="splits rows"):
        om.ordgee("y ~ x", DATA).influence("g")
    with silenced():
        crossed = om.clmm("rating ~ temp + (1 | judge) + (1 | bottle)", WINE)
    with pytest.raises(NotApplicableError, match="exact=True"):
        crossed.influence()
    assert len(crossed.influence("judge", exact=True).dropna()) == 9


@pytest.mark.parametrize("name", ["somers_d", "vif", "goodness_of_fit", "influence"])
def test_a_fit_with_no_standard_errors_refuses(name):
    fit = om.ordnet("y ~ x", DATA, penalty=0.01)
    with pytest.raises(NotApplicableError, match="held-out"):
        getattr(fit, name)()
