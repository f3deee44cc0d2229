"""The data's own variables behind a fit's columns: their kinds, and how to set and move them."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like

from ordmodels.aliases import Array
from ordmodels.core.features.needs import Need
from ordmodels.core.fitted import Fitted
from ordmodels.errors import InputError, listing, silenced, suggestion
from ordmodels.formula import Factor, as_numbers, factorize, match_labels
from ordmodels.formula.columns.labels import as_number
from ordmodels.formula.language.random_terms import split_random
from ordmodels.postfit.effects.delta import with_columns

#: One variable's name, or several.
Chosen: TypeAlias = str | Sequence[str]
#: A step in a variable, in its standard deviations.
_STEP = 1e-4
#: A number that the formula reads only as labels is a factor if it has at most this many values.
_FEW = 12
#: Unless a factor declares them, no more levels than this are contrasted unasked.
_MANY = 50


@dataclass(eq=False)
class Variable:
    """A column of the data, or its rows for one alternative of a choice."""

    name: str
    column: str
    factors: list[Factor]
    #: None for a number.
    levels: list[Any] | None = None
    #: Why a number has no derivative; empty if it has one.
    rough: str = ""
    #: The column and the label that mark this variable's rows, unless it has them all.
    part: tuple[str, Any] | None = None

    @property
    def compared(self) -> list[Any] | None:
        """The levels to contrast unasked: none for the like of a date inside an expression."""
        count = len(self.levels or ())
        declared = any(len(factor.levels or ()) == count for factor in self.factors)
        return self.levels if declared or count <= _MANY else None

    def rows(self, frame: pd.DataFrame) -> np.ndarray:
        """The mask of the rows of `frame` that hold this variable."""
        if self.part is None:
            return np.ones(len(frame), dtype=bool)
        column, label = self.part
        codes, labels = factorize(frame[column])
        is_own = match_labels(labels, [label], column) == 0
        return is_own[codes]

    def numbers(self, frame: pd.DataFrame) -> np.ndarray:
        """The variable's whole column, as floats."""
        return as_numbers(frame[self.column], f"The covariate {self.column!r}")

    def checked(self, value: Hashable) -> Any:
        """A user's value for this variable, as a level or a number."""
        if self.levels is None:
            number = as_number(value)
            if number is None:
                raise InputError(f"{self.name!r} is a number, and cannot be set to {value!r}.")
            return value if isinstance(value, int) else number
        code = -1 if is_list_like(value) else match_labels([value], self.levels, self.name)[0]
        if code < 0:
            raise InputError(
                f"{self.name!r} has no level {value!r}. Its levels are {listing(self.levels, 12)}."
                + suggestion(value, self.levels)
            )
        return self.levels[code]

    def column_of(self, values: Sequence[Any], codes: np.ndarray, like: pd.Series) -> pd.Series:
        """A clean column of the `values` at `codes`, which is categorical if `like` has them."""
        if self.levels is None:
            return pd.Series(np.array(values, dtype=float)[codes])
        dtype: Any = None
        if isinstance(like.dtype, pd.CategoricalDtype) and set(values) <= set(like.cat.categories):
            dtype = like.dtype
        elif any(isinstance(value, str) for value in values):
            dtype = object
        listed = pd.Series(list(values), dtype=dtype)
        return pd.Series(listed.array.take(codes), dtype=listed.dtype)

    def set_to(self, frame: pd.DataFrame, value: float | str) -> dict[str, pd.Series]:
        """The change to `frame` that gives this variable one value throughout."""
        old = frame[self.column]
        if self.part is None:
            return {self.column: self.column_of([value], np.zeros(len(old), dtype=int), old)}
        kept = self.numbers(frame) if self.levels is None else old.to_numpy(dtype=object)
        return {self.column: pd.Series(np.where(self.rows(frame), value, kept))}

    def step(self, frame: pd.DataFrame, reference: pd.DataFrame) -> Array | float:
        """Half the width of a difference quotient in the rows of `frame`."""
        seen = self.numbers(reference)
        spread = np.nanstd(seen) or np.nanmax(np.abs(seen)) or 1.0
        transformed = not all(factor.is_column for factor in self.factors)
        if self.part is None and transformed:
            values = self.numbers(frame)
            if np.nanmin(seen) > 0 and np.nanmin(values) > 0:  # it may be under a logarithm
                return _STEP * np.fmin(values, spread)
        return _STEP * spread

    def moved(self, frame: pd.DataFrame, step: Array | float) -> dict[str, pd.Series]:
        """The change to `frame` that adds `step` to this variable."""
        if self.part is not None:
            step = np.where(self.rows(frame), step, 0.0)
        return {self.column: pd.Series(self.numbers(frame) + step, copy=False)}

    def why_rough(self, frame: pd.DataFrame, reference: pd.DataFrame) -> str:
        """Why the probabilities have no derivative in these rows; empty if they have."""
        if self.levels is not None:
            return "it is not a number"
        if self.rough:
            return self.rough
        for factor in self.factors:
            if factor.is_column:
                continue
            try:
                wide = self._quotient(factor, frame, reference, 1.0)
                narrow = self._quotient(factor, frame, reference, 0.1)
                varies = wide > 0 or self._quotient(factor, reference, reference, 1.0) > 0
            except InputError:
                return f"{factor.code} is undefined next to some of its values"
            jumps = narrow > 2 * wide
            if jumps or not varies:
                return f"{factor.code} changes in steps"
        return ""

    def _quotient(
        self, factor: Factor, frame: pd.DataFrame, reference: pd.DataFrame, size: float
    ) -> float:
        """The factor's largest difference quotient, which at a jump grows as the step shrinks."""
        step = self.step(frame, reference) * size
        with silenced():
            up = factor.values(with_columns(frame, self.moved(frame, step)))
            down = factor.values(with_columns(frame, self.moved(frame, -step)))
        largest_change = np.abs(up - down).max(axis=1)
        return float(np.nanmax(largest_change / step))


