"""The response of a partitioned model: one column or several, matched to a tree's leaves."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any, Unpack

import numpy as np
import pandas as pd

from ordmodels.aliases import Column, Common, Data, Levels
from ordmodels.errors import DataWarning, InputError, listing, suggestion, warn
from ordmodels.formula import Response, Sample, encode_response, factorize, match_labels, prepare
from ordmodels.formula.columns.header_rows import header_advice
from ordmodels.formula.columns.labels import check_levels
from ordmodels.formula.survey import Survey
from ordmodels.partition.reading.tree import (
    Node,
    as_tree,
    check_column_order,
    name_in,
    pruned,
    repeats,
    walk,
)
from ordmodels.stored import Stored


def combinations(
    encoded: Sequence[tuple[Response, np.ndarray]],
) -> tuple[list[str], np.ndarray, np.ndarray]:
    """The combinations that occur: their labels, their codes by column, and each row's position."""
    table = np.column_stack([codes for _, codes in encoded])
    distinct, position = np.unique(table, axis=0, return_inverse=True)
    labels = [
        "/".join(str(part.levels[code]) for (part, _), code in zip(encoded, row, strict=True))
        for row in distinct
    ]
    repeated = repeats(labels)
    if repeated:
        raise InputError(
            f'{listing(repeated)} stands for two combinations, since values hold "/".'
            " Rename those values."
        )
    return labels, distinct, position.ravel()


@dataclass
class Joined(Stored, tag="partition.joined"):
    """Reads several responses as one column of labels, as a `Factor` reads one."""

    parts: list[Any]

    @property
    def variables(self) -> list[str]:
        return list(dict.fromkeys(name for part in self.parts for name in part.factor.variables))

    def column(self, frame: pd.DataFrame) -> pd.Series:
        """Each row's combination; missing where any of the responses is."""
        codes = np.array([part.encode(part.factor.column(frame)) for part in self.parts])
        present = (codes >= 0).all(axis=0)
        labels, _, position = combinations(list(zip(self.parts, codes[:, present], strict=True)))
        out = np.full(len(frame), -1)
        out[present] = position
        return pd.Series(pd.Categorical.from_codes(out, labels))


def formula_key(text: str) -> str:
    """Where `Sample.formulas` keeps a node's formula."""
    return f"Node(..., {text!r})"


def read_sample(
    formula: str,
    data: Data,
    trees: Iterable[Node],
    groups: Column | None = None,
    cutoff: bool = False,
    survey: Survey | None = None,
    **common: Unpack[Common],
) -> Sample:
    """The rows on which every node of every tree can be fitted. The response is not yet read."""
    common.pop("levels", None)  # `attach_response` reads them, with the tree
    texts = [node.formula for tree in trees for node in walk(tree) if node.formula is not None]
    return prepare(
        formula,
        data,
        formulas={formula_key(text): text for text in texts},
        columns={"groups": groups},
        response="raw",
        several=True,
        cutoff=cutoff,
        survey=survey,
        **common,
    )


def attach_response(sample: Sample, tree: Node, levels: Levels | None = None) -> Node:
    """Give the sample its response; return the tree, less the levels that no row has."""
    factor, name = _response_factor(sample, tree, levels)
    column = factor.column(sample.frame)
    if not isinstance(factor, Joined):
        factor.check_defined(column.isna().to_numpy())
    if levels is None:
        response, sample.y = _in_order_of_tree(column, name, tree)
    else:
        given = levels.get(name, levels) if isinstance(levels, Mapping) else levels
        declared = check_levels(given, name)
        response, sample.y = encode_response(column, name, declared)
        _check_leaves(tree.levels, response.levels, declared, column, name)
        spelled = [declared[j] for j in match_labels(tree.levels, declared, name)]
        tree = as_tree(_relabelled(tree, dict(zip(tree.levels, spelled, strict=True))))
    response.factor = factor
    sample.responses = [response]

    sample.notes += response.notes
    if levels is None and getattr(column.dtype, "ordered", False):
        places = match_labels(response.levels, _categories(column), name)
        if (np.diff(places) < 0).any():
            sample.notes.append(f"The levels have the tree's order, which is not that of {name}.")
    outside = response.scale.outside
    if outside:
        sample.notes.append(
            f"{listing(outside)} seems to lie outside the scale of {name}. A mean, a cumulative "
            "probability or a quantile ranks it with the answers: use each level's probability."
        )
    return _without_empty(tree, sample)


