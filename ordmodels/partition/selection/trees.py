"""Selecting a tree of categories, the models of a given tree, or one of several trees."""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal, TypeAlias, get_args

import numpy as np
import pandas as pd

from ordmodels.aliases import Column, Data, Levels, Missing, Names, NaValues, WeightType
from ordmodels.core.features.keywords import model_function
from ordmodels.core.links import Link, LinkLike, LinkName, get_link
from ordmodels.core.weights import warn_of_weights
from ordmodels.errors import (
    InputError,
    check_choice,
    check_count,
    collected,
    warn,
)
from ordmodels.formula import prepare
from ordmodels.glm.kernel.ratios import RatioName
from ordmodels.glm.model.categorical import DESIGNS, DesignName
from ordmodels.partition.model import PartitionedGLM
from ordmodels.partition.reading.nodes import Columns, design_of, node_formula
from ordmodels.partition.reading.poset import TreeLike, read_tree
from ordmodels.partition.reading.response import attach_response, read_sample
from ordmodels.partition.reading.spec import build_spec
from ordmodels.partition.reading.tree import Child, Node, completed, group_name, leaves, walk
from ordmodels.partition.results.base import PartitionedGLMResults
from ordmodels.partition.selection.search import Candidate, Penalty, Search, Terms, common_in

OrdinalRatio: TypeAlias = Literal["cumulative", "sequential", "adjacent"]


def _links(refine: object) -> list[Link]:
    """The links that `refine=` asks to try at each node."""
    if isinstance(refine, bool):
        refine = get_args(LinkName) if refine else ()  # never a link that a user has registered
    if not isinstance(refine, list | tuple):
        raise InputError(f"refine must be True, False or a list of links, not {refine!r}.")
    return [get_link(link) for link in refine]


def _fit_selected(search: Search, tree: Node) -> PartitionedGLMResults:
    return PartitionedGLM(build_spec(search.designs, tree, selection=search.table())).fit()


@model_function
def select_pcglm(
    formula: str,
    data: Data,
    *,
    max_groups: int | None = None,
    refine: bool | Sequence[LinkLike] = True,
    ratio: OrdinalRatio = "cumulative",
    link: LinkLike = "logit",
    bic: Penalty = "node",
    max_exhaustive: int = 8,
    levels: Levels | None = None,
    weights: Column | None = None,
    weight_type: WeightType = "frequency",
    subset: Column | None = None,
    missing: Missing = "drop",
    na_values: NaValues | None = None,
    namespace: Names | None = None,
) -> PartitionedGLMResults:
    """Find a tree for an ordinal response, by the extended indistinguishability procedure.

    A node starts as a proportional model of its levels. The best cut between neighbouring levels
    is added for as long as the likelihood rises, with covariates only for the choice between the
    groups. Each group then takes the subset of its parent's covariates with the lowest BIC, and is
    cut in turn unless that is empty. Last, each node's link is chosen.

    Parameters
    ----------
    formula : str
        The ordinal response, and the root's covariates.
    data : DataFrame
    max_groups : int, optional
        The most groups that cuts may make of a node. One that no cut improves keeps a child for
        each level.
    refine : bool or list of links
        The links to try at each node. True tries the six built-in ones.
    ratio : {"cumulative", "sequential", "adjacent"}
        The ratio of every node.
    link : str or Link
        The link while the tree is sought.
    bic : {"node", "total"}
        Whether the BIC's penalty counts the rows that reach the node, or all rows.
    max_exhaustive : int
        With up to this many terms every subset is fitted; with more the search is stepwise.
    levels, weights, weight_type, subset, missing, na_values, namespace
        See :doc:`/formulas`. Sampling weights are refused.

    Returns
    -------
    PartitionedGLMResults
        Its ``selection`` lists every candidate.

    Examples
    --------
    >>> import ordmodels as om
    >>> pain = om.datasets.load_backpain()
    >>> om.select_pcglm("pain ~ x1 + x2 + x3", pain, max_groups=3).partition
    ['worse', [['same', 'slight'], 'moderate'], ['marked', 'complete']]
    """
    check_choice("ratio", ratio, get_args(OrdinalRatio))
    common = common_in(locals())
    if max_groups is not None:
        check_count("max_groups", max_groups, 2)
    links = _links(refine)
    sample = prepare(formula, data, **common)
    warn_of_weights(sample, "select_pcglm")
    search = Search(sample, bic, max_exhaustive)
    first = search.link_number(get_link(link))

    def grow(codes: Sequence[int], terms: Terms, root: bool = False) -> Any:
        """The subtree of these levels, with covariates from among `terms`; or the one level."""
        labels = [search.levels[code] for code in codes]
        if len(codes) == 1:
            return labels[0]
        name = "root" if root else group_name(labels)
        node = Candidate(tuple((code,) for code in codes), terms, ratio, "proportional", first)
        if not root:
            node = search.choose_covariates(name, node, ["proportional"])
        if node.terms:
            node = search.choose_cuts(name, node, max_groups)
            node = search.choose_link(name, node, links)
        return search.as_node(node, [grow(group, node.terms) for group in node.groups])

    tree = grow(range(len(search.levels)), tuple(sample.formula.terms), root=True)
    return _fit_selected(search, tree)


