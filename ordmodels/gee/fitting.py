"""From a model's spec to its fit: solve, find the covariance, and say what went wrong."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Literal, TypeAlias, get_args

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ordmodels.core.ending import end_fit
from ordmodels.core.inference.cluster_checks import too_few_clusters
from ordmodels.core.inference.covariance import Clusters, Covariance
from ordmodels.core.inference.replication import fit_replicates, with_replicates
from ordmodels.core.inference.root import Root
from ordmodels.errors import (
    ConvergenceWarning,
    FitError,
    InferenceWarning,
    InputError,
    SeparationWarning,
    check_choice,
    check_count,
    check_fraction,
    counted,
    listing,
    suggestion,
)
from ordmodels.gee.kernel.equations import contributions
from ordmodels.gee.kernel.layout import Method, Problem
from ordmodels.gee.kernel.moments import Detail
from ordmodels.gee.kernel.oddsratio import Margins
from ordmodels.gee.kernel.scores import Sandwich
from ordmodels.gee.kernel.solver import Solution, solve
from ordmodels.gee.kernel.starts import best_start
from ordmodels.gee.reading.spec import GEESpec
from ordmodels.gee.results.fitted import GEEFit

GEECovType = Literal["robust", "naive", "bias_reduced"]
Start: TypeAlias = ArrayLike | Mapping[str, float] | None
#: With fewer people than this, or than two for each parameter, the sandwich is too small.
_FEW_PEOPLE = 30


def _start(given: Start, names: list[str], problem: Problem) -> np.ndarray | None:
    """Starting values for the mean parameters. A Series may leave some out."""
    if given is None:
        return None
    if isinstance(given, pd.Series | dict):
        named = dict(given.items())
        for name in named.keys() - set(names):
            raise InputError(f"start_params has {name!r}, no parameter.{suggestion(name, names)}")
        given = [named.get(name, usual) for name, usual in zip(names, problem.start, strict=False)]
    try:
        values = np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.shape != (len(names),) or not np.isfinite(values).all():
        raise InputError(f"start_params must be {len(names)} finite numbers: {listing(names)}.")
    return values


def fit_spec(
    spec: GEESpec, method: Method, cov_type: GEECovType, maxiter: int, tol: float, start: Start
) -> GEEFit:
    """Solve the equations, with the options of `OrdinalGEE.fit`."""
    options: dict[str, Any] = {
        "method": check_choice("method", method, get_args(Method)),
        "cov_type": check_choice("cov_type", cov_type, get_args(GEECovType)),
        "maxiter": check_count("maxiter", maxiter),
        "tol": check_fraction("tol", tol),
    }
    covariance = _chosen_covariance(spec, cov_type)
    problem = spec.problem(method)
    names = spec.names
    weights = np.concatenate([chunk.weights for chunk in problem.chunks])
    if len(weights) < 2 and covariance.is_sandwich:
        raise InputError("All answers are from one person, so there is no sandwich. Check groups=.")
    p = len(names)
    given = _start(start, names, problem)
    sandwich = Sandwich(problem, covariance, tol)
    try:
        solution = solve(problem, best_start(problem, given, maxiter), tol, maxiter, sandwich.final)
        if given is not None and not solution.converged:
            solution = solve(problem, best_start(problem, None, maxiter), tol, maxiter)
        found = sandwich.at(solution)
    except np.linalg.LinAlgError as error:
        raise FitError(
            "The estimating equations are singular: the data are too sparse for this model. "
            'Remove terms, merge rare levels, or use association="independence".'
        ) from error
    infinite = _infinite(problem, solution)
    root = _root(found.chosen, problem.basis, infinite)
    # The sandwich's pass over the data gives one more scoring step for nothing.
    estimates = problem.basis @ (solution.params + (found.step if solution.converged else 0.0))
    association = [] if spec.pairs is None else spec.pairs.names
    sizes = np.bincount(spec.person)
    deviance = _deviance(spec, estimates[:p])
    fit = GEEFit(
        sample=spec.sample,
        spec=spec,
        params=pd.Series(estimates[:p], names),
        covariance=covariance.with_root(root.part(slice(p))),
        assoc_params=pd.Series(estimates[p:], pd.Index(association, dtype=object), float),
        assoc_covariance=covariance.with_root(root.part(slice(p, None))),
        converged=solution.converged,
        options=options,
        iterations=solution.iterations,
        n_groups=len(sizes),
        sizes=[int(sizes.min()), int(sizes.max())],
        qic=deviance + 2 * _penalty(problem, solution.params[:p], found.robust[:p, :p]),
        qicu=deviance + 2 * p,
    )
    _report_solution(fit, solution, infinite, np.array([*names, *association], dtype=object))
    people = len(weights) if spec.sampling else float(weights.sum())
    _report_damping(fit, problem)
    if spec.dropout is not None:
        for doubt in spec.dropout.doubts:
            fit.warn(doubt, InferenceWarning)
    rows = fit.count_crossed(None) if spec.design.has_cutoff else 0
    if rows:
        fit.warn(
            f"The fitted curves cross for {counted(rows, 'answer')}, which gives some level a "
            "negative probability. crossings() lists them. If they matter, remove cutoff terms.",
            InferenceWarning,
        )
    _end(fit, people)
    return fit


def _chosen_covariance(spec: GEESpec, cov_type: GEECovType) -> Covariance:
    """The kind of covariance, unless the survey design or the weights rule it out."""
    covariance = Covariance(cov_type, sampling=spec.sampling)
    if spec.sample.survey is not None:
        if cov_type != "robust":
            raise InputError("With survey=, the design gives the covariance. Leave out cov_type=.")
        covariance = Covariance.by_design(spec.sample.survey)
    if covariance.sampling and covariance.is_naive:
        raise InputError('Sampling weights need a sandwich. Use cov_type="robust".')
    if spec.dropout is not None and covariance.is_naive:
        raise InputError('The weights of dropout= need a sandwich. Use cov_type="robust".')
    return covariance


def _end(fit: GEEFit, people: float) -> None:
    """End the fit. Without a survey the clusters are the people, counted with their weights."""
    if fit.covariance.survey is not None or not fit.covariance.is_sandwich:
        end_fit(fit, apply_replicates=_replicate)
        return
    _report_few_people(fit, people)
    # A cluster that stands for several people does not confine a level to one.
    clusters = Clusters(fit.spec.person, fit.n_groups) if people <= fit.n_groups else None
    end_fit(fit, clusters=clusters, skip=[too_few_clusters])


def _replicate(fit: GEEFit) -> None:
    """Give the mean's and the association's estimates the covariance of a survey's replicates."""
    estimates = np.append(fit.params, fit.assoc_params)
    draws = fit_replicates(fit, fit.refit_all, estimates)
    if draws is None:
        return
    of_mean, of_association = np.split(draws - estimates, [len(fit.params)], axis=1)
    fit.covariance = with_replicates(fit.covariance, of_mean)
    fit.assoc_covariance = with_replicates(fit.assoc_covariance, of_association)


