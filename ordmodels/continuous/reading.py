"""An `orm` as it was read from a formula and data."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ordmodels.continuous.kernel.solver import fit_problem
from ordmodels.core.links import Link
from ordmodels.errors import InputError
from ordmodels.formula import Sample
from ordmodels.formula.designs.size import memory_ceiling
from ordmodels.glm.kernel.fitting import MAXITER, Fit
from ordmodels.glm.kernel.problem import Problem, Structure
from ordmodels.glm.model.cumulative import CumulativeSpec

#: The bytes that each row takes whatever the design, and those of Python and its libraries.
_ROW_BYTES = 300
_BASE_BYTES = 4 * 10**8


def memory_needed(levels: int, rows: int, columns: int) -> int:
    """About how many bytes a fit takes.

    It holds the design, an orthonormal copy, and a number for each column at each cutpoint.
    """
    return 8 * columns * (2 * rows + levels) + _ROW_BYTES * rows + _BASE_BYTES


def check_memory(levels: int, rows: int, columns: int) -> None:
    """Refuse a fit that needs more memory than there is."""
    needed = memory_needed(levels, rows, columns)
    ceiling = memory_ceiling()
    if needed > ceiling:
        raise InputError(
            f"With {rows:,} rows, {columns:,} columns and {levels:,} distinct responses, orm needs "
            f"about {needed / 1e9:.1f} GB, and this process can have {ceiling / 1e9:.1f} GB. Use "
            "fewer terms, round the response, or merge equal rows and give weights=."
        )


@dataclass(eq=False, repr=False)
class ContinuousSpec(CumulativeSpec, tag="continuous.spec"):
    """The structure has the slopes alone: one predictor, and no parameter for its cutpoint."""

    @classmethod
    def read(cls, sample: Sample, link: Link) -> ContinuousSpec:
        """The design of a sample's formula."""
        levels = len(sample.response.levels)
        design, x = sample.design(check=partial(check_memory, levels))
        width = len(design.names)
        slopes = Structure(
            np.arange(width), -np.ones((1, width)), "cumulative", link, np.ones((1, 0))
        )
        spec = cls(
            sample=sample,
            design=design,
            x=x,
            structure=slopes,
            names=list(design.names),
            thresholds="flexible",
            nominal=None,
            scale=None,
            z=None,
        )
        offset = spec.offset(sample.frame)
        if offset is not None and not np.isfinite(offset).all():
            raise InputError("The offset has infinite values. Drop those rows.")
        return spec

    def structure_with(self, count: int) -> Structure:
        """The structure that `clm` would have for this many cutpoints. It needs no rows."""
        weights = self.structure.cut_weights.repeat(count, axis=0)
        return replace(self.structure, cut_weights=weights, thresholds=None)

    def with_cutpoints(self, count: int) -> CumulativeSpec:
        """The same model as `clm` would hold it, if it had this many cutpoints."""
        return CumulativeSpec(
            sample=self.sample,
            design=self.design,
            x=self.x,
            structure=self.structure_with(count),
            names=self.names,
            thresholds="flexible",
            nominal=None,
            scale=None,
            z=None,
        )

    def solve(self, problem: Problem, maxiter: int = MAXITER) -> Fit:
        return fit_problem(problem, maxiter)
