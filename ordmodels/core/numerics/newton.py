"""Newton's method for maximising a likelihood, safeguarded for ones that are not concave.

`maximize` takes a dense Hessian. A solver that exploits a Hessian's structure, or that has none,
finds its own steps, and shares `line_search` and `Progress`.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from scipy.linalg import lapack

from ordmodels.aliases import Array
from ordmodels.errors import FitError

#: Value, gradient and Hessian. Outside the domain the value is -inf or NaN, and the rest unused.
Evaluation = tuple[float, Array, Array]
Objective = Callable[[Array], Evaluation]
Trial = TypeVar("Trial")

#: The default bound on the Newton decrement, gradient · step: twice the gain still to be had.
TOLERANCE = 1e-11
UNDEFINED_START = "The likelihood is zero or undefined at the start values."
#: The relative error of a summed log-likelihood.
_ROUNDING = 1e-14
#: The share of the promised gain that a step must deliver.
_SUFFICIENT = 1e-4
#: After this many steps in a row that promise little, and hardly less each time, a solver stops.
_MOST_IDLE_STEPS = 10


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


def rounding_error(value: float) -> float:
    """How far rounding alone may move a log-likelihood of this size."""
    return _ROUNDING * (abs(value) + 1.0)


class Progress:
    """Watches the Newton decrement, to tell when rounding keeps it from falling any further."""

    def __init__(self, tol: float = TOLERANCE) -> None:
        self._tol = tol
        self._least = math.inf
        self._idle_steps = 0
        #: Whether so little gain is left that to be stopped by rounding counts as convergence.
        self.nearly_there = False

    def record(self, value: float, decrement: float) -> None:
        """Note the log-likelihood and the Newton decrement at a new point."""
        self.nearly_there = decrement <= max(self._tol, 1e-6, 100 * rounding_error(value))
        if self.nearly_there and decrement > 0.8 * self._least:
            self._idle_steps += 1
        else:
            self._idle_steps = 0
        self._least = min(self._least, decrement) if self.nearly_there else math.inf

    @property
    def stalled(self) -> bool:
        """Whether further steps are useless."""
        return self._idle_steps > _MOST_IDLE_STEPS


def line_search(
    attempt: Callable[[float], tuple[float, Trial]],
    floor: float,
    slope: float,
    *,
    length: float = 1.0,
    shrink: float = 0.5,
    tries: int = 60,
) -> tuple[float, Trial] | None:
    """Backtrack until a step meets Armijo's condition. Gives its length and its trial, or None.

    Parameters
    ----------
    attempt : callable
        Takes a step's length, and returns the value there (-inf or NaN outside the domain) and
        whatever the caller wants to keep of the trial.
    floor : float
        The value at length zero, less an allowance for rounding.
    slope : float
        The derivative of the value in the length, at zero.
    length, shrink, tries
        The first length, the factor that shortens it, and the most lengths to try.
    """
    for _ in range(tries):
        value, trial = attempt(length)
        if value >= floor + _SUFFICIENT * length * slope:
            return length, trial
        length *= shrink
    return None


def ascent_step(gradient: Array, hessian: Array) -> tuple[Array, Array | None]:
    """The Newton step, made to point uphill, and a direction of upward curvature if one exists."""
    if not len(gradient):
        return gradient, None
    cholesky, step, failed = lapack.dposv(-hessian, gradient)
    pivots = cholesky.diagonal()
    if not failed and pivots.min() > 1e-7 * pivots.max():
        return step, None
    # The Hessian is indefinite or nearly singular: take its eigenvalues' sizes, with a floor.
    values, vectors = np.linalg.eigh(-hessian)
    largest = max(np.abs(values).max(), 1e-100)
    curvatures = np.maximum(np.abs(values), 1e-15 * largest)
    step = vectors @ (gradient @ vectors / curvatures)
    if values[0] < -1e-8 * largest:
        return step, vectors[:, 0]
    return step, None


def maximize(
    objective: Objective,
    start: Array,
    *,
    maxiter: int = 200,
    tol: float = TOLERANCE,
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
    with np.errstate(all="ignore"):
        return _iterate(objective, np.array(start, dtype=float), maxiter, tol, max_step)


def _iterate(objective: Objective, x: Array, maxiter: int, tol: float, max_step: float) -> Solution:
    current = objective(x)
    if not _is_finite(current):
        raise FitError(UNDEFINED_START)
    progress = Progress(tol)
    iterations = 0
    while True:
        value, gradient, hessian = current
        step, upward = ascent_step(gradient, hessian)
        decrement = float(gradient @ step)
        converged = decrement <= tol
        if iterations >= maxiter or (converged and upward is None):
            break
        noise = rounding_error(value)
        if converged and upward is not None:  # a saddle point
            found = _search_along(objective, x, upward, value + 1e3 * noise, 0.0, tries=12)
        else:
            longest = (max_step + np.abs(x).max()) / np.abs(step).max()
            move = step * min(1.0, longest)
            found = _search_along(objective, x, move, value - noise, float(gradient @ move))
        progress.record(value, decrement)
        if found is None or progress.stalled:
            converged = progress.nearly_there
            break
        x, current = found
        iterations += 1
    return Solution(x, float(value), gradient, hessian, step, iterations, converged)


def _is_finite(evaluation: Evaluation) -> bool:
    value, gradient, hessian = evaluation
    return math.isfinite(value) and math.isfinite(gradient.sum() + hessian.sum())


def _search_along(
    objective: Objective, x: Array, move: Array, floor: float, slope: float, tries: int = 60
) -> tuple[Array, Evaluation] | None:
    """The point that a line search from `x` accepts, and the objective there."""

    def attempt(length: float) -> tuple[float, Evaluation]:
        evaluation = objective(x + length * move)
        value = evaluation[0] if _is_finite(evaluation) else -math.inf
        return value, evaluation

    found = line_search(attempt, floor, slope, tries=tries)
    if found is None:
        return None
    length, evaluation = found
    return x + length * move, evaluation
