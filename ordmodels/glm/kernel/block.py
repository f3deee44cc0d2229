"""One problem's likelihood in the coefficients of its orthonormalised columns."""

from __future__ import annotations

import copy
from collections.abc import Iterator

import numpy as np

from ordmodels.aliases import Array
from ordmodels.core.links import Logit
from ordmodels.core.numerics.newton import Evaluation
from ordmodels.errors import InputError
from ordmodels.glm.kernel import chain, proportional
from ordmodels.glm.kernel.basis import invert_triangle, whiten
from ordmodels.glm.kernel.problem import Problem
from ordmodels.glm.kernel.ratios import Cumulative, Observed

#: The Hessian of this many coefficients takes 200 MB.
MAX_COEFFICIENTS = 5000
#: Rows times cutpoints, from which it pays to take the rows level by level.
_SORT_FROM = 4000
_CHUNK_CELLS = 2**17


def check_size(coefficients: int) -> None:
    """Refuse a model whose Hessian would be too large."""
    if coefficients > MAX_COEFFICIENTS:
        raise InputError(
            f"The model needs {coefficients:,} coefficients, and the limit is "
            f"{MAX_COEFFICIENTS:,}. A column whose effect differs between cutpoints counts once "
            "for each of them. Merge levels, drop terms or use a proportional design."
        )


