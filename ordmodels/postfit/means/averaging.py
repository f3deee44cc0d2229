"""Computes marginal means on each scale."""

from __future__ import annotations

import math
from collections.abc import Mapping
from itertools import product
from typing import Any, get_args

import numpy as np

from ordmodels.aliases import Array, Data, Quantity, Scale
from ordmodels.core.fitted import Fitted
from ordmodels.errors import InferenceWarning, InputError, check_choice, listing, warn, warning_once
from ordmodels.postfit.effects.delta import quantity, surface_of
from ordmodels.postfit.effects.estimates import Estimates, uncertain_fits
from ordmodels.postfit.effects.linpred import term_columns
from ordmodels.postfit.effects.variables import Chosen
from ordmodels.postfit.means.cells import Means
from ordmodels.postfit.means.grid import Grid, Values, Weights
from ordmodels.postfit.means.linear import LinearMeans
from ordmodels.postfit.means.nesting import Averaging, Nest, about_nests, averaging, nests_of
from ordmodels.postfit.prediction.methods import bounds
from ordmodels.postfit.reporting.plots import shown

MAX_MEANS = 2000


def marginal_means(
    fit: Fitted,
    variables: Chosen,
    by: Chosen | None,
    which: Scale,
    at: Mapping[str, Any] | None,
    weights: Weights,
    data: Data | None,
) -> Means:
    """See the results' method of this name."""
    check_choice("which", which, get_args(Scale))
    check_choice("weights", weights, get_args(Weights))
    fits = uncertain_fits(fit, which)
    if which == "linpred":
        for doubt in fit.about_params():
            warn(f'{doubt} For marginal means, use which="prob" or "mean".', InferenceWarning)
    limits = bounds(fit, which)

    # The first imputation's grid settles the table's cells for all of them.
    first = Grid(fits[0], data, at)
    compared = first.named([] if variables is None else variables)
    groups = first.named([] if by is None else by)
    _check_table(first, compared, groups)
    cells = groups | compared
    at = dict(at or {})
    grids = [first] + [Grid(own, data, at | cells) for own in fits[1:]]

    nests = nests_of(first)
    notes = _notes(grids, cells, weights, at, nests)
    linear = []
    with warning_once():
        if which == "linpred":
            linear = [
                LinearMeans(grid, cells, weights, average=True, nests=nests) for grid in grids
            ]
            averaged = [means.averaging for means in linear]
            parts = [means.estimate() for means in linear]
            columns = linear[0].labels
            if columns is not None:
                columns = columns.rename(fit.response.name)
            notes += _linear_notes(linear[0])
        else:
            _, labels = quantity(first.fit, which, uncertain=True)
            averaged = [averaging(grid, cells, weights, nests) for grid in grids]
            parts = [
                _predicted(grid, cells, own, which)
                for grid, own in zip(grids, averaged, strict=True)
            ]
            columns = None if which == "mean" else labels
            notes += _random_effects_notes(first)
    notes += about_nests(averaged[0])
    if which in ("linpred", "cumprob"):
        notes += fit.response.scale.notes
    if not all(own.regular for own in fits):
        warn(
            "The fit has no finite, interior solution, so some of these means and their standard "
            "errors may mean nothing. Its summary says why.",
            InferenceWarning,
        )
    notes.append(f"Covariance type: {fit.covariance.kind}.")
    notes += [f"Warning: {problem}" for problem in fit.problems]
    estimates = Estimates(parts, [grid.population.delta for grid in grids], fit.covariance)
    passed_over = _passed_over(first, compared)
    exists = averaged[0].exists
    return Means(
        fit, which, groups, compared, columns, estimates, linear, limits, notes, passed_over, exists
    )


def _passed_over(grid: Grid, compared: Values) -> dict[str, Any]:
    """By variable, the reference that the formula declares, where it is not the first value."""
    found = {name: grid.variables.passed_over(name, values) for name, values in compared.items()}
    return {name: level for name, level in found.items() if level is not None}


