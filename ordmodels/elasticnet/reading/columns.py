"""A design's columns in the form that the penalty measures.

Each term's columns are centred, cleared of the terms that it contains (as ``a:b`` contains ``a``),
and made orthonormal. The length of its coefficients is then the standard deviation of what it adds
to the predictor, whatever the units, origins and reference levels.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy import sparse

from ordmodels.aliases import Array
from ordmodels.formula import Design, NullSpace, Sample, collinear_columns


def _families(design: Design) -> list[tuple[list[int], list[int]]]:
    """For each term: the columns of the terms that it contains, and its own."""
    own: dict[frozenset[str], list[int]] = {}
    for j, term in enumerate(design.column_terms):
        own.setdefault(frozenset(term), []).append(j)

    def contained(term: frozenset[str]) -> list[int]:
        columns = []
        for size in range(1, len(term)):
            for part in combinations(term, size):
                columns += own.get(frozenset(part), [])
        return sorted(columns)

    return [(contained(term), columns) for term, columns in own.items()]


def _standardised(x: Array, share: Array) -> tuple[Array, Array, Array]:
    """Columns by rows, with mean zero and variance one; and their means and standard deviations."""
    means = share @ x
    z = np.subtract(x.T, means[:, None], order="C")
    spreads = np.sqrt(np.einsum("ji,ji,i->j", z, z, share))
    z /= np.where(spreads > 0, spreads, 1.0)[:, None]
    return z, means, spreads


def _copies(x: Array, single: list[int]) -> list[list[int]]:
    """Pairs of these columns in which the second is the first in other units."""
    z = _standardised(x[:, single], np.full(len(x), 1 / len(x)))[0]
    # Copies have the same projection on a random direction, so only ties need a closer look.
    key = np.abs(z @ np.random.default_rng(0).normal(size=len(x))) / np.sqrt(len(x))
    order = np.argsort(key)
    pairs = []
    starts = np.flatnonzero(np.diff(key[order], prepend=-1.0, append=np.inf) > 1e-9)
    for k in np.flatnonzero(np.diff(starts) > 1):
        first, *others = (single[j] for j in sorted(order[starts[k] : starts[k + 1]]))
        pairs += [[first, j] for j in others if len(collinear_columns(x[:, [first, j]]))]
    return pairs


def penalised_design(sample: Sample) -> tuple[Design, Array]:
    """The main design, less constants, copies, and columns that their own term makes redundant.

    Other collinear columns stay, as they must when they outnumber the rows: the penalty chooses.
    """
    design, x = sample.design(drop_collinear=False)
    low = x.min(axis=0)
    high = x.max(axis=0)
    constant = high - low <= 1e-13 * np.maximum(np.abs(low), np.abs(high))
    gone: set[int] = set()
    nulls = []
    single = []

    def drop(among: list[int]) -> None:
        found = collinear_columns(x[:, among])
        if len(found):
            part, columns = design.select(among, x)
            nulls.append(NullSpace.find([part], columns, found))
            gone.update(among[j] for j in found)

    for contained, own in _families(design):
        if len(contained + own) > 1 or constant[own[0]]:
            drop([j for j in contained if j not in gone] + own)
        if len(own) == 1 and own[0] not in gone:
            single += own
    for pair in _copies(x, single):
        drop(pair)
    if gone:
        names = [design.names[j] for j in sorted(gone)]
        design, x = design.select([j for j in range(x.shape[1]) if j not in gone], x)
        design.dropped += names
        design.null_spaces = tuple(nulls)
    return sample.drop_columns(design, x, [])


@dataclass(eq=False)
class Columns:
    """``z.T`` is ``(x - means) @ back``. Term k has its rows from ``edges[k]`` to the next edge."""

    z: Array
    edges: np.ndarray
    means: Array
    back: sparse.csr_array

    @classmethod
    def of(cls, design: Design, x: Array, share: Array) -> Columns:
        """The columns of a `penalised_design`, for rows whose weights `share` sum to one."""
        z, means, spreads = _standardised(x, share)
        families = _families(design)
        turns = sparse.lil_array(sparse.identity(len(z), format="csr"))
        blocks = []
        for contained, own in families:
            at = contained + own
            if len(at) > 1:
                r = np.linalg.qr((z[at] * np.sqrt(share)).T, mode="r")
                turn = np.linalg.inv(r)[:, len(contained) :]
                turns[np.ix_(at, own)] = turn
                blocks.append((own, turn.T @ z[at]))
        for own, block in blocks:
            z[own] = block
        edges = np.array([*(own[0] for _, own in families), len(z)])
        return cls(z, edges, means, sparse.diags(1.0 / spreads) @ turns.tocsr())

    def params(self, points: Array, cuts: int) -> Array:
        """The user's parameters for each point (row). Their slopes are subtracted from eta."""
        count = len(points)
        width = len(self.z)
        by_column = points[:, cuts:].reshape(-1, width).T
        table = 0.0 - (self.back @ by_column).T.reshape(count, -1, width)
        shift = table @ self.means
        if shift.shape[1] > 1:  # Each cutpoint moves by the shared slopes and its own departures.
            shift = shift[:, :1] + shift[:, 1:]
        slopes = [table[:, 0], table[:, 1:].swapaxes(1, 2).reshape(count, -1)]
        return np.hstack([points[:, :cuts] + shift, *slopes])
