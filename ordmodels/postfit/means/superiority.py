"""The chance that a person at one level of a variable answers higher than one at another."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ordmodels.aliases import Array, Column, Data
from ordmodels.core.fitted import Fitted
from ordmodels.core.output.headed import headed
from ordmodels.errors import InferenceWarning, InputError, warn, warning_once
from ordmodels.postfit.effects.delta import surface_of
from ordmodels.postfit.effects.estimates import Estimates, uncertain_fits
from ordmodels.postfit.effects.margins import index_of_rows
from ordmodels.postfit.effects.population import Population, shown_values
from ordmodels.postfit.effects.variables import Chosen, Variable, about_reference
from ordmodels.postfit.means.cells import with_degrees
from ordmodels.postfit.means.coefficients import place
from ordmodels.postfit.means.grid import Values, values_of
from ordmodels.postfit.prediction.methods import Range
from ordmodels.postfit.reporting.plots import shown


def superiority(
    fit: Fitted,
    name: str,
    by: Chosen | None,
    control: Hashable,
    at: Mapping[str, Any] | None,
    matched: bool,
    alpha: float,
    data: Data | None,
    weights: Column | None,
) -> pd.DataFrame:
    """See the results' method of this name."""
    fits = [own.narrowed("superiority") for own in uncertain_fits(fit, "prob")]
    fits[0].check_quantity("cumprob")
    populations = [Population(own, data, weights) for own in fits]
    first = populations[0]
    variable = first.variables.one(name)
    given = values_of(first, at)
    levels = _compared_levels(first, variable, given)
    groups = _groups(first, variable, by, given)
    fixed = _fixed_values(given, but=[name, *groups])
    settings, _ = first.settings(fixed | groups)
    base = levels[0 if control is None else place(control, levels, "control")]
    others = [level for level in levels if level != base]
    declared = first.variables.passed_over(name, levels)
    if control is None and declared is not None:
        warn(about_reference(name, base, declared, f"control={declared!r}"), InferenceWarning)

    parts = []
    with warning_once():
        for population in populations:
            found = []
            for setting in settings:
                found.append(_chances(population, setting, name, base, others, matched))
            parts.append(np.concatenate(found)[:, None])
            for message in population.doubts.messages("chances"):
                warn(message, InferenceWarning)
    chances = Estimates(parts, [population.delta for population in populations], fit.covariance)

    comparisons = [f"{shown(level)} vs {shown(base)}" for level in others]
    index = index_of_rows([*groups, name], list(product(*groups.values(), comparisons)))
    table = _table(chances, index, alpha)
    scale = fits[0].response.scale
    if scale.direction != "rising":  # a higher answer is then no larger number
        table.columns.name = f"Above 0.5: {scale.more_likely()}"
        table = headed(table, table.columns.name)
    return table


def _compared_levels(population: Population, variable: Variable, given: Values) -> Sequence[Any]:
    """The values of the treatment: those that the user gives, or else its own."""
    name = variable.name
    if name in given:
        levels = given[name]
    else:
        levels = shown_values(population, variable, 0)
        if variable.levels is None and len(levels) != 2:
            raise InputError(
                f"{name!r} is a number with more than two values. Say which to compare, the "
                f"control first: at={{{name!r}: [low, high]}}."
            )
    if len(levels) < 2:
        raise InputError(f"Superiority compares two values of {name!r}. Give at least two in at=.")
    return levels


def _groups(
    population: Population, treatment: Variable, by: Chosen | None, given: Values
) -> dict[str, Sequence[Any]]:
    """The values of each variable of `by`."""
    groups = {}
    for variable in population.variables.chosen([] if by is None else by):
        name = variable.name
        if variable is treatment:
            raise InputError(f"{name!r} cannot be both the variable that is compared and by.")
        groups[name] = given.get(name) or shown_values(population, variable, 0)
    return groups


def _fixed_values(given: Values, but: list[str]) -> dict[str, Any]:
    """The one value that the user gives each of the other variables."""
    fixed = {}
    for name, values in given.items():
        if name in but:
            continue
        if len(values) > 1:
            raise InputError(f"at gives several values of {name!r}. Name it in by= as well.")
        fixed[name] = values[0]
    return fixed


def _table(chances: Estimates, index: pd.Index, alpha: float) -> pd.DataFrame:
    """The chances with their intervals and their tests against 0.5, both on the logit scale."""
    value = chances.values.ravel()
    se = chances.errors.ravel()
    reference = chances.reference()
    table = Range(0.0, 1.0, reference).table(value, se, alpha, index)
    with np.errstate(all="ignore"):
        se_of_logit = np.where(se > 1e-9, se, np.nan) / (value * (1 - value))
        ratios = special.logit(value) / se_of_logit
    table["pvalue"] = reference.pvalues(ratios)
    return with_degrees(table.rename(columns={"predicted": "estimate"}), chances)


def _ridits(prob: Array, axis: int) -> Array:
    """For each level, the chance of an earlier one plus half that of the same one."""
    return np.cumsum(prob, axis=axis) - prob / 2


def _chances(
    population: Population,
    setting: dict[str, Any],
    name: str,
    base: Any,
    others: list[Any],
    matched: bool,
) -> Array:
    """The estimate for each of the `others` levels against the control's, `base`."""
    control, *treated = population.averages([setting | {name: level} for level in (base, *others)])
    ridits = _ridits(control, axis=0)
    found = []
    for level, prob in zip(others, treated, strict=True):
        # The chance is the treated's mean ridit. Its derivatives follow by the product rule.
        estimate = ridits[:, 0] @ prob
        estimate[1:] += prob[:, 0] @ ridits[:, 1:]
        if matched:
            unknown = np.isnan(estimate)
            estimate = _matched_chance(population, setting, name, base, level)
            estimate[unknown] = np.nan
        found.append(estimate)
    return np.array(found)


def _matched_chance(
    population: Population, setting: dict[str, Any], name: str, base: Any, level: Any
) -> Array:
    """The estimate of the chance within each row, averaged over the rows."""
    control, weights = population.surface(setting | {name: base})
    frame = control.changed(population.changes(control.frame, {name: level}))
    treated = surface_of(population.fit, frame, population.delta)

    def average_chance(params: Array) -> Array:
        ridits = _ridits(control.prob(params), axis=1)
        return weights @ (treated.prob(params) * ridits).sum(axis=1)

    return population.delta.estimate(average_chance)
