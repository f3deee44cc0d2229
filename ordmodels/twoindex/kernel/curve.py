"""The rising function h: a cubic spline on even knots, which goes on straight beyond them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ordmodels.aliases import Array
from ordmodels.stored import Stored

#: The four B-splines that live on a segment (rows), as coefficients of 1, t, t² and t³.
_PIECES = np.array([[1, -3, 3, -1], [4, 0, -6, 3], [1, 3, 3, -3], [0, 0, 0, 1]]) / 6


@dataclass(eq=False)
class Curve(Stored, tag="twoindex.curve"):
    """Where the knots are. A `shape` is h's height in the middle, then a log slope a segment."""

    start: float
    width: float
    segments: int

    def steps(self) -> Array:
        """The matrix that takes the slopes to the B-splines' coefficients, less the height.

        The first and last slopes count twice, so that h'' is zero where the straight ends begin.
        """
        m = self.segments
        rises = self.width * np.eye(m)[np.r_[0, np.arange(m), m - 1]]
        steps = np.vstack([np.zeros(m), np.cumsum(rises, axis=0)])
        return steps - _PIECES[:, 0] @ steps[m // 2 : m // 2 + 4]

    def coefficients(self, shape: Array) -> Array:
        """The B-splines' coefficients."""
        return shape[0] + self.steps() @ np.exp(shape[1:])

    def local(self, u: Array) -> tuple[np.ndarray, Array, Array, Array]:
        """Which four B-splines (rows) are not zero at each u; their values and two derivatives."""
        position = (u - self.start) / self.width
        inside = np.clip(np.nan_to_num(position), 0, self.segments)
        segment = np.minimum(inside.astype(np.intp), self.segments - 1)
        t = inside - segment
        one = np.ones(len(u))
        slope = _PIECES[:, 1:] @ np.array([one, 2 * t, 3 * t * t])
        value = _PIECES @ np.array([one, t, t * t, t * t * t]) + slope * (position - inside)
        bend = _PIECES[:, 2:] @ np.array([2 * one, 6 * t])
        return segment + np.arange(4)[:, None], value, slope / self.width, bend / self.width**2

    def at(self, shape: Array, u: Array) -> tuple[Array, Array]:
        """h and h' at an array of any dimensions."""
        which, value, slope, _ = self.local(u.ravel())
        near = self.coefficients(shape)[which]
        return (near * value).sum(0).reshape(u.shape), (near * slope).sum(0).reshape(u.shape)
