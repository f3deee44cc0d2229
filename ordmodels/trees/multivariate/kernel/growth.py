"""Grow one large tree."""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass

import numpy as np

from ordmodels.trees.multivariate.kernel import nodes, search
from ordmodels.trees.multivariate.kernel.criteria import Criterion
from ordmodels.trees.multivariate.kernel.fitting import refresh
from ordmodels.trees.multivariate.kernel.normaliser import Chain, new_chain
from ordmodels.trees.shared.candidates import order_levels
from ordmodels.trees.shared.nodes import ROOT, Split, Tree


@dataclass
class Grown:
    """A tree, and arrays that are indexed by its node numbers (row 0 is unused)."""

    tree: Tree
    coefficients: np.ndarray
    cost: np.ndarray  # minus the log-likelihood of the node's training rows
    totals: np.ndarray  # their summed statistics
    converged: bool


class Grower:
    """Grows trees on the same rows, under any weights. A weight of zero leaves a row out."""

    def __init__(
        self,
        criterion: Criterion,
        x: np.ndarray,
        nominal: np.ndarray,
        min_leaf: float,
        max_depth: int,
    ) -> None:
        self.criterion = criterion
        self.x = x
        self.nominal = nominal
        self.min_leaf = float(min_leaf)
        self.max_depth = max_depth
        # Code c stands for values[c - 1], and 0 for a missing value.
        self.values = [np.unique(column[~np.isnan(column)]) for column in x.T]
        self.whole = [bool(np.all(values == np.round(values))) for values in self.values]
        self.n_codes = np.array([len(values) + 1 for values in self.values], dtype=np.int64)
        self.codes = np.zeros(x.shape[::-1], dtype=np.uint32)
        for codes, column, values in zip(self.codes, x.T, self.values, strict=True):
            codes[:] = np.where(np.isnan(column), 0, np.searchsorted(values, column) + 1)

    def grow(self, weights: np.ndarray) -> Grown:
        """Split until no leaf can be split, a level at a time."""
        criterion = self.criterion
        chain = new_chain(criterion.lattice)
        tree = Tree(weights.sum())
        converged = True
        blank = np.zeros(len(criterion.prior))
        coefficients = [blank]
        cost = [0.0]
        totals = [blank]
        queue: deque[tuple[int, np.ndarray, nodes.NodeFit | None]]
        queue = deque([(ROOT, np.flatnonzero(weights), None)])
        while queue:
            number, rows, parent = queue.popleft()
            fit, stats = nodes.fit_rows(criterion, chain, rows, weights, parent)
            total = fit.total
            prior = nodes.prior_below(criterion, fit)
            converged &= fit.converged
            coefficients.append(fit.coefficients)
            cost.append(-fit.loglike)
            totals.append(total)
            if tree.nodes[number].depth >= self.max_depth or total[0] < 1.999999 * self.min_leaf:
                continue
            if criterion.screened and not criterion.normal:
                refresh(criterion.lattice, chain, fit.state)
            # Both children bear the penalty, so this is what they reach with the node's own fit.
            unsplit = fit.coefficients @ (total + 2 * prior)
            node = search.Parent(
                total, prior, fit.state, self.min_leaf, criterion.normal, criterion.screened
            )
            split = self._best_split(chain, node, rows, stats, unsplit)
            if split is not None:
                left = split.goes_left(self.x[rows, split.variable])
                counts = stats[left, 0].sum(), stats[~left, 0].sum()
                first, second = tree.divide(number, split, counts)
                queue += [(first, rows[left], fit), (second, rows[~left], fit)]
        return Grown(tree, np.array(coefficients), np.array(cost), np.array(totals), converged)

    def _groups(self, v: int, rows: np.ndarray, stats: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The codes of covariate `v` among `rows`, and the sum of `stats` at each."""
        slot = np.zeros(self.n_codes[v], np.uint32)
        present = np.empty(len(rows) + 1, np.int64)
        sums = search.group_sums(self.codes[v], rows, stats, slot, present)
        return present[: len(sums)], sums

    def _best_split(
        self, chain: Chain, node: search.Parent, rows: np.ndarray, stats: np.ndarray, leader: float
    ) -> Split | None:
        """The split with the highest log-likelihood, or None if none beats `leader`."""
        if not len(self.codes):
            return None
        covariates = (self.codes, self.n_codes, self.nominal)
        passed = np.zeros(len(self.codes), np.bool_)
        winner, choice, leader = search.best_split(
            self.criterion.lattice, chain, node, *covariates, rows, stats, leader, passed
        )
        left = None
        for v in np.flatnonzero(passed).tolist():
            subset, reached = self._climb(chain, node, stats, self._groups(v, rows, stats)[1])
            if reached > leader + 1e-10 * node.total[0]:
                winner = v
                left = subset
                leader = reached
        if winner < 0:
            return None
        present, sums = self._groups(winner, rows, stats)
        values = self.values[winner][present[1:] - 1]
        sizes = sums[1:, 0]
        if left is None:
            place = np.arange(len(values))
            if self.nominal[winner]:
                # The first level goes left, and bit b of `choice` sends level b + 1 with it.
                mask = 2 * choice + 1
                left = ((mask >> place) & 1) == 1
            else:
                left = place <= choice
        left_is_larger = bool(2 * sizes[left].sum() >= sizes.sum() * (1 - 1e-12))
        if self.nominal[winner]:
            left_levels = tuple(int(code) for code in values[left])
            right_levels = tuple(int(code) for code in values[~left])
            return Split(winner, None, left_levels, right_levels, left_is_larger)
        low, high = values[choice : choice + 2]
        middle = low / 2 + high / 2
        if self.whole[winner]:
            middle = np.floor(middle)
        return Split(winner, float(middle if middle < high else low), missing_left=left_is_larger)

    def _climb(
        self, chain: Chain, node: search.Parent, stats: np.ndarray, groups: np.ndarray
    ) -> tuple[np.ndarray, float]:
        """A good subset of many levels, and its log-likelihood.

        The levels are ordered along their first principal component and cut at the best place.
        Then single levels change sides for as long as that gains.
        """
        missing = groups[0]
        sums = groups[1:]
        mean = node.total[1:] / node.total[0]
        cov = (stats[:, 1:] / stats[:, :1]).T @ stats[:, 1:] / node.total[0] - np.outer(mean, mean)
        variances, axes = np.linalg.eigh(cov)
        whitening = axes / np.sqrt(np.maximum(variances, 1e-6))
        rank = np.argsort(order_levels(sums[:, 1:] @ whitening, sums[:, 0]))
        subsets = rank <= np.arange(len(sums) - 1)[:, None]
        best = subsets[0]
        leader = -np.inf
        while True:
            subsets = subsets == subsets[:, :1]  # the first level goes left
            choice, leader = search.best_candidate(
                self.criterion.lattice, chain, node, subsets @ sums, missing, False, leader
            )
            if choice < 0:
                return best, leader
            best = subsets[choice]
            subsets = best ^ np.eye(len(sums), dtype=bool)
