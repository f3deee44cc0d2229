"""The maximiser of the rank criterion, without forming its double sum."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from ordmodels.aliases import Array
from ordmodels.core.numerics.compiling import compiled
from ordmodels.quantile.kernel.ranks import weighted_quantile

GRID_POINTS = 401


def shift_grid(index: Array) -> Array:
    """The candidate values of the transformation: evenly spaced within ± the index's range."""
    half = GRID_POINTS // 2
    return np.ptp(index) * (np.arange(-half, half + 1) / half)


def rank_maximiser(index: Array, target: Array, weights: Array, grid: Array) -> Array:
    """Λ at each distinct target, in rising order of the target.

    With z the index and t the target, Λ(t₀) is the smallest λ in `grid` that maximises the sum
    over i ≠ j of wᵢ wⱼ (1[tᵢ ≥ t₀] − 1[tⱼ ≥ median of t]) 1[zᵢ − zⱼ ≥ λ].
    """
    by_index = np.argsort(index)
    z = index[by_index]
    t = target[by_index]
    w = weights[by_index] / weights.mean()
    upper = w * (t >= weighted_quantile(t, w, 0.5))
    falling = np.argsort(-t)
    best = _sweep(z, w, upper, falling, grid)[::-1]
    # Of tied targets, only the one that was added last has seen them all.
    rising = t[falling[::-1]]
    complete = np.r_[True, rising[1:] > rising[:-1]]
    return grid[np.maximum.accumulate(best[complete])]


@compiled()
def _sweep(
    z: Array, w: Array, upper: Array, falling: NDArray[np.intp], grid: Array
) -> NDArray[np.intp]:
    """For each λ, weigh the rows at least λ below each row, and add up from the top target down.

    `z` rises. Entry k of the result is the best grid position once k + 1 targets are counted.
    """
    n = len(z)
    below = np.zeros(n + 1)
    upper_below = np.zeros(n + 1)
    for i in range(n):
        below[i + 1] = below[i] + w[i]
        upper_below[i + 1] = upper_below[i] + upper[i]
    rounding = 1e-13 * below[n] ** 2
    gain = np.empty(n)
    highest = np.full(n, -np.inf)
    best = np.zeros(n, np.intp)
    reach = np.full(n, n, np.intp)
    for g in range(len(grid)):
        shift = grid[g]
        own = 1.0 if shift <= 0 else 0.0  # A row is not paired with itself.
        # A merge of z with z − λ: reach[i] becomes the number of j with z[i] − z[j] ≥ λ.
        # It is written without branches, which would be mispredicted half of the time.
        i = j = 0
        while i < n and j < n:
            passed = int(z[i] - z[j] >= shift)
            reach[i] = j
            j += passed
            i += 1 - passed
        for k in range(i, n):
            reach[k] = n
        criterion = 0.0
        for k in range(n):
            gain[k] = w[k] * (below[reach[k]] - own * w[k])
            criterion -= w[k] * (upper_below[reach[k]] - own * upper[k])
        for k in range(n):
            criterion += gain[falling[k]]
            if criterion > highest[k] + rounding:
                highest[k] = criterion
                best[k] = g
    return best
