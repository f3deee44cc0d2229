"""Fits that explain themselves."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import linprog, minimize

import ordmodels as om
from ordmodels.errors import ConvergenceWarning, InferenceWarning, SeparationWarning
from ordmodels.glm.kernel import separation
from ordmodels.glm.kernel.fitting import fit_problem
from ordmodels.glm.kernel.problem import Problem, Structure
from tests.glm.helpers import LINKS, RATIOS, naive_probabilities, simulate

DATA = simulate(120)


@pytest.mark.parametrize("link", LINKS, ids=str)
@pytest.mark.parametrize("ratio", RATIOS[:3])
def test_separation_names_only_the_term_responsible(ratio, link):
    data = DATA.assign(y=np.digitize(DATA.x, [-0.5, 0.5]))
    with pytest.warns(SeparationWarning, match="Complete separation by 'x':"):
        fit = om.catglm("y ~ z + x + g", data, ratio=ratio, link=link)
    assert not fit.converged and "Warning: Complete separation" in str(fit.summary())
    data = DATA.assign(rare=(DATA.y == 3) & (DATA.index % 5 == 0))
    with pytest.warns(SeparationWarning, match="Quasi-complete separation by 'rare':"):
        fit = om.catglm("y ~ z + rare + x", data, ratio=ratio, link=link, cov_type="robust")
    rest = om.catglm("y ~ z + x", data[~data.rare], ratio=ratio, link=link, cov_type="robust")
    assert fit.unbounded == ["rare[T.True]"] and fit.pvalues["rare[T.True]"] > 0.9
    assert fit.llf == pytest.approx(rest.llf, abs=1e-6)
    assert_allclose(fit.bse[rest.bse.index], rest.bse, rtol=1e-4)


def test_separation_by_a_combination():
    data = DATA.assign(y=np.digitize(DATA.x + DATA.z, [-1, 1]))
    for call in [om.clm, om.stereotype]:
        with pytest.warns(SeparationWarning, match="by 'x', 'z':"):
            call("y ~ g + x + z + w", data)


def blamed(call, terms, data, **options):
    with pytest.warns(SeparationWarning) as caught:
        call("y ~ " + " + ".join(terms), data, **options)
    named = re.search("separation by (.*?): ", str(caught[0].message))[1]
    return set(re.findall("'(.*?)'", named))


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("call", "options"),
    [
        (om.clm, {}),
        (om.clm, {"link": "probit", "scale": "~ w"}),
        (om.catglm, {"ratio": "adjacent"}),
        (om.stereotype, {}),
    ],
)
@pytest.mark.parametrize(
    ("extra", "smallest"),
    [
        ({}, {"x", "z"}),
        ({"total": DATA.x + DATA.z + 1e-3 * np.sin(DATA.id)}, {"total"}),
        ({"b": (DATA.x + DATA.z) ** 3, "a": np.tanh(DATA.x + DATA.z)}, {"a"}),
    ],
    ids=["a pair", "one for two", "a tie"],
)
def test_blame_ignores_row_order_units_and_term_order(call, options, extra, smallest):
    rng = np.random.default_rng(0)
    data = DATA.assign(y=np.digitize(DATA.x + DATA.z, [-1, 1]), **extra)
    for _ in range(8):
        units = {name: data[name] * 10 ** rng.uniform(-4, 4) for name in ["x", "z", *extra]}
        changed = data.assign(**units).iloc[rng.permutation(len(data))]
        terms = rng.permutation(["g", "x", "z", "w", *extra])
        assert blamed(call, terms, changed, **options) == smallest


def test_blame_among_too_many_sets_has_no_spare_term(monkeypatch):
    monkeypatch.setattr(separation, "_MOST_SETS", 1)
    data = DATA.assign(y=np.digitize(DATA.x + DATA.z, [-1, 1]), zz=(DATA.x + DATA.z) ** 3)
    assert blamed(om.clm, ["g", "x", "z", "w", "zz"], data) == {"x", "z"}


def test_a_scale_that_collapses():
    data = DATA.assign(sure=(DATA.y == 1) & (DATA.index % 3 == 0))
    for rows in (data, *(data.sample(frac=1, random_state=seed) for seed in (1, 8))):
        with pytest.warns(SeparationWarning, match=r"scale\[sure\]"):
            om.clm("y ~ 1", rows, scale="~ sure")


def test_a_model_that_is_not_identified():
    with pytest.warns(ConvergenceWarning, match=r"cannot tell apart.*scale\[g\]"):
        om.clm("y ~ 1", DATA, nominal="~ g", scale="~ g")


@pytest.mark.parametrize("outlier", [1e3, 1e6])
def test_an_outlier_is_not_separation(outlier):
    data = DATA.copy()
    data.loc[data.y.idxmax(), "x"] = outlier
    assert_allclose(
        om.clm("y ~ x + z", data).params, om.clm("y ~ x + z", data[data.x < 9]).params, atol=1e-6
    )


@pytest.mark.parametrize("ratio", RATIOS)
def test_separation_agrees_with_linear_programming(ratio):
    rng, verdicts = np.random.default_rng(3), []
    for _ in range(25):
        x = np.column_stack([rng.normal(size=15), rng.permutation(15) < 5])
        y = np.argsort(np.argsort(x @ [4, 6] + rng.logistic(size=15))) // 5
        design = "complete" if ratio in ("sequential", "reference") else "proportional"
        model = Structure.plain(3, 2, ratio, design=design)
        moves = [model.eta(unit, x).T for unit in np.eye(model.n_linear)]
        rows = np.column_stack([model.kernel.margins(move, y).ravel() for move in moves])
        best = linprog(-rows.sum(axis=0), -rows, np.zeros(len(rows)), bounds=(-1, 1))
        verdicts.append(-best.fun > 1e-7)
        assert fit_problem(Problem(model, y, x)).separated == verdicts[-1]
    assert 0 < sum(verdicts) < 25


def test_running_out_of_iterations():
    with pytest.warns(ConvergenceWarning, match="did not converge in 1 iteration.*'x'"):
        fit = om.clm("y ~ x + z", DATA, maxiter=1)
    assert not fit.converged and fit.fit(maxiter=50).converged


def test_boundary_fit_is_the_constrained_maximum():
    rng = np.random.default_rng(0)
    x = rng.uniform(-2, 2, 150)
    u = rng.logistic(size=150)
    data = pd.DataFrame({"x": x, "y": (u > -0.3 + x) + 1 * (u > np.maximum(0.3, -0.3 + x))})
    with pytest.warns(InferenceWarning, match="boundary"):
        fit = om.clm("y ~ 1", data, nominal="~ x")
    assert fit.on_boundary and 0 < fit.predict().min().min() < 1e-6

    def loss(p):
        prob = naive_probabilities("cumulative", "logit", p[:2] + np.outer(x, p[2:]))
        return -np.log(prob[np.arange(150), data.y].clip(1e-300)).sum()

    gaps = {"type": "ineq", "fun": lambda p: p[1] - p[0] + (p[3] - p[2]) * np.sort(x)[[0, -1]]}
    found = minimize(loss, [-1, 1, 0, 0], method="SLSQP", constraints=gaps, tol=1e-12)
    assert fit.llf == pytest.approx(-found.fun, abs=1e-6)
    assert_allclose(fit.params, found.x, atol=1e-4)
    limits = fit.conf_int(method="profile")
    assert (limits[0] < fit.params).all() and (fit.params < limits[1]).all()
    with pytest.warns(InferenceWarning, match="cross in 1 row"):
        fit.predict(pd.DataFrame({"x": [0.0, 5.0]}))


def test_profile_interval_under_separation_is_one_sided():
    data = DATA.assign(rare=1.0 * ((DATA.y == 3) & (DATA.index % 5 == 0)))
    with pytest.warns(SeparationWarning):
        fit = om.clm("y ~ x + rare", data)
    lower, upper = fit.conf_int(method="profile").loc["rare"]
    held = om.clm("y ~ x", data, offset=lower * data.rare)
    assert upper == np.inf
    assert 2 * (fit.llf - held.llf) == pytest.approx(3.841459, abs=1e-4)
