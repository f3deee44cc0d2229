"""Further starts, for a likelihood that may have several maxima."""

from __future__ import annotations

import copy
from collections.abc import Iterator, Sequence

import numpy as np

from ordmodels.aliases import Array
from ordmodels.core.links import Link, Logit
from ordmodels.core.numerics.newton import maximize
from ordmodels.glm.kernel.likelihood import GLMLikelihood
from ordmodels.glm.kernel.problem import Problem

#: A value is outlying if it is this many interquartile ranges from its column's median.
_FAR = 4.0
#: The quartiles of more rows than this are taken from an even sample.
_SAMPLE = 5000


def outlying(x: Array, weights: Array | None = None) -> np.ndarray:
    """The rows, of those with a weight, that have a value far from the others' in some column."""
    used = np.arange(len(x)) if weights is None else np.flatnonzero(weights > 0)
    some = np.sort(x[used[:: 1 + len(used) // _SAMPLE]], axis=0)
    places = (np.array([0.05, 0.25, 0.5, 0.75, 0.95]) * len(some)).astype(np.intp)
    low, first, middle, third, high = some[places]
    spread = np.where(third > first, third - first, np.where(high > low, high - low, np.inf))
    far = ((x > middle + _FAR * spread) | (x < middle - _FAR * spread)).any(axis=1)
    return far if weights is None else far & (weights > 0)


def is_concave(ratio: str, link: Link) -> bool:
    """Whether a model with no scale terms is known to have a concave log-likelihood."""
    return link.log_concave if ratio in ("cumulative", "sequential") else isinstance(link, Logit)


def _suspects(problem: Problem) -> np.ndarray:
    """The rows that could make a maximum of their own."""
    far = np.zeros(len(problem.y), dtype=bool)
    if not is_concave(problem.structure.ratio, problem.structure.link):
        far |= outlying(problem.x, problem.weights)
    if problem.z is not None:
        far |= outlying(problem.z, problem.weights)
    return far


def further_starts(
    surface: GLMLikelihood, problems: Sequence[Problem], maxiter: int
) -> Iterator[Array]:
    """Points from which a higher maximum may be reached than from the usual start.

    Heavy tails, or a wide scale, can either fit an outlying row or give it up, and each choice is
    a maximum. The usual start fits such rows. These start from the fit to the others.
    """
    far = [_suspects(problem) for problem in problems]
    if not any(rows.any() for rows in far):
        return
    trimmed = copy.copy(surface)
    trimmed.blocks = []
    for block, problem, rows in zip(surface.blocks, problems, far, strict=True):
        positions = np.flatnonzero(rows) if problem.rows is None else problem.rows[rows]
        weights = np.where(np.isin(block.rows, positions), 0.0, block.weights)
        trimmed.blocks.append(block.reweighted(weights))
    point = maximize(trimmed.evaluate, surface.start(), maxiter=maxiter, tol=1e-4).x
    yield point
    linear, scale = np.split(point, [surface.n_additive])
    if len(scale):  # which may have made an outlying row's spread vanish
        for size in (0.0, 0.5, -0.5):
            yield np.append(linear, size * np.sign(scale))
