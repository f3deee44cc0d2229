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
    import narwhals as nw

    dtype, complete = column.dtype, column.null_count() == 0
    if isinstance(dtype, nw.Enum):
        codes = column.to_native().to_physical().to_numpy()
        codes = np.nan_to_num(codes, nan=-1).astype(np.int64)
        return pd.Categorical.from_codes(codes, list(dtype.categories), ordered=True)
    wide = "Int128" in str(dtype)  # numpy and Arrow have no such integers
    if wide and dtype.is_integer() and (column.abs().max() or 0) < 2**63:
        return _values(column.cast(nw.Int64))
    fits = dtype.is_integer() and not wide
    if dtype.is_float() or dtype in (nw.Datetime, nw.Duration):
        return column.to_numpy()
    if complete and (fits or dtype == nw.Boolean):
        return column.to_numpy()
    if fits:
        return pd.arrays.IntegerArray(column.fill_null(0).to_numpy(), column.is_null().to_numpy())
    if find_spec("pyarrow") and not wide:
        if dtype in (nw.String, nw.Categorical):
            # With NaN for missing text, `g != "a"` is true there, as it is in pandas' own frames.
            text = "str" if int(pd.__version__.split(".")[0]) >= 3 else "string[pyarrow_numpy]"
            return pd.api.types.pandas_dtype(text).__from_arrow__(column.cast(nw.String).to_arrow())
        held = (nw.List, nw.Array, nw.Struct, nw.Binary, nw.Date, nw.Time, nw.Decimal)
        if dtype in held and "Object" not in str(dtype):
            return pd.arrays.ArrowExtensionArray(column.to_arrow())
    return pd.Series(column.to_list(), dtype=object).to_numpy()


def is_dictionary(dtype: object) -> bool:
    """Whether a dtype holds Arrow's counterpart of a Categorical."""
    return isinstance(dtype, pd.ArrowDtype) and hasattr(dtype.pyarrow_dtype, "ordered")


def is_view(dtype: object) -> bool:
    """Whether a dtype holds Arrow's string_view, from which pandas cannot even take rows."""
    if not isinstance(dtype, pd.ArrowDtype):
        return False
    kind = dtype.pyarrow_dtype
    return str(kind.value_type if hasattr(kind, "ordered") else kind) == "string_view"


def without_views(values: pd.arrays.ArrowExtensionArray) -> pd.arrays.ArrowExtensionArray:
    """The same text in a type that pandas can work with."""
    if not is_view(values.dtype):
        return values
    import pyarrow as pa

    array, kind = values.__arrow_array__(), pa.large_string()
    if pa.types.is_dictionary(array.type):
        kind = pa.dictionary(pa.int32(), kind, array.type.ordered)
    return pd.arrays.ArrowExtensionArray(array.cast(kind))
