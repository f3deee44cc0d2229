"""One node of a tree as a categorical GLM, on the rows that reach it."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ordmodels.core.links import get_link
from ordmodels.errors import InputError, check_choice, listing
from ordmodels.formula import (
    Design,
    Formula,
    NullSpace,
    Response,
    ResponseScale,
    Sample,
    collinear_columns,
)
from ordmodels.glm.kernel.problem import Structure
from ordmodels.glm.kernel.ratios import RATIOS
from ordmodels.glm.model.categorical import DESIGNS, CategoricalSpec, DesignName, expand
from ordmodels.partition.reading.response import formula_key
from ordmodels.partition.reading.tree import Node, branch_of, child_names

_SHARES = (
    "This node shares its slopes with others, so it cannot be refitted alone. "
    "Fit the whole tree with and without the term, and compare the two with anova."
)


@dataclass(eq=False)
class Branches(Response, tag="partition.branches"):
    """Which child of a node the response is in. A row that does not reach the node is missing."""

    whole: Any = None
    branch: Any = None

    @property
    def scale(self) -> ResponseScale:
        """The children's scale. It runs as the levels in them do, whatever their names."""
        levels: list[Any] = []
        for child in range(len(self.levels)):
            levels += [self.whole.levels[k] for k in np.flatnonzero(self.branch == child)]
        direction = ResponseScale(self.name, levels, self.ordered).direction
        return ResponseScale(self.name, self.levels, self.ordered, runs=direction)

    def encode(self, column: pd.Series) -> np.ndarray:
        return np.append(self.branch, -1)[self.whole.encode(column)]


def node_formula(sample: Sample, node: Node) -> Formula:
    """The node's own formula, or else the call's."""
    if node.formula is None:
        return sample.formula
    return sample.formula.with_terms(sample.formulas[formula_key(node.formula)].terms)


def design_of(node: Node) -> DesignName:
    """The node's design, with the default for its ratio; both are checked."""
    nominal = check_choice("ratio", node.ratio, RATIOS) == "reference"
    default: DesignName = "complete" if nominal else "proportional"
    return default if node.design is None else check_choice("design", node.design, DESIGNS)


class Columns:
    """Designs, learnt on all the rows and once for each formula.

    Every row needs a prediction at every node, so a node must know factor levels that never reach
    it; and a shared slope must multiply the same spline or centring in each node.
    """

    def __init__(self, sample: Sample) -> None:
        self.sample = sample
        self._made: dict[Any, tuple[Design, np.ndarray]] = {}

    def _find(self, terms: list[tuple[str, ...]]) -> tuple[Design, np.ndarray] | None:
        """A design already made, or part of one. An interaction's coding depends on the others."""
        if tuple(terms) in self._made:
            return self._made[tuple(terms)]
        for made, (design, x) in self._made.items():
            in_order = [term for term in made if term in terms] == terms
            if in_order and all(len(term) == 1 for term in terms) and not design.dropped:
                wanted = [j for j, term in enumerate(design.column_terms) if term in terms]
                return design.select(wanted, x)
        return None

    def get(
        self, formula: Formula, cutoffs: Sequence[Hashable], keep: bool = True
    ) -> tuple[Design, np.ndarray]:
        """A formula's design for these cutoffs, and its matrix. With `keep` it is remembered."""
        if any(self.sample.factors[code].on_cutoff for code in formula.codes):
            return self.sample.design(formula, cutoffs=cutoffs, drop_collinear=False)
        design, x = self._find(formula.terms) or self.sample.design(formula, drop_collinear=False)
        if keep:
            self._made[tuple(formula.terms)] = design, x
        ones = np.ones((len(cutoffs), len(design.names)))
        return replace(design, cut_weights=ones, dropped=list(design.dropped)), x


class _NodeData(NamedTuple):
    """A node's rows and columns, before the collinear ones are dropped."""

    node: Node
    rows: np.ndarray
    sample: Sample
    design: Design
    x: np.ndarray


