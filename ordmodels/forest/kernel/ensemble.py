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
        trees = averaged(self.trees.sums(self.bins, self.bins.codes(_with(x, eta))))
        return _mix(trees, linear.probabilities(self.cuts, eta), self.blend)


def _with(x: Array, eta: Array) -> Array:
    """The trees' covariates. Rounding keeps linear predictors that should be equal in one bin."""
    return np.column_stack([x, eta.round(7)])


def _mix(trees: Array, line: Array, blend: float) -> Array:
    prob = (1 - blend) * trees + blend * line
    return prob / prob.sum(axis=1, keepdims=True)


@dataclass(eq=False)
class _Plot:
    """What every batch of trees needs. `watched` are the rows that importance is measured on."""

    rows: DistinctRows
    bins: Bins
    codes: np.ndarray
    watched: np.ndarray
    seed: int


def _grow_batch(plot: _Plot, task: tuple[int, int, range]) -> tuple[Trees | None, Array, Array]:
    """Some trees, their out-of-bag sums, and how many copies of the watched rows each left out."""
    (stream, least, numbers), rows = task, plot.rows
    by_column, trees, left_out = np.asfortranarray(plot.codes), [], []
    tried = int(np.ceil(plot.codes.shape[1] * TRIED))
    for number in numbers:
        rng = task_rng(plot.seed, stream, number)
        drawn, seed = rows.draw(rng), int(rng.integers(1, 2**31 - 1))
        trees.append(grow_tree(rows, plot.bins, by_column, drawn, float(least), tried, seed))
        left_out.append(rows.copies - drawn)
    grown, votes = Trees.join(trees), np.array(left_out)
    sums = grown.sums(plot.bins, plot.codes, votes)
    return grown if stream == _TREE else None, sums, votes[:, plot.watched]


def _batches(stream: int, least: int, trees: int) -> list[tuple[int, int, range]]:
    return [(stream, least, range(k, min(k + _BATCH, trees))) for k in range(0, trees, _BATCH)]


def best_blend(rows: DistinctRows, sums: Array, line: Array, trees: int) -> tuple[float, float]:
    """The linear model's best share, and the score that it would give with this many trees.

    A row's out-of-bag mean has fewer trees than a prediction will. The excess variance is taken
    out, since it would count against the trees, and most of all against those of small leaves.
    """
    seen = sums[:, -3] > 0
    if not seen.any():
        return 0.5, np.inf
    prob, (votes, squared_votes, squares) = averaged(sums[seen]), sums[seen, -3:].T
    weights = rows.weights[seen] / rows.weights[seen].sum()
    spread = squares / votes - (np.cumsum(prob[:, :-1], axis=1) ** 2).sum(axis=1)
    share = squared_votes / votes**2
    variance = weights @ spread / max(weights @ (1 - share), 1e-6)
    excess = max(variance * (weights @ share - 1 / trees), 0.0)
    own, other = rows.errors(prob, seen), rows.errors(line[seen], seen)
    a, b, c = (weights @ (u * v).sum(axis=1) for u, v in ((own, own), (own, other), (other, other)))
    a -= excess
    blend = (a - b) / (a - 2 * b + c) if a - 2 * b + c > 1e-12 else float(c <= a)
    blend = float(np.clip(blend, LEAST_BLEND, 1.0))
    return blend, float((1 - blend) ** 2 * a + 2 * blend * (1 - blend) * b + blend**2 * c)


