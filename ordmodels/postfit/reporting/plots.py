"""Plots of effects and of coefficients."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ordmodels.aliases import Array, Scale
from ordmodels.core.output.plotting import (
    LINE,
    Key,
    Ticks,
    caption,
    captions,
    colours,
    extent,
    get_axes,
    get_figure,
)
from ordmodels.core.output.wrapping import fit_labels
from ordmodels.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    Panels = Axes | Sequence[Axes] | None

MAX_PANELS = 24
MAX_ROWS = 200
_PROBABILITY_LABELS = {"prob": "Probability", "cumprob": "Cumulative probability"}


def shown(value: object) -> str:
    """A level or a variable's value as a label."""
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def response_label(name: object) -> str:
    """The response's name, unless it is several long questions joined, as in wide data."""
    return "the answer" if len(str(name)) > 80 and " + " in str(name) else str(name)


def key_label(names: list[Any], key: object) -> str:
    """Such as "sex = f, age = 30". A long name is cut here, so that its value need not be."""
    values = key if isinstance(key, tuple) else (key,)
    room_for_each = 64 // max(len(names), 1)
    pairs = zip(fit_labels(names, room_for_each, 1), values, strict=True)
    return ", ".join(f"{name} = {shown(value)}" for name, value in pairs)


def plot_curves(
    table: pd.DataFrame,
    which: Scale,
    stacked: bool,
    ordered: bool,
    ax: Panels,
    fig: Figure | None,
) -> Figure:
    """Draw `effect_curves`: a panel for each group, but a single one if each has one curve.

    The table's ``attrs`` say whether its variable is "discrete", or a number at "separate"
    values with nothing between them. They give the scale's "sign" for cumulative probabilities.
    """
    *by, x, response = table.index.names
    response = response_label(response)
    levels = list(table.index.levels[-1])
    places = table.index.get_level_values(-2).unique()
    keys = table.index.droplevel([-2, -1]).unique() if by else [()]
    groups = [key_label(by, key) for key in keys]
    values = table.drop(columns="se", errors="ignore").to_numpy()
    # By panel, place, curve and (value, lower, upper).
    values = values.reshape(len(groups), len(places), len(levels), -1)

    one_curve_each = which == "mean" or (which == "linpred" and len(levels) == 1)
    if one_curve_each:
        values = values.swapaxes(0, 2)
        panels = [""]
        key = Key(groups)
        palette = colours(len(groups))
    else:
        sign = f"{table.attrs['sign']} " if which == "cumprob" else ""
        panels = groups
        key = Key([f"{sign}{level}" for level in levels], response)
        palette = colours(len(levels), ordered)

    discrete = table.attrs["discrete"]
    dots = discrete or table.attrs.get("separate", False)
    width = 5.0 if len(panels) == 1 else 2.8
    height = 3.5 if len(panels) == 1 else 2.3
    ticks = Ticks(map(shown, places), width / 1.2) if discrete else None
    titles = captions(panels, width, 4)
    x_label = caption(x, width)
    y_label = _y_label(which, response, height)
    text_height = extent(titles)[1] + extent([x_label])[1] + (ticks.height if ticks else LINE)
    key_width, key_height = key.size
    panel_size = (width + 0.4, max(height, key_height) + text_height + 0.2)
    figure, axes = panels_for(len(panels), ax, fig, panel_size, key_width + 0.4)

    order = np.arange(len(places)) if discrete else np.argsort(places)
    positions = order if discrete else places.to_numpy()[order]
    draw = _stacks if stacked else _bands
    for panel, title, curves in zip(axes, titles, values[:, order], strict=True):
        handles = draw(panel, positions, curves, palette, dots)
        if ticks:
            ticks.put(panel, positions)
        elif dots:
            panel.set_xticks(positions, [f"{place:.12g}" for place in positions])
        panel.set_title(title, fontsize="medium")
        panel.set_xlabel(x_label)
        if ax is not None or panel.get_subplotspec().is_first_col():
            panel.set_ylabel(y_label)

    cumulative = stacked or which == "cumprob"
    if which in _PROBABILITY_LABELS:
        bottom = min(0.0, np.nanmin(values))
        top = 1.0 if cumulative else min(1.0, 1.05 * np.nanmax(values))
        for panel in axes:
            panel.set_ylim(bottom, top)
    elif not one_curve_each:
        _share_y_limits(axes)
    if any(key.texts):
        top_right = axes[_columns(len(axes)) - 1]
        key.put(top_right, handles, reverse=cumulative)
    return figure


def _y_label(which: Scale, response: str, height: float) -> str:
    """What the curves show, wrapped for a panel of this height in inches."""
    if which in _PROBABILITY_LABELS:
        return _PROBABILITY_LABELS[which]
    return caption(f"Mean of {response}" if which == "mean" else "Linear predictor", height)


def _share_y_limits(axes: list[Any]) -> None:
    """Give all panels the vertical range that covers each one's own."""
    bottom = min(panel.get_ylim()[0] for panel in axes)
    top = max(panel.get_ylim()[1] for panel in axes)
    for panel in axes:
        panel.set_ylim(bottom, top)


