"""How good predicted probabilities are. Lower scores are better.

Each function takes a fitted model and held-out data::

    om.scores.rps(fit, test)

or the observed values and a frame of probabilities with a column for each level, lowest first::

    om.scores.rps(test["y"], fit.predict(test))
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal, TypeAlias, get_args

import numpy as np
import pandas as pd
from scipy import special

from ordmodels.aliases import Column
from ordmodels.core.output.headed import headed
from ordmodels.core.output.plotting import Key, colours, get_axes
from ordmodels.core.results import Results, fitted, spread
from ordmodels.errors import (
    InferenceWarning,
    NotApplicableError,
    check_choice,
    check_count,
    counted,
    warn,
)
from ordmodels.formula import ResponseScale
from ordmodels.postfit.checks.rows import Units
from ordmodels.postfit.prediction.heldout import Forecasts, Rows, Source, read_forecasts
from ordmodels.postfit.prediction.quantiles import quantile_codes

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

__all__ = ["brier", "calibration", "confusion", "log_loss", "plot_calibration", "rps"]

Rule: TypeAlias = Literal["mode", "median"]
Events: TypeAlias = Literal["prob", "cumprob"]


def rps(
    results: Source,
    data: Rows = None,
    *,
    weights: Column | None = None,
    response: str | None = None,
    average: bool = True,
    normalize: bool = False,
) -> float | pd.Series:
    """The ranked probability score: the sum over cutpoints c of (P(Y ≤ c) − 1[y ≤ c])².

    It is the one score here that counts a near miss as better than a far one.

    Parameters
    ----------
    results : results or array_like
        A fitted model, or the observed values.
    data : DataFrame, optional
        With a model: rows that hold the response and the covariates. The default, the rows that
        were fitted, flatters the model. With observed values: their probabilities, with a column
        for each level, lowest first. Columns that are labelled and sorted, as by a classifier's
        ``classes_``, are put in the order of an ordered Categorical. Incomplete rows are left
        out, with a warning.
    weights : str or array_like, optional
        The rows' weights. The default is the column that the model was weighted by, if `data`
        has it, and else equal weights.
    response : str, optional
        Which response to score, in a model of several.
    average : bool
        Whether to give the weighted mean, or each row's score.
    normalize : bool
        Whether to divide by the number of cutpoints, so that the score runs from 0 to 1.

    Returns
    -------
    float or Series

    Examples
    --------
    >>> import ordmodels as om
    >>> bfi = om.datasets.load_bfi().dropna()
    >>> fit = om.clm("N1 ~ N2 + age", bfi[:1500])
    >>> print(f"{om.scores.rps(fit, bfi[1500:]):.3f}")
    0.566
    """
    rows = read_forecasts(results, data, weights, response)
    happened, prob = rows.events(cumulative=True)
    scores = ((prob - happened) ** 2).sum(axis=1)
    if normalize:
        scores = scores / prob.shape[1]
    return _report(scores, rows, average, "rps")


def log_loss(
    results: Source,
    data: Rows = None,
    *,
    weights: Column | None = None,
    response: str | None = None,
    average: bool = True,
) -> float | pd.Series:
    """Minus the natural logarithm of the observed level's probability.

    Nothing is clipped: a level that came about at probability zero gives infinity, with a
    warning. The arguments are those of `rps`.

    Examples
    --------
    >>> import ordmodels as om
    >>> bfi = om.datasets.load_bfi().dropna()
    >>> fit = om.clm("N1 ~ N2 + age", bfi[:1500])
    >>> print(f"{om.scores.log_loss(fit, bfi[1500:]):.3f}")
    1.364
    """
    rows = read_forecasts(results, data, weights, response)
    prob = rows.prob[np.arange(len(rows.prob)), rows.observed]
    impossible = int(((prob <= 0) & (rows.weights > 0)).sum())
    if impossible:
        warn(
            f"The observed level has probability zero in {counted(impossible, 'row')}, so the log "
            "loss is infinite. rps and brier stay finite.",
            InferenceWarning,
        )
    with np.errstate(divide="ignore"):
        return _report(-np.log(prob.clip(0)), rows, average, "log_loss")


def brier(
    results: Source,
    data: Rows = None,
    *,
    weights: Column | None = None,
    response: str | None = None,
    average: bool = True,
) -> float | pd.Series:
    """Brier's score: the sum over levels k of (P(Y = k) − 1[y = k])², from 0 to 2.

    With two levels it is twice the score of one of them. The arguments are those of `rps`.

    Examples
    --------
    >>> import ordmodels as om
    >>> bfi = om.datasets.load_bfi().dropna()
    >>> fit = om.clm("N1 ~ N2 + age", bfi[:1500])
    >>> print(f"{om.scores.brier(fit, bfi[1500:]):.3f}")
    0.674
    """
    rows = read_forecasts(results, data, weights, response)
    happened, prob = rows.events()
    return _report(((prob - happened) ** 2).sum(axis=1), rows, average, "brier")


def _report(scores: np.ndarray, rows: Forecasts, average: bool, name: str) -> float | pd.Series:
    """The rows' scores, or their weighted mean. A row of no weight may score infinity."""
    if not average:
        return spread(pd.Series(scores, name=name), rows.usable, rows.index)
    positive = rows.weights > 0
    return float(np.average(scores[positive], weights=rows.weights[positive]))


