"""Linear predictors as functions of the parameters, and their uncertainty."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ordmodels.aliases import Array
from ordmodels.core.fitted import Fitted, flat_names
from ordmodels.errors import InferenceWarning, NotApplicableError, listing, warn
from ordmodels.formula import Design, Factor
from ordmodels.postfit.effects.delta import Delta, with_columns
from ordmodels.postfit.effects.population import Population, distinct_rows

#: Several versions of a frame are predicted in one call, up to this many rows.
_STACKED_ROWS = 100_000
#: Derivatives are taken for blocks of rows, of about this many rows times parameters.
_BLOCK_CELLS = 2_000_000


@dataclass(eq=False)
class Latent:
    """A model's linear predictors on some rows. Both functions are linear in `params`."""

    #: From `params` to rows by predictors.
    location: Callable[[Array], Array]
    labels: pd.Index
    #: The columns of the data whose effect differs between the predictors. If the variables of a
    #: table include none, the predictors are averaged. None if they never can be.
    uneven: set[str] | None = None
    #: From `params` to the logarithm of each row's scale, by which `location` is divided.
    log_scale: Callable[[Array], Array] | None = None
    #: What a greater value makes, such as "higher levels more likely"; empty if it depends.
    meaning: str = ""


def uneven_columns(design: Design) -> set[str]:
    """The columns of the data whose slopes differ from cutpoint to cutpoint."""
    spread = np.ptp(design.cut_weights, axis=0)
    return {name for name in design.variables if spread[design.involving(name)].any()}


def linpred_of(fit: Fitted, frame: pd.DataFrame) -> Latent:
    """`fit.linpred` as a function of the parameters."""
    value = fit.linpred(frame)
    names = flat_names(value.columns) if isinstance(value, pd.DataFrame) else ["linpred"]
    labels = pd.Index(names)

    def location(params: Array) -> Array:
        twin = copy.copy(fit)
        twin.params = pd.Series(params[: len(fit.params)], fit.params.index)
        return twin.linpred(frame).to_numpy(dtype=float).reshape(len(value), len(labels))

    return Latent(location, labels, set() if len(labels) == 1 else None)


def latent_of(fit: Fitted, frame: pd.DataFrame) -> Latent:
    """The predictors that marginal means are taken of."""
    return fit.latent(frame) or linpred_of(fit, frame)


def with_slopes(function: Callable[[Array], Array], params: Array) -> Array:
    """A linear function's value at `params`, followed along the last axis by its derivatives."""
    origin = function(np.zeros(len(params)))
    value = function(params)
    slopes = np.stack([function(unit) - origin for unit in np.eye(len(params))], axis=-1)
    tolerance = 1e-7 * (1.0 + np.abs(slopes) @ np.abs(params) + np.abs(origin))
    if (np.abs(origin + slopes @ params - value) > tolerance).any():
        raise NotApplicableError(
            'This model\'s predictor is not linear in its parameters. Use which="prob".'
        )
    return np.concatenate([value[..., None], slopes], axis=-1)


def along_directions(table: Array, delta: Delta) -> Array:
    """What `with_slopes` gives, as an estimate in the sense of `effects.delta`."""
    directions = delta.directions[: table.shape[-1] - 1]
    values = table[..., :1]
    slopes = table[..., 1:]
    return np.concatenate([values, slopes @ directions], axis=-1)


