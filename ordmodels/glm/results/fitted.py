"""The value that a GLM hands its results."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from ordmodels.aliases import Array
from ordmodels.core.features import refusals
from ordmodels.core.features.needs import Need
from ordmodels.core.fitted import Fitted
from ordmodels.core.inference.covariance import Clusters
from ordmodels.core.inference.root import Root
from ordmodels.errors import FitError, InferenceWarning, counted, warn
from ordmodels.formula import Design
from ordmodels.glm.fitting import reduction
from ordmodels.glm.kernel.bias import reduce_bias
from ordmodels.glm.kernel.problem import Problem, Structure
from ordmodels.glm.reading import GLMSpec
from ordmodels.glm.results.effects import LinearEffects, LinearForm
from ordmodels.glm.results.nesting import not_nested
from ordmodels.postfit.checks.influence import steps_of
from ordmodels.postfit.comparing.null import shares_llf
from ordmodels.postfit.reporting.odds import lacks_logit


def checked_probabilities(structure: Structure, eta: Array, check: bool) -> Array:
    """Rows by levels. With `check`, negative ones get a warning."""
    prob = structure.probabilities(eta)
    crossed = (prob < -1e-12).any(axis=1).sum() if check else 0
    if crossed:
        warn(
            f"The cutpoints cross in {counted(crossed, 'row')}, which get a negative "
            "probability. A non-parallel cumulative model holds only for covariates like "
            "those it was fitted on; the sequential and adjacent ratios have no such limit.",
            InferenceWarning,
            about="crossed cutpoints",
        )
    return prob


@dataclass(eq=False, repr=False, kw_only=True)
class GLMFit(LinearEffects):
    """A fitted GLM. `GLMResults` describes the fields that it shows."""

    spec: GLMSpec
    iterations: int
    unbounded: list[str]
    on_boundary: bool
    #: The parameters whose estimates are finite only because their bias was reduced.
    separation_mended: Sequence[str] = ()

    def designs(self) -> dict[str, Design]:
        return {"{}": self.spec.design}

    def lacks(self, need: Need) -> str:
        structure = self.spec.structure
        if self.llf is None and need in reduction.LACKS:
            return reduction.LACKS[need]
        if need is Need.ODDS:
            return lacks_logit(structure.link)
        if need is Need.CUMULATIVE and structure.ratio != "cumulative":
            return f"It is for cumulative models, and this one is {structure.ratio}."
        if need is Need.PARALLEL and (structure.cut_weights != structure.cut_weights[0]).any():
            return self._not_parallel()
        return super().lacks(need)

    @property
    def regular(self) -> bool:
        return self.converged and not self.on_boundary

    def _not_parallel(self) -> str:
        """Why Brant's test does not apply, with the test that this fit can give instead."""
        reason = "It is for a model with parallel slopes and no scale terms."
        if refusals.refusal(self, "nominal_test"):
            return f"{reason} Ask the fit without the other terms."
        return f"{reason} Use nominal_test() to test the remaining terms of this one."

    def terms(self) -> dict[str, list[int]]:
        return self.spec.terms()

    def reduction_notes(self) -> list[str]:
        """What the summary says of bias reduction."""
        return reduction.notes(self.options, self.separation_mended, self.covariance)

    def linear_form(self) -> LinearForm:
        return LinearForm(self.spec.structure, [self.spec.design], self.spec.coefficients)

    def prob(self, frame: pd.DataFrame, params: Array) -> Array:
        eta = self.spec.eta(params, frame)
        return checked_probabilities(self.spec.structure, eta, np.array_equal(params, self.params))

    def lacks_levels(self, y: np.ndarray, weights: Array) -> bool:
        """Whether these responses leave out a level that the parameters need."""
        return not np.bincount(y, weights, len(self.response.levels)).all()

    def refit(self, rows: np.ndarray, weights: Array) -> Array:
        """The estimates from these rows with these weights, or a `FitError`."""
        reduction.check_spread(bool(self.separation_mended))
        problem = self.spec.problem(rows, weights)
        if self.lacks_levels(problem.y, weights):
            raise FitError("A level of the response does not occur.")
        end = self.spec.solve(problem, self.options["maxiter"])
        if self.options.get("bias_reduction"):
            end = reduce_bias(
                end, [problem], [np.arange(problem.n_params)], self.options["maxiter"]
            )
        if end.separated or end.aliased.any() or len(end.params) < len(self.params):
            raise FitError("Some estimates run to infinity, or are not identified.")
        if not end.converged:
            raise FitError("The fit did not converge.")
        return end.params

    def all_estimates(self) -> Array:
        """The estimates that `refit` gives, which start with `params`."""
        return self.params.to_numpy()

    def linearised(self, draws: Array) -> Array:
        """The points are exact for a row whose covariates are at their means."""
        spec = self.spec
        x, z, _ = spec.arrays()
        shares = self.sample.weights / self.sample.total_weight
        estimates = self.all_estimates()[: draws.shape[1]]
        if spec.has_scores:
            centre = np.append(1.0, shares @ x)
            here = centre @ spec.coefficients(estimates)
            points = draws.copy()
            for point in points:
                there = centre @ spec.coefficients(point)
                opposite = centre @ spec.coefficients(2 * estimates - point)
                point[: len(here)] += (there + opposite) / 2 - here
            return points
        if z is None:
            return draws
        # All other estimates are in units of the scale at zero, and are taken to that at the mean.
        of_scale = slice(spec.structure.n_linear, len(self.params))
        log_ratio = (draws - estimates)[:, of_scale] @ (shares @ z)
        points = draws * np.exp(-log_ratio)[:, None] + np.outer(log_ratio, estimates)
        points[:, of_scale] = draws[:, of_scale]
        return points

    def with_draws(self, draws: Array, clusters: Clusters | None) -> Self:
        fit = super().with_draws(draws, clusters)
        points = self.linearised(draws)
        if points is not draws:
            tangent = Root.of_draws(points).along(self.covariance.root)
            fit.covariance = replace(fit.covariance, tangent=tangent)
        return fit

    def one_step(self, codes: np.ndarray, shares: Array) -> Array:
        return steps_of(self, codes, shares)

    def null_problem(self) -> Problem:
        """The model with its cutpoints and offset alone."""
        problem = self.spec.problem()
        whole = problem.structure
        bare = replace(whole, row_column=whole.row_column[:0], cut_weights=whole.cut_weights[:, :0])
        return replace(problem, structure=bare, x=problem.x[:, :0], z=None)

    def fit_null(self) -> float:
        tied = self.spec.structure.thresholds
        if (tied is None or not tied.size) and not self.sample.offset_variables:
            return shares_llf(self.sample)
        return self.spec.solve(self.null_problem()).llf

    def null_df(self) -> int:
        spec = self.spec
        df = len(self.params) - spec.structure.n_thresholds
        if spec.has_scores and df:
            # With no slopes the scores are undefined. The test of free slopes for each score
            # has a statistic at least as large, so its distribution is a safe one.
            slopes = len(spec.design.names)
            return slopes * (df - slopes + 1)
        return df

    def nesting_spec(self) -> GLMSpec:
        """The model, with a parameter for each cutpoint, to be compared with others."""
        return self.spec

    def outside(self, larger: Fitted) -> str:
        """Why this model is not a special case of `larger`; empty if it may be one."""
        if not isinstance(larger, GLMFit):
            return ""
        return not_nested(self.nesting_spec(), larger.nesting_spec())
