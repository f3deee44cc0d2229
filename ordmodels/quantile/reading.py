"""What the models of indices share: their design, their rows and CANCOR's options."""

from __future__ import annotations

import numbers
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from ordmodels.aliases import Array, Seed
from ordmodels.core.numerics.parallel import root_seed
from ordmodels.errors import InputError, check_count, check_fraction, counted, listing, suggestion
from ordmodels.formula import Design, Sample
from ordmodels.quantile.kernel.canonical import Canonical, canonical_correlations
from ordmodels.quantile.kernel.jitter import IndexRows, effective_size, jittered
from ordmodels.stored import Stored

Transform: TypeAlias = Literal["smooth", "step"]
MAX_BASIS = 100
MAX_JITTERS = 1000


@dataclass(eq=False)
class IndexSpec(Stored, tag="quantile.index_spec"):
    """The covariates' design, and how CANCOR finds indices in it."""

    design: Design
    knots: int
    order: int
    alpha: float

    @classmethod
    def read(cls, sample: Sample, knots: int, order: int, alpha: float) -> IndexSpec:
        """Check CANCOR's options, and that `sample` has the covariates and rows for them."""
        knots = check_count("knots", knots, 0)
        order = check_count("order", order)
        alpha = check_fraction("alpha", alpha)
        if not 2 <= knots + order <= MAX_BASIS:
            raise InputError(
                f"knots + order is the size of the spline basis, and must be from 2 to "
                f"{MAX_BASIS}, not {knots + order}."
            )
        design, _ = sample.design()
        width = len(design.names)
        if not width:
            text = sample.formula.text
            raise InputError(
                f"An index needs a covariate that varies, and {text!r} has none. Add one."
            )
        size = sample_size(sample)
        frequency = sample.weight_type == "frequency"
        if size <= width + knots + order:
            remedy = "Use fewer covariates or knots."
            if size < sample.nobs - 0.01 and not frequency:
                remedy = "That is the sampling weights' effective size: trim the largest."
            elif size < sample.nobs and frequency:
                remedy = 'Frequency weights count rows: for others, pass weight_type="sampling".'
            raise InputError(
                f"CANCOR with {counted(width, 'covariate column')}, knots={knots} and "
                f"order={order} needs more than {width + knots + order} rows, and has {size:.3g}. "
                + remedy
            )
        return cls(design, knots, order, alpha)

    def rows(
        self, sample: Sample, weights: Array, at: np.ndarray | slice = slice(None)
    ) -> IndexRows:
        """The sample's rows, or those `at` some positions, ready to be jittered."""
        x = self.design.build(sample.frame)[at]
        y = sample.y[at]
        return IndexRows.prepare(x, y, weights, frequency=sample.weight_type == "frequency")

    def cancor(self, rows: IndexRows, jitters: int, seed: int) -> Canonical:
        """CANCOR of an ordinal response."""
        ys = (jittered(rows.y, version, jitters, seed) for version in range(jitters))
        return canonical_correlations(rows.x, ys, rows.weights, self.knots, self.order, rows.size)

    def position(self, name: object) -> int:
        """Where `relative_to` is in the design: a column's name, or a term that has one column."""
        design = self.design
        if isinstance(name, str):
            if name in design.names:
                return design.names.index(name)
            for columns in (design.terms.get(name, []), design.involving(name)):
                if len(columns) == 1:
                    return columns[0]
        raise InputError(
            f"relative_to={name!r} does not name one column of the model."
            f"{suggestion(name, design.names)} The columns are {listing(design.names, 20)}."
        )


@dataclass(eq=False)
class TorqueSpec(Stored, tag="quantile.torque_spec"):
    """The options of a TORQUE model. None leaves a choice to the data."""

    index: IndexSpec
    n_indices: int | None
    quantiles: list[float]
    transform: Transform
    reference: int | None

    def blocks(self, n_indices: int) -> list[tuple[int, float]]:
        """Each regression's index and quantile. Indices before the last have a median."""
        return [(k, 0.5) for k in range(1, n_indices)] + [(n_indices, q) for q in self.quantiles]


def sample_size(sample: Sample) -> float:
    """The number of rows that the weights stand for."""
    frequency = sample.weight_type == "frequency"
    return sample.total_weight if frequency else effective_size(sample.weights)


def jitter_options(jitters: int, random_state: Seed) -> dict[str, int]:
    """The checked options, with a whole number as `random_state`, so that a refit repeats."""
    if check_count("jitters", jitters) > MAX_JITTERS:
        raise InputError(f"jitters={jitters} is past the limit of {MAX_JITTERS}. Ten usually do.")
    drawn = root_seed(random_state)
    seed = int(random_state) if isinstance(random_state, numbers.Integral) else drawn
    return {"jitters": int(jitters), "random_state": seed}
