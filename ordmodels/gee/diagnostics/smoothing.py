"""Linear smoothers with pointwise standard errors: cubic smoothing splines, and group means."""

from __future__ import annotations

import numpy as np
from scipy import interpolate, linalg, optimize

_MOST_KNOTS = 30


def group_means(
    codes: np.ndarray, count: int, y: np.ndarray, weights: np.ndarray, squares: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The weighted mean of each column of y in each group, and its standard error.

    `squares` is what multiplies a row's variance: its weight, or for sampling weights the square.
    """
    total = np.bincount(codes, weights, count)[:, None]
    total[total == 0] = np.nan

    def sums(values: np.ndarray) -> np.ndarray:
        return np.column_stack([np.bincount(codes, column, count) for column in values.T])

    means = sums(y * weights[:, None]) / total
    return means, np.sqrt(sums((y - means[codes]) ** 2 * squares[:, None])) / total


def smoothing_spline(
    x: np.ndarray,
    grid: np.ndarray,
    y: np.ndarray,
    weights: np.ndarray,
    squares: np.ndarray,
    df: float,
) -> tuple[np.ndarray, np.ndarray]:
    """The curve that minimises Σw(y − f)² + λ∫f''² for each column of y, and its standard error.

    λ gives the smoother `df` degrees of freedom. Knots are at the distinct values of x, or at 30
    of their quantiles. The curves are NaN where `grid` is outside the range of x.
    """
    low, span = x.min(), np.ptp(x)
    x, grid = (x - low) / span, (grid - low) / span
    knots = np.unique(x)
    if len(knots) > _MOST_KNOTS:
        # Knots that nearly coincide would make the penalty singular to working precision.
        knots = np.unique(np.quantile(knots, np.linspace(0, 1, _MOST_KNOTS)).round(3))
    else:
        knots = np.unique(knots.round(4))
    basis = interpolate.BSpline(np.pad(knots, 3, mode="edge"), np.eye(len(knots) + 2), 3)
    # Second derivatives are linear between knots, so two Gauss points integrate their products.
    widths = np.diff(knots)
    points = (knots[:-1] + widths * (0.5 + np.array([[-1], [1]]) / 12**0.5)).ravel()
    bends = basis(points, 2) * np.sqrt(np.tile(widths, 2) / 2)[:, None]
    design = basis(x)
    gram, penalty = design.T @ (design * weights[:, None]), bends.T @ bends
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
    log_lambda = (
        optimize.brentq(excess, *ends)
        if excess(ends[0]) > 0 > excess(ends[1])
        else ends[excess(ends[1]) >= 0]
    )
    inverse = (rotation * shrinkage(log_lambda)) @ rotation.T
    coefficients = inverse @ (design.T @ (y * weights[:, None]))
    at_grid = basis(grid)
    at_grid[(grid < -1e-9) | (grid > 1 + 1e-9)] = np.nan
    spread, lever = (y - design @ coefficients) ** 2 * squares[:, None], at_grid @ inverse
    variances = [((lever @ (design.T @ (design * s[:, None]))) * lever).sum(1) for s in spread.T]
    return at_grid @ coefficients, np.sqrt(np.maximum(np.column_stack(variances), 0.0))
