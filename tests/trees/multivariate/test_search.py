"""The fast search against a separate fit of every candidate."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from ordmodels.trees.multivariate.kernel import search
from ordmodels.trees.multivariate.kernel.criteria import make_criterion
from ordmodels.trees.multivariate.kernel.growth import Grower
from tests.trees.multivariate import brute

KINDS = ["noise", "signal", "rare", "straight"]


def awkward_data(kind, levels, n, seed):
    """Responses, covariates (continuous, ordered, nominal, with gaps) and weights."""
    rng = np.random.default_rng(seed)
    x = np.column_stack([rng.normal(size=n), *rng.integers(5, size=(3, n))])
    latent = rng.normal(size=(n, 1)) + rng.normal(size=(n, len(levels)))
    if kind != "noise":
        latent += (0.7 * (x[:, 0] > 0.3) + 0.5 * (x[:, 2] % 2))[:, None]
    if kind == "straight":  # some people tick one column all the way down
        latent[x[:, 0] < -0.7] = 0.2
    low = 2.0 if kind == "rare" else -0.8
    y = [
        np.digitize(u, low + 1.5 * np.arange(k - 1)) for u, k in zip(latent.T, levels, strict=True)
    ]
    x[:, 1:3][rng.random((n, 2)) < 0.1] = np.nan
    weights = rng.integers(1, 4, n).astype(float)
    return np.column_stack(y), x, np.array([False, False, True, True]), weights


def check_every_node(kind, levels, n, seed, depth, min_leaf=10):
    y, x, nominal, w = awkward_data(kind, levels, n, seed)
    grown = Grower(make_criterion("ordinal", y, levels, 0.01), x, nominal, min_leaf, depth).grow(w)
    t = brute.rows(y, levels)

    def value(rows, left):
        return sum(brute.fit(t[s], w[s], levels, 0.01)[1] for s in (rows[left], rows[~left]))

    assert grown.converged
    assert len(grown.tree.nodes) > 1
    for number, rows in grown.tree.descend(x):
        node = grown.tree.nodes[number]
        params, _ = brute.fit(t[rows], w[rows], levels, 0.01)
        loglike = w[rows] @ (t[rows] @ params - brute.moments(params, levels)[0])
        assert_allclose(-grown.cost[number], loglike, atol=1e-3)
        if node.split is not None:
            allowed = [left for _, left in brute.candidates(x[rows], nominal, w[rows], min_leaf)]
            chosen = node.split.goes_left(x[rows, node.split.variable])
            assert any(np.array_equal(chosen, left) for left in allowed)
            best = max(value(rows, left) for left in allowed)
            assert_allclose(value(rows, chosen), best, rtol=0, atol=1e-6)


@pytest.mark.thorough
@pytest.mark.parametrize("kind", KINDS)
def test_each_split_is_the_best_of_all(kind):
    check_every_node(kind, (3, 2, 3), n=90, seed=0, depth=2)


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("levels", [(3,) * 5, (2,) * 6, (4, 4, 4)])
def test_each_split_of_deep_trees_is_the_best_of_all(kind, levels):
    check_every_node(kind, levels, n=200, seed=1, depth=4)


def test_the_numeric_criterion_is_the_normal_likelihood():
    y, x, nominal, w = awkward_data("signal", (3, 4, 3), 120, 2)
    grown = Grower(make_criterion("numeric", y, (3, 4, 3), 0.01), x, nominal, 20, 1).grow(w)

    def loglike(rows):
        cov = np.cov(y[rows].T, aweights=w[rows], ddof=0) + np.eye(3) / 12
        density = stats.multivariate_normal(np.average(y[rows], 0, w[rows]), cov)
        return w[rows] @ (density.logpdf(y[rows]) - np.trace(np.linalg.inv(cov)) / 24)

    best = max(loglike(left) + loglike(~left) for _, left in brute.candidates(x, nominal, w, 20))
    assert_allclose(-grown.cost[2:].sum(), best)


def test_many_levels_are_parted_well_without_trying_every_subset():
    rng = np.random.default_rng(3)
    group = rng.integers(3 * search.EXHAUSTIVE_LEVELS, size=3000)
    latent = 1.5 * (group % 3 == 0)[:, None] + rng.normal(size=(3000, 3))
    for name in ("ordinal", "numeric"):
        criterion = make_criterion(name, np.digitize(latent, (0, 1)), (3, 3, 3), 0.01)
        grown = Grower(criterion, group[:, None] * 1.0, np.array([True]), 30, 1).grow(np.ones(3000))
        assert grown.tree.nodes[1].split.left_levels == tuple(range(0, 30, 3))


def test_no_single_level_can_change_sides_and_gain():
    y, _, _, w = awkward_data("noise", (3, 3), 400, 4)
    group = np.arange(400) % 14
    criterion = make_criterion("ordinal", y, (3, 3), 0.01)
    grown = Grower(criterion, group[:, None] * 1.0, np.array([True]), 5, 1).grow(w)
    left, t = grown.tree.nodes[1].split.goes_left(group), brute.rows(y, (3, 3))

    def value(side):
        return sum(brute.fit(t[s], w[s], (3, 3), 0.01)[1] for s in (side, ~side))

    assert value(left) >= max(value(left ^ (group == level)) for level in range(14))
