import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from ordmodels.quantile.kernel.rank_criterion import rank_maximiser, shift_grid
from ordmodels.quantile.kernel.transformation import Transformation, estimate_transformation


def double_sum(z, t, w, grid):
    """The criterion as it is written, at every distinct target. `w` holds whole numbers."""
    anchor = min(v for v in t if 2 * w[t <= v].sum() >= w.sum())
    pairs = np.outer(w, w) * (1 - np.eye(len(z), dtype=int))
    apart = (z[:, None] - z >= grid[:, None, None]).reshape(len(grid), -1).astype(float)
    terms = [pairs * ((t >= v).astype(int)[:, None] - (t >= anchor)) for v in np.unique(t)]
    return grid[np.argmax(apart @ np.reshape(terms, (len(terms), -1)).T, axis=0)]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", ["plain", "weighted", "tied index", "tied target", "noise"])
def test_equals_the_double_sums_maximiser(kind, seed):
    rng = np.random.default_rng(seed)
    z = rng.normal(size=60)
    z = z.round() if kind == "tied index" else z
    t = np.exp(z * (kind != "noise") + rng.normal(size=60))
    t = t.round() if kind == "tied target" else t
    w = np.ones(60, int) if kind == "plain" else rng.integers(1, 6, 60)
    grid = shift_grid(z)
    assert_array_equal(rank_maximiser(z, t, 0.37 * w, grid), double_sum(z, t, w, grid))


@pytest.mark.parametrize("smooth", [True, False])
def test_recovers_a_known_transformation(smooth):
    rng = np.random.default_rng(0)
    z = rng.normal(size=5000)
    t = np.exp(z + 0.5 * rng.standard_t(3, 5000))
    found = estimate_transformation(z, t, np.ones(5000), smooth=smooth)
    at = np.exp(np.linspace(-1.5, 1.5, 13))
    assert_allclose(found(at), np.log(at), atol=0.12)


@pytest.mark.parametrize("signal", [0, 1, 100])
def test_smooth_rises_strictly_and_inverts(signal):
    rng = np.random.default_rng(1)
    z = rng.normal(size=300)
    t = signal * z + rng.normal(size=300)
    found = estimate_transformation(z, t, np.ones(300), smooth=True)
    at = np.linspace(t.min() - 5, t.max() + 5, 1000)
    assert (np.diff(found(at)) > 0).all()
    assert_allclose(found.inverse(found(at)), at, atol=1e-8)


def test_a_step_inverts_to_its_smallest_target():
    steps = Transformation(np.array([1.0, 2, 4, 5]), np.array([-1.0, 0, 3, 3]), smooth=False)
    assert_array_equal(steps(np.array([0, 1.9, 2, 3.9, 9])), [-1, -1, 0, 0, 3])
    assert_array_equal(steps.inverse(np.array([-7, 0, 1e-10, 0.1, 3, 8])), [1, 2, 2, 4, 4, 5])
