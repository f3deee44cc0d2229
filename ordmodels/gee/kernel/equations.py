"""The estimating equations of GEE1, ALR and GEE2, a chunk of people at a time."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from ordmodels.errors import FitError
from ordmodels.gee.kernel.batched import SmallFactors
from ordmodels.gee.kernel.crowds import add_crowd
from ordmodels.gee.kernel.layout import Chunk, Method, PairDesign, Problem
from ordmodels.gee.kernel.moments import Contribution, Detail, Independent, Moments
from ordmodels.gee.kernel.oddsratio import PairMoments, along_first
from ordmodels.gee.kernel.pairs import CentredProducts, Conditionals

#: Up to this size, a matrix of zeros and ones takes sums fastest.
_DENSE = 20_000


def _add_mean(part: Contribution, fitted: Moments, detail: Detail) -> None:
    """Σ D'V⁻¹W(Y − μ), where W holds the answers' weights within their person, if any."""
    covariance = fitted.covariance()
    shape = fitted.residuals.shape
    within = fitted.within
    weighted = fitted.residuals * (1.0 if within is None else within)
    residuals = weighted.reshape(-1, 1, shape[-1])
    p = len(fitted.chunk.x)
    few = 3 * fitted.patterns.shape[1] < len(fitted.chunk.x)
    if detail > Detail.SCORE and within is not None:
        derivative = fitted.derivative()
        flat = (len(residuals), -1, shape[-1])
        slopes = covariance.whiten((derivative * within[:, None]).reshape(flat))
        design = covariance.whiten(derivative.reshape(flat))
        part.add_whitened(design, covariance.whiten(residuals), detail, slopes)
        return
    many = fitted.shared.sum() > 2 * shape[1]
    if Detail.SCORE < detail < Detail.LEVERAGE and isinstance(covariance, SmallFactors) and many:
        fitted.add_by_answer(part, covariance, detail)
        return
    if detail == Detail.INFORMATION and isinstance(covariance, Independent) and few:
        part.information[:p, :p] = fitted.independent_information(covariance)
    elif detail > Detail.SCORE:
        design = covariance.whiten(fitted.derivative().reshape(len(residuals), -1, shape[-1]))
        part.add_whitened(design, covariance.whiten(residuals), detail)
        return
    part.score[:p] = fitted.onto_parameters(covariance.solve(residuals).reshape(shape))


def _sums(values: np.ndarray, codes: np.ndarray, count: int) -> np.ndarray:
    """Sums over the last axis but one, for each of `count` codes."""
    if count * len(codes) <= _DENSE:
        return (np.arange(count)[:, None] == codes).astype(float) @ values
    flat = np.moveaxis(values, -2, 0)
    members = sparse.csc_array(
        (np.ones(len(codes)), codes, np.arange(len(codes) + 1)), (count, len(codes))
    )
    sums = members @ flat.reshape(len(codes), -1)
    return np.moveaxis(sums.reshape(count, *flat.shape[1:]), 0, -2)


def _by_kind(values: np.ndarray, chunk: Chunk) -> np.ndarray:
    """Weighted sums of (..., pairs, people) over the pairs of each kind: (..., kinds)."""
    if chunk.kind.shape[1] == 1:
        weighted = (values @ chunk.weights)[..., None]
    else:
        weighted = values * chunk.weights
    weighted = weighted.reshape(*values.shape[:-2], -1, 1)
    return _sums(weighted, chunk.kind.ravel(), len(chunk.kinds))[..., 0]


def _add_association(
    part: Contribution, fitted: Moments, design: PairDesign, method: Method, detail: Detail
) -> None:
    """GEE1's or ALR's equation for the odds ratios."""
    chunk = fitted.chunk
    p = fitted.by_cut.shape[1]
    cuts = len(fitted.by_cut)
    kind_of_equation = Conditionals if method == "alr" else CentredProducts
    equation = kind_of_equation(
        fitted.pairs,
        fitted.working_pairs,
        fitted.residuals.take(chunk.first, axis=1),
        fitted.residuals.take(chunk.second, axis=1),
    )
    z = design.z[chunk.kinds]
    pattern = design.pattern
    gradient = equation.gradient

    patterns = np.ascontiguousarray(design.patterns, gradient.dtype)
    # After dropout, a pair is seen just when its later answer is.
    later = np.maximum(chunk.first, chunk.second)
    lever = gradient if fitted.within is None else gradient * fitted.within[later]

    def by_pattern(a: np.ndarray) -> np.ndarray:
        return along_first(patterns.T, a.reshape(cuts * cuts, *a.shape[2:]))

    if detail == Detail.SCORE:
        scores = by_pattern(lever * equation.weigh(equation.residuals[:, :, None])[:, :, 0])
    else:
        weighted = equation.weigh(lever[:, :, None] * patterns.reshape(cuts, cuts, -1, 1, 1))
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
    size = chunk.x.shape[1]

    def through_margin(path: str, slope: np.ndarray, answer: np.ndarray) -> np.ndarray:
        """The equation's derivative in the means of one answer of each pair, summed by answer."""
        by_pair = np.einsum(path, weighted, slope)[pattern] * regressors[:, None]
        return _sums(by_pair, answer, size)

    through_first = through_margin("ablpn,abpn->lapn", in_first, chunk.first)
    through_second = through_margin("ablpn,abpn->lbpn", in_second, chunk.second)
    part.information[p:, :p] = fitted.onto_parameters(through_first + through_second)
    if detail >= Detail.LEVERAGE:
        for members, own in zip(design.members.T, information, strict=True):
            right = np.ascontiguousarray((regressors * own[pattern]).T)
            left = np.moveaxis(regressors[members], -1, 0)
            part.person_information[:, p:, p:][:, members] = left @ right


