"""A covariance held as its square root, from which all work after a fit starts.

With a year in an interaction, the covariance matrix of the user's parameters is singular to
rounding: the variance of a contrast is a small difference of huge entries. So a model finds its
covariance in the well-conditioned basis that it was fitted in, takes the root there, and carries
only the root to the user's parameters. A root loses half as many digits as the matrix does.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag, lapack

from ordmodels.aliases import Array
from ordmodels.stored import Stored

#: An eigenvalue or a singular value below this share of the largest is a zero with rounding error.
ROUNDING = 1e-13
#: A matrix is plainly of full rank if no estimate has less than this share of its variance alone.
_PLAINLY_FULL = 1e-6


@dataclass(frozen=True, eq=False)
class Root(Stored, tag="covariance.root"):
    """L such that L·L' is the covariance of some estimates."""

    #: Estimates by uncorrelated sources of error. The row of an estimate without a variance is NaN.
    loadings: Array
    #: Directions (columns) that span the estimates, each about one standard error long. None if
    #: the loadings do, which those of a sandwich from few clusters do not.
    axes: Array | None = None

    @classmethod
    def of(cls, matrix: Array, basis: Array | None = None, floor: float = ROUNDING) -> Root:
        """The root of ``basis @ matrix @ basis.T``, for a well-conditioned `matrix`.

        Eigenvalues of the correlations below `floor` times the largest count as zero.
        """
        variances = matrix.diagonal()
        defined = np.isfinite(variances) & (variances >= 0)
        block = np.ix_(defined, defined)
        if not np.isfinite(matrix[block]).all():
            defined[:] = False
            block = np.ix_(defined, defined)
        loadings, axes = _factorise(matrix[block], floor)
        root = cls(loadings, axes).placed(np.flatnonzero(defined), len(matrix)).without(~defined)
        return root if basis is None else root.combined(basis)

    @classmethod
    def of_samples(cls, samples: Array, variance: Callable[[Array], Array]) -> Root:
        """The root of ``variance(samples)``, which is a quadratic form in each column.

        `samples` has a row of estimates, less some centre, for each replicate or resample.
        """
        orthonormal, triangle = np.linalg.qr(samples)
        inner = cls.of(np.atleast_2d(variance(orthonormal)))
        return cls(triangle.T @ inner.loadings)

    @classmethod
    def of_draws(cls, draws: Array) -> Root:
        """The root of the sample covariance of estimates, samples by parameters."""
        deviations = draws - draws.mean(axis=0)
        # The first sample's deviation follows from the others', so it is shared out among them.
        contrasts = deviations[1:] - deviations[0] / (1 + np.sqrt(len(draws)))
        return cls(contrasts.T / np.sqrt(len(draws) - 1)).part(slice(None))

    @classmethod
    def of_blocks(cls, blocks: Sequence[tuple[np.ndarray, Root]], size: int) -> Root:
        """The root for `size` estimates, from the positions and roots of independent blocks."""
        positions = np.concatenate([at for at, _ in blocks])
        loadings = block_diag(*(root.loadings for _, root in blocks))
        axes = None
        if any(root.axes is not None for _, root in blocks):
            axes = block_diag(*(root.spanning() for _, root in blocks))
        return cls(loadings, axes).placed(positions, size)

    # What it says

    @property
    def undefined(self) -> np.ndarray:
        """For each estimate, whether it has no variance."""
        return np.asarray(np.isnan(self.loadings).any(axis=1))

    def matrix(self) -> Array:
        """The covariance matrix. It is for showing: compute with the root."""
        return self.loadings @ self.loadings.T

    def errors(self) -> Array:
        """The standard errors."""
        return np.linalg.norm(self.loadings, axis=1)

    def spanning(self) -> Array:
        """Directions (columns) that span the estimates, each about one standard error long."""
        return self.loadings if self.axes is None else self.axes

    def condition(self) -> float:
        """How nearly collinear the estimates are: the condition number of the scaled axes."""
        axes = np.nan_to_num(self.spanning())
        lengths = np.linalg.norm(axes, axis=1)
        varying = lengths > 0
        if not varying.any():
            return 1.0
        values = np.linalg.svd(axes[varying] / lengths[varying, None], compute_uv=False)
        return float(values[0] / values[values > ROUNDING * values[0]][-1])

    def whitening(self, most: int | None = None) -> Array:
        """W such that W times the estimates are uncorrelated, with unit variances.

        It has as many rows as the covariance has rank, or `most` if the rank is known to be no
        higher. W'·W is a generalised inverse of the covariance.
        """
        axes = self.spanning()
        lengths = np.linalg.norm(axes, axis=1)
        lengths[lengths == 0] = 1.0
        whitening = _whitening(axes / lengths[:, None], ROUNDING)[:most] / lengths
        if self.axes is None:
            return whitening
        # Along the axes, a small variance is truly small, and not the mark of a far origin.
        return _whitening(whitening @ self.loadings, np.sqrt(ROUNDING)) @ whitening

    def wald(self, effect: Array, most: int | None = None) -> tuple[float, int]:
        """effect'·covariance⁻¹·effect, and its degrees of freedom. `most` is as in `whitening`."""
        if not np.isfinite(self.loadings).all():
            return np.nan, len(effect)
        standardised = self.whitening(most) @ effect
        return float(standardised @ standardised), len(standardised)

    # The roots of other estimates

    def _mapped(self, function: Callable[[Array], Array]) -> Root:
        axes = None if self.axes is None else function(self.axes)
        return Root(function(self.loadings), axes)

    def combined(self, r: Array) -> Root:
        """That of ``r @ estimates``. An undefined estimate spoils only the sums that it is in."""
        spoiled = (r[:, self.undefined] != 0).any(axis=1)
        return self._mapped(lambda columns: r @ np.nan_to_num(columns)).without(spoiled)

    def part(self, at: np.ndarray | slice | list[int]) -> Root:
        """That of some of the estimates, with no more columns than there are of those."""
        rows = self._mapped(lambda columns: columns[at])
        return rows._mapped(_narrowed).without(rows.undefined)

    def placed(self, at: np.ndarray, size: int) -> Root:
        """That of `size` estimates, of which these stand at `at` and the others are fixed."""

        def padded(columns: Array) -> Array:
            whole = np.zeros((size, columns.shape[1]))
            whole[at] = columns
            return whole

        return self._mapped(padded)

    def without(self, undefined: np.ndarray) -> Root:
        """The same, with no variance for the estimates that this mask marks."""
        if not undefined.any():
            return self
        loadings = self.loadings.copy() if self.loadings.size else np.zeros((len(undefined), 1))
        loadings[undefined] = np.nan
        return Root(loadings, self.axes)

    def plus(self, loadings: Array) -> Root:
        """The same, with further independent sources of error."""
        return self._mapped(lambda columns: np.hstack([columns, loadings]))

    def along(self, other: Root | None) -> Root:
        """The same covariance, with the axes of another that the same estimates have."""
        if other is None or other.undefined.any():
            return self
        return Root(self.loadings, other.spanning())


