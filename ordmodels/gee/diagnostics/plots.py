"""Drawing the diagnostic curves and the matrix of log odds ratios."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from ordmodels.core.output.plotting import (
    Ticks,
    caption,
    captions,
    colours,
    extent,
    get_axes,
    get_figure,
)
from ordmodels.formula.columns.scale import common_scale

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from ordmodels.gee.diagnostics.curves import Curves, Kind, Panel

_LABELS = {
    "logodds": "Cumulative log odds",
    "partial": "Partial residual",
    "pearson": "Pearson residual",
}
_FITTED: dict[str, Any] = {"linestyle": (0, (3.5, 1.8)), "linewidth": 1.1}
_MOST_TICKS = 400
_LONGEST_NAME = 20


def _places(curves: Curves) -> np.ndarray:
    """Where the covariate's values stand on the horizontal axis."""
    return np.array(curves.values, float) if curves.numeric else np.arange(len(curves.values))


def _by_cutpoint(column: pd.Series, n_values: int) -> np.ndarray:
    """A column of one panel's table, with a row for each cutpoint's curve."""
    return column.to_numpy().reshape(-1, n_values)


def _draw_panel(
    ax: Axes, curves: Curves, panel: Panel, table: pd.DataFrame, kind: Kind, palette: list[Any]
) -> None:
    """One panel's observed and fitted curves, with a rug under splines."""
    x = _places(curves)
    observed = _by_cutpoint(table["observed"], len(x))
    fitted = _by_cutpoint(table["fitted"], len(x))
    marker = "o" if curves.discrete else ""
    for curve, colour in zip(observed, palette, strict=False):
        ax.plot(x, curve, color=colour, linewidth=1.5, marker=marker, markersize=3.5)
    if kind != "logodds" and np.allclose(fitted, fitted[0], equal_nan=True):
        ax.plot(x, fitted[0], color="0.1", **_FITTED)
    else:
        for curve, colour in zip(fitted, palette, strict=False):
            ax.plot(x, curve, color=colour, **_FITTED)
    if not curves.discrete:
        _draw_rug(ax, curves, panel)


def _draw_rug(ax: Axes, curves: Curves, panel: Panel) -> None:
    """Ticks at the covariate's values: above for answers at the highest level, below for others."""
    spec = curves.spec
    highest = (spec.y == spec.item_cuts[spec.item])[panel.rows]
    for chosen, ends in ((highest, (0.975, 1.0)), (~highest, (0.0, 0.025))):
        ticks = np.unique(curves.x[panel.rows[chosen]])
        if len(ticks) > _MOST_TICKS:
            ticks = np.quantile(ticks, np.linspace(0, 1, _MOST_TICKS), method="nearest")
        ax.vlines(ticks, *ends, transform=ax.get_xaxis_transform(), color="0.35", linewidth=0.4)


def _shade(ax: Axes, x: np.ndarray, table: pd.DataFrame, palette: list[Any]) -> None:
    """Two standard errors around each curve. The bands do not stretch the axes."""
    observed = _by_cutpoint(table["observed"], len(x))
    errors = _by_cutpoint(table["se"], len(x))
    limits = ax.dataLim.frozen()
    for curve, error, colour in zip(observed, errors, palette, strict=False):
        ax.fill_between(x, curve - 2 * error, curve + 2 * error, color=colour, alpha=0.13, lw=0)
    ax.dataLim = limits


def _style(ax: Axes, curves: Curves, ticks: Ticks | None) -> None:
    ax.tick_params(labelsize=8, length=2.5)
    ax.margins(x=0.12 if curves.discrete else 0.03, y=0.08)
    ax.yaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    ax.set_axisbelow(True)
    ax.grid(axis="y", color="0.92", linewidth=0.6)
    if ticks:
        ticks.put(ax, _places(curves))
    else:
        ax.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))


def _titles(curves: Curves, inches: float) -> list[str]:
    """Each panel's title. An item that is a bare number gets its column's name in front."""
    titles: list[Any] = []
    for panel in curves.panels:
        if isinstance(panel.item, int | float):
            titles.append(f"{curves.spec.items.name} {panel.item}")
        else:
            titles.append("" if panel.item is None else panel.item)
    return captions(titles, inches, 4)


def _entries(curves: Curves, width: float) -> tuple[list[str], int]:
    """The legend's labels, and how many of them fit side by side."""
    spec = curves.spec
    name = spec.sample.response.name if spec.items.origin != "wide" else "answer"
    name = name if len(str(name)) <= _LONGEST_NAME else "answer"
    numbered = any(
        response.levels[:-1] != spec.cutoffs[: len(response.levels) - 1]
        for response in spec.items.responses or ()
    )
    responses = spec.items.responses or [spec.sample.response]
    scale = common_scale(name, [response.scale for response in responses])
    if numbered:
        side = "above" if scale.direction == "rising" else "after"
        labels = [f"{side} cutpoint {c}" for c in spec.cutoffs]
    else:
        labels = [scale.event_beyond(c) for c in spec.cutoffs]
    labels = [*captions(labels, 2.6), "observed", "fitted"]
    return labels, int(np.clip(width / (0.65 + 0.9 * extent(labels)[0]), 1, len(labels)))


