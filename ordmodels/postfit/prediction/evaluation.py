"""How well models' quantiles and intervals do on held-out rows."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ordmodels.aliases import Column, Data
from ordmodels.core.output.plotting import captions, colours, get_axes
from ordmodels.core.output.summary import Summary, format_number, frame_table
from ordmodels.core.results import Results, fitted
from ordmodels.errors import DataWarning, InputError, NotApplicableError, counted, listing, warn
from ordmodels.formula import as_frame
from ordmodels.postfit.prediction.heldout import held_out_weights
from ordmodels.postfit.prediction.quantiles import (
    Quantiles,
    check_quantiles,
    interval_ends,
    quantile_codes,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(eq=False, repr=False)
class QuantileEvaluation:
    """What `evaluate_quantiles` returns. Errors and lengths count steps between levels.

    Attributes
    ----------
    scores : DataFrame
        A row for each model: ``mae``, the mean absolute error of its median; its intervals'
        ``coverage`` and mean ``length``; and ``check_loss``, the mean over the quantiles.
    counts : DataFrame
        The number of rows, or their weight, by model and interval length.
    coverage_by_length : DataFrame
        The share of those rows inside their interval; NaN where there are none.
    check_loss : DataFrame
        The mean check loss, by model and quantile.
    coverage : float
        The intervals' nominal coverage.
    nobs : int
        The number of rows that were scored.
    """

    scores: pd.DataFrame
    counts: pd.DataFrame
    coverage_by_length: pd.DataFrame
    check_loss: pd.DataFrame
    coverage: float
    nobs: int
    _notes: list[str]

    @property
    def shares(self) -> pd.DataFrame:
        """`counts` as shares of each model's total."""
        return self.counts.div(self.counts.sum(axis=1), axis=0)

    def summary(self) -> Summary:
        """The evaluation as tables: print it, or call ``as_html()`` or ``as_latex()``."""
        covered = self.coverage_by_length.T.map(lambda v: "-" if np.isnan(v) else format_number(v))
        covered.attrs["align"] = "right"
        tables = {
            f"Medians and {100 * self.coverage:g}% prediction intervals": self.scores,
            "Rows by interval length": self.counts.T,
            "Coverage by interval length": covered,
            "Check loss by quantile": self.check_loss.T,
        }
        return Summary([frame_table(frame, title) for title, frame in tables.items()], self._notes)

    def plot_lengths(self, *, ax: Axes | None = None) -> Figure:
        """Plot `shares` as bars. `plot_interval_lengths` takes several evaluations."""
        return plot_interval_lengths(self, ax=ax)

    def __repr__(self) -> str:
        return str(self.summary())


def evaluate_quantiles(
    models: Results | Mapping[Any, Results],
    data: Data,
    *,
    coverage: float = 0.5,
    quantiles: Quantiles = (0.1, 0.25, 0.5, 0.75, 0.9),
    weights: Column | None = None,
) -> QuantileEvaluation:
    """Score the medians, intervals and quantiles of ordinal models on the same rows.

    Parameters
    ----------
    models : results or dict
        One fitted model, or several by name. They must share the response's levels.
    data : DataFrame
        Rows with the response, best ones that the models have not seen. A row that any model
        cannot score is left out for all, with a warning.
    coverage : float
        The nominal coverage of the intervals.
    quantiles : float or sequence of float
        Where to measure the check loss.
    weights : str or array_like, optional
        The rows' weights. The default is the column that all models were weighted by, if `data`
        has it, and else equal weights.

    Returns
    -------
    QuantileEvaluation

    Examples
    --------
    >>> import ordmodels as om
    >>> bfi = om.datasets.load_bfi().dropna()
    >>> fit = om.clm("N1 ~ N2 + age", bfi[:1500])
    >>> om.evaluate_quantiles({"clm": fit}, bfi[1500:]).scores.round(2)
            mae  coverage  length  check_loss
    model
    clm    0.77      0.79    1.25        0.28
    """
    fits = _named(models)
    taus = check_quantiles(quantiles)
    table = as_frame(data)
    observed, predicted, index = _codes(fits, table, [0.5, *interval_ends(coverage), *taus])
    weight, weighting = held_out_weights(map(fitted, fits.values()), table, weights, index)
    usable = (observed >= 0) & (predicted >= 0).all(axis=(0, 2)) & ~np.isnan(weight)
    if not weight[usable].sum() > 0:
        raise InputError("No row of data has the response, every covariate and a positive weight.")
    notes = [f"Scored {counted(usable.sum(), 'row')}, {weighting}."]
    if not usable.all():
        notes.append(f"Left out {counted((~usable).sum(), 'row')} with missing values.")
        warn(notes[-1], DataWarning)
    notes.append("Errors and lengths count steps between levels. Both ends are in an interval.")

    observed = observed[usable]
    weight = weight[usable]
    share = weight / weight.sum()
    median, lower, upper = np.moveaxis(predicted[:, usable, :3], -1, 0)
    length = upper - lower
    covered = (lower <= observed) & (observed <= upper)
    errors = observed[:, None] - predicted[:, usable, 3:]
    check_loss = share @ (errors * (np.array(taus) - (errors < 0)))
    scores = {
        "mae": np.abs(observed - median) @ share,
        "coverage": covered @ share,
        "length": length @ share,
        "check_loss": check_loss.mean(axis=1),
    }

    names = pd.Index(list(fits), name="model", tupleize_cols=False)
    n_levels = max(len(fit.levels) for fit in fits.values())
    counts, coverage_by_length = _by_length(length, covered, weight, names, n_levels)
    return QuantileEvaluation(
        pd.DataFrame(scores, names),
        counts,
        coverage_by_length,
        pd.DataFrame(check_loss, names, pd.Index(taus, name="quantile")),
        float(coverage),
        int(usable.sum()),
        notes,
    )


