"""Trees of categories: what the user writes, and the checks on it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Hashable, Iterator, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any, TypeAlias, TypeGuard

import numpy as np
import pandas as pd

from ordmodels.core.links import LINKS, Link, LinkLike
from ordmodels.errors import InputError, listing
from ordmodels.glm.kernel.ratios import RatioName
from ordmodels.glm.model.categorical import DesignName
from ordmodels.stored import Stored

MAX_DEPTH = 60
_OPTIONS = ("formula", "ratio", "link", "design", "share", "name")


@dataclass(repr=False)
class Node(Stored, tag="partition.node"):
    """An inner node of a tree of categories, with its model for which child the response is in.

    Whatever a node leaves unsaid comes from the call to `pcglm`, not from its parent.

    Parameters
    ----------
    children : list
        In order: levels of the response, other nodes, or bare lists, which are nodes that say
        nothing. A list of one is its member. The reference ratio refers to the last child.
    formula : str, optional
        The node's covariates, as ``"~ x1 + x2"``; ``"~ 1"`` for none.
    ratio : {"cumulative", "sequential", "adjacent", "reference"}, optional
    link : str or Link, optional
    design : {"proportional", "complete"}, optional
    share : str, optional
        Nodes with the same value have the same slopes. Each keeps its own cutpoints.
    name : str, optional
        The node's name in results. By default "root", or else made of its levels.

    Examples
    --------
    >>> import ordmodels as om
    >>> pain = om.datasets.load_backpain()
    >>> better = om.Node(["slight", "moderate", "marked", "complete"], "~ x1", link="probit")
    >>> fit = om.pcglm("pain ~ x2", pain, tree=["worse", "same", better])
    >>> fit.node_table["link"].tolist()
    ['logit', 'probit']
    """

    children: Sequence[Any]
    formula: str | None = None
    _: KW_ONLY
    ratio: RatioName | None = None
    link: LinkLike | None = None
    design: DesignName | None = None
    share: str | None = None
    name: str | None = None
    #: On the root of a poset's tree: the columns whose values its leaves join, in order.
    _columns: tuple[str, ...] = field(default=(), init=False, compare=False)

    def __post_init__(self) -> None:
        if not _is_list(self.children):
            raise InputError(f"A node's children must be a list, not {self.children!r}.")
        self.children = [_child(child) for child in self.children]
        if len(self.children) < 2:
            raise InputError(
                f"A node needs at least two children to choose between, not {self.children}."
                " Write a single level by itself, with no Node around it."
            )
        for option in ("formula", "share", "name"):
            value = getattr(self, option)
            if not isinstance(value, str | None):
                raise InputError(f"A node's {option} must be text, not {value!r}.")

    @property
    def levels(self) -> list[Any]:
        """The levels below this node, from left to right."""
        return [level for child in self.children for level in leaves(child)]

    @property
    def partition(self) -> list[Any]:
        """The tree as nested lists of levels."""
        return [c.partition if isinstance(c, Node) else c for c in self.children]

    def __repr__(self) -> str:
        values = {option: getattr(self, option) for option in _OPTIONS}
        if isinstance(self.link, Link) and self.link in LINKS.values():
            values["link"] = self.link.name
        said = [f"{option}={value!r}" for option, value in values.items() if value is not None]
        return f"Node({', '.join([repr(self.children), *said])})"


#: A node, or a level of the response.
Child: TypeAlias = Node | Hashable


def _is_list(value: object) -> TypeGuard[Sequence[object]]:
    return isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) == 1


def _child(value: object) -> Child:
    """What the user wrote as a child: a list is a node, unless it has a single member."""
    if _is_list(value):
        members = list(value)
        return _child(members[0]) if len(members) == 1 else Node(members)
    if isinstance(value, Node):
        return value
    if not np.isscalar(value) or pd.isna(value):
        raise InputError(
            f"The tree holds {value!r}, which is not a level, a list or a Node."
            " Use lists for groups, since the order of children matters."
        )
    return value.item() if isinstance(value, np.generic) else value


def _check_depth(tree: object) -> None:
    """Refuse a tree that is too deep, before anything recurses into it."""
    tier = [tree]
    for _ in range(MAX_DEPTH + 1):
        below: list[object] = []
        for member in tier:
            children = member.children if isinstance(member, Node) else member
            if _is_list(children):
                below.extend(children)
        tier = below
    if tier:
        raise InputError(
            f"The tree is more than {MAX_DEPTH} nodes deep, which is the limit. A chain of binary "
            'nodes is one node with ratio="sequential" and design="complete".'
        )


def as_tree(tree: object) -> Node:
    """The root of what the user passed as ``tree=``, which must name no level twice."""
    _check_depth(tree)
    root = _child(tree)
    if not isinstance(root, Node):
        raise InputError(
            f"tree must be a Node, a Poset or a list of two or more children, not {tree!r}."
        )
    repeated = repeats(root.levels)
    if repeated:
        raise InputError(f"The tree repeats {listing(repeated)}. Give each level one place.")
    return root


def check_column_order(tree: Node, names: tuple[str, ...]) -> None:
    """Refuse responses in another order than that in which a poset joined them."""
    if names != tree._columns and set(names) == set(tree._columns):
        raise InputError(
            f"The poset joins its columns in the order {listing(tree._columns)}, and the "
            f"formula in the order {listing(names)}. Give both the same order."
        )


def repeats(values: Sequence[Hashable]) -> list[Any]:
    """The values that occur more than once."""
    return [value for value, count in Counter(values).items() if count > 1]


def leaves(child: Child) -> list[Any]:
    """The levels that a child holds."""
    return child.levels if isinstance(child, Node) else [child]


def walk(node: Node) -> Iterator[Node]:
    """The inner nodes, each before its descendants."""
    yield node
    for child in node.children:
        if isinstance(child, Node):
            yield from walk(child)


def group_name(levels: Sequence[Hashable]) -> str:
    """A short name for neighbouring levels."""
    return "+".join(map(str, levels)) if len(levels) <= 3 else f"{levels[0]}..{levels[-1]}"


def name_in(root: Node, node: Node) -> str:
    """A node's own name, or else the one that it has by default in this tree."""
    return node.name or ("root" if node is root else group_name(node.levels))


