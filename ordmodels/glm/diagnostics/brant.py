"""Brant's test: do separate binary fits at each cutpoint have the same slopes?"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy.linalg import block_diag

from ordmodels.core.inference import wald_statistic
from ordmodels.core.links import Array, Link
from ordmodels.errors import NotApplicableError, counted, listing
from ordmodels.glm.covariance import SANDWICHES
from ordmodels.glm.diagnostics.term_tests import TWO_LEVELS, require_cumulative
from ordmodels.glm.kernel import chain
from ordmodels.glm.kernel.basis import invert_triangle, whiten
from ordmodels.glm.kernel.block import check_size
from ordmodels.glm.kernel.fitting import cluster_meat, fit_problem
from ordmodels.glm.kernel.problem import Problem, Structure
from ordmodels.glm.kernel.ratios import Terms, binary
from ordmodels.glm.kernel.separation import loadings
from ordmodels.postfit.anova import Row, TestTable, chi_squared

if TYPE_CHECKING:
    from ordmodels.glm.results.base import GLMResults

OVERALL = "(overall)"
#: Rows on the smaller side of a cutpoint, for each coefficient, below which the test is unreliable.
_SPARSE = 5


def brant_test(results: GLMResults) -> TestTable:
    """See `CheckedResults.brant_test`."""
    require_cumulative(results, "Brant's test")
    problem, terms = results.model._problem(), results.model._design.terms
    cut_weights = problem.structure.cut_weights
    if problem.z is not None or (cut_weights != cut_weights[0]).any():
        raise NotApplicableError(
            "Brant's test is for a model with parallel slopes and no scale terms. Use "
            "nominal_test() to test the remaining terms of this one."
        )
    if len(cut_weights) == 1 or not terms:
        why = TWO_LEVELS if terms else "The model has no slopes."
        rows: dict[str, Row] = {name: {"note": f"Not tested. {why}"} for name in [OVERALL, *terms]}
    else:
        columns = problem.structure.row_column
        rows = _tests(results, problem, {term: columns[at] for term, at in terms.items()})
    meaning = "A small p-value says that slopes differ between cutpoints."
    return TestTable.of(
        rows, ["statistic", "df", "pvalue"], "Brant's test of parallel slopes", meaning
    )


def _tests(results: GLMResults, problem: Problem, terms: dict[str, np.ndarray]) -> dict[str, Row]:
    slopes, cov, lost = _binary_fits(results, problem)
    cuts, width = slopes.shape
    counts = np.bincount(problem.y, problem.weights)
    fewest = min(counts[0], counts[-1]) * results._n_effective / counts.sum()
    doubt = ""
    if fewest < _SPARSE * width:
        doubt = (
            f"An end level has only {counted(round(fewest), 'row')}, so these p-values are rough."
        )

    def test(columns: np.ndarray, note: str = "") -> Row:
        contrast = np.kron(np.diff(np.eye(cuts), axis=0), np.eye(width)[columns])
        statistic, df = wald_statistic(contrast @ slopes.ravel(), contrast @ cov @ contrast.T)
        if df < len(contrast):
            return {"note": "Not tested. The rows or clusters are too few for so many slopes."}
        return chi_squared(statistic, df, note)

    rows: dict[str, Row] = {}
    for term, columns in terms.items():
        where = [
            results._response.cut_names[c] for c in np.flatnonzero(lost[:, columns].any(axis=1))
        ]
        why = f"Its slope has no finite estimate at {listing(where)}. Use nominal_test()."
        rows[term] = {"note": f"Not tested. {why}"} if where else test(columns)
    left_out = [term for term, columns in terms.items() if lost[:, columns].any()]
    if len(left_out) == len(terms):
        return {OVERALL: {"note": "Not tested. No term has finite slopes throughout."}, **rows}
    rest = np.concatenate([columns for term, columns in terms.items() if term not in left_out])
    note = f"Leaves out {listing(left_out)}. {doubt}".strip() if left_out else doubt
    return {OVERALL: test(rest, note), **rows}


def _binary_fits(results: GLMResults, problem: Problem) -> tuple[Array, Array, np.ndarray]:
    """Slopes by cutpoint, their joint covariance, and which of them have no finite estimate."""
    sample, link, cuts = results._sample, problem.structure.link, problem.structure.n_cuts
    width = problem.x.shape[1]
    check_size(cuts * (width + 1))
    basis, r, _ = whiten(problem.x, np.arange(width), np.arange(sample.nobs), sample.weights)
    back = invert_triangle(r)[1:]
    structure = Structure.plain(2, width, link=link)
    estimates, breads, lost = [], [], []
    for c in range(cuts):
        above = (problem.y > c).astype(np.intp)
        fit = fit_problem(
            Problem(structure, above, basis[1:].T, sample.weights, None, problem.offset)
        )
        estimates.append(fit.params)
        breads.append(back @ fit.covariance("expected"))
        lost.append(loadings(back @ fit.jacobian, fit.flat).any(axis=1) | (not fit.converged))
    bread, coefficients = block_diag(*breads), np.array(estimates)
    meat = _meat(results, problem, link, basis, coefficients)
    return coefficients @ back.T, bread @ meat @ bread.T, np.array(lost)


def _meat(
    results: GLMResults, problem: Problem, link: Link, basis: Array, coefficients: Array
) -> Array:
    """The covariance of the binary fits' gradients: under the model, or from the residuals."""
    sample, groups, size = results._sample, results._groups, coefficients.size
    power = 2 if sample.weight_type == "sampling" else 1
    meat, sums = np.zeros((size, size)), np.zeros((results._n_groups or 0, size))
    length = max(2**20 // size, 256)
    for at in range(0, sample.nobs, length):
        rows = slice(at, at + length)
        own, weights = basis[:, rows], sample.weights[rows]
        eta = coefficients @ own + (0.0 if problem.offset is None else problem.offset[rows])
        if results.cov_type in SANDWICHES:
            left = right = binary(link, eta, np.arange(len(eta))[:, None] >= problem.y[rows])[1]
        else:
            left, right = -binary(link, eta, False)[1], binary(link, eta, True)[1]
        terms = Terms(weights, left, left * right, left, right)
        if groups is None:
            meat += chain.hessian(terms, own, [], weights**power)
        else:
            np.add.at(sums, groups[rows], (chain.row_scores(terms, own, []) * weights).T)
    return meat if groups is None else cluster_meat(sums)
