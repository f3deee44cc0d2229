"""One problem's likelihood in the coefficients of its orthonormalised columns."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator

import numpy as np

from ordmodels.aliases import Array
from ordmodels.core.links import Logit
from ordmodels.core.numerics.newton import Evaluation
from ordmodels.errors import InputError
from ordmodels.glm.kernel import chain, proportional
from ordmodels.glm.kernel.basis import centre_and_factorise, invert_triangle, orthonormalise, whiten
from ordmodels.glm.kernel.problem import Problem
from ordmodels.glm.kernel.ratios import Cumulative, Observed

#: The Hessian of this many coefficients takes 200 MB.
MAX_COEFFICIENTS = 5000
#: Rows times cutpoints, from which it pays to take the rows level by level.
_SORT_FROM = 4000
_CHUNK_CELLS = 2**17
#: Rows times columns, from which it pays to rotate the coefficients in place of the columns.
_ROTATE_FROM = 50_000
#: The condition number up to which that loses no digits that matter.
_WELL_CONDITIONED = 100.0


def check_size(coefficients: int) -> None:
    """Refuse a model whose Hessian would be too large."""
    if coefficients > MAX_COEFFICIENTS:
        raise InputError(
            f"The model needs {coefficients:,} coefficients, and the limit is "
            f"{MAX_COEFFICIENTS:,}. A column whose effect differs between cutpoints counts once "
            "for each of them. Merge levels, drop terms or use a proportional design."
        )


def size_check(others: int, per_column: int) -> Callable[[int, int], None]:
    """`check_size` for a design's numbers of rows and columns, to run before the design is made."""

    def check(rows: int, columns: int) -> None:
        check_size(others + per_column * columns)

    return check


def _is_well_conditioned(triangle: Array) -> bool:
    """Whether the columns with this R are far from collinear, and their products can be held."""
    sizes = np.abs(triangle).max(axis=0)
    if sizes.min() < 1e-50 or sizes.max() > 1e50:
        return False
    return bool(np.linalg.cond(triangle / sizes) < _WELL_CONDITIONED)


