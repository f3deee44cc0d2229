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
#: The links before this one have log-concave densities.
FIRST_HEAVY_TAILED = 5
#: A split is not fitted if this many times the gain that the score test forecasts would be too
#: little. The true gain is about once the forecast, and twice where an estimate runs to infinity.
_SAFETY = 4.0
#: The forecast is not trusted for a split with less information, or fewer rows on a side.
_LEAST_INFORMATION, _LEAST_ROWS = 3.0, 10

_RIDGE = 1e-9
_MOST_STEPS = 200

_compiled = compiled(error_model="numpy")


@_compiled
def _incomplete_beta(a: float, b: float, x: float, rest: float) -> float:
    """I_x(a, b) with rest = 1 - x, by its continued fraction; for x < (a + 1) / (a + b + 2)."""
    c, d = 1.0, 1 / (1 - (a + b) * x / (a + 1))
    value = d
    for i in range(2, 2000):
        m = i // 2
        top = -(a + m) * (a + b + m) if i % 2 else m * (b - m)
        term = top * x / ((a + i - 1) * (a + i))
        c, d = 1 + term / c, 1 / (1 + term * d)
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
    for i in range(3, 11):
        tail, density, slope = tail * u + row[i], density * u + row[i + 8], slope * u + row[i + 16]
    tail, density = math.exp(tail), math.exp(density)
    below, above = (tail, 1 - tail) if row[2] < 0 else (1 - tail, tail)
    return below, above, density, density * slope


@_compiled
def distribution(
    z: float, link: int, df: float, pieces: np.ndarray | None
) -> tuple[float, float, float, float]:
    """F(z), 1 - F(z), the density and its slope, each accurate in its own tail."""
    if pieces is not None:  # Decided when compiling, so the named links do not pay for it.
        return _look_up(z, pieces)
    if link == 2 or link == 3:
        e = math.exp(min(z if link == 2 else -z, 50.0))
        far, near = math.exp(-e), -math.expm1(-e)
        if link == 2:
            return near, far, e * far, e * far * (1 - e)
        return far, near, e * far, e * far * (e - 1)
    a = abs(z)
    if link == 0:
        e = math.exp(-a)
        tail = e / (1 + e)
        density, decay = tail * (1 - tail), 1 - 2 * tail
    elif link == 1:
        tail = math.erfc(a / math.sqrt(2)) / 2
        density, decay = math.exp(-a * a / 2) / math.sqrt(2 * math.pi), a
    elif link == 4:
        tail = math.exp(-a) / 2
        density, decay = tail, 1.0
    elif link == 5:
        tail = math.atan2(1.0, a) / math.pi
        density, decay = 1 / (math.pi * (1 + a * a)), 2 * a / (1 + a * a)
    else:
        x, rest = df / (df + a * a), a * a / (df + a * a)
        if x < (df + 2) / (df + 5):
            tail = _incomplete_beta(df / 2, 0.5, x, rest) / 2
        else:
            tail = (1 - _incomplete_beta(0.5, df / 2, rest, x)) / 2
        front = math.exp(math.lgamma((df + 1) / 2) - math.lgamma(df / 2)) / math.sqrt(df * math.pi)
        density, decay = front * x ** ((df + 1) / 2), (df + 1) * a / (df + a * a)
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
        b, g = slots[c, 0], slots[c, 1]
        beta = params[b] if b >= 0 else 0.0
        t = math.exp(-params[g]) if g >= 0 else 1.0
        z0, below0, above0, f0, slope0 = 0.0, 0.0, 1.0, 0.0, 0.0
        for k in range(n_cuts + 1):
            z1, below1, above1, f1, slope1 = 0.0, 1.0, 0.0, 0.0, 0.0
            if k < n_cuts:
                z1 = (params[k] - beta) * t
                below1, above1, f1, slope1 = distribution(z1, link, df, pieces)
            n = counts[c, k]
            if n > 0:
                p = below1 - below0 if below0 < 0.5 else above0 - above1
                if not p > 1e-300:
                    return -np.inf
                loglike += n * math.log(p)
                # Score and information in z0 and z1, the level's lower and upper bounds.
                u0, u1 = -f0 / p, f1 / p
                i00, i11 = n * (u0 * u0 + slope0 / p), n * (u1 * u1 - slope1 / p)
                i01 = n * u0 * u1
                u0, u1 = n * u0, n * u1
                by_beta0, by_beta1 = -t * t * (i00 + i01), -t * t * (i01 + i11)
                by_gamma0, by_gamma1 = u0 - i00 * z0 - i01 * z1, u1 - i01 * z0 - i11 * z1
                low, high = max(k - 1, 0), min(k, n_cuts - 1)  # An absent bound adds zeros.
                score[low] += t * u0
                score[high] += t * u1
                info[low, low] += t * t * i00
                info[high, high] += t * t * i11
                info[high, low] += t * t * i01
                if b >= 0:
                    score[b] -= t * (u0 + u1)
                    info[b, low] += by_beta0
                    info[b, high] += by_beta1
                    info[b, b] -= by_beta0 + by_beta1
                if g >= 0:
                    score[g] -= u0 * z0 + u1 * z1
                    info[g, low] += t * by_gamma0
                    info[g, high] += t * by_gamma1
                    info[g, g] -= by_gamma0 * z0 + by_gamma1 * z1
                    if b >= 0:
                        info[max(b, g), min(b, g)] -= t * (by_gamma0 + by_gamma1)
            z0, below0, above0, f0, slope0 = z1, below1, above1, f1, slope1
    return loglike