def _legend(figure: Figure, labels: list[str], across: int, palette: list[Any]) -> None:
    handles = [Line2D([], [], color=colour, linewidth=3) for colour in palette]
    handles += [Line2D([], [], color="0.1", linewidth=1.5), Line2D([], [], color="0.1", **_FITTED)]
    managed = figure.figure.get_constrained_layout()
    figure.legend(
        handles,
        labels,
        loc="outside upper center" if managed else "upper center",
        ncols=across,
        frameon=False,
        fontsize=9,
        columnspacing=1.4,
    )


def draw_curves(curves: Curves, kinds: tuple[Kind, ...], bands: bool, fig: Figure | None) -> Figure:
    """A band of panels for each kind of curve, on shared axes, with one legend."""
    count = len(curves.panels)
    link = curves.spec.link.name
    down = math.ceil(count / 6)
    across = math.ceil(count / down)
    inches = 2.1 if across > 2 else 5.2 / across
    width = 0.7 + inches * across
    rows = down * len(kinds)
    values = (f"{v:g}" if isinstance(v, float) else v for v in curves.values)
    # These labels are 8 points high, not 10, and the margins take a fifth of the axis.
    ticks = Ticks(values, inches) if curves.discrete else None
    titles = _titles(curves, 0.9 * inches)
    name = caption(curves.name, inches)
    labels, columns = _entries(curves, width)
    title_rows = rows if down > 1 else 1
    legend_rows = math.ceil(len(labels) / columns)
    tick_height = 0.8 * ticks.height if ticks else 0.15
    text_height = extent(titles)[1] * title_rows + extent([name])[1]
    text_height += extent(labels)[1] * legend_rows + tick_height
    panel_height = 2.1 if rows > 1 else 2.8
    figure = get_figure(fig, (width, 0.25 + text_height + panel_height * rows))
    grid = figure.add_gridspec(down * len(kinds), across)
    cuts = len(curves.spec.cutoffs)
    palette = colours(cuts, ordered=cuts > 6)
    leader = None
    for band, kind in enumerate(kinds):
        table = curves.table(kind)
        start = 0
        first = None
        label = _LABELS[kind] if link == "logit" else _LABELS[kind].replace("log odds", link)
        for i, panel in enumerate(curves.panels):
            row, column = divmod(i, across)
            ax = figure.add_subplot(grid[band * down + row, column], sharex=leader, sharey=first)
            leader = leader or ax
            first = first or ax
            stop = start + len(panel.cutoffs) * len(curves.values)
            _draw_panel(ax, curves, panel, table.iloc[start:stop], kind, palette)
            if bands:
                _shade(ax, _places(curves), table.iloc[start:stop], palette)
            start = stop
            _style(ax, curves, ticks)
            lowest = i + across >= count and band == len(kinds) - 1
            ax.tick_params(labelleft=column == 0, labelbottom=lowest)
            if panel.item is not None and (band == 0 or down > 1):
                ax.set_title(titles[i], fontsize=10)
            if column == 0:
                ax.set_ylabel(f"({'abc'[band]}) {label}" if len(kinds) > 1 else label, fontsize=9)
            if lowest:
                ax.set_xlabel(name, fontsize=9)
    figure.align_ylabels()
    _legend(figure, labels, columns, palette)
    return figure.figure


def heat_map(table: pd.DataFrame, ax: Axes | None) -> Figure:
    """The upper triangle of a symmetric table, on a scale that is white at zero."""
    count = len(table) - 1
    side = min(2.2 + 0.55 * count, 9.0)
    if count <= 12:
        label_lines = 3
    elif count <= 20:
        label_lines = 2
    else:
        label_lines = 1
    labels = captions(table.index, 2.4, label_lines)
    words = max(extent(labels)[0] - 0.5, 0.0)
    figure, ax = get_axes(ax, (side + 1.2 + words, side + words))
    values = np.where(np.tri(count, k=-1), np.nan, table.to_numpy(float)[:-1, 1:])
    reach = np.abs(values[np.isfinite(values)]).max(initial=0.1)
    signed = bool((values < 0).any())
    image = ax.imshow(
        np.clip(values, -reach, reach),
        cmap="RdBu" if signed else "Blues",
        vmin=-reach if signed else 0,
        vmax=reach,
    )
    for (i, j), value in np.ndenumerate(values):
        if count <= 12 and not np.isnan(value):
            ink = "white" if abs(value) > 0.6 * reach else "black"
            ax.text(j, i, f"{value:.2f}", ha="center", va="center", color=ink, fontsize=9)
    crowded = count > 12 or max(map(len, labels)) > 8
    ax.set_xticks(range(count), labels[1:], rotation=90 if crowded else 0)
    ax.set_yticks(range(count), labels[:-1])
    ax.tick_params(length=0, labeltop=True, labelbottom=False, labelsize=9)
    ax.spines[:].set_visible(False)
    ax.figure.colorbar(image, ax=ax, shrink=0.8, label="Mean log global odds ratio")
    corrected = table.attrs.get("corrected")
    if corrected:
        added = table.attrs["correction"]
        ax.set_xlabel(f"{added:g} added to 2×2 tables with an empty cell ({corrected})", fontsize=8)
    return figure
