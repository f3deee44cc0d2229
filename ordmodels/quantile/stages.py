"""The stages of TORQUE on arrays: fitting them, and undoing them to predict."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ordmodels.quantile.canonical import Canonical
from ordmodels.quantile.jitter import Rows, jittered
from ordmodels.quantile.regression import QuantileSolver
from ordmodels.quantile.transformation import Transformation, estimate_transformation
from ordmodels.quantile.weighted import Array
from ordmodels.stored import Stored

#: The quantiles that every fit solves, beside those asked for.
GRID = np.r_[0.01, 0.025, np.arange(1, 20) / 20, 0.975, 0.99]
_CHUNK = 8192  # Rows predicted at a time.


@dataclass(eq=False)
class Chain(Stored):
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
class QuantileProcess(Stored):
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
        wanted = np.abs(self.taus - np.asarray(taus)[:, None]).argmin(axis=1)
        mean = np.mean([np.vstack([c.medians, c.last[wanted]]) for c in self.chains], axis=0)
        mean[:, 0] -= mean[:, 1:] @ self.centre
        return mean

    def ranks(self, x: Array) -> Array:
        """Each row's quantiles at τ = 0, the fitted quantiles, and 1."""
        ranks = np.zeros((len(x), len(self.taus) + 2))
        for start in range(0, len(x), _CHUNK):
            design = _with_intercept(x[start : start + _CHUNK] - self.centre)
            for chain in self.chains:
                ranks[start : start + _CHUNK, 1:-1] += chain.quantiles(design)
        ranks /= len(self.chains)
        ranks[:, -1] = 1
        return ranks

    def jittered_quantiles(self, x: Array, taus: Array) -> Array:
        """Quantiles of ỹ, from 1 to K + 1. Between fitted quantiles the rank is linear in τ."""
        knots = np.r_[0, self.taus, 1]
        blend = np.array([np.interp(taus, knots, unit) for unit in np.eye(len(knots))])
        return self.to_response(self.ranks(x) @ blend)

    def cumulative(self, x: Array) -> Array:
        """P(Y ≤ level) for each level: the τ at which the quantiles pass its upper edge."""
        ranks, knots, rows = self.ranks(x), np.r_[0, self.taus, 1], np.arange(len(x))
        cumulative = np.tile((self.edges[1:] >= 1).astype(float), (len(x), 1))
        for level, edge in enumerate(self.edges[1:]):
            if 0 < edge < 1:
                above = (ranks >= edge).argmax(axis=1)
                low, high = ranks[rows, above - 1], ranks[rows, above]
                rise = (knots[above] - knots[above - 1]) * (edge - low) / (high - low)
                cumulative[:, level] = knots[above - 1] + rise
        return cumulative

    def to_response(self, ranks: Array) -> Array:
        """Marginal ranks as values of ỹ."""
        inside = np.clip(ranks, 0, 1 - 1e-12)
        level = np.minimum(np.searchsorted(self.edges, inside, side="right"), len(self.edges) - 1)
        return level + (inside - self.edges[level - 1]) / np.diff(self.edges)[level - 1]


def fit_process(
    rows: Rows,
    canonical: Canonical,
    *,
    n_levels: int,
    n_indices: int,
    taus: Array,
    smooth: bool,
    jitters: int,
    seed: int,
) -> QuantileProcess:
    """Fit every stage to each jitter, starting from CANCOR's directions."""
    totals = np.cumsum(np.bincount(rows.y.astype(np.intp), rows.weights, n_levels))
    edges = np.r_[0, totals / totals[-1]]
    design = _with_intercept(rows.x - canonical.centre)
    # Rounding restores the ties between equal rows, which a matrix product need not keep.
    indices = np.round(canonical.directions[:, :n_indices].T @ design[:, 1:].T, 10)
    solver = QuantileSolver(design, rows.weights)
    chains = []
    for response in jittered(rows.y, jitters, seed):
        target = np.interp(response, np.arange(1, n_levels + 2), edges)
        transformations, medians = [], np.empty((n_indices - 1, design.shape[1]))
        for stage, index in enumerate(indices):
            sign = -1 if (rows.weights * index) @ target < 0 else 1
            found = estimate_transformation(sign * index, target, rows.weights, smooth=smooth)
            transformations.append(found)
            values = found(target)
            if stage < len(medians):
                medians[stage] = solver.solve(values, 0.5)[0]
                # Rows on the median plane tie at zero, and rounding error must not rank them.
                target = np.round(values - design @ medians[stage], 7)
        chains.append(Chain(transformations, medians, solver.solve(values, taus)))
    return QuantileProcess(taus, edges, canonical.centre, chains)


def _with_intercept(x: Array) -> Array:
    return np.column_stack([np.ones(len(x)), x])
