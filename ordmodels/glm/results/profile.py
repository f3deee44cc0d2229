"""Profile-likelihood intervals of a GLM's parameters."""

from __future__ import annotations

import numpy as np

from ordmodels.aliases import Array
from ordmodels.core.inference.covariance import Covariance
from ordmodels.core.numerics.newton import Evaluation
from ordmodels.core.numerics.profile import profile_limit
from ordmodels.errors import FitError
from ordmodels.glm.kernel.boundary import maximize_inside
from ordmodels.glm.kernel.fitting import MAXITER, Fit

#: The penalty's curvature, where the parameter is counted in its own `unit`.
_STIFFNESS = 100.0
#: The step of a numerical derivative in the working coordinates.
_NUDGE = 1e-7
#: An interval that reaches this many working units is unbounded.
_FAR = 1e4


class _PenalisedFits:
    """Fits in which one parameter is pulled towards a target, for one side of its profile."""

    def __init__(self, fit: Fit, position: int, unit: float, z: float) -> None:
        self.fit = fit
        self.position = position
        self.unit = unit
        self.z = z
        #: The last point that lay inside the interval, from which the next fit starts.
        self.start = fit.point

    def refit(self, target: float) -> tuple[float, float]:
        """Where the parameter settles, and how far the log-likelihood has fallen there."""
        surface = self.fit.surface
        solution, _ = maximize_inside(
            lambda point: self._penalised(point, target),
            surface.gaps,
            self.start,
            surface.total,
            MAXITER,
        )
        if not solution.converged:
            raise FitError("The profile did not converge.")
        settled = surface.parameters(solution.x)[0][self.position]
        penalty = 0.5 * _STIFFNESS * ((settled - target) / self.unit) ** 2
        fall = self.fit.llf - solution.value * surface.unit - penalty
        if fall < 0.5 * self.z**2:
            self.start = solution.x
        return settled, fall

    def _penalised(self, point: Array, target: float) -> Evaluation:
        """The log-likelihood less the penalty, with its derivatives."""
        surface = self.fit.surface
        value, gradient, hessian = surface.evaluate(point)
        params, jacobian = surface.parameters(point)
        distance = (params[self.position] - target) / self.unit
        slope = jacobian[self.position] / self.unit
        stiffness = _STIFFNESS / surface.unit
        if not surface.linear:
            hessian = hessian - stiffness * distance * self._curvature(point, slope)
        return (
            value - 0.5 * stiffness * distance**2,
            gradient - stiffness * distance * slope,
            hessian - stiffness * np.outer(slope, slope),
        )

    def _curvature(self, point: Array, slope: Array) -> Array:
        """The parameter's own Hessian in the point, by differences of its gradient `slope`."""
        neighbours = point + _NUDGE * np.eye(len(point))
        gradients = [self.fit.surface.parameters(near)[1][self.position] for near in neighbours]
        differences = (np.array(gradients) / self.unit - slope) / _NUDGE
        return 0.5 * (differences + differences.T)


def profile_limits(fit: Fit, z: float, positions: list[int]) -> Array:
    """Lower and upper limits for these parameters: infinite if there is none, NaN if not found."""
    errors = np.sqrt(fit.covariance(Covariance("observed")).required().diagonal())
    working_units = np.linalg.norm(fit.jacobian, axis=1)
    limits = np.empty((len(positions), 2))
    for row, position in enumerate(positions):
        estimate = fit.params[position]
        unit = min(errors[position], working_units[position])
        far = 4.0 * abs(estimate) + _FAR * working_units[position]
        for side, bound in enumerate((-np.inf, np.inf)):
            fits = _PenalisedFits(fit, position, unit, z)
            limits[row, side] = profile_limit(
                fits.refit, estimate, bound, z, guess=z * unit, far=far, tol=1e-7
            )
    return limits
