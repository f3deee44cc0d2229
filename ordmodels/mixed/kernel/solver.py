"""The maximum of a marginal likelihood, the choice of its quadrature rule, and its profiles."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ordmodels.aliases import Array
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


def hessian(function: Smooth, point: Array, gradient: Array) -> Array:
    """The differences of an exact gradient."""
    rows = np.array([function(point + step)[1] - gradient for step in _STEP * np.eye(len(point))])
    return (rows + rows.T) / (2 * _STEP)


def safe_inverse(information: Array) -> Array:
    """The inverse, made positive definite."""
    values, vectors = np.linalg.eigh(np.nan_to_num(information))
    values = np.maximum(np.abs(values), 1e-7 * np.abs(values).max() + 1e-12)
    return (vectors / values) @ vectors.T


def climb(function: Smooth, point: Array, inverse: Array, maxiter: int, tol: float) -> Ascent:
    """BFGS, until twice the gain still to be had is below `tol`."""
    value, gradient = function(point)
    for iterations in range(maxiter + 1):
        step = inverse @ gradient
        gain = float(gradient @ step)
        if not gain > tol or iterations == maxiter:
            break
        length, noise = (
            min(1.0, (1.0 + 0.5 * np.abs(point).max()) / np.abs(step).max()),
            1e-13 * abs(value),
        )
        for _ in range(25):
            reached, slope = function(point + length * step)
            if reached >= value + 1e-4 * length * gain - noise:
                break
            length *= 0.3
        else:
            break
        step, change = length * step, gradient - slope
        if (bend := step @ change) > 1e-8 * length * gain:
            turn = np.eye(len(point)) - np.outer(step, change) / bend
            inverse = turn @ inverse @ turn.T + np.outer(step, step) / bend
        else:  # the function curves upward here, so the next step may be longer
            inverse = inverse + np.outer(step, step) / (length * gain)
        point, value, gradient = point + step, reached, slope
    return Ascent(point, value, gradient, inverse, iterations, gain <= tol)


def first_inverse(surface: Marginal, point: Array) -> Array:
    """A guess for BFGS: from the groups' scores where they are many, else from the Hessian."""
    outer = surface.layout.chain[-1]
    if not surface.layout.crossed and outer.count >= 8 * len(point):
        scores = surface.scores(point, outer.codes)
        return safe_inverse(np.atleast_2d(np.cov(scores.T)) * outer.count)
    value, gradient = surface.evaluate(point)
    if not np.isfinite(value):
        raise FitError("The likelihood is zero or undefined at the start values.")
    return safe_inverse(hessian(surface.evaluate, point, gradient))


def _raise_points(surface: Marginal, end: Ascent) -> float:
    """Go up the ladder until the next rule agrees. Returns the disagreement that is left."""
    ladder = [n for n in LADDERS[len(surface.layout.z)] if n > surface.points]
    value, gradient, change = end.value, end.gradient, 0.0
    for points in ladder:
        fewer, surface.points = surface.points, points
        reached, slope = surface.evaluate(end.point)
        change, move = abs(reached - value), np.abs(end.inverse @ (slope - gradient)).max()
        settled = change < max(_SETTLED, 1e-9 * abs(value)) and (move < _SETTLED or change < 1e-8)
        if settled or points == ladder[-1]:
            surface.points = fewer
            return 0.0 if settled else change
        value, gradient = reached, slope
    return change


def approach(surface: Marginal, start: Array, maxiter: int, choose: bool) -> tuple[Ascent, float]:
    """Climb from `start`. With `choose`, also set the surface's number of points."""
    if not choose:
        return climb(surface.evaluate, start, first_inverse(surface, start), maxiter, 1e-10), 0.0
    surface.points = LADDERS[len(surface.layout.z)][0]
    end = climb(surface.evaluate, start, first_inverse(surface, start), min(maxiter, 30), 1e-3)
    _raise_points(surface, end)
    while True:
        taken, points, tried = end.iterations, surface.points, end.point
        end = climb(surface.evaluate, end.point, end.inverse, maxiter - taken, 1e-10)
        end.iterations += taken
        last = points == LADDERS[len(surface.layout.z)][-2]
        if np.abs(end.point - tried).max() < 0.01 and not last:
            return end, 0.0
        unsettled = _raise_points(surface, end)
        if surface.points == points:
            return end, unsettled


