"""The node model's log-normaliser and its first two derivatives, by recursion on the lattice.

A backward pass turns the model into a Markov chain on the states. A forward pass along that
chain gives the means, and a second backward pass the covariance.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ordmodels.core.numerics.compiling import compiled
from ordmodels.trees.multivariate.kernel.lattice import Lattice

# Sums may be reordered, but infinities must survive: they signal overflow.
_OPTIONS: Any = {
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract"},
    "no_cfunc_wrapper": True,
}
#: For functions that allocate arrays.
kernel = compiled(**_OPTIONS)
#: For those that do not. Counting references would take longer than their arithmetic.
lean = compiled(_nrt=False, **_OPTIONS)
#: For lean functions that Python must never call; they compile faster without a wrapper.
inner = compiled(cache=False, nogil=False, no_cpython_wrapper=True, _nrt=False, **_OPTIONS)


class Chain(NamedTuple):
    """Working arrays, which hold the distribution at the parameters last evaluated."""

    chance: np.ndarray  # (K, states) the probability of each level, given the state
    mass: np.ndarray  # (states + 1,) the probability of passing through the state
    by_counts: np.ndarray  # (K, widest layer) scratch
    by_level: np.ndarray  # (K,) scratch


def new_chain(lattice: Lattice) -> Chain:
    """Working arrays for this lattice."""
    width, states = lattice.target.shape
    return Chain(
        np.zeros((width, states)),
        np.zeros(states + 1),
        np.zeros(lattice.counts.shape),
        np.zeros(width),
    )


@inner
def _backward(lattice: Lattice, eta: np.ndarray, chain: Chain) -> float:
    """Fill `chance` using products, and return the log-normaliser; infinity if out of range."""
    levels, first, pair, layer, target, counts, source, added, _ = lattice
    chance, rest, factor, odds = chain
    for i in range(len(eta)):
        if not abs(eta[i]) * (len(levels) + 1) < 600:  # a single step could underflow
            return np.inf
    for level in range(1, len(pair)):
        for k in range(1, len(pair)):
            odds[k] = np.exp(eta[pair[k, level]]) if pair[k, level] >= 0 else 1.0
        factor[level, 0] = 1.0
        for c in range(np.uint64(1), np.uint64(counts.shape[1])):
            factor[level, c] = factor[level, source[c]] * odds[added[c]]
    rest[-1] = 1.0
    for j in range(len(levels) - 1, -1, -1):
        start = layer[j]
        width = np.uint64(levels[j])
        for level in range(1, levels[j]):
            odds[level] = np.exp(eta[first[j] + level - 1])
        for s in range(start, layer[j + 1]):
            total = chance[0, s] = rest[target[0, s]]
            for up in range(np.uint64(1), width):
                weight = odds[up] * factor[up, s - start] * rest[target[up, s]]
                chance[up, s] = weight
                total += weight
            rest[s] = total
    log_z = np.log(rest[0])
    for s in range(layer[-1]):
        rest[s] = 1 / rest[s]
    for level in range(len(pair)):
        for s in range(layer[-1]):
            chance[level, s] *= rest[s]
    return log_z


@inner
def _backward_in_logs(lattice: Lattice, eta: np.ndarray, chain: Chain) -> float:
    """The same, slower, for parameters of any size."""
    levels, first, pair, layer, target, counts, _, _, _ = lattice
    chance, rest, _, logs = chain
    rest[-1] = 0.0
    for j in range(len(levels) - 1, -1, -1):
        for s in range(layer[j], layer[j + 1]):
            top = logs[0] = rest[target[0, s]]
            for level in range(1, levels[j]):
                logs[level] = eta[first[j] + level - 1] + rest[target[level, s]]
                for k in range(1, len(pair)):
                    if pair[k, level] >= 0:
                        logs[level] += counts[k, s - layer[j]] * eta[pair[k, level]]
                top = max(top, logs[level])
            total = 0.0
            for level in range(len(pair)):
                chance[level, s] = np.exp(logs[level] - top) if level < levels[j] else 0.0
                total += chance[level, s]
            for level in range(levels[j]):
                chance[level, s] /= total
            rest[s] = top + np.log(total)
    return rest[0]


@lean
def log_normaliser(lattice: Lattice, eta: np.ndarray, chain: Chain, mean: np.ndarray) -> float:
    """The log-normaliser at `eta`. Its gradient, the statistics' mean, is put in `mean`."""
    log_z = _backward(lattice, eta, chain)
    if not log_z < np.inf:
        log_z = _backward_in_logs(lattice, eta, chain)
    levels, first, pair, layer, target, counts, _, _, _ = lattice
    chance, mass, flow, _ = chain
    mass.fill(0.0)
    flow.fill(0.0)
    mass[0] = 1.0
    for j in range(len(levels)):
        start = layer[j]
        stop = layer[j + 1]
        for s in range(start, stop):
            mass[target[0, s]] += mass[s] * chance[0, s]
        for level in range(1, levels[j]):
            total = 0.0
            for s in range(start, stop):
                moving = mass[s] * chance[level, s]
                mass[target[level, s]] += moving
                flow[level, s - start] += moving
                total += moving
            mean[first[j] + level - 1] = total
    for k in range(1, len(pair)):
        for level in range(1, len(pair)):
            if pair[k, level] >= 0:
                total = 0.0
                for c in range(counts.shape[1]):
                    total += counts[k, c] * flow[level, c]
                mean[pair[k, level]] = total
    return log_z


