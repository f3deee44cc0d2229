"""Reads a `Survey` from all the rows of the data, before any is left out."""

from __future__ import annotations

import re
from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from ordmodels.aliases import Array, Column
from ordmodels.errors import DataWarning, InputError, counted, listing, warn
from ordmodels.formula.columns.frames import align, clean, table_of
from ordmodels.formula.columns.na_values import by_column, with_missing
from ordmodels.formula.designs.factors import as_numbers
from ordmodels.formula.rows.data_checks import check_identifiers
from ordmodels.formula.survey.designs import Replicates, Stage, Stages, SurveyDesign
from ordmodels.formula.survey.spec import Survey

_METHODS = {
    "jk1": "the unstratified jackknife",
    "jk2": "the paired jackknife",
    "jkn": "the stratified jackknife",
    "brr": "balanced half samples",
    "sdr": "successive differences",
    "bootstrap": "a bootstrap",
}


def read_survey(
    options: Mapping[str, Any], frame: pd.DataFrame, units: Column | None = None
) -> dict[str, Any]:
    """A model's ``survey``, ``weights`` and ``weight_type``, once its `Survey` has been read.

    `units` names each row's person or case, where the model takes several rows together.
    """
    survey = options.get("survey")
    if survey is None or isinstance(survey, SurveyDesign):
        return {}
    if not isinstance(survey, Survey):
        raise InputError(
            'survey must be a design, such as om.Survey(weights="w", clusters="psu", '
            f'strata="stratum"), not {type(survey).__name__}.'
        )
    if options.get("weights") is not None:
        raise InputError("With survey=, the weights go in the design: om.Survey(weights=...).")
    if isinstance(gaps := options.get("na_values"), Mapping):
        gaps = {name: values for name, values in gaps.items() if name in frame}
        frame = with_missing(frame, by_column(gaps, [], frame.columns))
    reader = _Reader(survey, frame, units)
    design = reader.stages() if survey.replicates is None else reader.replicates()
    weights = reader.weights if survey.weights is None else survey.weights
    return {"survey": design, "weights": weights, "weight_type": "sampling"}


def _first_rows(codes: np.ndarray) -> np.ndarray:
    """The first row of each of the codes 0, 1, ..."""
    first = np.empty(codes.max(initial=-1) + 1, dtype=np.intp)
    first[codes[::-1]] = np.arange(len(codes))[::-1]
    return first


def _label(values: object, option: str) -> str:
    return repr(values) if isinstance(values, str) else f"{option}="


