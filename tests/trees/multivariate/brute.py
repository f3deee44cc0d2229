"""The node model by plain enumeration, written from its definition and sharing no code."""

from functools import cache
from itertools import combinations, product

import numpy as np
from scipy.special import logsumexp


def statistic(z, levels):
    """(y, w) of one pattern, without the entries of w that no pattern can reach."""
    cuts = range(max(levels) - 1)
    pairs = list(combinations(range(len(z)), 2))
    y = [z[j] > k for j in range(len(z)) for k in range(levels[j] - 1)]
    w = [
        sum(z[i] > k and z[j] > m for i, j in pairs)
        for k, m in product(cuts, cuts)
        if any(levels[i] > k + 1 and levels[j] > m + 1 for i, j in pairs)
    ]
    return np.array(y + w, dtype=float)


@cache
def table(levels):
    """The statistics of every pattern, the last response changing fastest."""
    return np.array([statistic(z, levels) for z in product(*map(range, levels))])


def rows(y, levels):
    return table(levels)[np.ravel_multi_index(np.asarray(y).T, levels)]


def moments(params, levels):
    t = table(levels)
    log_z = logsumexp(t @ params)
    p = np.exp(t @ params - log_z)
    mean = p @ t
    return log_z, mean, ((t - mean).T * p) @ (t - mean)


def fit(stats, weights, levels, penalty):
    """The estimates and the penalised log-likelihood, by damped Newton steps from zero."""
    t = table(levels)
    size = weights.sum() + penalty
    goal = (weights @ stats + penalty * t.mean(axis=0)) / size
    params = np.zeros(len(goal))
    for _ in range(300):
        log_z, mean, cov = moments(params, levels)
        step = np.linalg.solve(cov, goal - mean)
        if step @ (goal - mean) < 1e-13:
            return params, size * (params @ goal - log_z)
        step /= max(1, np.abs(step).max() / 2)
        while step @ goal - logsumexp(t @ (params + step)) < -log_z - 1e-14:
            step /= 2
        params = params + step
    raise AssertionError("The reference fit did not converge.")


def candidates(x, nominal, weights, min_leaf):
    """Every allowed split, as (column, rows that go left). Missing values join the larger side."""
    for v, column in enumerate(x.T):
        gap = np.isnan(column)
        values = np.unique(column[~gap])
        if nominal[v]:
            others = (c for k in range(len(values) - 1) for c in combinations(values[1:], k))
            sides = (np.isin(column, [values[0], *rest]) for rest in others)
        else:
            sides = (column <= cut for cut in values[:-1])
        for left in sides:
            if weights[left].sum() >= weights[~left & ~gap].sum():
                left = left | gap
            if min(weights[left].sum(), weights[~left].sum()) >= min_leaf:
                yield v, left
