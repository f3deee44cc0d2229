"""Frames and columns of polars and Arrow, as pandas holds them.

A frame may have many columns that no model reads, so here no value is turned into a Python object
where Arrow can hold it. `frames.clean` does that, for the columns that are used.
"""

from __future__ import annotations

from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ordmodels.errors import InputError

if TYPE_CHECKING:
    import narwhals as nw


def foreign_frame(data: object) -> pd.DataFrame:
    """A table of another library as a pandas frame."""
    import narwhals as nw

    frame = nw.from_native(data, pass_through=True)
    if isinstance(frame, nw.LazyFrame):
        frame = frame.collect()
    if not isinstance(frame, nw.DataFrame):
        raise InputError(
            "data must be a pandas or polars DataFrame, an Arrow table or a dict of columns, "
            f"not {type(data).__name__}."
        )
    if frame.implementation.is_pyarrow():
        return frame.to_native().to_pandas(types_mapper=pd.ArrowDtype)
    return pd.DataFrame({name: _values(frame[name]) for name in frame.columns}, copy=False)


def as_column(values: object) -> Any:
    """A column of polars or Arrow as an array that keeps its order. Anything else stays."""
    library = type(values).__module__.partition(".")[0]
    if library == "pyarrow" and hasattr(values, "null_count"):
        return without_views(pd.arrays.ArrowExtensionArray(values))
    if library == "polars" and not hasattr(values, "columns"):
        import narwhals as nw

        column = nw.from_native(values, pass_through=True, allow_series=True)
        if isinstance(column, nw.Series):
            return _values(column)
    return values


def _values(column: nw.Series[Any]) -> np.ndarray | pd.api.extensions.ExtensionArray:
    """A column's values, in the kind of array that pandas has for them."""
    import narwhals as nw

    dtype = column.dtype
    if isinstance(dtype, nw.Enum):
        codes = column.to_native().to_physical().to_numpy()
        codes = np.nan_to_num(codes, nan=-1).astype(np.int64)
        return pd.Categorical.from_codes(codes, list(dtype.categories), ordered=True)
    if "Int128" in str(dtype):  # numpy and Arrow have no such integers
        if dtype.is_integer() and (column.abs().max() or 0) < 2**63:
            return _values(column.cast(nw.Int64))
        return _as_objects(column)
    if dtype.is_float() or dtype in (nw.Datetime, nw.Duration):
        return column.to_numpy()
    if column.null_count() == 0 and (dtype.is_integer() or dtype == nw.Boolean):
        return column.to_numpy()
    if dtype.is_integer():
        return pd.arrays.IntegerArray(column.fill_null(0).to_numpy(), column.is_null().to_numpy())
    if not find_spec("pyarrow"):
        return _as_objects(column)

    if dtype in (nw.String, nw.Categorical):
        # With NaN for missing text, `g != "a"` is true there, as it is in pandas' own frames.
        text = "str" if int(pd.__version__.split(".")[0]) >= 3 else "string[pyarrow_numpy]"
        return pd.api.types.pandas_dtype(text).__from_arrow__(column.cast(nw.String).to_arrow())
    held_by_arrow = (nw.List, nw.Array, nw.Struct, nw.Binary, nw.Date, nw.Time, nw.Decimal)
    if dtype in held_by_arrow and "Object" not in str(dtype):
        return pd.arrays.ArrowExtensionArray(column.to_arrow())
    return _as_objects(column)


def _as_objects(column: nw.Series[Any]) -> np.ndarray:
    return pd.Series(column.to_list(), dtype=object).to_numpy()


def is_dictionary(dtype: object) -> bool:
    """Whether a dtype holds Arrow's counterpart of a Categorical."""
    return isinstance(dtype, pd.ArrowDtype) and hasattr(dtype.pyarrow_dtype, "ordered")


def is_view(dtype: object) -> bool:
    """Whether a dtype holds Arrow's string_view, from which pandas cannot even take rows."""
    if not isinstance(dtype, pd.ArrowDtype):
        return False
    kind = dtype.pyarrow_dtype
    if is_dictionary(dtype):
        kind = kind.value_type
    return str(kind) == "string_view"


def without_views(values: pd.arrays.ArrowExtensionArray) -> pd.arrays.ArrowExtensionArray:
    """The same text in a type that pandas can work with."""
    if not is_view(values.dtype):
        return values
    import pyarrow as pa

    array = values.__arrow_array__()
    kind = pa.large_string()
    if pa.types.is_dictionary(array.type):
        kind = pa.dictionary(pa.int32(), kind, array.type.ordered)
    return pd.arrays.ArrowExtensionArray(array.cast(kind))
