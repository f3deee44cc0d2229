"""Lay out and draw a tree of labelled boxes, so that no two labels overlap.

The layout is made in points, from the measured size of each label. Where the axes are smaller than
the layout, then or after a later resize, the text shrinks with them.

This module imports matplotlib: import it inside the function that draws.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import accumulate, pairwise
from typing import Any, TypedDict, Unpack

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
        self._inset = None if inset is None else (72 * inset[0], 72 * inset[1])
        self._margin = (72 * inset_margin[0], 72 * inset_margin[1])
        self._depth = dict(root.walk())
        last = max(self._depth.values())
        self._row = {
            box: last if inset and not box.children else depth for box, depth in self._depth.items()
        }
        self._box = {box: self._measure(box.label, _PAD) for box in self._depth}
        self._edge = {box: self._measure(box.edge, _PAD / 2) for box in self._depth}
        self._place_across(root)
        self._place_down(last)

    @property
    def size(self) -> tuple[float, float]:
        """Width and height in inches at which the text has its full size."""
        return self._width / 72, self._height / 72

    def _measure(self, text: str, pad: float) -> tuple[float, float]:
        if not text:
            return 0.0, 0.0
        font, lines = FontProperties(size=self.fontsize), text.split("\n")
        width = max(text_to_path.get_text_width_height_descent(s, font, False)[0] for s in lines)
        border = 2 * pad * self.fontsize
        return _SLACK * width + border, _LINE_HEIGHT * self.fontsize * len(lines) + border

    def _place_across(self, root: Box) -> None:
        """Push sibling subtrees together until their outlines, row by row, are a gap apart."""
        gap = _GAP * self.fontsize
        outline: dict[Box, dict[int, tuple[float, float]]] = {}
        offset = {root: 0.0}
        for box in reversed(self._depth):
            rows: dict[int, tuple[float, float]] = {}
            for child in box.children:
                own = outline.pop(child)
                shift = max((rows[r][1] + gap - own[r][0] for r in own if r in rows), default=0.0)
                offset[child] = shift
                for r, (low, high) in own.items():
                    rows[r] = (rows[r][0] if r in rows else low + shift, high + shift)
            if box.children:
                middle = (offset[box.children[0]] + offset[box.children[-1]]) / 2
                rows = {r: (low - middle, high - middle) for r, (low, high) in rows.items()}
                for child in box.children:
                    offset[child] -= middle
            left = right = max(self._box[box][0], self._edge[box][0]) / 2
            if self._inset and not box.children:
                left = max(left, self._inset[0] / 2 + self._margin[0])
                right = max(right, self._inset[0] / 2)
            rows.update(dict.fromkeys(range(self._depth[box], self._row[box] + 1), (-left, right)))
            outline[box] = rows
        lows, highs = zip(*outline[root].values(), strict=True)
        self._width = max(highs) - min(lows) + 2 * gap
        self._x = {root: gap - min(lows)}
        for box in self._depth:
            self._x.update({child: self._x[box] + offset[child] for child in box.children})

    def _place_down(self, last: int) -> None:
        """Each row holds, from the top: the bar that joins siblings, edge labels, boxes."""
        stem = _STEM * self.fontsize
        labels, boxes = [0.0] * (last + 1), [0.0] * (last + 1)
        for box, depth in self._depth.items():
            labels[depth] = max(labels[depth], self._edge[box][1])
            boxes[self._row[box]] = max(boxes[self._row[box]], self._box[box][1])
        self._bar_y, self._edge_y, self._box_y = [], [], []
        y = 0.0
        for label, height in zip(labels, boxes, strict=True):
            self._bar_y.append(y)
            self._edge_y.append(y + (stem + label) / 2)
            self._box_y.append(y + stem + label + height / 2)
            y += stem + label + height + stem
        self._inset_y = y - stem / 2
        self._height = y + (self._inset[1] + self._margin[1] if self._inset else 0.0)

    def draw(self, ax: Axes | None = None) -> Drawing:
        """Draw on `ax`, or on a new figure of the layout's own size."""
        if ax is None:
            width, height = self.size
            ax = get_figure(None, (width + 0.2, height + 0.2)).add_subplot()
        ax.set(xlim=(0, self._width), ylim=(self._height, 0))
        ax.set_axis_off()
        drawing = Drawing(ax.figure.figure, ax)
        lines, texts = [], []
        for box, depth in self._depth.items():
            x, y = self._x[box], self._box_y[self._row[box]]
            for child in box.children:
                bar, to = self._bar_y[depth + 1], self._x[child]
                lines.append([(x, y), (x, bar), (to, bar), (to, self._box_y[self._row[child]])])
            fill = BRANCH_COLOR if box.children else LEAF_COLOR
            frame = {"fc": fill if box.color is None else box.color, "ec": _LINE_COLOR, "lw": 0.7}
            texts += self._write(ax, x, y, box.label, boxstyle=f"round,pad={_PAD}", **frame)
            clear = {"boxstyle": "square,pad=0.1", "fc": ax.figure.figure.get_facecolor(), "lw": 0}
            texts += self._write(ax, x, self._edge_y[depth], box.edge, **clear)
            if self._inset and not box.children:
                width, height = self._inset
                left, bottom = x - width / 2, self._height - self._inset_y - height
                across, down = self._width, self._height
                place = (left / across, bottom / down, width / across, height / down)
                drawing.insets[box.key] = ax.inset_axes(place)
        ax.add_collection(LineCollection(lines, colors=_LINE_COLOR, linewidths=0.8), autolim=False)
        ax.add_artist(_TextFitter(texts, self.fontsize))
        return drawing

    def _write(self, ax: Axes, x: float, y: float, text: str, **frame: object) -> list[Text]:
        if not text:
            return []
        style: dict[str, Any] = {"ha": "center", "va": "center", "fontsize": self.fontsize}
        label = ax.text(x, y, text, bbox=frame, parse_math=False, usetex=False, **style)
        label.set_in_layout(False)
        return [label]


class _TextFitter(Artist):
    """Drawn first and invisible: shrinks the labels by as much as the axes shrink the layout."""

    zorder = -1

    def __init__(self, texts: list[Text], fontsize: float) -> None:
        super().__init__()
        self._texts, self._fontsize = texts, fontsize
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
    # A panel is at least as wide as its title.
    widths = [max(lay.size[0], 0.085 * len(t)) for t, lay in zip(trees, layouts, strict=True)]
    height = max(layout.size[1] for layout in layouts)
    if ax is None:
        fig = get_figure(fig, (sum(widths) + 0.3 * len(widths), height + 0.5))
        panels = fig.subplots(1, len(layouts), width_ratios=widths, squeeze=False)[0]
    else:
        ax.set_axis_off()
        edges = list(accumulate(widths, initial=0.0))
        panels = [
            ax.inset_axes((a / edges[-1], 0, (b - a) / edges[-1], 1)) for a, b in pairwise(edges)
        ]
    for panel, title, layout, width in zip(panels, trees, layouts, widths, strict=True):
        layout.draw(panel)
        spare = 36 * (width - layout.size[0])
        panel.set(xlim=(-spare, 72 * width - spare), ylim=(72 * height, 0))
        panel.set_title(title, fontsize=layout.fontsize + 2, parse_math=False)
    return panels[0].figure.figure
