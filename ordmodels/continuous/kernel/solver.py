"""Newton's method on cutpoints and slopes. The GLMs' diagnosis then sees the slopes alone.

A dense Hessian of thousands of cutpoints would be too slow, so the steps come from the tridiagonal
`System`. The line search and the stopping rule are those of `core.numerics.newton`.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ordmodels.aliases import Array
from ordmodels.continuous.kernel.likelihood import ManyLevelLikelihood, Point, System, along
from ordmodels.core.links import Laplace, Link
from ordmodels.core.numerics.newton import (
    TOLERANCE,
    UNDEFINED_START,
    Evaluation,
    Progress,
    line_search,
    rounding_error,
)
from ordmodels.errors import FitError
from ordmodels.glm.kernel import separation
from ordmodels.glm.kernel.fitting import MAXITER, Fit
from ordmodels.glm.kernel.likelihood import WorkingSurface
from ordmodels.glm.kernel.problem import Problem
from ordmodels.glm.kernel.starts import outlying

_CHUNK = 8192
#: Beyond this many levels, too few rows lie across the Laplace density's peak to show its bend.
_SMOOTH_LEVELS = 25


@dataclass
class Ascent:
    """Where the solver stopped."""

    point: Point
    system: System
    iterations: int
    converged: bool


def _damped(likelihood: ManyLevelLikelihood, point: Point, damping: float) -> tuple[System, float]:
    """Newton's equations, with at least this damping and enough to make them solvable."""
    system = likelihood.system(point.terms, damping)
    while system is None:
        damping = max(10.0 * damping, 1e-12)
        if damping > 1e12:
            raise FitError("The likelihood's derivatives are undefined. Look for extreme values.")
        system = likelihood.system(point.terms, damping)
    return system, damping


def _search_along(
    likelihood: ManyLevelLikelihood, point: Point, cuts: Array, slopes: Array, decrement: float
) -> tuple[float, Point] | None:
    """The share of a step in the cutpoints and slopes that a line search accepts, and its end."""

    def attempt(length: float) -> tuple[float, Point]:
        trial = likelihood.moved(point, length * cuts, length * slopes)
        return trial.value, trial

    room = 10.0 + np.abs(point.slopes).max(initial=0.0)
    longest = room / max(room, np.abs(slopes).max(initial=0.0))
    floor = point.value - rounding_error(point.value)
    return line_search(attempt, floor, decrement, length=longest)


def ascend(
    likelihood: ManyLevelLikelihood, point: Point, maxiter: int, hold_slopes: bool = False
) -> Ascent:
    """Newton's method from a point, with Levenberg-Marquardt damping after a short step."""
    if not math.isfinite(point.value):
        raise FitError(UNDEFINED_START)
    progress = Progress()
    iterations = 0
    damping = 0.0
    while True:
        system, damping = _damped(likelihood, point, damping)
        cuts, slopes, decrement = system.step(hold_slopes)
        progress.record(point.value, decrement)
        converged = decrement <= TOLERANCE or progress.stalled
        if converged or iterations >= maxiter:
            return Ascent(point, system, iterations, converged)
        found = _search_along(likelihood, point, cuts, slopes, decrement)
        if found is None:
            return Ascent(point, system, iterations, progress.nearly_there)
        length, point = found
        del system  # it can be as large as the design, and the next one is about to be made
        if length < 0.2 and not progress.nearly_there:
            damping = min(max(4.0 * damping, 1e-3), 1.0)
        elif length == 1.0:
            damping = 0.1 * damping if damping > 1e-6 else 0.0
        iterations += 1


