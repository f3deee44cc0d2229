"""Find the best split of a node.

A child's likelihood depends only on the sum of its rows' statistics, so one pass over the rows
gives every candidate. Most candidates are then beaten long before their fit would converge.
Each child starts from a fit nearby and takes quasi-Newton steps, and the candidate is given up
once it would trail the leader even if it gained many times what its next steps promise.
Whatever survives is fitted to full precision by Newton's method. The allowance is a numerical
stopping rule, not a proof; the tests hold it to a separate fit of every candidate.

With the screen, a covariate's many thresholds are first ranked by the gain that the parent's
Hessian forecasts, and only the best in each of a few stretches enters that contest.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ordmodels.trees.multivariate.kernel.fitting import (
    MAX_NEWTON,
    TRAVEL,
    advance,
    approach,
    longest_step,
    maximise,
    propose,
    refresh,
    renew_metric,
    value,
)
from ordmodels.trees.multivariate.kernel.lattice import Lattice
from ordmodels.trees.multivariate.kernel.normaliser import Chain, inner, kernel

_MARGIN = 10.0
#: A candidate that comes this near the leader's log-likelihood is fitted in full.
_CLOSE = 0.2
#: Once parameters have moved this far, the exact Hessian replaces the quasi-Newton guess.
_TRUSTED = 2.0
#: Every subset is tried for a nominal covariate with up to this many levels in the node.
EXHAUSTIVE_LEVELS = 10
_SCREENING_STEPS = 40
#: With more thresholds than this, the last threshold's fits are a better start than the parent's.
_DENSE = 64
#: The screen acts on a covariate with more thresholds than this in the node.
SCREEN_ABOVE = 16
_STRETCHES = 4


class Parent(NamedTuple):
    """What the search needs to know of the node that it splits."""

    total: np.ndarray  # the rows' summed statistics; the first entry is their weight
    prior: np.ndarray  # the penalty, as summed statistics added to each child
    fit: np.ndarray  # the node's own fit
    min_leaf: float
    normal: int  # the number of responses if they are treated as normal, else 0
    screened: bool


@inner
def _copy(source: np.ndarray, to: np.ndarray) -> None:
    for i in range(source.shape[0]):
        for j in range(source.shape[1]):
            to[i, j] = source[i, j]


@inner
def _normal_value(mean: np.ndarray, work: np.ndarray) -> float:
    """The greatest normal log-likelihood per row, from the means of z and of its products."""
    n = len(work)
    at = len(work)
    total = 0.0
    for i in range(n):
        for j in range(i + 1):  # a Cholesky factor, row by row
            rest = mean[at] - mean[i] * mean[j]
            at += 1
            for k in range(j):
                rest -= work[i, k] * work[j, k]
            work[i, j] = np.sqrt(rest) if i == j else rest / work[j, j]
        total -= np.log(work[i, i]) + 0.5 * np.log(2 * np.pi * np.e)
    return total


@inner
def _children(
    node: Parent, left: np.ndarray, missing: np.ndarray, size: np.ndarray, goal: np.ndarray
) -> bool:
    """Set both children's penalised sizes and means. Return whether both are large enough.

    Rows that lack the covariate join the larger child, or the left of two equal ones.
    """
    total = node.total
    prior = node.prior
    left_is_larger = 2 * left[0] >= (total[0] - missing[0]) * (1 - 1e-12)
    joins = 1.0 if left_is_larger else 0.0  # The share of the missing rows that go left.
    weight = left[0] + joins * missing[0]
    if min(weight, total[0] - weight) < node.min_leaf * (1 - 1e-9):
        return False
    size[0] = weight + prior[0]
    size[1] = total[0] - weight + prior[0]
    per_left = 1 / size[0]
    per_right = 1 / size[1]
    for i in range(len(total) - 1):
        inside = left[i + 1] + joins * missing[i + 1]
        goal[0, i] = (inside + prior[i + 1]) * per_left
        goal[1, i] = (total[i + 1] - inside + prior[i + 1]) * per_right
    return True


@inner
def _possible_gain(fit: np.ndarray, goal: np.ndarray) -> float:
    """Propose a step, and return a generous allowance for all that the fit can still gain per row.

    Curvature can fall exponentially along a long step, and the allowance grows to match.
    """
    return _MARGIN * propose(fit, goal) * np.exp(min(2 * longest_step(fit), 20.0))


@inner
def _contest(
    lattice: Lattice,
    chain: Chain,
    starts: np.ndarray,
    fits: np.ndarray,
    size: np.ndarray,
    goal: np.ndarray,
    leader: float,
    follow: bool,
    quick: bool,
) -> float:
    """One candidate's log-likelihood, or minus infinity if it cannot reach `leader`.

    With `follow`, the fits that were reached become the starts of the next candidate. With `quick`,
    the last steps are quasi-Newton ones too.
    """
    reached = size[0] * value(starts[0], goal[0]) + size[1] * value(starts[1], goal[1])
    left_gain = size[0] * _possible_gain(starts[0], goal[0])
    right_gain = size[1] * _possible_gain(starts[1], goal[1])
    if reached + left_gain + right_gain + _CLOSE < leader:
        return -np.inf
    _copy(starts[0], fits[0])
    _copy(starts[1], fits[1])
    beaten = False
    moved = 0  # A bit for each side.
    for _ in range(_SCREENING_STEPS):
        side = 0 if left_gain > right_gain else 1
        fit = fits[side]
        aim = goal[side]
        before = value(fit, aim)
        if reached + _CLOSE > leader or not advance(lattice, chain, fit, aim, np.bool_(True)):
            break
        moved |= 1 << side
        if fit[TRAVEL, 0] > _TRUSTED:
            renew_metric(lattice, chain, fit)
        reached += size[side] * (value(fit, aim) - before)
        gain = size[side] * _possible_gain(fit, aim)
        if side == 0:
            left_gain = gain
        else:
            right_gain = gain
        beaten = reached + left_gain + right_gain + _CLOSE < leader
        if beaten:
            break
    reached = 0.0
    for side in range(2):
        if quick and not beaten:
            approach(lattice, chain, fits[side], goal[side])
            reached += size[side] * value(fits[side], goal[side])
        elif not beaten or (follow and moved >> side & 1):
            refresh(lattice, chain, fits[side])
            if not beaten:
                limit = np.int64(MAX_NEWTON)
                maximise(lattice, chain, fits[side], goal[side], np.bool_(True), limit)
                reached += size[side] * value(fits[side], goal[side])
            if follow:
                _copy(fits[side], starts[side])
    return -np.inf if beaten else reached


@kernel
def best_candidate(
    lattice: Lattice,
    chain: Chain,
    node: Parent,
    lefts: np.ndarray,
    missing: np.ndarray,
    ordered: bool,
    leader: float,
) -> tuple[int, float]:
    """The row of `lefts` that beats `leader` by most, and its log-likelihood; or -1 and `leader`.

    A row of `lefts` sums the statistics that a candidate sends left, `missing` aside.
    """
    size = np.empty(2)
    goal = np.empty((2, len(node.total) - 1))
    shape = (2, node.fit.shape[0], node.fit.shape[1])
    starts = np.empty(shape)
    fits = np.empty(shape)
    work = np.empty((node.normal, node.normal))
    _copy(node.fit, starts[0])
    _copy(node.fit, starts[1])
    # The candidate that promises most goes first, to set a high bar for the others.
    favourite = -1
    most = -1.0
    screened = node.screened and ordered and not node.normal and len(lefts) > SCREEN_ABOVE
    picks = np.full(_STRETCHES, -1)
    promises = np.full(_STRETCHES, -1.0)
    if not node.normal and len(lefts) > 2:
        for candidate in range(len(lefts)):
            if _children(node, lefts[candidate], missing, size, goal):
                promise = propose(starts[0], goal[0]) * size[0]
                if screened:
                    promise += propose(starts[1], goal[1]) * size[1]
                    stretch = candidate * _STRETCHES // len(lefts)
                    if promise > promises[stretch]:
                        picks[stretch] = candidate
                        promises[stretch] = promise
                else:
                    promise /= size[1]
                if promise > most:
                    favourite = candidate
                    most = promise
    best = -1
    for turn in range(-1, len(lefts)):
        candidate = favourite if turn < 0 else turn
        if screened and turn >= 0 and candidate != picks[candidate * _STRETCHES // len(lefts)]:
            continue
        if turn == favourite or not _children(node, lefts[candidate], missing, size, goal):
            continue
        if node.normal:
            reached = size[0] * _normal_value(goal[0], work)
            reached += size[1] * _normal_value(goal[1], work)
        else:
            follow = ordered and turn >= 0 and len(lefts) > _DENSE and not screened
            reached = _contest(
                lattice, chain, starts, fits, size, goal, leader, follow, node.screened
            )
        if reached > leader + 1e-10 * node.total[0]:  # a tie stays with the earlier covariate
            best = candidate
            leader = reached
    return best, leader


@kernel
def group_sums(
    codes: np.ndarray, rows: np.ndarray, stats: np.ndarray, slot: np.ndarray, present: np.ndarray
) -> np.ndarray:
    """The sum of `stats` at each code among `rows`. Those codes, rising, go in `present`.

    `stats` has a row for each of `rows`. Code 0 means missing, and always comes first.
    `slot` is scratch, with a zero for each code, and is left as it was found.
    """
    for row in rows:
        slot[codes[row]] = 1
    present[0] = 0
    groups = 1
    slot[0] = 0
    for code in range(1, len(slot)):
        if slot[code]:
            slot[code] = groups
            present[groups] = code
            groups += 1
    sums = np.zeros((groups, stats.shape[1]))
    for r in range(len(rows)):
        group = slot[codes[rows[r]]]
        for i in range(stats.shape[1]):
            sums[group, i] += stats[r, i]
    for group in range(groups):
        slot[present[group]] = 0
    return sums


@kernel
def _subset_sums(sums: np.ndarray) -> np.ndarray:
    """Sums over each proper subset with the first row. Bit b of its number adds row b + 1."""
    out = np.empty((2 ** (len(sums) - 1), sums.shape[1]))
    _copy(sums[:1], out)
    for bit in range(len(sums) - 1):
        for subset in range(2**bit):
            for i in range(sums.shape[1]):
                out[2**bit + subset, i] = out[subset, i] + sums[bit + 1, i]
    return out[:-1]


@kernel
def best_split(
    lattice: Lattice,
    chain: Chain,
    node: Parent,
    codes: np.ndarray,
    n_codes: np.ndarray,
    nominal: np.ndarray,
    rows: np.ndarray,
    stats: np.ndarray,
    leader: float,
    passed: np.ndarray,
) -> tuple[int, int, float]:
    """Search every covariate: a row of `codes`.

    Return the winner (-1 if none beats `leader`), its candidate's number and log-likelihood.
    `passed` gets a flag for each covariate that was passed over for having too many subsets.
    """
    winner = choice = -1
    present = np.empty(len(rows) + 1, np.int64)
    slot = np.zeros(n_codes.max(), np.uint32)
    for variable in range(len(codes)):
        sums = group_sums(codes[variable], rows, stats, slot[: n_codes[variable]], present)
        passed[variable] = nominal[variable] and len(sums) - 1 > EXHAUSTIVE_LEVELS
        if len(sums) < 3 or passed[variable]:
            continue
        if nominal[variable]:
            lefts = _subset_sums(sums[1:])
        else:
            lefts = sums[1:-1]
            for c in range(1, len(lefts)):
                for i in range(lefts.shape[1]):
                    lefts[c, i] += lefts[c - 1, i]
        c, leader = best_candidate(
            lattice, chain, node, lefts, sums[0], not nominal[variable], leader
        )
        if c >= 0:
            winner = variable
            choice = c
    return winner, choice, leader
