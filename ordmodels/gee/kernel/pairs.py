"""Estimating equations for the odds ratios that take one pair of answers at a time.

Each has the form Σ g'W(r), with residuals r and their mean's gradient g in log ψ, both of shape
(cuts, cuts, pairs, people), and a weighting W.
"""

from __future__ import annotations

import numpy as np

from ordmodels.gee.kernel.batched import cross_products, factorise
from ordmodels.gee.kernel.oddsratio import PairMoments, to_cells, to_cuts


class CentredProducts:
    """GEE1: products of residuals, weighted by the inverse of their exact covariance.

    That covariance has order cuts², and is never formed. For a residual r, r'Σ⁻¹r is the least
    Σt²/π over the changes t of the pair's table π that move the products' means by r. Those are
    the double difference of r plus uq' + pv', where p and q are the margins and u and v sum to
    zero. The system is diagonal in u, so one of order cuts, in v's partial sums, does the work.
    """

    def __init__(
        self, fitted: PairMoments, working: PairMoments, first: np.ndarray, second: np.ndarray
    ) -> None:
        self._fitted = fitted
        self._first = first
        self._second = second
        self.residuals = first[:, None] * second
        self.residuals -= fitted.covariance
        self.gradient = working.gradient
        levels = len(first) + 1
        p, q = (margin.reshape(levels, -1) for margin in working.levels)
        self._p = p
        self._q = q
        table = working.table().reshape(levels, levels, -1)
        self._precision = np.reciprocal(table, out=table)
        ratio = working.independent.reshape(table.shape) * self._precision
        self._ratio = ratio
        # The inverse of u's diagonal, and u's coupling to v, centred because u sums to zero.
        ease = p / np.einsum("jkn,kn->jn", ratio, q)
        self._ease = ease
        self._share = ease / ease.sum(axis=0)
        coupling = ratio[:, 1:] - ratio[:, :-1]
        coupling -= np.einsum("jan,jn->an", coupling, self._share)
        self._coupling = coupling
        system = cross_products(coupling * -ease[:, None], coupling)
        # v's own part is tridiagonal in its partial sums.
        own = np.einsum("jkn,jn->kn", ratio, p) / q
        flat = system.reshape((levels - 1) ** 2, -1)
        flat[::levels] += own[:-1] + own[1:]
        flat[1::levels] -= own[1:-1]
        flat[levels - 1 :: levels] -= own[1:-1]
        self._factors = factorise(system)

    def weigh(self, r: np.ndarray) -> np.ndarray:
        """Σ⁻¹r, for r of shape (cuts, cuts, columns, pairs, people)."""
        p = self._p
        q = self._q
        coupling = self._coupling
        change = to_cells(r.reshape(*r.shape[:3], -1))
        change *= self._precision[:, :, None]
        u = np.einsum("jkrn,kn->jrn", change, q)
        u -= np.einsum("jrn,jn->rn", u, self._share)
        by_column = np.einsum("jkrn,jn->krn", change, p)
        side = by_column[1:] - by_column[:-1]
        side -= np.einsum("jan,jrn->arn", coupling, u * self._ease[:, None])
        sums = self._factors.solve(side)
        u -= np.einsum("jan,arn->jrn", coupling, sums)
        u *= (self._ease / p)[:, None]
        v = np.concatenate([-sums[:1], sums[:-1] - sums[1:], sums[-1:]])
        v /= q[:, None]
        shift = u[:, None] + v
        shift *= self._ratio[:, :, None]
        change -= shift
        return to_cuts(change).reshape(r.shape)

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
