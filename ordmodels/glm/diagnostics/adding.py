"""Tests for adding terms to a GLM."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ordmodels.aliases import Array
from ordmodels.core.inference.term_notes import SPANNED, lowered_df
from ordmodels.errors import OrdModelsError, listing
from ordmodels.formula import collinear_columns
from ordmodels.formula.rows.widening import Term, candidates, widened
from ordmodels.glm.diagnostics.term_tests import likelihood_ratios, untested, with_slopes
from ordmodels.glm.fitting.leverage import covariance_of
from ordmodels.glm.kernel.fitting import Fit
from ordmodels.glm.kernel.problem import Problem
from ordmodels.glm.results.fitted import GLMFit
from ordmodels.postfit.comparing.anova import Row, TestTable, partial

HEADING = ("Adding each term", "A small p-value says that the term would improve the model.")
NOTHING = "The model's terms already span its columns."


def lacking(term: Term, own: list[Term], offered: list[Term]) -> str:
    """Why an interaction must wait for offered terms that are part of it; empty if it need not."""
    present = [set(other) for other in own]
    margins = [other for other in offered if set(other) < set(term)]
    parts = [":".join(margin) for margin in margins if set(margin) not in present]
    return f"It includes {listing(parts)}, which would have to come first." if parts else ""


def add1(fit: GLMFit, terms: object, solve: Callable[[Problem], Fit] | None = None) -> TestTable:
    """See `GLMResults.add1`. A mixed model brings its own `solve`."""
    spec = fit.spec
    own = fit.sample.formula.terms
    new = candidates(fit.sample, terms)
    sample = widened(fit.sample, new)
    pattern = spec.slope_pattern
    if pattern is None:
        pattern = np.ones((spec.structure.n_cuts, 1))

    def columns_of(term: Term) -> Array:
        # Alone, a term is coded in full. Beside its margins, only what they leave is new.
        margins = [t for t in own if set(t) < set(term)]
        design, x = sample.design(sample.formula.with_terms([*margins, term]), drop_collinear=False)
        return x[:, [j for j, t in enumerate(design.column_terms) if set(t) == set(term)]]

    # The number of parameters that each term brings, once `larger` has built it.
    n_params: dict[Term, int] = {}

    def full_df(term: Term, df: int) -> int:
        return n_params[term]

    def larger(problem: Problem, term: Term) -> Problem | str:
        reason = lacking(term, own, new)
        if reason:
            return reason
        x = columns_of(term)
        n_params[term] = x.shape[1] * pattern.shape[1]
        if spec.has_scores:  # whose solver takes no collinear columns
            both = np.hstack([problem.x, x])
            x = np.delete(x, collinear_columns(both) - problem.x.shape[1], axis=1)
        if not x.shape[1]:
            return NOTHING
        return with_slopes(problem, x, pattern)

    if solve is not None or not fit.covariance.is_empirical:
        return likelihood_ratios(fit, new, larger, NOTHING, HEADING, solve, full_df)
    problem = spec.problem()
    rows = {}
    for term in new:
        row = _wald(fit, problem, larger(problem, term))
        if "df" in row:
            row = partial(row, lowered_df(row["df"], n_params[term], SPANNED))
        rows[":".join(term)] = row
    kind = "F" if fit.covariance.uses_t else "chi-squared"
    note = f"These are Wald {kind} tests in each larger model, with {fit.covariance.kind} errors."
    columns = ["statistic", "df", "pvalue"]
    if fit.covariance.uses_t:
        columns.insert(2, "df_denom")
    return TestTable.of(rows, columns, *HEADING, note)


def _wald(fit: GLMFit, problem: Problem, larger: Problem | str) -> Row:
    if isinstance(larger, str):
        return untested(larger)
    try:
        end = fit.spec.solve(larger)
        if not end.converged or end.separated or end.boundary:
            return untested("The larger model has no finite, interior maximum.")
        root = covariance_of(end, larger, fit.covariance).rooted()
    except OrdModelsError as error:
        return untested(str(error))
    at = np.arange(problem.structure.n_linear, larger.structure.n_linear)
    at = at[~end.aliased[at]]
    if not len(at):
        return untested(NOTHING)
    statistic, df = root.part(at).wald(end.params[at])
    if df < len(at):
        return untested("There are too few clusters for so many parameters.")
    test = fit.covariance.joint_test(statistic, df)
    row = {"statistic": float(test.statistic), "df": df, "pvalue": float(test.pvalue), "note": ""}
    return row | {"df_denom": float(test.df_denom)} if fit.covariance.uses_t else row
