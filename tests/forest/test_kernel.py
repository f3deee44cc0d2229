"""The forest's parts against brute force and against clm."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ordmodels as om
from ordmodels.forest.kernel import compiled, linear
from ordmodels.forest.kernel.ensemble import best_blend
from ordmodels.forest.kernel.rows import DistinctRows
from ordmodels.forest.kernel.trees import Bins, Trees, averaged, grow_tree
from tests.contract.cases import study


def arranged(x, y, weights=None, frequency=True, groups=None):
    weights = np.ones(len(y)) if weights is None else weights
    return DistinctRows.arrange(
        x, y, y.max() + 1, weights, frequency, groups, np.random.default_rng(0)
    )


def cost(rows, mask):
    below, weights = rows.y[mask, None] <= np.arange(rows.levels - 1), rows.weights[mask]
    return weights @ ((below - np.average(below, 0, weights)) ** 2).sum(axis=1)


def least_cost(rows, inside, least):
    """The best of all splits of the rows `inside`, with missing values on either side."""
    costs = [cost(rows, inside)]
    for column in rows.x.T:
        for value in np.unique(column[inside & ~np.isnan(column)]):
            for left in (column <= value, ~(column > value)):
                sides = (inside & left, inside & ~left)
                if min(rows.copies[side].sum() for side in sides) >= least:
                    costs.append(sum(cost(rows, side) for side in sides))
    return min(costs)


@pytest.mark.parametrize("frequency", [True, False])
def test_every_split_is_the_best_and_every_leaf_holds_its_rows_shares(frequency):
    rng = np.random.default_rng(1)
    x = rng.integers(0, 7, (150, 3)).astype(float)
    y = np.digitize(x[:, 0] + rng.normal(0, 2, 150), [1.5, 3, 4.5])
    x[(rng.random(150) < 0.3) & (y > 1), 1] = np.nan
    x[:20, 0] = np.nan
    rows = arranged(x, y, rng.integers(1, 4, 150).astype(float), frequency)
    bins = Bins.learn(rows.x, rows.weights, np.zeros(3, dtype=int))
    codes = bins.codes(rows.x)
    tree = grow_tree(rows, bins, np.asfortranarray(codes), 1.0 * rows.copies, 8.0, 3, 5)
    predicted, pending = averaged(tree.sums(bins, codes)), [(0, rows.y >= 0, 0.25)]
    assert len(tree.leaves) > 10
    for node, inside, parent in pending:
        j, cut, missing_left, child = tree.nodes[node]
        n, shares = rows.copies[inside].sum(), np.bincount(rows.y, rows.weights * inside)
        prob = (n * shares / shares.sum() + compiled.PRIOR_ROWS * parent) / (
            n + compiled.PRIOR_ROWS
        )
        if j < 0:
            assert n >= 8
            assert_allclose(predicted[inside] - prob, 0, atol=1e-6)
            assert_allclose(cost(rows, inside), least_cost(rows, inside, 8), atol=1e-9)
            continue
        left = np.where(codes[:, j] == 0, missing_left == 1, codes[:, j] <= cut)
        sides = inside & left, inside & ~left
        assert_allclose(sum(cost(rows, side) for side in sides), least_cost(rows, inside, 8))
        pending += [(child, sides[0], prob), (child + 1, sides[1], prob)]


def test_the_linear_part_is_clm_without_its_penalty_and_has_the_right_derivatives():
    data = study()
    fit = om.clm("y ~ x + g", data, weights=1e4 * data.w)
    likelihood = linear.LinearStartLikelihood(fit.model.exog, fit.model.endog, 4)
    params = likelihood.fit(1e4 * data.w.to_numpy(), 0.0)
    assert_allclose(params, fit.params, atol=1e-5)
    prob = linear.probabilities(params[:3], fit.model.exog @ params[3:])
    assert_allclose(prob, fit.predict(), atol=1e-5)

    weights, point = np.append(data.w, np.ones(4)), params + 0.1 * np.arange(6)
    _, gradient, hessian = likelihood.evaluate(point, weights, 3.0)
    for k, step in enumerate(1e-5 * np.eye(6)):
        up, down = (likelihood.evaluate(point + s, weights, 3.0) for s in (step, -step))
        assert_allclose((up[0] - down[0]) / 2e-5, gradient[k], atol=1e-5)
        assert_allclose((up[1] - down[1]) / 2e-5, hessian[k], atol=1e-5)


def test_groups_stay_whole_and_copies_are_dealt_evenly():
    data, rng = study(), np.random.default_rng(0)
    x, y, w = data[["x"]].to_numpy(), data.y.to_numpy() - 1, 7.0 * data.w.to_numpy()
    rows = arranged(x, y, w, groups=data.id.to_numpy())
    for values in (rows.fold, rows.draw(rng) / rows.copies):
        assert len({*zip(rows.groups, values, strict=True)}) == 150
    rows = arranged(x, y, w)
    assert_allclose(np.bincount(rows.y, rows.weights), np.bincount(y, w))
    assert np.ptp(np.bincount(rows.fold, rows.copies)) <= 1
    assert_allclose(rows.draw(rng).sum() / w.sum(), 0.632, atol=0.03)


def test_a_few_trees_foretell_the_score_of_many():
    data, rng = study(), np.random.default_rng(0)
    rows = arranged(data[["x", "id"]].to_numpy(dtype=float), data.y.to_numpy() - 1)
    bins = Bins.learn(rows.x, rows.weights, np.zeros(2, dtype=int))
    codes, drawn = bins.codes(rows.x), np.array([rows.draw(rng) for _ in range(400)])
    by_column = np.asfortranarray(codes)
    trees = [grow_tree(rows, bins, by_column, d, 1.0, 1, k + 1) for k, d in enumerate(drawn)]
    useless = np.eye(4)[np.where(rows.y < 2, 3, 0)]

    def score(at, as_if):
        sums = Trees.join(trees[at]).sums(bins, codes, rows.copies - drawn[at])
        return best_blend(rows, sums, useless, as_if)[1]

    many, parts = score(slice(400), 400), [slice(k, k + 20) for k in range(0, 400, 20)]
    assert_allclose(np.mean([score(at, 400) for at in parts]), many, rtol=0.015)
    assert np.mean([score(at, 1) for at in parts]) > 1.03 * many
