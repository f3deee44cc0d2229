"""The rows that effects are averaged over, and the values at which variables are held."""

from __future__ import annotations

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
        self.fit, self.frame, self.delta = fit, frame, Delta(fit)
        weight, reference = row_weights(fit, data, weights, index)[usable], frame
        if data is not None:
            if np.isnan(weight).any():
                raise InputError("weights has missing values. Fill them in, or drop those rows.")
            if not weight.sum() > 0:
                raise InputError("No row of data has every covariate and a positive weight.")
            if not usable.all():
                gaps = counted((~usable).sum(), "row")
                warn(f"Left out {gaps} of data with missing covariates.", DataWarning, "gaps")
            with suppress(NotApplicableError):  # saved without rows
                reference = fit.new_rows(None)[0]
        self.weights = weight / weight.sum()
        self.words = counted(len(weight), "row" if len(weight) == len(frame) else "case")
        self.words += ", with their weights" if np.ptp(weight) else ""
        self.variables, self.doubts = Variables(fit, reference), Doubts(fit)

    def centre(self, variable: Variable, share: float | None) -> float:
        """A number's weighted quantile at `share`; with None, its mean."""
        values, weights = variable.numbers(self.frame), self.weights
        if len(weights) != len(values):
            weights = weights[self.fit.frame_units(self.frame)]
        kept = variable.rows(self.frame) & ~np.isnan(values) & (weights > 0)
        values, weights = values[kept], weights[kept] / weights[kept].sum()
        if share is None:
            return float(weights @ values)
        order = np.argsort(values)
        ends = np.searchsorted(np.cumsum(weights[order]), [share - 1e-12, share + 1e-12])
        return float(values[order][ends.clip(max=len(values) - 1)].mean())

    def centres(self, where: Centre) -> dict[str, float]:
        """Every number at its mean or median; nothing for "overall". Factors stay as they are."""
        if check_choice("others", where, get_args(Centre)) == "overall":
            return {}
        numbers = (v for v in self.variables.values() if v.levels is None)
        return {v.name: self.centre(v, None if where == "mean" else 0.5) for v in numbers}

    def settings(self, at: object) -> tuple[list[dict[str, Any]], list[str]]:
        """Each combination of values that `at` gives, and the variables that tell them apart."""
        if isinstance(at, pd.DataFrame):
            rows, varying = at.to_dict("records"), list(at.columns)
        elif isinstance(at, Mapping):
            varying = [k for k, v in at.items() if np.iterable(v) and not isinstance(v, str)]
            lists = [list(v) if k in varying else [v] for k, v in at.items()]
            _check_count(int(np.prod([float(len(values)) for values in lists])))
            rows = [dict(zip(at, values, strict=True)) for values in product(*lists)]
        else:
            raise InputError(
                f'at must be a dict of values such as {{"age": [30, 60]}}, or a frame, not {at!r}.'
            )
        _check_count(len(rows))
        return [{k: self.variables.one(k).checked(v) for k, v in r.items()} for r in rows], varying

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
        varying = [name for name in first if any(s[name] != first[name] for s in settings)]
        surface, weights = self.surface(first)
        versions = (self.changes(surface.frame, {k: s[k] for k in varying}) for s in settings)
        return self.sums(surface, versions, weights)

    def sums(
        self, surface: Surface, versions: Iterable[Changes], weights: np.ndarray
    ) -> np.ndarray:
        """`Surface.sums`, with NaN for what the fit cannot know. `doubts` then says why."""
        if self.fit.regular and not self.fit.rank_deficient:
            return surface.sums(versions, weights)
        check = self.doubts.checked
        return np.array(
            [check(surface.sums([v], weights)[0], surface, v, weights) for v in versions]
        )


def shown_values(population: Population, variable: Variable, points: int) -> list[Any]:
    """A factor's levels. For a number: `points` over its range, or with none its quartiles."""
    if variable.levels is not None:
        return variable.levels
    values = variable.numbers(population.frame)[variable.rows(population.frame)]
    if points:
        return list(dict.fromkeys(np.linspace(np.nanmin(values), np.nanmax(values), points)))
    if len(seen := factorize(pd.Series(values))[1]) <= _FEW:
        return seen
    return list(dict.fromkeys(population.centre(variable, q) for q in (0.25, 0.5, 0.75)))


def columns_read(fit: Fitted, frame: pd.DataFrame) -> pd.DataFrame:
    """The columns that a prediction reads; all, if the fitted rows hold one under another name."""
    dropped = [v for null in fit.null_spaces for v in null.variables if v in frame]
    names = list(dict.fromkeys(fit.variables() + dropped))
    return frame[names] if set(names) <= set(frame.columns) else frame


def distinct_rows(frame: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """The first row of each kind, and each row's kind. Where few rows repeat, all are kept."""
    group = np.zeros(len(frame), dtype=np.int64)
    for _, column in frame.items():
        codes, values = pd.factorize(column, use_na_sentinel=False)
        group, kinds = pd.factorize(group * len(values) + codes)
        if len(kinds) > len(frame) / 2:
            return np.arange(len(frame)), np.arange(len(frame))
    return np.unique(group, return_index=True)[1], group


def _check_count(count: int) -> None:
    if not 0 < count <= MAX_SETTINGS:
        raise InputError(
            f"That makes {count:,} combinations of values. Ask for 1 to {MAX_SETTINGS:,}."
        )
