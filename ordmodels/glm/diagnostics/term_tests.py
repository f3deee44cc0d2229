"""Likelihood-ratio tests of a fit's terms: dropped, freed, or added to the scale."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np

from ordmodels.aliases import Array
from ordmodels.core.inference.term_notes import SPANNED, lowered_df
from ordmodels.errors import OrdModelsError, listing
from ordmodels.formula import collinear_columns
from ordmodels.glm.kernel.fitting import Fit
from ordmodels.glm.kernel.problem import Problem
from ordmodels.glm.results.fitted import GLMFit
from ordmodels.postfit.comparing.anova import (
    Row,
    TestTable,
    check_likelihood_ratio,
    chi_squared,
    partial,
)

Term = tuple[str, ...]
TWO_LEVELS = "With two levels there is one cutpoint, and no slopes to compare."
NO_SCORES = "With no slopes left the scores are undefined, so the p-value is approximate."
_UNDETERMINED = "the data do not determine the rest. Merge sparse levels"


def untested(why: str) -> Row:
    """The row of a test that cannot be made."""
    return {"note": f"Not tested. {why}"}


def n_identified(end: Fit) -> int:
    """The number of parameters that the data tell apart."""
    return len(end.point) - end.redundant


@dataclass(frozen=True)
class _Baseline:
    """What the tests need of the model's own maximum, without its copy of the design."""

    llf: float
    n_identified: int
    n_redundant: int
    regular: bool

    @classmethod
    def of(cls, end: Fit) -> _Baseline:
        return cls(end.llf, n_identified(end), end.redundant, not (end.separated or end.boundary))


def likelihood_ratios(
    fit: GLMFit,
    terms: Iterable[Term],
    change: Callable[[Problem, Term], Problem | str],
    nothing: str,
    heading: tuple[str, str],
    solve: Callable[[Problem], Fit] | None = None,
    full_df: Callable[[Term, int], int] | None = None,
) -> TestTable:
    """Test each term against the problem that `change` makes, unless it gives a reason instead.

    `nothing` says why a change may leave no degrees of freedom. `full_df` takes a term and its
    test's degrees of freedom, and gives those that it would have if no column were collinear.
    """
    check_likelihood_ratio(fit, heading[0])
    problem = fit.spec.problem()
    solve = solve or fit.spec.solve
    baseline = _Baseline.of(solve(problem))

    def test(term: Term) -> Row:
        try:
            changed = change(problem, term)
            if isinstance(changed, str):
                return untested(changed)
            end = solve(changed)
        except OrdModelsError as error:
            return untested(str(error))
        if not end.converged:
            return untested("The refit did not converge.")
        if n_identified(end) == baseline.n_identified:
            return untested(nothing)
        row = _ratio_test(fit, baseline, changed, end)
        df = row["df"]
        undetermined = max(end.redundant - baseline.n_redundant, 0)
        left_out = lowered_df(df, df + undetermined, _UNDETERMINED)
        if not left_out and full_df is not None:
            left_out = lowered_df(df, full_df(term, df), SPANNED)
        return partial(row, left_out)

    rows = {":".join(term): test(term) for term in terms}
    llf = fit.llf or 0.0
    note = f"The fit itself has llf {llf:.4f} and aic {2 * (fit.n_free - llf):.4f}."
    if not rows:
        note += " It has no terms to test."
    return TestTable.of(rows, ["llf", "aic", "statistic", "df", "pvalue"], *heading, note)


def _ratio_test(fit: GLMFit, baseline: _Baseline, changed: Problem, end: Fit) -> Row:
    """The row for the maximum `end` of a problem with more parameters, or with fewer."""
    doubt = ""
    if end.boundary:
        doubt = "Two cutpoints meet in the refit, so the p-value is approximate."
    elif end.diverges:
        doubt = "Some estimates of the refit run to infinity, so the p-value is approximate."
    elif not baseline.regular:
        doubt = "The fit has no finite, interior maximum, so the p-value is approximate."
    elif fit.spec.has_scores and not changed.x.shape[1]:
        doubt = NO_SCORES
    added = n_identified(end) - baseline.n_identified
    statistic = 2.0 * (end.llf - baseline.llf) * np.sign(added)
    n_variances = fit.n_free - len(fit.params)
    aic = 2.0 * (n_identified(end) + n_variances - end.llf)
    return {"llf": end.llf, "aic": aic, **chi_squared(statistic, abs(added), doubt)}


