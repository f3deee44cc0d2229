"""Plots of effects and of coefficients."""

from __future__ import annotations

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


def shown(value: object) -> str:
    """A level or a variable's value as a label."""
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def response_label(name: object) -> str:
    """The response's name, unless it is several long questions joined, as in wide data."""
    return "the answer" if len(str(name)) > 80 and " + " in str(name) else str(name)


def key_label(names: list[Any], key: object) -> str:
    """Such as "sex = f, age = 30". A long name is cut here, so that its value need not be."""
    values = key if isinstance(key, tuple) else (key,)
    pairs = zip(fit_labels(names, 64 // max(len(names), 1), 1), values, strict=True)
    return ", ".join(f"{name} = {shown(v)}" for name, v in pairs)


def plot_curves(
    table: pd.DataFrame,
    which: Scale,
    stacked: bool,
    ordered: bool,
    ax: Panels,
    fig: Figure | None,
) -> Figure:
    """Draw `effect_curves`: a panel for each group, but a single one if each has one curve."""
    *by, x, response = table.index.names
    response = response_label(response)
    levels = list(table.index.levels[-1])
    places = table.index.get_level_values(-2).unique()
    keys = table.index.droplevel([-2, -1]).unique() if by else [()]
    groups = [key_label(by, key) for key in keys]
    values = table.drop(columns="se", errors="ignore").to_numpy()
    values = values.reshape(len(groups), len(places), len(levels), -1)
    if alone := which == "mean" or (which == "linpred" and len(levels) == 1):
        values, panels = values.swapaxes(0, 2), [""]
        key, palette = Key(groups), colours(len(groups))
    else:
        sign = "≤ " if which == "cumprob" else ""
        panels, key = groups, Key([f"{sign}{level}" for level in levels], response)
        palette = colours(len(levels), ordered)
    discrete = table.attrs["discrete"]
    width, height = (5.0, 3.5) if len(panels) == 1 else (2.8, 2.3)
    ticks = Ticks(map(shown, places), width / 1.2) if discrete else None
    titles, across = captions(panels, width, 4), caption(x, width)
    label = {"prob": "Probability", "cumprob": "Cumulative probability"}.get(which)
    words = extent(titles)[1] + extent([across])[1] + (ticks.height if ticks else LINE)
    size = (width + 0.4, max(height, key.size[1]) + words + 0.2)
    figure, axes = panels_for(len(panels), ax, fig, size, key.size[0] + 0.4)
    order = np.arange(len(places)) if discrete else np.argsort(places)
    at = order if discrete else places.to_numpy()[order]
    for panel, title, part in zip(axes, titles, values[:, order], strict=True):
        handles = (_stacks if stacked else _bands)(panel, at, part, palette, discrete)
        if ticks:
            ticks.put(panel, at)
        panel.set_title(title, fontsize="medium")
        panel.set_xlabel(across)
        if ax is not None or panel.get_subplotspec().is_first_col():
            other = f"Mean of {response}" if which == "mean" else "Linear predictor"
            panel.set_ylabel(label or caption(other, height))
    if label:
        top = 1.0 if stacked or which == "cumprob" else min(1.0, 1.05 * np.nanmax(values))
        for panel in axes:
            panel.set_ylim(min(0.0, np.nanmin(values)), top)
    elif not alone:
        low, high = zip(*(panel.get_ylim() for panel in axes), strict=True)
        for panel in axes:
            panel.set_ylim(min(low), max(high))
    if any(key.texts):
        corner = axes[min(len(axes), _columns(len(axes))) - 1]
        key.put(corner, handles, reverse=stacked or which == "cumprob")
    return figure


def _columns(panels: int) -> int:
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
    rows = -(-count // columns)
    figure = get_figure(fig, (beside + size[0] * columns, size[1] * rows))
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
    width, height = extent(texts)
    height = 1.3 + len(labels) * max(0.2 + 0.08 * len(palette), height + 0.1)
    figure, ax = get_axes(ax, (4.8 + width + beside[0], max(height, beside[1] + 0.9)))
    ax.axvline(0, color="0.6", linewidth=1, linestyle="--")
    handles = []
    for k, colour in enumerate(palette):
        at = np.arange(len(labels)) + 0.7 * ((k + 0.5) / len(palette) - 0.5)
        if limits is not None:
            ax.hlines(at, *limits.reshape(*values.shape, 2)[:, k].T, color=colour)
        handles += ax.plot(values[:, k], at, "o", color=colour, markersize=4.5)
    ax.set_yticks(range(len(labels)), texts)
    ax.set_ylim(len(labels) - 0.5, -0.5)
    return figure, ax, handles


def plot_margeff(
    margeff: pd.DataFrame, limits: Array | None, target: str, ax: Axes | None
) -> Figure:
    """A forest plot of effects, with a colour for each level."""
    names = margeff.index.names[:-1]
    labels = [f"{k[-1]} at {key_label(names, k[:-1])}" if names else k for k in margeff.index]
    palette = colours(margeff.shape[1], ordered=margeff.shape[1] > 1)
    name = response_label(margeff.columns.name)
    target = target.replace(str(margeff.columns.name), name)
    key = Key(margeff.columns, name) if len(palette) > 1 else Key([])
    figure, ax, handles = forest(labels, margeff.to_numpy(), limits, palette, ax, key.size)
    ax.set_xlabel(caption(f"Effect on {target}", 4.2))
    if key.texts:
        key.put(ax, handles)
    return figure
