"""The plot of TORQUE's transformations."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ordmodels.core.output.plotting import PALETTE, Ticks, caption, get_figure
from ordmodels.formula import Response
from ordmodels.quantile.kernel.stages import QuantileProcess

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_LABELS = 12


def transformation_curves(process: QuantileProcess) -> pd.DataFrame:
    """Every jitter's transformations, each index on one grid."""
    parts = []
    for stage in range(len(process.chains[0].transformations)):
        curves = [chain.transformations[stage] for chain in process.chains]
        if stage == 0:
            positions = np.arange(1, len(process.edges) + 1)
            target = np.linspace(1, positions[-1], max(400, 4 * len(positions)) + 1)
            at = np.interp(target, positions, process.edges)
        else:
            ends = np.median([curve.knots[[0, -1]] for curve in curves], axis=0)
            at = target = np.linspace(ends[0], ends[1], 401)
        for jitter, curve in enumerate(curves, start=1):
            part = {"index": stage + 1, "jitter": jitter, "target": target, "value": curve(at)}
            parts.append(pd.DataFrame(part))
    return pd.concat(parts, ignore_index=True)


def plot_transformations(curves: pd.DataFrame, response: Response, fig: Figure | None) -> Figure:
    """A panel for each index of `curves`, as `transformation_curves` gives them."""
    count = int(curves["index"].max())
    width = min(count, 3)
    height = math.ceil(count / width)
    label_step = math.ceil(len(response.levels) / _MOST_LABELS)
    shown = np.arange(0, len(response.levels), label_step)
    ticks = Ticks([response.levels[k] for k in shown], 3.8)
    figure = get_figure(fig, (0.8 + 4.2 * width, 3.9 * height + ticks.height))
    for index in range(1, count + 1):
        ax = figure.add_subplot(height, width, index)
        ax.spines[["top", "right"]].set_visible(False)
        lines = curves[curves["index"] == index].groupby("jitter")
        target = lines.get_group(1)["target"].to_numpy()
        values = np.column_stack([line["value"] for _, line in lines])
        each = ax.plot(target, values, color="0.75", linewidth=0.7)
        middle = ax.plot(target, np.median(values, axis=1), color=PALETTE[0], linewidth=2)
        ax.set(title=f"Index {index}", ylabel=rf"$\Lambda_{{{index}}}$")
        if index > 1:
            ax.set_xlabel(f"Residual of index {index - 1}")
            continue
        _label_levels(ax, response, shown, ticks)
        if values.shape[1] > 1:
            ax.legend(
                [middle[0], each[0]], ["Median", "Each jitter"], loc="upper left", frameon=False
            )
    return figure


def _label_levels(ax: Axes, response: Response, shown: np.ndarray, ticks: Ticks) -> None:
    """Name the stretch of the jittered response that each level covers."""
    count = len(response.levels)
    ticks.put(ax, shown + 1.5)
    if count <= _MOST_LABELS:
        ax.tick_params(axis="x", length=0)
        for edge in range(2, count + 1):
            ax.axvline(edge, color="0.9", linewidth=0.8, zorder=0)
    ax.set(xlim=(1, count + 1), xlabel=caption(f"{response.name}, jittered", 3.8))
