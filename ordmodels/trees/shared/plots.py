"""The plot of a tree's stability."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import PercentFormatter

from ordmodels.core.output.plotting import PALETTE, get_figure, literal
from ordmodels.core.output.wrapping import fit_labels
from ordmodels.trees.shared.wording import threshold_text

_MOST_ROWS = 24
_USED = PALETTE[0]
_UNUSED = "0.7"
_FITTED = PALETTE[1]


def _thresholds(ax: Axes, row: int, found: pd.DataFrame, fitted: pd.DataFrame) -> None:
    """One covariate's row: dots along its range, or in words its commonest subset of levels."""
    if len(found) and found["below"].isna().all():
        levels = fit_labels([threshold_text(found["threshold"].iloc[0])], 28, 1)[0]
        text = f"most often splits off {{{levels}}}: {found['share'].iloc[0]:.0%}"
        ax.text(0.5, row, literal(text), ha="center", va="center", fontsize=8)
        return
    sizes = 8 + 200 * found["share"].to_numpy(float)
    ax.scatter(found["below"], [row] * len(found), sizes, color=_USED, alpha=0.45, linewidths=0)
    last_labelled = -np.inf
    for split in fitted.dropna(subset="below").sort_values("below").itertuples():
        ax.plot([split.below] * 2, [row - 0.2, row + 0.2], color=_FITTED, lw=1.5)
        if split.below - last_labelled > 0.12:
            value = split.threshold
            last_labelled = split.below
            text = (
                f"{value:.4g}" if isinstance(value, float) else fit_labels([str(value)], 10, 1)[0]
            )
            ax.text(last_labelled, row - 0.22, literal(text), ha="center", va="bottom", fontsize=7)


def plot_stability(
    variables: pd.DataFrame, thresholds: pd.DataFrame, splits: pd.DataFrame, fig: Figure | None
) -> Figure:
    """Bars for the covariates that return most, and beside each the thresholds that occurred."""
    keys = list(variables.index.names)
    table = variables.reset_index()
    rank = (table["share"] + table["fitted"]).astype(float)
    table = table.loc[rank.nlargest(_MOST_ROWS).index.sort_values()]
    figure = get_figure(fig, (9, 1.6 + 0.42 * max(len(table), 1)))
    bars, dots = figure.subplots(1, 2, sharey=True, width_ratios=(2, 3))
    bars.barh(range(len(table)), table["share"], 0.6, color=np.where(table.fitted, _USED, _UNUSED))
    labels = fit_labels([": ".join(key) for key in table[keys].to_numpy()], 28, 2)
    bars.set_yticks(range(len(table)), [literal(label) for label in labels])
    for row, key in enumerate(table[keys].to_numpy()):
        found = thresholds[(thresholds[keys] == key).all(axis=1)]
        fitted = splits[(splits[keys] == key).all(axis=1)]
        has_range = found["below"].notna().any()
        dots.axhline(row, color="0.9", lw=0.8 if has_range else 0.0, zorder=0)
        _thresholds(dots, row, found, fitted)
    if thresholds.empty:
        bars.text(0.5, 0.5, "No regrown tree has a split", ha="center", transform=bars.transAxes)
    bars.set(xlabel="Trees that split on it", xlim=(0, 1), ylim=(max(len(table), 1) - 0.5, -0.7))
    dots.set(xlabel="Threshold, as the share of rows below it", xlim=(0, 1))
    dots.tick_params(axis="y", length=0)
    for ax in (bars, dots):
        ax.xaxis.set_major_formatter(PercentFormatter(1))
    handles = [
        Patch(color=_USED, label="In the fitted tree"),
        Patch(color=_UNUSED, label="Not in it"),
        Line2D([], [], marker="o", ls="", color=_USED, alpha=0.45, label="Larger: more often"),
        Line2D([], [], marker="|", ls="", ms=10, mew=1.5, color=_FITTED, label="Fitted threshold"),
    ]
    for ax, own in ((bars, handles[:2]), (dots, handles[2:])):
        ax.legend(
            handles=own,
            loc="lower center",
            bbox_to_anchor=(0.5, 1),
            ncols=2,
            frameon=False,
            fontsize=8,
        )
    return figure
