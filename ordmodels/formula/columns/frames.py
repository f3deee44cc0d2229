"""Frames of any kind, read into a few plain column types.

A clean column is float64 (NaN is missing), int64, bool, Categorical, a date or duration, or
object (None is missing). It has a RangeIndex, and shares no memory with the user's data. Its
values are those that were typed, whatever a file format did to them: see `decoding`.
"""

from __future__ import annotations

import numbers
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from ordmodels.aliases import Column
from ordmodels.errors import InputError, counted, listing, suggestion
from ordmodels.formula.columns.decoding import as_doubles, float_type, plain, restore_zeros
from ordmodels.formula.columns.foreign import (
    as_column,
    foreign_frame,
    is_dictionary,
    is_view,
    without_views,
)
from ordmodels.formula.columns.labels import LONG_INTEGER
from ordmodels.formula.language.syntax import quote
from ordmodels.formula.language.syntax_hints import separator_hint

_NUMBER_KINDS = {"integer", "floating", "mixed-integer-float", "decimal", "empty"}


def as_frame(data: object) -> pd.DataFrame:
    """`data` as a pandas frame whose column names are strings. Columns are not copied."""
    frame = _as_pandas(data)
    if not all(isinstance(name, str) for name in frame.columns):
        frame = frame.copy(deep=False)
        frame.columns = [str(name) for name in frame.columns]
    views = [position for position, dtype in enumerate(frame.dtypes) if is_view(dtype)]
    if views:
        frame = frame.copy(deep=False)
        for position in views:
            frame.isetitem(position, without_views(frame.iloc[:, position].array))
    return frame


def _as_pandas(data: object) -> pd.DataFrame:
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, pd.Series):  # one row
        return data.to_frame().T.infer_objects()
    if isinstance(data, Mapping):
        is_one_row = all(np.ndim(value) == 0 for value in data.values())
        try:
            columns = {name: as_column(values) for name, values in data.items()}
            return pd.DataFrame(columns, index=[0] if is_one_row else None)
        except ValueError as error:
            raise InputError(f"data cannot be read as columns of one length: {error}") from error
    if isinstance(data, np.ndarray) and data.dtype.names:
        return pd.DataFrame(data)
    return foreign_frame(data)


def require(frame: pd.DataFrame, name: str, role: str = "The model") -> pd.Series:
    """The one column of `frame` called `name`."""
    if name not in frame.columns:
        hint = _where_to_look(frame, name)
        raise InputError(f"{role} needs the column {name!r}, which is not in the data.{hint}")
    column = frame[name]
    if isinstance(column, pd.DataFrame):
        raise InputError(f"The data have {column.shape[1]} columns called {name!r}. Rename them.")
    return column


def _where_to_look(frame: pd.DataFrame, name: str) -> str:
    """A hint for a column that the data lack."""
    if name in frame.index.names:
        return " It is in the index: call data.reset_index() first."
    return (
        separator_hint(frame.columns)
        or suggestion(name, frame.columns)
        or f" The columns are {listing(frame.columns, 12)}."
    )


def clean(column: pd.Series) -> pd.Series:
    """`column` as a clean column, with its values as they were typed. Blank text is missing."""
    if is_view(column.dtype):
        column = pd.Series(without_views(column.array), name=column.name)
    if is_dictionary(column.dtype):
        column = column.array.__arrow_array__().to_pandas().rename(column.name)
    values = _clean_values(column)
    return pd.Series(values, name=column.name, dtype=values.dtype, copy=False)


def _clean_values(column: pd.Series) -> Any:
    dtype = column.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        return _clean_categorical(column)
    if types.is_complex_dtype(dtype):
        raise InputError(f"Column {column.name!r} holds complex numbers. Take their real part.")
    if types.is_bool_dtype(dtype) and not column.hasnans:
        return column.to_numpy(dtype=bool, copy=True)
    if types.is_integer_dtype(dtype):
        return _clean_integers(column)
    if types.is_float_dtype(dtype):
        return as_doubles(column.to_numpy(dtype=float_type(dtype), na_value=np.nan))
    if dtype.kind in "mM":
        return column.array.copy()
    return _clean_objects(column)


