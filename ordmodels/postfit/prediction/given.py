"""Observed values and a table of probabilities that the user gives, matched level by level.

A table comes with its columns lowest first, as from `predict`, or sorted, as from scikit-learn's
``predict_proba``. The two differ for most scales of words.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ordmodels.core.results import level_index
from ordmodels.errors import DataWarning, InputError, counted, listing, warn
from ordmodels.formula import Response, align, as_numbers, clean, match_labels
from ordmodels.formula.columns.foreign import as_column
from ordmodels.formula.columns.label_order import (
    chain,
    differ_in_numbers,
    in_numeric_order,
    is_alphabetical,
    sorted_as_text,
)
from ordmodels.formula.columns.labels import as_number, check_levels, recode

#: A likelihood ratio that settles the order of an array's columns.
_DECISIVE_RATIO = 1000.0
#: A floor under each probability, so that no single row settles it.
_LEAST_PROBABILITY = 0.01
_LABEL_THE_COLUMNS = (
    "Label them: pandas.DataFrame(probabilities, columns=[lowest, ..., highest]), or "
    "columns=classifier.classes_ for predict_proba."
)


class Given(NamedTuple):
    """The response, each row's code (-1 where missing), and its probabilities, lowest first."""

    response: Response
    observed: np.ndarray
    prob: pd.DataFrame
    #: A warning for scores that depend on the levels' order; empty if that is certain.
    order_doubt: str


def read_given(values: pd.Series, prob: pd.DataFrame) -> Given:
    """Match observed values to the rows and the columns of their probabilities."""
    if np.ndim(values) != 1 or np.ndim(prob) != 2:
        raise InputError(
            "Pass a fitted model and held-out data; or the observed values and a table of "
            "probabilities with a column for each level."
        )
    values = as_column(values)
    labelled = isinstance(prob, pd.DataFrame)
    matched_by_index = labelled and isinstance(values, pd.Series)
    if len(values) != len(prob) and not matched_by_index:
        raise InputError(
            f"There are {len(values):,} observed values, but probabilities for {len(prob):,} rows."
        )
    name = str(getattr(values, "name", None) or "y")
    order_doubt = ""
    if labelled:
        prob, order_doubt = _lowest_first(prob, _declared_levels(values), name)
    else:
        prob = pd.DataFrame(np.asarray(prob), index=pd.Series(values).index)
        prob.columns = level_index(_levels_of_array(pd.Series(values), prob.shape[1]))

    levels = check_levels(prob.columns, name)
    column = clean(align(values, prob, "The observed response"))
    codes, unknown = recode(column, levels, name)
    if unknown:
        raise InputError(
            f"The observed value {listing(unknown)} has no column of probabilities. "
            f"The columns are {listing(levels, 12)}."
        )
    prob = _checked_numbers(prob)
    if not labelled:
        _check_order_of_array(prob, codes, name)
    elif isinstance(prob.columns, pd.RangeIndex):
        _check_default_labels(levels, codes, name)
    return Given(Response(name, levels), codes, prob, order_doubt)


def _declared_levels(values: object) -> list[Any]:
    """An ordered Categorical's categories; empty for other values."""
    dtype = getattr(values, "dtype", None)
    if isinstance(dtype, pd.CategoricalDtype) and dtype.ordered:
        return list(dtype.categories)
    return []


def _lowest_first(prob: pd.DataFrame, declared: list[Any], name: str) -> tuple[pd.DataFrame, str]:
    """A frame with its columns in the scale's order, and any doubt about that order.

    Columns stay as they are, unless they were merely sorted and the scale's order is known.
    """
    columns = check_levels(prob.columns, name)
    if sorted_as_text(declared):
        declared = in_numeric_order(declared)
    places = match_labels(columns, declared, name)
    if (places >= 0).all():
        steps = np.diff(places)
        if (steps > 0).all() or (steps < 0).all():
            return prob, ""
        if _are_sorted(columns):
            return prob.iloc[:, np.argsort(places)], ""
        return prob, (
            f"The columns of probabilities are taken as lowest first, {chain(columns)}, though "
            f"the categories of {name!r} are {chain(declared)}. Give both the same order."
        )
    if sorted_as_text(columns):
        return prob.iloc[:, match_labels(in_numeric_order(columns), columns, name)], ""
    if _are_sorted_words(columns):
        return prob, (
            f"The columns of probabilities are in alphabetical order, {chain(columns)}, and are "
            f"taken as lowest first. Make {name!r} an ordered Categorical to give the order."
        )
    return prob, ""


