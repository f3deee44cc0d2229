"""The shared log(F(upper) − F(lower)) is right, and every fused or compiled copy agrees with it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

from ordmodels.continuous.kernel.rows import row_terms
from ordmodels.core.links import LINKS, Student, get_link
from ordmodels.core.numerics.intervals import log_between
from ordmodels.glm.kernel import proportional
from ordmodels.glm.kernel.ratios import Cumulative
from ordmodels.mixed.kernel.rows import FAR, Intervals

ALL = {**LINKS, "student": Student(4), "skewnorm": get_link(stats.skewnorm(1))}
ALL["genlogistic"] = get_link(stats.genlogistic(2))
LOGIT = LINKS["logit"]
#: The third level is narrow.
CUTS = np.array([-1.5, 0.3, 0.301, 2.0])
ENDS = np.concatenate([[-np.inf], CUTS, [np.inf]])
#: How far left and right each link's rows go: to chances below 1e-30, if its tails are thin.
REACH = {"probit": (25, 25), "cloglog": (120, 4), "loglog": (4, 120), "skewnorm": (12, 12)}


def rows(name):
    """Every level at every location, sorted by level, with the shared log-likelihood."""
    left, right = REACH.get(name, (120, 120))
    steps = np.geomspace(0.01, 1, 9)
    locations = np.concatenate([-left * steps, [0.0], right * steps])
    y = np.repeat(np.arange(len(CUTS) + 1), len(locations))
    location = np.tile(locations, len(CUTS) + 1)
    return y, location, log_between(ALL[name], ENDS[y] + location, ENDS[y + 1] + location)


def slopes(name, y, location, loglike):
    """The derivatives of `loglike` in the lower and the upper end."""
    ends = np.array([ENDS[y], ENDS[y + 1]]) + location
    real = np.isfinite(ends)
    density = np.where(real, ALL[name].logpdf(np.where(real, ends, 0.0)), -np.inf)
    return np.exp(density - loglike) * [[-1.0], [1.0]]


def assert_close(ours, shared):
    assert_allclose(ours, shared, rtol=1e-8, atol=1e-10)


@pytest.mark.parametrize("name", [*LINKS, "student"])
def test_the_shared_one_is_the_integral_of_the_density(name):
    link = ALL[name]
    y, location, shared = rows(name)
    inner = (y > 0) & (y < len(CUTS))
    for level, shift, ours in zip(y[inner], location[inner], shared[inner], strict=True):
        ends = ENDS[level : level + 2] + shift
        peak = link.logpdf(ends).max()
        kinks = [0.0] if ends[0] < 0 < ends[1] else None
        area = integrate.quad(
            lambda x, peak=peak: np.exp(link.logpdf(np.array(x)) - peak), *ends, points=kinks
        )[0]
        assert ours == pytest.approx(peak + np.log(area), rel=1e-8)


@pytest.mark.parametrize("name", ALL)
def test_infinite_equal_and_crossed_ends(name):
    link = ALL[name]
    lower = np.array([-np.inf, -np.inf, 3.0, 1.0, 1.0])
    upper = np.array([np.inf, -3.0, np.inf, 1.0, 0.5])
    tails = [link.logcdf(np.array(-3.0)), link.logsf(np.array(3.0))]
    expected = [0.0, *tails, -np.inf, np.nan]
    assert_allclose(log_between(link, lower, upper), expected)


@pytest.mark.parametrize("name", ALL)
@np.errstate(all="ignore")
def test_the_glms_rows(name):
    y, location, shared = rows(name)
    kernel = Cumulative(ALL[name])
    eta = CUTS[:, None] + location
    terms = kernel.terms(eta, y)
    assert_close(terms.loglike, shared)
    assert_close(terms.gradient.sum(axis=0), slopes(name, y, location, shared).sum(axis=0))
    assert_close(np.log(kernel.probabilities(eta)[y, np.arange(len(y))]), shared)


@pytest.mark.parametrize("name", ALL)
@np.errstate(all="ignore")
def test_the_continuous_models_rows(name):
    y, location, shared = rows(name)
    terms = row_terms(ALL[name], CUTS, np.diff(CUTS), y, location)
    assert_close(terms.loglike, shared)
    assert_close(terms.gradient, slopes(name, y, location, shared))


@pytest.mark.parametrize("name", ["logit", "probit", "cloglog", "loglog", "skewnorm"])
@np.errstate(all="ignore")
def test_the_mixed_models_rows(name):
    y, location, shared = rows(name)
    ends = ENDS.clip(-FAR, FAR)
    value, in_upper, in_lower = Intervals.between(ALL[name], ends[y + 1], ends[y]).first_order(
        -location
    )
    assert_close(value, shared)
    assert_close([in_lower, in_upper], slopes(name, y, location, shared))


def test_the_closed_form_of_proportional_odds():
    y, location, shared = rows("logit")
    pulls = slopes("logit", y, location, shared).sum(axis=0)
    for level, shift, value, pull in zip(y, location, shared, pulls, strict=True):
        edges = np.where(np.arange(len(ENDS)) > level, 1, 0)
        found = proportional.evaluate(CUTS, np.array([shift]), np.ones((1, 1)), edges, None)
        assert_close([found[0], found[1][-1]], [value, pull])


@pytest.mark.parametrize("spread", [3.0, 60.0])
def test_the_closed_forms_logs_of_products(spread):
    rng = np.random.default_rng(0)
    y = np.sort(rng.integers(0, len(CUTS) + 1, 6001))
    x = rng.uniform(-spread, spread, len(y))
    edges = np.searchsorted(y, np.arange(len(ENDS)))
    value = proportional.evaluate(CUTS, np.ones(1), x[None], edges, None)[0]
    assert_allclose(value, log_between(LOGIT, ENDS[y] + x, ENDS[y + 1] + x).sum(), rtol=1e-12)


@pytest.mark.parametrize("shift", [-1e4, -720.0, -400.0, 400.0, 720.0, 1e4])
@pytest.mark.parametrize("level", range(len(CUTS) + 1))
def test_the_closed_form_is_right_or_declines(level, shift):
    edges = np.where(np.arange(len(ENDS)) > level, 1, 0)
    found = proportional.evaluate(CUTS, np.array([shift]), np.ones((1, 1)), edges, None)
    shared = log_between(LOGIT, ENDS[[level]] + shift, ENDS[[level + 1]] + shift)
    if shared[0] < -1:
        assert found is None
    else:
        assert_close(found[0], shared)
        assert_close(found[1], 0.0)


@pytest.mark.parametrize("slope", [1.0, 5.0])
def test_the_forests_linear_start(slope):
    from ordmodels.forest.kernel.linear import LinearStartLikelihood

    y, location, _ = rows("logit")
    likelihood = LinearStartLikelihood(-location[::-1, None], y[::-1], len(CUTS) + 1)
    weights = np.append(np.ones(len(y)), np.zeros(len(CUTS) + 1))  # none for the prior rows
    with np.errstate(all="ignore"):
        value, gradient, _ = likelihood.evaluate(np.append(CUTS, slope), weights, 2.0)
    shared = log_between(LOGIT, ENDS[y] + slope * location, ENDS[y + 1] + slope * location)
    pulls = slopes("logit", y, slope * location, shared).sum(axis=0)
    assert_close([value, gradient[-1]], [shared.sum() - slope**2, pulls @ location - 2 * slope])


@np.errstate(all="ignore")
def test_the_hessian_of_the_forests_linear_start():
    from ordmodels.forest.kernel.linear import LinearStartLikelihood

    y, location, _ = rows("logit")
    likelihood = LinearStartLikelihood(location[:, None], y, len(CUTS) + 1)
    weights = np.linspace(0.5, 2.0, len(likelihood.y))
    point = np.array([-1.0, 0.0, 0.5, 2.0, 0.3])

    def gradient(at):
        return likelihood.evaluate(at, weights, 2.0)[1]

    numerical = [(gradient(point + h) - gradient(point - h)) / 2e-5 for h in 1e-5 * np.eye(5)]
    assert_allclose(likelihood.evaluate(point, weights, 2.0)[2], numerical, rtol=1e-5, atol=1e-5)


def test_the_elastic_nets_compiled_rows():
    from ordmodels.elasticnet.kernel.compiled import cumulative_logit

    y, location, shared = rows("logit")
    eta = CUTS[:, None] + location
    found = [cumulative_logit(eta, y, one_row) for one_row in np.eye(len(y))]
    assert_close([value for value, _ in found], shared)
    pulls = [gradient.sum() for _, gradient in found]
    assert_close(pulls, slopes("logit", y, location, shared).sum(axis=0))


@pytest.mark.parametrize(
    "name", [*LINKS, "student", pytest.param("genlogistic", marks=pytest.mark.thorough)]
)
def test_the_location_scale_trees_compiled_rows(name):
    from ordmodels.trees.locscale.kernel import compiled, links

    code = links.for_kernel(ALL[name])
    slots = np.array([[len(CUTS), -1]])
    score = np.zeros(len(CUTS) + 1)
    information = np.zeros((len(score), len(score)))
    for level, shift, shared in zip(*rows(name), strict=True):
        counts = np.eye(len(score))[[level]]
        value = compiled.evaluate(np.append(CUTS, -shift), counts, slots, *code, score, information)
        assert_allclose(value, shared, rtol=1e-7, atol=1e-10)
