"""Fits the contrast that ``C()`` asks for to the levels that occur."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np
import pandas as pd
import patsy

from ordmodels.errors import DataWarning, listing, warn
from ordmodels.formula.columns.label_order import chain, is_a_guess, warn_if_sorted_as_text
from ordmodels.formula.columns.labels import check_levels, match_labels
from ordmodels.formula.evaluation.functions import C

_NEED_AN_ORDER = ("Poly", "Diff", "Helmert")
#: The contrasts that single out one level, and the attribute in which each keeps it.
_SINGLED_OUT = {patsy.Treatment: "reference", patsy.Sum: "omit"}


def contrast_for(marked: C, column: pd.Series, labels: list[Hashable], code: str) -> object:
    """The contrast that `marked` asks for, fitted to the `labels` that occur in `column`."""
    contrast = marked.contrast
    kind = contrast if isinstance(contrast, type) else type(contrast)
    if kind.__name__ in _NEED_AN_ORDER:
        is_ordered = marked.ordered or getattr(column.dtype, "ordered", False)
        _check_order(labels, code, declared=is_ordered or marked.levels is not None)
    if kind not in _SINGLED_OUT:
        return contrast

    named = getattr(contrast, _SINGLED_OUT[kind], None)
    if isinstance(named, int):
        declared = _declared_levels(column, marked.levels) or labels
        level = _level_at(named, declared, labels, code)
    else:
        level = _level_called(named, labels, code)
    return contrast if level is None else kind(level)


def reference_of(contrast: object, labels: list[Hashable]) -> int | None:
    """The position of the level that a contrast compares each other one with, if it has one."""
    try:
        coding = patsy.contrasts.code_contrast_matrix(False, labels, contrast, patsy.Treatment)
    except patsy.PatsyError:  # a tree never codes its factors, and so takes any contrast
        return None
    matrix = coding.matrix
    coded = np.count_nonzero(matrix, axis=1)
    has_indicators = np.isin(matrix, [0, 1]).all() and (matrix.sum(axis=0) == 1).all()
    if not has_indicators or np.count_nonzero(coded == 0) != 1:
        return None
    return int(coded.argmin())


def _check_order(labels: list[Hashable], code: str, declared: bool) -> None:
    """Warn where a contrast runs along an order that only sorting gave."""
    warn_if_sorted_as_text(labels, code)
    if not declared and len(labels) > 2 and is_a_guess(labels):
        warn(
            f"{code} depends on the order of the levels, which is only that of the alphabet: "
            f"{chain(labels)}. Give the order with levels=[...] inside C(), or make the column an "
            "ordered Categorical.",
            DataWarning,
        )


def _declared_levels(column: pd.Series, levels: object) -> list[Hashable]:
    """The levels that ``C()`` or else the dtype lists, whether or not they occur."""
    if levels is not None:
        return check_levels(levels, str(column.name))
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.dtype.categories.tolist()
    return []


def _level_called(label: object, labels: list[Hashable], code: str) -> Hashable | None:
    """The level that `label` stands for, however it is spelled, if there is one."""
    if label is None or not isinstance(label, Hashable):
        return None
    position = match_labels([label], labels, code)[0]
    return labels[position] if position >= 0 else None


def _level_at(
    number: int, declared: list[Hashable], labels: list[Hashable], code: str
) -> Hashable | None:
    """The level that an integer stands for, or None to leave the integer to patsy.

    It is a level, or else a position. A position counts all the `declared` levels, where patsy
    would count only the `labels` that occur.
    """
    if number in labels or declared == labels:
        return None
    level: Hashable
    if number in declared:
        level = number
    elif -len(declared) <= number < len(declared):
        level = declared[number]
    else:
        return None
    if level in labels:
        return level
    warn(
        f"{code} points to the level {level!r}, which no row has, so {number} is taken as a "
        f"position among {listing(labels, 12)}. Name one of those levels instead.",
        DataWarning,
    )
    return None
