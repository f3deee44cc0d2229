"""P-values and critical values that hold for a whole family of contrasts."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache
from typing import Literal, TypeAlias

import numpy as np
from scipy import special

from ordmodels.aliases import Array
from ordmodels.core.inference.covariance import Covariance
from ordmodels.postfit.means.far_tail import FarTail, two_sided

Adjust: TypeAlias = Literal["tukey", "dunnett", "holm", "bonferroni", "none"]
#: The chance that a family's largest |t| exceeds each of some values, on these degrees of freedom.
Tail: TypeAlias = Callable[[Array, float], Array]
#: The directions that Dunnett's method tries, and the groups into which their maxima are put.
_DIRECTIONS = 2**16
_GROUPS = 256
#: With more degrees of freedom than this, a t distribution is taken to be normal.
_NORMAL_DF = 1e8
#: Beyond this range of standard normal means, Bonferroni's bound on its tail is as good as exact.
_WIDE_RANGE = 16.0
#: Between these values of Bonferroni's bound, Dunnett's method passes over to `FarTail`.
_NEAR = 1e-2
_FAR = 1e-3


class Family:
    """Contrasts of so many `means`, which are judged together. `loadings` has a row for each."""

    def __init__(self, adjust: Adjust, reference: Covariance, loadings: Array, means: int) -> None:
        self.adjust = adjust
        self.reference = reference
        self.size = len(loadings)
        self.dfs = np.broadcast_to(reference.dfs, self.size)
        self.tail: Tail | None = None
        if self.size > 1 and adjust == "tukey":
            self.tail = range_tail(means)
        elif self.size > 1 and adjust == "dunnett":
            self.tail = maximum_tail(loadings)

    def pvalues(self, ratios: Array) -> Array:
        """The adjusted p-values of estimates over their standard errors."""
        unadjusted = self.reference.pvalues(ratios)
        if self.adjust == "none":
            return unadjusted
        if self.adjust == "holm":
            return _holm(unadjusted)
        bonferroni = np.minimum(unadjusted * self.size, 1.0)
        if self.tail is None:
            return bonferroni
        adjusted = np.empty(self.size)
        for df in np.unique(self.dfs):
            members = self.dfs == df
            adjusted[members] = self.tail(np.abs(ratios[members]), df)
        # The exact values lie between these two, and those of a numerical integral are kept there.
        return adjusted.clip(unadjusted, np.maximum(bonferroni, unadjusted))

    def critical_values(self, alpha: float) -> Array:
        """Those of simultaneous intervals. Holm's method has none, and takes Bonferroni's."""
        alpha_of_each = alpha if self.adjust == "none" else alpha / self.size
        values = np.broadcast_to(self.reference.critical_value(alpha_of_each), self.size).copy()
        if self.tail is None:
            return values
        for df in np.unique(self.dfs):
            members = self.dfs == df
            bonferroni = values[members][0]
            values[members] = _upper_quantile(self.tail, df, alpha, below=1.01 * bonferroni)
        return values


def _holm(pvalues: Array) -> Array:
    """Holm's step-down adjustment."""
    order = np.argsort(pvalues)
    remaining = np.arange(len(pvalues), 0, -1)
    rising = np.maximum.accumulate(pvalues[order] * remaining)
    adjusted = np.empty(len(pvalues))
    adjusted[order] = np.minimum(rising, 1.0)
    return adjusted


def _upper_quantile(tail: Tail, df: float, alpha: float, below: float) -> float:
    """The value that the family's largest |t| exceeds with chance `alpha`."""
    from scipy.optimize import brentq

    def excess(value: float) -> float:
        return tail(np.array([value]), df)[0] - alpha

    if excess(below) > 0:  # only by the error of the integral, since that is beyond Bonferroni's
        return below
    return brentq(excess, 0.0, below, xtol=1e-9)


