"""Makes missing the values that the user names with ``na_values=``."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence

import numpy as np
import pandas as pd
from pandas.api import types

from ordmodels.aliases import NaValues
from ordmodels.errors import InputError, suggestion
from ordmodels.formula.columns.decoding import as_doubles, float_type, plain
from ordmodels.formula.columns.frames import clean, require
from ordmodels.formula.columns.label_order import label_code
from ordmodels.formula.columns.labels import (
    LONG_INTEGER,
    as_number,
    factorize,
    folded,
    match_labels,
)

#: Only numbers within this share of a code can be the same label, so no others are looked at.
_NEAR = 1e-6


def by_column(
    na_values: NaValues | None, variables: Iterable[str], columns: Collection[str]
) -> dict[str, list[Hashable]]:
    """The missing codes of each column. A plain list is for all the formula's `variables`."""
    if na_values is None:
        return {}
    if not isinstance(na_values, Mapping):
        codes = _listed(na_values)
        return dict.fromkeys(variables, codes) if codes else {}
    for name in na_values:
        if str(name) not in columns:
            hint = suggestion(name, columns) or " Write it as {column: [codes]}."
            raise InputError(f"na_values= names {name!r}, which is not a column of the data.{hint}")
    return {str(name): _listed(codes) for name, codes in na_values.items()}


def _listed(codes: object) -> list[Hashable]:
    """One code or several, as a list of plain values."""
    if isinstance(codes, Iterable) and not isinstance(codes, str | bytes):
        values = [plain(code) for code in codes]
    else:
        values = [plain(codes)]
    if not all(isinstance(value, str | int | float | None) for value in values):
        raise InputError(
            f"na_values= must be numbers or labels, as in [-9, 'Refused'] or {{'age': [999]}}, "
            f"not {codes!r}."
        )
    return values


def with_missing(frame: pd.DataFrame, codes: Mapping[str, Collection[Hashable]]) -> pd.DataFrame:
    """`frame`, or a shallow copy of it in which each column's `codes` are missing."""
    names = [name for name in codes if codes[name] and name in frame.columns]
    if not names:
        return frame
    frame = frame.copy(deep=False)
    for name in names:
        frame[name] = without(require(frame, name), codes[name]).array
    return frame


def without(column: pd.Series, codes: Collection[Hashable]) -> pd.Series:
    """A column with `codes` missing, however they are spelled. Its index is kept."""
    values = clean(column)
    if isinstance(values.dtype, pd.CategoricalDtype):
        categories = values.dtype.categories
        kept = categories[~are_codes(categories.tolist(), codes)]
        return values.cat.set_categories(kept).set_axis(column.index)
    if values.dtype.kind in "if":
        missing = _rows_with_codes(values.to_numpy(), codes, column.dtype)
    else:
        positions, labels = factorize(values)
        missing = np.append(are_codes(labels, codes), False)[positions]
    if not missing.any():
        return column
    if values.dtype.kind == "i" and np.abs(values).max() >= LONG_INTEGER:
        values = values.astype("Int64")  # as floats, long identifiers would merge
    return values.mask(missing).set_axis(column.index)


def are_codes(labels: Sequence[Hashable], codes: Collection[Hashable]) -> np.ndarray:
    """Which labels are among the codes. The code 9 also stands for "9 - Refused"."""
    one_spelling = list({folded(code): code for code in codes}.values())
    is_code = match_labels(labels, one_spelling, "na_values") >= 0
    numbers = {as_number(code) for code in codes} - {None}
    carries_code = np.array([label_code(label) in numbers for label in labels], dtype=bool)
    return is_code | carries_code


def _rows_with_codes(values: np.ndarray, codes: Collection[Hashable], held: object) -> np.ndarray:
    """The rows of clean numbers that have a code. `held` is the dtype that they came in."""
    numbers = [number for number in map(as_number, codes) if number is not None]
    missing = np.zeros(len(values), dtype=bool)
    for number in numbers:
        if types.is_float_dtype(held):
            # Single precision has no 99999999, and holds 100000000 in its place.
            with np.errstate(over="ignore"):
                stored = as_doubles(np.array([number], dtype=float_type(held)))
            missing |= np.isfinite(stored) & (values == stored)
        margin = _NEAR * abs(number)
        near = np.flatnonzero((values >= number - margin) & (values <= number + margin))
        positions, labels = pd.factorize(values[near])
        missing[near] |= (match_labels(labels.tolist(), [number], "na_values") >= 0)[positions]
    return missing
