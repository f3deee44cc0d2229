"""The likelihood in cutpoints and slopes, and Newton's equations with the cutpoints eliminated."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ordmodels.aliases import Array
from ordmodels.continuous.kernel.rows import RowTerms, row_terms
from ordmodels.continuous.kernel.tridiagonal import Tridiagonal
from ordmodels.core.numerics.newton import ascent_step
from ordmodels.glm.kernel.basis import invert_triangle, whiten
from ordmodels.glm.kernel.block import check_size
from ordmodels.glm.kernel.problem import Problem
from ordmodels.glm.kernel.proportional import weighted_gram

#: The numbers in a block (16 MB), and the lines that it needs for a fast matrix product.
_BLOCK_CELLS = 2**21
_FEWEST_LINES = 16


@dataclass
class Point:
    """The cutpoints, the gaps between them to full precision, the slopes, and what they give."""

    cuts: Array
    gaps: Array
    slopes: Array
    terms: RowTerms
    value: float


@dataclass
class System:
    """Newton's equations for the slopes, with the cutpoints eliminated by a Schur complement."""

    information: Tridiagonal
    #: Slopes by cutpoints: how far each cutpoint follows each slope.
    drift: Array
    #: The Newton step of the cutpoints if the slopes stay, and twice what it would gain.
    settling: Array
    unsettled: float
    gradient: Array
    hessian: Array

    def step(self, hold_slopes: bool = False) -> tuple[Array, Array, float]:
        """The Newton step of the cutpoints and of the slopes, and twice what it would gain."""
        if hold_slopes:
            slope_step = 0.0 * self.gradient
        else:
            slope_step = ascent_step(self.gradient, self.hessian)[0]
        cut_step = self.settling + slope_step @ self.drift
        decrement = self.unsettled + float(self.gradient @ slope_step)
        return cut_step, slope_step, decrement