def _response_factor(sample: Sample, tree: Node, levels: Levels | None) -> tuple[Any, str]:
    """What reads the response from a frame, and its name. Several responses are joined."""
    codes = sample.formula.responses
    if len(codes) == 1:
        factor = sample.factors[codes[0]]
        return factor, factor.name
    if levels is not None:
        raise InputError(
            "With several responses the tree gives the order. Pass levels= to "
            "Poset.from_columns instead."
        )
    joined = Joined([_part(sample, code) for code in codes])
    names = tuple(part.name for part in joined.parts)
    check_column_order(tree, names)
    return joined, "/".join(names)


def _in_order_of_tree(column: pd.Series, name: str, tree: Node) -> tuple[Response, np.ndarray]:
    """The response and its codes, with the tree's leaves as its levels."""
    _, seen = factorize(column)
    if len(seen) < 2 or len(seen) > 2 * len(tree.levels):
        # This refuses one level, or a continuous response: that is the cause, and not the tree.
        encode_response(column, name, ordered=False)
    _check_leaves(tree.levels, seen, _categories(column), column, name)
    return encode_response(column, name, tree.levels)


def _part(sample: Sample, code: str) -> Response:
    """One of several responses that are to be joined."""
    factor = sample.factors[code]
    column = factor.column(sample.frame)
    factor.check_defined(column.isna().to_numpy())
    part = encode_response(column, factor.name, ordered=False)[0]
    part.factor = factor
    return part


def _categories(column: pd.Series) -> list[Any]:
    return column.cat.categories.tolist() if isinstance(column.dtype, pd.CategoricalDtype) else []


def _check_leaves(
    leaves: list[Any], seen: list[Any], declared: list[Any], column: pd.Series, name: str
) -> None:
    """Refuse a tree unless it has each level `seen` once, and besides only `declared` ones."""
    place = match_labels(seen, leaves, name)
    omitted = [label for label, j in zip(seen, place, strict=True) if j < 0]
    empty = [leaves[j] for j in np.setdiff1d(np.arange(len(leaves)), place)]
    unknown = list(compress(empty, match_labels(empty, declared, name) < 0))
    if unknown:
        raise InputError(
            f"The tree names {listing(unknown)}, which is not a level of {name!r}. Its levels are "
            f"{listing(declared or seen, 12)}.{suggestion(unknown[0], omitted)} To allow a level "
            "that no row has, list it in levels=."
        )
    if omitted:
        raise InputError(
            f"The tree omits {listing(omitted)}, of the levels of {name!r}. Give each level a "
            "place, or leave its rows out with subset=." + header_advice(column, name)
        )
    undeclared = [leaf for leaf in empty if leaf not in declared]
    twice = list(compress(undeclared, match_labels(undeclared, seen, name) >= 0))
    if twice:
        raise InputError(f"The tree repeats {listing(twice)}, in another spelling. Keep one.")


def _relabelled(node: Node, labels: Mapping[Any, Any]) -> Node:
    children = [_relabelled(c, labels) if isinstance(c, Node) else labels[c] for c in node.children]
    return replace(node, children=children)


def _without_empty(tree: Node, sample: Sample) -> Node:
    """The tree less the levels that no row has. Warns of each node that goes with them."""
    kept = set(sample.response.levels)
    for node in walk(tree):
        reached = sum(pruned(child, kept) is not None for child in node.children)
        if reached < 2:
            reason = "has rows in only one child" if reached else "has no rows"
            name = name_in(tree, node)
            sample.notes.append(f"Node {name!r} {reason}, so it is left out of the tree.")
            warn(sample.notes[-1], DataWarning)
    return pruned(tree, kept)
