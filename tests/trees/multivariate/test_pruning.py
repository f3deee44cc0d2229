from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from ordmodels.trees.multivariate.kernel import pruning
from ordmodels.trees.shared.nodes import Split, Tree


def random_tree(seed):
    """A tree of 11 leaves, and costs with which weak splits often hide strong ones."""
    rng, tree, cost = np.random.default_rng(seed), Tree(1), [0.0, 1000.0]
    for _ in range(10):
        leaf = int(rng.choice(tree.leaves))
        tree.divide(leaf, Split(0, 0.0), (1, 1))
        cost += [(cost[leaf] - rng.exponential(5)) / 2] * 2
    return tree, np.array(cost)


def subtrees(tree, number=1):
    yield [number]
    if children := tree.nodes[number].children:
        yield from (a + b for a, b in product(*(subtrees(tree, child) for child in children)))


@pytest.mark.parametrize("seed", range(8))
def test_pruning_equals_a_search_of_every_subtree(seed):
    tree, cost = random_tree(seed)
    every, table = list(subtrees(tree)), pruning.sequence(tree, cost)
    middles = np.minimum(pruning.typical(table["alpha"]), 1e6)
    for place, alpha in enumerate(middles):
        best = min(every, key=lambda leaves: cost[leaves].sum() + alpha * len(leaves))
        assert pruning.pruned_at(tree, cost, table["alpha"][place]).leaves == best
        assert table["leaves"][place] == len(best)
        assert_allclose(table["cost"][place], cost[best].sum())
    assert_allclose(-np.diff(table["cost"]) / np.diff(table["leaves"]), table["alpha"][:-1])
    for size in range(1, 12):
        best = min((s for s in every if len(s) == size), key=lambda leaves: cost[leaves].sum())
        assert pruning.best_subtree(tree, cost, size).leaves == best


def test_the_two_rules():
    mean, se = np.array([20, 12.5, 11.5, 10, 11]), np.array([9, 9, 0.1, 2, 0.1])
    assert (pruning.choose(mean, se, "1se"), pruning.choose(mean, se, "min")) == (2, 3)


@pytest.mark.parametrize("divisible", [True, False])
@pytest.mark.parametrize("scale", [1, 0.37, 1e6])
def test_folds_share_out_every_weight(divisible, scale):
    w = scale * np.arange(1.0, 21)
    held = np.array(
        [pruning.held_out(w, divisible, 5, f, np.random.default_rng(1)) for f in range(5)]
    )
    assert_allclose(held.sum(axis=0), w)
    if divisible:
        assert_allclose(held.sum(axis=1), w.sum() / 5, rtol=0.1)
    else:
        assert_array_equal((held > 0).sum(axis=1), 4)


@pytest.mark.parametrize("seed", range(4))
def test_each_subtree_is_costed_at_the_best_penalty_in_its_range(seed):
    rng, folds, curves = np.random.default_rng(seed), [], []
    for fold in range(3):
        tree, cost = random_tree([seed, fold + 1])
        held, points = cost + rng.normal(0, 5, len(cost)), pruning.collapse_points(tree, cost)
        steps = np.unique(points)
        curves.append(pruning.FoldCurve(steps, pruning.costs_at(tree, points, held, steps), True))
        folds.append((tree, cost, held))

    def held_out_cost(alpha):
        return sum(held[pruning.pruned_at(t, cost, alpha).leaves].sum() for t, cost, held in folds)

    lows = pruning.sequence(*random_tree(seed))["alpha"]
    chosen = pruning.best_in_ranges(curves, lows)
    assert_allclose(pruning.summed(curves, chosen), [held_out_cost(alpha) for alpha in chosen])
    steps = np.concatenate([curve.steps for curve in curves])
    for alpha, low, high in zip(chosen, lows, [np.inf, *lows[:-1]], strict=True):
        assert low <= alpha < high
        rivals = [low, *steps[(low < steps) & (steps < high)]]
        assert_allclose(held_out_cost(alpha), min(map(held_out_cost, rivals)))
