"""And, or and not, for which a column of 0 and 1 is a condition, as it is in R.

With `three_valued`, a missing flag is neither true nor false (Kleene's logic). Without it, the
flag is false.
"""

from __future__ import annotations

import operator
from typing import Any

import numpy as np
import pandas as pd

from ordmodels.formula.evaluation.arithmetic import as_count, kind_of


def is_indicator(value: Any) -> bool:
    """Whether a value has rows, which hold nothing but True and False, 0 and 1, and gaps."""
    kind = kind_of(value)
    if kind in ("", "b"):
        return kind == "b"
    values = value if isinstance(value, pd.Series) else pd.Series(value.ravel())
    return bool(values.dropna().astype(object if kind == "O" else values.dtype).isin([0, 1]).all())


def truth(value: Any, three_valued: bool) -> Any:
    """Numbers, or an indicator of any type, as True where they are not zero."""
    if kind_of(value) == "b":
        return value
    missing = np.asarray(pd.isna(value))
    holds = np.zeros(value.shape, dtype=bool)
    holds[~missing] = np.asarray(value)[~missing] != 0
    if not isinstance(value, pd.Series):
        return holds
    # Objects come from a test such as g.str.contains("a"), which a missing text fails.
    if three_valued and missing.any() and value.dtype != object:
        return pd.Series(pd.arrays.BooleanArray(holds, missing), value.index, name=value.name)
    return pd.Series(holds, value.index, name=value.name)


def negate(value: Any, three_valued: bool) -> Any:
    """R's ``!``: true where a condition is false, or a number is zero."""
    kind = kind_of(value)
    if not kind:
        return not value
    if kind not in "biuf" and not is_indicator(value):
        raise ValueError("! needs a condition, as in !(g == 'a')")
    if kind == "f" and not three_valued:
        return value == 0
    return ~truth(value, three_valued)


def invert(value: Any, three_valued: bool) -> Any:
    """Python's ``~``, which here also turns a column of 0 and 1 into one of 1 and 0."""
    if not is_indicator(value):
        return operator.invert(value)
    opposite = negate(value, three_valued)
    return as_count(opposite) if kind_of(value) in ("i", "f") else opposite


def join(name: str, left: Any, right: Any, three_valued: bool) -> Any:
    """Apply the words "and" and "or", or the signs "and_" and "or_"."""
    if not (kind_of(left) or kind_of(right)):
        if name == "and":
            return left and right
        if name == "or":
            return left or right
    function = operator.and_ if name.startswith("and") else operator.or_
    # With a plain number on one side, as in (flags & 4) == 4, the signs work on bits.
    on_bits = any(_is_plain_integer(side) for side in (left, right))
    for side, other in ((left, right), (right, left)):
        if kind_of(side) == "b" and not kind_of(other) and other not in (0, 1):
            raise ValueError(f"it joins a condition to {other!r}. For several values, use in [...]")
    sides = []
    for side in (left, right):
        kind = kind_of(side)
        if kind and not (on_bits and kind in "iu") and not is_indicator(side):
            raise ValueError(_no_condition(side))
        sides.append(truth(side, three_valued) if kind in ("f", "O") else side)
    if any(isinstance(getattr(side, "dtype", None), pd.BooleanDtype) for side in sides):
        sides = [truth(side, three_valued) if kind_of(side) else bool(side) for side in sides]
    return function(*sides)


def _is_plain_integer(value: object) -> bool:
    return isinstance(value, int | np.integer) and not isinstance(value, bool)


def _no_condition(side: object) -> str:
    name = getattr(side, "name", None)
    used = repr(name) if isinstance(name, str) else "a value"
    return (
        f"it uses {used} as a condition, but that holds neither True and False nor 0 and 1. "
        "& and | join conditions: compare it with something, as in x > 0. For bits, call "
        "np.bitwise_and"
    )
