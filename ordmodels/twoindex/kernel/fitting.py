"""Maximising the penalised likelihood from several starts, and choosing the penalty's weight."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ordmodels.aliases import Array
from ordmodels.core.links import Link
from ordmodels.core.numerics.newton import Evaluation, maximize
from ordmodels.twoindex.kernel.curve import Curve
from ordmodels.twoindex.kernel.likelihood import TwoIndexLikelihood

#: The first and last cutpoints are held at minus and plus this.
EDGE = 1.5
SEGMENTS = 20
#: The knots reach this many standard deviations of θ − x'b, in the one-index fit, each way.
_REACH = 2.4
#: The weights of roughness that "auto" tries. It begins at `_FIRST`.
_WEIGHTS = (0.2, 0.5, 1.5, 5.0, 15.0, 150.0, 1500.0)
_FIRST = 3
#: The weight that suits h pulls the two directions together, by up to a standard error. So it is
#: divided by this where the directions are to be read.
_UNDERSMOOTH = 5.0
#: The ridge on each index, whose variance is measured against that of θ − x'b.
_RIDGE = 0.25
#: How far the log slope of a bent start moves from the middle to an end.
_BEND = 1.0


@dataclass(eq=False)
class Peak:
    """A maximum of the penalised likelihood. `information` is in the free parameters."""

    point: Array
    smoothing: float
    value: float
    information: Array
    converged: bool

    @property
    def evidence(self) -> float:
        """Laplace's approximation to the log marginal likelihood, up to a constant."""
        prior = (SEGMENTS - 1) * np.log(self.smoothing)
        return float(self.value + 0.5 * (prior - np.linalg.slogdet(self.information)[1]))


@dataclass(eq=False)
class Search:
    """A likelihood on whitened covariates, with the sizes that its penalties are measured in."""

    likelihood: TwoIndexLikelihood
    #: The standard deviation of θ − x'b in the one-index fit: on θ's scale, and on the link's.
    spreads: tuple[float, float]
    maxiter: int

    def free(self, indices: int = 2) -> Array:
        """The free parameters' directions (columns), each of about its natural size."""
        cuts = self.likelihood.n_cuts
        width = len(self.likelihood.x)
        inner, outer = self.spreads
        sizes = np.r_[
            0.0,
            np.full(cuts - 2, inner),
            0.0,
            np.full(width, inner),
            np.full(width, outer * (indices - 1)),
            outer,
            np.ones(SEGMENTS),
        ]
        return np.diag(sizes)[:, sizes > 0]

    def penalty(self, smoothing: float) -> Array:
        """The matrix S for which point'·S·point / 2 is taken from the log-likelihood."""
        cuts = self.likelihood.n_cuts
        width = len(self.likelihood.x)
        ridges = np.repeat(_RIDGE / np.square(self.spreads), width)
        penalty = np.diag(np.r_[np.zeros(cuts), ridges, np.zeros(SEGMENTS + 1)])
        differences = np.diff(np.eye(SEGMENTS), axis=0)
        penalty[-SEGMENTS:, -SEGMENTS:] = smoothing * differences.T @ differences
        return penalty

    def climb(self, start: Array, smoothing: float, indices: int = 2, tol: float = 1e-3) -> Peak:
        """The maximum that Newton's method reaches. With one index, b2 stays where it is."""
        free = self.free(indices)
        penalty = self.penalty(smoothing)

        def objective(move: Array) -> Evaluation:
            point = start + free @ move
            value, gradient, hessian = self.likelihood.evaluate(point)
            if not np.isfinite(value):
                return value, gradient, hessian
            pull = penalty @ point
            return (
                value - float(pull @ point) / 2,
                (gradient - pull) @ free,
                free.T @ (hessian - penalty) @ free,
            )

        end = maximize(
            objective, np.zeros(free.shape[1]), maxiter=self.maxiter, tol=tol, max_step=0.5
        )
        return Peak(start + free @ end.x, smoothing, end.value, -end.hessian, end.converged)

    def polish(self, point: Array, smoothing: float) -> Peak:
        """The nearest maximum, to full precision."""
        return self.climb(point, smoothing, tol=1e-12)

    def one_index(self, straight: Array) -> Peak:
        """The fit with b2 = 0, in which h only changes the link."""
        return self.climb(straight, _WEIGHTS[_FIRST], indices=1, tol=1e-10)

    def best(self, straight: Array, smoothing: float | None, supported: bool) -> Peak:
        """The best end from h bent each way. With no `smoothing`, the evidence chooses it."""
        bend = np.zeros(len(straight))
        bend[-SEGMENTS:] = np.linspace(-_BEND, _BEND, SEGMENTS)
        weight = _WEIGHTS[_FIRST] if smoothing is None else smoothing
        ends = [self.climb(straight + sign * bend, weight) for sign in (1, -1)]
        best = max(ends, key=lambda peak: peak.value)
        if smoothing is None:
            # Try heavier weights while the evidence rises; if none helps, try lighter ones.
            for weights in (_WEIGHTS[_FIRST + 1 :], _WEIGHTS[_FIRST - 1 :: -1]):
                first = best
                for weight in weights:
                    peak = self.climb(best.point, weight)
                    if not (peak.converged and peak.evidence > best.evidence):
                        break
                    best = peak
                if best is not first:
                    break
        divisor = _UNDERSMOOTH if smoothing is None and supported else 1
        return self.polish(best.point, best.smoothing / divisor)


def begin(
    x: Array, y: np.ndarray, weights: Array, link: Link, maxiter: int
) -> tuple[Search, Array]:
    """The search on whitened columns by rows, and the cumulative link model as a point in it."""
    shares = np.bincount(y, weights) / weights.sum()
    cuts = len(shares) - 1
    width = len(x)
    # With h(u) = u and b1 = 0 this is the cumulative link model. The ridge keeps it finite.
    plain = TwoIndexLikelihood(x, y, weights, cuts, link, Curve(-1.0, 1.0, 2))
    free = np.r_[np.arange(cuts), cuts + width + np.arange(width)]
    ridge = np.r_[np.zeros(cuts), np.full(width, 0.01)]

    def objective(values: Array) -> Evaluation:
        point = np.zeros(cuts + 2 * width + 3)
        point[free] = values
        value, gradient, hessian = plain.evaluate(point)
        value -= ridge @ values**2 / 2
        return value, gradient[free] - ridge * values, hessian[np.ix_(free, free)] - np.diag(ridge)

    start = np.r_[link.ppf(np.cumsum(shares)[:-1]), np.zeros(width)]
    theta, slopes = np.split(maximize(objective, start).x, [cuts])
    beside = shares[:-1] + shares[1:]
    centre = np.average(theta, weights=beside)
    spread = float(np.sqrt(np.average((theta - centre) ** 2, weights=beside) + slopes @ slopes))
    middle = (theta[0] + theta[-1]) / 2
    slope = (theta[-1] - theta[0]) / (2 * EDGE)
    reach = _REACH * spread / slope
    curve = Curve(float((centre - middle) / slope - reach), float(2 * reach / SEGMENTS), SEGMENTS)
    shape = np.r_[centre, np.full(SEGMENTS, np.log(slope))]
    straight = np.r_[(theta - middle) / slope, slopes / slope, np.zeros(width), shape]
    likelihood = TwoIndexLikelihood(x, y, weights, cuts, link, curve)
    return Search(likelihood, (float(spread / slope), spread), maxiter), straight
