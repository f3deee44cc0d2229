"""Growing one tree on binned covariates, and sending rows down trees.

`codes` has a row for each observation, and 0 for a missing value. A nominal covariate j has
``offsets[j] >= 0``, and its code c falls in a tree's bin ``ranks[offsets[j] + c]``; the other
covariates' codes are their bins.
"""

from __future__ import annotations

import numpy as np

from ordmodels.aliases import Array
from ordmodels.core.compiling import compiled

BINS = 256
#: A node's probabilities are drawn towards its parent's by this many rows, so none is zero.
PRIOR_ROWS = 1.0


@compiled(cache=False)
def _best_cut(
    table: Array, copies: Array, low: int, high: int, total: Array, rows: float, least: float
) -> tuple[float, int, bool]:
    """The gain, last bin on the left and side of the missing values, for one covariate.

    `table` has the weight by bin and level, and is filled in bin 0 and from `low` to `high`.
    The gain is the fall in the summed ranked probability score.
    """
    levels, weight = len(total), 0.0
    for k in range(levels):
        weight += total[k]
    best, cut, missing_left = 0.0, -1, False
    left = np.empty(levels)
    for side in range(2 if copies[0] > 0 else 1):
        n, w, last = side * copies[0], 0.0, -1
        for k in range(levels):
            left[k] = side * table[0, k]
            w += left[k]
        # The step past `high` parts the known values from the missing ones.
        for b in range(low, high + 2):
            if b <= high and copies[b] == 0:
                continue
            if rows - n < least:
                break
            if last >= 0 and n >= least and w * (weight - w) > 0:
                share, below, squares = w / weight, 0.0, 0.0
                for k in range(levels - 1):
                    below += left[k] - share * total[k]
                    squares += below * below
                gain = squares * weight / (w * (weight - w))
                if gain > best * (1 + 1e-9):
                    best, cut = gain, (last + b - 1) // 2 if b <= high else BINS - 1
                    missing_left = side == 1 if copies[0] > 0 else share >= 0.5
            if b <= high:
                n, last = n + copies[b], b
                for k in range(levels):
                    left[k] += table[b, k]
                    w += table[b, k]
    return best, cut, missing_left


@compiled()
def grow(
    codes: np.ndarray,
    offsets: np.ndarray,
    ranks: np.ndarray,
    y: np.ndarray,
    drawn: Array,
    weights: Array,
    rows: np.ndarray,
    levels: int,
    least: float,
    tried: int,
    seed: int,
) -> tuple[np.ndarray, Array]:
    """One tree on `rows`, of which it has ``drawn[i]`` copies that weigh ``weights[i]`` in all.

    Returns the nodes, and the leaves' probabilities. A node is (covariate, last bin on the left,
    whether missing values go left, left child), and the right child follows the left. A leaf is
    (-1, 0, 0, its number). `rows` is reordered.
    """
    most = 2 * len(rows) + 1
    nodes, spans = np.zeros((most, 4), np.int32), np.zeros((most, 3), np.int64)
    prob, leaves = np.empty((most, levels)), np.empty((len(rows) + 1, levels))
    table, copies, total = np.zeros((BINS, levels)), np.zeros(BINS), np.empty(levels)
    order = np.arange(codes.shape[1])
    spans[0, 1] = len(rows)
    node, n_nodes, n_leaves = 0, 1, 0
    while node < n_nodes:
        start, end, parent = spans[node, 0], spans[node, 1], spans[node, 2]
        n, weight, largest = 0.0, 0.0, 0.0
        for k in range(levels):
            total[k] = 0.0
        for at in range(start, end):
            i = rows[at]
            total[y[i]] += weights[i]
            n += drawn[i]
        for k in range(levels):
            weight, largest = weight + total[k], max(largest, total[k])
        for k in range(levels):
            prior = prob[parent, k] if node else 1 / levels
            own = n * total[k] / weight if n else 0.0
            prob[node, k] = (own + PRIOR_ROWS * prior) / (n + PRIOR_ROWS)

        best, chosen, cut, missing_left, useful = 1e-12 * weight, -1, 0, False, 0
        for turn in range(len(order) if n >= 2 * least and largest < weight else 0):
            seed = seed * 48271 % 2147483647
            other = turn + seed % (len(order) - turn)
            j = order[other]
            order[other], order[turn] = order[turn], j
            offset, low, high = offsets[j], BINS, 0
            for at in range(start, end):
                i = rows[at]
                b = np.int64(codes[i, j] if offset < 0 else ranks[offset + codes[i, j]])
                table[b, y[i]] += weights[i]
                copies[b] += drawn[i]
                if b:
                    low, high = min(low, b), max(high, b)
            gain, found, side = _best_cut(table, copies, low, high, total, n, least)
            for b in range(low - 1, max(low, high + 1)):
                used = b if b >= low else 0
                if copies[used]:
                    copies[used] = 0.0
                    for k in range(levels):
                        table[used, k] = 0.0
            if gain > best * (1 + 1e-9):
                best, chosen, cut, missing_left = gain, j, found, side
            # A covariate that cannot be split here does not use up a try.
            useful += found >= 0
            if useful == tried:
                break

        nodes[node, 0] = chosen
        if chosen < 0:
            nodes[node, 3] = n_leaves
            for k in range(levels):
                leaves[n_leaves, k] = prob[node, k]
            n_leaves += 1
        else:
            middle, offset = start, offsets[chosen]
            for at in range(start, end):
                i = rows[at]
                b = np.int64(codes[i, chosen] if offset < 0 else ranks[offset + codes[i, chosen]])
                if b <= cut if b else missing_left:
                    rows[at], rows[middle] = rows[middle], i
                    middle += 1
            nodes[node, 1], nodes[node, 2], nodes[node, 3] = cut, missing_left, n_nodes
            for first, stop in ((start, middle), (middle, end)):
                spans[n_nodes, 0], spans[n_nodes, 1], spans[n_nodes, 2] = first, stop, node
                n_nodes += 1
        node += 1
    return nodes[:n_nodes], leaves[:n_leaves]


@compiled()
def add_votes(
    nodes: np.ndarray,
    leaves: np.ndarray,
    ranks: np.ndarray,
    offsets: np.ndarray,
    codes: np.ndarray,
    votes: Array,
    sums: Array,
) -> None:
    """Add one tree's probabilities for each row, times the row's `votes`, to `sums`.

    The three further columns of `sums` gain the votes, their squares, and the votes times the
    summed squares of the cumulative probabilities.
    """
    levels = leaves.shape[1]
    for i in range(len(codes)):
        vote, node = votes[i], 0
        if vote == 0:
            continue
        while nodes[node, 0] >= 0:
            j = nodes[node, 0]
            b = np.int64(codes[i, j] if offsets[j] < 0 else ranks[offsets[j] + codes[i, j]])
            node = nodes[node, 3] + (b > nodes[node, 1] if b else nodes[node, 2] == 0)
        leaf, below, squares = nodes[node, 3], 0.0, 0.0
        for k in range(levels):
            sums[i, k] += vote * leaves[leaf, k]
            squares += below * below
            below += leaves[leaf, k]
        sums[i, levels] += vote
        sums[i, levels + 1] += vote * vote
        sums[i, levels + 2] += vote * squares
