"""Model building, and the simulated Salisbury study."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ordmodels as om
from ordmodels.datasets import see
from ordmodels.errors import InferenceWarning, InputError
from tests.gee.conftest import assert_same_fit, latent_answers


@pytest.fixture(scope="module")
def data():
    data = latent_answers(500, seed=4)
    rng = np.random.default_rng(0)
    data["noise"], data["junk"] = rng.normal(size=(2, 500))[:, data["id"]]
    lifted = (data["item"] == 2) & (data["g"] == 1) & (rng.random(len(data)) < 0.6)
    data["y"] = np.minimum(data["y"] + lifted, 2)
    return data.assign(item=np.array(list("abc"))[data["item"]])


def test_empirical_log_odds_are_those_of_the_collapsed_tables(data):
    table = om.empirical_log_odds("y", data)
    wide = data.pivot(index="id", columns="item", values="y")
    both, logs = wide[["a", "c"]].dropna(), []
    for i, j in np.ndindex(2, 2):
        n = pd.crosstab(both["a"] > i, both["c"] > j).to_numpy()
        logs.append(np.log(n[0, 0] * n[1, 1] / n[0, 1] / n[1, 0]))
    assert table.loc["a", "c"] == table.loc["c", "a"] == pytest.approx(np.mean(logs))
    assert_allclose(om.empirical_log_odds("a + b + c", wide.reset_index()), table)
    listed = om.empirical_log_odds("y", data, by_cutpoint=True)
    assert_allclose(listed.query("item1 == 'a' and item2 == 'c'")["log_odds"], logs)
    texts = [text.get_text() for text in om.plot_log_odds(table).axes[0].texts]
    assert texts == [f"{table.loc[j, k]:.2f}" for j, k in ("ab", "ac", "bc")]


def test_an_empty_cell_is_corrected():
    counts = pd.DataFrame({"a": [0, 0, 1], "b": [0, 1, 1], "n": [10, 4, 6]})
    table = om.empirical_log_odds("a + b", counts, weights="n")
    assert table.loc["a", "b"] == pytest.approx(np.log(10.5 * 6.5 / 4.5 / 0.5))
    assert table.attrs["corrected"] == 1
    assert om.empirical_log_odds("a + b", counts, weights="n", correction=0).loc["a", "b"] == np.inf


def test_preanalysis_keeps_what_is_planted_and_what_is_named(data):
    pre = om.preanalysis("y ~ x + g + noise + junk", data, keep="junk", threshold=0.01)
    assert pre.formula == "y ~ item + x + g + junk + at(item, 'c'):g"
    steps = pre.steps.set_index("term")
    assert list(steps.loc["junk", ["action", "reason"]]) == ["kept", "named in keep"]
    assert (steps.query("action == 'dropped'")["pvalue"] > 0.01).all()
    clm = om.clm(pre.formula, data, cov_type="expected")
    assert_allclose(pre.results.pvalues[2:], clm.pvalues[2:], atol=1e-6)
    assert_same_fit(pre.fit(method="alr"), om.ordgee(pre.formula, data, method="alr"))
    whole = om.preanalysis("y ~ x + g", data, interactions="whole", threshold=0.01)
    assert whole.formula == "y ~ item + x + g + item:g"


def test_backward_steps(data):
    fit = om.ordgee("y ~ item*(g + noise) + x + hinge(x, 0) + junk", data)
    final = fit.backward(0.01)
    assert final.model.formula == "y ~ item + g + item:g + x"
    assert_same_fit(final, om.ordgee(final.model.formula, data))
    order = list(final.steps["term"])
    assert order.index("item:noise") < order.index("noise")
    first = final.steps.iloc[0]
    assert first["pvalue"] == pytest.approx(
        fit.wald_test_terms().table.loc[first["term"], "pvalue"]
    )
    assert "Backward steps" in str(final.summary())
    assert fit.steps.empty


def test_the_analyst_can_overrule(data):
    fit = om.ordgee("y ~ x + t + noise + junk", data)
    final = fit.backward(0.01, drop="t", confirm=lambda term, pvalue: term != "junk")
    assert final.model.formula == "y ~ x + junk"
    assert list(final.steps["reason"]) == ["named in drop", "p > 0.01", "overruled by confirm"]
    with pytest.raises(InputError, match="Did you mean 'noise'"):
        fit.backward(keep="nois")


def test_selection_keeps_the_same_answers(data):
    fit = om.ordgee("y ~ x + noise", data.assign(noise=data["noise"].mask(data["id"] < 50)))
    assert fit.backward(drop="noise").nobs == fit.nobs < len(data)


def test_score_test_finds_terms_however_they_are_coded(data):
    fit = om.ordgee("y ~ item + x + g", data)
    assert fit.score_test("item:g").pvalue < 1e-3 < fit.score_test("cutoff:x").pvalue
    assert fit.score_test("item:g").df_denom == 2
    single = om.ordgee("y ~ x + at(item, 'b')", data)
    with pytest.warns(InferenceWarning, match="only 1 of its 2"):
        recoded = single.score_test("item")
    plain = single.score_test("at(item, 'c')")
    assert recoded.df_denom == 1
    assert recoded.statistic == pytest.approx(plain.statistic)
    with pytest.raises(InputError, match="adds nothing"):
        fit.score_test("x")
    with pytest.raises(InputError, match="response y cannot"):
        fit.score_test("y")
    gappy = om.ordgee("y ~ x", data.assign(t=data["t"].mask(data["id"] == 0)))
    with pytest.raises(InputError, match="'t' is missing"):
        gappy.score_test("t")


def test_compare_fits(data):
    fit = om.ordgee("y ~ x + t", data)
    comparison = fit.compare_fits()
    table, independent = comparison.table, fit.fit(association="independence")
    assert_allclose(table["exchangeable", "coef"], np.r_[fit.params, fit.assoc_params], atol=1e-8)
    assert_allclose(
        table["naive", "std err"][:4], om.clm("y ~ x + t", data, cov_type="expected").bse, atol=1e-6
    )
    assert comparison.se_ratio["exchangeable"] == pytest.approx((fit.bse / independent.bse).mean())
    assert "Mean ratio" in str(comparison)


def test_association_tests(data):
    fit = om.ordgee("y ~ x", data, association="distance")
    z = fit.assoc_params["distance"] / fit.assoc_bse["distance"]
    assert fit.assoc_wald_test("distance = 0").statistic == pytest.approx(z**2)


def test_the_simulated_study_gives_back_table_2():
    study = see.simulate_see(random_state=0)
    assert study.shape == (12600, 15)
    fit = om.ordgee(study.attrs["formula"], study)
    truth = pd.Series(study.attrs["params"])[fit.params.index].to_numpy()
    assert len(fit.params) == 40
    assert fit.wald_test((np.eye(40), truth)).pvalue > 0.01
    assert abs(fit.assoc_params["alpha"] - see.LOG_ODDS) < 3 * fit.assoc_bse["alpha"]
    assert see.simulate_see(5, random_state=1).equals(see.simulate_see(5, random_state=1))


def test_the_simulated_curves_never_cross():
    eta = see._predictor(see._people(50_000, np.random.default_rng(0)))
    assert (np.diff(eta, axis=0) < 0).all()


def test_a_score_test_is_not_printed_as_a_wald_test():
    fit = om.ordgee("y ~ trt", om.datasets.load_respdis())
    assert str(fit.score_test("visit")).startswith("<Score test")


def test_odds_ratios():
    fit = om.ordgee("y ~ trt", om.datasets.load_respdis())
    expected = np.exp(0.906905 + 1.959964 * 0.302046 * np.array([[0, -1, 1]]))
    np.testing.assert_allclose(fit.odds_ratios(), expected, rtol=1e-5)
    with pytest.raises(om.errors.NotApplicableError, match="logit link"):
        om.ordgee("y ~ trt", om.datasets.load_respdis(), link="probit").odds_ratios()


def test_contradictory_hypotheses_on_the_association_are_refused():
    fit = om.ordgee("y ~ trt", om.datasets.load_respdis())
    with pytest.raises(om.errors.InputError, match="contradict"):
        fit.assoc_wald_test("alpha = 1, alpha = 2")
