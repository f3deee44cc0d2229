"""A test of observed against expected counts, in groups of rows with like predictions.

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
from ordmodels.postfit.checks.rows import CheckedRows, Units, require_regular, totals
from ordmodels.postfit.comparing.anova import Row, TestTable, chi_squared

#: The least expected count of a cell.
_LEAST = 5.0
#: A residual that keeps less than this share of its variance is one that the model has fitted.
_FITTED = 0.02
_NOTHING = "Not tested. The model fits these counts exactly, or there are too few rows to tell."


def _groups(rank: np.ndarray, weights: Array, most: int) -> np.ndarray:
    """Groups of about equal weight, which keep equal predictions together."""
    mass = np.bincount(rank, weights)
    middle = (mass.cumsum() - mass / 2) / mass.sum()
    place = np.arange(len(mass)) if len(mass) <= most else (middle * most + 1e-9).astype(int)
    return np.unique(place, return_inverse=True)[1][rank]


def _cells(expected: Array) -> list[Array]:
    """Indicators of runs of levels that each expect enough rows; all but the last run."""
    cells, start = [], 0
    for end in range(1, len(expected)):
        if min(expected[start:end].sum(), expected[end:].sum()) >= _LEAST:
            cells.append(np.isin(np.arange(len(expected)), range(start, end)).astype(float))
            start = end
    return cells


def _contrasts(group: np.ndarray, expected: Array, ordered: bool) -> dict[str, list[np.ndarray]]:
    """By test, tables of groups by levels: the value that a row adds to one of its totals."""
    unit = np.eye(group.max() + 1)
    cells = [np.outer(unit[g], cell) for g, row in enumerate(expected) for cell in _cells(row)]
    if not ordered or expected.shape[1] == 2:
        return {"counts": cells}
    places = np.arange(expected.shape[1], dtype=np.float64)
    means = [np.outer(unit[g], places) for g, row in enumerate(expected) if _cells(row)]
    return {"means": means, "counts": cells}


def _test(rows: CheckedRows, units: Units, group: np.ndarray, tables: list[Array]) -> Row:
    if not tables:
        return {"note": _NOTHING}
    values, p, weights = np.stack(tables, axis=-1), len(rows.params), rows.weights
    observed = np.empty((len(rows.y), p + len(tables)))
    information, null = np.zeros((2, *[observed.shape[1]] * 2))
    sampling = units.fit.sample.weight_type == "sampling"
    for at, prob, scores in rows.pieces(len(tables)):
        own = values[group[at]]
        both = np.concatenate([scores, own - np.einsum("ik,ikm->im", prob, own)[:, None]], axis=-1)
        observed[at] = both[np.arange(len(both)), rows.y[at]]
        flat = both.reshape(-1, both.shape[-1])
        information += (piece := (flat.T * (prob * weights[at, None]).ravel()) @ flat)
        null += (flat.T * (prob * weights[at, None] ** 2).ravel()) @ flat if sampling else piece
    slopes = np.linalg.pinv(information[:p, :p], 1e-11, hermitian=True) @ information[:p, p:]
    strip = np.vstack([-slopes, np.eye(len(tables))])
    # Coordinates in which the residuals are independent and standard, if the rows are independent.
    strip = strip @ np.linalg.inv(np.linalg.cholesky(null[p:, p:])).T
    left, vectors = np.linalg.eigh(strip.T @ null @ strip)
    if not (df := int((kept := left > _FITTED).sum())):
        return {"note": _NOTHING}
    parts = weights[:, None] * (observed @ strip @ (vectors[:, kept] / np.sqrt(left[kept])))
    total = parts.sum(axis=0)
    if units.independent:
        return chi_squared(total @ total, df)
    return _rao_scott(total @ total, units.variance(parts), units.count() - 1)


def _rao_scott(statistic: float, effects: Array, design_df: float) -> Row:
    """The second-order correction for a matrix of design effects, referred to F."""
    df, trace = len(effects), np.trace(effects)
    shape = trace**2 / (effects**2).sum()
    pvalue = special.fdtrc(shape, shape * design_df, statistic / trace)
    return {"statistic": statistic * df / trace, "df": df, "pvalue": pvalue, "note": ""}


def goodness_of_fit(fit: Fitted, bins: int) -> TestTable:
    """See `ChecksMixin.goodness_of_fit`."""
    require_regular(fit, "A goodness-of-fit test")
    rows, units = CheckedRows.of(fit), Units.of(fit)
    prob, weights = rows.fitted(), rows.weights
    if (prob < -1e-9).any():
        raise NotApplicableError(
            "Some fitted probabilities are negative, since cutpoints cross. Simplify the model."
        )
    sampling = fit.sample.weight_type == "sampling"
    counts = weights * (weights.sum() / (weights @ weights) if sampling else 1.0)
    try:
        rank, ordered = predicted_ranks(fit), True
    except NotApplicableError:
        rank, ordered = ranks(prob[:, (weights @ prob).argmax()]), False
    most = min(check_count("bins", bins, 2), max(int(counts.sum() / (3 * _LEAST)), 2))
    group = _groups(rank, weights, most)
    expected = totals(group, prob * counts[:, None], group.max() + 1)
    contrasts = _contrasts(group, expected, ordered)
    found = {name: _test(rows, units, group, tables) for name, tables in contrasts.items()}
    notes = [f"The rows fall into {counted(len(expected), 'bin')} by their predictions."]
    notes += ["A small p-value says that the observed levels differ from the expected ones."]
    if not units.independent:
        notes.append("Rao and Scott's correction allows for rows that were sampled together.")
    return TestTable.of(found, ["statistic", "df", "pvalue"], "Goodness of fit", *notes)
