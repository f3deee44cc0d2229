"""The proportional odds likelihood in closed form, for many rows that are sorted by level.

Under the logit link, F(upper) − F(lower) = F(upper) · (1 − F(lower)) · (1 − exp(lower − upper)).
The last factor is the same in all rows of a level, so a row costs one exponential and one log.
The rows are taken in runs, so that no temporary array grows with their number.
"""

from __future__ import annotations

import math

import numpy as np

from ordmodels.aliases import Array
from ordmodels.core.numerics.newton import Evaluation

#: Up to this size of a cutpoint, and of minus a row's log-likelihood, no odds lose digits.
_LARGEST_CUT = 150.0
_LARGEST_LOSS = 300.0
#: The most rows in a run, and the most numbers in a weighted copy of some rows.
_RUN = 24_000
_PIECE_CELLS = 2**17
#: How many numbers are multiplied before a log is taken.
_FACTORS = 16


def evaluate(
    cuts: Array,
    slopes: Array,
    x: Array,
    edges: np.ndarray,
    weights: Array | None,
    offset: Array | None = None,
    curvature: bool = True,
) -> Evaluation | None:
    """The log-likelihood of P(Y ≤ c) = F(cuts[c] + slopes @ x + offset), with its derivatives.

    `x` has a row for each slope, and level k has the observations ``edges[k]:edges[k + 1]``.
    Without `weights` each counts once. Without `curvature` the Hessian is left at zero.
    None means that the cutpoints are out of order, or that the point is too extreme.
    """
    if not (np.abs(cuts).max() < _LARGEST_CUT and (np.diff(cuts) > 0).all()):
        return None
    sums = _Sums(cuts, len(slopes), curvature)
    with np.errstate(over="ignore", divide="ignore"):
        for level in range(len(cuts) + 1):
            first = edges[level]
            last = edges[level + 1]
            for start in range(first, last, _RUN):
                rows = slice(start, min(start + _RUN, last))
                location = slopes @ x[:, rows]
                if offset is not None:
                    location += offset[rows]
                counts = None if weights is None else weights[rows]
                if not sums.add_rows(level, location, x[:, rows], counts):
                    return None
            if 0 < level < len(cuts):
                sums.add_gap(level, last - first if weights is None else weights[first:last].sum())
    return sums.evaluation()


class _Sums:
    """Running totals of the log-likelihood, and its derivatives in the cutpoints and slopes."""

    def __init__(self, cuts: Array, n_slopes: int, curvature: bool) -> None:
        size = len(cuts) + n_slopes
        self.cuts = cuts
        self.curvature = curvature
        self.slopes = slice(len(cuts), size)
        self.value = 0.0
        self.gradient = np.zeros(size)
        self.hessian = np.zeros((size, size))

    def add_rows(self, level: int, location: Array, x: Array, weights: Array | None) -> bool:
        """Add log F(upper) + log(1 − F(lower)) of some rows of a level. False if too extreme."""
        ends, sign, odds = self._odds_against(level, location)
        total = odds + 1.0
        inverse_chance = total[0] * total[1] if len(sign) == 2 else total[0]
        largest = inverse_chance.max()
        if not largest < math.exp(_LARGEST_LOSS):
            return False
        residual = np.divide(odds, total, out=odds)
        if weights is None:
            self.value -= _sum_of_logs(inverse_chance, largest)
        else:
            self.value -= float(np.log(inverse_chance) @ weights)
            residual *= weights
        self.gradient[ends] += sign * residual.sum(axis=1)
        if len(sign) == 2:
            self.gradient[self.slopes] += x @ (residual[1] - residual[0])
        else:
            self.gradient[self.slopes] += sign[0] * (x @ residual[0])
        if self.curvature:
            density = np.divide(residual, total, out=residual)
            self.hessian[ends, ends] -= np.diag(density.sum(axis=1))
            self.hessian[ends, self.slopes] -= np.array([x @ end for end in density])
            self.hessian[self.slopes, self.slopes] -= weighted_gram(x, density.sum(axis=0))
        return True

    def _odds_against(self, level: int, location: Array) -> tuple[slice, Array, Array]:
        """A level's cutpoints, their signs (−1 below it), and the odds of lying beyond each."""
        odds = np.exp(location, out=location)
        if level == 0:
            return slice(0, 1), np.array([1.0]), np.exp(-self.cuts[0]) / odds[None]
        if level == len(self.cuts):
            return slice(level - 1, level), np.array([-1.0]), np.exp(self.cuts[-1]) * odds[None]
        both = np.empty((2, len(odds)))
        np.multiply(np.exp(self.cuts[level - 1]), odds, out=both[0])
        np.divide(np.exp(-self.cuts[level]), odds, out=both[1])
        return slice(level - 1, level + 1), np.array([-1.0, 1.0]), both

    def add_gap(self, level: int, count: float) -> None:
        """Add log(1 − exp(lower − upper)) for all the rows of a level that has two cutpoints."""
        ends = slice(level - 1, level + 1)
        sign = np.array([-1.0, 1.0])
        slope = 1.0 / np.expm1(self.cuts[level] - self.cuts[level - 1])
        self.value -= count * np.log1p(slope)
        self.gradient[ends] += count * slope * sign
        if self.curvature:
            self.hessian[ends, ends] -= count * slope * (1.0 + slope) * np.outer(sign, sign)

    def evaluation(self) -> Evaluation:
        """The totals, with the Hessian's lower triangle filled in."""
        cuts = slice(0, len(self.cuts))
        self.hessian[self.slopes, cuts] = self.hessian[cuts, self.slopes].T
        return self.value, self.gradient, self.hessian


def _sum_of_logs(values: Array, largest: float) -> float:
    """The sum of the logs of numbers from 1 to `largest`, by way of products, which cost less."""
    if len(values) < 64 * _FACTORS or largest > 1e300 ** (1 / _FACTORS):
        return float(np.log(values).sum())
    spare = len(values) % _FACTORS
    products = values[spare:].reshape(_FACTORS, -1).prod(axis=0)
    return float(np.log(products).sum() + np.log(values[:spare]).sum())


def weighted_gram(x: Array, weights: Array) -> Array:
    """``(x * weights) @ x.T`` for weights that are not negative, in pieces that stay in cache."""
    gram = np.zeros((len(x), len(x)))
    length = max(_PIECE_CELLS // max(len(x), 1), 512)
    buffer = np.empty_like(x[:, :length], dtype=float)
    for start in range(0, len(weights), length):
        rows = slice(start, start + length)
        root = np.sqrt(weights[rows])
        piece = np.multiply(x[:, rows], root, out=buffer[:, : len(root)])
        gram += piece @ piece.T
    return gram
