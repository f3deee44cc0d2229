"""Plots of effects and of coefficients."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ordmodels.aliases import Array, Quantity
from ordmodels.core.plotting import colours, get_axes, get_figure, literal
from ordmodels.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    Panels = Axes | Sequence[Axes] | None

MAX_PANELS = 24
MAX_ROWS = 200


def shown(value: object) -> str:
    """A level or a variable's value as a label."""
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def _key_label(names: list[Any], key: object) -> str:
    values = key if isinstance(key, tuple) else (key,)
    return ", ".join(f"{name} = {shown(v)}" for name, v in zip(names, values, strict=True))


def plot_curves(
    table: pd.DataFrame,
    which: Quantity,
    stacked: bool,
    ordered: bool,
    ax: Panels,
    fig: Figure | None,
) -> Figure:
    """Draw `effect_curves`: a panel for each group, but a single one for the mean."""
    *by, x, response = table.index.names
    levels = list(table.index.levels[-1])
    places = table.index.get_level_values(-2).unique()
    keys = table.index.droplevel([-2, -1]).unique() if by else [()]
    groups = [_key_label(by, key) for key in keys]
    values = table.drop(columns="se", errors="ignore").to_numpy()
    values = values.reshape(len(groups), len(places), len(levels), -1)
    if which == "mean":
        values, panels, series, title = values.swapaxes(0, 2), [""], groups, None
        palette = colours(len(series))
    else:
        sign = "≤ " if which == "cumprob" else ""
        panels, series, title = groups, [f"{sign}{level}" for level in levels], literal(response)
        palette = colours(len(series), ordered)
    figure, axes = _panels(len(panels), ax, fig)
    discrete = table.attrs["discrete"]
    order = np.arange(len(places)) if discrete else np.argsort(places)
    at = order if discrete else places.to_numpy()[order]
    label = {"prob": "Probability", "cumprob": "Cumulative probability"}.get(which)
    for panel, name, part in zip(axes, panels, values[:, order], strict=True):
        handles = (_stacks if stacked else _bands)(panel, at, part, palette, discrete)
        if discrete:
            slant = {"rotation": 30, "ha": "right"} if sum(map(len, map(str, places))) > 40 else {}
            panel.set_xticks(at, [literal(shown(place)) for place in places], **slant)
        panel.set_title(literal(name), fontsize="medium")
        panel.set_xlabel(literal(x))
        if ax is not None or panel.get_subplotspec().is_first_col():
            panel.set_ylabel(label or f"Mean of {literal(response)}")
    if label:
        top = 1.0 if stacked or which == "cumprob" else min(1.0, 1.05 * np.nanmax(values))
        for panel in axes:
            panel.set_ylim(min(0.0, np.nanmin(values)), top)
    if any(series):
        step = -1 if stacked or which == "cumprob" else 1
        corner = axes[min(len(axes), _columns(len(axes))) - 1]
        side_legend(corner, handles[::step], series[::step], title)
    return figure


def side_legend(ax: Axes, handles: list[Any], labels: list[Any], title: str | None) -> None:
    """A legend beside the axes, whose labels stay text."""
    place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1)}
    # The labels go in afterwards: matplotlib 3.8 drops those that start with an underscore.
    blank, columns = [" "] * len(labels), 1 + len(labels) // 15
    legend = ax.legend(handles, blank, title=title, frameon=False, ncols=columns, **place)
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set_text(literal(label))


def _columns(panels: int) -> int:
    return 2 if panels == 4 else min(panels, 3)


