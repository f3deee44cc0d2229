"""A chunk's means and working covariances, and the sums that the equations make of them."""

from __future__ import annotations

from dataclasses import dataclass, field
from enum import IntEnum
from itertools import combinations_with_replacement

import numpy as np

from ordmodels.core.links import Logit
from ordmodels.gee.kernel.batched import LargeFactors, SmallFactors, factorise
from ordmodels.gee.kernel.joint import feature_covariance, fit_joint
from ordmodels.gee.kernel.layout import Chunk, Problem
from ordmodels.gee.kernel.oddsratio import (
    Margins,
    PairMoments,
    along_first,
    differencing,
    uncrossed,
)

#: What shrinks a person's working associations, as often as no distribution has them.
DAMPING = 0.7
#: A joint table that misses a pair table's cell by more than this does not exist.
_MISFIT = 1e-4
#: Single precision needs predictors and log odds ratios below these, and cutpoints this far apart.
_MILD_ETA = 12.0
_MILD_LOG_ODDS = 4.0
_MILD_GAP = 0.05


class Detail(IntEnum):
    """How much to compute. Each level includes those before it."""

    SCORE = 0
    INFORMATION = 1
    #: Each person's score, and the association equation's derivative in the mean parameters.
    SANDWICH = 2
    #: Each person's information.
    LEVERAGE = 3


@dataclass
class Contribution:
    """Weighted sums over a chunk, and unweighted terms for each of its people."""

    chunk: Chunk
    score: np.ndarray
    #: Minus the score's derivative.
    information: np.ndarray
    person_scores: np.ndarray = field(default_factory=lambda: np.empty(0))
    person_information: np.ndarray = field(default_factory=lambda: np.empty(0))

    @classmethod
    def zeros(cls, chunk: Chunk, n: int, detail: Detail) -> Contribution:
        part = cls(chunk, np.zeros(n), np.zeros((n, n)))
        if detail >= Detail.SANDWICH:
            part.person_scores = np.zeros((len(chunk.units), n))
        if detail >= Detail.LEVERAGE:
            part.person_information = np.zeros((len(chunk.units), n, n))
        return part

    def add_whitened(
        self,
        design: np.ndarray,
        residuals: np.ndarray,
        detail: Detail,
        slopes: np.ndarray | None = None,
    ) -> None:
        """Add D'V⁻¹r and D'V⁻¹D for the leading parameters, from V^(-1/2)D and V^(-1/2)r.

        Where answers have weights W, the residuals are V^(-1/2)Wr and `slopes` is V^(-1/2)WD.
        """
        n = design.shape[1]
        weights = self.chunk.weights
        slopes = design if slopes is None else slopes
        scores = np.einsum("mpn,mn->np", design, residuals[:, 0])
        self.score[:n] = weights @ scores
        if detail >= Detail.SANDWICH:
            self.person_scores[:, :n] = scores
        # One long product is best if people are few, or come first in memory, as from LAPACK.
        if len(weights) < n or design.strides[2] > design.strides[0]:
            left = (design * weights).transpose(2, 0, 1).reshape(-1, n)
            self.information[:n, :n] = left.T @ slopes.transpose(2, 0, 1).reshape(-1, n)
        else:
            weighted = design if (weights == 1).all() else design * weights
            self.information[:n, :n] = (weighted @ slopes.transpose(0, 2, 1)).sum(axis=0)
        if detail >= Detail.LEVERAGE:
            by_person = np.ascontiguousarray(design.T)
            self.person_information[:, :n, :n] = by_person @ slopes.transpose(2, 0, 1).copy()


class Independent:
    """The covariance of independent answers, whose inverse is diagonal in the levels."""

    def __init__(self, working: Margins) -> None:
        self._levels = np.maximum(working.levels, 1e-60)[:, :, None]
        self._difference = differencing(len(working.above))

    def _by_level(self, b: np.ndarray) -> np.ndarray:
        cuts = self._difference.shape[1]
        return along_first(self._difference, b.reshape(cuts, -1, *b.shape[1:]))

    def whiten(self, b: np.ndarray) -> np.ndarray:
        by_level = self._by_level(b)
        by_level /= np.sqrt(self._levels)
        return by_level.reshape(-1, *b.shape[1:])

    def solve(self, b: np.ndarray) -> np.ndarray:
        return along_first(self._difference.T, self._by_level(b) / self._levels).reshape(b.shape)