def _factorise(matrix: Array, floor: float) -> tuple[Array, Array | None]:
    """A finite covariance's loadings, and its axes if it is singular."""
    if not len(matrix):
        return matrix, None
    errors = np.sqrt(matrix.diagonal())
    errors[errors == 0] = 1.0
    correlation = (matrix + matrix.T) / 2 / errors / errors[:, None]
    triangle, failed = lapack.dpotrf(correlation, lower=True)
    if not failed and triangle.diagonal().min() ** 2 > _PLAINLY_FULL:
        return errors[:, None] * triangle, None
    values, vectors = np.linalg.eigh(correlation)
    vectors = errors[:, None] * vectors
    kept = values > floor * values.max()
    loadings = vectors[:, kept] * np.sqrt(values[kept])
    loadings[matrix.diagonal() == 0] = 0.0
    if kept.all():
        return loadings, None
    # The covariance says nothing of the other directions' lengths, so they take the shortest's.
    least = values[kept].min(initial=1.0)
    return loadings, vectors * np.sqrt(np.maximum(values, least))


def _whitening(loadings: Array, floor: float) -> Array:
    """The rows that make `loadings` orthonormal, for the singular values above `floor`."""
    if not loadings.size:
        return np.empty((0, len(loadings)))
    vectors, values, _ = np.linalg.svd(loadings, full_matrices=False)
    kept = values > floor * values[0]
    return (vectors[:, kept] / values[kept]).T


def _narrowed(columns: Array) -> Array:
    """A matrix with the same product with its transpose, and no more columns than rows."""
    if not len(columns) or columns.shape[1] <= len(columns):
        return columns[:, : len(columns)]
    return np.asarray(np.linalg.qr(np.nan_to_num(columns).T, mode="r")).T
