"""The training rows, in a form that is the same for any order, and for weights or repeats."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ordmodels.aliases import Array

FOLDS = 10
#: The share of the rows or groups that a tree is grown on: that of a bootstrap sample.
IN_BAG = 0.632


@dataclass(eq=False)
class DistinctRows:
    """Distinct rows in sorted order. One whose copies lie in several folds appears in each."""

    x: Array
    y: np.ndarray
    levels: int
    #: The number of copies of each row, and the weight of one copy.
    copies: np.ndarray
    size: Array
    groups: np.ndarray | None
    fold: np.ndarray
    #: Which distinct row each of these is, and which each row of the data is.
    kind: np.ndarray
    kind_in_data: np.ndarray

    @classmethod
    def arrange(
        cls,
        x: Array,
        y: np.ndarray,
        levels: int,
        weights: Array,
        frequency: bool,
        groups: np.ndarray | None,
        rng: np.random.Generator,
    ) -> DistinctRows:
        """Merge equal rows, and deal their copies, or whole `groups` (codes), into folds."""
        copies = np.ceil(weights) if frequency else np.ones(len(y))
        size = weights / copies
        person = np.zeros(len(y)) if groups is None else groups
        key = np.column_stack([y, np.where(np.isnan(x), np.inf, x), size, person])
        order = np.lexsort(key.T[::-1])
        key = key[order]
        new = np.concatenate([[True], (key[1:] != key[:-1]).any(axis=1)])
        first = order[new]
        in_data = np.empty(len(y), dtype=np.intp)
        in_data[order] = np.cumsum(new) - 1
        copies = np.bincount(in_data, copies).astype(np.int64)
        if groups is None:
            shuffled = rng.permutation(len(first))
            start = np.empty_like(copies)
            start[shuffled] = np.cumsum(copies[shuffled]) - copies[shuffled]
            # The copies are dealt to the folds in turn, each row starting where the last one ended.
            wait = (np.arange(FOLDS) - start[:, None]) % FOLDS
            dealt = (copies[:, None] + FOLDS - 1 - wait) // FOLDS
            kind, fold = np.nonzero(dealt)
            copies = dealt[kind, fold]
        else:
            kind = np.arange(len(first))
            fold = rng.permutation(groups.max() + 1)[groups[first]] % FOLDS
        at = first[kind]
        size = size[at] / np.average(size[at], weights=copies)
        groups = None if groups is None else groups[at]
        return cls(x[at], y[at].astype(np.int64), levels, copies, size, groups, fold, kind, in_data)

    @property
    def weights(self) -> Array:
        """The weight of all a row's copies. One copy weighs 1 on average."""
        return self.copies * self.size

    def draw(self, rng: np.random.Generator) -> Array:
        """How many copies of each row one tree gets, without replacement."""
        if self.groups is not None:
            count = self.groups.max() + 1
            chosen = rng.permutation(count) < min(round(IN_BAG * count), count - 1)
            return np.where(chosen[self.groups], self.copies, 0).astype(float)
        drawn = (rng.random(len(self.y)) < IN_BAG).astype(float)
        several = self.copies > 1
        drawn[several] = rng.binomial(self.copies[several], IN_BAG)
        return drawn

    def errors(self, prob: Array, at: np.ndarray | slice = slice(None)) -> Array:
        """The predicted less the observed P(Y ≤ level). Their squares sum to the score."""
        return np.cumsum(prob[:, :-1], axis=1) - (self.y[at, None] <= np.arange(self.levels - 1))

    def for_data(self, prob: Array) -> Array:
        """Probabilities for the data's rows: the mean over the folds in which they are not NaN."""
        weights = np.where(np.isnan(prob[:, 0]), 0, self.copies)
        sums = np.column_stack([np.bincount(self.kind, weights * p) for p in np.nan_to_num(prob).T])
        with np.errstate(invalid="ignore"):
            return (sums / sums.sum(axis=1, keepdims=True))[self.kind_in_data]
