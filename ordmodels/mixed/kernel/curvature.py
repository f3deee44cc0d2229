"""H = I + Σ w v v': solves, its determinant, and the entries of its inverse that rows touch.

The nested factors are eliminated group by group, from the inside out, which fills in nothing.
Only the factors that cross them are left in a dense matrix.
"""

from __future__ import annotations

from itertools import combinations_with_replacement

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from ordmodels.aliases import Array
from ordmodels.mixed.kernel.layout import Layout

#: The most cells of a dense product that are held at once.
_CELLS = 2**20


def _sum_by(codes: np.ndarray, count: int, values: Array) -> Array:
    """The sums of the values (along the first axis) that share a code."""
    columns = values.reshape(len(values), -1).T
    sums: np.ndarray = np.column_stack([np.bincount(codes, column, count) for column in columns])
    return sums.reshape(count, *values.shape[1:])


def _invert(blocks: Array) -> tuple[Array, float]:
    """The inverses of small symmetric matrices, and the sum of their log determinants."""
    if blocks.shape[1] == 1:
        return 1.0 / blocks, float(np.log(blocks).sum())
    if blocks.shape[1] == 2:
        determinants = blocks[:, 0, 0] * blocks[:, 1, 1] - blocks[:, 0, 1] ** 2
        adjugates = blocks[:, ::-1, ::-1] * np.array([[1.0, -1.0], [-1.0, 1.0]])
        return adjugates / determinants[:, None, None], float(np.log(determinants).sum())
    inverses: np.ndarray = np.linalg.inv(blocks)
    return inverses, float(np.linalg.slogdet(blocks)[1].sum())


def _apply(blocks: Array, vectors: Array) -> Array:
    """Each group's matrix times its vector."""
    return np.einsum("gab,gb->ga", blocks, vectors)


class Nested:
    """The part of H that belongs to the chain of nested factors, by multifrontal elimination."""

    def __init__(self, layout: Layout, v: Array, w: Array) -> None:
        self.layout = layout
        width = layout.chain_slots
        count = layout.chain[0].count
        # A group's front couples its own effects and those of the groups that it lies in.
        front = np.empty((count, width, width))
        for a, b in combinations_with_replacement(range(width), 2):
            front[:, a, b] = front[:, b, a] = np.bincount(layout.groups, w * v[a] * v[b], count)
        #: By factor: each group's inverse pivot, and that times its coupling to the outer groups.
        self.pivots: list[Array] = []
        self.links: list[Array] = []
        self.logdet = 0.0
        for k, factor in enumerate(layout.chain):
            q = factor.width
            pivot, logdet = _invert(front[:, :q, :q] + np.eye(q))
            self.pivots.append(pivot)
            self.logdet += logdet
            if k < len(layout.parents):
                self.links.append(pivot @ front[:, :q, q:])
                rest = front[:, q:, q:] - front[:, q:, :q] @ self.links[k]
                front = _sum_by(layout.parents[k], layout.chain[k + 1].count, rest)

    def solve(self, right: Array) -> Array:
        layout = self.layout
        # Forward elimination, from the innermost factor out.
        own = []
        carried: Array | None = None
        for k, (factor, run) in enumerate(zip(layout.chain, layout.chain_runs, strict=True)):
            q = factor.width
            part = right[run].reshape(-1, q)
            if carried is not None:
                part = part + carried[:, :q]
            own.append(_apply(self.pivots[k], part))
            if k < len(self.links):
                passed = -_apply(self.links[k].transpose(0, 2, 1), part)
                if carried is not None:
                    passed = passed + carried[:, q:]
                carried = _sum_by(layout.parents[k], layout.chain[k + 1].count, passed)
        # Back substitution, from the outermost factor in.
        outer = own[-1]
        for k in reversed(range(len(self.links))):
            above = outer[layout.parents[k]]
            own[k] = own[k] - _apply(self.links[k], above)
            outer = np.hstack([own[k], above])
        return np.concatenate([part.ravel() for part in own])

    def inverse_blocks(self) -> Array:
        """For each innermost group, the inverse's entries among the chain's slots."""
        blocks = self.pivots[-1]
        for k in reversed(range(len(self.links))):
            above = blocks[self.layout.parents[k]]
            across = -self.links[k] @ above
            turned = across.transpose(0, 2, 1)
            blocks = np.block([[self.pivots[k] - self.links[k] @ turned, across], [turned, above]])
        return blocks

    def inverse(self) -> Array:
        """Slots by slots by rows: the inverse's entries among each row's effects."""
        return np.moveaxis(self.inverse_blocks(), 0, 2)[:, :, self.layout.groups]

    def solve_sparse(self, right: sparse.csr_matrix) -> sparse.csr_matrix:
        """`solve`, for many sparse columns."""
        layout = self.layout
        size = layout.chain_size
        first_rows = layout.edges[:-1]
        # Groups by slots: where a group's own effects, and those of its outer groups, stand in u.
        places = layout.places[: layout.chain_slots, first_rows].T
        pivots = []
        links = []
        for k, factor in enumerate(layout.chain):
            own = places[:, : factor.width]
            places = places[:, factor.width :]
            pivots.append(_from_blocks(self.pivots[k], own, own, size))
            if k < len(self.links):
                links.append(_from_blocks(self.links[k], own, places, size))
                places = places[np.unique(layout.parents[k], return_index=True)[1]]
        for link in links:
            right = right - link.T.tocsr() @ right
        right = sum(pivots[1:], pivots[0]) @ right
        for link in reversed(links):
            right = right - link @ right
        return right


