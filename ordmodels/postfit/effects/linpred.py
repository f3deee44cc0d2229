"""Linear predictors as functions of the parameters, and their uncertainty."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, runtime_checkable

import numpy as np
import pandas as pd

from ordmodels.aliases import Array
from ordmodels.core.fitted import Fitted, flat_names
from ordmodels.errors import InferenceWarning, NotApplicableError, listing, warn
from ordmodels.formula import Design
from ordmodels.postfit.effects.delta import Delta, with_columns
from ordmodels.postfit.effects.population import Population, distinct_rows

#: Several versions of a frame are predicted in one call, up to this many rows.
_STACKED_ROWS = 100_000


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


@runtime_checkable
class HasLatent(Protocol):
    """A fit whose predictors, unlike its `linpred`, do not depend on the reference levels."""

    def latent(self, frame: pd.DataFrame) -> Latent:
        """The predictors for the rows of a clean frame, with their intercepts."""


@runtime_checkable
class HasOdds(Protocol):
    """A fit whose predictors may be log odds."""

    def check_odds(self) -> None:
        """Refuse, unless a difference in a predictor is a log odds ratio."""


def uneven_columns(design: Design) -> set[str]:
    """The columns of the data whose slopes differ from cutpoint to cutpoint."""
    spread = np.ptp(design.cut_weights, axis=0)
    return {name for name in design.variables if spread[design.involving(name)].any()}


def linpred_of(fit: Fitted, frame: pd.DataFrame) -> Latent:
    """`fit.linpred` as a function of the parameters."""
    value = fit.linpred(frame)
    labels = pd.Index(flat_names(value.columns) if isinstance(value, pd.DataFrame) else ["linpred"])

    def location(params: Array) -> Array:
        twin = copy.copy(fit)
        twin.params = pd.Series(params[: len(fit.params)], fit.params.index)
        return twin.linpred(frame).to_numpy(dtype=float).reshape(len(value), len(labels))

    return Latent(location, labels, set() if len(labels) == 1 else None)


def latent_of(fit: Fitted, frame: pd.DataFrame) -> Latent:
    """The predictors that marginal means are taken of."""
    return fit.latent(frame) if isinstance(fit, HasLatent) else linpred_of(fit, frame)


def with_slopes(function: Callable[[Array], Array], params: Array) -> Array:
    """A linear function's value at `params`, followed along the last axis by its derivatives."""
    origin, value = function(np.zeros(len(params))), function(params)
    slopes = np.stack([function(unit) - origin for unit in np.eye(len(params))], axis=-1)
    room = 1e-7 * (1.0 + np.abs(slopes) @ np.abs(params) + np.abs(origin))
    if (np.abs(origin + slopes @ params - value) > room).any():
        raise NotApplicableError(
            'This model\'s predictor is not linear in its parameters. Use which="prob".'
        )
    return np.concatenate([value[..., None], slopes], axis=-1)


def along_directions(table: Array, delta: Delta) -> Array:
    """What `with_slopes` gives, as an estimate in the sense of `postfit.delta`."""
    directions = delta.directions[: table.shape[-1] - 1]
    return np.concatenate([table[..., :1], table[..., 1:] @ directions], axis=-1)


def linpred_errors(fit: Fitted, frame: pd.DataFrame, delta: Delta) -> Array:
    """The standard errors of `fit.linpred`: rows by predictors."""
    params, pieces = fit.params.to_numpy(dtype=float), []
    block = fit.frame_units(frame) // max(_STACKED_ROWS * 20 // (len(params) + 1), 1)
    for number in range(block.max(initial=0) + 1):
        rows = frame[block == number].reset_index(drop=True)
        table = with_slopes(linpred_of(fit, rows).location, params)
        pieces.append(np.linalg.norm(delta.loadings(along_directions(table, delta)), axis=-1))
        pieces[-1][np.isnan(table[..., 0])] = np.nan
    errors = np.concatenate(pieces)
    errors[~fit.estimable(frame)] = np.nan
    return errors


def average_linpreds(
    population: Population, settings: Sequence[Mapping[str, Any]]
) -> tuple[Array, pd.Index]:
    """The estimates of the average `linpred` at each setting, and the predictors' labels."""
    fit, first = population.fit, settings[0]
    surface, weights = population.surface(first)
    frame, labels = surface.frame, linpred_of(fit, surface.frame).labels
    if len(weights) == len(frame):
        # From setting to setting, only the columns that share a term with a set one matter.
        changed = {population.variables[name].column for name in first}
        sets = [own for own in linked(fit, frame.columns) if own & changed]
        kept, kind = distinct_rows(frame[[name for own in sets for name in own]])
        few, shares = (
            frame.iloc[kept].reset_index(drop=True),
            np.bincount(kind, weights).astype(float),
        )
        size = max(_STACKED_ROWS // len(few), 1)
    else:  # the rows of a case go together
        few, shares, size = frame, weights, 1
    batches = (settings[k : k + size] for k in range(0, len(settings), size))
    found = np.concatenate([_means(population, few, shares, batch) for batch in batches])
    found += _means(population, frame, weights, [first]) - found[0]
    if (gaps := np.isnan(found[..., 0]).any(axis=0)).any():
        warn(
            f"Some rows have no predictor {listing(labels[gaps])}, as where an item lacks a level "
            "or an alternative is not on offer, so its averages are NaN. Choose rows with data=.",
            InferenceWarning,
        )
    for k, setting in enumerate(settings if fit.rank_deficient else ()):
        if population.doubts.unknown(surface, population.changes(frame, setting), weights):
            found[k] = np.nan
    return found, labels.rename(fit.response.name)


def _means(
    population: Population,
    frame: pd.DataFrame,
    weights: Array,
    settings: Sequence[Mapping[str, Any]],
) -> Array:
    fit, delta = population.fit, population.delta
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
    terms = [term for f in (sample.formula, *sample.formulas.values()) for term in f.terms]
    read = [[name for code in term for name in sample.factors[code].variables] for term in terms]
    for design in fit.designs().values():
        read += [
            [n for c in term for n in design.factors[c].variables] for term in design.column_terms
        ]
    return list(dict.fromkeys(tuple(dict.fromkeys(names)) for names in read))


def linked(fit: Fitted, columns: Iterable[str]) -> list[set[str]]:
    """These columns in the smallest sets such that no term reads columns of two."""
    sets = [{column} for column in dict.fromkeys(columns)]
    for term in (*term_columns(fit), fit.sample.offset_variables):
        if len(touched := [own for own in sets if own.intersection(term)]) > 1:
            sets = [own for own in sets if own not in touched] + [set().union(*touched)]
    return sets
