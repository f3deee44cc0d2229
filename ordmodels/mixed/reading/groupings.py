"""The random part of a model, as it was read: its grouping factors and their effects."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import linalg, sparse
from scipy.sparse import csgraph

from ordmodels.aliases import Array
from ordmodels.errors import InputError, listing
from ordmodels.formula import Design, Sample, collinear_columns, factorize
from ordmodels.formula.columns.labels import match_identifiers
from ordmodels.formula.language.random_terms import RandomTerm
from ordmodels.mixed.kernel.layout import Effects
from ordmodels.stored import Stored

INTERCEPT = "Intercept"


@dataclass(eq=False)
class Columns(Stored, tag="mixed.columns"):
    """The covariates of one random term: ``[1, design's columns] @ mix``."""

    design: Design
    mix: Array
    names: list[str]
    correlated: bool

    def build(self, frame: pd.DataFrame) -> Array:
        """The covariates on a clean frame."""
        return self.mix[0] + self.design.build(frame) @ self.mix[1:]


@dataclass(eq=False)
class Grouping(Stored, tag="mixed.grouping", rows="codes labels"):
    """A grouping factor, with the effects of all the terms that name it."""

    #: The data's columns whose combinations are the groups.
    columns: list[str]
    terms: list[Columns]
    #: Takes working effects, whose covariates are orthonormal within a term, to the user's.
    basis: Array
    count: int
    #: Each fitted row's group, and each group's values of `columns`.
    codes: np.ndarray
    labels: list[list[Hashable]]

    @property
    def name(self) -> str:
        return ":".join(self.columns)

    @property
    def names(self) -> list[str]:
        """The effects' names."""
        return [name for term in self.terms for name in term.names]

    @property
    def blocks(self) -> list[list[int]]:
        """The sets of effects that are correlated, as positions in `names`."""
        return _blocks(self.terms)

    @property
    def free(self) -> np.ndarray:
        """The row and the column of each free entry of the working Λ."""
        entries = []
        for block in self.blocks:
            for row in block:
                entries += [(row, column) for column in block if column <= row]
        return np.array(entries).T

    @property
    def index(self) -> pd.Index:
        """The groups' labels."""
        if len(self.columns) == 1:
            return pd.Index(self.labels[0], name=self.name, tupleize_cols=False)
        return pd.MultiIndex.from_arrays(self.labels, names=self.columns)

    def z(self, frame: pd.DataFrame) -> Array:
        """The effects' covariates on a clean frame."""
        return np.hstack([term.build(frame) for term in self.terms])

    def root(self, entries: Array) -> Array:
        """A matrix L for which LL' is the effects' covariance, from Λ's free entries."""
        root = np.zeros(self.basis.shape)
        root[tuple(self.free)] = entries
        return self.basis @ root

    def effects(self, frame: pd.DataFrame) -> Effects:
        """The arrays for the kernel, given the fitted rows."""
        return Effects(self.codes, self.count, self.z(frame) @ self.basis, self.free)

    def find(self, frame: pd.DataFrame) -> np.ndarray:
        """Each row's group among the fitted ones; -1 if it is new or missing."""
        codes, labels = combinations(frame, self.columns)
        fitted_keys = []
        asked_keys = []
        for name, fitted, asked in zip(self.columns, self.labels, labels, strict=True):
            known = list(dict.fromkeys(fitted))
            distinct = list(dict.fromkeys(asked))
            fitted_places = {label: place for place, label in enumerate(known)}
            matches = match_identifiers(distinct, known, name).tolist()
            asked_places = dict(zip(distinct, matches, strict=True))
            fitted_keys.append([fitted_places[label] for label in fitted])
            asked_keys.append([asked_places[label] for label in asked])
        groups = {key: group for group, key in enumerate(zip(*fitted_keys, strict=True))}
        found = [groups.get(key, -1) for key in zip(*asked_keys, strict=True)]
        return np.array([*found, -1])[codes]


def combinations(
    frame: pd.DataFrame, columns: Sequence[str]
) -> tuple[np.ndarray, list[list[Hashable]]]:
    """Each row's combination of values (-1 if one is missing), and those that occur, by column."""
    parts = [factorize(frame[name]) for name in columns]
    complete = np.flatnonzero(np.all([own >= 0 for own, _ in parts], axis=0))
    combined = np.zeros(len(complete), dtype=np.intp)
    for own, labels in parts:
        pairs = combined * len(labels) + own[complete]
        _, first, combined = np.unique(pairs, return_index=True, return_inverse=True)
    codes = np.full(len(frame), -1)
    codes[complete] = combined

    by_column = []
    for own, labels in parts:
        by_column.append([labels[code] for code in own[complete[first]].tolist()])
    return codes, by_column


def _blocks(terms: Sequence[Columns]) -> list[list[int]]:
    """The sets of correlated effects, as positions among the effects of all the terms."""
    blocks = []
    start = 0
    for term in terms:
        positions = list(range(start, start + len(term.names)))
        start += len(positions)
        if not term.correlated:
            blocks += [[position] for position in positions]
        elif positions:
            blocks.append(positions)
    return blocks


def _columns(sample: Sample, number: int, term: RandomTerm) -> Columns:
    """The covariates of the random term whose slopes are ``sample.formulas[number]``."""
    where = f"the random effects of {':'.join(term.columns)}"
    design, _ = sample.design(sample.formulas[number], where=where, drop_collinear=term.intercept)
    mix = np.eye(len(design.names) + 1)
    names = [INTERCEPT, *design.names]
    if term.intercept:
        return Columns(design, mix, names, term.correlated)
    for codes in design.column_terms:
        if all(design.factors[code].levels for code in codes):
            mix, names = _one_effect_a_level(design, codes, sample.frame, where)
            return Columns(design, mix, names, term.correlated)
    return Columns(design, mix[:, 1:], names[1:], term.correlated)


def _one_effect_a_level(
    design: Design, term: tuple[str, ...], frame: pd.DataFrame, where: str
) -> tuple[Array, list[str]]:
    """`Columns.mix` and the names, where indicators replace the intercept and a term's contrasts.

    A factor has an indicator for each level, and an interaction for each cell that has rows.
    """
    factors = [design.factors[code] for code in term]
    levels = [factor.levels or [] for factor in factors]
    shape = [len(own) for own in levels]
    count = math.prod(shape)
    contrasts = [j for j, own in enumerate(design.column_terms) if own == term]
    if len(contrasts) + 1 != count:
        raise InputError(
            f"In {where}, {':'.join(term)} has too few contrasts to give each level an effect. "
            "Remove the 0, or the contrasts."
        )
    # Each cell's level of each factor, with the first factor running fastest.
    cells = dict(zip(term, np.unravel_index(np.arange(count), shape, order="F"), strict=True))
    coding = np.ones((count, count))
    for column, j in enumerate(contrasts, start=1):
        for code, by_level in design.recipes[j]:
            coding[:, column] *= np.asarray(by_level)[cells[code]]

    replaced = np.array([0, *(j + 1 for j in contrasts)])
    mix = np.eye(len(design.names) + 1)
    mix[np.ix_(replaced, replaced)] = np.linalg.inv(coding)
    names = [INTERCEPT, *design.names]
    for cell, position in enumerate(replaced):
        parts = [
            f"{factors[k].name}[{levels[k][cells[code][cell]]}]" for k, code in enumerate(term)
        ]
        names[position] = ":".join(parts)

    occupied = np.ravel_multi_index([factor.values(frame) for factor in factors], shape, order="F")
    kept = np.delete(np.arange(len(names)), np.delete(replaced, np.unique(occupied)))
    return mix[:, kept], [names[position] for position in kept]


def read_groupings(sample: Sample, terms: Sequence[RandomTerm]) -> list[Grouping]:
    """The grouping factors. Term k's slopes are ``sample.formulas[k]``."""
    by_factor: dict[frozenset[str], list[int]] = {}
    for number, term in enumerate(terms):
        by_factor.setdefault(frozenset(term.columns), []).append(number)
    groupings = []
    for numbers in by_factor.values():
        columns = list(terms[numbers[0]].columns)
        own_terms = [_columns(sample, number, terms[number]) for number in numbers]
        groupings.append(_grouping(sample, columns, own_terms))
    return groupings


def _grouping(sample: Sample, columns: list[str], terms: list[Columns]) -> Grouping:
    name = ":".join(columns)
    codes, labels = combinations(sample.frame, columns)
    count = len(labels[0])
    if count < 2:
        raise InputError(f"{name!r} has only one level, so it has no variance. Remove its term.")
    z = np.hstack([term.build(sample.frame) for term in terms])
    _check_effects(name, terms, z)
    basis = _orthonormal_basis(z, _blocks(terms), sample.weights / sample.total_weight)
    return Grouping(columns, terms, basis, count, codes, labels)


def _check_effects(name: str, terms: Sequence[Columns], z: Array) -> None:
    """Refuse an effect whose covariate is zero, or repeats another's."""
    names = [effect for term in terms for effect in term.names]
    if not names or not z.any(axis=0).all():
        raise InputError(f"A random slope of {name!r} has a covariate that is zero. Remove it.")
    repeated = [effect for effect in dict.fromkeys(names) if names.count(effect) > 1]
    scaled = z / np.abs(z).max(axis=0)
    # Uncorrelated effects may have collinear covariates, as in (1 | id) + (0 + g | id).
    for block in _blocks(terms):
        if np.linalg.matrix_rank(scaled[:, block]) < len(block):
            repeated += [names[block[j]] for j in collinear_columns(z[:, block])]
    if repeated:
        raise InputError(
            f"The random effects of {name!r} repeat {listing(repeated)}. Give each once: "
            "a term has an intercept unless it starts with 0, as in (1 | id) + (0 + t | id)."
        )


def _orthonormal_basis(z: Array, blocks: list[list[int]], shares: Array) -> Array:
    """The matrix that makes each block of `z` orthonormal, over rows with these `shares`."""
    root = np.sqrt(shares)[:, None]
    inverses = []
    for block in blocks:
        triangle = np.asarray(np.linalg.qr(z[:, block] * root, mode="r"))
        positive = triangle * np.sign(triangle.diagonal())[:, None]
        inverses.append(np.linalg.inv(positive))
    return np.asarray(linalg.block_diag(*inverses))


def independent_units(groupings: Sequence[Grouping]) -> np.ndarray:
    """Numbers the rows so that those with different numbers share no random effect."""
    first = groupings[0]
    if len(groupings) == 1:
        return first.codes
    # A graph of all the groups, in which each row joins its first group to each of its others.
    starts = np.cumsum([0, *(grouping.count for grouping in groupings)])
    sources = np.tile(first.codes, len(groupings))
    targets = np.concatenate([grouping.codes + starts[k] for k, grouping in enumerate(groupings)])
    edges = np.ones(len(targets), dtype=bool)
    graph = sparse.csr_matrix((edges, (sources, targets)), shape=(starts[-1], starts[-1]))
    _, component = csgraph.connected_components(graph, directed=False)
    return component[first.codes]
