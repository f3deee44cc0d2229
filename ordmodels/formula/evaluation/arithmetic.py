"""Sums, products and powers of columns: True counts as 1, and integers do not overflow."""

from __future__ import annotations

import operator
from collections.abc import Callable
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from ordmodels.formula.columns.frames import clean

#: Beyond this, not every integer is a float.
_LARGEST_EXACT = 2**53


def kind_of(value: object) -> str:
    """The dtype's kind for a value with rows, and "" for any other."""
    if isinstance(value, pd.Series | np.ndarray) and value.ndim:
        return value.dtype.kind
    return ""


def as_clean(value: Any) -> Any:
    """An operand from outside the data, read as it would be in a clean column."""
    if isinstance(value, np.float32 | np.float16 | Decimal | bytes):
        cleaned = clean(pd.Series([value])).iloc[0]
        return "" if isinstance(value, bytes) and pd.isna(cleaned) else cleaned
    kind = kind_of(value)
    if kind not in ("i", "u", "f") or value.ndim > 1:
        return value
    if getattr(value.dtype, "itemsize", 8) == 8:
        return value
    cleaned = clean(pd.Series(value))
    return cleaned.set_axis(value.index) if isinstance(value, pd.Series) else cleaned.to_numpy()


def widened(value: Any) -> Any:
    """Integers as floats, which do not overflow in silence."""
    return value.astype(float) if kind_of(value) == "i" else value


def as_count(value: Any) -> Any:
    """True and False as 1 and 0. To numpy, the sum of True and True is True."""
    if kind_of(value) != "b":
        return value
    has_gaps = isinstance(value, pd.Series) and value.hasnans
    return value.astype(float if has_gaps else np.int64)


def calculate(name: str, *operands: Any) -> Any:
    """Apply "add", "sub", "neg", "mul" or "pow"."""
    function: Callable[..., Any] = getattr(operator, name)
    if name in ("add", "sub", "neg"):
        return function(*map(as_count, operands))
    result = function(*map(widened, operands))
    from_integers = all(kind_of(v) in ("i", "b") or isinstance(v, int) for v in operands)
    if from_integers and kind_of(result) == "f" and _fits_integers(result):
        return result.astype(np.int64)
    return result


def _fits_integers(result: pd.Series | np.ndarray) -> bool:
    values = np.asarray(result, dtype=float)
    return bool((np.abs(values) < _LARGEST_EXACT).all() and (values == values.round()).all())