class Block:
    """The rows of a problem, ready for repeated evaluation.

    Coefficients are in the order of `chain`, with the scale coefficients last. `embedding`
    takes the structure's linear parameters to them. Weights are divided by `unit`.

    Orthonormalising many rows costs as much as a Hessian. So a large proportional odds model
    with well-conditioned columns only centres them: its closed form rotates the coefficients
    instead, and `common_at` rotates a run of rows when one is asked for.
    """

    def __init__(self, problem: Problem, unit: float) -> None:
        self.kernel = problem.structure.kernel
        self.cuts = problem.structure.n_cuts
        order = self._prepare_rows(problem, unit)
        self._prepare_columns(problem, order)
        self._prepare_scale(problem.z, order)
        self.size = self.n_linear + len(self.z)

    def _prepare_rows(self, problem: Problem, unit: float) -> np.ndarray:
        """Take the rows that have a weight, sorted by level if that pays. Gives their positions."""
        # The narrowest signed codes save memory, and numpy sorts them by radix.
        y = np.asarray(problem.y).astype(np.min_scalar_type(-self.cuts - 2))
        weights = problem.weights
        #: Whether every row counts once. Whatever changes `weights` calls `reweighted`.
        self.unweighted = weights is None or bool((weights == unit).all())
        used = None if weights is None or self.unweighted else np.flatnonzero(weights > 0)
        n_used = len(y) if used is None else len(used)
        self.by_level = self.kernel.local and n_used * self.cuts >= _SORT_FROM
        if self.by_level:
            order = np.argsort(y if used is None else y[used], kind="stable")
        else:
            order = np.arange(n_used)
        if used is not None:
            order = used[order]
        self.y = y[order]
        if weights is None or self.unweighted:
            self.weights: Array = np.ones(n_used)
        else:
            self.weights = weights[order] / unit
        self.rows = order if problem.rows is None else problem.rows[order]
        self.offset = None if problem.offset is None else problem.offset[order]
        if self.by_level and self.unweighted:
            self.counts: np.ndarray = np.diff(self._edges()).astype(float)
        else:
            self.counts = np.bincount(self.y, self.weights, self.cuts + 1)
        return order

    def _edges(self) -> np.ndarray:
        """Where each level's rows begin, and the last one's end, if they are sorted by level."""
        return np.searchsorted(self.y, np.arange(self.cuts + 2, dtype=self.y.dtype))

    def _prepare_columns(self, problem: Problem, order: np.ndarray) -> None:
        """Orthonormalise [1, x]: first the columns with a coefficient at each cutpoint (`own`)."""
        column, loading = problem.structure.loadings()
        n_columns = problem.x.shape[1] + 1
        is_own = np.zeros(n_columns, dtype=bool)
        is_own[0] = True
        is_own[column[(loading != loading[0]).any(axis=0)]] = True
        is_used = np.zeros(n_columns, dtype=bool)
        is_used[column] = True
        own = np.flatnonzero(is_own)
        common = np.flatnonzero(is_used & ~is_own)
        check_size(len(own) * self.cuts + len(common))

        used = np.concatenate([own, common])
        basis, triangle, r, keep = centre_and_factorise(
            problem.x, used[1:] - 1, order, self.weights
        )
        width = int((keep < len(own)).sum())
        self._is_proportional_odds = width == 1 and self._suits_closed_form(problem)
        #: From the coefficients of orthonormal columns to those of `_stored`, if they differ.
        self._rotation: Array | None = None
        large = self._is_proportional_odds and basis.size >= _ROTATE_FROM
        if large and _is_well_conditioned(triangle):
            self._rotation = invert_triangle(triangle)[:, 1:]
        else:
            basis = orthonormalise(basis, triangle)
        self.own = basis[:width]
        self._stored = basis[width:]
        self.n_common = len(self._stored)

        place = np.zeros(n_columns, dtype=int)
        place[used] = np.arange(len(used))
        r = r[:, place[column]]
        by_cutpoint = (loading[:, None, :] * r[:width]).reshape(self.cuts * width, -1)
        self.embedding = np.vstack([by_cutpoint, r[width:] * loading[0]])
        self.n_own = self.cuts * width
        self.n_linear = len(self.embedding)

    def _suits_closed_form(self, problem: Problem) -> bool:
        """Whether the model is a cumulative logit with no scale terms, and many rows a level."""
        logit = isinstance(self.kernel, Cumulative) and type(self.kernel.link) is Logit
        many = self.by_level and len(self.y) >= 50 * self.cuts
        return logit and many and problem.z is None

    def common_at(self, rows: slice) -> Array:
        """These rows of the orthonormal columns that have one coefficient for all cutpoints."""
        if self._rotation is None:
            return self._stored[:, rows]
        return self._rotation[1:].T @ self._stored[:, rows] + self._rotation[0][:, None]

    @property
    def common(self) -> Array:
        """All the rows of `common_at`."""
        return self.common_at(slice(None))

    def _prepare_scale(self, z: Array | None, order: np.ndarray) -> None:
        """Centre z: the linear coefficients are then the user's times exp(−shift @ g)."""
        self.z: Array = np.empty((0, len(order)))
        self.shift: Array = np.empty(0)
        self.scale_map: Array = np.empty((0, 0))
        if z is None:
            return
        basis, r, keep = whiten(z, np.arange(z.shape[1]), order, self.weights)
        self.scale_map = np.zeros((z.shape[1], len(keep) - 1))
        self.scale_map[keep[1:] - 1] = invert_triangle(r[1:, keep[1:]])
        self.z = basis[1:]
        self.shift = r[0, 1:] @ self.scale_map
        if self.offset is not None:  # which cannot be rescaled with the coefficients
            self.z = self.z + self.shift[:, None]
            self.shift = np.zeros_like(self.shift)

    def start(self) -> Array:
        """Linear coefficients that give the observed shares and cancel the offset if they can."""
        counts = np.where(self.counts > 0, self.counts, 0.5 * self.weights.min())
        own = np.zeros((self.cuts, len(self.own)))
        common = np.zeros(self.n_common)
        own[:, 0] = self.kernel.null(counts / counts.sum())
        if self.offset is not None:
            pull = self.offset * self.weights / self.weights.sum()
            own = own - self.own @ pull
            means = self._stored @ pull
            if self._rotation is not None:
                means = np.append(pull.sum(), means) @ self._rotation
            common = common - means
        return np.concatenate([own.ravel(), common])

    def reweighted(self, weights: Array) -> Block:
        """A copy with other weights, and the same columns."""
        block = copy.copy(self)
        block.weights = weights
        block.unweighted = False
        return block

    def thinned(self, stride: int) -> Block:
        """Every `stride`-th row, with each level's whole count, and `common` orthonormal again.

        Those two make its Hessian much closer to that of all the rows.
        """
        rows = slice(stride // 2, None, stride)
        y = self.y[rows].copy()
        counts = np.bincount(y, self.weights[rows], self.cuts + 1)
        block = self.reweighted(self.weights[rows] * self.counts[y] / counts[y])
        block.y = y
        block.rows = self.rows[rows]
        block.own = self.own[:, rows].copy()
        block.z = self.z[:, rows].copy()
        block.offset = None if self.offset is None else self.offset[rows]
        block._stored = self._stored[:, rows].copy()
        block._restore_orthonormality()
        return block

    def _restore_orthonormality(self) -> None:
        """Make `common` orthonormal on these rows, if it nearly is, by the least change."""
        share = self.weights / self.weights.sum()
        means = self._stored @ share
        covariance = proportional.weighted_gram(self._stored, share) - np.outer(means, means)
        rotation = np.eye(self.n_common) if self._rotation is None else self._rotation[1:]
        values, vectors = np.linalg.eigh(rotation.T @ covariance @ rotation)
        if not (np.abs(values - 1.0) < 0.5).all():
            return
        rotation = rotation @ (vectors / np.sqrt(values)) @ vectors.T
        if self._rotation is None:
            self._stored = rotation.T @ (self._stored - means[:, None])
        else:
            self._rotation = np.vstack([-means @ rotation, rotation])

    def chunks(self, by_level: bool = True) -> Iterator[tuple[slice, slice, Observed]]:
        """Runs of rows that fit in cache, the cutpoints that they involve, and their levels."""
        by_level = by_level and self.by_level
        edges = self._edges() if by_level else [0, len(self.y)]
        for level in range(len(edges) - 1):
            cuts = self.kernel.window(level, self.cuts) if by_level else slice(0, self.cuts)
            width = (cuts.stop - cuts.start) * (len(self.own) + 3) + self.n_common
            length = max(_CHUNK_CELLS // width, 512)
            for at in range(edges[level], edges[level + 1], length):
                rows = slice(at, min(at + length, edges[level + 1]))
                yield rows, cuts, level - cuts.start if by_level else self.y[rows]

    def _local(
        self, coefficients: Array, rows: slice, cuts: slice
    ) -> tuple[Array, Array, list[chain.Common]]:
        """The predictors, and the columns that give their derivatives."""
        own = self.own[:, rows]
        common = self.common_at(rows)
        eta = coefficients[: self.n_own].reshape(self.cuts, -1)[cuts] @ own
        eta += coefficients[self.n_own : self.n_linear] @ common
        if self.offset is not None:
            eta += self.offset[rows]
        if not len(self.z):
            return eta, own, [(common, None)] if self.n_common else []
        shrink = np.exp(-(coefficients[self.n_linear :] @ self.z[:, rows]))
        eta *= shrink
        return eta, own * shrink, [(common * shrink, None), (self.z[:, rows], -eta)]

    def _involved(self, cuts: slice) -> np.ndarray:
        """The positions of the coefficients that act at these cutpoints."""
        own = np.arange(cuts.start * len(self.own), cuts.stop * len(self.own))
        return np.concatenate([own, np.arange(self.n_own, self.size)])

    def _add(self, total: Array, piece: Array, cuts: slice) -> None:
        """Add a gradient or a Hessian in the `_involved` coefficients to that in all."""
        if len(piece) == len(total):
            total += piece
        else:
            at = self._involved(cuts)
            if total.ndim == 1:
                total[at] += piece
            else:
                total[at[:, None], at] += piece

    def _closed_form(self, coefficients: Array, curvature: bool) -> Evaluation | None:
        """`evaluate`, where the model is proportional odds and a level has many rows."""
        if not self._is_proportional_odds:
            return None
        if self._rotation is None:
            return self._in_stored_columns(coefficients, curvature)
        to_stored = np.eye(self.size)
        to_stored[: self.cuts, self.cuts :] = self._rotation[0]
        to_stored[self.cuts :, self.cuts :] = self._rotation[1:]
        found = self._in_stored_columns(to_stored @ coefficients, curvature)
        if found is None:
            return None
        value, gradient, hessian = found
        if curvature:
            hessian = to_stored.T @ hessian @ to_stored
        return value, gradient @ to_stored, hessian

    def _in_stored_columns(self, coefficients: Array, curvature: bool) -> Evaluation | None:
        return proportional.evaluate(
            coefficients[: self.cuts],
            coefficients[self.cuts :],
            self._stored,
            self._edges(),
            None if self.unweighted else self.weights,
            self.offset,
            curvature,
        )

    def evaluate(self, coefficients: Array, curvature: bool = True) -> Evaluation:
        """The log-likelihood, its gradient and its Hessian, which is zero without `curvature`."""
        found = self._closed_form(coefficients, curvature)
        if found is not None:
            return found
        value = 0.0
        gradient = np.zeros(self.size)
        hessian = np.zeros((self.size, self.size))
        for rows, cuts, y in self.chunks():
            eta, own, commons = self._local(coefficients, rows, cuts)
            terms = self.kernel.terms(eta, y)
            weights = self.weights[rows]
            value += float(terms.loglike @ weights)
            if not np.isfinite(value):
                break
            self._add(gradient, chain.gradient(terms, own, commons, weights), cuts)
            if not curvature:
                continue
            piece = chain.hessian(terms, own, commons, weights)
            scales = len(self.z)
            if scales:
                # Every first derivative of eta has the factor exp(−z @ g).
                bend = (self.z[:, rows] * weights) @ chain.row_scores(terms, own, commons).T
                piece[-scales:] -= bend
                piece[:-scales, -scales:] = piece[-scales:, :-scales].T
            self._add(hessian, piece, cuts)
        return value, gradient, hessian

    def expected(self, coefficients: Array) -> Array:
        """The expected Hessian."""
        hessian = np.zeros((self.size, self.size))
        for rows, everywhere, _ in self.chunks(by_level=False):
            eta, own, commons = self._local(coefficients, rows, everywhere)
            for cuts, terms in self.kernel.expected(eta):
                local = [(columns, None if by is None else by[cuts]) for columns, by in commons]
                self._add(hessian, chain.hessian(terms, own, local, self.weights[rows]), cuts)
        return hessian

    def scores(self, coefficients: Array, basis: Array) -> Iterator[tuple[slice, Array]]:
        """Runs of rows, and their unweighted gradients along the columns of `basis`."""
        for rows, cuts, y in self.chunks():
            eta, own, commons = self._local(coefficients, rows, cuts)
            scores = chain.row_scores(self.kernel.terms(eta, y), own, commons)
            yield rows, scores.T @ basis[self._involved(cuts)]

    def margins(self, coefficients: Array, directions: Array) -> Iterator[Array]:
        """In pieces: the kernel's margins (rows) along each direction (columns)."""
        for rows, cuts, y in self.chunks():
            _, own, commons = self._local(coefficients, rows, cuts)
            moves = (chain.change(own, commons, d) for d in directions[self._involved(cuts)].T)
            yield np.column_stack([self.kernel.margins(move, y).ravel() for move in moves])
