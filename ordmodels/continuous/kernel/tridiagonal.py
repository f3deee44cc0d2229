"""The cutpoints' information, which is tridiagonal because a row involves two neighbours only."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from ordmodels.aliases import Array
from ordmodels.stored import Stored


@dataclass(eq=False)
class Tridiagonal(Stored, tag="continuous.tridiagonal"):
    """The matrix of the form ``Σ own[k] · v[k]² + Σ ties[k] · (v[k + 1] − v[k])²``.

    Close cutpoints are tied far more firmly than the data hold either, so the parts stay apart.
    """

    own: Array
    ties: Array
    #: What holds each cutpoint once those below it are eliminated, but for the tie above it.
    held: Array

    @classmethod
    def factored(cls, own: Array, ties: Array) -> Tridiagonal | None:
        """The matrix, ready to solve with; None unless it is positive definite."""
        matrix = cls(own, ties, _held(own, ties))
        return matrix if (matrix.pivots > 0).all() else None

    @property
    def pivots(self) -> Array:
        """The diagonal D of L·D·L'."""
        return self.held + np.append(self.ties, 0.0)

    def times(self, factor: float) -> Tridiagonal:
        """A multiple of the matrix."""
        return Tridiagonal(self.own * factor, self.ties * factor, self.held * factor)

    def solve(self, right: Array, overwrite: bool = False) -> Array:
        """The inverse times a vector, or times columns."""
        if len(self.pivots) == 1 or not right.size:
            return right / self.pivots[0]
        below = -self.ties / self.pivots[:-1]
        return lapack.dpttrs(self.pivots, below, right, overwrite_b=overwrite)[0]

    def inverse_diagonal(self) -> Array:
        """The diagonal of the inverse, from an elimination that starts at each end."""
        return 1.0 / (self.held + _held(self.own[::-1], self.ties[::-1])[::-1] - self.own)


def _held(own: Array, ties: Array) -> Array:
    """The pivots of L·D·L', each less the tie above it; NaN if the factorisation fails."""
    if not len(ties):
        return own
    after = np.append(ties, 0.0)
    if 1e-16 * np.linalg.norm(ties) < 1e-8 * abs(own.sum()):
        pivots, _, failed = lapack.dpttrf(own + after + np.append(0.0, ties), -ties)
        return np.full(len(own), np.nan) if failed else pivots - after
    # Adding the ties to the diagonal would round `own` away. This recursion subtracts nothing.
    found = []
    carried = 0.0
    for mine, tie in zip(own.tolist(), after.tolist(), strict=True):
        held = mine + carried
        found.append(held)
        if not held + tie > 0:
            return np.full(len(own), np.nan)
        carried = held * tie / (held + tie)
    return np.array(found)
