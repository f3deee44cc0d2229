"""A factor of a formula: an expression, with the type and the levels it had when fitted."""

from __future__ import annotations

import re
from typing import Any, Literal

import numpy as np
import pandas as pd
from pandas.api import types

from ordmodels.errors import DataWarning, InputError, counted, listing, silenced, suggestion, warn
from ordmodels.formula.columns.frames import clean, clean_frame
from ordmodels.formula.columns.labels import (
    as_number,
    check_levels,
    factorize,
    folded,
    match_labels,
    plain,
    recode,
)
from ordmodels.formula.columns.rounding import merge_split_ties
from ordmodels.formula.designs.contrasts import contrast_for, reference_of
from ordmodels.formula.designs.factor_checks import MANY_LEVELS, LevelChecks, date_error
from ordmodels.formula.evaluation.conditions import check_condition
from ordmodels.formula.evaluation.expression import Expression
from ordmodels.formula.evaluation.functions import C

#: What a column inside an expression held in the fit: "numbers", a Categorical's
#: (categories, ordered), or a list of the labels that the code spells out.
Held = Literal["numbers"] | tuple[list[Any], bool] | list[Any]

_ONE_COLUMN_AS_FACTOR = re.compile(r"(C|factor)\((\w+|Q\([^()]*\))[,)]")


def is_temporal(column: pd.Series) -> bool:
    """Whether a clean column holds dates, times or durations."""
    if column.dtype == object:
        return types.infer_dtype(column) in {"date", "datetime", "time", "timedelta", "period"}
    return column.dtype.kind in "mM"


def as_numbers(column: pd.Series, role: str) -> np.ndarray:
    """A clean column as finite floats, or NaN where missing. `role` names it in errors."""
    if column.dtype.kind in "biuf":
        values = column.to_numpy(dtype=float)
    else:
        values = _labels_as_numbers(column, role)
    infinite = int(np.isinf(values).sum())
    if infinite:
        raise InputError(f"{role} is infinite in {counted(infinite, 'row')}. Recode or drop them.")
    return values


def _labels_as_numbers(column: pd.Series, role: str) -> np.ndarray:
    codes, labels = factorize(column)
    numbers = [float(label) if isinstance(label, bool) else as_number(label) for label in labels]
    stray = [label for label, number in zip(labels, numbers, strict=True) if number is None]
    if stray:
        raise InputError(f"{role} must hold numbers, but has {listing(stray, 5)}. Convert it.")
    return np.array([*numbers, np.nan])[codes]


