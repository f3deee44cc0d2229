"""The picture of a penalised path."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ordmodels.core.output.plotting import Key, colours, get_figure
from ordmodels.elasticnet.fitting import within_one_error

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def plot_path(
    path: pd.DataFrame, sizes: pd.DataFrame, penalty: float, top: int, fig: Figure | None
) -> Figure:
    """See `OrdinalNetResults.plot_path`."""
    order = np.lexsort([-sizes.iloc[-1], -sizes.loc[penalty]])
    sizes = sizes.iloc[:, order][sizes.index > 0]
    validated = "cv_log_loss" in path
    named = sizes.iloc[:, :top]
    others = sizes.iloc[:, top:]
    others = others.loc[:, others.any()]
    labels = list(named.columns)
    if others.shape[1]:
        labels.append("(other terms)")
    key = Key(labels)
    heights = [max(3.2, key.size[1] + 0.3)]
    if validated:
        heights.append(2.2)
    figure = get_figure(fig, (5.6 + max(key.size[0], 2.4), sum(heights) + 0.6))
    axes = figure.subplots(len(heights), sharex=True, squeeze=False, height_ratios=heights)[:, 0]
    grey = axes[0].plot(others.index, others.to_numpy(), color="0.78", linewidth=0.7)
    lines = [
        axes[0].plot(named.index, values, color=colour)[0]
        for values, colour in zip(named.to_numpy().T, colours(named.shape[1]), strict=True)
    ]
    key.put(axes[0], lines + grey[:1])
    # Near separation the sizes at the path's end are huge, and would flatten the part in use.
    highest = 2 * sizes[sizes.index >= penalty / 10].to_numpy().max(initial=0.0)
    if 0 < highest < sizes.to_numpy().max():
        axes[0].set_ylim(-0.05 * highest, highest)
    axes[0].set_ylabel("Size of the term\n(SD of its part in the predictor)")
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
        if penalty:
            ax.axvline(penalty, color="0.2", linestyle="--", linewidth=1)
    if validated:
        _plot_loss(axes[1], path)
    axes[-1].set_xscale("log")
    axes[-1].set_xlim(1.15 * sizes.index[0], sizes.index[-1] / 1.15)
    axes[-1].set_xlabel("Penalty (dashed: the one in use)" if penalty else "Penalty")
    return figure


def _plot_loss(ax: Axes, path: pd.DataFrame) -> None:
    loss = path["cv_log_loss"].to_numpy()
    error = path["cv_se"].to_numpy()
    band = ax.fill_between(path.index, loss - error, loss + error, color="0.88", linewidth=0)
    ax.plot(path.index, loss, color="0.2")
    marks = [
        ax.plot(path.index[at], loss[at], marker, color="0.1", markerfacecolor=face, clip_on=False)[
            0
        ]
        for at, marker, face in (
            (loss.argmin(), "o", "0.1"),
            (within_one_error(loss, error), "s", "w"),
        )
    ]
    Key(['Least loss ("cv")', 'Within one SE ("cv_1se")', "One standard error"]).put(
        ax, [*marks, band]
    )
    ax.set_ylabel("Cross-validated\nlog loss")
