import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import rosen, rosen_der, rosen_hess

from ordmodels.core.numerics.newton import maximize
from ordmodels.errors import FitError


def valley(x):
    return -rosen(x), -rosen_der(x), -rosen_hess(x)


def log_minus_x(x):
    return np.log(x[0]) - x[0], 1 / x - 1, np.diag(-1 / x**2)


def test_climbs_a_function_that_is_not_concave():
    solution = maximize(valley, np.array([-1.2, 3.0]))
    assert solution.converged
    assert_allclose(solution.x, 1, atol=1e-5)


def test_leaves_a_stationary_point_that_is_no_maximum():
    def humps(x):
        return x[0] ** 2 - x[0] ** 4, 2 * x - 4 * x**3, np.diag(2 - 12 * x**2)

    assert_allclose(abs(maximize(humps, np.zeros(1)).x), 0.5**0.5, atol=1e-5)


def test_stays_in_the_domain():
    assert_allclose(maximize(log_minus_x, np.array([30.0])).x, 1, atol=1e-5)
    with pytest.raises(FitError, match="start values"):
        maximize(log_minus_x, np.array([-1.0]))


def test_reports_running_out_of_steps():
    solution = maximize(valley, np.array([-1.2, 3.0]), maxiter=2)
    assert (solution.converged, solution.iterations) == (False, 2)
