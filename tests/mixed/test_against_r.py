"""clmm against ordinal's clmm and clmm2 and lme4's glmer: see tests/reference/mixed/make.R."""

import json
from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ordmodels as om
from ordmodels.errors import InferenceWarning
from tests.mixed.conftest import REFERENCE

R = json.loads((REFERENCE / "answers.json").read_text())
ONE, WINE = "y ~ g + x + (1 | id)", "rating ~ temp + contact + (1 | judge)"
CASES = {
    "wine": (WINE, {}),
    "wine_10": (WINE, {"quadrature": 10}),
    "probit": (ONE, {"link": "probit", "quadrature": 7}),
    # In ordinal 2022.11-16, clmm has these two names the other way round from its own clm.
    "cloglog": (ONE, {"link": "loglog"}),
    "loglog": (ONE, {"link": "cloglog"}),
    "equidistant": (ONE, {"thresholds": "equidistant"}),
    "symmetric": (ONE, {"thresholds": "symmetric"}),
    "offset": ("y ~ x + (1 | id)", {"offset": "o"}),
    "weights": (ONE, {"weights": "w"}),
    "slope": ("y ~ x + t + (1 + t | id)", {}),
    "uncorrelated": ("y ~ x + t + (1 + t || id)", {}),
    "nested": ("y ~ x + (1 | school/pupil)", {}),
    "crossed": ("y ~ x + (1 | id) + (1 | item)", {}),
    "everything": ("y ~ x + t + (1 + t | id) + (1 | school) + (1 | item)", {}),
    "three_tiers": (
        "y ~ x + t + (1 | school/pupil/g) + (1 | item)",
        {"link": "probit", "thresholds": "equidistant"},
    ),
    "three_effects": ("y ~ g + x + t + (1 + t + g | id)", {}),
    "scale_15": ("y ~ x + t + (1 | id)", {"scale": "~ g", "quadrature": 15}),
    "nominal": ("y ~ x + t + (1 | id)", {"nominal": "~ g"}),
    "scale_nominal": (
        "y ~ t + (1 | id)",
        {"scale": "~ x", "nominal": "~ g", "link": "probit", "quadrature": 10},
    ),
    "binary": ("high ~ g + x + (1 | id)", {}),
    "binary_15": ("high ~ g + x + (1 | id)", {"quadrature": 15}),
    "binary_probit": ("high ~ g + x + (1 | id)", {"link": "probit", "quadrature": 25}),
    "binary_slope": ("high ~ x + t + (1 + t | id)", {}),
    "binary_crossed": ("high ~ x + (1 | id) + (1 | item)", {}),
    "soup_nested": ("SURENESS ~ PROD + (1 | RESP) + (1 | RESP:PROD)", {"link": "probit"}),
    "soup_slope": ("SURENESS ~ PROD + (1 + PROD | RESP)", {}),
}


def fit_case(name, data):
    if name.startswith(("wine", "soup")):
        data = om.datasets.load_wine() if "wine" in name else pd.read_csv(REFERENCE / "soup.csv")
    formula, options = CASES[name]
    return om.clmm(formula, data, **{"quadrature": 1} | options)


@pytest.mark.parametrize("name", CASES)
def test_estimates_and_standard_errors(name, data):
    # The three_ cases end on the boundary, where the standard errors must still be R's.
    with pytest.warns(InferenceWarning) if name.startswith("three") else nullcontext():
        fit, theirs = fit_case(name, data), R[name]
    assert -1e-4 < fit.llf - theirs["llf"] < 2e-3
    params, bse = fit.params.copy(), fit.bse
    if name.startswith("binary"):
        params.iloc[0] *= -1
    if "nominal" in name:  # clmm2 has them straight after the cutpoints
        order = sorted(params.index, key=lambda n: not n.startswith(("cut", "nominal")))
        params, bse = params[order], bse[order]
    assert_allclose(params, theirs["params"], atol=1e-3)
    assert_allclose(bse, theirs["bse"], atol=1e-3)
    ours = np.concatenate([cov.to_numpy().ravel() for cov in fit.cov_re.values()])
    ours, theirs = (np.sort(v[np.abs(v) > 1e-8]) for v in (ours, np.hstack(theirs["cov"])))
    assert_allclose(ours, theirs, atol=1e-3)


@pytest.mark.parametrize("name", ["wine", "crossed"])
def test_the_groups_effects(name, data):
    fit = fit_case(name, data)
    factor = next(iter(fit.cov_re))
    assert_allclose(fit.random_effects[factor].iloc[:5, 0], R[name]["effects"], atol=1e-3)
    assert_allclose(fit.random_effects_se[factor].iloc[:5, 0] ** 2, R[name]["variances"], atol=1e-3)


def test_the_profile_interval_of_a_standard_deviation(wine):
    limits = wine.variance_components(method="profile").loc[("judge", "sd(Intercept)")]
    assert_allclose(limits[["lower", "upper"]], R["wine_profile"], atol=5e-3)


def test_neuroticism():
    answers, formula = om.datasets.load_neuroticism(), "y ~ sex*item + (1 | id)"
    first = answers[answers.id.isin(answers.id.unique()[:400])]
    assert om.clmm(formula, first, quadrature=1).llf == pytest.approx(-3125.1941, abs=1e-4)
    assert om.clmm(formula, answers, quadrature=1).llf == pytest.approx(-21936.9507, abs=1e-4)
