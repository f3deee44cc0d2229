"""The rows that a fit works on, and the jitters that make their response continuous."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ordmodels.aliases import Array

#: Frequency weights are written out as rows until they add this many.
MAX_COPIES = 200_000


@dataclass(eq=False)
class IndexRows:
    """Covariates, response and weights, with the sample size that they stand for."""

    x: Array
    y: Array
    weights: Array
    size: float

    @classmethod
    def prepare(cls, x: Array, y: Array, weights: Array, *, frequency: bool) -> IndexRows:
        """Put the rows in an order of their own, so that the user's does not affect the jitter.

        A frequency weight becomes that many rows, because each needs its own jitter. Past
        `MAX_COPIES`, a row is still copied in proportion to its weight, and the copies share it.
        """
        order = np.lexsort((weights, *x.T[::-1], y))
        order = order[weights[order] > 0]
        weights = weights[order]
        if not frequency:
            return cls(x[order], y[order], weights / weights.mean(), effective_size(weights))
        unit = max(1.0, np.maximum(weights - 1, 0).sum() / MAX_COPIES)
        copies = np.ceil(weights / unit).astype(np.intp)
        order = np.repeat(order, copies)
        copy_weights = np.repeat(weights / copies, copies)
        # Copies that stand for several rows each have the jitter noise of one.
        rows_per_copy = max(1.0, copy_weights @ copy_weights / copy_weights.sum())
        return cls(x[order], y[order], copy_weights, weights.sum() / rows_per_copy)


def effective_size(weights: Array) -> float:
    """Kish's number of equally weighted rows that give a mean the same variance."""
    share = weights / weights.sum()
    return float(1 / (share @ share))


def jittered(codes: Array, version: int, count: int, seed: int) -> Array:
    """One of `count` versions of ỹ = y + U[0, 1), for y coded from 1.

    Within a version the draws are independent. Across versions, a row's draws are spread evenly
    over [0, 1), which takes far more of the chance out of an average than fresh draws would.
    """
    uniform = np.random.default_rng(seed).random(len(codes))
    shifted = (uniform + version / count) % 1
    return codes + 1 + shifted
