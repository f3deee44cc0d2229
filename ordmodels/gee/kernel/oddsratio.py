"""The algebra of cumulative indicators and global odds ratios.

Cutpoints run along the first axis. Both tails of every probability are carried, and pairs are
described by covariances, so that rare levels keep their relative precision.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from ordmodels.core.links import Link

#: The probability given to a level that cannot occur.
_TINY = 1e-50
#: Beyond this, a log odds ratio is infinite for every purpose.
_LARGEST_LOG_ODDS = 30.0


@cache
def differencing(n_cuts: int) -> np.ndarray:
    """The matrix that takes changes in P(Y > c) to changes in the levels' probabilities."""
    return np.eye(n_cuts + 1, n_cuts, -1) - np.eye(n_cuts + 1, n_cuts)


def along_first(matrix: np.ndarray, a: np.ndarray) -> np.ndarray:
    """`matrix` applied to the first axis of `a`."""
    return (matrix @ a.reshape(len(a), -1)).reshape(len(matrix), *a.shape[1:])


def along_both(matrix: np.ndarray, a: np.ndarray) -> np.ndarray:
    """`matrix` applied to each of the first two axes of `a`."""
    rows, columns = matrix.shape
    half = along_first(matrix, a).reshape(rows, columns, -1)
    return (matrix @ half).reshape(rows, rows, *a.shape[2:])


@dataclass
class Margins:
    """P(Y > c) and P(Y ≤ c)."""

    above: np.ndarray
    below: np.ndarray

    @classmethod
    def at(cls, eta: np.ndarray, link: Link, active: np.ndarray | None = None) -> Margins:
        """The margins at a predictor. No answer lies above a cutpoint that is not `active`."""
        above, below = link.sf(-eta), link.cdf(-eta)
        if active is not None:
            above, below = np.where(active, above, 0.0), np.where(active, below, 1.0)
        floor = _TINY * np.arange(1, len(eta) + 1).reshape(-1, *[1] * (eta.ndim - 1))
        return cls(np.maximum(above, floor[::-1]), np.maximum(below, floor))

    def take(self, answers: np.ndarray) -> Margins:
        """The margins of the given positions along the second axis."""
        return Margins(self.above.take(answers, axis=1), self.below.take(answers, axis=1))

    def of_people(self, people: np.ndarray | slice) -> Margins:
        """The margins of the given positions along the last axis."""
        return Margins(*(np.ascontiguousarray(a[..., people]) for a in (self.above, self.below)))

    def residuals(self, exceeds: np.ndarray) -> np.ndarray:
        """The indicators less their means."""
        return np.where(exceeds, self.below, -self.above)

    @cached_property
    def variance(self) -> np.ndarray:
        return self.above * self.below

    @cached_property
    def levels(self) -> np.ndarray:
        """Each level's probability, from the nearer tail; negative where curves cross."""
        above, below = self.above, self.below
        inner = np.where(above[1:] < 0.5, above[:-1] - above[1:], below[1:] - below[:-1])
        return np.concatenate([below[:1], inner, above[-1:]])

    def covariance(self) -> np.ndarray:
        """The covariance of one answer's indicators: (cuts, cuts, ...)."""
        cuts = np.arange(len(self.above))
        return self.above[np.maximum.outer(cuts, cuts)] * self.below[np.minimum.outer(cuts, cuts)]


def uncrossed(eta: np.ndarray, least: np.ndarray) -> np.ndarray:
    """A predictor that falls by at least `least` at each cutpoint; `eta` itself if it does.

    A negative gap is reflected, which keeps the weights continuous and bounded.
    """
    gaps = eta[:-1] - eta[1:]
    if (gaps >= least).all():
        return eta
    extra = np.where(gaps >= least, 0.0, np.maximum(np.abs(gaps), least) - gaps)
    lowered = np.concatenate([np.zeros_like(eta[:1]), np.cumsum(extra, axis=0)])
    return eta - lowered + lowered[-1] / 2


class PairMoments:
    """The covariance of two answers' indicators under global odds ratios: (cuts, cuts, ...).

    With margins p and q, it is the smaller root of (ψ − 1)σ² − bσ + (ψ − 1)p(1 − p)q(1 − q),
    where b = 1 + (ψ − 1){p(1 − q) + (1 − p)q}, in the form that does not cancel near ψ = 1.
    """

    def __init__(self, first: Margins, second: Margins, log_odds: np.ndarray) -> None:
        self.first, self.second = first, second
        self.log_odds = np.clip(log_odds, -_LARGEST_LOG_ODDS, _LARGEST_LOG_ODDS)
        self._excess = excess = np.expm1(self.log_odds)
        self._only_first = first.above[:, None] * second.below
        self._only_second = first.below[:, None] * second.above
        b = self._only_first + self._only_second
        b *= excess
        b += 1
        product = self._only_first * self._only_second
        product *= 2 * excess
        self._root = root = b * b
        root -= (2 * excess) * product
        np.sqrt(np.maximum(root, 1e-30, out=root), out=root)
        b += root
        self.covariance = np.divide(product, b, out=product)

    @cached_property
    def gradient(self) -> np.ndarray:
        """The covariance's derivative in log ψ."""
        discordant = (self._only_first - self.covariance) * (self._only_second - self.covariance)
        return np.exp(self.log_odds) * discordant / self._root

    def margin_gradients(self) -> tuple[np.ndarray, np.ndarray]:
        """The covariance's derivatives in the first and in the second P(Y > c)."""
        tilt_first = (self.first.below - self.first.above)[:, None]
        tilt_second = self.second.below - self.second.above
        factor = self._excess / self._root
        return (
            factor * (tilt_first * self.second.variance - self.covariance * tilt_second),
            factor * (tilt_second * self.first.variance[:, None] - self.covariance * tilt_first),
        )

    def table(self) -> np.ndarray:
        """The pair's table of levels, kept positive so that it can serve for weights.

        One odds ratio for all cutpoints keeps every cell above min(ψ, 1/ψ) times its value under
        independence, so the floor acts only where the odds ratios differ between cutpoints.
        """
        product = np.maximum(self.first.levels, _TINY)[:, None] * np.maximum(
            self.second.levels, _TINY
        )
        cells = along_both(differencing(len(self.covariance)), self.covariance)
        cells += product
        product *= 0.05 * np.exp(-np.abs(self.log_odds).max(axis=(0, 1)))
        return np.maximum(np.abs(cells, out=cells), product, out=cells)