@model_function
def select_nodes(
    formula: str,
    data: Data,
    *,
    tree: TreeLike,
    ratio: RatioName = "cumulative",
    link: LinkLike = "logit",
    design: DesignName | None = None,
    refine: bool | Sequence[LinkLike] = True,
    bic: Penalty = "node",
    max_exhaustive: int = 8,
    levels: Levels | None = None,
    weights: Column | None = None,
    weight_type: WeightType = "frequency",
    subset: Column | None = None,
    missing: Missing = "drop",
    na_values: NaValues | None = None,
    namespace: Names | None = None,
) -> PartitionedGLMResults:
    """Choose the covariates, design and link at each node of a given tree.

    Covariates and design are chosen together by BIC, and then the link by likelihood. A formula,
    design or link that a `Node` states is kept.

    Parameters
    ----------
    formula : str
        The response, and the covariates to choose from.
    data : DataFrame
    tree : list, Node or Poset
        As in `pcglm`, with no shared slopes.
    ratio : str
        The ratio of every node that does not give its own.
    link : str or Link
        The link while covariates and design are chosen.
    design : {"proportional", "complete"}, optional
        By default both are tried, but the reference ratio has only the complete one.
    refine, bic, max_exhaustive
        As in `select_pcglm`.
    levels, weights, weight_type, subset, missing, na_values, namespace
        See :doc:`/formulas`. Sampling weights are refused.

    Returns
    -------
    PartitionedGLMResults
        Its ``selection`` lists every candidate.

    Examples
    --------
    >>> import ordmodels as om
    >>> pears = om.datasets.simulate_pear_trees(random_state=0)
    >>> tree = ["l", ["u", "s"], ["U", "S"]]
    >>> formula = "production ~ length + distance"
    >>> fit = om.select_nodes(formula, pears, tree=tree, ratio="sequential")
    >>> fit.node_table["covariates"].tolist()
    ['length + distance', 'distance', 'distance']
    """
    common = common_in(locals())
    root = read_tree(tree)
    links = _links(refine)
    if any(node.share for node in walk(root)):
        raise InputError(
            "Nodes that share slopes cannot be selected one at a time. Remove share=, or put the "
            "alternatives side by side with compare_trees."
        )
    sample = read_sample(formula, data, [root], **common)
    warn_of_weights(sample, "select_nodes")
    root = completed(attach_response(sample, root, levels), ratio, None, design)
    search = Search(sample, bic, max_exhaustive)
    default = get_link(link)

    def choose(node: Child) -> Any:
        """The subtree, with all that its nodes leave unstated chosen."""
        if not isinstance(node, Node):
            return node
        groups = tuple(tuple(map(search.levels.index, leaves(child))) for child in node.children)
        name = str(node.name)
        terms = tuple(node_formula(sample, node).terms)
        number = search.link_number(default if node.link is None else get_link(node.link))
        best = Candidate(groups, terms, node.ratio or ratio, design_of(node), number)
        designs = [best.design] if node.design or node.ratio == "reference" else DESIGNS
        if node.formula is None:
            best = search.choose_covariates(name, best, designs)
        elif terms and len(designs) > 1 and len(groups) > 2:
            best = search.choose(name, "design", [replace(best, design=d) for d in designs])
        if node.link is None:
            best = search.choose_link(name, best, links)
        return search.as_node(best, [choose(child) for child in node.children], name)

    return _fit_selected(search, choose(root))