def child_names(node: Node) -> list[str]:
    """What results call each of a node's children."""
    return [
        (c.name or group_name(c.levels)) if isinstance(c, Node) else str(c) for c in node.children
    ]


def completed(root: Node, ratio: RatioName, link: Link | None, design: DesignName | None) -> Node:
    """A copy of the tree in which every node has a name, and the call's value for what it omits."""
    defaults: dict[str, Any] = {"ratio": ratio, "link": link, "design": design}

    def fill(node: Node) -> Node:
        unsaid = {key: value for key, value in defaults.items() if getattr(node, key) is None}
        children = [fill(c) if isinstance(c, Node) else c for c in node.children]
        return replace(node, children=children, name=name_in(root, node), **unsaid)

    tree = fill(root)
    below = [name for node in walk(tree) for name in child_names(node)]
    repeated = repeats(below) or repeats([node.name for node in walk(tree)])
    if repeated:
        raise InputError(
            f"Two parts of the tree are both called {listing(repeated)}."
            " Tell them apart with Node(..., name=)."
        )
    return tree


def pruned(child: Child, kept: Collection[Hashable]) -> Any:
    """The tree on these levels. A node with one child left gives way to it; with none, None."""
    if not isinstance(child, Node):
        return child if child in kept else None
    remains = [pruned(own, kept) for own in child.children]
    children = [own for own in remains if own is not None]
    if len(children) < 2:
        return children[0] if children else None
    return replace(child, children=children)


def branch_of(node: Node, levels: Sequence[Hashable]) -> np.ndarray:
    """For each of `levels`, the position of the node's child that holds it, or -1."""
    place = {level: k for k, child in enumerate(node.children) for level in leaves(child)}
    return np.array([place.get(level, -1) for level in levels])
