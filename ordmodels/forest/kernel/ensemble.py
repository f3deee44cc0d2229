"""One response's forest: its linear model and trees, and what is chosen and scored out of bag."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ordmodels.aliases import Array
from ordmodels.core.numerics.parallel import parallel_map, task_rng
from ordmodels.forest.kernel import linear
from ordmodels.forest.kernel.rows import IN_BAG, DistinctRows
from ordmodels.forest.kernel.trees import Bins, Trees, averaged, grow_tree
from ordmodels.stored import Stored

#: The linear model's share is at least this: it keeps an answer that no leaf has seen possible.
LEAST_BLEND = 0.02
#: Importance is measured on at most this many distinct rows.
IMPORTANCE_ROWS = 5000
#: The share of the covariates that are tried at each split.
TRIED = 0.4
_BATCH = 20
#: The keys of the random streams.
FOLD_STREAM, _TRIAL, _TREE, _SHUFFLE = range(4)


@dataclass(eq=False, kw_only=True)
class Ensemble(Stored, tag="forest.ensemble", rows="oob"):
    """The fitted forest of one response."""

    columns: linear.Columns
    cuts: Array
    slopes: Array
    penalty: float
    #: The last covariate of `bins` is the linear predictor.
    bins: Bins
    trees: Trees
    min_leaf: int
    blend: float
    #: The out-of-bag probabilities of the data's rows.
    oob: Array
    #: The ranked probability score and the log loss: of the blend, trees, linear model and root.
    scores: Array
    importance: Array

    def prob(self, x: Array) -> Array:
        """Rows by levels."""
        eta = np.einsum("ij,j->i", self.columns.build(x), self.slopes)
        trees = averaged(self.trees.sums(self.bins, self.bins.codes(_with_predictor(x, eta))))
        return _mix(trees, linear.probabilities(self.cuts, eta), self.blend)


def _with_predictor(x: Array, eta: Array) -> Array:
    """The trees' covariates. Rounding keeps linear predictors that should be equal in one bin."""
    return np.column_stack([x, eta.round(7)])


def _mix(trees: Array, linear_prob: Array, blend: float) -> Array:
    prob = (1 - blend) * trees + blend * linear_prob
    return prob / prob.sum(axis=1, keepdims=True)


@dataclass(eq=False)
class _Training:
    """What every batch of trees needs. `watched` are the rows that importance is measured on."""

    rows: DistinctRows
    bins: Bins
    codes: np.ndarray
    watched: np.ndarray
    seed: int


def _grow_batch(
    training: _Training, task: tuple[int, int, range]
) -> tuple[Trees | None, Array, Array]:
    """Some trees, their out-of-bag sums, and how many copies of the watched rows each left out."""
    stream, leaf_size, numbers = task
    rows = training.rows
    by_column = np.asfortranarray(training.codes)
    trees = []
    left_out = []
    tried = int(np.ceil(training.codes.shape[1] * TRIED))
    for number in numbers:
        rng = task_rng(training.seed, stream, number)
        drawn = rows.draw(rng)
        seed = int(rng.integers(1, 2**31 - 1))
        trees.append(
            grow_tree(rows, training.bins, by_column, drawn, float(leaf_size), tried, seed)
        )
        left_out.append(rows.copies - drawn)
    grown = Trees.join(trees)
    votes = np.array(left_out)
    sums = grown.sums(training.bins, training.codes, votes)
    return grown if stream == _TREE else None, sums, votes[:, training.watched]


def _batches(stream: int, leaf_size: int, trees: int) -> list[tuple[int, int, range]]:
    return [(stream, leaf_size, range(k, min(k + _BATCH, trees))) for k in range(0, trees, _BATCH)]


