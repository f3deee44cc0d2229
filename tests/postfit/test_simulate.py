"""Responses drawn from a fit."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ordmodels as om
from ordmodels.errors import DataWarning, InferenceWarning, InputError
from tests.contract.cases import each, study

DATA = study()


def copies(data, times):
    """New people who are like those of `data`."""
    return pd.concat(
        [data.assign(id=data.id + k * len(data)) for k in range(times)], ignore_index=True
    )


@each("se", "predict", without="routes")
def test_the_draws_follow_the_predicted_probabilities(case):
    fit = case.fit(DATA)
    prob = (fit.with_random("average") if "groups" in case.has else fit).predict()
    drawn = fit.simulate(draws=100, random_state=0)
    assert drawn.index.equals(prob.index)
    for level, own in prob.items():
        shares = (drawn == level).mean(axis=1)
        assert np.mean((shares - own) ** 2) < 1.35 * np.mean(own * (1 - own)) / 100
    pd.testing.assert_frame_equal(fit.simulate(draws=2, random_state=0), drawn.iloc[:, :2])


def test_labels_keep_their_order_and_a_missing_covariate_gives_no_answer():
    data = DATA.assign(y=DATA.y.map({1: "none", 2: "mild", 3: "bad", 4: "awful"}))
    fit = om.clm("y ~ x", data, levels=["none", "mild", "bad", "awful"])
    drawn = fit.simulate({"x": [-30, np.nan, 30]}, random_state=0)[0]
    assert list(drawn.dropna()) == ["none", "awful"] and drawn.isna()[1]
    assert om.clm("y ~ x", data.assign(y=fit.simulate(random_state=0)[0])).levels == fit.levels
    falling = om.clm("y ~ x", DATA, levels=[4, 3, 2, 1])
    assert list(falling.simulate(random_state=0)[0].cat.categories) == [4, 3, 2, 1]


def test_frequency_weights_are_not_silently_one_draw():
    with pytest.warns(DataWarning, match="one response for a row"):
        om.clm("y ~ x", DATA, weights="w").simulate()


def test_crossed_cutpoints_are_refused():
    with pytest.raises(InputError, match="negative or undefined"):
        om.clm("y ~ 1", DATA, nominal="~ x").simulate({"x": np.linspace(-99, 99, 50)})


def test_a_mixed_model_is_recovered():
    fit, new = om.clmm("y ~ x + (1 | id)", DATA), copies(DATA, 20)
    again = om.clmm("y ~ x + (1 | id)", new.assign(y=fit.simulate(new, random_state=0)[0]))
    assert_allclose(again.cov_re["id"], fit.cov_re["id"], 0.3)  # three standard errors
    with pytest.raises(InputError, match="'id'"):
        fit.simulate(new[["x"]])


@pytest.mark.parametrize("association", ["exchangeable", "pairwise", "~ distance + trt"])
def test_a_gee_is_recovered_from_new_people(association):
    data = om.datasets.load_koch()
    options = {"item": "day", "association": association}
    fit, new = om.ordgee("y ~ trt + day", data, **options), copies(data, 60)
    new = new.sample(frac=0.9, random_state=0)
    again = om.ordgee(
        "y ~ trt + day", new.assign(y=fit.simulate(new, random_state=0)[0]), **options
    )
    assert (abs(again.params - fit.params) < 3.5 * again.bse).all()
    assert (abs(again.assoc_params - fit.assoc_params) < 3.5 * again.assoc_bse).all()


def test_wide_items_with_levels_of_their_own():
    wide = DATA.drop(columns=["id", "item"]).assign(y2=DATA.y2.clip(2, 4))
    fit = om.ordgee("y + y2 ~ x", wide, levels={"y": [1, 2, 3, 4], "y2": [2, 3, 4]})
    new = pd.concat([wide] * 10, ignore_index=True)
    drawn = fit.simulate(new, random_state=0)[0].unstack()
    assert sorted(drawn.y2.unique()) == [2, 3, 4]
    again = om.ordgee(
        "y + y2 ~ x", new.assign(**drawn), levels={"y": [1, 2, 3, 4], "y2": [2, 3, 4]}
    )
    assert (abs(again.params - fit.params) < 3.5 * again.bse).all()
    assert (abs(again.assoc_params - fit.assoc_params) < 3.5 * again.assoc_bse).all()


def test_large_clusters_get_a_copula_and_a_warning():
    fit = om.ordgee("y ~ x", DATA, item=None)
    new = pd.DataFrame({"id": np.arange(12000) // 12, "x": np.resize(DATA.x, 12000)})
    with pytest.warns(InferenceWarning, match="Gaussian copula"):
        new["y"] = fit.simulate(new, random_state=0)[0]
    again = om.ordgee("y ~ x", new, item=None)
    assert_allclose(again.assoc_params, fit.assoc_params, 0.15)
    assert (abs(again.params - fit.params) < 3.5 * again.bse).all()


def test_several_responses_keep_their_association():
    fit = om.mvord_node("y + y2 ~ 1", DATA)
    drawn = fit.simulate(draws=20, random_state=0)
    stacked = pd.concat([drawn[k] for k in range(20)])
    assert stacked.y.corr(stacked.y2) == pytest.approx(DATA.y.corr(DATA.y2), abs=0.03)
