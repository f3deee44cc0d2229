"""The score test that one index is enough.

Under the null, P(Y ≤ c | x) = F(h(θ[c] − z)) with z = x'b, so a wrong link is no evidence of a
second index. A small bend in h and a first index that leaves b add, to first order, the terms
θ[c]·v and z·v, for the covariates v at right angles to z. Their coefficients are ordinary
parameters, so their score has a χ² distribution, which the likelihood ratio has not.
"""

from __future__ import annotations

import numpy as np

from ordmodels.aliases import Array
from ordmodels.core.inference.covariance import Covariance
from ordmodels.twoindex.kernel.likelihood import TwoIndexLikelihood

#: A direction with less than this share of the largest information has none.
_NONE = 1e-9


def _inverse_root(matrix: Array, floor: float) -> Array:
    """R for which R·R' is the inverse of `matrix` where its eigenvalues are above `floor`."""
    values, vectors = np.linalg.eigh(matrix)
    return vectors[:, values > floor] / np.sqrt(values[values > floor])


def score_test(
    likelihood: TwoIndexLikelihood, point: Array, covariance: Covariance, weights: Array
) -> tuple[float, int]:
    """The statistic and its degrees of freedom at the one-index fit. `weights` are the user's."""
    theta, first = likelihood.split(point)[:2]
    axes = np.linalg.svd(first[None])[2]
    cuts = len(theta)
    width = len(first)
    chain = np.delete(likelihood.chain(point), np.s_[cuts + width : cuts + 2 * width], axis=1)
    n_tested = 2 * (width - 1)

    def scores(rows: slice, y: np.ndarray) -> tuple[Array, Array]:
        """The chance of `y`, and its scores: the tested terms', then those of one index."""
        chance, ends, pulls = likelihood.possible(point, rows, y)
        turned = axes @ likelihood.x[:, rows]
        z = turned[0]
        across = turned[1:]
        both = list(zip(ends, pulls, strict=True))
        shift = sum(end.slope * pull for end, pull in both)
        stretch = sum(end.slope * pull * (theta @ end.inner[:cuts]) for end, pull in both)
        own = chain.T @ sum(end.jacobian * pull for end, pull in both)
        # A spread that changes with z, or a curve in z, is still one index.
        parts = [across * stretch, across * (z * shift), z * stretch, z * z * shift, own]
        return chance, np.vstack(parts)

    size = n_tested + 2 + chain.shape[1]
    information = np.zeros((size, size))
    for rows in likelihood.chunks():
        for level in range(cuts + 1):
            chance, piece = scores(rows, np.full_like(likelihood.y[rows], level))
            information += (piece * (weights[rows] * chance)) @ piece.T
    floor = _NONE * information.diagonal().max()
    root = _inverse_root(information[n_tested:, n_tested:], floor)
    efficient = np.hstack([np.eye(n_tested), -information[:n_tested, n_tested:] @ root @ root.T])
    efficient = _inverse_root(efficient @ information @ efficient.T, floor).T @ efficient
    if not len(efficient):
        return 0.0, 0
    pieces = [
        (rows, weights[rows], (efficient @ scores(rows, likelihood.y[rows])[1]).T)
        for rows in likelihood.chunks()
    ]
    total = sum(w @ piece for _, w, piece in pieces)
    if covariance.is_sandwich:
        meat = covariance.meat(pieces, len(efficient))
        total = total @ _inverse_root(meat, _NONE * meat.diagonal().max())
    return float(np.sum(np.square(total))), np.size(total)
