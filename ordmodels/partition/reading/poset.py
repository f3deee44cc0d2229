"""Partially ordered responses, and the tree of categories that each implies."""

from __future__ import annotations

import graphlib
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, TypeAlias, get_args

import numpy as np
import pandas as pd

from ordmodels.aliases import Data
from ordmodels.errors import InputError, check_choice, listing, suggestion
from ordmodels.formula import as_frame, clean_frame, encode_response
from ordmodels.formula.columns.labels import check_levels, plain
from ordmodels.formula.rows.response import MAX_LEVELS
from ordmodels.partition.reading.response import combinations
from ordmodels.partition.reading.tree import Node, as_tree
from ordmodels.stored import Stored

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Order: TypeAlias = Literal["product", "lexicographic"]
#: A column of a lexicographic order: its name, whether it is ordinal, and each element's code.
_Tier: TypeAlias = tuple[str, bool, list[int]]


class Poset(Stored, tag="partition.poset"):
    """A partial order on a response's levels. Pass it to `pcglm` as ``tree=``.

    Parameters
    ----------
    edges : list of (lower, higher)
        The edges of the Hasse diagram. An edge that follows from others is allowed.
    elements : list, optional
        All the levels, where some have no edge or their order from left to right matters.

    Attributes
    ----------
    elements : list
    edges : list of (lower, higher)
        The pairs with no element between them.

    Examples
    --------
    >>> import ordmodels as om
    >>> pears = om.datasets.simulate_pear_trees(random_state=0)
    >>> order = om.Poset([("l", "u"), ("l", "s"), ("u", "U"), ("s", "S")])
    >>> om.pcglm("production ~ length", pears, tree=order).partition
    ['l', ['u', 's'], ['U', 'S']]
    """

    elements: list[Any]
    edges: list[tuple[Any, Any]]
    _below: np.ndarray
    _columns: tuple[str, ...] = ()
    _by_column: list[_Tier] | None = None

    def __init__(self, edges: Iterable[Any], *, elements: Sequence[Any] | None = None) -> None:
        pairs = _pairs(edges)
        named = list(dict.fromkeys(level for pair in pairs for level in pair))
        self.elements = named if elements is None else check_levels(elements, "the poset")
        unknown = [level for level in named if level not in self.elements]
        if unknown:
            raise InputError(
                f"The edges name {listing(unknown)}, which elements= does not have."
                + suggestion(unknown[0], self.elements)
            )
        _check_size(len(self.elements))
        self._set_order(_closure(self.elements, pairs))

    def _set_order(self, below: np.ndarray) -> None:
        """Set the order from the matrix that says whether element i lies below element j."""
        self._below = below
        has_element_between = below.astype(float) @ below > 0
        covers = below & ~has_element_between
        self.edges = [(self.elements[i], self.elements[j]) for i, j in np.argwhere(covers)]

    @classmethod
    def from_columns(
        cls,
        data: Data,
        columns: Sequence[str],
        *,
        order: Order = "product",
        levels: Mapping[str, Sequence[Any]] | None = None,
        nominal: Sequence[str] = (),
    ) -> Poset:
        """Order the combinations of several columns that occur in `data`.

        An element is its values joined by "/", such as ``"low/2"``. That is also how `pcglm` reads
        several responses, as in ``"y1 + y2 ~ x"``.

        Parameters
        ----------
        data : DataFrame
        columns : list of str
        order : {"product", "lexicographic"}
            Under the product order one combination is below another if no column is higher. Under
            the lexicographic order the first column in which they differ decides.
        levels : dict, optional
            The order of each column that has none of its own.
        nominal : list of str
            Columns whose values have no order.
        """
        check_choice("order", order, get_args(Order))
        if isinstance(columns, str) or len(set(columns)) < max(len(columns), 2):
            raise InputError(f"columns must list two or more different columns, not {columns!r}.")
        if not isinstance(levels, Mapping | None):
            raise InputError("levels must be a dict with a list for each column that needs one.")
        levels = levels or {}
        nominal = [nominal] if isinstance(nominal, str) else nominal
        stray = [name for name in (*levels, *nominal) if name not in columns]
        if stray:
            raise InputError(
                f"levels= or nominal= names {listing(stray)}, which is not in columns."
            )
        frame = clean_frame(as_frame(data), columns, "The poset").dropna()
        ordinal = np.array([name not in nominal for name in columns])
        encoded = [
            encode_response(frame[name], name, levels.get(name), ordered=name not in nominal)
            for name in columns
        ]
        labels, codes, _ = combinations(encoded)
        _check_size(len(codes))
        poset = cls([], elements=labels)
        poset._columns = tuple(columns)
        poset._set_order(_lies_below(codes, ordinal, order))
        if order == "lexicographic":
            poset._by_column = list(zip(columns, ordinal.tolist(), codes.T.tolist(), strict=True))
        return poset

    @property
    def relation(self) -> pd.DataFrame:
        """Whether the row's element lies strictly below the column's."""
        return pd.DataFrame(self._below.copy(), self.elements, self.elements)

    @property
    def components(self) -> list[list[list[Any]]]:
        """Each connected component as its layers, lowest first.

        An element's layer is the length of the longest chain below it, so no two members of a layer
        are comparable.
        """
        from scipy.sparse.csgraph import connected_components

        height = np.zeros(len(self.elements), dtype=int)
        # An element has more below it than any of those have, so it comes after them here.
        for j in np.argsort(self._below.sum(axis=0)):
            height[j] = height[self._below[:, j]].max(initial=-1) + 1
        count, component_of = connected_components(self._below, directed=False)
        components = []
        for component in range(count):
            members = np.flatnonzero(component_of == component)
            layers: list[list[Any]] = [[] for _ in range(height[members].max() + 1)]
            for i in members:
                layers[height[i]].append(self.elements[i])
            components.append(layers)
        return components

    def tree(self, *, share: bool = False) -> Node:
        """The tree of categories that the order implies.

        A nominal node chooses the component, an ordinal one the layer, and a nominal one the
        member. A lexicographic order gives instead one tier of nodes for each column. Nominal
        nodes have the reference ratio and the complete design; all else is left to the call.

        Parameters
        ----------
        share : bool
            For a lexicographic order: the nodes of one column have the same slopes.
        """
        if self._by_column is not None:
            root = self._tiers(list(range(len(self.elements))), self._by_column, share)
        elif share:
            raise InputError(
                "share=True needs a lexicographic order, whose nodes repeat one column. "
                "For another tree, write Node(..., share=) yourself."
            )
        else:
            parts = [[_nominal(layer) for layer in layers] for layers in self.components]
            root = as_tree(_nominal(parts))
        root._columns = self._columns
        return root

    def _tiers(self, members: list[int], columns: list[_Tier], share: bool) -> Any:
        """The subtree of these elements: a node for the first column, and below it the others'."""
        if len(members) == 1:
            return self.elements[members[0]]
        name, ordinal, codes = columns[0]
        children = []
        for code in sorted({codes[i] for i in members}):
            with_code = [i for i in members if codes[i] == code]
            children.append(self._tiers(with_code, columns[1:], share))
        if len(children) == 1:
            return children[0]
        shared = name if share and len(members) < len(self.elements) else None
        return Node(children, share=shared) if ordinal else _nominal(children, shared)

    def plot_hasse(self, ax: Axes | None = None) -> Figure:
        """Draw the Hasse diagram, with higher elements above, and return the figure.

        Examples
        --------
        >>> import ordmodels as om
        >>> figure = om.Poset([("none", "tea"), ("none", "coffee")]).plot_hasse()
        """
        from ordmodels.partition.results.plots import plot_hasse

        return plot_hasse(self.components, self.edges, ax)

    def __repr__(self) -> str:
        return f"Poset({self.edges!r}, elements={self.elements!r})"


