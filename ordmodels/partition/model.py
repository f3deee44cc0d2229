"""Partitioned conditional GLMs: `pcglm`, and Tutz's two-step model."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd

from ordmodels.core.links import get_link
from ordmodels.core.model import Model
from ordmodels.errors import InputError, check_choice, check_count, listing
from ordmodels.formula import factorize, match_labels
from ordmodels.glm.covariance import (
    SANDWICHES,
    check_groups_used,
    choose_covariance,
    cluster_problems,
)
from ordmodels.glm.diagnostics.trouble import problems
from ordmodels.glm.kernel.block import check_size
from ordmodels.glm.kernel.fitting import MAXITER, Fit, fit_joint
from ordmodels.glm.kernel.problem import Problem
from ordmodels.glm.models.categorical import CategoricalGLM
from ordmodels.partition.reading.nodes import Columns, design_of, node_models
from ordmodels.partition.reading.poset import Poset
from ordmodels.partition.reading.response import attach_response, read_sample
from ordmodels.partition.results.pcglm import PartitionedGLMResults
from ordmodels.partition.tree import Node, as_tree, completed, walk


def read_tree(tree: Any) -> Node:
    """The root of a tree given as a Node, as lists or as a Poset."""
    return tree.tree() if isinstance(tree, Poset) else as_tree(tree)


class PartitionedGLM(Model):
    """The model that `pcglm` fits.

    Parameters
    ----------
    endog : array_like
        The response.
    exog : array_like, optional
        The covariates, with no constant.
    **options
        The keywords of `pcglm`, but for those of `fit`.
    """

    _row_fields = ("_rows",)

    #: Every node has its name, ratio and link.
    _tree: Node
    #: By node, each before its descendants: its model, its rows, and its parameters' positions.
    _nodes: dict[str, CategoricalGLM]
    _rows: dict[str, np.ndarray]
    _index: dict[str, np.ndarray]
    #: The nodes that are fitted together, under the name that their slopes carry.
    _blocks: dict[str, list[str]]
    _names: list[str]
    #: What was compared, if the model was selected from the data.
    _selection: pd.DataFrame | None = None

    def _setup(
        self,
        formula: str,
        data: Any,
        *,
        tree: Any = None,
        ratio: str = "cumulative",
        link: Any = "logit",
        design: str | None = None,
        groups: Any = None,
        levels: Any = None,
        **common: Any,
    ) -> None:
        root = read_tree(tree)
        sample = read_sample(formula, data, [root], groups=groups, cutoff=True, **common)
        self._build(Columns(sample), attach_response(sample, root, levels), ratio, link, design)

    @classmethod
    def _from_columns(
        cls, columns: Columns, tree: Node, ratio: str, link: Any, design: str | None = None
    ) -> Self:
        model = cls.__new__(cls)
        model._build(columns, tree, ratio, link, design)
        return model

    def _build(
        self, columns: Columns, tree: Node, ratio: str, link: Any, design: str | None
    ) -> None:
        design_of(replace(tree, ratio=ratio, design=design))  # even if every node overrides them
        self._sample = sample = columns.sample
        self._tree = completed(tree, ratio=ratio, link=get_link(link), design=design)
        nodes = {str(node.name): node for node in walk(self._tree)}
        sample.response.ordered = all(node.ratio != "reference" for node in nodes.values())
        self._blocks = {}
        for name, node in nodes.items():
            if node.share in nodes and nodes[node.share].share != node.share:
                raise InputError(
                    f"share={node.share!r} is the name of a node that does not share. Give every "
                    "node that is to have those slopes the same share=."
                )
            self._blocks.setdefault(node.share or name, []).append(name)

        made: dict[str, tuple[CategoricalGLM, np.ndarray]] = {}
        for members in self._blocks.values():
            made.update(
                zip(members, node_models(columns, [nodes[n] for n in members]), strict=True)
            )
        self._nodes = {name: made[name][0] for name in nodes}
        self._rows = {name: made[name][1] for name in nodes}

        self._names, self._index = [], {}
        for name, model in self._nodes.items():
            self._index[name] = self._add_names(model._names[: model._structure.n_cuts])
        for owner, members in self._blocks.items():
            slopes = self._add_names(
                [f"{owner}:{n}" for n in self._nodes[members[0]]._design.names]
            )
            self._index.update({name: np.append(self._index[name], slopes) for name in members})
        check_size(len(self._names))

    def _add_names(self, names: list[str]) -> np.ndarray:
        self._names += names
        return np.arange(len(self._names) - len(names), len(self._names))

    def _terms(self) -> dict[str, list[int]]:
        """The positions among the parameters of each term of each node."""
        return {
            f"{owner}:{term}": self._index[members[0]][at].tolist()
            for owner, members in self._blocks.items()
            for term, at in self._nodes[members[0]]._terms().items()
        }

    def _solve(
        self, members: Sequence[str], weights: np.ndarray, maxiter: int
    ) -> tuple[np.ndarray, Fit]:
        """Fit some nodes together; give the positions of their parameters, and the fit."""
        at = np.unique(np.concatenate([self._index[name] for name in members]))
        parts = []
        for name in members:
            node, rows = self._nodes[name], self._rows[name]
            parts.append(
                Problem(node._structure, node._sample.y, node._x, weights[rows], rows=rows)
            )
        return at, fit_joint(parts, [np.searchsorted(at, self._index[n]) for n in members], maxiter)

    def loglike(self, params: Any) -> float:
        """The log-likelihood at these parameters, given in the order of the results' ``params``."""
        values = np.asarray(params, dtype=float)
        if values.shape != (len(self._names),):
            raise InputError(f"The tree has {len(self._names)} parameters, not {values.shape}.")
        return sum(node.loglike(values[self._index[name]]) for name, node in self._nodes.items())

    def fit(
        self, *, cov_type: str | None = None, groups: Any = None, maxiter: int = MAXITER
    ) -> PartitionedGLMResults:
        """Maximise the likelihood of each node, or of each set of nodes that share slopes.

        Parameters
        ----------
        cov_type, groups, maxiter
            As in `clm`.
        """
        sample, size = self._sample, len(self._names)
        cov_type, codes = choose_covariance(sample, cov_type, groups)
        check_count("maxiter", maxiter)
        fits = {o: self._solve(nodes, sample.weights, maxiter) for o, nodes in self._blocks.items()}
        params, cov = np.empty(size), np.zeros((size, size))
        for at, fit in fits.values():
            params[at] = fit.params
        # The information is block diagonal, but one row's scores at two nodes may be correlated.
        together = cov_type in SANDWICHES and len(fits) > 1
        whole = [self._solve(list(self._nodes), sample.weights, maxiter)] if together else []
        for at, fit in whole or fits.values():
            cov[np.ix_(at, at)] = fit.covariance(cov_type, codes, sample.weight_type == "sampling")
        results = PartitionedGLMResults(
            self,
            pd.Series(params, self._names),
            cov,
            llf=sum(fit.llf for _, fit in fits.values()),
            cov_type=cov_type,
            converged=all(fit.converged and not fit.separated for _, fit in fits.values()),
            fit_options={"cov_type": cov_type, "maxiter": maxiter},
        )
        results._record(fits, codes)
        for owner, (at, fit) in fits.items():
            members = self._blocks[owner]
            for message, category in problems(
                fit, [self._names[j] for j in at], self._own_terms(owner)
            ):
                results._warn(f"At node {listing(members)}: {message}", category)
                for name in members:
                    results.nodes[name]._problems.append(message)
        for message, category in cluster_problems(codes, size):
            results._warn(message, category)
        return results

    def _own_terms(self, owner: str) -> dict[str, list[int]]:
        """Each term's positions among the parameters of one block, whose cutpoints come first."""
        models = [self._nodes[name] for name in self._blocks[owner]]
        cuts = sum(model._structure.n_cuts for model in models)
        return {term: [cuts + j for j in at] for term, at in models[0]._design.terms.items()}