def _by_length(
    length: np.ndarray, covered: np.ndarray, weight: np.ndarray, names: pd.Index, n_levels: int
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """By model and interval length: the rows' weight, and the share of it that is covered."""
    totals = np.zeros((len(names), n_levels))
    hits = np.zeros_like(totals)
    for model in range(len(names)):
        totals[model] = np.bincount(length[model], weight, n_levels)
        hits[model] = np.bincount(length[model], np.where(covered[model], weight, 0.0), n_levels)
    lengths = pd.RangeIndex(n_levels, name="length")
    counts = totals.astype(int) if (weight % 1 == 0).all() else totals
    coverage = hits / np.where(totals > 0, totals, np.nan)
    return pd.DataFrame(counts, names, lengths), pd.DataFrame(coverage, names, lengths)


def _named(models: Results | Mapping[Any, Results]) -> dict[Any, Results]:
    fits = dict(models) if isinstance(models, Mapping) else {"model": models}
    if not fits or not all(isinstance(fit, Results) for fit in fits.values()):
        raise InputError(
            'models must be one fitted model, or a dict of them such as {"probit": a, "torque": b}.'
        )
    return fits


def _codes(
    fits: dict[Any, Results], table: pd.DataFrame, taus: list[float]
) -> tuple[np.ndarray, np.ndarray, pd.Index]:
    """The observed levels by row, the predicted by model, row and quantile, and the rows' index."""
    first_name = next(iter(fits))
    first = fits[first_name]
    predicted = []
    observed = []
    for name, fit in fits.items():
        cumprob = fit.predict(table, which="cumprob")
        observed.append(fitted(fit).observed(table))
        if observed[-1].ndim != 1:
            raise NotApplicableError(f"{name!r} has several responses, and this needs one.")
        if fit.levels != first.levels:
            raise InputError(
                f"{name!r} has the levels {listing(fit.levels)}, but {first_name!r} has "
                f"{listing(first.levels)}. Fit the models to the same response and rows."
            )
        if not np.array_equal(observed[-1], observed[0]):
            raise InputError(f"{name!r} and {first_name!r} model different responses.")
        predicted.append(quantile_codes(cumprob.to_numpy(dtype=float), taus))
    return observed[0], np.array(predicted), cumprob.index


def plot_interval_lengths(
    evaluations: QuantileEvaluation | Iterable[QuantileEvaluation], *, ax: Axes | None = None
) -> Figure:
    """Plot the share of rows at each interval length, by model.

    Parameters
    ----------
    evaluations : QuantileEvaluation or sequence of them
        One gives bars. Several, of the same models on different data sets, give box plots.
    ax : Axes, optional
        The axes to draw in.

    Returns
    -------
    Figure

    Examples
    --------
    >>> import ordmodels as om
    >>> bfi = om.datasets.load_bfi().dropna()
    >>> fit = om.clm("N1 ~ N2 + age", bfi[:1500])
    >>> figure = om.plot_interval_lengths(om.evaluate_quantiles(fit, bfi[1500:]))
    """
    from matplotlib.patches import Patch
    from matplotlib.ticker import MaxNLocator, PercentFormatter

    runs: list[Any] = list(evaluations) if isinstance(evaluations, Iterable) else [evaluations]
    if not runs or not all(isinstance(run, QuantileEvaluation) for run in runs):
        raise InputError("evaluations must be one or more results of evaluate_quantiles.")
    names = list(runs[0].scores.index)
    coverage = runs[0].coverage
    if any(list(run.scores.index) != names or run.coverage != coverage for run in runs):
        raise InputError("The evaluations must have the same models and the same coverage.")
    lengths = np.arange(max(run.counts.shape[1] for run in runs))
    shares = np.array([run.shares.reindex(columns=lengths, fill_value=0.0) for run in runs])

    figure, ax = get_axes(ax, (7.2, 4.2))
    width = 0.8 / len(names)
    palette = colours(len(names))
    for k, colour in enumerate(palette):
        at = lengths + (k - (len(names) - 1) / 2) * width
        if len(runs) == 1:
            ax.bar(at, shares[0, k], 0.92 * width, color=colour)
        else:
            _boxes(ax, at, shares[:, k], 0.8 * width, colour)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    ax.set(
        xlim=(-0.5, len(lengths) - 0.5),
        xlabel=f"Length of the {100 * coverage:g}% prediction interval, in levels",
        ylabel="Share of rows" + (f", in each of {len(runs)} data sets" if len(runs) > 1 else ""),
    )
    ax.legend([Patch(color=c) for c in palette], captions(names, 3.0), frameon=False)
    return figure


def _boxes(ax: Axes, at: np.ndarray, shares: np.ndarray, width: float, colour: Any) -> None:
    """One model's box plot at each length, over the data sets."""
    ax.boxplot(
        shares,
        positions=at,
        widths=width,
        patch_artist=True,
        manage_ticks=False,
        boxprops={"facecolor": colour, "edgecolor": colour},
        whiskerprops={"color": colour},
        capprops={"color": colour},
        medianprops={"color": "black"},
        flierprops={"markeredgecolor": colour, "markersize": 3},
    )
