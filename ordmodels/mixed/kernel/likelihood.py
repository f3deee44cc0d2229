"""The marginal log-likelihood by Laplace's approximation or adaptive quadrature, and its gradient.

Both expand about the mode û of the random effects, with the curvature H there. Both therefore
have a gradient in three parts: the mean of the rows' own slopes over the nodes (for Laplace, the
one node û), the change of H, and the movement of û.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from itertools import pairwise, product

import numpy as np
from scipy import linalg, sparse, special

from ordmodels.aliases import Array
from ordmodels.core.numerics.newton import UNDEFINED_START, line_search
from ordmodels.errors import FitError
from ordmodels.glm.kernel.problem import Problem
from ordmodels.mixed.kernel.curvature import Crossed, Nested, factorize, solve_near
from ordmodels.mixed.kernel.layout import Effects, Layout
from ordmodels.mixed.kernel.rows import FAR, Intervals, Local

#: Rows times nodes that are worked on at once, so that they stay in the processor's cache.
_CELLS = 2**14
_MODE_STEPS = 60


@cache
def hermite(points: int, dimensions: int) -> tuple[Array, Array]:
    """Nodes x (by dimensions), and the logs of the standard normal's weights times exp(x'x/2)."""
    nodes, weights = special.roots_hermitenorm(points)
    logs = np.log(weights / weights.sum()) + 0.5 * nodes**2
    grid = np.array(list(product(range(points), repeat=dimensions)))
    return nodes[grid], logs[grid].sum(axis=1)


def _orthonormal(columns: Array, weights: Array) -> Array:
    """The matrix T for which ``columns @ T`` has orthonormal columns under these weights."""
    r = np.asarray(np.linalg.qr(columns * np.sqrt(weights / weights.sum())[:, None], mode="r"))
    if len(r) < len(r.T) or not (np.abs(r.diagonal()) > 1e-12 * np.linalg.norm(r, axis=0)).all():
        raise FitError("Some parameters are not identified by these rows.")
    return linalg.solve_triangular(r * np.sign(r.diagonal())[:, None], np.eye(len(r)))


def _merged(problem: Problem, effects: Sequence[Effects]) -> tuple[np.ndarray, Array]:
    """One of each set of equal rows, and weights in which it carries the set's. Or all the rows."""
    weights = np.ones(len(problem.y)) if problem.weights is None else problem.weights
    parts = [effect.codes for effect in effects]
    parts += [problem.y, problem.x]
    parts += [part for part in (problem.z, problem.offset) if part is not None]
    parts += [effect.z for effect in effects]
    kinds = np.zeros(len(weights), dtype=np.int64)
    for part in parts:
        for column in np.atleast_2d(part.T):
            values, codes = np.unique(column, return_inverse=True)
            _, first, kinds = np.unique(
                kinds * len(values) + codes, return_index=True, return_inverse=True
            )
            if len(first) > 0.9 * len(weights):
                return np.arange(len(weights)), weights
    return first, np.asarray(np.bincount(kinds, weights), dtype=float)[kinds]


@dataclass(eq=False)
class Mode:
    """The likeliest random effects at some parameters, and the rows there."""

    #: The ends of each row's interval before the random effects, and 1 / its scale.
    intervals: Intervals
    shrink: Array
    #: Λ'z over the scale, as slots by rows.
    v: Array
    u: Array
    local: Local
    curvature: Nested | Crossed


@dataclass(eq=False)
class _Joint:
    """The joint log-density of the responses and some random effects `u`, and the rows there."""

    u: Array
    local: Local
    value: float


@dataclass(eq=False)
class Slopes:
    """A value, and its derivatives in each row's `upper`, `lower` and `v`."""

    value: float
    upper: Array
    lower: Array
    v: Array


