"""What a fit cannot know once columns are dropped: the null space of its design."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ordmodels.aliases import Array
from ordmodels.stored import Stored

if TYPE_CHECKING:
    from ordmodels.formula.designs.design import Design

#: A row may break a relation by this share of the columns' ranges, and still keep it.
_TOLERANCE = 1e-8
#: The relative rounding error of a column's values.
_ROUNDING = 1e-13


@dataclass(eq=False)
class NullSpace(Stored, tag="formula.null_space"):
    """Linear relations that all fitted rows keep. A row that breaks one is not estimable."""

    #: x is their matrices side by side, as they were before the columns were dropped.
    designs: list[Design]
    #: In a fitted row ``x @ relations`` is `constants`, to within 1.
    relations: Array
    #: A row for each group that has intercepts of its own.
    constants: Array
    #: The terms for whose columns dropped ones of other terms can stand in, and whether for all.
    absorbed: dict[str, bool]

    @classmethod
    def find(
        cls,
        designs: Sequence[Design],
        x: Array,
        gone: Sequence[int] | np.ndarray,
        *,
        groups: np.ndarray | None = None,
        within: Array | None = None,
    ) -> NullSpace:
        """The relations that make the named columns at `gone` redundant.

        `groups` codes rows that have their own intercepts. `within` holds the rows that
        determine the slopes, if those are shared with more rows than `x` has.
        """
        source, weights = _side_by_side(designs)
        if groups is None:
            groups = np.zeros(len(x), dtype=np.intp)
        # Measuring each row from the first of its group takes the intercepts out.
        first_rows = np.unique(groups, return_index=True)[1]
        origins = x[first_rows]
        differences = x - origins[groups]
        size = np.abs(x).max(axis=0)
        root, unit = scaled_root(differences if within is None else within, size)
        named_columns = (weights[:, None, :] * root[:, source]).reshape(-1, len(source))
        null = null_vectors(named_columns, gone)

        # A null vector of the named columns is, at each cutpoint, a relation among those of x.
        by_cutpoint = np.zeros((x.shape[1], len(weights), len(gone)))
        np.add.at(by_cutpoint, source, weights.T[:, :, None] * null[:, None, :])
        relations = by_cutpoint.reshape(x.shape[1], -1) / unit[:, None]
        relations = in_tolerances(relations[:, relations.any(axis=0)], differences, size)
        terms = [term for design in designs for term in design.column_terms]
        return cls(list(designs), relations, origins @ relations, absorbed(terms, null, gone))

    @property
    def variables(self) -> list[str]:
        """The data's columns that the relations are read from."""
        return list(dict.fromkeys(name for design in self.designs for name in design.variables))

    def departures(self, frame: pd.DataFrame, groups: np.ndarray | None = None) -> Array:
        """How far each row of a clean frame breaks each relation, in tolerances."""
        if not set(self.variables) <= set(frame.columns):  # absent ones are taken to keep them
            return np.zeros((len(frame), 0))
        x = np.hstack([design.build(frame) for design in self.designs])
        return x @ self.relations - self.constants[0 if groups is None else groups]


def _side_by_side(designs: Sequence[Design]) -> tuple[np.ndarray, Array]:
    """`row_column` and `cut_weights` of the joined designs. Equal cutpoints count as one."""
    starts = np.cumsum([0, *(len(design.recipes) for design in designs)])
    source = np.concatenate([design.row_column + starts[k] for k, design in enumerate(designs)])
    weights = np.hstack([design.cut_weights for design in designs])
    if (weights == weights[0]).all():
        weights = weights[:1]
    return source, weights


def scaled_root(rows: Array, size: Array) -> tuple[Array, Array]:
    """A QR factor of differences between values of this size, and the unit of each column."""
    spread = np.abs(rows).max(axis=0)
    varies = spread > _ROUNDING * size
    unit = np.where(varies, spread, np.where(size > 0, size, 1.0))
    return np.asarray(np.linalg.qr(rows * np.where(varies, 1.0 / unit, 0.0), mode="r")), unit


def null_vectors(columns: Array, gone: Sequence[int] | np.ndarray) -> Array:
    """For each column at `gone`, the combination of it and the kept ones that is zero."""
    gone = list(gone)
    null = np.zeros((columns.shape[1], len(gone)))
    keep = np.delete(np.arange(len(null)), gone)
    null[gone] = np.eye(len(gone))
    null[keep] = -np.linalg.lstsq(columns[:, keep], columns[:, gone], rcond=None)[0]
    return np.where(np.abs(null) > 1e-11, null, 0.0)


def in_tolerances(relations: Array, rows: Array, size: Array) -> Array:
    """Relations, scaled so that rows like these, which they make zero, stay well within 1."""
    residual = np.abs(rows @ relations).max(axis=0, initial=0.0)
    return relations / (_TOLERANCE + 10.0 * residual + _ROUNDING * size @ np.abs(relations))


def absorbed(
    terms: Sequence[tuple[str, ...]], null: Array, gone: Sequence[int] | np.ndarray
) -> dict[str, bool]:
    """`NullSpace.absorbed`, from each column's term. Interactions absorb none of their parts."""
    found = {}
    for term in dict.fromkeys(terms):
        own = [j for j, other in enumerate(terms) if other == term and j not in gone]
        others = [k for k, j in enumerate(gone) if not set(term) <= set(terms[j])]
        if not (own and others):
            continue
        rank = np.linalg.matrix_rank(null[np.ix_(own, others)], 1e-7)
        if rank:
            found[":".join(term)] = bool(rank == len(own))
    return found
