"""Quantiles and prediction intervals, for any model that predicts cumulative probabilities."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ordmodels.aliases import Data
from ordmodels.core.output.headed import headed
from ordmodels.errors import InputError, check_fraction
from ordmodels.formula import ResponseScale

Quantiles: TypeAlias = float | Iterable[float]
QUARTILES = (0.25, 0.5, 0.75)


def check_quantiles(quantiles: Quantiles) -> list[float]:
    """One probability or several, as a list in the order given."""
    given = [quantiles] if isinstance(quantiles, str) or not np.iterable(quantiles) else quantiles
    taus = [check_fraction("Each quantile", q) for q in given]
    if not taus or len(set(taus)) < len(taus):
        raise InputError(f"quantiles must hold one or more different values, not {quantiles!r}.")
    return taus


def interval_ends(coverage: float) -> list[float]:
    """The two quantiles that bound a central interval."""
    tail = (1 - check_fraction("coverage", coverage)) / 2
    return [tail, 1 - tail]


def quantile_codes(cumprob: NDArray[np.float64], taus: list[float]) -> NDArray[np.intp]:
    """The first level whose cumulative probability reaches each τ; −1 in rows that hold NaN.

    `cumprob` has a column for each level.
    """
    # The slack keeps a probability that equals τ but for rounding at its own level.
    reached = cumprob[:, :, None] >= np.asarray(taus) - 1e-12
    reached[:, -1] = True
    unknown = np.isnan(cumprob).any(axis=1, keepdims=True)
    return np.where(unknown, -1, reached.argmax(axis=1))


class QuantileMixin:
    """Adds quantiles and intervals to results that have ``predict`` and ``levels``."""

    def predict_quantiles(
        self: Any, data: Data | None = None, quantiles: Quantiles = QUARTILES
    ) -> pd.DataFrame:
        """Predict quantiles of the response.

        The τ quantile is the lowest level c with P(Y ≤ c) ≥ τ, so quantiles never cross.
        Lowest means first in the levels' order, even where their numbers fall. The table's
        heading then says so.

        Parameters
        ----------
        data : DataFrame, optional
            The rows to predict. The default is the rows that were fitted.
        quantiles : float or sequence of float
            Probabilities strictly between 0 and 1.

        Returns
        -------
        DataFrame
            A column for each quantile, holding the response's levels: as numbers if they are
            numbers, else as an ordered Categorical. A row that cannot be predicted holds NaN.

        Examples
        --------
        >>> import ordmodels as om
        >>> fit = om.clm("rating ~ temp + contact", om.datasets.load_wine())
        >>> fit.predict_quantiles({"temp": "warm", "contact": "no"}, [0.1, 0.5, 0.9])
        quantile  0.1  0.5  0.9
        0           2    3    4
        """
        taus = check_quantiles(quantiles)
        cumprob = self.predict(data, which="cumprob")
        codes = quantile_codes(cumprob.to_numpy(dtype=float), taus)
        columns = {tau: as_levels(codes[:, k], self.levels) for k, tau in enumerate(taus)}
        table = pd.DataFrame(columns, index=cumprob.index).rename_axis(columns="quantile")
        return headed(table, ResponseScale("", self.levels).quantile_heading())

    def predict_interval(self, data: Data | None = None, coverage: float = 0.5) -> pd.DataFrame:
        """Predict a central interval for the response.

        Both ends belong to the interval. As the response is discrete, a correct model's
        intervals cover at least the share asked for, and often much more.

        Parameters
        ----------
        data : DataFrame, optional
            The rows to predict. The default is the rows that were fitted.
        coverage : float
            The interval runs from the (1 − coverage)/2 to the (1 + coverage)/2 quantile.

        Returns
        -------
        DataFrame
            Columns ``lower`` and ``upper``, holding levels as `predict_quantiles` does. Where the
            levels' numbers fall, ``lower`` has the larger one.

        Examples
        --------
        >>> import ordmodels as om
        >>> fit = om.clm("rating ~ temp + contact", om.datasets.load_wine())
        >>> fit.predict_interval({"temp": "warm", "contact": "no"}, coverage=0.8)
           lower  upper
        0      2      4
        """
        ends = self.predict_quantiles(data, interval_ends(coverage))
        return ends.set_axis(["lower", "upper"], axis="columns")


def as_levels(codes: NDArray[np.intp], levels: Iterable[Hashable]) -> Any:
    """Codes as levels. Numbers stay plain numbers, unless their order is not the numeric one."""
    labels = levels if isinstance(levels, pd.Index) else pd.Index(list(levels))
    if labels.dtype.kind in "iuf" and labels.is_monotonic_increasing:
        values = labels.to_numpy()[codes]
        return np.where(codes < 0, np.nan, values) if (codes < 0).any() else values
    return pd.Categorical.from_codes(codes, labels, ordered=True)