def _deviance(spec: GEESpec, params: np.ndarray) -> float:
    """That of the multinomial likelihood under independence."""
    levels = Margins.at(spec.fitted_eta(params).T, spec.link).levels
    observed = levels[spec.y, np.arange(len(spec.y))]
    return float(-2 * spec.weights @ np.log(np.where(observed > 0, observed, np.nan)))


def _penalty(problem: Problem, working: np.ndarray, robust: np.ndarray) -> float:
    """The QIC's trace of the information under independence times the sandwich."""
    parts = contributions(problem, working, Detail.INFORMATION)
    return float(np.sum(sum(part.information for part in parts) * robust))


def _root(working: np.ndarray, basis: np.ndarray, infinite: np.ndarray) -> Root:
    """The root of a working covariance, with no variance for the `infinite` parameters."""
    if not infinite.any():
        return Root.of(working, basis)
    # In this basis they alone have huge variances, which would drown the others' in rounding.
    apart = np.where(infinite, np.eye(len(basis)), basis)
    change = np.linalg.solve(apart, basis)
    matrix = change @ working @ change.T
    matrix[infinite, infinite] = np.nan
    return Root.of(matrix, apart)


def _infinite(problem: Problem, solution: Solution) -> np.ndarray:
    """Which parameters of the model as given, whose regressors are not centred, run away."""
    if not solution.infinite.any():
        return solution.infinite
    moves = np.abs(problem.basis @ (solution.flights / problem.scale).T).T * problem.scale
    return np.asarray((moves > 0.02 * moves.max(axis=1, keepdims=True)).any(axis=0))


def _report_solution(
    fit: GEEFit, solution: Solution, infinite: np.ndarray, names: np.ndarray
) -> None:
    p = len(fit.params)
    if infinite[:p].any():
        fit.warn(
            f"The estimates of {listing(names[:p][infinite[:p]])} run to infinity: these terms "
            "separate the answers at some cutpoint. The values shown are arbitrary, and have no "
            "standard errors. Remove the terms, or merge sparse levels.",
            SeparationWarning,
        )
    if infinite[p:].any():
        fit.warn(
            f"The association estimates {listing(names[p:][infinite[p:]])} run to infinity: some "
            "answers agree (or disagree) as closely as their margins allow. The values shown are "
            "arbitrary, and have no standard errors. Look for a duplicated item, or try a simpler "
            'association model, method="alr", or association="independence".',
            SeparationWarning,
        )
    if solution.moving.any():
        fit.warn(
            f"The fit did not converge in {counted(solution.iterations, 'step')}; still moving: "
            f"{listing(names[solution.moving])}. Raise maxiter=, remove sparse terms, or try a "
            'simpler association model or method="alr".',
            ConvergenceWarning,
        )


def _report_damping(fit: GEEFit, problem: Problem) -> None:
    damped = sum(int((chunk.damping < 1).sum()) for chunk in problem.chunks)
    if damped:
        advice = (
            'GEE2\'s coefficients depend on that model. Try a simpler one, or method="alr".'
            if problem.method == "gee2"
            else "The coefficients and their sandwich stay valid. Try a simpler association "
            'model, such as "exchangeable" or "independence".'
        )
        fault = "had no joint table" if problem.method == "gee2" else "was not positive definite"
        fit.warn(
            f"The working covariance {fault} for {damped:,} of {fit.n_groups:,} people: no "
            "distribution has the odds ratios that the association model gives them, so their "
            f"covariances between items were shrunk. {advice}",
            InferenceWarning,
        )


def _report_few_people(fit: GEEFit, people: float) -> None:
    """Warn if the people are too few for the sandwich."""
    p = len(fit.params)
    size = f"{counted(people, 'cluster')} for {counted(p, 'mean parameter')}"
    if people <= p:
        needs_sandwich = fit.covariance.sampling or fit.spec.dropout is not None
        remedy = "Remove terms." if needs_sandwich else 'Remove terms, or use cov_type="naive".'
        fit.warn(
            f"There are only {size}, so the sandwich is singular and its standard errors are "
            f"unreliable. {remedy}",
            InferenceWarning,
        )
    elif not fit.covariance.reduces_bias and people < max(_FEW_PEOPLE, 2 * p):
        fit.warn(
            f"There are only {size}, so the sandwich's standard errors tend to be too small. "
            'Use cov_type="bias_reduced".',
            InferenceWarning,
        )