def confusion(
    results: Source,
    data: Rows = None,
    *,
    weights: Column | None = None,
    response: str | None = None,
    rule: Rule = "mode",
    normalize: Literal["observed", "predicted", "all"] | None = None,
) -> pd.DataFrame:
    """Observed levels against predicted ones.

    Parameters
    ----------
    results, data, weights, response
        As for `rps`.
    rule : {"mode", "median"}
        Whether to predict the likeliest level, or the median.
    normalize : {"observed", "predicted", "all"}, optional
        Give shares of each row, of each column or of the whole, in place of counts.

    Returns
    -------
    DataFrame
        A row for each observed level and a column for each predicted one, all levels included.

    Examples
    --------
    >>> import ordmodels as om
    >>> fit = om.clm("rating ~ temp + contact", om.datasets.load_wine())
    >>> om.scores.confusion(fit, om.datasets.load_wine())
    predicted  1  2   3  4  5
    observed
    1          0  4   1  0  0
    2          0  9  12  1  0
    3          0  5  16  5  0
    4          0  0   5  7  0
    5          0  0   2  5  0
    """
    check_choice("rule", rule, get_args(Rule))
    rows = read_forecasts(results, data, weights, response)
    size = len(rows.levels)
    if rule == "median":
        _, cumprob = rows.events(cumulative=True)
        cumprob = np.column_stack([cumprob, np.ones(len(cumprob))])
        predicted = quantile_codes(cumprob, [0.5])[:, 0]
    else:
        predicted = rows.prob.argmax(axis=1)
    cells = rows.observed * size + predicted
    table: np.ndarray = np.bincount(cells, rows.weights, size**2).reshape(size, size)
    if normalize is not None:
        axes = {"observed": 1, "predicted": 0, "all": None}
        total = table.sum(axes[check_choice("normalize", normalize, axes)], keepdims=True)
        table = table / np.where(total > 0, total, np.nan)
    elif (rows.weights % 1 == 0).all():
        table = table.astype(np.int64)
    return pd.DataFrame(table, rows.levels.rename("observed"), rows.levels.rename("predicted"))


def calibration(
    results: Source,
    data: Rows = None,
    *,
    weights: Column | None = None,
    response: str | None = None,
    which: Events = "prob",
    bins: int = 10,
) -> pd.DataFrame:
    """Predicted probabilities against observed shares: the numbers behind `plot_calibration`.

    Parameters
    ----------
    results, data, weights, response
        As for `rps`.
    which : {"prob", "cumprob"}
        Whether the events are Y = level, or that Y is at the level or before it in the order.
    bins : int
        For each event, the rows are sorted by its probability into at most this many groups of
        about equal weight. Rows of equal probability stay together.

    Returns
    -------
    DataFrame
        By (level, bin): the mean ``predicted`` probability, the ``observed`` share, its 95%
        Wilson interval from ``lower`` to ``upper``, and the rows' weight ``n``. For the
        fitted rows, the interval follows the fit's clusters, people or survey design. It takes
        other rows as independent, and weights as counts unless the model has sampling weights.

    Examples
    --------
    >>> import ordmodels as om
    >>> bfi = om.datasets.load_bfi().dropna()
    >>> fit = om.clm("N1 ~ N2 + age", bfi[:1500])
    >>> om.scores.calibration(fit, bfi[1500:], bins=3).head(3).round(2)
               predicted  observed  lower  upper      n
    level bin
    1     1         0.02      0.04   0.03   0.08  246.0
          2         0.12      0.13   0.09   0.17  244.0
          3         0.60      0.53   0.47   0.59  246.0
    """
    return _calibrate(results, data, weights, response, which, bins)[0]


def _calibrate(
    results: Source,
    data: Rows,
    weights: Column | None,
    response: str | None,
    which: Events,
    bins: int,
) -> tuple[pd.DataFrame, ResponseScale]:
    """The table of `calibration`, and the scale of its levels."""
    cumulative = check_choice("which", which, get_args(Events)) == "cumprob"
    check_count("bins", bins)
    rows = read_forecasts(results, data, weights, response)
    sampling = isinstance(results, Results) and fitted(results).sample.weight_type == "sampling"
    positive = rows.weights > 0
    units = None
    if isinstance(results, Results) and data is None and rows.usable.all() and positive.all():
        units = _sampling_units(results)

    happened, prob = rows.events(cumulative)
    tables = [
        _binned(
            happened[positive, k], prob[positive, k], rows.weights[positive], bins, sampling, units
        )
        for k in range(prob.shape[1])
    ]
    table = pd.concat(tables, keys=rows.levels[: len(tables)], names=["level", "bin"])
    table.attrs["response"] = rows.response.name
    scale = rows.response.scale
    if cumulative:
        table = headed(table, scale.cumulative_heading())
    return table, scale


