"""What the CANCOR and TORQUE models share: their rows, their design and CANCOR's options."""

from __future__ import annotations

import numbers
from typing import Any

import numpy as np

from ordmodels.core.model import Model
from ordmodels.core.parallel import root_seed
from ordmodels.errors import InputError, check_count, check_fraction, counted
from ordmodels.quantile.kernel.canonical import Canonical, canonical_correlations
from ordmodels.quantile.kernel.jitter import Rows, effective_size, jittered

MAX_BASIS = 100
MAX_JITTERS = 1000


class IndexModel(Model):
    """A model whose indices come from CANCOR."""

    def _set_design(self, knots: int, order: int, alpha: float) -> None:
        """Check CANCOR's options, and that `_sample` has the covariates and rows for them."""
        self._knots, self._order = check_count("knots", knots, 0), check_count("order", order)
        self._alpha = check_fraction("alpha", alpha)
        if not 2 <= knots + order <= MAX_BASIS:
            raise InputError(
                f"knots + order is the size of the spline basis, and must be from 2 to "
                f"{MAX_BASIS}, not {knots + order}."
            )
        sample = self._sample
        self._design, _ = sample.design()
        width = len(self._design.names)
        if not width:
            raise InputError(
                f"An index needs a covariate that varies, and {self.formula!r} has none. Add one."
            )
        size = sample.total_weight if self._frequency else effective_size(sample.weights)
        if size <= width + knots + order:
            remedy = "Use fewer covariates or knots."
            if size < sample.nobs - 0.01 and not self._frequency:
                remedy = "That is the sampling weights' effective size: trim the largest."
            elif size < sample.nobs and self._frequency:
                remedy = 'Frequency weights count rows: for others, pass weight_type="sampling".'
            raise InputError(
                f"CANCOR with {counted(width, 'covariate column')}, knots={knots} and "
                f"order={order} needs more than {width + knots + order} rows, and has {size:.3g}. "
                + remedy
            )

    @property
    def _frequency(self) -> bool:
        return self._sample.weight_type == "frequency"

    def _rows(self) -> Rows:
        sample = self._sample
        x = self._design.build(sample.frame)
        return Rows.prepare(x, sample.y, sample.weights, frequency=self._frequency)

    @property
    def _spline(self) -> tuple[int, int]:
        return self._knots, self._order


def jittered_cancor(rows: Rows, spline: tuple[int, int], jitters: int, seed: int) -> Canonical:
    """CANCOR of an ordinal response, with `spline` as (knots, order)."""
    responses = (jittered(rows.y, version, jitters, seed) for version in range(jitters))
    return canonical_correlations(rows.x, responses, rows.weights, *spline, size=rows.size)


def jitter_options(jitters: int, random_state: Any) -> dict[str, Any]:
    """The checked options, with a whole number as `random_state`, so that a refit repeats."""
    if check_count("jitters", jitters) > MAX_JITTERS:
        raise InputError(f"jitters={jitters} is past the limit of {MAX_JITTERS}. Ten usually do.")
    drawn = root_seed(random_state)
    whole = isinstance(random_state, numbers.Integral | np.integer)
    return {"jitters": int(jitters), "random_state": int(random_state) if whole else drawn}
