"""The random part of a model, as it was read: its grouping factors and their effects."""

from __future__ import annotations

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
        return np.array([(a, b) for at in self.blocks for a in at for b in at if b <= a]).T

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
    blocks, first = [], 0
    for term in terms:
        at = list(range(first, first := first + len(term.names)))
        blocks += [at] if term.correlated else [[j] for j in at]
    return [at for at in blocks if at]


def _columns(sample: Sample, number: int, term: RandomTerm) -> Columns:
    where = f"the random effects of {':'.join(term.columns)}"
    design, _ = sample.design(sample.formulas[number], where=where, drop_collinear=term.intercept)
    mix, names = np.eye(len(design.names) + 1), [INTERCEPT, *design.names]
    if term.intercept:
        return Columns(design, mix, names, term.correlated)
    labelled = [t for t in design.column_terms if all(design.factors[c].levels for c in t)]
    if not labelled:
        return Columns(design, mix[:, 1:], names[1:], term.correlated)
    # With no intercept, the first factor has an effect for each of its levels.
    factor = design.factors[labelled[0][0]]
    at = [j for j, t in enumerate(design.column_terms) if t == labelled[0]]
    levels, codes = factor.levels or [], factor.values(sample.frame)
    first = np.unique(codes, return_index=True)[1]
    if len(labelled[0]) > 1 or not len(at) + 1 == len(first) == len(levels):
        raise InputError(
            f"In {where}, {':'.join(labelled[0])} needs an intercept. Remove the 0, or make one "
            "column of the combinations."
        )
    coding = np.column_stack([np.ones(len(first)), design.build(sample.frame.iloc[first])[:, at]])
    own = [0, *(j + 1 for j in at)]
    mix[np.ix_(own, own)] = np.linalg.inv(coding)
    for j, level in zip(own, levels, strict=True):
        names[j] = f"{factor.name}[{level}]"
    return Columns(design, mix, names, term.correlated)


def read_groupings(sample: Sample, terms: Sequence[RandomTerm]) -> list[Grouping]:
    """The grouping factors. Term k's slopes are ``sample.formulas[k]``."""
    by_factor: dict[frozenset[str], list[int]] = {}
    for number, term in enumerate(terms):
        by_factor.setdefault(frozenset(term.columns), []).append(number)
    groupings = []
    for numbers in by_factor.values():
        columns = list(terms[numbers[0]].columns)
        name, own = ":".join(columns), [_columns(sample, k, terms[k]) for k in numbers]
        codes, labels = combinations(sample.frame, columns)
        if len(labels[0]) < 2:
            raise InputError(
                f"{name!r} has only one level, so it has no variance. Remove its term."
            )
        names, z = (
            [n for part in own for n in part.names],
            np.hstack([p.build(sample.frame) for p in own]),
        )
        if not names or not z.any(axis=0).all():
            raise InputError(f"A random slope of {name!r} has a covariate that is zero. Remove it.")
        blocks, scaled = _blocks(own), z / np.abs(z).max(axis=0)
        # Uncorrelated effects may have collinear covariates, as in (1 | id) + (0 + g | id).
        repeated = [n for n in dict.fromkeys(names) if names.count(n) > 1]
        for at in blocks:
            if np.linalg.matrix_rank(scaled[:, at]) < len(at):
                repeated += [names[at[j]] for j in collinear_columns(z[:, at])]
        if repeated:
            raise InputError(
                f"The random effects of {name!r} repeat {listing(repeated)}. Give each once: "
                "a term has an intercept unless it starts with 0, as in (1 | id) + (0 + t | id)."
            )
        root = np.sqrt(sample.weights / sample.total_weight)[:, None]
        triangles = (np.asarray(np.linalg.qr(z[:, at] * root, mode="r")) for at in blocks)
        basis = linalg.block_diag(
            *(np.linalg.inv(r * np.sign(r.diagonal())[:, None]) for r in triangles)
        )
        groupings.append(Grouping(columns, own, basis, len(labels[0]), codes, labels))
    return groupings


def independent_units(groupings: Sequence[Grouping]) -> np.ndarray:
    """Numbers the rows so that those with different numbers share no random effect."""
    first = groupings[0]
    if len(groupings) == 1:
        return first.codes
    starts = np.cumsum([0, *(grouping.count for grouping in groupings)])
    others = np.concatenate([g.codes + at for g, at in zip(groupings, starts, strict=False)])
    edges = np.ones(len(others), dtype=bool), (np.tile(first.codes, len(groupings)), others)
    graph = sparse.csr_matrix(edges, shape=(starts[-1], starts[-1]))
    return csgraph.connected_components(graph, directed=False)[1][first.codes]
