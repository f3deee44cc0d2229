"""A fitted tree of categories."""

from __future__ import annotations

import copy
from contextlib import suppress
from functools import cached_property
from typing import TYPE_CHECKING, Any

import pandas as pd

from ordmodels.errors import NotApplicableError, counted
from ordmodels.glm.fitting import reduction
from ordmodels.glm.model.categorical import CategoricalGLM, CategoricalGLMResults
from ordmodels.partition.reading.tree import Child, Node, walk
from ordmodels.partition.results.fitted import PartitionFit
from ordmodels.postfit import FittedResults

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

OPTIMISTIC = (
    "The model was selected on these same data, so its p-values and standard errors are optimistic."
)
_EVENTS = {
    "cumulative": "P(child <= j)",
    "sequential": "P(child = j | child >= j)",
    "adjacent": "P(child = j | j or j+1)",
    "reference": "P(child = j | j or the last)",
}


class PartitionedGLMResults(FittedResults, tag="partition.results"):
    """A fitted partitioned conditional GLM. See `pcglm`.

    Attributes
    ----------
    params : Series
        Every node's cutpoints, then the slopes, named as in ``"root:age"``.
    """

    _fit: PartitionFit

    @cached_property
    def nodes(self) -> dict[str, CategoricalGLMResults]:
        """Each node's own results by its name, parents first."""
        fits = self._fit.nodes.items()
        return {name: CategoricalGLMResults(CategoricalGLM(fit.spec), fit) for name, fit in fits}

    def _null_facts(self) -> list[tuple[str, Any]]:
        for node in self.nodes.values():  # so that a file without rows has theirs too
            with suppress(NotApplicableError):
                _ = node.llnull
        return super()._null_facts()

    @property
    def unbounded(self) -> list[str]:
        """The parameters that run to infinity, or that the data leave open."""
        return self._fit.unbounded

    @property
    def tree(self) -> Node:
        """The tree that was fitted, with each node's choices filled in. `pcglm` takes it."""
        return copy.deepcopy(self._fit.spec.tree)

    @property
    def partition(self) -> list[Any]:
        """The tree as nested lists of levels."""
        return self._fit.spec.tree.partition

    @property
    def selection(self) -> pd.DataFrame:
        """Every candidate that `select_pcglm` or `select_nodes` compared, in order."""
        assert self._fit.spec.selection is not None
        return self._fit.spec.selection.copy()

    @property
    def df_model(self) -> int:
        """The number of parameters besides the cutpoints."""
        return self._fit.n_free - len(self.levels) + 1

    @property
    def node_table(self) -> pd.DataFrame:
        """A row for each node: its model, its rows and its share of any log-likelihood."""
        rows = {}
        for name, node in self._fit.nodes.items():
            ratio, link, design = (value for _, value in node.kind()[:3])
            rows[name] = (ratio, link, design, node.sample.formula.rhs, node.sample.nobs, node.llf)
        columns = ["ratio", "link", "design", "covariates", "nobs", "llf"]
        table = pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("node")
        return table.drop(columns="llf") if self._fit.llf is None else table

    def _facts(self) -> list[tuple[str, Any]]:
        fit = self._fit
        return [
            *fit.kind(),
            ("No. Nodes", len(fit.nodes)),
            *fit.covariance.facts(),
            ("No. Parameters", fit.n_free),
        ]

    def _tables(self, alpha: float) -> list[tuple[str, pd.DataFrame]]:
        whole = self._fit.covariance.table(self.params, self.bse, alpha)
        tables = []
        for name, node in self.nodes.items():
            title = f"Node {name}: {counted(node.nobs, 'row')}"
            if self._fit.llf is not None:
                title += f", log-likelihood {node.llf:.3f}"
            own = whole.iloc[self._fit.spec.index[name]]
            tables.append((title, own.set_axis(node.params.index)))
        return tables

    def _describe(self, node: Node) -> list[str]:
        """A node's (ratio, link, design) and covariates. With none, the three play no part."""
        model = self._fit.spec.nodes[str(node.name)]
        if not model.design.names:
            return ["no covariates"]
        triplet = f"({node.ratio}, {model.structure.link.name}, {model.design_name})"
        terms = " + ".join(model.design.terms)
        return [triplet, f"{terms}, shared as {node.share}" if node.share else terms]

    def tree_text(self) -> str:
        """The tree as indented text, with each node's model."""

        def lines(child: Child, depth: int) -> list[str]:
            if not isinstance(child, Node):
                return ["  " * depth + str(child)]
            text = [f"{'  ' * depth}{child.name}: {' '.join(self._describe(child))}"]
            for grandchild in child.children:
                text += lines(grandchild, depth + 1)
            return text

        return "\n".join(lines(self._fit.spec.tree, 0))

    def _notes(self) -> list[str]:
        used: dict[tuple[str, str], list[str]] = {}
        for name, node in self._fit.spec.nodes.items():
            used.setdefault((node.structure.link.name, node.structure.ratio), []).append(name)
        equations = [
            f"  {link}({_EVENTS[ratio]}) = cut[j] + x'b at {', '.join(names)}"
            for (link, ratio), names in used.items()
        ]
        notes = [
            "Tree:\n  " + self.tree_text().replace("\n", "\n  "),
            "\n".join(["Model, for the rows that reach a node:", *equations]),
            "A positive slope makes a node's earlier children more likely. "
            "A level's probability is the product along its path.",
            *reduction.notes(self._fit.options, self._fit.separation_mended, self._fit.covariance),
        ]
        return notes if self._fit.spec.selection is None else [*notes, OPTIMISTIC]

    def plot_tree(self, ax: Axes | None = None) -> Figure:
        """Draw the tree with each node's model on it, and return the figure. See `node_table`.

        Examples
        --------
        >>> import ordmodels as om
        >>> pain = om.datasets.load_backpain()
        >>> tree = ["worse", ["same", "slight", "moderate"], ["marked", "complete"]]
        >>> fit = om.pcglm("pain ~ x2", pain, tree=tree)
        >>> figure = fit.plot_tree()
        """
        from ordmodels.partition.results.plots import plot_tree

        tree = self._fit.spec.tree
        labels = {str(n.name): [str(n.name), *self._describe(n)] for n in walk(tree)}
        return plot_tree(tree, labels, ax)
