"""Binary trees of splits, and the routing of rows through them."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ordmodels.formula.columns.decoding import before_widening
from ordmodels.stored import Stored

ROOT = 1


@dataclass(frozen=True)
class Split(Stored, tag="trees.split"):
    """A question about the covariate in column `variable`; factors are held as level codes.

    Values up to `threshold` go left. Where that is None, `left_levels` go left and `right_levels`
    right. NaN, and a level in neither list, go left if `missing_left`, else right.
    """

    variable: int
    threshold: float | None = None
    left_levels: tuple[int, ...] = ()
    right_levels: tuple[int, ...] = ()
    missing_left: bool = True

    def __loaded__(self) -> None:
        # An older file may split at 24.899999618530273, single precision's 24.9. Such a value is
        # now read as 24.9, and must still go left.
        if self.threshold is not None:
            typed = before_widening(np.array([self.threshold], dtype=float)).item()
            object.__setattr__(self, "threshold", max(self.threshold, typed))

    def goes_left(self, x: np.ndarray) -> np.ndarray:
        """Which values of the covariate go left."""
        if self.threshold is not None:
            return ~(x > self.threshold) if self.missing_left else x <= self.threshold
        if self.missing_left:
            return ~np.isin(x, self.right_levels)
        return np.isin(x, self.left_levels)


@dataclass(frozen=True)
class TreeNode(Stored, tag="trees.node"):
    """A node and the total weight of its training rows. A leaf has no split and no children."""

    parent: int | None
    depth: int
    count: float
    split: Split | None = None
    children: tuple[int, ...] = ()


class Tree(Stored, tag="trees.tree"):
    """Nodes by number: the root is 1, and the others follow in the order made."""

    nodes: dict[int, TreeNode]

    def __init__(self, count: float) -> None:
        self.nodes = {ROOT: TreeNode(None, 0, float(count))}

    def divide(self, number: int, split: Split, counts: tuple[float, float]) -> tuple[int, int]:
        """Split a leaf, and return the numbers of its left and right children."""
        node = self.nodes[number]
        last = next(reversed(self.nodes))  # The newest node has the highest number.
        children = (last + 1, last + 2)
        self.nodes[number] = replace(node, split=split, children=children)
        for child, count in zip(children, counts, strict=True):
            self.nodes[child] = TreeNode(int(number), node.depth + 1, float(count))
        return children

    def walk(self, start: int = ROOT, stop: Collection[int] = ()) -> Iterator[int]:
        """Node numbers from `start` down, parents first, left before right; none below `stop`."""
        stack = [start]
        while stack:
            number = stack.pop()
            yield number
            if number not in stop:
                stack.extend(reversed(self.nodes[number].children))

    @property
    def leaves(self) -> list[int]:
        """The leaves' numbers, from left to right."""
        return [number for number in self.walk() if not self.nodes[number].children]

    def path(self, number: int) -> list[tuple[Split, bool]]:
        """The splits from the root to a node, each with whether the way goes left."""
        steps = []
        parent = self.nodes[number].parent
        while parent is not None:
            above = self.nodes[parent]
            assert above.split is not None
            steps.append((above.split, number == above.children[0]))
            number = parent
            parent = above.parent
        return steps[::-1]

    def pruned(self, leaves: Collection[int]) -> Tree:
        """A copy in which the given nodes are leaves. Nodes keep their numbers."""
        tree = Tree(0)
        stop = set(leaves)
        tree.nodes = {
            n: replace(self.nodes[n], split=None, children=()) if n in stop else self.nodes[n]
            for n in sorted(self.walk(stop=stop))
        }
        return tree

    def descend(self, x: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
        """Each node's number with the positions of the rows of `x` that reach it, parents first."""
        stack = [(ROOT, np.arange(len(x)))]
        while stack:
            number, rows = stack.pop()
            yield number, rows
            node = self.nodes[number]
            if node.split is not None:
                left = node.split.goes_left(x[rows, node.split.variable])
                stack += [(node.children[1], rows[~left]), (node.children[0], rows[left])]

    def route(self, x: np.ndarray) -> np.ndarray:
        """The number of the leaf that each row of the covariate matrix reaches."""
        leaf = np.empty(len(x), dtype=np.int64)
        for number, rows in self.descend(x):
            if not self.nodes[number].children:
                leaf[rows] = number
        return leaf
