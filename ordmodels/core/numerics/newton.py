"""Newton's method for maximising a likelihood, safeguarded for ones that are not concave."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from ordmodels.aliases import Array
from ordmodels.errors import FitError

#: Value, gradient and Hessian. Outside the domain the value is -inf or NaN, and the rest unused.
Evaluation = tuple[float, Array, Array]
Objective = Callable[[Array], Evaluation]

_ROUNDING = 1e-14  # relative error of a summed log-likelihood
_SUFFICIENT = 1e-4  # share of the promised gain that a step must deliver
_MOST_HALVINGS = 60


@dataclass
class Solution:
    """Where the solver stopped. `step` is the Newton step that it would take next."""

    x: Array
    value: float
    gradient: Array
    hessian: Array
    step: Array
    iterations: int
    converged: bool


def ascent_step(gradient: Array, hessian: Array) -> tuple[Array, Array | None]:
    """The Newton step, made to point uphill, and a direction of upward curvature if one exists."""
    if not len(gradient):
        return gradient, None
    factor, step, failed = lapack.dposv(-hessian, gradient)
    pivots = factor.diagonal()
    if not failed and pivots.min() > 1e-7 * pivots.max():
        return step, None
    values, vectors = np.linalg.eigh(-hessian)
    largest = max(np.abs(values).max(), 1e-100)
    step = vectors @ (gradient @ vectors / np.maximum(np.abs(values), 1e-15 * largest))
    return step, vectors[:, 0] if values[0] < -1e-8 * largest else None


def maximize(
    objective: Objective,
    start: Array,
    *,
    maxiter: int = 200,
    tol: float = 1e-11,
    max_step: float = 10.0,
) -> Solution:
    """Maximise a smooth function whose parameters are on comparable scales.

    Where the Hessian is not negative definite its eigenvalues are reflected, and a saddle
    point is left along its upward curve. Every step is halved until it stays in the domain
    and gains enough.

    Parameters
    ----------
    objective : callable
        Takes the parameters, and returns the value, gradient and Hessian.
    start : ndarray
        A point inside the domain.
    maxiter : int
        The most steps to take.
    tol : float
        Stop when gradient · step, twice the gain still to be had, is below this. A supremum
        at infinity also meets this test; ``step`` then stays large.
    max_step : float
        No parameter moves further in a step than this plus the size of the largest one.
    """
    x = np.array(start, dtype=float)
    with np.errstate(all="ignore"):
        current = objective(x)
        if not _usable(current):
            raise FitError("The likelihood is zero or undefined at the start values.")
        iterations, idle, least = 0, 0, math.inf
        while True:
            value, gradient, hessian = current
            step, upward = ascent_step(gradient, hessian)
            gain = float(gradient @ step)
            noise = _ROUNDING * (abs(value) + 1.0)
            converged = gain <= tol
            if iterations >= maxiter or (converged and upward is None):
                break
            if converged and upward is not None:
                found = _search(objective, x, upward, value + 1e3 * noise, 0.0, 12)
            else:
                reach = (max_step + np.abs(x).max()) / np.abs(step).max()
                move = step * min(1.0, reach)
                found = _search(
                    objective, x, move, value - noise, float(gradient @ move), _MOST_HALVINGS
                )
            slight = gain <= max(tol, 1e-6, 100 * noise)
            idle = idle + 1 if slight and gain > 0.8 * least else 0
            least = min(least, gain) if slight else math.inf
            if found is None or idle > 10:
                # Rounding stops further progress; that is convergence if little was promised.
                converged = slight
                break
            x, current = found
            iterations += 1
    return Solution(x, float(value), gradient, hessian, step, iterations, converged)


def _usable(evaluation: Evaluation) -> bool:
    value, gradient, hessian = evaluation
    return math.isfinite(value) and math.isfinite(gradient.sum() + hessian.sum())


def _search(
    objective: Objective, x: Array, move: Array, floor: float, slope: float, tries: int
) -> tuple[Array, Evaluation] | None:
    """The first of move, move / 2, ... that rises enough above `floor`."""
    length = 1.0
    for _ in range(tries):
        trial = x + length * move
        evaluation = objective(trial)
        if _usable(evaluation) and evaluation[0] >= floor + _SUFFICIENT * length * slope:
            return trial, evaluation
        length *= 0.5
    return None
