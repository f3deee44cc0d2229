"""Marginal effects as differences: between a variable's values, or in a difference quotient."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from ordmodels.aliases import Array
from ordmodels.errors import InputError, NotApplicableError
from ordmodels.formula import factorize
from ordmodels.postfit.effects.delta import Surface
from ordmodels.postfit.effects.population import Population
from ordmodels.postfit.effects.variables import Chosen, Variable, about_reference
from ordmodels.postfit.reporting.plots import shown

#: For each variable the values to compare, the base first; None for a derivative.
Plan: TypeAlias = dict[Variable, list[Any] | None]


@dataclass(eq=False)
class Effect:
    """One variable's effect on each level's probability, at one setting of the others."""

    setting: Mapping[str, Any]
    name: str
    #: For each level, an estimate in the sense of `effects.delta`.
    estimate: Array


def plan_effects(
    population: Population, names: Chosen | None, contrasts: object, dummy: bool
) -> Plan:
    """The effects that `get_margeff`'s ``variables``, ``contrasts`` and ``dummy`` ask for."""
    known = population.variables
    if contrasts is not None and not isinstance(contrasts, Mapping):
        raise InputError('contrasts must be a dict by variable, such as {"age": [30, 60]}.')

    chosen = list(known.values()) if names is None else known.chosen(names)
    plan: Plan = {}
    for variable in chosen:
        plan[variable] = variable.compared
        if dummy and variable.levels is None:
            seen = factorize(known.reference[variable.column])[1]
            if seen == [0, 1]:
                plan[variable] = [0, 1]

    for name, values in (contrasts or {}).items():
        in_order = np.iterable(values) and not isinstance(values, str | set)
        given = list(values) if in_order else []
        for variable in known.chosen(name):
            checked = [variable.checked(value) for value in given]
            if len(checked) < 2 or len(set(checked)) < len(checked):
                raise InputError(
                    f"contrasts[{name!r}] must list two or more different values, the base first."
                )
            plan[variable] = checked
    if not plan:
        raise NotApplicableError("There are no covariates here, and so no marginal effects.")
    return plan


def references_passed_over(
    population: Population, plan: Plan, contrasts: Mapping[str, Any] | None
) -> list[str]:
    """A message for each factor whose default base is not the reference that was declared."""
    known = population.variables
    chosen = known.chosen(list(contrasts or {}))
    messages = []
    for variable, values in plan.items():
        if values is None or variable in chosen:
            continue
        declared = known.passed_over(variable.name, values)
        if declared is not None:
            order = [declared, *(value for value in values if value != declared)]
            remedy = f"contrasts={ {variable.name: order} }"
            messages.append(about_reference(variable.name, values[0], declared, remedy))
    return messages


def about_two_values(population: Population, names: Sequence[str]) -> list[str]:
    """A note on each of these numbers that gets a derivative, though it has only two values."""
    notes = []
    for name in names:
        values = population.variables.two_values(name)
        if values:
            notes.append(
                f"{name} has only two values, and its derivative is not the change from one to the "
                f"other. For that, pass contrasts={ {name: values} }."
            )
    return notes


def compute_effects(
    population: Population,
    plan: Plan,
    settings: Sequence[dict[str, Any]],
    centres: dict[str, float],
) -> tuple[list[Effect], dict[str, str]]:
    """The planned effects at each setting; and by variable, why some have no derivative.

    `centres` has values for the numbers that the settings leave out.
    """
    effects = []
    left_out = {}
    reference = population.variables.reference
    for setting in settings:
        surface, weights = population.surface(centres | setting)
        for variable, values in plan.items():
            if values is not None:
                for name, estimate in _contrasts(population, surface, weights, variable, values):
                    effects.append(Effect(setting, name, estimate))
                continue
            why_not = variable.why_rough(surface.frame, reference)
            if why_not:
                left_out[variable.name] = why_not
            else:
                estimate = _derivative(population, surface, weights, variable)
                effects.append(Effect(setting, variable.name, estimate))
    return effects, left_out


def _contrasts(
    population: Population, surface: Surface, weights: Array, variable: Variable, values: list[Any]
) -> list[tuple[str, Array]]:
    """The name and the estimate of the change from the first value to each other one."""
    versions = [variable.set_to(surface.frame, value) for value in values]
    base, *others = population.sums(surface, versions, weights)
    contrasts = []
    for value, other in zip(values[1:], others, strict=True):
        name = f"{variable.name}[{shown(value)} vs {shown(values[0])}]"
        contrasts.append((name, other - base))
    return contrasts


def _derivative(
    population: Population, surface: Surface, weights: Array, variable: Variable
) -> Array:
    """The estimate of the average derivative in a number, by central differences."""
    step = variable.step(surface.frame, population.variables.reference)
    up = variable.moved(surface.frame, step)
    down = variable.moved(surface.frame, -step)
    slope = surface.slope(up, down, 2 * step, weights)
    return population.doubts.checked(slope, surface, up, weights)