class Variables(dict[str, Variable]):
    """A fit's variables by name. `reference` has rows that show their values.

    The numbers that only an offset reads are in `offsets`. They are found by name and can be set,
    but are not among all the variables, since they have no effect to estimate.
    """

    def __init__(self, fit: Fitted, reference: pd.DataFrame) -> None:
        super().__init__()
        self.reference = reference
        self.offsets: dict[str, Variable] = {}
        self._sample = fit.sample
        found = fit.factors()
        fit.require(Need.SETTABLE)
        for column in fit.variables():
            factors = [factor for factor in found if column in factor.variables]
            # Outside the formula, labels still matter (an item with its own cutpoints).
            if not factors and column not in reference:
                continue
            if not factors and reference[column].dtype.kind in "if":
                if column in fit.sample.offset_variables:
                    self.offsets[column] = _offset_variable(fit, column)
                continue
            levels = _levels(reference[column], factors)
            rough = _why_rough(fit, factors)
            for name, part in fit.variable_parts(column).items():
                self[name] = Variable(name, column, factors, levels, rough, part)

    def __missing__(self, name: str) -> Variable:
        return self.offsets[name]

    @property
    def settable(self) -> list[str]:
        """The names of the variables and of the offset's numbers."""
        return [*self, *self.offsets]

    def one(self, name: object) -> Variable:
        """The variable of this name."""
        names = self.settable
        if isinstance(name, str) and name in names:
            return self[name]
        raise InputError(
            f"{self._why_not_settable(name)} The variables are {listing(names, 20) or 'none'}."
        )

    def _why_not_settable(self, name: object) -> str:
        """What a name stands for in the model, if it is none of the variables."""
        sample = self._sample
        unknown = f"{name!r} is not a variable of the model.{suggestion(name, self.settable)}"
        if not isinstance(name, str):
            return unknown
        _, random_terms = split_random(sample.formula.text)
        if any(name in term.columns for term in random_terms):
            return (
                f"{name!r} marks the groups of a random effect, and cannot be set as a covariate "
                f"can. For the curves of single groups, make rows with {name!r} and the "
                'covariates, and pass them to predict(data, random="fitted").'
            )
        if any(name == response.name for response in sample.responses):
            return f"{name!r} is the response, and not a variable that can be set."
        for option, column in sample.columns.items():
            if name == column:
                return (
                    f"{name!r} is the model's {option}=, and only a covariate can be set. To "
                    "average over some of the rows, pass them as data=."
                )
        return unknown

    def few_values(self, name: str, most: int) -> list[Any]:
        """A number's values in rising order, if it has at most so many; else none."""
        variable = self[name]
        column = self.reference[variable.column]
        if variable.part is None and column.iloc[:50].nunique() > most:  # which settles most
            return []
        seen = factorize(column[variable.rows(self.reference)])[1]
        return seen if len(seen) <= most else []

    def two_values(self, name: str) -> list[Any]:
        """A number's values, if it has just two; else none."""
        seen = self.few_values(name, 2)
        return seen if len(seen) == 2 else []

    def declared_reference(self, name: str) -> Any:
        """The level that the formula declares as a variable's reference; None if there is none.

        Where several terms declare one, the first counts.
        """
        variable = self[name]
        levels = variable.levels
        if levels is None:
            return None
        like = self.reference[variable.column]
        each_level = variable.column_of(levels, np.arange(len(levels)), like)
        frame = pd.DataFrame({variable.column: each_level})
        for factor in variable.factors:
            if factor.variables != [variable.column]:
                continue
            at_reference = np.flatnonzero(factor.at_declared_reference(frame))
            if len(at_reference) == 1:
                return levels[at_reference[0]]
        return None

    def passed_over(self, name: str, values: Sequence[Any]) -> Any:
        """The declared reference, if it is among these values but not the first; else None."""
        declared = self.declared_reference(name)
        return declared if declared is not None and declared in values[1:] else None

    def chosen(self, names: Chosen) -> list[Variable]:
        """The variables of one name or several. A column's name stands for all its parts."""
        if isinstance(names, str) or not np.iterable(names):
            names = [names]
        found = []
        for name in names:
            parts = [variable for variable in self.values() if variable.column == name]
            found += parts or [self.one(name)]
        return list(dict.fromkeys(found))


