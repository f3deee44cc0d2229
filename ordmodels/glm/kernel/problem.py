"""A categorical GLM as arrays: its structure, and the rows to fit it to."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from ordmodels.aliases import Array
from ordmodels.core.links import Link, Logit
from ordmodels.glm.kernel.ratios import Ratio, get_ratio
from ordmodels.stored import Stored


@dataclass(eq=False)
class Structure(Stored, tag="glm.structure"):
    """A (ratio, link, design) model, with no data.

    Its parameters are the thresholds a, then the slopes b, then the scale coefficients g::

        eta[i, c] = (thresholds[c] @ a + offset[i]
                     + sum_j x[i, row_column[j]] * cut_weights[c, j] * b[j]) / exp(z[i] @ g)

    Arrays that the methods take and give have a row for each observation.
    """

    row_column: np.ndarray
    cut_weights: Array
    ratio: str = "cumulative"
    link: Link = field(default_factory=Logit)
    #: Cutpoints by threshold parameters. None gives each cutpoint its own.
    thresholds: Array | None = None
    #: The code of the reference ratio's reference level. None is the last.
    reference: int | None = None

    @classmethod
    def plain(
        cls,
        n_levels: int,
        n_columns: int,
        ratio: str = "cumulative",
        link: Link | None = None,
        design: str = "proportional",
    ) -> Structure:
        """A proportional or a complete design. Complete slopes run column by column."""
        own = np.eye(n_levels - 1) if design == "complete" else np.ones((n_levels - 1, 1))
        row_column = np.repeat(np.arange(n_columns), own.shape[1])
        return cls(row_column, np.tile(own, n_columns), ratio, link or Logit())

    @property
    def n_cuts(self) -> int:
        return len(self.cut_weights)

    @property
    def threshold_map(self) -> Array:
        return np.eye(self.n_cuts) if self.thresholds is None else self.thresholds

    @property
    def n_thresholds(self) -> int:
        return self.n_cuts if self.thresholds is None else self.thresholds.shape[1]

    @property
    def n_linear(self) -> int:
        """How many parameters come before the scale coefficients."""
        return self.n_thresholds + len(self.row_column)

    @property
    def kernel(self) -> Ratio:
        return get_ratio(self.ratio, self.link, self.n_cuts + 1, self.reference)

    def loadings(self) -> tuple[np.ndarray, Array]:
        """For each linear parameter, its column of [1, x], and its weight at each cutpoint."""
        column = np.concatenate([np.zeros(self.n_thresholds, dtype=np.intp), self.row_column + 1])
        return column.astype(np.intp), np.hstack([self.threshold_map, self.cut_weights])

    def coefficients(self, params: Array, n_columns: int) -> Array:
        """The coefficient of each column of [1, x] at each cutpoint."""
        column, weights = self.loadings()
        table = np.zeros((n_columns + 1, self.n_cuts))
        np.add.at(table, column, (weights * params[: self.n_linear]).T)
        return table

    def eta(
        self, params: Array, x: Array, z: Array | None = None, offset: Array | None = None
    ) -> Array:
        """The linear predictors: observations by cutpoints."""
        table = self.coefficients(params, x.shape[1])
        eta = table[1:].T @ x.T + table[0][:, None]
        if offset is not None:
            eta += offset
        if z is not None:
            eta *= np.exp(-(z @ params[self.n_linear :]))
        return eta.T

    def probabilities(self, eta: Array) -> Array:
        """Observations by levels. Negative where a cumulative model's cutpoints cross."""
        with np.errstate(all="ignore"):
            return self.kernel.probabilities(eta.T).T

    def log_probabilities(self, eta: Array) -> Array:
        """Observations by levels, accurate in the tails."""
        with np.errstate(all="ignore"):
            return self.kernel.log_probabilities(eta.T).T


@dataclass(eq=False)
class Problem:
    """A structure and its rows. `y` holds codes 0, 1, ...; `x` and `z` have no constant."""

    structure: Structure
    y: np.ndarray
    x: Array
    weights: Array | None = None
    z: Array | None = None
    offset: Array | None = None
    #: In a joint fit, these rows' positions in the sample that all the problems come from.
    rows: np.ndarray | None = None

    @property
    def n_params(self) -> int:
        return self.structure.n_linear + (0 if self.z is None else self.z.shape[1])

    def eta(self, params: Array) -> Array:
        """The linear predictors of these rows."""
        return self.structure.eta(params, self.x, self.z, self.offset)
