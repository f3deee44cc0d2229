"""A tree of categories as it was read from the data: all that fitting and predicting need."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ordmodels.aliases import Array
from ordmodels.core.links import LinkLike, get_link
from ordmodels.errors import InputError
from ordmodels.formula import Sample
from ordmodels.glm.kernel.bias import reduce_bias
from ordmodels.glm.kernel.block import check_size
from ordmodels.glm.kernel.fitting import Fit, fit_joint
from ordmodels.glm.kernel.problem import Problem
from ordmodels.glm.kernel.ratios import RatioName
from ordmodels.glm.model.categorical import CategoricalSpec, DesignName
from ordmodels.partition.reading.nodes import Columns, design_of, node_specs
from ordmodels.partition.reading.tree import Node, completed, walk
from ordmodels.stored import Stored


@dataclass(eq=False, repr=False)
class PartitionSpec(Stored, tag="partition.spec", rows="rows"):
    """What a partitioned model and its fits share."""

    sample: Sample
    #: Every node has its name, ratio and link.
    tree: Node
    #: By node, each before its descendants: its model, its rows, and its parameters' positions.
    nodes: dict[str, CategoricalSpec]
    rows: dict[str, np.ndarray]
    index: dict[str, np.ndarray]
    #: The nodes that are fitted together, under the name that their slopes carry.
    blocks: dict[str, list[str]]
    names: list[str]
    #: What was compared, if the model was selected from the data.
    selection: pd.DataFrame | None = None

    @property
    def no_bias_reduction(self) -> str:
        """Why the model's bias cannot be reduced, as a clause; empty if it can."""
        for node in walk(self.tree):
            if node.share and any(n is not node and n.share == node.share for n in walk(node)):
                return (
                    f"node {node.name!r} shares slopes with a node below it, and the adjustment "
                    "takes the rows that reach each node as given. Give them slopes of their own"
                )
        return max(node.no_bias_reduction for node in self.nodes.values())

    def solve(
        self, members: Sequence[str], weights: Array, maxiter: int, reduced: bool = False
    ) -> tuple[np.ndarray, Fit]:
        """Fit some nodes together; give the positions of their parameters, and the fit."""
        at = np.unique(np.concatenate([self.index[name] for name in members]))
        parts = [self._problem(name, weights) for name in members]
        index = [np.searchsorted(at, self.index[name]) for name in members]
        end = fit_joint(parts, index, maxiter)
        if reduced:
            end = reduce_bias(end, parts, index, maxiter)
        return at, end

    def _problem(self, name: str, weights: Array) -> Problem:
        """One node's likelihood, given the weights of all the rows."""
        node = self.nodes[name]
        rows = self.rows[name]
        return Problem(node.structure, node.sample.y, node.x, weights[rows], rows=rows)

    def block_terms(self, members: Sequence[str]) -> dict[str, list[int]]:
        """Each term's positions among the parameters of one block, whose cutpoints come first."""
        cuts = sum(self.nodes[name].structure.n_cuts for name in members)
        terms = self.nodes[members[0]].design.terms
        return {term: [cuts + j for j in columns] for term, columns in terms.items()}


def build_spec(
    columns: Columns,
    tree: Node,
    ratio: RatioName = "cumulative",
    link: LinkLike = "logit",
    design: DesignName | None = None,
    selection: pd.DataFrame | None = None,
) -> PartitionSpec:
    """Give each node its model, with `ratio`, `link` and `design` for what it leaves unsaid."""
    design_of(replace(tree, ratio=ratio, design=design))  # even if every node overrides them
    tree = completed(tree, ratio, get_link(link), design)
    nodes = {str(node.name): node for node in walk(tree)}
    columns.sample.response.ordered = all(node.ratio != "reference" for node in nodes.values())
    blocks = _blocks(nodes)

    made: dict[str, tuple[CategoricalSpec, np.ndarray]] = {}
    for members in blocks.values():
        models = node_specs(columns, [nodes[name] for name in members])
        made.update(zip(members, models, strict=True))
    specs = {name: made[name][0] for name in nodes}
    rows = {name: made[name][1] for name in nodes}
    names, index = _lay_out_parameters(specs, blocks)
    check_size(len(names))
    return PartitionSpec(columns.sample, tree, specs, rows, index, blocks, names, selection)


def _blocks(nodes: dict[str, Node]) -> dict[str, list[str]]:
    """The nodes that share slopes, by the name that the slopes carry. Other nodes stand alone."""
    blocks: dict[str, list[str]] = {}
    for name, node in nodes.items():
        if node.share in nodes and nodes[node.share].share != node.share:
            raise InputError(
                f"share={node.share!r} is the name of a node that does not share. Give every "
                "node that is to have those slopes the same share=."
            )
        blocks.setdefault(node.share or name, []).append(name)
    return blocks


def _lay_out_parameters(
    specs: dict[str, CategoricalSpec], blocks: dict[str, list[str]]
) -> tuple[list[str], dict[str, np.ndarray]]:
    """The parameters' names, all cutpoints before the slopes; and each node's positions in them."""
    names: list[str] = []
    index: dict[str, np.ndarray] = {}
    for name, spec in specs.items():
        cuts = spec.names[: spec.structure.n_cuts]
        index[name] = len(names) + np.arange(len(cuts))
        names += cuts
    for owner, members in blocks.items():
        slopes = [f"{owner}:{column}" for column in specs[members[0]].design.names]
        positions = len(names) + np.arange(len(slopes))
        names += slopes
        for name in members:
            index[name] = np.append(index[name], positions)
    return names, index
