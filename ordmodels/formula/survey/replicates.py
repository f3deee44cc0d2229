"""Reads a design that is given by replicate weights."""

from __future__ import annotations

import re
from string import digits
from typing import Any

import numpy as np
import pandas as pd

from ordmodels.aliases import Array
from ordmodels.errors import DataWarning, InputError, counted, listing, warn
from ordmodels.formula.columns.frames import table_of
from ordmodels.formula.survey.design_columns import DesignColumns, first_rows
from ordmodels.formula.survey.designs import Replicates
from ordmodels.formula.survey.spec import Survey

_METHODS = {
    "jk1": "the unstratified jackknife",
    "jk2": "the paired jackknife",
    "jkn": "the stratified jackknife",
    "brr": "balanced half samples",
    "sdr": "successive differences",
    "bootstrap": "a bootstrap",
}


def read_replicates(data: DesignColumns) -> Replicates:
    """The design, with each replicate as the factor by which it changes a unit's weight."""
    survey = data.survey
    columns = _replicate_columns(survey, data.frame)
    if len(columns) < 2:
        raise InputError(
            f"replicates= gives {counted(len(columns), 'column')}, and a variance needs "
            'several. List them, or match their whole names, as in replicates="repw[0-9]+".'
        )
    factors = _row_factors(data, columns)
    data.check_units(factors, "have their weights changed alike by each replicate")

    rows = np.flatnonzero(data.counted)
    codes = np.full(len(factors), -1)
    codes[rows] = pd.factorize(data.units[rows])[0]
    factors = factors[rows[first_rows(codes[rows])]]
    if survey.scale is None:
        scales = np.full(len(columns), _multiplier(survey, len(columns)))
        _check_method(survey, factors, scales)
    else:
        scales = _given_scales(survey, len(columns))

    method = _METHODS[str(survey.method)]
    if survey.fay:
        method += f" with Fay's factor {survey.fay:g}"
    return Replicates(
        codes=codes,
        count=len(factors),
        columns=data.names,
        facts=[("No. Replicates", len(columns))],
        note=f"Survey design: {len(columns):,} replicate weights from {method}.",
        fixed_df=survey.df,
        factors=factors,
        scales=scales,
        center=survey.center,
    )


def _replicate_columns(survey: Survey, frame: pd.DataFrame) -> list[Any]:
    """Each replicate, as a column's name or as values."""
    given = survey.replicates
    if isinstance(given, pd.DataFrame):
        return [given.iloc[:, j] for j in range(given.shape[1])]
    if isinstance(given, str):
        names = _matching_names(given, frame)
        _check_whole_series(survey, names, frame)
    elif isinstance(given, list | tuple | pd.Index) and all(isinstance(v, str) for v in given):
        names = list(given)
    else:
        return [column.to_numpy() for _, column in table_of(given, "r").items()]

    if isinstance(survey.weights, str) and survey.weights in names:
        raise InputError(
            f"replicates= takes in {survey.weights!r}, the weights of the full sample. "
            "Leave that column out."
        )
    if len(set(names)) < len(names):
        raise InputError("replicates= names a column twice. Name each once.")
    return names


def _matching_names(pattern: str, frame: pd.DataFrame) -> list[str]:
    try:
        expression = re.compile(pattern)
    except re.error as error:
        raise InputError(f"replicates={pattern!r} is no regular expression: {error}") from None
    return [name for name in frame.columns if expression.fullmatch(name)]


