from itertools import product
from math import comb

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import logsumexp

from ordmodels.errors import InputError
from ordmodels.trees.multivariate import MultivariateOrdinalDistribution as Distribution
from ordmodels.trees.multivariate.kernel.lattice import build_lattice, count_steps
from tests.trees.multivariate import brute

SHAPES = [(4,), (2, 2), (2, 3), (3,) * 6, (2,) * 8, (5, 2, 3), (2, 4, 3, 4, 2), (2, 2, 6), (5,) * 4]


def random_distribution(levels, scale, seed=0):
    rng = np.random.default_rng(seed)
    psi = [scale * rng.normal(size=k - 1) for k in levels]
    return Distribution(psi, scale * rng.normal(size=(max(levels) - 1,) * 2) / 2)


@pytest.mark.parametrize("levels", SHAPES)
@pytest.mark.parametrize("scale", [0.3, 1, 5, 40, 500])  # the largest overflow any product
def test_normaliser_and_derivatives_equal_enumeration(levels, scale):
    found = random_distribution(levels, scale)
    log_z, mean, cov = brute.moments(found.params, levels)
    assert_allclose(found.log_normalizer, log_z, rtol=0, atol=1e-10)
    assert_allclose(found.moments()[0], mean, rtol=0, atol=1e-10)
    assert_allclose(found.moments()[1], cov, rtol=0, atol=1e-10)


@pytest.mark.parametrize(("psi", "theta"), [(-2.0, 0.05), (-9.0, 9.0), (20.0, -1.0)])
def test_many_binary_items_equal_the_sum_over_their_total(psi, theta):
    totals = range(61)
    logs = [np.log(float(comb(60, k))) + psi * k + theta * comb(k, 2) for k in totals]
    assert_allclose(Distribution([[psi]] * 60, theta).log_normalizer, logsumexp(logs), rtol=1e-13)


def test_twenty_items_need_few_states():
    assert build_lattice((3,) * 20).counts.shape[1] == 210  # those that face the last item
    found = Distribution([[-0.5, -1.0]] * 20, 0.0)
    assert_allclose(found.log_normalizer, 20 * np.log(1 + np.exp(-0.5) + np.exp(-1.5)))


@pytest.mark.parametrize("levels", SHAPES)
def test_the_size_is_known_before_building(levels):
    assert count_steps(levels) == build_lattice(levels).target.size


@pytest.mark.parametrize(("most", "k"), [(99, 3), (40, 4), (24, 5), (17, 6), (13, 7)])
def test_the_limits_are_as_stated(most, k):
    assert count_steps((k,) * most) <= 500_000
    with pytest.raises(InputError, match=f"Merge neighbouring levels.* {most} "):
        Distribution(np.zeros((most + 1, k - 1)))


def test_too_many_parameters_are_refused():
    with pytest.raises(InputError, match="899 parameters"):
        Distribution(np.zeros((2, 29)))


def test_probabilities_margins_and_draws_agree():
    levels = (3, 2, 4)
    found, patterns = random_distribution(levels, 0.5), list(product(*map(range, levels)))
    p = np.exp(found.logpmf(patterns))
    energy = brute.table(levels) @ found.params
    assert_allclose(p, np.exp(energy - logsumexp(energy)))
    assert_allclose(found.marginals().loc[1, :1], p.reshape(levels).sum(axis=(0, 2)))
    draws = found.sample(50_000, random_state=1)
    counts = np.bincount(np.ravel_multi_index(draws.T, levels), minlength=len(p))
    assert stats.chisquare(counts, 50_000 * p).pvalue > 0.01


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Distribution([0.1, 0.2]), "a list for each response"),
        (lambda: Distribution([[0, np.nan]]), "missing or infinite"),
        (lambda: Distribution([[0, 0]] * 2, [1, 2]), r"shape \(2, 2\)"),
        (lambda: Distribution([[0, 0]] * 2).logpmf([0, 3]), "whole numbers"),
        (lambda: Distribution([[0, 0]] * 2).sample(-1), "size"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(InputError, match=message):
        call()
