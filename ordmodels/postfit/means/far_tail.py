"""Small chances that the largest of several correlated t values exceeds a limit.

This is importance sampling for a union of events. Choose one t value at random, and draw all of
them given that this one exceeds the limit. If S of them then do, the chance that any does is
Bonferroni's bound times the mean of 1/S. The relative error does not grow as the chance falls.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import special

from ordmodels.aliases import Array

#: The draws times the contrasts are about this many, within the limits on the draws.
_CELLS = 2**22
_FEWEST_DRAWS = 2**9
_MOST_DRAWS = 2**14
#: For more limits than this, the share is found at this many and interpolated.
_NODES = 24
#: The chance of one t value is taken to be at least this, so that its quantiles are finite.
_SMALLEST = 1e-100


def two_sided(ratios: Array, df: float) -> Array:
    """The chance that one |t| exceeds each of these values."""
    return 2 * (special.ndtr(-ratios) if np.isinf(df) else special.stdtr(df, -ratios))


class FarTail:
    """For t values whose correlation matrix is ``root @ root.T``, from fixed points."""

    def __init__(self, root: Array) -> None:
        self.root = root

    def share_of_bonferroni(self, limits: Array, df: float) -> Array:
        """The chance that any |t| exceeds each limit, over Bonferroni's bound on that chance."""
        nodes = np.unique(limits)
        if len(nodes) > _NODES:
            # Evenly spaced in 1/t, since the share changes ever more slowly.
            nodes = 1 / np.linspace(1 / nodes[0], 1 / nodes[-1], _NODES)
        return np.interp(limits, nodes, [self._share(limit, df) for limit in nodes])

    @cached_property
    def _draws(self) -> tuple[Array, Array, Array]:
        """Two uniform numbers for each draw; and by draw and contrast, two parts of a normal value.

        Those are the slope on the chosen contrast's value, and the residual from that regression.
        """
        from scipy.stats import qmc

        size, rank = self.root.shape
        count = np.clip(_CELLS // size, _FEWEST_DRAWS, _MOST_DRAWS)
        uniform = qmc.Sobol(rank + 3, seed=0).random_base2(int(np.log2(count)))
        uniform = uniform.clip(1e-12, 1 - 1e-12)
        chosen = (uniform[:, 0] * size).astype(int)
        normal = special.ndtri(uniform[:, 3:]) @ self.root.T
        slopes = self.root[chosen] @ self.root.T
        own = normal[np.arange(len(chosen)), chosen]
        return uniform[:, 1:3], slopes, normal - slopes * own[:, None]

    def _share(self, limit: float, df: float) -> float:
        """The mean of 1/S at one limit."""
        uniform, slopes, residuals = self._draws
        one_sided = max(float(two_sided(np.array(limit), df)) / 2, _SMALLEST)
        if np.isinf(df):
            limit = -special.ndtri(one_sided)
            chosen = -special.ndtri(uniform[:, 0] * one_sided)
            scale = np.ones(len(chosen))
        else:
            limit = _upper_t(np.array(one_sided), df).item()
            chosen = _upper_t(uniform[:, 0] * one_sided, df)
            # The estimated standard deviation over the true one, given the chosen t value.
            scale = np.sqrt(special.chdtri(df + 1, uniform[:, 1]) / (df + chosen**2))
        ratios = slopes * chosen[:, None] + residuals / scale[:, None]
        beyond = np.count_nonzero(np.abs(ratios) > limit, axis=1)
        return float(np.mean(1 / np.maximum(beyond, 1)))


def _upper_t(chances: Array, df: float) -> Array:
    """The values that t exceeds with these chances, from the beta distribution of df/(df + t²)."""
    share = special.betaincinv(df / 2, 0.5, 2 * chances)
    return np.sqrt(df * (1 - share) / share)
