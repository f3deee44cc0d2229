"""The algebra of cumulative indicators and global odds ratios.

Cutpoints run along the first axis. Both tails of every probability are carried, and pairs are
described by covariances, so that rare levels keep their relative precision.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from ordmodels.core.links import Link, Logit

#: The probability given to a level that cannot occur.
_TINY = 1e-50
#: Beyond this, a log odds ratio is infinite for every purpose.
_LARGEST_LOG_ODDS = 30.0
#: Up to this many cutpoints, one matrix product takes double differences fastest.
_FEW_CUTS = 6


@cache
def differencing(n_cuts: int) -> np.ndarray:
    """The matrix that takes changes in P(Y > c) to changes in the levels' probabilities."""
    return np.eye(n_cuts + 1, n_cuts, -1) - np.eye(n_cuts + 1, n_cuts)


def along_first(matrix: np.ndarray, a: np.ndarray) -> np.ndarray:
    """`matrix` applied to the first axis of `a`."""
    matrix = matrix.astype(a.dtype, copy=False)
    return (matrix @ a.reshape(len(a), -1)).reshape(len(matrix), *a.shape[1:])


@cache
def _double_differencing(n_cuts: int) -> np.ndarray:
    return np.kron(differencing(n_cuts), differencing(n_cuts))


def to_cells(a: np.ndarray) -> np.ndarray:
    """`differencing` on each of the first two axes: from pairs of cutpoints to pairs of levels."""
    cuts = len(a)
    shape = (cuts + 1, cuts + 1, *a.shape[2:])
    if cuts <= _FEW_CUTS:
        return along_first(_double_differencing(cuts), a.reshape(cuts * cuts, -1)).reshape(shape)
    padded = np.zeros((cuts + 2, cuts + 2, *a.shape[2:]), a.dtype)
    padded[1:-1, 1:-1] = a
    return np.diff(np.diff(padded, axis=0), axis=1)


def to_cuts(a: np.ndarray) -> np.ndarray:
    """The transpose of `to_cells`."""
    cuts = len(a) - 1
    if cuts <= _FEW_CUTS:
        flat = along_first(_double_differencing(cuts).T, a.reshape(len(a) ** 2, -1))
        return flat.reshape(cuts, cuts, *a.shape[2:])
    return np.diff(np.diff(a, axis=0), axis=1)


@dataclass
class Margins:
    """P(Y > c) and P(Y ≤ c)."""

    above: np.ndarray
    below: np.ndarray

    @classmethod
    def at(cls, eta: np.ndarray, link: Link, active: np.ndarray | None = None) -> Margins:
        """The margins at a predictor. No answer lies above a cutpoint that is not `active`."""
        if type(link) is Logit:  # one exponential gives both tails
            odds = np.exp(np.minimum(eta, 700.0))
            below = 1 / (1 + odds)
            above = odds * below
        else:
            above = link.sf(-eta)
            below = link.cdf(-eta)
        if active is not None:
            above = np.where(active, above, 0.0)
            below = np.where(active, below, 1.0)
        by_cut = _TINY * np.arange(1, len(eta) + 1, dtype=eta.dtype)
        floor = by_cut.reshape(-1, *[1] * (eta.ndim - 1))
        return cls(np.maximum(above, floor[::-1]), np.maximum(below, floor))

    def take(self, answers: np.ndarray) -> Margins:
        """The margins of the given positions along the second axis."""
        return _Taken(self, answers)

    def of_people(self, people: np.ndarray | slice) -> Margins:
        """The margins of the given positions along the last axis."""
        return Margins(*(np.ascontiguousarray(a[..., people]) for a in (self.above, self.below)))

    def residuals(self, exceeds: np.ndarray) -> np.ndarray:
        """The indicators less their means."""
        return exceeds * self.below - ~exceeds * self.above

    @cached_property
    def variance(self) -> np.ndarray:
        return self.above * self.below

    @cached_property
    def levels(self) -> np.ndarray:
        """Each level's probability, from the nearer tail; negative where curves cross."""
        above = self.above
        below = self.below
        upper = above[1:] < 0.5  # products are faster than np.where, whose branches mispredict
        inner = upper * (above[:-1] - above[1:]) + ~upper * (below[1:] - below[:-1])
        return np.concatenate([below[:1], inner, above[-1:]])

    def covariance(self) -> np.ndarray:
        """The covariance of one answer's indicators: (cuts, cuts, ...)."""
        cuts = np.arange(len(self.above))
        return self.above[np.maximum.outer(cuts, cuts)] * self.below[np.minimum.outer(cuts, cuts)]


class _Taken(Margins):
    """Repeats of other margins, whose levels are found once for all repeats."""

    def __init__(self, source: Margins, answers: np.ndarray) -> None:
        super().__init__(source.above.take(answers, axis=1), source.below.take(answers, axis=1))
        self._source = source
        self._answers = answers

    @cached_property
    def levels(self) -> np.ndarray:
        return self._source.levels.take(self._answers, axis=1)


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
        self.first = first
        self.second = second
        self.log_odds = np.clip(log_odds, -_LARGEST_LOG_ODDS, _LARGEST_LOG_ODDS)
        excess = np.expm1(self.log_odds)  # ψ − 1
        self._excess = excess
        self._only_first = first.above[:, None] * second.below
        self._only_second = first.below[:, None] * second.above
        b = self._only_first + self._only_second
        b *= excess
        b += 1
        product = self._only_first * self._only_second
        product *= 2 * excess
        root = b * b
        root -= (2 * excess) * product
        np.sqrt(np.maximum(root, 1e-30, out=root), out=root)
        self._root = root  # of the discriminant
        b += root
        self.covariance = np.divide(product, b, out=product)

    @cached_property
    def gradient(self) -> np.ndarray:
        """The covariance's derivative in log ψ."""
        discordant = self._only_first - self.covariance
        discordant *= self._only_second - self.covariance
        discordant *= np.exp(self.log_odds)
        return np.divide(discordant, self._root, out=discordant)

    def margin_gradients(self) -> tuple[np.ndarray, np.ndarray]:
        """The covariance's derivatives in the first and in the second P(Y > c)."""
        tilt_first = (self.first.below - self.first.above)[:, None]
        tilt_second = self.second.below - self.second.above
        factor = self._excess / self._root
        return (
            factor * (tilt_first * self.second.variance - self.covariance * tilt_second),
            factor * (tilt_second * self.first.variance[:, None] - self.covariance * tilt_first),
        )

    @cached_property
    def levels(self) -> tuple[np.ndarray, np.ndarray]:
        """The two answers' levels' probabilities, kept positive."""
        return np.maximum(self.first.levels, _TINY), np.maximum(self.second.levels, _TINY)

    @cached_property
    def independent(self) -> np.ndarray:
        """The pair's table if its answers were independent."""
        return self.levels[0][:, None] * self.levels[1]

    def table(self) -> np.ndarray:
        """The pair's table of levels, kept positive so that it can serve for weights.

        One odds ratio for all cutpoints keeps every cell above min(ψ, 1/ψ) times its value under
        independence, so the floor acts only where the odds ratios differ between cutpoints.
        """
        cells = to_cells(self.covariance)
        cells += self.independent
        if self.log_odds.shape[:2] == (1, 1) and cells.min() > 1e-13:  # clear of rounding
            return cells
        floor = self.independent * (0.05 * np.exp(-np.abs(self.log_odds).max(axis=(0, 1))))
        return np.maximum(np.abs(cells, out=cells), floor, out=cells)
