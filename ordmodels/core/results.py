"""The base of every results class."""

from __future__ import annotations

import copy
import os
from collections.abc import Iterable, Sequence
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from statsmodels.base import model as statsmodels_base

from ordmodels.core.inference import Inference, wald_table
from ordmodels.core.model import check_keywords
from ordmodels.core.summary import Summary, facts_table, frame_table
from ordmodels.errors import NotApplicableError, check_choice, counted, warn
from ordmodels.formula import Response, Sample, as_frame, clean_frame
from ordmodels.formula.frames import table_of
from ordmodels.stored import Stored

PREDICTIONS = ("prob", "cumprob", "class", "mean", "linpred")


class Results(Inference, statsmodels_base.Results, Stored):
    """A fitted model.

    Attributes
    ----------
    model : Model
        The model that was fitted.
    params : Series
        The estimates, by name.
    converged : bool
        Whether the solver reached a finite solution.
    """

    _title: ClassVar[str] = "Results"
    #: Whether the model predicts for rows with missing covariates, as a tree may.
    _routes_missing: ClassVar[bool] = False
    _no_llf = "This model has no likelihood."

    def __init__(
        self,
        model: Any,
        params: pd.Series,
        cov: np.ndarray | None = None,
        *,
        llf: float | None = None,
        cov_type: str | None = None,
        converged: bool = True,
        fit_options: dict[str, Any] | None = None,
    ) -> None:
        self.model = model
        self.params = params
        self.cov_type = cov_type
        self.converged = converged
        self._cov = cov
        self._llf = llf
        self._fit_options = fit_options or {}
        self._problems: list[str] = []

    def _warn(self, message: str, category: type[Warning]) -> None:
        """Warn now, and say it again in every summary."""
        self._problems.append(message)
        warn(message, category)

    def fit(self, **options: Any) -> Any:
        """Fit the model again. Options that are not given stay as they were."""
        check_keywords(self.model.fit, options)
        return self.model.fit(**{**self._fit_options, **options}) if options else copy.copy(self)

    def initialize(self, *args: Any, **kwargs: Any) -> None:
        """Not available: use `fit`."""
        raise NotApplicableError("Results cannot be reset. Call fit() for new ones.")

    def save(self, path: str | os.PathLike[str], *, rows: bool = True) -> None:
        """Write the fit to a file that `ordmodels.load` opens in this and every later version.

        Parameters
        ----------
        path : str or path
            The file. It is replaced whole or not at all.
        rows : bool
            Whether to include the training rows. Without them the fit still summarises, tests,
            and predicts for new data.
        """
        from ordmodels.core.saving import save

        save(self, path, rows=rows)

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.model.formula}>"

    # Sizes and likelihood

    @property
    def _sample(self) -> Sample:
        return self.model._sample

    @property
    def _response(self) -> Response:
        return self._sample.response

    @property
    def levels(self) -> list[Any]:
        """The response's levels, in order."""
        return list(self._response.levels)

    @property
    def nobs(self) -> int:
        """The number of the data's rows that were used, whatever their weights."""
        return self._sample.nobs

    @property
    def _n_free(self) -> int:
        """The number of free parameters."""
        return len(self.params)

    @property
    def _n_effective(self) -> float:
        """The sample size in `bic`."""
        sample = self._sample
        return sample.total_weight if sample.weight_type == "frequency" else self.nobs

    @property
    def df_resid(self) -> float:
        """The sample size, with frequency weights, less the number of free parameters."""
        return self._n_effective - self._n_free

    @property
    def llf(self) -> float:
        """The maximised log-likelihood."""
        if self._llf is None:
            raise NotApplicableError(self._no_llf)
        return self._llf

    @property
    def aic(self) -> float:
        """Akaike's information criterion."""
        return -2 * self.llf + 2 * self._n_free

    @property
    def bic(self) -> float:
        """The Bayesian information criterion. A frequency weight counts as that many rows."""
        return float(-2 * self.llf + np.log(self._n_effective) * self._n_free)

    # Prediction

    def _variables(self) -> list[str]:
        """The columns that a prediction reads."""
        sample = self._sample
        codes = [code for f in (sample.formula, *sample.formulas.values()) for code in f.codes]
        return list(dict.fromkeys(v for code in codes for v in sample.factors[code].variables))

    def _prob(self, frame: pd.DataFrame, params: np.ndarray) -> np.ndarray:
        """Each level's probability for the rows of a clean frame, at these parameters."""
        raise NotApplicableError("This model predicts no probabilities.")

    def _linpred(self, frame: pd.DataFrame) -> pd.Series | pd.DataFrame:
        """The linear predictor for the rows of a clean frame."""
        raise NotApplicableError('This model has no linear predictor. Use which="prob".')

    def _table(self, data: Any) -> pd.DataFrame:
        """New data as a pandas frame. A model made from arrays takes arrays."""
        names = self.model._array_names
        return as_frame(data) if names is None else table_of(data, "x", names)

    def _new_rows(self, data: Any) -> tuple[pd.DataFrame, pd.Index, np.ndarray]:
        """The rows that can be predicted as a clean frame, all rows' index, and their mask."""
        if data is None:
            return self._sample.frame, self._sample.index, np.ones(len(self._sample.index), bool)
        table = self._table(data)
        frame = clean_frame(table, self._variables(), "The prediction")
        usable = np.ones(len(frame), dtype=bool)
        if not self._routes_missing:
            factors = self._sample.factors.values()
            fills_gaps = {v for f in factors for v in f.variables} - {
                v for f in factors for v in f.required
            }
            for name in frame.columns.difference(list(fills_gaps)):
                usable &= frame[name].notna().to_numpy()
        return frame if usable.all() else frame[usable].reset_index(drop=True), table.index, usable

    def _observed(self, data: Any) -> np.ndarray:
        """The response's codes in `data` (-1 where missing), row by row as `predict` gives them."""
        if data is None:
            return self._sample.y
        table, codes = self._table(data), []
        for response in self._sample.responses:
            factor = response.factor
            names = [response.name] if factor is None else factor.variables
            frame = clean_frame(table, names, "The comparison with the observed response")
            found = response.encode(frame[names[0]] if factor is None else factor.column(frame))
            codes.append(np.where(frame.isna().any(axis=1), -1, found))
        return codes[0] if len(codes) == 1 else np.column_stack(codes)

    def predict(self, data: Any = None, which: str = "prob") -> pd.DataFrame | pd.Series:
        """Predict for new rows, or for the rows that were fitted.

        Parameters
        ----------
        data : DataFrame, optional
            The covariates. A row with a missing one gives NaN, except in a tree, which sends it
            down the larger branch.
        which : {"prob", "cumprob", "class", "mean", "linpred"}
            Each level's probability; P(Y ≤ level); the likeliest level; the expected level (of
            the levels themselves if they are numbers, else of 1, ..., K); the linear predictor.

        Returns
        -------
        DataFrame or Series
            With the index of `data`, and a column for each level where that applies.
        """
        check_choice("which", which, PREDICTIONS)
        frame, index, usable = self._new_rows(data)
        if which == "linpred":
            return spread(self._linpred(frame), usable, index)
        prob = self._prob(frame, self.params.to_numpy())
        return spread(from_probabilities(prob, self._response, which), usable, index)

    # Summary

    def _facts(self) -> list[tuple[str, Any]]:
        """The model's own entries at the top of the summary."""
        return []

    def _tables(self, alpha: float) -> list[tuple[str, pd.DataFrame]]:
        """The summary's tables, each with a title that may be empty."""
        if self._cov is None:
            return [("", self.params.to_frame("coef"))]
        return [("", wald_table(self.params, self.bse, alpha))]

    def _notes(self) -> list[str]:
        """The model's equation, which way a positive coefficient points, and other remarks."""
        return []

    def summary(self, alpha: float = 0.05) -> Summary:
        """The fit as tables and notes: print it, or call ``as_html()`` or ``as_latex()``."""
        sample = self._sample
        facts: list[tuple[str, Any]] = [("Dep. Variable", self.model.endog_names)]
        facts.append(("No. Observations", self.nobs))
        if sample.weighted:
            facts.append((f"Sum of {sample.weight_type} weights", f"{sample.total_weight:.10g}"))
        facts += self._facts()
        if self._llf is not None:
            facts += [("Log-Likelihood", self.llf), ("AIC", self.aic), ("BIC", self.bic)]
        if self.cov_type:
            facts.append(("Covariance Type", self.cov_type))
        facts.append(("Converged", "yes" if self.converged else "NO"))
        tables = [frame_table(frame, title) for title, frame in self._tables(alpha)]
        notes = [f"Formula: {self.model.formula}", *level_notes(sample.responses), *self._notes()]
        notes += [dropped_note(sample.dropped), *sample.notes]
        notes += [f"Warning: {problem}" for problem in self._problems]
        return Summary([facts_table(self._title, facts), *tables], list(dict.fromkeys(notes)))


