"""Weighted ranks and quantiles."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ordmodels.aliases import Array


def midranks(values: Array, weights: Array) -> tuple[Array, Array, Array]:
    """The distinct values, each one's share of the weight, and the share below its middle."""
    distinct, position = np.unique(values, return_inverse=True)
    share = np.bincount(position, weights) / weights.sum()
    return distinct, share, np.cumsum(share) - share / 2


def weighted_quantile(values: Array, weights: Array, probabilities: ArrayLike) -> Array:
    """The smallest values with at least the given shares of the weight at or below them."""
    order = np.argsort(values)
    below = np.cumsum(weights[order])
    # The slack keeps a share that is met exactly from depending on the weights' rounding.
    wanted = np.asarray(probabilities) * below[-1] * (1 - 1e-11)
    return values[order[np.searchsorted(below, wanted)]]
