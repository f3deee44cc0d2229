"""Profile-likelihood intervals."""

from __future__ import annotations

import numpy as np

from ordmodels.aliases import Array
from ordmodels.core.inference.covariance import Covariance
from ordmodels.core.numerics.newton import Evaluation
from ordmodels.errors import FitError
from ordmodels.glm.kernel.boundary import maximize_inside
from ordmodels.glm.kernel.fitting import MAXITER, Fit

_STIFFNESS = 100.0
_NUDGE = 1e-7
#: An interval that reaches this many working units is unbounded.
_FAR = 1e4


class _Profile:
    """One side of one parameter's profile.

    The parameter is not fixed but pulled towards a target by a spring. Wherever it settles, the
    others are at their best for that value, so the point lies exactly on the profile. That holds
    also for a parameter that is not linear in the working coordinates.
    """

    def __init__(self, fit: Fit, which: int, unit: float, z: float) -> None:
        self.fit, self.which, self.unit, self.z = fit, which, unit, z
        self.inside, self.end, self.target = fit.point, np.nan, 0.0
        self.known = {0.0: -z}

    def _pulled(self, point: Array) -> Evaluation:
        value, gradient, hessian = self.fit.surface.evaluate(point)
        params, jacobian = self.fit.surface.parameters(point)
        stretch, slope = (params[self.which] - self.target) / self.unit, jacobian[self.which]
        slope = slope / self.unit
        stiffness = _STIFFNESS / self.fit.surface.unit
        if not self.fit.surface.linear:
            nudged = point + _NUDGE * np.eye(len(point))
            rows = np.array([self.fit.surface.parameters(near)[1][self.which] for near in nudged])
            bend = (rows / self.unit - slope) / _NUDGE
            hessian = hessian - stiffness * stretch * 0.5 * (bend + bend.T)
        return (
            value - 0.5 * stiffness * stretch**2,
            gradient - stiffness * stretch * slope,
            hessian - stiffness * np.outer(slope, slope),
        )

    def excess(self, distance: float) -> float:
        """The root of the likelihood ratio, less its critical value, this many units out."""
        if distance not in self.known:
            surface = self.fit.surface
            self.target = self.fit.params[self.which] + distance * self.unit
            found = maximize_inside(self._pulled, surface.gaps, self.inside, surface.total, MAXITER)
            if not found[0].converged:
                raise FitError("The profile did not converge.")
            self.end = surface.parameters(found[0].x)[0][self.which]
            spring = 0.5 * _STIFFNESS * ((self.end - self.target) / self.unit) ** 2
            loss = self.fit.llf - found[0].value * surface.unit - spring
            self.known[distance] = np.sqrt(2.0 * max(loss, 0.0)) - self.z
            if self.known[distance] < 0:
                self.inside = found[0].x
        return self.known[distance]


def profile_limits(fit: Fit, z: float, positions: list[int]) -> Array:
    """Lower and upper limits for these parameters: infinite if there is none, NaN if not found."""
    errors = np.sqrt(fit.covariance(Covariance("observed")).required().diagonal())
    working = np.linalg.norm(fit.jacobian, axis=1)
    limits = np.full((len(positions), 2), np.nan)
    for row, j in enumerate(positions):
        unit = min(errors[j], working[j])
        far = (4.0 * abs(fit.params[j]) + _FAR * working[j]) / unit
        for side, sign in enumerate((-1.0, 1.0)):
            try:
                limits[row, side] = _limit(_Profile(fit, j, sign * unit, z), far)
            except FitError:
                continue
    return limits


def _limit(profile: _Profile, far: float) -> float:
    from scipy.optimize import brentq

    low, high = 0.0, profile.z
    while profile.excess(high) < 0:
        if high > far:
            if (profile.target - profile.end) / profile.unit > 0.5 * high:
                raise FitError("The parameter did not follow the spring.")
            return np.sign(profile.unit) * np.inf
        low, high = high, high * (1.2 if not low else 2.0)
    root = brentq(profile.excess, low, high, xtol=1e-6)
    del profile.known[root]
    profile.excess(root)
    return profile.end
