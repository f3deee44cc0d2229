"""ordforest on simulated data."""

import subprocess
import sys
import zipfile

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

import ordmodels as om
from ordmodels.errors import DataWarning, InferenceWarning, InputError, NotApplicableError
from tests.contract.cases import study

CUTS = np.array([-1.5, 0, 1.5])


def forest(data, formula="y ~ x + g", **options):
    return om.ordforest(formula, data, **{"trees": 40, "random_state": 0, **options})


def simulate(n, effect, seed=0):
    """The data, and their true probabilities."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(n, 3)), columns=["a", "b", "noise"])
    eta = np.asarray(effect(data))
    truth = np.diff(expit(CUTS - eta[:, None]), prepend=0, append=1)
    return data.assign(y=np.digitize(eta + rng.logistic(size=n), CUTS)), truth


def bent(data):
    return 3 * (data.a.abs() - 0.8) + data.b


def test_it_finds_a_bend_that_clm_cannot_and_knows_how_well_it_does():
    (train, _), (test, truth) = simulate(1500, bent), simulate(4000, bent, 1)
    fit = forest(train, "y ~ .", trees=80)
    found, best = om.scores.rps(fit, test), om.scores.rps(test.y, truth)
    assert found < 1.06 * best < 0.8 * om.scores.rps(om.clm("y ~ .", train), test)
    assert_allclose(fit.oob_score, found, rtol=0.07)
    assert_allclose(fit.oob_score, om.scores.rps(train.y, fit.predict_oob()))
    assert_allclose(
        fit.oob_scores.log_loss["forest"], om.scores.log_loss(train.y, fit.predict_oob())
    )
    assert fit.params["blend"] < 0.2
    curve = fit.effect_curves("a", at={"a": [-1.5, 0, 1.5]}, which="mean").predicted.to_numpy()
    assert min(curve[0], curve[2]) > curve[1] + 1.5
    ends = fit.predict_interval(test, 0.8)
    assert test.y.between(ends.lower, ends.upper).mean() > 0.8

    # Importance is what shuffling costs on new rows, within three standard errors.
    each = om.scores.rps(fit, test, average=False)
    for name, value in fit.importance.items():
        shuffled = test.assign(**{name: test[name].to_numpy()[::-1]})
        rises = om.scores.rps(fit, shuffled, average=False) - each
        assert abs(value - rises.mean()) < 3 * rises.std() * (1 / 1500 + 1 / 4000) ** 0.5
    assert list(fit.importance.index) == ["a", "b", "noise"]


def test_where_clm_is_right_it_loses_little_and_importance_counts_the_linear_part():
    train, test = (simulate(n, lambda d: d.a + d.b / 2, n)[0] for n in (600, 4000))
    fit = forest(train, "y ~ .")
    assert om.scores.rps(fit, test) < 1.015 * om.scores.rps(om.clm("y ~ .", train), test)
    assert fit.importance["a"] > 0.1


def test_noise_with_many_columns_and_levels_earns_nothing_out_of_bag():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(300, 40))).add_prefix("x")
    data = data.assign(y=rng.integers(0, 4, 300), g=pd.Categorical(rng.integers(0, 60, 300)))
    scores = forest(data, "y ~ .", min_leaf=3).oob_scores.rps
    assert scores.min() > 0.985 * scores["no covariates"]


def test_without_groups_a_forest_recognises_people_and_with_them_it_cannot():
    people = simulate(80, lambda d: 0 * d.a)[0].assign(id=np.arange(80))
    data = people.loc[people.index.repeat(5)]
    loose, whole = (forest(data, "y ~ a + b", groups=g).oob_scores.rps for g in (None, "id"))
    assert loose["forest"] < 0.6 * loose["no covariates"]
    assert whole["forest"] > 0.95 * whole["no covariates"]


def test_it_learns_from_missingness_and_from_a_factor_of_more_levels_than_bins():
    rng = np.random.default_rng(0)
    g, gap = rng.integers(0, 300, 3000), rng.random(3000) < 0.3
    x = np.where(gap, np.nan, rng.normal(size=3000))
    data = pd.DataFrame({"y": g % 2 + gap, "g": pd.Categorical(g), "x": x})
    fit = forest(data)
    assert fit.nobs == 3000
    assert (fit.predict_oob("class") == data.y).mean() > 0.97
    with pytest.warns(DataWarning, match="'g' has values that the forest has not seen .*999"):
        unseen = fit.predict({"g": [999], "x": [0.0]})
    assert_allclose(unseen, fit.predict({"g": [None], "x": [0.0]}))


@pytest.mark.parametrize("groups", [None, "id"])
def test_weights_are_repeated_rows_in_any_order_and_on_any_number_of_workers(groups):
    data = study()
    weighted = forest(data, weights="w", groups=groups)
    repeated = data.loc[data.index.repeat(data.w)].sample(frac=1, random_state=0)
    with joblib.parallel_config("threading"):
        again = forest(repeated, groups=groups, n_jobs=2)
    assert_allclose(again.predict(data), weighted.predict(data), atol=1e-9)
    assert_allclose(again.oob_scores, weighted.oob_scores)
    assert_allclose(again.importance, weighted.importance)


def test_sampling_weights_shift_the_shares_whatever_their_scale():
    data = study().assign(w=lambda d: np.where(d.y == 4, 4.0, 1.0))
    one, other = (forest(data, weights=k * data.w, weight_type="sampling") for k in (1, 1000))
    assert_allclose(one.predict(), other.predict(), atol=1e-6)
    share = np.average(one.predict_oob()[4], weights=data.w)
    assert_allclose(share, np.average(data.y == 4, weights=data.w), atol=0.04)


def test_several_responses_are_a_forest_each(tmp_path):
    data = study().set_axis([3] * 300)
    both, alone = forest(data, "y + y2 ~ x + g"), forest(data, "y2 ~ x + g")
    part = both.for_response("y2")
    assert both.levels == {"y": [1, 2, 3, 4], "y2": [1, 2, 3, 4]}
    for ask in ("predict", "predict_oob", "predict_interval", "predict_quantiles"):
        assert_allclose(getattr(both, ask)()["y2"], getattr(alone, ask)())
    assert_allclose(part.effect_curves("g"), alone.effect_curves("g"))
    assert_allclose(part.fit(trees=40).predict(), alone.predict())
    assert_allclose(om.scores.rps(both, data, response="y2"), om.scores.rps(part))
    assert_allclose(both.oob_score, (both.for_response("y").oob_score + alone.oob_score) / 2)
    with pytest.raises(NotApplicableError, match="for_response"):
        both.effect_curves("x")
    with pytest.raises(InputError, match="'z' is not a response"):
        both.for_response("z")
    both.save(tmp_path / "fit", rows=False)
    assert_allclose(om.load(tmp_path / "fit").for_response("y2").predict(data), alone.predict())


@pytest.mark.parametrize("n", [3, 8, 60])
def test_separated_tiny_or_constant_data_give_every_level_a_chance(n):
    data = pd.DataFrame({"x": np.arange(n), "g": "a", "c": 1.0, "y": 3 * np.arange(n) // n})
    prob = forest(data, "y ~ .").predict({"x": [-1e300, 1e300, np.nan], "g": "a", "c": 5.0})
    assert (prob > 0).all(axis=None)
    assert_allclose(prob.sum(axis=1), 1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"trees": 0}, "trees"),
        ({"min_leaf": "best"}, '"auto" or a whole number'),
        ({"min_leaf": 0.5}, "min_leaf"),
        ({"groups": np.ones(300)}, "same value in every row"),
        ({"formula": "y ~ 1"}, "needs covariates"),
        ({"formula": "y ~ x*g"}, "interaction"),
    ],
)
def test_bad_calls(options, message):
    with pytest.raises(InputError, match=message):
        forest(study(), **options)


def test_doubtful_calls_warn():
    data = study()
    with pytest.warns(InferenceWarning, match="No tree left out"):
        assert forest(data, trees=2).predict_oob().isna().any(axis=None)
    with pytest.warns(DataWarning, match="No tree has a split"):
        forest(data, min_leaf=200)
    with pytest.warns(DataWarning, match='weight_type="sampling"'):
        forest(data, weights=37.3 * data.w)


@pytest.mark.thorough
def test_it_needs_no_scikit_learn_and_is_saved_as_plain_arrays(tmp_path):
    code = (
        "import sys; sys.modules['sklearn'] = None; import ordmodels as om\n"
        "om.ordforest('rating ~ temp', om.datasets.load_wine(), trees=60).save(sys.argv[1])"
    )
    subprocess.run([sys.executable, "-c", code, tmp_path / "fit"], check=True)
    with zipfile.ZipFile(tmp_path / "fit") as archive:
        for name in set(archive.namelist()) - {"model.json"}:
            assert np.load(archive.open(name), allow_pickle=False).dtype.kind in "biuf"
    assert om.load(tmp_path / "fit").predict().shape == (72, 5)
