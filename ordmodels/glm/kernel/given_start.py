"""A further climb, from the user's own starting values."""

from __future__ import annotations

import numpy as np

from ordmodels.aliases import Array
from ordmodels.errors import FitError
from ordmodels.glm.kernel.fitting import Fit, fit_surface


def from_start(end: Fit, params: Array | None, maxiter: int) -> Fit:
    """The fit from `params` if it is better than `end`; else `end`."""
    if params is None:
        return end
    surface = end.surface
    point = end.point
    try:
        with np.errstate(all="ignore"):
            # The parameters are linear in the point, but for a factor that depends on its end.
            for _ in range(1 if surface.linear else 20):
                values, jacobian = surface.parameters(point)
                sizes = np.maximum(np.abs(jacobian).max(axis=1), 1e-300)
                shortfall = (params - values) / sizes
                step = np.linalg.lstsq(jacobian / sizes[:, None], shortfall, rcond=None)[0]
                point = point + step
                if not np.isfinite(point).all():
                    return end
        if not all(gap.positive(point) for gap in surface.gaps):
            return end
        other = fit_surface(surface, point, maxiter)
    except (FitError, np.linalg.LinAlgError):  # the start rules out some row's level
        return end
    gain = (other.llf - end.llf) / surface.unit
    least_gain = 1e-4 if end.converged else -1e-4
    return other if other.converged and gain > least_gain else end