@kernel
def covariance(lattice: Lattice, chain: Chain, out: np.ndarray) -> None:
    """Put in `out` the statistics' covariance (the Hessian) at the parameters last evaluated."""
    levels, first, pair, layer, target, counts, _, _, dimension = lattice
    chance, mass, _, _ = chain
    # The mean of the statistics still to come, for each state of this layer and of the next.
    here = np.zeros((counts.shape[1], dimension))
    ahead = np.zeros((counts.shape[1], dimension))
    # A step adds to few statistics: these, by so much.
    which = np.empty(len(pair), np.uint64)
    amount = np.empty(len(pair))
    out.fill(0.0)
    for j in range(len(levels) - 1, -1, -1):
        for s in range(layer[j], layer[j + 1]):
            c = s - layer[j]
            to = target[0, s] - layer[j + 1]
            for i in range(dimension):
                here[c, i] = chance[0, s] * ahead[to, i]
            for level in range(1, levels[j]):
                p = chance[level, s]
                to = target[level, s] - layer[j + 1]
                which[0] = first[j] + level - 1
                amount[0] = 1.0
                touched = 1
                for k in range(1, len(pair)):
                    if counts[k, c] > 0:
                        which[touched] = pair[k, level]
                        amount[touched] = counts[k, c]
                        touched += 1
                for i in range(dimension):
                    here[c, i] += p * ahead[to, i]
                for a in range(touched):
                    row = which[a]
                    scale = mass[s] * p * amount[a]
                    here[c, row] += p * amount[a]
                    for i in range(dimension):
                        out[row, i] += scale * ahead[to, i]
                    for b in range(touched):
                        out[row, which[b]] += 0.5 * scale * amount[b]
        # This layer is the next one's `ahead`, and the other array is used again.
        spare = ahead
        ahead = here
        here = spare
    for i in range(dimension):
        for k in range(i + 1):
            out[i, k] = out[k, i] = out[i, k] + out[k, i] - ahead[0, i] * ahead[0, k]


def moments(lattice: Lattice, eta: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
    """The log-normaliser, its gradient and its Hessian."""
    chain = new_chain(lattice)
    mean = np.empty(len(eta))
    cov = np.empty((len(eta),) * 2)
    log_z = log_normaliser(lattice, eta, chain, mean)
    covariance(lattice, chain, cov)
    return log_z, mean, cov


def draw(lattice: Lattice, eta: np.ndarray, size: int, rng: np.random.Generator) -> np.ndarray:
    """Exact, independent draws of the responses' codes, one response after another."""
    chain = new_chain(lattice)
    log_normaliser(lattice, eta, chain, np.empty(len(eta)))
    below = np.cumsum(chain.chance, axis=0)
    codes = np.empty((size, len(lattice.levels)), dtype=np.int64)
    state = np.zeros(size, dtype=np.uint32)
    for j, k in enumerate(lattice.levels):
        codes[:, j] = (rng.random(size) >= below[: k - 1, state]).sum(axis=0)
        state = lattice.target[codes[:, j], state]
    return codes
