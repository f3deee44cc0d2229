"""Lay out and draw a tree of labelled boxes, so that no two labels overlap.

The layout is made in points, from the measured size of each label. Where the axes are smaller than
the layout, then or after a later resize, the text shrinks with them.

This module imports matplotlib: import it inside the function that draws.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import accumulate, pairwise
from typing import Any, NamedTuple, TypeAlias, TypedDict, Unpack

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.text import Text
from matplotlib.textpath import text_to_path

from ordmodels.core.output.plotting import get_figure

BRANCH_COLOR = "#f2f2f2"
LEAF_COLOR = "#dbe9f6"
_LINE_COLOR = "#555555"

# Lengths in units of the font size.
_PAD = 0.4
_GAP = 0.7
_STEM = 0.8
_LINE_HEIGHT = 1.3
# Hinting makes text on a screen a little wider than its outline.
_SLACK = 1.08
_POINTS_PER_INCH = 72

#: The left and right edges of a subtree in each row that it reaches, measured from its root.
_Outline: TypeAlias = dict[int, tuple[float, float]]


class _Size(NamedTuple):
    """A width and a height, in points."""

    width: float
    height: float


def _in_points(inches: tuple[float, float]) -> _Size:
    width, height = inches
    return _Size(_POINTS_PER_INCH * width, _POINTS_PER_INCH * height)


def _shifted(outline: _Outline, shift: float) -> _Outline:
    return {row: (left + shift, right + shift) for row, (left, right) in outline.items()}


@dataclass(eq=False)
class Box:
    """A node to draw. Labels may have several lines, and are never read as mathematics."""

    label: str
    children: Sequence[Box] = ()
    #: The label on the edge that leads to this box.
    edge: str = ""
    #: Names this box in `Drawing.insets`.
    key: Hashable = None
    color: Any = None

    def walk(self) -> Iterator[tuple[Box, int]]:
        """Every box with its depth, parents first and from left to right."""
        stack = [(self, 0)]
        while stack:
            box, depth = stack.pop()
            yield box, depth
            stack.extend((child, depth + 1) for child in reversed(box.children))


@dataclass
class Drawing:
    """What `Layout.draw` made. `insets` has an empty Axes for each leaf, by its key."""

    figure: Any
    ax: Axes
    insets: dict[Hashable, Axes] = field(default_factory=dict)


class LayoutOptions(TypedDict, total=False):
    """The keywords of `Layout`."""

    fontsize: float
    inset: tuple[float, float] | None
    inset_margin: tuple[float, float]


class Layout:
    """The place of every box, in points from the top left corner.

    Parameters
    ----------
    root : Box
    fontsize : float
    inset : (float, float), optional
        Width and height, in inches, of a place under each leaf. The leaves then share one row.
    inset_margin : (float, float)
        Room, in inches, to the left of each inset and below it, for tick labels.
    """

    def __init__(
        self,
        root: Box,
        *,
        fontsize: float = 9.0,
        inset: tuple[float, float] | None = None,
        inset_margin: tuple[float, float] = (0.0, 0.0),
    ) -> None:
        self.fontsize = fontsize
        self._inset = None if inset is None else _in_points(inset)
        self._margin = _in_points(inset_margin)
        #: Every box's depth, parents first.
        self._depth = dict(root.walk())
        last_row = max(self._depth.values())
        self._row = dict(self._depth)
        for box in self._depth:
            if self._inset and not box.children:
                self._row[box] = last_row
        self._box_size = {box: self._measure(box.label, _PAD) for box in self._depth}
        self._edge_size = {box: self._measure(box.edge, _PAD / 2) for box in self._depth}
        self._place_across(root)
        self._place_down(last_row + 1)

    @property
    def size(self) -> tuple[float, float]:
        """Width and height in inches at which the text has its full size."""
        return self._width / _POINTS_PER_INCH, self._height / _POINTS_PER_INCH

    def _measure(self, text: str, pad: float) -> _Size:
        """The size of a label, with a border of `pad` font sizes."""
        if not text:
            return _Size(0.0, 0.0)
        font = FontProperties(size=self.fontsize)
        lines = text.split("\n")
        widest = 0.0
        for line in lines:
            width, _, _ = text_to_path.get_text_width_height_descent(line, font, ismath=False)
            widest = max(widest, width)
        border = 2 * pad * self.fontsize
        return _Size(_SLACK * widest + border, _LINE_HEIGHT * self.fontsize * len(lines) + border)

    def _place_across(self, root: Box) -> None:
        """Give each box its x, from the leaves upwards, as in Reingold and Tilford's tidy trees."""
        outlines: dict[Box, _Outline] = {}
        from_parent: dict[Box, float] = {}
        for box in reversed(self._depth):
            offsets, below = self._side_by_side([outlines.pop(child) for child in box.children])
            from_parent.update(zip(box.children, offsets, strict=True))
            outlines[box] = below | self._own_outline(box)

        gap = _GAP * self.fontsize
        leftmost = min(left for left, _ in outlines[root].values())
        rightmost = max(right for _, right in outlines[root].values())
        self._width = rightmost - leftmost + 2 * gap
        self._x = {root: gap - leftmost}
        for box in self._depth:
            for child in box.children:
                self._x[child] = self._x[box] + from_parent[child]

    def _side_by_side(self, siblings: list[_Outline]) -> tuple[list[float], _Outline]:
        """Push subtrees together until they are a gap apart in some row, and centre them.

        Gives each one's offset from their parent, and the outline of them all.
        """
        if not siblings:
            return [], {}
        gap = _GAP * self.fontsize
        offsets = []
        joined: _Outline = {}
        for outline in siblings:
            needed = []
            for row in outline.keys() & joined.keys():
                _, taken_up_to = joined[row]
                left, _ = outline[row]
                needed.append(taken_up_to + gap - left)
            offset = max(needed, default=0.0)
            offsets.append(offset)
            for row, (left, right) in _shifted(outline, offset).items():
                leftmost = joined[row][0] if row in joined else left
                joined[row] = (leftmost, right)
        middle = (offsets[0] + offsets[-1]) / 2
        return [offset - middle for offset in offsets], _shifted(joined, -middle)

    def _own_outline(self, box: Box) -> _Outline:
        """The room of one box with its edge label and inset, in every row down to its own."""
        half_width = max(self._box_size[box].width, self._edge_size[box].width) / 2
        left = half_width
        right = half_width
        if self._inset and not box.children:
            left = max(left, self._inset.width / 2 + self._margin.width)
            right = max(right, self._inset.width / 2)
        rows = range(self._depth[box], self._row[box] + 1)
        return dict.fromkeys(rows, (-left, right))

    def _place_down(self, n_rows: int) -> None:
        """Each row holds, from the top: the bar that joins siblings, edge labels, boxes."""
        edge_heights = [0.0] * n_rows
        box_heights = [0.0] * n_rows
        for box, depth in self._depth.items():
            row = self._row[box]
            edge_heights[depth] = max(edge_heights[depth], self._edge_size[box].height)
            box_heights[row] = max(box_heights[row], self._box_size[box].height)

        stem = _STEM * self.fontsize
        self._bar_y = []
        self._edge_y = []
        self._box_y = []
        y = 0.0
        for edge_height, box_height in zip(edge_heights, box_heights, strict=True):
            self._bar_y.append(y)
            self._edge_y.append(y + (stem + edge_height) / 2)
            self._box_y.append(y + stem + edge_height + box_height / 2)
            y += stem + edge_height + box_height + stem
        self._inset_y = y - stem / 2
        self._height = y
        if self._inset:
            self._height += self._inset.height + self._margin.height

    def draw(self, ax: Axes | None = None) -> Drawing:
        """Draw on `ax`, or on a new figure of the layout's own size."""
        if ax is None:
            width, height = self.size
            ax = get_figure(None, (width + 0.2, height + 0.2)).add_subplot()
        ax.set(xlim=(0, self._width), ylim=(self._height, 0))
        ax.set_axis_off()
        drawing = Drawing(ax.figure.figure, ax)
        lines = []
        texts = []
        for box in self._depth:
            lines += [self._elbow(box, child) for child in box.children]
            texts += self._write_labels(ax, box)
            if self._inset and not box.children:
                drawing.insets[box.key] = ax.inset_axes(self._inset_bounds(box, self._inset))
        ax.add_collection(LineCollection(lines, colors=_LINE_COLOR, linewidths=0.8), autolim=False)
        ax.add_artist(_TextFitter(texts, self.fontsize))
        return drawing

    def _centre(self, box: Box) -> tuple[float, float]:
        return self._x[box], self._box_y[self._row[box]]

    def _elbow(self, parent: Box, child: Box) -> list[tuple[float, float]]:
        """The corners of the line from a box to its child: down, along the bar, and down again."""
        bar_y = self._bar_y[self._depth[child]]
        corners = [(self._x[parent], bar_y), (self._x[child], bar_y)]
        return [self._centre(parent), *corners, self._centre(child)]

    def _inset_bounds(self, leaf: Box, inset: _Size) -> tuple[float, float, float, float]:
        """The left, bottom, width and height of a leaf's inset, as fractions of the axes."""
        left = self._x[leaf] - inset.width / 2
        bottom = self._height - self._inset_y - inset.height
        return (
            left / self._width,
            bottom / self._height,
            inset.width / self._width,
            inset.height / self._height,
        )

    def _write_labels(self, ax: Axes, box: Box) -> list[Text]:
        """Write a box's own label in its frame, and that of its edge over the line."""
        x, y = self._centre(box)
        texts = []
        if box.label:
            fill = box.color
            if fill is None:
                fill = BRANCH_COLOR if box.children else LEAF_COLOR
            frame = {"boxstyle": f"round,pad={_PAD}", "fc": fill, "ec": _LINE_COLOR, "lw": 0.7}
            texts.append(self._write(ax, x, y, box.label, frame))
        if box.edge:
            background = ax.figure.figure.get_facecolor()
            frame = {"boxstyle": "square,pad=0.1", "fc": background, "lw": 0}
            texts.append(self._write(ax, x, self._edge_y[self._depth[box]], box.edge, frame))
        return texts

    def _write(self, ax: Axes, x: float, y: float, text: str, frame: dict[str, Any]) -> Text:
        style: dict[str, Any] = {"ha": "center", "va": "center", "fontsize": self.fontsize}
        label = ax.text(x, y, text, bbox=frame, parse_math=False, usetex=False, **style)
        label.set_in_layout(False)
        return label


