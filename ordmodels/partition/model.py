"""Partitioned conditional GLMs: `pcglm`, and Tutz's two-step model."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import compress
from typing import Literal, TypeAlias, Unpack, get_args

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ordmodels.aliases import (
    Column,
    Common,
    CovType,
    Data,
    Levels,
    Missing,
    Names,
    NaValues,
    WeightType,
)
from ordmodels.core.ending import end_fit
from ordmodels.core.features.keywords import model_function
from ordmodels.core.inference.covariance import Covariance, check_groups_used
from ordmodels.core.inference.root import Root
from ordmodels.core.links import LinkLike
from ordmodels.core.model import Model, fit_from, fit_method
from ordmodels.errors import (
    DataWarning,
    InputError,
    check_choice,
    check_count,
    listing,
)
from ordmodels.formula import factorize, match_labels
from ordmodels.formula.survey import Survey
from ordmodels.glm.diagnostics.trouble import problems
from ordmodels.glm.fitting import reduction
from ordmodels.glm.kernel.fitting import MAXITER
from ordmodels.glm.kernel.ratios import RatioName
from ordmodels.glm.model.categorical import CategoricalFit, CategoricalGLM, DesignName
from ordmodels.partition.reading.nodes import Columns
from ordmodels.partition.reading.poset import TreeLike, read_tree
from ordmodels.partition.reading.response import attach_response, read_sample
from ordmodels.partition.reading.spec import PartitionSpec, build_spec
from ordmodels.partition.reading.tree import Node, as_tree, walk
from ordmodels.partition.results.base import PartitionedGLMResults
from ordmodels.partition.results.fitted import PartitionFit, clusters_in

StepRatio: TypeAlias = Literal["cumulative", "sequential"]


class PartitionedGLM(Model, tag="partition.model"):
    """The model that `pcglm` fits.

    Parameters
    ----------
    endog : array_like
        The response.
    exog : array_like, optional
        The covariates, with no constant.
    **options
        The keywords of `pcglm`.
    """

    _spec: PartitionSpec

    def __init__(
        self, endog: ArrayLike | PartitionSpec, exog: ArrayLike | None = None, **options: object
    ) -> None:
        if isinstance(endog, PartitionSpec):  # already read, as a selected tree is
            self._sample = endog.sample
            self._spec = endog
        else:
            super().__init__(endog, exog, **options)

    def _setup(
        self,
        formula: str,
        data: Data,
        *,
        tree: TreeLike | None = None,
        ratio: RatioName = "cumulative",
        link: LinkLike = "logit",
        design: DesignName | None = None,
        groups: Column | None = None,
        survey: Survey | None = None,
        **common: Unpack[Common],
    ) -> None:
        root = read_tree(tree)
        self._sample = read_sample(
            formula, data, [root], groups, cutoff=True, survey=survey, **common
        )
        root = attach_response(self._sample, root, common.get("levels"))
        self._spec = build_spec(Columns(self._sample), root, ratio, link, design)

    def loglike(self, params: ArrayLike) -> float:
        """The log-likelihood at these parameters, given in the order of the results' ``params``."""
        values = np.asarray(params, dtype=float)
        spec = self._spec
        if values.shape != (len(spec.names),):
            raise InputError(f"The tree has {len(spec.names)} parameters, not {values.shape}.")
        nodes = spec.nodes.items()
        return sum(CategoricalGLM(node).loglike(values[spec.index[name]]) for name, node in nodes)

    @fit_method
    def fit(
        self,
        *,
        cov_type: CovType | None = None,
        groups: Column | None = None,
        maxiter: int = MAXITER,
        bias_reduction: bool = False,
    ) -> PartitionedGLMResults:
        """Maximise the likelihood of each node, or of each set of nodes that share slopes.

        Parameters
        ----------
        cov_type, groups, maxiter, bias_reduction
            As in `clm`.
        """
        spec = self._spec
        size = len(spec.names)
        covariance = Covariance.chosen(spec.sample, cov_type, groups)
        why_not = reduction.obstacle(spec.sample, spec.no_bias_reduction)
        reduced, covariance = reduction.read_option(bias_reduction, why_not, covariance, cov_type)
        options = {
            "cov_type": covariance.kind,
            "maxiter": check_count("maxiter", maxiter),
            **reduced,
        }
        solve = partial(spec.solve, weights=spec.sample.weights, maxiter=maxiter)
        # For each block of nodes: its parameters' positions, and its maximum.
        ends = {owner: solve(nodes) for owner, nodes in spec.blocks.items()}
        # The parameters that are infinite without bias reduction.
        mended = np.zeros(size, dtype=bool)
        if reduced:
            for at, end in ends.values():
                mended[at] = end.unbounded
            reduction.check_spread(bool(mended.any()) and covariance.is_sandwich)
            ends = {owner: solve(nodes, reduced=True) for owner, nodes in spec.blocks.items()}
        params = np.empty(size)
        loose = np.zeros(size, dtype=bool)
        for at, end in ends.values():
            params[at] = end.params
            loose[at] = end.unbounded
        # The information is block diagonal, but one row's scores at two nodes may be correlated.
        if covariance.is_sandwich and len(ends) > 1:
            independent = [solve(list(spec.nodes), reduced=bool(reduced))]
        else:
            independent = list(ends.values())
        blocks = [(at, end.covariance(covariance).rooted()) for at, end in independent]
        root = Root.of_blocks(blocks, size)

        def node_fit(name: str, share: str | None) -> CategoricalFit:
            """One node's part of the fit, as a `catglm` on the rows that reach it."""
            own = spec.nodes[name]
            at = spec.index[name]
            _, end = ends[share or name]
            clusters = clusters_in(covariance.clusters, spec.rows[name])
            within = replace(covariance, clusters=clusters, survey=own.sample.survey)
            llf = CategoricalGLM(own).loglike(params[at]) if share else end.llf
            return CategoricalFit(
                sample=own.sample,
                spec=own,
                params=pd.Series(params[at], own.names),
                covariance=within.with_root(root.part(at)),
                llf=None if reduced else llf,
                converged=end.converged and not end.separated,
                options=options,
                iterations=end.iterations,
                unbounded=list(compress(own.names, loose[at])),
                on_boundary=end.boundary,
                separation_mended=list(compress(own.names, mended[at])),
            )

        nodes = {str(node.name): node_fit(str(node.name), node.share) for node in walk(spec.tree)}
        fit = PartitionFit(
            sample=spec.sample,
            spec=spec,
            params=pd.Series(params, spec.names),
            covariance=covariance.with_root(root),
            llf=None if reduced else sum(end.llf for _, end in ends.values()),
            converged=all(node.converged for node in nodes.values()),
            options=options,
            nodes=nodes,
            unbounded=list(compress(spec.names, loose)),
        )
        if reduced:
            fit.warn(reduction.weights_doubt(spec.sample), DataWarning)
        reducible = not (why_not or covariance.is_sandwich)
        for owner, (at, end) in ends.items():
            members = spec.blocks[owner]
            names = [spec.names[j] for j in at]
            # The functions that select a tree end here too, and take no bias_reduction=.
            found = problems(end, names, spec.block_terms(members), reducible, "fit it by pcglm")
            for message, category in found:
                fit.warn(f"At node {listing(members)}: {message}", category)
                for name in members:
                    nodes[name].problems.append(message)
        end_fit(fit)
        if covariance.survey:
            _give_nodes_their_covariance(fit)
        return PartitionedGLMResults(self, fit)


