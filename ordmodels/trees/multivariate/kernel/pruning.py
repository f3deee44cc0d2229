"""Cost-complexity pruning, and its cross-validation.

Costs and other arrays are indexed by node number. A child's number is above its parent's.
"""

from __future__ import annotations

from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from ordmodels.trees.multivariate.kernel import nodes
from ordmodels.trees.multivariate.kernel.growth import Grower
from ordmodels.trees.shared.nodes import ROOT, Tree

Rule: TypeAlias = Literal["1se", "min"]
#: Above this total weight, rows are dealt to folds independently instead of in equal shares.
_MOST_DEALT = 5_000_000


def collapse_points(tree: Tree, cost: np.ndarray) -> np.ndarray:
    """For each node, the least penalty per leaf at which it is no longer split; 0 for a leaf.

    These are the critical values of weakest-link pruning.
    """
    alpha = np.zeros(len(cost))
    # For each subtree, its steps of pruning: (penalty, cost added, leaves removed), rising.
    steps: dict[int, list[tuple[float, float, int]]] = {}
    for number, node in reversed(tree.nodes.items()):
        below = sorted(step for child in node.children for step in steps.pop(child))
        if node.children:
            gain = cost[number] - sum(cost[child] for child in node.children)
            splits = 1
            while below and below[-1][0] * splits >= gain:  # stronger splits fall with this one
                _, more_gain, more_splits = below.pop()
                gain = gain + more_gain
                splits = splits + more_splits
            alpha[number] = max(gain / splits, 0.0)
            below.append((alpha[number], gain, splits))
        steps[number] = below
    for number, node in tree.nodes.items():
        if node.parent is not None:
            alpha[number] = min(alpha[number], alpha[node.parent])
    return alpha


def gains(tree: Tree, cost: np.ndarray) -> np.ndarray:
    """The fall in cost from each node to its children; 0 for a leaf."""
    gain = np.zeros(len(cost))
    for number, node in tree.nodes.items():
        if node.children:
            gain[number] = cost[number] - cost[node.children[0]] - cost[node.children[1]]
    return gain


def costs_at(tree: Tree, points: np.ndarray, cost: np.ndarray, alphas: np.ndarray) -> np.ndarray:
    """The sum of `cost` over the leaves of the tree pruned at each of `alphas`."""
    order = np.argsort(-points)
    saved = np.append(0.0, np.cumsum(gains(tree, cost)[order]))
    return cost[ROOT] - saved[np.searchsorted(-points[order], -alphas, side="left")]


def sequence(tree: Tree, cost: np.ndarray) -> dict[str, np.ndarray]:
    """The nested best subtrees, from the root alone upwards: size, least penalty and cost."""
    points = collapse_points(tree, cost)
    alphas = np.unique(points)[::-1]
    leaves = np.rint(costs_at(tree, points, np.ones(len(cost)), alphas)).astype(np.int64)
    return {"leaves": leaves, "alpha": alphas, "cost": costs_at(tree, points, cost, alphas)}


def pruned_at(tree: Tree, cost: np.ndarray, alpha: float) -> Tree:
    """The smallest subtree that minimises cost + `alpha` × leaves."""
    return tree.pruned(np.flatnonzero(collapse_points(tree, cost) <= alpha).tolist())


def best_subtree(tree: Tree, cost: np.ndarray, leaves: int) -> Tree:
    """The subtree of least cost with exactly this many leaves.

    Where the cost-complexity sequence has a tree of that size, it is that tree.
    """
    least: dict[int, np.ndarray] = {}  # entry k: the least cost with k + 1 leaves
    for number, node in reversed(tree.nodes.items()):
        table = cost[number : number + 1]
        if node.children:
            short, long = sorted((least[child] for child in node.children), key=len)
            table = np.append(table, np.full(len(short) + len(long) - 1, np.inf))
            for k, part in enumerate(short, start=1):
                table[k : k + len(long)] = np.minimum(table[k : k + len(long)], part + long)
        least[number] = table[:leaves]
    ends = []
    stack = [(ROOT, leaves)]
    while stack:
        number, size = stack.pop()
        if size == 1:
            ends.append(number)
            continue
        left, right = tree.nodes[number].children
        left_sizes = np.arange(
            max(1, size - len(least[right])), min(size - 1, len(least[left])) + 1
        )
        split_costs = least[left][left_sizes - 1] + least[right][size - left_sizes - 1]
        left_size = int(left_sizes[np.argmin(split_costs)])
        stack += [(left, left_size), (right, size - left_size)]
    return tree.pruned(ends)


def held_out(
    weights: np.ndarray, divisible: bool, folds: int, fold: int, rng: np.random.Generator
) -> np.ndarray:
    """How much of each row's weight one fold holds. The same stream gives the other folds.

    With `divisible`, a weight is that many rows, which may fall in different folds.
    """
    units = np.ceil(weights).astype(np.int64) if divisible else np.ones(len(weights), np.int64)
    if units.sum() > _MOST_DEALT and divisible:
        held = rng.multinomial(units, np.full(folds, 1 / folds))[:, fold]
    else:
        chosen = rng.permutation(units.sum()) % folds == fold
        held = np.add.reduceat(chosen, np.cumsum(units) - units, dtype=np.int64)
    return weights * (held / units)


class FoldCurve(NamedTuple):
    """One fold's held-out cost, as a step function of the penalty per leaf."""

    #: The penalties, rising from zero, from which each of `costs` holds.
    steps: np.ndarray
    costs: np.ndarray
    converged: bool


def fold_curve(grower: Grower, weights: np.ndarray, held: np.ndarray) -> FoldCurve:
    """Grow a tree without the held-out weight, and cost that weight in each of its prunings."""
    grown = grower.grow(weights - held)
    cost = nodes.costs(grower.criterion, grown.tree, grower.x, held, grown.coefficients)
    points = collapse_points(grown.tree, grown.cost)
    steps = np.unique(points)
    return FoldCurve(steps, costs_at(grown.tree, points, cost, steps), grown.converged)


def summed(curves: list[FoldCurve], alphas: np.ndarray) -> np.ndarray:
    """The folds' total held-out cost at each of `alphas`."""
    total = np.zeros(len(alphas))
    for steps, costs, _ in curves:
        total += costs[np.searchsorted(steps, alphas, side="right") - 1]
    return total


def best_in_ranges(curves: list[FoldCurve], alphas: np.ndarray) -> np.ndarray:
    """For each subtree of a `sequence`, the penalty in its range that has the least held-out cost.

    The one-SE rule then takes the largest of all penalties that come within one standard error.
    The `typical` penalty can misjudge a subtree with a wide range, which is one that holds every
    real split and no other: it cuts real splits from the folds' trees, where fewer rows gain less.
    """
    grid = np.unique(np.concatenate([alphas, *(curve.steps for curve in curves)]))
    starts = np.searchsorted(grid, alphas[::-1])
    ranges = np.split(summed(curves, grid), starts[1:])
    places = [start + np.argmin(costs) for start, costs in zip(starts, ranges, strict=True)]
    return grid[places[::-1]]


def typical(alphas: np.ndarray) -> np.ndarray:
    """The geometric middle of the range over which each subtree of a `sequence` is best."""
    return np.append(np.inf, np.sqrt(alphas[:-1] * alphas[1:]))


def choose(mean: np.ndarray, se: np.ndarray, rule: Rule) -> int:
    """The place of the chosen tree, among trees listed from small to large."""
    best = int(np.argmin(mean))
    if rule != "1se":
        return best
    within_one_se = mean <= mean[best] + se[best]
    return int(np.argmax(within_one_se))
