"""A test of observed against expected counts, in bins of rows with like predictions.

Each count's residual is stripped of its regression on the model's scores. What is left does not
move with the estimates, whatever the estimator, so its variance gives an honest χ² (Andrews 1988).
"""

from __future__ import annotations

import numpy as np
from scipy import special

from ordmodels.aliases import Array
from ordmodels.core.fitted import Fitted
from ordmodels.errors import NotApplicableError, check_count, counted
from ordmodels.postfit.checks.concordance import predicted_ranks, ranks
from ordmodels.postfit.checks.rows import CheckedRows, Units, totals
from ordmodels.postfit.comparing.anova import Row, TestTable, chi_squared

#: The least expected count of a cell.
_LEAST = 5.0
#: A residual that keeps less than this share of its variance is one that the model has fitted.
_FITTED = 0.02
_NOTHING = "Not tested. The model fits these counts exactly, or there are too few rows to tell."


def _bins(rank: np.ndarray, weights: Array, most: int) -> np.ndarray:
    """Each row's bin. Bins have about equal weight, and keep equal predictions together."""
    mass = np.bincount(rank, weights)
    if len(mass) <= most:
        return rank
    middle = (mass.cumsum() - mass / 2) / mass.sum()
    place = (middle * most + 1e-9).astype(int)
    return np.unique(place, return_inverse=True)[1][rank]


def _cells(expected: Array) -> list[Array]:
    """Indicators of runs of levels that each expect enough rows; all but the last run."""
    cells = []
    start = 0
    for end in range(1, len(expected)):
        if min(expected[start:end].sum(), expected[end:].sum()) >= _LEAST:
            cell = np.zeros(len(expected))
            cell[start:end] = 1.0
            cells.append(cell)
            start = end
    return cells


def _contrasts(expected: Array, ordered: bool) -> dict[str, list[Array]]:
    """By test, tables of bins by levels: the value that a row adds to one of its totals."""
    n_bins, n_levels = expected.shape
    counts = []
    means = []
    for in_bin, row in zip(np.eye(n_bins), expected, strict=True):
        cells = _cells(row)
        counts += [np.outer(in_bin, cell) for cell in cells]
        if cells:
            means.append(np.outer(in_bin, np.arange(n_levels, dtype=float)))
    if not ordered or n_levels == 2:
        return {"counts": counts}
    return {"means": means, "counts": counts}


def _moments(
    rows: CheckedRows, bins: np.ndarray, tables: list[Array], sampling: bool
) -> tuple[Array, Array, Array]:
    """Each row's scores followed by its residuals, their information, and their total's variance.

    The last two are expectations under the model, and differ only with sampling weights.
    """
    values = np.stack(tables, axis=-1)
    width = rows.directions.shape[1] + len(tables)
    observed = np.empty((len(rows.y), width))
    information = np.zeros((width, width))
    variance = np.zeros((width, width))
    for at, prob, scores in rows.pieces(len(tables)):
        own = values[bins[at]]
        residuals = own - np.einsum("ik,ikm->im", prob, own)[:, None]
        both = np.concatenate([scores, residuals], axis=-1)
        observed[at] = both[np.arange(len(both)), rows.y[at]]
        flat = both.reshape(-1, width)
        weights = rows.weights[at, None]
        information += (flat.T * (prob * weights).ravel()) @ flat
        if sampling:
            variance += (flat.T * (prob * weights**2).ravel()) @ flat
    return observed, information, variance if sampling else information


def _test(rows: CheckedRows, units: Units, bins: np.ndarray, tables: list[Array]) -> Row:
    """The test that these tables' totals are as the model expects."""
    if not tables:
        return {"note": _NOTHING}
    p = rows.directions.shape[1]
    sampling = units.fit.sample.weight_type == "sampling"
    observed, information, variance = _moments(rows, bins, tables, sampling)
    slopes = np.linalg.pinv(information[:p, :p], 1e-11, hermitian=True) @ information[:p, p:]
    strip = np.vstack([-slopes, np.eye(len(tables))])
    # Coordinates in which the residuals are independent and standard, if the rows are independent.
    strip = strip @ np.linalg.inv(np.linalg.cholesky(variance[p:, p:])).T
    left, vectors = np.linalg.eigh(strip.T @ variance @ strip)
    kept = left > _FITTED
    if not kept.any():
        return {"note": _NOTHING}
    standardised = observed @ strip @ (vectors[:, kept] / np.sqrt(left[kept]))
    parts = rows.weights[:, None] * standardised
    total = parts.sum(axis=0)
    if units.independent:
        return chi_squared(total @ total, len(total))
    return _rao_scott(total @ total, units.variance(parts), units.count() - 1)


def _rao_scott(statistic: float, effects: Array, design_df: float) -> Row:
    """The second-order correction for a matrix of design effects, referred to F."""
    df = len(effects)
    trace = np.trace(effects)
    shape = trace**2 / (effects**2).sum()
    pvalue = special.fdtrc(shape, shape * design_df, statistic / trace)
    return {"statistic": statistic * df / trace, "df": df, "pvalue": pvalue, "note": ""}


def goodness_of_fit(fit: Fitted, bins: int) -> TestTable:
    """See `ChecksMixin.goodness_of_fit`."""
    rows = CheckedRows.of(fit)
    units = Units.of(fit)
    prob = rows.fitted()
    weights = rows.weights
    if (prob < -1e-9).any():
        raise NotApplicableError(
            "Some fitted probabilities are negative, since cutpoints cross. Simplify the model."
        )
    sampling = fit.sample.weight_type == "sampling"
    counts = weights * (weights.sum() / (weights @ weights) if sampling else 1.0)
    try:
        rank = predicted_ranks(fit)
        ordered = True
    except NotApplicableError:
        commonest = (weights @ prob).argmax()
        rank = ranks(prob[:, commonest])
        ordered = False
    most = min(check_count("bins", bins, 2), max(int(counts.sum() / (3 * _LEAST)), 2))
    group = _bins(rank, weights, most)
    expected = totals(group, prob * counts[:, None], group.max() + 1)
    contrasts = _contrasts(expected, ordered)
    found = {name: _test(rows, units, group, tables) for name, tables in contrasts.items()}
    notes = [f"The rows fall into {counted(len(expected), 'bin')} by their predictions."]
    notes += ["A small p-value says that the observed levels differ from the expected ones."]
    notes += [
        f"Levels that expect fewer than {_LEAST:g} rows in a bin are merged, and df leaves out the "
        "counts that the model fits exactly."
    ]
    if not units.independent:
        notes.append("Rao and Scott's correction allows for rows that were sampled together.")
    return TestTable.of(found, ["statistic", "df", "pvalue"], "Goodness of fit", *notes)
