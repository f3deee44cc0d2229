"""Fit a tree's nodes to their rows, each shrunk towards its parent or by a fixed penalty."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ordmodels.trees.multivariate.kernel.criteria import Criterion
from ordmodels.trees.multivariate.kernel.normaliser import Chain, new_chain
from ordmodels.trees.multivariate.kernel.unanswered import answered_logs, expected_statistics
from ordmodels.trees.shared.nodes import Tree

_MOST_ROUNDS = 2000
#: EM ends when a round gains less log-likelihood than this: in the search, and in the result.
ROUGH = 1e-3
FINE = 1e-11


@dataclass
class NodeFit:
    """One fitted node."""

    coefficients: np.ndarray
    #: The solver's state, which is a start for the node's children.
    state: np.ndarray
    #: The rows' summed statistics, with the expected ones for skipped answers.
    total: np.ndarray
    #: The same with the node's penalty.
    penalised: np.ndarray
    loglike: float
    converged: bool


def prior_below(criterion: Criterion, parent: NodeFit | None) -> np.ndarray:
    """The penalty of a node with this parent, as the summed statistics of some added rows."""
    if parent is None or not criterion.shrinkage:
        return criterion.prior
    return parent.penalised * (criterion.shrinkage / parent.penalised[0])


def fit_total(
    criterion: Criterion,
    chain: Chain,
    total: np.ndarray,
    prior: np.ndarray,
    near: np.ndarray | None,
) -> NodeFit:
    """The node whose rows have these summed statistics."""
    coefficients, state, converged = criterion.fit(total, chain, near, prior)
    return NodeFit(coefficients, state, total, total + prior, coefficients @ total, converged)


def fit_rows(
    criterion: Criterion,
    chain: Chain,
    rows: np.ndarray,
    weights: np.ndarray,
    parent: NodeFit | None,
    tolerance: float = ROUGH,
) -> tuple[NodeFit, np.ndarray]:
    """The node of these rows, and their weighted statistics. Skipped answers are filled by EM."""
    stats = criterion.stats[rows]
    w = weights[rows]
    stats *= w[:, None]
    prior = prior_below(criterion, parent)
    total = stats.sum(axis=0)
    incomplete = criterion.skipping(rows)
    if not len(incomplete):
        near = parent.state if parent else None
        return fit_total(criterion, chain, total, prior, near), stats
    lattice = criterion.lattice
    codes = criterion.codes[rows[incomplete]]
    w = w[incomplete]
    node = parent or fit_total(criterion, chain, total, prior, None)
    for _ in range(_MOST_ROUNDS):
        # The E step fills in the statistics, and the M step fits the node to their sum.
        old = node.coefficients
        expected = expected_statistics(lattice, chain, old[1:], codes)
        node = fit_total(criterion, chain, total + w @ expected, prior, node.state)
        if (node.coefficients - old) @ node.penalised < max(tolerance, 1e-14 * node.total[0]):
            break
    else:
        node.converged = False
    logs = answered_logs(lattice, chain, node.coefficients[1:], codes)
    node.loglike = node.coefficients @ total + w @ logs
    stats[incomplete] = w[:, None] * expected
    return node, stats


def fit_tree(
    criterion: Criterion, tree: Tree, x: np.ndarray, weights: np.ndarray
) -> dict[int, NodeFit]:
    """Every node of a tree, to full precision."""
    chain = new_chain(criterion.lattice)
    fits: dict[int, NodeFit] = {}
    for number, rows in tree.descend(x):
        parent = fits.get(tree.nodes[number].parent or 0)
        fits[number] = fit_rows(criterion, chain, rows, weights, parent, FINE)[0]
    return fits


def costs(
    criterion: Criterion, tree: Tree, x: np.ndarray, weights: np.ndarray, coefficients: np.ndarray
) -> np.ndarray:
    """By node, minus the log-likelihood of the answers of the rows that pass through it.

    `coefficients` is by node, or a stack of such arrays; the costs are then stacked too.
    """
    chain = new_chain(criterion.lattice)
    used = np.flatnonzero(weights)
    cost = np.zeros(coefficients.shape[:-1])
    for number, places in tree.descend(x[used]):
        rows = used[places]
        own = coefficients[..., number, :]
        cost[..., number] = -own @ (weights[rows] @ criterion.stats[rows])
        incomplete = rows[criterion.skipping(rows)]
        if len(incomplete):
            for at in np.ndindex(own.shape[:-1]):
                logs = answered_logs(
                    criterion.lattice, chain, own[at][1:], criterion.codes[incomplete]
                )
                cost[(*at, number)] -= weights[incomplete] @ logs
    return cost
