"""An `orm` as it was read from a formula and data."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ordmodels.continuous.kernel.solver import fit_problem
from ordmodels.core.links import Link
from ordmodels.errors import InputError
from ordmodels.formula import Sample
from ordmodels.glm.kernel.fitting import MAXITER, Fit
from ordmodels.glm.kernel.problem import Problem, Structure
from ordmodels.glm.model.cumulative import CumulativeSpec


@dataclass(eq=False, repr=False)
class ContinuousSpec(CumulativeSpec, tag="continuous.spec"):
    """The structure has the slopes alone: one predictor, and no parameter for its cutpoint."""

    @classmethod
    def read(cls, sample: Sample, link: Link) -> ContinuousSpec:
        """The design of a sample's formula."""
        design, x = sample.design()
        width = len(design.names)
        slopes = Structure(
            np.arange(width), -np.ones((1, width)), "cumulative", link, np.ones((1, 0))
        )
        spec = cls(sample, design, x, slopes, list(design.names), "flexible", None, None, None)
        if (offset := spec.offset(sample.frame)) is not None and not np.isfinite(offset).all():
            raise InputError("The offset has infinite values. Drop those rows.")
        return spec

    def structure_with(self, count: int) -> Structure:
        """The structure that `clm` would have for this many cutpoints. It needs no rows."""
        weights = self.structure.cut_weights.repeat(count, axis=0)
        return replace(self.structure, cut_weights=weights, thresholds=None)

    def with_cutpoints(self, count: int) -> CumulativeSpec:
        """The same model as `clm` would hold it, if it had this many cutpoints."""
        structure = self.structure_with(count)
        return CumulativeSpec(
            self.sample, self.design, self.x, structure, self.names, "flexible", None, None, None
        )

    def solve(self, problem: Problem, maxiter: int = MAXITER) -> Fit:
        return fit_problem(problem, maxiter)