def _clean_categorical(column: pd.Series) -> pd.Categorical:
    categories = column.dtype.categories
    if types.is_float_dtype(categories.dtype):
        labels = _clean_values(pd.Series(categories)).tolist()
    else:
        labels = [_clean_label(label) for label in categories.tolist()]
    kept = list(dict.fromkeys(label for label in labels if label is not None))
    positions = {label: position for position, label in enumerate(kept)}
    new_codes = np.array([*(positions.get(label, -1) for label in labels), -1])
    codes = new_codes[column.array.codes]
    return pd.Categorical.from_codes(codes, pd.Index(kept), ordered=column.dtype.ordered)


def _clean_integers(column: pd.Series) -> np.ndarray:
    if column.hasnans:
        values = column.to_numpy(dtype=float, na_value=np.nan, copy=True)
        too_long = (np.abs(values) >= LONG_INTEGER).any()
    else:
        too_long = column.dtype.kind == "u" and len(column) > 0 and int(column.max()) >= 2**63
        values = np.empty(0) if too_long else column.to_numpy(dtype=np.int64, copy=True)
    return _clean_objects(column) if too_long else values


def _clean_label(value: object) -> Any:
    """A value as it was typed, or None if it is blank."""
    label = plain(value)
    if isinstance(label, str) and not label.strip():
        return None
    return label


def _clean_objects(column: pd.Series) -> np.ndarray:
    """A column of any values: as booleans or numbers if all are such, else as objects."""
    codes, uniques = _distinct_values(column)
    labels = np.empty(len(uniques) + 1, dtype=object)  # the last, None, is for the code -1
    for i, value in enumerate(uniques):
        labels[i] = _clean_label(value)
    present = [label for label in labels if label is not None]
    complete = len(present) == len(uniques) and not (codes < 0).any()
    kind = types.infer_dtype(present)
    if kind == "boolean" and complete:
        return labels[:-1].astype(bool)[codes]
    if kind == "integer" and complete and max(map(abs, present)) < 2**63:
        return labels[:-1].astype(np.int64)[codes]
    if kind == "integer" and len(set(map(float, present))) < len(present):
        return labels[codes]  # long identifiers, which floats would merge
    if kind in _NUMBER_KINDS:
        return np.array([np.nan if label is None else float(label) for label in labels])[codes]
    return labels[codes]


def _distinct_values(column: pd.Series) -> tuple[np.ndarray, list[Any]]:
    """Each row's code (-1 if missing), and the values in the order in which they appear."""
    try:
        codes, uniques = pd.factorize(column)
    except (TypeError, NotImplementedError) as error:
        stata_gaps = [type(value).__name__ == "StataMissingValue" for value in column]
        if any(stata_gaps):
            return _distinct_values(column.mask(stata_gaps))
        raise InputError(
            f"Column {column.name!r} holds lists or other compound values. Give it one value a row."
        ) from error
    return codes, uniques.tolist()


def clean_frame(frame: pd.DataFrame, names: Iterable[str], role: str = "The model") -> pd.DataFrame:
    """The named columns of `frame`, clean."""
    return clean_columns({name: require(frame, name, role) for name in names}, len(frame))


def clean_columns(given: Mapping[str, pd.Series], rows: int) -> pd.DataFrame:
    """Columns of this many rows, clean, as a frame."""
    floats = [name for name, column in given.items() if column.dtype == np.float64]
    # One allocation for all of them spares the system most of its work on a long frame.
    block = np.empty((len(floats), rows))
    for name, values in zip(floats, block, strict=True):
        values[:] = given[name].to_numpy()
        restore_zeros(values)  # while the column is still in the processor's cache
    copies = dict(zip(floats, block, strict=True))
    columns = {}
    for name, column in given.items():
        columns[name] = copies[name] if name in copies else clean(column.rename(name))
    return pd.DataFrame(columns, index=pd.RangeIndex(rows), copy=False)


