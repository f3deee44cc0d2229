"""The tree for several ordinal responses as it is specified, and as it is fitted."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from ordmodels.aliases import Array, Data
from ordmodels.core.features.needs import Need
from ordmodels.core.inference.covariance import Covariance
from ordmodels.errors import NotApplicableError, listing
from ordmodels.trees.multivariate.fitting import alpha_by_rule, grow_large
from ordmodels.trees.multivariate.kernel import pruning
from ordmodels.trees.multivariate.kernel.lattice import margins
from ordmodels.trees.multivariate.kernel.normaliser import moments
from ordmodels.trees.multivariate.kernel.shrinkage import ROOT_ROWS
from ordmodels.trees.multivariate.reading import MultivariateSpec
from ordmodels.trees.multivariate.results.joint import JointFitted, JointSpec
from ordmodels.trees.shared.nodes import Tree
from ordmodels.trees.shared.results import TreeFitted

_RULE_NAMES: dict[pruning.Rule, str] = {"1se": "one-SE rule", "min": "minimum rule"}

_NO_ERRORS = (
    "A tree has no standard errors with sampling weights. For robust ones, fit mvord_node to the "
    "rows of a leaf."
)


@dataclass(frozen=True, eq=False, kw_only=True)
class LeafCovariance(Covariance, tag="mvord.leaf_covariance"):
    """A block for each leaf. The whole matrix can be vast, so it is made only when required."""

    spec: JointSpec
    #: By leaf: the parameters in the level basis, and the rows with the penalty.
    eta: Array
    sizes: Array
    #: By leaf, the information lost to skipped answers; None if there are none.
    lost: Array | None = None

    def _level_blocks(self) -> Iterator[tuple[Array, Array]]:
        """For each leaf in the level basis: one row's information, and the covariance."""
        if self.sampling:
            raise NotApplicableError(_NO_ERRORS)
        for leaf, (eta, size) in enumerate(zip(self.eta, self.sizes, strict=True)):
            unit = moments(self.spec.lattice, eta)[2]
            yield unit, np.linalg.inv(size * unit - (0 if self.lost is None else self.lost[leaf]))

    def blocks(self) -> list[Array]:
        """Each leaf's covariance."""
        published = self.spec.published
        return [published(published(block).T) for _, block in self._level_blocks()]

    def of_means(self, which: slice) -> list[Array]:
        """Each leaf's covariance of the fitted means of some statistics."""
        return [unit[which] @ block @ unit[:, which] for unit, block in self._level_blocks()]

    def required(self) -> Array:
        from scipy.linalg import block_diag

        return block_diag(*self.blocks())


