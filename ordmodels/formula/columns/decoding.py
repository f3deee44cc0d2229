"""Undoes what a file format did to a value, so that it is read as it was typed.

- Stata and Parquet files hold 24.9 in single precision, which widens to 24.899999618530273.
- pandas reads the zeros of a SAS transport file as 5.4e-79.
- pandas reads the text of a SAS file as bytes.
"""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np
import pandas as pd

#: The smallest number of IBM's format, which is what pandas makes of a transport file's zero.
SAS_ZERO = 16.0**-65

#: The largest power of ten that a double holds exactly.
_EXACT_POWER = 22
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

    That is the decimal which numpy prints. But whole numbers stay as they are, and so may those
    below 1e-14. No value leaves its own rounding interval, so order and ties are kept.
    """
    values = values.astype(values.dtype.newbyteorder("="), copy=False)
    doubles = np.empty(len(values))
    with np.errstate(all="ignore"):
        for start in range(0, len(values), _BLOCK):
            block = slice(start, start + _BLOCK)
            doubles[block] = _shortest_decimals(values[block])
    return doubles


def _shortest_decimals(stored: np.ndarray) -> np.ndarray:
    """Round to the last decimal place that is coarser than the floats, or else to the next.

    At most one decimal with the first number of places is stored as a given float, so it is the
    shortest. With one more place there always is one.
    """
    exact = stored.astype(np.float64)
    if (stored == np.rint(stored)).all():
        return exact
    bits = stored.view(f"u{stored.itemsize}")
    sign_and_exponent = (bits >> np.finfo(stored.dtype).nmant).astype(np.intp)
    coarse_scales, fine_scales = _scales(stored.dtype)

    typed = _rounded(exact, coarse_scales.take(sign_and_exponent))
    rest = np.flatnonzero(typed.astype(stored.dtype) != stored)
    longer = _rounded(exact[rest], fine_scales.take(sign_and_exponent[rest]))
    typed[rest] = np.where(longer.astype(stored.dtype) == stored[rest], longer, exact[rest])
    return typed


def _rounded(values: np.ndarray, scales: np.ndarray) -> np.ndarray:
    return np.asarray(np.rint(values * scales) / scales)


@cache
def _scales(dtype: np.dtype) -> tuple[np.ndarray, np.ndarray]:
    """By a float's sign and exponent bits: ten to the number of places, for both roundings."""
    info = np.finfo(dtype)
    exponent_bits = np.tile(np.arange(2**info.nexp), 2)
    exponents = np.maximum(exponent_bits, 1) + info.minexp - 1
    spacing = 2.0 ** (exponents - info.nmant)
    places = np.ceil(-np.log10(spacing)).astype(int) - 1
    powers = np.array([float(10**power) for power in range(_EXACT_POWER + 1)])
    return powers.take(places, mode="clip"), powers.take(places + 1, mode="clip")


def before_widening(doubles: np.ndarray) -> np.ndarray:
    """Doubles, with those that single precision holds exactly read as the decimals typed."""
    with np.errstate(over="ignore"):
        singles = doubles.astype(np.float32)
    return np.where(singles == doubles, typed_decimals(singles), doubles)


def float_type(dtype: object) -> np.dtype:
    """numpy's type for the values of a float dtype, be it nullable, Arrow's or sparse."""
    held: Any = dtype.subtype if isinstance(dtype, pd.SparseDtype) else dtype
    return np.dtype(getattr(held, "numpy_dtype", held))