class _Reader:
    def __init__(self, survey: Survey, frame: pd.DataFrame, units: Column | None) -> None:
        self.survey, self.frame = survey, frame
        self.columns: list[str] = []
        self.weights = np.ones(len(frame))
        if survey.weights is not None:
            self.weights = self.numbers(survey.weights, "weights")
        self.grouped = units is not None
        self.units = np.arange(len(frame))
        if units is not None:
            self.units = pd.factorize(clean(align(units, frame, "groups")))[0]
        #: The rows that a model might fit.
        self.counted = (self.weights > 0) & (self.units >= 0)
        if not self.counted.any():
            raise InputError("No row has a positive weight. Check the Survey's weights=.")

    def column(self, values: Column, option: str) -> pd.Series:
        found = align(values, self.frame, option)
        if isinstance(values, str | pd.Series) and found.name in self.frame:
            self.columns.append(found.name)
        return clean(found)

    def numbers(self, values: Column, option: str) -> Array:
        return as_numbers(self.column(values, option), _label(values, option))

    def by_stage(self, values: Column | None) -> list[Any]:
        """An option that may be a list of columns, as a list."""
        if not (isinstance(values, list | tuple) and all(isinstance(v, str) for v in values)):
            return [] if values is None else [values]
        are_labels = len(values) == len(self.frame) and any(v not in self.frame for v in values)
        return [values] if are_labels else list(values)

    def complete(self, values: Column, option: str) -> pd.Series:
        """A column that no row with a weight may lack."""
        column = self.column(values, option)
        if gaps := int((column.isna().to_numpy() & self.counted).sum()):
            raise InputError(
                f"{_label(values, option)} is part of the survey's design, and is missing in "
                f"{counted(gaps, 'row')} with a weight. Fill them in, or if those rows are no part "
                "of the sample, take them out of the data."
            )
        check_identifiers(column, values if isinstance(values, str) else option)
        if option != "fpc":
            _check_codes(column[self.counted], _label(values, option))
        return column

    def shared(self, note: str) -> dict[str, Any]:
        return {"columns": self.columns, "note": note, "fixed_df": self.survey.df}

    # Clusters within strata

    def stages(self) -> Stages:
        survey, everyone = self.survey, pd.Series(np.ones(len(self.frame), dtype=int))
        clusters, fpc = self.by_stage(survey.clusters), self.by_stage(survey.fpc)
        if len(fpc) > max(len(clusters), 1):
            raise InputError(
                f"fpc= has {len(fpc)} stages, and clusters= has {len(clusters)}. Name the units "
                "of every stage in clusters=."
            )
        if len(self.by_stage(survey.strata)) > 1:
            raise InputError("strata= takes one column. To cross several, join them into one.")
        strata = [self.complete(v, "strata") for v in self.by_stage(survey.strata)] or [everyone]
        levels = [self.complete(values, "clusters") for values in clusters]
        # After a stage drawn with replacement, later ones add nothing.
        levels = levels[: len(fpc) + 1] or [pd.Series(self.units).mask(self.units < 0)]
        sizes = [self.complete(values, "fpc") for values in fpc]
        known = np.all([column.notna() for column in (*strata, *levels)], axis=0)
        labels = [column[known].reset_index(drop=True) for column in (*strata, *levels)]
        nested = [pd.factorize(labels[0])[0]]
        for column in labels[1:]:
            own = pd.factorize(column)[0]
            nested.append(pd.factorize(nested[-1].astype(np.int64) * (own.max() + 1) + own)[0])
        codes = np.full(len(known), -1)
        codes[known] = nested[-1]
        self.check_units(codes[:, None], "lie in one cluster and one stratum")

        stages, drawn, last = [], np.ones(len(nested[0])), _first_rows(nested[-1])
        for k, (groups, units) in enumerate(pairwise(nested)):
            group, first = groups[_first_rows(units)], _first_rows(groups)
            count, names = np.bincount(group), labels[k].take(first).tolist()
            fraction = np.zeros(len(count))
            if k < len(fpc):
                role = _label(fpc[k], "fpc")
                fraction = _fractions(as_numbers(sizes[k], role)[known], groups, count, role, names)
            share = drawn[first] * (1 - fraction)
            lonely = np.flatnonzero((count == 1) & (share > 0)).tolist()
            stages.append(Stage(units[last], group, share, {j: names[j] for j in lonely}))
            drawn *= fraction[groups]
        if len(stages[0].group) < 2:
            raise InputError(
                "The survey has only one cluster, and so no variance. Check clusters=."
            )
        if survey.weights is None and fpc:
            if len(fpc) < len(clusters):
                raise InputError("fpc= gives no weights unless it has every stage. Give weights=.")
            self.weights[known] = 1 / np.where(drawn > 0, drawn, np.nan)
        facts: list[tuple[str, object]] = [("No. Strata", len(stages[0].share))]
        facts.append(("No. Primary Units", len(stages[0].group)))
        shared = self.shared(self.describe(clusters, fpc, any(stage.lonely for stage in stages)))
        return Stages(
            codes=codes, count=len(last), facts=facts, stages=stages, lonely=survey.lonely, **shared
        )

    def describe(self, clusters: list[Any], fpc: list[Any], lonely: bool) -> str:
        def named(what: str, given: list[Any]) -> str:
            names = ", ".join(v for v in given if isinstance(v, str))
            return f"{what} ({names})" if names else what if given else f"no {what}"

        parts = [named("strata", self.by_stage(self.survey.strata)), named("clusters", clusters)]
        parts.append(named("finite population correction", fpc))
        rule = self.survey.lonely
        rule_note = f" Strata with one cluster are treated by lonely={rule!r}."
        note = f"Survey design: {', '.join(parts)}. Standard errors are by linearisation."
        return note + rule_note * (lonely and rule != "error")

    def check_units(self, values: np.ndarray, must: str) -> None:
        """Refuse rows of `values` that differ within a person or case."""
        if not self.grouped:
            return
        rows = np.flatnonzero(self.counted)
        units = pd.factorize(self.units[rows])[0]
        first = values[rows[_first_rows(units)][units]]
        rtol = 1e-3 if values.dtype.kind == "f" else 0.0  # published weights are rounded
        same = np.isclose(values[rows], first, rtol, 0.0, equal_nan=True).all(axis=1)
        if count := len(np.unique(units[~same])):
            raise InputError(
                f"The rows of one person or case must {must}, and those of {count:,} do not. If "
                "their labels start again in each cluster, give each a label of its own."
            )

    # Replicate weights

    def replicate_columns(self) -> list[Any]:
        given = self.survey.replicates
        if isinstance(given, str):
            try:
                names = [name for name in self.frame.columns if re.fullmatch(given, name)]
            except re.error as error:
                raise InputError(
                    f"replicates={given!r} is no regular expression: {error}"
                ) from None
        elif isinstance(given, list | tuple | pd.Index) and all(isinstance(v, str) for v in given):
            names = list(given)
        elif isinstance(given, pd.DataFrame):
            return [given.iloc[:, j] for j in range(given.shape[1])]
        else:
            return [column.to_numpy() for _, column in table_of(given, "r").items()]
        if isinstance(self.survey.weights, str) and self.survey.weights in names:
            raise InputError(
                f"replicates= takes in {self.survey.weights!r}, the weights of the full sample. "
                "Leave that column out."
            )
        if len(set(names)) < len(names):
            raise InputError("replicates= names a column twice. Name each once.")
        return names

    def replicates(self) -> Replicates:
        survey, columns = self.survey, self.replicate_columns()
        if len(columns) < 2:
            raise InputError(
                f"replicates= gives {counted(len(columns), 'column')}, and a variance needs "
                'several. List them, or match their whole names, as in replicates="repw[0-9]+".'
            )
        factors = np.array([self.numbers(column, "replicates") for column in columns]).T
        if stray := int(np.nan_to_num(factors[self.weights == 0]).any(axis=1).sum()):
            warn(
                f"There are replicate weights in {counted(stray, 'row')} whose own weight is zero. "
                "Those rows are left out of the replicates too.",
                DataWarning,
            )
        _check_unit(factors.mean(axis=1)[self.counted], self.weights[self.counted])
        factors /= np.where(self.counted, self.weights, np.nan)[:, None]
        self.check_units(factors, "have their weights changed alike by each replicate")
        rows, codes = np.flatnonzero(self.counted), np.full(len(factors), -1)
        codes[rows] = pd.factorize(self.units[rows])[0]
        factors = factors[rows[_first_rows(codes[rows])]]
        fay = f" with Fay's factor {survey.fay:g}" * bool(survey.fay)
        note = (
            f"Survey design: {len(columns):,} replicate weights from "
            f"{_METHODS[str(survey.method)]}{fay}."
        )
        return Replicates(
            codes=codes,
            count=len(factors),
            facts=[("No. Replicates", len(columns))],
            factors=factors,
            scales=_scales(survey, factors),
            center=survey.center,
            **self.shared(note),
        )


