"""The reference grid: every combination of the factors' levels, with numbers at their means."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd

from ordmodels.aliases import Array, Data
from ordmodels.core.fitted import Fitted
from ordmodels.errors import InputError, listing
from ordmodels.formula import factorize, match_labels
from ordmodels.postfit.effects.linpred import linked
from ordmodels.postfit.effects.population import Population, shown_values
from ordmodels.postfit.effects.variables import Chosen, Variable

Weights: TypeAlias = Literal["equal", "proportional"]
#: Some variables' values, by name.
Values: TypeAlias = Mapping[str, Sequence[Any]]
MAX_ROWS = 1_000_000


@dataclass(eq=False)
class Mixture:
    """Rows to average over. A variable that `codes` lacks has its first value in all of them."""

    #: By variable, each row's place among its values.
    codes: dict[str, np.ndarray]
    #: They sum to one, and may be negative.
    weights: Array


class Grid:
    """`values` holds each variable's values: those of `at`, or else its levels or its mean.

    A number with just two values counts as a factor.
    """

    def __init__(self, fit: Fitted, data: Data | None, at: object) -> None:
        self.fit, self.population = fit, Population(fit, data, None)
        self.variables, self.values = self.population.variables, values_of(self.population, at)
        #: The variables whose values have frequencies in the data, and those held at their means.
        self.factors: set[str] = set()
        self._centred: set[str] = set()
        for name, variable in self.variables.items():
            levels = variable.levels or self._two_values(variable)
            if levels and set(self.values.setdefault(name, list(levels))) <= set(levels):
                self.factors.add(name)
            elif name not in self.values:
                self.values[name] = [self.population.centre(variable, None)]
                self._centred.add(name)
        self._template = self._one_case()

    def named(self, names: Chosen) -> dict[str, list[Any]]:
        """The values of the variables of a table. A number then has a few in place of its mean."""
        chosen = self.variables.chosen(names)
        for variable in chosen:
            if variable.name in self._centred:
                self.values[variable.name] = shown_values(self.population, variable, 0)
        return {variable.name: self.values[variable.name] for variable in chosen}

    def about_steps(self, names: Iterable[str]) -> list[str]:
        """A note on each of these numbers that stands at its mean, but enters as a factor."""
        return [
            f"{name} is at its mean, so only one level of {factor.code} counts. To average over "
            "them all, give a value in each with at=, or make that factor a column of the data."
            for name in names
            if name in self._centred
            for factor in self.variables[name].factors
            if factor.levels is not None
        ]

    def _two_values(self, variable: Variable) -> list[Any] | None:
        frame = self.variables.reference
        if variable.part is None and frame[variable.column].iloc[:50].nunique() > 2:
            return None
        seen = factorize(frame[variable.column][variable.rows(frame)])[1]
        return seen if len(seen) == 2 else None

    def _one_case(self) -> pd.DataFrame:
        """The rows of one prediction: a single one, or one for each alternative of a choice."""
        frame, keys = self.population.frame, self.fit.sample.columns
        names = self.fit.variables()
        names = names if set(names) <= set(frame.columns) else list(frame.columns)
        if "alternative" in keys:
            return frame.drop_duplicates(keys["alternative"])[names].reset_index(drop=True)
        first = frame.iloc[:1][names].reset_index(drop=True)
        for name in set(self.fit.sample.offset_variables) - set(self.variables):
            if first[name].dtype.kind in "if":
                first[name] = self.population.weights @ frame[name].to_numpy(dtype=float)
        return first

    # Averaging

    def varying(self, but: Iterable[str] = ()) -> list[str]:
        """The variables that have several values."""
        skipped = set(but)
        return [n for n in self.variables if len(self.values[n]) > 1 and n not in skipped]

    def mixture(self, names: Sequence[str], weights: Weights) -> Mixture:
        """All combinations of these variables' values, alike or as often as they occur."""
        counted = [n for n in names if n in self.factors and weights == "proportional"]
        seen = self._frequencies(counted)
        sizes = {name: len(self.values[name]) for name in names if name not in counted}
        if (count := len(seen.weights) * math.prod(sizes.values())) > MAX_ROWS:
            raise InputError(
                f"Averaging over {listing(names)} takes {count:,} combinations, and the limit is "
                f'{MAX_ROWS:,}. Fix some of them with at=, or use weights="proportional".'
            )
        first, *rest = np.unravel_index(np.arange(count), (len(seen.weights), *sizes.values()))
        codes = {name: own[first] for name, own in seen.codes.items()}
        codes |= dict(zip(sizes, rest, strict=True))
        return Mixture(codes, seen.weights[first] * len(seen.weights) / count)

    def _frequencies(self, names: Sequence[str]) -> Mixture:
        if not names:
            return Mixture({}, np.ones(1))
        codes = {name: self._codes(name) for name in names}
        weights, kind = self.population.weights.copy(), 0
        for name, own in codes.items():
            weights[own < 0] = 0.0
            kind = pd.factorize(kind * (len(self.values[name]) + 1) + own + 1)[0]
        if not weights.any():
            raise InputError(
                f"No row has the values that at= gives {listing(names)}, so they have no "
                'proportions. Use weights="equal".'
            )
        totals = np.bincount(kind, weights)
        row = np.empty(len(totals), dtype=np.intp)
        row[kind] = np.arange(len(weights))
        row, totals = row[totals > 0], totals[totals > 0]
        return Mixture({name: own[row] for name, own in codes.items()}, totals / totals.sum())

    def _codes(self, name: str) -> np.ndarray:
        """For each of the population's rows or cases, its place among the values; else -1."""
        variable, frame = self.variables[name], self.population.frame
        codes, labels = factorize(frame[variable.column])
        places = np.append(match_labels(labels, self.values[name], name), -1)[codes]
        if len(frame) == len(self.population.weights):
            return places
        by_case, rows = np.full(len(self.population.weights), -1), variable.rows(frame)
        by_case[self.fit.frame_units(frame)[rows]] = places[rows]
        return by_case

    def additive_mixture(self, names: Sequence[str], weights: Weights) -> Mixture:
        """Fewer rows, over which a linear predictor has the same mean as over `mixture`.

        Variables that share no term are averaged apart, each set with the others at their first
        values, so that the rows' numbers add where they would multiply.
        """
        columns = {name: self.variables[name].column for name in names}
        sets = linked(self.fit, columns.values())
        parts = [self.mixture([n for n in names if columns[n] in own], weights) for own in sets]
        if len(parts) == 1:
            return parts[0]
        parts.append(Mixture({}, np.array([1.0 - len(parts)])))
        codes = {
            name: np.concatenate([p.codes.get(name, np.zeros(len(p.weights), int)) for p in parts])
            for name in names
        }
        return Mixture(codes, np.concatenate([part.weights for part in parts]))

    # Rows

    def frame(self, mixture: Mixture, cells: Values | None = None) -> pd.DataFrame:
        """The mixture's rows at each combination of `cells`, whose last variable runs fastest.

        A key of `cells` may also be a column that has a variable for each alternative.
        """
        cells, size, template = cells or {}, len(mixture.weights), self._template
        shape = (1, *map(len, cells.values()), size)
        if (count := math.prod(shape)) > MAX_ROWS:
            raise InputError(
                f"The reference grid has {count:,} rows, and the limit is {MAX_ROWS:,}. Choose "
                "fewer values with at=."
            )
        _, *places, row = np.unravel_index(np.arange(count).repeat(len(template)), shape)
        rows = template.iloc[np.tile(np.arange(len(template)), count)].reset_index(drop=True)
        columns: dict[Any, Any] = dict(rows.items())
        if "alternative" in (keys := self.fit.sample.columns):
            columns[keys["case"]] = np.arange(count).repeat(len(template))
        first = np.zeros(size, dtype=np.intp)
        plan = [(n, self.values[n], mixture.codes.get(n, first)[row]) for n in self.variables]
        for name, values, codes in [*plan, *zip(cells, cells.values(), places, strict=True)]:
            for variable in self.variables.chosen([name]):
                new = _column(variable, rows[variable.column], values, codes)
                if variable.part is not None:
                    new = pd.Series(np.where(variable.rows(rows), new, columns[variable.column]))
                columns[variable.column] = new
        return pd.DataFrame(columns, rows.index)


def _column(
    variable: Variable, like: pd.Series, values: Sequence[Any], codes: np.ndarray
) -> pd.Series:
    """A clean column that has the values at `codes`."""
    if variable.levels is None:
        return pd.Series(np.array(values, dtype=float)[codes])
    known = isinstance(like.dtype, pd.CategoricalDtype) and set(values) <= set(like.cat.categories)
    text = any(isinstance(value, str) for value in values)
    listed = pd.Series(list(values), dtype=like.dtype if known else object if text else None)
    return listed.take(codes).reset_index(drop=True)


def values_of(population: Population, at: object) -> dict[str, list[Any]]:
    """The values that the user's `at` gives each variable."""
    if at is not None and not isinstance(at, Mapping):
        raise InputError(f'at must be a dict of values such as {{"age": [30, 60]}}, not {at!r}.')
    found = {}
    for name, given in (at or {}).items():
        listed = list(given) if np.iterable(given) and not isinstance(given, str) else [given]
        for variable in population.variables.chosen([name]):
            found[variable.name] = values = [variable.checked(value) for value in listed]
            if isinstance(given, set) or len(set(values)) < max(len(values), 1):
                raise InputError(f"at[{name!r}] must be one value, or a list of different ones.")
    return found
