"""The association equation's sums over all pairs in large clusters.

Under proportional odds, a pair's terms depend only on its two levels and, smoothly, on its two
predictors. A series in the predictors then turns sums over pairs into sums over answers. Where
there is no such series, or it would cost more, every pair is visited.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise, product

import numpy as np

from ordmodels.gee.kernel.chebyshev import Grid, truncation
from ordmodels.gee.kernel.layout import Problem
from ordmodels.gee.kernel.moments import Moments
from ordmodels.gee.kernel.oddsratio import Margins, PairMoments, uncrossed
from ordmodels.gee.kernel.pairs import CentredProducts, Conditionals

#: A series is long enough when its last terms are this small against its largest.
_PRECISION = 1e-9
#: Elements in the series' largest table, and in the arrays for one block of pairs.
_TABLE = 6_000_000
_BLOCK = 100_000


class _Pairs:
    """Some pairs of answers, given as positions along the margins' last axis."""

    def __init__(
        self,
        margins: Margins,
        working: Margins,
        sides: tuple[np.ndarray, np.ndarray],
        log_odds: float,
        conditional: bool,
    ) -> None:
        everywhere = np.full((1, 1, 1, 1), log_odds)

        def moments(of: Margins) -> PairMoments:
            return PairMoments(of.of_people(sides[0]), of.of_people(sides[1]), everywhere)

        self._fitted = moments(margins)
        self._working = self._fitted if working is margins else moments(working)
        self._conditional = conditional
        self._weighted = np.empty(0)

    def terms(self, first: np.ndarray, second: np.ndarray, slopes: bool) -> np.ndarray:
        """The terms at these indicators, by pair of cutpoints: (2 or 4, cuts, cuts, pairs).

        They are the score, the information, and with `slopes` minus the score's derivatives in
        the first and in the second answer's P(Y > c).
        """
        fitted = self._fitted
        kind_of_equation = Conditionals if self._conditional else CentredProducts
        equation = kind_of_equation(
            fitted, self._working, fitted.first.residuals(first), fitted.second.residuals(second)
        )
        if self._conditional or not self._weighted.size:  # GEE1's weights ignore the answers
            self._weighted = equation.weigh(equation.gradient[:, :, None])[:, :, 0]
        factors = [equation.residuals, equation.gradient]
        if slopes:
            factors += equation.margin_gradients()
        return (np.stack(factors) * self._weighted)[:, :, :, 0]


def _clusters(fitted: Moments) -> list[tuple[int, int]]:
    assert fitted.chunk.starts is not None
    return list(pairwise([*fitted.chunk.starts.tolist(), fitted.chunk.rows.size]))


def _blocks(fitted: Moments, both_ways: bool) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Every pair's two positions in the crowd, a bounded number at a time."""
    most = _BLOCK // (len(fitted.eta) + 1) ** 2 + 1
    positions = np.arange(fitted.chunk.rows.size)
    start = fitted.chunk.by_answer(np.array([a for a, _ in _clusters(fitted)]))
    ends = np.cumsum(positions - start)  # of the pairs in which each answer is the second
    for offset in range(0, ends[-1], most):
        pairs = np.arange(offset, min(offset + most, ends[-1]))
        second = np.searchsorted(ends, pairs, side="right")
        first = second - (ends[second] - pairs)
        yield first, second
        if both_ways:
            yield second, first


def _by_pairs(fitted: Moments, problem: Problem, log_odds: float, slopes: bool) -> np.ndarray:
    exceeds = fitted.chunk.exceeds
    cuts, _, size = fitted.eta.shape
    n_slopes = cuts if slopes else 0
    sums = np.zeros((2 + n_slopes, size))

    def add(rows: np.ndarray, answers: np.ndarray, values: np.ndarray) -> None:
        low = answers.min()
        for row, value in zip(rows, values, strict=True):
            row[low : answers.max() + 1] += np.bincount(answers - low, value)

    for j, k in _blocks(fitted, problem.both_ways):
        pairs = _Pairs(fitted.margins, fitted.working, (j, k), log_odds, problem.method == "alr")
        terms = pairs.terms(exceeds[..., j], exceeds[..., k], slopes)
        add(sums[:2], k, terms[:2].sum(axis=(1, 2)))
        if slopes:
            add(sums[2:], j, terms[2].sum(axis=1))
            add(sums[2:], k, terms[3].sum(axis=0))
    return sums


