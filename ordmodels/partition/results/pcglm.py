"""A fitted tree of categories."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from itertools import compress
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ordmodels.core.inference import wald_table
from ordmodels.errors import FitError, NotApplicableError, counted
from ordmodels.glm.clustered import ClusteredResults
from ordmodels.glm.kernel.fitting import Fit
from ordmodels.glm.models.categorical import CategoricalGLMResults
from ordmodels.partition.tree import Node, branch_of, walk

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from ordmodels.partition.model import PartitionedGLM

OPTIMISTIC = (
    "The model was selected on these same data, so its p-values and standard errors are optimistic."
)
_EVENTS = {
    "cumulative": "P(child <= j)",
    "sequential": "P(child = j | child >= j)",
    "adjacent": "P(child = j | j or j+1)",
    "reference": "P(child = j | j or the last)",
}


class PartitionedGLMResults(ClusteredResults):
    """A fitted partitioned conditional GLM. See `pcglm`.

    Attributes
    ----------
    params : Series
        Every node's cutpoints, then the slopes, named as in ``"root:age"``.
    nodes : dict of CategoricalGLMResults
        Each node's own results by its name, parents first.
    unbounded : list of str
        The parameters that run to infinity, or that the data leave open.
    """

    _title = "Partitioned Conditional GLM"
    model: PartitionedGLM

    def _record(
        self, fits: Mapping[str, tuple[np.ndarray, Fit]], groups: np.ndarray | None
    ) -> None:
        self._keep_groups(groups)
        loose = np.zeros(len(self.params), dtype=bool)
        for at, fit in fits.values():
            loose[at] = fit.unbounded
        self.unbounded = list(compress(self.model._names, loose))
        self.nodes: dict[str, CategoricalGLMResults] = {}
        for node in walk(self.model._tree):
            name = str(node.name)
            fit, at = fits[node.share or name][1], self.model._index[name]
            model, params = self.model._nodes[name], self.params.to_numpy()[at]
            self.nodes[name] = CategoricalGLMResults(
                model,
                pd.Series(params, model._names),
                self._covariance()[np.ix_(at, at)],
                llf=model.loglike(params) if node.share else fit.llf,
                cov_type=self.cov_type,
                converged=fit.converged and not fit.separated,
                fit_options=self._fit_options,
            )
            own: Any = SimpleNamespace(
                iterations=fit.iterations, boundary=fit.boundary, unbounded=loose[at]
            )
            codes = None if groups is None else pd.factorize(groups[self.model._rows[name]])[0]
            self.nodes[name]._record(own, codes)

    @property
    def tree(self) -> Node:
        """The tree that was fitted, with each node's choices filled in. `pcglm` takes it."""
        return copy.deepcopy(self.model._tree)

    @property
    def partition(self) -> list[Any]:
        """The tree as nested lists of levels."""
        return self.model._tree.partition

    @property
    def selection(self) -> pd.DataFrame:
        """Every candidate that `select_pcglm` or `select_nodes` compared, in order."""
        if self.model._selection is None:
            raise NotApplicableError("This model was given, not selected. See select_pcglm.")
        return self.model._selection.copy()

    @property
    def df_model(self) -> int:
        """The number of parameters besides the cutpoints."""
        return self._n_free - len(self.levels) + 1

    @property
    def node_table(self) -> pd.DataFrame:
        """A row for each node: its model, its rows and its share of the log-likelihood."""
        rows = {
            name: (
                node.model._structure.ratio,
                node.model._structure.link.name,
                node.model._design_name,
                node.model._sample.formula.rhs,
                node.nobs,
                node.llf,
            )
            for name, node in self.nodes.items()
        }
        columns = ["ratio", "link", "design", "covariates", "nobs", "llf"]
        return pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("node")

    def _term_columns(self) -> dict[str, list[int]]:
        return self.model._terms()

    def _adopt_draws(self, draws: np.ndarray) -> None:
        super()._adopt_draws(draws)
        self.nodes = {name: copy.copy(node) for name, node in self.nodes.items()}
        for name, node in self.nodes.items():
            node._adopt_draws(draws[:, self.model._index[name]])

    def _outside(self, larger: Any) -> str:
        """Why this model is not a special case of `larger`; empty if it may be one."""
        if not self.df_model:
            return ""
        if not isinstance(larger, PartitionedGLMResults) or larger.partition != self.partition:
            return "their trees differ"
        for (name, own), other in zip(self.nodes.items(), larger.nodes.values(), strict=True):
            if own.df_model and (reason := own._outside(other)):
                return f"at node {name!r}, {reason}"
        for members in larger.model._blocks.values():
            own_nodes = [list(walk(self.model._tree))[list(larger.nodes).index(n)] for n in members]
            owners = {n.share or n.name for n in own_nodes}
            if len(owners) > 1 and any(self.nodes[str(n.name)].df_model for n in own_nodes):
                return "the larger one shares slopes that it does not"
        return ""

    def _refit(self, rows: np.ndarray, weights: np.ndarray) -> np.ndarray:
        spread, params = np.zeros(self.nobs), np.empty(len(self.params))
        spread[rows] = weights
        if not np.bincount(self._sample.y, spread).all():
            raise FitError("A level of the response does not occur.")
        for members in self.model._blocks.values():
            at, fit = self.model._solve(members, spread, self._fit_options["maxiter"])
            if fit.separated or fit.aliased.any() or not fit.converged:
                raise FitError("Some node has no finite, unique maximum.")
            params[at] = fit.params
        return params

    def _variables(self) -> list[str]:
        return list(dict.fromkeys(v for node in self.nodes.values() for v in node._variables()))

    def _prob(self, frame: pd.DataFrame, params: np.ndarray) -> np.ndarray:
        prob = np.ones((len(frame), len(self.levels)))
        for node in walk(self.model._tree):
            name, branch = str(node.name), branch_of(node, self.levels)
            given_node = self.nodes[name]._prob(frame, params[self.model._index[name]])
            prob[:, branch >= 0] *= given_node[:, branch[branch >= 0]]
        return prob

    def _linpred(self, frame: pd.DataFrame) -> pd.DataFrame:
        params, index = self.params.to_numpy(), self.model._index
        eta = np.hstack([m._eta(params[index[n]], frame) for n, m in self.model._nodes.items()])
        return pd.DataFrame(eta, columns=self.params.index[: eta.shape[1]])

    def _facts(self) -> list[tuple[str, Any]]:
        return [("No. Nodes", len(self.nodes)), *super()._facts()]

    def _tables(self, alpha: float) -> list[tuple[str, pd.DataFrame]]:
        whole, tables = wald_table(self.params, self.bse, alpha), []
        for name, node in self.nodes.items():
            title = f"Node {name}: {counted(node.nobs, 'row')}, log-likelihood {node.llf:.3f}"
            tables.append((title, whole.iloc[self.model._index[name]].set_axis(node.params.index)))
        return tables

    def _describe(self, node: Node) -> list[str]:
        """A node's (ratio, link, design) and covariates. With none, the three play no part."""
        model = self.model._nodes[str(node.name)]
        if not model._design.names:
            return ["no covariates"]
        triplet = f"({node.ratio}, {model._structure.link.name}, {model._design_name})"
        terms = " + ".join(model._design.terms)
        return [triplet, f"{terms}, shared as {node.share}" if node.share else terms]

    def tree_text(self) -> str:
        """The tree as indented text, with each node's model."""

        def lines(child: Any, depth: int) -> list[str]:
            if not isinstance(child, Node):
                return ["  " * depth + str(child)]
            own = f"{'  ' * depth}{child.name}: {' '.join(self._describe(child))}"
            return [own, *(line for c in child.children for line in lines(c, depth + 1))]

        return "\n".join(lines(self.model._tree, 0))

    def _notes(self) -> list[str]:
        used: dict[tuple[str, str], list[str]] = {}
        for name, node in self.model._nodes.items():
            used.setdefault((node._structure.link.name, node._structure.ratio), []).append(name)
        equations = [
            f"  {link}({_EVENTS[ratio]}) = cut[j] + x'b at {', '.join(names)}"
            for (link, ratio), names in used.items()
        ]
        notes = [
            "Tree:\n  " + self.tree_text().replace("\n", "\n  "),
            "\n".join(["Model, for the rows that reach a node:", *equations]),
            "A positive slope makes a node's earlier children more likely. "
            "A level's probability is the product along its path.",
        ]
        return notes if self.model._selection is None else [*notes, OPTIMISTIC]

    def plot_tree(self, ax: Axes | None = None) -> Figure:
        """Draw the tree with each node's model on it, and return the figure. See `node_table`."""
        from ordmodels.partition.plots import plot_tree

        tree = self.model._tree
        return plot_tree(tree, {n.name: [str(n.name), *self._describe(n)] for n in walk(tree)}, ax)
