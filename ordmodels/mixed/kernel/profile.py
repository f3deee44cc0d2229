"""Profile-likelihood intervals of any smooth function of a mixed model's parameters."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ordmodels.aliases import Array
from ordmodels.core.numerics.profile import profile_limit
from ordmodels.errors import FitError
from ordmodels.mixed.kernel.likelihood import Marginal
from ordmodels.mixed.kernel.solver import Maximum, Smooth, bfgs

#: The penalty's curvature, where the quantity is counted in standard errors.
_STIFFNESS = 400.0
#: An interval that reaches this many times as far as Wald's is unbounded.
_FAR = 1e3


class _PenalisedFits:
    """Fits in which a quantity is pulled towards a target, for one side of its profile."""

    def __init__(self, surface: Marginal, top: Maximum, quantity: Smooth, error: float) -> None:
        self.surface = surface
        self.top = top
        self.quantity = quantity
        self.error = error
        #: Where the last fit ended.
        self.point = top.point

    def refit(self, target: float) -> tuple[float, float]:
        """Where the quantity settles, and how far the log-likelihood has fallen there."""
        stiffness = _STIFFNESS / self.error**2

        def penalised(point: Array) -> tuple[float, Array]:
            value, gradient = self.surface.evaluate(point)
            current, slope = self.quantity(point)
            pull = stiffness * (current - target)
            return value - 0.5 * pull * (current - target), gradient - pull * slope

        start = self._start()
        inverse = self._penalised_inverse(start, stiffness)
        end = bfgs(penalised, start, inverse, maxiter=200, tol=1e-8)
        if not end.gradient @ inverse @ end.gradient < 1e-3:
            raise FitError("The profile did not converge.")
        self.point = end.point
        settled = self.quantity(end.point)[0]
        penalty = 0.5 * stiffness * (settled - target) ** 2
        return settled, self.top.value - end.value - penalty

    def _start(self) -> Array:
        """The last point, moved off any variance of zero: no step leaves that stationary point."""
        start = self.point.copy()
        entries = start[self.surface.random]
        start[self.surface.random] = np.where(np.abs(entries) < 0.01, entries + 0.05, entries)
        return start

    def _penalised_inverse(self, point: Array, stiffness: float) -> Array:
        """The inverse information with the penalty added, by the Sherman-Morrison formula."""
        inverse = self.top.filled_inverse()
        slope = self.quantity(point)[1]
        along = inverse @ slope
        return inverse - np.outer(along, along) / (1.0 / stiffness + slope @ along)


def profile_interval(
    surface: Marginal,
    top: Maximum,
    quantity: Smooth,
    error: float,
    bounds: Sequence[float],
    z: float,
) -> list[float]:
    """The limits of a quantity whose range is `bounds`; NaN where a refit fails.

    `quantity` takes a working point, and gives its value and gradient. `error` is a rough
    standard error, and `z` the critical value.
    """
    estimate = quantity(top.point)[0]
    guess = z * error
    limits = []
    for bound in bounds:
        fits = _PenalisedFits(surface, top, quantity, error)
        limit = profile_limit(
            fits.refit, estimate, bound, z, guess=guess, far=_FAR * guess, tol=1e-4
        )
        limits.append(limit)
    return limits
