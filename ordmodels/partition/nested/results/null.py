"""A choice model with constants alone."""

from __future__ import annotations

import numpy as np

from ordmodels.aliases import Array
from ordmodels.core.numerics.newton import Evaluation, maximize


def constants_llf(
    offered: np.ndarray, chosen: np.ndarray, weights: Array, constants: bool
) -> float:
    """The log-likelihood of conditional logit with a constant for each alternative, or with none.

    `offered` marks each case's alternatives.
    """
    sets, kind = np.unique(offered, axis=0, return_inverse=True)
    sizes = np.bincount(kind.ravel(), weights / weights.mean())
    counts = np.bincount(chosen, weights / weights.mean(), offered.shape[1])

    def objective(values: Array) -> Evaluation:
        utility = np.append(values, 0.0)
        odds = sets * np.exp(utility)
        prob = odds / odds.sum(axis=1, keepdims=True)
        hessian = (prob.T * sizes) @ prob - np.diag(sizes @ prob)
        value = counts @ utility - sizes @ np.log(odds.sum(axis=1))
        return value, (counts - sizes @ prob)[:-1], hessian[:-1, :-1]

    start = np.zeros(offered.shape[1] - 1)
    value = maximize(objective, start).value if constants else objective(start)[0]
    return float(value * weights.mean())
