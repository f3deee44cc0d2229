"""The maximum of a marginal likelihood, and the choice of its quadrature rule."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ordmodels.aliases import Array
from ordmodels.core.numerics.newton import UNDEFINED_START, line_search
from ordmodels.errors import FitError
from ordmodels.mixed.kernel.likelihood import Marginal

Smooth = Callable[[Array], tuple[float, Array]]
#: By dimension: the numbers of points that the automatic choice tries.
LADDERS = {1: (5, 9, 15, 23, 35, 55, 85, 131, 201), 2: (3, 7, 11, 15, 21, 31, 45, 65)}
#: What the next rule may change in the log-likelihood and in any working parameter.
_SETTLED = 2e-5
#: A step in the parameters, in standard errors.
_STEP = 2e-5
#: A curvature below this share of what was expected of it is none.
_FLAT = 1e-3


@dataclass(eq=False)
class Ascent:
    """A point, and an estimate of the inverse of the negative Hessian there."""

    point: Array
    value: float
    gradient: Array
    inverse: Array
    iterations: int = 0
    converged: bool = False


@dataclass(eq=False)
class Maximum:
    """Where a fit ended, in working parameters."""

    point: Array
    value: float
    #: The inverse of the information, but for the `flat` directions (columns), which have none.
    inverse: Array
    flat: Array
    iterations: int
    converged: bool
    #: What more points would still change in the log-likelihood; zero if nothing that is printed.
    unsettled: float

    def filled_inverse(self) -> Array:
        """`inverse`, with a small variance along the `flat` directions too."""
        return self.inverse + 0.01 * self.flat @ self.flat.T


def hessian(function: Smooth, point: Array, gradient: Array) -> Array:
    """The Hessian, by forward differences of an exact gradient."""
    rows = np.array([function(point + step)[1] - gradient for step in _STEP * np.eye(len(point))])
    return (rows + rows.T) / (2 * _STEP)


def safe_inverse(information: Array) -> Array:
    """The inverse, made positive definite."""
    values, vectors = np.linalg.eigh(np.nan_to_num(information))
    values = np.maximum(np.abs(values), 1e-7 * np.abs(values).max() + 1e-12)
    return (vectors / values) @ vectors.T


def bfgs(function: Smooth, point: Array, inverse: Array, maxiter: int, tol: float) -> Ascent:
    """Maximise by BFGS, until twice the gain still to be had is below `tol`.

    `inverse` is a first guess at the inverse of the negative Hessian.
    """
    value, gradient = function(point)
    for iterations in range(maxiter + 1):
        direction = inverse @ gradient
        decrement = float(gradient @ direction)
        if not decrement > tol or iterations == maxiter:
            break
        found = _search_along(function, point, direction, value, decrement)
        if found is None:
            break
        length, (value, next_gradient) = found
        step = length * direction
        inverse = _updated(inverse, step, gradient - next_gradient, length * decrement)
        point = point + step
        gradient = next_gradient
    return Ascent(point, value, gradient, inverse, iterations, decrement <= tol)


def _search_along(
    function: Smooth, point: Array, direction: Array, value: float, slope: float
) -> tuple[float, tuple[float, Array]] | None:
    """The length of step that a line search accepts, with the value and the gradient there."""

    def attempt(length: float) -> tuple[float, tuple[float, Array]]:
        trial = function(point + length * direction)
        return trial[0], trial

    longest = (1.0 + 0.5 * np.abs(point).max()) / np.abs(direction).max()
    floor = value - 1e-13 * abs(value)
    return line_search(attempt, floor, slope, length=min(1.0, longest), shrink=0.3, tries=25)


def _updated(inverse: Array, step: Array, change: Array, promised: float) -> Array:
    """The BFGS update of the inverse, after a step over which the gradient fell by `change`."""
    curvature = step @ change
    if not curvature > 1e-8 * promised:
        # The function curves upward here, so the next step may be longer.
        return inverse + np.outer(step, step) / promised
    projection = np.eye(len(step)) - np.outer(step, change) / curvature
    return projection @ inverse @ projection.T + np.outer(step, step) / curvature


def first_inverse(surface: Marginal, point: Array) -> Array:
    """A guess for BFGS: from the groups' scores where they are many, else from the Hessian."""
    outer = surface.layout.chain[-1]
    if not surface.layout.crossed and outer.count >= 8 * len(point):
        scores = surface.scores(point, outer.codes)
        return safe_inverse(np.atleast_2d(np.cov(scores.T)) * outer.count)
    value, gradient = surface.evaluate(point)
    if not np.isfinite(value):
        raise FitError(UNDEFINED_START)
    return safe_inverse(hessian(surface.evaluate, point, gradient))


