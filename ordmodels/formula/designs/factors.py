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
    look_alikes,
    match_labels,
    merging,
    recode,
)
from ordmodels.formula.designs.contrasts import declared_levels, for_labels
from ordmodels.formula.evaluation.conditions import check_condition
from ordmodels.formula.evaluation.expression import Expression
from ordmodels.formula.evaluation.functions import C

#: What a column inside an expression held in the fit: "numbers", a Categorical's
#: (categories, ordered), or a list of the labels that the code spells out.
Held = Literal["numbers"] | tuple[list[Any], bool] | list[Any]

MAX_FACTOR_LEVELS = 2000
_FEW = 10
#: Numbers as spreadsheets write them: 1,5  1 234.5  12%  $3  (4)  <5
_NUMERIC = re.compile(r"[(<>$€£\s]*[+\-−]?[$€£]?[.,]?\d[\d.,'\s]*([eE][+-]?\d+)?[)%$€£\s]*")
_DATE = re.compile(r"\s*(\d{4}[-/]\d\d?[-/]\d\d?|\d\d?([-/.])\d\d?\2\d{2,4})([ T]\d.*)?\s*")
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
        codes, labels = factorize(column)
        found = [float(v) if isinstance(v, bool) else as_number(v) for v in labels]
        if None in found:
            stray = (label for label, v in zip(labels, found, strict=True) if v is None)
            raise InputError(f"{role} must hold numbers, but has {listing(stray, 5)}. Convert it.")
        values = np.array([*found, np.nan])[codes]
    if infinite := int(np.isinf(values).sum()):
        raise InputError(f"{role} is infinite in {counted(infinite, 'row')}. Recode or drop them.")
    return values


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
        if marked and marked.levels is not None:
            order = check_levels(marked.levels, self.code)
            codes, unknown = recode(value, order, self.name)
            if unknown:
                raise InputError(f"{self.code} does not list the value {listing(unknown)}. Add it.")
            return pd.Series(pd.Categorical.from_codes(codes, order, ordered=True), name=self.code)
        return value

    def learn(self, frame: pd.DataFrame) -> tuple[np.ndarray, Any]:
        """The values on the training rows, and the contrast that ``C()`` asked for."""
        if (numbers := self._finite_column(frame)) is not None:
            return numbers, None
        present, frame = self._present(frame)
        value, marked = self._compute(frame, learn=True)
        if not (self.is_column or self.on_cutoff):
            self._refuse_outside_rows(frame)
            self.rowwise = self._agrees_on_a_few_rows(frame, value)
            if not self.marks_a_column:
                self.inputs = {name: self._held(frame[name]) for name in self.variables}
        if isinstance(value, pd.Series) and not marked and is_temporal(value):
            raise self._date_error()
        if isinstance(value, np.ndarray) or (value.dtype.kind in "if" and not marked):
            numbers = self._numbers(value)
            self.width = numbers.shape[1]
            return _scatter(numbers, present, np.nan), None
        codes, labels = factorize(value)
        if marked and marked.levels is not None:
            order = check_levels(marked.levels, self.code)
            labels = [order[i] for i in np.unique(self._codes(value, order))]
            codes = self._codes(value, labels)
        self.check_defined(codes < 0)
        self._check_labels(labels, len(value), declared=bool(marked) or value.dtype != object)
        contrast = marked and marked.contrast
        if marked:
            declared = declared_levels(value, marked.levels) or labels
            contrast = for_labels(contrast, declared, labels, self.code)
        elif not self.on_cutoff:
            categorical = isinstance(value.dtype, pd.CategoricalDtype)
            self._check_spellings(labels, categorical)
            if categorical:
                self._check_categories(labels, value.dtype.ordered)
        self.levels = labels
        self.ordered = any(getattr(part, "ordered", False) for part in (value.dtype, marked))
        return _scatter(codes, present, -1), contrast

    def values(self, frame: pd.DataFrame, unseen_is_missing: bool = False) -> np.ndarray:
        """The values on further rows."""
        if self.levels is None and (numbers := self._finite_column(frame)) is not None:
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
            return _scatter(np.empty(0, dtype=np.intp), present, -1)
        if unseen_is_missing:
            return _scatter(recode(value, self.levels, self.name)[0], present, -1)
        return _scatter(self._codes(value, self.levels), present, -1)

    def _present(self, frame: pd.DataFrame) -> tuple[np.ndarray | None, Any]:
        gaps = [np.asarray(pd.isna(frame[name].array)) for name in self.required]
        if not any(gap.any() for gap in gaps):
            return None, frame
        present = ~np.logical_or.reduce(gaps)
        # Cleaned again, since True and False are mere objects while a value is missing.
        return present, clean_frame(frame.loc[present, self.variables], self.variables)

    def _held(self, column: pd.Series) -> Held:
        if column.dtype.kind in "if":
            return "numbers"
        if isinstance(column.dtype, pd.CategoricalDtype):
            categories = column.dtype.categories.tolist()
            ordered = bool(column.dtype.ordered)
            return (categories, ordered) if ordered or len(categories) <= _FEW**2 else []
        spelled = {folded(text) for text in self.literals} if column.dtype == object else set()
        return [v for v in factorize(column)[1] if folded(v) in spelled] if spelled else []

    def _refuse_outside_rows(self, frame: pd.DataFrame) -> None:
        """Rows that come from elsewhere, as in ``I(x * df.z)``, would be matched wrongly."""
        try:
            with silenced():
                values = [self.evaluate(frame.iloc[:1])]
        except InputError:
            values = [v for v in self.namespace.values() if isinstance(v, np.ndarray)]
        arrays = (v for v in values if isinstance(v, pd.Series | np.ndarray) and v.ndim)
        if len(frame) > 1 and any(len(array) == len(frame) for array in arrays):
            raise InputError(
                f"{self.code} takes a value for each row from outside the data. Make that a column "
                "of the data, and use its name alone."
            )

    def _compute(self, frame: pd.DataFrame, learn: bool) -> tuple[Any, C | None]:
        """A clean column or a matrix, and the ``C()`` around it."""
        if learn and not (self.is_column or self.on_cutoff):
            check_condition(self.code, frame, self.namespace)
        value = self.evaluate(frame, learn)
        if self.is_column:
            return value, None
        marked = None
        while isinstance(value, C) or type(value).__name__ == "_CategoricalBox":
            marked = marked or C(None)  # what an outer C() leaves open, an inner one settles
            marked.contrast = value.contrast if marked.contrast is None else marked.contrast
            marked.levels = value.levels if marked.levels is None else marked.levels
            marked.ordered |= getattr(value, "ordered", False)
            value = value.data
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
        for few in (slice(0, 3), slice(-1, None)):
            try:
                with silenced():
                    again = self._compute(frame.iloc[few].reset_index(drop=True), learn=False)[0]
            except InputError:
                return False
            first, second = np.asarray(value)[few], np.asarray(again)
            close = np.allclose if first.dtype.kind == second.dtype.kind == "f" else np.array_equal
            if first.shape != second.shape or not close(first, second):
                return False
        return True

    def _numbers(self, value: pd.Series | np.ndarray) -> np.ndarray:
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
        if undefined.any():
            raise InputError(
                f"{self.code} is undefined in {counted(undefined.sum(), 'row')} where "
                f"{listing(self.variables)} is not missing. Change the expression, or leave those "
                "rows out with subset=."
            )

    def _codes(self, value: pd.Series, levels: list[Any]) -> np.ndarray:
        codes, unknown = recode(value, levels, self.name)
        if unknown:
            raise InputError(
                f"{self.name!r} has the level {listing(unknown)}, which the model has not seen. "
                f"Its levels are {listing(levels, 12)}.{suggestion(unknown[0], levels)} "
                "Recode those rows, or set them to missing."
            )
        self.check_defined(codes < 0)
        return codes

    def _date_error(self) -> InputError:
        return InputError(
            f"The covariate {self.name!r} holds dates or durations, which have no natural unit or "
            "origin. Make a number of it, such as (pd.to_datetime(column) - start).dt.days, "
            f"or write C({self.code}) for a level each."
        )

    def _check_categories(self, labels: list[Any], ordered: bool) -> None:
        """File readers make Categoricals of any text, so that the dtype alone confirms little."""
        words = [v for v in labels if isinstance(v, str)]
        numeric: list[object] = [] if ordered else [v for v in words if _NUMERIC.fullmatch(v)]
        if not words:  # numbers with an unused label: Stata's come ordered, and SPSS's as floats
            numeric = [v for v in labels if isinstance(v, int | float if ordered else float)]
        if words and len(labels) - len(words) > max(_FEW, len(words)):
            warn(
                f"The covariate {self.name!r} holds numbers, some of which have labels "
                f"({listing(words, 4)}), and is read as a factor of {len(labels):,} levels. If it "
                "is a number, read the file with convert_categoricals=False. If it is a factor, "
                f"write C({self.code}).",
                DataWarning,
            )
        elif len(numeric) > max(2 * _FEW, len(labels) / 2):
            kind = "text that looks like numbers" if words else "numbers"
            warn(
                f"The covariate {self.name!r} is a Categorical of {kind} "
                f"({listing(numeric, 4)}), and is read as a factor of {len(labels):,} levels. "
                f"If it is a number, convert it. If it is a factor, write C({self.code}).",
                DataWarning,
            )

    def _check_labels(self, labels: list[Any], rows: int, declared: bool) -> None:
        """Catch text that was not meant as a factor. `declared` is by C() or by the dtype."""
        if self.on_cutoff:
            return
        name, count = self.name, len(labels)
        confirm = f"If it is a factor, write C({self.code})."
        if not declared:
            if sum(bool(_DATE.fullmatch(str(label))) for label in labels) > count / 2:
                raise self._date_error()
            numeric = {v for v in labels if _NUMERIC.fullmatch(str(v))}
            if len(numeric) > count / 2:
                odd = [
                    v
                    for v in labels
                    if not isinstance(v, int | float) and (as_number(v) is None or v != v.strip())
                ]
                message = (
                    f"The covariate {name!r} is text that looks like numbers, with "
                    f"{counted(count, 'distinct value')} such as "
                    f"{listing(sorted(odd, key=numeric.__contains__) or labels, 5)}. If it is a "
                    f"number, convert it with pandas.to_numeric{_conversion_hint(odd)}. {confirm}"
                )
                if count > _FEW:
                    raise InputError(message)
                warn(f"{message} It is read as a factor.", DataWarning)
        if count > 2 * _FEW and count >= rows / 2:
            message = (
                f"The covariate {name!r} has nearly one level a row: {count:,} levels in "
                f"{counted(rows, 'row')} ({listing(labels, 4)}). If it is an identifier or free "
                "text, leave it out."
            )
            if not declared:
                raise InputError(f"{message} {confirm}")
            if count <= MAX_FACTOR_LEVELS:
                warn(message, DataWarning)
        if count > MAX_FACTOR_LEVELS:
            raise InputError(
                f"The covariate {name!r} has {count:,} levels, and the limit is "
                f"{MAX_FACTOR_LEVELS:,}. Merge its rare levels, or leave it out."
            )
        if count > _FEW**2 and not declared:
            warn(
                f"The covariate {name!r} is text with {count:,} levels ({listing(labels, 4)}), and "
                f"is read as a factor. If it is an identifier, leave it out. {confirm}",
                DataWarning,
            )

    def _check_spellings(self, labels: list[Any], categorical: bool) -> None:
        if alike := look_alikes(labels, keep_case=categorical):
            shown = ", ".join(ascii(label) for group in alike[:4] for label in group)
            warn(
                f"The covariate {self.name!r} has levels that differ only in case or spaces, or in "
                f"typography: {shown}. They are kept apart. {merging(alike)} "
                f"Or write C({self.code}) to confirm them.",
                DataWarning,
            )


