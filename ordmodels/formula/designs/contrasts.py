"""Fits the contrast that ``C()`` asks for to the levels that occur."""

from __future__ import annotations

from collections.abc import Hashable

import pandas as pd
import patsy

from ordmodels.errors import DataWarning, listing, warn
from ordmodels.formula.columns.label_order import warn_if_sorted_as_text
from ordmodels.formula.columns.labels import check_levels

_NEED_AN_ORDER = ("Poly", "Diff", "Helmert")


def declared_levels(column: pd.Series, levels: object) -> list[Hashable]:
    """The levels that ``C()`` or else the dtype lists, whether or not they occur."""
    if levels is not None:
        return check_levels(levels, str(column.name))
    return column.dtype.categories.tolist() if isinstance(column.dtype, pd.CategoricalDtype) else []


def for_labels(
    contrast: object, declared: list[Hashable], labels: list[Hashable], code: str
) -> object:
    """The contrast for the `labels` that occur. A position counts all the `declared` levels."""
    kind = contrast if isinstance(contrast, type) else type(contrast)
    if kind.__name__ in _NEED_AN_ORDER:
        warn_if_sorted_as_text(labels, code)
    if kind not in (patsy.Treatment, patsy.Sum):
        return contrast
    place = getattr(contrast, "reference" if kind is patsy.Treatment else "omit", None)
    if not isinstance(place, int) or place in labels or declared == labels:
        return contrast
    if place not in declared and not -len(declared) <= place < len(declared):
        return contrast
    level = place if place in declared else declared[place]
    if level not in labels:
        warn(
            f"{code} points to the level {level!r}, which no row has, so {place} is taken as a "
            f"position among {listing(labels, 12)}. Name one of those levels instead.",
            DataWarning,
        )
        return contrast
    return kind(level)
