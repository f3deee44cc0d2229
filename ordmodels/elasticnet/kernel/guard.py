"""Keeps a semi-parallel cumulative model's cutpoints in order in every fitted row.

The likelihood sees only a row's own level, and would gladly give the others negative
probabilities. So each gap between cutpoints adds ``log(t) + (t − 1)(t − 3) / 2`` to it, times
`WEIGHT`, where t is the gap over its margin. That is zero, and twice smooth, from t = 1 up.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ordmodels.aliases import Array
from ordmodels.glm.kernel.ratios import Terms

#: A gap's margin, as a share of its width in the model with no slopes.
MARGIN = 0.05
WEIGHT = 0.1


@dataclass
class Guard:
    """`margins` has a row for each gap."""

    margins: Array

    def shares(self, eta: Array) -> Array:
        """Gaps by rows: t, and 1 where the guard has no effect."""
        return np.minimum(np.diff(eta, axis=0) / self.margins, 1.0)

    def count(self, eta: Array) -> int:
        """The number of rows that it acts on."""
        return int((self.shares(eta) < 1.0).any(axis=0).sum())

    def terms(self, eta: Array) -> tuple[Array, Array]:
        """What each row adds to the log-likelihood (NaN if cutpoints cross) and its gradient."""
        t = self.shares(eta)
        gradient = np.zeros_like(eta)
        push = WEIGHT * (1.0 - t) ** 2 / (t * self.margins)
        gradient[1:] += push
        gradient[:-1] -= push
        return WEIGHT * (np.log(t) + 0.5 * (t - 1.0) * (t - 3.0)).sum(axis=0), gradient

    def curvature(self, eta: Array) -> Iterator[tuple[slice, np.ndarray, Terms]]:
        """For each gap that it acts on: the two cutpoints, the rows, and their Hessians."""
        for c, t in enumerate(self.shares(eta)):
            at = np.flatnonzero(t < 1.0)
            if len(at):
                bend = np.tile(WEIGHT * (1.0 - t[at] ** -2) / self.margins[c] ** 2, (2, 1))
                yield slice(c, c + 2), at, Terms(t[at], bend, bend, -bend, np.ones_like(bend))