def _add_second_order(
    part: Contribution, fitted: Moments, design: PairDesign, detail: Detail, tolerance: float
) -> None:
    """GEE2: one equation in the indicators and their pairwise products."""
    chunk = fitted.chunk
    pairs = fitted.pairs
    cuts, size, people = fitted.residuals.shape
    covariance = fitted.second_order_covariance(tolerance)
    if not covariance.definite.all():
        raise FitError(
            "GEE2's working covariance is not positive definite: some combinations of answers "
            'have almost no probability. Use method="alr", or merge rare levels.'
        )
    p = pairs.first.above[:, None]
    q = pairs.second.above
    both = chunk.exceeds[:, None, chunk.first] & chunk.exceeds[:, chunk.second]
    products = both - (p * q + pairs.covariance)
    residuals = np.concatenate([a.reshape(-1, 1, people) for a in (fitted.residuals, products)])
    in_first, in_second = pairs.margin_gradients()
    single = fitted.derivative()
    m = cuts * size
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
    products = 0.0
    independent = 0.0
    for chunk in problem.chunks[:: 1 + len(problem.chunks) // 20]:
        fitted = Moments(problem, chunk, beta, None)
        residual = fitted.residuals.sum(axis=0)
        variance = fitted.margins.variance.sum(axis=0)
        if fitted.within is not None:
            given = fitted.within > 0
            residual = residual * given
            variance = variance * given
        # The square of a person's total, less the squares, is the sum of products over pairs.
        products += (chunk.totals(residual) ** 2 - chunk.totals(residual**2)) @ chunk.weights
        independent += (chunk.totals(variance) ** 2 - chunk.totals(variance**2)) @ chunk.weights
    chunk = max(problem.chunks, key=lambda c: (len(c.kinds) > 0, c.x.size))
    margins = Moments(problem, chunk, beta, None).margins
    every = 1 + max(len(chunk.first), 1) * chunk.x.shape[2] * problem.n_cuts**2 // 10_000
    first = margins.of_people(slice(None, None, every))
    second = first
    if chunk.starts is None:
        first = first.take(chunk.first)
        second = second.take(chunk.second)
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
    rough: bool = False,
) -> Iterator[Contribution]:
    """Each chunk's part of the equations. Given the mean parameters alone, answers are independent.

    `method` overrides the problem's. `tolerance` is that of GEE2's joint tables. `rough` allows
    single precision.
    """
    beta = params[: problem.n_mean]
    alpha = params[problem.n_mean :]
    design = problem.pairs
    method = method or problem.method
    log_odds = design.log_odds(alpha) if design is not None and len(alpha) else None
    for chunk in problem.chunks:
        fitted = Moments(problem, chunk, beta, log_odds, rough and chunk.starts is None)
        part = Contribution.zeros(chunk, len(params), detail)
        if chunk.starts is not None:
            add_crowd(part, fitted, problem, alpha, detail)
        elif design is None or not fitted.paired:
            _add_mean(part, fitted, detail)
        elif method == "gee2":
            _add_second_order(part, fitted, design, detail, tolerance)
        else:
            _add_mean(part, fitted, detail)
            _add_association(part, fitted, design, method, detail)
        yield part