@_compiled
def _solve(
    info: np.ndarray, score: np.ndarray, ridge: float, root: np.ndarray, step: np.ndarray
) -> float:
    """Put (info + ridge)⁻¹ score in `step` and return score'step; -1 if not positive definite."""
    size, forecast = len(score), 0.0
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
        forecast += step[i] ** 2
    for i in range(size - 1, -1, -1):
        total = step[i]
        for k in range(i + 1, size):
            total -= root[k, i] * step[k]
        step[i] = total * root[i, i]
    return forecast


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
    """Climb from `params`, in place, and return the log-likelihood reached.

    Every step goes uphill, so the result is never below the start, and where an estimate runs to
    infinity it tends to the supremum. The climb ends early at `target`.
    """
    size = len(params)
    work = np.empty((2 * size + 3, size))
    info, root = work[:size], work[size : 2 * size]
    score, step, trial = work[-3], work[-2], work[-1]
    loglike = evaluate(params, counts, slots, link, df, pieces, score, info)
    for _ in range(_MOST_STEPS):
        if loglike >= target:
            break
        ridge = _RIDGE
        forecast = _solve(info, score, ridge, root, step)
        while forecast < 0 and ridge < 1e30:
            ridge *= 10
            forecast = _solve(info, score, ridge, root, step)
        if not forecast > 1e-10 - 1e-14 * loglike:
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
    n_levels, first = counts.shape[1], len(counts) - len(cells)
    loglikes = np.full(len(offered), -np.inf)
    left, params, parted = np.zeros(table.shape[1]), start.copy(), counts.copy()
    whole, width = 0.0, screen.shape[1]
    for cell in cells:
        for k in range(n_levels):
            whole += counts[cell, k]
    sums, n_left = np.zeros(width), 0.0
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
            c, k = j // n_levels, j % n_levels
            right = counts[cells[c], k] - left[j]
            if right < 1e-12 * left[j]:  # Rounding, with fractional weights.
                right = 0.0
            light, heavy = (left[j], right) if 2 * n_left <= whole else (right, left[j])
            parted[first + c, k], parted[cells[c], k] = light, heavy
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
    """For each table, shuffle the rows' `classes` into bins of the given sizes and count them."""
    n = len(classes)
    for t in range(len(tables)):
        i = 0
        for b in range(len(sizes)):
            for _ in range(sizes[b]):
                j = i + int(uniform[t, i] * (n - i))
                classes[i], classes[j] = classes[j], classes[i]
                tables[t, b, classes[i]] += 1
                i += 1