def _from_blocks(
    blocks: Array, rows: np.ndarray, columns: np.ndarray, size: int
) -> sparse.csr_matrix:
    """The sparse square matrix that has each block at its own rows and columns."""
    i, j = np.broadcast_arrays(rows[:, :, None], columns[:, None, :])
    return sparse.csr_matrix((blocks.ravel(), (i.ravel(), j.ravel())), shape=(size, size))


class Crossed:
    """H = [[A, B], [B', C]], with A the chain's part and S = C − B'A⁻¹B its Schur complement."""

    def __init__(self, layout: Layout, v: Array, w: Array) -> None:
        self.layout = layout
        self.nested = Nested(layout, v, w)
        slots = layout.chain_slots
        n_crossed = layout.size - layout.chain_size
        own = layout.places[:slots]
        other = layout.places[slots:] - layout.chain_size

        i, j = np.broadcast_arrays(own[:, None], other)
        values = (v[:slots] * w)[:, None] * v[slots:]
        coupling = sparse.csr_matrix(
            (values.ravel(), (i.ravel(), j.ravel())), shape=(layout.chain_size, n_crossed)
        )
        #: A⁻¹B
        self.spread = self.nested.solve_sparse(coupling)

        cells = other[:, None] * n_crossed + other
        values = (v[slots:] * w)[:, None] * v[slots:]
        schur: np.ndarray = np.bincount(cells.ravel(), values.ravel(), n_crossed * n_crossed)
        schur = schur.reshape(n_crossed, n_crossed)
        schur -= (coupling.T.tocsr() @ self.spread).toarray()
        schur.flat[:: n_crossed + 1] += 1.0
        #: The Cholesky factor of S.
        self.root, failed = lapack.dpotrf(schur.T, lower=True, overwrite_a=True)
        self.logdet = (
            np.nan if failed else self.nested.logdet + 2 * np.log(self.root.diagonal()).sum()
        )

    def solve(self, right: Array) -> Array:
        own = right[: self.layout.chain_size]
        other = right[self.layout.chain_size :]
        other = lapack.dpotrs(self.root, other - self.spread.T @ own, lower=True)[0]
        return np.concatenate([self.nested.solve(own) - self.spread @ other, other])

    def inverse(self) -> Array:
        """Slots by slots by rows: the inverse's entries among each row's effects."""
        layout = self.layout
        slots = layout.chain_slots
        # S⁻¹, of which LAPACK gives one triangle.
        dense = lapack.dpotri(self.root, lower=True)[0].T
        dense = dense + dense.T
        dense.flat[:: len(dense) + 1] *= 0.5
        other = layout.places[slots:] - layout.chain_size
        entries = np.empty((len(layout.z), *layout.z.shape))
        entries[slots:, slots:] = dense[other[:, None], other]
        # The other blocks of the inverse are −A⁻¹BS⁻¹ and A⁻¹ + A⁻¹BS⁻¹B'A⁻¹.
        blocks = self.nested.inverse_blocks().copy()
        step = max(_CELLS // len(dense), 1)
        for start in range(0, len(blocks), step):
            edges = layout.edges[start : start + step + 1]
            rows = slice(edges[0], edges[-1])
            groups = slice(start, start + step)
            parts = [self.spread[places] for places in layout.places[:slots, edges[:-1]]]
            for a, part in enumerate(parts):
                product = part @ dense
                across = -product[layout.groups[rows] - start, other[:, rows]]
                entries[a, slots:, rows] = entries[slots:, a, rows] = across
                for b, second in enumerate(parts):
                    line = np.repeat(np.arange(len(product)), np.diff(second.indptr))
                    values = second.data * product[line, second.indices]
                    blocks[groups, a, b] += np.bincount(line, values, len(product))
        entries[:slots, :slots] = np.moveaxis(blocks, 0, 2)[:, :, layout.groups]
        return entries


def factorize(layout: Layout, v: Array, w: Array) -> Nested | Crossed:
    """H for the loadings v (slots by rows) and the rows' curvatures w."""
    return (Crossed if layout.crossed else Nested)(layout, v, w)


def solve_near(near: Nested | Crossed, v: Array, w: Array, right: Array) -> Array | None:
    """Solve with H by conjugate gradients, preconditioned by `near`. None if that is too far."""
    layout = near.layout
    x = np.zeros(len(right))
    residual = right
    direction = near.solve(residual)
    size = float(residual @ direction)
    tolerance = max(1e-8 * size, 1e-26)
    for _ in range(12):
        if size <= tolerance:
            return x
        image = direction + layout.scatter(v, w * layout.gather(v, direction))
        length = size / (direction @ image)
        x = x + length * direction
        residual = residual - length * image
        preconditioned = near.solve(residual)
        previous_size = size
        size = float(residual @ preconditioned)
        direction = preconditioned + size / previous_size * direction
    return None
