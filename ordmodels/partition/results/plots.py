"""Drawings of a fitted tree of categories, and of a poset."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch

from ordmodels.core.output.plotting import captions, extent, get_axes
from ordmodels.core.output.tree_drawing import LEAF_COLOR, Box, draw_tree
from ordmodels.core.output.wrapping import wrap
from ordmodels.partition.reading.tree import Child, Node

#: Characters on a line of an inner node's box, and of a leaf's.
_NODE_WIDTH = 44
_LEAF_WIDTH = 18


def _leaf(label: object) -> Box:
    return Box(wrap(label, _LEAF_WIDTH))


def plot_tree(tree: Node, labels: Mapping[str, list[str]], ax: Axes | None) -> Figure:
    """Draw the tree with each inner node's lines of text, found by its name."""

    def box(child: Child) -> Box:
        if isinstance(child, Node):
            text = wrap("\n".join(labels[str(child.name)]), _NODE_WIDTH)
            return Box(text, [box(c) for c in child.children])
        return _leaf(child)

    return draw_tree(box(tree), ax).figure


def plot_nests(
    title: str,
    nests: Mapping[str, Sequence[object]],
    alternatives: Sequence[object],
    ax: Axes | None,
) -> Figure:
    """Draw the nests under their labels, or with no nests the alternatives alone."""
    boxes = [
        Box(wrap(label, _NODE_WIDTH), [_leaf(m) for m in members])
        for label, members in nests.items()
    ]
    if not boxes:
        boxes = [_leaf(alternative) for alternative in alternatives]
    return draw_tree(Box(wrap(title, _NODE_WIDTH), boxes), ax).figure


def _mean_place_below(
    element: Hashable,
    edges: Sequence[tuple[Hashable, Hashable]],
    place: Mapping[Hashable, tuple[float, int]],
) -> float:
    """The mean horizontal position of the elements that this one covers; 0 if it is minimal."""
    below = [place[low][0] for low, high in edges if high == element]
    return float(np.mean(below)) if below else 0.0


def plot_hasse(
    components: Sequence[Sequence[Sequence[Hashable]]],
    edges: Sequence[tuple[Hashable, Hashable]],
    ax: Axes | None,
) -> Figure:
    """Draw components side by side, each layer ordered by the mean place of what lies below."""
    place: dict[Hashable, tuple[float, int]] = {}
    left = 0
    for layers in components:
        width = max(map(len, layers))
        for height, layer in enumerate(layers):
            ordered = sorted(layer, key=lambda element: _mean_place_below(element, edges, place))
            for i, element in enumerate(ordered):
                place[element] = (left + (width - len(layer) + 1) / 2 + i, height)
        left += width
    depth = max(map(len, components))
    texts = captions(place, 1.5, 4)
    across, down = extent(texts)
    size = (max(left * (0.45 + 1.1 * across), 2.0), (0.53 + down) * depth + 0.2)
    figure, ax = get_axes(ax, size)
    for low, high in edges:
        # An edge that skips a layer bends, to pass the boxes there.
        skips = place[high][1] - place[low][1] > 1
        bend = "arc3,rad=0.3" if skips else "arc3,rad=0.0"
        line = FancyArrowPatch(place[low], place[high], arrowstyle="-", connectionstyle=bend)
        ax.add_patch(line).set(color="#555555", linewidth=0.8)
    frame = {"boxstyle": "round,pad=0.4", "fc": LEAF_COLOR, "ec": "#555555", "lw": 0.7}
    for text, (x, y) in zip(texts, place.values(), strict=True):
        ax.text(x, y, text, ha="center", va="center", fontsize=9, bbox=frame)
    ax.set(xlim=(0, left), ylim=(-0.5, depth - 0.5))
    ax.set_axis_off()
    return figure
