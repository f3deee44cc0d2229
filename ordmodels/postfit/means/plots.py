"""Plots of marginal means and of their contrasts."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ordmodels.core.output.plotting import Key, caption, colours
from ordmodels.postfit.reporting.plots import forest, key_label, plot_curves, response_label

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from ordmodels.postfit.means.tables import Means


def plot_means(
    means: Means, table: pd.DataFrame, ax: Axes | Sequence[Axes] | None, fig: Figure | None
) -> Figure:
    """Draw the means as `effect_curves` are drawn."""
    along, *others = means.compared
    sizes = [len(values) for values in (*means.groups.values(), *means.compared.values())]
    order = np.arange(len(table)).reshape(*sizes, -1)
    order = np.moveaxis(order, len(means.groups), -2).ravel()
    columns = pd.Index(["mean"], name=means.fit.response.name)
    columns = columns if means.columns is None else means.columns
    values = means.groups | {name: means.compared[name] for name in (*others, along)}
    labels = [*map(pd.Index, values.values()), columns]
    codes = np.unravel_index(np.arange(len(table)), [len(own) for own in labels])
    index = pd.MultiIndex(labels, codes, names=[*values, columns.name])
    shown = table[["estimate", "lower", "upper"]].iloc[order].set_axis(index)
    shown.attrs["discrete"] = True
    return plot_curves(shown, means.which, False, means.fit.response.ordered, ax, fig)


def plot_contrasts(means: Means, table: pd.DataFrame, ax: Axes | None) -> Figure:
    """A forest plot, with a colour for each level or cutpoint where there are several."""
    width, groups = 1 if means.columns is None else len(means.columns), list(means.groups)
    labels = []
    for key in table.index[::width]:
        key = key if isinstance(key, tuple) else (key,)
        own = key[len(groups) : len(key) - (means.columns is not None)]
        name = own[0] if len(own) == 1 else " × ".join(f"({part})" for part in own)
        labels.append(f"{name} at {key_label(groups, key[: len(groups)])}" if groups else name)
    name = str(means.fit.response.name)
    legend = Key([]) if means.columns is None else Key(means.columns, response_label(name))
    values, limits = table["estimate"].to_numpy(), table[["lower", "upper"]].to_numpy()
    palette = colours(width, ordered=width > 1)
    figure, ax, handles = forest(
        labels, values.reshape(-1, width), limits, palette, ax, legend.size
    )
    target = (
        means.quantity
        if means.which == "linpred"
        else means.quantity.replace(name, response_label(name))
    )
    direction = f" (above 0: {means.meaning})" if means.meaning else ""
    ax.set_xlabel(caption(f"Contrast of {target}{direction}", 4.2))
    if legend.texts:
        legend.put(ax, handles)
    return figure
