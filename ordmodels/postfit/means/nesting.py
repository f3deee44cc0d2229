"""Nested factors, whose means are averaged over only the combinations that exist.

A factor is nested in others if each of its levels occurs with just one level of each, as classes
do in schools; or if the formula has it only in terms with them, as in ``school/class``.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ordmodels.aliases import Array
from ordmodels.errors import InputError
from ordmodels.formula.columns.labels import recode
from ordmodels.postfit.effects.linpred import term_columns
from ordmodels.postfit.means.coefficients import kronecker
from ordmodels.postfit.means.grid import MAX_ROWS, Grid, Mixture, Values, Weights


@dataclass(frozen=True)
class Nest:
    """A factor, and those within which it is nested."""

    inner: str
    outer: tuple[str, ...]
    #: Whether a level of `inner` tells the levels of `outer`. If not, its labels are used again.
    by_data: bool

    @property
    def names(self) -> list[str]:
        """All its factors."""
        return [*self.outer, self.inner]


@dataclass(eq=False)
class Averaging:
    """How each cell of a table is averaged over the variables that are not in the table."""

    mixture: Mixture
    #: Cells by the mixture's rows.
    weights: Array
    #: Whether each cell's combination of levels exists.
    exists: np.ndarray
    #: The nests that were allowed for.
    nests: Sequence[Nest] = ()


def nests_of(grid: Grid) -> list[Nest]:
    """The nested factors of which some combinations are lacking, so that columns were dropped."""
    if not grid.fit.rank_deficient:
        return []
    collinear = {name for null in grid.fit.null_spaces for name in null.variables}
    names = [name for name in grid.variables if name in grid.factors and name in collinear]
    frame = grid.variables.reference
    codes = pd.DataFrame({name: pd.factorize(frame[name])[0] for name in names}).drop_duplicates()
    terms = term_columns(grid.fit)

    def tells(inner: str, outer: str) -> bool:
        return codes.groupby(inner)[outer].nunique().max() == 1

    def only_with(inner: str, outer: str) -> bool:
        return all(outer in term for term in terms if inner in term)

    nests = []
    for inner in names:
        if grid.variables[inner].levels is None:
            continue
        outer = []
        for other in names:
            if other == inner or codes[other].nunique() == 1:
                continue
            if tells(other, inner):  # of two names for the same groups, the later is the inner
                is_outer = tells(inner, other) and names.index(other) < names.index(inner)
            else:
                is_declared = only_with(inner, other) and not only_with(other, inner)
                is_outer = tells(inner, other) or is_declared
            if is_outer:
                outer.append(other)
        nest = Nest(inner, tuple(outer), all(tells(inner, other) for other in outer))
        n_possible = math.prod(codes[nest.names].nunique())
        if len(codes[nest.names].drop_duplicates()) < n_possible:
            nests.append(nest)
    return nests


def averaging(
    grid: Grid, cells: Values, weights: Weights, nests: Sequence[Nest], additive: bool = False
) -> Averaging:
    """The rows and the weights of each cell's mean. `additive` is for a linear predictor."""
    in_table = [variable.name for variable in grid.variables.chosen(list(cells))]
    averaged = grid.varying(but=in_table)
    mixture_of = grid.additive_mixture if additive else grid.mixture
    n_cells = math.prod(len(values) for values in cells.values())

    # A label that is used again is compared across the outer levels, if the user asks for that.
    nests = [nest for nest in nests if not _is_crossed(nest, averaged)]
    nested = list(dict.fromkeys(name for nest in nests for name in nest.names))
    # Proportions among all rows already keep to the combinations that exist.
    by_all_rows = weights == "proportional" and set(nested) <= set(averaged)
    if by_all_rows or not nests:
        mixture = mixture_of(averaged, weights)
        alike = np.broadcast_to(mixture.weights, (n_cells, len(mixture.weights)))
        return Averaging(mixture, alike, np.ones(n_cells, dtype=bool))

    rest = mixture_of([name for name in averaged if name not in nested], weights)
    rows, shares = _shares(grid, cells, weights, nests, nested)
    if shares.size * len(rest.weights) > 10 * MAX_ROWS:
        raise InputError(
            f"Averaging {n_cells:,} means over the nested factors takes too many combinations. "
            "Choose fewer values with at=."
        )
    exists = shares.sum(axis=1) > 0
    shares[~exists] = 1 / len(rows)  # with any weights, such a mean is not estimable
    by_cell = kronecker(shares, rest.weights)
    codes = {name: rows[name].to_numpy().repeat(len(rest.weights)) for name in rows}
    codes |= {name: np.tile(own, len(rows)) for name, own in rest.codes.items()}
    return Averaging(Mixture(codes, by_cell.mean(axis=0)), by_cell, exists, nests)


