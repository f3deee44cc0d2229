import numpy as np
import pytest

from ordmodels.trees.shared.candidates import bin_codes, level_subsets, order_levels, thresholds
from ordmodels.trees.shared.nodes import Split, Tree
from ordmodels.trees.shared.wording import Wording


def test_quantiles_are_numpys_on_repeated_rows():
    rng = np.random.default_rng(0)
    x, w = rng.normal(size=200), rng.integers(0, 4, 200)
    expected = np.quantile(np.repeat(x, w), np.arange(1, 20) / 20)
    np.testing.assert_allclose(thresholds(x, w.astype(float)), expected, atol=1e-12)


@pytest.mark.parametrize(
    ("x", "rule", "expected"),
    [
        ([3, 1, 7, np.nan, 3], "quantiles", [1, 3]),
        ([3, 1, 7, np.nan, 3], "all", [2, 5]),
        ([2, 2, np.nan], "all", []),
        ([0.5] + [1.5] * 99, "quantiles", [0.5]),
        ([np.nextafter(1, 0), 1], "all", [np.nextafter(1, 0)]),
    ],
)
def test_thresholds(x, rule, expected):
    assert thresholds(np.array(x, float), np.ones(len(x)), rule).tolist() == expected


def test_bin_codes():
    assert bin_codes(np.array([1, 2, 3, 9, np.nan]), np.array([1, 3])).tolist() == [0, 1, 1, 2, -1]


def test_binary_profiles_are_ordered_by_their_mean():
    sums = np.array([[1, 9], [0, 0], [30, 10], [5, 5.0]])
    assert order_levels(sums, sums.sum(axis=1)).tolist() == [2, 3, 0]


def test_level_subsets_lists_each_partition_once():
    subsets = level_subsets(4)
    assert len({tuple(row) for row in np.vstack([subsets, ~subsets])}) == 2 * len(subsets) == 14
    assert not subsets.all(axis=1).any()


@pytest.fixture
def tree():
    tree = Tree(10)
    tree.divide(1, Split(0, 40.0), (6, 4))
    tree.divide(2, Split(0, 25.0, missing_left=False), (2, 4))
    tree.divide(3, Split(1, None, (0,), (1, 2), missing_left=False), (1, 3))
    return tree


def test_routing_and_pruning(tree):
    x = np.array([[25, 0], [40, 0], [np.nan, 0], [41, 0], [41, 2], [41, 3], [41, np.nan]])
    assert tree.route(x).tolist() == [4, 5, 5, 6, 7, 7, 7]
    assert tree.pruned([2]).route(x).tolist() == [2, 2, 2, 6, 7, 7, 7]
    assert tree.leaves == [4, 5, 6, 7]


def test_words(tree):
    words = Wording(["age", "town"], [None, list("abcd")])
    assert [words.rule(tree, n) for n in (1, *tree.leaves)] == [
        "all rows",
        "age <= 25",
        "25 < age <= 40",
        "age > 40 and town = a",
        "age > 40 and town in {b, c}",
    ]
    assert words.rule(tree, 5, missing=[0]) == "(25 < age <= 40 or missing)"
    assert words.text(tree, str).splitlines()[2] == "|   |   [4] age <= 25: 4"
    edges = [box.edge for box, _ in words.boxes(tree, str).walk()]
    assert edges == ["", "≤ 40", "≤ 25", "> 25", "> 40", "a", "{b, c}"]
