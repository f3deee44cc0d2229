"""The rows that effects are averaged over, and the values at which variables are held."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from itertools import product
from typing import Any, Literal, TypeAlias, get_args

import numpy as np
import pandas as pd

from ordmodels.aliases import Column, Data
from ordmodels.core.fitted import Fitted
from ordmodels.errors import (
    DataWarning,
    InputError,
    NotApplicableError,
    check_choice,
    counted,
    warn,
)
from ordmodels.formula import factorize
from ordmodels.postfit.effects.delta import Changes, Delta, Surface, surface_of, with_columns
from ordmodels.postfit.effects.estimability import Doubts
from ordmodels.postfit.effects.variables import Variable, Variables
from ordmodels.postfit.prediction.heldout import row_weights

Centre: TypeAlias = Literal["overall", "mean", "median"]
MAX_SETTINGS = 10_000
#: A number with at most this many values is shown at each of them.
_FEW = 5


class Population:
    """The fitted rows, or those of `data`, with weights that sum to one."""

    def __init__(self, fit: Fitted, data: Data | None, weights: Column | None) -> None:
        frame, index, usable = fit.new_rows(data)
        self.fit = fit
        self.frame = frame
        self.delta = Delta(fit)
        self.doubts = Doubts(fit)

        weight = row_weights(fit, data, weights, index)[usable]
        reference = frame
        if data is not None:
            _check_new_rows(weight, usable)
            with suppress(NotApplicableError):  # saved without rows
                reference = fit.new_rows(None)[0]
        self.weights = weight / weight.sum()
        self.variables = Variables(fit, reference)

        #: The population in a note, as in "72 rows, with their weights".
        self.words = counted(len(weight), "row" if len(weight) == len(frame) else "case")
        if np.ptp(weight):
            self.words += ", with their weights"

    def centre(self, variable: Variable, share: float | None) -> float:
        """A number's weighted quantile at `share`; with None, its mean."""
        values = variable.numbers(self.frame)
        weights = self.weights
        if len(weights) != len(values):  # each row has its case's weight
            weights = weights[self.fit.frame_units(self.frame)]
        kept = variable.rows(self.frame) & ~np.isnan(values) & (weights > 0)
        values = values[kept]
        weights = weights[kept] / weights[kept].sum()
        if share is None:
            return float(weights @ values)
        # Where the share falls just between two values, the quantile is their mean.
        order = np.argsort(values)
        cumulative = np.cumsum(weights[order])
        neighbours = np.searchsorted(cumulative, [share - 1e-12, share + 1e-12])
        neighbours = neighbours.clip(max=len(values) - 1)
        return float(values[order][neighbours].mean())

    def centres(self, where: Centre) -> dict[str, float]:
        """Every number at its mean or median; nothing for "overall". Factors stay as they are."""
        check_choice("others", where, get_args(Centre))
        if where == "overall":
            return {}
        share = None if where == "mean" else 0.5
        numbers = [variable for variable in self.variables.values() if variable.levels is None]
        return {variable.name: self.centre(variable, share) for variable in numbers}

    def settings(self, at: object) -> tuple[list[dict[str, Any]], list[str]]:
        """Each combination of values that `at` gives, and the variables that tell them apart."""
        if isinstance(at, pd.DataFrame):
            rows = at.to_dict("records")
            varying = list(at.columns)
        elif isinstance(at, Mapping):
            rows = _combinations(at)
            varying = [name for name, given in at.items() if _is_list(given)]
        else:
            raise InputError(
                f'at must be a dict of values such as {{"age": [30, 60]}}, or a frame, not {at!r}.'
            )
        _check_count(len(rows))
        return [self._checked(row) for row in rows], varying

    def _checked(self, setting: Mapping[Any, Any]) -> dict[str, Any]:
        """A user's setting, with each value as the model's own level or number."""
        return {name: self.variables.one(name).checked(value) for name, value in setting.items()}

    def changes(self, frame: pd.DataFrame, values: Mapping[str, Any]) -> Changes:
        """The change to `frame` that sets these variables."""
        changes: dict[str, Any] = {}
        for name, value in values.items():
            variable = self.variables[name]
            current = with_columns(frame, changes) if variable.column in changes else frame
            changes |= variable.set_to(current, value)
        return changes

    def surface(self, values: Mapping[str, Any]) -> tuple[Surface, np.ndarray]:
        """The surface with these variables set, and its rows' weights. Equal rows are merged."""
        frame = with_columns(self.frame, self.changes(self.frame, values))
        weights = self.weights
        if len(weights) == len(frame):
            frame = columns_read(self.fit, frame)
            first, group = distinct_rows(frame)
            if len(first) < len(frame):
                frame = frame.iloc[first].reset_index(drop=True)
                weights = np.bincount(group, weights)
        return surface_of(self.fit, frame, self.delta), weights

    def averages(self, settings: Sequence[Mapping[str, Any]]) -> np.ndarray:
        """The estimate of the average probabilities at each setting of the same variables."""
        first = settings[0]
        varying = []
        for name, value in first.items():
            if any(setting[name] != value for setting in settings):
                varying.append(name)
        surface, weights = self.surface(first)

        def changes_for(setting: Mapping[str, Any]) -> Changes:
            return self.changes(surface.frame, {name: setting[name] for name in varying})

        return self.sums(surface, map(changes_for, settings), weights)

    def sums(
        self, surface: Surface, versions: Iterable[Changes], weights: np.ndarray
    ) -> np.ndarray:
        """`Surface.sums`, with NaN for what the fit cannot know. `doubts` then says why."""
        if self.fit.regular and not self.fit.rank_deficient:
            return surface.sums(versions, weights)
        estimates = []
        for changes in versions:
            estimate = surface.sums([changes], weights)[0]
            estimates.append(self.doubts.checked(estimate, surface, changes, weights))
        return np.array(estimates)


