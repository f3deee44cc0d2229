"""The proportional odds likelihood in closed form, for many rows that are sorted by level.

Under the logit link, F(upper) − F(lower) = F(upper) · (1 − F(lower)) · (1 − exp(lower − upper)).
The last factor is the same in all rows of a level, so a row costs one exponential and one log.
"""

from __future__ import annotations

import numpy as np

from ordmodels.aliases import Array
from ordmodels.core.numerics.newton import Evaluation

#: Up to this size of a cutpoint or a predictor, no product of two odds overflows.
_LARGEST = 150.0
_RUN, _PIECE_CELLS = 12_000, 2**17


def evaluate(
    cuts: Array, location: Array, x: Array, edges: np.ndarray, weights: Array, curvature: bool
) -> Evaluation | None:
    """The log-likelihood of P(Y ≤ c) = F(cuts[c] + location), with derivatives in cuts and slopes.

    `x` has a row for each slope, and level k has the observations ``edges[k]:edges[k + 1]``.
    Without `curvature` the Hessian is left at zero. None means that the point is too extreme.
    """
    gaps, n = np.diff(cuts), len(cuts)
    if not (max(np.abs(cuts).max(), location.max(), -location.min()) < _LARGEST and all(gaps > 0)):
        return None
    value, gradient, hessian = 0.0, np.zeros(n + len(x)), np.zeros((n + len(x), n + len(x)))
    for level in range(n + 1):
        ends = slice(max(level - 1, 0), min(level + 1, n))
        # Each end's odds are those against what was observed: Y ≤ level − 1, or Y > level.
        sign = np.array([-1.0, 1.0])[int(level == 0) : 1 + int(level < n)]
        for at in range(edges[level], edges[level + 1], _RUN):
            rows = slice(at, min(at + _RUN, edges[level + 1]))
            w, odds = weights[rows], _odds(cuts[ends], sign, location[rows])
            total = odds + 1.0
            value -= float(np.log(total[0] * total[1] if len(sign) > 1 else total[0]) @ w)
            odds /= total
            odds *= w
            gradient[ends] += sign * odds.sum(axis=1)
            gradient[n:] += x[:, rows] @ (sign @ odds)
            if curvature:
                odds /= total
                hessian[ends, ends] -= np.diag(odds.sum(axis=1))
                hessian[ends, n:] -= odds @ x[:, rows].T
                hessian[n:, n:] -= weighted_gram(x[:, rows], odds.sum(axis=0))
        if 0 < level < n:
            count = weights[edges[level] : edges[level + 1]].sum()
            push = 1.0 / np.expm1(gaps[level - 1])
            value -= count * np.log1p(push)
            gradient[ends] += count * push * sign
            hessian[ends, ends] -= curvature * count * push * (1.0 + push) * np.outer(sign, sign)
    hessian[n:, :n] = hessian[:n, n:].T
    return value, gradient, hessian


def _odds(cuts: Array, sign: Array, location: Array) -> Array:
    """exp(−sign · (cut + location)) for one end or for two."""
    odds = np.empty((len(cuts), len(location)))
    np.exp(-sign[0] * (cuts[0] + location), out=odds[0])
    if len(cuts) > 1:
        np.divide(np.exp(cuts[0] - cuts[1]), odds[0], out=odds[1])
    return odds


def weighted_gram(x: Array, weights: Array) -> Array:
    """``(x * weights) @ x.T`` for weights that are not negative, in pieces that stay in cache."""
    root, gram = np.sqrt(weights), np.zeros((len(x), len(x)))
    length = max(_PIECE_CELLS // max(len(x), 1), 512)
    for at in range(0, len(root), length):
        piece = x[:, at : at + length] * root[at : at + length]
        gram += piece @ piece.T
    return gram
