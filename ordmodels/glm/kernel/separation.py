"""Finding the directions in which a fit runs to infinity, and the parameters to blame."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import combinations, islice

import numpy as np

from ordmodels.aliases import Array

#: Information per unit of weight, below which a direction is suspect.
WEAK = 1e-7
#: Information per unit of weight, below which a direction is surely flat.
FLAT = 1e-13
#: The least share of a parameter's direction that counts as lying in a subspace.
_LOADED = 1e-6
_MOST_MARGINS = 20_000
#: The search for a smallest set of terms tries this many sets, or fewer if the margins are many.
_MOST_SETS = 1024
_MOST_CELLS = 20_000_000


def complement(rows: Array) -> Array:
    """Orthonormal columns that span what is orthogonal to all the rows."""
    _, values, vectors = np.linalg.svd(rows, full_matrices=len(rows) < rows.shape[1])
    return vectors[int((values > _LOADED).sum()) :].T


def weak_directions(hessian: Array, total: float, held: Array) -> tuple[Array, Array]:
    """The small eigenvalues of the information orthogonal to `held`, and their directions."""
    free = complement(held) if len(held) else np.eye(len(hessian))
    values, vectors = np.linalg.eigh(-free.T @ hessian @ free)
    # A scale that collapses makes one direction so steep that rounding stops the solver early.
    weak = np.abs(values) < max(WEAK * total, 1e-11 * np.abs(values).max(initial=0.0))
    return np.abs(values[weak]), free @ vectors[:, weak]


def flat_directions(gradient: Array, hessian: Array, total: float, active: Array) -> Array:
    """Columns that span the directions along which the likelihood has levelled off.

    Little information alone is not enough, for one outlying row can cause that. But near a
    true maximum Newton's method leaves no gain at all, while on the way to infinity it only
    takes a share of what is left. `active` has the gradients of constraints that bind.
    """
    values, directions = weak_directions(hessian, total, active)
    if len(values) and values.min() > FLAT * total:
        gain = ((gradient @ directions) ** 2 / values).sum()
        return directions if gain > 1e-17 else directions[:, :0]
    return directions


def loadings(jacobian: Array, directions: Array) -> Array:
    """How far each parameter, scaled to unit length, moves along each direction."""
    scaled = jacobian / np.abs(jacobian).max(axis=1, keepdims=True, initial=1e-300)
    moves = scaled @ directions
    return np.where(np.abs(moves) > _LOADED, moves, 0.0)


def involved(moves: np.ndarray) -> np.ndarray:
    """Which parameters (rows) move along any direction."""
    return np.count_nonzero(moves, axis=1) > 0


def responsible(rows: Array, moves: Array, terms: Mapping[str, Sequence[int]]) -> set[str]:
    """A smallest set of terms that separates the same rows while the others are held still.

    `rows` holds the `moved` margins, and `moves` the parameters' `loadings`. Of sets that are
    equally small, simple terms come first and then the alphabet decides, never the estimates.
    Where the sets are too many to try, it gives one from which no term can be spared.
    """
    moving = {term for term, at in terms.items() if moves[list(at)].any()}

    def enough(kept: set[str]) -> bool:
        held: list[int] = []
        for term in sorted(moving - kept):
            held.extend(terms[term])
        return separable(rows @ complement(moves[held]) if held else rows)

    if not enough(moving):
        return moving
    needed = {term for term in moving if not enough(moving - {term})}
    spare = sorted(moving - needed, key=lambda term: (term.count(":"), len(terms[term]), term))
    most_sets = min(_MOST_SETS, 1 + _MOST_CELLS // rows.size)
    for kept in islice(_supersets(needed, spare), most_sets):
        if enough(kept):
            return kept
    kept = moving
    for term in reversed(spare):
        if enough(kept - {term}):
            kept = kept - {term}
    return kept


def _supersets(needed: set[str], spare: list[str]) -> Iterator[set[str]]:
    """`needed` with each subset of `spare`, the smallest first."""
    for size in range(len(spare) + 1):
        for more in combinations(spare, size):
            yield needed.union(more)


def moved(margins: Iterable[Array], width: int) -> Array:
    """The margins that move at all, along the first `width` directions and at unit length.

    One that only the later directions move is zero. If there are very many, an even sample.
    """
    kept = np.empty((0, width))
    stride = 1
    for piece in margins:
        some = piece[np.linalg.norm(piece, axis=1) > 1e-4][::stride, :width]
        length = np.linalg.norm(some, axis=1, keepdims=True)
        kept = np.vstack([kept, some / np.where(length > 1e-4, length, np.inf)])
        while len(kept) > _MOST_MARGINS:
            kept = kept[::2]
            stride *= 2
    return kept


def separable(rows: Array) -> bool:
    """Whether some direction makes every row positive: zero is outside their convex hull."""
    from scipy.optimize import nnls

    if not rows.size:
        return False
    target = np.append(np.zeros(rows.shape[1]), 1.0)
    try:
        distance = nnls(np.vstack([rows.T, np.ones(len(rows))]), target, maxiter=10_000)[1]
    except (RuntimeError, np.linalg.LinAlgError):
        return False
    return bool(distance > 1e-7)