class Factor(Expression, tag="formula.factor"):
    """`learn` settles a factor's type on the training rows; `values` applies it to any rows.

    Both give floats of shape (rows, width) for numbers, and codes of shape (rows,) for labels.
    Missing values are NaN and -1.
    """

    #: None for numbers.
    levels: list[Any] | None = None
    ordered: bool = False
    width: int = 1
    #: False where a row's value depends on the other rows, as in ``I(x - x.mean())``.
    rowwise: bool = True
    inputs: dict[str, Held] | None = None

    @property
    def name(self) -> str:
        """The column's own name if the factor is a column, else its code."""
        return self.variables[0] if self.is_column and self.variables else self.code

    @property
    def marks_a_column(self) -> bool:
        """Whether the code is ``C(x, ...)``, by which the user confirms a column's levels."""
        return bool(_ONE_COLUMN_AS_FACTOR.match(self.code))

    def column(self, frame: pd.DataFrame) -> pd.Series:
        """The factor as one clean column, with no type imposed: for responses."""
        value, marked = self._compute(frame, learn=not self.states)
        if not isinstance(value, pd.Series):
            raise InputError(f"{self.code} gives {value.shape[1]} columns, where one is needed.")
        if marked is None or marked.levels is None:
            return value
        order = check_levels(marked.levels, self.code)
        codes, unknown = recode(value, order, self.name)
        if unknown:
            raise InputError(f"{self.code} does not list the value {listing(unknown)}. Add it.")
        return pd.Series(pd.Categorical.from_codes(codes, order, ordered=True), name=self.code)

    def learn(self, frame: pd.DataFrame) -> tuple[np.ndarray, Any]:
        """The values on the training rows, and the contrast that ``C()`` asked for."""
        numbers = self._finite_column(frame)
        if numbers is not None:
            return numbers, None
        present, frame = self._present(frame)
        value, marked = self._compute(frame, learn=True)
        if not (self.is_column or self.on_cutoff):
            self._learn_inputs(frame, value)

        is_matrix = isinstance(value, np.ndarray)
        if not is_matrix and marked is None and is_temporal(value):
            raise date_error(self.name, self.code)
        if is_matrix or (marked is None and value.dtype.kind in "if"):
            numbers = self._numbers(value)
            self.width = numbers.shape[1]
            return _scatter(numbers, present, np.nan), None

        codes, labels = self._find_levels(value, marked)
        if not self.on_cutoff:
            self._check_levels(value, labels, marked)
        contrast = None if marked is None else contrast_for(marked, value, labels, self.code)
        self.levels = labels
        self.ordered = any(getattr(part, "ordered", False) for part in (value.dtype, marked))
        return _scatter(codes, present, -1), contrast

    def _learn_inputs(self, frame: pd.DataFrame, value: pd.Series | np.ndarray) -> None:
        """Note what it takes for an expression to mean the same on new rows."""
        self._refuse_outside_rows(frame)
        self.rowwise = self._agrees_on_a_few_rows(frame, value)
        if not self.marks_a_column:
            self.inputs = {name: self._held(frame[name]) for name in self.variables}

    def _find_levels(self, value: pd.Series, marked: C | None) -> tuple[np.ndarray, list[Any]]:
        """Each row's code, and the levels that occur: in the order that ``C()`` lists, if any."""
        if marked is None or marked.levels is None:
            codes, labels = factorize(merge_split_ties(value, self.name))
            self.check_defined(codes < 0)
            return codes, labels
        listed = check_levels(marked.levels, self.code)
        occurring, codes = np.unique(self._codes(value, listed), return_inverse=True)
        return codes, [listed[position] for position in occurring]

    def _check_levels(self, value: pd.Series, labels: list[Any], marked: C | None) -> None:
        declared = marked is not None or value.dtype != object
        self._check_labels(labels, len(value), declared)
        if marked is not None:
            return
        checks = LevelChecks(self.name, self.code, labels)
        categorical = isinstance(value.dtype, pd.CategoricalDtype)
        checks.check_spellings(keep_case=categorical)
        if categorical:
            checks.check_categories(value.dtype.ordered)

    def _check_labels(self, labels: list[Any], rows: int, declared: bool) -> None:
        """Catch text that was not meant as a factor. `declared` is by ``C()`` or by the dtype."""
        checks = LevelChecks(self.name, self.code, labels)
        if not declared:
            checks.check_text()
        checks.check_count(rows, declared)

    def values(self, frame: pd.DataFrame, unseen_is_missing: bool = False) -> np.ndarray:
        """The values on further rows."""
        numbers = self._finite_column(frame) if self.levels is None else None
        if numbers is not None:
            return numbers
        if not self.rowwise:
            warn(
                f"A row's value of {self.code} depends on the other rows, so on new data it means "
                "something else than in the fit. Use center(), standardize() or fixed numbers.",
                DataWarning,
            )
        present, frame = self._present(frame)
        if self.inputs:
            columns = {name: _as_held(frame[name], held) for name, held in self.inputs.items()}
            frame = pd.DataFrame(columns, copy=False)
        value = self._compute(frame, learn=False)[0] if len(frame) else None

        if self.levels is None:
            numbers = np.empty((0, self.width)) if value is None else self._numbers(value)
            return _scatter(numbers, present, np.nan)
        if value is None:
            codes = np.empty(0, dtype=np.intp)
        elif unseen_is_missing:
            codes, _ = recode(value, self.levels, self.name)
        else:
            codes = self._codes(value, self.levels)
        return _scatter(codes, present, -1)

    def at_declared_reference(self, frame: pd.DataFrame) -> np.ndarray:
        """The mask of the rows at the reference level that the code declares; none, if it does not.

        It declares one by a contrast, as in ``C(arm, Treatment("b"))``, or by listing the levels.
        """
        none = np.zeros(len(frame), dtype=bool)
        if self.levels is None or self.is_column:
            return none
        with silenced():  # the fit has given the warnings
            value, marked = self._compute(frame, learn=False)
            if marked is None or (marked.contrast is None and marked.levels is None):
                return none
            contrast = contrast_for(marked, value, self.levels, self.code)
            reference = reference_of(contrast, self.levels)
            if reference is None:
                return none
            return self.values(frame, unseen_is_missing=True) == reference

    def _present(self, frame: pd.DataFrame) -> tuple[np.ndarray | None, Any]:
        """A mask of the rows that have all required columns (None if all do), and those rows."""
        gaps = [np.asarray(pd.isna(frame[name].array)) for name in self.required]
        if not any(gap.any() for gap in gaps):
            return None, frame
        present = ~np.logical_or.reduce(gaps)
        # Cleaned again, since True and False are mere objects while a value is missing.
        return present, clean_frame(frame.loc[present, self.variables], self.variables)

    def _held(self, column: pd.Series) -> Held:
        """What to remember of a column that the expression reads."""
        if column.dtype.kind in "if":
            return "numbers"
        if isinstance(column.dtype, pd.CategoricalDtype):
            categories = column.dtype.categories.tolist()
            ordered = bool(column.dtype.ordered)
            return (categories, ordered) if ordered or len(categories) <= MANY_LEVELS else []
        if column.dtype != object or not self.literals:
            return []
        spelled = {folded(text) for text in self.literals}
        _, labels = factorize(column)
        return [label for label in labels if folded(label) in spelled]

    def _refuse_outside_rows(self, frame: pd.DataFrame) -> None:
        """Rows that come from elsewhere, as in ``I(x * df.z)``, would be matched wrongly."""
        try:
            with silenced():
                values = [self.evaluate(frame.iloc[:1])]
        except InputError:
            values = [value for value in self.namespace.values() if isinstance(value, np.ndarray)]
        for value in values:
            is_array = isinstance(value, pd.Series | np.ndarray) and value.ndim > 0
            if is_array and len(value) == len(frame) and len(frame) > 1:
                raise InputError(
                    f"{self.code} takes a value for each row from outside the data. Make that a "
                    "column of the data, and use its name alone."
                )

    def _compute(self, frame: pd.DataFrame, learn: bool) -> tuple[Any, C | None]:
        """A clean column or a matrix, and the ``C()`` around it."""
        if learn and not (self.is_column or self.on_cutoff):
            check_condition(self.code, frame, self.namespace)
        value = self.evaluate(frame, learn)
        if self.is_column:
            return value, None
        value, marked = _unmarked(value)
        if np.ndim(value) not in (1, 2) or len(value) != len(frame):
            raise InputError(
                f"{self.code} does not give one value for each row. Only the data's columns, "
                "and expressions in them, can be terms of a formula."
            )
        if np.ndim(value) == 2:
            if np.shape(value)[1] > 1:
                return np.asarray(value, dtype=float), None
            value = np.asarray(value)[:, 0]
        return clean(pd.Series(value, name=self.code)), marked

    def _agrees_on_a_few_rows(self, frame: pd.DataFrame, value: pd.Series | np.ndarray) -> bool:
        """Whether the first rows and the last get the same values without the other rows."""
        for few in (slice(0, 3), slice(-1, None)):
            try:
                with silenced():
                    alone, _ = self._compute(frame.iloc[few].reset_index(drop=True), learn=False)
            except InputError:
                return False
            if not _agree(np.asarray(value)[few], np.asarray(alone)):
                return False
        return True

    def _numbers(self, value: pd.Series | np.ndarray) -> np.ndarray:
        """The value as a matrix of finite floats."""
        if isinstance(value, pd.Series):
            if value.dtype.kind not in "biuf":
                value = as_numbers(value, f"The covariate {self.name!r}")
            value = np.asarray(value, dtype=float)[:, None]
        if not np.isfinite(value).all():
            self.check_defined(np.isnan(value).any(axis=1))
            rows = counted(np.isinf(value).any(axis=1).sum(), "row")
            raise InputError(
                f"The covariate {self.name!r} is infinite in {rows}. Recode those values, set "
                "them to missing, or leave the rows out with subset=."
            )
        return value

    def check_defined(self, undefined: np.ndarray) -> None:
        """Refuse the rows in which the expression has no value, though its columns have."""
        if undefined.any():
            raise InputError(
                f"{self.code} is undefined in {counted(undefined.sum(), 'row')} where "
                f"{listing(self.variables)} is not missing. Change the expression, or leave those "
                "rows out with subset=."
            )

    def _codes(self, value: pd.Series, levels: list[Any]) -> np.ndarray:
        """Each row's position in `levels`, where every row must have one."""
        codes, unknown = recode(value, levels, self.name)
        if unknown:
            raise InputError(
                f"{self.name!r} has the level {listing(unknown)}, which the model has not seen. "
                f"Its levels are {listing(levels, 12)}.{suggestion(unknown[0], levels)} "
                "Recode those rows, or set them to missing."
            )
        self.check_defined(codes < 0)
        return codes


