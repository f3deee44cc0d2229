"""Choose from the data how far each node is shrunk towards its parent."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ordmodels.trees.multivariate.kernel import nodes, pruning
from ordmodels.trees.multivariate.kernel.growth import Grower, Grown
from ordmodels.trees.multivariate.kernel.normaliser import new_chain

#: The rows that the root gets, spread evenly over all response patterns.
ROOT_ROWS = 1.0
#: The rows that a node may borrow from its parent, for each of its parameters. The pilot's trees
#: are grown with the first, which also stays where no split helps.
CHOICES = (1.0, 0.25, 0.5, 2.0, 4.0)
_FOLDS = 5


def _refitted(grower: Grower, grown: Grown, shrinkage: float) -> np.ndarray:
    """The coefficients of a tree's nodes under another shrinkage."""
    criterion = replace(grower.criterion, shrinkage=shrinkage)
    chain = new_chain(criterion.lattice)
    fits: dict[int, nodes.NodeFit] = {}
    for number, node in grown.tree.nodes.items():
        parent = fits.get(node.parent or 0)
        prior = nodes.prior_below(criterion, parent)
        near = parent.state if parent else None
        fits[number] = nodes.fit_total(criterion, chain, grown.totals[number], prior, near)
    return np.array([grown.coefficients[0], *(fit.coefficients for fit in fits.values())])


def choose_shrinkage(grower: Grower, weights: np.ndarray, divisible: bool) -> float:
    """The shrinkage under which the best pruning has the least cost in one cross-validation.

    The folds are dealt to the sorted rows from a fixed seed, so the choice depends on neither
    `random_state` nor the order of the rows.
    """
    criterion = grower.criterion
    choices = (criterion.stats.shape[1] - 1) * np.array(CHOICES)
    criterion.shrinkage = float(choices[0])
    if not grower.x.shape[1] or not grower.max_depth or weights.sum() < 2 * grower.min_leaf:
        return criterion.shrinkage
    order = np.lexsort([weights, *grower.codes, *criterion.codes.T])
    held = np.empty_like(weights)
    folds = []
    for fold in range(_FOLDS):
        rng = np.random.default_rng(0)
        held[order] = pruning.held_out(weights[order], divisible, _FOLDS, fold, rng)
        if not (weights - held).any():
            continue
        grown = grower.grow(weights - held)
        stack = [grown.coefficients, *(_refitted(grower, grown, rows) for rows in choices[1:])]
        cost = nodes.costs(criterion, grown.tree, grower.x, held, np.array(stack))
        folds.append((grown.tree, pruning.collapse_points(grown.tree, grown.cost), cost))
    alphas = np.unique(np.concatenate([[0.0], *(points for _, points, _ in folds)]))
    total = np.zeros((len(choices), len(alphas)))
    for tree, points, cost in folds:
        total += [pruning.costs_at(tree, points, own, alphas) for own in cost]
    least = total.min(axis=1)
    return float(choices[np.argmax(least <= least.min() + 1e-6)])
