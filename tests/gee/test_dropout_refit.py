"""The dropout model's refit for a resample, which needs only the fitted chances."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.special import expit

from ordmodels.gee.reading.dropout import _refit


@pytest.mark.parametrize("kind", ["absent", "never leaves"])
def test_the_chances_are_logistic_regressions_whatever_becomes_of_a_rare_kind(kind):
    rng = np.random.default_rng(0)
    score = rng.normal(size=400)
    counts = rng.integers(1, 4, 400).astype(float)
    rare = np.arange(400) < (0 if kind == "absent" else 30)
    left = (rng.random(400) < expit(score - 1)) & ~rare
    x = np.column_stack([-np.ones(400), score + 2e6, rare])
    chances = expit(x @ _refit(x, left, counts))
    others = sm.GLM(
        left[~rare].astype(float),
        sm.add_constant(score[~rare]),
        sm.families.Binomial(),
        freq_weights=counts[~rare],
    ).fit()
    assert_allclose(chances[~rare], others.fittedvalues, rtol=1e-6)
    assert_allclose(chances[rare], 0.0, atol=1e-9)