def _examine(surface: Marginal, end: Ascent) -> tuple[Array, Array]:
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
        values, directions = _examine(surface, end)
        firm = values > _FLAT
        inverse = (directions[:, firm] / values[firm]) @ directions[:, firm].T
        step = inverse @ end.gradient
        slopes, saddle = end.gradient @ directions, values[0] < -10 * _FLAT
        gain = slopes @ (slopes / np.maximum(np.abs(values), _FLAT))
        if (gain < 1e-8 and not saddle) or end.iterations >= maxiter or attempt == 3:
            break
        guess = (directions / np.maximum(np.abs(values), _FLAT)) @ directions.T
        point = end.point + 0.3 * saddle * np.copysign(1.0, slopes[0]) * directions[:, 0]
        further = climb(surface.evaluate, point, guess, maxiter - end.iterations, 1e-10)
        if not further.value > end.value + 1e-9:
            saddle = False
            break
        further.iterations += end.iterations + 1
        end = further
    converged = bool(gain < 1e-5 and not saddle)
    point, flat = end.point + step * (gain < 1e-8), directions[:, ~firm]
    flat = flat / np.linalg.norm(flat, axis=0)
    return Maximum(point, end.value, inverse, flat, end.iterations, converged, unsettled)


def profile_limit(
    surface: Marginal, top: Maximum, quantity: Smooth, first: float, bound: float, z: float
) -> float:
    """Where the likelihood's profile in a quantity has fallen by z²/2, on the way to `bound`.

    The maximum of the likelihood less a penalty on the quantity's distance from a target lies
    exactly on the profile, whatever the penalty, so no constraint is needed. `first` is a guess
    at the limit's distance from the estimate. NaN if a refit fails.
    """
    estimate = quantity(top.point)[0]
    side, room = np.sign(bound - estimate), abs(bound - estimate)
    if room < 1e-6 * first:
        return bound
    stiffness = 400.0 * (z / first) ** 2
    # A variance of zero is a stationary point, which a step could never leave.
    point, inverse = top.point.copy(), top.inverse + 0.01 * top.flat @ top.flat.T
    point[surface.random] += 0.05 * (np.abs(point[surface.random]) < 0.01)
    # Each is a target's distance, the distance reached, and the root of twice the fall there.
    inside, outside, distance = (0.0, 0.0, 0.0), None, min(first, room)
    for _ in range(40):
        target = estimate + side * distance

        def penalised(x: Array, target: float = target) -> tuple[float, Array]:
            (value, gradient), (now, slope) = surface.evaluate(x), quantity(x)
            pull = stiffness * (now - target)
            return value - 0.5 * pull * (now - target), gradient - pull * slope

        slope = quantity(point)[1]
        along = inverse @ slope
        held = inverse - np.outer(along, along) / (1.0 / stiffness + slope @ along)
        end = climb(penalised, point, held, 200, 1e-8)
        if not end.gradient @ held @ end.gradient < 1e-3:
            return np.nan
        now = quantity(end.point)[0]
        fall = top.value - end.value - 0.5 * stiffness * (now - target) ** 2
        found = distance, abs(now - estimate), float(np.sqrt(max(2.0 * fall, 0.0)))
        if abs(found[2] - z) < 1e-4:
            return now
        if found[2] > z:
            outside = found
        elif distance >= room or distance > 1e3 * first:
            return bound
        else:
            inside = found
        point = end.point
        point[surface.random] += 0.05 * (np.abs(point[surface.random]) < 0.01)
        if outside is None:
            distance = min(distance * min(1.001 * z / max(found[2], 1e-9), 3.0), room)
        elif outside[0] - inside[0] < 1e-7 * first:
            return now
        else:
            share = np.clip((z - inside[2]) / (outside[2] - inside[2]), 0.02, 0.98)
            distance = inside[0] + share * (outside[0] - inside[0])
    return np.nan
