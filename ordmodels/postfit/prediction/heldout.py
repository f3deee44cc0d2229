"""Observed levels beside predicted probabilities, from a fit and data or from the user's own."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ordmodels.aliases import Array, Column, Data
from ordmodels.core.fitted import Fitted
from ordmodels.core.results import Results, fitted, level_index
from ordmodels.errors import DataWarning, InputError, NotApplicableError, counted, listing, warn
from ordmodels.formula import Response, align, as_numbers, clean
from ordmodels.postfit.prediction.given import read_given

#: What is scored: results and held-out data, or observed values and their probabilities.
Source: TypeAlias = Results | ArrayLike
Rows: TypeAlias = Data | ArrayLike | None


@dataclass(eq=False)
class Forecasts:
    """The rows that can be scored. `usable` marks them among all rows, which `index` labels."""

    response: Response
    observed: np.ndarray
    prob: np.ndarray
    weights: np.ndarray
    usable: np.ndarray
    index: pd.Index
    #: What to warn of in a score that depends on the levels' order; empty if that is certain.
    order_doubt: str = ""

    @property
    def levels(self) -> pd.Index:
        return level_index(self.response.levels)

    def events(self, cumulative: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """Whether each level came about, and its probability; or the same for Y ≤ each cutpoint."""
        positions = np.arange(self.prob.shape[1])
        if not cumulative:
            return self.observed[:, None] == positions, self.prob
        if not self.response.ordered:
            raise NotApplicableError(
                f"This needs levels in a total order, and those of {self.response.name!r} have "
                "none in this model. Use log_loss or brier; or pass the observed values and "
                "predict(data), with its columns in the order that you mean."
            )
        self.response.scale.check_inside("This score")
        if self.order_doubt:
            warn(self.order_doubt, DataWarning)
        return self.observed[:, None] <= positions[:-1], np.cumsum(self.prob[:, :-1], axis=1)


def read_forecasts(
    source: Source, data: Rows, weights: Column | None, response: str | None
) -> Forecasts:
    """From results and data, or from observed values and probabilities."""
    order_doubt = ""
    if isinstance(source, Results):
        target, observed, prob = _from_fit(source, data, response)
        weight = row_weights(fitted(source), data, weights, prob.index)
    else:
        if response is not None:
            raise InputError("response= picks one of a fitted model's responses. Leave it out.")
        if isinstance(weights, str):
            raise InputError(f"There are no data to find {weights!r} in. Pass the weights' values.")
        target, observed, prob, order_doubt = read_given(source, data)
        weight = held_out_weights([], prob, weights, prob.index)[0]
    values = prob.to_numpy(dtype=float)
    usable = (observed >= 0) & ~np.isnan(values).any(axis=1) & ~np.isnan(weight)
    if not weight[usable].sum() > 0:
        raise InputError("No row has the response, a prediction and a positive weight.")
    if not usable.all():
        rows = counted((~usable).sum(), "row")
        warn(f"Left out {rows} with no response, prediction or weight.", DataWarning)
    return Forecasts(
        target, observed[usable], values[usable], weight[usable], usable, prob.index, order_doubt
    )


def _from_fit(
    results: Results, data: Data | None, name: str | None
) -> tuple[Response, np.ndarray, pd.DataFrame]:
    """The response called `name`, its observed codes, and the fit's probabilities."""
    fit = fitted(results)
    prob = results.predict(data)
    observed = fit.observed(data)
    several = isinstance(prob.columns, pd.MultiIndex)
    responses = fit.sample.responses if several else [fit.response]
    names = [response.name for response in responses]
    if name not in names and (name is not None or len(names) > 1):
        raise InputError(f"Say which response to score, with response= one of {listing(names)}.")
    j = 0 if name is None else names.index(name)
    if several:
        return responses[j], observed.reshape(len(prob), -1)[:, j], prob[names[j]]
    return responses[j], observed, prob


def row_weights(fit: Fitted, data: Data | None, weights: Column | None, index: pd.Index) -> Array:
    """The weight of each row, which `index` labels, of the prediction for `data`."""
    if data is not None:
        return held_out_weights([fit], fit.table(data), weights, index)[0]
    if weights is not None:
        raise InputError("weights= belongs to the rows of data. Pass data as well.")
    own = fit.sample.weights
    if len(own) == len(index):
        return own
    _, first_rows = np.unique(fit.units(), return_index=True)
    return own[np.sort(first_rows)]


def held_out_weights(
    fits: Iterable[Fitted], table: pd.DataFrame, weights: Column | None, index: pd.Index
) -> tuple[np.ndarray, str]:
    """The weight of each predicted row, which `index` labels, and words for where it came from.

    The default is the column that all `fits` were weighted by, if `table` has it.
    """
    if weights is None:
        used = {fit.sample.columns.get("weights") for fit in fits}
        weights = used.pop() if len(used) == 1 else None
        if weights is None or weights not in table.columns:
            return np.ones(len(index)), "with equal weights"
    if table.index.nlevels > 1 and np.ndim(weights) == 1 and np.size(weights) < len(table):
        table = pd.DataFrame(index=table.index.droplevel(-1).unique())  # the rows of wide data
    values = as_numbers(clean(align(weights, table, "weights")), "weights")
    if (values < 0).any():
        raise InputError(f"weights must be zero or more, but go down to {np.nanmin(values):g}.")
    if not index.equals(table.index):
        values = _by_predicted_row(values, table, index)
    return values, f"weighted by {weights if isinstance(weights, str) else 'the values given'}"


def _by_predicted_row(values: np.ndarray, table: pd.DataFrame, index: pd.Index) -> np.ndarray:
    """Weights where a prediction is for a case of several rows, or for one item of a wide row."""
    if index.nlevels == 1 and index.name in table.columns:
        cases = pd.Series(values).groupby(clean(table[index.name]).to_numpy())
        if (cases.nunique() > 1).any():
            raise InputError(f"weights must be the same in all rows of one {index.name!r}.")
        return cases.first().reindex(index).to_numpy()
    if index.nlevels > 1 and table.index.is_unique:
        return pd.Series(values, table.index).reindex(index.droplevel(-1)).to_numpy()
    raise InputError("Cannot match the weights to the predictions. Call data.reset_index() first.")