def level_notes(responses: Sequence[Response]) -> list[str]:
    """The order of the levels, once for all responses that share it."""
    shared: dict[str, list[str]] = {}
    for response in responses:
        labels = [str(level) for level in response.levels]
        labels = labels if len(labels) <= 12 else [*labels[:3], "...", *labels[-2:]]
        shared.setdefault((" < " if response.ordered else ", ").join(labels), []).append(
            response.name
        )
    return [f"Levels of {', '.join(names)}: {order}" for order, names in shared.items()]


def dropped_note(dropped: dict[str, int]) -> str:
    """How many rows were left out, and why."""
    if not dropped:
        return "No rows were dropped."
    reasons = ", ".join(f"{count:,} {reason}" for reason, count in dropped.items())
    return f"Dropped {counted(sum(dropped.values()), 'row')}: {reasons}."


def level_index(levels: Iterable[Any]) -> pd.Index:
    """Levels as the columns of a frame."""
    return pd.Index(list(levels), tupleize_cols=False)


def from_probabilities(
    prob: np.ndarray, response: Response, which: str
) -> pd.DataFrame | pd.Series:
    """The prediction `which`, from each level's probability."""
    levels = level_index(response.levels)
    if which == "prob":
        return pd.DataFrame(prob, columns=levels)
    if which == "class":
        codes = np.where(np.isnan(prob).any(axis=1), -1, prob.argmax(axis=1))
        # Numbers stay numbers, so that the prediction can be subtracted from the response.
        values = pd.Series(
            pd.Categorical.from_codes(codes, levels, response.ordered), name=response.name
        )
        if levels.dtype.kind in "if":
            return values.astype(float if (codes < 0).any() else levels.dtype)
        return values.astype(object)
    if not response.ordered:
        raise NotApplicableError(
            f"which={which!r} needs levels in a total order, and those of {response.name!r} have "
            'none in this model. Use which="prob".'
        )
    if which == "mean":
        return pd.Series(prob @ response.scores, name=response.name)
    return pd.DataFrame(np.cumsum(prob, axis=1), columns=levels)


def spread(values: Any, usable: np.ndarray, index: pd.Index) -> Any:
    """A frame or Series for the usable rows, on the index of all rows, with NaN for the others."""
    if not usable.all():
        values = values.set_axis(np.flatnonzero(usable)).reindex(range(len(usable)))
    return values.set_axis(index)
