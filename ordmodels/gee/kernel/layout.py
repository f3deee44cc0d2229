"""Answers arranged for the estimating equations.

People with equally many answers are cut into chunks, so that no array is padded and the memory
for one step does not grow with the sample. Within a chunk the last axis runs over people.
Large clusters go in chunks of another form, crowds, in which it runs over single answers.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

import numpy as np

from ordmodels.core.links import Link
from ordmodels.glm.kernel.basis import straightening, well_conditioned

Method = Literal["gee1", "alr", "gee2"]

#: Elements in a chunk's arrays of pairs (which should stay in cache), and in its widest arrays.
_CACHED = 80_000
_WIDEST = 2_000_000
#: Working weights keep this share of the gap between marginal cutpoints.
_LEAST_GAP = 0.02
#: A cluster with more answers than this goes in a crowd, if its pairs share one odds ratio.
LARGE = 32
#: A crowd takes no further cluster once it has this many answers.
_CROWD = 6000
#: With this many people, a pass over the data costs enough to be worth cutting short.
_MANY = 2000
#: So many answers are enough to show that the regressors are well conditioned.
_SAMPLE = 2000


@dataclass
class Estimated:
    """How the answers' weights depend on the estimates of another model."""

    #: The weights' derivatives: (answers, that model's parameters).
    slopes: np.ndarray
    #: What each person, before their own weight, adds to that model's estimates.
    influence: np.ndarray


@dataclass
class Answers:
    """The mean model's arrays. Parameter j's regressor at cutpoint c is x[:, j] * by_cut[c, j].

    The first `n_thresholds` parameters are the cutpoints, in the order of `threshold_cut`.
    """

    y: np.ndarray
    person: np.ndarray
    item: np.ndarray
    #: Each item's number of cutpoints.
    item_cuts: np.ndarray
    #: One weight for each person.
    weights: np.ndarray
    x: np.ndarray
    by_cut: np.ndarray
    n_thresholds: int
    #: Each answer's weight within its person. A planned answer that was not given has 0.
    within: np.ndarray | None = None
    estimated: Estimated | None = None

    def thresholds(self, link: Link) -> np.ndarray:
        """The cutpoints that fit the margins when all slopes are zero."""
        weights = self.weights[self.person] * (1.0 if self.within is None else self.within)
        cuts = self.by_cut[:, : self.n_thresholds].argmax(axis=0)
        below = [
            np.average(self.y <= c, weights=weights * self.x[:, j]) for j, c in enumerate(cuts)
        ]
        return -link.ppf(np.clip(below, 1e-10, 1 - 1e-10))


