"""Compiled fits of the location-scale model to a table of counts.

A cell is a pair (location leaf, scale leaf) with a count for each level. The parameter vector
starts with the cutpoints. ``slots[c]`` gives the places in it of cell c's β and γ, or -1 for one
that is fixed at zero. A link is its position in `LINKS`, its degrees of freedom, and None; or,
if it is the user's own, `pieces` holds its table and the position only tells if it is log-concave.
"""

from __future__ import annotations

import math
from typing import TypeAlias

import numpy as np

from ordmodels.core.numerics.compiling import compiled

LinkCode: TypeAlias = tuple[int, float, np.ndarray | None]
LINKS = ("logit", "probit", "cloglog", "loglog", "laplace", "cauchit", "student")
_LOGIT, _PROBIT, _CLOGLOG, _LOGLOG, _LAPLACE, _CAUCHIT = range(6)
#: The links before this one have log-concave densities.
FIRST_HEAVY_TAILED = 5
#: A split is not fitted if this many times the gain that the score test forecasts would be too
#: little. The true gain is about once the forecast, and twice where an estimate runs to infinity.
_SAFETY = 4.0
#: The forecast is not trusted for a split with less information, or fewer rows on a side.
_LEAST_INFORMATION = 3.0
_LEAST_ROWS = 10

_RIDGE = 1e-9
_MOST_STEPS = 200

_compiled = compiled(error_model="numpy")


@_compiled
def _incomplete_beta(a: float, b: float, x: float, rest: float) -> float:
    """The regularised incomplete beta function I_x(a, b), by Lentz's continued fraction.

    `rest` is 1 - x. The fraction converges fast for x < (a + 1) / (a + b + 2).
    """
    c = 1.0
    d = 1 / (1 - (a + b) * x / (a + 1))
    value = d
    for i in range(2, 2000):
        m = i // 2
        top = -(a + m) * (a + b + m) if i % 2 else m * (b - m)
        term = top * x / ((a + i - 1) * (a + i))
        c = 1 + term / c
        d = 1 / (1 + term * d)
        value *= c * d
        if i % 2 and abs(c * d - 1) < 1e-15:
            break
    front = math.lgamma(a + b) - math.lgamma(a) - math.lgamma(b)
    return math.exp(front) * x**a * rest**b * value / a


@_compiled
def _look_up(z: float, pieces: np.ndarray) -> tuple[float, float, float, float]:
    """`distribution` from rows of (start, end, side of the median, three polynomials)."""
    row = pieces[np.searchsorted(pieces[1:, 0], z)]
    u = min(max(2 * (z - row[0]) / (row[1] - row[0]) - 1, -1.0), 1.0)
    tail = density = slope = 0.0
    # Horner's rule, for the log of the nearer tail, log f and f'/f.
    for i in range(3, 11):
        tail = tail * u + row[i]
        density = density * u + row[i + 8]
        slope = slope * u + row[i + 16]
    tail = math.exp(tail)
    density = math.exp(density)
    if row[2] < 0:
        return tail, 1 - tail, density, density * slope
    return 1 - tail, tail, density, density * slope


@_compiled
def distribution(
    z: float, link: int, df: float, pieces: np.ndarray | None
) -> tuple[float, float, float, float]:
    """F(z), 1 - F(z), the density and its slope, each accurate in its own tail."""
    if pieces is not None:  # Decided when compiling, so the named links do not pay for it.
        return _look_up(z, pieces)
    if _CLOGLOG <= link <= _LOGLOG:
        e = math.exp(min(z if link == _CLOGLOG else -z, 50.0))
        far = math.exp(-e)
        near = -math.expm1(-e)
        if link == _CLOGLOG:
            return near, far, e * far, e * far * (1 - e)
        return far, near, e * far, e * far * (e - 1)
    # The other links are symmetric. At |z|, `tail` is 1 - F and `decay` is -f'/f.
    a = abs(z)
    if link == _LOGIT:
        e = math.exp(-a)
        tail = e / (1 + e)
        density = tail * (1 - tail)
        decay = 1 - 2 * tail
    elif link == _PROBIT:
        tail = math.erfc(a / math.sqrt(2)) / 2
        density = math.exp(-a * a / 2) / math.sqrt(2 * math.pi)
        decay = a
    elif link == _LAPLACE:
        tail = math.exp(-a) / 2
        density = tail
        decay = 1.0
    elif link == _CAUCHIT:
        tail = math.atan2(1.0, a) / math.pi
        density = 1 / (math.pi * (1 + a * a))
        decay = 2 * a / (1 + a * a)
    else:
        x = df / (df + a * a)
        rest = a * a / (df + a * a)
        if x < (df + 2) / (df + 5):
            tail = _incomplete_beta(df / 2, 0.5, x, rest) / 2
        else:
            tail = (1 - _incomplete_beta(0.5, df / 2, rest, x)) / 2
        front = math.exp(math.lgamma((df + 1) / 2) - math.lgamma(df / 2)) / math.sqrt(df * math.pi)
        density = front * x ** ((df + 1) / 2)
        decay = (df + 1) * a / (df + a * a)
    if z < 0:
        return tail, 1 - tail, density, density * decay
    return 1 - tail, tail, density, -density * decay


