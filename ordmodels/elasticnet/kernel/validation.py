"""Cross-validation of a path."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ordmodels.aliases import Array
from ordmodels.elasticnet.kernel.loss import TrainingRows
from ordmodels.elasticnet.kernel.path import follow

#: A held-out probability counts as at least this, so that one row cannot decide the penalty.
FLOOR = 1e-5
_CELLS = 2**20
#: The most units that numpy's hypergeometric sampler takes.
_MOST_UNITS = 10**9


def deal(
    y: np.ndarray,
    weights: Array,
    counts: bool,
    groups: np.ndarray | None,
    folds: int,
    rng: np.random.Generator,
) -> Array:
    """Folds by rows: the weight that each fold holds out.

    Groups are held out whole. Otherwise each level is spread evenly over the folds, and if the
    weights are `counts`, so are the copies of a row. Rows are never held out where that would
    leave a level with none to fit.
    """
    if groups is not None:
        fold_of_row = rng.permutation(groups.max() + 1)[groups] % folds
        held = _whole_rows(weights, fold_of_row, folds)
    elif counts and (weights > 1).any() and weights.sum() < _MOST_UNITS:
        held = _copies(y, weights.astype(np.int64), folds, rng)
    else:
        place = np.argsort(np.lexsort([rng.random(len(y)), y]))
        held = _whole_rows(weights, place % folds, folds)
    for fold in held:
        needed = (np.bincount(y, weights - fold) == 0)[y]
        fold[needed if groups is None else np.isin(groups, groups[needed])] = 0.0
    return held[held.any(axis=1)]


def _whole_rows(weights: Array, fold_of_row: np.ndarray, folds: int) -> Array:
    """Folds by rows: each row's whole weight, in its own fold."""
    return np.where(fold_of_row == np.arange(folds)[:, None], weights, 0.0)


def _copies(y: np.ndarray, left: np.ndarray, folds: int, rng: np.random.Generator) -> Array:
    """Folds by rows: each level's copies, dealt evenly. `left` counts those still to deal."""
    held = np.zeros((folds, len(y)))
    dealt = 0
    for level in range(y.max() + 1):
        at = np.flatnonzero(y == level)
        total = int(left[at].sum())
        for k in range(folds):
            size = total // folds + ((k - dealt) % folds < total % folds)
            drawn = rng.multivariate_hypergeometric(left[at], size)
            held[k, at] = drawn
            left[at] -= drawn
        dealt += total
    return held


@dataclass(eq=False)
class Trial:
    """What all folds share. `weights` are in the unit of `held`."""

    rows: TrainingRows
    l1_ratio: float
    penalties: Array
    weights: Array
    held: Array


def held_out_loss(trial: Trial, fold: int) -> Array:
    """A fold's mean log loss at each penalty. Where its path ends early, its last point serves."""
    training = trial.rows.weighted(trial.weights - trial.held[fold])
    test = trial.rows.weighted(trial.held[fold])
    points = np.vstack([training.null(), follow(training, trial.l1_ratio, trial.penalties).points])
    losses = []
    length = max(_CELLS // (len(test.y) * test.cuts), 1)
    for at in range(0, len(points), length):
        eta = test.eta(points[at : at + length])
        prob = test.structure.probabilities(eta.reshape(test.cuts, -1).T)
        # Where cutpoints cross, a negative probability must not swell those of the other levels.
        prob = np.fmax(prob, 0.0).reshape(*eta.shape[1:], -1)
        own = prob[:, np.arange(len(test.y)), test.y] / np.fmax(prob.sum(axis=2), 1.0)
        losses.append(-np.log(np.fmax(own, FLOOR)) @ test.weights)
    reached = np.minimum(np.arange(len(trial.penalties)) + 1, len(points) - 1)
    return np.concatenate(losses)[reached]


def pooled(losses: Array, held: Array) -> tuple[Array, Array]:
    """The mean over folds (rows) of their losses, and its standard error."""
    share = held.sum(axis=1) / held.sum()
    mean = share @ losses
    return mean, np.sqrt(share @ (losses - mean) ** 2 / (len(share) - 1))