def _check_codes(labels: pd.Series, role: str) -> None:
    """Warn of labels such as -9 among positive ones, which public files use for "unknown"."""
    if labels.dtype.kind not in "if":
        return
    seen = labels.unique()
    codes = sorted(int(value) for value in seen[seen < 0] if value >= -9999 and value % 1 == 0)
    if 0 < len(codes) == (seen < 0).sum() <= 3 and (seen > 0).sum() > 2 * len(codes):
        warn(
            f"{role} is {listing(codes)} in {counted((labels < 0).sum(), 'row')} with a weight, "
            "which looks like a code for a missing value, and is taken as a real label of the "
            "design. Fill in the true labels, or take out rows that are no part of the sample. If "
            "it is real, number the labels with pandas.factorize.",
            DataWarning,
        )


def _fractions(
    values: Array, groups: np.ndarray, count: np.ndarray, role: str, names: list[Any]
) -> Array:
    """The share of each group's units that was drawn, from shares or from population sizes."""
    by_group = pd.Series(values).groupby(groups)
    low, high = by_group.min().to_numpy(), by_group.max().to_numpy()

    def where(wrong: np.ndarray) -> str:
        return f" in {listing(names[j] for j in np.flatnonzero(wrong))}" * (len(names) > 1)

    if (varies := low < high * (1 - 1e-9)).any():
        raise InputError(
            f"{role} must have one value in each stratum (at a later stage, in each cluster), and "
            f"it varies{where(varies)}. Check strata=. If it is each unit's own chance of being "
            "drawn, leave fpc= out, and give one over it as weights=."
        )
    shares = np.nanmax(high) <= 1
    if (wrong := low <= 0 if shares else low < count * (1 - 1e-9)).any():
        raise InputError(
            f"{role} must be the number of units in the population, which is at least the number "
            f"drawn, or else everywhere the fraction drawn. It is {low[wrong][0]:g}{where(wrong)}, "
            f"where the sample has {count[wrong][0]:,}."
        )
    return np.nan_to_num(np.minimum(low if shares else count / low, 1.0))


