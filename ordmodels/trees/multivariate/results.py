"""The fitted tree for several ordinal responses."""

from __future__ import annotations

import copy
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ordmodels.core.inference import standard_errors
from ordmodels.errors import InputError, NotApplicableError, check_choice, check_count, listing
from ordmodels.trees.multivariate.kernel import pruning
from ordmodels.trees.multivariate.distribution import MultivariateOrdinalDistribution
from ordmodels.trees.multivariate.joint import EQUATION, JointResults, check_amount
from ordmodels.trees.multivariate.kernel.lattice import margins
from ordmodels.trees.multivariate.kernel.normaliser import moments
from ordmodels.trees.nodes import Tree
from ordmodels.trees.results import TreeResultsMixin
from ordmodels.trees.wording import Wording

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_SPLIT_COLUMNS = ["node", "variable", "threshold", "statistic", "n", "left", "right", "missing"]


class MultivariateOrdinalTreeResults(TreeResultsMixin, JointResults):
    """A pruned tree, which keeps the large tree that it was cut from.

    Nodes are numbered in the large tree, from 1 and level by level, and keep their numbers in
    every subtree.

    Attributes
    ----------
    params : Series
        The node model's estimates, by (leaf, parameter). Their standard errors and tests take
        the tree as given, and so are too hopeful about differences between leaves.
    llf : float
        The training log-likelihood of the ordinal model in the leaves, under every `criterion`.
    """

    _title = "Multivariate Ordinal Tree"

    def __init__(
        self,
        model: Any,
        grown: Tree,
        cost: np.ndarray,
        coefficients: np.ndarray,
        sums: np.ndarray,
        means: np.ndarray,
        sequence: pd.DataFrame,
        converged: bool,
        options: dict[str, Any],
    ) -> None:
        super().__init__(model, pd.Series(dtype=float), converged=converged, fit_options=options)
        self._grown, self._sequence = grown, sequence
        # By node: the cost under the criterion that grew the tree, and the summed statistics.
        self._cost, self._sums = cost, sums
        self._coefficients, self._means = coefficients, means
        if options["folds"] is None:
            self._adopt(grown, "not pruned")
        else:
            self._adopt_by_rule(options["rule"])

    def _adopt(self, tree: Tree, how: str) -> None:
        self._tree, self._chosen_by = tree, how
        leaves, names = sorted(tree.leaves), self.model._param_names
        codes = np.divmod(np.arange(len(leaves) * len(names)), len(names))
        index = pd.MultiIndex([leaves, names], codes, names=["leaf", "parameter"])
        self.params = pd.Series(
            self.model._published(self._coefficients[leaves, 1:]).ravel(), index
        )
        self._llf = float((self._coefficients[leaves] * self._sums[leaves]).sum())

    def _adopt_by_rule(self, rule: str) -> None:
        table = self._cross_validated()
        rule = "min" if table["cv_se"].isna().all() else rule
        place = pruning.choose(table["cv_cost"].to_numpy(), table["cv_se"].to_numpy(), rule)
        tree = pruning.pruned_at(self._grown, self._cost, table["alpha"].iloc[place])
        self._adopt(tree, "one-SE rule" if rule == "1se" else "minimum rule")

    def _cross_validated(self) -> pd.DataFrame:
        if self._fit_options["folds"] is None:
            raise NotApplicableError("This tree was not cross-validated. Fit it with folds=5.")
        return self._sequence

    def prune(
        self, leaves: int | None = None, *, alpha: float | None = None, rule: str | None = None
    ) -> MultivariateOrdinalTreeResults:
        """Another subtree of the large tree, smaller or larger than this one. Nothing is refitted.

        Parameters
        ----------
        leaves : int, optional
            The subtree of least training cost with exactly this many leaves. If `pruning_table`
            lists that size, it is the tree listed.
        alpha : float, optional
            The subtree that is best at this penalty for each leaf.
        rule : {"1se", "min"}, optional
            The subtree that this rule chooses.
        """
        if sum(value is not None for value in (leaves, alpha, rule)) != 1:
            raise InputError("Give one of leaves=, alpha= and rule=.")
        other = copy.copy(self)
        if leaves is not None:
            if check_count("leaves", leaves) > (most := len(self._grown.leaves)):
                raise InputError(
                    f"leaves={leaves} is more than the {most} of the large tree. For a larger one, "
                    "fit again with a lower min_leaf or a higher max_depth."
                )
            other._adopt(pruning.best_subtree(self._grown, self._cost, leaves), f"leaves={leaves}")
        elif alpha is not None:
            tree = pruning.pruned_at(self._grown, self._cost, check_amount("alpha", alpha, True))
            other._adopt(tree, f"alpha={alpha:g}")
        else:
            other._adopt_by_rule(check_choice("rule", rule, pruning.RULES))
        return other

    # Rows

    def _named_trees(self) -> dict[str, Tree]:
        return {"leaf": self._tree}

    def _covariate_rows(self, data: Any) -> tuple[np.ndarray, pd.Index]:
        if data is None:
            return self.model._x, self._sample.index
        frame, index, _ = self._new_rows(data)
        return self.model._covariates.build(frame), index

    def _nodes(self, data: Any) -> pd.Series:
        return self.apply(data)

    def sample(self, data: Any = None, *, random_state: Any = None) -> pd.DataFrame:
        """Draw responses for each row of `data`, or each training row, from its leaf's model."""
        return self._draw(self._nodes(data), random_state)

    def distribution(self, node: int) -> MultivariateOrdinalDistribution:
        """The joint distribution fitted in a leaf or an inner node, on codes 0, ..., K-1."""
        if check_count("node", node) not in self._tree.nodes:
            raise InputError(
                f"There is no node {node}. The leaves are {listing(self._tree.leaves)}."
            )
        return self._distribution(node)

    # Tables

    @property
    def _wording(self) -> Wording:
        return Wording(self.model._covariates.names, self.model._covariates.levels)

    @property
    def n_leaves(self) -> int:
        """The number of leaves."""
        return len(self._tree.leaves)

    @property
    def splits(self) -> pd.DataFrame:
        """The splits, in the order made.

        Values up to `threshold`, or the levels that it lists, go to the node `left`. `statistic`
        is twice the gain in log-likelihood, `n` the node's rows with their weights, and `missing`
        the side that missing and unseen values take.
        """
        gain, rows = pruning.gains(self._tree, self._cost), []
        for number, node in self._tree.nodes.items():
            if node.split is not None:
                side = "left" if node.split.missing_left else "right"
                shared = self._wording.columns(number, node.split).values()
                rows.append((*shared, 2 * gain[number], self._count(number), *node.children, side))
        return pd.DataFrame(rows, columns=_SPLIT_COLUMNS)

    def _count(self, number: int) -> float:
        count = self._tree.nodes[number].count
        return count if self._sample.weighted else round(count)

    @property
    def leaves(self) -> pd.DataFrame:
        """The leaves from left to right: their weighted rows, `n`, and their `rule` in words."""
        numbers, gaps = self._tree.leaves, list(self.model._gaps)
        rules = [self._wording.rule(self._tree, number, gaps) for number in numbers]
        counts = [self._count(number) for number in numbers]
        return pd.DataFrame({"n": counts, "rule": rules}, pd.Index(numbers, name="leaf"))

    def _by_leaf(self, which: str) -> pd.DataFrame:
        numbers = self._tree.leaves
        return self._by_response(numbers, which).set_axis(pd.Index(numbers, name="leaf"))

    @property
    def marginals(self) -> pd.DataFrame:
        """Each leaf's probability of each (response, level): the numbers behind `plot_tree`."""
        return self._by_leaf("prob")

    @property
    def pruning_table(self) -> pd.DataFrame:
        """The nested subtrees, from the root alone to the large tree.

        A subtree is best from its `alpha` up to that of the row above. `cost` is minus its
        training log-likelihood, `cv_cost` the same over all rows when held out (the mean of the
        repeats), and `cv_se` the repeats' standard deviation. `chosen` marks this tree.
        """
        return self._sequence.assign(chosen=self._sequence["leaves"] == self.n_leaves)

    @property
    def importance(self) -> pd.Series:
        """Each covariate's share of this tree's gain in log-likelihood, largest first."""
        names = pd.Index(self.model._covariates.names, name="variable")
        gain = self.splits.groupby("variable")["statistic"].sum().astype(float)
        shares = (gain / gain.sum()).reindex(names, fill_value=0.0)
        return shares.sort_values(ascending=False, kind="stable").rename("importance")

    # Inference, given the tree

    def _blocks(self) -> list[np.ndarray]:
        """Each leaf's covariance."""
        if self._sample.weight_type == "sampling":
            raise NotApplicableError(
                "A tree has no standard errors with sampling weights. For robust ones, fit "
                "mvord_node to the rows of a leaf."
            )
        model, blocks = self.model, []
        for leaf in sorted(self._tree.leaves):
            size = self._sums[leaf, 0] + self._fit_options["penalty"]
            cov = np.linalg.inv(size * moments(model._lattice, self._coefficients[leaf, 1:])[2])
            blocks.append(model._published(model._published(cov).T))
        return blocks

    def _covariance(self) -> np.ndarray:
        from scipy.linalg import block_diag

        return block_diag(*self._blocks())

    @property
    def bse(self) -> pd.Series:
        """The standard errors of `params`, with the tree taken as given."""
        return pd.Series(
            np.concatenate([standard_errors(b) for b in self._blocks()]), self.params.index
        )

    # Text and plots

    def tree_text(self) -> str:
        """The tree with a line for each node. A leaf shows its size and its responses' means."""
        means = self._by_leaf("mean")

        def describe(leaf: int) -> str:
            values = " ".join(f"{mean:.2f}" for mean in means.loc[leaf])
            return f"n = {self._count(leaf):.7g}, means {values}"

        return self._wording.text(self._tree, describe, list(self.model._gaps))

    def _facts(self) -> list[tuple[str, Any]]:
        options = self._fit_options
        facts = [("Criterion", options["criterion"]), ("Leaves", self.n_leaves)]
        facts += [("Leaves grown", len(self._grown.leaves)), ("Chosen by", self._chosen_by)]
        facts.append(("Least leaf size", f"{options['min_leaf']:g}"))
        if options["folds"] is not None:
            facts.append(("Folds x repeats", f"{options['folds']} x {options['repeats']}"))
        return facts

    def _tables(self, alpha: float) -> list[tuple[str, pd.DataFrame]]:
        splits = self.splits.set_index("node")
        splits["threshold"] = [_cell(value) for value in splits["threshold"]]
        tables = [("Splits", splits)] if len(splits) else []
        return [*tables, ("Leaves", self.leaves), ("Mean response", self._by_leaf("mean").round(4))]

    def _notes(self) -> list[str]:
        notes = [f"In each leaf, {EQUATION}"]
        if self.n_leaves > 1:
            notes.append(
                "Values up to the threshold, or the levels listed, go left. The statistic is twice "
                "the gain in log-likelihood. It is the best of many, so it is not chi-squared, and "
                "AIC and BIC do not pay for that search."
            )
        if gaps := self.model._gaps:
            names = self.model._covariates.names
            counts = ", ".join(f"{names[j]} ({count:,})" for j, count in gaps.items())
            notes.append(f"Rows with a missing covariate follow the larger child: {counts}.")
        leaves = np.array(self._tree.leaves)
        shares = margins(self.model._lattice, self._sums[leaves, 1:] / self._sums[leaves, :1])
        if len(sparse := leaves[(shares < 1e-12).any(axis=1)]):
            notes.append(
                f"Some level has no rows in leaf {listing(sparse)}. Only the penalty keeps the "
                "estimates for that level finite."
            )
        if self._fit_options["folds"] and 1 < self.n_leaves == len(self._grown.leaves):
            notes.append("Nothing was pruned. A lower min_leaf or higher max_depth may find more.")
        return notes

    def plot_pruning(self, ax: Axes | None = None, *, max_leaves: int | None = None) -> Figure:
        """Plot cross-validated cost against size, with the one-SE line. See `pruning_table`.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw.
        max_leaves : int, optional
            The largest subtree shown. The cost of large trees soon dwarfs the differences that
            matter, so by default the plot ends a little past the minimum and the chosen tree.
        """
        from ordmodels.trees.multivariate.plots import plot_pruning

        most = None if max_leaves is None else check_count("max_leaves", max_leaves)
        return plot_pruning(self._cross_validated(), self.n_leaves, most, ax)

    def plot_tree(self, ax: Axes | None = None, *, cmap: Any = "Blues") -> Figure:
        """Draw the tree, with a heat map of level by response in each leaf. See `marginals`.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw. By default a figure is made to fit the tree.
        cmap : str or Colormap
            The colours of the one scale that all leaves share.
        """
        from ordmodels.trees.multivariate.plots import plot_tree

        def label(leaf: int) -> str:
            return f"leaf {leaf}\nn = {self._count(leaf):,.0f}"

        root = self._wording.boxes(self._tree, label, list(self.model._gaps))
        prob = {leaf: self._margins(leaf) for leaf in self._tree.leaves}
        return plot_tree(root, prob, self.levels, cmap, ax)


def _cell(threshold: Any) -> str:
    if isinstance(threshold, tuple):
        return ", ".join(map(str, threshold))
    return f"{threshold:.7g}" if isinstance(threshold, float) else str(threshold)
