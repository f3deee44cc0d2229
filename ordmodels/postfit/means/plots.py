"""Plots of marginal means and of their contrasts."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ordmodels.core.output.plotting import Key, caption, colours
from ordmodels.postfit.reporting.plots import forest, key_label, plot_curves, response_label

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from ordmodels.postfit.means.cells import Means


def plot_means(
    means: Means, table: pd.DataFrame, ax: Axes | Sequence[Axes] | None, fig: Figure | None
) -> Figure:
    """Draw the means as `effect_curves` are drawn."""
    along, *others = means.compared
    sizes = [len(values) for values in (*means.groups.values(), *means.compared.values())]
    # The variable along the axis moves to the last place but one, before the table's columns.
    cells = np.arange(len(table)).reshape(*sizes, -1)
    order = np.moveaxis(cells, len(means.groups), -2).ravel()

    columns = means.columns
    if columns is None:
        columns = pd.Index(["mean"], name=means.fit.response.name)
    variables = means.groups | {name: means.compared[name] for name in (*others, along)}
    labels = [*map(pd.Index, variables.values()), columns]
    codes = np.unravel_index(np.arange(len(table)), [len(own) for own in labels])
    index = pd.MultiIndex(labels, codes, names=[*variables, columns.name])

    curves = table[["estimate", "lower", "upper"]].iloc[order].set_axis(index)
    curves.attrs["discrete"] = True
    if means.which == "cumprob":
        curves.attrs["sign"] = means.fit.response.scale.sign(typeset=True)
    ordered = means.fit.response.ordered
    return plot_curves(curves, means.which, stacked=False, ordered=ordered, ax=ax, fig=fig)


def plot_contrasts(means: Means, table: pd.DataFrame, ax: Axes | None) -> Figure:
    """A forest plot, with a colour for each level or cutpoint where there are several."""
    name = str(means.fit.response.name)
    if means.columns is None:
        n_colours = 1
        rows = table.index
        legend = Key([])
    else:
        n_colours = len(means.columns)
        rows = table.index[::n_colours].droplevel(-1)
        legend = Key(means.columns, response_label(name))
    labels = [_contrast_label(row, list(means.groups)) for row in rows]
    values = table["estimate"].to_numpy().reshape(-1, n_colours)
    limits = table[["lower", "upper"]].to_numpy()
    palette = colours(n_colours, ordered=n_colours > 1)
    figure, ax, handles = forest(labels, values, limits, palette, ax, legend.size)

    x_label = f"Contrast of {means.quantity}"
    if means.which != "linpred":
        x_label = x_label.replace(name, response_label(name))
    if means.meaning:
        x_label += f" (above 0: {means.meaning})"
    ax.set_xlabel(caption(x_label, 4.2))
    if legend.texts:
        legend.put(ax, handles)
    return figure


def _contrast_label(row: Any, groups: list[str]) -> str:
    """Such as "(a - b) × (u - v) at sex = f", from a group's values and the contrast's names."""
    parts = row if isinstance(row, tuple) else (row,)
    group = parts[: len(groups)]
    names = parts[len(groups) :]
    label = names[0] if len(names) == 1 else " × ".join(f"({name})" for name in names)
    return f"{label} at {key_label(groups, group)}" if groups else label