def node_specs(columns: Columns, nodes: Sequence[Node]) -> list[tuple[CategoricalSpec, np.ndarray]]:
    """The models of nodes that have the same slopes, or of one node; and the rows of each."""
    read = [_node_data(columns, node, shares=len(nodes) > 1) for node in nodes]
    _check_sharing(read)
    first = read[0]
    whole = columns.sample
    shares = len(nodes) > 1
    # Each node has its own cutpoints, so only variation within nodes identifies a slope.
    within = np.vstack([part.x - part.x[0] for part in read]) if shares else first.x
    collinear = collinear_columns(within, first.design.row_column, first.design.cut_weights)
    where = f"node {listing(node.name for node in nodes)}"
    n_earlier_notes = len(whole.notes)

    made: list[tuple[CategoricalSpec, np.ndarray]] = []
    for node, rows, sample, design, x in read:
        kind = "custom" if design.has_cutoff else design_of(node)
        null = None
        if len(collinear) and shares:
            null = NullSpace.find([design], x, collinear, within=within)
        if made:  # the first node has warned of the dropped columns
            design, x = design.without(collinear, x, null)
        else:
            design, x = whole.drop_columns(design, x, collinear, where, null)
        sample.notes += whole.notes[n_earlier_notes:]
        link = get_link(node.link)
        structure = Structure(design.row_column, design.cut_weights, str(node.ratio), link)
        names = _cut_names(node) + design.names
        no_refit = _SHARES if shares else ""
        made.append((CategoricalSpec(sample, design, x, structure, names, kind, no_refit), rows))
    return made


def _cut_names(node: Node) -> list[str]:
    """``cut[a|b]`` for each child against the next, or under the reference ratio the last."""
    labels = child_names(node)
    if node.ratio == "reference":
        return [f"cut[{label}|{labels[-1]}]" for label in labels[:-1]]
    return [f"cut[{low}|{high}]" for low, high in pairwise(labels)]


def _node_data(columns: Columns, node: Node, shares: bool) -> _NodeData:
    """The rows that reach a node, with the child that each is in as their response."""
    whole = columns.sample.response
    branch = branch_of(node, whole.levels)
    rows = np.flatnonzero(branch[columns.sample.y] >= 0)
    named = zip(node.children, child_names(node), strict=True)
    levels = [name if isinstance(child, Node) else child for child, name in named]
    ordered = node.ratio != "reference"

    sample = columns.sample.take(rows)
    sample.formula = node_formula(columns.sample, node)
    sample.formulas = {}
    sample.y = branch[sample.y]
    sample.responses = [Branches(whole.name, levels, ordered, [], whole.factor, whole, branch)]
    sample.notes = [f"This is node {node.name!r} of a tree."]
    if shares:
        sample.notes.append(f"Its slopes are shared, as {node.share!r}.")
    elsewhere = columns.sample.nobs - len(rows)
    if elsewhere:
        sample.dropped = {**sample.dropped, "that do not reach this node": elsewhere}

    design, x = columns.get(sample.formula, levels[:-1])
    design = expand(design, levels[:-1], design_of(node), None)
    return _NodeData(node, rows, sample, design, x[rows] if elsewhere else x)


def _check_sharing(read: Sequence[_NodeData]) -> None:
    """Refuse nodes that share slopes, unless their formulas and designs agree."""
    first = read[0]
    for node, _, sample, design, _ in read[1:]:
        start = f"Nodes {first.node.name!r} and {node.name!r} share slopes as {node.share!r}, but"
        if sample.formula.terms != first.sample.formula.terms:
            raise InputError(
                f"{start} one has {first.sample.formula.rhs!r} and the other "
                f"{sample.formula.rhs!r}. Give them the same formula."
            )
        pair = (first.design.cut_weights, design.cut_weights)
        same_width = pair[0].shape[1] == pair[1].shape[1]
        proportional = all((cut_weights == 1).all() for cut_weights in pair)
        if not ((same_width and proportional) or np.array_equal(*pair)):
            raise InputError(
                f"{start} their slopes do not pair up. Give them the same design and, unless it is "
                "proportional, the same number of children."
            )
