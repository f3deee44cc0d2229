"""What takes further maxima of the likelihood: dropping terms, and profile intervals."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ordmodels.aliases import Array
from ordmodels.glm.diagnostics import adding, term_tests
from ordmodels.glm.kernel.fitting import Fit
from ordmodels.glm.kernel.problem import Problem
from ordmodels.mixed.fitting import Estimate, crosses
from ordmodels.mixed.kernel.likelihood import Marginal
from ordmodels.mixed.kernel.solver import approach, profile_limit
from ordmodels.mixed.results.fitted import MixedFit
from ordmodels.postfit.comparing.anova import TestTable, check_likelihood_ratio


def drop1(fit: MixedFit) -> TestTable:
    """See `CumulativeLinkMixedResults.drop1`."""
    return term_tests.drop1(fit, _solver(fit))


def add1(fit: MixedFit, terms: object) -> TestTable:
    """See `CumulativeLinkMixedResults.add1`."""
    return adding.add1(fit, terms, _solver(fit))


def _solver(fit: MixedFit) -> Callable[[Problem], Fit]:
    effects, choose = fit.effects(), fit.settled and fit.points > 1

    def solve(problem: Problem) -> Fit:
        """The fixed part's own fit, which counts its parameters, with the mixed likelihood."""
        plain = fit.spec.solve(problem)
        if problem.x is fit.spec.x:
            return replace(plain, llf=fit.llf or 0.0)
        surface = Marginal(problem := _without_aliased(problem, plain), effects, fit.points)
        start = fit.restart(surface, plain.params[~plain.aliased])
        end = approach(surface, start, fit.options["maxiter"], choose)[0]
        proper = not crosses(problem, surface.parameters(end.point)[0][: problem.n_params])
        return replace(plain, llf=end.value, converged=end.converged and proper)

    return solve


def _without_aliased(problem: Problem, plain: Fit) -> Problem:
    structure = problem.structure
    keep = ~plain.aliased[structure.n_thresholds : structure.n_linear]
    columns = {
        "row_column": structure.row_column[keep],
        "cut_weights": structure.cut_weights[:, keep],
    }
    return replace(problem, structure=replace(structure, **columns))


def _limits(
    estimate: Estimate,
    function: Callable[[Array], tuple[float, Array]],
    spread: float,
    bounds: Sequence[float],
    z: float,
) -> list[float]:
    """The profile interval of a function of the fixed parameters and Λ, given with its gradient."""

    def quantity(point: Array) -> tuple[float, Array]:
        values, jacobian = estimate.surface.parameters(point)
        value, gradient = function(values)
        return value, gradient @ jacobian

    return [
        profile_limit(estimate.surface, estimate.top, quantity, z * spread, b, z) for b in bounds
    ]


def fixed_limits(fit: MixedFit, alpha: float, positions: Sequence[int]) -> Array:
    """Profile limits of these fixed parameters; NaN where a refit fails."""
    check_likelihood_ratio(fit, "A profile interval")
    estimate, z, limits = fit.estimate(), fit.covariance.critical_value(alpha), []
    for j in positions:
        row, axis = estimate.jacobian[j], np.eye(fit.n_free)[j]
        spread = max(np.sqrt(row @ estimate.top.inverse @ row), np.abs(estimate.open[j]).sum())
        limits.append(_limits(estimate, lambda v, e=axis: (v @ e, e), spread, [-np.inf, np.inf], z))  # type: ignore[misc]
    return np.array(limits).reshape(-1, 2)


def component_limits(fit: MixedFit, alpha: float) -> Array:
    """Profile limits of each of `Components`' values; NaN where a refit fails."""
    check_likelihood_ratio(fit, "A profile interval")
    estimate, z, components = fit.estimate(), fit.covariance.critical_value(alpha), fit.components
    surface, limits = estimate.surface, []
    # Off the boundary, the slopes give the scale of each value.
    nearby = surface.parameters(fit.restart(surface, fit.params.to_numpy()))[0]
    rows = components.jacobian(nearby) @ estimate.jacobian
    inverse = estimate.top.inverse + 0.01 * estimate.top.flat @ estimate.top.flat.T
    for j, (value, bounds) in enumerate(
        zip(components(fit.values), components.ranges, strict=True)
    ):

        def function(values: Array, j: int = j) -> tuple[float, Array]:
            return components(values)[j], components.jacobian(values)[j]

        spread = min(np.sqrt(rows[j] @ inverse @ rows[j]), 0.25 * np.ptp(bounds))
        # A correlation with an effect that does not vary may have any value.
        limits.append(bounds if np.isnan(value) else _limits(estimate, function, spread, bounds, z))
    return np.array(limits)