def _unmarked(value: Any) -> tuple[Any, C | None]:
    """The data inside any calls of ``C()``, ours or patsy's, and what those calls ask for."""
    marked = None
    while isinstance(value, C) or type(value).__name__ == "_CategoricalBox":
        if marked is None:
            marked = C(None)
        # What an outer C() leaves open, an inner one settles.
        if marked.contrast is None:
            marked.contrast = value.contrast
        if marked.levels is None:
            marked.levels = value.levels
        marked.ordered |= getattr(value, "ordered", False)
        value = value.data
    return value, marked


def _agree(first: np.ndarray, second: np.ndarray) -> bool:
    if first.shape != second.shape:
        return False
    if first.dtype.kind == "f" and second.dtype.kind == "f":
        return np.allclose(first, second)
    return np.array_equal(first, second)


def _as_held(column: pd.Series, held: Held) -> pd.Series:
    """A column of new rows in the type, spelling and order that an expression was fitted on."""
    name = str(column.name)
    if held == "numbers":
        if column.dtype.kind in "if":
            return column
        return pd.Series(as_numbers(column, f"The covariate {name!r}"), column.index, name=name)
    if isinstance(held, tuple):
        categories, ordered = held
        return _with_categories(column, categories, ordered)
    if held:
        return _with_categories(column, held, ordered=False).astype(object)
    if column.dtype == object and len(column) and isinstance(column.iloc[0], bytes):
        return clean(column).set_axis(column.index)  # the training rows of an older file
    return column


def _with_categories(column: pd.Series, known: list[Any], ordered: bool) -> pd.Series:
    """A column as a Categorical of the `known` labels, followed by any new ones."""
    name = str(column.name)
    codes, labels = factorize(column)
    positions = match_labels(labels, known, name)
    unknown = [label for label, position in zip(labels, positions, strict=True) if position < 0]
    if unknown and ordered:
        raise InputError(
            f"{name!r} has the level {listing(unknown)}, which the model has not seen. Its levels "
            f"are {listing(known, 12)}. Recode those rows, or set them to missing."
        )
    positions[positions < 0] = len(known) + np.arange(len(unknown))
    categories = pd.Index([*map(plain, known), *unknown], tupleize_cols=False)
    values = pd.Categorical.from_codes(np.append(positions, -1)[codes], categories, ordered=ordered)
    return pd.Series(values, column.index, name=name)


def _scatter(values: np.ndarray, present: np.ndarray | None, fill: float) -> np.ndarray:
    """The values of the `present` rows among all rows, with `fill` in the others."""
    if present is None:
        return values
    full = np.full((len(present), *values.shape[1:]), fill, dtype=values.dtype)
    full[present] = values
    return full