def _rows(x: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Some of x's rows, in increasing order; without a copy if they are neighbours."""
    return x[rows[0] : rows[-1] + 1] if rows[-1] - rows[0] < len(rows) else x[rows]


def _is_mild(eta: np.ndarray, log_odds: np.ndarray | None) -> bool:
    """Whether a logit model's moments keep several digits in single precision."""
    if log_odds is not None and (len(log_odds) > 1 or np.abs(log_odds).max() > _MILD_LOG_ODDS):
        return False
    return bool(np.abs(eta).max() < _MILD_ETA and (eta[:-1] - eta[1:] > _MILD_GAP).all())


class Moments:
    """A chunk's moments: the fitted ones for residuals, and uncrossed ones for weights.

    `rough` ones, which only steer the solver towards the root, may be in single precision.
    """

    def __init__(
        self,
        problem: Problem,
        chunk: Chunk,
        beta: np.ndarray,
        log_odds: np.ndarray | None,
        rough: bool = False,
    ) -> None:
        self.chunk = chunk
        self.by_cut = problem.by_cut
        link = problem.link
        self.patterns = problem.patterns
        self.pattern = problem.pattern
        #: Which parameters are slopes that all cutpoints share.
        self.shared = (problem.by_cut == 1).all(axis=0)
        #: Each answer's weight within its person: (answers, people).
        self.within = None if problem.within is None else problem.within[chunk.rows]
        eta = along_first(problem.by_cut * beta, chunk.x)
        if rough and type(link) is Logit and chunk.active is None and _is_mild(eta, log_odds):
            eta = eta.astype(np.float32)
        self.eta = eta
        self.margins = Margins.at(eta, link, chunk.active)
        self.working = self.margins
        density = self.margins.variance if type(link) is Logit else link.pdf(-eta)
        self.density = density if chunk.active is None else density * chunk.active
        self.residuals = self.margins.residuals(chunk.exceeds)
        repaired = uncrossed(eta, chunk.least_gap)
        if repaired is not eta:
            self.working = Margins.at(repaired, link, chunk.active)
        self.paired = log_odds is not None and len(chunk.first) > 0
        if log_odds is not None and self.paired:
            log_odds = log_odds.take(chunk.kinds[chunk.kind], axis=2).astype(eta.dtype, copy=False)
            self.pairs = self._pairs(self.margins, log_odds)
            self.working_pairs = self.pairs
            if self.working is not self.margins:
                self.working_pairs = self._pairs(self.working, log_odds)

    def _pairs(self, margins: Margins, log_odds: np.ndarray) -> PairMoments:
        return PairMoments(
            margins.take(self.chunk.first), margins.take(self.chunk.second), log_odds
        )

    def derivative(self, people: slice = slice(None)) -> np.ndarray:
        """The means' derivative in the mean parameters: (cuts, answers, parameters, people)."""
        x = self.chunk.x[..., people].swapaxes(0, 1)
        derivative = np.multiply(self.density[:, :, None, people], x, order="C")
        varying = np.flatnonzero(~self.shared)
        if varying.size:
            derivative[:, :, varying] *= self.by_cut[:, None, varying, None]
        return derivative

    def covariance(self) -> Independent | SmallFactors | LargeFactors:
        """The indicators' working covariance, damped for people for whom it is not definite."""
        if not self.paired:
            return Independent(self.working)
        chunk = self.chunk
        cuts, size, people = self.residuals.shape
        own = np.arange(size)
        for _ in range(60):
            between = np.moveaxis(self.working_pairs.covariance, 2, 0)
            if (chunk.damping < 1).any():
                between = between * chunk.damping
            v = np.empty((cuts, size, cuts, size, people), self.eta.dtype)
            v[:, own, :, own] = np.moveaxis(self.working.covariance(), 2, 0)
            v[:, chunk.first, :, chunk.second] = between
            v[:, chunk.second, :, chunk.first] = between.swapaxes(1, 2)
            factors = factorise(v.reshape(cuts * size, cuts * size, people))
            if factors.definite.all():
                return factors
            chunk.damping[~factors.definite] *= DAMPING
        return Independent(self.working)

    def independent_information(self, covariance: Independent) -> np.ndarray:
        """D'V⁻¹D without D, from one weight for each answer and two patterns over cutpoints."""
        size, people = self.density.shape[1:]
        patterns = self.patterns.astype(self.eta.dtype)
        by_pattern = self.density[:, :, None] * patterns[:, None, :, None]
        roots = covariance.whiten(by_pattern.reshape(-1, *by_pattern.shape[2:]))
        roots = roots.reshape(-1, size, self.patterns.shape[1], people)
        weights = np.einsum("cjln,cjmn->lmjn", roots, roots) * self.chunk.weights
        x = self.chunk.x.reshape(len(self.pattern), -1)
        information = np.empty((len(x), len(x)))
        # Symmetry lets the pattern with fewer parameters take the weights.
        members = [np.flatnonzero(self.pattern == k) for k in range(len(weights))]
        parts = [_rows(x, own) for own in members]
        order = sorted(range(len(parts)), key=lambda k: len(parts[k]))
        for a, b in combinations_with_replacement(order, 2):
            block = (parts[a] * weights[a, b].ravel()) @ parts[b].T
            information[members[a][:, None], members[b]] = block
            information[members[b][:, None], members[a]] = block.T
        return information

    def add_by_answer(self, part: Contribution, covariance: SmallFactors, detail: Detail) -> None:
        """`Contribution.add_whitened`, without D's columns for slopes that all cutpoints share.

        Each is a sum of the answers' densities times its regressor, so one column for each answer
        stands for them all.
        """
        chunk = self.chunk
        cuts, size, people = self.residuals.shape
        shared = np.flatnonzero(self.shared)
        own = np.flatnonzero(~self.shared)
        x = _rows(chunk.x, shared)
        answers = np.arange(size)
        columns = np.zeros((cuts, size, size + len(own) + 1, people), self.eta.dtype)
        columns[:, answers, answers] = self.density
        columns[:, :, size:-1] = self.density[:, :, None] * chunk.x[own].swapaxes(0, 1)
        columns[:, :, size:-1] *= self.by_cut[:, None, own, None]
        columns[:, :, -1] = self.residuals
        white = covariance.whiten(columns.reshape(cuts * size, -1, people))
        gram = np.einsum("man,mbn->abn", white, white)
        if detail >= Detail.SANDWICH:
            part.person_scores[:, shared] = np.einsum("pjn,jn->np", x, gram[:size, -1])
            part.person_scores[:, own] = gram[size:-1, -1].T
        gram = gram * chunk.weights
        flat = x.reshape(len(x), -1)
        inner = np.einsum("jkn,pkn->pjn", gram[:size, :size], x).reshape(flat.shape)
        cross = flat @ gram[size:, :size].reshape(-1, flat.shape[1]).T
        rest = gram[size:-1, size:].sum(axis=-1)
        part.score[shared] = cross[:, -1]
        part.score[own] = rest[:, -1]
        both = np.append(shared, own)
        blocks = [[flat @ inner.T, cross[:, :-1]], [cross[:, :-1].T, rest[:, :-1]]]
        part.information[both[:, None], both] = np.block(blocks)

    def second_order_covariance(self, tolerance: float) -> LargeFactors:
        """That of indicators and products, damped for people for whom no joint table exists."""
        chunk = self.chunk
        pairs = self.working_pairs
        exact = pairs.table()
        independent = pairs.first.levels[:, None] * pairs.second.levels
        for _ in range(60):
            tables = exact + (1 - chunk.damping) * (independent - exact)
            flat = tables.reshape(-1, len(chunk.weights))
            new = np.append(True, (flat[:, 1:] != flat[:, :-1]).any(axis=0))
            which = np.cumsum(new) - 1
            start = None if chunk.potentials is None else chunk.potentials.compress(new, axis=-1)
            joint, potentials, misfit = fit_joint(
                tables.compress(new, axis=-1), chunk.x.shape[1], start, tolerance
            )
            unmatched = ~(misfit[which] < _MISFIT)
            chunk.potentials = np.where(unmatched, 1.0, potentials.take(which, axis=-1))
            if not unmatched.any():
                break
            chunk.damping[unmatched] *= DAMPING
        return LargeFactors(feature_covariance(joint), which)

    def onto_parameters(self, a: np.ndarray) -> np.ndarray:
        """Weighted derivatives in the means (..., cuts, answers, people), taken to parameters."""
        a = a * (self.density * self.chunk.by_answer(self.chunk.weights))
        x = self.chunk.x.reshape(len(self.chunk.x), -1)
        by_cut = (a.reshape(-1, x.shape[1]) @ x.T).reshape(*a.shape[:-2], len(x))
        return (by_cut * self.by_cut).sum(axis=-2)
