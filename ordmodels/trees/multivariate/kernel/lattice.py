"""The node model's statistics, and the graph on which its normaliser is summed.

A response interacts with the earlier ones only through how many of them stand at each level.
A *state* is such a vector of counts, and a response pattern is a path from state to state.

The kernels work in the *level basis*: an indicator for each response at each level but its
lowest, then the number of ordered pairs of responses at each pair of such levels. The published
statistics count "above a level" instead, and `cumulation` maps the first to the second.
"""

from __future__ import annotations

from functools import lru_cache
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from ordmodels.errors import InputError

MAX_STEPS = 500_000
MAX_PARAMETERS = 300


class Lattice(NamedTuple):
    """States, numbered layer by layer. A layer's counts are the first columns of `counts`."""

    levels: np.ndarray  # (responses,) the number of levels
    first: np.ndarray  # (responses,) the statistic for the response at level 1
    pair: np.ndarray  # (K, K) the statistic for a pair of levels, or -1
    layer: np.ndarray  # (responses + 1,) the first state that faces each response
    target: np.ndarray  # (K, states) the state to which each level leads
    counts: np.ndarray  # (K, widest layer) earlier responses at each level
    source: np.ndarray  # (widest layer,) the counts with one response fewer
    added: np.ndarray  # (widest layer,) the level of that response
    dimension: int


def pair_index(levels: tuple[int, ...]) -> np.ndarray:
    """Number the pairs of levels that an earlier and a later response can take; -1 elsewhere."""
    possible = np.zeros((max(levels),) * 2, dtype=bool)
    for earlier, later in zip(accumulate(levels, max), levels[1:], strict=False):
        possible[1:earlier, 1:later] = True
    index = np.full(possible.shape, -1, dtype=np.int64)
    index[possible] = sum(levels) - len(levels) + np.arange(possible.sum())
    return index


def count_steps(levels: tuple[int, ...]) -> int:
    """States times levels: the work of one normaliser, found without building anything."""
    states = 0
    for j in range(len(levels)):
        # The numbers of responses above each level never rise, and each has a ceiling.
        ways = [1] * (j + 1)
        for level in range(2, max(levels)):
            ceiling = sum(k > level for k in levels[:j])
            ways = list(accumulate(ways[::-1]))[::-1][: ceiling + 1]
        states += sum(ways)
    return states * max(levels)


def check_size(levels: tuple[int, ...]) -> None:
    """Refuse responses for which the exact likelihood would take too long."""
    parameters = sum(levels) - len(levels) + int((pair_index(levels) >= 0).sum())
    if parameters > MAX_PARAMETERS:
        cause = f"{parameters:,} parameters in each node; the limit is {MAX_PARAMETERS}"
    else:
        steps = count_steps(levels)
        if steps <= MAX_STEPS:
            return
        cause = f"{steps:,} steps for each likelihood; the limit is {MAX_STEPS:,}"
    raise InputError(
        f"{len(levels)} responses with up to {max(levels)} levels need {cause}. Merge "
        "neighbouring levels, or model each subscale apart. Up to 99 responses of three levels "
        "fit, 40 of four, 24 of five, 17 of six or 13 of seven."
    )


@lru_cache(maxsize=8)
def build_lattice(levels: tuple[int, ...]) -> Lattice:
    """The graph for responses with these numbers of levels, each at least two."""
    check_size(levels)
    width = max(levels)
    counts = [(0,) * width]
    number = {counts[0]: 0}
    source = [0]
    added = [0]
    layer = [0]
    targets = []
    for k in levels[:-1]:
        size = len(counts)
        target = np.tile(np.arange(size), (width, 1))
        for level in range(1, k):
            for state, old in enumerate(counts[:size]):
                new = (*old[:level], old[level] + 1, *old[level + 1 :])
                if new not in number:
                    number[new] = len(counts)
                    counts.append(new)
                    source.append(state)
                    added.append(level)
                target[level, state] = number[new]
        layer.append(layer[-1] + size)
        targets.append(target + layer[-1])
    layer.append(layer[-1] + len(counts))
    targets.append(np.full((width, len(counts)), layer[-1]))  # every path ends in one state
    pair = pair_index(levels)
    first = np.cumsum([0, *(k - 1 for k in levels)], dtype=np.int64)
    return Lattice(
        np.array(levels, dtype=np.int64),
        first[:-1],
        pair,
        np.array(layer, dtype=np.uint64),
        np.hstack(targets).astype(np.uint32),
        np.ascontiguousarray(np.array(counts, dtype=float).T),
        np.array(source, dtype=np.uint32),
        np.array(added, dtype=np.uint32),
        int(first[-1] + (pair >= 0).sum()),
    )


def statistics(lattice: Lattice, codes: np.ndarray) -> np.ndarray:
    """Each row's statistics in the level basis, after a column of ones that counts the rows."""
    out = np.zeros((len(codes), 1 + lattice.dimension))
    out[:, 0] = 1
    earlier = np.zeros((len(codes), len(lattice.pair)))
    for j, k in enumerate(lattice.levels):
        at = codes[:, j, None] == np.arange(k)
        out[:, 1 + lattice.first[j] : lattice.first[j] + k] = at[:, 1:]
        for a, b in np.argwhere(lattice.pair[:, :k] >= 0):
            out[:, 1 + lattice.pair[a, b]] += earlier[:, a] * at[:, b]
        earlier[:, :k] += at
    return out


def cumulation(lattice: Lattice) -> np.ndarray:
    """The matrix M for which (y, w) = M·statistics, and level parameters = M'·(ψ, θ)."""
    matrix = np.zeros((lattice.dimension,) * 2)
    for start, k in zip(lattice.first, lattice.levels - 1, strict=True):
        matrix[start : start + k, start : start + k] = np.triu(np.ones((k, k)))
    for a, b in np.argwhere(lattice.pair >= 0):
        above = lattice.pair[a:, b:]
        matrix[lattice.pair[a, b], above[above >= 0]] = 1
    return matrix


def margins(lattice: Lattice, mean: np.ndarray) -> np.ndarray:
    """Every response's level probabilities, side by side, from mean statistics (last axis)."""
    blocks = []
    for start, k in zip(lattice.first, lattice.levels - 1, strict=True):
        upper = mean[..., start : start + k]
        blocks += [np.maximum(1 - upper.sum(axis=-1, keepdims=True), 0), upper]
    return np.concatenate(blocks, axis=-1)