class Block:
    """The rows of a problem, ready for repeated evaluation.

    Coefficients are in the order of `chain`, with the scale coefficients last. `embedding`
    takes the structure's linear parameters to them. Weights are divided by `unit`.
    """

    def __init__(self, problem: Problem, unit: float) -> None:
        structure, y = problem.structure, np.asarray(problem.y, dtype=np.intp)
        self.kernel, self.cuts = structure.kernel, structure.n_cuts
        weights = np.ones(len(y)) if problem.weights is None else problem.weights / unit
        order = np.flatnonzero(weights > 0)
        self.by_level = self.kernel.local and len(order) * self.cuts >= _SORT_FROM
        if self.by_level:
            order = order[np.argsort(y[order].astype(np.int16), kind="stable")]
        self.y, self.weights = y[order], weights[order]
        self.rows = order if problem.rows is None else problem.rows[order]
        self.offset = None if problem.offset is None else problem.offset[order]
        self.counts = np.bincount(self.y, self.weights, self.cuts + 1)

        column, loading = structure.loadings()
        kind = np.zeros(problem.x.shape[1] + 1, dtype=int)
        kind[column] = 1
        kind[column[(loading != loading[0]).any(axis=0)]] = kind[0] = 2
        own, common = np.flatnonzero(kind == 2), np.flatnonzero(kind == 1)
        check_size(len(own) * self.cuts + len(common))
        used = np.concatenate([own, common])
        basis, r, keep = whiten(problem.x, used[1:] - 1, order, self.weights)
        width = int((keep < len(own)).sum())
        self.own, self.common = basis[:width], basis[width:]
        kind[used] = np.arange(len(used))
        r = r[:, kind[column]]
        spread = (loading[:, None, :] * r[:width]).reshape(self.cuts * width, -1)
        self.embedding = np.vstack([spread, r[width:] * loading[0]])
        self.n_own, self.n_linear = self.cuts * width, len(self.embedding)
        self._prepare_scale(problem.z, order)
        self.size = self.n_linear + len(self.z)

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
        self.z, self.shift = basis[1:], r[0, 1:] @ self.scale_map
        if self.offset is not None:  # which cannot be rescaled with the coefficients
            self.z, self.shift = self.z + self.shift[:, None], 0.0 * self.shift

    def start(self) -> Array:
        """Linear coefficients that give the observed shares and cancel the offset if they can."""
        counts = np.where(self.counts > 0, self.counts, 0.5 * self.weights.min())
        own, common = np.zeros((self.cuts, len(self.own))), np.zeros(len(self.common))
        own[:, 0] = self.kernel.null(counts / counts.sum())
        if self.offset is not None:
            pull = self.offset * self.weights / self.weights.sum()
            own, common = own - self.own @ pull, common - self.common @ pull
        return np.concatenate([own.ravel(), common])

    def thinned(self, stride: int) -> Block:
        """Every `stride`-th row, with each level's whole count, and `common` orthonormal again.

        Those two make its Hessian much closer to that of all the rows.
        """
        block, rows = copy.copy(self), slice(stride // 2, None, stride)
        block.y, block.rows = self.y[rows].copy(), self.rows[rows]
        block.own, block.common, block.z = (
            part[:, rows].copy() for part in (self.own, self.common, self.z)
        )
        block.offset = None if self.offset is None else self.offset[rows]
        counts = np.bincount(block.y, self.weights[rows], self.cuts + 1)
        block.weights = self.weights[rows] * self.counts[block.y] / counts[block.y]
        share = block.weights / block.weights.sum()
        centred = block.common - (block.common @ share)[:, None]
        values, vectors = np.linalg.eigh((centred * share) @ centred.T)
        if (np.abs(values - 1.0) < 0.5).all():
            block.common = (vectors / np.sqrt(values)) @ vectors.T @ centred
        return block

    def chunks(self, by_level: bool = True) -> Iterator[tuple[slice, slice, Observed]]:
        """Runs of rows that fit in cache, the cutpoints that they involve, and their levels."""
        by_level = by_level and self.by_level
        edges = np.searchsorted(self.y, np.arange(self.cuts + 2)) if by_level else [0, len(self.y)]
        for level in range(len(edges) - 1):
            cuts = self.kernel.window(level, self.cuts) if by_level else slice(0, self.cuts)
            width = (cuts.stop - cuts.start) * (len(self.own) + 3) + len(self.common)
            length = max(_CHUNK_CELLS // width, 512)
            for at in range(edges[level], edges[level + 1], length):
                rows = slice(at, min(at + length, edges[level + 1]))
                yield rows, cuts, level - cuts.start if by_level else self.y[rows]

    def _local(
        self, coefficients: Array, rows: slice, cuts: slice
    ) -> tuple[Array, Array, list[chain.Common]]:
        """The predictors, and the columns that give their derivatives."""
        own = self.own[:, rows]
        eta = coefficients[: self.n_own].reshape(self.cuts, -1)[cuts] @ own
        eta += coefficients[self.n_own : self.n_linear] @ self.common[:, rows]
        if self.offset is not None:
            eta += self.offset[rows]
        if not len(self.z):
            return eta, own, [(self.common[:, rows], None)] if len(self.common) else []
        shrink = np.exp(-(coefficients[self.n_linear :] @ self.z[:, rows]))
        eta *= shrink
        return eta, own * shrink, [(self.common[:, rows] * shrink, None), (self.z[:, rows], -eta)]

    def _involved(self, cuts: slice) -> np.ndarray:
        own = np.arange(cuts.start * len(self.own), cuts.stop * len(self.own))
        return np.concatenate([own, np.arange(self.n_own, self.size)])

    def _add(self, total: Array, piece: Array, cuts: slice) -> None:
        if len(piece) == len(total):
            total += piece
        else:
            at = self._involved(cuts)
            total[at if total.ndim == 1 else (at[:, None], at)] += piece

    def _closed_form(self, coefficients: Array, curvature: bool) -> Evaluation | None:
        """`evaluate`, where the model is proportional odds and a level has many rows."""
        plain = len(self.own) == 1 and not len(self.z) and isinstance(self.kernel, Cumulative)
        many = self.by_level and len(self.y) >= 50 * self.cuts
        if not (plain and many and type(self.kernel.link) is Logit):
            return None
        location = coefficients[self.cuts :] @ self.common
        if self.offset is not None:
            location += self.offset
        cuts, edges = coefficients[: self.cuts], np.searchsorted(self.y, np.arange(self.cuts + 2))
        return proportional.evaluate(cuts, location, self.common, edges, self.weights, curvature)

    def evaluate(self, coefficients: Array, curvature: bool = True) -> Evaluation:
        """The log-likelihood, its gradient and its Hessian, which is zero without `curvature`."""
        if (found := self._closed_form(coefficients, curvature)) is not None:
            return found
        value, gradient, hessian = 0.0, np.zeros(self.size), np.zeros((self.size, self.size))
        for rows, cuts, y in self.chunks():
            eta, own, commons = self._local(coefficients, rows, cuts)
            terms, weights = self.kernel.terms(eta, y), self.weights[rows]
            value += float(terms.loglike @ weights)
            if not np.isfinite(value):
                break
            self._add(gradient, chain.gradient(terms, own, commons, weights), cuts)
            if not curvature:
                continue
            piece = chain.hessian(terms, own, commons, weights)
            if scales := len(self.z):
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
