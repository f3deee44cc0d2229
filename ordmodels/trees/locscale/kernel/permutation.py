"""The permutation test of a covariate's largest likelihood ratio in one leaf.

Permuting the covariate among the leaf's rows keeps both margins of the table (bin, class), where a
class is a cell and a level. Tables are drawn from the margins alone, so the result depends neither
on the order of the rows nor on whether they come repeated or with frequency weights.

A nominal covariate's levels were ordered by the response, so each permutation orders them again.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ordmodels.core.numerics.parallel import task_rng
from ordmodels.trees.locscale.kernel import compiled
from ordmodels.trees.locscale.kernel.cells import Leaf
from ordmodels.trees.locscale.kernel.search import Reordering

#: A test that has already failed runs on to this many exceedances, for a usable p-value.
_LEAST_EXCEEDANCES = 10


def _shuffling_is_faster(table: np.ndarray) -> bool:
    return bool(table.sum() < 2000 * table.shape[1] + 20 * table.size)


def random_tables(table: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """`count` tables with the margins of `table`, distributed as under permutation."""
    sizes = table.sum(axis=1).astype(np.int64)
    totals = table.sum(axis=0).astype(np.int64)
    tables = np.zeros((count, *table.shape))
    if _shuffling_is_faster(table):
        classes = np.repeat(np.arange(len(totals)), totals)
        compiled.deal(classes, sizes, rng.random((count, len(classes))), tables)
        return tables
    for drawn in tables:
        room = sizes.copy()
        for j in np.flatnonzero(totals):
            column = rng.multivariate_hypergeometric(room, totals[j])
            drawn[:, j] = column
            room -= column
    return tables


@dataclass
class PermutationTest:
    """Permutations in numbered blocks, each with its own seed, so that any worker can run any."""

    leaf: Leaf
    table: np.ndarray
    offered: np.ndarray
    ratio: float
    permutations: int
    seed: int
    step: int
    screened: bool
    reordering: Reordering | None = None

    def __post_init__(self) -> None:
        # Blocks are small in memory, and short enough for Ctrl-C to be prompt.
        rows = self.table.sum() if _shuffling_is_faster(self.table) else 0
        work = rows + 5 * self.table.size + len(self.table) * len(self.leaf.model.params) ** 2
        work += self.reordering.outside.size if self.reordering else 0
        self.block_size = int(np.clip(1e6 // work, 1, 100))
        self.n_blocks = math.ceil(self.permutations / self.block_size)

    def run_block(self, block: int) -> np.ndarray:
        """Whether each permutation of a block reaches the observed ratio. A tie does."""
        count = min(self.block_size, self.permutations - block * self.block_size)
        tables = random_tables(self.table, count, task_rng(self.seed, self.step, block))
        ratio = self.ratio - self.leaf.model.tolerance
        offered = np.tile(self.offered, (count, 1))
        if self.reordering:
            tables, offered = self.reordering.apply(tables)
        return self.leaf.reaches(tables, offered, ratio, self.screened)


def sequential_pvalue(
    blocks: Iterable[np.ndarray], permutations: int, level: float
) -> tuple[float, int]:
    """Besag and Clifford's p-value, and the permutations it took; reads no more than it needs.

    It is above `level` exactly where the p-value from all the permutations would be.
    """
    enough = max(_LEAST_EXCEEDANCES, math.floor(level * (permutations + 1) + 1e-6) + 1)
    done = found = 0
    for block in blocks:
        hits = np.flatnonzero(block)
        if found + len(hits) >= enough:
            done += int(hits[enough - found - 1]) + 1
            return enough / done, done
        done = done + len(block)
        found = found + len(hits)
    return (found + 1) / (done + 1), done
