"""The estimating equations of GEE1, ALR and GEE2, a chunk of people at a time."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from enum import IntEnum

import numpy as np

from ordmodels.errors import FitError
from ordmodels.gee.kernel.batched import LargeFactors, SmallFactors, factorise
from ordmodels.gee.kernel.joint import feature_covariance, fit_joint
from ordmodels.gee.kernel.layout import Chunk, Method, PairDesign, Problem
from ordmodels.gee.kernel.oddsratio import (
    Margins,
    PairMoments,
    along_first,
    differencing,
    uncrossed,
)
from ordmodels.gee.kernel.pairs import CentredProducts, Conditionals

#: What shrinks a person's working associations, as often as no distribution has them.
_DAMPING = 0.7
#: A joint table that misses a pair table's cell by more than this does not exist.
_MISFIT = 1e-4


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

    def add_whitened(self, design: np.ndarray, residuals: np.ndarray, detail: Detail) -> None:
        """Add D'V⁻¹r and D'V⁻¹D for the leading parameters, from V^(-1/2)D and V^(-1/2)r."""
        n, weights = design.shape[1], self.chunk.weights
        scores = np.einsum("mpn,mn->np", design, residuals[:, 0])
        self.score[:n] = weights @ scores
        if detail >= Detail.SANDWICH:
            self.person_scores[:, :n] = scores
        if design.strides[2] > design.strides[0]:  # people first in memory, from LAPACK
            own = design.T @ design.transpose(2, 0, 1)
            self.information[:n, :n] = np.tensordot(weights, own, 1)
        else:
            weighted = design if (weights == 1).all() else design * weights
            self.information[:n, :n] = (weighted @ design.transpose(0, 2, 1)).sum(axis=0)
        if detail >= Detail.LEVERAGE:
            by_person = np.ascontiguousarray(design.T)
            self.person_information[:, :n, :n] = by_person @ by_person.transpose(0, 2, 1)


class _Independent:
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


class _Moments:
    """A chunk's moments: the fitted ones for residuals, and uncrossed ones for weights."""

    def __init__(
        self, problem: Problem, chunk: Chunk, beta: np.ndarray, log_odds: np.ndarray | None
    ) -> None:
        self.chunk, self.by_cut, link = chunk, problem.by_cut, problem.link
        self.patterns, self.pattern = problem.patterns, problem.pattern
        eta = along_first(problem.by_cut * beta, chunk.x)
        self.margins = self.working = Margins.at(eta, link, chunk.active)
        self.density = link.pdf(-eta) if chunk.active is None else link.pdf(-eta) * chunk.active
        self.residuals = self.margins.residuals(chunk.exceeds)
        if (repaired := uncrossed(eta, chunk.least_gap)) is not eta:
            self.working = Margins.at(repaired, link, chunk.active)
        self.paired = log_odds is not None and len(chunk.first) > 0
        if log_odds is not None and self.paired:
            log_odds = log_odds.take(chunk.kinds[chunk.kind], axis=2)
            self.pairs = self.working_pairs = self._pairs(self.margins, log_odds)
            if self.working is not self.margins:
                self.working_pairs = self._pairs(self.working, log_odds)

    def _pairs(self, margins: Margins, log_odds: np.ndarray) -> PairMoments:
        return PairMoments(
            margins.take(self.chunk.first), margins.take(self.chunk.second), log_odds
        )

    def derivative(self) -> np.ndarray:
        """The means' derivative in the mean parameters: (cuts, answers, parameters, people)."""
        derivative = np.multiply(self.density[:, :, None], self.chunk.x.swapaxes(0, 1), order="C")
        if (varying := np.flatnonzero((self.by_cut != 1).any(axis=0))).size:
            derivative[:, :, varying] *= self.by_cut[:, None, varying, None]
        return derivative

    def covariance(self) -> _Independent | SmallFactors | LargeFactors:
        """The indicators' working covariance, damped for people for whom it is not definite."""
        if not self.paired:
            return _Independent(self.working)
        chunk, (cuts, size, people) = self.chunk, self.residuals.shape
        own = np.arange(size)
        for _ in range(60):
            between = np.moveaxis(self.working_pairs.covariance, 2, 0)
            if (chunk.damping < 1).any():
                between = between * chunk.damping
            v = np.empty((cuts, size, cuts, size, people))
            v[:, own, :, own] = np.moveaxis(self.working.covariance(), 2, 0)
            v[:, chunk.first, :, chunk.second] = between
            v[:, chunk.second, :, chunk.first] = between.swapaxes(1, 2)
            factors = factorise(v.reshape(cuts * size, cuts * size, people))
            if factors.definite.all():
                return factors
            chunk.damping[~factors.definite] *= _DAMPING
        return _Independent(self.working)

    def independent_information(self, covariance: _Independent) -> np.ndarray:
        """D'V⁻¹D without D, from one weight for each answer and two patterns over cutpoints."""
        size, people = self.density.shape[1:]
        by_pattern = self.density[:, :, None] * self.patterns[:, None, :, None]
        roots = covariance.whiten(by_pattern.reshape(-1, *by_pattern.shape[2:]))
        roots = roots.reshape(-1, size, self.patterns.shape[1], people)
        weights = np.einsum("cjln,cjmn->lmjn", roots * self.chunk.weights, roots)
        x = self.chunk.x.reshape(len(self.pattern), -1)
        information = np.empty((len(x), len(x)))
        for pattern, weight in enumerate(weights):
            members = self.pattern == pattern
            information[members] = x[members] @ (x * weight[self.pattern].reshape(x.shape)).T
        return information

    def second_order_covariance(self, tolerance: float) -> LargeFactors:
        """That of indicators and products, damped for people for whom no joint table exists."""
        chunk, pairs = self.chunk, self.working_pairs
        exact, independent = pairs.table(), pairs.first.levels[:, None] * pairs.second.levels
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
            chunk.damping[unmatched] *= _DAMPING
        return LargeFactors(feature_covariance(joint), which)

    def onto_parameters(self, a: np.ndarray) -> np.ndarray:
        """Weighted derivatives in the means (..., cuts, answers, people), taken to parameters."""
        a = a * (self.density * self.chunk.weights)
        x = self.chunk.x.reshape(len(self.chunk.x), -1)
        by_cut = (a.reshape(-1, x.shape[1]) @ x.T).reshape(*a.shape[:-2], len(x))
        return (by_cut * self.by_cut).sum(axis=-2)


