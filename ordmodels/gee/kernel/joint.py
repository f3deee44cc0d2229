"""The joint table with given pair tables and no three-way terms, for GEE2 and for simulation."""

from __future__ import annotations

from functools import cache
from itertools import combinations

import numpy as np

from ordmodels.core.links import LINKS
from ordmodels.gee.kernel.oddsratio import Margins, PairMoments

_MOST_SWEEPS = 300
#: Added to variances, which are differences of probabilities and so carry rounding error.
_RIDGE = 1e-13


@np.errstate(over="ignore", invalid="ignore")  # where no joint table exists; the misfit says so
def fit_joint(
    tables: np.ndarray, size: int, potentials: np.ndarray | None, tolerance: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Iterative proportional fitting to pair tables of shape (levels, levels, pairs, people).

    Returns the joint tables, the factor that each pair contributes (to start the next call from),
    and each person's largest remaining misfit, which stays large if no joint table exists.
    """
    levels = len(tables)
    people = tables.shape[-1]
    potentials = np.ones_like(tables) if potentials is None else potentials.copy()
    joint = np.ones((levels,) * size + (people,))
    views = [
        joint.reshape(levels**j, levels, levels ** (k - j - 1), levels, -1, people)
        for j, k in combinations(range(size), 2)
    ]
    for pair, view in enumerate(views):
        view *= potentials[:, None, :, None, pair]
    misfit = np.full(people, np.inf)
    for _ in range(_MOST_SWEEPS):
        previous = misfit
        misfit = np.zeros(people)
        for pair, view in enumerate(views):
            margin = np.maximum(np.einsum("ajbkcn->jkn", view), 1e-290)
            ratio = tables[:, :, pair] / margin
            view *= ratio[:, None, :, None]
            potentials[:, :, pair] *= ratio
            misfit = np.maximum(misfit, np.abs(tables[:, :, pair] - margin).max(axis=(0, 1)))
        stalled = np.abs(misfit - previous) < 1e-3 * misfit
        if ((misfit < tolerance) | stalled).all():
            break
    return joint, potentials, misfit


@cache
def _product_cells(levels: int, size: int) -> np.ndarray:
    """For each two features, the cell whose upper orthant is the event that both are 1."""
    cuts = np.arange(1, levels)[:, None, None] * np.eye(size, dtype=int)
    first, second = np.triu_indices(size, 1)
    products = cuts[:, None, first] + cuts[:, second]
    least = np.concatenate([cuts.reshape(-1, size), products.reshape(-1, size)])
    cells = np.zeros((len(least), len(least)), dtype=np.intp)
    for column in least.T:
        cells = cells * levels + np.maximum.outer(column, column)
    return cells


def feature_covariance(joint: np.ndarray) -> np.ndarray:
    """The covariance of the indicators and their pairwise products: (order, order, people).

    A product of indicators says that each answer is at least some level, so every moment is one
    entry of the table of upper orthant probabilities. `joint` is overwritten.
    """
    levels = len(joint)
    size = joint.ndim - 1
    for axis in range(size):
        view = np.moveaxis(joint, axis, 0)
        for level in reversed(range(levels - 1)):
            view[level] += view[level + 1]
    cells = _product_cells(levels, size)
    orthants = np.ascontiguousarray(joint.reshape(levels**size, -1).T)
    moments = orthants.take(cells, axis=1)
    means = orthants[:, cells.diagonal()]
    moments -= means[:, :, None] * means[:, None]
    moments.reshape(len(moments), -1)[:, :: len(cells) + 1] += _RIDGE
    return np.moveaxis(moments, 0, -1)


def joint_tables(eta: np.ndarray, log_odds: np.ndarray) -> np.ndarray:
    """Each person's joint table, for logits of shape (cuts, items, people).

    `log_odds` is broadcast to (cuts, cuts, pairs, people).
    """
    margins = Margins.at(eta, LINKS["logit"])
    first, second = np.triu_indices(eta.shape[1], 1)
    log_odds = log_odds.reshape((1,) * (4 - log_odds.ndim) + log_odds.shape)
    pairs = PairMoments(margins.take(first), margins.take(second), log_odds)
    return fit_joint(pairs.table(), eta.shape[1], None, 1e-6)[0]


def draw(joint: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """One set of answers from each joint table: (people, items)."""
    cumulative = joint.reshape(-1, joint.shape[-1]).cumsum(axis=0)
    cells = (cumulative < rng.random(joint.shape[-1]) * cumulative[-1]).sum(axis=0)
    return np.column_stack(np.unravel_index(cells, joint.shape[:-1]))
