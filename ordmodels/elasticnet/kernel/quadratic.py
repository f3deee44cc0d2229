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
        point = start.copy()
        slope = slope.copy()
        sweeps = max(5, len(point) // 50)  # larger Newton steps cost more sweeps
        for _ in range(_ROUNDS):
            if descend(hessian, slope, point, self.edges, self.lasso, self.ridge, tol, sweeps):
                break
            # A step that a group cut short at zero is taken up again without it, before
            # descent can bring it back.
            for _ in range(len(point)):
                used = np.count_nonzero(point)
                move = self._newton(hessian, slope, point)
                point = point + move
                slope = slope + hessian @ move
                if np.count_nonzero(point) >= used:
                    break
        return point

    def _newton(self, hessian: Array, slope: Array, point: Array) -> Array:
        """A move of the groups that are not zero, which lowers the objective or is none."""
        sizes = np.diff(self.edges)
        length = lengths(point, self.edges)
        group = np.repeat(np.arange(len(sizes)), sizes)
        active = np.flatnonzero(((length > 0) | (self.lasso == 0))[group])
        own = group[active]
        length = np.where(length > 0, length, 1.0)
        bend = (self.lasso / length)[own]
        unit = point[active] / length[own]
        matrix = hessian.take(active, axis=0).take(active, axis=1)
        diagonal = np.diag_indices(len(active))
        # The lasso penalty is curved only in a group of several coordinates, across its direction.
        several = sizes[own] > 1
        group_bend = np.where(several, bend, 0.0)
        if several.any():
            same_group = own[:, None] == own
            matrix -= same_group * np.outer(group_bend * unit, unit)
        matrix[diagonal] += group_bend + self.ridge[own] + 1e-11
        downhill = -slope[active] - (bend + self.ridge[own]) * point[active]
        _, step, failed = lapack.dposv(matrix.T, downhill, lower=True, overwrite_a=True)
        full = np.zeros(len(point))
        if failed:
            return full
        full[active] = step
        # The share of the step at which each group would pass through zero, where it must stop.
        inward = -np.add.reduceat(full * point, self.edges[:-1]) / length**2
        reach = 1.0 / np.where((self.lasso > 0) & (inward > 1), inward, 0.5)
        penalty_before = self.standing(point, slope)[0]
        first = min(reach.min(), 0.5)
        for share in (1.0, min(reach.min(), 0.7), 0.5 * first, 0.1 * first, 0.01 * first):
            move = np.where((reach <= share)[group], -point, share * full)
            quadratic_change = move @ (slope + 0.5 * hessian @ move)
            penalty_after = self.standing(point + move, slope)[0]
            if quadratic_change + penalty_after < penalty_before:
                return move
        return 0.0 * full
