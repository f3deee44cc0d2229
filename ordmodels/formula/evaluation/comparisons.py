"""Comparisons and membership, whose truth does not depend on how a column is held.

A missing value equals nothing but the blank text "", as which Stata and SAS write it.
"""

from __future__ import annotations

import datetime
import numbers
import operator
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from ordmodels.formula.evaluation.arithmetic import as_clean, kind_of


def compare(sign: str, left: Any, right: Any) -> Any:
    """Apply "eq", "ne", "lt", "le", "gt", "ge", "in" or "not_in"."""
    if sign in ("in", "not_in"):
        return _opposite_if(sign == "not_in", _contains(left, right))
    if sign in ("eq", "ne"):
        for column, other in ((left, right), (right, left)):
            if isinstance(column, pd.Series) and _lists_values(other, len(column)):
                return _opposite_if(sign == "ne", is_among(column, other))
    left = _with_plain_dates(left)
    right = _with_plain_dates(right)
    return getattr(operator, sign)(_in_terms_of(right, left), _in_terms_of(left, right))


def is_among(column: pd.Series, values: Any) -> pd.Series:
    """Whether each row has one of the values. A value may also be another column."""
    if not types.is_list_like(values):
        values = [values]
    column = _with_plain_dates(column)
    if kind_of(values) in ("i", "u", "f"):
        return column.isin(as_clean(values))
    members = [as_clean(value) for value in values]
    constants = [_in_terms_of(column, value) for value in members if not kind_of(value)]
    found = column.isin(constants)
    if any(_is_blank(value) or pd.isna(value) is True for value in constants):
        found |= column.isna()
    for other in filter(kind_of, members):
        found |= compare("eq", column, other)
    return found


def _contains(left: Any, right: Any) -> Any:
    """``g in ["a", "b"]``, or as pandas also has it, ``"a" in g``."""
    if isinstance(left, np.ndarray) and left.ndim == 1:
        return is_among(pd.Series(left), right).to_numpy()
    if isinstance(left, pd.Series):
        return is_among(left, right)
    if isinstance(left, pd.Index):
        return left.isin(right)
    if isinstance(right, pd.Series) and isinstance(left, str | list | tuple):
        return is_among(right, left)
    return left in right


def _lists_values(value: object, rows: int) -> bool:
    """Whether ``column == value`` asks for membership, as ``k == [1, 2]`` does in pandas."""
    if isinstance(value, tuple):
        return len(value) != rows
    return isinstance(value, list) or _is_blank(value)


def _is_blank(value: object) -> bool:
    return isinstance(value, str) and not value.strip()


def _opposite_if(opposite: bool, found: Any) -> Any:
    if not opposite:
        return found
    return ~found if kind_of(found) else not found


def holds_dates(column: pd.Series) -> bool:
    """Whether a text that the column is compared with stands for a date or a duration."""
    if column.dtype == object:
        return types.infer_dtype(column) in ("date", "datetime")
    return column.dtype.kind in "mM"


def _with_plain_dates(value: Any) -> Any:
    """A column of Arrow's or Python's dates as one of numpy's. Any other value stays as it is."""
    if not isinstance(value, pd.Series):
        return value
    if isinstance(value.dtype, pd.ArrowDtype) and value.dtype.kind in "mM":
        plain = value.array.__arrow_array__().to_pandas(date_as_object=False)
        return plain.set_axis(value.index).rename(value.name)
    if value.dtype == object and holds_dates(value):
        try:
            return pd.to_datetime(value)
        except ValueError:  # beyond numpy's range, or in several time zones
            return value
    return value


def _in_terms_of(column: Any, value: Any) -> Any:
    """A constant as a date or a duration, if the column that it is compared with holds those."""
    kind = kind_of(column)
    if kind == "m" and isinstance(value, str) and not _is_blank(value):
        return pd.Timedelta(value)
    if kind != "M" or _is_blank(value):
        return value
    if isinstance(value, numbers.Integral):  # 20240301
        value = str(value)
    if not isinstance(value, str | datetime.date):
        return value
    moment = pd.Timestamp(value)
    zone = getattr(column.dtype, "tz", None)
    return moment.tz_localize(zone) if zone is not None and moment.tz is None else moment