def best_blend(
    rows: DistinctRows, sums: Array, linear_prob: Array, trees: int
) -> tuple[float, float]:
    """The linear model's best share, and the score that it would give with this many trees.

    A row's out-of-bag mean has fewer trees than a prediction will. The excess variance is taken
    out, since it would count against the trees, and most of all against those of small leaves.
    """
    seen = sums[:, -3] > 0
    if not seen.any():
        return 0.5, np.inf
    prob = averaged(sums[seen])
    votes, squared_votes, squares = sums[seen, -3:].T
    weights = rows.weights[seen] / rows.weights[seen].sum()
    spread = squares / votes - (np.cumsum(prob[:, :-1], axis=1) ** 2).sum(axis=1)
    share = squared_votes / votes**2
    variance = weights @ spread / max(weights @ (1 - share), 1e-6)
    excess = max(variance * (weights @ share - 1 / trees), 0.0)

    # The ranked probability score is a quadratic in the linear model's share.
    tree_errors = rows.errors(prob, seen)
    linear_errors = rows.errors(linear_prob[seen], seen)
    tree_score = weights @ (tree_errors * tree_errors).sum(axis=1) - excess
    cross = weights @ (tree_errors * linear_errors).sum(axis=1)
    linear_score = weights @ (linear_errors * linear_errors).sum(axis=1)
    curvature = tree_score - 2 * cross + linear_score
    if curvature > 1e-12:
        blend = (tree_score - cross) / curvature
    else:
        blend = 1.0 if linear_score <= tree_score else 0.0
    blend = float(np.clip(blend, LEAST_BLEND, 1.0))
    score = (
        (1 - blend) ** 2 * tree_score + 2 * blend * (1 - blend) * cross + blend**2 * linear_score
    )
    return blend, float(score)


