"""Numbers that are equal but for rounding error, as 0.1 + 0.2 and 0.3 are."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ordmodels.aliases import Array
from ordmodels.errors import DataWarning, warn

#: The error of arithmetic in double precision, as a share of the largest value: some 450 ulps.
_DOUBLE_ERROR = 1e-13
#: That of single precision, as a share of the value itself: some 4 ulps.
_SINGLE_ERROR = 5e-7
#: Rounding error is less than this share of the smallest real step between two values.
_SHARE_OF_A_STEP = 1e-4
#: A value this many times the median is an outlier, whose size says nothing of the others' error.
_WILD = 1e6


def merge_split_ties(column: pd.Series, name: str) -> pd.Series:
    """A clean column whose values are to be levels, with ties that rounding has split made whole.

    Each tie takes the value with the shortest decimal, and `labels.match_labels` finds that level
    for the others. Values that differ by as much as single precision errs stay apart. Either case
    gets a warning. A column with no such ties, or not of floats, is returned as it is.
    """
    if column.dtype.kind != "f":
        return column
    numbers = column.to_numpy()
    distinct = pd.unique(numbers)
    distinct = np.sort(distinct[np.isfinite(distinct)])
    if len(distinct) < 3:
        return column

    tied = _split_ties(distinct, _double_error(distinct))
    if not tied.any():
        _warn_of_single_precision(distinct, name)
        return column
    warn(
        f"{_example(distinct, tied, name)} They are taken as ties. Round the column first, to "
        "say how many digits count.",
        DataWarning,
    )
    merged = numbers.copy()
    finite = np.isfinite(numbers)
    merged[finite] = _shortest_of_each_tie(distinct, tied)[distinct.searchsorted(numbers[finite])]
    return pd.Series(merged, index=column.index, name=column.name)


def _double_error(values: Array) -> float:
    """The rounding error that arithmetic on these values may leave."""
    sizes = np.abs(values)
    usual = sizes[sizes <= _WILD * max(np.median(sizes), 1.0)]
    return float(_DOUBLE_ERROR * usual.max())


def _split_ties(distinct: Array, error: float | Array) -> np.ndarray:
    """Which neighbours among sorted values differ by no more than `error`, and by no real step.

    Where small and large steps shade into each other, the values are a measurement with no ties.
    """
    steps = np.diff(distinct)
    whole = distinct == np.rint(distinct)
    tied = (steps <= error) & ~(whole[:-1] & whole[1:])
    if tied.any() and not tied.all() and steps[tied].max() < _SHARE_OF_A_STEP * steps[~tied].min():
        return tied
    return np.zeros(len(steps), dtype=bool)


def _shortest_of_each_tie(distinct: Array, tied: np.ndarray) -> Array:
    """For each of the sorted values, the member of its tie that is written in the fewest digits."""
    chosen = distinct.copy()
    edges = np.diff(tied.astype(int), prepend=0, append=0)
    for first, last in zip(np.flatnonzero(edges > 0), np.flatnonzero(edges < 0), strict=True):
        members = distinct[first : last + 1].tolist()
        chosen[first : last + 1] = min(members, key=lambda value: len(repr(value)))
    return chosen


def _warn_of_single_precision(distinct: Array, name: str) -> None:
    close = _split_ties(distinct, _SINGLE_ERROR * np.abs(distinct[1:]))
    if close.any():
        warn(
            f"{_example(distinct, close, name)} They count as different values. If they are ties, "
            "round the column first.",
            DataWarning,
        )


def _example(distinct: Array, tied: np.ndarray, name: str) -> str:
    first = int(tied.argmax())
    low, high = distinct[first : first + 2].tolist()
    return (
        f"{name!r} has values that differ only by rounding error, such as {low!r} and {high!r} "
        f"({int(tied.sum()):,} in all)."
    )


def match_numbers(numbers: Array, levels: Array) -> np.ndarray:
    """The position of the level that each number equals but for rounding error, or -1."""
    order = np.argsort(levels)
    padded = np.concatenate([[-np.inf], levels[order], [np.inf]])
    above = padded.searchsorted(numbers)
    nearest = np.where(numbers - padded[above - 1] < padded[above] - numbers, above - 1, above)
    level = padded[nearest]
    step = np.minimum(level - padded[nearest - 1], padded[nearest + 1] - level)

    error = np.minimum(_double_error(levels), _SHARE_OF_A_STEP * step)
    both_whole = (numbers == np.rint(numbers)) & (level == np.rint(level))
    same = (np.abs(numbers - level) < error) & ~both_whole
    return np.where(same, order[nearest - 1], -1)