class _TextFitter(Artist):
    """Drawn first and invisible: shrinks the labels by as much as the axes shrink the layout."""

    zorder = -1

    def __init__(self, texts: list[Text], fontsize: float) -> None:
        super().__init__()
        self._texts = texts
        self._fontsize = fontsize
        self.set_in_layout(False)

    def draw(self, renderer: RendererBase) -> None:
        assert self.axes is not None
        corners = self.axes.transData.transform([(0, 0), (1, 1)])
        scale = abs(corners[1] - corners[0]).min() / renderer.points_to_pixels(1.0)
        for text in self._texts:
            text.set_fontsize(self._fontsize * min(scale, 1.0))


def draw_tree(root: Box, ax: Axes | None = None, **options: Unpack[LayoutOptions]) -> Drawing:
    """Draw one tree. The options are those of `Layout`."""
    return Layout(root, **options).draw(ax)


def draw_side_by_side(
    trees: dict[str, Box],
    fig: Figure | None = None,
    ax: Axes | None = None,
    **options: Unpack[LayoutOptions],
) -> Figure:
    """Draw trees next to each other at one scale, each under its title, and return the figure."""
    layouts = [Layout(root, **options) for root in trees.values()]
    widths = []
    for title, layout in zip(trees, layouts, strict=True):
        title_width = 0.085 * len(title)
        widths.append(max(layout.size[0], title_width))
    height = max(layout.size[1] for layout in layouts)
    if ax is None:
        fig = get_figure(fig, (sum(widths) + 0.3 * len(widths), height + 0.5))
        panels = fig.subplots(1, len(layouts), width_ratios=widths, squeeze=False)[0]
    else:
        panels = _split_axes(ax, widths)
    for panel, title, layout, width in zip(panels, trees, layouts, widths, strict=True):
        layout.draw(panel)
        size = _in_points((width, height))
        margin = _POINTS_PER_INCH * (width - layout.size[0]) / 2
        panel.set(xlim=(-margin, size.width - margin), ylim=(size.height, 0))
        panel.set_title(title, fontsize=layout.fontsize + 2, parse_math=False)
    return panels[0].figure.figure


def _split_axes(ax: Axes, widths: list[float]) -> list[Axes]:
    """Panels that fill `ax` from left to right, in proportion to `widths`."""
    ax.set_axis_off()
    edges = list(accumulate(widths, initial=0.0))
    total = edges[-1]
    panels = []
    for left, right in pairwise(edges):
        panels.append(ax.inset_axes((left / total, 0, (right - left) / total, 1)))
    return panels
