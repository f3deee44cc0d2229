"""The value that a GLM hands its results."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ordmodels.aliases import Array
from ordmodels.core.fitted import Fitted
from ordmodels.errors import FitError, InferenceWarning, counted, warn
from ordmodels.glm.models.spec import GLMSpec
from ordmodels.glm.results.effects import LinearEffects, LinearForm
from ordmodels.glm.results.nesting import not_nested


@dataclass(eq=False, repr=False, kw_only=True)
class GLMFit(LinearEffects):
    """A fitted GLM. `GLMResults` describes the fields that it shows."""

    spec: GLMSpec
    iterations: int
    unbounded: list[str]
    on_boundary: bool

    @property
    def regular(self) -> bool:
        return self.converged and not self.on_boundary

    def terms(self) -> dict[str, list[int]]:
        return self.spec.terms()

    def linear_form(self) -> LinearForm:
        return LinearForm(self.spec.structure, [self.spec.design], self.spec.coefficients)

    def prob(self, frame: pd.DataFrame, params: Array) -> Array:
        prob = self.spec.structure.probabilities(self.spec.eta(params, frame))
        if np.array_equal(params, self.params) and (crossed := (prob < -1e-12).any(axis=1).sum()):
            warn(
                f"The cutpoints cross in {counted(crossed, 'row')}, which get a negative "
                "probability. A non-parallel cumulative model holds only for covariates like "
                "those it was fitted on; the sequential and adjacent ratios have no such limit.",
                InferenceWarning,
            )
        return prob

    def refit(self, rows: np.ndarray, weights: Array) -> Array:
        """The estimates from these rows with these weights, or a `FitError`."""
        problem = self.spec.problem(rows, weights)
        if not np.bincount(problem.y, weights, len(self.response.levels)).all():
            raise FitError("A level of the response does not occur.")
        end = self.spec.solve(problem, self.options["maxiter"])
        if end.separated or end.aliased.any() or len(end.params) < len(self.params):
            raise FitError("Some estimates run to infinity, or are not identified.")
        if not end.converged:
            raise FitError("The fit did not converge.")
        return end.params

    def outside(self, larger: Fitted) -> str:
        """Why this model is not a special case of `larger`; empty if it may be one."""
        return not_nested(self.spec, larger.spec) if isinstance(larger, GLMFit) else ""
