"""Plots of the groups' effects."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from ordmodels.core.output.plotting import PALETTE, get_axes, get_figure, literal
from ordmodels.core.output.wrapping import fit_labels, wrap
from ordmodels.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: The most groups that are labelled one by one.
_LABELLED = 50


def _panels(
    count: int, height: float, ax: Axes | None, fig: Figure | None
) -> tuple[Figure, list[Axes]]:
    if ax is not None:
        if count > 1:
            raise InputError(
                f"There are {count} effects to draw. Choose one by effect=, or give fig=."
            )
        return get_axes(ax)[0], [ax]
    across = min(count, 4)
    down = math.ceil(count / across)
    figure = get_figure(fig, (2.0 + 3.2 * across, height * down))
    axes = [figure.add_subplot(down, across, k + 1) for k in range(count)]
    for panel in axes:
        panel.spines[["top", "right"]].set_visible(False)
    return figure, axes


def caterpillar(
    modes: pd.DataFrame, halves: pd.DataFrame, level: float, ax: Axes | None, fig: Figure | None
) -> Figure:
    """Each group's effects with their intervals, in the order of the first effect."""
    order = np.argsort(modes.iloc[:, 0].to_numpy(), kind="stable")
    few = len(modes) <= _LABELLED
    height = max(3.0, 1.2 + 0.17 * len(modes)) if few else 4.5
    figure, axes = _panels(modes.shape[1], height, ax, fig)
    factor = ":".join(map(str, modes.index.names))
    at = np.arange(1, len(modes) + 1)
    for k, (panel, name) in enumerate(zip(axes, modes, strict=True)):
        values = modes[name].to_numpy()[order]
        half = halves[name].to_numpy()[order]
        faint: dict[str, Any] = {
            "linewidth": 0.6,
            "alpha": float(np.clip(150 / len(at), 0.05, 0.6)),
            "rasterized": True,
        }
        panel.hlines(at, values - half, values + half, color=PALETTE[0], **({} if few else faint))
        panel.plot(values, at, "o", color=PALETTE[0] if few else "0.1", markersize=4 if few else 1)
        panel.axvline(0, color="0.5", linewidth=1, linestyle="--")
        panel.set_xlabel(literal(wrap(f"{name} ({100 * level:g}% interval)", 36)))
        if few:
            panel.set_ylim(0.4, len(at) + 0.6)
        if k % 4:
            panel.set_yticks([])
        elif few:
            keys = (key if isinstance(key, tuple) else (key,) for key in modes.index[order])
            labels = fit_labels((":".join(map(str, key)) for key in keys), 24, 1)
            panel.set_yticks(at, [literal(label) for label in labels])
            panel.set_ylabel(literal(wrap(factor, 36)))
        else:
            panel.set_ylabel(literal(wrap(f"{factor}, ranked by {modes.columns[0]}", 44)))
    return figure


def qq(modes: pd.DataFrame, ax: Axes | None, fig: Figure | None) -> Figure:
    """Each effect's sorted values against normal quantiles, with a line through the quartiles."""
    figure, axes = _panels(modes.shape[1], 3.8, ax, fig)
    normal = special.ndtri((np.arange(len(modes)) + 0.5) / len(modes))
    factor = ":".join(map(str, modes.index.names))
    for panel, name in zip(axes, modes, strict=True):
        values = np.sort(modes[name].to_numpy())
        low, high = np.quantile(values, [0.25, 0.75])
        line = 0.5 * (low + high) + normal[[0, -1]] * (high - low) / (2 * special.ndtri(0.75))
        panel.plot(normal[[0, -1]], line, color="0.5", linewidth=1, linestyle="--")
        panel.plot(normal, values, "o", color=PALETTE[0], markersize=4 if len(values) < 200 else 2)
        panel.set(xlabel="Normal quantile", ylabel=literal(wrap(f"{name} by {factor}", 36)))
    return figure
