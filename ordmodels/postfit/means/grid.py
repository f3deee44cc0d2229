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
from ordmodels.formula import match_labels
from ordmodels.formula.columns.labels import recode
from ordmodels.postfit.effects.linpred import linked
from ordmodels.postfit.effects.population import Population, as_list, shown_values
from ordmodels.postfit.effects.variables import Chosen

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

    def codes_of(self, name: str) -> np.ndarray:
        """Each row's place among the values of any variable."""
        if name in self.codes:
            return self.codes[name]
        return np.zeros(len(self.weights), dtype=np.intp)


class Grid:
    """`values` holds each variable's values: those of `at`, or else its levels or its mean.

    A number with just two values counts as a factor.
    """

    def __init__(self, fit: Fitted, data: Data | None, at: object) -> None:
        self.fit = fit
        self.population = Population(fit, data, None)
        self.variables = self.population.variables
        self.values = values_of(self.population, at)
        #: The variables whose values have frequencies in the data.
        self.factors: set[str] = set()
        #: The numbers that are held at their means.
        self._centred: set[str] = set()
        for name, variable in self.variables.items():
            levels = variable.levels or self.variables.two_values(name)
            if levels:
                self.values.setdefault(name, list(levels))
                if (match_labels(self.values[name], levels, name) >= 0).all():
                    self.factors.add(name)
            elif name not in self.values:
                self.values[name] = [self.population.centre(variable, None)]
                self._centred.add(name)
        self._template = self._one_case()

    def named(self, names: Chosen) -> dict[str, list[Any]]:
        """The values of the variables of a table. A number then has a few in place of its mean."""
        chosen = self.variables.chosen(names)
        for variable in chosen:
            if variable.name in self._centred or variable.name not in self.values:
                self.values[variable.name] = shown_values(self.population, variable, 0)
        return {variable.name: self.values[variable.name] for variable in chosen}

    def about_steps(self, names: Iterable[str]) -> list[str]:
        """A note on each of these numbers that stands at its mean, but enters as a factor."""
        notes = []
        for name in names:
            if name not in self._centred:
                continue
            for factor in self.variables[name].factors:
                if factor.levels is not None:
                    notes.append(
                        f"{name} is at its mean, so only one level of {factor.code} counts. To "
                        "average over them all, give a value in each with at=, or make that factor "
                        "a column of the data."
                    )
        return notes

    def _one_case(self) -> pd.DataFrame:
        """The rows of one prediction: a single one, or one for each alternative of a choice."""
        frame = self.population.frame
        roles = self.fit.sample.columns
        names = self.fit.variables()
        if not set(names) <= set(frame.columns):
            names = list(frame.columns)
        if "alternative" in roles:
            return frame.drop_duplicates(roles["alternative"])[names].reset_index(drop=True)
        first = frame.iloc[:1][names].reset_index(drop=True)
        for name in set(self.fit.sample.offset_variables) - set(self.variables):
            if first[name].dtype.kind in "if":
                first[name] = self.population.weights @ frame[name].to_numpy(dtype=float)
        return first

    @property
    def names(self) -> list[str]:
        """All the variables, and those of the offset's numbers that were given values."""
        return [name for name in self.variables.settable if name in self.values]

    # Averaging

    def varying(self, but: Iterable[str] = ()) -> list[str]:
        """The variables that have several values."""
        skipped = set(but)
        names = [name for name in self.names if name not in skipped]
        return [name for name in names if len(self.values[name]) > 1]

    def mixture(self, names: Sequence[str], weights: Weights) -> Mixture:
        """All combinations of these variables' values, alike or as often as they occur."""
        by_frequency = []
        if weights == "proportional":
            by_frequency = [name for name in names if name in self.factors]
        observed = self.frequencies(by_frequency)

        # Each observed combination is crossed with all values of the remaining variables.
        alike = [name for name in names if name not in by_frequency]
        sizes = [len(self.values[name]) for name in alike]
        count = len(observed.weights) * math.prod(sizes)
        if count > MAX_ROWS:
            raise InputError(
                f"Averaging over {listing(names)} takes {count:,} combinations, and the limit is "
                f'{MAX_ROWS:,}. Fix some of them with at=, or use weights="proportional".'
            )
        combination, *places = np.unravel_index(np.arange(count), (len(observed.weights), *sizes))
        codes = {name: own[combination] for name, own in observed.codes.items()}
        codes |= dict(zip(alike, places, strict=True))
        return Mixture(codes, observed.weights[combination] / math.prod(sizes))

    def frequencies(self, names: Sequence[str]) -> Mixture:
        """The combinations of these factors' values that occur, with their shares of the weight."""
        if not names:
            return Mixture({}, np.ones(1))
        codes = {name: self._codes(name) for name in names}
        weights = self.population.weights.copy()
        combination = np.zeros(len(weights), dtype=np.int64)
        for name, own in codes.items():
            weights[own < 0] = 0.0
            n_codes = len(self.values[name]) + 1  # with -1, for none of the values
            combination = pd.factorize(combination * n_codes + own + 1)[0]
        if not weights.any():
            raise InputError(
                f"No row has the values that at= gives {listing(names)}, so they have no "
                'proportions. Use weights="equal".'
            )
        totals = np.bincount(combination, weights)
        example_row = np.empty(len(totals), dtype=np.intp)
        example_row[combination] = np.arange(len(weights))
        example_row = example_row[totals > 0]
        totals = totals[totals > 0]
        kept_codes = {name: own[example_row] for name, own in codes.items()}
        return Mixture(kept_codes, totals / totals.sum())

    def _codes(self, name: str) -> np.ndarray:
        """For each of the population's rows or cases, its place among the values; else -1."""
        variable = self.variables[name]
        frame = self.population.frame
        places, _ = recode(frame[variable.column], self.values[name], name)
        n_cases = len(self.population.weights)
        if len(frame) == n_cases:
            return places
        rows = variable.rows(frame)
        by_case = np.full(n_cases, -1)
        by_case[self.fit.frame_units(frame)[rows]] = places[rows]
        return by_case

    def additive_mixture(self, names: Sequence[str], weights: Weights) -> Mixture:
        """Fewer rows, over which a linear predictor has the same mean as over `mixture`.

        Variables that share no term are averaged apart, each set with the others at their first
        values, so that the rows' numbers add where they would multiply.
        """
        column_of = {name: self.variables[name].column for name in names}
        parts = []
        for columns in linked(self.fit, column_of.values()):
            together = [name for name in names if column_of[name] in columns]
            parts.append(self.mixture(together, weights))
        if len(parts) == 1:
            return parts[0]
        # Every part holds the predictor at the first values, which must count only once.
        parts.append(Mixture({}, np.array([1.0 - len(parts)])))
        codes = {}
        for name in names:
            codes[name] = np.concatenate([part.codes_of(name) for part in parts])
        return Mixture(codes, np.concatenate([part.weights for part in parts]))

    # Rows

    def frame(self, mixture: Mixture, cells: Values | None = None) -> pd.DataFrame:
        """The mixture's rows at each combination of `cells`, whose last variable runs fastest.

        A key of `cells` may also be a column that has a variable for each alternative.
        """
        cells = cells or {}
        shape = (*map(len, cells.values()), len(mixture.weights))
        n_cases = math.prod(shape)
        if n_cases > MAX_ROWS:
            raise InputError(
                f"The reference grid has {n_cases:,} rows, and the limit is {MAX_ROWS:,}. Choose "
                "fewer values with at=."
            )
        case_size = len(self._template)
        rows = self._template.iloc[np.tile(np.arange(case_size), n_cases)].reset_index(drop=True)
        case = np.arange(n_cases).repeat(case_size)
        *cell_codes, mixture_row = np.unravel_index(case, shape)

        columns: dict[Any, Any] = dict(rows.items())
        roles = self.fit.sample.columns
        if "alternative" in roles:
            columns[roles["case"]] = case

        def assign(name: str, values: Sequence[Any], codes: np.ndarray) -> None:
            for variable in self.variables.chosen([name]):
                new = variable.column_of(values, codes, rows[variable.column])
                if variable.part is not None:
                    new = pd.Series(np.where(variable.rows(rows), new, columns[variable.column]))
                columns[variable.column] = new

        for name in self.names:
            assign(name, self.values[name], mixture.codes_of(name)[mixture_row])
        for name, codes in zip(cells, cell_codes, strict=True):
            assign(name, cells[name], codes)
        return pd.DataFrame(columns, rows.index)


def values_of(population: Population, at: object) -> dict[str, list[Any]]:
    """The values that the user's `at` gives each variable."""
    if at is not None and not isinstance(at, Mapping):
        raise InputError(f'at must be a dict of values such as {{"age": [30, 60]}}, not {at!r}.')
    found = {}
    for name, given in (at or {}).items():
        listed = as_list(given)
        for variable in population.variables.chosen([name]):
            values = [variable.checked(value) for value in listed]
            if isinstance(given, set) or not values or len(set(values)) < len(values):
                raise InputError(f"at[{name!r}] must be one value, or a list of different ones.")
            found[variable.name] = values
    return found
