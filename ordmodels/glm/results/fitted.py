"""The value that a GLM hands its results."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ordmodels.aliases import Array
from ordmodels.core.fitted import Fitted
from ordmodels.errors import FitError, InferenceWarning, counted, warn
from ordmodels.glm.kernel.bias import reduce_bias
from ordmodels.glm.kernel.problem import Structure
from ordmodels.glm.models import reduction
from ordmodels.glm.models.spec import GLMSpec
from ordmodels.glm.results.effects import LinearEffects, LinearForm
from ordmodels.glm.results.nesting import not_nested


def checked_probabilities(structure: Structure, eta: Array, check: bool) -> Array:
    """Rows by levels. With `check`, negative ones get a warning."""
    prob = structure.probabilities(eta)
    if check and (crossed := (prob < -1e-12).any(axis=1).sum()):
        warn(
            f"The cutpoints cross in {counted(crossed, 'row')}, which get a negative "
            "probability. A non-parallel cumulative model holds only for covariates like "
            "those it was fitted on; the sequential and adjacent ratios have no such limit.",
            InferenceWarning,
        )
    return prob


@dataclass(eq=False, repr=False, kw_only=True)
class GLMFit(LinearEffects):
    """A fitted GLM. `GLMResults` describes the fields that it shows."""

    no_llf = reduction.NO_LIKELIHOOD

    spec: GLMSpec
    iterations: int
    unbounded: list[str]
    on_boundary: bool
    #: Whether the estimates are finite only because their bias was reduced.
    separation_mended: bool = False

    @property
    def regular(self) -> bool:
        return self.converged and not self.on_boundary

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
        reduction.check_spread(self.separation_mended)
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

    def nesting_spec(self) -> GLMSpec:
        """The model, with a parameter for each cutpoint, to be compared with others."""
        return self.spec

    def outside(self, larger: Fitted) -> str:
        """Why this model is not a special case of `larger`; empty if it may be one."""
        if not isinstance(larger, GLMFit):
            return ""
        return not_nested(self.nesting_spec(), larger.nesting_spec())
