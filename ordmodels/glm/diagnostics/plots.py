"""Plots of surrogate residuals."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import special

from ordmodels.core.output.plotting import Ticks, caption, colours, extent, get_axes
from ordmodels.errors import InputError
from ordmodels.formula import factorize
from ordmodels.glm.diagnostics.surrogate import Quantiles

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_QUARTILES = np.array([0.25, 0.5, 0.75])
_MOST_GROUPS = 50
_EXPECTED = "under the model"


def _points(ax: Axes, x: np.ndarray, y: np.ndarray) -> None:
    alpha = float(np.clip(15 / np.sqrt(len(x)), 0.08, 0.7))
    ax.scatter(x, y, s=9, color="0.45", alpha=alpha, linewidths=0, rasterized=len(x) > 2000)


def plot_residuals(table: pd.DataFrame, quantile: Quantiles, name: str, ax: Axes | None) -> Figure:
    """Residuals against x, with their quartiles in bins and those that the model expects."""
    table = table[table["x"].notna()]
    numeric = table["x"].dtype.kind in "iuf"
    codes, labels = factorize(table["x"])
    if not len(table) or (not numeric and len(labels) > _MOST_GROUPS):
        raise InputError(
            f"{name!r} has {len(labels):,} distinct values. Plot against numbers, or against "
            f"1 to {_MOST_GROUPS} groups."
        )
    ticks = None if numeric else Ticks(labels, 5.6)
    xlabel = caption(name, 5.6)
    height = 3.9 + extent([xlabel])[1] + (ticks.height if ticks else 0.15)
    figure, ax = get_axes(ax, (6.4, height))
    residual = table["residual"].to_numpy()
    x = table["x"].to_numpy(float) if numeric else codes.astype(float)
    bins = int(np.clip(len(x) // 50, 3, 12))
    shown = x
    if numeric and len(labels) > 12:
        codes = np.searchsorted(np.quantile(x, np.arange(1, bins) / bins), x)
    else:
        room = np.diff(np.unique(x)).min() if len(labels) > 1 else 1.0
        # Jitter by multiples of the golden ratio, which spread evenly and need no seed.
        shown = x + 0.4 * room * (np.arange(len(x)) * 0.618034 % 1 - 0.5)
    _points(ax, shown, residual)
    members = [codes == code for code in np.unique(codes)]
    centres = [np.median(x[member]) for member in members]
    found = np.array([np.quantile(residual[member], _QUARTILES) for member in members])
    for k, expected in enumerate(quantile(_QUARTILES)):
        middle = k == 1
        ax.axhline(expected, color="black", lw=0.8, ls="--", label=_EXPECTED if middle else None)
        ax.plot(
            centres,
            found[:, k],
            color=colours(2)[0],
            lw=(2.2 if middle else 1.2) if numeric else 0,
            marker="o" if numeric else "_",
            ms=4 if numeric else min(18, 200 / len(labels)),
            mew=1 if numeric else 2.5,
            label="observed quartiles" if middle else None,
        )
    if ticks:
        ticks.put(ax, range(len(labels)))
        ax.set_xlim(-0.5, len(labels) - 0.5)
    ax.set(xlabel=xlabel, ylabel="surrogate residual")
    ax.legend(fontsize="small", ncols=2, loc="lower right", bbox_to_anchor=(1, 1), frameon=False)
    return figure


def plot_qq(table: pd.DataFrame, quantile: Quantiles, ax: Axes | None) -> Figure:
    """Sorted residuals against the model's quantiles, with a pointwise band."""
    figure, ax = get_axes(ax, (4.8, 4.6))
    expected = np.sort(table["theoretical"])
    found = np.sort(table["residual"])
    rank = np.unique(np.geomspace(1, len(found), 60).round())
    rank = np.union1d(rank, len(found) + 1 - rank)
    # The order statistics of a uniform sample have beta distributions.
    rank_from_top = len(found) + 1 - rank
    low = quantile(special.betaincinv(rank, rank_from_top, 0.025))
    high = quantile(special.betaincinv(rank, rank_from_top, 0.975))
    ax.fill_between(
        expected[rank.astype(int) - 1], low, high, color="0.88", label="95% pointwise band"
    )
    ax.plot(expected[[0, -1]], expected[[0, -1]], color="black", lw=0.8, ls="--")
    ax.plot(expected, found, ".", ms=4, color=colours(2)[0], rasterized=len(found) > 2000)
    ax.set(xlabel="quantile under the model", ylabel="surrogate residual")
    ax.legend(fontsize="small", loc="upper left")
    return figure