@_compiled
def evaluate(
    params: np.ndarray,
    counts: np.ndarray,
    slots: np.ndarray,
    link: int,
    df: float,
    pieces: np.ndarray | None,
    score: np.ndarray,
    info: np.ndarray,
) -> float:
    """The log-likelihood. Fills in the score and the observed information's lower triangle."""
    n_cuts = counts.shape[1] - 1
    score[:] = 0.0
    info[:] = 0.0
    loglike = 0.0
    for c in range(len(counts)):
        beta_at = slots[c, 0]
        gamma_at = slots[c, 1]
        beta = params[beta_at] if beta_at >= 0 else 0.0
        inv_scale = math.exp(-params[gamma_at]) if gamma_at >= 0 else 1.0
        # Names that end in 0 belong to a level's lower bound, and those in 1 to its upper bound.
        z0 = 0.0
        below0 = 0.0
        above0 = 1.0
        f0 = 0.0
        slope0 = 0.0
        for k in range(n_cuts + 1):
            z1 = 0.0
            below1 = 1.0
            above1 = 0.0
            f1 = 0.0
            slope1 = 0.0
            if k < n_cuts:
                z1 = (params[k] - beta) * inv_scale
                below1, above1, f1, slope1 = distribution(z1, link, df, pieces)
            n = counts[c, k]
            if n > 0:
                p = below1 - below0 if below0 < 0.5 else above0 - above1
                if not p > 1e-300:
                    return -np.inf
                loglike += n * math.log(p)
                # Score and information in z0 and z1, the level's lower and upper bounds.
                u0 = -f0 / p
                u1 = f1 / p
                i00 = n * (u0 * u0 + slope0 / p)
                i11 = n * (u1 * u1 - slope1 / p)
                i01 = n * u0 * u1
                u0 = n * u0
                u1 = n * u1
                by_beta0 = -inv_scale * inv_scale * (i00 + i01)
                by_beta1 = -inv_scale * inv_scale * (i01 + i11)
                by_gamma0 = u0 - i00 * z0 - i01 * z1
                by_gamma1 = u1 - i01 * z0 - i11 * z1
                # An absent bound adds zeros.
                low = max(k - 1, 0)
                high = min(k, n_cuts - 1)
                score[low] += inv_scale * u0
                score[high] += inv_scale * u1
                info[low, low] += inv_scale * inv_scale * i00
                info[high, high] += inv_scale * inv_scale * i11
                info[high, low] += inv_scale * inv_scale * i01
                if beta_at >= 0:
                    score[beta_at] -= inv_scale * (u0 + u1)
                    info[beta_at, low] += by_beta0
                    info[beta_at, high] += by_beta1
                    info[beta_at, beta_at] -= by_beta0 + by_beta1
                if gamma_at >= 0:
                    score[gamma_at] -= u0 * z0 + u1 * z1
                    info[gamma_at, low] += inv_scale * by_gamma0
                    info[gamma_at, high] += inv_scale * by_gamma1
                    info[gamma_at, gamma_at] -= by_gamma0 * z0 + by_gamma1 * z1
                    if beta_at >= 0:
                        info[max(beta_at, gamma_at), min(beta_at, gamma_at)] -= inv_scale * (
                            by_gamma0 + by_gamma1
                        )
            z0 = z1
            below0 = below1
            above0 = above1
            f0 = f1
            slope0 = slope1
    return loglike


@_compiled
def _solve(
    info: np.ndarray, score: np.ndarray, ridge: float, root: np.ndarray, step: np.ndarray
) -> float:
    """Put Newton's step, (info + ridge)⁻¹ score, in `step`, by a Cholesky factorisation.

    Return the Newton decrement score'step, or -1 if the matrix is not positive definite. `root`
    takes the factor, with reciprocals on its diagonal.
    """
    size = len(score)
    decrement = 0.0
    for i in range(size):
        for j in range(i + 1):
            total = info[i, j]
            for k in range(j):
                total -= root[i, k] * root[j, k]
            if j < i:
                root[i, j] = total * root[j, j]
            elif total + ridge > 0:
                root[i, i] = 1 / math.sqrt(total + ridge)
            else:
                return -1.0
        total = score[i]
        for k in range(i):
            total -= root[i, k] * step[k]
        step[i] = total * root[i, i]
        decrement += step[i] ** 2
    for i in range(size - 1, -1, -1):
        total = step[i]
        for k in range(i + 1, size):
            total -= root[k, i] * step[k]
        step[i] = total * root[i, i]
    return decrement