def _columns(panels: int) -> int:
    """How many of so many panels stand side by side."""
    return 2 if panels == 4 else min(panels, 3)


def panels_for(
    count: int, ax: Panels, fig: Figure | None, size: tuple[float, float], beside: float
) -> tuple[Figure, list[Any]]:
    """Axes for `count` panels. A new figure gives each `size` inches, and `beside` to a legend."""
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
    rows = math.ceil(count / columns)
    figure = get_figure(fig, (beside + size[0] * columns, size[1] * rows))
    axes = [figure.add_subplot(rows, columns, k + 1) for k in range(count)]
    for panel in axes:
        panel.spines[["top", "right"]].set_visible(False)
    return figure, axes


def _dodge(position: int, count: int) -> float:
    """How far one of `count` series is shifted so that none hides another: within ±0.5."""
    return (position + 0.5) / count - 0.5


def _gap(x: np.ndarray) -> float:
    """The least distance between rising places, which is the room that each has."""
    gaps = np.diff(x)
    return float(gaps[gaps > 0].min()) if gaps.any() else 1.0


def _bands(ax: Axes, x: np.ndarray, values: np.ndarray, palette: list[Any], dots: bool) -> list:
    """Draw curves with bands, or `dots` with bars, and return the legend's handles.

    `values` is by place, series and (value, lower, upper), perhaps without the limits.
    """
    handles = []
    for k, colour in enumerate(palette):
        value, *limits = values[:, k].T
        if dots:
            at = x + 0.35 * _gap(x) * _dodge(k, len(palette))
            handles += ax.plot(at, value, color=colour, marker="o", linewidth=0.7, linestyle=":")
            if limits:
                ax.vlines(at, limits[0], limits[1], color=colour)
        else:
            at = x.astype(float)
            handles += ax.plot(at, value, color=colour)
            if limits:
                ax.fill_between(at, limits[0], limits[1], color=colour, alpha=0.18, linewidth=0)
    ax.margins(x=0.12 if dots else 0)
    return handles


def _stacks(ax: Axes, x: np.ndarray, values: np.ndarray, palette: list[Any], bars: bool) -> list:
    """As `_bands`, but with the series stacked: as areas, or as `bars`."""
    shares = values[..., 0].T
    if not bars:
        ax.margins(x=0)
        return list(ax.stackplot(x, shares, colors=palette, edgecolor="white", linewidth=0.5))
    width = 0.7 * _gap(x)
    bottoms = shares.cumsum(axis=0) - shares
    handles = []
    for share, bottom, colour in zip(shares, bottoms, palette, strict=True):
        bar = ax.bar(x, share, width, bottom=bottom, color=colour, edgecolor="white", linewidth=0.5)
        handles.append(bar)
    return handles


def forest(
    labels: list[str],
    values: np.ndarray,
    limits: Array | None,
    palette: list[Any],
    ax: Axes | None,
    beside: tuple[float, float] = (0.4, 0.0),
) -> tuple[Figure, Axes, list[Any]]:
    """A row for each label, with a dot and a line for each column of `values`.

    A new figure has `beside` inches, across and down, for a legend.
    """
    if len(labels) > MAX_ROWS:
        raise InputError(
            f"The plot would have {len(labels):,} rows, and the limit is {MAX_ROWS}. Choose fewer."
        )
    texts = captions(labels, 4.4, 4)
    text_width, text_height = extent(texts)
    key_width, key_height = beside
    row_height = max(0.2 + 0.08 * len(palette), text_height + 0.1)
    width = 4.8 + text_width + key_width
    height = max(1.3 + len(labels) * row_height, key_height + 0.9)
    figure, ax = get_axes(ax, (width, height))
    ax.axvline(0, color="0.6", linewidth=1, linestyle="--")
    handles = []
    for k, colour in enumerate(palette):
        at = np.arange(len(labels)) + 0.7 * _dodge(k, len(palette))
        if limits is not None:
            lower, upper = limits.reshape(*values.shape, 2)[:, k].T
            ax.hlines(at, lower, upper, color=colour)
        handles += ax.plot(values[:, k], at, "o", color=colour, markersize=4.5)
    ax.set_yticks(range(len(labels)), texts)
    ax.set_ylim(len(labels) - 0.5, -0.5)
    return figure, ax, handles


def plot_margeff(
    margeff: pd.DataFrame, limits: Array | None, target: str, ax: Axes | None
) -> Figure:
    """A forest plot of effects, with a colour for each level."""
    varying = margeff.index.names[:-1]
    labels = list(margeff.index)
    if varying:
        labels = [f"{row[-1]} at {key_label(varying, row[:-1])}" for row in margeff.index]
    n_levels = len(margeff.columns)
    palette = colours(n_levels, ordered=n_levels > 1)
    name = response_label(margeff.columns.name)
    target = target.replace(str(margeff.columns.name), name)
    key = Key(margeff.columns, name) if len(palette) > 1 else Key([])
    figure, ax, handles = forest(labels, margeff.to_numpy(), limits, palette, ax, key.size)
    ax.set_xlabel(caption(f"Effect on {target}", 4.2))
    if key.texts:
        key.put(ax, handles)
    return figure
