"""The penalty, and the minimum of a quadratic with that penalty."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from ordmodels.aliases import Array
from ordmodels.elasticnet.kernel.compiled import descend, standing

_ROUNDS = 100


def lengths(values: Array, edges: np.ndarray) -> Array:
    """Each group's Euclidean length."""
    return np.sqrt(np.add.reduceat(values * values, edges[:-1]))


@dataclass
class Penalty:
    """The groups of some coordinates, and their weights, as `compiled` describes them."""

    edges: np.ndarray
    lasso: Array
    ridge: Array

    def standing(self, point: Array, slope: Array) -> tuple[float, float]:
        """The penalty, and how far the point is from a minimum if the loss has this `slope`."""
        return standing(point, slope, self.edges, self.lasso, self.ridge)

    def minimum(self, hessian: Array, slope: Array, start: Array, tol: float) -> Array:
        """The minimum of the penalty plus the quadratic that has this `slope` at `start`.

        Coordinate descent finds the groups that are not zero, but crawls where columns are
        correlated. Newton's method on those groups then finishes the work.
        """
        point, slope = start.copy(), slope.copy()
        sweeps = max(5, len(point) // 50)  # larger Newton steps cost more sweeps
        for _ in range(_ROUNDS):
            if descend(hessian, slope, point, self.edges, self.lasso, self.ridge, tol, sweeps):
                break
            # A step that a group cut short at zero is taken up again without it, before
            # descent can bring it back.
            for _ in range(len(point)):
                used, move = np.count_nonzero(point), self._newton(hessian, slope, point)
                point, slope = point + move, slope + hessian @ move
                if np.count_nonzero(point) >= used:
                    break
        return point

    def _newton(self, hessian: Array, slope: Array, point: Array) -> Array:
        """A move of the groups that are not zero, which lowers the objective or is none."""
        sizes, length = np.diff(self.edges), lengths(point, self.edges)
        group = np.repeat(np.arange(len(sizes)), sizes)
        at = np.flatnonzero(((length > 0) | (self.lasso == 0))[group])
        own, length = group[at], np.where(length > 0, length, 1.0)
        bend, unit = (self.lasso / length)[own], point[at] / length[own]
        matrix, diagonal = hessian.take(at, axis=0).take(at, axis=1), np.diag_indices(len(at))
        if (several := sizes[own] > 1).any():
            matrix -= (own[:, None] == own) * np.outer(several * bend * unit, unit)
        matrix[diagonal] += several * bend + self.ridge[own] + 1e-11
        downhill = -slope[at] - (bend + self.ridge[own]) * point[at]
        _, step, failed = lapack.dposv(matrix.T, downhill, lower=True, overwrite_a=True)
        full = np.zeros(len(point))
        if failed:
            return full
        full[at] = step
        # The share of the step at which each group would pass through zero, where it must stop.
        inward = -np.add.reduceat(full * point, self.edges[:-1]) / length**2
        reach = 1.0 / np.where((self.lasso > 0) & (inward > 1), inward, 0.5)
        before = self.standing(point, slope)[0]
        first = min(reach.min(), 0.5)
        for share in (1.0, min(reach.min(), 0.7), 0.5 * first, 0.1 * first, 0.01 * first):
            move = np.where((reach <= share)[group], -point, share * full)
            if (
                move @ (slope + 0.5 * hessian @ move) + self.standing(point + move, slope)[0]
                < before
            ):
                return move
        return 0.0 * full
