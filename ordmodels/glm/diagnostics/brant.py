"""Brant's test: do separate binary fits at each cutpoint have the same slopes?"""

from __future__ import annotations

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
from ordmodels.postfit.comparing.anova import Row, TestTable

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
    slopes, root, lost = _binary_fits(fit, problem)
    cuts, width = slopes.shape
    counts = np.bincount(problem.y, problem.weights)
    fewest = min(counts[0], counts[-1]) * fit.n_effective / counts.sum()
    doubt = ""
    if fewest < _SPARSE * width:
        doubt = (
            f"An end level has only {counted(round(fewest), 'row')}, so these p-values are rough."
        )

    def test(columns: np.ndarray, note: str = "") -> Row:
        contrast = np.kron(np.diff(np.eye(cuts), axis=0), np.eye(width)[columns])
        statistic, df = root.combined(contrast).wald(contrast @ slopes.ravel())
        if df < len(contrast):
            return untested("The rows or clusters are too few for so many slopes.")
        found = fit.covariance.joint_test(max(statistic, 0.0), df)
        return {"statistic": found.statistic, "df": df, "pvalue": float(found.pvalue), "note": note}

    rows = {}
    for term, columns in terms.items():
        where = [fit.response.cut_names[c] for c in np.flatnonzero(lost[:, columns].any(axis=1))]
        why = f"Its slope has no finite estimate at {listing(where)}. Use nominal_test()."
        rows[term] = untested(why) if where else test(columns)
    left_out = [term for term, columns in terms.items() if lost[:, columns].any()]
    if len(left_out) == len(terms):
        return {OVERALL: untested("No term has finite slopes throughout."), **rows}
    rest = np.concatenate([columns for term, columns in terms.items() if term not in left_out])
    note = f"Leaves out {listing(left_out)}. {doubt}".strip() if left_out else doubt
    return {OVERALL: test(rest, note), **rows}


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
    lost = []
    for c in range(cuts):
        above = (problem.y > c).astype(np.intp)
        end = fit_problem(replace(problem, structure=structure, y=above, x=basis[1:].T))
        estimates.append(end.params)
        breads.append(end.covariance(Covariance("expected")).required())
        lost.append(loadings(back @ end.jacobian, end.flat).any(axis=1) | (not end.converged))
    cov = _covariance(fit, problem, basis, np.array(estimates), block_diag(*breads))
    root = Root.of(cov, block_diag(*[back] * cuts))
    return np.array(estimates) @ back.T, root, np.array(lost)


def _covariance(fit: GLMFit, problem: Problem, basis: Array, table: Array, bread: Array) -> Array:
    """The binary fits' joint covariance: from their residuals, or under the model."""
    covariance = fit.covariance
    link = problem.structure.link
    weights = fit.sample.weights
    length = max(2**20 // table.size, 256)
    runs = (slice(at, at + length) for at in range(0, len(weights), length))
    offset = np.zeros(len(weights)) if problem.offset is None else problem.offset
    predictors = ((rows, table @ basis[:, rows] + offset[rows]) for rows in runs)

    def scores() -> Scores:
        for rows, eta in predictors:
            slope = binary(link, eta, np.arange(len(eta))[:, None] >= problem.y[rows])[1]
            yield rows, weights[rows], (slope[:, None] * basis[:, rows]).reshape(table.size, -1).T

    if covariance.is_empirical:
        return covariance.sandwich(bread, scores())
    information = np.zeros((table.size, table.size))
    power = 2 if covariance.sampling else 1
    for rows, eta in predictors:
        left = -binary(link, eta, False)[1]
        right = binary(link, eta, True)[1]
        terms = Terms(weights[rows], left, left * right, left, right)
        information += chain.hessian(terms, basis[:, rows], [], weights[rows] ** power)
    return covariance.enclose(bread, information)
