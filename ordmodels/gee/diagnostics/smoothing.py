"""Linear smoothers with pointwise standard errors: cubic smoothing splines, and group means."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import interpolate, linalg, optimize, sparse

from ordmodels.aliases import Array
from ordmodels.core.inference.covariance import Covariance

_MOST_KNOTS = 30


@dataclass
class Sampling:
    """How the fitted answers were sampled: as whole people, whatever an answer's own weight."""

    covariance: Covariance
    #: Each answer's person and whole weight, and each person's own weight.
    person: np.ndarray
    weights: Array
    own: Array

    def sandwich(self, bread: Array, rows: np.ndarray, scores: Array) -> Array:
        """The variance of `bread` times the weighted total of these answers' scores."""
        people, first, codes = np.unique(self.person[rows], return_index=True, return_inverse=True)
        own = self.own[people]
        places = np.arange(len(rows) + 1)
        shape = (len(people), len(rows))
        totals = sparse.csc_array((self.weights[rows] / own[codes], codes, places), shape) @ scores
        return self.covariance.sandwich(bread, [(rows[first], own, totals)])


def group_means(
    codes: np.ndarray, y: Array, rows: np.ndarray, count: int, sampling: Sampling
) -> tuple[Array, Array]:
    """The weighted mean of each column of y in each group, and the first one's standard error.

    `rows` are the answers' positions among those that were fitted.
    """
    weights = sampling.weights[rows]
    total = np.bincount(codes, weights, count)
    total[total == 0] = np.nan
    means = np.column_stack([np.bincount(codes, column * weights, count) / total for column in y.T])
    residuals = y[:, :1] - means[codes, :1]
    variances = np.empty(count)
    for code in range(count):
        own = np.flatnonzero(codes == code)
        bread = 1 / total[code, None, None]
        variances[code] = sampling.sandwich(bread, rows[own], residuals[own]).item()
    return means, np.sqrt(variances)


def smoothing_spline(
    x: Array, y: Array, rows: np.ndarray, grid: Array, df: float, sampling: Sampling
) -> tuple[Array, Array]:
    """The curve that minimises Σw(y − f)² + λ∫f''² for each column of y, as in `group_means`.

    λ gives the smoother `df` degrees of freedom. Knots are at the distinct values of x, or at 30
    of their quantiles. The curves are NaN where `grid` is outside the range of x.
    """
    low = x.min()
    span = np.ptp(x)
    weights = sampling.weights[rows]
    x = (x - low) / span
    grid = (grid - low) / span
    knots = np.unique(x)
    if len(knots) > _MOST_KNOTS:
        # Knots that nearly coincide would make the penalty singular to working precision.
        knots = np.unique(np.quantile(knots, np.linspace(0, 1, _MOST_KNOTS)).round(3))
    else:
        knots = np.unique(knots.round(4))
    basis = interpolate.BSpline(np.pad(knots, 3, mode="edge"), np.eye(len(knots) + 2), 3)
    # Second derivatives are linear between knots, so two Gauss points integrate their products.
    widths = np.diff(knots)
    nodes = (knots[:-1] + widths * (0.5 + np.array([[-1], [1]]) / 12**0.5)).ravel()
    bends = basis(nodes, 2) * np.sqrt(np.tile(widths, 2) / 2)[:, None]
    design = basis(x)
    gram = design.T @ (design * weights[:, None])
    penalty = bends.T @ bends
    penalty *= np.trace(gram) / np.median(penalty.diagonal()) / len(gram)
    # In this basis both quadratic forms are diagonal: `rough` and 1 − `rough`.
    rough, rotation = linalg.eigh(penalty, gram + penalty)
    rough = np.clip(rough, 0.0, 1.0)
    rough[:2] = 0.0  # straight lines

    def shrinkage(log_lambda: float) -> np.ndarray:
        return 1 / (1 - rough + np.exp(log_lambda) * rough)

    def excess(log_lambda: float) -> float:
        return float(shrinkage(log_lambda) @ (1 - rough) - df)

    ends = (-12.0, 40.0)
    if excess(ends[0]) > 0 > excess(ends[1]):
        log_lambda = optimize.brentq(excess, *ends)
    else:  # no λ in the range gives `df`, so take the end that comes nearest
        log_lambda = ends[1] if excess(ends[1]) >= 0 else ends[0]
    inverse = (rotation * shrinkage(log_lambda)) @ rotation.T
    coefficients = inverse @ (design.T @ (y * weights[:, None]))
    at_grid = basis(grid)
    at_grid[(grid < -1e-9) | (grid > 1 + 1e-9)] = np.nan
    scores = design * (y[:, :1] - design @ coefficients[:, :1])
    variances = sampling.sandwich(at_grid @ inverse, rows, scores).diagonal()
    return at_grid @ coefficients, np.sqrt(np.maximum(variances, 0.0))