def _check_new_rows(weights: np.ndarray, usable: np.ndarray) -> None:
    """Refuse the user's rows if they cannot be averaged over, and warn of those left out."""
    if np.isnan(weights).any():
        raise InputError("weights has missing values. Fill them in, or drop those rows.")
    if not weights.sum() > 0:
        raise InputError("No row of data has every covariate and a positive weight.")
    if not usable.all():
        rows = counted((~usable).sum(), "row")
        message = f"Left out {rows} of data with missing covariates."
        warn(message, DataWarning, about="missing covariates")


def _is_list(given: object) -> bool:
    return np.iterable(given) and not isinstance(given, str)


def as_list(given: Any) -> list[Any]:
    """The values that the user gives a variable, whether one or several."""
    return list(given) if _is_list(given) else [given]


def _combinations(at: Mapping[Any, Any]) -> list[dict[Any, Any]]:
    """Every combination of the variables' values, the last variable's changing fastest."""
    lists = [as_list(given) for given in at.values()]
    _check_count(math.prod(len(values) for values in lists))
    return [dict(zip(at, values, strict=True)) for values in product(*lists)]


def shown_values(population: Population, variable: Variable, points: int) -> list[Any]:
    """A factor's levels. For a number: `points` over its range, or with none its quartiles."""
    if variable.levels is not None:
        return variable.levels
    values = variable.numbers(population.frame)[variable.rows(population.frame)]
    if points:
        return list(dict.fromkeys(np.linspace(np.nanmin(values), np.nanmax(values), points)))
    seen = factorize(pd.Series(values))[1]
    if len(seen) <= _FEW:
        return seen
    quartiles = [population.centre(variable, share) for share in (0.25, 0.5, 0.75)]
    return list(dict.fromkeys(quartiles))


def separate_values(population: Population, variable: Variable) -> list[Any]:
    """The values of a number that has nothing between them: two, or a few whole numbers.

    It is empty for any other variable, and where the population's rows have further values.
    """
    if variable.levels is not None:
        return []
    seen = population.variables.few_values(variable.name, _FEW)
    if len(seen) < 2 or (len(seen) > 2 and any(float(value) % 1 for value in seen)):
        return []
    numbers = variable.numbers(population.frame)[variable.rows(population.frame)]
    seen = [float(value) for value in seen]
    if not np.isin(numbers[~np.isnan(numbers)], seen).all():
        return []
    return [value for value in seen if np.nanmin(numbers) <= value <= np.nanmax(numbers)]


def columns_read(fit: Fitted, frame: pd.DataFrame) -> pd.DataFrame:
    """The columns that a prediction reads; all, if the fitted rows hold one under another name."""
    names = list(fit.variables())
    for null_space in fit.null_spaces:  # dropped columns tell which rows are estimable
        names += [name for name in null_space.variables if name in frame]
    names = list(dict.fromkeys(names))
    return frame[names] if set(names) <= set(frame.columns) else frame


def distinct_rows(frame: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """The first row of each kind, and each row's kind. Where few rows repeat, all are kept."""
    group = np.zeros(len(frame), dtype=np.int64)
    for _, column in frame.items():
        codes, values = pd.factorize(column, use_na_sentinel=False)
        group, kinds = pd.factorize(group * len(values) + codes)
        if len(kinds) > len(frame) / 2:
            return np.arange(len(frame)), np.arange(len(frame))
    _, first = np.unique(group, return_index=True)
    return first, group


def _check_count(count: int) -> None:
    if not 0 < count <= MAX_SETTINGS:
        raise InputError(
            f"That makes {count:,} combinations of values. Ask for 1 to {MAX_SETTINGS:,}."
        )
