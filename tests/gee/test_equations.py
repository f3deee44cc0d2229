"""Against the plain implementation: our estimates are its root, and its sandwich is ours."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit

import ordmodels as om
from ordmodels.core.links import LINKS, Link
from ordmodels.gee.kernel import batched, layout
from ordmodels.gee.kernel.oddsratio import Margins, PairMoments
from tests.gee import plain
from tests.gee.conftest import assert_same_fit, latent_answers

PAIRS = [(0, 1), (0, 2), (1, 2)]
REGRESSORS = {
    "exchangeable": lambda r, s, a, b: [1],
    "distance": lambda r, s, a, b: [1, s.item - r.item],
    "unstructured": lambda r, s, a, b: [(r.item, s.item) == pair for pair in PAIRS],
    "pairwise": lambda r, s, a, b: [
        *((a, b) == cuts for cuts in np.ndindex(2, 2)),
        *((r.item, s.item) == pair for pair in PAIRS[1:]),
    ],
    "~ x + at(item1, 0) + cutoff_distance:g": lambda r, s, a, b: [
        *(1, r.x, r.item == 0),
        abs(a - b) * r.g,
    ],
}


def mean_regressors(row, c):
    return [c == 0, c == 1, row.x, row.t, (c == 1) * row.g]


FORMULA = "y ~ x + t + at(cutoff, 1):g"


def check(fit, people, method):
    theta, p = np.r_[fit.params, fit.assoc_params], len(fit.params)
    step, cov = plain.step_and_sandwich(people, theta, method)
    assert_allclose(step, 0, atol=1e-6)
    assert_allclose(fit.cov_params(), cov[:p, :p], atol=1e-6)
    assert_allclose(fit.assoc_cov_params(), cov[p:, p:], atol=1e-6)


@pytest.mark.parametrize("method", ["gee1", "alr", "gee2"])
@pytest.mark.parametrize("association", REGRESSORS)
def test_association_models(small, association, method):
    fit = om.ordgee(FORMULA, small, association=association, method=method)
    check(fit, plain.people_of(small, mean_regressors, REGRESSORS[association]), method)


def test_an_asymmetric_link(small):
    people = plain.people_of(
        small, mean_regressors, REGRESSORS["distance"], inverse_link=lambda e: np.exp(-np.exp(-e))
    )
    check(om.ordgee(FORMULA, small, association="distance", link="cloglog"), people, "gee1")


@pytest.mark.parametrize("method", ["gee1", "alr", "gee2"])
def test_items_with_different_numbers_of_levels(method):
    data = latent_answers(90, cuts=(-1, 0, 1))
    top = np.array([1, 3, 2])
    data["y"] = np.minimum(data["y"], top[data["item"]])
    levels = {j: range(k + 1) for j, k in enumerate(top)}
    fit = om.ordgee("y ~ C(item):x", data, levels=levels, method=method)
    cells = [(j, c) for j, k in enumerate(top) for c in range(k)]
    people = plain.people_of(
        data,
        lambda r, c: [*((r.item, c) == v for v in cells), *(r.x * (r.item == j) for j in range(3))],
        REGRESSORS["exchangeable"],
        cuts_of=lambda row: top[row.item],
    )
    check(fit, people, method)


def test_mancl_derouen_is_the_residual_correction():
    data = latent_answers(25, seed=3)
    fit = om.ordgee("y ~ x + t", data, cov_type="bias_reduced")
    people = plain.people_of(data, lambda r, c: mean_regressors(r, c)[:4], lambda *_: [1])
    expected = plain.mancl_derouen(people, np.r_[fit.params, fit.assoc_params])
    assert_allclose(fit.cov_params(), expected, atol=1e-7)


@pytest.mark.parametrize("method", ["gee1", "gee2"])
def test_score_test_is_the_generalised_score_statistic(small, method):
    fit = om.ordgee("y ~ x", small, method=method)
    theta, added = np.r_[fit.params, 0, 0, fit.assoc_params], [3, 4]
    people = plain.people_of(small, mean_regressors, lambda *_: [1])
    scores, breads = zip(*(p.score_and_bread(theta, method) for p in people), strict=True)
    scores, bread, old = np.array(scores), sum(breads), [0, 1, 2, 5]
    slope = bread[np.ix_(added, old)] @ np.linalg.inv(bread[np.ix_(old, old)])
    adjusted, total = scores[:, added] - scores[:, old] @ slope.T, scores[:, added].sum(axis=0)
    statistic = total @ np.linalg.solve(adjusted.T @ adjusted, total)
    test = fit.score_test("t + at(cutoff, 1):g")
    assert test.statistic == pytest.approx(statistic, rel=1e-5)
    assert test.pvalue == pytest.approx(stats.chi2.sf(statistic, 2), rel=1e-4)


def test_qic(small):
    fit = om.ordgee(FORMULA, small)
    answers = plain.people_of(small.assign(id=small.index), mean_regressors, None)
    information = sum(one.score_and_bread(fit.params.to_numpy(), "gee1")[1] for one in answers)
    deviance = -2 * np.log(fit.predict().to_numpy()[small.index, small["y"]]).sum()
    assert fit.qic == pytest.approx(deviance + 2 * np.trace(information @ fit.cov_params()))
    assert fit.qicu == pytest.approx(deviance + 10)


@pytest.mark.parametrize("log_odds", [-6.0, -1e-13, 0.0, 1e-9, 0.5, 8.0])
def test_pair_moments_and_their_derivatives(log_odds):
    def moments(v):
        first, second = (Margins.at(np.array([[e]]), LINKS["logit"]) for e in v[:2])
        return PairMoments(first, second, np.full((1, 1, 1), v[2]))

    point = np.array([1.3, -0.4, log_odds])
    found, (p, q) = moments(point), expit(point[:2])
    (low, only_second), (only_first, high) = found.table()[..., 0]
    assert np.log(low * high / only_first / only_second) == pytest.approx(log_odds, abs=1e-10)
    in_p, in_q = found.margin_gradients()
    exact = np.ravel([in_p * p * (1 - p), in_q * q * (1 - q), found.gradient])
    numeric = plain.jacobian(lambda v: moments(v).covariance.ravel(), point)[0]
    assert_allclose(exact, numeric, atol=1e-9)


@pytest.mark.parametrize("association", ["independence", "pairwise", "~ x"])
def test_chunk_size_and_factorisation_do_not_matter(small, association, monkeypatch):
    options = {"association": association, "cov_type": "bias_reduced"}
    usual = om.ordgee(FORMULA, small, **options)
    monkeypatch.setattr(layout, "_CACHED", 300)
    monkeypatch.setattr(batched, "_SMALL", 0)
    assert_same_fit(om.ordgee(FORMULA, small, **options), usual)


class OwnLogit(Link):
    name = "own"

    def logcdf(self, x):
        return -np.logaddexp(0, -x)

    def logpdf(self, x):
        return self.logcdf(x) + self.logcdf(-x)

    def dlogpdf(self, x):
        return -np.tanh(x / 2)

    def ppf(self, p):
        return np.log(p / (1 - p))


@pytest.mark.parametrize("method", ["gee1", "alr", "gee2"])
def test_a_link_of_the_users_own(small, method):
    own, usual = (om.ordgee("y ~ x", small, link=k, method=method) for k in (OwnLogit(), "logit"))
    assert_same_fit(own, usual)
    assert "with the own link" in " ".join(str(own.summary()).split())
    assert_allclose(own.get_margeff().margeff, usual.get_margeff().margeff, atol=1e-6)
    assert_allclose(own.score_test("t").statistic, usual.score_test("t").statistic, rtol=1e-5)
    assert_allclose(own.partial_residuals("x")["se"], usual.partial_residuals("x")["se"], rtol=1e-5)


def test_from_formula_takes_the_options_of_fit(small):
    start = [0.5, -0.5, 0.5, 0.0]
    model = om.OrdinalGEE.from_formula("y ~ x + g", small, start_params=start, tol=1e-8)
    smaller = model.fit().backward(drop="g")
    assert_same_fit(smaller.model.fit(), om.ordgee("y ~ x", small))
