"""One node of a tree as a categorical GLM, on the rows that reach it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from ordmodels.core.links import get_link
from ordmodels.errors import InputError, NotApplicableError, check_choice, listing
from ordmodels.formula import Design, Formula, Response, Sample, collinear_columns
from ordmodels.glm.kernel.problem import Structure
from ordmodels.glm.kernel.ratios import RATIOS
from ordmodels.glm.models.categorical import DESIGNS, CategoricalGLM, expand
from ordmodels.partition.reading.response import formula_key
from ordmodels.partition.tree import Node, branch_of, child_names


@dataclass(eq=False)
class Branches(Response):
    """Which child of a node the response is in. A row that does not reach the node is missing."""

    whole: Any = None
    branch: Any = None

    def encode(self, column: pd.Series) -> np.ndarray:
        return np.append(self.branch, -1)[self.whole.encode(column)]


class SharingGLM(CategoricalGLM):
    """A node whose slopes also belong to other nodes, so that it cannot be refitted alone."""

    def _solve(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise NotApplicableError(
            "This node shares its slopes with others, so it cannot be refitted alone. "
            "Fit the whole tree with and without the term, and compare the two with anova."
        )


def node_formula(sample: Sample, node: Node) -> Formula:
    if node.formula is None:
        return sample.formula
    return sample.formula.with_terms(sample.formulas[formula_key(node.formula)].terms)


def design_of(node: Node) -> str:
    """The node's design, with the default for its ratio; both are checked."""
    nominal = check_choice("ratio", node.ratio, RATIOS) == "reference"
    default = "complete" if nominal else "proportional"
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
                return design.select(
                    [j for j, t in enumerate(design.column_terms) if t in terms], x
                )
        return None

    def get(
        self, formula: Formula, cutoffs: Sequence[Any], keep: bool = True
    ) -> tuple[Design, np.ndarray]:
        if any(self.sample.factors[code].on_cutoff for code in formula.codes):
            return self.sample.design(formula, cutoffs=cutoffs, drop_collinear=False)
        design, x = self._find(formula.terms) or self.sample.design(formula, drop_collinear=False)
        if keep:
            self._made[tuple(formula.terms)] = design, x
        ones = np.ones((len(cutoffs), len(design.names)))
        return replace(design, cut_weights=ones, dropped=list(design.dropped)), x


def node_models(columns: Columns, nodes: Sequence[Node]) -> list[tuple[CategoricalGLM, np.ndarray]]:
    """The models of nodes that have the same slopes, or of one node; and the rows of each."""
    made = [_unchecked(columns, node, shares=len(nodes) > 1) for node in nodes]
    models = [model for model, _ in made]
    _check_sharing(nodes, models)
    first = models[0]
    # Each node has its own cutpoints, so only variation within nodes identifies a slope.
    within = first._x if len(models) == 1 else np.vstack([m._x - m._x[0] for m in models])
    collinear = collinear_columns(within, first._design.row_column, first._design.cut_weights)
    keep = np.delete(np.arange(len(first._design.names)), collinear)
    where = f"node {listing(node.name for node in nodes)}"
    notes = len(columns.sample.notes)
    for node, model in zip(nodes, models, strict=True):
        if model is first:
            model._design, model._x = columns.sample.drop_columns(
                model._design, model._x, collinear, where
            )
        else:
            model._design, model._x = model._design.select(keep, model._x)
        model._sample.notes += columns.sample.notes[notes:]
        design, labels = model._design, child_names(node)
        model._structure = Structure(
            design.row_column, design.cut_weights, str(node.ratio), get_link(node.link)
        )
        against = labels[-1:] * (len(labels) - 1) if node.ratio == "reference" else labels[1:]
        cuts = [f"cut[{low}|{high}]" for low, high in zip(labels[:-1], against, strict=True)]
        model._names = cuts + design.names
    return made


def _unchecked(columns: Columns, node: Node, shares: bool) -> tuple[CategoricalGLM, np.ndarray]:
    whole, labels = columns.sample.response, child_names(node)
    branch = branch_of(node, whole.levels)
    rows = np.flatnonzero(branch[columns.sample.y] >= 0)
    sample = columns.sample.take(rows)
    sample.formula, sample.formulas = node_formula(columns.sample, node), {}
    sample.y = branch[sample.y]
    levels = [
        name if isinstance(c, Node) else c for c, name in zip(node.children, labels, strict=True)
    ]
    ordered = node.ratio != "reference"
    sample.responses = [Branches(whole.name, levels, ordered, [], whole.factor, whole, branch)]
    sample.notes = [f"This is node {node.name!r} of a tree."]
    if shares:
        sample.notes.append(f"Its slopes are shared, as {node.share!r}.")
    if elsewhere := columns.sample.nobs - len(rows):
        sample.dropped = {**sample.dropped, "that do not reach this node": elsewhere}

    kind = SharingGLM if shares else CategoricalGLM
    model = kind.__new__(kind)
    design, x = columns.get(sample.formula, levels[:-1])
    model._sample, model._x = sample, x if len(rows) == len(x) else x[rows]
    model._design = expand(design, levels[:-1], design_of(node), None)
    model._design_name = "custom" if design.has_cutoff else design_of(node)
    return model, rows


def _check_sharing(nodes: Sequence[Node], models: Sequence[CategoricalGLM]) -> None:
    first = models[0]
    for node, model in zip(nodes[1:], models[1:], strict=True):
        start = f"Nodes {nodes[0].name!r} and {node.name!r} share slopes as {node.share!r}, but"
        if model._sample.formula.terms != first._sample.formula.terms:
            raise InputError(
                f"{start} one has {first._sample.formula.rhs!r} and the other "
                f"{model._sample.formula.rhs!r}. Give them the same formula."
            )
        a, b = first._design.cut_weights, model._design.cut_weights
        parallel = a.shape[1] == b.shape[1] and (a == 1).all() and (b == 1).all()
        if not (parallel or np.array_equal(a, b)):
            raise InputError(
                f"{start} their slopes do not pair up. Give them the same design and, unless it is "
                "proportional, the same number of children."
            )