TreeLike: TypeAlias = Node | Poset | Sequence[object]


def read_tree(tree: TreeLike | None) -> Node:
    """The root of what the user passed as ``tree=``."""
    return tree.tree() if isinstance(tree, Poset) else as_tree(tree)


def _lies_below(codes: np.ndarray, ordinal: np.ndarray, order: Order) -> np.ndarray:
    """Whether combination i lies below combination j. `codes` has a row for each."""
    gap = codes[None, :, :] - codes[:, None, :]
    rises = (gap > 0) & ordinal
    if order == "product":
        return np.asarray((rises | (gap == 0)).all(axis=2) & rises.any(axis=2))
    first_difference = (gap != 0).argmax(axis=2)[:, :, None]
    return np.take_along_axis(rises, first_difference, axis=2)[:, :, 0]


def _nominal(children: list[Any], share: str | None = None) -> Any:
    """A node that chooses among children with no order; or an only child itself."""
    if len(children) == 1:
        return children[0]
    return Node(children, ratio="reference", design="complete", share=share)


def _check_size(count: int) -> None:
    if not 2 <= count <= MAX_LEVELS:
        raise InputError(f"A poset needs from 2 to {MAX_LEVELS} elements, and this has {count:,}.")


def _pairs(edges: Iterable[Any]) -> list[tuple[Any, Any]]:
    """The user's edges as pairs of plain values."""
    edges = edges.to_numpy(dtype=object) if isinstance(edges, pd.DataFrame) else edges
    pairs = []
    for edge in edges if isinstance(edges, Iterable) else [edges]:
        is_pair = isinstance(edge, list | tuple | np.ndarray) and len(edge) == 2
        if not (is_pair and all(np.isscalar(end) for end in edge)):
            raise InputError(f"Each edge must be a pair of levels, (lower, higher), not {edge!r}.")
        pairs.append((plain(edge[0]), plain(edge[1])))
    return pairs


def _closure(elements: list[Any], pairs: list[tuple[Any, Any]]) -> np.ndarray:
    """The edges' transitive closure: whether element i lies below element j."""
    place = {element: i for i, element in enumerate(elements)}
    lower: dict[int, list[int]] = {i: [] for i in place.values()}
    for low, high in pairs:
        lower[place[high]].append(place[low])
    try:
        upwards = list(graphlib.TopologicalSorter(lower).static_order())
    except graphlib.CycleError as error:
        cycle = " < ".join(repr(elements[i]) for i in error.args[1])
        raise InputError(
            f"The Hasse diagram has a cycle: {cycle}. Remove or reverse one of these edges."
        ) from None
    below = np.zeros((len(elements), len(elements)), dtype=bool)
    for j in upwards:
        below[:, j] = below[:, lower[j]].any(axis=1)
        below[lower[j], j] = True
    return below
