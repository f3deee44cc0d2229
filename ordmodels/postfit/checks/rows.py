"""The fitted rows as the checks see them: their probabilities, and how they were sampled."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from scipy import sparse

from ordmodels.aliases import Array
from ordmodels.core.fitted import Fitted
from ordmodels.errors import NotApplicableError, silenced
from ordmodels.postfit.effects.delta import Delta, step_along, surface_of

#: Rows times levels times parameters that are held at once, and in all.
_CELLS = 4_000_000
_MOST_CELLS = 200_000_000


def weights_of(fit: Fitted) -> Array:
    """The weight of each fitted row that has a prediction."""
    weights = fit.row_weights()
    return weights[firsts(fit.frame_units(fit.sample.frame))]


def totals(codes: np.ndarray, values: Array, count: int) -> Array:
    """The sums of the rows of `values` that have each code."""
    ones = sparse.csr_array(
        (np.ones(len(codes)), (codes, np.arange(len(codes)))), (count, len(codes))
    )
    return (ones @ values.reshape(len(codes), -1)).reshape(count, *values.shape[1:])


@dataclass(eq=False)
class CheckedRows:
    """Observed levels, and their probabilities as a function of the parameters."""

    y: np.ndarray
    weights: Array
    params: Array
    #: The columns along which `pieces` differentiates.
    directions: Array
    #: Takes the parameters and a run of rows.
    prob: Callable[[Array, slice], Array]
    n_levels: int
    #: Gives a run of rows' derivatives along `directions`. By default they are found numerically.
    derivatives: Callable[[slice], Iterator[Array]] | None = None

    @classmethod
    def of(cls, fit: Fitted) -> Self:
        """A fit's own rows. The cases of a choice model count as one row each."""
        frame = fit.new_rows(None)[0]
        place = fit.frame_units(frame)
        delta = Delta(fit, spanning=True)
        if not delta.directions.size and delta.why_not:
            raise NotApplicableError(delta.why_not)

        def part(rows: slice) -> pd.DataFrame:
            inside = (place >= rows.start) & (place < rows.stop)
            return frame if inside.all() else frame[inside].reset_index(drop=True)

        def prob(values: Array, rows: slice) -> Array:
            with silenced():
                return fit.prob(part(rows), values)

        def derivatives(rows: slice) -> Iterator[Array]:
            with silenced():
                return surface_of(fit, part(rows), delta).derivatives()

        y = fit.observed(None)
        n_levels = len(fit.response.levels)
        return cls(y, weights_of(fit), delta.params, delta.directions, prob, n_levels, derivatives)

    def fitted(self) -> Array:
        """Rows by levels, at the estimates."""
        return self.prob(self.params, slice(0, len(self.y)))

    def pieces(self, width: int = 0) -> Iterator[tuple[slice, Array, Array]]:
        """Runs of rows, their probabilities, and their scores: rows by levels by directions."""
        cells = len(self.y) * self.n_levels * self.directions.shape[1]
        if cells > _MOST_CELLS:
            raise NotApplicableError(
                f"This takes a derivative for each row, level and parameter: {cells:,}, where the "
                f"limit is {_MOST_CELLS:,}. Merge levels, or use a sample of the rows."
            )
        length = max(_CELLS // (self.n_levels * (self.directions.shape[1] + width)), 100)
        for start in range(0, len(self.y), length):
            rows = slice(start, min(start + length, len(self.y)))
            prob = self.prob(self.params, rows)
            slopes = list((self.derivatives or self._differences)(rows))
            inverse = np.divide(1.0, prob, out=np.zeros_like(prob), where=prob > 1e-300)
            yield rows, prob, np.stack(slopes, axis=-1) * inverse[:, :, None]

    def _differences(self, rows: slice) -> Iterator[Array]:
        """The probabilities' derivative along each direction, by central differences."""
        for direction in self.directions.T:
            step = step_along(self.params, direction)
            up = self.prob(self.params + step * direction, rows)
            down = self.prob(self.params - step * direction, rows)
            yield (up - down) / (2 * step)


def firsts(codes: np.ndarray) -> np.ndarray:
    """The first position of each of the codes 0, 1, ..."""
    return np.unique(codes, return_index=True)[1]


@dataclass(eq=False)
class Units:
    """What was sampled independently, unless the covariance has clusters or a survey's design."""

    fit: Fitted
    #: The unit of each of `CheckedRows`' rows, and their first positions in the sample.
    codes: np.ndarray
    positions: np.ndarray

    @classmethod
    def of(cls, fit: Fitted) -> Self:
        """Rows, cases, people, or a mixed model's outermost groups."""
        units = np.unique(fit.units(), return_inverse=True)[1]
        rows = firsts(fit.frame_units(fit.new_rows(None)[0]))
        return cls(fit, units[rows], firsts(units))

    @property
    def independent(self) -> bool:
        """Whether every row was sampled on its own."""
        covariance = self.fit.covariance
        alone = len(self.codes) == len(self.positions)
        return alone and covariance.clusters is None and covariance.survey is None

    def copies(self) -> Array:
        """How many units each stands for, as frequency weights say."""
        sample = self.fit.sample
        ones = np.ones(len(self.positions))
        if sample.weight_type != "frequency" or self.fit.has("random effects"):
            return ones
        own = sample.weights[self.positions]
        unit_of_row = np.unique(self.fit.units(), return_inverse=True)[1]
        constant_within_units = np.array_equal(own[unit_of_row], sample.weights)
        return own if constant_within_units else ones

    def count(self) -> float:
        """The number of independent pieces behind `variance`."""
        covariance = self.fit.covariance
        if covariance.survey is not None:
            return covariance.df + 1
        return covariance.clusters.count if covariance.clusters else float(self.copies().sum())

    def variance(self, values: Array) -> Array:
        """The variance of the total of weighted `values`, which have a row for each row."""
        covariance = self.fit.covariance
        sums = totals(self.codes, values, len(self.positions))
        copies = self.copies()
        pieces = [(self.positions, copies, sums / copies[:, None])]
        meat = covariance.meat(pieces, values.shape[1])
        if covariance.survey is not None:
            return meat
        # Unlike scores, these need not sum to zero.
        total = values.sum(axis=0)
        count = self.count() - 1 if covariance.clusters else self.count()
        return meat - np.outer(total, total) / count
