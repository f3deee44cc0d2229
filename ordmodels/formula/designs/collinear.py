"""Which columns of a design add nothing to the cutpoints and the columns before them."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

#: A column is collinear when less than this share of its centred length is left.
_TOLERANCE = 1e-9
#: The rows that are worked on at a time.
_CHUNK = 16384
#: The least number of rows on which a long design is tried first.
_SAMPLE = 2000


def collinear_columns(
    x: np.ndarray, row_column: np.ndarray | None = None, cut_weights: np.ndarray | None = None
) -> np.ndarray:
    """The collinear columns' positions, given an intercept at each cutpoint.

    At cutpoint c, column j is ``x[:, row_column[j]] * cut_weights[c, j]``. By default the
    columns are those of `x`. The answer does not depend on the covariates' units or origins.
    """
    source = np.arange(x.shape[1]) if row_column is None else row_column
    weights = np.ones((1, len(source))) if cut_weights is None else cut_weights
    if not len(source):
        return np.empty(0, dtype=np.intp)
    if (weights == weights[0]).all():
        weights = weights[:1]
    overlap = weights.T @ weights
    if len(x) > _CHUNK and _full_rank_in_a_sample(x, source, overlap):
        return np.empty(0, dtype=np.intp)
    gram = sum(chunk.T @ chunk for chunk in _centred(x))
    gram = np.asarray(gram)[np.ix_(source, source)] * overlap
    if _clearly_full_rank(gram):
        return np.empty(0, dtype=np.intp)
    # Cross-products lose half the digits, so a doubtful case is settled on a QR factor.
    root = np.empty((0, x.shape[1]))
    for chunk in _centred(x):
        root = np.asarray(np.linalg.qr(np.vstack([root, chunk]), mode="r"))
    return _dependent((weights[:, None, :] * root[:, source]).reshape(-1, len(source)))


def _centred(x: np.ndarray) -> Iterator[np.ndarray]:
    """Chunks of rows, with each column centred, scaled by its range, and zero if constant."""
    low = x.min(axis=0)
    high = x.max(axis=0)
    varies = high - low > 1e-13 * np.maximum(np.abs(low), np.abs(high))
    scale = np.divide(1.0, high - low, out=np.zeros(len(low)), where=varies)
    mean = x.mean(axis=0)
    for start in range(0, len(x), _CHUNK):
        chunk = x[start : start + _CHUNK] - mean
        chunk *= scale
        yield chunk


def _full_rank_in_a_sample(x: np.ndarray, source: np.ndarray, overlap: np.ndarray) -> bool:
    """Whether evenly spaced rows prove that the design has full rank.

    A column's residual sum of squares in those rows is a lower bound on that in all rows.
    """
    step = 1 + len(x) // max(_SAMPLE, 20 * x.shape[1])
    some = x[::step].astype(float)
    with np.errstate(all="ignore"):
        some -= some.mean(axis=0)
        squares = np.array([column @ column for column in x.astype(float, copy=False).T])
        floor = 1e-14 * squares[source] * np.diag(overlap) + 1e-200
        gram = (some.T @ some)[np.ix_(source, source)] * overlap
        return _clearly_full_rank(gram, floor)


def _clearly_full_rank(gram: np.ndarray, floor: np.ndarray | float = 0.0) -> bool:
    """Whether every Cholesky pivot of the cross-products is far above rounding error."""
    try:
        pivots = np.diag(np.linalg.cholesky(gram))
    except np.linalg.LinAlgError:
        return False
    return bool((pivots**2 > 1e-7 * np.diag(gram) + floor).all())


def _dependent(matrix: np.ndarray) -> np.ndarray:
    """Gram-Schmidt in column order, so that the later of two equal columns is the one to go."""
    basis = np.empty((min(matrix.shape), len(matrix)))
    rank = 0
    dependent = []
    for j, column in enumerate(matrix.T):
        rest = column
        for _ in range(2):  # a second pass restores the orthogonality that rounding took
            rest = rest - (basis[:rank] @ rest) @ basis[:rank]
        length = np.linalg.norm(rest)
        if rank == len(basis) or length <= _TOLERANCE * np.linalg.norm(column):
            dependent.append(j)
        else:
            basis[rank] = rest / length
            rank += 1
    return np.array(dependent, dtype=np.intp)
