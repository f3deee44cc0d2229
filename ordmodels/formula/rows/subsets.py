"""The rows that ``subset=`` chooses."""

from __future__ import annotations

import ast
import re
from collections.abc import Callable, Collection
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from ordmodels.aliases import Column, Names
from ordmodels.errors import DataWarning, InputError, counted, listing, suggestion, warn
from ordmodels.formula.columns.frames import align, clean, require
from ordmodels.formula.evaluation.binding import Binding, bind
from ordmodels.formula.evaluation.conditions import check_condition
from ordmodels.formula.evaluation.evaluator import Evaluator
from ordmodels.formula.evaluation.logic import is_indicator, truth
from ordmodels.formula.evaluation.namespace import caller_names
from ordmodels.formula.evaluation.operators import is_plain_python, unquoted
from ordmodels.formula.evaluation.query import CALLERS, as_formula_code, query_names
from ordmodels.formula.language.syntax_hints import function_hint, habit_hint

Subset = Column | Callable[[pd.DataFrame], Column]


def subset_mask(
    subset: Subset | None,
    frame: pd.DataFrame,
    names: Names | None = None,
    required: Collection[str] = (),
) -> np.ndarray:
    """The rows that `subset` chooses: a mask, a condition as text, a function, or index labels.

    `required` names the columns whose missing rows the model drops in any case.
    """
    if subset is None:
        return np.ones(len(frame), dtype=bool)
    if isinstance(subset, str) and subset not in frame.columns:
        condition = _Condition(subset, frame, caller_names() if names is None else names)
        return condition.mask(required)
    if _is_pandas_col(subset):
        return _as_mask(_evaluate_pandas_col(subset, frame), frame)
    return _as_mask(subset(frame) if callable(subset) else subset, frame)


class _Condition:
    """A subset's text, bound to the clean columns that it reads."""

    def __init__(self, text: str, frame: pd.DataFrame, names: Names) -> None:
        self.label = f"subset={text!r}"
        self.frame = frame
        levels = _index_levels(frame)
        self.binding = self._bind(text, dict.fromkeys([*frame.columns, *levels]))
        self.namespace = self.binding.callers_values(query_names(self.binding.code, names))
        self._check_names(text)
        self.given: dict[str, pd.Series] = {}
        for name in self.binding.variables:
            if name in levels and name not in frame.columns:
                self.given[name] = _index_column(frame.index, levels[name])
            else:
                self.given[name] = require(frame, name, self.label)
        cleaned = {name: _clean_if_possible(column) for name, column in self.given.items()}
        plain = {name: column for name, column in cleaned.items() if column is not None}
        check_condition(text, pd.DataFrame(plain, copy=False), names)
        self.columns = self.given | {name: self._operand(name, plain[name]) for name in plain}

    def _refusal(self, reason: str) -> InputError:
        return InputError(f"Cannot evaluate {self.label}: {reason}".strip())

    def _bind(self, text: str, columns: Collection[str]) -> Binding:
        code = as_formula_code(text)
        if is_plain_python(code) and re.search(r"[&|]", unquoted(code)):
            raise self._refusal("beside lambda, for or if, write the words and, or for & and |.")
        try:
            return bind(code, columns)
        except SyntaxError as error:
            hint = habit_hint(text)
            if not hint and re.search(r"(?<![=!<>])=(?!=)", unquoted(text)):
                hint = "Write == to compare two values."
            raise self._refusal(f"{error.msg}. {hint}") from error

    def _check_names(self, text: str) -> None:
        name = self.binding.first_unknown(self.namespace)
        if name is None:
            return
        if name.startswith(CALLERS) or self.binding.free[name]:
            name = name.removeprefix(CALLERS)
            hint = habit_hint(unquoted(text)) or function_hint(name).strip()
            hint = hint or "Define it there, or pass it in namespace=."
            raise self._refusal(f"{name!r} is not defined where the model is fitted. {hint}")
        hint = suggestion(name, self.frame.columns) or f" {habit_hint(unquoted(text))}"
        raise self._refusal(f"{name!r} is not a column of the data.{hint}")

    def _operand(self, name: str, column: pd.Series) -> pd.Series:
        """A clean column under the data's index, by which a caller's Series is matched."""
        if column.dtype == object and types.infer_dtype(column) == "boolean":
            column = column.astype(float)  # True and False with gaps
        elif column.dtype == object and ".str.len(" in self.binding.code:
            # Blank text is missing in a clean column, but it does have a length.
            column = column.mask(column.isna() & self.given[name].notna().to_numpy(), "")
        return column.set_axis(self.frame.index)

    def _evaluate(self, columns: dict[str, pd.Series]) -> Any:
        evaluator = Evaluator(self.label, states={}, learn=True, three_valued=True)
        return evaluator.run(ast.fix_missing_locations(self.binding.tree), columns, self.namespace)

    def mask(self, required: Collection[str]) -> np.ndarray:
        """The rows in which the condition is true."""
        value = self._evaluate(self.columns)
        if not self.columns or np.shape(value) != (len(self.frame),):
            return _as_mask(value, self.frame)  # as from "@rows" or "index[:10]"
        chosen = self._where_true(value)
        self._warn_of_nullable_gaps(chosen, required)
        return chosen

    def _where_true(self, value: Any) -> np.ndarray:
        column = align(value, self.frame, "subset")
        if not is_indicator(column):
            raise InputError(
                f"{self.label} gives neither True and False nor 0 and 1. Compare it with "
                "something, as in x > 0."
            )
        return truth(column, three_valued=False).to_numpy(dtype=bool, na_value=False)

    def _warn_of_nullable_gaps(self, chosen: np.ndarray, required: Collection[str]) -> None:
        """``k != 1`` keeps the rows that lack k, though pandas drops them if k is nullable."""
        nullable = {}
        for name, given in self.given.items():
            if getattr(given.dtype, "na_value", None) is not pd.NA or name in required:
                continue
            if not given.isna().to_numpy()[chosen].any():
                continue
            column = self.columns[name]
            if given.dtype.kind in "biuf":
                nullable[name] = column.astype("Float64") if column.dtype == float else given
            elif types.is_string_dtype(given.dtype) and ".str." in self.binding.code:
                nullable[name] = column.astype("string")
        if not nullable:
            return
        try:
            doubtful = chosen & ~self._where_true(self._evaluate(self.columns | nullable))
        except InputError:  # the condition has no other reading
            return
        lacking = [name for name in nullable if nullable[name].isna().to_numpy()[doubtful].any()]
        if lacking:
            warn(
                f"{self.label} keeps {counted(int(doubtful.sum()), 'row')} where "
                f"{listing(lacking)} is missing: there a comparison is false, and its opposite "
                f"true. To leave them out, add & {_spelled(lacking[0])}.notna(); to confirm them, "
                f"add | {_spelled(lacking[0])}.isna().",
                DataWarning,
            )


