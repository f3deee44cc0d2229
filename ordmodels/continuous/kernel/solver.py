"""Newton's method on cutpoints and slopes. The GLMs' diagnosis then sees the slopes alone."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ordmodels.aliases import Array
from ordmodels.continuous.kernel.likelihood import ManyLevelLikelihood, Point, System, along
from ordmodels.core.links import Laplace, Link
from ordmodels.core.numerics.newton import Evaluation
from ordmodels.errors import FitError
from ordmodels.glm.kernel import separation
from ordmodels.glm.kernel.fitting import MAXITER, Fit
from ordmodels.glm.kernel.likelihood import WorkingSurface
from ordmodels.glm.kernel.problem import Problem
from ordmodels.glm.kernel.starts import outlying

_TOLERANCE, _CHUNK = 1e-11, 8192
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
    while (system := likelihood.system(point.terms, damping)) is None:
        if (damping := max(10.0 * damping, 1e-12)) > 1e12:
            raise FitError("The likelihood's derivatives are undefined. Look for extreme values.")
    return system, damping


def ascend(
    likelihood: ManyLevelLikelihood, point: Point, maxiter: int, hold_slopes: bool = False
) -> Ascent:
    """Climb from a point. Steps are halved until they gain, and damped where that took long."""
    if not math.isfinite(point.value):
        raise FitError("The likelihood is zero or undefined at the start values.")
    iterations, idle, damping, least = 0, 0, 0.0, math.inf
    while True:
        system, damping = _damped(likelihood, point, damping)
        cuts, slopes, gain = system.step(hold_slopes)
        noise = 1e-14 * (abs(point.value) + 1.0)
        slight = gain <= max(1e-6, 100 * noise)
        idle, least = (idle + 1 if slight and gain > 0.8 * least else 0), min(least, gain)
        if gain <= _TOLERANCE or idle > 10 or iterations >= maxiter:
            return Ascent(point, system, iterations, gain <= _TOLERANCE or idle > 10)
        room = 10.0 + np.abs(point.slopes).max(initial=0.0)
        length = room / max(room, np.abs(slopes).max(initial=0.0))
        for _ in range(60):
            trial = likelihood.moved(point, length * cuts, length * slopes)
            if trial.value >= point.value - noise + 1e-4 * length * gain:
                break
            length *= 0.5
        else:  # rounding stops further progress; that is convergence if little was promised
            return Ascent(point, system, iterations, slight)
        if length < 0.2 and not slight:
            damping = min(max(4.0 * damping, 1e-3), 1.0)
        elif length == 1.0:
            damping = 0.1 * damping if damping > 1e-6 else 0.0
        point, iterations = trial, iterations + 1


class Profile(WorkingSurface):
    """The likelihood of the slopes, with the cutpoints at their best. `end` is its maximum."""

    linear = True

    def __init__(self, likelihood: ManyLevelLikelihood, end: Ascent) -> None:
        self.likelihood, self.end, self._last = likelihood, end, end
        self.unit, self.total, self.n_rows = likelihood.unit, likelihood.total, len(likelihood.y)
        self.n_additive, self.blocks, self.gaps = len(likelihood.x), [], []

    def evaluate(self, point: Array) -> Evaluation:
        last, move = self._last, point - self._last.point.slopes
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
        rows, drift = self.likelihood, self.end.system.drift.T
        for run in self._runs():
            gradient = self.end.point.terms.gradient[:, run]
            direct = (rows.x[:, run] * gradient.sum(axis=0)).T
            yield rows.rows[run], rows.weights[run], direct + along(gradient, rows.y[run], drift)

    def margins(self, point: Array, directions: Array) -> Iterator[Array]:
        rows, cuts = self.likelihood, self.end.system.drift.T @ directions
        for run in self._runs():
            y, moves = rows.y[run], rows.x[:, run].T @ directions
            yield -(moves[y > 0] + cuts[y[y > 0] - 1])
            yield moves[y < rows.n_cuts] + cuts[y[y < rows.n_cuts]]


def hides_its_bend(link: Link, levels: int) -> bool:
    """Whether the observed information is mostly noise, so that the expected must replace it."""
    return isinstance(link, Laplace) and levels > _SMOOTH_LEVELS


def _best(likelihood: ManyLevelLikelihood, problem: Problem, maxiter: int) -> Ascent:
    """The maximum from the better start; where there may be several, the higher of two."""
    if likelihood.link.log_concave:
        starts = [likelihood.start(regress) for regress in (False, True)]
        return ascend(likelihood, starts[int(starts[1].value > starts[0].value)], maxiter)
    end = ascend(likelihood, likelihood.start(False), maxiter)
    if not (far := outlying(problem.x)).any() or np.ptp(problem.y[~far]) == 0:
        return end
    # Heavy tails can fit an outlying row or give it up, and each choice is a maximum.
    offset = None if problem.offset is None else problem.offset[~far]
    weights = None if problem.weights is None else problem.weights[~far]
    rest = ManyLevelLikelihood(
        replace(problem, y=problem.y[~far], x=problem.x[~far], weights=weights, offset=offset)
    )
    slopes = rest.jacobian @ ascend(rest, rest.start(False), maxiter).point.slopes
    null = likelihood.start(False)
    start = likelihood.moved(null, 0.0 * null.cuts, likelihood.to_working @ slopes - null.slopes)
    other = ascend(likelihood, ascend(likelihood, start, maxiter, True).point, maxiter)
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
                end.system = _damped(likelihood, trial, 0.0)[0]
    if hides_its_bend(likelihood.link, likelihood.n_cuts + 1):
        expected = likelihood.at_the_peak(end.point)
        end.system = replace(expected, gradient=end.system.gradient) if expected else end.system
    point, system, none = end.point, end.system, np.empty((0, len(step)))
    flat = separation.flat_directions(system.gradient, system.hessian, likelihood.total, none)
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
        none,
    )
