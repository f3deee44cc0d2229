"""Quantities that follow from a fit, or from each of the fits that were pooled."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from statsmodels.stats.contrast import ContrastResults

from ordmodels.aliases import Array
from ordmodels.core.features.needs import Need
from ordmodels.core.fitted import Fitted
from ordmodels.core.inference.covariance import Covariance
from ordmodels.core.inference.rubin import PooledCovariance, deviations_of
from ordmodels.postfit.effects.delta import Delta

#: A sum that is below this share of its terms' sizes is a zero with rounding error.
ROUNDING = 1e-11


def imputations(fit: Fitted, which: str) -> list[Fitted]:
    """The fits that the quantity `which` is computed from: those pooled, or else this one."""
    if which in ("prob", "cumprob", "class"):
        fit.require(Need.SAME_LEVELS)
    return fit.imputations()


def uncertain_fits(fit: Fitted, which: str) -> list[Fitted]:
    """`imputations` for the quantity `which`; or a refusal, if it has no standard errors."""
    fits = [own.narrowed(which) for own in imputations(fit, which)]
    fits[0].require(Need.DELTA)
    return fits


def summed(matrix: Array, values: Array) -> Array:
    """``matrix @ values``, in which a NaN spoils only the sums that it is in."""
    flat = values.reshape(len(values), -1)
    sizes = np.abs(matrix)
    known = np.nan_to_num(flat)
    sums = matrix @ known
    rounding_error = ROUNDING * (sizes @ np.abs(known))
    sums[np.abs(sums) < rounding_error] = 0.0
    gaps = np.isnan(flat)
    if gaps.any():
        sums[sizes @ gaps > 0] = np.nan
    return sums.reshape(len(matrix), *values.shape[1:])


@dataclass(eq=False)
class Estimates:
    """A table of estimates, with a row for each setting or contrast and a column for each level."""

    #: For each fit, its rows by columns of estimates in the sense of `effects.delta`.
    parts: Sequence[Array]
    deltas: Sequence[Delta]
    #: That of the parameters.
    source: Covariance

    def combined(self, matrix: Array) -> Estimates:
        """Linear combinations of the rows."""
        return replace(self, parts=[summed(matrix, part) for part in self.parts])

    def without(self, rows: np.ndarray) -> Estimates:
        """The same, with NaN in the rows that this mask marks."""
        parts = [np.where(rows[:, None, None], np.nan, part) for part in self.parts]
        return replace(self, parts=parts)

    @cached_property
    def values(self) -> Array:
        """The estimates, averaged over the imputations."""
        return np.mean([part[..., 0] for part in self.parts], axis=0)

    @cached_property
    def loadings(self) -> Array:
        """L such that L·L' is the covariance. The last columns are those between imputations."""
        own = [delta.loadings(part) for delta, part in zip(self.deltas, self.parts, strict=True)]
        if len(own) == 1:
            return own[0]
        # Rubin's rules: the mean of the fits' covariances, plus the spread of their estimates.
        within = np.concatenate(own, axis=-1) / np.sqrt(len(own))
        between = deviations_of(np.array([part[..., 0] for part in self.parts]))
        return np.concatenate([within, between], axis=-1)

    @property
    def errors(self) -> Array:
        """The standard errors."""
        return np.linalg.norm(self.loadings, axis=-1)

    def reference(self, at: object = slice(None), *, matrix: bool = False) -> Covariance:
        """The covariance that tests these cells, which are counted row by row."""
        loadings = self.loadings.reshape(self.values.size, -1)[at]  # type: ignore[call-overload]
        return covariance_of(self.source, loadings, matrix)

    def joint_test(self, basis: Array) -> ContrastResults:
        """The test that these independent combinations of the cells are all zero."""
        one_cell_a_row = [part.reshape(-1, 1, part.shape[-1]) for part in self.parts]
        tested = replace(self, parts=one_cell_a_row).combined(basis)
        covariance = tested.reference(matrix=True)
        test, rank = covariance.wald(tested.values.ravel(), len(basis))
        if rank < len(basis):  # too few clusters for so many combinations
            test.statistic = np.nan
            test.pvalue = np.nan
        return test


def covariance_of(source: Covariance, loadings: Array, matrix: bool = False) -> Covariance:
    """The covariance of estimates with these `Estimates.loadings`; its matrix only if asked."""
    full = loadings @ loadings.T if matrix else None
    if isinstance(source, PooledCovariance):
        variances = (loadings**2).sum(axis=-1)
        between = loadings[..., -source.imputations :]
        return source.about(variances, between, full)
    return source.with_matrix(full)
