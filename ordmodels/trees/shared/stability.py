"""How often a tree's covariates and thresholds return when it is grown on other rows."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ordmodels.aliases import Array
from ordmodels.core.numerics.parallel import task_rng
from ordmodels.core.output.summary import Summary, facts_table, frame_table
from ordmodels.errors import silenced
from ordmodels.trees.shared.nodes import ROOT, Split, Tree
from ordmodels.trees.shared.wording import threshold_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ordmodels.trees.shared.results import TreeFitted

#: A split returns if another sends at most this share of its smaller child the other way.
_NEAR = 1 / 8
#: numpy draws without replacement from fewer rows than this.
_MOST_DRAWN = 10**9


def subsample(weights: Array, divisible: bool, fraction: float, rng: np.random.Generator) -> Array:
    """The weights of a sample without replacement. With `divisible`, a weight is that many rows."""
    units = np.ceil(weights).astype(np.int64) if divisible else np.ones(len(weights), np.int64)
    if units.sum() >= _MOST_DRAWN:
        return weights * (rng.binomial(units, fraction) / units)
    drawn = rng.multivariate_hypergeometric(units, max(1, round(fraction * units.sum())))
    return weights / units * drawn


def regrown(shared: tuple[TreeFitted, float, int], number: int) -> dict[str, Tree]:
    """The trees of one resample."""
    fit, fraction, seed = shared
    rng = task_rng(seed, number)
    divisible = fit.sample.weight_type == "frequency"
    weights = subsample(fit.sample.weights, divisible, fraction, rng)
    with silenced():
        return fit.regrow(weights, fraction, int(rng.integers(2**62)))


def _splits(tree: Tree) -> list[Split]:
    return [node.split for node in tree.nodes.values() if node.split is not None]


def _reachable(tree: Tree, number: int, split: Split) -> Split:
    """A node's split, less the nominal levels that went another way above it."""
    gone: set[int] = set()
    for above, went_left in tree.path(number):
        if above.variable == split.variable:
            gone.update(above.right_levels if went_left else above.left_levels)
    left = tuple(sorted(set(split.left_levels) - gone))
    right = tuple(sorted(set(split.right_levels) - gone))
    return replace(split, left_levels=left, right_levels=right)


def _share_with_split(split: Split, x: Array, weights: Array, trees: list[Tree]) -> float:
    """The share of trees with a split that parts these values much as `split` does."""
    known = ~np.isnan(x)
    values, which = np.unique(x[known], return_inverse=True)
    sizes = np.bincount(which, weights[known])
    left = split.goes_left(values)
    room = _NEAR * min(sizes @ left, sizes @ ~left)

    def near(other: Split) -> bool:
        moved = sizes @ (other.goes_left(values) != left)
        return bool(min(moved, sizes.sum() - moved) <= room)  # Subsets may have changed sides.

    def has_near_split(tree: Tree) -> bool:
        return any(near(other) for other in _splits(tree) if other.variable == split.variable)

    return float(np.mean([has_near_split(tree) for tree in trees]))


def _describe(fit: TreeFitted, part: str, split: Split) -> tuple[Any, ...]:
    """A split's component, covariate and threshold, and the share of all rows below that."""
    words = fit.spec.words
    below = np.nan
    if split.threshold is not None:
        column = fit.spec.x[:, split.variable]
        weights = fit.sample.weights
        below = weights @ (column <= split.threshold) / (weights @ ~np.isnan(column))
    return part, words.names[split.variable], words.threshold(split), below


def _variable_rows(fit: TreeFitted, part: str, trees: list[Tree]) -> list[tuple[Any, ...]]:
    """One component's rows of `Stability.variables`, the most often selected first."""
    used: Counter[int] = Counter()
    first: Counter[int] = Counter()
    for tree in trees:
        used.update({split.variable for split in _splits(tree)})
        root_split = tree.nodes[ROOT].split
        if root_split is not None:
            first[root_split.variable] += 1
    fitted = {split.variable for split in _splits(fit.trees[part])}
    names = fit.spec.words.names
    return [
        (part, names[j], used[j] / len(trees), first[j] / len(trees), j in fitted)
        for j in sorted(fit.offered(part), key=lambda j: -used[j])
    ]


def _split_rows(fit: TreeFitted, part: str, trees: list[Tree]) -> list[tuple[Any, ...]]:
    """One component's rows of `Stability.splits`."""
    fitted = fit.trees[part]
    x = fit.spec.x
    reached = dict(fitted.descend(x))
    table = []
    for number, node in fitted.nodes.items():
        split = node.split
        if split is not None:
            rows = reached[number]
            share = _share_with_split(
                split, x[rows, split.variable], fit.sample.weights[rows], trees
            )
            description = _describe(fit, part, _reachable(fitted, number, split))
            table.append((number, *description, share))
    return table