def _raise_points(surface: Marginal, end: Ascent) -> float:
    """Go up the ladder until the next rule agrees. Returns the disagreement that is left."""
    ladder = [n for n in LADDERS[len(surface.layout.z)] if n > surface.points]
    value = end.value
    gradient = end.gradient
    change = 0.0
    for points in ladder:
        fewer = surface.points
        surface.points = points
        reached, slope = surface.evaluate(end.point)
        change = abs(reached - value)
        move = np.abs(end.inverse @ (slope - gradient)).max()
        settled = change < max(_SETTLED, 1e-9 * abs(value)) and (move < _SETTLED or change < 1e-8)
        if settled or points == ladder[-1]:
            surface.points = fewer
            return 0.0 if settled else change
        value = reached
        gradient = slope
    return change


def approach(surface: Marginal, start: Array, maxiter: int, choose: bool) -> tuple[Ascent, float]:
    """Maximise by BFGS from `start`. With `choose`, also set the surface's number of points."""
    if not choose:
        return bfgs(surface.evaluate, start, first_inverse(surface, start), maxiter, 1e-10), 0.0
    surface.points = LADDERS[len(surface.layout.z)][0]
    end = bfgs(surface.evaluate, start, first_inverse(surface, start), min(maxiter, 30), 1e-3)
    _raise_points(surface, end)
    while True:
        taken = end.iterations
        points = surface.points
        tried = end.point
        end = bfgs(surface.evaluate, end.point, end.inverse, maxiter - taken, 1e-10)
        end.iterations += taken
        last = points == LADDERS[len(surface.layout.z)][-2]
        if np.abs(end.point - tried).max() < 0.01 and not last:
            return end, 0.0
        unsettled = _raise_points(surface, end)
        if surface.points == points:
            return end, unsettled


def _information(surface: Marginal, end: Ascent) -> tuple[Array, Array]:
    """The information's eigenvalues, and their directions (columns) of about a standard error.

    Differences along such directions are equally accurate in all, however unequal the curvatures.
    """
    values, vectors = np.linalg.eigh(end.inverse)
    basis = vectors * np.sqrt(np.clip(values, 1e-12, 1.0))

    def scaled(t: Array) -> tuple[float, Array]:
        value, gradient = surface.evaluate(end.point + basis @ t)
        return value, gradient @ basis

    information = -hessian(scaled, np.zeros(len(basis)), end.gradient @ basis)
    if not np.isfinite(information).all():
        raise FitError("The likelihood is undefined next to the estimates. Simplify the model.")
    values, vectors = np.linalg.eigh(information)
    return values, basis @ vectors


def find_maximum(surface: Marginal, start: Array, maxiter: int, choose: bool) -> Maximum:
    """BFGS, and then the Hessian, which confirms a maximum or shows the way off a saddle."""
    end, unsettled = approach(surface, start, maxiter, choose)
    for attempt in range(4):
        values, directions = _information(surface, end)
        firm = values > _FLAT
        inverse = (directions[:, firm] / values[firm]) @ directions[:, firm].T
        step = inverse @ end.gradient
        slopes = end.gradient @ directions
        saddle = values[0] < -10 * _FLAT
        gain = slopes @ (slopes / np.maximum(np.abs(values), _FLAT))
        if (gain < 1e-8 and not saddle) or end.iterations >= maxiter or attempt == 3:
            break
        guess = (directions / np.maximum(np.abs(values), _FLAT)) @ directions.T
        point = end.point
        if saddle:
            point = point + np.copysign(0.3, slopes[0]) * directions[:, 0]
        further = bfgs(surface.evaluate, point, guess, maxiter - end.iterations, 1e-10)
        if not further.value > end.value + 1e-9:
            saddle = False
            break
        further.iterations += end.iterations + 1
        end = further
    converged = bool(gain < 1e-5 and not saddle)
    # A last Newton step, if it is too short to need checking.
    point = end.point + step if gain < 1e-8 else end.point
    flat = directions[:, ~firm]
    flat = flat / np.linalg.norm(flat, axis=0)
    return Maximum(point, end.value, inverse, flat, end.iterations, converged, unsettled)
