"""Growing one tree on binned covariates, and sending rows down trees.

`codes` has a row for each observation, and 0 for a missing value. A nominal covariate j has
``offsets[j] >= 0``, and its code c falls in a tree's bin ``ranks[offsets[j] + c]``; the other
covariates' codes are their bins.
"""

from __future__ import annotations

import numpy as np

from ordmodels.aliases import Array
from ordmodels.core.numerics.compiling import compiled

BINS = 256
#: A node's probabilities are drawn towards its parent's by this many rows, so none is zero.
PRIOR_ROWS = 1.0


@compiled(cache=False, error_model="numpy", inline="always")
def _best_cut(
    table: Array, used: np.ndarray, count: int, total: Array, min_leaf: float, left: Array
) -> tuple[float, int, bool]:
    """The gain, last bin on the left and side of the missing values, for one covariate.

    `table` has a row for each bin, of which 0 and the first `count` of `used` are filled. It, the
    node's `total` and the scratch space `left` hold the weight of each level, then the number of
    rows. The gain is the fall in the summed ranked probability score.
    """
    levels = len(total) - 1
    weight = 0.0
    for k in range(levels):
        weight += total[k]
    best = 0.0
    cut = -1
    missing_left = False
    inverse = 1 / weight
    has_missing = table[0, levels] > 0
    # The missing values go right when `side` is 0, and left when it is 1.
    for side in range(2 if has_missing else 1):
        n_left = side * table[0, levels]
        for k in range(levels):
            left[k] = side * table[0, k]
        for place in range(count):
            b = used[place]
            left_weight = 0.0
            n_left += table[b, levels]
            if total[levels] - n_left < min_leaf:
                break
            for k in range(levels):
                left[k] += table[b, k]
                left_weight += left[k]
            if n_left < min_leaf:
                continue
            share = left_weight * inverse
            below = 0.0
            squares = 0.0
            for k in range(levels - 1):
                below += left[k] - share * total[k]
                squares += below * below
            spread = left_weight * (1 - share)
            if squares > best * spread * (1 + 1e-9) and spread > 0:
                best = squares / spread
                # A cut after the last bin parts the known values from the missing ones.
                cut = (b + used[place + 1] - 1) // 2 if place + 1 < count else BINS - 1
                missing_left = side == 1 if has_missing else share > 0.5 - 1e-9
    return best, cut, missing_left


