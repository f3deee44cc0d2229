"""Predictions with standard errors and intervals: for given rows, and along a covariate."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, get_args

import numpy as np
import pandas as pd
from scipy import special

from ordmodels.aliases import Array, Column, Data, Quantity, Scale
from ordmodels.core.fitted import Fitted
from ordmodels.core.inference.covariance import Covariance
from ordmodels.core.output.headed import headed, heading_of
from ordmodels.core.results import Results, spread
from ordmodels.errors import (
    InferenceWarning,
    InputError,
    NotApplicableError,
    check_choice,
    check_count,
    check_fraction,
    silenced,
    warn,
    warning_once,
)
from ordmodels.postfit.effects.delta import Delta, quantity, surface_of
from ordmodels.postfit.effects.estimability import AT_LIMIT, LIMIT
from ordmodels.postfit.effects.estimates import Estimates, imputations
from ordmodels.postfit.effects.linpred import average_linpreds, linpred_errors
from ordmodels.postfit.effects.margins import by_cell, index_of_rows
from ordmodels.postfit.effects.population import (
    Centre,
    Population,
    columns_read,
    distinct_rows,
    separate_values,
    shown_values,
)
from ordmodels.postfit.effects.variables import Chosen

#: The usual number of points on a curve.
_POINTS = 50


@dataclass(frozen=True)
class Range:
    """The range of a prediction, and the covariance that has its intervals' distribution."""

    low: float
    high: float
    covariance: Covariance

    def interval(self, value: Array, se: Array, alpha: float) -> tuple[Array, Array]:
        """Wald limits on the logit scale of the range, which they therefore never leave."""
        critical = self.covariance.critical_value(alpha)
        if np.ndim(critical):  # pooled values have degrees of freedom of their own
            critical = np.reshape(critical, value.shape)  # type: ignore[assignment]
        margin = critical * se
        if np.isinf(self.high):
            return value - margin, value + margin

        width = self.high - self.low
        share = (value - self.low) / width
        with np.errstate(all="ignore"):
            logit = special.logit(share)
            logit_margin = margin / width / (share * (1 - share))
            lower = self.low + width * special.expit(logit - logit_margin)
            upper = self.low + width * special.expit(logit + logit_margin)
        has_logit = (share > 1e-300) & (share < 1 - 1e-12)
        lower = np.where(has_logit, lower, value - margin)
        upper = np.where(has_logit, upper, value + margin)

        # A value outside the range, as where cutpoints cross, stays inside its interval.
        lower = np.maximum(lower, np.minimum(value, self.low))
        upper = np.minimum(upper, np.maximum(value, self.high))
        return lower, upper

    def table(self, value: Array, se: Array, alpha: float, index: pd.Index) -> pd.DataFrame:
        """``predicted``, ``se``, ``lower`` and ``upper``, with a row for each cell of `value`."""
        lower, upper = self.interval(value.ravel(), se.ravel(), alpha)
        columns = {"predicted": value.ravel(), "se": se.ravel(), "lower": lower, "upper": upper}
        return pd.DataFrame(columns, index)


def bounds(fit: Fitted, which: Scale) -> tuple[float, float]:
    """The least and the greatest value that a prediction can have."""
    if which == "linpred":
        return -np.inf, np.inf
    matrices = [quantity(own.narrowed(which), which)[0] for own in imputations(fit, which)]
    low = min(matrix.min() for matrix in matrices)
    high = max(matrix.max() for matrix in matrices)
    return low, high