@_compiled
def maximise(
    params: np.ndarray,
    counts: np.ndarray,
    slots: np.ndarray,
    link: int,
    df: float,
    pieces: np.ndarray | None,
    target: float,
) -> float:
    """Newton's method with step halving, on `params` in place. Return the log-likelihood reached.

    Every step goes uphill, so the result is never below the start, and where an estimate runs to
    infinity it tends to the supremum. The search ends early at `target`.
    """
    size = len(params)
    work = np.empty((2 * size + 3, size))
    info = work[:size]
    root = work[size : 2 * size]
    score = work[-3]
    step = work[-2]
    trial = work[-1]
    loglike = evaluate(params, counts, slots, link, df, pieces, score, info)
    for _ in range(_MOST_STEPS):
        if loglike >= target:
            break
        ridge = _RIDGE
        decrement = _solve(info, score, ridge, root, step)
        while decrement < 0 and ridge < 1e30:
            ridge *= 10
            decrement = _solve(info, score, ridge, root, step)
        if not decrement > 1e-10 - 1e-14 * loglike:
            break
        length = 1.0
        for i in range(size):
            length = min(length, (2 + abs(params[i]) / 2) / abs(step[i]))
        reached = -np.inf
        for _ in range(40):
            ordered = True
            for i in range(size):
                trial[i] = params[i] + length * step[i]
                if 0 < i < counts.shape[1] - 1 and trial[i] <= trial[i - 1]:
                    ordered = False
            if ordered:
                reached = evaluate(trial, counts, slots, link, df, pieces, score, info)
                if reached > loglike:
                    break
            length /= 2
        if not reached > loglike:
            break
        loglike = reached
        for i in range(size):
            params[i] = trial[i]
    return loglike


@_compiled
def scan(
    table: np.ndarray,
    offered: np.ndarray,
    start: np.ndarray,
    counts: np.ndarray,
    slots: np.ndarray,
    cells: np.ndarray,
    link: int,
    df: float,
    pieces: np.ndarray | None,
    target: float,
    gain: float,
    screen: np.ndarray,
) -> np.ndarray:
    """The log-likelihood of each offered split of one leaf; -inf for those not fitted.

    ``table[b]`` counts the leaf's rows in bin b by (cell, level), and split b sends the bins up to
    b left. The leaf's `cells` are repeated as the last rows of `slots` and `counts`; these take
    the lighter side, and the last parameter. The scan ends at the first split to reach `target`.
    If `screen` has columns (see `Leaf.screen`), fits that cannot `gain` enough are left out.
    """
    n_levels = counts.shape[1]
    first = len(counts) - len(cells)
    loglikes = np.full(len(offered), -np.inf)
    left = np.zeros(table.shape[1])
    params = start.copy()
    parted = counts.copy()
    whole = 0.0
    width = screen.shape[1]
    for cell in cells:
        for k in range(n_levels):
            whole += counts[cell, k]
    sums = np.zeros(width)
    n_left = 0.0
    for b in range(len(offered)):
        for j in range(len(left)):
            n = table[b, j]
            if n > 0:
                left[j] += n
                n_left += n
                for i in range(width):
                    sums[i] += n * screen[j, i]
        if not offered[b]:
            continue
        if width:
            variance = sums[1]
            for i in range(2, width):
                variance -= sums[i] ** 2
            informed = variance > _LEAST_INFORMATION and min(n_left, whole - n_left) >= _LEAST_ROWS
            if informed and _SAFETY * sums[0] ** 2 / 2 < gain * variance:
                continue
        for j in range(len(left)):
            c = j // n_levels
            k = j % n_levels
            right = counts[cells[c], k] - left[j]
            if right < 1e-12 * left[j]:  # Rounding, with fractional weights.
                right = 0.0
            if 2 * n_left <= whole:
                light = left[j]
                heavy = right
            else:
                light = right
                heavy = left[j]
            parted[first + c, k] = light
            parted[cells[c], k] = heavy
        for i in range(len(params)):
            params[i] = start[i]
        loglikes[b] = maximise(params, parted, slots, link, df, pieces, target)
        if loglikes[b] >= target:
            break
    return loglikes


@_compiled
def best_of_each(tables: np.ndarray, offered: np.ndarray, *rest: object) -> np.ndarray:
    """The largest log-likelihood that `scan` finds in each of a stack of tables."""
    best = np.full(len(tables), -np.inf)
    for t in range(len(tables)):
        for loglike in scan(tables[t], offered[t], *rest):
            best[t] = max(best[t], loglike)
    return best


@_compiled
def deal(classes: np.ndarray, sizes: np.ndarray, uniform: np.ndarray, tables: np.ndarray) -> None:
    """For each table, shuffle `classes` (Fisher-Yates) into bins of these sizes, and count them."""
    n = len(classes)
    for t in range(len(tables)):
        i = 0
        for b in range(len(sizes)):
            for _ in range(sizes[b]):
                j = i + int(uniform[t, i] * (n - i))
                picked = classes[j]
                classes[j] = classes[i]
                classes[i] = picked
                tables[t, b, classes[i]] += 1
                i += 1
