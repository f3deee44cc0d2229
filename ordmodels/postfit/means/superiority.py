"""The chance that a person at one level of a variable answers higher than one at another."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ordmodels.aliases import Array, Column, Data
from ordmodels.core.fitted import Fitted
from ordmodels.errors import InferenceWarning, InputError, NotApplicableError, warn, warning_once
from ordmodels.postfit.effects.delta import narrowed, quantity, surface_of
from ordmodels.postfit.effects.estimates import Estimates, parametric_fits
from ordmodels.postfit.effects.margins import ordered_index
from ordmodels.postfit.effects.population import Population, shown_values
from ordmodels.postfit.effects.variables import Chosen
from ordmodels.postfit.means.coefficients import place
from ordmodels.postfit.means.grid import values_of
from ordmodels.postfit.means.tables import with_degrees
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
    fits = [narrowed(own, "superiority") for own in parametric_fits(fit, "superiority()", "prob")]
    if not fits[0].response.ordered:
        raise NotApplicableError(
            f"The levels of {fits[0].response.name!r} have no order in this model, so no answer is "
            'higher than another. Compare marginal_means(which="prob").'
        )
    quantity(fits[0], "cumprob")
    populations = [Population(own, data, weights) for own in fits]
    first = populations[0]
    variable, given = first.variables.one(name), values_of(first, at)
    levels = given.pop(name, []) or variable.levels or shown_values(first, variable, 0)
    if variable.levels is None and name not in (at or ()) and len(levels) != 2:
        raise InputError(
            f"{name!r} is a number with more than two values. Say which to compare, the control "
            f"first: at={{{name!r}: [low, high]}}."
        )
    if len(levels) < 2:
        raise InputError(f"Superiority compares two values of {name!r}. Give at least two in at=.")
    groups = {}
    for group in [] if by is None else first.variables.chosen(by):
        if group is variable:
            raise InputError(f"{name!r} cannot be both the variable that is compared and by.")
        groups[group.name] = given.pop(group.name, []) or shown_values(first, group, 0)
    if several := [key for key, values in given.items() if len(values) > 1]:
        raise InputError(f"at gives several values of {several[0]!r}. Name it in by= as well.")
    base = levels[0 if control is None else place(control, levels, "control")]
    others = [level for level in levels if level != base]
    settings = first.settings({key: values[0] for key, values in given.items()} | groups)[0]
    parts = []
    with warning_once():
        for own in populations:
            found = [_chances(own, s, name, [base, *others], matched) for s in settings]
            parts.append(np.concatenate(found)[:, None])
            for message in own.doubts.messages("chances"):
                warn(message, InferenceWarning)

    rows = product(*groups.values(), [f"{shown(level)} vs {shown(base)}" for level in others])
    keys = zip([*groups, name], zip(*rows, strict=True), strict=True)
    indexes = [pd.Index(list(values), name=key) for key, values in keys]
    chances = Estimates(parts, [own.delta for own in populations], fit.covariance)
    value, se, reference = chances.values.ravel(), chances.errors.ravel(), chances.reference()
    index = ordered_index(indexes) if groups else indexes[0]
    table = Range(0.0, 1.0, reference).table(value, se, alpha, index)
    with np.errstate(all="ignore"):
        ratios = special.logit(value) * value * (1 - value) / np.where(se > 1e-9, se, np.nan)
    table["pvalue"] = reference.pvalues(ratios)
    return with_degrees(table.rename(columns={"predicted": "estimate"}), chances)


def _beaten(prob: Array, axis: int) -> Array:
    """For each level, the chance of a lower answer plus half that of the same one."""
    return np.cumsum(prob, axis=axis) - prob / 2


def _chances(
    population: Population, setting: dict[str, Any], name: str, levels: list[Any], matched: bool
) -> Array:
    """The estimate for each level but the first, which is the control."""
    base, *others = population.averages([setting | {name: level} for level in levels])
    beaten = _beaten(base, 0)
    # The product rule, for the sum over levels of P(treated = k) times `beaten`.
    found = np.array(
        [beaten[:, 0] @ own + np.append(0, own[:, 0] @ beaten[:, 1:]) for own in others]
    )
    if not matched:
        return found
    surface, weights = population.surface(setting | {name: levels[0]})
    for k, level in enumerate(levels[1:]):
        frame = surface.changed(population.changes(surface.frame, {name: level}))
        treated = surface_of(population.fit, frame, population.delta)
        own = population.delta.estimate(
            lambda p, t=treated: weights @ (t.prob(p) * _beaten(surface.prob(p), 1)).sum(axis=1)  # type: ignore[misc]
        )
        found[k] = np.where(np.isnan(found[k]), np.nan, own)
    return found
