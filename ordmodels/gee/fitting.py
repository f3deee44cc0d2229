"""From a model to its results: solve, find the covariance, and say what went wrong."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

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
from ordmodels.gee.kernel.layout import Problem
from ordmodels.gee.kernel.scores import bias_reduced, sandwich
from ordmodels.gee.kernel.solver import Solution, solve
from ordmodels.gee.results.base import OrdinalGEEResults

if TYPE_CHECKING:
    from ordmodels.gee.model import OrdinalGEE

METHODS = ("gee1", "alr", "gee2")
COV_TYPES = ("robust", "naive", "bias_reduced")
#: With fewer people than this, or than two for each parameter, the sandwich is too small.
_FEW_PEOPLE = 30


def _start(given: Any, names: list[str], problem: Problem) -> np.ndarray | None:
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


def fit_model(
    model: OrdinalGEE, method: str, cov_type: str, start_params: Any, maxiter: int, tol: float
) -> OrdinalGEEResults:
    """Fit `model`, with the options of `OrdinalGEE.fit`."""
    options: dict[str, Any] = {
        "method": check_choice("method", method, METHODS),
        "cov_type": check_choice("cov_type", cov_type, COV_TYPES),
        "maxiter": check_count("maxiter", maxiter),
        "tol": check_fraction("tol", tol),
    }
    sampling = model._sample.weighted and model._sample.weight_type == "sampling"
    if sampling and cov_type == "naive":
        raise InputError('Sampling weights need a sandwich. Use cov_type="robust".')
    problem, names = model._problem(method), model._names
    weights = np.concatenate([chunk.weights for chunk in problem.chunks])
    if len(weights) < 2 and cov_type != "naive":
        raise InputError("All answers are from one person, so there is no sandwich. Check groups=.")
    p = len(names)
    try:
        solution = solve(problem, _start(start_params, names, problem), tol, maxiter)
        if start_params is not None and (solution.moving | solution.infinite).any():
            solution = solve(problem, None, tol, maxiter)
        covariances = sandwich(problem, solution.params, sampling)
    except np.linalg.LinAlgError as error:
        raise FitError(
            "The estimating equations are singular: the data are too sparse for this model. "
            'Remove terms, merge rare levels, or use association="independence".'
        ) from error
    robust = covariances.robust
    if cov_type == "bias_reduced":
        robust = bias_reduced(problem, solution.params, covariances.information, sampling)
    cov = robust.copy()
    if cov_type == "naive":
        # GEE1 and ALR treat a person's pairs as independent, which is no model for alpha's errors.
        k = len(cov) if problem.method == "gee2" else p
        cov[:k, :k] = (covariances.naive[:k, :k] + covariances.naive[:k, :k].T) / 2
    infinite = _infinite(problem, solution)
    cov[infinite], cov[:, infinite] = np.nan, np.nan
    converged = not (solution.moving | solution.infinite).any()
    # The sandwich's pass over the data gives one more scoring step for nothing.
    estimates = problem.uncentre @ solution.params + (covariances.step if converged else 0.0)
    results = OrdinalGEEResults(
        model,
        pd.Series(estimates[:p], names),
        cov[:p, :p],
        cov_type=cov_type,
        converged=converged,
        fit_options=options,
    )
    association = [] if model._pairs is None else model._pairs.names
    results.assoc_params = pd.Series(estimates[p:], pd.Index(association, dtype=object), float)
    results.method, results.iterations = method, solution.iterations
    results._assoc_cov = cov[p:, p:]
    results._record(problem, solution.params, covariances.robust[:p, :p])
    _report_solution(results, solution, infinite, np.array([*names, *association], dtype=object))
    _report_covariance(results, problem, len(weights) if sampling else float(weights.sum()))
    _report_crossings(results)
    return results


def _infinite(problem: Problem, solution: Solution) -> np.ndarray:
    """Which parameters of the model as given, whose regressors are not centred, run away."""
    if not solution.infinite.any():
        return solution.infinite
    moves = np.abs(problem.uncentre @ (solution.flights / problem.scale).T).T * problem.scale
    return np.asarray((moves > 0.02 * moves.max(axis=1, keepdims=True)).any(axis=0))


def _report_solution(
    results: OrdinalGEEResults, solution: Solution, infinite: np.ndarray, names: np.ndarray
) -> None:
    p = len(results.params)
    if infinite[:p].any():
        results._warn(
            f"The estimates of {listing(names[:p][infinite[:p]])} run to infinity: these terms "
            "separate the answers at some cutpoint. The values shown are arbitrary, and have no "
            "standard errors. Remove the terms, or merge sparse levels.",
            SeparationWarning,
        )
    if infinite[p:].any():
        results._warn(
            f"The association estimates {listing(names[p:][infinite[p:]])} run to infinity: some "
            "answers agree (or disagree) as closely as their margins allow. The values shown are "
            "arbitrary, and have no standard errors. Look for a duplicated item, or try a simpler "
            'association model, method="alr", or association="independence".',
            SeparationWarning,
        )
    if solution.moving.any():
        results._warn(
            f"The fit did not converge in {counted(solution.iterations, 'step')}; still moving: "
            f"{listing(names[solution.moving])}. Raise maxiter=, remove sparse terms, or try a "
            'simpler association model or method="alr".',
            ConvergenceWarning,
        )


def _report_covariance(results: OrdinalGEEResults, problem: Problem, people: float) -> None:
    if damped := sum(int((chunk.damping < 1).sum()) for chunk in problem.chunks):
        advice = (
            'GEE2\'s coefficients depend on that model. Try a simpler one, or method="alr".'
            if problem.method == "gee2"
            else "The coefficients and their sandwich stay valid. Try a simpler association "
            'model, such as "exchangeable" or "independence".'
        )
        fault = "had no joint table" if problem.method == "gee2" else "was not positive definite"
        results._warn(
            f"The working covariance {fault} for {damped:,} of {results.n_groups:,} people: no "
            "distribution has the odds ratios that the association model gives them, so their "
            f"covariances between items were shrunk. {advice}",
            InferenceWarning,
        )
    p = len(results.params)
    size = f"{counted(people, 'cluster')} for {counted(p, 'mean parameter')}"
    if results.cov_type != "naive" and people <= p:
        results._warn(
            f"There are only {size}, so the sandwich is singular and its standard errors are "
            'unreliable. Remove terms, or use cov_type="naive".',
            InferenceWarning,
        )
    elif results.cov_type == "robust" and people < max(_FEW_PEOPLE, 2 * p):
        results._warn(
            f"There are only {size}, so the sandwich's standard errors tend to be too small. "
            'Use cov_type="bias_reduced".',
            InferenceWarning,
        )


def _report_crossings(results: OrdinalGEEResults) -> None:
    if results.model._design.has_cutoff and (rows := results._count_crossed(None)):
        results._warn(
            f"The fitted curves cross for {counted(rows, 'answer')}, which gives some level a "
            "negative probability. crossings() lists them. If they matter, remove cutoff terms.",
            InferenceWarning,
        )
