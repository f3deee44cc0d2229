"""Probabilities averaged over a normal random effect."""

from __future__ import annotations

import numpy as np

from ordmodels.aliases import Array
from ordmodels.core.links import Logit
from ordmodels.glm.kernel.problem import Structure

_ROWS = 2048
#: Rows that would need more nodes than this on each side of zero get this many.
_MOST = 2**14


def averaged(structure: Structure, eta: Array, sd: Array) -> Array:
    """Rows by levels: the mean of the probabilities at eta − sd·e, for a standard normal e.

    The trapezoid rule converges geometrically here, at a rate set by the link's nearest complex
    pole. Unlike Gauss-Hermite's, its nodes need only grow in proportion to sd.
    """
    link = structure.link
    cumulative = np.empty(eta.shape)
    reach = 0.75 if isinstance(link, Logit) else 0.2 * np.ptp(link.ppf(np.array([0.25, 0.75])))
    needed = np.clip(np.nan_to_num(sd) * 6.5 / reach, 9.0, _MOST)
    # The nodes on each side of zero, rounded up to a power of 1.3 so that rows share few grids.
    sides = np.ceil(1.3 ** np.ceil(np.log(needed) / np.log(1.3)))
    for side in np.unique(sides):
        nodes = np.linspace(-6.5, 6.5, 2 * int(side) + 1)
        weights = np.exp(-0.5 * nodes**2)
        alike = np.flatnonzero(sides == side)
        step = max(_ROWS * 16 // len(nodes) // eta.shape[1], 1)
        for rows in np.split(alike, np.arange(step, len(alike), step)):
            shifted = eta[rows, :, None] - sd[rows, None, None] * nodes
            cumulative[rows] = link.cdf(shifted) @ (weights / weights.sum())
    return np.diff(np.minimum(cumulative, 1.0), prepend=0.0, append=1.0)
