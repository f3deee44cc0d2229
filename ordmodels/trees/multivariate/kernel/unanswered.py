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
    """The forward-backward algorithm, with scaling, on the paths that fit each row's answers.

    It fills `logs`, and adds to `stats` unless that is empty, at the parameters last evaluated.
    """
    levels, first, pair, layer, target, counts, _, _, _ = lattice
    chance = chain.chance
    n = len(levels)
    states = len(chain.mass)
    # The states reached, layer after layer; `place` finds a state among them.
    reached = np.zeros(states, np.int64)
    place = np.zeros(states, np.int64)
    ends = np.zeros(n + 2, np.int64)
    scale = np.empty(n)
    forward = np.ones(states)
    backward = np.ones(states)
    ends[1] = 1
    for r in range(len(codes)):
        n_reached = 1
        logs[r] = 0.0
        for j in range(n):
            # A skipped response may take any level, and an answered one only its own.
            low = max(codes[r, j], 0)
            high = levels[j] if codes[r, j] < 0 else low + 1
            total = 0.0
            for i in range(ends[j], ends[j + 1]):
                for level in range(low, high):
                    to = target[level, reached[i]]
                    moving = forward[i] * chance[level, reached[i]]
                    if place[to] >= n_reached or reached[place[to]] != to:
                        place[to] = n_reached
                        reached[n_reached] = to
                        forward[n_reached] = 0.0
                        n_reached += 1
                    forward[place[to]] += moving
                    total += moving
            ends[j + 2] = n_reached
            scale[j] = 1 / total
            logs[r] += np.log(total)
            for i in range(ends[j + 1], n_reached):
                forward[i] *= scale[j]
        if not len(stats):
            continue
        stats[r, 0] = backward[n_reached - 1] = 1.0
        for j in range(n - 1, -1, -1):
            low = max(codes[r, j], 0)
            high = levels[j] if codes[r, j] < 0 else low + 1
            for i in range(ends[j], ends[j + 1]):
                s = reached[i]
                backward[i] = 0.0
                for level in range(low, high):
                    rest = chance[level, s] * backward[place[target[level, s]]] * scale[j]
                    backward[i] += rest
                    if level:
                        share = forward[i] * rest
                        c = s - np.int64(layer[j])
                        stats[r, first[j] + level] += share
                        for k in range(1, len(pair)):
                            if pair[k, level] >= 0:
                                stats[r, 1 + pair[k, level]] += share * counts[k, c]


def _sum_paths_at(
    lattice: Lattice, chain: Chain, eta: np.ndarray, codes: np.ndarray, stats: np.ndarray
) -> np.ndarray:
    """`_sum_paths` at the parameters `eta`. Return the rows' log-probabilities."""
    logs = np.empty(len(codes))
    log_normaliser(lattice, eta, chain, np.empty(len(eta)))
    _sum_paths(lattice, chain, np.ascontiguousarray(codes, dtype=np.int64), logs, stats)
    return logs


def answered_logs(lattice: Lattice, chain: Chain, eta: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """The log-probability of each row's answers. A code of -1 is no answer."""
    return _sum_paths_at(lattice, chain, eta, codes, np.empty((0, 0)))


def expected_statistics(
    lattice: Lattice, chain: Chain, eta: np.ndarray, codes: np.ndarray
) -> np.ndarray:
    """Each row's mean `statistics`, given its answers."""
    stats = np.zeros((len(codes), 1 + len(eta)))
    _sum_paths_at(lattice, chain, eta, codes, stats)
    return stats


def lost_information(
    lattice: Lattice, chain: Chain, eta: np.ndarray, codes: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """The information that the skipped answers would have added (Louis's formula).

    It is the statistics' summed covariance given the answers, which is the slope of their mean.
    """
    step = 1e-7

    def summed_mean(at: np.ndarray) -> np.ndarray:
        return weights @ expected_statistics(lattice, chain, at, codes)[:, 1:]

    # Forward differences, a parameter at a time.
    here = summed_mean(eta)
    moved = np.array([summed_mean(eta + change) for change in step * np.eye(len(eta))])
    slope = (moved - here) / step
    return (slope + slope.T) / 2