def _add_mean(part: Contribution, fitted: _Moments, detail: Detail) -> None:
    """Σ D'V⁻¹(Y − μ)."""
    covariance, shape = fitted.covariance(), fitted.residuals.shape
    residuals = fitted.residuals.reshape(-1, 1, shape[-1]).copy()
    p, few = len(fitted.chunk.x), 3 * fitted.patterns.shape[1] < len(fitted.chunk.x)
    if detail == Detail.INFORMATION and isinstance(covariance, _Independent) and few:
        part.information[:p, :p] = fitted.independent_information(covariance)
    elif detail > Detail.SCORE:
        design = covariance.whiten(fitted.derivative().reshape(len(residuals), -1, shape[-1]))
        part.add_whitened(design, covariance.whiten(residuals), detail)
        return
    part.score[:p] = fitted.onto_parameters(covariance.solve(residuals).reshape(shape))


def _by_kind(values: np.ndarray, chunk: Chunk) -> np.ndarray:
    """Weighted sums of (..., pairs, people) over the pairs of each kind: (..., kinds)."""
    if chunk.kind.shape[1] == 1:
        return (values @ chunk.weights) @ (chunk.kind == np.arange(len(chunk.kinds)))
    rows = (values * chunk.weights).reshape(-1, chunk.kind.size)
    sums = [np.bincount(chunk.kind.ravel(), row, len(chunk.kinds)) for row in rows]
    return np.reshape(sums, (*values.shape[:-2], -1))


def _add_association(
    part: Contribution, fitted: _Moments, design: PairDesign, method: Method, detail: Detail
) -> None:
    """GEE1's or ALR's equation for the odds ratios."""
    chunk, p, cuts = fitted.chunk, fitted.by_cut.shape[1], len(fitted.by_cut)
    equation = (Conditionals if method == "alr" else CentredProducts)(
        fitted.pairs,
        fitted.working_pairs,
        fitted.residuals.take(chunk.first, axis=1),
        fitted.residuals.take(chunk.second, axis=1),
    )
    z, pattern, gradient = design.z[chunk.kinds], design.pattern, equation.gradient

    patterns = np.ascontiguousarray(design.patterns)

    def by_pattern(a: np.ndarray) -> np.ndarray:
        return along_first(patterns.T, a.reshape(cuts * cuts, *a.shape[2:]))

    if detail == Detail.SCORE:
        scores = by_pattern(gradient * equation.weigh(equation.residuals[:, :, None])[:, :, 0])
    else:
        weighted = equation.weigh(gradient[:, :, None] * patterns.reshape(cuts, cuts, -1, 1, 1))
        scores = np.einsum("ablpn,abpn->lpn", weighted, equation.residuals)
    part.score[p:] = (_by_kind(scores, chunk)[pattern] * z.T).sum(axis=1)
    if detail == Detail.SCORE:
        return
    information = by_pattern(gradient[:, :, None] * weighted)
    for members, sums in zip(design.members.T, _by_kind(information, chunk), strict=True):
        part.information[p:, p:][members] = z[:, members].T @ (z * sums[pattern].T)
    if detail < Detail.SANDWICH:
        return
    regressors = z.T.take(chunk.kind, axis=1)
    part.person_scores[:, p:] = np.einsum("tpn,tpn->nt", regressors, scores[pattern])
    in_first, in_second = equation.margin_gradients()
    answers = np.arange(chunk.x.shape[1])[:, None]
    in_means = sum(
        (answers == side) @ (np.einsum(path, weighted, slope)[pattern] * regressors[:, None])
        for side, path, slope in (
            (chunk.first, "ablpn,abpn->lapn", in_first),
            (chunk.second, "ablpn,abpn->lbpn", in_second),
        )
    )
    part.information[p:, :p] = fitted.onto_parameters(np.asarray(in_means))
    if detail >= Detail.LEVERAGE:
        for members, own in zip(design.members.T, information, strict=True):
            right = np.ascontiguousarray((regressors * own[pattern]).T)
            left = np.moveaxis(regressors[members], -1, 0)
            part.person_information[:, p:, p:][:, members] = left @ right


