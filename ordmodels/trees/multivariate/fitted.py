"""The tree for several ordinal responses as it is specified, and as it is fitted."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from ordmodels.aliases import Array, Data
from ordmodels.core.covariance import Covariance
from ordmodels.errors import NotApplicableError
from ordmodels.trees.multivariate.joint import JointFitted, JointSpec
from ordmodels.trees.multivariate.kernel import pruning
from ordmodels.trees.multivariate.kernel.normaliser import moments
from ordmodels.trees.nodes import Tree
from ordmodels.trees.results import TreeFitted, TreeSpec


@dataclass(eq=False, kw_only=True)
class MultivariateSpec(JointSpec, TreeSpec, tag="mvord.tree_spec"):
    """The responses and the covariates."""

    #: The number of missing values in each covariate that has any, by its column.
    gaps: dict[int, int]


@dataclass(frozen=True, eq=False, kw_only=True)
class LeafCovariance(Covariance, tag="mvord.leaf_covariance"):
    """A block for each leaf. The whole matrix can be vast, so it is made only when required."""

    spec: JointSpec
    #: By leaf: the parameters in the level basis, and the rows with the penalty.
    eta: Array
    sizes: Array

    def blocks(self) -> list[Array]:
        """Each leaf's covariance."""
        if self.sampling:
            raise NotApplicableError(
                "A tree has no standard errors with sampling weights. For robust ones, fit "
                "mvord_node to the rows of a leaf."
            )
        spec, leaves = self.spec, zip(self.eta, self.sizes, strict=True)
        blocks = (np.linalg.inv(size * moments(spec.lattice, eta)[2]) for eta, size in leaves)
        return [spec.published(spec.published(block).T) for block in blocks]

    def required(self) -> Array:
        from scipy.linalg import block_diag

        return block_diag(*self.blocks())


@dataclass(eq=False, repr=False, kw_only=True)
class MultivariateFitted(JointFitted, TreeFitted, tag="mvord.tree_fitted"):
    """The large tree with the model in every node, and the subtree that is in use."""

    title = "Multivariate Ordinal Tree"
    spec: MultivariateSpec
    grown: Tree
    sequence: pd.DataFrame
    #: By node: the cost under the criterion that grew the tree, and the summed statistics.
    cost: Array
    sums: Array
    chosen_by: str = ""

    @property
    def tree(self) -> Tree:
        """The subtree in use."""
        return self.trees["leaf"]

    def nodes(self, data: Data | None) -> pd.Series:
        return self.route(data)["leaf"]

    def cut_to(self, tree: Tree, how: str) -> Self:
        """A copy that uses this subtree."""
        spec, leaves, names = self.spec, sorted(tree.leaves), self.spec.param_names
        codes = np.divmod(np.arange(len(leaves) * len(names)), len(names))
        index = pd.MultiIndex([leaves, names], codes, names=["leaf", "parameter"])
        eta, sizes = self.coefficients[leaves, 1:], self.sums[leaves, 0] + self.options["penalty"]
        sampling = self.sample.weight_type == "sampling"
        fit = replace(self, trees={"leaf": tree}, chosen_by=how)
        fit.params = pd.Series(spec.published(eta).ravel(), index)
        fit.covariance = LeafCovariance(sampling=sampling, spec=spec, eta=eta, sizes=sizes)
        fit.llf = float((self.coefficients[leaves] * self.sums[leaves]).sum())
        return fit

    def cut_by(self, rule: pruning.Rule) -> Self:
        """A copy that uses the subtree which a rule chooses."""
        table = self.cross_validated()
        rule = "min" if table["cv_se"].isna().all() else rule
        place = pruning.choose(table["cv_cost"].to_numpy(), table["cv_se"].to_numpy(), rule)
        tree = pruning.pruned_at(self.grown, self.cost, table["alpha"].iloc[place])
        return self.cut_to(tree, "one-SE rule" if rule == "1se" else "minimum rule")

    def cross_validated(self) -> pd.DataFrame:
        """`sequence`, if it has held-out costs."""
        if self.options["folds"] is None:
            raise NotApplicableError("This tree was not cross-validated. Fit it with folds=5.")
        return self.sequence
