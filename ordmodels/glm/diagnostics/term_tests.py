"""Likelihood-ratio tests of a fit's terms: dropped, freed, or added to the scale."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from ordmodels.aliases import Array
from ordmodels.errors import OrdModelsError, listing
from ordmodels.formula import collinear_columns
from ordmodels.glm.kernel.fitting import Fit
from ordmodels.glm.kernel.problem import Problem
from ordmodels.glm.results.fitted import GLMFit
from ordmodels.postfit.comparing.anova import Row, TestTable, check_likelihood_ratio, chi_squared

Term = tuple[str, ...]
TWO_LEVELS = "With two levels there is one cutpoint, and no slopes to compare."
NO_SCORES = "With no slopes left the scores are undefined, so the p-value is approximate."


def untested(why: str) -> Row:
    """The row of a test that cannot be made."""
    return {"note": f"Not tested. {why}"}


def _free(end: Fit) -> int:
    return len(end.point) - end.redundant


def likelihood_ratios(
    fit: GLMFit,
    terms: Iterable[Term],
    change: Callable[[Problem, Term], Problem | str],
    nothing: str,
    heading: tuple[str, str],
    solve: Callable[[Problem], Fit] | None = None,
) -> TestTable:
    """Test each term against the problem that `change` makes, unless it gives a reason instead."""
    check_likelihood_ratio(fit, heading[0])
    spec, problem, variances = fit.spec, fit.spec.problem(), fit.n_free - len(fit.params)
    solve = solve or spec.solve
    base = solve(problem)
    llf, free, regular = base.llf, _free(base), not (base.separated or base.boundary)
    del base

    def test(term: Term) -> Row | str:
        try:
            if isinstance(changed := change(problem, term), str):
                return changed
            end = solve(changed)
        except OrdModelsError as error:
            return str(error)
        df, doubt = _free(end) - free, ""
        if not (end.converged and df):
            return nothing if end.converged else "The refit did not converge."
        if end.boundary:
            doubt = "Two cutpoints meet in the refit, so the p-value is approximate."
        elif end.diverges:
            doubt = "Some estimates of the refit run to infinity, so the p-value is approximate."
        elif not regular:
            doubt = "The fit has no finite, interior maximum, so the p-value is approximate."
        elif spec.has_scores and not changed.x.shape[1]:
            doubt = NO_SCORES
        row = chi_squared(2.0 * (end.llf - llf) * np.sign(df), abs(df), doubt)
        return {"llf": end.llf, "aic": 2.0 * (_free(end) + variances - end.llf), **row}

    rows = {":".join(t): untested(row) if isinstance(row := test(t), str) else row for t in terms}
    llf = fit.llf or 0.0
    own = f"The fit itself has llf {llf:.4f} and aic {2 * (fit.n_free - llf):.4f}."
    empty = "" if rows else " It has no terms to test."
    return TestTable.of(rows, ["llf", "aic", "statistic", "df", "pvalue"], *heading, own + empty)


def drop1(fit: GLMFit, solve: Callable[[Problem], Fit] | None = None) -> TestTable:
    """See `GLMResults.drop1`. A mixed model brings its own `solve`."""
    design = fit.spec.design
    terms = [t for t in fit.sample.formula.terms if t != ("cutoff",) or t in design.column_terms]

    def without(problem: Problem, term: Term) -> Problem | str:
        if wider := [":".join(other) for other in terms if set(term) < set(other)]:
            return f"It is part of {listing(wider)}, which would have to go first."
        gone = [j for j, other in enumerate(design.column_terms) if other == term]
        structure = problem.structure
        keep = np.setdiff1d(np.arange(len(structure.row_column)), gone)
        used, row_column = np.unique(structure.row_column[keep], return_inverse=True)
        smaller = replace(
            structure, row_column=row_column, cut_weights=structure.cut_weights[:, keep]
        )
        problem = replace(problem, structure=smaller, x=problem.x[:, used])
        return _restored(fit, problem, [other for other in terms if other != term])

    heading = ("Dropping each term", "A small p-value says that the term is needed.")
    return likelihood_ratios(
        fit,
        terms,
        without,
        "It is not estimable: other terms, or nominal ones, span its columns.",
        heading,
        solve,
    )


def _restored(fit: GLMFit, problem: Problem, terms: list[Term]) -> Problem:
    """`problem` with the columns of `terms` that only a term now gone had made redundant."""
    sample, design, pattern = fit.sample, fit.spec.design, fit.spec.slope_pattern
    if pattern is None:
        for whole in (null.designs[-1] for null in design.null_spaces):
            at = [j for j, term in enumerate(whole.column_terms) if term in terms]
            part, x = whole.select(at, whole.build(sample.frame))
            problem = joined(problem, x, part.row_column, part.cut_weights)
    elif design.null_spaces or any(len(term) > 1 for term in terms):
        # An interaction's coding also leaves out what the terms before it span.
        x = sample.design(sample.formula.with_terms(terms), drop_collinear=False)[1]
        if not design.null_spaces and x.shape[1] <= problem.x.shape[1] and not sample.formulas:
            return problem
        columns = np.arange(x.shape[1]).repeat(pattern.shape[1])
        problem = joined(problem, x, columns, np.tile(pattern, x.shape[1]))
    return problem


def joined(problem: Problem, x: Array, row_column: np.ndarray, cut_weights: Array) -> Problem:
    """`problem` with further parameters, on the columns of `x`."""
    structure = problem.structure
    larger = replace(
        structure,
        row_column=np.append(structure.row_column, problem.x.shape[1] + row_column),
        cut_weights=np.hstack([structure.cut_weights, cut_weights]),
    )
    return replace(problem, structure=larger, x=np.hstack([problem.x, x]))


def _all_terms(fit: GLMFit) -> list[Term]:
    """The terms of all the model's formulas, but for those with `cutoff`."""
    sample = fit.sample
    terms = {frozenset(t): t for f in (sample.formula, *sample.formulas.values()) for t in f.terms}
    return [t for t in terms.values() if not any(sample.factors[code].on_cutoff for code in t)]


def _columns(fit: GLMFit, term: Term) -> Array:
    sample = fit.sample
    return sample.design(sample.formula.with_terms([term]), drop_collinear=False)[1]


def nominal_test(fit: GLMFit) -> TestTable:
    """See `CheckedResults.nominal_test`."""

    def freed(problem: Problem, term: Term) -> Problem | str:
        structure, w = problem.structure, _columns(fit, term)
        if structure.n_cuts == 1:
            return TWO_LEVELS
        w = np.delete(w, collinear_columns(w), axis=1)
        columns = np.arange(w.shape[1]).repeat(structure.n_thresholds)
        return joined(problem, w, columns, np.tile(structure.threshold_map, w.shape[1]))

    nothing = "The model already lets its effect differ between cutpoints, or it is constant."
    meaning = "A small p-value says that the term's effect differs between cutpoints."
    return likelihood_ratios(
        fit, _all_terms(fit), freed, nothing, ("Tests of nominal effects", meaning)
    )


def scale_test(fit: GLMFit) -> TestTable:
    """See `CheckedResults.scale_test`."""

    def scaled(problem: Problem, term: Term) -> Problem | str:
        z = _columns(fit, term)
        return replace(problem, z=z if problem.z is None else np.hstack([problem.z, z]))

    nothing = "It is in the scale already, or the other terms fit all that a scale effect could."
    meaning = "A small p-value says that the latent spread changes with the term."
    return likelihood_ratios(
        fit, _all_terms(fit), scaled, nothing, ("Tests of scale effects", meaning)
    )
