"""A covariance's root, against the plain algebra where that has the digits."""

import numpy as np
from numpy.testing import assert_allclose

from ordmodels.core.inference.root import Root

RNG = np.random.default_rng(0)
SCORES = RNG.normal(size=(20, 3))
MATRIX = SCORES.T @ SCORES
EFFECT = np.array([1.0, -2.0, 0.5])
#: From a quadratic's coefficients about the year 2015 to those about the year 0.
SHIFT = np.array([[1.0, -2015.0, 2015.0**2], [0.0, 1.0, -2 * 2015.0], [0.0, 0.0, 1.0]])


def test_a_wald_statistic_is_the_same_in_any_basis():
    statistic, df = Root.of(MATRIX, SHIFT).wald(SHIFT @ EFFECT)
    assert df == 3
    assert_allclose(statistic, EFFECT @ np.linalg.solve(MATRIX, EFFECT), rtol=1e-7)


def test_a_contrast_keeps_its_digits():
    at_2015 = np.array([[1.0, 2015.0, 2015.0**2]])
    assert_allclose(Root.of(MATRIX, SHIFT).combined(at_2015).errors() ** 2, MATRIX[0, 0], rtol=1e-7)


def test_a_singular_covariance_keeps_its_rank_in_any_basis():
    root = Root.of(SCORES[:2].T @ SCORES[:2], SHIFT)
    assert root.wald(SHIFT @ SCORES[0])[1] == 2
    assert_allclose(root.wald(SHIFT @ SCORES[0])[0], 1.0, rtol=1e-6)
    assert root.spanning().shape == (3, 3)


def test_the_root_of_draws_gives_their_covariance():
    assert_allclose(Root.of_draws(SCORES).matrix(), np.cov(SCORES.T))
    assert Root.of_draws(SCORES[:3]).wald(EFFECT)[1] == 2


def test_an_undefined_estimate_spoils_only_the_sums_that_it_is_in():
    matrix = MATRIX.copy()
    matrix[1] = matrix[:, 1] = np.nan
    errors = Root.of(matrix).combined(np.array([[1.0, 0, 1], [1, 1, 0]])).errors()
    assert_allclose(errors**2, [MATRIX[::2, ::2].sum(), np.nan])
