"""Which random effects each row has, and the order in which they are eliminated."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ordmodels.aliases import Array


@dataclass(eq=False)
class Effects:
    """The random effects of one grouping factor. A group's are Λu, with u standard normal."""

    #: Each row's group, and how many there are. Every group has a row.
    codes: np.ndarray
    count: int
    #: Rows by effects.
    z: Array
    #: The row and the column of each free entry of the lower triangular Λ.
    free: np.ndarray

    @property
    def width(self) -> int:
        return self.z.shape[1]

    def root(self, entries: Array) -> Array:
        """Λ, from its free entries."""
        root = np.zeros((self.width, self.width))
        root[self.free[0], self.free[1]] = entries
        return root


def parents(inner: np.ndarray, outer: np.ndarray) -> np.ndarray | None:
    """The outer group of each inner group; None unless each lies within one."""
    found = np.zeros(inner.max() + 1, dtype=np.intp)
    found[inner] = outer
    return found if np.array_equal(found[inner], outer) else None


def arrange(effects: Sequence[Effects]) -> tuple[list[int], list[int]]:
    """The chain of nested factors with the most effects, innermost first, and the other factors."""
    order = sorted(range(len(effects)), key=lambda k: effects[k].count)
    # For each factor, the largest chain that starts with it: how many effects, and which factors.
    best: dict[int, tuple[int, list[int]]] = {}
    for k in order:
        factor = effects[k]
        enclosing = [best[j] for j in best if parents(factor.codes, effects[j].codes) is not None]
        size, chain = max(enclosing, default=(0, []))
        best[k] = (size + factor.count * factor.width, [k, *chain])
    chain = max(best.values())[1]
    return chain, [k for k in range(len(effects)) if k not in chain]


class Layout:
    """The rows sorted by their innermost group, and where their effects stand in one vector u.

    A row has a *slot* for each effect of each factor, those of the chain first. Arrays by slot
    have the rows last. In u, each factor has a run, group by group.
    """

    def __init__(self, effects: Sequence[Effects], rows: np.ndarray | None = None) -> None:
        """`rows` are those to use, by default all. They must include every group."""
        rows = np.arange(len(effects[0].codes)) if rows is None else rows
        chain, rest = arrange(effects)
        self.effects = list(effects)
        self.chain = [effects[k] for k in chain]
        order = rows[np.argsort(self.chain[0].codes[rows], kind="stable")]
        self.order = order
        self.groups = self.chain[0].codes[order]
        #: Where each innermost group's rows begin, and where the last one's end.
        self.edges = np.searchsorted(self.groups, np.arange(self.chain[0].count + 1))
        found = (parents(a.codes, b.codes) for a, b in pairwise(self.chain))
        #: Each link of the chain lies within the next, so none of these is lacking.
        self.parents = [outer for outer in found if outer is not None]
        #: By factor, in the order given: its slots, and its run in u.
        self.slots = [slice(0)] * len(effects)
        self.runs = [slice(0)] * len(effects)
        places: list[np.ndarray] = []
        self.size = 0
        for k in (*chain, *rest):
            factor = effects[k]
            end = self.size + factor.count * factor.width
            self.slots[k] = slice(len(places), len(places) + factor.width)
            self.runs[k] = slice(self.size, end)
            first_place = self.size + factor.codes[order] * factor.width
            places += [first_place + j for j in range(factor.width)]
            self.size = end
        #: Slots by rows: the position in u, and the covariate.
        self.places = np.array(places)
        self.z = np.vstack([effects[k].z[order].T for k in (*chain, *rest)])
        self.chain_runs = [self.runs[k] for k in chain]
        self.chain_slots = self.slots[chain[-1]].stop
        self.chain_size = self.runs[chain[-1]].stop
        #: The row and the column of each variance parameter in the slots' block diagonal Λ.
        self.free = np.hstack([e.free + s.start for e, s in zip(effects, self.slots, strict=True)])

    @property
    def crossed(self) -> bool:
        """Whether some factor is outside the chain."""
        return self.chain_size < self.size

    def loadings(self, entries: Array) -> Array:
        """Λ'z for each row."""
        root = np.zeros((len(self.z), len(self.z)))
        root[self.free[0], self.free[1]] = entries
        return root.T @ self.z

    def gather(self, v: Array, u: Array) -> Array:
        """Each row's v'u."""
        return np.einsum("sn,sn->n", v, u[self.places])

    def scatter(self, v: Array, values: Array) -> Array:
        """The sum over rows of v times a value, laid out as u."""
        sums: np.ndarray = np.bincount(self.places.ravel(), (v * values).ravel(), self.size)
        return sums
