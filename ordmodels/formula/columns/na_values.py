"""Makes missing the values that the user names with ``na_values=``."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Iterable, Mapping

import numpy as np
import pandas as pd

from ordmodels.aliases import NaValues
from ordmodels.errors import InputError, suggestion
from ordmodels.formula.columns.frames import clean, require
from ordmodels.formula.columns.label_order import label_code
from ordmodels.formula.columns.labels import factorize, folded, plain


def by_column(
    na_values: NaValues | None, variables: Iterable[str], columns: Collection[str]
) -> dict[str, list[Hashable]]:
    """The missing codes of each column. A plain list is for all the formula's `variables`."""
    if na_values is None:
        return {}
    if not isinstance(na_values, Mapping):
        return dict.fromkeys(variables, codes) if (codes := _listed(na_values)) else {}
    for name in na_values:
        if str(name) not in columns:
            raise InputError(
                f"na_values= names {name!r}, which is not a column of the data."
                + (suggestion(name, columns) or " Write it as {column: [codes]}.")
            )
    return {str(name): _listed(codes) for name, codes in na_values.items()}


def with_missing(frame: pd.DataFrame, codes: Mapping[str, Collection[Hashable]]) -> pd.DataFrame:
    """`frame`, or a shallow copy of it in which each column's `codes` are missing."""
    if not (names := [name for name in codes if codes[name] and name in frame.columns]):
        return frame
    frame = frame.copy(deep=False)
    for name in names:
        frame[name] = without(require(frame, name), codes[name]).array
    return frame


def _listed(codes: object) -> list[Hashable]:
    many = codes if isinstance(codes, Iterable) and not isinstance(codes, str) else [codes]
    values = [plain(code) for code in many]
    if not all(isinstance(value, str | int | float | None) for value in values):
        raise InputError(
            f"na_values= must be numbers or labels, as in [-9, 'Refused'] or {{'age': [999]}}, "
            f"not {codes!r}."
        )
    return values


def without(column: pd.Series, codes: Collection[Hashable]) -> pd.Series:
    """A column with `codes` missing, whatever their case and spacing. Its index is kept."""
    values, keys = clean(column), {folded(code) for code in codes}

    def is_code(label: Hashable) -> bool:  # 9 also stands for "9 - Refused"
        return folded(label) in keys or label_code(label) in keys

    if isinstance(values.dtype, pd.CategoricalDtype):
        kept = [label for label in values.dtype.categories if not is_code(label)]
        return values.cat.set_categories(kept).set_axis(column.index)
    if values.dtype.kind in "if":
        hit = np.isin(values, [key for key in keys if isinstance(key, float)])
    else:
        positions, labels = factorize(values)
        hit = np.array([*map(is_code, labels), False])[positions]
    return values.mask(hit).set_axis(column.index) if hit.any() else column
