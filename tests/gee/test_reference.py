"""Against figures from other programs, and against likelihoods where the GEE is one."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ordmodels as om
from tests.gee.conftest import assert_same_fit, latent_answers

R = json.loads((Path(__file__).parents[1] / "reference/gee/answers.json").read_text())
FORMULAS = {"respdis": "y ~ trt", "koch": "y ~ trt + day", "ohio": "resp ~ age + smoke"}
# fmt: off
FIGURES = [
    ("respdis", "independence", [1.132963, -1.132963, .906194], [.235260, .240824, .301685], None),
    ("respdis", "gee1", [1.135827, -1.135827, .906905], [.235469, .240854, .302046], 2.305674),
    ("respdis", "alr", [1.135786, -1.135786, .906913], None, 2.403396),
    ("koch", "independence", [3.578826, .810739, -1.164521, -.199944],
     [.402145, .322540, .339173, .025085], None),
    ("koch", "gee1", [3.583020, .812497, -1.167285, -.200217],
     [.401243, .322172, .339357, .025095], 1.505086),
    ("koch", "alr", [3.582185, .812205, -1.166894, -.200178], None, 1.402021),
    ("ohio", "gee1", [-1.880106, -.111019, .266155], [.113896, .043843, .177769], 2.038675),
    ("ohio", "alr", None, None, 2.038222),
]
# fmt: on


def fit_to(name, **options):
    return om.ordgee(FORMULAS[name], getattr(om.datasets, f"load_{name}")(), **options)


def close(found, expected):
    assert_allclose(found, expected, atol=1e-5, rtol=0)


@pytest.mark.parametrize(("name", "how", "params", "errors", "alpha"), FIGURES)
def test_reference_figures(name, how, params, errors, alpha):
    fit = fit_to(name, **{"association" if how == "independence" else "method": how})
    for found, expected in ((fit.params, params), (fit.bse, errors), (fit.assoc_params, alpha)):
        if expected is not None:
            close(found, expected)


def test_gee2_on_two_visits():
    fit = fit_to("respdis", method="gee2", subset="visit <= 2")
    close(fit.params, [1.304792, -1.261664, 0.956198])
    close(fit.assoc_params, 2.278563)


def test_naive_errors():
    fit = fit_to("respdis", cov_type="naive")
    close(fit.bse, [0.225090, 0.225090, 0.299772])
    close(fit.fit(association="independence").bse, [0.143002, 0.143002, 0.184913])


@pytest.mark.parametrize(("name", "error"), [("respdis", 0.251), ("koch", 0.294), ("ohio", 0.174)])
def test_error_of_alpha(name, error):
    assert fit_to(name).assoc_bse["alpha"] == pytest.approx(error, abs=5e-4)


def test_readme_example(neuroticism):
    close(neuroticism.params[:5], [1.286619, 0.148701, -0.440793, -1.431713, -2.587096])
    names = ["sex[T.male]", "item[T.N2]", "sex[T.male]:item[T.N5]"]
    close(neuroticism.params[names], [-0.167233, 0.704466, -0.679914])
    close(neuroticism.bse[names], [0.072509, 0.031470, 0.083366])
    close(neuroticism.assoc_params, 1.716140)
    assert (neuroticism.nobs, neuroticism.n_groups) == (13881, 2800)


def test_shuffled_and_wide_data_give_the_readme_fit(neuroticism):
    shuffled = om.datasets.load_neuroticism().sample(frac=1, random_state=1)
    assert_same_fit(om.ordgee("y ~ sex*item", shuffled), neuroticism, 1e-9)
    wide = om.ordgee("N1 + N2 + N3 + N4 + N5 ~ sex*item", om.datasets.load_bfi())
    assert_same_fit(wide, neuroticism, 1e-9)
    assert wide.params.index.equals(neuroticism.params.index)
    assert wide.nobs == 13881


@pytest.mark.parametrize("association", ["exchangeable", "unstructured"])
def test_binary_answers_agree_with_geepack(association):
    fit, theirs = fit_to("ohio", association=association), R["geepack"][association]
    close(fit.params, theirs["beta"])
    close(fit.bse, theirs["se"])
    close(fit.assoc_params, theirs["alpha"])


def test_gee2_is_the_bivariate_odds_ratio_likelihood():
    fit = fit_to("ohio", method="gee2", subset="age <= -1", cov_type="naive")
    close(np.r_[fit.params, fit.assoc_params], R["binom2.or"]["estimates"])
    close(np.r_[fit.bse, fit.assoc_bse], R["binom2.or"]["se"])


@pytest.mark.parametrize(
    "link", ["logit", "probit", "cloglog", "loglog", "cauchit", "laplace", om.Student(3)], ids=str
)
def test_independence_is_the_cumulative_link_model(link):
    data = latent_answers(150, cuts=(-1, 0, 1.5))
    fit = om.ordgee("y ~ x + t", data, association="independence", link=link, cov_type="naive")
    clm = om.clm("y ~ x + t", data, link=link, cov_type="expected")
    close(fit.params * [-1, -1, -1, 1, 1], clm.params)
    close(fit.bse, clm.bse)
    close(fit.predict(), clm.predict())
    assert fit.qicu == pytest.approx(clm.aic)


def test_cutoff_terms_under_independence_are_nominal_effects(small):
    fit = om.ordgee("y ~ x + cutoff*g", small, association="independence")
    close(fit.predict(), om.clm("y ~ x", small, nominal="~ g").predict())
