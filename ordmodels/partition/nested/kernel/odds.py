"""Choice with any link: P(j | j or the reference) = F(V[j] − V[reference])."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ordmodels.aliases import Array
from ordmodels.core.links import Link
from ordmodels.glm.kernel.ratios import binary


@dataclass(eq=False)
class Odds:
    """The log odds of each row against its reference. A softmax of them gives the probabilities."""

    #: The position of each row's reference.
    base: np.ndarray
    #: Each link but the logit, with the rows that it applies to. No reference is among them.
    parts: list[tuple[Link, np.ndarray]]

    def differences(self, values: Array) -> Array:
        return values - values[self.base]

    def curve(self, utility: Array) -> tuple[Array, Array, Array]:
        """The log odds, and their first two derivatives in the difference of the utilities."""
        odds = self.differences(utility)
        slope = np.ones(len(odds))
        curvature = np.zeros(len(odds))
        for link, rows in self.parts:
            eta = odds[rows]
            with np.errstate(all="ignore"):
                log_cdf, d_log_cdf = binary(link, eta, True)
                log_sf, d_log_sf = binary(link, eta, False)
                d_odds = d_log_cdf - d_log_sf
                odds[rows] = log_cdf - log_sf
                slope[rows] = d_odds
                curvature[rows] = d_odds * (link.dlogpdf(eta) - d_log_cdf - d_log_sf)
        return odds, slope, curvature
