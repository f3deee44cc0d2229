"""P-values and critical values that hold for a whole family of contrasts."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache
from typing import Literal, TypeAlias

import numpy as np
from scipy import special

from ordmodels.aliases import Array
from ordmodels.core.inference.covariance import Covariance

Adjust: TypeAlias = Literal["tukey", "dunnett", "holm", "bonferroni", "none"]
#: The chance that a family's largest |t| exceeds each of some values, on these degrees of freedom.
Tail: TypeAlias = Callable[[Array, float], Array]
#: Directions that are tried, and the groups into which their maxima are put.
_DIRECTIONS, _GROUPS = 2**16, 256


class Family:
    """Contrasts of so many `means`, which are judged together. `loadings` has a row for each."""

    def __init__(self, adjust: Adjust, reference: Covariance, loadings: Array, means: int) -> None:
        self.adjust, self.reference, self.size = adjust, reference, len(loadings)
        self.dfs = np.broadcast_to(reference.dfs, self.size)
        self.tail: Tail | None = None
        if self.size > 1 and adjust in ("tukey", "dunnett"):
            self.tail = range_tail(means) if adjust == "tukey" else maximum_tail(loadings)

    def pvalues(self, ratios: Array) -> Array:
        """The adjusted p-values of estimates over their standard errors."""
        plain = self.reference.pvalues(ratios)
        if self.adjust == "none":
            return plain
        if self.adjust == "holm":
            order = np.argsort(plain)
            steps = np.maximum.accumulate(plain[order] * np.arange(self.size, 0, -1))
            return np.minimum(steps, 1.0)[np.argsort(order)]
        most = np.minimum(plain * self.size, 1.0)
        if self.tail is None:
            return most
        found = np.empty(self.size)
        for df in np.unique(self.dfs):
            found[self.dfs == df] = self.tail(np.abs(ratios[self.dfs == df]), df)
        return found.clip(plain, np.maximum(most, plain))

    def critical_values(self, alpha: float) -> Array:
        """Those of simultaneous intervals. Holm's method has none, and takes Bonferroni's."""
        from scipy.optimize import brentq

        shares = alpha / (1 if self.adjust == "none" else self.size)
        values = np.broadcast_to(self.reference.critical_value(shares), self.size).copy()
        if (tail := self.tail) is None:
            return values
        for df in np.unique(self.dfs):
            top = 2 * values[self.dfs == df][0]
            values[self.dfs == df] = brentq(
                lambda t, df=df: tail(np.array([t]), df)[0] - alpha, 0.0, top, xtol=1e-9
            )
        return values


def range_tail(means: int) -> Tail:
    """Tukey's: from the studentised range of so many means, by the trapezoidal rule.

    scipy's ``studentized_range`` takes a second for a critical value, and pooled contrasts need
    one each.
    """
    z = np.linspace(-8.0, 14.0, 133)
    top = special.ndtr(z)
    weights = means * top ** (means - 1) * np.exp(-z * z / 2) * (z[1] - z[0]) / np.sqrt(2 * np.pi)

    def tail(ratios: Array, df: float) -> Array:
        total = np.zeros(len(ratios))
        scales, shares = _scales(df)
        for rows in np.array_split(np.arange(len(ratios)), 1 + len(ratios) * len(scales) // 4000):
            # The largest mean is z, and not all of the others lie within the range below it.
            below = special.ndtr(z - np.sqrt(2) * np.outer(ratios[rows], scales)[..., None]) / top
            with np.errstate(divide="ignore"):
                total[rows] = (
                    -np.expm1((means - 1) * np.log1p(-below.clip(0, 1))) @ weights @ shares
                )
        return total

    return tail


def _scales(df: float) -> tuple[Array, Array]:
    """Nodes and weights for an estimated standard deviation over the true one."""
    if df > 1e8:
        return np.ones(1), np.ones(1)
    ends = np.log(special.chdtri(df, [1 - 1e-13, 1e-13]).clip(1e-200) / df) / 2
    logs = np.linspace(ends[0], ends[1], int(np.clip((ends[1] - ends[0]) / 0.1, 30, 600)))
    density = np.exp(df * (logs - np.expm1(2 * logs) / 2))
    return np.exp(logs), density / density.sum()


def maximum_tail(loadings: Array) -> Tail:
    """Dunnett's: from the multivariate t distribution with the contrasts' own correlations.

    The vector of t values is a direction times a length whose square is F-distributed. The length
    is integrated exactly, and the direction over fixed quasi-random points.
    """
    unit = loadings / np.linalg.norm(loadings, axis=1, keepdims=True)
    vectors, sizes, _ = np.linalg.svd(unit, full_matrices=False)
    root = (vectors * sizes)[:, sizes > 1e-7 * sizes[0]]
    rank = root.shape[1]
    pieces = np.array_split(_directions(rank), 1 + len(root) // 32)
    largest = np.concatenate([np.abs(piece @ root.T).max(axis=1) for piece in pieces])
    largest = np.sort(largest).reshape(_GROUPS, -1).mean(axis=1)

    def tail(ratios: Array, df: float) -> Array:
        squares = (ratios[:, None] / largest) ** 2
        chances = (
            special.chdtrc(rank, squares) if df > 1e8 else special.fdtrc(rank, df, squares / rank)
        )
        return chances.mean(axis=1)

    return tail


@lru_cache(maxsize=1)
def _directions(rank: int) -> Array:
    from scipy.stats import qmc

    points = special.ndtri(qmc.Sobol(rank, seed=0).random(_DIRECTIONS).clip(1e-12, 1 - 1e-12))
    return points / np.linalg.norm(points, axis=1, keepdims=True)
