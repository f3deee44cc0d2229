"""The value that a model hands its results: all that the work after a fit may ask of it.

Every method has a default. A family overrides those that its declared features need.
"""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pandas as pd

from ordmodels.aliases import Array, Data, Quantity
from ordmodels.core.features.catalogue import FEATURES
from ordmodels.core.features.conditions import CONDITIONS
from ordmodels.core.features.declarations import DECLARATIONS, Declaration
from ordmodels.core.features.needs import Need
from ordmodels.core.inference.covariance import Clusters, Covariance
from ordmodels.core.inference.panel import Panel
from ordmodels.core.inference.root import Root
from ordmodels.core.output.characters import levels_of
from ordmodels.errors import InferenceWarning, NotApplicableError, counted, listing, warn
from ordmodels.formula import Design, Factor, NullSpace, Response, Sample, as_frame, clean_frame
from ordmodels.formula.columns.frames import table_of
from ordmodels.formula.columns.na_values import with_missing
from ordmodels.stored import Stored

if TYPE_CHECKING:
    from ordmodels.postfit.effects.delta import Delta, Surface
    from ordmodels.postfit.effects.linpred import Latent


@dataclass(eq=False, repr=False, kw_only=True)
class Fitted(Stored):
    """A fit as the package's own code sees it. Results wrap one, and report it to the user."""

    title: ClassVar[str] = "Results"
    #: Its model's key in `DECLARATIONS`.
    declared_as: ClassVar[str]
    #: Whether the model predicts for rows with missing covariates, as a tree may.
    routes_missing: ClassVar[bool] = False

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

    # What it can do

    @property
    def declaration(self) -> Declaration:
        """Its model's features."""
        return DECLARATIONS[self.declared_as]

    def has(self, feature: str) -> bool:
        """Whether its model declares a feature of `catalogue.FEATURES`."""
        if feature not in FEATURES:
            raise KeyError(feature)
        return feature in self.declaration.features

    def lacks(self, need: Need) -> str:
        """Why this fit fails a need, in whole sentences; empty if it meets it.

        A family overrides this for the needs that depend on its own options.
        """
        if need in self.declaration.lacks:
            return self.declaration.lacks[need]
        return CONDITIONS[need](self) if need in CONDITIONS else ""

    def require(self, need: Need) -> None:
        """Refuse, if this fit `lacks` a need."""
        reason = self.lacks(need)
        if reason:
            raise NotApplicableError(reason)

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

    def slope_meaning(self) -> str:
        """What a positive slope makes, as "higher levels more likely"; empty if it depends."""
        return ""

    def other_signs(self) -> list[str]:
        """Sentences on the coefficients that point another way than the slopes."""
        return []

    def about_params(self) -> list[str]:
        """What a reader of `params` must know, where they stand without the fit's summary."""
        return []

    def about_effects(self) -> list[str]:
        """What a reader of marginal effects must know about the probabilities behind them."""
        if self.covariance.survey is None:
            return []
        return [
            "The standard errors follow the survey's design for the coefficients, and take the "
            "rows that are averaged over as fixed."
        ]

    def terms(self) -> dict[str, list[int]]:
        """Each term's positions in `params`."""
        raise NotApplicableError("This model has no terms to test. Use wald_test.")

    def units(self) -> np.ndarray:
        """For each fitted row, the person or case that it must be resampled with."""
        return np.arange(len(self.sample.weights))

    def panels(self) -> list[Panel]:
        """Each way in which the fitted rows may be people's repeated answers."""
        clusters = self.covariance.clusters
        return [] if clusters is None else [Panel(clusters.codes, self.sample.y)]

    def row_weights(self) -> Array:
        """Each fitted row's whole weight: the user's, and any that makes up for dropout."""
        return self.sample.weights

    def imputations(self) -> list[Fitted]:
        """The fits that quantities are computed from: those that were pooled, or else this one."""
        return [self]

    # Fitting again

    def refit(self, rows: np.ndarray, weights: Array) -> Array:
        """The estimates from these rows with these weights, or a `FitError`.

        The bootstrap, replicate weights and exact influence need this.
        """
        raise NotImplementedError

    def one_step(self, codes: np.ndarray, shares: Array) -> Array:
        """For each code, `params` less the estimates without `shares` of its rows' weights.

        It is one scoring step from the fit's own estimates, and NaN where those rows alone
        determine a parameter. A fit without such a step lacks `Need.ONE_STEP`.
        """
        raise NotImplementedError

    def linearised(self, draws: Array) -> Array:
        """Other samples' estimates (rows), as the points that predict the same to first order.

        A predictor may multiply parameters by each other, as scores and scales do. Far from a
        covariate's origin, the cutpoints of another sample then make up for the product of two
        changes. The delta method leaves out that product, so it must leave this out too. Where
        the predictor is linear, `draws` itself is returned.
        """
        return draws

    # Likelihood ratios

    def fit_null(self) -> float:
        """The maximised log-likelihood of the model with no covariates."""
        raise NotImplementedError

    def null_df(self) -> int:
        """The degrees of freedom of the test against the model with no covariates."""
        raise NotImplementedError

    def outside(self, larger: Fitted) -> str:
        """Why this model is not a special case of `larger`; empty if it may be one."""
        return ""

    def incomparable(self, other: Fitted) -> str:
        """Why the ratio with `other` has no known distribution, nested or not; else empty."""
        return ""

    def against(self, smaller: Fitted, test: dict[str, Any]) -> dict[str, Any]:
        """A likelihood-ratio test, corrected for any variances that are zero in `smaller`."""
        return test

    # Estimability

    def designs(self) -> dict[str, Design]:
        """The designs of the predictors, each under the pattern that names its terms in `terms`."""
        return {}

    def further_designs(self) -> list[Design]:
        """The designs that read covariates and are not among `designs`, as of random slopes."""
        return []

    def split_factors(self) -> list[Factor]:
        """The factors that a tree or a forest may split on."""
        return []

    def factors(self) -> list[Factor]:
        """The factors that predictions read, once for each design that has columns of them."""
        factors = []
        for design in [*self.designs().values(), *self.further_designs()]:
            used = set().union(*design.column_terms)
            factors += [factor for code, factor in design.factors.items() if code in used]
        return factors + self.split_factors()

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
        departures = self.departures(frame)
        room = np.ones(1)
        if contrast is not None:
            contrast = np.atleast_2d(contrast)
            departures = contrast @ np.nan_to_num(departures)
            room = np.abs(contrast).sum(axis=1)
        return np.count_nonzero(np.abs(departures) > room[:, None], axis=1) == 0

    def absorbed(self) -> dict[str, bool]:
        """The terms that others' dropped columns could replace, and whether wholly."""
        return {
            pattern.replace("{}", term): wholly
            for pattern, design in self.designs().items()
            for null in design.null_spaces
            for term, wholly in null.absorbed.items()
        }

    def lost_columns(self) -> dict[str, int]:
        """For each term with columns that were left out as collinear, their number."""
        lost = {}
        for pattern, design in self.designs().items():
            kept = design.terms
            for null in design.null_spaces:
                for term, columns in null.designs[-1].terms.items():
                    if term in kept and len(columns) > len(kept[term]):
                        lost[pattern.replace("{}", term)] = len(columns) - len(kept[term])
        return lost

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
        if not self.rank_deficient:
            return
        count = (~self.estimable(frame)).sum()
        if count:
            rows = f"The predictions for {counted(count, 'row')}"
            message = f"{rows} are not estimable: {self.why_not_estimable}"
            warn(message, InferenceWarning, about="not estimable")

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

    def latent(self, frame: pd.DataFrame) -> Latent | None:
        """The predictors with their intercepts, where `linpred` depends on the reference levels."""
        return None

    def uncertain(self) -> tuple[Array, Root | None]:
        """All the estimates that `prob` rests on, and a root of their covariance.

        They are `params`, followed by any others, such as a mixed model's variances.
        """
        return self.params.to_numpy(dtype=float), self.covariance.directions()

    def surface(self, frame: pd.DataFrame, delta: Delta) -> Surface | None:
        """The probabilities on a clean frame with their exact derivatives, if those are known."""
        return None

    def narrowed(self, which: str) -> Fitted:
        """A fit of fewer levels that has the same quantity `which`; or the fit itself."""
        return self

    def given(self, random: Any) -> Self:
        """The same fit, predicting with its random effects in another way, if it has any."""
        return self

    def simulate(
        self, data: Data | None, streams: Sequence[np.random.Generator]
    ) -> pd.DataFrame | None:
        """A column of responses for each stream; None if each row is to be drawn on its own."""
        return None

    @property
    def why_rough(self) -> str:
        """Why the probabilities have no derivative in any covariate, as a clause; else empty."""
        return ""

    def check_quantity(self, which: Quantity) -> None:
        """Refuse "cumprob" or "mean" where it is not one sum of `prob`'s columns in all rows.

        Warn where "cumprob" ranks a level that is off the scale, such as "Don't know".
        """
        if which == "cumprob":
            self.response.scale.check_cumulative()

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
            for name in set(needed) - self._filled_variables():
                usable &= frame[name].notna().to_numpy()
        if not usable.all():
            frame = frame[usable].reset_index(drop=True)
        return frame, table.index, usable

    def _filled_variables(self) -> set[str]:
        """The columns that may be missing, since every term that reads them fills the gaps."""
        read: set[str] = set()
        required: set[str] = set()
        for factor in self.sample.factors.values():
            read.update(factor.variables)
            required.update(factor.required)
        return read - required

    def observed(self, data: Data | None) -> np.ndarray:
        """The response's codes in `data` (-1 where missing), row by row as `predict` gives them."""
        if data is None:
            return self.sample.y
        table = self.table(data)
        codes = []
        for response in self.sample.responses:
            factor = response.factor
            names = [response.name] if factor is None else factor.variables
            frame = clean_frame(table, names, "The comparison with the observed response")
            found = response.encode(frame[names[0]] if factor is None else factor.column(frame))
            codes.append(np.where(frame.isna().any(axis=1), -1, found))
        return codes[0] if len(codes) == 1 else np.column_stack(codes)


def flat_names(index: pd.Index) -> list[str]:
    """An index's labels as text, with a colon between the parts of each."""
    return [":".join(map(str, n)) if isinstance(n, tuple) else str(n) for n in index]
