"""Adjusted p-values keep their relative accuracy far in the tail, against plain quadrature."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from ordmodels.postfit.means.adjust import maximum_tail, range_tail

Z = np.linspace(-40, 40, 401)
WEIGHTS = 0.2 * stats.norm.pdf(Z)


def over_the_scale(normal_tail, ratio, df):
    """A tail on `df` degrees of freedom, from the one for a known variance."""
    if np.isinf(df):
        return normal_tail(ratio)
    scales = np.exp(np.arange(-9, 1.5, 0.04))
    density = stats.chi2.pdf(df * scales**2, df) * 2 * df * scales**2
    return 0.04 * density @ [normal_tail(ratio * scale) for scale in scales]


def any_of(count, chance):
    with np.errstate(divide="ignore"):
        return -np.expm1(count * np.log1p(-np.minimum(chance, 1)))


def dunnett(arms):
    """Given the control's mean, the contrasts of equal groups are independent."""

    def tail(ratio):
        beyond = special.ndtr(Z - ratio * 2**0.5) + special.ndtr(-Z - ratio * 2**0.5)
        return WEIGHTS @ any_of(arms, beyond)

    return tail


def tukey(means):
    def tail(ratio):
        below = np.exp(special.log_ndtr(Z - ratio * 2**0.5) - special.log_ndtr(Z))
        largest = means * special.ndtr(Z) ** (means - 1) * WEIGHTS
        return largest @ any_of(means - 1, below)

    return tail


@pytest.mark.parametrize("df", [np.inf, 8, 60])
@pytest.mark.parametrize("arms", [3, 50])
def test_dunnett(arms, df):
    ratios = np.array([2.5, 3.2, 3.8, 4.5, 6, 12, 30])
    loadings = np.column_stack([-np.ones(arms), np.eye(arms)])
    wanted = [over_the_scale(dunnett(arms), ratio, df) for ratio in ratios]
    assert_allclose(maximum_tail(loadings)(ratios, df), wanted, rtol=0.03)


@pytest.mark.parametrize("df", [np.inf, 8, 60])
@pytest.mark.parametrize("means", [3, 40])
def test_tukey(means, df):
    ratios = np.array([0.5, 2.5, 4.5, 9, 12, 22, 30])
    wanted = [over_the_scale(tukey(means), ratio, df) for ratio in ratios]
    assert_allclose(range_tail(means)(ratios, df), wanted, rtol=1e-3)


@pytest.mark.parametrize("df", [np.inf, 12])
def test_dunnetts_method_for_all_pairs_is_tukeys(df):
    first, second = np.triu_indices(8, 1)
    ratios = np.linspace(2, 30, 57)
    found = maximum_tail(np.eye(8)[first] - np.eye(8)[second])(ratios, df)
    assert_allclose(found, range_tail(8)(ratios, df), rtol=0.02)
    assert (np.diff(found) < 0).all()