def range_tail(means: int) -> Tail:
    """Tukey's: from the studentised range of so many means, by the trapezoidal rule.

    scipy's ``studentized_range`` takes a second for a critical value, and pooled contrasts need
    one each.
    """
    # The nodes and weights for the largest of so many standard normal means.
    z = np.linspace(-8.0, 14.0, 133)
    cdf = special.ndtr(z)
    density = np.exp(-z * z / 2) / np.sqrt(2 * np.pi)
    weights = means * cdf ** (means - 1) * density * (z[1] - z[0])

    n_pairs = means * (means - 1) / 2

    def tail(ratios: Array, df: float) -> Array:
        total = np.zeros(len(ratios))
        scales, scale_weights = _scales(df, ratios)
        n_pieces = 1 + scales.size // 4000
        for rows in np.array_split(np.arange(len(ratios)), n_pieces):
            # By ratio, scale and z: given that the largest mean is z, the chance that one other
            # lies more than the range below it, and then that any does.
            ranges = np.sqrt(2) * ratios[rows, None] * scales[rows]
            one_below = (special.ndtr(z - ranges[..., None]) / cdf).clip(0, 1)
            with np.errstate(divide="ignore"):
                any_below = -np.expm1((means - 1) * np.log1p(-one_below))
            bonferroni = n_pairs * 2 * special.ndtr(-ranges / np.sqrt(2))
            by_scale = np.where(ranges > _WIDE_RANGE, bonferroni, any_below @ weights)
            total[rows] = (by_scale * scale_weights[rows]).sum(axis=1)
        return total

    return tail


def _scales(df: float, ratios: Array) -> tuple[Array, Array]:
    """For each t value, nodes and weights for an estimated standard deviation over the true one.

    That is the root of χ²/df. The nodes are evenly spaced in its logarithm. A large t mostly
    comes of a small estimate, so they move down to where the estimate lies given that t.
    """
    if df > _NORMAL_DF:
        return np.ones((len(ratios), 1)), np.ones((len(ratios), 1))
    extreme_squares = special.chdtri(df, [1 - 1e-13, 1e-13]).clip(1e-200)
    low, high = np.log(extreme_squares / df) / 2
    n_nodes = int(np.clip((high - low) / 0.1, 30, 600))
    logs = np.linspace(low, high, n_nodes)
    moved = logs - np.log1p(ratios[:, None] ** 2 / df) / 2

    def density(at: Array) -> Array:
        return np.exp(df * (at - np.expm1(2 * at) / 2))

    return np.exp(moved), density(moved) / density(logs).sum()


def maximum_tail(loadings: Array) -> Tail:
    """Dunnett's: from the multivariate t distribution with the contrasts' own correlations.

    The vector of t values is a direction times a length whose square is F-distributed. The length
    is integrated exactly, and the direction over fixed quasi-random points. Far in the tail
    only directions close to a contrast's own count, which those points miss: `FarTail` takes over.
    """
    standardised = loadings / np.linalg.norm(loadings, axis=1, keepdims=True)
    vectors, singular_values, _ = np.linalg.svd(standardised, full_matrices=False)
    kept = singular_values > 1e-7 * singular_values[0]
    root = (vectors * singular_values)[:, kept]  # of the correlation matrix
    rank = root.shape[1]

    # For each direction, the largest |t| at unit length. Groups of like ones stand for them all.
    pieces = np.array_split(_directions(rank), 1 + len(root) // 32)
    largest = np.concatenate([np.abs(piece @ root.T).max(axis=1) for piece in pieces])
    largest = np.sort(largest).reshape(_GROUPS, -1).mean(axis=1)
    far_tail = FarTail(root)

    def tail(ratios: Array, df: float) -> Array:
        squared_lengths = (ratios[:, None] / largest) ** 2
        if df > _NORMAL_DF:
            chances = special.chdtrc(rank, squared_lengths)
        else:
            chances = special.fdtrc(rank, df, squared_lengths / rank)
        pvalues = chances.mean(axis=1)

        # The two methods are blended, so that the p-value has no jump.
        df = np.inf if df > _NORMAL_DF else df
        bonferroni = len(root) * two_sided(ratios, df)
        far = bonferroni < _NEAR
        if far.any():
            share = np.interp(bonferroni[far], [_FAR, _NEAR], [1.0, 0.0])
            sampled = bonferroni[far] * far_tail.share_of_bonferroni(ratios[far], df)
            pvalues[far] = share * sampled + (1 - share) * pvalues[far]
        return pvalues

    return tail


@lru_cache(maxsize=1)
def _directions(rank: int) -> Array:
    """Points spread evenly over the unit sphere in `rank` dimensions, from a Sobol sequence."""
    from scipy.stats import qmc

    uniform = qmc.Sobol(rank, seed=0).random(_DIRECTIONS)
    normal = special.ndtri(uniform.clip(1e-12, 1 - 1e-12))
    return normal / np.linalg.norm(normal, axis=1, keepdims=True)
