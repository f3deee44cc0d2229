"""The results of `orm`."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ordmodels.aliases import Data, Which
from ordmodels.continuous.kernel.solver import hides_its_bend
from ordmodels.continuous.results.distribution import PredictedRows, Values
from ordmodels.continuous.results.fitted import ContinuousFit
from ordmodels.core.results import Results
from ordmodels.errors import counted
from ordmodels.glm.results.base import GLMResults
from ordmodels.postfit.prediction.quantiles import QUARTILES, Quantiles, check_quantiles


class OrdinalRegressionResults(GLMResults, tag="continuous.results"):
    """A fitted cumulative model for any number of levels. See `orm`."""

    _fit: ContinuousFit

    @property
    def df_model(self) -> int:
        """The number of slopes."""
        return len(self.params)

    @property
    def cutpoints(self) -> pd.Series:
        """The cutpoint between each pair of neighbouring values, named and signed as in `clm`."""
        cuts = self._fit.cuts
        values = cuts.values + cuts.centre @ self.params.to_numpy()
        return pd.Series(values, self._fit.response.cut_names)

    @property
    def cutpoints_se(self) -> pd.Series:
        """The standard errors of `cutpoints`."""
        fit = self._fit
        places = np.arange(len(fit.cuts.values))[:, None]
        errors = fit.uncertainty.errors(places, np.zeros((1, len(self.params))))
        return pd.Series(errors[:, 0], fit.response.cut_names)

    def predict(self, data: Data | None = None, which: Which = "prob") -> pd.DataFrame | pd.Series:
        """Predict for new rows, or for the rows that were fitted.

        Parameters
        ----------
        data : DataFrame, optional
            The covariates. A row with a missing one gives NaN.
        which : {"prob", "cumprob", "class", "mean", "linpred"}
            As for every model. The first three work out each observed value's probability for
            each row, which can be a large table; the mean and the linear predictor do not.

        Examples
        --------
        >>> import ordmodels as om
        >>> fit = om.orm("age ~ sex", om.datasets.load_bfi())
        >>> fit.predict({"sex": ["female", "male"]}, which="mean").round(1).tolist()
        [29.2, 28.0]
        """
        return Results(self.model, self._fit.narrowed(which)).predict(data, which)

    def predict_quantiles(
        self, data: Data | None = None, quantiles: Quantiles = QUARTILES
    ) -> pd.DataFrame:
        """Predict quantiles of the response.

        The τ quantile is the lowest observed value c with P(Y ≤ c) ≥ τ, so quantiles never cross.

        Parameters
        ----------
        data : DataFrame, optional
            The rows to predict. The default is the rows that were fitted.
        quantiles : float or sequence of float
            Probabilities strictly between 0 and 1.

        Returns
        -------
        DataFrame
            A column for each quantile. A row that cannot be predicted holds NaN.

        Examples
        --------
        >>> import ordmodels as om
        >>> fit = om.orm("age ~ sex", om.datasets.load_bfi())
        >>> fit.predict_quantiles({"sex": ["female", "male"]})
        quantile  0.25  0.50  0.75
        0           20    26    36
        1           20    25    34
        """
        return PredictedRows(self._fit, data).quantiles(check_quantiles(quantiles))

    def quantile_intervals(
        self, data: Data | None = None, quantiles: Quantiles = QUARTILES, *, alpha: float = 0.05
    ) -> pd.DataFrame:
        """Quantiles of the response with confidence intervals, from the fit's own covariance.

        These intervals are for the quantile itself. `predict_interval` is for a new response.

        Parameters
        ----------
        data, quantiles
            As in `predict_quantiles`.
        alpha : float
            The intervals have level 1 − `alpha`. Their ends are observed values.

        Returns
        -------
        DataFrame
            By (row, quantile): ``predicted``, ``lower`` and ``upper``.

        Examples
        --------
        >>> import ordmodels as om
        >>> fit = om.orm("age ~ sex", om.datasets.load_bfi())
        >>> fit.quantile_intervals({"sex": "female"}, [0.5, 0.9]).reset_index(drop=True)
           predicted  lower  upper
        0         26     25     27
        1         46     45     48
        """
        return PredictedRows(self._fit, data).quantile_table(check_quantiles(quantiles), alpha)

    def predict_exceedance(
        self, data: Data | None, values: Values, *, inclusive: bool = True
    ) -> pd.DataFrame:
        """Predict P(Y ≥ value), the probability that the response reaches each value.

        Parameters
        ----------
        data : DataFrame or None
            The rows to predict. None stands for the rows that were fitted.
        values : number, label or sequence of them
            Any numbers if the response is numeric, observed or not. Otherwise, its levels.
        inclusive : bool
            With False, the probability is P(Y > value).

        Returns
        -------
        DataFrame
            A column for each value. A row that cannot be predicted holds NaN.

        Examples
        --------
        >>> import ordmodels as om
        >>> fit = om.orm("age ~ sex", om.datasets.load_bfi())
        >>> fit.predict_exceedance({"sex": ["female", "male"]}, [30, 50]).round(2)
        age >=    30    50
        0       0.39  0.07
        1       0.34  0.06
        """
        return PredictedRows(self._fit, data).exceedance(values, inclusive)

    def exceedance_intervals(
        self, data: Data | None, values: Values, *, inclusive: bool = True, alpha: float = 0.05
    ) -> pd.DataFrame:
        """P(Y ≥ value) with standard errors and intervals, from the fit's own covariance.

        Parameters
        ----------
        data, values, inclusive
            As in `predict_exceedance`.
        alpha : float
            The intervals have level 1 − `alpha`, and are made on the link's scale.

        Returns
        -------
        DataFrame
            By (row, value): ``predicted``, ``se``, ``lower`` and ``upper``.

        Examples
        --------
        >>> import ordmodels as om
        >>> fit = om.orm("age ~ sex", om.datasets.load_bfi())
        >>> fit.exceedance_intervals({"sex": "female"}, [30, 50]).round(2).reset_index(drop=True)
           predicted    se  lower  upper
        0       0.39  0.01   0.37   0.41
        1       0.07  0.01   0.06   0.09
        """
        return PredictedRows(self._fit, data).exceedance_table(values, inclusive, alpha)

    def _facts(self) -> list[tuple[str, Any]]:
        return [("Distinct Values", len(self._fit.response.levels)), *super()._facts()]

    def _tables(self, alpha: float) -> list[tuple[str, pd.DataFrame]]:
        return super()._tables(alpha) if len(self.params) else []

    def _notes(self) -> list[str]:
        fit = self._fit
        link = fit.spec.structure.link
        scale = fit.response.scale
        count = len(fit.cuts.values)
        offset = self._sample.columns.get("offset")
        notes = []
        predictor = "cut[c] - x'b"
        if offset:
            notes.append(f"Offset: {offset}")
            predictor += " - offset"
        notes += [
            f"Model: {link}(P({scale.event('c')})) = {predictor}",
            f"A positive slope b makes {scale.more_likely(named=True, noun='values')}.",
            f"The parameters include {counted(count, 'cutpoint')}: see .cutpoints.",
        ]
        if hides_its_bend(link, count + 1):
            notes.append("This link's density has a corner, so the expected information is used.")
        return notes
