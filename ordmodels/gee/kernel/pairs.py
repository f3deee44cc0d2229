"""Estimating equations for the odds ratios that take one pair of answers at a time.

Each has the form Σ g'W(r), with residuals r and their mean's gradient g in log ψ, both of shape
(cuts, cuts, pairs, people), and a weighting W.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ordmodels.gee.kernel.batched import LargeFactors, SmallFactors, factorise
from ordmodels.gee.kernel.oddsratio import PairMoments, along_both, along_first, differencing


def _tridiagonal(weights: np.ndarray, out: np.ndarray) -> None:
    """Fill `out` with d' diag(weights) d, where d is `differencing`."""
    cuts = np.arange(len(out))
    out[:] = 0.0
    out[cuts, cuts] = weights[:-1] + weights[1:]
    out[cuts[1:], cuts[:-1]] = out[cuts[:-1], cuts[1:]] = -weights[1:-1]


class CentredProducts:
    """GEE1: products of residuals, weighted by the inverse of their exact covariance.

    That covariance has order cuts², and is never formed. For a residual r, r'Σ⁻¹r is the least
    Σt²/π over the changes t of the pair's table π that move the products' means by r. Those are
    the double difference of r plus uq' + pv', where p and q are the margins and u and v sum to
    zero. So one system of order 2·cuts, in u and v, does the work.
    """

    def __init__(
        self, fitted: PairMoments, working: PairMoments, first: np.ndarray, second: np.ndarray
    ) -> None:
        self._fitted, self._first, self._second = fitted, first, second
        self.residuals = first[:, None] * second - fitted.covariance
        self.gradient = working.gradient
        cuts = len(first)
        self._difference = differencing(cuts)
        self._precision = 1 / working.table().reshape(cuts + 1, cuts + 1, -1)
        self._p = working.first.levels.reshape(cuts + 1, -1)
        self._q = working.second.levels.reshape(cuts + 1, -1)

    @cached_property
    def _factors(self) -> SmallFactors | LargeFactors:
        difference, p, q, cuts = self._difference, self._p, self._q, len(self._first)
        by_q = self._precision * q
        system = np.empty((2 * cuts, 2 * cuts, p.shape[1]))
        _tridiagonal(np.einsum("jkn,kn->jn", by_q, q), system[:cuts, :cuts])
        _tridiagonal(np.einsum("jkn,jn->kn", self._precision, p * p), system[cuts:, cuts:])
        system[:cuts, cuts:] = along_both(difference.T, by_q * p[:, None])
        system[cuts:, :cuts] = system[:cuts, cuts:].swapaxes(0, 1)
        return factorise(system)

    def weigh(self, r: np.ndarray) -> np.ndarray:
        """Σ⁻¹r, for r of shape (cuts, cuts, columns, pairs, people)."""
        difference, cuts, precision = self._difference, len(r), self._precision[:, :, None]
        change = along_both(difference, r.reshape(*r.shape[:3], -1))
        by_row = np.einsum("jkrn,jkn->jrn", change, self._precision * self._q)
        by_column = np.einsum("jkrn,jkn->krn", change, self._precision * self._p[:, None])
        sides = [along_first(difference.T, by_row), along_first(difference.T, by_column)]
        solution = self._factors.solve(np.concatenate(sides))
        change -= along_first(difference, solution[:cuts])[:, None] * self._q[:, None]
        change -= along_first(difference, solution[cuts:]) * self._p[:, None, None]
        change *= precision
        return along_both(difference.T, change).reshape(r.shape)

    def margin_gradients(self) -> tuple[np.ndarray, np.ndarray]:
        """Minus the residuals' observed derivatives in the two answers' P(Y > c)."""
        in_first, in_second = self._fitted.margin_gradients()
        return in_first + self._second, in_second + self._first[:, None]


class Conditionals:
    """ALR: the earlier answer's indicators given the later one's, with binomial weights."""

    def __init__(
        self, fitted: PairMoments, working: PairMoments, first: np.ndarray, second: np.ndarray
    ) -> None:
        self._fitted = fitted
        self._lever = second / fitted.second.variance
        self.residuals = first[:, None] - fitted.covariance * self._lever
        lever = np.where(second > 0, 1 / working.second.above, -1 / working.second.below)
        self.gradient = working.gradient * lever
        shift = working.covariance * lever
        variance = (working.first.above[:, None] + shift) * (working.first.below[:, None] - shift)
        self._precision = 1 / np.maximum(variance, 1e-14 * working.first.variance[:, None])

    def weigh(self, r: np.ndarray) -> np.ndarray:
        """r over its conditional variance, for r of shape (cuts, cuts, columns, pairs, people)."""
        return r * self._precision[:, :, None]

    def margin_gradients(self) -> tuple[np.ndarray, np.ndarray]:
        """The conditional probabilities' derivatives in the two answers' P(Y > c)."""
        in_first, in_second = self._fitted.margin_gradients()
        lever = self._lever
        return 1 + in_first * lever, (in_second - self._fitted.covariance * lever) * lever
