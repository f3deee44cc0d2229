"""Heavy weights outweigh the penalty, so that h may become a cliff."""

import numpy as np

from ordmodels.core.links import get_link
from ordmodels.twoindex.kernel.curve import Curve
from ordmodels.twoindex.kernel.likelihood import TwoIndexLikelihood


def test_the_expected_information_is_finite_beside_a_cliff():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(2, 200))
    y = rng.integers(0, 5, 200)
    curve = Curve(-3.0, 0.3, 20)
    likelihood = TwoIndexLikelihood(x, y, np.full(200, 1000.0), 4, get_link("probit"), curve)
    log_slopes = np.full(20, -8.0)
    log_slopes[[4, 5]] = 40.0
    point = np.r_[-1.5, -0.6, 0.5, 1.5, 0.4, -0.4, 0.2, 0.2, 0.0, log_slopes]
    assert np.isfinite(likelihood.expected(point)).all()
