"""Results that need refits of a mixed model: tests of terms, and profile intervals."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ordmodels.aliases import Array
from ordmodels.glm.diagnostics import adding, term_tests
from ordmodels.glm.kernel.fitting import Fit
from ordmodels.glm.kernel.problem import Problem
from ordmodels.mixed.fitting import Estimate, crosses
from ordmodels.mixed.kernel.likelihood import Marginal
from ordmodels.mixed.kernel.profile import profile_interval
from ordmodels.mixed.kernel.solver import approach
from ordmodels.mixed.results.fitted import MixedFit
from ordmodels.postfit.comparing.anova import TestTable, check_likelihood_ratio


def drop1(fit: MixedFit) -> TestTable:
    """See `CumulativeLinkMixedResults.drop1`."""
    return term_tests.drop1(fit, _solver(fit))


def add1(fit: MixedFit, terms: object) -> TestTable:
    """See `CumulativeLinkMixedResults.add1`."""
    return adding.add1(fit, terms, _solver(fit))


def _solver(fit: MixedFit) -> Callable[[Problem], Fit]:
    """A function that fits another fixed part, with this fit's random effects and options."""
    effects = fit.effects()
    choose = fit.settled and fit.points > 1

    def solve(problem: Problem) -> Fit:
        """The fixed part's own fit, which counts its parameters, with the mixed likelihood."""
        plain = fit.spec.solve(problem)
        if problem.x is fit.spec.x:
            return replace(plain, llf=fit.llf or 0.0)
        problem = _without_aliased(problem, plain)
        surface = Marginal(problem, effects, fit.points)
        start = fit.restart(surface, plain.params[~plain.aliased])
        end = approach(surface, start, fit.options["maxiter"], choose)[0]
        proper = not crosses(problem, surface.parameters(end.point)[0][: problem.n_params])
        return replace(plain, llf=end.value, converged=end.converged and proper)

    return solve


def _without_aliased(problem: Problem, plain: Fit) -> Problem:
    """The problem without the columns that `plain` found to be combinations of earlier ones."""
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

    return profile_interval(estimate.surface, estimate.top, quantity, spread, bounds, z)


def _coordinate(position: int, values: Array) -> tuple[float, Array]:
    """One of the values, and its gradient."""
    gradient = np.zeros(len(values))
    gradient[position] = 1.0
    return values[position], gradient


def fixed_limits(fit: MixedFit, alpha: float, positions: Sequence[int]) -> Array:
    """Profile limits of these fixed parameters; NaN where a refit fails."""
    check_likelihood_ratio(fit, "A profile interval")
    estimate = fit.estimate()
    z = fit.covariance.critical_value(alpha)
    limits = []
    for j in positions:
        row = estimate.jacobian[j]
        spread = max(np.sqrt(row @ estimate.top.inverse @ row), np.abs(estimate.open[j]).sum())
        limits.append(_limits(estimate, partial(_coordinate, j), spread, [-np.inf, np.inf], z))
    return np.array(limits).reshape(-1, 2)


def component_limits(fit: MixedFit, alpha: float) -> Array:
    """Profile limits of each of `Components`' values; NaN where a refit fails."""
    check_likelihood_ratio(fit, "A profile interval")
    estimate = fit.estimate()
    z = fit.covariance.critical_value(alpha)
    components = fit.components
    surface = estimate.surface
    limits = []
    # Off the boundary, the slopes give the scale of each value.
    nearby = surface.parameters(fit.restart(surface, fit.params.to_numpy()))[0]
    rows = components.jacobian(nearby) @ estimate.jacobian
    inverse = estimate.top.filled_inverse()

    def component(j: int, values: Array) -> tuple[float, Array]:
        return components(values)[j], components.jacobian(values)[j]

    for j, value in enumerate(components(fit.values)):
        bounds = components.ranges[j]
        if np.isnan(value):  # a correlation with an effect that does not vary may have any value
            limits.append(list(bounds))
            continue
        spread = min(np.sqrt(rows[j] @ inverse @ rows[j]), 0.25 * np.ptp(bounds))
        limits.append(_limits(estimate, partial(component, j), spread, bounds, z))
    return np.array(limits)