def _add_second_order(
    part: Contribution, fitted: _Moments, design: PairDesign, detail: Detail, tolerance: float
) -> None:
    """GEE2: one equation in the indicators and their pairwise products."""
    chunk, pairs, (cuts, size, people) = fitted.chunk, fitted.pairs, fitted.residuals.shape
    covariance = fitted.second_order_covariance(tolerance)
    if not covariance.definite.all():
        raise FitError(
            "GEE2's working covariance is not positive definite: some combinations of answers "
            'have almost no probability. Use method="alr", or merge rare levels.'
        )
    p, q = pairs.first.above[:, None], pairs.second.above
    both = chunk.exceeds[:, None, chunk.first] & chunk.exceeds[:, chunk.second]
    products = both - (p * q + pairs.covariance)
    residuals = np.concatenate([a.reshape(-1, 1, people) for a in (fitted.residuals, products)])
    in_first, in_second = pairs.margin_gradients()
    single, m = fitted.derivative(), cuts * size
    n_mean = single.shape[2]
    derivative = np.zeros((len(residuals), len(part.score), people))
    derivative[:m, :n_mean] = single.reshape(m, n_mean, people)
    derivative[m:, :n_mean] = (
        (q + in_first)[:, :, :, None] * single[:, None, chunk.first]
        + (p + in_second)[:, :, :, None] * single[:, chunk.second]
    ).reshape(-1, n_mean, people)
    regressors = design.z[chunk.kinds[chunk.kind]].swapaxes(1, 2)
    regressors = regressors * design.patterns[:, design.pattern].reshape(cuts, cuts, 1, -1, 1)
    derivative[m:, n_mean:] = (pairs.gradient[:, :, :, None] * regressors).reshape(
        len(residuals) - m, -1, people
    )
    part.add_whitened(covariance.whiten(derivative), covariance.whiten(residuals), detail)


def common_log_odds(problem: Problem, beta: np.ndarray) -> float:
    """A rough log odds ratio to start from: the one that matches the residuals' products."""
    products = independent = 0.0
    for chunk in problem.chunks[:: 1 + len(problem.chunks) // 20]:
        fitted = _Moments(problem, chunk, beta, None)
        r, v = fitted.residuals.sum(axis=0), fitted.margins.variance.sum(axis=0)
        products += (r.sum(axis=0) ** 2 - (r * r).sum(axis=0)) @ chunk.weights
        independent += (v.sum(axis=0) ** 2 - (v * v).sum(axis=0)) @ chunk.weights
    chunk = max(problem.chunks, key=lambda c: (len(c.first) > 0, c.x.size))
    margins = _Moments(problem, chunk, beta, None).margins
    every = 1 + len(chunk.first) * len(chunk.weights) * problem.n_cuts**2 // 10_000
    some = Margins(margins.above[..., ::every], margins.below[..., ::every])
    first, second = some.take(chunk.first), some.take(chunk.second)
    grid = np.arange(0.0, 4.5, 0.5)
    implied = [PairMoments(first, second, np.full(1, v)).covariance.sum() for v in grid]
    unit = (first.variance[:, None] * second.variance).sum()
    return float(np.interp(products / max(independent, 1e-300) * unit, implied, grid))


def contributions(
    problem: Problem,
    params: np.ndarray,
    detail: Detail,
    method: Method | None = None,
    tolerance: float = 1e-9,
) -> Iterator[Contribution]:
    """Each chunk's part of the equations. Given the mean parameters alone, answers are independent.

    `method` overrides the problem's. `tolerance` is that of GEE2's joint tables.
    """
    beta, alpha = params[: problem.n_mean], params[problem.n_mean :]
    design, method = problem.pairs, method or problem.method
    log_odds = design.log_odds(alpha) if design is not None and len(alpha) else None
    for chunk in problem.chunks:
        fitted = _Moments(problem, chunk, beta, log_odds)
        part = Contribution.zeros(chunk, len(params), detail)
        if design is None or not fitted.paired:
            _add_mean(part, fitted, detail)
        elif method == "gee2":
            _add_second_order(part, fitted, design, detail, tolerance)
        else:
            _add_mean(part, fitted, detail)
            _add_association(part, fitted, design, method, detail)
        yield part
