"""Many trees as a few plain arrays, and the bins that they split on."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ordmodels.aliases import Array
from ordmodels.forest.kernel import compiled
from ordmodels.forest.kernel.compiled import BINS
from ordmodels.forest.kernel.rows import DistinctRows
from ordmodels.stored import Stored

#: Rows go down the trees in pieces of this many, which stay in the processor's cache.
_PIECE = 50_000


@dataclass(eq=False)
class Bins(Stored, tag="forest.bins"):
    """Turns covariates into the codes that `compiled` takes."""

    #: By covariate: the upper edges of its bins, and its number of levels if it is nominal, else 0.
    edges: list[Array]
    nominal_levels: np.ndarray

    @classmethod
    def learn(cls, x: Array, weights: Array, nominal_levels: np.ndarray) -> Bins:
        """A bin for each value, or bins of equal weight where the values are too many."""
        edges = []
        for column, levels in zip(x.T, nominal_levels, strict=True):
            known = ~np.isnan(column)
            values, which = np.unique(column[known], return_inverse=True)
            at = np.arange(0 if levels else len(values) - 1)
            if len(at) > BINS - 2:
                below = np.cumsum(np.bincount(which, weights[known]))
                shares = (np.arange(1, BINS - 1) - 1e-6) / (BINS - 1)
                at = np.unique(np.searchsorted(below, shares * below[-1]).clip(max=at[-1]))
            edges.append(values[at] / 2 + values[at + 1] / 2)
        return cls(edges, nominal_levels)

    @property
    def offsets(self) -> np.ndarray:
        """Where each nominal covariate's codes start in a tree's ranks; -1 for the others."""
        # A nominal covariate has a code for each level, and one for a missing value.
        sizes = np.where(self.nominal_levels > 0, self.nominal_levels + 1, 0)
        return np.where(sizes, np.cumsum(sizes) - sizes, -1).astype(np.int64)

    def column(self, j: int, values: Array) -> np.ndarray:
        """The codes of covariate j."""
        codes = values if self.nominal_levels[j] else np.searchsorted(self.edges[j], values)
        return np.where(np.isnan(values), 0, codes + 1).astype(np.uint16)

    def codes(self, x: Array) -> np.ndarray:
        """The codes of all the covariates."""
        return np.column_stack([self.column(j, values) for j, values in enumerate(x.T)])


@dataclass(eq=False)
class Trees(Stored, tag="forest.trees"):
    """All trees' nodes and leaves, end to end, as `compiled.grow` gives them."""

    nodes: np.ndarray
    leaves: np.ndarray
    #: By tree: its numbers of nodes and of leaves, and the bins of the nominal covariates' codes.
    sizes: np.ndarray
    ranks: np.ndarray

    @classmethod
    def join(cls, parts: Sequence[Trees]) -> Trees:
        """The trees of all the parts, in order."""
        return cls(
            nodes=np.concatenate([part.nodes for part in parts]),
            leaves=np.concatenate([part.leaves for part in parts]),
            sizes=np.concatenate([part.sizes for part in parts]),
            ranks=np.concatenate([part.ranks for part in parts]),
        )

    def sums(self, bins: Bins, codes: np.ndarray, votes: Array | None = None) -> Array:
        """`compiled.add_votes` over the trees. `votes` is trees by rows, and by default ones."""
        sums = np.zeros((len(codes), self.leaves.shape[1] + 3))
        offsets = bins.offsets
        ends = np.cumsum(self.sizes, axis=0)
        ones = np.ones(min(len(codes), _PIECE))
        spans = np.hstack([ends - self.sizes, ends]).tolist()
        for start in range(0, len(codes), _PIECE):
            at = slice(start, start + _PIECE)
            for t, (node, leaf, last_node, last_leaf) in enumerate(spans):
                tree = self.nodes[node:last_node], self.leaves[leaf:last_leaf], self.ranks[t]
                own = ones if votes is None else votes[t, at]
                compiled.add_votes(*tree, offsets, codes[at], own, sums[at])
        return sums


def averaged(sums: Array) -> Array:
    """The trees' mean probabilities, from `Trees.sums`; NaN for a row with no votes."""
    with np.errstate(invalid="ignore"):
        return sums[:, :-3] / sums[:, :-3].sum(axis=1, keepdims=True)


def grow_tree(
    rows: DistinctRows,
    bins: Bins,
    codes: np.ndarray,
    drawn: Array,
    least: float,
    tried: int,
    seed: int,
) -> Trees:
    """One tree on `drawn` copies of the rows, with at least `least` of them in a leaf."""
    weights = drawn * rows.size
    parts = [np.empty(0, dtype=np.uint8)]
    for j in np.flatnonzero(bins.nominal_levels):
        cells = codes[:, j].astype(np.int64) * rows.levels + rows.y
        table = np.bincount(cells, weights, (bins.nominal_levels[j] + 1) * rows.levels)
        parts.append(_ranks(table.reshape(-1, rows.levels)[1:]))
    ranks = np.concatenate(parts)
    chosen = np.flatnonzero(drawn).astype(np.uint32)
    nodes = np.zeros((2 * len(chosen) + 1, 4), np.int32)
    leaves = np.empty((len(chosen) + 1, rows.levels))
    n_nodes, n_leaves = compiled.grow(
        codes,
        bins.offsets,
        ranks,
        rows.y,
        drawn,
        weights,
        chosen,
        rows.levels,
        least,
        tried,
        seed,
        nodes,
        leaves,
    )
    sizes = np.array([[n_nodes, n_leaves]])
    return Trees(nodes[:n_nodes].copy(), leaves[:n_leaves].astype(np.float32), sizes, ranks[None])


def _ranks(table: np.ndarray) -> np.ndarray:
    """Bins for a missing value and then each level, from the tree's weights by level and answer.

    Levels are ordered along the first principal component of their cumulative shares. Only the
    tree's own rows count, or a factor of many levels would flatter the out-of-bag score.
    """
    below = np.cumsum(table, axis=1)
    counts = below[:, -1:]
    whole = below.sum(axis=0)
    # The rows added to each count draw a rare level towards the middle.
    centred = (below - counts * whole / (whole[-1] or 1.0)) / (counts + 5.0)
    axis = np.linalg.eigh(centred.T @ (centred * counts))[1][:, -1]
    axis *= np.sign(axis[np.abs(axis).round(6).argmax()])
    rank = np.argsort(np.argsort((centred @ axis).round(10), kind="stable"))
    n_bins = min(len(rank), BINS - 1)
    bins = 1 + rank * n_bins // len(rank)
    return np.concatenate([[0], bins]).astype(np.uint8)
