"""Warnings about data that can be fitted, but probably do not say what their owner thinks."""

from __future__ import annotations

import re
from collections.abc import Collection, Hashable, Iterable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ordmodels.errors import DataWarning, counted, listing, warn
from ordmodels.formula.columns.frames import clean, require
from ordmodels.formula.columns.labels import as_number, look_alikes, merging
from ordmodels.formula.columns.missing_codes import suspects
from ordmodels.formula.evaluation.conditions import compared_columns

if TYPE_CHECKING:
    from ordmodels.formula.designs.factors import Factor
    from ordmodels.formula.rows.sample import Sample

_LONGEST_SCALE = 25
_WRITTEN_NUMBER = re.compile(r"(?<![\w.])\d+")


def check_sample(sample: Sample) -> None:
    """Look at the covariates, the identifiers and the weights."""
    formula = sample.formula
    covariates = [f for code, f in sample.factors.items() if code not in formula.responses]
    check_covariates(sample, covariates)
    for option, name in sample.columns.items():
        if option not in ("weights", "offset"):
            check_identifiers(sample.frame[name], option if name == f"({option})" else name)
    if sample.weighted and sample.weight_type == "frequency":
        _check_frequencies(sample)


def check_covariates(sample: Sample, factors: Iterable[Factor]) -> None:
    """Look at the columns that these factors read, but for those that ``C()`` confirms."""
    _check_codes(sample, [f for f in factors if not f.marks_a_column], response=False)


def check_responses(sample: Sample, confirmed: Collection[str] = ()) -> None:
    """Look at the responses, but for those named in `confirmed` or with levels in the formula."""
    targets = [sample.factors[code] for code in sample.formula.responses]
    open_ = [f for f in targets if f.name not in confirmed and "levels=" not in f.code]
    _check_codes(sample, open_, response=True)


def _check_codes(sample: Sample, factors: Iterable[Factor], response: bool) -> None:
    named = sample.na_values or {}
    weights = sample.weights if sample.weighted and sample.weight_type == "frequency" else None
    users: dict[str, list[Factor]] = {}
    for factor in factors:
        for name in factor.variables:
            users.setdefault(name, []).append(factor)
    for name, using in users.items():
        if named.get(name) == []:
            continue
        column = sample.frame[name]
        found = suspects(column, weights, response)
        if not (found := [v for v in found if not any(_spells(f, v) for f in using)]):
            continue
        if response and column.nunique() <= _LONGEST_SCALE:
            read, keep = "as answers on the scale", "list every level in levels="
        elif column.dtype.kind in "if":
            read, keep = "as numbers", f"pass na_values={{{name!r}: []}}"
        else:
            read, keep = "as levels", f"pass na_values={{{name!r}: []}}"
        warn(
            f"{name!r} has values that look like codes for a missing answer: {listing(found)}. "
            f"They are used {read}. To leave them out, recode them as NaN or pass "
            f"na_values={ {name: [*named.get(name, []), *found]} }. If they are meant, {keep}.",
            DataWarning,
        )


def check_subset(sample: Sample, condition: str, frame: pd.DataFrame) -> None:
    """Warn where a code lets rows into the subset, as an age of 999 does under ``age > 60``."""
    named = sample.na_values or {}
    written = {float(number) for number in _WRITTEN_NUMBER.findall(condition)}
    for name in compared_columns(condition, frame):
        # The model's own columns are checked with its factors.
        if name in sample.frame.columns or named.get(name) == []:
            continue
        column = clean(require(frame, name))
        used = column.iloc[sample.positions]
        found = [
            v
            for v in suspects(column, None, response=False)
            if not (v in condition if isinstance(v, str) else abs(as_number(v) or 0) in written)
        ]
        if found := [v for v in found if used.isin([v]).any()]:
            warn(
                f"subset={condition!r} keeps {counted(int(used.isin(found).sum()), 'row')} where "
                f"{name!r} looks like a code for a missing answer: {listing(found)}. Leave them "
                f"out in the condition. If they are meant, pass na_values={{{name!r}: []}}.",
                DataWarning,
            )


def _spells(factor: Factor, value: Hashable) -> bool:
    """Whether an expression deals with the value itself, as ``I(x == 99)`` does."""
    if factor.is_column:
        return False
    written = _WRITTEN_NUMBER.findall(factor.code) if re.search(r"[=\[{]", factor.code) else []
    return value in factor.literals or abs(as_number(value) or 0.5) in map(float, written)


def check_identifiers(column: pd.Series, name: str) -> None:
    """Warn where one person, group or item of a clean column seems to have two spellings."""
    if column.dtype.kind == "O" and (alike := look_alikes(column.dropna().unique().tolist())):
        warn(
            f"{name!r} has values that differ only in case, spaces or spelling, and that count as "
            f"different ones: {', '.join(map(ascii, alike[0]))} ({len(alike):,} such in all). "
            f"{merging(alike)} If they do differ, number them with pandas.factorize.",
            DataWarning,
        )


def _check_frequencies(sample: Sample) -> None:
    weights, mean = sample.weights, sample.total_weight / sample.nobs
    if np.abs(weights - weights.round()).max() > 1e-6:
        # Survey weights add up to the population, or have been scaled to the sample.
        doubtful, why = mean >= 10 or abs(mean - 1) < 1e-4, "are not whole numbers"
    else:
        # In a table of counts, no covariate has a new value in nearly every row.
        doubtful, why = sample.nobs >= 200 and weights.min() >= 100, "are all large"
        columns = (c for name, c in sample.frame.items() if name not in sample.columns.values())
        doubtful = doubtful and any(column.nunique() > 0.9 * sample.nobs for column in columns)
    if doubtful:
        warn(
            f"The weights {why}, and look like survey weights. They are taken as frequencies, so "
            f"the standard errors are those of {sample.total_weight:,.0f} independent rows. For "
            'survey weights pass weight_type="sampling", or the whole design as survey=.',
            DataWarning,
        )
