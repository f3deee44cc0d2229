import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import ordmodels as om
from ordmodels.errors import InputError, NotApplicableError
from ordmodels.trees.shared.stability import subsample


@pytest.fixture(scope="module")
def data():
    """A step in age and a split of the sites; noise has no effect."""
    rng, n = np.random.default_rng(0), 800
    age, site = rng.integers(8, size=n), rng.choice(list("abcd"), n)
    trait = 3 * (age > 4) + 2 * np.isin(site, ["a", "d"])
    y, y2 = np.digitize(trait + rng.logistic(size=(2, n)), [1, 3])
    return pd.DataFrame({"y": y, "y2": y2, "age": age, "site": site, "noise": rng.normal(size=n)})


@pytest.fixture(scope="module", params=["locscale", "mvord"])
def fit(request, data):
    if request.param == "locscale":
        options = {"scale": "~ noise", "permutations": 199}
        return om.locscale_tree("y ~ age + site + noise", data, random_state=0, **options)
    return om.mvord_tree("y + y2 ~ .", data, folds=3, repeats=2, max_depth=3, random_state=0)


def test_real_splits_return_and_noise_does_not(fit, data):
    stable = fit.stability(8, random_state=0)
    shares = stable.variables.groupby("variable").max()
    assert shares.share["age"] == shares.share["site"] == shares["first"]["age"] == 1
    assert shares.share["noise"] <= 0.25
    assert list(stable.splits.share[:2]) == [1, 1]
    found = stable.thresholds.query("share == 1").set_index("variable")
    assert found.threshold.to_dict() == {"age": 4, "site": ("a", "d")}
    assert found.below["age"] == pytest.approx((data.age <= 4).mean())
    assert "Fitted splits" in str(stable)
    bars = stable.plot().axes[0].patches
    assert [bar.get_width() for bar in bars] == list(stable.variables.share)


def test_a_forced_split_on_noise_seldom_returns(data):
    fit = om.mvord_tree("y + y2 ~ noise", data, folds=None).prune(leaves=2)
    stable = fit.stability(10, fraction=0.3, random_state=0)
    assert (stable.leaves.leaves == 2).all()
    assert stable.splits.share[0] < stable.variables.share["noise"] == 1


def test_the_seed_decides_and_a_saved_fit_serves(fit, tmp_path):
    fit.save(tmp_path / "rows")
    a, b = (f.stability(2, random_state=1) for f in (fit, om.load(tmp_path / "rows")))
    assert_frame_equal(a.thresholds, b.thresholds)
    fit.save(tmp_path / "bare", rows=False)
    with pytest.raises(NotApplicableError, match="training rows"):
        om.load(tmp_path / "bare").stability(2)
    for option in ({"resamples": 0}, {"fraction": 1}):
        with pytest.raises(InputError, match=next(iter(option))):
            fit.stability(**option)


def test_a_rare_level_may_be_left_out(data):
    rare = data.assign(y=data.y.mask(data.index == 0, -1))
    fit = om.locscale_tree("y ~ age", rare, scale=None, alpha=1, max_splits=1)
    assert fit.stability(6, fraction=0.3, random_state=0).splits.share[0] == 1


@pytest.mark.parametrize("formula", ["y ~ 1", "y ~ noise"])
def test_a_root_alone(data, formula):
    stable = om.locscale_tree(formula, data, random_state=0).stability(2, random_state=0)
    assert stable.splits.empty
    assert "Resamples" in str(stable)
    assert stable.plot().axes


def test_a_count_is_divided_and_a_sampled_person_is_not():
    weights, rng = np.array([600.0, 300, 60, 40]), np.random.default_rng(0)
    counts = subsample(weights, True, 0.5, rng)
    assert counts.sum() == 500
    assert ((counts > 0) & (counts < weights)).all()
    assert sorted(subsample(weights, False, 0.5, rng) / weights) == [0, 0, 1, 1]


def test_a_split_lists_only_the_levels_that_reach_it():
    rng, site = np.random.default_rng(0), np.tile(list("abc"), 200)
    trait = pd.Series(site).map({"a": -5, "b": 0, "c": 2}) + rng.logistic(size=600)
    data = pd.DataFrame({"y": np.digitize(trait, [-4, -1, 1]), "site": site})
    fit = om.locscale_tree("y ~ site", data, scale=None, permutations=99, random_state=0)
    stable = fit.stability(3, random_state=0)
    assert stable.splits.threshold.tolist() == [("a",), ("b",)]
    assert stable.thresholds.set_index("threshold").share.to_dict() == {("a",): 1, ("b",): 1}
