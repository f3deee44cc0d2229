"""Finding the directions in which a fit runs to infinity, and the parameters to blame."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from ordmodels.core.links import Array

#: Information per unit of weight, below which a direction is suspect, and surely flat.
WEAK, FLAT = 1e-7, 1e-13
#: The least share of a parameter's direction that counts as lying in a subspace.
_LOADED = 1e-6
_MOST_MARGINS = 20_000


def complement(rows: Array) -> Array:
    """Orthonormal columns that span what is orthogonal to all the rows."""
    _, values, vectors = np.linalg.svd(rows, full_matrices=len(rows) < rows.shape[1])
    return vectors[int((values > _LOADED).sum()) :].T


def flat_directions(gradient: Array, hessian: Array, total: float, active: Array) -> Array:
    """Columns that span the directions along which the likelihood has levelled off.

    Little information alone is not enough, for one outlying row can cause that. But near a
    true maximum Newton's method leaves no gain at all, while on the way to infinity it only
    takes a share of what is left. `active` has the gradients of constraints that bind.
    """
    free = complement(active) if len(active) else np.eye(len(gradient))
    values, vectors = np.linalg.eigh(-free.T @ hessian @ free)
    weak = np.abs(values) < WEAK * total
    values, directions = np.abs(values[weak]), free @ vectors[:, weak]
    if weak.any() and values.min() > FLAT * total:
        gain = ((gradient @ directions) ** 2 / values).sum()
        return directions if gain > 1e-17 else directions[:, :0]
    return directions


def loadings(jacobian: Array, directions: Array) -> Array:
    """How far each parameter, scaled to unit length, moves along each direction."""
    scaled = jacobian / np.maximum(np.abs(jacobian).max(axis=1, keepdims=True), 1e-300)
    moves = scaled @ directions
    return np.where(np.abs(moves) > _LOADED, moves, 0.0)


def involved(moves: np.ndarray) -> np.ndarray:
    """Which parameters (rows) move along any direction."""
    return np.count_nonzero(moves, axis=1) > 0


def responsible(rows: Array, moves: Array, groups: list[np.ndarray]) -> np.ndarray:
    """Which parameters the separation cannot do without.

    Once rows are perfectly separated, every coefficient is loose. So each group of parameters
    in turn is held still, and stays so if the same rows can be separated without it. `rows`
    holds the `moved` margins, and `moves` the parameters' `loadings`.
    """
    free = np.eye(moves.shape[1])
    if not len(rows) or not _separable(rows):
        return involved(moves)
    for group in groups:
        if moves[group].any():
            narrower = free @ complement(moves[group] @ free)
            if narrower.shape[1] and _separable(rows @ narrower):
                free = narrower
    return involved(np.abs(moves @ free) > _LOADED)


def moved(margins: Iterable[Array], width: int) -> Array:
    """The margins that move at all, at unit length; an even sample if there are very many."""
    kept, stride = np.empty((0, width)), 1
    for piece in margins:
        length = np.linalg.norm(piece, axis=1)
        some = np.flatnonzero(length > 1e-4)[::stride]
        kept = np.vstack([kept, piece[some] / length[some, None]])
        while len(kept) > _MOST_MARGINS:
            kept, stride = kept[::2], 2 * stride
    return kept


def _separable(rows: Array) -> bool:
    """Whether some direction makes every row positive: zero is outside their convex hull."""
    from scipy.optimize import nnls

    target = np.append(np.zeros(rows.shape[1]), 1.0)
    try:
        distance = nnls(np.vstack([rows.T, np.ones(len(rows))]), target, maxiter=10_000)[1]
    except (RuntimeError, np.linalg.LinAlgError):
        return False
    return bool(distance > 1e-7)
