import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import linprog

from ordmodels.errors import FitError
from ordmodels.quantile.kernel import regression
from ordmodels.quantile.kernel.regression import QuantileSolver


def objective(x, y, w, tau, beta):
    r = y - x @ beta
    return w @ (r * (tau - (r < 0)))


def highs(x, y, w, tau):
    bounds = np.column_stack([(tau - 1) * w, tau * w])
    return -linprog(-y, A_eq=x.T, b_eq=np.zeros(x.shape[1]), bounds=bounds).fun


def problem(kind, n, seed=0):
    rng = np.random.default_rng(seed)
    x = np.column_stack([np.ones(n), rng.normal(size=(n, 2)), rng.random(n) < 0.3])
    w = rng.lognormal(size=n)
    if kind == "discrete":
        x[:, 1:3] = x[:, 1:3] > 0
    if kind == "rare":
        x[:, 3] = np.isin(np.arange(n), [1, 2])
    if kind == "weights":
        w = 10 ** rng.uniform(-4, 4, n)
    y = x.sum(axis=1) + (1 + 3 * x[:, 3]) * rng.standard_t(1 if kind == "cauchy" else 5, n)
    return x, np.clip(y.round(), 1, 3) if kind in ("tied", "discrete") else y, w


def test_objective_and_coefficients_equal_quantreg(reference):
    data = reference["data"]
    x = np.column_stack([np.ones(len(data)), data[["a", "b", "c", "e"]]])
    assert len(reference["rq"]) == 16
    for case in reference["rq"]:
        y = data[case["response"]].to_numpy(float)
        w = data["w"].to_numpy() if case["weighted"] else np.ones(len(y))
        beta = QuantileSolver(x, w).solve(y, case["tau"])[0]
        assert objective(x, y, w, case["tau"], beta) == pytest.approx(case["objective"], rel=1e-10)
        if case["response"] == "y":
            assert_allclose(beta, case["coef"], atol=1e-7)


@pytest.mark.parametrize("kind", ["plain", "cauchy", "tied", "discrete", "rare", "weights"])
@pytest.mark.parametrize("n", [12, 300])
def test_objective_equals_highs(kind, n):
    x, y, w = problem(kind, n)
    taus = [0.001, 0.3, 0.5, 0.99]
    for tau, beta in zip(taus, QuantileSolver(x, w).solve(y, taus), strict=True):
        assert objective(x, y, w, tau, beta) == pytest.approx(highs(x, y, w, tau), rel=1e-8)


@pytest.mark.parametrize("kind", ["plain", "cauchy", "tied", "discrete", "rare", "weights"])
def test_long_problems_reach_the_whole_problems_minimum(kind, monkeypatch):
    x, y, w = problem(kind, 5000)
    taus = [0.5, 0.01, 0.45, 0.9]
    solver = QuantileSolver(x, w)
    reduced = solver.solve(y, taus)
    assert 3 * solver._band < len(y)
    monkeypatch.setattr(solver, "_band", len(y))
    for tau, ours, whole in zip(taus, reduced, solver.solve(y, taus), strict=True):
        assert objective(x, y, w, tau, ours) == pytest.approx(objective(x, y, w, tau, whole), 1e-9)


def test_a_poor_neighbour_does_not_enlarge_a_long_problem(monkeypatch):
    x, y, w = problem("plain", 20_000)
    y = y + 40 * x[:, 1] * (np.random.default_rng(1).random(len(y)) < 0.08)
    solver, sizes, whole = QuantileSolver(x), [], regression.interior_point

    def counting(x, y, taus):
        sizes.append(len(y))
        return whole(x, y, taus)

    monkeypatch.setattr(regression, "interior_point", counting)
    found = solver.solve(y, [0.01, 0.1])[1]
    assert max(sizes) < 2 * solver._band
    w, best = np.ones(len(y)), whole(x, y, np.array([0.1]))[0]
    assert objective(x, y, w, 0.1, found) == pytest.approx(objective(x, y, w, 0.1, best), 1e-9)


def test_units_do_not_matter():
    x, y, w = problem("plain", 200)
    scale = np.array([1, 1e-8, 1e9, 1])
    scaled = QuantileSolver(x * scale, 1e6 * w).solve(1e-7 * y, 0.3)
    assert_allclose(scaled * scale * 1e7, QuantileSolver(x, w).solve(y, 0.3), rtol=1e-7)


@pytest.mark.parametrize("beta", [[0, 0, 0, 0], [2, 0, 0, 0], [1, -2, 3, 0.5]])
def test_an_exact_fit(beta):
    x, _, w = problem("plain", 50)
    assert_allclose(QuantileSolver(x, w).solve(x @ beta, [0.2, 0.7]), [beta] * 2, atol=1e-10)


def test_stopping_short_is_an_error(monkeypatch):
    monkeypatch.setattr(regression, "_MAX_ITERATIONS", 2)
    x, y, w = problem("plain", 50)
    with pytest.raises(FitError, match="at 0.4 did not converge"):
        QuantileSolver(x, w).solve(y, 0.4)
