"""The two-index likelihood against plain forms of it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from scipy.interpolate import BSpline
from statsmodels.tools.numdiff import approx_fprime

from ordmodels.core.inference.covariance import Covariance
from ordmodels.core.links import LINKS, Student
from ordmodels.twoindex.kernel.curve import Curve
from ordmodels.twoindex.kernel.fitting import begin
from ordmodels.twoindex.kernel.likelihood import TwoIndexLikelihood
from ordmodels.twoindex.kernel.second import score_test

CURVE = Curve(-1.0, 0.5, 4)
POINT = np.array([-1, 0.1, 0.9, 0.5, -0.3, 0.2, 0.4, 0.1, -0.4, 0.2, 0.1, -0.5])


def rows(link, n=60):
    rng = np.random.default_rng(0)
    x, y, w = rng.normal(size=(2, n)), rng.integers(0, 4, n), rng.uniform(0.5, 2, n)
    return TwoIndexLikelihood(x, y, w, 3, link, CURVE)


def plain_h(curve, shape, u):
    knots = curve.start + curve.width * np.arange(-3, curve.segments + 4)
    spline, inside = BSpline(knots, curve.coefficients(shape), 3), np.clip(u, *knots[[3, -4]])
    return spline(inside) + spline(inside, 1) * (u - inside)


def plain_loglike(at, point):
    theta, first, second, shape = at.split(point)
    eta = plain_h(at.curve, shape, theta[:, None] - first @ at.x) - second @ at.x
    prob = np.diff(stats.norm.cdf(eta), axis=0, prepend=0, append=1)
    return at.weights @ np.log(np.maximum(prob[at.y, np.arange(len(at.y))], 1e-300))


def test_the_likelihood_is_that_of_scipys_spline_and_normal():
    at = rows(LINKS["probit"])
    assert_allclose(at.evaluate(POINT)[0], plain_loglike(at, POINT))


@pytest.mark.parametrize("link", [*LINKS.values(), Student(3)], ids=str)
def test_derivatives(link):
    at = rows(link)
    _, gradient, hessian = at.evaluate(POINT)
    for k, exact in enumerate((gradient, hessian)):
        numeric = approx_fprime(POINT, lambda p, k=k: at.evaluate(p)[k], 1e-6, centered=True)
        assert_allclose(exact, numeric.squeeze(), rtol=1e-5, atol=1e-5)
    assert_allclose(at.scores(POINT, slice(None), at.y)[1] @ at.weights, gradient, atol=1e-9)


def test_the_expected_information_is_the_mean_hessian():
    at, total = rows(LINKS["logit"]), 0
    for level in range(4):
        y = np.full(60, level)
        weights = at.weights * at.scores(POINT, slice(None), y)[0]
        total -= TwoIndexLikelihood(at.x, y, weights, 3, at.link, CURVE).evaluate(POINT)[2]
    assert_allclose(at.expected(POINT), total, atol=1e-9)


def test_a_general_optimiser_finds_the_same_maximum():
    rng = np.random.default_rng(1)
    x = rng.normal(size=(2, 300))
    y = np.digitize(x[0] + np.exp(0.7 * x[1] + 0.5 * rng.normal(size=300)), [0, 1, 2.5])
    search, straight = begin(x, y, np.ones(300), LINKS["probit"], 200)
    peak, free, penalty = search.best(straight, 5.0, True), search.free(), search.penalty(5.0)

    def loss(move):
        point = straight + free @ move
        return point @ penalty @ point / 2 - plain_loglike(search.likelihood, point)

    end = optimize.minimize(loss, np.zeros(free.shape[1]), method="BFGS", tol=1e-3)
    assert_allclose(-end.fun, peak.value, atol=1e-4)
    assert_allclose(straight + free @ end.x, peak.point, atol=5e-3)


@pytest.mark.parametrize("kind", ["observed", "robust"])
def test_the_score_statistic_has_its_mean_under_one_index_and_a_wrong_link(kind):
    found = []
    for seed in range(40):
        rng = np.random.default_rng(seed)
        x, w = rng.normal(size=(3, 400)), np.ones(400)
        y = np.digitize(x[0] + x[1] / 2 + rng.gumbel(size=400), [-0.5, 0.5, 1.5])
        search, straight = begin(x, y, w, LINKS["probit"], 200)
        point = search.one_index(straight).point
        found.append(score_test(search.likelihood, point, Covariance(kind), w))
    statistic, df = np.mean(found, axis=0)
    assert df == 4
    assert abs(statistic - 4) < 3 * np.sqrt(8 / 40)