def _conversion_hint(odd: list[str]) -> str:
    """What else it takes, for labels that pandas.to_numeric would refuse."""
    unread = [label for label in odd if as_number(label) is None]
    if any(_NUMERIC.fullmatch(str(label)) for label in unread):
        return " once its signs are removed, or read the file with decimal= and thousands="
    return ', where errors="coerce" makes the words missing' if unread else ""


def _as_held(column: pd.Series, held: Held) -> pd.Series:
    """A column of new rows in the type, spelling and order that an expression was fitted on."""
    name = str(column.name)
    if held == "numbers":
        if column.dtype.kind in "if":
            return column
        return pd.Series(as_numbers(column, f"The covariate {name!r}"), column.index, name=name)
    if not held:
        return column
    known, ordered = held if isinstance(held, tuple) else (held, False)
    unknown = recode(column, known, name)[1]
    if unknown and ordered:
        raise InputError(
            f"{name!r} has the level {listing(unknown)}, which the model has not seen. Its levels "
            f"are {listing(known, 12)}. Recode those rows, or set them to missing."
        )
    codes, labels = factorize(column)
    found = match_labels(labels, known, name)
    found[found < 0] = len(known) + np.arange(len(unknown))
    categories = pd.Index([*known, *unknown], tupleize_cols=False)
    values = pd.Categorical.from_codes(np.append(found, -1)[codes], categories, ordered=ordered)
    restored = pd.Series(values, column.index, name=name)
    return restored if isinstance(held, tuple) else restored.astype(object)


def _scatter(values: np.ndarray, present: np.ndarray | None, fill: float) -> np.ndarray:
    if present is None:
        return values
    full = np.full((len(present), *values.shape[1:]), fill, dtype=values.dtype)
    full[present] = values
    return full
