"""Cholesky factors of many matrices at once. The last axis runs over the matrices."""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack

#: Up to this order, whole-batch array operations beat one LAPACK call for each matrix.
_SMALL = 32
#: A pivot below this share of its diagonal entry is rounding error.
_SINGULAR = 1e-13


class SmallFactors:
    """Factors computed column by column, for the whole batch in each operation."""

    def __init__(self, matrices: np.ndarray) -> None:
        lower = matrices  # overwritten, a column at a time
        self.lower = lower
        self.definite = np.ones(lower.shape[-1], dtype=bool)
        for j in range(len(lower)):
            column = lower[j:, j]
            least = _SINGULAR * np.abs(column[0])
            if j:
                column -= np.einsum("ikn,kn->in", lower[j:, :j], lower[j, :j])
            positive = column[0] > least
            if not positive.all():
                self.definite &= positive
                column[:, ~positive] = 0.0
                column[0, ~positive] = 1.0
            column *= 1 / np.sqrt(column[0])

    def whiten(self, b: np.ndarray) -> np.ndarray:
        """L⁻¹b for b of shape (order, columns, matrices), which is overwritten."""
        for i, row in enumerate(self.lower):
            if i:
                b[i] -= np.einsum("kn,krn->rn", row[:i], b[:i])
            b[i] /= row[i]
        return b

    def solve(self, b: np.ndarray) -> np.ndarray:
        """(LL')⁻¹b; b is overwritten."""
        b = self.whiten(b)
        for i in reversed(range(len(b))):
            if i + 1 < len(b):
                b[i] -= np.einsum("kn,krn->rn", self.lower[i + 1 :, i], b[i + 1 :])
            b[i] /= self.lower[i, i]
        return b


class LargeFactors:
    """Factors from LAPACK. Matrix `which[i]` serves the i-th right-hand side."""

    def __init__(self, matrices: np.ndarray, which: np.ndarray | None = None) -> None:
        stack = np.ascontiguousarray(np.moveaxis(matrices, -1, 0))
        factors = [lapack.dpotrf(a.T, lower=1, clean=0, overwrite_a=1) for a in stack]
        if which is not None:
            factors = [factors[i] for i in which]
        self.lower = [factor for factor, _ in factors]
        self.definite = np.array([status == 0 for _, status in factors])

    def whiten(self, b: np.ndarray) -> np.ndarray:
        """L⁻¹b for b of shape (order, columns, matrices)."""
        sides = zip(self.lower, np.ascontiguousarray(b.T), strict=True)
        return np.stack([lapack.dtrtrs(a, x.T, lower=1, overwrite_b=1)[0].T for a, x in sides]).T

    def solve(self, b: np.ndarray) -> np.ndarray:
        """(LL')⁻¹b."""
        sides = zip(self.lower, b.T, strict=True)
        return np.stack([lapack.dpotrs(a, x.T, lower=1)[0].T for a, x in sides]).T


def factorise(matrices: np.ndarray) -> SmallFactors | LargeFactors:
    """Factor symmetric matrices of shape (order, order, count), which may be overwritten."""
    return SmallFactors(matrices) if len(matrices) <= _SMALL else LargeFactors(matrices)


def cross_products(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """a'b for matrices of shape (rows, columns, count)."""
    if a.shape[1] <= _SMALL // 2:
        return np.einsum("jan,jbn->abn", a, b, order="C")
    left = np.ascontiguousarray(a.T)
    right = np.ascontiguousarray(np.moveaxis(b, -1, 0))
    return np.ascontiguousarray(np.moveaxis(left @ right, 0, -1))
