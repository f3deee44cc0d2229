"""Rows that skipped some responses: the likelihood of their answers, and their mean statistics.

Such a row is a set of paths through the lattice. Only the states that it can reach are visited,
and they are few where few responses are missing.
"""

from __future__ import annotations

import numpy as np

from ordmodels.trees.multivariate.kernel.lattice import Lattice
from ordmodels.trees.multivariate.kernel.normaliser import Chain, kernel, log_normaliser


@kernel
def _sum_paths(
    lattice: Lattice, chain: Chain, codes: np.ndarray, logs: np.ndarray, stats: np.ndarray
) -> None:
    """Fill `logs`, and add to `stats` unless it is empty, at the parameters last evaluated."""
    levels, first, pair, layer, target, counts, _, _, _ = lattice
    chance, n, states = chain.chance, len(levels), len(chain.mass)
    # The states reached, layer after layer; `place` finds a state among them.
    reached, place = np.zeros(states, np.int64), np.zeros(states, np.int64)
    ends, scale = np.zeros(n + 2, np.int64), np.empty(n)
    before, after = np.ones(states), np.ones(states)
    ends[1] = 1
    for r in range(len(codes)):
        top, logs[r] = 1, 0.0
        for j in range(n):
            low, high = (0, levels[j]) if codes[r, j] < 0 else (codes[r, j], codes[r, j] + 1)
            total = 0.0
            for i in range(ends[j], ends[j + 1]):
                for level in range(low, high):
                    to, moving = target[level, reached[i]], before[i] * chance[level, reached[i]]
                    if place[to] >= top or reached[place[to]] != to:
                        place[to], reached[top], before[top] = top, to, 0.0
                        top += 1
                    before[place[to]] += moving
                    total += moving
            ends[j + 2], scale[j] = top, 1 / total
            logs[r] += np.log(total)
            for i in range(ends[j + 1], top):
                before[i] *= scale[j]
        if not len(stats):
            continue
        stats[r, 0] = after[top - 1] = 1.0
        for j in range(n - 1, -1, -1):
            low, high = (0, levels[j]) if codes[r, j] < 0 else (codes[r, j], codes[r, j] + 1)
            for i in range(ends[j], ends[j + 1]):
                s, after[i] = reached[i], 0.0
                for level in range(low, high):
                    rest = chance[level, s] * after[place[target[level, s]]] * scale[j]
                    after[i] += rest
                    if level:
                        share, c = before[i] * rest, s - np.int64(layer[j])
                        stats[r, first[j] + level] += share
                        for k in range(1, len(pair)):
                            if pair[k, level] >= 0:
                                stats[r, 1 + pair[k, level]] += share * counts[k, c]


def _at(
    lattice: Lattice, chain: Chain, eta: np.ndarray, codes: np.ndarray, stats: np.ndarray
) -> np.ndarray:
    logs = np.empty(len(codes))
    log_normaliser(lattice, eta, chain, np.empty(len(eta)))
    _sum_paths(lattice, chain, np.ascontiguousarray(codes, dtype=np.int64), logs, stats)
    return logs


def answered_logs(lattice: Lattice, chain: Chain, eta: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """The log-probability of each row's answers. A code of -1 is no answer."""
    return _at(lattice, chain, eta, codes, np.empty((0, 0)))


def expected_statistics(
    lattice: Lattice, chain: Chain, eta: np.ndarray, codes: np.ndarray
) -> np.ndarray:
    """Each row's mean `statistics`, given its answers."""
    stats = np.zeros((len(codes), 1 + len(eta)))
    _at(lattice, chain, eta, codes, stats)
    return stats


def lost_information(
    lattice: Lattice, chain: Chain, eta: np.ndarray, codes: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """The information that the skipped answers would have added (Louis's formula).

    It is the statistics' summed covariance given the answers, which is the slope of their mean.
    """
    step = 1e-7
    here, *moved = (
        weights @ expected_statistics(lattice, chain, eta + change, codes)[:, 1:]
        for change in step * np.eye(len(eta) + 1, len(eta), -1)
    )
    slope = (moved - here) / step
    return (slope + slope.T) / 2