def pcglm(
    formula: str,
    data: Any,
    *,
    tree: Any,
    ratio: str = "cumulative",
    link: Any = "logit",
    design: str | None = None,
    cov_type: str | None = None,
    groups: Any = None,
    maxiter: int = MAXITER,
    levels: Any = None,
    weights: Any = None,
    weight_type: str = "frequency",
    subset: Any = None,
    missing: str = "drop",
    namespace: Mapping[str, Any] | None = None,
) -> PartitionedGLMResults:
    """Fit a partitioned conditional GLM: a tree of categories with a `catglm` at each node.

    A node models which of its children the response is in, on the rows that reach it. A level's
    probability is the product along its path. The sign is that of `catglm`.

    Parameters
    ----------
    formula : str
        The response, and the covariates of every node that has no formula of its own. Several
        responses, as in ``"y1 + y2 ~ x"``, are read as one with levels such as ``"low/2"``.
    data : DataFrame
        The rows. One with a missing value is dropped from all nodes alike.
    tree : list, Node or Poset
        The leaves are the response's levels, in order. A bare list is a `Node`.
    ratio, link, design
        As in `catglm`, for every node that does not give its own.
    cov_type, groups, maxiter
        As in `clm`.
    levels, weights, weight_type, subset, missing, namespace
        See :doc:`/formulas`.

    Returns
    -------
    PartitionedGLMResults
    """
    options = dict(locals())
    check_groups_used(options.pop("cov_type"), groups)
    del options["maxiter"]
    return PartitionedGLM.from_formula(**options).fit(cov_type=cov_type, maxiter=maxiter)