def _is_crossed(nest: Nest, averaged: list[str]) -> bool:
    """Whether the table averages an inner label over outer levels that share it."""
    return not nest.by_data and nest.inner not in averaged and bool(set(nest.outer) & set(averaged))


def _shares(
    grid: Grid, cells: Values, weights: Weights, nests: Sequence[Nest], nested: list[str]
) -> tuple[pd.DataFrame, Array]:
    """The combinations of the nested factors outside the table, and each cell's shares of them."""
    if weights == "proportional":
        observed = grid.frequencies(nested)
        existing = pd.DataFrame(observed.codes)
        frequencies = observed.weights
    else:
        existing = _existing(grid, nests)
        frequencies = None

    outside = [name for name in nested if name not in cells]
    row_of = np.zeros(len(existing), dtype=np.intp)
    rows = pd.DataFrame(index=[0])
    if outside and len(existing):
        distinct, row_of = np.unique(existing[outside], axis=0, return_inverse=True)
        row_of = row_of.ravel()
        rows = pd.DataFrame(distinct, columns=outside)

    shape = [len(values) for values in cells.values()]
    shares = np.zeros((math.prod(shape), len(rows)))
    codes = {name: existing[name].to_numpy() for name in nested}
    for cell, places in enumerate(np.ndindex(*shape)):
        own = np.ones(len(existing), dtype=bool)
        for name, place in zip(cells, places, strict=True):
            if name in codes:
                own &= codes[name] == place
        if not own.any():
            continue
        if frequencies is None:
            found = _equal_shares(existing[own], nests, outside)
        else:
            found = frequencies[own]
        shares[cell, row_of[own]] = found / found.sum()
    return rows, shares


def _existing(grid: Grid, nests: Sequence[Nest]) -> pd.DataFrame:
    """The combinations of the grid's values that every nest allows, as places among the values."""
    frame = grid.variables.reference
    existing = None
    for nest in nests:
        places = {name: recode(frame[name], grid.values[name], name)[0] for name in nest.names}
        own = pd.DataFrame(places).drop_duplicates()
        own = own[(own >= 0).all(axis=1)]
        if existing is None:
            existing = own
        elif existing.columns.intersection(own.columns).empty:
            existing = existing.merge(own, how="cross")
        else:
            existing = existing.merge(own)
    assert existing is not None
    return existing


def _equal_shares(combinations: pd.DataFrame, nests: Sequence[Nest], outside: list[str]) -> Array:
    """Weights under which the outer levels count alike, and so do the inner ones within each."""
    shares = np.ones(len(combinations))
    for nest in nests:
        if nest.inner in outside:
            siblings = combinations.groupby(list(nest.outer))[nest.inner].transform("nunique")
            shares /= siblings.to_numpy()
    return shares


def about_nests(averaged: Averaging) -> list[str]:
    """Notes on the nests that a table allows for."""
    notes = []
    for nest in averaged.nests:
        notes.append(
            f"{nest.inner} is nested in {', '.join(nest.outer)}, so only the combinations that "
            "exist are averaged over."
        )
    if not averaged.exists.all():
        notes.append("Combinations that do not exist have no mean, and are not shown.")
    return notes
