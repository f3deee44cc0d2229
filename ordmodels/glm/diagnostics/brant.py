"""Brant's test: do separate binary fits at each cutpoint have the same slopes?"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from ordmodels.aliases import Array
from ordmodels.core.inference.covariance import Covariance, Scores
from ordmodels.core.inference.root import Root
from ordmodels.errors import counted, listing
from ordmodels.glm.diagnostics.term_tests import TWO_LEVELS, untested
from ordmodels.glm.kernel import chain
from ordmodels.glm.kernel.basis import invert_triangle, whiten
from ordmodels.glm.kernel.block import check_size
from ordmodels.glm.kernel.fitting import fit_problem
from ordmodels.glm.kernel.problem import Problem, Structure
from ordmodels.glm.kernel.ratios import Terms, binary
from ordmodels.glm.kernel.separation import loadings
from ordmodels.glm.results.fitted import GLMFit
from ordmodels.postfit.comparing.anova import Row, TestTable, partial

OVERALL = "(overall)"
#: Rows on the smaller side of a cutpoint, for each coefficient, below which the test is unreliable.
_SPARSE = 5


def brant_test(fit: GLMFit) -> TestTable:
    """See `CheckedResults.brant_test`."""
    problem = fit.spec.problem()
    terms = fit.spec.design.terms
    cut_weights = problem.structure.cut_weights
    if len(cut_weights) == 1 or not terms:
        why = TWO_LEVELS if terms else "The model has no slopes."
        rows = {name: untested(why) for name in [OVERALL, *terms]}
    else:
        columns = problem.structure.row_column
        rows = _tests(fit, problem, {term: columns[at] for term, at in terms.items()})
    meaning = "A small p-value says that slopes differ between cutpoints."
    if fit.covariance.survey is not None:
        meaning += (
            " The statistic is F. Its numerator's degrees of freedom are in the column df, and its "
            f"denominator's are {fit.covariance.df + 1:g} less that number."
        )
    return TestTable.of(
        rows, ["statistic", "df", "pvalue"], "Brant's test of parallel slopes", meaning
    )


def _tests(fit: GLMFit, problem: Problem, terms: dict[str, np.ndarray]) -> dict[str, Row]:
    """The overall row, and then one for each term. `terms` gives their columns of x."""
    slopes, root, infinite = _binary_fits(fit, problem)
    rows = {}
    left_out = []
    for term, columns in terms.items():
        cuts = np.flatnonzero(infinite[:, columns].any(axis=1))
        if len(cuts):
            where = listing(fit.response.cut_names[cut] for cut in cuts)
            why = f"Its slope has no finite estimate at {where}. Use nominal_test()."
            rows[term] = untested(why)
            left_out.append(term)
        else:
            rows[term] = _equal_slopes(fit, slopes, root, columns)
    if len(left_out) == len(terms):
        return {OVERALL: untested("No term has finite slopes throughout."), **rows}

    tested = np.concatenate([columns for term, columns in terms.items() if term not in left_out])
    overall = _equal_slopes(fit, slopes, root, tested)
    if "pvalue" in overall:
        overall["note"] = _sparseness(fit, problem)
        if left_out:
            overall = partial(
                overall,
                f"Leaves out {listing(left_out)}, with no finite slope at some cutpoint, and says "
                "nothing of that. Use nominal_test().",
            )
    return {OVERALL: overall, **rows}


def _equal_slopes(fit: GLMFit, slopes: Array, root: Root, columns: np.ndarray) -> Row:
    """The Wald test that these columns' slopes (cutpoints by columns) are the same throughout."""
    n_cuts, width = slopes.shape
    between_cuts = np.diff(np.eye(n_cuts), axis=0)
    contrast = np.kron(between_cuts, np.eye(width)[columns])
    statistic, df = root.combined(contrast).wald(contrast @ slopes.ravel())
    if df < len(contrast):
        return untested("The rows or clusters are too few for so many slopes.")
    test = fit.covariance.joint_test(max(statistic, 0.0), df)
    return {"statistic": test.statistic, "df": df, "pvalue": float(test.pvalue), "note": ""}


def _sparseness(fit: GLMFit, problem: Problem) -> str:
    """A note if the lowest or the highest level has too few rows for the binary fits."""
    counts = np.bincount(problem.y, problem.weights)
    fewest = min(counts[0], counts[-1]) * fit.n_effective / counts.sum()
    if fewest >= _SPARSE * problem.x.shape[1]:
        return ""
    return f"An end level has only {counted(round(fewest), 'row')}, so these p-values are rough."


def _binary_fits(fit: GLMFit, problem: Problem) -> tuple[Array, Root, np.ndarray]:
    """Slopes by cutpoint, their joint covariance, and which of them have no finite estimate."""
    sample = fit.sample
    link = problem.structure.link
    cuts = problem.structure.n_cuts
    width = problem.x.shape[1]
    check_size(cuts * (width + 1))
    basis, r, _ = whiten(problem.x, np.arange(width), np.arange(sample.nobs), sample.weights)
    back = invert_triangle(r)[1:]
    structure = Structure.plain(2, width, link=link)
    estimates = []
    breads = []
    infinite = []
    for cut in range(cuts):
        above = (problem.y > cut).astype(np.intp)
        end = fit_problem(replace(problem, structure=structure, y=above, x=basis[1:].T))
        estimates.append(end.params)
        breads.append(end.covariance(Covariance("expected")).required())
        runs_away = loadings(back @ end.jacobian, end.flat).any(axis=1)
        infinite.append(runs_away if end.converged else np.ones(width, dtype=bool))
    cov = _covariance(fit, problem, basis, np.array(estimates), block_diag(*breads))
    root = Root.of(cov, block_diag(*[back] * cuts))
    return np.array(estimates) @ back.T, root, np.array(infinite)


def _covariance(fit: GLMFit, problem: Problem, basis: Array, table: Array, bread: Array) -> Array:
    """The binary fits' joint covariance: from their residuals, or under the model.

    `table` has their estimates, cutpoints by the rows of the whitened `basis`.
    """
    covariance = fit.covariance
    link = problem.structure.link
    weights = fit.sample.weights
    offset = np.zeros(len(weights)) if problem.offset is None else problem.offset
    block = max(2**20 // table.size, 256)

    def predictors() -> Iterator[tuple[slice, Array]]:
        """Blocks of rows, each with its linear predictors as cutpoints by rows."""
        for start in range(0, len(weights), block):
            rows = slice(start, start + block)
            yield rows, table @ basis[:, rows] + offset[rows]

    def scores() -> Scores:
        for rows, eta in predictors():
            at_or_below = np.arange(len(eta))[:, None] >= problem.y[rows]
            derivatives = binary(link, eta, at_or_below)[1]
            by_parameter = derivatives[:, None] * basis[:, rows]
            yield rows, weights[rows], by_parameter.reshape(table.size, -1).T

    if covariance.is_empirical:
        return covariance.sandwich(bread, scores())
    information = np.zeros((table.size, table.size))
    power = 2 if covariance.sampling else 1
    for rows, eta in predictors():
        left = -binary(link, eta, False)[1]
        right = binary(link, eta, True)[1]
        terms = Terms(weights[rows], left, left * right, left, right)
        information += chain.hessian(terms, basis[:, rows], [], weights[rows] ** power)
    return covariance.enclose(bread, information)
