"""Further starting values for links with heavy tails, whose equations can have several roots.

Under independence the equations are a likelihood's, so its value tells the better root. The fit
with odds ratios then starts from the best.
"""

from __future__ import annotations

import copy
from collections.abc import Iterator

import numpy as np

from ordmodels.core.links import LINKS
from ordmodels.gee.kernel.layout import Problem
from ordmodels.gee.kernel.moments import Moments
from ordmodels.gee.kernel.solver import Solution, solve_independent

#: Shares of the answers, those with the most outlying covariates, that a start is fitted without.
_TRIMMED = (0.02, 0.1, 0.3)


def _log_likelihood(problem: Problem, beta: np.ndarray) -> float:
    """The weighted multinomial log-likelihood, with all answers taken as independent."""
    total = 0.0
    for chunk in problem.chunks:
        fitted = Moments(problem, chunk, beta, None)
        level = chunk.exceeds.sum(axis=0)
        seen = np.take_along_axis(fitted.margins.levels, level[None], 0)[0]
        logs = np.log(np.maximum(seen, 1e-300)) * (1.0 if fitted.within is None else fitted.within)
        total += chunk.totals(logs) @ chunk.weights
    return float(total)


def _leverages(problem: Problem) -> np.ndarray:
    """Each answer's squared distance from the centre of the regressors, in their own metric."""
    scale = problem.scale[: problem.n_mean, None]
    columns = [chunk.x.reshape(len(scale), -1) / scale for chunk in problem.chunks]
    metric = np.linalg.pinv(sum(x @ x.T for x in columns), rcond=1e-12, hermitian=True)
    leverages = np.empty(len(problem.person))
    for chunk, x in zip(problem.chunks, columns, strict=True):
        leverages[chunk.rows.ravel()] = np.einsum("pn,pn->n", metric @ x, x)
    return leverages


def _starts(problem: Problem, first: np.ndarray, maxiter: int) -> Iterator[np.ndarray]:
    """Starts that heed outlying answers more than the `first` root may, and ones that do less."""
    usual = problem.start[: problem.n_mean]
    k = problem.n_thresholds
    twin = copy.copy(problem)
    twin.link = LINKS["logit"]
    shares = problem.link.cdf(-usual[:k])
    start = np.append(-twin.link.ppf(shares), usual[k:])
    light = solve_independent(twin, start, 0.01, maxiter).params
    yield np.append(usual[:k], light[k:])
    yield 3 * first
    twin.link = problem.link
    leverages = _leverages(problem)
    for share in _TRIMMED:
        # A small weight, not none, so that a rare group keeps its parameter.
        kept = np.where(leverages <= np.quantile(leverages, 1 - share) * (1 + 1e-9), 1.0, 1e-4)
        twin.within = kept if problem.within is None else kept * problem.within
        yield solve_independent(twin, usual, 0.01, min(maxiter, 25)).params


def best_start(problem: Problem, given: np.ndarray | None, maxiter: int) -> np.ndarray | None:
    """`given`, which holds mean parameters or is None, unless another start leads higher."""
    p = problem.n_mean
    if problem.link.log_concave or p == problem.n_thresholds:
        return given

    def climb(start: np.ndarray) -> tuple[float, Solution]:
        solution = solve_independent(problem, start, 1e-4, max(maxiter, 100))
        return _log_likelihood(problem, solution.params), solution

    height, first = climb(problem.start[:p] if given is None else problem.working(given))
    best = first
    starts = list(_starts(problem, first.params, maxiter))
    if given is not None:
        starts.insert(0, problem.start[:p])
    for start in starts:
        reached, solution = climb(start)
        if reached > height + 1e-3 * problem.mean_weight:
            height = reached
            best = solution
    if best is first and not first.converged:
        return given
    return problem.basis[:p, :p] @ best.params
