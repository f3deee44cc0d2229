"""The kernel against a naive likelihood, numerical derivatives and a general optimiser."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

import ordmodels as om
from ordmodels.core.inference.covariance import Clusters, Covariance
from ordmodels.core.links import Link, get_link
from ordmodels.glm.kernel import block
from ordmodels.glm.kernel.fitting import fit_joint, fit_problem
from ordmodels.glm.kernel.likelihood import GLMLikelihood
from ordmodels.glm.kernel.problem import Problem, Structure
from tests.glm.helpers import LINKS, RATIOS, differences, load, naive_probabilities, simulate

DATA = simulate(240)
X, Y, W = DATA[["x", "z"]].to_numpy(), DATA.y.to_numpy(), DATA.w.to_numpy(float)


def structure(ratio, link, design):
    if design != "custom":
        return Structure.plain(4, 2, ratio, get_link(link), design)
    weights = np.array([[1.0, 1, 1], [1, 1, 1], [0, 0, 1]]).T
    return Structure(np.array([0, 1, 1]), weights, ratio, get_link(link))


def naive_logs(model, link, params, x=X, y=Y):
    eta = params[: model.n_cuts] + (x[:, model.row_column] * params[model.n_cuts :]) @ (
        model.cut_weights.T
    )
    with np.errstate(all="ignore"):
        prob = naive_probabilities(model.ratio, link, eta)
        return np.log(prob[np.arange(len(y)), y]), prob


def row_scores(fit):
    """Rows by parameters: the gradient of each row's log-likelihood."""
    working = np.zeros((fit.surface.n_rows, len(fit.point)))
    for rows, _, piece in fit.surface.scores(fit.point):
        working[rows] += piece
    return np.linalg.solve(fit.jacobian.T, working.T).T


@pytest.mark.parametrize("design", ["proportional", "complete", "custom"])
@pytest.mark.parametrize("link", LINKS, ids=str)
@pytest.mark.parametrize("ratio", RATIOS)
def test_value_scores_and_information(ratio, link, design):
    model = structure(ratio, link, design)
    fit = fit_problem(Problem(model, Y, X, W))
    assert fit.converged and not fit.separated
    logs, prob = naive_logs(model, link, fit.params)
    assert fit.llf == pytest.approx(logs @ W, abs=1e-8)
    eta = model.eta(fit.params, X)
    assert_allclose(model.probabilities(eta), prob, atol=1e-12)
    if fit.boundary:
        return
    scores = differences(lambda p: naive_logs(model, link, p)[0], fit.params, 1e-6)
    assert_allclose(row_scores(fit), scores, atol=1e-5)
    assert_allclose(W @ scores, 0, atol=1e-5)
    slopes = differences(lambda p: naive_logs(model, link, p)[1], fit.params, 1e-6)
    fisher = np.einsum("ik,ikp,ikq->pq", W[:, None] / prob, slopes, slopes)
    assert_allclose(
        fit.covariance(Covariance("expected")).matrix, np.linalg.inv(fisher), rtol=1e-4, atol=1e-7
    )


@pytest.mark.parametrize("by_level", [False, True])
@pytest.mark.parametrize("link", LINKS, ids=str)
@pytest.mark.parametrize("ratio", RATIOS)
def test_derivatives_away_from_the_maximum(ratio, link, by_level, monkeypatch):
    monkeypatch.setattr(block, "_SORT_FROM", 0 if by_level else 10**9)
    problem = Problem(structure(ratio, link, "custom"), Y, X, W, X[:, ::-1] + 1, 0.2 * X[:, 0] ** 2)
    surface = GLMLikelihood([problem], [np.arange(problem.n_params)])
    point = surface.start() + np.random.default_rng(1).normal(0, 0.05, problem.n_params)
    value, gradient, hessian = surface.evaluate(point)
    eta = problem.eta(surface.parameters(point)[0])
    logs = problem.structure.log_probabilities(eta)
    assert value * surface.unit == pytest.approx(logs[np.arange(len(Y)), Y] @ W)
    assert_allclose(
        gradient, differences(lambda p: surface.evaluate(p)[0], point, 1e-6), 1e-5, 1e-5
    )
    assert_allclose(hessian, differences(lambda p: surface.evaluate(p)[1], point, 1e-7), 1e-5, 1e-4)
    moved = differences(lambda h: problem.structure.probabilities(eta + h), np.zeros(3), 1e-6)
    tangents = [problem.structure.kernel.tangent(eta.T, (0 * eta + u).T).T for u in np.eye(3)]
    assert_allclose(np.stack(tangents, axis=2), moved, atol=1e-6)


def optimiser_cases():
    for data in ["housing", "wine", "backpain"]:
        for design in ["proportional", "complete"]:
            quick = (data, design) == ("housing", "proportional")
            yield pytest.param(data, design, marks=[] if quick else [pytest.mark.slow])