def _check_table(grid: Grid, compared: Values, groups: Values) -> None:
    """Refuse a table of means that is empty or too large, or has a variable twice."""
    if not compared:
        raise InputError(f"Name a variable to take means by. They are {listing(grid.variables)}.")
    for name in compared:
        if name in groups:
            raise InputError(f"{name!r} cannot be both a variable that is compared and by.")
    count = math.prod(len(values) for values in (*groups.values(), *compared.values()))
    if count > MAX_MEANS:
        raise InputError(
            f"That makes {count:,} means, and the limit is {MAX_MEANS:,}. Choose values with at=."
        )


def _predicted(grid: Grid, cells: Values, averaged: Averaging, which: Quantity) -> Array:
    """The estimates of the mean prediction in each cell."""
    population = grid.population
    mixture = averaged.mixture
    first_cell = {name: values[:1] for name, values in cells.items()}
    frame = grid.frame(mixture, first_cell)
    surface = surface_of(grid.fit, frame, population.delta)
    settings = (dict(zip(cells, values, strict=True)) for values in product(*cells.values()))
    versions = (population.changes(frame, setting) for setting in settings)
    if averaged.nests:  # each cell has weights of its own
        pairs = zip(versions, averaged.weights, strict=True)
        probabilities = np.concatenate(
            [population.sums(surface, [changes], own) for changes, own in pairs]
        )
    else:
        probabilities = population.sums(surface, versions, mixture.weights)
    matrix, _ = quantity(grid.fit, which, uncertain=True)
    return matrix.T @ probabilities


def _notes(
    grids: list[Grid], cells: Values, weights: Weights, at: Mapping[str, Any], nests: list[Nest]
) -> list[str]:
    """What was done with the variables that are not in the table."""
    grid = grids[0]
    others = [name for name in grid.names if name not in cells]
    averaged = grid.varying(but=cells)
    notes = [f"Formula: {grid.fit.formula}"]
    if averaged:
        notes += _averaging_notes(grid, averaged, weights, at)

    held = [f"{name} = {shown(_held_at(grids, name))}" for name in others if name not in averaged]
    if held:
        notes.append(f"Held at {', '.join(held)}.")
    notes += grid.about_steps(others)

    offsets = [name for name in grid.fit.sample.offset_variables if name not in grid.names]
    if offsets:
        notes.append(f"The offset is included, at the mean of {', '.join(offsets)}.")

    in_table = {grid.variables[name].column for name in cells}
    interacting: set[str] = set()
    for term in term_columns(grid.fit):
        if in_table.intersection(term):
            interacting.update(term)
    inner = {nest.inner for nest in nests}
    partners = [name for name in averaged if name in interacting - inner]
    if partners:
        notes.append(
            f"The model has an interaction with {', '.join(partners)}, which these means average "
            "over. by= shows it."
        )
    return notes


def _averaging_notes(
    grid: Grid, averaged: list[str], weights: Weights, at: Mapping[str, Any]
) -> list[str]:
    """Which variables were averaged over, with any values that the user chose, and how."""
    listed = []
    for name in averaged:
        if name in at:
            listed.append(f"{name} ({', '.join(map(shown, grid.values[name]))})")
        else:
            listed.append(name)
    notes = [f"Averaged over {', '.join(listed)}, with {weights} weights."]
    alike = [name for name in averaged if name not in grid.factors]
    if weights == "proportional" and alike:
        notes.append(f"The values of {', '.join(alike)} count alike.")
    return notes


def _held_at(grids: list[Grid], name: str) -> Any:
    """A variable's one value; its mean, where the imputations differ."""
    values = [grid.values[name][0] for grid in grids]
    if len(set(values)) == 1:
        return values[0]
    return sum(values) / len(values)


def _random_effects_notes(grid: Grid) -> list[str]:
    """What a mixed model's predictions do with its random effects."""
    if not grid.fit.has("random effects"):
        return []
    uses_variances = len(grid.population.delta.params) > len(grid.fit.params)
    return [f"The random effects are {'averaged over' if uses_variances else 'zero'}."]


def _linear_notes(means: LinearMeans) -> list[str]:
    """How to read means of the linear predictor."""
    notes = []
    if means.meaning:
        notes.append(f"A greater predictor makes {means.meaning}.")
    if means.averaged:
        notes.append("The predictor includes the mean of the cutpoints' intercepts.")
    if means.has_scale:
        notes.append("Its unit is the geometric mean of the scale over the reference grid.")
    return notes
