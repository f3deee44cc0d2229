"""Against R's answers in tests/reference/glm."""

import json
from contextlib import nullcontext
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ordmodels as om
from ordmodels.errors import InferenceWarning, SeparationWarning
from tests.glm import helpers

R = json.loads((Path(__file__).parents[1] / "reference/glm/reference.json").read_text())
load = cache(helpers.load)
#: Separated fits where VGAM ends below the limit of the likelihood, and by how much.
STOPS_SHORT = {
    ("wine", "sequential", "cauchit", "complete"): 6.0e-4,
    ("backpain", "sequential", "cauchit", "complete"): 5.7e-4,
    ("backpain", "sequential", "loglog", "complete"): 0.133,
}


def cases(*kinds):
    return [
        pytest.param(
            kind,
            case,
            id="-".join(map(str, [kind, case["data"], *case.get("options", {}).values()])),
        )
        for kind in kinds
        for case in R[kind]
    ]


def agree(fit, case):
    assert fit.llf == pytest.approx(case["llf"], abs=1e-6)
    assert_allclose(fit.params, case["params"], rtol=0, atol=1e-4)
    assert_allclose(fit.bse, case["bse"], rtol=0, atol=1e-4)


@pytest.mark.parametrize(("kind", "case"), cases("clm", "polr", "vgam", "nnet"))
def test_fits(kind, case):
    call = om.clm if kind in ("clm", "polr") else om.catglm
    cov_type = "expected" if kind == "vgam" else "observed"
    with helpers.recorded() as caught:
        fit = call(
            case["formula"], load(case["data"]), weights="w", cov_type=cov_type, **case["options"]
        )
    warned = {warning.category for warning in caught}
    assert not fit.on_boundary
    if fit.unbounded:
        assert warned == {SeparationWarning}
        assert np.abs(case["params"]).max() > 2.5 and not fit.converged
        short = STOPS_SHORT.get((case["data"], *case["options"].values()), 0)
        assert fit.llf - case["llf"] == pytest.approx(short, abs=1e-6, rel=0.02)
    else:
        assert not warned
        agree(fit, case)


@pytest.mark.parametrize(("kind", "case"), cases("rrvglm"))
def test_stereotype(kind, case):
    with helpers.recorded():
        fit = om.stereotype(case["formula"], load(case["data"]), weights="w")
    assert fit.llf == pytest.approx(case["llf"], abs=1e-6)
    assert_allclose(fit.params, case["params"], rtol=0, atol=1e-4)
    if case["data"] == "housing":  # VGAM's Hessian comes from differences, too coarse on the others
        assert_allclose(fit.bse, np.roll(case["bse"], -1), rtol=0, atol=1e-4)


@pytest.mark.parametrize(("kind", "case"), cases("tests"))
def test_tests_of_terms(kind, case):
    fit = om.clm(case["formula"], load(case["data"]), weights="w")
    # The wines of one cell leave an effect undetermined, which the test must say.
    partly = (case["test"], case["formula"]) == ("nominal_test", "rating ~ temp * contact")
    with pytest.warns(InferenceWarning, match="8 of its 9") if partly else nullcontext():
        table = getattr(fit, case["test"])().loc[case["terms"]]
    # ordinal leaves a row empty where it doubts its refit.
    empty = np.array([value is None for value in case["statistic"]])
    assert (table.statistic[empty] > 0).all() and not empty.all()
    for column in ["df", "statistic", "aic", "pvalue"]:
        assert_allclose(table[column][~empty], np.array(case[column], float)[~empty], 0, 1e-5)


@pytest.mark.parametrize(("kind", "case"), cases("profile"))
def test_profile_intervals(kind, case):
    fit = om.clm(case["formula"], load(case["data"]), weights="w")
    limits = fit.conf_int(method="profile").tail(len(case["lower"]))
    assert_allclose(limits.T, [case["lower"], case["upper"]], atol=1e-4)


def test_offset_with_scale():
    wine = load("wine").assign(shift=lambda d: d.judge.astype(int) / 5)
    agree(om.clm("rating ~ temp", wine, offset="shift", scale="~ contact"), R["offset"])


def test_sandwiches():
    fit = om.clm("rating ~ temp + contact", load("wine"), cov_type="robust")
    assert_allclose(fit.bse, R["sandwich"]["robust"], atol=1e-6)
    with pytest.warns(InferenceWarning, match="only 9 clusters"):
        fit = fit.fit(groups=load("wine").judge)
    assert_allclose(fit.bse * np.sqrt(8 / 9), R["sandwich"]["cluster"], atol=1e-6)


def test_published_back_pain_figures():
    data, formula = load("backpain"), "pain ~ x1 + x2 + x3"
    assert om.catglm(formula, data).llf == pytest.approx(-159.046, abs=5e-4)
    with pytest.warns(SeparationWarning, match="Quasi-complete separation by 'x1':"):
        assert om.catglm(formula, data, ratio="reference").llf == pytest.approx(-149.508, abs=5e-4)
    free = om.stereotype(formula, data)
    assert (free.llf, len(free.params)) == (pytest.approx(-151.550, abs=5e-4), 12)
    tied = om.stereotype(formula, data, tied=[["same", "slight", "moderate"], free.levels[4:]])
    assert (tied.llf, len(tied.params)) == (pytest.approx(-154.378, abs=5e-4), 9)
    with pytest.warns(SeparationWarning), pytest.warns(InferenceWarning, match="boundary"):
        assert om.catglm(formula, data, design="complete").llf == pytest.approx(-148.103, abs=5e-4)


def test_exact_cauchit_likelihood():
    fit = om.clm("rating ~ temp + contact", load("wine"), link="cauchit")
    assert fit.llf == pytest.approx(-92.515554, abs=1e-6)
