"""Warnings of designs that cannot bear the usual inference. The data are simulated or bundled."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ordmodels as om
from ordmodels.errors import InferenceWarning, collected

AGREEABLE = ["A1", "A2", "A3", "A4", "A5"]


def panel(people, visits, seed=0):
    rng = np.random.default_rng(seed)
    person, visit = np.divmod(np.arange(people * visits), visits)
    x = rng.normal(size=len(person))
    latent = 0.8 * x + rng.normal(size=people)[person] + rng.logistic(size=len(person))
    y = np.digitize(latent, [-2, -0.7, 0.7, 2]) + 1
    return pd.DataFrame({"id": person, "t": visit, "x": x, "arm": person % 2, "y": y})


def said(model, *args, **options):
    with collected() as held:
        model(*args, **options)
    return " ".join(message for message, _ in held)


def test_few_groups_get_the_critical_value_of_a_balanced_linear_model():
    critical = stats.t.ppf(0.975, 8) * np.sqrt(10 / 8)
    with pytest.warns(InferenceWarning, match=f"only 10 levels.* in 'arm'\\..*{critical:.2f}"):
        om.clmm("y ~ x + arm + (1 | id)", panel(10, 30))
    om.clmm("y ~ x + (1 | id)", panel(10, 30))
    om.clmm("y ~ x + arm + (1 | id)", panel(20, 15))


def test_a_variance_for_each_arm_is_no_random_slope():
    data = panel(500, 2).assign(control=lambda d: 1 - d.arm)
    om.clmm("y ~ arm + (0 + arm + control || id)", data, quadrature=3)
    om.clmm("y ~ arm + (0 + C(arm) || id)", data, quadrature=3)
    assert "constant within" in said(om.clmm, "y ~ arm + (1 + arm | id)", data, quadrature=1)
    assert "more rows than" in said(om.clmm, "y ~ x + (1 + x | id)", data, quadrature=1)


@pytest.mark.parametrize("model", [om.clm, om.orm, om.catglm, om.stereotype])
def test_a_dummy_for_each_person(model):
    data = panel(30, 5)
    assert "clmm with (1 | id)" in said(model, "y ~ x + C(id)", data)
    assert "incidental" not in said(model, "y ~ x + C(id)", data.assign(n=3), weights="n")


def test_few_dummies_and_bias_reduction_get_no_such_warning():
    assert "incidental" not in said(om.clm, "y ~ x + C(id)", panel(10, 5))
    assert "incidental" not in said(om.clm, "y ~ x + C(id)", panel(30, 5), bias_reduction=True)


REPEATED = {
    "gee": lambda d: om.ordgee("y ~ x + t", d, item="t"),
    "gee by position": lambda d: om.ordgee("y ~ x", d.sort_values("t")),
    "dropout": lambda d: om.ordgee("y ~ arm + t", d, item="t", dropout="~ x"),
    "mixed": lambda d: om.clmm("y ~ x + t + (1 | id)", d),
    "mixed with no time": lambda d: om.clmm("y ~ x + (1 | id)", d.sort_values("t")),
    "clustered": lambda d: om.clm("y ~ x + C(t)", d, groups="id"),
}


@pytest.mark.parametrize("model", REPEATED)
@pytest.mark.parametrize("death", [1, 5])
def test_a_level_after_which_everyone_leaves(model, death):
    data = panel(150, 4)
    dies = data.y == death
    alive = dies.groupby(data.id).cumsum() == dies
    shuffled = data[alive].sample(frac=1, random_state=0)
    assert f"again after the level {death} of 'y'" in said(REPEATED[model], shuffled)
    carried = data.assign(y=data.y.where(alive, death))
    if model != "dropout":  # which needs somebody to leave
        assert "answers again" not in said(REPEATED[model], carried)


def test_a_dropout_model_that_death_separates_advises_only_what_ordgee_takes():
    data = panel(150, 4)
    dies = data.y == 5
    alive = data[dies.groupby(data.id).cumsum() == dies]
    text = said(om.ordgee, "y ~ arm + t", alive, item="t", dropout="~ previous")
    assert "separation" in text and "as death does" in text
    assert "bias_reduction" not in text


def test_a_level_that_only_the_last_visit_reaches_is_not_death():
    data = panel(150, 4)
    data["y"] = data.y.where(data.t == 3, data.y.clip(upper=4))
    assert "answers again" not in said(REPEATED["gee"], data)
    assert "answers again" not in said(REPEATED["mixed"], data)


@pytest.fixture(scope="module")
def wide():
    return om.datasets.load_bfi().head(400).assign(id=range(400))


@pytest.mark.parametrize(
    ("model", "formula", "options"),
    [
        (om.ordgee, "y ~ item + sex", {}),
        (om.clmm, "y ~ item + sex + (1 | id)", {}),
        (om.clmm, "y ~ sex + (1 | id) + (1 | item)", {}),
        (om.clm, "y ~ item + sex", {"groups": "id"}),
    ],
)
def test_a_reverse_keyed_item_in_long_data(wide, model, formula, options):
    long = wide.melt(["id", "sex"], AGREEABLE, var_name="item", value_name="y")
    assert "answers to 'A1' of 'item'" in said(model, formula, long, **options)
    mended = long.assign(y=long.y.where(long.item != "A1", 7 - long.y))
    assert "run against" not in said(model, formula, mended, **options)


def test_reverse_keyed_items_in_wide_data(wide):
    # The inventory's published keys reverse C4 and C5.
    assert "to 'C4', 'C5' of" in said(om.ordgee, "C1 + C2 + C3 + C4 + C5 ~ item + sex", wide)
    items = " + ".join(AGREEABLE)
    assert "run against" not in said(om.ordgee, f"{items} ~ item * sex", wide)
    levels = dict.fromkeys(AGREEABLE, (1, 2, 3, 4, 5, 6)) | {"A1": (6, 5, 4, 3, 2, 1)}
    assert "run against" not in said(om.ordgee, f"{items} ~ sex", wide, levels=levels)


def test_ranks_have_no_reversed_item():
    data = panel(400, 3)
    data["y"] = data.x.groupby(data.id).rank()
    assert "run against" not in said(om.clm, "y ~ arm + C(t)", data, groups="id")


def test_the_periods_of_a_crossover_trial_are_not_reversed_items():
    data = panel(300, 2).assign(treated=lambda d: (d.arm + d.t) % 2)
    noise = np.random.default_rng(1).logistic(size=len(data))
    data["y"] = np.digitize(3 * data.treated + noise, [0, 1.5, 3])
    assert data.pivot(index="id", columns="t", values="y").corr().iloc[0, 1] < -0.2
    assert "run against" not in said(om.ordgee, "y ~ treated + t", data, item="t")
