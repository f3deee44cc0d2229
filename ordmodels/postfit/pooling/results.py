"""Pooled results."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from ordmodels.aliases import Data, Scale, Which
from ordmodels.core.inference.rubin import deviations_of
from ordmodels.core.output.headed import headed, heading_of
from ordmodels.core.results import fitted, from_probabilities
from ordmodels.errors import NotApplicableError, warning_once
from ordmodels.postfit.effects.estimates import imputations
from ordmodels.postfit.effects.margins import MarginalEffects, pool_effects
from ordmodels.postfit.means.methods import MeansMixin
from ordmodels.postfit.pooling.fitted import PooledFit, shared_by_all
from ordmodels.postfit.prediction.methods import Prediction, PredictionMixin, Range, bounds
from ordmodels.postfit.prediction.quantiles import QuantileMixin
from ordmodels.postfit.results import FittedResults

_Table = TypeVar("_Table", pd.DataFrame, pd.Series)


class PooledResults(MeansMixin, PredictionMixin, QuantileMixin, tag="pooled.results"):
    """What `pool` returns: estimates, tests, predictions and effects, all by Rubin's rules.

    A prediction or an effect is made in each imputation, on that imputation's rows, and then
    pooled. What needs a likelihood or residuals is asked of each of `fits`.
    """

    _fit: PooledFit

    plot_effects = FittedResults.plot_effects
    plot_coefficients = FittedResults.plot_coefficients

    @property
    def fits(self) -> list[Any]:
        """The results that were pooled, one for each imputation."""
        return list(self._fit.results)

    @property
    def df(self) -> pd.Series:
        """Each parameter's degrees of freedom, after Barnard and Rubin."""
        return pd.Series(self._fit.covariance.dfs, self.params.index, name="df")

    @property
    def missing_information(self) -> pd.Series:
        """For each parameter, the fraction of the information that the missing values took."""
        fractions = self._fit.covariance.missing_information
        return pd.Series(fractions, self.params.index, name="missing_information")

    def fit(self, **options: object) -> Any:
        """Not available: fit each imputation again, and pool those fits."""
        if options:
            raise NotApplicableError(
                "Fit each imputation again, as in om.pool([f.fit(...) for f in pooled.fits])."
            )
        return copy.copy(self)

    def odds_ratios(self, alpha: float = 0.05) -> pd.DataFrame:
        """The model's ``odds_ratios()``, pooled on the log scale, with intervals of 1 − `alpha`."""
        first = self.fits[0]
        twin = copy.copy(fitted(first))
        twin.params = self.params
        twin.covariance = self._fit.covariance
        return type(first)(first.model, twin).odds_ratios(alpha)

    def predict(
        self, data: Data | None = None, which: Which = "prob", **options: object
    ) -> pd.DataFrame | pd.Series:
        """The mean of the fits' predictions; for ``which="class"``, the likeliest level under it.

        With no `data`, each fit predicts for its own completed rows. `options` go to each fit's
        ``predict``, as `clmm`'s ``random=`` does.
        """
        averaged = "prob" if which == "class" else which
        with warning_once():
            mean = _mean(
                [fit.predict(data, averaged, **options) for fit in self._poolable_fits(averaged)]
            )
        if which != "class":
            return mean
        return from_probabilities(mean.to_numpy(), self._fit.response, which).set_axis(mean.index)

    def get_prediction(
        self, data: Data | None = None, which: Scale = "prob", **options: object
    ) -> Prediction:
        """The fits' ``get_prediction``, pooled. The arguments are those of `predict`."""
        with warning_once():
            each = [
                fit.get_prediction(data, which, **options) for fit in self._poolable_fits(which)
            ]
        mean = _mean([one.predicted for one in each])
        by_imputation = np.array([one.predicted.to_numpy().ravel() for one in each])
        deviations = deviations_of(by_imputation)
        within = _mean([one.se**2 for one in each])
        between = (deviations**2).sum(axis=1).reshape(mean.shape)
        variances = within + between
        covariance = self._fit.covariance.about(variances.to_numpy().ravel(), deviations)
        return Prediction(mean, variances**0.5, Range(*bounds(self._fit, which), covariance))

    def get_margeff(self, at: object = "overall", **options: object) -> MarginalEffects:
        """The fits' ``get_margeff``, which has the same arguments, pooled."""
        fits = self._poolable_fits(str(options.get("which", "prob")))
        with warning_once():
            each = [fit.get_margeff(at, **options) for fit in fits]
        return pool_effects(each, self._fit.covariance)

    def _poolable_fits(self, which: str) -> list[Any]:
        """`fits`, or a refusal if their `which` cannot be pooled."""
        imputations(self._fit, which)
        return self.fits

    # Summary

    def _facts(self) -> list[tuple[str, Any]]:
        fit = self._fit
        return [
            ("Imputations", len(fit.results)),
            ("Each Fit", fit.first.title),
            *fit.kind(),
            ("Each Fit's Covariance", fit.covariance.complete.kind),
            *fit.first.covariance.facts(),
            ("Complete-Data df", f"{fit.covariance.df:g}"),
        ]

    def _tables(self, alpha: float) -> list[tuple[str, pd.DataFrame]]:
        [(title, table)] = super()._tables(alpha)
        table.insert(2, "df", self.df.round().astype(int).to_numpy())
        tables = [(title, table.assign(fmi=self.missing_information.to_numpy()))]
        if self._fit.first.has("random effects"):
            means = _mean([fit.variance_components()["estimate"] for fit in self.fits])
            tables.append(("Random effects: means over the imputations", means.to_frame()))
        return tables

    def _notes(self) -> list[str]:
        notes = []
        distinct_levels = {tuple(fit.response.levels) for fit in self._fit.imputations()}
        if len(distinct_levels) > 1:
            notes.append("The response's values differ between imputations: those are the first's.")
        shared = shared_by_all([fit.summary().notes for fit in self.fits])
        notes += [note for note in shared if not note.startswith("Warning: ")]
        notes.append(
            "Pooled by Rubin's rules, with Barnard and Rubin's degrees of freedom. fmi is the "
            "fraction of missing information."
        )
        return notes


def _mean(tables: Sequence[_Table]) -> _Table:
    """The mean of the fits' tables, cell by cell."""
    if not all(table.index.equals(tables[0].index) for table in tables):
        raise NotApplicableError(
            "The fits have different rows, so their fitted values cannot be averaged. Pass data."
        )
    mean = sum(tables[1:], tables[0]) / len(tables)
    return headed(mean, heading_of(tables[0])) if isinstance(mean, pd.DataFrame) else mean
