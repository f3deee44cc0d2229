"""Wald tests of terms, as contrasts of marginal means with equal weights."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import reduce
from itertools import combinations
from typing import Any

import numpy as np

from ordmodels.aliases import Array, Data
from ordmodels.core.fitted import Fitted
from ordmodels.core.inference.term_notes import warn_of_partial_tests
from ordmodels.errors import NotApplicableError, silenced
from ordmodels.postfit.comparing.anova import Row, TestTable
from ordmodels.postfit.effects.estimates import Estimates, uncertain_fits
from ordmodels.postfit.effects.linpred import term_columns
from ordmodels.postfit.effects.variables import Variable
from ordmodels.postfit.means.coefficients import kronecker
from ordmodels.postfit.means.grid import Grid, Values
from ordmodels.postfit.means.linear import LinearMeans, independent
from ordmodels.postfit.means.nesting import Nest, nests_of

#: A number's values are sought among at most this many.
_CANDIDATES = 2000
_NOT_ESTIMABLE = "Not estimable: it rests on combinations of values that the fitted rows lack."
_PARTLY = "Only the part that is estimable is tested."
_FIXED = "The model fixes these contrasts, whatever the data."


def joint_tests(fit: Fitted, data: Data | None, at: Mapping[str, Any] | None) -> TestTable:
    """A test of each set of variables that a term reads, and of each of its subsets."""
    grids = [Grid(own, data, at) for own in uncertain_fits(fit, "linpred")]
    grid = grids[0]
    values = _tested_values(grid, at or {})
    terms = []
    for term in term_columns(grid.fit):
        terms.append([column for column in term if len(values.get(column, ())) > 1])
    subsets = _subsets(terms)

    tests = [(":".join(subset), subset, False) for subset in subsets]
    scale_design = grid.fit.designs().get("scale[{}]")
    if scale_design is not None:
        for subset in subsets:
            if set(subset) <= set(scale_design.variables):
                tests.append((f"scale[{':'.join(subset)}]", subset, True))
    nests = nests_of(grid)
    rows = {}
    for name, subset, of_scale in tests:
        cells = {column: values[column] for column in subset}
        row = _test_of_term(fit, grids, cells, of_scale, nests)
        if row["note"] != _FIXED:
            rows[name] = row
    if not rows:
        raise NotApplicableError("There are no covariates that vary here, and so no terms to test.")
    return joint_table(rows, "Joint tests of terms", fit, *_notes(grid, terms, at))


def _tested_values(grid: Grid, at: Mapping[str, Any]) -> dict[str, list[Any]]:
    """For each of the data's columns, the values among which its term is tested."""
    values: dict[str, list[Any]] = {}
    for variable in grid.variables.values():
        if variable.column in values:
            continue
        if variable.levels or variable.name in at or variable.column in at:
            values[variable.column] = grid.values[variable.name]
        else:
            values[variable.column] = _spanning(grid, variable)
    return values


def _subsets(terms: list[list[str]]) -> list[tuple[str, ...]]:
    """Each set of columns that lies within a term, once, from the smallest to the largest."""
    found: dict[frozenset[str], tuple[str, ...]] = {}
    longest = max(map(len, terms), default=0)
    for size in range(1, longest + 1):
        for term in terms:
            for subset in combinations(term, size):
                found.setdefault(frozenset(subset), subset)
    return list(found.values())


def _test_of_term(
    fit: Fitted, grids: list[Grid], cells: Values, of_scale: bool, nests: list[Nest]
) -> Row:
    """The test of the interaction of all the variables of `cells`, or of the main effect of one.

    A factor that the data nest in the others has no interaction with them, and is compared within
    each of their levels.
    """
    within: list[str] = []
    for nest in nests:
        if nest.by_data and set(nest.names) <= set(cells):
            within += nest.outer
    averaged = [nest for nest in nests if nest.inner not in cells]
    means = [LinearMeans(grid, cells, scale=of_scale, nests=averaged) for grid in grids]
    parts = [own.estimate() for own in means]
    deltas = [grid.population.delta for grid in grids]
    by_variable = []
    for name, values in cells.items():
        each = np.eye(len(values))
        by_variable.append(each if name in within else np.diff(each, axis=0))
    contrasts = reduce(kronecker, by_variable)
    row = row_of(means, Estimates(parts, deltas, fit.covariance), contrasts)
    if within and row["note"] == _PARTLY:
        row["note"] = f"Tested within each level of {', '.join(dict.fromkeys(within))}."
    return row