def _spelled(name: str) -> str:
    return name if name.isidentifier() else f"`{name}`"


def _index_levels(frame: pd.DataFrame) -> dict[str, int | None]:
    """The names by which a condition reads the index, as in pandas. None is the whole index."""
    levels: dict[str, int | None] = {"index": None}
    for level, name in enumerate(frame.index.names):
        levels[f"ilevel_{level}" if name is None else str(name)] = level
    return levels


def _index_column(index: pd.Index, level: int | None) -> pd.Series:
    values = index.to_flat_index() if level is None else index.get_level_values(level)
    return values.to_series(index=index)


def _clean_if_possible(column: pd.Series) -> pd.Series | None:
    """The clean column, or None for periods, times of day and lists, which keep their dtype."""
    dtype = column.dtype
    if isinstance(dtype, pd.PeriodDtype | pd.IntervalDtype):
        return None
    if isinstance(dtype, pd.ArrowDtype) and str(dtype).startswith(("time32", "time64")):
        return None
    if _is_clean_text(column):
        return column.reset_index(drop=True)
    try:
        return clean(column)
    except InputError:
        return None


def _is_clean_text(column: pd.Series) -> bool:
    """Whether a column of pandas 3's text type is clean but for that type, which is much faster."""
    if not isinstance(column.dtype, pd.StringDtype) or column.dtype.na_value is pd.NA:
        return False
    labels = pd.Series(column.unique()).dropna()
    return bool(len(labels)) and clean(labels).tolist() == labels.tolist()


def _is_pandas_col(subset: object) -> bool:
    """Whether the subset is made from ``pandas.col``, which came with pandas 3."""
    return hasattr(pd, "col") and isinstance(subset, type(pd.col("x")))


def _evaluate_pandas_col(expression: Any, frame: pd.DataFrame) -> pd.Series:
    """The expression's value by pandas' own rules, with the columns of numbers clean."""
    text = repr(expression)
    table = frame.copy(deep=False)
    for name in frame.columns:
        if repr(name) in text and require(frame, name).dtype.kind in "iuf":
            table[name] = clean(frame[name]).array
    try:
        value = table.assign(**{"(subset)": expression})["(subset)"]
    except Exception as error:
        raise InputError(f"Cannot evaluate subset={text}: {error}") from error
    if not is_indicator(value):
        raise InputError(f"subset={text} must give True and False. Compare it with something.")
    return truth(value, three_valued=False)


def _as_mask(subset: Column, frame: pd.DataFrame) -> np.ndarray:
    """The rows chosen by a column's name, by True and False for each row, or by index labels."""
    if isinstance(subset, str):
        return _true_rows(subset, frame)
    if isinstance(subset, pd.MultiIndex):
        return _labelled_rows(pd.Series(list(subset)), frame)
    if np.ndim(subset) != 1:
        raise InputError('subset must be a mask, a condition such as "age > 30", or index labels.')
    values = pd.Series(subset)
    present = clean(values).dropna()
    if len(present) and types.infer_dtype(present) == "boolean":
        return _true_rows(subset, frame)
    if present.duplicated().any() and present.isin([0, 1]).all():
        raise InputError(
            "subset holds 0 and 1, which could be a mask or index labels. Use .astype(bool)."
        )
    return _labelled_rows(values, frame)


def _true_rows(subset: Column, frame: pd.DataFrame) -> np.ndarray:
    mask = clean(align(subset, frame, "subset"))
    if not is_indicator(mask):
        raise InputError(f"subset={subset!r} must be a column of True and False.")
    return truth(mask, three_valued=False).to_numpy()


def _labelled_rows(labels: pd.Series, frame: pd.DataFrame) -> np.ndarray:
    index = frame.index.to_flat_index()
    if not labels.isin(index).all():
        labels = clean(labels)
    absent = labels[~labels.isin(index)]
    if len(absent):
        raise InputError(f"subset names {listing(absent)}, which the data's index does not have.")
    return np.asarray(index.isin(labels))
