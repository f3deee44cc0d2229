"""Nominal covariates with many levels, and leaves whose estimates run to infinity."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ordmodels as om
from ordmodels.errors import SeparationWarning
from ordmodels.trees.locscale.kernel.search import Reordering
from ordmodels.trees.shared.candidates import order_levels


def noise(n, levels, seed):
    rng = np.random.default_rng(seed)
    g = rng.choice([f"g{k}" for k in range(levels)], n)
    return pd.DataFrame({"y": rng.integers(4, size=n), "g": g})


def test_noise_with_many_levels_is_seldom_split():
    options = {"scale": None, "max_splits": 1, "permutations": 99, "random_state": 0}
    fits = (om.locscale_tree("y ~ g", noise(400, 20, seed), **options) for seed in range(30))
    assert sum(len(fit.splits) for fit in fits) <= 5


@pytest.mark.filterwarnings("ignore::ordmodels.errors.SeparationWarning")
@pytest.mark.slow
def test_the_pvalue_is_that_of_searching_permuted_data_afresh():
    data, rng = noise(120, 8, 3), np.random.default_rng(0)
    options = {"scale": None, "max_splits": 1, "min_leaf": 20}
    fit = om.locscale_tree("y ~ g", data, alpha=0.999, permutations=2000, random_state=0, **options)
    permuted = (data.assign(g=rng.permutation(data.g)) for _ in range(150))
    ratios = [
        om.locscale_tree("y ~ g", d, alpha=1, **options).splits.statistic[1] for d in permuted
    ]
    assert fit.splits.pvalue[1] == pytest.approx(
        np.mean(ratios >= fit.splits.statistic[1]), abs=0.1
    )


def test_rows_outside_the_leaf_count_in_the_order():
    rng = np.random.default_rng(0)
    outside, table = rng.integers(9, size=(6, 3)) * 1.0, rng.integers(1, 5, (4, 2, 3)) * 1.0
    levels, whole = np.array([5, 0, 3, 2]), outside.copy()
    whole[levels] += table.sum(axis=1)
    order = [list(levels).index(k) for k in order_levels(whole, whole.sum(axis=1)) if k in levels]
    found = Reordering(levels, outside, 1).apply(table.reshape(1, 4, 6))[0]
    assert_allclose(found[0], table.reshape(4, 6)[order])


@pytest.mark.parametrize("link", ["logit", "probit"])
@pytest.mark.parametrize("level", [0, 1])  # The location runs away, or the scale.
def test_a_pure_leaf_predicts_as_if_it_had_one_more_row(link, level, tmp_path):
    data = pd.DataFrame({"x": [1, 0, 0, 0], "y": [level, 0, 1, 2], "n": [150, 30, 40, 30]})
    with pytest.warns(SeparationWarning, match="one more row"):
        fit = om.locscale_tree("y ~ x", data, weights="n", link=link, random_state=0)
    shares = np.bincount(data.y, data.n) / 250
    expected = [(150 * np.eye(3)[level] + shares) / 151, [0.3, 0.4, 0.3]]
    assert_allclose(fit.predict(data[:2]), expected, atol=1e-5)
    fit.save(tmp_path / "fit", rows=False)
    assert_allclose(om.load(tmp_path / "fit").predict(data), fit.predict(data))


def test_a_factor_of_noise_does_not_hide_a_real_split(tmp_path):
    rng, x = np.random.default_rng(0), np.arange(600) % 2
    data = noise(600, 60, 0).assign(x=x, y=np.digitize(0.7 * x + rng.logistic(size=600), [0, 1]))
    strongest = om.locscale_tree("y ~ g + x", data, scale=None, alpha=1, max_splits=1)
    assert strongest.splits.variable.tolist() == ["g"]
    fit = om.locscale_tree("y ~ g + x", data, scale=None, permutations=199, random_state=0)
    assert fit.splits.variable.to_dict() == {1: "x"}
    assert fit.rejected_split.variable.to_dict() == {2: "g"}
    fit.save(tmp_path / "fit")
    assert "g in location node 1" in " ".join(str(om.load(tmp_path / "fit").summary()).split())