def _are_sorted(labels: list[Any]) -> bool:
    """Whether labels are in the order of scikit-learn's ``classes_``."""
    return not _are_mixed(labels) and labels == sorted(labels)


def _are_mixed(labels: list[Any]) -> bool:
    """Whether labels are text and numbers together, which scikit-learn does not take."""
    return len({isinstance(label, str) for label in labels}) > 1


def _are_sorted_words(labels: list[Any]) -> bool:
    """Whether labels are alphabetical, and neither numbers nor letters such as grades say why."""
    if len(labels) < 3 or not is_alphabetical(labels) or differ_in_numbers(labels):
        return False
    initials = [label[:1] for label in labels]
    lettered = len(set(initials)) == len(labels) and not any(v[1:2].isalpha() for v in labels)
    return not lettered


def _levels_of_array(values: pd.Series, count: int) -> list[Any]:
    """The levels that an unlabelled array's columns stand for: all of them, lowest first."""
    levels = _declared_levels(values)
    if not levels:
        seen = clean(values).dropna().unique().tolist()
        if all(isinstance(v, bool) or as_number(v) is not None for v in seen):
            levels = sorted(seen, key=float)
    if len(levels) != count:
        raise InputError(
            f"Cannot tell which levels the {count} columns of probabilities stand for. "
            + _LABEL_THE_COLUMNS
        )
    return levels


def _check_order_of_array(prob: pd.DataFrame, codes: np.ndarray, name: str) -> None:
    """Warn that unlabelled columns may be sorted, unless the observed values rule that out.

    They do so by the likelihood ratio of the two readings. If the columns are sorted and
    calibrated, it exceeds r with a chance of at most 1/r.
    """
    levels = list(prob.columns)
    if _are_sorted(levels) or _are_mixed(levels):
        return
    as_given = prob.to_numpy().clip(_LEAST_PROBABILITY)
    if_sorted = as_given[:, match_labels(levels, sorted(levels), name)]
    if np.array_equal(as_given, if_sorted, equal_nan=True):
        return
    rows = np.flatnonzero(codes >= 0)
    ratios = as_given[rows, codes[rows]] / if_sorted[rows, codes[rows]]
    if np.nansum(np.log(ratios)) < np.log(_DECISIVE_RATIO):
        warn(
            f"The columns of probabilities are taken in the order of {name!r}, {chain(levels)}, "
            f"but scikit-learn's predict_proba sorts its columns. {_LABEL_THE_COLUMNS}",
            DataWarning,
        )


def _check_default_labels(levels: list[Any], codes: np.ndarray, name: str) -> None:
    """Warn where pandas' own labels 0, 1, ... may pass for a scale that starts at 1."""
    if levels[:1] == [0] and len(levels) > 2 and not (codes == 0).any():
        warn(
            f"The columns of probabilities have pandas' default labels 0, 1, ..., which are taken "
            f"as the levels, though {name!r} is never 0. {_LABEL_THE_COLUMNS}",
            DataWarning,
        )


def _checked_numbers(prob: pd.DataFrame) -> pd.DataFrame:
    """The probabilities as floats, if each row is a distribution."""
    columns = [as_numbers(clean(column), "The probabilities") for _, column in prob.items()]
    numbers = np.column_stack(columns)
    wrong = (numbers < -1e-9).any(axis=1) | (np.abs(numbers.sum(axis=1) - 1) > 1e-3)
    if wrong.any():
        raise InputError(
            f"In {counted(wrong.sum(), 'row')} the probabilities are negative or do not sum to "
            'one. Pass a column for each level, as predict(data, which="prob") gives.'
        )
    return pd.DataFrame(numbers, prob.index, prob.columns)