def _give_nodes_their_covariance(fit: PartitionFit) -> None:
    """Give each node its block of the tree's final covariance."""
    for name, at in fit.spec.index.items():
        node = fit.nodes[name]
        block = fit.covariance.rooted().part(at)
        node.covariance = node.covariance.with_root(block)


@model_function
def pcglm(
    formula: str,
    data: Data,
    *,
    tree: TreeLike,
    ratio: RatioName = "cumulative",
    link: LinkLike = "logit",
    design: DesignName | None = None,
    cov_type: CovType | None = None,
    groups: Column | None = None,
    maxiter: int = MAXITER,
    bias_reduction: bool = False,
    survey: Survey | None = None,
    levels: Levels | None = None,
    weights: Column | None = None,
    weight_type: WeightType = "frequency",
    subset: Column | None = None,
    missing: Missing = "drop",
    na_values: NaValues | None = None,
    namespace: Names | None = None,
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
    cov_type, groups, maxiter, bias_reduction
        As in `clm`.
    survey : Survey, optional
        The design of a sample survey, which then gives the weights and the covariance.
    levels, weights, weight_type, subset, missing, na_values, namespace
        See :doc:`/formulas`.

    Returns
    -------
    PartitionedGLMResults

    Examples
    --------
    >>> import ordmodels as om
    >>> pain = om.datasets.load_backpain()
    >>> tree = ["worse", ["same", "slight", "moderate"], ["marked", "complete"]]
    >>> fit = om.pcglm("pain ~ x2", pain, tree=tree)
    >>> print(fit.tree_text())
    root: (cumulative, logit, proportional) x2
      worse
      same+slight+moderate: (cumulative, logit, proportional) x2
        same
        slight
        moderate
      marked+complete: (cumulative, logit, proportional) x2
        marked
        complete
    """
    return fit_from(PartitionedGLM, locals())


@model_function
def two_step(
    formula: str,
    data: Data,
    *,
    partition: Sequence[object],
    ratio: StepRatio = "cumulative",
    link: LinkLike = "logit",
    within: str | None = None,
    share: bool = False,
    cov_type: CovType | None = None,
    groups: Column | None = None,
    maxiter: int = MAXITER,
    bias_reduction: bool = False,
    survey: Survey | None = None,
    levels: Levels | None = None,
    weights: Column | None = None,
    weight_type: WeightType = "frequency",
    subset: Column | None = None,
    missing: Missing = "drop",
    na_values: NaValues | None = None,
    namespace: Names | None = None,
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
    link : str or Link
    within : str, optional
        The covariates of the fine scales, as ``"~ x"``; by default those of `formula`.
    share : bool
        Whether all the fine scales have the same slopes.
    cov_type, groups, maxiter, bias_reduction
        As in `clm`.
    survey : Survey, optional
        The design of a sample survey, which then gives the weights and the covariance.
    levels, weights, weight_type, subset, missing, na_values, namespace
        See :doc:`/formulas`.

    Returns
    -------
    PartitionedGLMResults

    Examples
    --------
    >>> import ordmodels as om
    >>> pain = om.datasets.load_backpain()
    >>> steps = ["worse", "same", ["slight", "moderate", "marked"], "complete"]
    >>> fit = om.two_step("pain ~ x1 + x2", pain, partition=steps, within="~ x1")
    >>> fit.params.tail(3).round(2)
    root:x1                      1.24
    root:x2                      0.54
    slight+moderate+marked:x1    1.42
    dtype: float64
    """
    options = {k: v for k, v in locals().items() if k not in ("partition", "within", "share")}
    check_choice("ratio", ratio, get_args(StepRatio))
    tree = _two_step_tree(partition, within, share)
    del options["cov_type"], options["maxiter"], options["bias_reduction"]
    check_groups_used(cov_type, groups)
    model = PartitionedGLM.from_formula(tree=tree, **options)
    _check_order(model._spec, levels is not None)
    return model.fit(cov_type=cov_type, maxiter=maxiter, bias_reduction=bias_reduction)


def _two_step_tree(partition: Sequence[object], within: str | None, share: bool) -> Node:
    """The tree of depth 2, with the formula `within` at each step that has several levels."""
    steps = as_tree(partition).children
    for step in steps:
        # A bare list of levels prints as the node of its levels; a deeper or fuller one does not.
        if isinstance(step, Node) and repr(step) != repr(Node(step.levels)):
            raise InputError(
                "partition must list levels, and lists of levels. For more, use pcglm."
            )
    shared = "within" if share else None
    children = [
        Node(step.levels, within, share=shared) if isinstance(step, Node) else step
        for step in steps
    ]
    return Node(children)


def _check_order(spec: PartitionSpec, declared: bool) -> None:
    """Refuse a tree whose leaves are not in the response's own order, where it has one."""
    response = spec.sample.response
    leaves = spec.tree.levels
    order = response.levels
    if not declared and response.factor is not None:
        column = response.factor.column(spec.sample.frame)
        if getattr(column.dtype, "ordered", column.dtype.kind in "biuf"):
            order = factorize(column)[1]
    if (np.diff(match_labels(leaves, order, response.name)) < 0).any():
        raise InputError(
            f"The partition must keep the order of {response.name!r}, {listing(order, 12)}, and "
            f"it has {listing(leaves, 12)}. For other trees use pcglm."
        )