def _check_whole_series(survey: Survey, names: list[str], frame: pd.DataFrame) -> None:
    """Warn where a pattern takes some of a numbered series of columns, as "rw[1-9]" does of 80."""
    if len(names) < 2:
        return
    before = _common_start(names).rstrip(digits)
    after = _common_start([name[::-1] for name in names])[::-1].lstrip(digits)
    series = f"{re.escape(before)}[0-9]+{re.escape(after)}"
    members = _matching_names(series, frame)
    if not set(names) <= set(members):
        return
    left_out = [name for name in members if name not in names]
    # The full sample's weights are often number 0 of the series.
    numbered_zero = f"{re.escape(before)}0+{re.escape(after)}"
    left_out = [name for name in left_out if not re.fullmatch(numbered_zero, name)]
    if isinstance(survey.weights, str) and survey.weights in left_out:
        left_out.remove(survey.weights)
    if left_out:
        warn(
            f"replicates={survey.replicates!r} matches {counted(len(names), 'column')}, and leaves "
            f"out {len(left_out):,} more that are named alike: {listing(left_out, 3)}. With only "
            "some of the replicates the standard errors are wrong. Widen the pattern: [0-9]+ "
            "matches any number. If only those columns are meant, give them as a list.",
            DataWarning,
        )


def _common_start(names: list[str]) -> str:
    """The longest text with which all the names begin."""
    start = names[0]
    while not all(name.startswith(start) for name in names):
        start = start[:-1]
    return start


def _row_factors(data: DesignColumns, columns: list[Any]) -> Array:
    """Rows by replicates: the replicate weight over the row's own. NaN where it is not counted."""
    replicates = np.array([data.numbers(column, "replicates") for column in columns]).T
    stray = int(np.nan_to_num(replicates[data.weights == 0]).any(axis=1).sum())
    if stray:
        warn(
            f"There are replicate weights in {counted(stray, 'row')} whose own weight is zero. "
            "Those rows are left out of the replicates too.",
            DataWarning,
        )
    _check_unit(replicates.mean(axis=1)[data.counted], data.weights[data.counted])
    replicates /= np.where(data.counted, data.weights, np.nan)[:, None]
    return replicates


def _check_unit(means: Array, weights: Array) -> None:
    """Refuse replicates that do not scatter about the weights. `means` are their rows' means."""
    known = np.isfinite(means)
    if not known.any():
        return
    means = means[known]
    weights = weights[known]
    off_the_weights = np.abs(means - weights).sum() / weights.sum()
    off_one = np.abs(means - 1).mean()  # multipliers scatter about one
    if off_the_weights > 0.5 or off_one < off_the_weights / 2 - 1e-6:
        raise InputError(
            f"The replicate weights do not scatter about weights=: they average {means.mean():.4g} "
            f"against {weights.mean():.4g}, and a row's average is {off_the_weights:.0%} off its "
            "weight. If they are multipliers, multiply them by the weights. Otherwise check that "
            "both belong together."
        )


def _multiplier(survey: Survey, count: int) -> float:
    """What multiplies a replicate's squared deviation, by the method that made `count` of them."""
    multipliers = {
        "jk1": 1 - 1 / count,
        "jk2": 1.0,
        "brr": 1 / count / (1 - survey.fay) ** 2,
        "sdr": 4 / count,
        "bootstrap": 1 / (count - 1),
    }
    return multipliers[str(survey.method)]


def _given_scales(survey: Survey, count: int) -> Array:
    """The survey's own multiplier for each replicate."""
    message = f"scale must be a positive number, or one for each of the {count:,} replicates."
    try:
        scales = np.broadcast_to(np.asarray(survey.scale, dtype=float), count).copy()
    except (TypeError, ValueError):
        raise InputError(message) from None
    if not (np.isfinite(scales).all() and scales.min() >= 0 and scales.any()):
        raise InputError(message)
    return scales


def _check_method(survey: Survey, factors: Array, scales: Array) -> None:
    """Warn unless a typical unit's scaled factors have a variance near one, as by every method."""
    variances = (factors - 1) ** 2 @ scales
    varied = variances[variances > 1e-3 * np.nanmax(variances, initial=0.0)]
    if not len(varied):
        return
    typical = float(np.median(varied))
    if 0.55 < typical < 1.8:
        return
    method = f"method={survey.method!r}"
    if survey.method == "brr":
        method += f" with fay={survey.fay:g}"
    warn(
        f"The replicate weights do not look like those of {method}: the standard errors may be "
        f"{typical**0.5:.2g} times what they should be. Check method= and fay= in the "
        "survey's documentation. If they are right, confirm its multiplier with scale=.",
        DataWarning,
    )