def _choose_leaf(
    plot: _Plot, line: Array, trees: int, n_jobs: int | None, progress: bool | None
) -> int:
    """The leaf size whose small trial forest has the best score once it is blended."""
    rows = plot.rows
    most = IN_BAG * rows.copies.sum() / 6
    sizes = [size for size in np.round(2 * 2.5 ** np.arange(24)).astype(int) if size <= most]
    # Leaves of a tiny share of the data cost much memory, and gain little.
    sizes = [int(size) for size in sizes if size >= len(rows.y) / 25_000]
    if len(sizes) < 2:
        return 2
    count = _BATCH * int(np.clip(min(trees, 200_000 / len(rows.y)) // _BATCH, 1, 4))
    tasks = [task for size in sizes for task in _batches(_TRIAL, size, count)]
    runs = parallel_map(_grow_batch, plot, tasks, n_jobs=n_jobs, progress=progress, label="Leaves")
    each = count // _BATCH
    sums = (
        np.sum([run[1] for run in runs[k : k + each]], axis=0) for k in range(0, len(runs), each)
    )
    scores = np.array([best_blend(rows, total, line, trees)[1] for total in sums])
    return sizes[np.flatnonzero(scores <= scores.min() + 1e-10)[-1]]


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
    line = linear.probabilities(cuts, eta)
    bins = Bins.learn(_with(rows.x, eta), rows.weights, np.append(n_levels * nominal, 0))
    rng = task_rng(seed, _SHUFFLE)
    watched = np.sort(rng.permutation(len(eta))[:IMPORTANCE_ROWS])
    plot = _Plot(rows, bins, bins.codes(_with(rows.x, eta)), watched, seed)
    if min_leaf is None:
        min_leaf = _choose_leaf(plot, line, trees, n_jobs, progress)
    tasks = _batches(_TREE, min_leaf, trees)
    runs = parallel_map(_grow_batch, plot, tasks, n_jobs=n_jobs, progress=progress, label="Trees")
    grown = Trees.join([run[0] for run in runs if run[0] is not None])
    sums, votes = sum(run[1] for run in runs), np.concatenate([run[2] for run in runs])
    del runs
    blend, alone = best_blend(rows, np.asarray(sums), line, trees)[0], averaged(np.asarray(sums))
    oob = _mix(alone, line, blend)
    shares = np.bincount(rows.y, rows.weights, rows.levels) / rows.weights.sum()
    seen, root = ~np.isnan(oob[:, 0]), np.broadcast_to(shares, oob.shape)
    importance = _importance(plot, grown, votes, columns, parts, blend, rng)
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
        scores=np.array([_scores(rows, prob[seen], seen) for prob in (oob, alone, line, root)]),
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
    plot: _Plot,
    trees: Trees,
    votes: Array,
    columns: linear.Columns,
    parts: Array,
    blend: float,
    rng: np.random.Generator,
) -> Array:
    """How much the out-of-bag score rises when a covariate is shuffled, in the linear part too."""
    rows, bins, voted = plot.rows, plot.bins, np.flatnonzero(votes.any(axis=0))
    if not len(voted):
        return np.full(rows.x.shape[1], np.nan)
    # Few rows are shuffled several times.
    voted = np.tile(voted, np.clip(2000 // len(voted), 1, 10))
    at, votes = plot.watched[voted], np.ascontiguousarray(votes[:, voted])
    design, codes, below = columns.build(rows.x[at]), plot.codes[at], np.cumsum(rows.weights[at])
    # Each row gives its value in proportion to its weight: once, if the weights are equal.
    donors = np.searchsorted(below, (np.arange(len(at)) + rng.random()) * below[-1] / len(at))

    def score(design: Array, codes: np.ndarray) -> float:
        cuts, eta = linear.held_out(parts, design, rows.fold[at])
        codes[:, -1] = bins.column(-1, eta.round(7))
        alone = averaged(trees.sums(bins, codes, votes))
        return _scores(rows, _mix(alone, linear.probabilities(cuts, eta), blend), at)[0]

    base, rises = score(design, codes), []
    for j in range(rows.x.shape[1]):
        order, own = rng.permutation(donors), columns.covariate == j
        other_design, other_codes = design.copy(), codes.copy()
        other_design[:, own], other_codes[:, j] = design[:, own][order], codes[order, j]
        rises.append(score(other_design, other_codes) - base)
    return np.array(rises)
