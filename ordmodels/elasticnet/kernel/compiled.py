"""The inner loops. Group k has the coordinates from ``edges[k]`` up to ``edges[k + 1]``.

Its penalty is ``lasso[k] * length + ridge[k] * length**2 / 2``.
"""

from __future__ import annotations

import math

import numpy as np

from ordmodels.aliases import Array
from ordmodels.core.numerics.compiling import compiled


@compiled(fastmath={"reassoc", "contract"})
def descend(
    hessian: Array,
    slope: Array,
    point: Array,
    edges: np.ndarray,
    lasso: Array,
    ridge: Array,
    tol: float,
    sweeps: int,
) -> bool:
    """Block coordinate descent on a penalised quadratic. Return whether it converged.

    `slope` is the quadratic's gradient at `point`. Both are changed in place.
    """
    size = len(point)
    bound = np.full(len(lasso), 1e-12)
    target = np.empty(size)
    for k in range(len(lasso)):
        for i in range(edges[k], edges[k + 1]):
            total = 0.0
            for j in range(edges[k], edges[k + 1]):
                total += abs(hessian[i, j])
            bound[k] = max(bound[k], total)  # Gershgorin's, on the group's curvature
    for _ in range(sweeps):
        largest = 0.0
        for k in range(len(lasso)):
            length = 0.0
            for i in range(edges[k], edges[k + 1]):
                target[i] = bound[k] * point[i] - slope[i]
                length += target[i] ** 2
            length = math.sqrt(length)
            # Group soft-thresholding.
            kept = (1.0 - lasso[k] / length) / (bound[k] + ridge[k]) if length > lasso[k] else 0.0
            for i in range(edges[k], edges[k + 1]):
                change = kept * target[i] - point[i]
                if change != 0.0:
                    point[i] = kept * target[i]
                    largest = max(largest, abs(change) * (bound[k] + ridge[k]))
                    row = hessian[i]
                    for j in range(size):
                        slope[j] += change * row[j]
        if largest < tol:
            return True
    return False


@compiled()
def standing(
    point: Array, slope: Array, edges: np.ndarray, lasso: Array, ridge: Array
) -> tuple[float, float]:
    """The penalty, and the largest violation of a group's Karush-Kuhn-Tucker condition."""
    penalty = worst = 0.0
    for k in range(len(lasso)):
        length = miss = 0.0
        for i in range(edges[k], edges[k + 1]):
            length += point[i] ** 2
        length = math.sqrt(length)
        penalty += length * (lasso[k] + 0.5 * ridge[k] * length)
        pull = ridge[k] + lasso[k] / length if length > 0.0 else 0.0
        for i in range(edges[k], edges[k + 1]):
            miss += (slope[i] + pull * point[i]) ** 2
        worst = max(worst, math.sqrt(miss) - (0.0 if length > 0.0 else lasso[k]))
    return penalty, worst


@compiled()
def learn_curvature(hessian: Array, move: Array, change: Array) -> None:
    """The BFGS update, in place, from a move and the change of gradient that it made."""
    size = len(move)
    pushed = np.zeros(size)
    seen = 0.0
    expected = 0.0
    for i in range(size):
        for j in range(size):
            pushed[j] += hessian[i, j] * move[i]
    for i in range(size):
        seen += move[i] * change[i]
        expected += move[i] * pushed[i]
    if expected > 1e-22 and seen > 0.1 * expected:
        for i in range(size):
            up = change[i] / seen
            down = pushed[i] / expected
            for j in range(size):
                hessian[i, j] += up * change[j] - down * pushed[j]


def cumulative_logit(eta: Array, y: np.ndarray, weights: Array) -> tuple[float, Array]:
    """The weighted log-likelihood of the commonest model, and its gradient in `eta`."""
    gradient = np.zeros(eta.shape)
    return _cumulative_logit(eta, y, weights, gradient), gradient


@compiled(error_model="numpy")
def _cumulative_logit(eta: Array, y: np.ndarray, weights: Array, gradient: Array) -> float:
    """The log-likelihood. It fills `gradient`, which starts as zeros."""
    cuts = len(eta)
    total = 0.0
    for i in range(len(y)):
        # F(b) − F(a) is F(b) · F(−a) · (1 − exp(a − b)), which cancels nothing in the tails.
        level = y[i]
        inverse = 1.0
        gap = 0.0
        if 0 < level < cuts:
            width = eta[level, i] - eta[level - 1, i]
            if not width > 0.0:
                return -np.inf
            gap = 1.0 / math.expm1(width)
            inverse += gap
        if level < cuts:
            odds = math.exp(-eta[level, i])
            inverse *= 1.0 + odds
            gradient[level, i] = weights[i] * (odds / (1.0 + odds) + gap)
        if level > 0:
            odds = math.exp(eta[level - 1, i])
            inverse *= 1.0 + odds
            gradient[level - 1, i] = -weights[i] * (odds / (1.0 + odds) + gap)
        total -= weights[i] * math.log(inverse)
    return total
