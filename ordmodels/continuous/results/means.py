"""The response's mean and its derivatives, at a cost that is linear in rows and in levels.

The mean is a sum over cutpoints of a smooth function of cutpoint − predictor. So knots can stand
in for both, and no table of rows by levels is needed.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import sparse

from ordmodels.aliases import Array
from ordmodels.continuous.kernel.knots import Knots, cell_width
from ordmodels.core.links import Link
from ordmodels.postfit.effects.delta import Changes, Delta, Surface

if TYPE_CHECKING:
    from ordmodels.continuous.results.fitted import MeanFit

#: The rows whose standard errors are found at once.
_ROWS = 2048


class MeanCurve:
    """The mean's share of the way between the response's `ends`."""

    def __init__(self, link: Link, cuts: Array, scores: Array) -> None:
        self.link = link
        self.width = cell_width(link)
        self.ends = float(scores.min()), float(scores.max())
        shares = (scores - self.ends[0]) / np.ptp(scores)
        knots = Knots.of(cuts, self.width)
        #: Cutpoints by knots. A change in ``sums.T @ cuts`` is all that the mean feels of one.
        self.sums = sparse.csc_array(knots.spread.multiply(np.diff(shares)[:, None]))
        self.knots = knots.values
        self.steps = self.sums.sum(axis=0)
        self.first = shares[0]

    def pieces(self, locations: Array) -> Iterator[tuple[slice, Array, Array]]:
        """Runs of predictors, their shares, and how fast those fall with each of `sums`."""
        length = 1 + 2**18 // len(self.knots)
        for start in range(0, len(locations), length):
            run = slice(start, start + length)
            apart = self.knots - locations[run, None]
            yield run, self.first + self.link.sf(apart) @ self.steps, self.link.pdf(apart)

    def shares(self, location: Array, changes: Array) -> Array:
        """The share at each predictor, after small `changes` in `sums` if any are given."""
        knots = Knots.of(np.nan_to_num(location), self.width)
        found = np.empty(len(knots.values))
        for run, shares, density in self.pieces(knots.values):
            found[run] = shares - density @ changes if len(changes) else shares
        return np.where(np.isnan(location), np.nan, (knots.spread @ found).clip(0.0, 1.0))


class MeanSurface(Surface):
    """The two probabilities of a `MeanFit`, with their derivatives in closed form."""

    fit: MeanFit

    def __init__(self, fit: MeanFit, frame: pd.DataFrame, delta: Delta, curve: MeanCurve) -> None:
        super().__init__(fit, frame, delta)
        self.curve = curve

    def _rows(self, frame: pd.DataFrame) -> tuple[Array, Knots]:
        x, location = self.fit.location(frame)
        return x - self.fit.cuts.centre, Knots.of(np.nan_to_num(location), self.curve.width)

    def _sum(self, changes: Changes, weights: Array) -> Array:
        x, knots = self._rows(self.changed(changes))
        at_knots = weights @ knots.spread
        slope = np.empty(len(knots.values))
        total = 0.0
        by_sums = np.zeros(len(self.curve.knots))
        for run, shares, density in self.curve.pieces(knots.values):
            total += at_knots[run] @ shares
            by_sums -= at_knots[run] @ density
            slope[run] = density @ self.curve.steps
        gradient = np.append((weights * (knots.spread @ slope)) @ x, by_sums)
        high = np.append(total + 0.0 * gradient.sum(), gradient @ self.delta.directions)
        return np.array([np.append(weights.sum() - high[0], -high[1:]), high])

    def sums(self, versions: Iterable[Changes], weights: np.ndarray) -> np.ndarray:
        return np.array([self._sum(changes, weights) for changes in versions])

    def errors(self, matrix: Array, value: Array) -> Array:
        x, knots = self._rows(self.frame)
        by_slopes, by_sums = np.split(self.delta.directions, [x.shape[1]])
        slope = np.empty(len(knots.values))
        loads = np.empty((len(knots.values), len(by_sums.T)))
        for run, _, density in self.curve.pieces(knots.values):
            slope[run] = density @ self.curve.steps
            loads[run] = density @ by_sums
        x = x * (knots.spread @ slope)[:, None]
        errors = np.empty(len(x))
        for start in range(0, len(x), _ROWS):
            rows = slice(start, start + _ROWS)
            errors[rows] = np.linalg.norm(x[rows] @ by_slopes - knots.spread[rows] @ loads, axis=1)
        return errors[:, None] * np.ptp(matrix, axis=0)