class ManyLevelLikelihood:
    """A problem's rows, sorted by level, with orthonormal columns and weights over `unit`.

    The structure gives only the link and the slopes' columns. Levels with no row are passed over.
    """

    def __init__(self, problem: Problem) -> None:
        structure = problem.structure
        check_size(len(structure.row_column))
        weights = np.ones(len(problem.y)) if problem.weights is None else problem.weights
        self.link = structure.link
        self.unit = float(np.median(weights))
        self.rows = np.argsort(problem.y)
        self.weights = weights[self.rows] / self.unit
        self.total = float(self.weights.sum())
        self.y = np.append(0, np.cumsum(np.diff(problem.y[self.rows]) > 0))
        self.n_cuts = int(self.y[-1])
        self.offset = 0.0 if problem.offset is None else problem.offset[self.rows]
        basis, r, keep = whiten(problem.x, structure.row_column, self.rows, self.weights)
        self.x = basis[1:]
        self.centre = r[0, 1:]
        #: From the working slopes to the user's, and back.
        self.jacobian = np.zeros((len(self.centre), len(self.x)))
        self.jacobian[keep[1:] - 1] = invert_triangle(r[1:, keep[1:]])
        self.jacobian /= structure.cut_weights[0][:, None]
        self.to_working = r[1:, 1:] * structure.cut_weights[0]

    def at(self, middle: float, gaps: Array, slopes: Array) -> Point:
        """The point with these gaps about the middle cutpoint."""
        half = len(gaps) // 2
        below = np.cumsum(gaps[:half][::-1])[::-1]
        above = np.cumsum(gaps[half:])
        cuts = middle + np.concatenate([-below, [0.0], above])
        terms = row_terms(self.link, cuts, gaps, self.y, slopes @ self.x + self.offset)
        return Point(cuts, gaps, slopes, terms, float(terms.loglike @ self.weights))

    def moved(self, point: Point, cuts: Array, slopes: Array) -> Point:
        """The point after a step, bent so that no gap closes: one that shrinks does so in ratio."""
        change = np.diff(cuts) / point.gaps
        half = len(point.gaps) // 2
        gaps = point.gaps * np.where(change < 0, 1.0 / (1.0 - change), 1.0 + change)
        return self.at(point.cuts[half] + cuts[half], gaps, point.slopes + slopes)

    def start(self, regress: bool) -> Point:
        """The observed shares, with no effects; or with those of least squares on the ranks."""
        cumulative = np.cumsum(np.bincount(self.y, self.weights)) / self.total
        cuts = self.link.ppf(cumulative[:-1].clip(max=1 - 1e-15))
        share = self.weights / self.total
        slopes = -self.x @ (share * self.offset)
        stretch = 1.0
        if regress:
            mid_ranks = 0.5 * (cumulative + np.append(0.0, cumulative[:-1]))
            scores = self.link.ppf(mid_ranks)[self.y]
            scores -= scores @ share
            fitted = self.x @ (share * scores)
            r_squared = fitted @ fitted / (scores**2 @ share)
            stretch = max(1.0 - r_squared, 0.01) ** -0.5
            slopes = slopes - stretch * fitted
        middle = stretch * cuts[(len(cuts) - 1) // 2] - np.sum(share * self.offset)
        return self.at(middle, stretch * np.maximum(np.diff(cuts), 1e-15), slopes)

    def _by_cut(self, ends: Array, y: np.ndarray) -> sparse.csr_array:
        """Cutpoints by rows: the matrix that has each row's two values at its two cutpoints."""
        rows = len(y)
        places = np.column_stack([np.maximum(y - 1, 0), np.minimum(y, self.n_cuts - 1)]).ravel()
        parts = (ends.T.ravel(), places, np.arange(0, 2 * rows + 1, 2))
        return sparse.csc_array(parts, shape=(self.n_cuts, rows)).tocsr()

    def _summed(self, ends: Array, y: np.ndarray) -> Array:
        """For each cutpoint, the sum of the values of the rows' ends that lie at it."""
        lower, upper = (np.bincount(y, end, self.n_cuts + 1) for end in ends)
        return np.add(lower[1:], upper[:-1], dtype=float)

    def at_the_peak(self, point: Point) -> System | None:
        """`system` with each row's expected curvature, for a link that bends only at zero."""
        location = point.slopes @ self.x + self.offset
        peak = np.searchsorted(point.cuts, -location)
        order = np.argsort(peak)
        own = np.empty((2, len(peak)))
        terms = row_terms(self.link, point.cuts, point.gaps, peak[order], location[order])
        own[:, order] = terms.own * np.exp(terms.loglike)
        return self.system(replace(point.terms, own=own), levels=peak)

    def system(
        self, terms: RowTerms, damping: float = 0.0, levels: np.ndarray | None = None
    ) -> System | None:
        """Newton's equations; None unless the likelihood is concave in the cutpoints.

        `damping` is added to each row's curvature, which acts at `levels` or at the row's own.
        """
        own = terms.own * self.weights
        if levels is None:
            levels = self.y
        if damping:
            own += 0.5 * damping * self.weights * [self.y > 0, self.y < self.n_cuts]
        ties = np.bincount(self.y, terms.tie * self.weights)[1:-1].astype(float)
        information = Tridiagonal.factored(self._summed(own, levels), ties)
        if information is None:
            return None
        by_cut = self._by_cut(-own, levels)
        cross = np.empty((len(self.x), self.n_cuts))
        for j, column in enumerate(self.x):
            cross[j] = by_cut @ column
        weighted = terms.gradient * self.weights
        cut_gradient = self._summed(weighted, self.y)
        settling = information.solve(cut_gradient)
        gradient = self.x @ weighted.sum(axis=0) + cross @ settling

        drift, taken_up = _eliminate(information, cross)
        curvature = own.sum(axis=0)
        hessian = taken_up - weighted_gram(self.x, np.maximum(curvature, 0.0))
        convex = np.flatnonzero(curvature < 0)
        for run in blocks(len(convex), len(self.x)):
            hessian += weighted_gram(self.x[:, convex[run]], -curvature[convex[run]])
        gain = float(cut_gradient @ settling)
        if not np.isfinite(gradient.sum() + hessian.sum() + gain):
            return None
        return System(information, drift, settling, gain, gradient, 0.5 * (hessian + hessian.T))


def blocks(count: int, width: int) -> list[slice]:
    """Runs of `count` lines of `width` numbers, each short enough to copy."""
    length = max(_BLOCK_CELLS // max(width, 1), _FEWEST_LINES)
    return [slice(start, start + length) for start in range(0, count, length)]


def _eliminate(information: Tridiagonal, cross: Array) -> tuple[Array, Array]:
    """``cross @ information⁻¹``, which overwrites `cross`; and that times the old ``cross.T``.

    With a level for each row, `cross` is as large as the design, so it is never copied whole.
    """
    product = np.empty((len(cross), len(cross)))
    for run in blocks(*cross.shape):
        solved = information.solve(cross[run].T)
        later = slice(run.start, None)
        part = cross[later] @ solved
        product[run, later] = part.T
        product[later, run] = part
        cross[run] = solved.T
    return cross, product


def along(gradient: Array, y: np.ndarray, cuts: Array) -> Array:
    """Rows by directions: the rows' derivatives as the cutpoints move along columns of `cuts`."""
    lower = cuts[np.maximum(y - 1, 0)]
    upper = cuts[np.minimum(y, len(cuts) - 1)]
    return gradient[0, :, None] * lower + gradient[1, :, None] * upper
