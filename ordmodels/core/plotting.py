"""What every plot shares: its canvas, its colours, and labels that stay text."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: Okabe and Ito's colours, which colour-blind readers can tell apart.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")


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
