"""The value that a partitioned model hands its results."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from ordmodels.aliases import Array
from ordmodels.core.features.needs import Need
from ordmodels.core.fitted import Fitted
from ordmodels.core.inference.covariance import Clusters
from ordmodels.errors import FitError
from ordmodels.formula import Design
from ordmodels.glm.fitting import reduction
from ordmodels.glm.model.categorical import CategoricalFit
from ordmodels.partition.reading.spec import PartitionSpec
from ordmodels.partition.reading.tree import branch_of, walk
from ordmodels.postfit.checks.influence import steps_of
from ordmodels.postfit.comparing.null import shares_llf
from ordmodels.postfit.effects.linpred import Latent, linpred_of


def clusters_in(clusters: Clusters | None, rows: np.ndarray) -> Clusters | None:
    """The clusters of the rows that reach a node."""
    if clusters is None:
        return None
    codes, seen = pd.factorize(clusters.codes[rows])
    return Clusters(codes, len(seen))


@dataclass(eq=False, repr=False, kw_only=True)
class PartitionFit(Fitted, tag="partition.fit"):
    """The estimates of a tree of categories, and the fit of each of its nodes."""

    title = "Partitioned Conditional GLM"
    declared_as = "pcglm"

    spec: PartitionSpec
    #: Each node's part of the fit, parents first.
    nodes: dict[str, CategoricalFit]
    unbounded: list[str]

    def lacks(self, need: Need) -> str:
        selected = self.spec.selection is not None
        if self.llf is None and need in reduction.LACKS:
            return reduction.LACKS[need]
        if need is Need.ODDS:
            return max(node.lacks(need) for node in self.nodes.values())
        if need is Need.SELECTED and not selected:
            return "This model was given, not selected. See select_pcglm."
        if need is Need.NULL_TEST and selected:
            return "The model was selected on these data, so its likelihood ratio is not χ²."
        return super().lacks(need)

    @property
    def separation_mended(self) -> list[str]:
        """The parameters whose estimates are finite only because their bias was reduced."""
        at: set[int] = set()
        for name, node in self.nodes.items():
            if node.separation_mended:
                at.update(self.spec.index[name][node.params.index.isin(node.separation_mended)])
        return [self.spec.names[j] for j in sorted(at)]

    def kind(self) -> list[tuple[str, str]]:
        return reduction.kind(self.options)

    def with_draws(self, draws: Array, clusters: Clusters | None) -> Self:
        """A copy whose covariance, and that of each node, comes from bootstrap draws."""
        fit = super().with_draws(draws, clusters)
        spec = self.spec
        fit.nodes = {
            name: node.with_draws(
                draws[:, spec.index[name]], clusters_in(clusters, spec.rows[name])
            )
            for name, node in self.nodes.items()
        }
        return fit

    def labels(self) -> list[object]:
        return [*super().labels(), *self.nodes, *self.spec.blocks]

    def terms(self) -> dict[str, list[int]]:
        """Each term's positions among the parameters, by names such as ``"root:age"``."""
        positions = {}
        for owner, members in self.spec.blocks.items():
            first = members[0]  # the nodes of a block have the same slopes
            for term, at in self.nodes[first].terms().items():
                positions[f"{owner}:{term}"] = self.spec.index[first][at].tolist()
        return positions

    def designs(self) -> dict[str, Design]:
        """Each node's design, by the pattern of its slopes' names."""
        designs = {}
        for owner, members in self.spec.blocks.items():
            for name in members:
                prefix = owner if name == members[0] else name
                designs[prefix + ":{}"] = self.spec.nodes[name].design
        return designs

    def outside(self, larger: Fitted) -> str:
        """Why this model is not a special case of `larger`; empty if it may be one."""
        tree = self.spec.tree
        with_slopes = {name for name, node in self.spec.nodes.items() if node.design.names}
        if not with_slopes:
            return ""
        if not isinstance(larger, PartitionFit) or larger.spec.tree.partition != tree.partition:
            return "their trees differ"
        mine = dict(zip(larger.nodes, walk(tree), strict=True))
        for (name, own), other in zip(self.nodes.items(), larger.nodes.values(), strict=True):
            reason = own.outside(other) if name in with_slopes else ""
            if reason:
                return f"at node {name!r}, {reason}"
        for members in larger.spec.blocks.values():
            owners = {mine[n].share or mine[n].name for n in members}
            if len(owners) > 1 and any(mine[n].name in with_slopes for n in members):
                return "the larger one shares slopes that it does not"
        return ""

    def refit(self, rows: np.ndarray, weights: Array) -> Array:
        """The estimates from these rows with these weights, or a `FitError`."""
        reduction.check_spread(bool(self.separation_mended))
        reduced = bool(self.options.get("bias_reduction"))
        all_weights = np.zeros(self.sample.nobs)
        all_weights[rows] = weights
        if not np.bincount(self.sample.y, all_weights).all():
            raise FitError("A level of the response does not occur.")
        params = np.empty(len(self.params))
        for members in self.spec.blocks.values():
            at, end = self.spec.solve(members, all_weights, self.options["maxiter"], reduced)
            if end.separated or end.aliased.any() or not end.converged:
                raise FitError("Some node has no finite, unique maximum.")
            params[at] = end.params
        return params

    def one_step(self, codes: np.ndarray, shares: Array) -> Array:
        return steps_of(self, codes, shares)

    def fit_null(self) -> float:
        return shares_llf(self.sample)

    def null_df(self) -> int:
        return self.n_free - len(self.response.levels) + 1

    def variables(self) -> list[str]:
        return list(dict.fromkeys(v for node in self.nodes.values() for v in node.variables()))

    def prob(self, frame: pd.DataFrame, params: Array) -> Array:
        """Each level's probability: the product of the nodes' probabilities along its path."""
        prob = np.ones((len(frame), len(self.response.levels)))
        for node in walk(self.spec.tree):
            name = str(node.name)
            branch = branch_of(node, self.response.levels)
            given_node = self.nodes[name].prob(frame, params[self.spec.index[name]])
            prob[:, branch >= 0] *= given_node[:, branch[branch >= 0]]
        return prob

    def linpred(self, frame: pd.DataFrame) -> pd.DataFrame:
        """The linear predictor at each cutpoint of each node."""
        params = self.params.to_numpy()
        index = self.spec.index
        eta = np.hstack([node.eta(params[index[n]], frame) for n, node in self.spec.nodes.items()])
        return pd.DataFrame(eta, columns=self.params.index[: eta.shape[1]])

    def latent(self, frame: pd.DataFrame) -> Latent:
        """Each node's predictors."""
        return replace(linpred_of(self, frame), meaning=self.slope_meaning())

    def slope_meaning(self) -> str:
        return "a node's earlier children more likely"
