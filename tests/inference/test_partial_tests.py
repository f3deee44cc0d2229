"""A test that leaves something out says so, and pooling has the right degrees of freedom."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ordmodels as om
from ordmodels.errors import InferenceWarning, silenced
from tests.inference.test_designs import panel

DATA = panel(120, 4).assign(g=lambda d: np.array(list("abc"))[d.id % 3])
EMPTY_CELL = DATA[(DATA.g != "c") | (DATA.arm == 0)]


def test_brant_names_the_term_that_the_overall_row_leaves_out():
    fit = om.clm("rating ~ temp + contact", om.datasets.load_wine())
    with pytest.warns(InferenceWarning, match=r"\(overall\): Leaves out 'temp'"):
        table = fit.brant_test()
    assert table.loc["(overall)", "df"] == 3
    assert "Leaves out 'temp'" in table.loc["(overall)", "note"]


def test_nominal_test_says_that_the_data_determine_only_some_effects():
    data = DATA.assign(y=DATA.y.where(DATA.g != "c", DATA.y.clip(upper=2)))
    with pytest.warns(InferenceWarning, match="g: Tested on only . of its 6"):
        table = om.clm("y ~ x + g", data).nominal_test()
    assert f"only {table.loc['g', 'df']} of its 6" in table.loc["g", "note"]
    assert table.loc["x", "note"] == ""


@pytest.mark.parametrize("model", [om.clm, om.orm, om.catglm, om.ordgee])
def test_an_empty_cell_lowers_the_degrees_of_freedom_aloud(model):
    with silenced():
        full = model("y ~ g * C(arm)", EMPTY_CELL)
    additive = model("y ~ g + C(arm)", EMPTY_CELL)
    calls = [full.wald_test_terms, lambda: additive.add1("g:C(arm)")]
    calls.append((lambda: additive.score_test("g:C(arm)")) if model is om.ordgee else full.drop1)
    for call in calls:
        with pytest.warns(InferenceWarning, match=r"g:C\(arm\): Tested on only . of its") as caught:
            result = call()
        assert len(caught) == 1
        assert "Tested on only" in " ".join(str(result).split())


@pytest.mark.parametrize(("test", "each"), [("nominal_test", 3), ("scale_test", 1)])
def test_an_empty_cell_has_no_nominal_or_scale_effect(test, each):
    with silenced():
        fit = om.clm("y ~ g * C(arm)", EMPTY_CELL)
    with pytest.warns(InferenceWarning, match=f"only {4 * each} of its {5 * each}"):
        table = getattr(fit, test)()
    assert table.loc["g", "note"] == ""


def test_too_few_clusters_lower_the_degrees_of_freedom_aloud():
    with silenced():
        fit = om.clm("y ~ x + C(t)", DATA, groups="g")
    with pytest.warns(InferenceWarning, match="only 2 of its 3"):
        assert "singular" in str(fit.wald_test_terms())
    with pytest.warns(InferenceWarning, match="only 2 of its 7"):
        fit.wald_test(np.eye(8)[1:])


def imputations(data):
    rng = np.random.default_rng(1)
    return [data.assign(x=data.x + rng.normal(0, 0.2, len(data))) for _ in range(3)]


@pytest.mark.parametrize("model", [om.orm, om.clm])
def test_a_continuous_response_pools_with_a_linear_models_degrees_of_freedom(model):
    data = DATA.head(45).assign(cost=lambda d: d.y + np.arange(45) / 45)
    with silenced():
        fits = [model("cost ~ x + arm", one, levels=sorted(data.cost)) for one in imputations(data)]
    assert_allclose(om.pool(fits).df, om.pool(fits, df_complete=45 - 3).df)


def test_pooling_two_kinds_of_prediction_warns():
    fits = [om.clmm("y ~ x + (1 | id)", one) for one in imputations(DATA)]
    with pytest.warns(InferenceWarning, match="same with_random"):
        om.pool([fits[0].with_random("zero"), *fits[1:]])
    om.pool([fits[0].with_random("average"), *fits[1:]])
    om.pool([fit.with_random("zero") for fit in fits])


def test_backward_says_that_it_dropped_a_term_on_part_of_its_test():
    with silenced():
        fit = om.ordgee("y ~ g * arm", EMPTY_CELL, item=None)
    with pytest.warns(InferenceWarning, match="g:arm: Tested on only 1 of its 2"):
        fit.backward(drop="g:arm", keep=["g", "arm"])