@compiled(error_model="numpy")
def grow(
    codes: np.ndarray,
    offsets: np.ndarray,
    ranks: np.ndarray,
    y: np.ndarray,
    drawn: Array,
    weights: Array,
    rows: np.ndarray,
    levels: int,
    min_leaf: float,
    tried: int,
    seed: int,
    nodes: np.ndarray,
    leaves: Array,
) -> tuple[int, int]:
    """One tree on `rows`, of which it has ``drawn[i]`` copies that weigh ``weights[i]`` in all.

    Fills `nodes`, which start as zeros, and the probabilities of `leaves`, and returns how many
    there are of each. A node is (covariate, last bin on the left, whether missing values go left,
    left child), and the right child follows the left. A leaf is (-1, 0, 0, its number). `rows` is
    reordered.
    """
    spans = np.zeros((len(nodes), 3), np.int64)
    prob = np.empty((len(nodes), levels))
    table = np.zeros((BINS, levels + 1))
    total = np.empty(levels + 1)
    left = np.empty(levels + 1)
    used = np.zeros(BINS, np.int64)
    filled = np.zeros(BINS, np.uint8)
    # A node's rows side by side, and in their order, are read several times as fast.
    answers = np.empty(len(rows), np.uint32)
    amounts = np.empty((len(rows), 2))
    order = np.arange(codes.shape[1])
    right = np.empty_like(rows)
    spans[0, 1] = len(rows)
    node = 0
    n_nodes = 1
    n_leaves = 0
    while node < n_nodes:
        start = spans[node, 0]
        end = spans[node, 1]
        parent = spans[node, 2]
        n = 0.0
        weight = 0.0
        largest = 0.0
        for k in range(levels):
            total[k] = 0.0
        for at in range(end - start):
            i = rows[start + at]
            answers[at] = y[i]
            amounts[at, 0] = weights[i]
            amounts[at, 1] = drawn[i]
            total[y[i]] += weights[i]
            n += drawn[i]
        total[levels] = n
        for k in range(levels):
            weight = weight + total[k]
            largest = max(largest, total[k])
        for k in range(levels):
            prior = prob[parent, k] if node else 1 / levels
            own = n * total[k] / weight if n else 0.0
            prob[node, k] = (own + PRIOR_ROWS * prior) / (n + PRIOR_ROWS)

        best = 1e-12 * weight
        chosen = -1
        cut = 0
        missing_left = False
        n_tried = 0
        splittable = n >= 2 * min_leaf and largest < weight
        for turn in range(len(order) if splittable else 0):
            # A step of a Fisher-Yates shuffle, driven by Park and Miller's generator.
            seed = seed * 48271 % 2147483647
            other = turn + seed % (len(order) - turn)
            j = order[other]
            order[other] = order[turn]
            order[turn] = j
            offset = offsets[j]
            high = 0
            count = 0
            for at in range(end - start):
                code = codes[rows[np.uint64(start + at)], j]
                b = code if offset < 0 else ranks[offset + code]
                table[b, answers[at]] += amounts[at, 0]
                table[b, levels] += amounts[at, 1]
                filled[b] = 1
                high = max(high, b)
            for place in range(1, high + 1):
                used[np.uint64(count)] = place
                count += filled[place]
            gain, found, side = _best_cut(table, used, count, total, min_leaf, left)
            used[count] = 0
            for place in range(count + 1):
                filled[used[place]] = 0
                for k in range(levels + 1):
                    table[used[place], k] = 0.0
            if gain > best * (1 + 1e-9):
                best = gain
                chosen = j
                cut = found
                missing_left = side
            # A covariate that cannot be split here does not use up a try.
            n_tried += found >= 0
            if n_tried == tried:
                break

        nodes[node, 0] = chosen
        if chosen < 0:
            nodes[node, 3] = n_leaves
            for k in range(levels):
                leaves[n_leaves, k] = prob[node, k]
            n_leaves += 1
        else:
            # A stable partition of the node's rows, without a branch on the side that each takes.
            middle = start
            offset = offsets[chosen]
            for at in range(start, end):
                i = rows[at]
                b = codes[i, chosen] if offset < 0 else ranks[offset + codes[i, chosen]]
                rows[middle] = right[at - middle] = i
                middle += b <= cut if b else missing_left
            for at in range(middle, end):
                rows[at] = right[at - middle]
            nodes[node, 1] = cut
            nodes[node, 2] = missing_left
            nodes[node, 3] = n_nodes
            for first, stop in ((start, middle), (middle, end)):
                spans[n_nodes, 0] = first
                spans[n_nodes, 1] = stop
                spans[n_nodes, 2] = node
                n_nodes += 1
        node += 1
    return n_nodes, n_leaves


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
        vote = votes[i]
        node = 0
        if vote == 0:
            continue
        while nodes[node, 0] >= 0:
            j = nodes[node, 0]
            b = np.int64(codes[i, j] if offsets[j] < 0 else ranks[offsets[j] + codes[i, j]])
            node = nodes[node, 3] + (b > nodes[node, 1] if b else nodes[node, 2] == 0)
        leaf = nodes[node, 3]
        below = 0.0
        squares = 0.0
        for k in range(levels):
            sums[i, k] += vote * leaves[leaf, k]
            squares += below * below
            below += leaves[leaf, k]
        sums[i, levels] += vote
        sums[i, levels + 1] += vote * vote
        sums[i, levels + 2] += vote * squares