class Marginal:
    """The log-likelihood in working parameters: linear ones, scale ones, and Λ's free entries.

    The working columns are orthonormal, and the scale's are centred unless there is an offset.
    `points` is the number of nodes in each dimension; more than 1 needs a single factor.
    """

    def __init__(self, problem: Problem, effects: Sequence[Effects], points: int = 1) -> None:
        rows, weights = _merged(problem, effects)
        structure = problem.structure
        self.layout = Layout(effects, rows)
        self.link = structure.link
        self.points = points
        order = self.layout.order
        y = problem.y[order]
        self.weights = weights[order]
        self.top = np.flatnonzero(y == structure.n_cuts)
        self.bottom = np.flatnonzero(y == 0)
        self.offset = 0.0 if problem.offset is None else problem.offset[order]
        column, loading = structure.loadings()
        x = np.column_stack([np.ones(len(y)), problem.x[order]])[:, column]
        loading = np.pad(loading, [(1, 1), (0, 0)])
        ends = np.vstack([x * loading[y + 1], x * loading[y]])
        self.to_linear = _orthonormal(ends, np.tile(self.weights, 2))
        #: The columns of the upper ends, then those of the lower ends.
        self.ends = ends @ self.to_linear
        z = np.empty((len(y), 0)) if problem.z is None else problem.z[order]
        self.centre = np.zeros(z.shape[1])
        if problem.offset is None:
            self.centre = self.weights @ z / self.weights.sum()
        self.to_scale = _orthonormal(z - self.centre, self.weights) if z.size else np.empty((0, 0))
        self.z = (z - self.centre) @ self.to_scale
        self.linear = slice(0, structure.n_linear)
        self.scale = slice(structure.n_linear, problem.n_params)
        self.random = slice(problem.n_params, problem.n_params + self.layout.free.shape[1])
        self._u = np.zeros(self.layout.size)
        self._near: Nested | Crossed | None = None

    # Parameters

    def unit(self, point: Array) -> float:
        """The latent scale at the centre of the scale terms, in which the working values count."""
        return float(np.exp(self.centre @ self.to_scale @ point[self.scale]))

    def parameters(self, point: Array) -> tuple[Array, Array]:
        """The structure's parameters followed by Λ's entries, and their Jacobian."""
        unit = self.unit(point)
        entries = len(point[self.random])
        jacobian = linalg.block_diag(unit * self.to_linear, self.to_scale, unit * np.eye(entries))
        values = jacobian @ point
        for part in (self.linear, self.random):
            jacobian[part, self.scale] = np.outer(values[part], self.centre @ self.to_scale)
        return values, jacobian

    def working(self, values: Array) -> Array:
        """The inverse of `parameters`."""
        unit = np.exp(self.centre @ values[self.scale])
        linear = linalg.solve_triangular(self.to_linear, values[self.linear])
        scale = np.linalg.solve(self.to_scale, values[self.scale])
        return np.concatenate([linear / unit, scale, values[self.random] / unit])

    # The mode

    def mode(self, point: Array) -> Mode | None:
        """Newton's method from the last mode. None if a row's probability is not positive."""
        shrink = np.exp(-(self.z @ point[self.scale]))
        upper, lower = ((self.ends @ point[self.linear]).reshape(2, -1) + self.offset) * shrink
        upper[self.top] = FAR
        lower[self.bottom] = -FAR
        if not (upper > lower).all():
            return None
        intervals = Intervals.between(self.link, upper, lower)
        v = self.layout.loadings(point[self.random]) * shrink

        current = self._joint(intervals, v, self._u)
        if not current.value > -10.0 * self.weights.sum():  # the last mode is a poor start
            current = self._joint(intervals, v, np.zeros(len(self._u)))
        moved = np.inf
        for _ in range(_MODE_STEPS):
            if not np.isfinite(current.value):
                return None
            # Newton's method squares the error, so so short a step has left none.
            if moved < 2e-7:
                self._u = current.u
                self._near = factorize(self.layout, v, -self.weights * current.local.d2)
                return Mode(intervals, shrink, v, current.u, current.local, self._near)
            step = self._newton_step(current, v)
            moved = np.abs(step).max()
            step *= min(1.0, 4.0 / max(moved, 1.0))
            reached = self._advance(intervals, v, current, step)
            if reached is None:
                return None
            current = reached
        return None

    def _joint(self, intervals: Intervals, v: Array, u: Array) -> _Joint:
        local = Local.at(intervals, self.layout.gather(v, u))
        return _Joint(u, local, float(self.weights @ local.value - 0.5 * u @ u))

    def _newton_step(self, current: _Joint, v: Array) -> Array:
        """The step in u. For crossed effects the last factorisation serves as a preconditioner."""
        curvatures = -self.weights * current.local.d2
        gradient = -self.layout.scatter(v, self.weights * current.local.d1) - current.u
        if self._near and self.layout.crossed:
            step = solve_near(self._near, v, curvatures, gradient)
            if step is not None:
                return step
        self._near = factorize(self.layout, v, curvatures)
        return self._near.solve(gradient)

    def _advance(
        self, intervals: Intervals, v: Array, current: _Joint, step: Array
    ) -> _Joint | None:
        """Take as much of a step as loses nothing but rounding. None if no part of it does."""

        def attempt(length: float) -> tuple[float, _Joint]:
            trial = self._joint(intervals, v, current.u + length * step)
            return trial.value, trial

        floor = current.value - 1e-11 * (abs(current.value) + 1.0)
        found = line_search(attempt, floor, 0.0, tries=30)
        return None if found is None else found[1]

    # The value and its derivatives

    def _at_the_mode(self, mode: Mode) -> tuple[Slopes, Array, Array]:
        """`_over_the_nodes` for Laplace's approximation, whose one node is the mode."""
        local = mode.local
        weights = self.weights
        value = weights @ local.value - 0.5 * (mode.u @ mode.u + mode.curvature.logdet)
        v = -weights * local.d1 * mode.u[self.layout.places]
        slopes = Slopes(float(value), weights * local.slopes[0], weights * local.slopes[1], v)
        return slopes, np.zeros(len(mode.u)), mode.curvature.inverse()

    def _over_the_nodes(self, mode: Mode) -> tuple[Slopes, Array, Array]:
        """The slopes with the nodes held, the slope in û, and −2 times that in H (by rows)."""
        layout = self.layout
        weights = self.weights
        q = len(mode.v)
        assert isinstance(mode.curvature, Nested)
        nodes, logs = hermite(self.points, q)
        # A group's nodes are u = û + Rx, with RR' = H⁻¹. Its rows' shifts are then v'û + (R'v)'x.
        inverse = mode.curvature.pivots[0]
        u = mode.u.reshape(-1, q)
        root = np.sqrt(inverse) if q == 1 else np.linalg.cholesky(inverse)
        frames = np.concatenate([u[:, :, None], root], axis=2)
        by_row = np.moveaxis(frames, 0, 2)[:, :, layout.groups]
        paths = np.einsum("an,abn->bn", mode.v, by_row)
        basis = np.column_stack([np.ones(len(nodes)), nodes])
        squares = (basis[:, :, None] * basis[:, None, :]).reshape(len(basis), -1)
        prior = -0.5 * (frames.transpose(0, 2, 1) @ frames).reshape(len(u), -1)
        value = -0.5 * mode.curvature.logdet
        moments = np.empty(prior.shape)
        upper = np.empty(len(weights))
        pulls = np.empty(paths.shape)
        marks = np.arange(0, len(weights), max(_CELLS // len(nodes), 64))
        firsts = np.unique(np.append(layout.groups[marks], len(u)))
        for first, last in pairwise(firsts):
            edges = layout.edges[first : last + 1]
            rows = slice(edges[0], edges[-1])
            shift = basis @ paths[:, rows]
            logp, at_a, at_b = mode.intervals.take(rows).first_order(shift)
            shares = np.add.reduceat(logp * weights[rows], edges[:-1] - edges[0], axis=1)
            shares += squares @ prior[first:last].T + logs[:, None]
            highest = shares.max(axis=0)
            shares = np.exp(shares - highest)
            totals = shares.sum(axis=0)
            value += (highest + np.log(totals)).sum()
            shares /= totals
            moments[first:last] = shares.T @ squares
            shares = np.repeat(shares, np.diff(edges), axis=1)
            upper[rows] = np.einsum("kn,kn->n", shares, at_a)
            pulls[:, rows] = basis.T @ (shares * (at_a + at_b))
        upper = upper * weights
        pulls = pulls * weights
        slopes = Slopes(value, upper, pulls[0] - upper, -np.einsum("abn,bn->an", by_row, pulls))
        # The slope in [û, R], from the rows and from the normal density.
        sums = np.add.reduceat(mode.v[:, None] * pulls, layout.edges[:-1], axis=2)
        moves = -np.moveaxis(sums, 2, 0) - frames @ moments.reshape(-1, q + 1, q + 1)
        lower = np.tril(root.transpose(0, 2, 1) @ moves[:, :, 1:])
        inner = np.eye(q) + lower + np.tril(lower, -1).transpose(0, 2, 1)
        spread = root @ inner @ root.transpose(0, 2, 1)
        return slopes, moves[:, :, 0].ravel(), np.moveaxis(spread, 0, 2)[:, :, layout.groups]

    def _by_row(self, point: Array) -> tuple[float, Array, Array, Array] | None:
        """The value, and each row's part of its slope in the ends, the log scale, and Λ'z."""
        mode = self.mode(point)
        if mode is None:
            return None
        layout = self.layout
        weights = self.weights
        local = mode.local
        v = mode.v
        if self.points == 1:
            own, in_u, in_h = self._at_the_mode(mode)
        else:
            own, in_u, in_h = self._over_the_nodes(mode)
        # The change of H, through the rows' third derivatives.
        t = np.einsum("abn,bn->an", in_h, v)
        half = 0.5 * weights * np.einsum("an,an->n", t, v)
        d1_a, d2_a = local.mixed(0)
        d1_b, d2_b = local.mixed(1)
        third = half * (d2_a + d2_b)
        # The movement of û, by the implicit function theorem.
        pull = mode.curvature.solve(in_u - layout.scatter(v, third))
        moved = weights * layout.gather(v, pull)
        upper = own.upper + half * d2_a - moved * d1_a
        lower = own.lower + half * d2_b - moved * d1_b
        in_v = own.v + (moved * local.d2 - third) * mode.u[layout.places]
        in_v += weights * (local.d2 * t - local.d1 * pull[layout.places])
        upper[self.top] = lower[self.bottom] = 0.0
        in_scale = -(upper * mode.intervals.upper + lower * mode.intervals.lower)
        in_scale -= np.einsum("an,an->n", in_v, v)
        return own.value, np.array([upper, lower]) * mode.shrink, in_scale, in_v * mode.shrink

    def evaluate(self, point: Array) -> tuple[float, Array]:
        """The log-likelihood and its gradient; -inf outside the model's range."""
        with np.errstate(all="ignore"):
            try:
                found = self._by_row(point)
            except np.linalg.LinAlgError:
                found = None
            if found is not None:
                value, in_ends, in_scale, in_v = found
                in_root = (self.layout.z @ in_v.T)[tuple(self.layout.free)]
                gradient = np.concatenate([in_ends.ravel() @ self.ends, in_scale @ self.z, in_root])
                if np.isfinite(value + gradient.sum()):
                    return value, gradient
        return -np.inf, np.full(len(point), np.nan)

    def scores(self, point: Array, units: np.ndarray) -> Array:
        """Each unit's gradient. `units` numbers the rows, and must split no group."""
        with np.errstate(all="ignore"):
            found = self._by_row(point)
        if found is None:
            raise FitError(UNDEFINED_START)
        _, in_ends, in_scale, in_v = found
        units = units[self.layout.order]
        rows = np.arange(len(self.weights))

        def totals(values: Array, columns: Array) -> Array:
            return sparse.csr_matrix((values, (units, rows))) @ columns

        upper_columns, lower_columns = np.split(self.ends, 2)
        linear = totals(in_ends[0], upper_columns) + totals(in_ends[1], lower_columns)
        entries = self.layout.z[self.layout.free[0]] * in_v[self.layout.free[1]]
        return np.hstack([linear, totals(in_scale, self.z), totals(np.ones(len(rows)), entries.T)])