@dataclass(eq=False, repr=False, kw_only=True)
class MultivariateFitted(JointFitted, TreeFitted, tag="mvord.tree_fitted"):
    """The large tree with the model in every node, and the subtree that is in use."""

    title = "Multivariate Ordinal Tree"
    declared_as = "mvord_tree"
    spec: MultivariateSpec
    grown: Tree
    sequence: pd.DataFrame
    #: By node: the cost under the criterion that grew the tree, and the summed statistics.
    cost: Array
    sums: Array
    #: A rule's name, "not pruned", or the keyword of `prune` with its value, as in "leaves=3".
    chosen_by: str = ""
    #: The rows that a node borrows from its parent; zero under a fixed penalty.
    shrinkage: float = 0.0
    #: By node, if answers were skipped: the log-likelihood, and the information lost.
    loglikes: Array | None = None
    lost: Array | None = None
    #: By node, if answers were skipped: the rows that gave each level of each response.
    answered: Array | None = None

    def lacks(self, need: Need) -> str:
        if need is Need.ROUTED_ROWS:
            return super().lacks(Need.ROWS)
        if need is Need.ERRORS:
            return _NO_ERRORS if self.covariance.sampling else ""
        if need is Need.CROSS_VALIDATED and self.options["folds"] is None:
            return "This tree was not cross-validated. Fit it with folds=5."
        if need is Need.DEFAULT_RESPONSE:
            names = [response.name for response in self.sample.responses]
            if len(names) == 1:
                return ""
            return (
                f"Effects are on one response, and this tree has several: {listing(names)}. "
                f"Name one, as in get_margeff(response={names[0]!r})."
            )
        return super().lacks(need)

    @property
    def tree(self) -> Tree:
        """The subtree in use."""
        return self.trees["leaf"]

    def nodes(self, data: Data | None) -> pd.Series:
        return self.route(data)["leaf"]

    def sparse_leaves(self) -> list[int]:
        """The leaves in which some level of some response has no rows."""
        leaves = list(self.tree.leaves)
        if self.answered is None:
            counts = margins(self.spec.lattice, self.sums[leaves, 1:] / self.sums[leaves, :1])
        else:
            counts = self.answered[leaves]
        return [leaf for leaf, own in zip(leaves, counts, strict=True) if own.min() < 1e-12]

    def unasked(self, place: int) -> str:
        """A note on the leaves where nobody answered the response at `place`; empty if none."""
        if self.answered is None:
            return ""
        counts = np.split(self.answered, np.cumsum(self.spec.levels), axis=1)[place]
        leaves = [leaf for leaf in self.tree.leaves if not counts[leaf].any()]
        if not leaves:
            return ""
        return (
            f"No row in leaf {listing(leaves)} answered {self.sample.responses[place].name}. Its "
            "estimates there come from the model's assumptions, and not from answers."
        )

    def cut_to(self, tree: Tree, how: str) -> Self:
        """A copy that uses this subtree."""
        spec = self.spec
        leaves = sorted(tree.leaves)
        names = self.spec.param_names
        codes = np.divmod(np.arange(len(leaves) * len(names)), len(names))
        index = pd.MultiIndex([leaves, names], codes, names=["leaf", "parameter"])
        added = self.options["penalty"]
        if self.shrinkage:
            added = self.shrinkage if len(leaves) > 1 else ROOT_ROWS
        eta = self.coefficients[leaves, 1:]
        sizes = self.sums[leaves, 0] + added
        lost = None if self.lost is None else self.lost[leaves]
        sampling = self.sample.weight_type == "sampling"
        fit = replace(self, trees={"leaf": tree}, chosen_by=how)
        fit.params = pd.Series(spec.published(eta).ravel(), index)
        fit.covariance = LeafCovariance(
            sampling=sampling, spec=spec, eta=eta, sizes=sizes, lost=lost
        )
        logs = self.coefficients * self.sums if self.loglikes is None else self.loglikes
        fit.llf = float(logs[leaves].sum())
        return fit

    def cut_by(self, rule: pruning.Rule) -> Self:
        """A copy that uses the subtree which a rule chooses."""
        alpha, rule = alpha_by_rule(self.cross_validated(), rule)
        return self.cut_to(pruning.pruned_at(self.grown, self.cost, alpha), _RULE_NAMES[rule])

    def regrow(self, weights: Array, fraction: float, seed: int) -> dict[str, Tree]:
        rules_by_name = {name: rule for rule, name in _RULE_NAMES.items()}
        rule = rules_by_name.get(self.chosen_by)
        options = self.options | {"random_state": seed, "n_jobs": 1, "progress": False}
        options["min_leaf"] *= fraction
        options["folds"] = options["folds"] if rule else None
        scale = self.spec.weights[0] / self.sample.weights[0]
        large = grow_large(self.spec, scale * weights, options)
        tree = large.tree
        keyword, _, value = self.chosen_by.partition("=")
        if rule:
            tree = pruning.pruned_at(tree, large.cost, alpha_by_rule(large.sequence, rule)[0])
        elif keyword == "alpha":
            tree = pruning.pruned_at(tree, large.cost, fraction * float(value))
        elif keyword == "leaves":
            tree = pruning.best_subtree(tree, large.cost, min(int(value), len(tree.leaves)))
        return {"leaf": tree}

    def cross_validated(self) -> pd.DataFrame:
        """`sequence`, if it has held-out costs."""
        self.require(Need.CROSS_VALIDATED)
        return self.sequence
