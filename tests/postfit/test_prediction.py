import copy

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.genmod.families import Binomial
from statsmodels.genmod.generalized_linear_model import GLM

import ordmodels as om
from ordmodels.core.results import fitted
from ordmodels.errors import InputError, NotApplicableError


@pytest.mark.parametrize("which", ["prob", "cumprob", "mean"])
def test_standard_errors_are_the_delta_methods_by_brute_force(fit, data, which):
    rows, moved = data.iloc[[3, 1, 1, 8]], copy.copy(fit)
    if which != "prob" and not fitted(fit).response.ordered:
        pytest.skip("The levels have no order in this model.")

    def at(params):
        moved.params = params
        return moved.predict(rows, which).to_numpy().ravel()

    steps = np.eye(len(fit.params)) * 1e-6
    jacobian = np.column_stack([at(fit.params + s) - at(fit.params - s) for s in steps]) / 2e-6
    expected = np.sqrt(np.diag(jacobian @ fit.cov_params().to_numpy() @ jacobian.T))
    found = fit.get_prediction(rows, which)
    assert found.predicted.equals(fit.predict(rows, which))
    assert found.se.index.equals(rows.index)
    assert_allclose(found.se.to_numpy().ravel(), expected, rtol=1e-5, atol=1e-9)


def test_binary_intervals_match_statsmodels(data):
    rows = data.assign(y=(data["y"] > 2).astype(int))
    exog = rows[["x", "z"]].assign(one=1.0)
    theirs = GLM(rows["y"], exog, Binomial()).fit(tol=1e-12).get_prediction(exog).summary_frame(0.1)
    ours = om.clm("y ~ x + z", rows).get_prediction().summary_frame(0.1).xs(1, level="level")
    assert_allclose(ours, theirs, rtol=1e-5)


def test_a_gees_intervals_use_its_sandwich(data):
    copies = data.head(200).loc[np.arange(200).repeat(3)].assign(id=data["id"].to_numpy())
    copies["item"] = data["item"].to_numpy()
    gee = om.ordgee("y ~ x", copies, association="independence")
    once = om.clm("y ~ x", data.head(200), cov_type="robust")
    assert_allclose(gee.get_prediction(data).se, once.get_prediction(data).se, rtol=0.12)


def test_intervals_stay_possible_far_from_the_data(clm, data):
    rows = data.head(4).assign(x=[-900, -12, 12, 900])
    for which, ends in (("prob", (0, 1)), ("cumprob", (0, 1)), ("mean", (1, 4))):
        table = clm.get_prediction(rows, which).summary_frame()
        assert table[["lower", "upper"]].stack().between(ends[0] - 1e-12, ends[1] + 1e-12).all()
        assert (table["lower"] <= table["predicted"] + 1e-12).all()
        assert (table["predicted"] <= table["upper"] + 1e-12).all()


def test_the_layouts_agree_and_a_gap_gives_nan(clm, data):
    rows = data.head(3).assign(z=[1, None, 2]).set_axis(["u", "v", "u"])
    found = clm.get_prediction(rows)
    limits, table = found.conf_int(0.2), found.summary_frame(0.2)
    assert limits["lower"].index.equals(rows.index)
    assert_allclose(limits["upper"].to_numpy().ravel(), table["upper"])
    assert table.isna().all(axis=1).tolist() == [False] * 4 + [True] * 4 + [False] * 4
    assert list(clm.get_prediction(rows, "mean").conf_int()) == ["lower", "upper"]
    assert clm.get_prediction(data.head(0)).summary_frame().empty


def test_a_model_with_no_covariates_has_the_binomial_error(data):
    found = om.clm("y ~ 1", data).get_prediction(data.head(2))
    assert_allclose(found.se, np.sqrt(found.predicted * (1 - found.predicted) / 600), rtol=1e-5)


def test_models_without_intervals_say_why(torque, joint):
    with pytest.raises(NotApplicableError, match="TORQUE"):
        torque.get_prediction()
    with pytest.raises(NotApplicableError, match="several"):
        joint.get_prediction()


def test_curves_are_averages_of_predict(fit, data):
    table = fit.effect_curves("x", points=3)
    weights = data["w"] if fitted(fit).sample.weighted else None
    grid = np.linspace(data["x"].min(), data["x"].max(), 3)
    expected = [np.average(fit.predict(data.assign(x=x)), 0, weights) for x in grid]
    assert_allclose(table["predicted"], np.ravel(expected), atol=1e-12)


def test_curves_at_fixed_values_are_single_predictions(clm, data):
    at = {"x": [0, 1], "flag": True}
    table = clm.effect_curves("x", by="g", at=at, others="median", alpha=0.1)
    assert table.index.names == ["g", "x", "y"]
    row = {"x": 1, "g": "c", "flag": True, "z": data["z"].median()}
    assert_allclose(table.loc["c"].loc[1], clm.get_prediction(row).summary_frame(0.1), rtol=1e-5)


def test_a_number_in_by_is_shown_at_its_quartiles(clm, data):
    shown = clm.effect_curves("g", by="z").index.unique("z")
    assert_allclose(shown, np.quantile(data["z"], [0.25, 0.5, 0.75], method="midpoint"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"x": "age"}, "not a variable"),
        ({"x": "x", "by": "x"}, "both"),
        ({"x": "x", "at": {"z": [1, 2]}}, "several values of 'z'"),
        ({"x": "x", "at": pd.DataFrame({"z": [1]})}, "at must be"),
        ({"x": "x", "points": 1}, "points"),
        ({"x": "x", "alpha": 5}, "alpha"),
    ],
)
def test_bad_curves_are_refused(clm, options, message):
    with pytest.raises(InputError, match=message):
        clm.effect_curves(**options)
