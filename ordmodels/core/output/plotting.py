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
CHARACTER, LINE = 0.078, 0.17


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
    return [literal(text) for text in fit_labels(labels, max(round(inches / CHARACTER), 8), lines)]


def extent(texts: Iterable[str]) -> tuple[float, float]:
    """About the width and height, in inches, that the largest of these texts takes."""
    split = [text.split("\n") for text in texts] or [[""]]
    widest = max(len(line) for lines in split for line in lines)
    return CHARACTER * widest, LINE * max(map(len, split))


class Ticks:
    """Labels for groups along an x-axis of `inches`: level if they fit, and otherwise turned.

    Where even that leaves no room, only every few are named. `height` is the inches they take.
    """

    def __init__(self, labels: Iterable[object], inches: float) -> None:
        texts = [str(label) for label in labels]
        self.step = int(np.ceil(LINE * len(texts) / inches))
        slot = self.step * inches / len(texts)
        width = max(int(slot / CHARACTER) - 1, 1)
        level = [wrap(text, width) for text in texts]
        longest = max((len(word) for text in texts for word in text.split()), default=0)
        self.turned = longest > width or extent(level)[1] > 4 * LINE
        if self.turned:
            lines = int(np.clip(slot / LINE - 0.2, 1, 4))
            level = fit_labels(texts, 28 if lines == 1 else 22, lines)
        self.texts = [literal(text) for text in level]
        self.height = extent(level)[0 if self.turned else 1]

    def put(self, ax: Axes, places: Iterable[float]) -> None:
        """Write the labels at these places of the x-axis."""
        at, texts = list(places)[:: self.step], self.texts[:: self.step]
        ax.set_xticks(
            at,
            texts,
            rotation=90 * self.turned,
            multialignment="right" if self.turned else "center",
        )


class Key:
    """A legend to stand beside the axes. `size` is the inches that it takes."""

    def __init__(self, labels: Iterable[object], title: object = None) -> None:
        self.texts = captions(labels, 2.2)
        self.title = None if title is None else caption(title, 2.2)
        height = sum(extent([text])[1] + 0.07 for text in self.texts)
        self.columns = 1 + int(height / 3.6)
        across, down = extent([self.title or ""])
        width = max(across, self.columns * (0.7 + extent(self.texts)[0]))
        self.size = width, down + height / self.columns + 0.4

    def put(self, ax: Axes, handles: Sequence[Any], reverse: bool = False) -> None:
        """Draw the legend to the right of `ax`, with a handle for each label."""
        step = -1 if reverse else 1
        place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1), "alignment": "left"}
        # The labels go in afterwards: matplotlib 3.8 drops those that start with an underscore.
        blank = [" "] * len(self.texts)
        legend = ax.legend(
            handles[::step], blank, title=self.title, frameon=False, ncols=self.columns, **place
        )
        for text, label in zip(legend.get_texts(), self.texts[::step], strict=True):
            text.set_text(label)
