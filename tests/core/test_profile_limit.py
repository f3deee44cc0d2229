"""The shared search for a profile limit, on profiles whose limits are known."""

import math

import pytest
from scipy import optimize

from ordmodels.core.numerics.profile import profile_limit
from ordmodels.errors import FitError


def limit(fall, bound=math.inf, guess=1.0, z=2.0):
    """The limit of a profile that falls from zero at zero, under a spring that leaves it short."""

    def refit(target):
        settled = 0.9 * target
        return settled, fall(settled)

    return profile_limit(refit, 0.0, bound, z, guess=guess, far=1e4, tol=1e-9)


@pytest.mark.parametrize("guess", [1e-3, 1.0, 30.0])
@pytest.mark.parametrize("side", [-1, 1])
def test_a_poisson_log_mean(side, guess):
    def fall(x):
        return 3 * (math.expm1(x) - x)

    exact = optimize.brentq(lambda x: fall(x) - 2.0, 0, 10 * side)
    assert limit(fall, side * math.inf, guess) == pytest.approx(exact, abs=1e-5)


def test_a_profile_that_levels_off_too_high_has_no_limit():
    assert limit(lambda x: 1.99 * -math.expm1(-x * x)) == math.inf


def test_a_profile_that_is_flat_at_first():
    assert limit(lambda x: max(x - 500, 0.0) ** 2 / 2) == pytest.approx(502, abs=1e-5)


def test_the_end_of_the_range():
    assert limit(lambda x: x * x / 2, bound=-1.5) == -1.5
    assert limit(lambda x: x * x / 2, bound=0.0) == 0.0


def test_failures_give_nan():
    def fails(x):
        raise FitError("No.")

    assert math.isnan(limit(fails))
    assert math.isnan(limit(lambda x: math.nan))
    stuck = profile_limit(lambda target: (0.1, 0.0), 0.0, math.inf, 2.0, guess=1, far=99, tol=1e-9)
    assert math.isnan(stuck)
