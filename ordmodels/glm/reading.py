"""A GLM as it was read from a formula and data: all that fitting and predicting need."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
import pandas as pd

from ordmodels.aliases import Array
from ordmodels.core.links import Laplace
from ordmodels.formula import Design, Sample
from ordmodels.glm.kernel.fitting import MAXITER, Fit, fit_problem
from ordmodels.glm.kernel.problem import Problem, Structure
from ordmodels.stored import Stored

#: A model's x, z and offset, as `Structure.eta` takes them.
Arrays = tuple[Array, Array | None, Array | None]


@dataclass(eq=False, repr=False)
class GLMSpec(Stored, rows="x"):
    """What a model and its fits share."""

    #: Whether the slopes are multiplied by a fitted score for each level.
    has_scores: ClassVar[bool] = False

    sample: Sample
    #: The main formula's design. Its columns are the parameters that follow the thresholds.
    design: Design
    x: Array
    structure: Structure
    names: list[str]

    @property
    def slopes(self) -> slice:
        """The positions of the main formula's parameters."""
        first = self.structure.n_thresholds
        return slice(first, first + len(self.design.names))

    @property
    def slope_pattern(self) -> Array | None:
        """Cutpoints by the parameters that each column has; None if the columns differ in that."""
        return np.ones((self.structure.n_cuts, 1))

    def terms(self) -> dict[str, list[int]]:
        """Each term's positions among the parameters."""
        first = self.structure.n_thresholds
        return {term: [first + j for j in at] for term, at in self.design.terms.items()}

    def arrays(self, frame: pd.DataFrame | None = None) -> Arrays:
        """The arrays of a clean frame; by default, of the rows that were fitted."""
        x = self.x if frame is None else self.design.build(frame)
        return x, None, None

    def coefficients(self, params: Array) -> Array:
        """The coefficient of each column of [1, x] at each cutpoint."""
        return self.structure.coefficients(params, len(self.design.recipes))

    def eta(self, params: Array, frame: pd.DataFrame | None = None) -> Array:
        """The linear predictors: rows by cutpoints."""
        with np.errstate(over="ignore", invalid="ignore"):
            return self.structure.eta(params, *self.arrays(frame))

    def problem(self, rows: np.ndarray | None = None, weights: Array | None = None) -> Problem:
        """The arrays to fit: all rows, or some with other weights."""
        sample = self.sample
        x, z, offset = self.arrays()
        problem = Problem(self.structure, sample.y, x, sample.weights, z, offset)
        if rows is None:
            return problem
        if z is not None:
            z = z[rows]
        if offset is not None:
            offset = offset[rows]
        return replace(problem, y=sample.y[rows], x=x[rows], weights=weights, z=z, offset=offset)

    @property
    def no_bias_reduction(self) -> str:
        """Why the model's bias cannot be reduced, as a clause; empty if it can."""
        if self.has_scores or self.arrays()[1] is not None:
            part = "scores" if self.has_scores else "scale terms"
            return (
                f"it needs predictors that are linear in the parameters, and {part} multiply them"
            )
        if isinstance(self.structure.link, Laplace):
            return "it needs a smooth density, and the laplace link's has a corner. Use the logit"
        return ""

    def solve(self, problem: Problem, maxiter: int = MAXITER) -> Fit:
        """Fit this model's `problem`, or one made from it."""
        return fit_problem(problem, maxiter)