def _panels(count: int, ax: Panels, fig: Figure | None) -> tuple[Figure, list[Any]]:
    if ax is not None and fig is not None:
        raise InputError("Pass ax= or fig=, not both.")
    if count > MAX_PANELS:
        raise InputError(
            f"by= makes {count} panels, and the limit is {MAX_PANELS}. Choose values with at=."
        )
    if ax is not None:
        axes = list(np.array(ax).ravel())
        if len(axes) != count:
            raise InputError(f"This plot has {count} panels. Pass that many axes, or fig=.")
        return get_axes(axes[0])[0], axes
    columns = _columns(count)
    rows = -(-count // columns)
    figure = get_figure(fig, (6.8, 4.2) if count == 1 else (1.4 + 3.1 * columns, 0.5 + 3 * rows))
    axes = [figure.add_subplot(rows, columns, k + 1) for k in range(count)]
    for panel in axes:
        panel.spines[["top", "right"]].set_visible(False)
    return figure, axes


def _bands(ax: Axes, x: np.ndarray, values: np.ndarray, palette: list[Any], dots: bool) -> list:
    """`values` is by place, series and (value, lower, upper), perhaps without the limits."""
    handles = []
    for k, colour in enumerate(palette):
        value, *limits = values[:, k].T
        at = x + dots * 0.35 * ((k + 0.5) / len(palette) - 0.5)
        style: dict[str, Any] = {"marker": "o", "linewidth": 0.7, "linestyle": ":"} if dots else {}
        handles += ax.plot(at, value, color=colour, **style)
        if limits and dots:
            ax.vlines(at, limits[0], limits[1], color=colour)
        elif limits:
            ax.fill_between(at, limits[0], limits[1], color=colour, alpha=0.18, linewidth=0)
    ax.margins(x=0.12 if dots else 0)
    return handles


def _stacks(ax: Axes, x: np.ndarray, values: np.ndarray, palette: list[Any], bars: bool) -> list:
    shares = values[..., 0].T
    if not bars:
        ax.margins(x=0)
        return list(ax.stackplot(x, shares, colors=palette, edgecolor="white", linewidth=0.5))
    return [
        ax.bar(x, share, 0.7, bottom=top - share, color=colour, edgecolor="white", linewidth=0.5)
        for share, top, colour in zip(shares, shares.cumsum(axis=0), palette, strict=True)
    ]


def forest(
    labels: list[str], values: np.ndarray, limits: Array | None, palette: list[Any], ax: Axes | None
) -> tuple[Figure, Axes, list[Any]]:
    """A row for each label, with a dot and a line for each column of `values`."""
    if len(labels) > MAX_ROWS:
        raise InputError(
            f"The plot would have {len(labels):,} rows, and the limit is {MAX_ROWS}. Choose fewer."
        )
    width = 5.2 + 0.075 * max(map(len, labels))
    figure, ax = get_axes(ax, (width, 1.3 + len(labels) * (0.2 + 0.08 * len(palette))))
    ax.axvline(0, color="0.6", linewidth=1, linestyle="--")
    handles = []
    for k, colour in enumerate(palette):
        at = np.arange(len(labels)) + 0.7 * ((k + 0.5) / len(palette) - 0.5)
        if limits is not None:
            ax.hlines(at, *limits.reshape(*values.shape, 2)[:, k].T, color=colour)
        handles += ax.plot(values[:, k], at, "o", color=colour, markersize=4.5)
    ax.set_yticks(range(len(labels)), [literal(label) for label in labels])
    ax.set_ylim(len(labels) - 0.5, -0.5)
    return figure, ax, handles


def plot_margeff(
    margeff: pd.DataFrame, limits: Array | None, target: str, ax: Axes | None
) -> Figure:
    """A forest plot of effects, with a colour for each level."""
    names = margeff.index.names[:-1]
    labels = [f"{k[-1]} at {_key_label(names, k[:-1])}" if names else k for k in margeff.index]
    palette = colours(margeff.shape[1], ordered=margeff.shape[1] > 1)
    figure, ax, handles = forest(labels, margeff.to_numpy(), limits, palette, ax)
    ax.set_xlabel(literal(f"Effect on {target}"))
    if len(palette) > 1:
        side_legend(ax, handles, list(margeff.columns), literal(margeff.columns.name))
    return figure
