"""The value behind pooled results."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import pandas as pd

from ordmodels.aliases import Data
from ordmodels.core.features.needs import Need
from ordmodels.core.fitted import Fitted
from ordmodels.core.inference.rubin import PooledCovariance
from ordmodels.core.results import Results, fitted
from ordmodels.errors import NotApplicableError
from ordmodels.formula import Response

_Item = TypeVar("_Item")


def shared_by_all(lists: list[list[_Item]]) -> list[_Item]:
    """The items of the first list that every other has too."""
    shared = lists[0]
    for other in lists[1:]:
        shared = [item for item in shared if item in other]
    return shared


@dataclass(eq=False, repr=False, kw_only=True)
class PooledFit(Fitted, tag="pooled.fit"):
    """The pooled estimates and their covariance, with the fits that they came from.

    It predicts nothing itself: whatever needs rows is asked of each of `imputations`.
    `sample` is the first imputation's, and serves only to describe the data.
    """

    title = "Pooled Results"
    declared_as = "pool"

    covariance: PooledCovariance
    results: list[Results]

    def lacks(self, need: Need) -> str:
        if need in (Need.ROWS, Need.ODDS, Need.DELTA, Need.SETTABLE, Need.FEW_LEVELS):
            return max(fit.lacks(need) for fit in self.imputations())
        if need is Need.SAME_LEVELS and self._levels_differ():
            return (
                f"The response {self.response.name!r} has other values in each imputation, so "
                'nothing can be pooled level by level. Use which="mean" or which="linpred" where '
                "there is that choice. Otherwise ask each fit in the results' fits, or impute only "
                "observed values."
            )
        return super().lacks(need)

    def _levels_differ(self) -> bool:
        levels = list(self.response.levels)
        return any(list(fit.response.levels) != levels for fit in self.imputations()[1:])

    def has(self, feature: str) -> bool:
        return super().has(feature) and (feature == "imputations" or self.first.has(feature))

    def imputations(self) -> list[Fitted]:
        """The fit to each imputed data set."""
        return [fitted(results) for results in self.results]

    @property
    def first(self) -> Fitted:
        """The first imputation's fit, which answers for all where they are alike."""
        return fitted(self.results[0])

    @property
    def response(self) -> Response:
        return self.first.response

    @property
    def n_free(self) -> int:
        return self.first.n_free

    @property
    def n_effective(self) -> float:
        return self.first.n_effective

    @property
    def rank_deficient(self) -> bool:
        return any(fit.rank_deficient for fit in self.imputations())

    def kind(self) -> list[tuple[str, str]]:
        return shared_by_all([fit.kind() for fit in self.imputations()])

    def about_params(self) -> list[str]:
        return self.first.about_params()

    def labels(self) -> list[object]:
        return self.first.labels()

    def terms(self) -> dict[str, list[int]]:
        return self.first.terms()

    def absorbed(self) -> dict[str, bool]:
        return self.first.absorbed()

    def lost_columns(self) -> dict[str, int]:
        return self.first.lost_columns()

    def dropped_columns(self) -> list[str]:
        return self.first.dropped_columns()

    def new_rows(self, data: Data | None) -> tuple[pd.DataFrame, pd.Index, np.ndarray]:
        return self.first.new_rows(self._required(data))

    def observed(self, data: Data | None) -> np.ndarray:
        return self.first.observed(self._required(data))

    @staticmethod
    def _required(data: Data | None) -> Data:
        if data is None:
            raise NotApplicableError(
                "Pooled results have other rows in each imputation. Pass data, or ask each fit in "
                "their fits."
            )
        return data