def _threshold_rows(fit: TreeFitted, part: str, trees: list[Tree]) -> list[tuple[Any, ...]]:
    """One component's rows of `Stability.thresholds`. A tree counts once for each threshold."""
    counts: Counter[Split] = Counter()
    for tree in trees:
        for split in dict.fromkeys(_plain_splits(tree)):
            counts[split] += 1
    return [
        (*_describe(fit, part, split), count / len(trees)) for split, count in counts.most_common()
    ]


class Stability:
    """What a tree's `stability` returns. Each `share` is a share of the resamples.

    Where the model has two trees, every table also names the ``component``.

    Attributes
    ----------
    variables : DataFrame
        By covariate: the `share` of trees that split on it, the share in which it is `first`,
        and whether the `fitted` tree uses it.
    splits : DataFrame
        The fitted tree's splits, each with the `share` of trees that have it or one very near.
    thresholds : DataFrame
        Every threshold that occurred, with its `share`, and the share of all rows that lie
        `below` it. For a nominal covariate it is the side with fewer levels.
    leaves : DataFrame
        The number of leaves in each resample.
    """

    def __init__(self, fit: TreeFitted, runs: list[dict[str, Tree]], fraction: float) -> None:
        variables = []
        splits = []
        thresholds = []
        for part in fit.trees:
            trees = [run[part] for run in runs]
            variables += _variable_rows(fit, part, trees)
            splits += _split_rows(fit, part, trees)
            thresholds += _threshold_rows(fit, part, trees)

        keys = ["component", "variable"]
        columns = ["threshold", "below", "share"]
        unnamed = ["component"] if len(fit.trees) == 1 else []
        table = pd.DataFrame(variables, columns=[*keys, "share", "first", "fitted"])
        self.variables = table.drop(columns=unnamed).set_index(keys[len(unnamed) :])
        table = pd.DataFrame(splits, columns=["node", *keys, *columns])
        self.splits = table[["component", "node", "variable", *columns]].drop(columns=unnamed)
        self.thresholds = pd.DataFrame(thresholds, columns=keys + columns).drop(columns=unnamed)
        sizes = [[len(tree.leaves) for tree in run.values()] for run in runs]
        self.leaves = pd.DataFrame(sizes, columns=["leaves"] if unnamed else list(fit.trees))
        self._fraction = fraction

    def summary(self) -> Summary:
        """The covariates and the fitted splits as tables.

        Examples
        --------
        >>> import ordmodels as om
        >>> bfi = om.datasets.load_bfi()
        >>> fit = om.mvord_tree("N3 + N5 ~ sex", bfi, folds=None)
        >>> text = fit.stability(3, random_state=0).summary().as_text()
        >>> text.splitlines()[0].strip()
        'Stability of the Tree'
        """
        count = len(self.leaves)
        facts = [("Resamples", count), ("Rows in each", f"{self._fraction:.1%}")]
        for name, sizes in self.leaves.items():
            label = "Leaves" if name == "leaves" else f"{str(name).capitalize()} leaves"
            facts.append((label, f"{sizes.min()} to {sizes.max()}, median {sizes.median():g}"))
        splits = self.splits.drop(columns="below")
        splits["threshold"] = [threshold_text(value) for value in splits["threshold"]]
        variables = self.variables.assign(fitted=np.where(self.variables["fitted"], "yes", "no"))
        tables = [facts_table("Stability of the Tree", facts)]
        for title, table in [("Covariates", variables.reset_index()), ("Fitted splits", splits)]:
            if len(table):
                tables.append(frame_table(table, title))
        notes = [
            "share: of the regrown trees, those that use the covariate, or have a split very near "
            "the fitted one. first: those that begin with the covariate.",
            f"A share has a simulation error of at most {0.5 / count**0.5:.2f}. Fewer rows give "
            "smaller trees, so a weak effect returns seldom even if it is real.",
        ]
        return Summary(tables, notes)

    def plot(self, *, fig: Figure | None = None) -> Figure:
        """Plot how often each covariate returns, and where it is split.

        Parameters
        ----------
        fig : Figure, optional
            An empty figure to draw in.

        Examples
        --------
        >>> import ordmodels as om
        >>> bfi = om.datasets.load_bfi()
        >>> fit = om.mvord_tree("N3 + N5 ~ sex", bfi, folds=None)
        >>> figure = fit.stability(3, random_state=0).plot()
        """
        from ordmodels.trees.shared.plots import plot_stability

        return plot_stability(self.variables, self.thresholds, self.splits, fig)

    def __repr__(self) -> str:
        return self.summary().as_text()


def _plain_splits(tree: Tree) -> Iterator[Split]:
    """Each split less what does not tell it from others: its sides' order and missing values."""
    for number, node in tree.nodes.items():
        if node.split:
            split = _reachable(tree, number, node.split)
            side = min(split.left_levels, split.right_levels, key=lambda s: (len(s), s))
            yield Split(split.variable, split.threshold, side)
