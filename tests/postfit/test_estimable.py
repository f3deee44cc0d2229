"""What a fit with dropped columns, or with no finite maximum, knows and does not know."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ordmodels as om
from ordmodels.core.results import fitted
from ordmodels.errors import DataWarning, InferenceWarning, SeparationWarning
from tests.contract.cases import study

CELLS = pd.DataFrame({"g": list("aabbcc"), "t": ["no", "yes"] * 3, "x": 0.0})
LACKED = [False, False, False, True, False, False]


@pytest.fixture
def data():
    data = study()
    data["t"] = np.where(np.random.default_rng(3).random(len(data)) < 0.5, "no", "yes")
    return data.assign(strain=data.g + data.t)


@pytest.fixture
def holed(data):
    return data.query("strain != 'byes'")


def dropping(function, *args, **options):
    with pytest.warns(DataWarning, match="collinear"):
        return function(*args, **options)


def test_an_empty_cell_keeps_its_number_and_loses_its_interval(holed, tmp_path):
    dropping(om.clm, "y ~ x + g*t", holed).save(tmp_path / "fit", rows=False)
    fit = om.load(tmp_path / "fit")
    with pytest.warns(InferenceWarning, match="1 row are not estimable"):
        found = fit.get_prediction(CELLS)
    assert found.predicted.notna().all(axis=None)
    assert found.se.isna().all(axis=1).tolist() == LACKED
    cells = om.clm("y ~ x + strain", holed)
    known = CELLS.assign(strain=CELLS.g + CELLS.t).drop(3)
    assert_allclose(found.se.drop(3), cells.get_prediction(known).se, rtol=1e-5)


def test_only_the_effects_that_need_the_empty_cell_are_lost(holed):
    fit = dropping(om.clm, "y ~ x + g*t", holed)
    with pytest.warns(InferenceWarning, match="not estimable"):
        effects = fit.get_margeff()
        curves = fit.effect_curves("g", "t", which="mean")
    assert effects.margeff.dropna().index.tolist() == ["x", "g[c vs a]"]
    assert "not estimable" in str(effects)
    assert curves["predicted"].isna().tolist() == [False] * 4 + [True, False]
    fit.get_margeff({"g": "a"}, variables="t")


def test_a_contrast_may_be_estimable_where_its_rows_are_not(holed):
    fit = fitted(dropping(om.clm, "y ~ x + g*t", holed))
    frame = fit.new_rows({"g": ["b", "b", "a"], "t": "yes", "x": [0.0, 1.0, 0.0]})[0]
    assert fit.estimable(frame).tolist() == [False, False, True]
    assert fit.estimable(frame, np.array([[1, -1, 0], [1, 0, -1]])).tolist() == [True, False]


@pytest.mark.parametrize("function", [om.clm, om.ordgee, om.cancor])
@pytest.mark.parametrize(("unit", "origin"), [(1, 0), (1e-9, 0), (1e9, 0), (1, 1e6)])
def test_collinear_numbers_in_any_units(data, function, unit, origin):
    data = data.assign(u=unit * data.x / 3 + origin)
    fit = dropping(function, "y ~ x + u", data)
    predict = fit.transform if function is om.cancor else fit.predict
    predict(data.assign(x=data.x + 30, u=data.u + 10 * unit))
    with pytest.warns(InferenceWarning, match="300 rows are not estimable"):
        predict(data.assign(x=data.x + 0.01))
    if function is not om.cancor:
        with pytest.warns(InferenceWarning, match="not estimable"):
            assert fit.get_margeff().margeff.isna().all(axis=None)


@pytest.mark.parametrize("part", ["scale", "nominal"])
def test_an_empty_cell_in_another_part(holed, part):
    fit = dropping(om.clm, "y ~ x", holed.assign(y=np.arange(len(holed)) % 3), **{part: "~ g*t"})
    assert (~fitted(fit).estimable(fitted(fit).new_rows(CELLS)[0])).tolist() == LACKED


def test_slopes_that_give_way_to_nominal_terms(data):
    om.clm("y ~ x + g", data, nominal="~ g").get_margeff()
    fit = om.clm("y ~ x + strain", data, nominal="~ t")
    with pytest.warns(InferenceWarning, match="1 row are not estimable"):
        fit.predict({"x": 0, "strain": "ayes", "t": ["yes", "no"]})


def test_items_with_their_own_cutpoints_and_nodes_that_share_slopes(holed):
    wide = holed.drop(columns=["id", "item"]).assign(y2=holed.y2.clip(upper=3))
    gee = dropping(om.ordgee, "y + y2 ~ x + g*t", wide)
    with pytest.warns(InferenceWarning, match="2 rows are not estimable"):
        gee.predict(CELLS, which="mean")
    tree = [om.Node([1, 2], share="s"), om.Node([3, 4], share="s")]
    with pytest.warns(om.errors.OrdModelsWarning):
        fit = fitted(om.pcglm("y ~ x + g*t", holed, tree=tree))
    assert (~fit.estimable(fit.new_rows(CELLS)[0])).tolist() == LACKED


@pytest.mark.filterwarnings("ignore::ordmodels.errors.OrdModelsWarning")
@pytest.mark.parametrize(
    ("function", "options"),
    [
        (om.clm, {}),
        (om.stereotype, {}),
        (om.catglm, {"ratio": "sequential", "design": "complete"}),
        (om.catglm, {"ratio": "sequential", "constraints": {"x": "complete"}}),
    ],
)
@pytest.mark.parametrize("terms", [["x", "g", "strain"], ["x", "g:t", "g:C(item)"]])
def test_drop1_is_the_fit_without_the_term(data, function, options, terms):
    full = function("y ~ " + " + ".join(terms), data, **options)
    table = full.drop1()
    for term in terms[1:]:
        if "constraints" in options and ":" in term:
            continue
        small = function("y ~ " + " + ".join(t for t in terms if t != term), data, **options)
        row = table.loc[term]
        assert row["df"] == len(full.params) - len(small.params)
        if row["df"]:
            assert_allclose(row["llf"], small.llf, atol=1e-6)
        else:
            assert "not estimable" in row["note"]


def test_wald_tests_say_what_they_do_not_test(data):
    fit = dropping(om.clm, "y ~ g + strain", data)
    with pytest.warns(InferenceWarning, match="strain: Tested on only 3 of its 5"):
        tests = fit.wald_test_terms()
    assert tests.table["pvalue"].isna().tolist() == [True, False]
    assert "g: Not estimable" in str(tests)
    assert list(om.clm("y ~ x + g*t", data, scale="~ x").wald_test_terms().notes) == ["g", "t"]


@pytest.mark.parametrize("link", ["logit", "probit", "cloglog", "cauchit"])
def test_separation_does_not_shrink_an_interval_to_a_point(link):
    data = pd.DataFrame({"g": ["p"] * 10 + ["q"] * 10, "y": [1, 2, 3] * 3 + [2] + [3] * 10})
    with pytest.warns(SeparationWarning):
        fit = om.clm("y ~ g", data, link=link)
    for which in ("prob", "mean"):
        with pytest.warns(InferenceWarning, match="probability of 0 or 1"):
            assert fit.get_prediction({"g": "q"}, which).conf_int().isna().all(axis=None)
    with pytest.warns(InferenceWarning, match="probability of 0 or 1"):
        assert fit.get_margeff().margeff_se.isna().all(axis=None)
        assert fit.effect_curves("g")["se"].isna().tolist() == [False] * 3 + [True] * 3
    share = np.array([0.3, 0.4, 0.3])
    errors = fit.get_prediction({"g": "p"}).se.iloc[0]
    assert_allclose(errors, np.sqrt(share * (1 - share) / 10), rtol=1e-3)
