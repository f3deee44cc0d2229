"""Orthonormal stand-ins for the columns of a design, so that no fit depends on their units."""

from __future__ import annotations

import numpy as np
from scipy.linalg import blas, lapack

from ordmodels.aliases import Array
from ordmodels.glm.kernel.proportional import weighted_gram

#: A column is a combination of earlier ones when less than this share of it is its own.
_DEPENDENT = 1e-11
#: A column is nearly such a combination when less than this share of it is its own.
_WEAK = 0.03
_CHUNK = 8192


def independent(matrix: Array) -> tuple[np.ndarray, Array, Array]:
    """The positions of the columns that earlier ones do not span, and those columns' Q and R."""
    keep = np.arange(matrix.shape[1])
    floor = _DEPENDENT * np.abs(matrix).max(axis=0)
    while True:
        q, r = np.linalg.qr(matrix[:, keep])
        weak = np.flatnonzero(np.abs(r.diagonal()) <= floor[keep[: len(r)]])
        if not len(weak):
            sign = np.sign(r.diagonal())
            return keep[: len(r)], q * sign, r[:, : len(r)] * sign[:, None]
        keep = np.delete(keep, weak[0])


def invert_triangle(r: Array) -> Array:
    """The inverse of an upper triangular matrix."""
    return lapack.dtrtri(r)[0] if len(r) else r


def whiten(
    x: Array, columns: np.ndarray, rows: np.ndarray, weights: Array
) -> tuple[Array, Array, np.ndarray]:
    """Orthonormalise a constant and these columns of x, in order, on these rows.

    Returns ``basis``, with a row for each independent column (the first is all ones) and a
    weighted mean square of 1; ``r``, for which ``basis.T @ r`` is [1, x]; and the positions in
    [1, x] of the independent columns.
    """
    basis, triangle, r, keep = centre_and_factorise(x, columns, rows, weights)
    return orthonormalise(basis, triangle), r, keep


def centre_and_factorise(
    x: Array, columns: np.ndarray, rows: np.ndarray, weights: Array
) -> tuple[Array, Array, Array, np.ndarray]:
    """`whiten` but for its last step: in place of ``basis``, centred columns and their QR's R."""
    share = weights / weights.sum()
    basis = np.empty((len(columns) + 1, len(rows)))
    basis[0] = 1.0
    means = np.empty(len(columns))
    for j, column in enumerate(columns, start=1):
        np.take(x[:, column].astype(float, copy=False), rows, out=basis[j], mode="clip")
        means[j - 1] = basis[j] @ share
        basis[j] -= means[j - 1]
    centred = _triangle(basis, np.sqrt(share, out=share))
    r = centred.copy()
    r[0, 1:] += means
    keep = independent(r)[0]
    if len(keep) < len(basis):
        q, centred = independent(centred[:, keep])[1:]
        basis = basis[keep]
        r = q.T @ r
    return basis, centred, r, keep


def orthonormalise(columns: Array, triangle: Array) -> Array:
    """Overwrite the columns that `centre_and_factorise` gave with orthonormal ones."""
    basis = blas.dtrmm(1.0, invert_triangle(triangle), columns.T, side=1, overwrite_b=True).T
    basis[0] = 1.0
    return basis


def well_conditioned(columns: Array) -> bool:
    """Whether none of these columns (rows) is nearly spanned by the earlier ones."""
    gram = columns @ columns.T
    r, failed = lapack.dpotrf(gram)
    return not failed and bool((r.diagonal() ** 2 > _WEAK**2 * gram.diagonal()).all())


def straightening(columns: Array) -> Array:
    """The unit upper triangle T for which ``columns.T @ T`` is well conditioned.

    `columns` has a row for each. One that the earlier ones nearly span, as a year and a constant
    do the year's square, becomes its residual on them. All others stay as they are.
    """
    transform = np.eye(len(columns))
    r = _triangle(columns, np.ones(columns.shape[1]))
    keep, _, r = independent(r)
    weak = r.diagonal() < _WEAK * np.linalg.norm(r, axis=0)
    if weak.any():
        residuals = invert_triangle(r / r.diagonal()[:, None])
        transform[np.ix_(keep, keep[weak])] = residuals[:, weak]
    return transform


def _triangle(columns: Array, root: Array) -> Array:
    """R of a QR decomposition: from the Gram matrix where that is accurate enough."""
    with np.errstate(all="ignore"):
        if root.min() == root.max():
            gram = columns @ columns.T * root[0] ** 2
        else:
            gram = weighted_gram(columns, root**2)
        r, failed = lapack.dpotrf(gram)
        if not failed and (r.diagonal() ** 2 > 1e-7 * gram.diagonal() + 1e-280).all():
            return r
    r = np.zeros_like(gram)
    for start in range(0, len(root), _CHUNK):
        part = slice(start, start + _CHUNK)
        r = np.linalg.qr(np.vstack([r, (columns[:, part] * root[part]).T]), mode="r")
    return r * np.where(r.diagonal() < 0, -1.0, 1.0)[:, None]