def two_step(
    formula: str,
    data: Any,
    *,
    partition: Sequence[Any],
    ratio: str = "cumulative",
    link: Any = "logit",
    within: str | None = None,
    share: bool = False,
    cov_type: str | None = None,
    groups: Any = None,
    maxiter: int = MAXITER,
    levels: Any = None,
    weights: Any = None,
    weight_type: str = "frequency",
    subset: Any = None,
    missing: str = "drop",
    namespace: Mapping[str, Any] | None = None,
) -> PartitionedGLMResults:
    """Fit Tutz's two-step model: a coarse ordinal scale, and a fine one within each of its steps.

    It is `pcglm` on a tree of depth 2, with one ratio, one link and proportional designs.

    Parameters
    ----------
    formula : str
        The ordinal response, and the covariates.
    data : DataFrame
    partition : list
        The coarse steps in the response's order, each a level or a list of neighbouring levels.
    ratio : {"cumulative", "sequential"}
    link : str or Student
    within : str, optional
        The covariates of the fine scales, as ``"~ x"``; by default those of `formula`.
    share : bool
        Whether all the fine scales have the same slopes.
    cov_type, groups, maxiter
        As in `clm`.
    levels, weights, weight_type, subset, missing, namespace
        See :doc:`/formulas`.

    Returns
    -------
    PartitionedGLMResults
    """
    options = {k: v for k, v in locals().items() if k not in ("partition", "within", "share")}
    check_choice("ratio", ratio, ("cumulative", "sequential"))
    steps = as_tree(partition).children
    if any(isinstance(c, Node) and repr(c) != repr(Node(c.levels)) for c in steps):
        raise InputError("partition must list levels, and lists of levels. For more, use pcglm.")
    shared = "within" if share else None
    tree = Node([Node(c.levels, within, share=shared) if isinstance(c, Node) else c for c in steps])
    del options["cov_type"], options["maxiter"]
    check_groups_used(cov_type, groups)
    model = PartitionedGLM.from_formula(tree=tree, **options)
    _check_order(model, levels is not None)
    return model.fit(cov_type=cov_type, maxiter=maxiter)


def _check_order(model: PartitionedGLM, declared: bool) -> None:
    """Refuse a tree whose leaves are not in the response's own order, where it has one."""
    response, leaves = model._sample.response, model._tree.levels
    order = response.levels
    if not declared and response.factor is not None:
        column = response.factor.column(model._sample.frame)
        if getattr(column.dtype, "ordered", column.dtype.kind in "biuf"):
            order = factorize(column)[1]
    if (np.diff(match_labels(leaves, order, response.name)) < 0).any():
        raise InputError(
            f"The partition must keep the order of {response.name!r}, {listing(order, 12)}, and "
            f"it has {listing(leaves, 12)}. For other trees use pcglm."
        )