@dataclass(eq=False, repr=False)
class Prediction:
    """What `get_prediction` returns.

    Attributes
    ----------
    predicted : DataFrame or Series
        What `predict` gives.
    se : DataFrame or Series
        Its delta-method standard errors.
    """

    predicted: pd.DataFrame | pd.Series
    se: pd.DataFrame | pd.Series
    _scale: Range

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Intervals of level 1 − `alpha`: ``["lower"]`` and ``["upper"]`` are like `predicted`.

        They are for the probability or the mean, not for a new response, and are made on the
        logit scale so that they stay within what is possible. A linear predictor's are symmetric.
        """
        value = self.predicted
        lower, upper = self._scale.interval(value.to_numpy(), self.se.to_numpy(), alpha)
        if isinstance(value, pd.Series):
            return pd.DataFrame({"lower": lower, "upper": upper}, value.index)
        columns = by_cell(pd.Index(["lower", "upper"]), value.columns)
        table = pd.DataFrame(np.hstack([lower, upper]), value.index, columns)
        return headed(table, heading_of(value))

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """``predicted``, ``se``, ``lower`` and ``upper``, by (row, level); for a mean, by row."""
        value = self.predicted
        index = value.index
        if isinstance(value, pd.DataFrame):
            index = by_cell(index, value.columns.rename("level"))
        table = self._scale.table(value.to_numpy(), self.se.to_numpy(), alpha, index)
        return headed(table, heading_of(value))

    def __repr__(self) -> str:
        return repr(self.summary_frame())


class PredictionMixin(Results):
    """Adds predictions with intervals to results."""

    def get_prediction(self, data: Data | None = None, which: Scale = "prob") -> Prediction:
        """Predict with standard errors and intervals, from the fit's own covariance.

        Parameters
        ----------
        data : DataFrame, optional
            The covariates. The default is the rows that were fitted.
        which : {"prob", "cumprob", "mean", "linpred"}
            As in `predict`.

        Returns
        -------
        Prediction
            With ``predicted``, ``se``, ``conf_int()`` and ``summary_frame()``.

        Examples
        --------
        >>> import ordmodels as om
        >>> fit = om.clm("N1 ~ sex + age", om.datasets.load_bfi())
        >>> fit.get_prediction({"sex": "male", "age": 30}, which="mean").summary_frame().round(2)
           predicted    se  lower  upper
        0       2.81  0.05   2.71   2.91
        """
        check_choice("which", which, get_args(Scale))
        fit = self._fit.narrowed(which)
        low, high = bounds(fit, which)
        delta = Delta(fit)
        if delta.why_not:
            raise NotApplicableError(f"{delta.why_not} predict() gives the predictions alone.")
        predicted = self.predict(data, which=which)
        with silenced():  # predict has given the warnings
            frame, index, usable = fit.new_rows(data)
            kind_of_row: Any = slice(None)
            if len(frame) == usable.sum():  # one row for each prediction, so equal ones can merge
                first, kind_of_row = distinct_rows(columns_read(fit, frame))
                frame = frame.iloc[first].reset_index(drop=True)
            if which == "linpred":
                se = linpred_errors(fit, frame, delta)
                at_limit = False
            else:
                se, at_limit = _errors(fit, frame, delta, which)
        if at_limit:
            warn(AT_LIMIT, InferenceWarning)
        if isinstance(predicted, pd.Series):
            errors = pd.Series(se[kind_of_row, 0], name=predicted.name)
        else:
            errors = pd.DataFrame(se[kind_of_row], columns=predicted.columns)
        errors = spread(errors, usable, index)
        return Prediction(predicted, errors, Range(low, high, fit.covariance))

    def effect_curves(
        self,
        x: str,
        by: Chosen | None = None,
        *,
        at: dict[str, Any] | None = None,
        others: Centre = "overall",
        which: Scale = "prob",
        points: int = 50,
        alpha: float = 0.05,
        data: Data | None = None,
        weights: Column | None = None,
    ) -> pd.DataFrame:
        """Average predictions as one variable changes: the numbers behind `plot_effects`.

        Each is the mean over all rows, with `x` and `by` set to the same values in every row.

        Parameters
        ----------
        x : str
            The variable that changes: over its levels, or over its range.
        by : str or list of str, optional
            Variables to give a curve each: at their levels, or at a number's quartiles.
        at : dict, optional
            Values for `x` and `by`, in place of those; and one value for any other variable.
        others, data, weights
            As in `get_margeff`.
        which : {"prob", "cumprob", "mean", "linpred"}
            The prediction that is averaged, as in `predict`.
        points : int
            The number of values in a number's range. Unless it is given, `plot_effects` draws a
            number with two values, or with up to five whole ones, at those values alone.
        alpha : float
            The pointwise intervals have level 1 − `alpha`.

        Returns
        -------
        DataFrame
            By (by, x, level): ``predicted``, and where the model has standard errors ``se``,
            ``lower`` and ``upper``.

        Examples
        --------
        >>> import ordmodels as om
        >>> fit = om.clm("N1 ~ sex + age", om.datasets.load_bfi())
        >>> fit.effect_curves("sex", which="mean").round(2)
                     predicted    se  lower  upper
        sex    N1
        female mean       2.98  0.04   2.91   3.05
        male   mean       2.82  0.05   2.72   2.92
        """
        return curves(
            self._fit,
            x,
            by,
            at=at,
            others=others,
            which=which,
            points=points,
            alpha=alpha,
            data=data,
            weights=weights,
            warn_between=points == _POINTS,
        )


def curves(
    fit: Fitted,
    x: str,
    by: Chosen | None,
    *,
    at: dict[str, Any] | None = None,
    others: Centre = "overall",
    which: Scale = "prob",
    points: int | None = None,
    alpha: float = 0.05,
    data: Data | None = None,
    weights: Column | None = None,
    warn_between: bool = False,
) -> pd.DataFrame:
    """The table of `effect_curves`. Without `points`, a number keeps to its `separate_values`."""
    check_choice("which", which, get_args(Scale))
    fits = [own.narrowed(which) for own in imputations(fit, which)]
    low, high = bounds(fit, which)
    if points is not None:
        check_count("points", points, 2)
    check_fraction("alpha", alpha)
    populations = [Population(own, data, weights) for own in fits]
    population = populations[0]
    along = population.variables.one(x)
    separate = separate_values(population, along)
    if points is None and separate:
        default = separate
    else:
        default = shown_values(population, along, points or _POINTS)
    settings, names = _curve_settings(population, x, by, at, default)
    between = any(setting[x] not in separate for setting in settings)
    if warn_between and len(separate) == 2 and between and x not in (at or {}):
        warn(
            f"{x!r} has only two values, so the points of this curve between them describe nobody. "
            f"Pass at={ {x: separate} }, or use plot_effects, which draws only those.",
            InferenceWarning,
        )

    parts = []
    with warning_once():
        for own in populations:
            centres = own.centres(others)
            part, columns = _averages(own, [centres | setting for setting in settings], which)
            parts.append(part)
            for message in own.doubts.messages("points of the curves"):
                warn(message, InferenceWarning)
    found = Estimates(parts, [own.delta for own in populations], fit.covariance)

    rows = []
    for setting in settings:
        rows.append([setting[name] for name in names])
    index = by_cell(index_of_rows(names, rows), columns)
    table = Range(low, high, found.reference()).table(found.values, found.errors, alpha, index)
    if population.delta.why_not:
        table = table[["predicted"]]
    table.attrs["discrete"] = along.levels is not None
    if not between:
        table.attrs["separate"] = True
    if which == "cumprob":
        table.attrs["sign"] = fit.response.scale.sign(typeset=True)
        table = headed(table, fit.response.scale.cumulative_heading())
    return table


def _curve_settings(
    population: Population, x: str, by: Chosen | None, at: object, default: list[Any]
) -> tuple[list[dict[str, Any]], list[str]]:
    """The setting at each point of each curve, and the names of the variables that vary.

    `default` has the values of `x`, unless `at` gives others.
    """
    along = population.variables.one(x)
    groups = [] if by is None else population.variables.chosen(by)
    if along in groups:
        raise InputError(f"{x!r} cannot be both x and by.")
    if at is not None and not isinstance(at, dict):
        raise InputError(f'at must be a dict of values such as {{"age": 40}}, not {at!r}.')

    fixed = dict(at or {})
    grid = {}
    for variable in [*groups, along]:
        values = fixed.pop(variable.name, None)
        if values is None:
            values = default if variable is along else shown_values(population, variable, 0)
        grid[variable.name] = [values] if np.ndim(values) == 0 else values
    settings, varying = population.settings(fixed | grid)
    if varying != list(grid):
        raise InputError(f"at gives several values of {varying[0]!r}. Name it in by= as well.")
    return settings, varying


def _errors(fit: Fitted, frame: pd.DataFrame, delta: Delta, which: Quantity) -> tuple[Array, bool]:
    """The standard errors of the rows' predictions, and whether some lie at a limit."""
    matrix, _ = quantity(fit, which)
    surface = surface_of(fit, frame, delta)
    value = surface.prob(delta.params) @ matrix
    se = surface.errors(matrix, value)
    se[~fit.estimable(frame)] = np.nan

    at_limit = np.zeros(se.shape, dtype=bool)
    if not fit.regular:
        distance = np.minimum(np.abs(value - matrix.min()), np.abs(matrix.max() - value))
        at_limit = distance < LIMIT * np.ptp(matrix)
        if which == "prob":  # a level that is not on offer is rightly at zero
            at_limit &= fit.possible(frame)
        se[at_limit] = np.nan
    if which == "cumprob":  # the last is always one
        se[:, -1] = 0.0
        at_limit[:, -1] = False
    return se, bool(at_limit.any())


def _averages(
    population: Population, settings: list[dict[str, Any]], which: Scale
) -> tuple[Array, pd.Index]:
    """The estimates of the average prediction at each setting, and their columns' labels."""
    if which == "linpred":
        return average_linpreds(population, settings)
    matrix, columns = quantity(population.fit, which, uncertain=True)
    return matrix.T @ population.averages(settings), columns