def drop1(fit: GLMFit, solve: Callable[[Problem], Fit] | None = None) -> TestTable:
    """See `GLMResults.drop1`. A mixed model brings its own `solve`."""
    design = fit.spec.design
    terms = [t for t in fit.sample.formula.terms if t != ("cutoff",) or t in design.column_terms]
    lost = fit.lost_columns()

    def without(problem: Problem, term: Term) -> Problem | str:
        wider = [":".join(other) for other in terms if set(term) < set(other)]
        if wider:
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

    def full_df(term: Term, df: int) -> int:
        return design.column_terms.count(term) + lost.get(":".join(term), 0)

    nothing = "It is not estimable: other terms, or nominal ones, span its columns."
    heading = ("Dropping each term", "A small p-value says that the term is needed.")
    return likelihood_ratios(fit, terms, without, nothing, heading, solve, full_df)


def _restored(fit: GLMFit, problem: Problem, terms: list[Term]) -> Problem:
    """`problem` with the columns of `terms` that only a term now gone had made redundant."""
    sample = fit.sample
    design = fit.spec.design
    pattern = fit.spec.slope_pattern
    if pattern is None:
        for null in design.null_spaces:
            whole = null.designs[-1]
            columns = [j for j, term in enumerate(whole.column_terms) if term in terms]
            part, x = whole.select(columns, whole.build(sample.frame))
            problem = joined(problem, x, part.row_column, part.cut_weights)
        return problem

    # An interaction's coding also leaves out what the terms before it span.
    has_interaction = any(len(term) > 1 for term in terms)
    if not design.null_spaces and not has_interaction:
        return problem
    _, x = sample.design(sample.formula.with_terms(terms), drop_collinear=False)
    if not design.null_spaces and x.shape[1] <= problem.x.shape[1] and not sample.formulas:
        return problem
    return with_slopes(problem, x, pattern)


def with_slopes(problem: Problem, x: Array, pattern: Array) -> Problem:
    """`problem` with parameters for each column of `x`, as in a `pattern` of cutpoints by those."""
    row_column = np.arange(x.shape[1]).repeat(pattern.shape[1])
    return joined(problem, x, row_column, np.tile(pattern, x.shape[1]))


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
    terms: dict[frozenset[str], Term] = {}
    for formula in (sample.formula, *sample.formulas.values()):
        for term in formula.terms:
            if not any(sample.factors[code].on_cutoff for code in term):
                terms[frozenset(term)] = term
    return list(terms.values())


def _columns(fit: GLMFit, term: Term) -> Array:
    """The matrix of one term, coded as if it stood alone."""
    sample = fit.sample
    _, x = sample.design(sample.formula.with_terms([term]), drop_collinear=False)
    return x


def _n_collinear(fit: GLMFit, term: Term) -> int:
    """How many of a term's own columns are redundant, as for an empty cell."""
    if not fit.rank_deficient:
        return 0
    return len(collinear_columns(_columns(fit, term)))


def _about_interactions(fit: GLMFit) -> str:
    """A caution, if a term that is tested alone is a product with a number."""
    for design in fit.designs().values():
        for term in design.column_terms:
            if len(term) > 1 and any(design.factors[code].levels is None for code in term):
                return (
                    " Each term is tested alone, as in R, so the test of an interaction with a "
                    "number depends on where that number's zero lies."
                )
    return ""


def nominal_test(fit: GLMFit) -> TestTable:
    """See `CheckedResults.nominal_test`."""

    def freed(problem: Problem, term: Term) -> Problem | str:
        if problem.structure.n_cuts == 1:
            return TWO_LEVELS
        x = _columns(fit, term)
        x = np.delete(x, collinear_columns(x), axis=1)
        return with_slopes(problem, x, problem.structure.threshold_map)

    def full_df(term: Term, df: int) -> int:
        return df + _n_collinear(fit, term) * (fit.spec.structure.n_thresholds - 1)

    nothing = "The model already lets its effect differ between cutpoints, or it is constant."
    meaning = "A small p-value says that the term's effect differs between cutpoints."
    heading = ("Tests of nominal effects", meaning + _about_interactions(fit))
    return likelihood_ratios(fit, _all_terms(fit), freed, nothing, heading, full_df=full_df)


def scale_test(fit: GLMFit) -> TestTable:
    """See `CheckedResults.scale_test`."""

    def scaled(problem: Problem, term: Term) -> Problem | str:
        z = _columns(fit, term)
        if problem.offset is None:  # then the origin changes no likelihood, and may be far away
            z = z - z.mean(axis=0)
        return replace(problem, z=z if problem.z is None else np.hstack([problem.z, z]))

    def full_df(term: Term, df: int) -> int:
        return df + _n_collinear(fit, term)

    nothing = "It is in the scale already, or the other terms fit all that a scale effect could."
    meaning = "A small p-value says that the latent spread changes with the term."
    heading = ("Tests of scale effects", meaning + _about_interactions(fit))
    return likelihood_ratios(fit, _all_terms(fit), scaled, nothing, heading, full_df=full_df)
