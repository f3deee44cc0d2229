"""Makes missing the values that the user names with ``na_values=``."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Iterable, Mapping

import numpy as np
import pandas as pd

from ordmodels.aliases import NaValues
from ordmodels.errors import InputError, suggestion
from ordmodels.formula.frames import clean
from ordmodels.formula.labels import factorize, folded, plain


def by_column(
    na_values: NaValues | None, variables: Iterable[str], columns: Collection[str]
) -> dict[str, list[Hashable]]:
    """The missing codes of each column. A plain list is for all the formula's `variables`."""
    if na_values is None:
        return {}
    if not isinstance(na_values, Mapping):
        return dict.fromkeys(variables, _listed(na_values))
    for name in na_values:
        if str(name) not in columns:
            raise InputError(
                f"na_values= names {name!r}, which is not a column of the data."
                + (suggestion(name, columns) or " Write it as {column: [codes]}.")
            )
    return {str(name): _listed(codes) for name, codes in na_values.items()}


def _listed(codes: object) -> list[Hashable]:
    many = isinstance(codes, Iterable) and not isinstance(codes, str)
    values = [plain(code) for code in codes] if many else [plain(codes)]  # type: ignore[attr-defined]
    if not all(isinstance(value, str | int | float | None) for value in values):
        raise InputError(
            f"na_values= must be numbers or labels, as in [-9, 'Refused'] or {{'age': [999]}}, "
            f"not {codes!r}."
        )
    return values


def without(column: pd.Series, codes: Collection[Hashable]) -> pd.Series:
    """A column with `codes` missing, whatever their case and spacing. Its index is kept."""
    values, keys = clean(column), {folded(code) for code in codes}
    if isinstance(values.dtype, pd.CategoricalDtype):
        gone = [label for label in values.dtype.categories if folded(label) in keys]
        return values.cat.remove_categories(gone).set_axis(column.index)
    if values.dtype.kind in "if":
        hit = np.isin(values, [key for key in keys if isinstance(key, float)])
    else:
        positions, labels = factorize(values)
        hit = np.array([*(folded(label) in keys for label in labels), False])[positions]
    return values.mask(hit).set_axis(column.index) if hit.any() else column
