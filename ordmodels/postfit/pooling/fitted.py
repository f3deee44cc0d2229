"""The value behind pooled results."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ordmodels.aliases import Data
from ordmodels.core.fitted import Fitted
from ordmodels.core.inference.rubin import PooledCovariance
from ordmodels.core.results import Results, fitted
from ordmodels.errors import NotApplicableError
from ordmodels.formula import Response


@dataclass(eq=False, repr=False, kw_only=True)
class PooledFit(Fitted, tag="pooled.fit"):
    """It predicts nothing itself: whatever needs rows is asked of each of `imputations`.

    `sample` is the first imputation's, and serves only to describe the data.
    """

    title = "Pooled Results"
    no_llf = (
        "Pooled results have no likelihood. Test terms with wald_test(), wald_test_terms() or "
        "joint_tests(), or ask each fit in their fits."
    )

    covariance: PooledCovariance
    results: list[Results]

    def imputations(self) -> list[Fitted]:
        """The fit to each imputed data set."""
        return [fitted(results) for results in self.results]

    @property
    def first(self) -> Fitted:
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
        others = [fit.kind() for fit in self.imputations()]
        return [fact for fact in others[0] if all(fact in own for own in others)]

    def about_params(self) -> list[str]:
        return self.first.about_params()

    def terms(self) -> dict[str, list[int]]:
        return self.first.terms()

    def absorbed(self) -> dict[str, bool]:
        return self.first.absorbed()

    def dropped_columns(self) -> list[str]:
        return self.first.dropped_columns()

    def new_rows(self, data: Data | None) -> tuple[pd.DataFrame, pd.Index, np.ndarray]:
        return self.first.new_rows(self._given(data))

    def observed(self, data: Data | None) -> np.ndarray:
        return self.first.observed(self._given(data))

    @staticmethod
    def _given(data: Data | None) -> Data:
        if data is None:
            raise NotApplicableError(
                "Pooled results have other rows in each imputation. Pass data, or ask each fit in "
                "their fits."
            )
        return data
