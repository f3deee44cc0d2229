"""Wald tests of terms, as contrasts of marginal means with equal weights."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import reduce
from itertools import combinations
from typing import Any

import numpy as np

from ordmodels.aliases import Array, Data
from ordmodels.core.fitted import Fitted
from ordmodels.errors import NotApplicableError, silenced
from ordmodels.postfit.comparing.anova import Row, TestTable
from ordmodels.postfit.effects.estimates import Estimates, parametric_fits
from ordmodels.postfit.effects.linpred import term_columns
from ordmodels.postfit.effects.variables import Variable
from ordmodels.postfit.means.coefficients import kronecker
from ordmodels.postfit.means.grid import Grid
from ordmodels.postfit.means.linear import LinearMeans, independent

#: A number's values are sought among at most this many.
_CANDIDATES = 2000


def joint_tests(fit: Fitted, data: Data | None, at: Mapping[str, Any] | None) -> TestTable:
    """A test of each set of variables that a term reads, and of each of its subsets."""
    grids = [Grid(own, data, at) for own in parametric_fits(fit, "joint_tests()", "linpred")]
    grid, rows = grids[0], {}
    values: dict[str, list[Any]] = {}
    for variable in grid.variables.values():
        given = {variable.name, variable.column} & set(at or ())
        own = grid.values[variable.name] if given or variable.levels else _spanning(grid, variable)
        values.setdefault(variable.column, own)
    terms = [[c for c in term if len(values.get(c, ())) > 1] for term in term_columns(grid.fit)]
    subsets: dict[frozenset[str], tuple[str, ...]] = {}
    for size in range(1, max(map(len, terms), default=0) + 1):
        for subset in (s for term in terms for s in combinations(term, size)):
            subsets.setdefault(frozenset(subset), subset)
    scale = grid.fit.designs().get("scale[{}]")
    tests = [(subset, False) for subset in subsets.values()]
    tests += [(s, True) for s in subsets.values() if scale and set(s) <= set(scale.variables)]
    for subset, of_scale in tests:
        cells = {column: values[column] for column in subset}
        means = [LinearMeans(own, cells, scale=of_scale) for own in grids]
        steps = reduce(kronecker, (np.diff(np.eye(len(own)), axis=0) for own in cells.values()))
        deltas = [own.population.delta for own in grids]
        estimates = Estimates([own.estimate() for own in means], deltas, fit.covariance)
        row = row_of(means, estimates, steps)
        if row.get("df") or row["note"].startswith("Not estimable"):
            rows[f"scale[{':'.join(subset)}]" if of_scale else ":".join(subset)] = row
    if not rows:
        raise NotApplicableError("There are no covariates that vary here, and so no terms to test.")
    note = "Each term is averaged over the other factors' levels alike, with numbers at their means"
    note += ", except as at= says." if at else "."
    crossed = {column for term in terms if len(term) > 1 for column in term}
    steps_notes = grid.about_steps(n for n, v in grid.variables.items() if v.column in crossed)
    return joint_table(rows, "Joint tests of terms", fit, note, *steps_notes)


def _spanning(grid: Grid, variable: Variable) -> list[Any]:
    """Values of a number whose differences show all that the model can do with it."""
    from scipy.linalg import qr

    frame = grid.population.frame
    numbers = np.where(variable.rows(frame), variable.numbers(frame), np.nan)
    seen, rows = np.unique(numbers, return_index=True)
    rows = rows[~np.isnan(seen)]
    rows = rows[np.unique(np.linspace(0, len(rows) - 1, _CANDIDATES).round().astype(int))]
    few, columns = frame.iloc[rows].reset_index(drop=True), [np.ones(len(rows))]
    for factor in variable.factors:
        with silenced():
            own = factor.values(few)
        columns.append(own if factor.levels is None else own[:, None] == np.unique(own))
    table = np.nan_to_num(np.column_stack(columns))
    table[:, 1:] -= table[:, 1:].mean(axis=0)
    table /= np.where(table.any(axis=0), np.abs(table).max(axis=0), 1.0)
    chosen = qr(table.T, mode="r", pivoting=True)[1][: table.shape[1]]
    if any(len(factor.variables) > 1 for factor in variable.factors):
        chosen = np.append(chosen, np.linspace(0, len(rows) - 1, 5).astype(int))
    return numbers[rows[np.unique(chosen)]].tolist()


def row_of(
    linear: Sequence[LinearMeans], estimates: Estimates, contrasts: Array, partly: bool = False
) -> Row:
    """The test of contrasts of the rows of `linear`; without that, of independent ones of cells."""
    if linear:
        known = contrasts
        for means in linear:
            known = means.estimable_part(known)
        partly, contrasts = known is not contrasts, independent(linear[0].table[..., 1:], known)
    if not len(contrasts):
        why = "Not estimable: it rests on combinations of values that the fitted rows lack."
        return {"note": why if partly else "The model fixes these contrasts, whatever the data."}
    test = estimates.joint_test(contrasts)
    row = {"statistic": float(test.statistic), "df": len(contrasts), "pvalue": float(test.pvalue)}
    if estimates.source.uses_t:
        row["df_denom"] = float(test.df_denom)
    note = "Only the part that is estimable is tested." * partly
    if np.isnan(row["statistic"]):
        note = "No test: its covariance is singular or undefined, as with too few clusters."
    return row | {"note": note}


def joint_table(rows: Mapping[str, Row], title: str, fit: Fitted, *notes: str) -> TestTable:
    """The table of these tests."""
    uses_t = fit.covariance.uses_t
    columns = ["statistic", "df", *["df_denom"] * uses_t, "pvalue"]
    kind = f"Wald {'F' if uses_t else 'chi-squared'} tests; covariance type: {fit.covariance.kind}."
    problems = [f"Warning: {problem}" for problem in fit.problems]
    return TestTable.of(rows, columns, title, kind, *notes, *problems)