def _sampling_units(results: Results) -> Units | None:
    """The fit's independent units. Crossed random effects and trees have none."""
    fit = fitted(results)
    if not fit.has("checks of fit"):
        return None
    try:
        return Units.of(fit)
    except NotApplicableError:
        return None


def _binned(
    happened: np.ndarray,
    prob: np.ndarray,
    weights: np.ndarray,
    bins: int,
    sampling: bool,
    units: Units | None,
) -> pd.DataFrame:
    """One event's rows of the calibration table."""
    group = _bin_of_rows(prob, weights, bins)
    total = np.bincount(group, weights)
    share = np.bincount(group, weights * happened) / total
    # The number of independent rows that would give each share its variance.
    effective_size = total.astype(float)
    if sampling:
        effective_size = total**2 / np.bincount(group, weights**2)  # Kish's
    critical = special.ndtri(0.975)
    if units is not None and not units.independent:
        residuals = weights * (happened - share[group])
        contributions = np.eye(len(total))[group] * residuals[:, None] / total
        variance = units.variance(contributions).diagonal()
        effective_size = np.divide(
            share * (1 - share), variance, out=effective_size.copy(), where=variance > 1e-14
        )
        critical = units.fit.covariance.critical_value(0.05)
    lower, upper = _wilson_interval(share, effective_size, critical)
    columns = {
        "predicted": np.bincount(group, weights * prob) / total,
        "observed": share,
        "lower": lower,
        "upper": upper,
        "n": total,
    }
    return pd.DataFrame(columns, pd.RangeIndex(1, len(total) + 1))


def _bin_of_rows(prob: np.ndarray, weights: np.ndarray, bins: int) -> np.ndarray:
    """Each row's bin, from 0. Bins have about equal weight, and keep ties together."""
    _, rank = np.unique(prob.round(12), return_inverse=True)
    mass = np.bincount(rank, weights)
    if len(mass) <= bins:
        return rank
    mid_rank = (np.cumsum(mass) - mass / 2) / mass.sum()
    _, bin_of_rank = np.unique((mid_rank * bins).astype(int), return_inverse=True)
    return bin_of_rank[rank]


def _wilson_interval(
    share: np.ndarray, size: np.ndarray, critical: float
) -> tuple[np.ndarray, np.ndarray]:
    """Wilson's score interval for the shares of samples of these sizes."""
    shrinkage = critical**2 / size
    middle = share + shrinkage / 2
    half_width = np.sqrt(shrinkage * share * (1 - share) + shrinkage**2 / 4)
    return (middle - half_width) / (1 + shrinkage), (middle + half_width) / (1 + shrinkage)


def plot_calibration(
    results: Source,
    data: Rows = None,
    *,
    weights: Column | None = None,
    response: str | None = None,
    which: Events = "prob",
    bins: int = 10,
    ax: Axes | None = None,
) -> Figure:
    """Plot observed shares against predicted probabilities. Good ones lie on the diagonal.

    The arguments are those of `calibration`, and `ax`, the axes to draw in.

    Examples
    --------
    >>> import ordmodels as om
    >>> bfi = om.datasets.load_bfi().dropna()
    >>> fit = om.clm("N1 ~ N2 + age", bfi[:1500])
    >>> figure = om.scores.plot_calibration(fit, bfi[1500:], which="cumprob")
    """
    table, scale = _calibrate(results, data, weights, response, which, bins)
    groups = list(table.groupby(level="level", sort=False))
    sign = scale.sign(typeset=True) if which == "cumprob" else "="
    key = Key([f"{sign} {level}" for level, _ in groups], scale.name)
    figure, ax = get_axes(ax, (5.2 + key.size[0], max(4.8, key.size[1] + 0.6)))
    ax.plot([0, 1], [0, 1], color="0.6", linewidth=1, linestyle="--")
    lines = []
    for (_, part), colour in zip(groups, colours(len(groups), ordered=True), strict=True):
        ax.vlines(part["predicted"], part["lower"], part["upper"], color=colour, alpha=0.35)
        lines += ax.plot(part["predicted"], part["observed"], "o-", color=colour, markersize=4)
    top = table[["upper", "predicted"]].max().max()
    ends = (-0.02 * top, 1.02 * top)
    ax.set(xlim=ends, ylim=ends, xlabel="Predicted probability")
    ax.set_ylabel("Observed share, with 95% interval")
    key.put(ax, lines)
    return figure