def _choose_leaf(
    training: _Training, linear_prob: Array, trees: int, n_jobs: int | None, progress: bool | None
) -> int:
    """The leaf size whose small trial forest has the best score once it is blended."""
    rows = training.rows
    most = IN_BAG * rows.copies.sum() / 6
    sizes = [size for size in np.round(2 * 2.5 ** np.arange(24)).astype(int) if size <= most]
    # Leaves of a tiny share of the data cost much memory, and gain little.
    sizes = [int(size) for size in sizes if size >= len(rows.y) / 25_000]
    if len(sizes) < 2:
        return 2
    count = _BATCH * int(np.clip(min(trees, 200_000 / len(rows.y)) // _BATCH, 1, 4))
    tasks = [task for size in sizes for task in _batches(_TRIAL, size, count)]
    runs = parallel_map(
        _grow_batch, training, tasks, n_jobs=n_jobs, progress=progress, label="Leaves"
    )
    batches_per_size = count // _BATCH
    scores = np.empty(len(sizes))
    for k in range(len(sizes)):
        batches = runs[k * batches_per_size : (k + 1) * batches_per_size]
        sums = np.sum([batch_sums for _, batch_sums, _ in batches], axis=0)
        scores[k] = best_blend(rows, sums, linear_prob, trees)[1]
    # Of sizes that tie, the largest is taken.
    best = np.flatnonzero(scores <= scores.min() + 1e-10)
    return sizes[best[-1]]


def grow_forest(
    rows: DistinctRows,
    n_levels: np.ndarray,
    nominal: np.ndarray,
    trees: int,
    min_leaf: int | None,
    seed: int,
    n_jobs: int | None,
    progress: bool | None,
) -> Ensemble:
    """Fit the linear model, choose the leaf size unless it is given, grow the trees and blend.

    The trees see, for each training row, the linear predictor of a model fitted without its fold.
    """
    columns = linear.Columns.learn(rows.x, rows.weights, n_levels, nominal)
    design = columns.build(rows.x)
    penalty, whole, parts = linear.cross_fit(design, rows)
    cuts, eta = linear.held_out(parts, design, rows.fold)
    linear_prob = linear.probabilities(cuts, eta)
    bins = Bins.learn(_with_predictor(rows.x, eta), rows.weights, np.append(n_levels * nominal, 0))
    rng = task_rng(seed, _SHUFFLE)
    watched = np.sort(rng.permutation(len(eta))[:IMPORTANCE_ROWS])
    training = _Training(rows, bins, bins.codes(_with_predictor(rows.x, eta)), watched, seed)
    if min_leaf is None:
        min_leaf = _choose_leaf(training, linear_prob, trees, n_jobs, progress)
    tasks = _batches(_TREE, min_leaf, trees)
    runs = parallel_map(
        _grow_batch, training, tasks, n_jobs=n_jobs, progress=progress, label="Trees"
    )
    grown = Trees.join([batch for batch, _, _ in runs if batch is not None])
    sums = np.asarray(sum(batch_sums for _, batch_sums, _ in runs))
    votes = np.concatenate([batch_votes for _, _, batch_votes in runs])
    del runs
    blend, _ = best_blend(rows, sums, linear_prob, trees)
    tree_prob = averaged(sums)
    oob = _mix(tree_prob, linear_prob, blend)
    shares = np.bincount(rows.y, rows.weights, rows.levels) / rows.weights.sum()
    seen = ~np.isnan(oob[:, 0])
    root = np.broadcast_to(shares, oob.shape)
    importance = _importance(training, grown, votes, columns, parts, blend, rng)
    return Ensemble(
        columns=columns,
        cuts=whole[: rows.levels - 1],
        slopes=whole[rows.levels - 1 :],
        penalty=penalty,
        bins=bins,
        trees=grown,
        min_leaf=min_leaf,
        blend=blend,
        oob=rows.for_data(oob),
        scores=np.array(
            [_scores(rows, prob[seen], seen) for prob in (oob, tree_prob, linear_prob, root)]
        ),
        importance=importance,
    )


def _scores(rows: DistinctRows, prob: Array, at: np.ndarray) -> Array:
    """The mean ranked probability score and log loss of the rows `at`; NaN if there are none."""
    if not len(prob):
        return np.full(2, np.nan)
    chosen = prob[np.arange(len(prob)), rows.y[at]].clip(min=1e-300)
    losses = [(rows.errors(prob, at) ** 2).sum(axis=1), -np.log(chosen)]
    return np.average(losses, axis=1, weights=rows.weights[at])


def _importance(
    training: _Training,
    trees: Trees,
    votes: Array,
    columns: linear.Columns,
    parts: Array,
    blend: float,
    rng: np.random.Generator,
) -> Array:
    """Permutation importance: the rise in the out-of-bag score when a covariate is shuffled.

    It is shuffled in the linear model too.
    """
    rows = training.rows
    bins = training.bins
    voted = np.flatnonzero(votes.any(axis=0))
    if not len(voted):
        return np.full(rows.x.shape[1], np.nan)
    # Few rows are shuffled several times.
    voted = np.tile(voted, np.clip(2000 // len(voted), 1, 10))
    at = training.watched[voted]
    votes = np.ascontiguousarray(votes[:, voted])
    design = columns.build(rows.x[at])
    codes = training.codes[at]
    below = np.cumsum(rows.weights[at])
    # Each row gives its value in proportion to its weight: once, if the weights are equal.
    donors = np.searchsorted(below, (np.arange(len(at)) + rng.random()) * below[-1] / len(at))

    def score(design: Array, codes: np.ndarray) -> float:
        cuts, eta = linear.held_out(parts, design, rows.fold[at])
        codes[:, -1] = bins.column(-1, eta.round(7))
        tree_prob = averaged(trees.sums(bins, codes, votes))
        return _scores(rows, _mix(tree_prob, linear.probabilities(cuts, eta), blend), at)[0]

    base = score(design, codes)
    rises = []
    for j in range(rows.x.shape[1]):
        order = rng.permutation(donors)
        own = columns.covariate == j
        other_design = design.copy()
        other_codes = codes.copy()
        other_design[:, own] = design[:, own][order]
        other_codes[:, j] = codes[order, j]
        rises.append(score(other_design, other_codes) - base)
    return np.array(rises)
