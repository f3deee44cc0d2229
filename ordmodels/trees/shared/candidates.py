"""Where a covariate may be split."""

from __future__ import annotations

from typing import Literal, TypeAlias

import numpy as np

Thresholds: TypeAlias = Literal["quantiles", "all"]
#: Under the rule "quantiles", a whole-number covariate with up to this many values offers each.
MOST_WHOLE_VALUES = 50


def thresholds(x: np.ndarray, weights: np.ndarray, rule: Thresholds = "quantiles") -> np.ndarray:
    """Increasing values c, each of which parts the rows differently by x <= c. NaN is ignored.

    "all" gives the midpoints between neighbouring values. "quantiles" gives the 5%, ..., 95%
    quantiles, or every value but the largest where they are few whole numbers.
    """
    seen = ~np.isnan(x) & (weights > 0)
    values, which = np.unique(x[seen], return_inverse=True)
    if len(values) < 2:
        return np.empty(0)
    if rule == "all":
        middle = values[:-1] / 2 + values[1:] / 2
        # Between neighbouring floats the midpoint can round up.
        return np.where(middle < values[1:], middle, values[:-1])
    if len(values) <= MOST_WHOLE_VALUES and np.all(values == np.round(values)):
        return values[:-1]
    cuts = _twentieths(values, np.bincount(which, weights[seen]))
    below, first = np.unique(np.searchsorted(values, cuts, side="right"), return_index=True)
    cuts = cuts[first[below < len(values)]]
    # Where nearly all rows hold the largest value, every quantile is that value.
    return cuts if len(cuts) else values[-2:-1]


def _twentieths(values: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """numpy's default quantiles of the sorted `values`, each repeated `counts` times."""
    ends = np.cumsum(counts / min(counts.min(), 1.0))
    position = (ends[-1] - 1) * np.arange(1, 20) / 20
    whole = np.floor(position)
    ranks = np.searchsorted(ends, [whole, whole + 1], side="right")
    low, high = values[np.minimum(ranks, len(values) - 1)]
    exact = low + (position - whole) * (high - low)
    # 11.534, not 11.533999999999999, so that a new row at the printed value goes left.
    tidy = np.array([float(f"{value:.13g}") for value in exact])
    return np.where((low < tidy) & (tidy < high), tidy, exact)


def bin_codes(x: np.ndarray, cuts: np.ndarray) -> np.ndarray:
    """Codes with code <= t exactly where x <= cuts[t], and -1 where x is missing."""
    return np.where(np.isnan(x), -1, np.searchsorted(cuts, x, side="left")).astype(np.int32)


def order_levels(sums: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The levels that occur, ordered by the first principal component of their profiles.

    Level l has the weight ``counts[l]`` and the profile ``sums[l] / counts[l]``
    (Coppersmith, Hong and Hosking's ordering). A stack of `sums` gives a stack of orders.
    """
    seen = np.flatnonzero(counts > 0)
    sums = sums[..., seen, :]
    sizes = counts[seen, None]
    centred = sums / sizes - sums.sum(axis=-2, keepdims=True) / sizes.sum()
    scatter = centred.swapaxes(-1, -2) @ (centred * sizes)
    axis = np.linalg.eigh(scatter)[1][..., -1:]
    # An eigenvector's sign is arbitrary: let it point towards the later columns.
    axis = np.where(np.arange(sums.shape[-1])[None] @ axis < 0, -axis, axis)
    component_scores = np.round((centred @ axis)[..., 0], 12)
    return seen[np.argsort(component_scores, kind="stable")]


def level_subsets(n_levels: int) -> np.ndarray:
    """All 2**(n_levels - 1) - 1 ways to part the levels; a row is true for those that go left."""
    others = np.arange(2 ** (n_levels - 1) - 1)
    # Bit l of a mask is set if level l goes left, as the first level always does.
    masks = 2 * others + 1
    bits = (masks[:, None] >> np.arange(n_levels)) & 1
    return bits.astype(bool)
