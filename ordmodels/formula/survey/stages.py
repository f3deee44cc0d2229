"""Reads a design of clusters within strata, in one stage or several."""

from __future__ import annotations

from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from ordmodels.aliases import Array
from ordmodels.errors import InputError, listing
from ordmodels.formula.designs.factors import as_numbers
from ordmodels.formula.survey.design_columns import DesignColumns, first_rows, role_of
from ordmodels.formula.survey.designs import Stage, Stages


def read_stages(data: DesignColumns) -> Stages:
    """The design. Where the survey has no weights but `fpc`, `data.weights` are set from that."""
    survey = data.survey
    strata = data.by_stage(survey.strata)
    clusters = data.by_stage(survey.clusters)
    fpc = data.by_stage(survey.fpc)
    if len(fpc) > max(len(clusters), 1):
        raise InputError(
            f"fpc= has {len(fpc)} stages, and clusters= has {len(clusters)}. Name the units "
            "of every stage in clusters=."
        )
    if len(strata) > 1:
        raise InputError("strata= takes one column. To cross several, join them into one.")

    columns = _strata_and_units(data, strata, clusters, len(fpc))
    sizes = [data.complete(values, "fpc") for values in fpc]
    in_sample = np.all([column.notna() for column in columns], axis=0)
    labels = [column[in_sample].reset_index(drop=True) for column in columns]
    nested = _nested_codes(labels)
    codes = np.full(len(in_sample), -1)
    codes[in_sample] = nested[-1]
    data.check_units(codes[:, None], "lie in one cluster and one stratum")

    corrections = []
    for values, column in zip(fpc, sizes, strict=True):
        role = role_of(values, "fpc")
        corrections.append((_numbers_or_infinity(column, role)[in_sample], role))
    stages, chance = _stages(nested, labels, corrections)
    if len(stages[0].group) < 2:
        raise InputError("The survey has only one cluster, and so no variance. Check clusters=.")
    if survey.weights is None and fpc:
        if len(fpc) < len(clusters):
            raise InputError("fpc= gives no weights unless it has every stage. Give weights=.")
        if any(np.isinf(values).any() for values, _ in corrections):
            raise InputError("fpc= gives no weights where it is infinite. Give weights=.")
        data.weights[in_sample] = 1 / np.where(chance > 0, chance, np.nan)

    note = _description(strata, clusters, fpc)
    if survey.lonely != "error" and any(stage.lonely for stage in stages):
        note += f" Strata with one cluster are treated by lonely={survey.lonely!r}."
    return Stages(
        codes=codes,
        count=len(stages[0].unit),
        columns=data.names,
        facts=[("No. Strata", len(stages[0].share)), ("No. Primary Units", len(stages[0].group))],
        note=note,
        fixed_df=survey.df,
        stages=stages,
        lonely=survey.lonely,
    )


def _numbers_or_infinity(column: pd.Series, role: str) -> Array:
    """A column of `fpc`, in which an infinite population means drawing with replacement."""
    infinite = column.isin([np.inf]).to_numpy()
    return np.where(infinite, np.inf, as_numbers(column.mask(infinite), role))


def _strata_and_units(
    data: DesignColumns, strata: list[Any], clusters: list[Any], corrected_stages: int
) -> list[pd.Series]:
    """Each row's stratum, followed by its unit at each stage that adds to the variance."""
    if strata:
        stratum = data.complete(strata[0], "strata")
    else:
        stratum = pd.Series(np.ones(len(data.frame), dtype=int))
    if not clusters:
        return [stratum, pd.Series(data.units).mask(data.units < 0)]
    units = [data.complete(values, "clusters") for values in clusters]
    # After a stage drawn with replacement, later ones add nothing.
    return [stratum, *units[: corrected_stages + 1]]


def _nested_codes(labels: list[pd.Series]) -> list[np.ndarray]:
    """Codes for each column, such that one label under two labels before it gets two codes."""
    nested = [pd.factorize(labels[0])[0]]
    for column in labels[1:]:
        outer = nested[-1].astype(np.int64)
        own = pd.factorize(column)[0]
        nested.append(pd.factorize(outer * (own.max() + 1) + own)[0])
    return nested


def _stages(
    nested: list[np.ndarray], labels: list[pd.Series], corrections: list[tuple[Array, str]]
) -> tuple[list[Stage], Array]:
    """The stages, and each row's chance of being drawn (zero if a stage has no correction).

    `corrections` has the rows' values of `fpc` and its name, for as many stages as have one.
    """
    stages = []
    chance = np.ones(len(nested[0]))
    row_of_last_unit = first_rows(nested[-1])
    for number, (groups, units) in enumerate(pairwise(nested)):
        group_of_unit = groups[first_rows(units)]
        row_of_group = first_rows(groups)
        drawn = np.bincount(group_of_unit)
        names = labels[number].take(row_of_group).tolist()
        fraction = np.zeros(len(drawn))
        if number < len(corrections):
            values, role = corrections[number]
            fraction = _sampling_fractions(values, groups, drawn, role, names)
        share = chance[row_of_group] * (1 - fraction)
        alone = np.flatnonzero((drawn == 1) & (share > 0)).tolist()
        lonely = {group: names[group] for group in alone}
        stages.append(Stage(units[row_of_last_unit], group_of_unit, share, lonely))
        chance *= fraction[groups]
    return stages, chance


def _sampling_fractions(
    values: Array, groups: np.ndarray, drawn: np.ndarray, role: str, names: list[Any]
) -> Array:
    """The share of each group's units that was drawn, from shares or from population sizes."""
    by_group = pd.Series(values).groupby(groups)
    low = by_group.min().to_numpy()
    high = by_group.max().to_numpy()
    varies = low < high * (1 - 1e-9)
    if varies.any():
        raise InputError(
            f"{role} must have one value in each stratum (at a later stage, in each cluster), and "
            f"it varies{_in_groups(names, varies)}. Check strata=. If it is each unit's own chance "
            "of being drawn, leave fpc= out, and give one over it as weights=."
        )
    with_replacement = np.isinf(low)
    are_fractions = np.nanmax(high[~with_replacement], initial=0.0) <= 1
    wrong = low <= 0 if are_fractions else low < drawn * (1 - 1e-9)
    if wrong.any():
        raise InputError(
            f"{role} must be the number of units in the population, which is at least the number "
            f"drawn, or else everywhere the fraction drawn. It is {low[wrong][0]:g}"
            f"{_in_groups(names, wrong)}, where the sample has {drawn[wrong][0]:,}. For a "
            "stratum that was drawn with replacement, give infinity."
        )
    fractions = low if are_fractions else drawn / low
    fractions = np.where(with_replacement, 0.0, fractions)
    return np.nan_to_num(np.minimum(fractions, 1.0))


def _in_groups(names: list[Any], chosen: np.ndarray) -> str:
    """Words that say in which groups, or none if there is only one group."""
    if len(names) == 1:
        return ""
    return f" in {listing(names[group] for group in np.flatnonzero(chosen))}"


def _description(strata: list[Any], clusters: list[Any], fpc: list[Any]) -> str:
    """The design, for the note below a summary."""
    parts = [
        _with_columns("strata", strata),
        _with_columns("clusters", clusters),
        _with_columns("finite population correction", fpc),
    ]
    return f"Survey design: {', '.join(parts)}. Standard errors are by linearisation."


def _with_columns(what: str, given: list[Any]) -> str:
    if not given:
        return f"no {what}"
    names = ", ".join(values for values in given if isinstance(values, str))
    return f"{what} ({names})" if names else what
