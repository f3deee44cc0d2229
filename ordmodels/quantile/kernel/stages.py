"""The stages of TORQUE on arrays: fitting them, and undoing them to predict."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ordmodels.aliases import Array
from ordmodels.quantile.kernel.canonical import Canonical
from ordmodels.quantile.kernel.jitter import IndexRows, jittered
from ordmodels.quantile.kernel.regression import QuantileSolver
from ordmodels.quantile.kernel.transformation import Transformation, estimate_transformation
from ordmodels.stored import Stored

#: The quantiles that every fit solves, beside those asked for.
GRID = np.r_[0.01, 0.025, np.arange(1, 20) / 20, 0.975, 0.99]
_CELLS = 1_000_000  # Rows × jitters × quantiles predicted at a time.


@dataclass(eq=False)
class Chain(Stored, tag="quantile.chain"):
    """The fit to one jitter.

    `medians` has a row of coefficients for each stage but the last, and `last` a row for each
    quantile. Each row starts with the intercept, which belongs to centred covariates.
    """

    transformations: list[Transformation]
    medians: Array
    last: Array

    def quantiles(self, design: Array) -> Array:
        """The first stage's target at each fitted quantile, sorted so that none cross."""
        value = self.transformations[-1].inverse(np.sort(design @ self.last.T, axis=1))
        for stage in reversed(range(len(self.medians))):
            value += (design @ self.medians[stage])[:, None]
            value = self.transformations[stage].inverse(value)
        return np.clip(value, 0, 1)


@dataclass(eq=False)
class QuantileProcess(Stored, tag="quantile.process"):
    """The conditional quantiles of the jittered response, averaged over jitters.

    They are held as marginal ranks: level k (from 0) spans ``edges[k]`` to ``edges[k + 1]``, its
    share of the training weight. A rank criterion sees no difference between that scale and ỹ,
    but averages and interpolation on it give a rare level no more room than it should have.
    """

    taus: Array
    edges: Array
    centre: Array
    chains: list[Chain]

    def coefficients(self, taus: Array) -> Array:
        """The mean over jitters: a row for each earlier stage, then one for each of `taus`."""
        nearest = np.abs(self.taus - np.asarray(taus)[:, None]).argmin(axis=1)
        by_jitter = [np.vstack([chain.medians, chain.last[nearest]]) for chain in self.chains]
        mean = np.mean(by_jitter, axis=0)
        # The intercepts were those of centred covariates.
        mean[:, 0] -= mean[:, 1:] @ self.centre
        return mean

    def ranks(self, x: Array) -> Array:
        """Each row's quantiles at τ = 0, the fitted quantiles, and 1."""
        # A mean of step functions would smooth the steps; their median keeps them.
        average: Any = np.mean if self.chains[0].transformations[0].smooth else np.median
        ranks = np.zeros((len(x), len(self.taus) + 2))
        chunk = 1 + _CELLS // (len(self.chains) * len(self.taus))
        for start in range(0, len(x), chunk):
            design = _with_intercept(x[start : start + chunk] - self.centre)
            each = [chain.quantiles(design) for chain in self.chains]
            ranks[start : start + chunk, 1:-1] = average(each, axis=0)
        ranks[:, -1] = 1
        return ranks

    def jittered_quantiles(self, x: Array, taus: Array) -> Array:
        """Quantiles of ỹ, from 1 to K + 1. Between fitted quantiles the rank is linear in τ."""
        knots = np.r_[0, self.taus, 1]
        blend = np.array([np.interp(taus, knots, unit) for unit in np.eye(len(knots))])
        return self.to_response(self.ranks(x) @ blend)

    def cumulative(self, x: Array) -> Array:
        """P(Y ≤ level) for each level: the τ at which the quantiles pass its upper edge."""
        ranks = self.ranks(x)
        knots = np.r_[0, self.taus, 1]
        rows = np.arange(len(x))
        cumulative = np.tile((self.edges[1:] >= 1).astype(float), (len(x), 1))
        for level, edge in enumerate(self.edges[1:]):
            if 0 < edge < 1:
                above = (ranks >= edge).argmax(axis=1)
                low = ranks[rows, above - 1]
                high = ranks[rows, above]
                rise = (knots[above] - knots[above - 1]) * (edge - low) / (high - low)
                cumulative[:, level] = knots[above - 1] + rise
        return cumulative

    def to_response(self, ranks: Array) -> Array:
        """Marginal ranks as values of ỹ."""
        inside = np.clip(ranks, 0, 1 - 1e-12)
        level = np.minimum(np.searchsorted(self.edges, inside, side="right"), len(self.edges) - 1)
        lower_edge = self.edges[level - 1]
        width = np.diff(self.edges)[level - 1]
        return level + (inside - lower_edge) / width


@dataclass(eq=False)
class Stages:
    """What the fits to all jitters share: the rows, and CANCOR's indices to start from."""

    rows: IndexRows
    canonical: Canonical
    n_levels: int
    n_indices: int
    taus: Array
    smooth: bool
    jitters: int
    seed: int

    def __post_init__(self) -> None:
        rows = self.rows
        canonical = self.canonical
        totals = np.cumsum(np.bincount(rows.y.astype(np.intp), rows.weights, self.n_levels))
        self.edges = np.r_[0, totals / totals[-1]]
        self.design = _with_intercept(rows.x - canonical.centre)
        # Rounding restores the ties between equal rows, which a matrix product need not keep.
        directions = canonical.directions[:, : self.n_indices]
        self.indices = np.round(directions.T @ self.design[:, 1:].T, 10)
        self.reach = np.maximum(self.design.max(axis=0), -self.design.min(axis=0))
        self.solver = QuantileSolver(self.design, rows.weights)

    def chain(self, version: int) -> Chain:
        """Fit every stage to one jitter."""
        weights = self.rows.weights
        response = jittered(self.rows.y, version, self.jitters, self.seed)
        target = np.interp(response, np.arange(1, self.n_levels + 2), self.edges)
        transformations = []
        medians = np.empty((self.n_indices - 1, self.design.shape[1]))
        for stage, index in enumerate(self.indices):
            sign = -1 if (weights * index) @ target < 0 else 1
            estimate = estimate_transformation(sign * index, target, weights, smooth=self.smooth)
            transformation = estimate.standardised(target, weights)
            transformations.append(transformation)
            values = transformation(target)
            if stage < len(medians):
                medians[stage] = self._regress(values, np.array([0.5]))[0]
                # Rows on the median plane tie at zero, and rounding error must not rank them.
                target = np.round(values - self.design @ medians[stage], 7)
        return Chain(transformations, medians, self._regress(values, self.taus))

    def _regress(self, values: Array, taus: Array) -> Array:
        """Quantile regressions, in which a slope that is only rounding error is 0."""
        coefficients = self.solver.solve(values, taus)
        slopes = coefficients[:, 1:]
        negligible = np.abs(slopes) * self.reach[1:] < 1e-6
        slopes[negligible] = 0
        return coefficients

    def process(self, chains: list[Chain]) -> QuantileProcess:
        """The fits to all jitters as one."""
        return QuantileProcess(self.taus, self.edges, self.canonical.centre, chains)


def with_grid(taus: Array) -> Array:
    """These quantiles, and those of `GRID` that are not among them."""
    distance = np.abs(GRID - taus[:, None]).min(axis=0)
    return np.union1d(taus, GRID[distance > 1e-9])


def _with_intercept(x: Array) -> Array:
    return np.column_stack([np.ones(len(x)), x])
