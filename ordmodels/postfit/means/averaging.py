"""Computes marginal means on each scale."""

from __future__ import annotations

import math
from collections.abc import Mapping
from itertools import product
from typing import Any, get_args

import pandas as pd

from ordmodels.aliases import Array, Data, Quantity, Scale
from ordmodels.core.fitted import Fitted
from ordmodels.errors import InferenceWarning, InputError, check_choice, listing, warn, warning_once
from ordmodels.postfit.comparing.anova import HasRandomEffects
from ordmodels.postfit.effects.delta import quantity, surface_of
from ordmodels.postfit.effects.estimates import Estimates, parametric_fits
from ordmodels.postfit.effects.linpred import term_columns
from ordmodels.postfit.effects.variables import Chosen
from ordmodels.postfit.means.grid import Grid, Values, Weights
from ordmodels.postfit.means.linear import LinearMeans
from ordmodels.postfit.means.tables import Means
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
    fits = parametric_fits(fit, "marginal_means()", which)
    for doubt in fit.about_params() if which == "linpred" else []:
        warn(f'{doubt} For marginal means, use which="prob" or "mean".', InferenceWarning)
    limits = bounds(fit, which)
    first = Grid(fits[0], data, at)
    compared, groups = (first.named([] if names is None else names) for names in (variables, by))
    if not compared:
        raise InputError(f"Name a variable to take means by. They are {listing(first.variables)}.")
    if both := set(compared) & set(groups):
        raise InputError(f"{both.pop()!r} cannot be both a variable that is compared and by.")
    cells = groups | compared
    if (count := math.prod(map(len, cells.values()))) > MAX_MEANS:
        raise InputError(
            f"That makes {count:,} means, and the limit is {MAX_MEANS:,}. Choose values with at=."
        )
    grids = [first, *(Grid(own, data, {**(at or {}), **cells}) for own in fits[1:])]
    linear, notes = [], _notes(grids, cells, weights, at or {})
    with warning_once():
        if which == "linpred":
            linear = [LinearMeans(grid, cells, weights, average=True) for grid in grids]
            parts, columns = [own.estimate() for own in linear], linear[0].labels
            columns = None if columns is None else columns.rename(fit.response.name)
            notes += _linear_notes(linear[0])
        else:
            parts, labels = zip(*(_predicted(g, cells, weights, which) for g in grids), strict=True)
            columns = None if which == "mean" else labels[0]
            if isinstance(fits[0], HasRandomEffects):
                typical = len(first.population.delta.params) == len(fits[0].params)
                notes.append(f"The random effects are {'zero' if typical else 'averaged over'}.")
    if not all(own.regular for own in fits):
        warn(
            "The fit has no finite, interior solution, so some of these means and their standard "
            "errors may mean nothing. Its summary says why.",
            InferenceWarning,
        )
    notes += [f"Covariance type: {fit.covariance.kind}.", *(f"Warning: {p}" for p in fit.problems)]
    estimates = Estimates(parts, [grid.population.delta for grid in grids], fit.covariance)
    return Means(fit, which, groups, compared, columns, estimates, linear, limits, notes)


def _predicted(
    grid: Grid, cells: Values, weights: Weights, which: Quantity
) -> tuple[Array, pd.Index]:
    """The estimates of the mean prediction in each cell, and their columns' labels."""
    population, mixture = grid.population, grid.mixture(grid.varying(cells), weights)
    matrix, columns = quantity(grid.fit, which, uncertain=True)
    frame = grid.frame(mixture, {name: values[:1] for name, values in cells.items()})
    settings = (dict(zip(cells, values, strict=True)) for values in product(*cells.values()))
    versions = (population.changes(frame, setting) for setting in settings)
    surface = surface_of(grid.fit, frame, population.delta)
    return matrix.T @ population.sums(surface, versions, mixture.weights), columns


def _notes(grids: list[Grid], cells: Values, weights: Weights, at: Mapping[str, Any]) -> list[str]:
    """What was done with the other variables."""
    grid = grids[0]
    notes, over = [f"Formula: {grid.fit.formula}"], grid.varying(cells)
    if over:
        listed = [f"{n} ({', '.join(map(shown, grid.values[n]))})" if n in at else n for n in over]
        notes.append(f"Averaged over {', '.join(listed)}, with {weights} weights.")
        if weights == "proportional" and (alike := [n for n in over if n not in grid.factors]):
            notes.append(f"The values of {', '.join(alike)} count alike.")
    held = []
    for name in (n for n in grid.variables if n not in cells and n not in over):
        values = [own.values[name][0] for own in grids]
        held.append(
            f"{name} = {shown(sum(values) / len(values) if len(set(values)) > 1 else values[0])}"
        )
    if held:
        notes.append(f"Held at {', '.join(held)}.")
    notes += grid.about_steps(name for name in grid.variables if name not in cells)
    if offset := [n for n in grid.fit.sample.offset_variables if n not in grid.variables]:
        notes.append(f"The offset is included, at the mean of {', '.join(offset)}.")
    named = {grid.variables[name].column for name in cells}
    terms = [term for term in term_columns(grid.fit) if named.intersection(term)]
    if partners := [name for name in over if any(name in term for term in terms)]:
        notes.append(
            f"The model has an interaction with {', '.join(partners)}, which these means average "
            "over. by= shows it."
        )
    return notes


def _linear_notes(means: LinearMeans) -> list[str]:
    notes = [f"A greater predictor makes {means.meaning}."] if means.meaning else []
    if means.averaged:
        notes.append("The predictor includes the mean of the cutpoints' intercepts.")
    if means.has_scale:
        notes.append("Its unit is the geometric mean of the scale over the reference grid.")
    return notes
