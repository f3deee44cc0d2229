"""The fitted tree for several ordinal responses."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, get_args

import numpy as np
import pandas as pd

from ordmodels.aliases import Column, Data, Quantity, Seed, Which
from ordmodels.core.features.needs import Need
from ordmodels.core.inference.methods import standard_errors
from ordmodels.errors import (
    InputError,
    check_choice,
    check_count,
    counted,
    listing,
)
from ordmodels.postfit.effects.margins import MarginalEffects
from ordmodels.postfit.effects.population import Centre
from ordmodels.postfit.effects.variables import Chosen
from ordmodels.trees.multivariate.kernel import pruning
from ordmodels.trees.multivariate.model.distribution import MultivariateOrdinalDistribution
from ordmodels.trees.multivariate.results.fitted import LeafCovariance, MultivariateFitted
from ordmodels.trees.multivariate.results.joint import JointResults, check_amount, equation
from ordmodels.trees.multivariate.results.margin import MarginResults, margin_of
from ordmodels.trees.shared.results import TreeResultsMixin
from ordmodels.trees.shared.wording import threshold_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.colors import Colormap
    from matplotlib.figure import Figure

_SPLIT_COLUMNS = ["node", "variable", "threshold", "statistic", "n", "left", "right", "missing"]


class MultivariateOrdinalTreeResults(TreeResultsMixin, JointResults, tag="mvord.tree_results"):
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

    _fit: MultivariateFitted

    def prune(
        self,
        leaves: int | None = None,
        *,
        alpha: float | None = None,
        rule: pruning.Rule | None = None,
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

        Examples
        --------
        >>> import ordmodels as om
        >>> bfi = om.datasets.load_bfi()
        >>> fit = om.mvord_tree("N3 + N5 ~ sex + age", bfi, folds=None, max_depth=2)
        >>> fit.n_leaves, fit.prune(leaves=2).leaves.rule.tolist()
        (4, ['sex = female', 'sex = male'])
        """
        if sum(value is not None for value in (leaves, alpha, rule)) != 1:
            raise InputError("Give one of leaves=, alpha= and rule=.")
        fit = self._fit
        if leaves is not None:
            most = len(fit.grown.leaves)
            if check_count("leaves", leaves) > most:
                raise InputError(
                    f"leaves={leaves} is more than the {most} of the large tree. For a larger one, "
                    "fit again with a lower min_leaf or a higher max_depth."
                )
            fit = fit.cut_to(pruning.best_subtree(fit.grown, fit.cost, leaves), f"leaves={leaves}")
        elif alpha is not None:
            tree = pruning.pruned_at(fit.grown, fit.cost, check_amount("alpha", alpha, True))
            fit = fit.cut_to(tree, f"alpha={alpha:g}")
        else:
            fit = fit.cut_by(check_choice("rule", rule, get_args(pruning.Rule)))
        return type(self)(self.model, fit)

    def sample(self, data: Data | None = None, *, random_state: Seed = None) -> pd.DataFrame:
        """Draw responses for each row of `data`, or each training row, from its leaf's model.

        Examples
        --------
        >>> import ordmodels as om
        >>> bfi = om.datasets.load_bfi()
        >>> fit = om.mvord_tree("N3 + N5 ~ sex", bfi, folds=None)
        >>> fit.sample(bfi.head(), random_state=0).shape
        (5, 2)
        """
        return self._fit.draw(self._fit.nodes(data), random_state)

    def distribution(self, node: int) -> MultivariateOrdinalDistribution:
        """The joint distribution fitted in a leaf or an inner node, on codes 0, ..., K-1.

        Examples
        --------
        >>> import ordmodels as om
        >>> bfi = om.datasets.load_bfi()
        >>> fit = om.mvord_tree("N3 + N5 ~ sex", bfi, folds=None)
        >>> fit.distribution(2).marginals().shape
        (2, 6)
        """
        if check_count("node", node) not in self._fit.tree.nodes:
            raise InputError(
                f"There is no node {node}. The leaves are {listing(self._fit.tree.leaves)}."
            )
        return self._fit.distribution(node)

    # Effects

    def for_response(self, name: str) -> MarginResults:
        """The tree as a model of one response, with that response's effects and predictions.

        It has `get_margeff`, `effect_curves`, `plot_effects` and `get_prediction`. Its standard
        errors take the tree as given, and so are too small.

        Examples
        --------
        >>> import ordmodels as om
        >>> fit = om.mvord_tree("N3 + N5 ~ sex", om.datasets.load_bfi(), folds=None)
        >>> fit.for_response("N5").get_margeff(which="mean").margeff.round(1).to_numpy().tolist()
        [[-0.6]]
        """
        names = list(self.levels)
        place = names.index(check_choice("response", name, names))
        return MarginResults(self.model, margin_of(self._fit, place))

    def get_margeff(
        self,
        at: Centre | Mapping[str, Any] | pd.DataFrame = "overall",
        *,
        response: str | None = None,
        variables: Chosen | None = None,
        contrasts: Mapping[str, Sequence[Any]] | None = None,
        dummy: bool = False,
        others: Centre = "overall",
        which: Quantity = "prob",
        data: Data | None = None,
        weights: Column | None = None,
    ) -> MarginalEffects:
        """The covariates' effects on one response, as contrasts. A tree has no derivatives.

        Parameters
        ----------
        response : str, optional
            The response whose effects are wanted. It is needed where there are several.
        at, variables, contrasts, dummy, others, which, data, weights
            See :doc:`/effects`. A number needs values, as in ``contrasts={"age": [30, 60]}``.

        Returns
        -------
        MarginalEffects

        Examples
        --------
        >>> import ordmodels as om
        >>> fit = om.mvord_tree("N3 + N5 ~ sex", om.datasets.load_bfi(), folds=None)
        >>> round(float(fit.get_margeff(response="N3", which="mean").params.iloc[0]), 1)
        -0.4
        """
        options = {k: v for k, v in locals().items() if k not in ("self", "response")}
        if response is None:
            self._fit.require(Need.DEFAULT_RESPONSE)
            response = self._sample.response.name
        return self.for_response(response).get_margeff(**options)

    # Tables

    @property
    def shrinkage(self) -> float:
        """The rows that each node borrows from its parent; zero if `penalty` is a number."""
        return self._fit.shrinkage

    @property
    def n_leaves(self) -> int:
        """The number of leaves."""
        return len(self._fit.tree.leaves)

    @property
    def splits(self) -> pd.DataFrame:
        """The splits, in the order made.

        Values up to `threshold`, or the levels that it lists, go to the node `left`. `statistic`
        is twice the gain in log-likelihood, `n` the node's rows with their weights, and `missing`
        the side that missing and unseen values take.
        """
        gain = pruning.gains(self._fit.tree, self._fit.cost)
        rows = []
        for number, node in self._fit.tree.nodes.items():
            if node.split is not None:
                side = "left" if node.split.missing_left else "right"
                shared = self._fit.spec.words.columns(number, node.split).values()
                rows.append((*shared, 2 * gain[number], self._count(number), *node.children, side))
        return pd.DataFrame(rows, columns=_SPLIT_COLUMNS)

    def _count(self, number: int) -> float:
        count = self._fit.tree.nodes[number].count
        return count if self._sample.weighted else round(count)

    @property
    def leaves(self) -> pd.DataFrame:
        """The leaves from left to right: their weighted rows, `n`, and their `rule` in words."""
        numbers = self._fit.tree.leaves
        gaps = list(self._fit.spec.gaps)
        rules = [self._fit.spec.words.rule(self._fit.tree, number, gaps) for number in numbers]
        counts = [self._count(number) for number in numbers]
        return pd.DataFrame({"n": counts, "rule": rules}, pd.Index(numbers, name="leaf"))

    def _by_leaf(self, which: Which) -> pd.DataFrame:
        numbers = self._fit.tree.leaves
        return self._fit.by_response(numbers, which).set_axis(pd.Index(numbers, name="leaf"))

    @property
    def marginals(self) -> pd.DataFrame:
        """Each leaf's probability of each (response, level): the numbers behind `plot_tree`."""
        return self._by_leaf("prob")

    @property
    def pruning_table(self) -> pd.DataFrame:
        """The nested subtrees, from the root alone to the large tree.

        A subtree is best from its `alpha` up to that of the row above. `cost` is minus its
        training log-likelihood, `cv_cost` the same over all rows when held out (the mean of the
        repeats), and `cv_se` the repeats' standard deviation. Both are taken at the best penalty
        in the subtree's range, or at its middle if `penalty` is a number. `chosen` marks this tree.
        """
        return self._fit.sequence.assign(chosen=self._fit.sequence["leaves"] == self.n_leaves)

    @property
    def importance(self) -> pd.Series:
        """Each covariate's share of this tree's gain in log-likelihood, largest first."""
        names = pd.Index(self._fit.spec.covariates.names, name="variable")
        gain = self.splits.groupby("variable")["statistic"].sum().astype(float)
        shares = (gain / gain.sum()).reindex(names, fill_value=0.0)
        return shares.sort_values(ascending=False, kind="stable").rename("importance")

    @property
    def bse(self) -> pd.Series:
        """The standard errors of `params`, with the tree taken as given."""
        covariance = self._fit.covariance
        assert isinstance(covariance, LeafCovariance)
        errors = [standard_errors(block) for block in covariance.blocks()]
        return pd.Series(np.concatenate(errors), self.params.index)

    # Text and plots

    def tree_text(self) -> str:
        """The tree with a line for each node. A leaf shows its size and its responses' means.

        Examples
        --------
        >>> import ordmodels as om
        >>> bfi = om.datasets.load_bfi()
        >>> fit = om.mvord_tree("N3 + N5 ~ sex", bfi, folds=None)
        >>> print(fit.tree_text())
        [1] all rows
        |   [2] sex = female: n = 1853, means 3.35 3.19
        |   [3] sex = male: n = 907, means 2.97 2.55
        """
        means = self._by_leaf("mean")

        def describe(leaf: int) -> str:
            values = " ".join(f"{mean:.2f}" for mean in means.loc[leaf])
            return f"n = {self._count(leaf):.7g}, means {values}"

        return self._fit.spec.words.text(self._fit.tree, describe, list(self._fit.spec.gaps))

    def _facts(self) -> list[tuple[str, Any]]:
        options = self._fit.options
        facts = [("Criterion", options["criterion"]), ("Leaves", self.n_leaves)]
        facts += [("Leaves grown", len(self._fit.grown.leaves)), ("Chosen by", self._fit.chosen_by)]
        facts.append(("Least leaf size", f"{options['min_leaf']:g}"))
        if self.shrinkage:
            facts.append(("Shrinkage, in rows", f"{self.shrinkage:g}"))
        if options["folds"] is not None:
            facts.append(("Folds x repeats", f"{options['folds']} x {options['repeats']}"))
        return facts

    def _tables(self, alpha: float) -> list[tuple[str, pd.DataFrame]]:
        splits = self.splits.set_index("node")
        splits["threshold"] = [threshold_text(value) for value in splits["threshold"]]
        tables = [("Splits", splits)] if len(splits) else []
        return [*tables, ("Leaves", self.leaves), ("Mean response", self._by_leaf("mean").round(4))]

    def _notes(self) -> list[str]:
        fit = self._fit
        notes = [f"In each leaf, {equation(fit.sample.responses)}"]
        if self.n_leaves > 1:
            notes.append(
                "Values up to the threshold, or the levels listed, go left. The statistic is twice "
                "the gain in log-likelihood. It is the best of many, so it is not chi-squared, and "
                "AIC and BIC do not pay for that search."
            )
        if self.shrinkage and self.n_leaves > 1:
            notes.append(
                f"Each node is shrunk towards its parent, as if it had {self.shrinkage:g} more "
                "rows like the parent's. So small leaves differ less than their own rows do."
            )
        if fit.spec.skipped:
            notes.append(
                f"Kept {counted(fit.spec.skipped, 'row')} that skipped some responses, with the "
                "likelihood of what was answered. This takes the answers as missing at random."
            )
        gaps = fit.spec.gaps
        if gaps:
            names = fit.spec.covariates.names
            counts = ", ".join(f"{names[j]} ({count:,})" for j, count in gaps.items())
            notes.append(f"Rows with a missing covariate follow the larger child: {counts}.")
        sparse = fit.sparse_leaves()
        if sparse:
            notes.append(
                f"Some level has no rows in leaf {listing(sparse)}. Only the "
                f"{'shrinkage' if self.shrinkage else 'penalty'} keeps the estimates for that "
                "level finite."
            )
        for place in range(len(self.levels)):
            note = fit.unasked(place)
            if note:
                notes.append(note)
        if fit.options["folds"] and 1 < self.n_leaves == len(fit.grown.leaves):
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

        Examples
        --------
        >>> import ordmodels as om
        >>> bfi = om.datasets.load_bfi()
        >>> fit = om.mvord_tree("N3 + N5 ~ sex + age", bfi, max_depth=2, repeats=2, random_state=0)
        >>> figure = fit.plot_pruning()
        """
        from ordmodels.trees.multivariate.results.plots import plot_pruning

        most = None if max_leaves is None else check_count("max_leaves", max_leaves)
        return plot_pruning(self._fit.cross_validated(), self.n_leaves, most, ax)

    def plot_tree(self, ax: Axes | None = None, *, cmap: str | Colormap = "Blues") -> Figure:
        """Draw the tree, with a heat map of level by response in each leaf. See `marginals`.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw. By default a figure is made to fit the tree.
        cmap : str or Colormap
            The colours of the one scale that all leaves share.

        Examples
        --------
        >>> import ordmodels as om
        >>> bfi = om.datasets.load_bfi()
        >>> fit = om.mvord_tree("N3 + N5 ~ sex", bfi, folds=None)
        >>> figure = fit.plot_tree()
        """
        from ordmodels.trees.multivariate.results.plots import plot_tree

        def label(leaf: int) -> str:
            return f"leaf {leaf}\nn = {self._count(leaf):,.0f}"

        root = self._fit.spec.words.boxes(self._fit.tree, label, list(self._fit.spec.gaps))
        prob = {leaf: self._fit.margins(leaf) for leaf in self._fit.tree.leaves}
        return plot_tree(root, prob, self.levels, cmap, ax)
