"""The equations for large clusters whose pairs share one odds ratio.

Between two answers, the covariance of indicators is a smooth function of two probabilities. So a
cluster's working covariance is block diagonal plus low rank, and is never formed.
"""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from ordmodels.gee.kernel.batched import factorise
from ordmodels.gee.kernel.chebyshev import Grid
from ordmodels.gee.kernel.crowd_pairs import pair_sums
from ordmodels.gee.kernel.layout import Problem
from ordmodels.gee.kernel.moments import DAMPING, Contribution, Detail, Independent, Moments
from ordmodels.gee.kernel.oddsratio import Margins, PairMoments

#: Parts of the covariance that are smaller than this, against the largest, are left out.
_NEGLIGIBLE = 1e-12
#: This many points reach that precision up to an odds ratio of about 800.
_MOST_POINTS = 400
#: Elements in the arrays for one block of answers.
_BLOCK = 400_000


class _LowRank:
    """The covariance between answers as Σ sign·u(p)u(q), for their probabilities p and q."""

    def __init__(self, margins: Margins, log_odds: float) -> None:
        # Over both variances, the covariance is analytic to within about 1/√ψ of [0, 1].
        count = int(min(8 + 14 * np.exp(min(abs(log_odds), 30) / 2), _MOST_POINTS))
        low = max(margins.above.min() - 1e-3, 0.0)
        high = min(margins.above.max() + 1e-3, 1.0)
        grid = Grid(low, high, count)
        self._grid = grid
        at = Margins(grid.points, 1 - grid.points)
        ratio = PairMoments(at, at, np.full(1, log_odds)).covariance
        ratio /= np.outer(at.variance, at.variance)
        values, vectors = np.linalg.eigh(grid.coefficients(ratio))
        keep = np.abs(values) > _NEGLIGIBLE * np.abs(values).max()
        self.signs = np.sign(values[keep])
        self._series = vectors[:, keep] * np.sqrt(np.abs(values[keep]))

    def factors(self, margins: Margins) -> np.ndarray:
        """u at the margins of single answers: (cuts, rank, answers)."""
        basis = self._grid.basis(margins.above[:, 0]).swapaxes(1, 2)
        return (self._series.T @ basis) * margins.variance


def _grams(fitted: Moments, between: _LowRank | None) -> tuple[np.ndarray, np.ndarray]:
    """Each cluster's Z'B⁻¹Z, and whether its B is definite.

    Z holds the derivatives, the residuals and the low-rank factors. B is the block diagonal part.
    """
    chunk = fitted.chunk
    cuts, _, size = fitted.residuals.shape
    width = len(chunk.x) + 1 + (0 if between is None else len(between.signs))
    grams = np.zeros((len(chunk.units), width, width))
    definite = np.ones(len(chunk.units), bool)
    cluster = chunk.by_answer(np.arange(len(grams)))
    step = _BLOCK // (cuts * (width + cuts)) + 1
    for start in range(0, size, step):
        rows = slice(start, start + step)
        working = fitted.working.of_people(rows)
        own = cluster[rows]
        columns = [fitted.derivative(rows)[:, 0], fitted.residuals[..., rows]]
        if between is None:
            z = Independent(working).whiten(np.concatenate(columns, axis=1))
            if fitted.within is not None:
                z *= np.sqrt(fitted.within[:, rows])
        else:
            u = between.factors(working) * np.sqrt(chunk.damping[own])
            shared = np.einsum("arn,brn->abn", u * between.signs[:, None], u)
            blocks = factorise(working.covariance()[:, :, 0] - shared)
            definite[own[~blocks.definite]] = False
            z = np.ascontiguousarray(blocks.whiten(np.concatenate([*columns, u], axis=1)))
        for a, b in pairwise([0, *(np.flatnonzero(np.diff(own)) + 1), len(own)]):
            flat = z[:, :, a:b].swapaxes(0, 1).reshape(width, -1)
            grams[own[a]] += flat @ flat.T
    return grams, definite


def _products(fitted: Moments, log_odds: float | None) -> np.ndarray:
    """Each cluster's [D r]'V⁻¹[D r], by Woodbury's identity. V is damped until it is definite."""
    if log_odds is not None:
        between = _LowRank(fitted.working, log_odds)
        k = len(fitted.chunk.x) + 1
        negative = (between.signs < 0).sum()
        for _ in range(60):
            grams, definite = _grams(fitted, between)
            core = grams[:, k:, k:] + np.diag(between.signs)
            if negative:  # V is definite just if the core has the inertia of the signs
                definite &= (np.linalg.eigvalsh(core) < 0).sum(axis=1) == negative
            if definite.all():
                return grams[:, :k, :k] - grams[:, :k, k:] @ np.linalg.solve(core, grams[:, k:, :k])
            fitted.chunk.damping[~definite] *= DAMPING
    return _grams(fitted, None)[0]


def add_crowd(
    part: Contribution, fitted: Moments, problem: Problem, alpha: np.ndarray, detail: Detail
) -> None:
    """Both equations for a crowd; with no `alpha`, the mean's under independence."""
    chunk = fitted.chunk
    p = problem.n_mean
    design = problem.pairs
    n = len(part.score)
    z = np.empty(0)
    if design is not None and len(alpha):
        z = design.z[chunk.kinds[0]] * design.patterns[0, design.pattern]
    products = _products(fitted, float(z @ alpha) if len(z) else None)
    scores = np.zeros((len(products), n))
    information = np.zeros((len(products), n, n))
    scores[:, :p] = products[:, :p, p]
    information[:, :p, :p] = products[:, :p, :p]
    if len(z):
        sums = pair_sums(fitted, problem, float(z @ alpha), detail >= Detail.SANDWICH)
        scores[:, p:] = np.outer(chunk.totals(sums[:1]), z)
        information[:, p:, p:] = chunk.totals(sums[1:2])[:, None, None] * np.outer(z, z)
    part.score[:] = chunk.weights @ scores
    part.information[:] = np.tensordot(chunk.weights, information, 1)
    part.person_scores = scores
    part.person_information = information
    if len(z) and detail >= Detail.SANDWICH:
        part.information[p:, :p] = np.outer(z, fitted.onto_parameters(sums[2:, None]))