@model_function
def compare_trees(
    formula: str,
    data: Data,
    *,
    trees: Mapping[Any, TreeLike],
    ratio: RatioName = "reference",
    link: LinkLike = "logit",
    design: DesignName | None = None,
    levels: Levels | None = None,
    weights: Column | None = None,
    weight_type: WeightType = "frequency",
    subset: Column | None = None,
    missing: Missing = "drop",
    na_values: NaValues | None = None,
    namespace: Names | None = None,
) -> pd.DataFrame:
    """Fit candidate trees on the same rows, and compare them.

    By default every node is a multinomial logit. All trees then have the same number of parameters,
    the order of children plays no part, and the likelihood compares the partitions alone.

    Parameters
    ----------
    formula : str
    data : DataFrame
    trees : dict
        Each candidate by its name, as ``tree=`` in `pcglm`.
    ratio, link, design
        For every node that does not give its own.
    levels, weights, weight_type, subset, missing, na_values, namespace
        See :doc:`/formulas`. Sampling weights are refused.

    Returns
    -------
    DataFrame
        By tree: ``n_nodes``, ``n_params``, ``llf``, ``aic``, ``bic``, ``chosen`` (the lowest BIC)
        and ``converged``. P-values from a later fit of the chosen tree are optimistic.

    Examples
    --------
    >>> import ordmodels as om
    >>> pears = om.datasets.simulate_pear_trees(random_state=0)
    >>> trees = {"size": ["l", ["u", "s"], ["U", "S"]], "spines": ["l", ["u", "U"], ["s", "S"]]}
    >>> om.compare_trees("production ~ length + distance", pears, trees=trees)["bic"].round()
    tree
    size      4266.0
    spines    4278.0
    Name: bic, dtype: float64
    """
    common = common_in(locals())
    if not (isinstance(trees, Mapping) and trees):
        raise InputError('trees must be a dict of candidates, as in {"flat": [1, 2, 3], ...}.')
    roots = {name: read_tree(tree) for name, tree in trees.items()}
    shared = read_sample(formula, data, roots.values(), cutoff=True, **common)
    warn_of_weights(shared, "compare_trees")
    records = []
    for name, root in roots.items():
        sample = copy.copy(shared)
        sample.notes = []
        with collected() as caught:
            try:
                root = attach_response(sample, root, levels)
                fit = PartitionedGLM(build_spec(Columns(sample), root, ratio, link, design)).fit()
            except InputError as error:
                raise InputError(f"In the tree {name!r}: {error}") from None
        for message, category in caught:
            warn(f"In the tree {name!r}: {message}", category)
        records.append((len(fit.nodes), len(fit.params), fit.llf, fit.aic, fit.bic, fit.converged))
    columns = ["n_nodes", "n_params", "llf", "aic", "bic", "converged"]
    table = pd.DataFrame(records, pd.Index(list(roots), name="tree", tupleize_cols=False), columns)
    table.insert(5, "chosen", np.arange(len(table)) == table["bic"].argmin())
    return table
