"""The pruning curve, and the tree with a heat map in each leaf."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import Colormap
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ordmodels.core.output.plotting import PALETTE, extent, get_axes, literal
from ordmodels.core.output.tree_drawing import Box, Layout
from ordmodels.core.output.wrapping import fit_labels

_TICK_SIZE = 8
#: A heat map's cell, in inches.
_CELL_WIDTH = 0.135
_CELL_HEIGHT = 0.24
_LONGEST_LABEL = 28


def plot_pruning(table: pd.DataFrame, chosen: int, most: int | None, ax: Axes | None) -> Figure:
    """Cross-validated cost against the number of leaves."""
    figure, ax = get_axes(ax)
    best = table.loc[table["cv_cost"].idxmin()]
    if most is None:
        most = int(max(15, 2 * best["leaves"], 1.5 * chosen))
    shown = table[table["leaves"] <= most]
    style: dict[str, Any] = {"fmt": "o-", "ms": 3.5, "lw": 1, "capsize": 2, "color": PALETTE[0]}
    known = not np.isnan(best["cv_se"])
    label = "Cross-validated cost" + (" ± 1 SE" if known else "")
    ax.errorbar(
        shown["leaves"], shown["cv_cost"], shown["cv_se"] if known else None, label=label, **style
    )
    if known:
        line = best["cv_cost"] + best["cv_se"]
        ax.axhline(line, color=PALETTE[1], ls="--", lw=1, label="Minimum + 1 SE")
    size = "1 leaf" if chosen == 1 else f"{chosen} leaves"
    ax.axvline(chosen, color="0.4", ls=":", lw=1, label=f"This tree: {size}")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.ticklabel_format(axis="y", useOffset=False)
    ax.set(xlabel="Leaves", ylabel="Held-out cost (−log-likelihood)")
    ax.legend(edgecolor="none", framealpha=0.9)
    return figure


def plot_tree(
    root: Box,
    prob: dict[int, list[np.ndarray]],
    levels: dict[str, list[Any]],
    cmap: str | Colormap,
    ax: Axes | None,
) -> Figure:
    """Draw the tree. `prob` holds each response's probabilities, for the leaves from the left."""
    longest = max(levels.values(), key=len)
    shared = all(own == longest[: len(own)] for own in levels.values())
    steps = ["lowest", *(f"+{k}" for k in range(1, len(longest)))]
    rows = fit_labels(longest, _LONGEST_LABEL, 2) if shared else steps
    columns = fit_labels(levels, _LONGEST_LABEL, 2)
    across = 2 if any("\n" in label for label in columns) else 1
    down = 2 if any("\n" in label for label in rows) else 1
    size = (
        max(0.5, (across * _CELL_WIDTH + 0.03 * (across - 1)) * len(columns)),
        min(down * _CELL_HEIGHT * len(rows), down * 0.16 * len(rows) + 0.3),
    )
    left = 0.1 + 0.9 * extent(rows)[0]
    below = 0.1 + 0.9 * extent(columns)[0]
    layout = Layout(root, inset=size, inset_margin=(0.0, below))
    width, height = layout.size
    figure, ax = get_axes(ax, (width + left + 1.1, height + 0.2))
    drawing = layout.draw(ax)
    top = max(p.max() for leaf in prob.values() for p in leaf)
    for place, (leaf, responses) in enumerate(prob.items()):
        cells = np.full((len(rows), len(columns)), np.nan)
        for j, p in enumerate(responses):
            cells[: len(p), j] = p
        inset = drawing.insets[leaf]
        inset.patch.set(hatch="////", edgecolor="0.6")  # shows where a response lacks the level
        image = inset.imshow(cells, cmap, vmin=0, vmax=top, origin="lower", aspect="auto")
        inset.set_xticks(range(len(columns)), [literal(c) for c in columns], rotation=90)
        named = [literal(row) for row in rows] if place == 0 else []
        inset.set_yticks(range(len(named)), named)
        inset.tick_params(length=0, pad=2, labelsize=_TICK_SIZE)
        for spine in inset.spines.values():
            spine.set(color="0.5", linewidth=0.5)
    bar = figure.colorbar(
        image,
        ax=ax,
        fraction=0.3 / (width + 0.3),
        pad=0.1 / width,
        shrink=min(1.0, 2 / height),
        aspect=14,
    )
    bar.set_label("Probability", fontsize=_TICK_SIZE + 1)
    bar.ax.tick_params(labelsize=_TICK_SIZE)
    return figure
