"""Undoes what a file format did to a value, so that it is read as it was typed.

- Stata and Parquet files hold 24.9 in single precision, which widens to 24.899999618530273.
- pandas reads the zeros of a SAS transport file as 5.4e-79.
- pandas reads the text of a SAS file as bytes.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

#: The smallest number of IBM's format, which is what pandas makes of a transport file's zero.
SAS_ZERO = 16.0**-65

#: The powers of ten that a double holds exactly.
_POWERS_OF_TEN = np.array([float(10**power) for power in range(23)])
#: So many values are converted at once, which keeps the work in the processor's cache.
_BLOCK = 16_384


def plain(value: object) -> Any:
    """One value as Python's own number, text or date, read as `frames.clean` reads a column."""
    if type(value) is str or type(value) is int:
        return value
    if isinstance(value, np.float16 | np.float32):
        return typed_decimals(np.array([value])).item()
    if isinstance(value, np.datetime64):
        return pd.Timestamp(value)
    if isinstance(value, np.timedelta64):
        return pd.Timedelta(value)
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, bytes):
        return _as_text(value)
    if isinstance(value, float) and value == SAS_ZERO:
        return 0.0
    return value


def _as_text(value: bytes) -> str:
    """Bytes as UTF-8 if they are that, else as Latin-1, which is SAS's usual encoding."""
    try:
        return value.decode("utf-8")
    except UnicodeDecodeError:
        return value.decode("latin-1")


def as_doubles(values: np.ndarray) -> np.ndarray:
    """A vector of floats of any precision, as a new vector of the doubles that were typed."""
    if values.dtype.itemsize < 8:
        return typed_decimals(values)
    doubles = values.astype(np.float64)
    restore_zeros(doubles)
    return doubles


def restore_zeros(doubles: np.ndarray) -> None:
    """Replace SAS's zero by zero, in place."""
    is_zero = doubles == SAS_ZERO
    if is_zero.any():
        doubles[is_zero] = 0.0


def typed_decimals(values: np.ndarray) -> np.ndarray:
    """Single or half precision as doubles: each the shortest decimal that is stored as that value.

    Whole numbers stay as they are, and so does a value that no decimal of up to eight digits (five
    in half precision) gives. No value leaves its own rounding interval, so order and ties are kept.
    """
    doubles = np.empty(len(values))
    with np.errstate(all="ignore"):
        for start in range(0, len(values), _BLOCK):
            block = slice(start, start + _BLOCK)
            doubles[block] = _shortest_decimals(values[block])
    return doubles


def _shortest_decimals(stored: np.ndarray) -> np.ndarray:
    exact = stored.astype(np.float64)
    settled = (stored == np.rint(stored)) | np.isnan(stored)
    if settled.all():
        return exact
    magnitude = np.where(settled, 1.0, np.abs(exact))
    digits_before_point = np.floor(np.log10(magnitude)).astype(np.intp) + 1
    sure_digits = np.finfo(stored.dtype).precision
    typed = exact
    for digits in range(sure_digits, sure_digits + 3):
        scale = _POWERS_OF_TEN.take(digits - digits_before_point, mode="clip")
        decimal = np.rint(exact * scale) / scale
        fits = decimal.astype(stored.dtype) == stored
        typed = np.where(fits & ~settled, decimal, typed)
        settled |= fits
        if settled.all():
            break
    return typed


def before_widening(doubles: np.ndarray) -> np.ndarray:
    """Doubles, with those that single precision holds exactly read as the decimals typed."""
    with np.errstate(over="ignore"):
        singles = doubles.astype(np.float32)
    return np.where(singles == doubles, typed_decimals(singles), doubles)


def float_type(dtype: object) -> np.dtype:
    """numpy's type for the values of a float dtype, be it nullable, Arrow's or sparse."""
    held: Any = dtype.subtype if isinstance(dtype, pd.SparseDtype) else dtype
    return np.dtype(getattr(held, "numpy_dtype", held))
