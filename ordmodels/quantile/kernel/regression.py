"""Exact linear quantile regression, by the Frisch-Newton interior-point method.

The method, and the reduction of a long problem to the rows near its solution, are those of
Portnoy and Koenker (1997).
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ordmodels.aliases import Array
from ordmodels.errors import FitError

_GAP = 1e-12  # The duality gap at which to stop, relative to the objective.
_ACCEPTED_GAP = 1e-9  # What will do, if rounding holds the solver back.
_MAX_ITERATIONS = 500
_STEP = 0.9995  # How much of the way to the boundary a step may go.
_BATCH_CELLS = 12_000  # Quantiles × rows solved at once: about what stays in the cache.


class QuantileSolver:
    """Quantile regressions of any number of responses on one design of full column rank."""

    def __init__(self, design: Array, weights: Array | None = None) -> None:
        n, p = design.shape
        # The check loss is positively homogeneous, so a weight just multiplies its row.
        self._weights = np.ones(n) if weights is None else weights / weights.mean()
        self._basis, self._triangle = np.linalg.qr(design * self._weights[:, None])
        self._band = int(0.7 * (n * p) ** (2 / 3))

    def solve(self, response: Array, quantiles: ArrayLike) -> Array:
        """The coefficients that minimise the weighted check loss, a row for each quantile."""
        taus = np.atleast_1d(np.asarray(quantiles, dtype=float))
        y = response * self._weights
        # Solving for the scaled least-squares residuals makes every tolerance free of units.
        origin = y @ self._basis
        residuals = y - self._basis @ origin
        scale = np.abs(residuals).mean()
        if scale <= 1e-14 * np.abs(y).mean():
            found = np.zeros((len(taus), len(origin)))  # The fit is exact.
        elif 3 * self._band < len(y) and len(y) > 2000:
            found = self._solve_long(residuals / scale, taus)
        else:
            n_batches = min(len(taus), 1 + len(taus) * len(y) // _BATCH_CELLS)
            batches = np.array_split(taus, n_batches)
            found = np.vstack([interior_point(self._basis, residuals / scale, t) for t in batches])
        return np.linalg.solve(self._triangle, (origin + scale * found).T).T

    def _solve_long(self, y: Array, taus: Array) -> Array:
        """Solve each quantile from a guess: its neighbour's solution, or a subsample's."""
        x = self._basis
        reach = np.sqrt(np.einsum("ij,ij->i", x, x)) + 1e-300
        found = np.empty((len(taus), x.shape[1]))
        last_tau = -np.inf
        last = None
        for k in np.argsort(taus):
            guess = last if taus[k] - last_tau < 0.11 else None
            found[k] = self._solve_from(y, taus[k], guess, reach)
            last_tau = taus[k]
            last = found[k]
        return found

    def _solve_from(self, y: Array, tau: float, guess: Array | None, reach: Array) -> Array:
        """Try `guess`, then the solutions of ever larger subsamples, and at last all rows."""
        x = self._basis
        weights = self._weights
        band = self._band
        taus = np.array([tau])
        while 2 * band < len(y):
            sample = np.linspace(0, len(y) - 1, band).astype(int)
            start = interior_point(x[sample], y[sample], taus)[0] if guess is None else guess
            residuals = y - x @ start
            residuals -= weights * np.quantile(residuals[sample] / weights[sample], tau)
            found = _solve_near(x, y, taus, residuals / reach, band)
            if found is not None:
                return found
            if guess is None:
                band *= 2
            guess = None
        return interior_point(x, y, taus)[0]


def _solve_near(x: Array, y: Array, tau: Array, distance: Array, band: int) -> Array | None:
    """Keep the rows nearest a guessed plane, and sum those on either side of it into one.

    Summing rows can only lower the loss, and leaves it as it is while their residuals share a
    sign. So a solution under which they all keep their side solves the whole problem. The
    result is None if the guess was too far off to find one.
    """
    # As many on each side: a gap in the residuals must not leave all the kept rows on one.
    first = np.clip(np.count_nonzero(distance < 0) - band // 2, 0, len(y) - 1 - band)
    low, high = np.partition(distance, [first, first + band])[[first, first + band]]
    kept = (distance >= low) & (distance <= high)
    for _ in range(4):
        sides = np.array([(distance < 0) & ~kept, (distance > 0) & ~kept], dtype=float)
        rows = np.flatnonzero(kept)
        small_x = np.vstack([x[rows], sides @ x])
        small_y = np.r_[y[rows], sides @ y]
        found = interior_point(small_x, small_y, tau)[0]
        crossed = (y - x @ found) * (sides[1] - sides[0]) < -1e-12
        if not crossed.any():
            return found
        if crossed.sum() > band / 2:
            break
        kept |= crossed
    return None


def interior_point(x: Array, y: Array, taus: Array) -> Array:
    """Mehrotra's predictor-corrector steps, for several quantiles side by side.

    The dual problem is to maximise y'a subject to x'a = (1 − τ) x'1 and 0 ≤ a ≤ 1. With s = 1 − a,
    and u, v the positive and negative parts of the residuals, the duality gap is a'v + s'u.
    `y` should have a mean size of about 1.
    """
    n, p = x.shape
    xt = np.ascontiguousarray(x.T)
    found = np.empty((len(taus), p))
    unsolved = np.arange(len(taus))
    tau = taus[:, None]
    a = np.repeat(1 - tau, n, axis=1)
    s = np.repeat(tau, n, axis=1)
    column_sums = xt.sum(axis=1)
    beta = np.zeros((len(taus), p))
    lift = 0.1 * np.abs(y).mean() + 1e-8
    u = np.tile(np.maximum(y, 0) + lift, (len(taus), 1))
    v = u - y
    diagonal = np.arange(p)
    # For each quantile, whether to take Mehrotra's step or a plain one towards the central path.
    bold = np.ones((len(taus), 1), dtype=bool)

    for iteration in range(_MAX_ITERATIONS + 1):
        gap = _dots(a, v) + _dots(s, u)
        loss = tau * u.sum(axis=1, keepdims=True) + (1 - tau) * v.sum(axis=1, keepdims=True)
        tolerance = _GAP if iteration < 150 else _ACCEPTED_GAP
        done = (gap <= tolerance * (loss + 1e-6)).ravel()
        if done.any():
            found[unsolved[done]] = beta[done]
            if done.all():
                return found
            left = ~done
            unsolved = unsolved[left]
            tau = tau[left]
            gap = gap[left]
            beta = beta[left]
            a = a[left]
            s = s[left]
            u = u[left]
            v = v[left]
            bold = bold[left]

        # Both steps solve the same weighted normal equations, x'Qx with Q = diag(q).
        over_a = 1 / a
        over_s = 1 / s
        q = 1 / (u * over_s + v * over_a)
        normal = (xt * q[:, None, :]) @ x
        # Where the solution is not unique, the matrix tends to a singular one.
        normal[:, diagonal, diagonal] += 1e-15 * np.trace(normal, axis1=1, axis2=2)[:, None]
        infeasibility = (1 - tau) * column_sums - a @ x

        # The predictor: the affine-scaling step, which aims at a gap of zero.
        pull = u - v
        _, da = _newton_direction(x, xt, normal, q, pull, infeasibility)
        rise = da * over_a
        fall = da * over_s
        dv = -v * (1 + rise)
        du = -u * (1 - fall)
        primal = _step(-rise.min(axis=1), fall.max(axis=1))
        dual = _step(1 + rise.max(axis=1), 1 - fall.min(axis=1))

        # The barrier parameter is the smaller, the more of the gap the predictor would close.
        predicted_gap = gap + dual * (_dots(a, dv) + _dots(s, du))
        predicted_gap += primal * (dual * _dots(da, dv - du) - _dots(da, pull))
        least_centring = np.where(bold, 0.0, 0.3)
        barrier = gap * np.maximum((predicted_gap / gap) ** 3, least_centring) / (2 * n)
        if not bold.all():
            # A plain step has no second-order correction.
            dv = dv * bold
            du = du * bold

        # The corrector: a step towards the central path at that barrier parameter.
        to_v = barrier * over_a - rise * dv - v
        to_u = barrier * over_s + fall * du - u
        dbeta, da = _newton_direction(x, xt, normal, q, to_v - to_u, infeasibility)
        rise = da * over_a
        fall = da * over_s
        dv = to_v - v * rise
        du = to_u + u * fall
        primal = _step(-rise.min(axis=1), fall.max(axis=1))
        dual = _step(-(dv / v).min(axis=1), -(du / u).min(axis=1))
        primal, dual = np.where(bold, [primal, dual], [0.9 * primal, 0.9 * dual])
        # Mehrotra's steps can cycle near the boundary. So a short step is followed by a plain one
        # towards the central path, and a solve that drags on takes only those.
        bold = (np.maximum(primal, dual) > 0.1) & (iteration < 100)
        da *= primal
        a += da
        s -= da
        u += dual * du
        v += dual * dv
        beta += dual * dbeta

    raise FitError(
        f"The quantile regression at {taus[unsolved[0]]:g} did not converge. Look for extreme "
        "values in the covariates or the weights."
    )


def _newton_direction(
    x: Array, xt: Array, normal: Array, q: Array, pull: Array, infeasibility: Array
) -> tuple[np.ndarray, Array]:
    """The changes in the coefficients and in a: a regression of `pull` on x, weighted by `q`."""
    right_side = (q * pull) @ x - infeasibility
    dbeta = np.linalg.solve(normal, right_side[..., None])[..., 0]
    return dbeta, q * (pull - dbeta @ xt)


def _dots(left: Array, right: Array) -> Array:
    """Row-by-row inner products, as a column."""
    return (left[:, None, :] @ right[:, :, None])[:, 0]


def _step(first: Array, second: Array) -> Array:
    """The step length that the fastest relative falls of two sets of variables allow."""
    return (_STEP / np.maximum(np.maximum(first, second), _STEP))[:, None]
