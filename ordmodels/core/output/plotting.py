"""What every plot shares: its canvas, its colours, and labels that stay text and fit."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ordmodels.core.output.wrapping import fit_labels, wrap

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: Okabe and Ito's colours, which colour-blind readers can tell apart.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
#: Inches that a character and a line take, in matplotlib's usual 10-point text.
CHARACTER = 0.078
LINE = 0.17
#: In inches: the widest label of a legend, and the tallest column of its labels.
_KEY_WIDTH = 2.2
_KEY_HEIGHT = 3.6


def literal(label: object) -> str:
    """A user's label as matplotlib text, in which `$` starts no formula."""
    return str(label).replace("$", r"\$")


def colours(count: int, ordered: bool = False) -> list[Any]:
    """Colours for groups, or a dark-to-light ramp for ordered levels or many groups."""
    if not ordered and count <= len(PALETTE):
        return list(PALETTE[:count])
    from matplotlib import colormaps

    return list(colormaps["viridis"](np.linspace(0.0, 0.88, count)))


def get_figure(fig: Figure | None, size: tuple[float, float]) -> Figure:
    """The user's figure, or a new one of `size` inches."""
    if fig is not None:
        return fig
    from matplotlib import pyplot

    return pyplot.figure(figsize=size, layout="constrained")


def get_axes(ax: Axes | None, size: tuple[float, float] = (6.4, 4.2)) -> tuple[Figure, Axes]:
    """The user's axes, or new ones, and the figure that they are in."""
    if ax is None:
        ax = get_figure(None, size).add_subplot()
        ax.spines[["top", "right"]].set_visible(False)
    figure: Any = ax.figure
    return figure.figure, ax  # a subfigure's figure is the whole one


def caption(label: object, inches: float, lines: int = 4) -> str:
    """A title or an axis label that keeps to about `inches`."""
    return captions([label], inches, lines)[0]


def captions(labels: Iterable[object], inches: float, lines: int = 3) -> list[str]:
    """Labels that keep to about `inches` and can be told apart, as matplotlib text."""
    width = max(round(inches / CHARACTER), 8)
    return [literal(text) for text in fit_labels(labels, width, lines)]


def extent(texts: Iterable[str]) -> tuple[float, float]:
    """About the width and height, in inches, that the largest of these texts takes."""
    n_characters = 0
    n_lines = 1
    for text in texts:
        lines = text.split("\n")
        n_characters = max(n_characters, *map(len, lines))
        n_lines = max(n_lines, len(lines))
    return CHARACTER * n_characters, LINE * n_lines


class Ticks:
    """Labels for groups along an x-axis of `inches`: level if they fit, and otherwise turned.

    Where even that leaves no room, only every few are named. `height` is the inches they take.
    """

    def __init__(self, labels: Iterable[object], inches: float) -> None:
        texts = [str(label) for label in labels]
        self.step = int(np.ceil(LINE * len(texts) / inches))
        inches_each = self.step * inches / len(texts)
        width = max(int(inches_each / CHARACTER) - 1, 1)
        shown = [wrap(text, width) for text in texts]
        _, level_height = extent(shown)
        longest_word = max(map(len, " ".join(texts).split()), default=0)
        self.turned = longest_word > width or level_height > 4 * LINE
        if self.turned:
            lines = int(np.clip(inches_each / LINE - 0.2, 1, 4))
            shown = fit_labels(texts, 28 if lines == 1 else 22, lines)
            self.height, _ = extent(shown)
        else:
            self.height = level_height
        self.texts = [literal(text) for text in shown]

    def put(self, ax: Axes, places: Iterable[float]) -> None:
        """Write the labels at these places of the x-axis."""
        ax.set_xticks(
            list(places)[:: self.step],
            self.texts[:: self.step],
            rotation=90 if self.turned else 0,
            multialignment="right" if self.turned else "center",
        )


class Key:
    """A legend to stand beside the axes. `size` is the inches that it takes."""

    def __init__(self, labels: Iterable[object], title: object = None) -> None:
        self.texts = captions(labels, _KEY_WIDTH)
        self.title = None if title is None else caption(title, _KEY_WIDTH)
        heights = [extent([text])[1] for text in self.texts]
        stacked_height = sum(height + 0.07 for height in heights)
        self.columns = 1 + int(stacked_height / _KEY_HEIGHT)
        title_width, title_height = extent([self.title or ""])
        text_width, _ = extent(self.texts)
        column_width = 0.7 + text_width  # with the handle
        width = max(title_width, self.columns * column_width)
        height = title_height + stacked_height / self.columns + 0.4
        self.size = (width, height)

    def put(self, ax: Axes, handles: Sequence[Any], reverse: bool = False) -> None:
        """Draw the legend to the right of `ax`, with a handle for each label."""
        texts = self.texts
        if reverse:
            handles = handles[::-1]
            texts = texts[::-1]
        # The labels go in afterwards: matplotlib 3.8 drops those that start with an underscore.
        legend = ax.legend(
            handles,
            [" "] * len(texts),
            title=self.title,
            frameon=False,
            ncols=self.columns,
            loc="upper left",
            bbox_to_anchor=(1, 1),
            alignment="left",
        )
        for entry, text in zip(legend.get_texts(), texts, strict=True):
            entry.set_text(text)