def align(values: Column, frame: pd.DataFrame, option: str) -> pd.Series:
    """A per-row option, given as a column name or as values, in the order of `frame`'s rows.

    A pandas Series is matched by its index; anything else by position.
    """
    if isinstance(values, str):
        return require(frame, values, f"{option}=")
    if isinstance(values, pd.Series):
        if values.index.equals(frame.index):
            return values
        if values.index.is_unique and frame.index.isin(values.index).all():
            return values.reindex(frame.index)
        raise InputError(
            f"{option} is a Series whose index does not match the data's. "
            "Pass a column name, or call .to_numpy() to match rows by position."
        )
    values = as_column(values)
    if hasattr(values, "to_numpy") and not isinstance(values, pd.api.extensions.ExtensionArray):
        values = values.to_numpy()
    shape = np.shape(values)
    if shape != (len(frame),):
        got = counted(shape[0], "value") if len(shape) == 1 else f"shape {shape}"
        raise InputError(
            f"{option} must be a column name, or have one value for each of the data's "
            f"{counted(len(frame), 'row')}; it has {got}."
        )
    return pd.Series(values, index=frame.index, name=option)


def table_of(values: object, prefix: str, names: Sequence[str] | None = None) -> pd.DataFrame:
    """A frame, Series or array as a frame. An array's columns take `names`, or are numbered."""
    if isinstance(values, pd.Series):
        if values.name is not None and not isinstance(values.name, numbers.Integral):
            return values.to_frame(str(values.name))
        return values.to_frame(names[0] if names else f"{prefix}1")
    values = as_column(values)
    if isinstance(values, pd.api.extensions.ExtensionArray):
        return table_of(pd.Series(values), prefix, names)
    if isinstance(values, Mapping) or hasattr(values, "columns"):
        return as_frame(values)

    array = values if isinstance(values, np.ndarray) else np.asarray(values, dtype=object)
    if array.ndim == 1:
        array = array[:, None]
    if array.ndim != 2 or (names is not None and array.shape[1] != len(names)):
        width = "columns" if names is None else counted(len(names), "column")
        raise InputError(f"Expected an array of rows and {width}, not one of shape {array.shape}.")
    if names is None:
        names = [f"{prefix}{j + 1}" for j in range(array.shape[1])]
    return pd.DataFrame(array, columns=list(names))


def from_arrays(endog: object, exog: object) -> tuple[str, pd.DataFrame]:
    """The formula and the frame that say the same as a response and a matrix of covariates."""
    y = table_of(endog, "y")
    if list(y.columns) == ["y1"]:
        y = y.set_axis(["y"], axis=1)
    x = y.iloc[:, :0] if exog is None else table_of(exog, "x")
    if len(x) != len(y):
        raise InputError(f"endog has {counted(len(y), 'row')}, but exog has {len(x):,}.")
    indexes = [part.index for part in (exog, endog) if isinstance(part, pd.Series | pd.DataFrame)]
    if len(indexes) == 2 and not indexes[0].equals(indexes[1]):
        raise InputError("endog and exog have different indexes. Align them, or pass arrays.")
    shared = set(x.columns) & set(y.columns)
    if shared:
        raise InputError(f"{listing(sorted(shared))} is in both endog and exog. Rename it.")

    index = indexes[0] if indexes else pd.RangeIndex(len(y))
    frame = pd.concat([y.reset_index(drop=True), x.reset_index(drop=True)], axis=1).set_axis(index)
    left = " + ".join(map(quote, y.columns))
    right = " + ".join(map(quote, x.columns)) or "1"
    return f"{left} ~ {right}", frame
