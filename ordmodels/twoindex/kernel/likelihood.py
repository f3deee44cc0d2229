"""The likelihood of P(Y ≤ c | x) = F(h(θ[c] − x'b1) − x'b2), and its derivatives.

A *point* holds all the cutpoints θ, then b1, b2 and the shape of h.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ordmodels.aliases import Array
from ordmodels.core.links import Link
from ordmodels.core.numerics.intervals import log_between
from ordmodels.core.numerics.newton import Evaluation
from ordmodels.twoindex.kernel.curve import Curve

_CHUNK = 2048


def split(point: Array, n_cuts: int, width: int) -> list[Array]:
    """θ, b1, b2 and the shape of h."""
    return np.split(point, [n_cuts, n_cuts + width, n_cuts + 2 * width])


def log_probabilities(link: Link, eta: Array) -> Array:
    """Rows by levels, from F's arguments as rows by cutpoints."""
    edge = np.full((len(eta), 1), np.inf)
    # Rounding must not make a level's probability negative where h is all but flat.
    eta = np.maximum.accumulate(eta, axis=1)
    return log_between(link, np.hstack([-edge, eta]), np.hstack([eta, edge]))


@dataclass(eq=False)
class End:
    """One cutpoint of each row: F's argument there, and what its derivatives are made of."""

    eta: Array
    #: The derivatives of eta in θ, b1, b2 and the B-splines' coefficients, by rows.
    jacobian: Array
    #: The derivatives of u = θ − x'b1 in θ and b1, by rows.
    inner: Array
    which: np.ndarray
    basis_slope: Array
    slope: Array
    bend: Array


