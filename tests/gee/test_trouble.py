"""Fits that go wrong say so, and say what to try."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ordmodels as om
from ordmodels.errors import ConvergenceWarning, FitError, InferenceWarning, SeparationWarning
from tests.gee.conftest import assert_same_fit, latent_answers


@pytest.mark.parametrize("link", ["logit", "probit", "cloglog", "loglog", "cauchit"])
@pytest.mark.parametrize("association", ["independence", "exchangeable"])
def test_separation_names_the_term(small, link, association):
    small["rare"] = (small["id"] < 6).astype(int)
    small.loc[small["rare"] == 1, "y"] = 2
    options = {"link": link, "association": association}
    with pytest.warns(SeparationWarning, match="estimates of 'rare' run to infinity"):
        fit = om.ordgee("y ~ x + rare", small, **options)
    assert not fit.converged
    assert "run to infinity" in str(fit.summary())
    assert np.isnan(fit.bse["rare"])
    rest = om.ordgee("y ~ x", small, subset="rare == 0", **options)
    assert_allclose(fit.params[:3], rest.params, atol=1e-4)
    assert_allclose(fit.bse[:3], rest.bse, atol=1e-4)


@pytest.mark.filterwarnings("ignore::ordmodels.errors.InferenceWarning")
@pytest.mark.parametrize("method", ["gee1", "alr", "gee2"])
def test_a_duplicated_item_has_an_infinite_odds_ratio(method):
    data = latent_answers(100, skip=0)
    data.loc[data["item"] == 1, "y"] = data.loc[data["item"] == 0, "y"].to_numpy()
    with pytest.warns(SeparationWarning, match=r"estimates 'pair\[0,1\]' run to infinity"):
        fit = om.ordgee("y ~ x", data, association="unstructured", method=method)
    assert np.isfinite(fit.bse).all()
    assert list(fit.assoc_bse.isna()) == [True, False, False]


def test_odds_ratios_that_no_distribution_has():
    """Each person answers two of three items: a goes with b, b with c, and a against c."""
    rng = np.random.default_rng(0)
    first = rng.integers(2, size=306)
    second = np.where(rng.random(306) < 0.93, first, 1 - first)
    wide = pd.DataFrame(np.nan, range(306), list("abc"))
    wide.loc[:99, ["a", "b"]] = np.c_[first, second][:100]
    wide.loc[100:199, ["b", "c"]] = np.c_[first, second][100:200]
    wide.loc[200:, ["a", "c"]] = np.c_[first, 1 - second][200:]
    wide.loc[300:, "b"] = first[300:]
    with pytest.warns(InferenceWarning, match="not positive definite for 6 of 306.*simpler"):
        fit = om.ordgee("a + b + c ~ 1", wide, association="unstructured")
    assert fit.converged
    with pytest.warns(InferenceWarning, match='no joint table.*6 of 306.*method="alr"'):
        om.ordgee("a + b + c ~ 1", wide, association="unstructured", method="gee2")


def test_few_clusters():
    data = latent_answers(12, items=6)
    with pytest.warns(InferenceWarning, match="only 12 clusters.*bias_reduced"):
        robust = om.ordgee("y ~ x", data)
    assert (robust.fit(cov_type="bias_reduced").bse > robust.bse).all()
    with pytest.warns(InferenceWarning, match="sandwich is singular"):
        om.ordgee("y ~ x + t", latent_answers(4, items=20), association="independence")


def test_bias_reduction_needs_two_people_for_each_parameter():
    data = latent_answers(40, items=8)
    with pytest.raises(FitError, match="one person alone"):
        om.ordgee("y ~ x + at(id, 1)", data, cov_type="bias_reduced")


@pytest.mark.parametrize("outlier", [50, 1e6])
@pytest.mark.parametrize("association", ["independence", "unstructured"])
def test_an_outlying_covariate_is_not_separation(small, outlier, association):
    small.loc[0, ["t", "y"]] = outlier, 0
    fit = om.ordgee("y ~ x + t", small, association=association)
    assert_same_fit(fit, om.ordgee("y ~ x + t", small[1:], association=association), 1e-3)


def test_too_few_steps(small):
    with pytest.warns(ConvergenceWarning, match="did not converge in 2 steps"):
        fit = om.ordgee("y ~ x", small, maxiter=2)
    assert not fit.converged


@pytest.mark.parametrize("start", [[-3, 3, 0], [40, 30, -20], {"x": 1.0}])
def test_poor_starting_values(small, start):
    assert_same_fit(om.ordgee("y ~ x", small, start_params=start), om.ordgee("y ~ x", small))


@pytest.mark.parametrize("method", ["gee1", "alr", "gee2"])
def test_crossing_curves_are_reported(method):
    rng = np.random.default_rng(1)
    data = latent_answers(300, skip=0)
    data["x"] = np.clip(data["x"], -1.5, 1.5)
    data.loc[data["id"] == 7, "x"] = 4.0
    noise = rng.logistic(size=900) + rng.normal(size=300).repeat(3)
    data["y"] = (noise > -1 + 0.3 * data["x"]).astype(int) + (noise > 1 - 0.9 * data["x"])
    data.loc[data["id"] == 7, "y"] = [0, 2, 2]
    with pytest.warns(InferenceWarning, match="curves cross for 3 answers"):
        fit = om.ordgee("y ~ cutoff*x", data, method=method)
    assert fit.converged
    report = fit.crossings()
    assert list(report.index) == [21, 22, 23]
    assert list(report.columns) == ["id", "item", "x", "level", "probability"]
    assert_allclose(report["probability"], fit.predict().loc[21:23, 1])
    new = pd.DataFrame({"x": [0.0, np.nan, 9.0]}, index=list("abc"))
    assert list(fit.crossings(new).index) == ["c"]
    with pytest.warns(InferenceWarning, match="cross for 1 row"):
        fit.predict(new)
    assert om.ordgee("y ~ x", data).crossings().empty
