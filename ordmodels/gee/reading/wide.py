"""Wide data, with a column for each item, as long data with a row for each answer."""

from __future__ import annotations

import unicodedata
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ordmodels.aliases import Names
from ordmodels.errors import InputError, listing
from ordmodels.formula import Factor, align, clean_frame, match_labels, parse, quote, subset_mask
from ordmodels.formula.columns.labels import recode
from ordmodels.formula.columns.na_values import by_column, with_missing
from ordmodels.formula.evaluation.namespace import caller_names
from ordmodels.formula.survey import read_survey


def is_unset(option: object, default: str, frame: pd.DataFrame) -> bool:
    """Whether an option is None, or was left at a default that names no column."""
    if option is None:
        return True
    return isinstance(option, str) and option == default and option not in frame


def lengthen(frame: pd.DataFrame, name: str, labels: Sequence[Hashable]) -> pd.DataFrame:
    """Each row once for each item, with a column of items and an index of (row, item)."""
    rows, codes = np.divmod(np.arange(len(frame) * len(labels)), len(labels))
    items = pd.Categorical.from_codes(codes, labels)
    long = frame.take(rows)
    long[name] = items
    outer = [long.index.get_level_values(i) for i in range(long.index.nlevels)]
    outer_names = ["row"] if frame.index.names == [None] else frame.index.names
    index = pd.MultiIndex.from_arrays([*outer, np.asarray(items)], names=[*outer_names, name])
    return long.set_axis(index)


def stacked(columns: list[pd.Series], ordered: bool) -> Any:
    """The items' clean columns as one, row by row. If `ordered`, a declared order is kept."""
    if all(column.dtype.kind in "if" for column in columns):
        return np.column_stack(columns).ravel()
    with_an_order = [column for column in columns if getattr(column.dtype, "ordered", False)]
    if not (ordered and with_an_order):
        values = np.column_stack([column.to_numpy(dtype=object) for column in columns])
        return pd.array(values.ravel(), dtype=object)

    levels = max((column.cat.categories.tolist() for column in with_an_order), key=len)
    codes = []
    for column in columns:
        own, unknown = recode(column, levels, str(column.name))
        if unknown or not _keeps_the_order(column, levels):
            raise InputError(
                f"The items {listing(column.name for column in columns)} do not share one set of "
                "ordered levels. Pass levels=[...] for all, or levels={item: [...]} for each."
            )
        codes.append(own)
    return pd.Categorical.from_codes(np.column_stack(codes).ravel(), levels, ordered=True)


def _keeps_the_order(column: pd.Series, levels: list[Any]) -> bool:
    """Whether a column's ordered categories, if it has any, are among `levels` in that order."""
    if not getattr(column.dtype, "ordered", False):
        return True
    places = match_labels(column.cat.categories.tolist(), levels, str(column.name))
    return bool((places >= 0).all() and (np.diff(places) > 0).all())


def from_wide(
    formula: str, frame: pd.DataFrame, options: dict[str, Any], also: list[str]
) -> tuple[str, pd.DataFrame, list[Factor]]:
    """The long formula and frame, and the items' factors. `options` are changed to match.

    `also` names further columns that the long frame must have.
    """
    names = caller_names(options.get("namespace"))
    item = options["item"] or "item"
    if not isinstance(item, str):
        raise InputError("With wide data, item= is the name to give the items, not their values.")
    factors = [Factor(code, frame.columns, names) for code in parse(formula).responses]
    labels = [factor.name for factor in factors]
    answers = list(dict.fromkeys(name for factor in factors for name in factor.variables))
    if item in frame:
        raise InputError(
            f"Wide data get a column {item!r} that names each answer's item, but the data have "
            'one already. Drop it, or choose another name, as in item="question".'
        )
    if is_unset(options["groups"], "id", frame):
        options["groups"] = np.arange(len(frame))
    options |= read_survey(options, frame)

    columns = [*frame.columns, item]
    in_options = _columns_of_options(options)
    taken = [*answers, *in_options]
    if options.get("survey") is not None:
        taken += options["survey"].columns
    right_side = _right_side(formula, columns, taken, names)
    wanted = _columns_to_keep(frame, right_side, [*in_options, *also])

    response = " + ".join(labels if len(labels) <= 5 else [labels[0], "...", labels[-1]])
    covariates = [name for name in frame.columns[wanted] if name not in in_options]
    codes = by_column(options.get("na_values"), [*answers, *covariates], [*columns, response])
    if response in codes:
        codes = dict.fromkeys(answers, codes[response]) | codes
    frame = with_missing(frame, codes)

    long = lengthen(frame.loc[:, wanted], item, labels)
    source = clean_frame(frame, answers, "The formula")
    by_item = [factor.column(source) for factor in factors]
    values = stacked(by_item, ordered=options.get("levels") is None)
    long[response] = pd.Series(values, index=long.index).array
    _repeat_options(options, frame, len(labels), names)
    options["na_values"] = codes
    options["item"] = item
    return f"{quote(response)} ~ {right_side}", long, factors


def _columns_of_options(options: dict[str, Any]) -> list[Any]:
    """The names of the columns that serve as groups, weights or the subset."""
    names = []
    for key in ("groups", "weights"):
        value = options.get(key)
        names.append(value if isinstance(value, str) else getattr(value, "name", None))
    if isinstance(options.get("subset"), str):
        names.append(options["subset"])
    return names


def _right_side(formula: str, columns: list[str], taken: list[Any], names: Names) -> str:
    """The formula's right side, in which ``.`` stands for the columns that are not `taken`."""
    parsed = parse(formula, [name for name in columns if name not in taken], columns)
    for code in parsed.responses:
        if code in parsed.codes:
            raise InputError(
                f"The response {code} is also a covariate. Remove it from the right side."
            )
    for code in parsed.codes:  # here, so that a misspelt name is compared with all the columns
        Factor(code, columns, names, cutoff=True)
    return parsed.rhs


def _columns_to_keep(frame: pd.DataFrame, right_side: str, needed: list[Any]) -> list[bool]:
    """Which columns are `needed`, or have a name that occurs in the formula, quoted or not."""
    text = unicodedata.normalize("NFKC", right_side)
    keep = []
    for name in frame.columns:
        spellings = (name, repr(name)[1:-1])
        occurs = any(unicodedata.normalize("NFKC", spelling) in text for spelling in spellings)
        keep.append(occurs or name in needed)
    return keep


def _repeat_options(options: dict[str, Any], frame: pd.DataFrame, times: int, names: Names) -> None:
    """Give each per-row option its value for a wide row in each of that row's long rows."""
    for key in ("groups", "weights"):
        if options.get(key) is not None and not isinstance(options[key], str):
            options[key] = align(options[key], frame, key).array.repeat(times)
    if options.get("survey") is not None:
        options["survey"] = options["survey"].take(np.arange(len(frame)).repeat(times))
    options["subset"] = subset_mask(options.get("subset"), frame, names).repeat(times)