class Profile(WorkingSurface):
    """The likelihood of the slopes, with the cutpoints at their best. `end` is its maximum."""

    linear = True

    def __init__(self, likelihood: ManyLevelLikelihood, end: Ascent) -> None:
        self.likelihood = likelihood
        self.end = end
        self._last = end
        self.unit = likelihood.unit
        self.total = likelihood.total
        self.n_rows = len(likelihood.y)
        self.n_additive = len(likelihood.x)
        self.blocks = []
        self.gaps = []

    def evaluate(self, point: Array) -> Evaluation:
        last = self._last
        move = point - self._last.point.slopes
        start = self.likelihood.moved(last.point, move @ last.system.drift, move)
        if not math.isfinite(start.value):
            return -math.inf, point, point
        found = ascend(self.likelihood, start, MAXITER, hold_slopes=True)
        if not found.converged:
            return -math.inf, point, point
        self._last = found
        return found.point.value, found.system.gradient, found.system.hessian

    def parameters(self, point: Array) -> tuple[Array, Array]:
        return self.likelihood.jacobian @ point, self.likelihood.jacobian

    def _runs(self) -> Iterator[slice]:
        return (slice(at, at + _CHUNK) for at in range(0, self.n_rows, _CHUNK))

    def scores(self, point: Array) -> Iterator[tuple[np.ndarray, Array, Array]]:
        """The scores at the maximum, less the part that the cutpoints take up."""
        rows = self.likelihood
        drift = self.end.system.drift.T
        for run in self._runs():
            gradient = self.end.point.terms.gradient[:, run]
            direct = (rows.x[:, run] * gradient.sum(axis=0)).T
            yield rows.rows[run], rows.weights[run], direct + along(gradient, rows.y[run], drift)

    def margins(self, point: Array, directions: Array) -> Iterator[Array]:
        rows = self.likelihood
        cuts = self.end.system.drift.T @ directions
        for run in self._runs():
            y = rows.y[run]
            moves = rows.x[:, run].T @ directions
            yield -(moves[y > 0] + cuts[y[y > 0] - 1])
            yield moves[y < rows.n_cuts] + cuts[y[y < rows.n_cuts]]


def hides_its_bend(link: Link, levels: int) -> bool:
    """Whether the observed information is mostly noise, so that the expected must replace it."""
    return isinstance(link, Laplace) and levels > _SMOOTH_LEVELS


def _best(likelihood: ManyLevelLikelihood, problem: Problem, maxiter: int) -> Ascent:
    """The maximum from the better start; where there may be several, the higher of two."""
    if likelihood.link.log_concave:
        null = likelihood.start(regress=False)
        regressed = likelihood.start(regress=True)
        return ascend(likelihood, regressed if regressed.value > null.value else null, maxiter)
    end = ascend(likelihood, likelihood.start(regress=False), maxiter)
    far = outlying(problem.x)
    if not far.any() or np.ptp(problem.y[~far]) == 0:
        return end
    # Heavy tails can fit an outlying row or give it up, and each choice is a maximum.
    offset = None if problem.offset is None else problem.offset[~far]
    weights = None if problem.weights is None else problem.weights[~far]
    rest = ManyLevelLikelihood(
        replace(problem, y=problem.y[~far], x=problem.x[~far], weights=weights, offset=offset)
    )
    slopes = rest.jacobian @ ascend(rest, rest.start(regress=False), maxiter).point.slopes
    null = likelihood.start(regress=False)
    start = likelihood.moved(null, 0.0 * null.cuts, likelihood.to_working @ slopes - null.slopes)
    settled = ascend(likelihood, start, maxiter, hold_slopes=True)
    other = ascend(likelihood, settled.point, maxiter)
    return other if other.converged and other.point.value > end.point.value + 1e-4 else end


@np.errstate(all="ignore")
def fit_problem(problem: Problem, maxiter: int = MAXITER) -> Fit:
    """Fit a problem whose `y` may have any number of levels. The fit's surface is a `Profile`."""
    likelihood = ManyLevelLikelihood(problem)
    end = _best(likelihood, problem, maxiter)
    cuts, step, _ = end.system.step()
    if end.converged:
        # One more step takes a regular maximum to rounding error, which the diagnosis relies on.
        trial = likelihood.moved(end.point, cuts, step)
        if trial.value >= end.point.value - 1e-12 * abs(end.point.value):
            end.point = trial
            if np.abs(step).max(initial=0.0) < 1e-8:
                end.system.gradient = 0.0 * step
            else:
                del end.system  # to make room for the next
                end.system = _damped(likelihood, trial, 0.0)[0]
    if hides_its_bend(likelihood.link, likelihood.n_cuts + 1):
        expected = likelihood.at_the_peak(end.point)
        if expected is not None:
            end.system = replace(expected, gradient=end.system.gradient)
    point = end.point
    system = end.system
    no_gaps = np.empty((0, len(step)))
    flat = separation.flat_directions(system.gradient, system.hessian, likelihood.total, no_gaps)
    surface = Profile(likelihood, end)
    return Fit(
        surface,
        point.slopes,
        system.hessian,
        step,
        flat,
        *surface.parameters(point.slopes),
        point.value * likelihood.unit,
        end.iterations,
        end.converged,
        no_gaps,
    )