def linpred_errors(fit: Fitted, frame: pd.DataFrame, delta: Delta) -> Array:
    """The standard errors of `fit.linpred`: rows by predictors."""
    params = fit.params.to_numpy(dtype=float)
    block_size = max(_BLOCK_CELLS // (len(params) + 1), 1)
    block_of_row = fit.frame_units(frame) // block_size
    pieces = []
    for block in range(block_of_row.max(initial=0) + 1):
        rows = frame[block_of_row == block].reset_index(drop=True)
        table = with_slopes(linpred_of(fit, rows).location, params)
        loadings = delta.loadings(along_directions(table, delta))
        piece = np.linalg.norm(loadings, axis=-1)
        piece[np.isnan(table[..., 0])] = np.nan
        pieces.append(piece)
    errors = np.concatenate(pieces)
    errors[~fit.estimable(frame)] = np.nan
    return errors


def average_linpreds(
    population: Population, settings: Sequence[Mapping[str, Any]]
) -> tuple[Array, pd.Index]:
    """The estimates of the average `linpred` at each setting, and the predictors' labels."""
    fit = population.fit
    first = settings[0]
    surface, weights = population.surface(first)
    frame = surface.frame
    labels = linpred_of(fit, frame).labels

    # The differences between settings need only a few rows. All rows then set the level.
    if len(weights) == len(frame):
        changed = {population.variables[name].column for name in first}
        few, shares = _rows_that_matter(fit, frame, weights, changed)
        batch_size = max(_STACKED_ROWS // len(few), 1)
    else:  # the rows of a case go together
        few = frame
        shares = weights
        batch_size = 1
    pieces = []
    for start in range(0, len(settings), batch_size):
        pieces.append(_means(population, few, shares, settings[start : start + batch_size]))
    found = np.concatenate(pieces)
    found += _means(population, frame, weights, [first]) - found[0]

    gaps = np.isnan(found[..., 0]).any(axis=0)
    if gaps.any():
        warn(
            f"Some rows have no predictor {listing(labels[gaps])}, as where an item lacks a level "
            "or an alternative is not on offer, so its averages are NaN. Choose rows with data=.",
            InferenceWarning,
        )
    if fit.rank_deficient:
        for position, setting in enumerate(settings):
            if population.doubts.unknown(surface, population.changes(frame, setting), weights):
                found[position] = np.nan
    return found, labels.rename(fit.response.name)


def _rows_that_matter(
    fit: Fitted, frame: pd.DataFrame, weights: Array, changed: set[str]
) -> tuple[pd.DataFrame, Array]:
    """The rows that differ in a column that shares a term with a changed one, and their weights."""
    columns: list[str] = []
    for group in linked(fit, frame.columns):
        if group & changed:
            columns += group
    kept, kind_of_row = distinct_rows(frame[columns])
    shares = np.bincount(kind_of_row, weights).astype(float)
    return frame.iloc[kept].reset_index(drop=True), shares


def _means(
    population: Population,
    frame: pd.DataFrame,
    weights: Array,
    settings: Sequence[Mapping[str, Any]],
) -> Array:
    """The estimates of the weighted mean of `linpred` over `frame`, at each setting."""
    fit = population.fit
    delta = population.delta
    versions = [with_columns(frame, population.changes(frame, setting)) for setting in settings]
    location = linpred_of(fit, pd.concat(versions, ignore_index=True)).location

    def means(params: Array) -> Array:
        return weights @ location(params).reshape(len(settings), len(weights), -1)

    params = fit.params.to_numpy(dtype=float)
    if delta.why_not:
        return means(params)[..., None]
    return along_directions(with_slopes(means, params), delta)


def term_columns(fit: Fitted) -> list[tuple[str, ...]]:
    """The data's columns that each term of any of the model's formulas reads."""
    sample = fit.sample
    read = []
    for formula in (sample.formula, *sample.formulas.values()):
        read += [_columns_read(term, sample.factors) for term in formula.terms]
    for design in fit.designs().values():
        read += [_columns_read(term, design.factors) for term in design.column_terms]
    return list(dict.fromkeys(read))


def _columns_read(term: Iterable[str], factors: Mapping[str, Factor]) -> tuple[str, ...]:
    """The data's columns that the factors of one term read, each once."""
    columns: list[str] = []
    for code in term:
        columns += factors[code].variables
    return tuple(dict.fromkeys(columns))


def linked(fit: Fitted, columns: Iterable[str]) -> list[set[str]]:
    """These columns in the smallest sets such that no term reads columns of two."""
    groups = [{column} for column in dict.fromkeys(columns)]
    for term in (*term_columns(fit), fit.sample.offset_variables):
        touched = [group for group in groups if group.intersection(term)]
        if len(touched) > 1:
            groups = [group for group in groups if group not in touched]
            groups.append(set().union(*touched))
    return groups
