"""Models whose predictions are not one for each row of the data: wide answers, and choices."""

import copy

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ordmodels as om
from ordmodels.errors import InputError, NotApplicableError

NESTS = {"fly": ["air"], "ground": ["train", "bus", "car"]}


@pytest.fixture(scope="module")
def wide(data):
    answers = data.pivot(index="id", columns="item", values="y")
    return answers.join(data.groupby("id")[["x", "g", "w"]].first()).rename_axis(index=None)


@pytest.fixture(scope="module")
def travel():
    data = om.datasets.load_travel_mode()
    return data.assign(w=data["individual"] % 3 + 1)


@pytest.fixture(scope="module")
def choice(travel):
    keys = {"case": "individual", "alternative": "mode", "nests": NESTS, "chooser": "~ income"}
    return om.nested_logit("choice ~ log(gcost) + wait", travel, weights="w", **keys)


def test_wide_answers_give_what_long_ones_do(wide):
    long = wide.reset_index(names="id").melt(["id", "x", "g", "w"], var_name="item", value_name="y")
    a = om.ordgee("p + q + r ~ x*item + g", wide, weights="w")
    b = om.ordgee("y ~ x*item + g", long, weights="w")
    expected = b.get_margeff().summary_frame()
    for rows in (None, wide):
        assert_allclose(a.get_margeff(data=rows).summary_frame(), expected, rtol=1e-4, atol=1e-7)
        assert om.scores.rps(a, rows) == pytest.approx(om.scores.rps(b, long))
    assert om.scores.rps(a, wide, weights=wide["w"].to_numpy()) == om.scores.rps(a, wide)
    assert_allclose(a.effect_curves("item"), b.effect_curves("item"), rtol=1e-4)
    found = a.get_prediction(wide.head(1))
    assert found.se.index.equals(a.predict(wide.head(1)).index)
    assert_allclose(found.se, b.get_prediction(long[long["id"] == 0]).se, rtol=1e-4)
    assert "50 clusters" in str(om.bootstrap(a, 3, groups=wide.index // 4, random_state=0))


def test_items_with_their_own_levels(data):
    rows = data.assign(y=data["y"].mask(data["item"] == "p", data["y"].clip(upper=3)))
    levels = {"p": [1, 2, 3], "q": [1, 2, 3, 4], "r": [1, 2, 3, 4]}
    fit = om.ordgee("y ~ x", rows, levels=levels)
    up, down = (fit.predict(rows.assign(x=rows["x"] + h)).mean() for h in (1e-4, -1e-4))
    assert_allclose(fit.get_margeff().margeff.loc["x"], (up - down) / 2e-4, atol=1e-8)
    table = fit.get_prediction(rows.head(2)).summary_frame()
    assert table.iloc[3].tolist() == [0, 0, 0, 0]
    assert (table["se"].iloc[4:] > 0).all()
    assert len(fit.plot_effects("x", by="item", points=3).axes) == 3


def test_an_alternatives_attribute_has_an_effect_on_every_alternative(choice, travel):
    effects, weights = choice.get_margeff(), travel.groupby("individual")["w"].first()
    assert len(effects.margeff) == 4 + 4 + 1
    assert_allclose(effects.margeff.sum(axis=1), 0, atol=1e-10)
    for name, column, rows in [
        ("gcost[bus]", "gcost", travel["mode"] == "bus"),
        ("income", "income", True),
    ]:
        moved = (travel.assign(**{column: travel[column] + h * rows}) for h in (1e-3, -1e-3))
        up, down = (np.average(choice.predict(frame), 0, weights) for frame in moved)
        assert_allclose(effects.margeff.loc[name], (up - down) / 2e-3, atol=1e-9)
    own = choice.get_margeff(variables="gcost", data=travel)
    assert (np.diag(own.margeff) < 0).all()
    assert_allclose(own.margeff_se, effects.margeff_se[:4])


def test_the_mean_case_has_each_alternatives_own_means(choice, travel):
    case = travel.head(4).copy()
    for name in ("gcost", "wait", "income"):
        sums = (travel[name] * travel["w"]).groupby(travel["mode"], observed=True).sum()
        case[name] = sums[case["mode"]].to_numpy() / travel["w"][::4].sum()
    assert_allclose(
        choice.get_margeff("mean").margeff, choice.get_margeff(data=case).margeff, atol=1e-8
    )


def test_choices_have_intervals_curves_scores_and_a_bootstrap(choice, travel):
    moved, rows = copy.copy(choice), travel.head(8)

    def at(params):
        moved.params = params
        return moved.predict(rows).to_numpy().ravel()

    steps = np.eye(len(choice.params)) * 1e-6
    slopes = np.column_stack([at(choice.params + s) - at(choice.params - s) for s in steps]) / 2e-6
    expected = np.sqrt(np.diag(slopes @ choice.cov_params().to_numpy() @ slopes.T))
    assert_allclose(choice.get_prediction(rows).se.to_numpy().ravel(), expected, rtol=1e-4)
    curve = choice.effect_curves("gcost[air]", points=3)["predicted"].xs("air", level=-1)
    assert curve.is_monotonic_decreasing
    cases = travel["w"][::4].sum()
    for data in (None, travel, travel[::-1]):
        assert om.scores.log_loss(choice, data) == pytest.approx(-choice.llf / cases)
    assert "whole" in str(om.bootstrap(choice, 3, random_state=0))
    with pytest.raises(NotApplicableError, match="total order"):
        om.scores.rps(choice)
    with pytest.raises(InputError, match="same in all rows"):
        om.scores.brier(choice, travel, weights="gcost")