@pytest.mark.thorough
@pytest.mark.parametrize(("name", "design"), list(optimiser_cases()))
@pytest.mark.parametrize("link", LINKS, ids=str)
@pytest.mark.parametrize("ratio", RATIOS)
@pytest.mark.filterwarnings("ignore")
def test_a_general_optimiser_does_no_better(ratio, link, name, design):
    formula = {
        "housing": "Sat ~ Infl + Type + Cont",
        "wine": "rating ~ temp + contact",
        "backpain": "pain ~ x1 + x2 + x3",
    }[name]
    fit = om.catglm(formula, load(name), ratio=ratio, link=link, design=design, weights="w")
    problem = fit.model._spec.problem()
    model, x = problem.structure, problem.x - problem.x.mean(axis=0)

    def loss(params):
        logs, prob = naive_logs(model, link, params, x, problem.y)
        return -logs @ problem.weights if prob.min() >= 0 and np.isfinite(logs).all() else 1e10

    start = np.zeros(len(fit.params))
    start[: model.n_cuts] = np.linspace(-1, 1, model.n_cuts) * (ratio == "cumulative")
    found = minimize(loss, start, method="BFGS")
    assert fit.llf >= -found.fun - 1e-6
    if fit.converged and not fit.on_boundary:
        assert fit.llf == pytest.approx(-found.fun, abs=1e-6)
        assert_allclose(fit.params[model.n_cuts :], found.x[model.n_cuts :], atol=1e-4)


def test_joint_fit_with_a_shared_slope_equals_the_sequential_model():
    whole = fit_problem(Problem(Structure.plain(4, 2, "sequential"), Y, X, W))
    steps = [np.flatnonzero(c <= Y) for c in range(3)]
    problems = [
        Problem(Structure.plain(2, 2), 1 * (Y[rows] > c), X[rows], W[rows], rows=rows)
        for c, rows in enumerate(steps)
    ]
    joint = fit_joint(problems, [[c, 3, 4] for c in range(3)])
    assert_allclose([joint.llf, *joint.params], [whole.llf, *whole.params])
    for kind in ["observed", "robust", "cluster"]:
        clusters = Clusters(DATA.id.to_numpy(), 40) if kind == "cluster" else None
        asked = Covariance(kind, clusters=clusters)
        assert_allclose(joint.covariance(asked).matrix, whole.covariance(asked).matrix)


def test_collinear_columns_are_held_at_zero():
    x = np.column_stack([X[:, 0], np.full(len(Y), 0.1), 3 * X[:, 0] + 7, X[:, 1]])
    for design, aliased in [("proportional", 2), ("complete", 6)]:
        fit = fit_problem(Problem(Structure.plain(4, 4, "adjacent", design=design), Y, x))
        clean = fit_problem(Problem(Structure.plain(4, 2, "adjacent", design=design), Y, X))
        assert fit.aliased.sum() == aliased and not fit.separated
        assert_allclose(fit.params[~fit.aliased], clean.params)


class HyperbolicSecant(Link):
    name = "hypsecant"

    def logcdf(self, x):
        return np.log(2 / np.pi * np.arctan(np.exp(x)))

    def logpdf(self, x):
        return -np.log(np.pi * np.cosh(x))

    def dlogpdf(self, x):
        return -np.tanh(x)

    def ppf(self, p):
        return np.log(np.tan(np.pi * p / 2))


@pytest.mark.parametrize("ratio", RATIOS)
def test_a_new_link_is_one_small_class(ratio):
    fit = om.catglm("y ~ x + z", DATA, ratio=ratio, link=HyperbolicSecant())
    assert fit.model.loglike(fit.params) == pytest.approx(fit.llf)
    assert_allclose(differences(fit.model.loglike, fit.params.to_numpy()), 0, atol=1e-5)


def test_a_new_link_works_in_clm_and_in_all_that_follows():
    fit = om.clm("y ~ x + z", DATA, link=HyperbolicSecant(), groups="id").fit(cov_type="observed")
    mirror = om.catglm("y ~ x + z", DATA, link=HyperbolicSecant())
    assert_allclose(fit.predict(), mirror.predict(), atol=1e-8)
    assert_allclose(fit.get_margeff().margeff, mirror.get_margeff().margeff, atol=1e-7)
    assert "hypsecant" in str(fit.summary())
    for table in [fit.brant_test(), fit.nominal_test(), fit.scale_test(), fit.drop1()]:
        assert table["pvalue"].between(0, 1).all()
    assert np.isfinite(fit.surrogate_residuals(random_state=0)).all()
    assert_allclose(fit.conf_int(method="profile"), fit.conf_int(), atol=0.1)