@dataclass
class PairDesign:
    """The association model. Pairs of one kind share a row of `z`.

    Parameter t's regressor at cutpoints (a, b) is z[kind, t] * patterns[a * cuts + b, pattern[t]].
    """

    z: np.ndarray
    patterns: np.ndarray
    pattern: np.ndarray
    #: A pair's key is `earlier` at its first answer's row plus `later` at its second's.
    earlier: np.ndarray
    later: np.ndarray
    #: Each kind's key, in increasing order.
    keys: np.ndarray
    #: Whether neither the data nor the model say which answer of a pair is the earlier.
    unordered: bool = False

    @property
    def uniform(self) -> bool:
        """Whether one odds ratio serves all of a person's pairs, at all cutpoints."""
        return not self.later.any() and bool((self.patterns == self.patterns[0]).all())

    def kind(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """The rows of `z` for pairs of answers."""
        return np.searchsorted(self.keys, self.earlier[first] + self.later[second])

    @cached_property
    def members(self) -> np.ndarray:
        """Which parameters (rows) have which pattern (columns)."""
        return self.pattern[:, None] == np.arange(self.patterns.shape[1])

    def constant(self) -> np.ndarray:
        """The parameters that come nearest to a log odds ratio of 1 everywhere."""
        by_cut = self.patterns[:, self.pattern]
        gram = (self.z.T @ self.z) * (by_cut.T @ by_cut)
        scale = np.sqrt(gram.diagonal())
        scaled = gram / scale / scale[:, None] + 1e-12 * np.eye(len(scale))
        return np.linalg.solve(scaled, self.z.sum(axis=0) * by_cut.sum(axis=0) / scale) / scale

    def log_odds(self, alpha: np.ndarray) -> np.ndarray:
        """Log odds ratios by cutpoints and kind; (1, 1, kinds) if the cutpoints do not matter."""
        table = self.patterns @ (self.z @ (self.members * alpha[:, None])).T
        if (self.patterns == self.patterns[0]).all():
            return table[:1, None]
        cuts = round(len(table) ** 0.5)
        return table.reshape(cuts, cuts, -1)


def rows_by_size(person: np.ndarray, item: np.ndarray) -> Iterator[np.ndarray]:
    """For each number of answers, the rows of the people who gave so many: (answers, people)."""
    order = np.lexsort((item, person))
    sizes = np.bincount(person)
    starts = np.cumsum(sizes) - sizes
    for size in np.unique(sizes[sizes > 0]):
        yield order[starts[sizes == size] + np.arange(size)[:, None]]


def pieces(rows: np.ndarray, most: int) -> list[np.ndarray]:
    """`rows` cut into nearly equal parts of at most `most` people."""
    n_parts = math.ceil(rows.shape[1] / max(most, 1))
    return np.array_split(rows, n_parts, axis=1)


def all_pairs(person: np.ndarray, item: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The rows of each pair's earlier and later answer, a bounded number at a time."""
    for rows in rows_by_size(person, item):
        if len(rows) < 2:
            continue
        first, second = np.triu_indices(len(rows), 1)
        for part in pieces(rows, _WIDEST // len(first)):
            yield part[first].ravel(), part[second].ravel()


@dataclass
class Chunk:
    """People with equally many answers, each person's answers in the items' order."""

    rows: np.ndarray  # (answers, people)
    units: np.ndarray  # (people,): the row of each person's first answer
    weights: np.ndarray  # (people,)
    x: np.ndarray  # (parameters, answers, people)
    exceeds: np.ndarray  # (cuts, answers, people)
    active: np.ndarray | None  # the same shape; None if every item has every cutpoint
    least_gap: np.ndarray  # (cuts - 1, answers, people), or broadcast to it
    #: What multiplies each person's working covariances between items.
    damping: np.ndarray
    #: The pairs' earlier and later answers; empty without an association model.
    first: np.ndarray = field(default_factory=lambda: np.empty(0, dtype=int))
    second: np.ndarray = field(default_factory=lambda: np.empty(0, dtype=int))
    #: The kinds of pair that occur, and each pair's place among them: (pairs, people), or
    #: (pairs, 1) if it is the same for everybody.
    kinds: np.ndarray = field(default_factory=lambda: np.empty(0, dtype=int))
    kind: np.ndarray = field(default_factory=lambda: np.empty(0, dtype=int))
    #: GEE2's log-linear terms from the previous step.
    potentials: np.ndarray | None = None
    #: In a crowd, where each cluster starts. Its answers are laid out as people with one answer
    #: each, but `units`, `weights` and `damping` have an entry for each cluster.
    starts: np.ndarray | None = None

    def totals(self, values: np.ndarray) -> np.ndarray:
        """Each person's or cluster's sum of values that have the shape of `rows`."""
        sums = values.sum(axis=0)
        return sums if self.starts is None else np.add.reduceat(sums, self.starts)

    def by_answer(self, values: np.ndarray) -> np.ndarray:
        """Values for each person or cluster, in a shape that broadcasts against `rows`."""
        if self.starts is None:
            return values
        return values.repeat(np.diff(self.starts, append=self.rows.size))


def _working_means(answers: Answers) -> tuple[np.ndarray, np.ndarray]:
    """The mean's working regressors, and the matrix that takes their parameters back."""
    k = answers.n_thresholds
    by_cut = answers.by_cut
    shared = (by_cut == 1).all(axis=0)
    centre = np.where(shared, answers.x.mean(axis=0), 0.0)
    centre[:k] = 0.0
    x = answers.x - centre
    centring = np.eye(len(centre))
    centring[:k] -= centre

    # The cutpoints of one item, or of all if they share them, have one indicator column.
    cuts = by_cut[:, :k].argmax(axis=0)
    indicators = np.flatnonzero(cuts == 0)
    owner = np.cumsum(cuts == 0) - 1
    basis = np.eye(len(centre))
    for pattern in np.unique(by_cut[:, k:], axis=1).T:
        slopes = k + np.flatnonzero((by_cut[:, k:] == pattern[:, None]).all(axis=0))
        members = np.append(indicators, slopes)
        if well_conditioned(x[:: 1 + len(x) // _SAMPLE].T[members]):
            continue
        columns = x.T[members]
        transform = straightening(columns)[:, len(indicators) :]
        if np.count_nonzero(transform) > len(slopes):
            x[:, slopes] = columns.T @ transform
            basis[:k, slopes] = pattern[cuts, None] * transform[owner]
            basis[np.ix_(slopes, slopes)] = transform[len(indicators) :]
    return x, centring @ basis


def _working_pairs(pairs: PairDesign) -> tuple[PairDesign, np.ndarray]:
    """The association's working design, and the matrix that takes its parameters back."""
    basis = np.eye(len(pairs.pattern))
    for members in pairs.members.T:
        if members.sum() > 1:
            basis[np.ix_(members, members)] = straightening(pairs.z.T[members])
    if np.count_nonzero(basis) == len(basis):
        return pairs, basis
    return replace(pairs, z=pairs.z @ basis), basis


class Problem:
    """Everything that the estimating equations need, in a well-conditioned working basis.

    The regressors are centred, and one that others nearly span is replaced by its residual.
    """

    def __init__(
        self, answers: Answers, link: Link, pairs: PairDesign | None, method: Method = "gee1"
    ) -> None:
        self.link = link
        self.pairs = pairs
        self.method = method
        self.by_cut = answers.by_cut
        self.person = answers.person
        self.within = answers.within
        self.estimated = answers.estimated
        #: ALR's equation is not symmetric, so without an order it takes each pair both ways.
        self.both_ways = method == "alr" and pairs is not None and pairs.unordered
        self.patterns, pattern = np.unique(self.by_cut, axis=1, return_inverse=True)
        self.pattern = pattern.ravel()
        self.n_cuts, self.n_mean = answers.by_cut.shape
        self.n_params = self.n_mean + (0 if pairs is None else len(pairs.pattern))
        self.mean_weight = float(answers.weights.mean())
        if self.within is not None:
            self.mean_weight *= float(self.within.mean())
        self.is_big = len(answers.weights) >= _MANY
        self.n_thresholds = answers.n_thresholds
        #: Takes the working parameters to those of the model as given.
        self.basis = np.eye(self.n_params)
        x, self.basis[: self.n_mean, : self.n_mean] = _working_means(answers)
        answers = replace(answers, x=x)
        if pairs is not None:
            self.pairs, self.basis[self.n_mean :, self.n_mean :] = _working_pairs(pairs)
        self.start = np.zeros(self.n_params)
        self.start[: self.n_thresholds] = answers.thresholds(link)
        self._least_gaps = self._gaps(answers)
        self.chunks = []
        large = []
        for rows in rows_by_size(answers.person, answers.item):
            if self._is_large(len(rows)):
                large += list(rows.T)
            else:
                parts = pieces(self._ordered(answers, rows), self._people(len(rows)))
                self.chunks += [self._chunk(answers, part) for part in parts]
        self.chunks += self._crowds(answers, large)
        #: How far a unit of each parameter typically moves its predictor.
        self.scale = self._scale(len(answers.y))

    def working(self, params: np.ndarray) -> np.ndarray:
        """The working parameters, from the leading ones of the model as given."""
        size = len(params)
        return np.linalg.solve(self.basis[:size, :size], params)

    def _gaps(self, answers: Answers) -> np.ndarray:
        """The least working gap between cutpoints, for each item: (cuts - 1, items)."""
        one_row = np.zeros(len(answers.item_cuts), dtype=int)
        one_row[answers.item] = np.arange(len(answers.item))
        k = answers.n_thresholds
        eta = (self.by_cut[:, :k] * self.start[:k]) @ answers.x[one_row, :k].T
        exists = np.arange(1, self.n_cuts)[:, None] < answers.item_cuts
        return np.where(exists, _LEAST_GAP * np.clip(eta[:-1] - eta[1:], 1e-8, 1.0), -np.inf)

    def _is_large(self, size: int) -> bool:
        """Whether a cluster of `size` answers goes in a crowd."""
        if size <= LARGE or self.estimated is not None:
            return False
        if self.pairs is None:
            return (self.n_cuts + 1) * size * self.n_mean > _WIDEST
        return self.method != "gee2" and self.pairs.uniform

    def _crowds(self, answers: Answers, clusters: list[np.ndarray]) -> Iterator[Chunk]:
        """Large clusters end to end, with one kind of pair in each crowd."""
        by_kind: dict[int, list[np.ndarray]] = {}
        for rows in clusters:
            kind = 0 if self.pairs is None else int(self.pairs.kind(rows[0], rows[1]))
            by_kind.setdefault(kind, []).append(rows)
        for kind, same in by_kind.items():
            sizes = np.array([len(rows) for rows in same])
            starts = np.cumsum(sizes) - sizes
            most = max(_WIDEST // (self.n_params + 60) ** 2, 1)
            crowd = starts // _CROWD + np.arange(len(same)) // most
            for members in np.split(np.arange(len(same)), np.flatnonzero(np.diff(crowd)) + 1):
                chunk = self._chunk(answers, np.concatenate([same[i] for i in members])[None])
                own = starts[members] - starts[members[0]]
                chunk.starts = own
                chunk.units = chunk.units[own]
                chunk.weights = chunk.weights[own]
                chunk.damping = np.ones(len(own))
                chunk.kinds = np.array([kind])
                yield chunk

    def _people(self, size: int) -> int:
        """How many people of `size` answers go in a chunk."""
        cuts = self.n_cuts
        q = self.n_params - self.n_mean
        n_pairs = size * (size - 1) // (1 if self.both_ways else 2) if q else 0
        cached = cuts * size + (cuts + 1) ** 2 * n_pairs // 2
        widest = max((cuts + 1) * size * self.n_mean, self.n_params**2, cuts * n_pairs * q)
        if self.pairs is not None:
            widest = max(widest, (cuts + 1) ** 2 * n_pairs * self.pairs.patterns.shape[1])
            if self.method == "gee2":
                order = cuts * size + cuts**2 * n_pairs
                cached = max(cached, (cuts + 1) ** size // 3)
                widest = max(widest, order * max(order, self.n_params))
        return min(_CACHED // cached, _WIDEST // widest)

    def _ordered(self, answers: Answers, rows: np.ndarray) -> np.ndarray:
        """For GEE2, put people with equal regressors together: they share a joint table."""
        if self.method != "gee2":
            return rows
        fingerprint = answers.x @ np.cos(np.arange(self.n_mean))
        return rows[:, np.lexsort(fingerprint[rows])]

    def _chunk(self, answers: Answers, rows: np.ndarray) -> Chunk:
        rows = np.ascontiguousarray(rows)
        cuts = np.arange(self.n_cuts)[:, None, None]
        item = answers.item[rows]
        active = cuts < answers.item_cuts[item]
        chunk = Chunk(
            rows=rows,
            units=rows[0].copy(),
            weights=answers.weights[answers.person[rows[0]]],
            x=np.ascontiguousarray(np.moveaxis(answers.x[rows], -1, 0)),
            exceeds=answers.y[rows] > cuts,
            active=None if active.all() else active,
            least_gap=self._least_gaps.take(item, axis=1),
            damping=np.ones(rows.shape[1]),
        )
        if self.pairs is not None and len(rows) > 1:
            chunk.first, chunk.second = np.triu_indices(len(rows), 1)
            kind = self.pairs.kind(rows[chunk.first], rows[chunk.second])
            if self.both_ways:
                one = chunk.first
                other = chunk.second
                chunk.first = np.append(one, other)
                chunk.second = np.append(other, one)
                kind = np.vstack([kind, kind])
            chunk.kinds, place = np.unique(kind, return_inverse=True)
            place = place.reshape(kind.shape)
            chunk.kind = (place[:, :1] if (place == place[:, :1]).all() else place).astype(np.int32)
        return chunk

    def _scale(self, n_rows: int) -> np.ndarray:
        """The root mean square of each regressor, where it is not zero."""
        squares = sum(np.einsum("pjn,pjn->p", c.x, c.x) for c in self.chunks)
        used = sum(np.count_nonzero(c.x, axis=(1, 2)) for c in self.chunks)
        scale = np.sqrt(squares / np.clip(used, 1, n_rows)) * np.abs(self.by_cut).max(axis=0)
        if self.pairs is None:
            return scale
        z = self.pairs.z
        spread = np.sqrt((z * z).sum(axis=0) / np.maximum(np.count_nonzero(z, axis=0), 1))
        return np.append(
            scale, spread * np.abs(self.pairs.patterns).max(axis=0)[self.pairs.pattern]
        )
