"""Fit the node model: find the parameters at which the statistics' mean equals a goal.

The log-likelihood of one row is on average ``eta·goal − log_z(eta)``, which is concave.
A fit in progress is one array, so that it is cheap to keep and to copy: its rows are named
below, and those from `METRIC` on hold the inverse Hessian or a stand-in for it.
"""

from __future__ import annotations

import numpy as np

from ordmodels.trees.multivariate.kernel.lattice import Lattice
from ordmodels.trees.multivariate.kernel.normaliser import (
    Chain,
    covariance,
    inner,
    kernel,
    log_normaliser,
)

# LOG_Z and TRAVEL (how far the parameters have moved since the metric was exact) use column 0.
ETA, MEAN, LOG_Z, TRAVEL, STEP, NEW_ETA, NEW_MEAN, METRIC = range(8)

#: A fit ends when the next step promises less than this gain in log-likelihood per row.
TOLERANCE = 1e-14
#: The same while trees are searched with the screen.
SEARCH_TOLERANCE = 1e-11
MAX_NEWTON = 200
_MAX_QUASI_NEWTON = 60
#: No parameter moves further in one step: far out the surface is flat, and steps mean little.
_STRIDE = 4.0


def new_fit(lattice: Lattice, chain: Chain, eta: np.ndarray) -> np.ndarray:
    """A fit that stands at `eta`, with the exact inverse Hessian."""
    fit = np.zeros((METRIC + len(eta), len(eta)))
    fit[ETA] = eta
    refresh(lattice, chain, fit)
    return fit


@inner
def _invert(matrix: np.ndarray, row: np.ndarray) -> None:
    """Invert a covariance in place. Directions that rounding has made flat get a floor.

    At these sizes a call to LAPACK costs more than Gauss-Jordan elimination does.
    """
    d = len(matrix)
    floor = 1e-14
    for k in range(d):
        floor = max(floor, 1e-14 * matrix[k, k])
    for k in range(d):
        pivot = 1 / max(matrix[k, k], floor)
        matrix[k, k] = 1.0
        for j in range(d):
            row[j] = matrix[k, j] * pivot
        for i in range(d):
            scale = matrix[i, k]
            matrix[i, k] = 0.0
            for j in range(d):
                matrix[i, j] -= scale * row[j]
        for j in range(d):
            matrix[k, j] = row[j]


@kernel
def renew_metric(lattice: Lattice, chain: Chain, fit: np.ndarray) -> None:
    """Make the metric exact. This fit must be the last that `chain` evaluated."""
    covariance(lattice, chain, fit[METRIC:])
    _invert(fit[METRIC:], fit[STEP])
    fit[TRAVEL, 0] = 0.0


@kernel
def refresh(lattice: Lattice, chain: Chain, fit: np.ndarray) -> None:
    """Evaluate everything, the inverse Hessian included, at the fit's parameters."""
    fit[LOG_Z, 0] = log_normaliser(lattice, fit[ETA], chain, fit[MEAN])
    renew_metric(lattice, chain, fit)


@inner
def value(fit: np.ndarray, goal: np.ndarray) -> float:
    """The log-likelihood per row."""
    total = -fit[LOG_Z, 0]
    for i in range(len(goal)):
        total += fit[ETA, i] * goal[i]
    return total


@inner
def propose(fit: np.ndarray, goal: np.ndarray) -> float:
    """Set the next step, and return the gain per row that it promises."""
    promise = 0.0
    for i in range(len(goal)):
        step = 0.0
        for j in range(len(goal)):
            step += fit[METRIC + i, j] * (goal[j] - fit[MEAN, j])
        fit[STEP, i] = step
        promise += step * (goal[i] - fit[MEAN, i])
    return abs(promise) / 2


@inner
def longest_step(fit: np.ndarray) -> float:
    """The largest change that the proposed step makes in a parameter."""
    longest = 0.0
    for i in range(fit.shape[1]):
        longest = max(longest, abs(fit[STEP, i]))
    return longest


@inner
def advance(lattice: Lattice, chain: Chain, fit: np.ndarray, goal: np.ndarray, learn: bool) -> bool:
    """Take the proposed step, halved until Armijo's condition holds. Return whether it ever did.

    With `learn`, the metric gets the BFGS update.
    """
    d = len(goal)
    start = value(fit, goal)
    longest = longest_step(fit)
    slope = 0.0
    for i in range(d):
        slope += fit[STEP, i] * (goal[i] - fit[MEAN, i])
    length = min(1.0, _STRIDE / longest)
    rounding = 1e-14 * (1 + abs(fit[LOG_Z, 0]))
    for _ in range(40):
        reached = 0.0
        for i in range(d):
            fit[NEW_ETA, i] = fit[ETA, i] + length * fit[STEP, i]
            reached += fit[NEW_ETA, i] * goal[i]
        log_z = log_normaliser(lattice, fit[NEW_ETA], chain, fit[NEW_MEAN])
        if reached - log_z >= start + 0.1 * length * slope - rounding:
            break
        length /= 2
    else:
        return False
    if learn:
        _update_metric(fit, length)
    fit[LOG_Z, 0] = log_z
    fit[TRAVEL, 0] += length * longest
    for i in range(d):
        fit[ETA, i] = fit[NEW_ETA, i]
        fit[MEAN, i] = fit[NEW_MEAN, i]
    return True


@inner
def _update_metric(fit: np.ndarray, length: float) -> None:
    """The BFGS update for a step of this length. The old mean's row is used as scratch."""
    d = fit.shape[1]
    curvature = square = 0.0
    for i in range(d):
        fit[STEP, i] *= length
        fit[MEAN, i] = fit[NEW_MEAN, i] - fit[MEAN, i]
        curvature += fit[STEP, i] * fit[MEAN, i]
    if not curvature > 1e-14:
        return
    for i in range(d):  # the old parameters' row is free too: it takes metric·change
        image = 0.0
        for j in range(d):
            image += fit[METRIC + i, j] * fit[MEAN, j]
        fit[ETA, i] = image
        square += image * fit[MEAN, i]
    for i in range(d):
        a = ((1 + square / curvature) * fit[STEP, i] - fit[ETA, i]) / curvature
        b = fit[STEP, i] / curvature
        for j in range(d):
            fit[METRIC + i, j] += a * fit[STEP, j] - b * fit[ETA, j]


@kernel
def maximise(
    lattice: Lattice, chain: Chain, fit: np.ndarray, goal: np.ndarray, newton: bool, limit: int
) -> int:
    """Iterate to the maximum. Return the number of steps, or -1 if it was not reached.

    Newton's method renews the metric after each step; otherwise the metric given is kept.
    """
    for steps in range(limit + 1):
        if propose(fit, goal) < TOLERANCE:
            return steps
        if steps == limit or not advance(lattice, chain, fit, goal, np.bool_(False)):
            break
        if newton:
            renew_metric(lattice, chain, fit)
    return -1


@kernel
def approach(lattice: Lattice, chain: Chain, fit: np.ndarray, goal: np.ndarray) -> bool:
    """Reach the maximum from a fit nearby, and return whether that succeeded.

    With many parameters, the Hessian costs as much as dozens of quasi-Newton steps. So those come
    first, and the metric that they leave is not exact.
    """
    for _ in range(_MAX_QUASI_NEWTON):
        if propose(fit, goal) < SEARCH_TOLERANCE:
            return True
        if not advance(lattice, chain, fit, goal, np.bool_(True)):
            break
    refresh(lattice, chain, fit)
    return maximise(lattice, chain, fit, goal, np.bool_(True), np.int64(MAX_NEWTON)) >= 0
