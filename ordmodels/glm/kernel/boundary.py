"""Keeping a non-parallel cumulative model where every row's probabilities are positive."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np

from ordmodels.aliases import Array
from ordmodels.core.numerics.newton import Evaluation, Objective, Solution, maximize

#: The barrier's weights, relative to the total weight of the rows.
_STAGES = 10.0 ** -np.arange(2.5, 10.1, 1.5)


class Gaps:
    """The distances between neighbouring cutpoints, at every distinct row of `own`."""

    def __init__(self, own: Array, basis: Array) -> None:
        self.own = own
        #: For each pair of neighbours, the map from the point to the coefficients of their gap.
        self.maps = np.diff(basis.reshape(-1, len(own), basis.shape[1]), axis=0)

    @cached_property
    def distinct(self) -> Array:
        """The distinct rows of `own`, told apart by a combination with irrational weights."""
        key = np.sqrt(np.arange(2.0, len(self.own) + 2)) @ self.own
        return self.own[:, np.unique(key.round(12), return_index=True)[1]]

    def positive(self, point: Array) -> bool:
        """Whether every row's cutpoints are in strictly rising order."""
        return all((gap @ self.own).min() > 0 for gap in self.maps @ point)

    def barrier(self, point: Array) -> Evaluation:
        """A sum of log gaps, bent to vanish from a gap of 1 so that it pushes none to infinity."""
        value = 0.0
        gradient = np.zeros(len(point))
        hessian = np.zeros((len(point), len(point)))
        for to_gap in self.maps:
            gap = to_gap @ point @ self.distinct
            narrow = gap < 1
            near = self.distinct[:, narrow]
            gap = gap[narrow]
            value += float((np.log(gap) + 0.5 * (gap - 1) * (gap - 3)).sum())
            gradient += near @ ((1 - gap) ** 2 / gap) @ to_gap
            hessian += to_gap.T @ ((near * (1 - gap**-2)) @ near.T) @ to_gap
        return value, gradient, hessian

    def closing(self, before: Array, after: Array) -> Array:
        """The gradients of the gaps that went on shrinking as the barrier was lowered."""
        found = []
        for to_gap in self.maps:
            old, new = np.array([before, after]) @ to_gap.T @ self.distinct
            found.append(self.distinct[:, (new < 0.3 * old) & (new < 1e-3)].T @ to_gap)
        return np.vstack(found)


def maximize_inside(
    objective: Objective,
    gaps: Sequence[Gaps],
    start: Array,
    total: float,
    maxiter: int,
    tol: float = 1e-11,
) -> tuple[Solution, Array]:
    """Maximise with all gaps positive. Also gives the gradients of the gaps that end at zero.

    The likelihood sees only the observed level of each row, so its free maximum may give other
    levels negative probabilities. Only then is an interior-point path followed.
    """
    solution = maximize(objective, start, maxiter=maxiter, tol=tol)
    if all(gap.positive(solution.x) for gap in gaps):
        return solution, np.empty((0, len(start)))
    point = start
    iterations = solution.iterations
    crowd = max(gap.distinct.shape[1] for gap in gaps)
    # Begin where all the rows' barriers together weigh about as much as the likelihood.
    for weight in total * _STAGES[max(1.0 / crowd, 1e-8) >= _STAGES]:
        penalised = partial(_penalised, objective, gaps, weight)
        last = weight <= total * _STAGES[-1]
        solution = maximize(penalised, point, maxiter=maxiter, tol=tol if last else 0.01 * weight)
        before = point
        point = solution.x
        iterations += solution.iterations
    with np.errstate(all="ignore"):
        solution.value, solution.gradient, solution.hessian = objective(point)
    solution.iterations = iterations
    return solution, np.vstack([gap.closing(before, point) for gap in gaps])


def _penalised(
    objective: Objective, gaps: Sequence[Gaps], weight: float, point: Array
) -> Evaluation:
    """The objective plus `weight` times the log barrier of all the gaps."""
    barriers = [gap.barrier(point) for gap in gaps]
    value, gradient, hessian = (weight * sum(parts) for parts in zip(*barriers, strict=True))
    if not np.isfinite(value):
        return barriers[0][0] - np.inf, point, point
    free_value, free_gradient, free_hessian = objective(point)
    return free_value + value, free_gradient + gradient, free_hessian + hessian