def _tables(
    fitted: Moments, problem: Problem, grid: Grid, log_odds: float, slopes: bool
) -> list[np.ndarray]:
    """The terms' series, each of shape (terms, other level, own level, other degree, own degree).

    The first table is for the later answer of a pair. With `slopes`, one for the earlier follows.
    """
    cuts = len(fitted.eta)
    m = grid.count
    eta = fitted.eta[..., :1] - fitted.eta[0, 0, 0] + grid.points
    margins = Margins.at(eta, problem.link)
    working = margins
    repaired = uncrossed(eta, fitted.chunk.least_gap[..., :1])
    if repaired is not eta:
        working = Margins.at(repaired, problem.link)
    sides = np.divmod(np.arange(m * m), m)
    pairs = _Pairs(margins, working, sides, log_odds, problem.method == "alr")
    exceeds = np.arange(cuts + 1)[:, None] > np.arange(cuts)
    sums = np.zeros((2, cuts + 1, cuts + 1, m * m))
    n_slopes = cuts if slopes else 0
    in_first, in_second = np.zeros((2, n_slopes, cuts + 1, cuts + 1, m * m))
    # A term reads one indicator of each answer, so four cases make up all pairs of levels.
    for one, other in product((False, True), repeat=2):
        terms = pairs.terms(np.array(one), np.array(other), slopes)
        first = (exceeds == one).astype(float)
        second = (exceeds == other).astype(float)
        sums += (first @ (second @ terms[:2]).reshape(2, cuts, -1)).reshape(sums.shape)
        if slopes:
            in_first += first.T[:, None, :, None] * (second @ terms[2])[:, :, None]
            in_second += second.T[:, None, :, None] * (first @ terms[3].swapaxes(0, 1))[:, :, None]
    shape = (-1, cuts + 1, cuts + 1, m, m)
    tables = [np.concatenate([sums, in_second]).reshape(shape)]
    if slopes:
        tables.append(in_first.reshape(shape).swapaxes(3, 4))
    return [grid.coefficients(table) for table in tables]


def _by_series(
    fitted: Moments, grid: Grid, tables: list[np.ndarray], both_ways: bool
) -> np.ndarray:
    level = fitted.chunk.exceeds[:, 0].sum(axis=0)
    basis = grid.basis(fitted.eta[0, 0])
    size = len(level)
    levels = len(fitted.eta) + 1
    by_level = np.zeros((size, levels, grid.count))
    by_level[np.arange(size), level] = basis
    own = by_level.reshape(size, -1)
    sums = np.zeros((len(tables[0]), size))
    partners = np.empty_like(own)
    for table, direction in zip(tables, (1, -1), strict=False):
        for a, b in _clusters(fitted):
            if both_ways:
                partners[a:b] = own[a:b].sum(axis=0)
            else:
                np.cumsum(own[a:b][::direction], axis=0, out=partners[a:b][::direction])
        partners -= own
        for y in range(levels):
            rows = np.flatnonzero(level == y)
            series = partners[rows] @ table[:, :, y].reshape(len(table), -1, grid.count)
            sums[-len(table) :, rows] += np.einsum("tnv,nv->tn", series, basis[rows])
    return sums


def pair_sums(fitted: Moments, problem: Problem, log_odds: float, slopes: bool) -> np.ndarray:
    """Each answer's share of the association's terms, for a regressor of 1: (terms, answers).

    The terms are the score, the information and, with `slopes`, minus the score's derivative in
    the answer's P(Y > c) for each c.
    """
    eta = fitted.eta[:, 0]
    cuts = len(fitted.eta)
    if fitted.chunk.active is None and np.ptp(eta - eta[0], axis=1).max() < 1e-11:
        pairs = sum((b - a) ** 2 for a, b in _clusters(fitted)) / 2
        most = min(pairs / 4, _TABLE / (cuts + 1) ** 3) ** 0.5
        grid = Grid(eta[0].min() - 1e-3, eta[0].max() + 1e-3, 14)
        while grid.count <= most:
            tables = _tables(fitted, problem, grid, log_odds, slopes)
            error = max(truncation(table) for table in tables)
            if error < _PRECISION:
                return _by_series(fitted, grid, tables, problem.both_ways)
            # The terms fall geometrically, which tells how many are needed.
            growth = np.log(_PRECISION) / np.log(error) if error < 0.03 else 5.0
            grid.count = int(grid.count * growth) + 4
    return _by_pairs(fitted, problem, log_odds, slopes)