def about_reference(name: str, used: Any, declared: Any, remedy: str) -> str:
    """What to say where comparisons are with the first level, and not the declared reference."""
    return (
        f"These comparisons of {name!r} are against its first level, {used!r}, although the "
        f"formula's reference is {declared!r}. To compare against {declared!r}, pass {remedy}."
    )


def _offset_variable(fit: Fitted, column: str) -> Variable:
    """A number that only the offset reads."""
    factor = fit.sample.offset_factor
    return Variable(column, column, [] if factor is None else [factor], rough=fit.why_rough)


def _why_rough(fit: Fitted, factors: list[Factor]) -> str:
    """Why the fit has no derivative in a number that these factors read; empty if it may have."""
    if factors and fit.split_factors():
        return "a tree's probabilities change in steps"
    for factor in factors:
        if factor.levels is not None:
            return f"{factor.code} changes in steps"
    return fit.why_rough


def _levels(column: pd.Series, factors: list[Factor]) -> list[Any] | None:
    """The levels of a variable that these factors read, or None if it is a number."""
    bare = [factor for factor in factors if factor.is_column]
    if any(factor.levels is not None for factor in bare):
        levels: list[Any] = []
        for factor in bare:
            levels += factor.levels or []
        return list(dict.fromkeys(levels))

    numeric = column.dtype.kind in "if" or bool(bare)
    read_as_labels = [
        factor.levels is not None or factor.code.startswith("at(") for factor in factors
    ]
    if numeric and not any(read_as_labels):
        return None

    labels = factorize(column)[1]
    for factor in factors:
        if not (factor.levels and factor.code.startswith(("C(", "factor("))):
            continue
        if (match_labels(labels, factor.levels, factor.name) >= 0).all():
            return list(factor.levels)
    if not numeric or (all(read_as_labels) and len(labels) <= _FEW):
        return labels
    return None
