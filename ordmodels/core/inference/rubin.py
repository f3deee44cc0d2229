"""Rubin's rules: the covariance, and the distribution of tests, of estimates that were pooled."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import special
from statsmodels.stats.contrast import ContrastResults

from ordmodels.aliases import Array
from ordmodels.core.inference.covariance import Covariance
from ordmodels.core.inference.root import Root
from ordmodels.core.inference.wald import project
from ordmodels.errors import check_fraction

#: Degrees of freedom stop here, where t is the normal distribution to nine digits.
_MOST = 1e9


def deviations_of(values: Array) -> Array:
    """D such that D·D' is (1 + 1/m) times the covariance of m estimates, which are the rows."""
    m = len(values)
    return np.moveaxis(values - values.mean(axis=0), 0, -1) * math.sqrt((1 + 1 / m) / (m - 1))


@dataclass(frozen=True, eq=False)
class PooledCovariance(Covariance, tag="covariance.pooled"):
    """`matrix` is the total covariance, and `df` the degrees of freedom of complete data.

    Each estimate has degrees of freedom of its own, so critical values and p-values are arrays
    that are laid out as the estimates are. The last columns of `root` are the `deviations`.
    """

    #: The covariance of one imputation's fit, which knows how complete data would be tested.
    complete: Covariance = field(default_factory=Covariance)
    #: `deviations_of` the imputations' estimates.
    deviations: Array = field(default_factory=lambda: np.empty((0, 2)))
    #: The share of each estimate's variance that lies between the imputations.
    shares: Array = field(default_factory=lambda: np.empty(0))

    def about(self, variances: Array, deviations: Array, matrix: Array | None = None) -> Self:
        """The covariance of other estimates, with these total variances."""
        between = (deviations**2).sum(axis=-1)
        shares = between / np.where(variances == 0, 1.0, variances)
        return replace(self.with_matrix(matrix), deviations=deviations, shares=shares.clip(0, 1))

    def pooling(self, each: Sequence[Covariance], values: Array) -> Self:
        """The total covariance of the mean of `values`, whose rows have the covariances `each`."""
        roots = [own.root or own.directions() or own.rooted() for own in each]
        loadings = np.hstack([root.loadings for root in roots]) / math.sqrt(len(roots))
        within = Root(loadings).part(slice(None))
        if any(root.axes is not None for root in roots):
            within = within.along(roots[0])
        deviations = deviations_of(values)
        total = Root(np.hstack([within.loadings, deviations]), within.axes)
        return self._about_root(total, deviations)

    def _about_root(self, total: Root, deviations: Array) -> Self:
        return self.about(total.errors() ** 2, deviations).with_root(total)

    def combined(self, r: Array) -> Self:
        if self._has_root:
            return self._about_root(self.rooted().combined(r), r @ self.deviations)
        matrix = project(self.required(), r)
        return self.about(np.diag(matrix), r @ self.deviations, matrix)

    def _within(self) -> Root:
        """The root of the mean covariance within the imputations."""
        if not self._has_root:
            return Root.of(self.required() - self.deviations @ self.deviations.T)
        total = self.rooted()
        return Root(total.loadings[:, : -self.imputations], total.axes)

    @property
    def imputations(self) -> int:
        return self.deviations.shape[-1]

    @property
    def uses_t(self) -> bool:
        return True

    @property
    def dfs(self) -> Array:
        """Barnard and Rubin's (1999) degrees of freedom."""
        return self._degrees(self.shares**2 / (self.imputations - 1), self.shares, self.df)

    @staticmethod
    def _degrees(inverse: Array | float, share: Array | float, complete: float) -> Array:
        """Large-sample degrees of freedom, given as their inverse, combined with those observed."""
        observed = _shrunk(min(complete, 1e15)) * np.maximum(1 - share, 1e-12)
        return np.minimum(1 / (inverse + 1 / observed), _MOST)

    @property
    def missing_information(self) -> Array:
        """The fraction of the information on each estimate that the missing values took."""
        return self.shares + (1 - self.shares) * 2 / (self.dfs + 3)

    def critical_value(self, alpha: float) -> Array:  # type: ignore[override]
        return special.stdtrit(self.dfs, 1 - check_fraction("alpha", alpha) / 2)

    def pvalues(self, ratios: ArrayLike) -> Array:
        return 2 * special.stdtr(self.dfs, -np.abs(ratios))

    def single_tests(self, effect: Array, null: Array, errors: Array) -> ContrastResults:
        return ContrastResults(
            effect=effect, t=(effect - null) / errors, sd=errors, df_denom=self.dfs
        )

    def wald(self, effect: Array, wanted: int) -> tuple[ContrastResults, int]:
        """The test D1 of Li, Raghunathan and Rubin (1991). One estimate gets its t test."""
        within = self._within()
        statistic, rank = within.wald(effect, wanted)
        if self.complete.survey is not None and wanted > self.complete.df:
            statistic = math.nan
            rank = wanted
        k = max(rank, 1)
        complete = self.df
        # The average relative increase in variance.
        increase = math.nan
        if not within.undefined.any():
            increase = float(((within.whitening(wanted) @ self.deviations) ** 2).sum()) / k
        ratio = statistic / (1 + increase) / k
        if self.complete.survey is not None:
            ratio = float(self.complete.joint_test(ratio * k, k).statistic)
            complete = max(complete - k + 1, 1.0)
        df = self._joint_degrees(increase, k, complete)
        return ContrastResults(F=ratio, df_num=rank, df_denom=df), rank

    def _joint_degrees(self, increase: float, k: int, complete: float) -> float:
        """Reiter's (2007) degrees of freedom; where they are undefined, Barnard and Rubin's way."""
        t = k * (self.imputations - 1)
        share = increase / (1 + increase)
        if k == 1 or t <= 4:
            return float(self._degrees(2 * share**2 / (t * (1 + 1 / k)), share, complete))
        a = increase * t / (t - 2)
        shrunk = _shrunk(min(complete, 1e15))
        less_two = shrunk - 2 * (1 + a)
        less_four = shrunk - 4 * (1 + a)
        if not less_four > 0:
            large_sample = 4 + (t - 4) * (1 + 1 / max(a, 1e-15)) ** 2
            return float(self._degrees(1 / large_sample, share, complete))
        series = (
            less_two / ((1 + a) ** 2 * less_four)
            + 8 * less_two / ((1 + a) * less_four**2)
            + 4 / ((1 + a) * less_four)
            + 4 / (less_four * less_two)
            + 16 * less_two / less_four**3
            + 8 / less_four**2
        )
        return min(4 + 1 / (1 / less_four + a**2 * series / (t - 4)), _MOST)


def _shrunk(complete: float) -> float:
    """The degrees of freedom that pooling has where nothing is missing."""
    return complete * (complete + 1) / (complete + 3)