def _notes(grid: Grid, terms: list[list[str]], at: Mapping[str, Any] | None) -> list[str]:
    """What the tests do with the variables outside each term."""
    note = "Each term is averaged over the other factors' levels alike, with numbers at their means"
    note += ", except as at= says." if at else "."
    interacting: set[str] = set()
    for term in terms:
        if len(term) > 1:
            interacting.update(term)
    names = [name for name, variable in grid.variables.items() if variable.column in interacting]
    return [note, *grid.about_steps(names)]


def _spanning(grid: Grid, variable: Variable) -> list[Any]:
    """Values of a number whose differences show all that the model can do with it.

    A pivoted QR decomposition picks values at which the columns that the formula makes of the
    number are linearly independent.
    """
    from scipy.linalg import qr

    frame = grid.population.frame
    numbers = np.where(variable.rows(frame), variable.numbers(frame), np.nan)
    seen, rows = np.unique(numbers, return_index=True)
    rows = rows[~np.isnan(seen)]
    evenly_spread = np.linspace(0, len(rows) - 1, _CANDIDATES).round().astype(int)
    rows = rows[np.unique(evenly_spread)]
    candidates = frame.iloc[rows].reset_index(drop=True)

    columns = [np.ones(len(rows))]
    for factor in variable.factors:
        with silenced():
            values = factor.values(candidates)
        if factor.levels is not None:  # codes become indicators
            values = values[:, None] == np.unique(values)
        columns.append(values)
    table = np.nan_to_num(np.column_stack(columns))
    table[:, 1:] -= table[:, 1:].mean(axis=0)
    table /= np.where(table.any(axis=0), np.abs(table).max(axis=0), 1.0)

    _, pivots = qr(table.T, mode="r", pivoting=True)
    chosen = pivots[: table.shape[1]]
    if any(len(factor.variables) > 1 for factor in variable.factors):
        # The columns also vary with other variables, so a few more values are taken for safety.
        chosen = np.append(chosen, np.linspace(0, len(rows) - 1, 5).astype(int))
    return numbers[rows[np.unique(chosen)]].tolist()


def row_of(
    linear: Sequence[LinearMeans], estimates: Estimates, contrasts: Array, partly: bool = False
) -> Row:
    """The test of contrasts of the rows of `linear`; without that, of independent ones of cells.

    `partly` says that the latter are only the estimable part of what was asked for.
    """
    if linear:
        estimable = contrasts
        for means in linear:
            estimable = means.estimable_part(estimable)
        partly = estimable is not contrasts
        contrasts = independent(linear[0].table[..., 1:], estimable)
    if not len(contrasts):
        return {"note": _NOT_ESTIMABLE if partly else _FIXED}

    test = estimates.joint_test(contrasts)
    row = {"statistic": float(test.statistic), "df": len(contrasts), "pvalue": float(test.pvalue)}
    if estimates.source.uses_t:
        row["df_denom"] = float(test.df_denom)
    note = ""
    if np.isnan(row["statistic"]):
        note = "No test: its covariance is singular or undefined, as with too few clusters."
    elif partly:
        note = _PARTLY
    return row | {"note": note}


def joint_table(rows: Mapping[str, Row], title: str, fit: Fitted, *notes: str) -> TestTable:
    """The table of these tests."""
    if fit.covariance.uses_t:
        distribution = "F"
        columns = ["statistic", "df", "df_denom", "pvalue"]
    else:
        distribution = "chi-squared"
        columns = ["statistic", "df", "pvalue"]
    kind = f"Wald {distribution} tests; covariance type: {fit.covariance.kind}."
    problems = [f"Warning: {problem}" for problem in fit.problems]
    partly = {name: _PARTLY for name, row in rows.items() if row["note"] == _PARTLY}
    warn_of_partial_tests(title, partly)
    return TestTable.of(rows, columns, title, kind, *notes, *problems)
