"""CANCOR: canonical correlations between covariates and a spline basis of the response."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from ordmodels.aliases import Array
from ordmodels.errors import FitError
from ordmodels.quantile.kernel.ranks import weighted_quantile
from ordmodels.stored import Stored


@dataclass(eq=False)
class Canonical(Stored, tag="quantile.canonical"):
    """Canonical correlations, largest first, with their directions and sequential tests.

    Column s of `directions` gives an index of variance 1. Entry s of `statistics` and `df` tests
    that s indices are enough. `size` is the number of rows that the tests assume.
    """

    correlations: Array
    directions: Array
    centre: Array
    statistics: Array
    df: Array
    size: float

    @property
    def pvalues(self) -> Array:
        return chdtrc(self.df, self.statistics)

    @property
    def labels(self) -> list[str]:
        return [f"index{k + 1}" for k in range(len(self.correlations))]

    def dimension(self, alpha: float) -> int:
        """The first number of indices that is not rejected at level `alpha`."""
        # If every test rejects, all the indices are needed.
        accepted = np.r_[self.pvalues >= alpha, True]
        return int(np.argmax(accepted))


def spline_basis(response: Array, weights: Array, knots: int, order: int) -> Array:
    """B-splines of `order` (degree + 1), with inner knots at evenly spaced quantiles."""
    from scipy.interpolate import BSpline

    low = response.min()
    high = response.max()
    probabilities = np.arange(1, knots + 1) / (knots + 1)
    inner = np.unique(weighted_quantile(response, weights, probabilities))
    inner = inner[(inner > low) & (inner < high)]
    sequence = np.r_[[low] * order, inner, [high] * order]
    return BSpline(sequence, np.eye(len(inner) + order), order - 1)(response)


def canonical_correlations(
    x: Array, responses: Iterable[Array], weights: Array, knots: int, order: int, size: float
) -> Canonical:
    """CANCOR of `x` with one response, or with several jitters of one.

    The squared correlations are the eigenvalues of the share of x's covariance that the basis
    explains. That matrix is averaged over `responses`, so the indices stay uncorrelated.
    """
    share = weights / weights.sum()
    root = np.sqrt(share)[:, None]
    centre = share @ x
    left, to_left = _orthonormal((x - centre) * root)
    p = x.shape[1]
    if left.shape[1] < p or not np.ptp(x, axis=0).all():
        raise FitError("The covariates are collinear. Remove one that the others determine.")

    explained = np.zeros((p, p))
    trend = np.zeros(p)
    ranks = []
    for response in responses:
        basis = spline_basis(response, weights, knots, order)
        right, _ = _orthonormal((basis - share @ basis) * root)
        cross = left.T @ right
        explained += cross @ cross.T
        trend += (root[:, 0] * (response - share @ response)) @ left
        ranks.append(right.shape[1])
    q = min(ranks)
    count = min(p, q)
    eigenvalues, eigenvectors = np.linalg.eigh(explained / len(ranks))
    squares = np.clip(eigenvalues[::-1][:count], 0, 1)
    vectors = eigenvectors[:, ::-1][:, :count]
    # Turn each index so that it rises with the response.
    vectors = vectors * np.where(trend @ vectors < 0, -1, 1)

    statistics, df = _bartlett_tests(squares, p, q, size)
    return Canonical(np.sqrt(squares), to_left @ vectors, centre, statistics, df, float(size))


def _bartlett_tests(squares: Array, p: int, q: int, size: float) -> tuple[Array, np.ndarray]:
    """Bartlett's chi-squared statistics and degrees of freedom, from the squared correlations.

    Entry s tests that all correlations after the first s are zero. There are `p` covariates, and
    with H knots and order m the centred basis has `q` = H + m − 1 columns.
    """
    log_unexplained = np.log1p(-np.minimum(squares, 1 - 1e-16))
    log_wilks_lambda = np.cumsum(log_unexplained[::-1])[::-1]
    statistics = -max(size - (p + q + 3) / 2, 0) * log_wilks_lambda
    dimensions = np.arange(len(squares))
    return statistics, (p - dimensions) * (q - dimensions)


def _orthonormal(columns: Array) -> tuple[Array, Array]:
    """An orthonormal basis of the columns' span, and the matrix that takes the columns to it."""
    norms = np.linalg.norm(columns, axis=0)
    norms[norms == 0] = 1
    q, r = np.linalg.qr(columns / norms)
    u, singular, vt = np.linalg.svd(r, full_matrices=False)
    kept = singular > 1e-10 * singular[0]
    return q @ u[:, kept], vt[kept].T / singular[kept] / norms[:, None]