@dataclass(eq=False)
class TwoIndexLikelihood:
    """The rows. `x` is columns by rows, and `y` holds codes 0, ..., `n_cuts`."""

    x: Array
    y: np.ndarray
    weights: Array
    n_cuts: int
    link: Link
    curve: Curve

    def chunks(self) -> Iterator[slice]:
        """The rows, in pieces that fit the processor's cache."""
        return (slice(at, at + _CHUNK) for at in range(0, len(self.y), _CHUNK))

    def split(self, point: Array) -> list[Array]:
        """θ, b1, b2 and the shape of h."""
        return split(point, self.n_cuts, len(self.x))

    def chain(self, point: Array) -> Array:
        """The derivatives of (θ, b1, b2, the B-splines' coefficients) in the point."""
        shape = self.split(point)[3]
        n = len(point) - len(shape)
        chain = np.zeros((len(point) + 2, len(point)))
        chain[:n, :n] = np.eye(n)
        chain[n:, n] = 1.0
        chain[n:, n + 1 :] = self.curve.steps() * np.exp(shape[1:])
        return chain

    def end(self, point: Array, rows: slice, cut: np.ndarray) -> End:
        """Each of these rows at its own cutpoint."""
        theta, first, second, shape = self.split(point)
        x = self.x[:, rows]
        k = self.n_cuts + len(first)
        each = np.arange(len(cut))
        which, value, basis_slope, bend = self.curve.local(theta[cut] - first @ x)
        near = self.curve.coefficients(shape)[which]
        slope = (near * basis_slope).sum(0)
        inner = np.vstack([cut == np.arange(self.n_cuts)[:, None], -x])
        jacobian = np.zeros((len(point) + 2, len(cut)))
        np.multiply(inner, slope, out=jacobian[:k])
        jacobian[k : k + len(x)] = inner[self.n_cuts :]
        jacobian[k + len(x) + which, each] = value
        eta = (near * value).sum(0) - second @ x
        return End(eta, jacobian, inner, which, basis_slope, slope, (near * bend).sum(0))

    def between(self, point: Array, rows: slice, y: np.ndarray) -> tuple[Array, list[End], Array]:
        """The log probability of the levels `y`, their two ends, and its derivative in each."""
        lower = self.end(point, rows, np.maximum(y - 1, 0))
        upper = self.end(point, rows, np.minimum(y, self.n_cuts - 1))
        ends = [lower, upper]
        # The first level has no lower end, and the last no upper end.
        real = np.array([y > 0, y < self.n_cuts])
        eta = np.array([lower.eta, upper.eta])
        logs = log_between(self.link, *np.where(real, eta, [[-np.inf], [np.inf]]))
        with np.errstate(all="ignore"):
            pulls = np.where(real & (logs > -np.inf), np.exp(self.link.logpdf(eta) - logs), 0.0)
        return logs, ends, pulls * [[-1.0], [1.0]]

    def possible(self, point: Array, rows: slice, y: np.ndarray) -> tuple[Array, list[End], Array]:
        """As `between`, for expectations: the probability itself, and no pull where it is zero.

        Heavy weights outweigh the penalty, and h can then be a cliff beside a plain. For a level
        that a row does not have, derivatives overflow on the cliff, and rounding puts the two
        ends out of order on the plain. Such a level has no probability, and adds nothing.
        """
        with np.errstate(invalid="ignore"):
            logs, ends, pulls = self.between(point, rows, y)
        chance = np.nan_to_num(np.exp(logs))
        return chance, ends, np.where(chance > 0, pulls, 0.0)

    def evaluate(self, point: Array) -> Evaluation:
        """The log-likelihood, its gradient and its Hessian."""
        size = len(point) + 2
        k = self.n_cuts + len(self.x)
        n = k + len(self.x)
        value = 0.0
        gradient = np.zeros(size)
        hessian = np.zeros((size, size))
        if not (np.diff(point[: self.n_cuts]) > 0).all():
            return -np.inf, gradient, hessian
        for rows in self.chunks():
            w = self.weights[rows]
            logs, ends, pulls = self.between(point, rows, self.y[rows])
            value += float(w @ logs)
            if not np.isfinite(value):
                return -np.inf, gradient, hessian
            low, high = (end.jacobian for end in ends)
            gradient += low @ (w * pulls[0]) + high @ (w * pulls[1])
            across = (low * (w * pulls[0] * pulls[1])) @ high.T
            hessian -= across + across.T
            for end, pull in zip(ends, pulls, strict=True):
                own = np.where(pull == 0, 0.0, w * pull * (self.link.dlogpdf(end.eta) - pull))
                hessian += (end.jacobian * own) @ end.jacobian.T
                hessian[:k, :k] += (end.inner * (w * pull * end.bend)) @ end.inner.T
                slopes = np.zeros((size - n, len(w)))
                slopes[end.which, np.arange(len(w))] = end.basis_slope * (w * pull)
                mixed = slopes @ end.inner.T
                hessian[n:, :k] += mixed
                hessian[:k, n:] += mixed.T
        chain = self.chain(point)
        gradient = gradient @ chain
        hessian = chain.T @ hessian @ chain
        logs_of_slopes = np.arange(n + 1, len(point))
        hessian[logs_of_slopes, logs_of_slopes] += gradient[logs_of_slopes]
        return value, gradient, hessian

    def scores(self, point: Array, rows: slice, y: np.ndarray) -> tuple[Array, Array]:
        """The probability of the levels `y`, and their unweighted scores as parameters by rows."""
        logs, (low, high), pulls = self.between(point, rows, y)
        scores = low.jacobian * pulls[0] + high.jacobian * pulls[1]
        return np.exp(logs), self.chain(point).T @ scores

    def informative(self, point: Array) -> tuple[float, float]:
        """The central 98% of θ − x'b1, by how doubtful a row's side of the cutpoint is."""
        theta, first, second, shape = self.split(point)
        u = np.array([theta[0], np.median(theta), theta[-1]])[:, None] - first @ self.x
        below = self.link.cdf(self.curve.at(shape, u)[0] - second @ self.x)
        order = np.argsort(u, axis=None)
        doubt = np.cumsum((self.weights * below * (1 - below)).ravel()[order])
        low, high = u.ravel()[order[np.searchsorted(doubt, doubt[-1] * np.array([0.01, 0.99]))]]
        return float(low), float(high)

    def expected(self, point: Array) -> Array:
        """The expected information."""
        total = np.zeros((len(point), len(point)))
        chain = self.chain(point)
        for rows in self.chunks():
            for level in range(self.n_cuts + 1):
                y = np.full_like(self.y[rows], level)
                chance, (low, high), pulls = self.possible(point, rows, y)
                scores = chain.T @ (low.jacobian * pulls[0] + high.jacobian * pulls[1])
                total += (scores * (self.weights[rows] * chance)) @ scores.T
        return total
