"""Warnings about data that can be fitted, but probably do not say what their owner thinks."""

from __future__ import annotations

import inspect
import re
from collections.abc import Collection, Hashable, Iterable, Mapping
from typing import TYPE_CHECKING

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


def check_bytes(factors: Iterable[Factor], given: Mapping[str, pd.Series]) -> None:
    """Warn where a user's own function is handed text, though the column held bytes."""
    for factor in factors:
        own = [name for name, value in factor.namespace.items() if _is_users_function(value)]
        held = [name for name in factor.variables if _holds_bytes(given[name])] if own else []
        if held:
            warn(
                f"{listing(held)} holds bytes, which a formula reads as text. So {own[0]}() must "
                "compare it with 'a', and not with b'a'. To confirm that, decode the column first, "
                "with .str.decode('utf-8').",
                DataWarning,
            )


def _is_users_function(value: object) -> bool:
    library = str(getattr(value, "__module__", "")).partition(".")[0]
    return inspect.isfunction(value) and library not in ("numpy", "pandas", "scipy", "patsy")


def _holds_bytes(column: pd.Series) -> bool:
    return any(isinstance(value, bytes) for value in column.head(1000))


def check_sample(sample: Sample) -> None:
    """Look at the covariates and the identifiers."""
    responses = sample.formula.responses
    covariates = [factor for code, factor in sample.factors.items() if code not in responses]
    check_covariates(sample, covariates)
    for option, name in sample.columns.items():
        if option not in ("weights", "offset"):
            check_identifiers(sample.frame[name], option if name == f"({option})" else name)


def check_covariates(sample: Sample, factors: Iterable[Factor]) -> None:
    """Look at the columns that these factors read, but for those that ``C()`` confirms."""
    unconfirmed = [factor for factor in factors if not factor.marks_a_column]
    _check_codes(sample, unconfirmed, response=False)


def check_responses(sample: Sample, confirmed: Collection[str] = ()) -> None:
    """Look at the responses, but for those named in `confirmed` or with levels in the formula."""
    unconfirmed = []
    for code in sample.formula.responses:
        factor = sample.factors[code]
        if factor.name not in confirmed and "levels=" not in code:
            unconfirmed.append(factor)
    _check_codes(sample, unconfirmed, response=True)


def _check_codes(sample: Sample, factors: Iterable[Factor], response: bool) -> None:
    """Warn of codes for a missing answer, in each column that the factors read."""
    na_values = sample.na_values or {}
    has_frequencies = sample.weighted and sample.weight_type == "frequency"
    weights = sample.weights if has_frequencies else None
    readers: dict[str, list[Factor]] = {}
    for factor in factors:
        for name in factor.variables:
            readers.setdefault(name, []).append(factor)

    for name, own_readers in readers.items():
        if na_values.get(name) == []:
            continue
        column = sample.frame[name]
        found = suspects(column, weights, response)
        for factor in own_readers:
            found = [value for value in found if not _deals_with(factor, value)]
        if found:
            _warn_of_codes(column, name, found, na_values.get(name, []), response)


def _warn_of_codes(
    column: pd.Series, name: str, found: list[Hashable], declared: list[Hashable], response: bool
) -> None:
    if response and column.nunique() <= _LONGEST_SCALE:
        used_as = "answers on the scale"
        confirm = "list every level in levels="
    else:
        used_as = "numbers" if column.dtype.kind in "if" else "levels"
        confirm = f"pass na_values={{{name!r}: []}}"
    na_values = {name: [*declared, *found]}
    warn(
        f"{name!r} has values that look like codes for a missing answer: {listing(found)}. "
        f"They are used as {used_as}. To leave them out, recode them as NaN or pass "
        f"na_values={na_values}. If they are meant, {confirm}.",
        DataWarning,
    )


def check_subset(sample: Sample, condition: str, frame: pd.DataFrame) -> None:
    """Warn where a code lets rows into the subset, as an age of 999 does under ``age > 60``."""
    na_values = sample.na_values or {}
    for name in compared_columns(condition, frame):
        # The model's own columns are checked with its factors.
        if name in sample.frame.columns or na_values.get(name) == []:
            continue
        column = clean(require(frame, name))
        kept = column.iloc[sample.positions]
        let_in = []
        for value in suspects(column, None, response=False):
            written = value in condition if isinstance(value, str) else _writes(condition, value)
            if not written and kept.isin([value]).any():
                let_in.append(value)
        if let_in:
            rows = counted(int(kept.isin(let_in).sum()), "row")
            warn(
                f"subset={condition!r} keeps {rows} where {name!r} looks like a code for a missing "
                f"answer: {listing(let_in)}. Leave them out in the condition. If they are meant, "
                f"pass na_values={{{name!r}: []}}.",
                DataWarning,
            )


def _deals_with(factor: Factor, value: Hashable) -> bool:
    """Whether an expression deals with the value itself, as ``I(x == 99)`` does."""
    if factor.is_column:
        return False
    compares_or_lists = any(sign in factor.code for sign in "=[{")
    return value in factor.literals or (compares_or_lists and _writes(factor.code, value))


def _writes(code: str, value: Hashable) -> bool:
    """Whether `code` has this whole number in it, with either sign."""
    number = as_number(value)
    written = [float(digits) for digits in _WRITTEN_NUMBER.findall(code)]
    return number is not None and abs(number) in written


def check_identifiers(column: pd.Series, name: str) -> None:
    """Warn where one person, group or item of a clean column seems to have two spellings."""
    if column.dtype.kind != "O":
        return
    alike = look_alikes(column.dropna().unique().tolist())
    if alike:
        warn(
            f"{name!r} has values that differ only in case, spaces or spelling, and that count as "
            f"different ones: {', '.join(map(ascii, alike[0]))} ({len(alike):,} such in all). "
            f"{merging(alike)} If they do differ, number them with pandas.factorize.",
            DataWarning,
        )
