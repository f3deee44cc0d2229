"""The value that a model hands its results, and what else such a value may be able to do."""

from __future__ import annotations

import copy
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Protocol, Self, runtime_checkable

import numpy as np
import pandas as pd

from ordmodels.aliases import Array, Data, Quantity
from ordmodels.core.inference.covariance import Clusters, Covariance
from ordmodels.core.output.characters import levels_of
from ordmodels.errors import InferenceWarning, NotApplicableError, counted, listing, warn
from ordmodels.formula import Design, NullSpace, Response, Sample, as_frame, clean_frame
from ordmodels.formula.columns.frames import table_of
from ordmodels.formula.columns.na_values import with_missing
from ordmodels.stored import Stored


@dataclass(eq=False, repr=False, kw_only=True)
class Fitted(Stored):
    """A fit as the package's own code sees it. Results wrap one, and report it to the user."""

    title: ClassVar[str] = "Results"
    #: Whether the data chose the parameters themselves, as they do a tree's leaves.
    adaptive: ClassVar[bool] = False
    #: Whether the model predicts for rows with missing covariates, as a tree may.
    routes_missing: ClassVar[bool] = False
    #: Why `llf` is None, where it is.
    no_llf: ClassVar[str] = "This model has no likelihood."
    #: Why the delta method does not apply even where there is a covariance; empty if it does.
    no_delta: ClassVar[str] = ""

    sample: Sample
    params: pd.Series
    covariance: Covariance = field(default_factory=Covariance)
    llf: float | None = None
    #: The log-likelihood with no covariates, once it has been asked for.
    null_llf: float | None = None
    converged: bool = True
    #: The keywords with which the model's ``fit`` makes this fit again.
    options: dict[str, Any] = field(default_factory=dict)
    #: The warnings that every summary repeats.
    problems: list[str] = field(default_factory=list)

    def warn(self, message: str, category: type[Warning]) -> None:
        """Warn now, and say it again in every summary. An empty message is none."""
        if message:
            self.problems.append(message)
            warn(message, category)

    def with_draws(self, draws: Array, clusters: Clusters | None) -> Self:
        """A copy whose covariance is that of bootstrap estimates, samples by parameters."""
        covariance = self.covariance.from_draws(draws, clusters)
        return replace(self, covariance=covariance, problems=copy.copy(self.problems))

    # What was fitted

    @property
    def formula(self) -> str:
        """The formula, as it was given."""
        return self.sample.formula.text

    @property
    def response(self) -> Response:
        """The response whose levels `prob` has a column for."""
        return self.sample.response

    @property
    def names(self) -> list[str]:
        """The parameters' names, as text."""
        return flat_names(self.params.index)

    @property
    def n_free(self) -> int:
        """The number of free parameters."""
        return len(self.params)

    @property
    def n_effective(self) -> float:
        """The sample size in the BIC."""
        sample = self.sample
        return sample.total_weight if sample.weight_type == "frequency" else sample.nobs

    @property
    def weight_unit(self) -> float:
        """The weight that counts as one observation in `llf`."""
        sample = self.sample
        return sample.total_weight / sample.nobs if sample.weight_type == "sampling" else 1.0

    @property
    def regular(self) -> bool:
        """Whether the estimates are a finite, interior solution."""
        return self.converged

    def kind(self) -> list[tuple[str, str]]:
        """What tells this model from others of its title, such as its ratio and link."""
        return []

    def settings(self) -> dict[str, object]:
        """The options, beyond `kind`, that change the estimates and leave no trace in `prob`."""
        return {}

    def labels(self) -> list[object]:
        """The user's names and labels that a summary may show, and must not respell.

        A model adds those that are in none of its formulas, responses, `designs` or `params`.
        """
        sample = self.sample
        labels: list[object] = [self.formula, *self.names, *sample.factors]
        labels += [formula.text for formula in sample.formulas.values()]
        labels += sample.columns.values()
        labels += (sample.na_values or {}).items()
        if sample.survey is not None:
            labels += sample.survey.columns
        for response in sample.responses:
            labels += [response.name, *response.levels, *response.unused]
        for design in self.designs().values():
            labels += levels_of(design.factors.values())
        return labels

    def about_params(self) -> list[str]:
        """What a reader of `params` must know, where they stand without the fit's summary."""
        return []

    def about_effects(self) -> list[str]:
        """What a reader of marginal effects must know about the probabilities behind them."""
        fixed = (
            "The standard errors follow the survey's design for the coefficients, and take the "
            "rows that are averaged over as fixed."
        )
        return [fixed] * (self.covariance.survey is not None)

    def terms(self) -> dict[str, list[int]]:
        """Each term's positions in `params`."""
        raise NotApplicableError("This model has no terms to test. Use wald_test.")

    def units(self) -> np.ndarray:
        """For each fitted row, the person or case that it must be resampled with."""
        return np.arange(len(self.sample.weights))

    # Estimability

    def designs(self) -> dict[str, Design]:
        """The designs of the predictors, each under the pattern that names its terms in `terms`."""
        holders = (self, getattr(self, "spec", None))
        return next(({"{}": h.design} for h in holders if isinstance(h, _HasDesign)), {})

    @property
    def null_spaces(self) -> list[NullSpace]:
        """The relations that made the model drop columns."""
        return [null for design in self.designs().values() for null in design.null_spaces]

    @property
    def rank_deficient(self) -> bool:
        """Whether anything can fail to be `estimable`."""
        return bool(self.null_spaces)

    def departures(self, frame: pd.DataFrame) -> Array:
        """For each row of `prob`, how far it breaks each relation: by over 1, if at all."""
        parts = (null.departures(frame) for null in self.null_spaces)
        return np.hstack([np.empty((len(frame), 0)), *parts])

    def estimable(self, frame: pd.DataFrame, contrast: Array | None = None) -> np.ndarray:
        """Whether the data determine each row's prediction, whichever columns were dropped.

        With a `contrast`, which has a column for each row of the clean frame: whether they
        determine each of those combinations of the rows' linear predictors.
        """
        departures, room = self.departures(frame), np.ones(1)
        if contrast is not None:
            contrast = np.atleast_2d(contrast)
            departures, room = contrast @ np.nan_to_num(departures), np.abs(contrast).sum(axis=1)
        return np.count_nonzero(np.abs(departures) > room[:, None], axis=1) == 0

    def absorbed(self) -> dict[str, bool]:
        """The terms that others' dropped columns could replace, and whether wholly."""
        return {
            pattern.replace("{}", term): wholly
            for pattern, design in self.designs().items()
            for null in design.null_spaces
            for term, wholly in null.absorbed.items()
        }

    def dropped_columns(self) -> list[str]:
        """The names of the columns that were left out as collinear."""
        return list(dict.fromkeys(name for d in self.designs().values() for name in d.dropped))

    @property
    def why_not_estimable(self) -> str:
        """The cause and the remedy, to follow a colon."""
        dropped = listing(self.dropped_columns(), 4)
        return (
            "they rest on a combination of values that the fitted rows lack (an empty cell, nested "
            "factors or collinear columns), and would change with the reference levels or with "
            f"the columns that were dropped{f' ({dropped})' if dropped else ''}. Keep to the "
            "combinations that occur, or simplify the formula."
        )

    def check_estimable(self, frame: pd.DataFrame) -> None:
        """Warn if the predictions for some rows of a clean frame are arbitrary."""
        if self.rank_deficient and (count := (~self.estimable(frame)).sum()):
            rows = f"The predictions for {counted(count, 'row')}"
            warn(f"{rows} are not estimable: {self.why_not_estimable}", InferenceWarning)

    # Prediction

    def possible(self, frame: pd.DataFrame) -> np.ndarray | bool:
        """Where `prob` can be other than zero, as for a level that is on offer."""
        return True

    def prob(self, frame: pd.DataFrame, params: Array) -> Array:
        """Each level's probability for the rows of a clean frame, at these parameters."""
        raise NotApplicableError("This model predicts no probabilities.")

    def linpred(self, frame: pd.DataFrame) -> pd.Series | pd.DataFrame:
        """The linear predictor for the rows of a clean frame."""
        raise NotApplicableError('This model has no linear predictor. Use which="prob".')

    @property
    def no_derivative(self) -> str:
        """Why the probabilities have no derivative in any covariate, as a clause; else empty."""
        return ""

    def check_quantity(self, which: Quantity) -> None:
        """Refuse "cumprob" or "mean" where it is not one sum of `prob`'s columns in all rows."""

    def frame_units(self, frame: pd.DataFrame) -> np.ndarray:
        """For each row of a clean frame, the row of `prob` that it goes into."""
        return np.arange(len(frame))

    def variables(self) -> list[str]:
        """The columns that a prediction reads."""
        sample = self.sample
        codes = [code for f in (sample.formula, *sample.formulas.values()) for code in f.codes]
        return list(dict.fromkeys(v for code in codes for v in sample.factors[code].variables))

    def variable_parts(self, column: str) -> dict[str, tuple[str, Any] | None]:
        """The variables that a column holds, each with the (column, label) that marks its rows.

        There are several where each alternative of a choice has a value of its own.
        """
        return {column: None}

    def table(self, data: Data) -> pd.DataFrame:
        """New data as a pandas frame. A model made from arrays takes arrays."""
        names = self.sample.array_names
        table = as_frame(data) if names is None else table_of(data, "x", names)
        return with_missing(table, self.sample.na_values or {})

    def new_rows(self, data: Data | None) -> tuple[pd.DataFrame, pd.Index, np.ndarray]:
        """The rows that can be predicted as a clean frame, all rows' index, and their mask."""
        if data is None:
            return self.sample.frame, self.sample.index, np.ones(len(self.sample.index), bool)
        table = self.table(data)
        dropped = [v for null in self.null_spaces for v in null.variables if v in table]
        needed = self.variables()
        frame = clean_frame(table, list(dict.fromkeys(needed + dropped)), "The prediction")
        usable = np.ones(len(frame), dtype=bool)
        if not self.routes_missing:
            factors = self.sample.factors.values()
            fills_gaps = {v for f in factors for v in f.variables} - {
                v for f in factors for v in f.required
            }
            for name in set(needed) - fills_gaps:
                usable &= frame[name].notna().to_numpy()
        return frame if usable.all() else frame[usable].reset_index(drop=True), table.index, usable

    def observed(self, data: Data | None) -> np.ndarray:
        """The response's codes in `data` (-1 where missing), row by row as `predict` gives them."""
        if data is None:
            return self.sample.y
        table, codes = self.table(data), []
        for response in self.sample.responses:
            factor = response.factor
            names = [response.name] if factor is None else factor.variables
            frame = clean_frame(table, names, "The comparison with the observed response")
            found = response.encode(frame[names[0]] if factor is None else factor.column(frame))
            codes.append(np.where(frame.isna().any(axis=1), -1, found))
        return codes[0] if len(codes) == 1 else np.column_stack(codes)


@runtime_checkable
class _HasDesign(Protocol):
    design: Design


@runtime_checkable
class Refits(Protocol):
    """A fit that gives the same parameters on other rows, and so can be bootstrapped."""

    def refit(self, rows: np.ndarray, weights: Array) -> Array:
        """The estimates from these rows with these weights, or a `FitError`."""


@runtime_checkable
class Nests(Protocol):
    """A fit that can tell when it is no special case of another."""

    def outside(self, larger: Fitted) -> str:
        """Why this model is not a special case of `larger`; empty if it may be one."""


def flat_names(index: pd.Index) -> list[str]:
    """An index's labels as text, with a colon between the parts of each."""
    return [":".join(map(str, n)) if isinstance(n, tuple) else str(n) for n in index]
