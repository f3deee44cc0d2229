"""The monotone transformation of one stage: the rank estimate, as it is or made smooth."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from ordmodels.aliases import Array
from ordmodels.quantile.kernel.ranks import midranks
from ordmodels.stored import Stored

_SCORE_KNOTS = 101  # How finely the map from a target to its normal score is kept.


@dataclass(eq=False)
class Transformation(Stored, tag="quantile.transformation"):
    """A rising function through the points (`knots`, `values`).

    A smooth one joins them by lines. A step one holds each value until the next knot.
    """

    knots: Array
    values: Array
    smooth: bool

    def __call__(self, target: Array) -> Array:
        if self.smooth:
            return _extended(target, self.knots, self.values)
        step = np.searchsorted(self.knots, target, side="right") - 1
        return self.values[np.maximum(step, 0)]

    def inverse(self, value: Array) -> Array:
        """The target with this value; for steps, the smallest that reaches it, else the last."""
        if self.smooth:
            return _extended(value, self.values, self.knots)
        step = np.searchsorted(self.values, value - 1e-9)
        return self.knots[np.minimum(step, len(self.knots) - 1)]

    def standardised(self, target: Array, weights: Array) -> Transformation:
        """This function, moved and scaled to give `target` mean 0 and standard deviation 1.

        No prediction changes. But the rank estimate's own scale swings with how well the index
        fits, and coefficients must be comparable between jitters and between bootstrap samples.
        """
        values = self(target)
        mean = np.average(values, weights=weights)
        spread = np.sqrt(np.average((values - mean) ** 2, weights=weights))
        scale = spread if np.ptp(values) > 0 else 1.0
        return Transformation(self.knots, (self.values - mean) / scale, self.smooth)


def estimate_transformation(
    index: Array, target: Array, weights: Array, *, smooth: bool
) -> Transformation:
    """The rising function of `target` that is `index` plus noise, by the rank criterion."""
    from ordmodels.quantile.kernel.rank_criterion import rank_maximiser, shift_grid

    heights = rank_maximiser(index, target, weights, shift_grid(index))
    distinct, share, rank = midranks(target, weights)
    starts = np.flatnonzero(np.r_[True, np.diff(heights) > 0])
    if not smooth or len(distinct) == 1:
        corners = np.unique(np.r_[starts, len(distinct) - 1])
        return Transformation(distinct[corners], heights[corners], smooth=False)

    # One knot on each step, at the mean normal score of its targets.
    scores = ndtri(np.clip(rank, 1e-12, 1 - 1e-12))
    centres = np.add.reduceat(share * scores, starts) / np.add.reduceat(share, starts)
    at = np.union1d(centres, np.linspace(scores[0], scores[-1], _SCORE_KNOTS))
    values = _extended(at, centres, heights[starts]) if len(starts) > 1 else at
    knots = np.interp(at, scores, distinct)
    rising = np.r_[True, (np.diff(knots) > 0) & (np.diff(values) > 0)]
    return Transformation(knots[rising], values[rising], smooth=True)


def _extended(x: Array, xs: Array, ys: Array) -> Array:
    """Linear interpolation, carried on past both ends at the overall slope."""
    slope = (ys[-1] - ys[0]) / (xs[-1] - xs[0])
    return np.interp(x, xs, ys) + slope * (x - np.clip(x, xs[0], xs[-1]))