def _check_unit(means: Array, weights: Array) -> None:
    """Refuse replicates that do not scatter about the weights. `means` are their rows' means."""
    if not (known := np.isfinite(means)).any():
        return
    means, weights = means[known], weights[known]
    off = np.abs(means - weights).sum() / weights.sum()
    if off > 0.5 or np.abs(means - 1).mean() < off / 2 - 1e-6:
        raise InputError(
            f"The replicate weights do not scatter about weights=: they average {means.mean():.4g} "
            f"against {weights.mean():.4g}, and a row's average is {off:.0%} off its weight. If "
            "they are multipliers, multiply them by the weights. Otherwise check that both "
            "belong together."
        )


def _scales(survey: Survey, factors: Array) -> Array:
    """What multiplies each replicate's squared deviation."""
    count = factors.shape[1]
    if survey.scale is None:
        own = {"jk1": 1 - 1 / count, "jk2": 1.0, "sdr": 4 / count, "bootstrap": 1 / (count - 1)}
        scales = np.full(count, own.get(str(survey.method), 1 / count / (1 - survey.fay) ** 2))
    else:
        try:
            scales = np.broadcast_to(np.asarray(survey.scale, dtype=float), count).copy()
        except (TypeError, ValueError):
            scales = np.zeros(1)
        if not (np.isfinite(scales).all() and scales.min() >= 0 and scales.any()):
            raise InputError(
                f"scale must be a positive number, or one for each of the {count:,} replicates."
            )
        return scales
    # Under every method a typical unit's factors have a variance near one, once scaled.
    variances = (factors - 1) ** 2 @ scales
    varied = variances[variances > 1e-3 * np.nanmax(variances, initial=0.0)]
    if len(varied) and not 0.55 < (typical := float(np.median(varied))) < 1.8:
        warn(
            f"The replicate weights do not look like those of method={survey.method!r}"
            f"{f' with fay={survey.fay:g}' * (survey.method == 'brr')}: the standard errors may be "
            f"{typical**0.5:.2g} times what they should be. Check method= and fay= in the "
            "survey's documentation. If they are right, confirm its multiplier with scale=.",
            DataWarning,
        )
    return scales
