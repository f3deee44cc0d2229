import copy
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.discrete.discrete_model import Logit, MNLogit

import ordmodels as om
from ordmodels.core.inference.covariance import Covariance
from ordmodels.core.results import fitted
from ordmodels.errors import (
    DataWarning,
    InferenceWarning,
    InputError,
    NotApplicableError,
    warn,
    warning_once,
)
from ordmodels.postfit.effects import population
from ordmodels.postfit.effects.delta import Surface
from tests.postfit.conftest import simulate

CONTRASTS = {"g": ["a", "b", "c"], "flag": [False, True], "item": ["p", "q", "r"]}


def by_predict(fit, data, which="prob"):
    """Average effects from `predict` alone."""
    weights = data["w"] if fitted(fit).sample.weighted else None

    def mean(**values):
        return np.average(fit.predict(data.assign(**values), which), axis=0, weights=weights)

    effects = {}
    for name in fitted(fit).variables():
        if name in CONTRASTS:
            base, *others = CONTRASTS[name]
            for other in others:
                effects[f"{name}[{other} vs {base}]"] = mean(**{name: other}) - mean(**{name: base})
        else:
            up, down = (mean(**{name: data[name] + h}) for h in (1e-4, -1e-4))
            effects[name] = (up - down) / 2e-4
    return pd.DataFrame.from_dict(effects, orient="index")


def test_effects_equal_differences_of_predict_and_sum_to_zero(fit, data):
    found, expected = fit.get_margeff().margeff, by_predict(fit, data)
    assert list(found.index) == list(expected.index)
    assert list(found.columns) == fit.levels
    assert_allclose(found, expected, atol=2e-8)
    assert_allclose(found.sum(axis=1), 0, atol=1e-9)


@pytest.mark.thorough
def test_the_covariance_is_the_delta_methods_by_brute_force(fit, data):
    rows, moved, columns = data.head(40), copy.copy(fit), []
    for step in np.eye(len(fit.params)) * 1e-4:
        ends = []
        for sign in (1, -1):
            moved.params = fit.params + sign * step
            ends.append(moved.get_margeff(data=rows).params.to_numpy())
        columns.append((ends[0] - ends[1]) / 2e-4)
    jacobian = np.column_stack(columns)
    expected = jacobian @ fit.cov_params().to_numpy() @ jacobian.T
    assert_allclose(fit.get_margeff(data=rows).cov_params(), expected, rtol=1e-4, atol=1e-8)


def test_the_fast_path_agrees_with_the_general_one(fit, monkeypatch):
    fast = fit.get_margeff({"x": [-1, 0.5]})
    monkeypatch.setattr(population, "surface_of", Surface)
    general = fit.get_margeff({"x": [-1, 0.5]})
    assert_allclose(fast.margeff, general.margeff, atol=1e-8)
    assert_allclose(fast.margeff_se, general.margeff_se, rtol=1e-4)


@pytest.mark.parametrize(
    ("at", "dummy"),
    [("overall", False), ("overall", True), ("mean", False), ("mean", True), ("median", False)],
)
def test_binary_logit_matches_statsmodels(data, at, dummy):
    rows = data.assign(y=(data["y"] > 2).astype(int))
    ours = om.clm("y ~ x + z + d", rows).get_margeff(at, dummy=dummy)
    theirs = Logit(rows["y"], rows[["x", "z", "d"]].assign(one=1.0)).fit(disp=0)
    theirs = theirs.get_margeff(at, dummy=dummy)
    assert_allclose(ours.margeff[1], theirs.margeff, rtol=1e-6)
    assert_allclose(ours.margeff_se[1], theirs.margeff_se, rtol=1e-5)


@pytest.mark.parametrize("at", ["overall", "mean"])
def test_multinomial_logit_matches_statsmodels(data, at):
    ours = om.catglm("y ~ x + z + d", data, ratio="reference").get_margeff(at)
    exog = np.column_stack([np.ones(len(data)), data[["x", "z", "d"]]])
    theirs = MNLogit(data["y"].to_numpy(), exog).fit(disp=0).get_margeff(at)
    assert_allclose(ours.margeff, theirs.margeff, rtol=1e-6, atol=1e-9)
    assert_allclose(ours.margeff_se, theirs.margeff_se, rtol=1e-5)


@pytest.mark.thorough
def test_standard_errors_agree_with_a_bootstrap():
    data = simulate(1000, seed=1)
    fit = om.clm("y ~ x*flag + log(z) + g", data, scale="~ x")
    effects = []
    for _, draw in om.bootstrap(fit, 300, random_state=0).draws.iterrows():
        moved = type(fit)(fit.model, replace(fitted(fit), params=draw, covariance=Covariance()))
        effects.append(moved.get_margeff(variables=["x", "g"]).params)
    ratio = np.std(effects, axis=0, ddof=1) / fit.get_margeff(variables=["x", "g"]).bse
    # With 300 samples a standard deviation is known to about 4%.
    assert ratio.between(0.85, 1.17).all()
    assert ratio.mean() == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("which", ["cumprob", "mean"])
def test_effects_on_other_predictions(clm, data, which):
    found = clm.get_margeff(which=which).margeff
    assert_allclose(found, by_predict(clm, data, which).iloc[:, :3], atol=1e-8)


def test_given_values_form_a_grid_and_the_rest_is_averaged(clm, data):
    found = clm.get_margeff({"x": [0, 1], "g": [" B", "c"], "flag": True}).margeff
    assert found.index.names == ["x", "g", "effect"]
    expected = by_predict(clm, data.assign(x=1.0, g="b", flag=True))
    assert_allclose(found.loc[1].loc["b"], expected, atol=1e-8)
    frame = clm.get_margeff(pd.DataFrame({"x": [1], "g": ["b"], "flag": [True]})).margeff
    assert_allclose(frame, expected, atol=1e-8)


def test_at_the_means_numbers_are_held_and_factors_averaged(clm, data):
    centred = data.assign(x=data["x"].mean(), z=data["z"].mean())
    assert_allclose(clm.get_margeff("mean").margeff, by_predict(clm, centred), atol=1e-8)
    found = clm.get_margeff({"x": 2}, others="mean")
    assert_allclose(found.margeff, by_predict(clm, centred.assign(x=2.0)), atol=1e-8)
    assert "x = 2" in str(found.summary())


def test_chosen_variables_and_contrasts(clm, data):
    found = clm.get_margeff(variables="z", contrasts={"g": ["c", "a"], "x": [0, 1.5]}).margeff
    assert list(found.index) == ["z", "g[a vs c]", "x[1.5 vs 0]"]
    change = (clm.predict(data.assign(x=1.5)) - clm.predict(data.assign(x=0))).mean()
    assert_allclose(found.loc["x[1.5 vs 0]"], change)


@pytest.mark.parametrize("at", ["overall", "mean", "median"])
def test_weights_equal_repeated_rows(data, at):
    weighted = om.clm("y ~ x*g + z", data, weights="w").get_margeff(at)
    repeated = om.clm("y ~ x*g + z", data.loc[data.index.repeat(data["w"])]).get_margeff(at)
    assert_allclose(weighted.summary_frame(), repeated.summary_frame(), rtol=1e-5, atol=1e-8)


@pytest.mark.parametrize("general", [False, True])
@pytest.mark.parametrize(("unit", "origin"), [(1e6, 0), (1e-6, 0), (1, 2000)])
def test_units_and_origin_do_not_matter(data, unit, origin, general, monkeypatch):
    if general:
        monkeypatch.setattr(population, "surface_of", Surface)
    plain, changed = (
        om.clm("y ~ x*flag + z", rows).get_margeff(variables="x")
        for rows in (data, data.assign(x=data["x"] * unit + origin))
    )
    assert_allclose(changed.margeff * unit, plain.margeff, rtol=1e-5)
    assert_allclose(changed.margeff_se * unit, plain.margeff_se, rtol=1e-3)


def test_a_logarithm_of_a_very_skewed_variable(data):
    rows = data.assign(z=data["z"] ** 6)
    fit = om.clm("y ~ log(z)", rows)
    top = fit.predict()[4]
    exact = (top * (1 - top) * fit.params["log(z)"] / rows["z"]).mean()
    assert fit.get_margeff().margeff.loc["z", 4] == pytest.approx(exact, rel=1e-6)


@pytest.mark.parametrize(
    ("terms", "names"),
    [
        ("C(w)", ["w[2 vs 1]", "w[3 vs 1]"]),
        ("at(w, 3)", ["w[2 vs 1]", "w[3 vs 1]"]),
        ("at(g, 'b'):x", ["g[b vs a]", "g[c vs a]", "x"]),
        ("I(g == 'b')", ["g[b vs a]", "g[c vs a]"]),
        ("C(g, levels=['c', 'b', 'a'])", ["g[b vs c]", "g[a vs c]"]),
        ("standardize(x) + cr(z, df=3, constraints='center')", ["x", "z"]),
    ],
)
def test_the_formula_decides_between_a_contrast_and_a_derivative(data, terms, names):
    assert list(om.clm(f"y ~ {terms}", data).get_margeff().margeff.index) == names


@pytest.mark.parametrize("term", ["I(z > 1)", "np.floor(z)", "I(1.0 * (z > 1)) + z"])
def test_a_step_has_no_derivative_but_has_contrasts(data, term):
    fit = om.clm(f"y ~ x + {term}", data.assign(z=data["z"].round(1)))
    with pytest.warns(InferenceWarning, match="z has no derivative"):
        effects = fit.get_margeff()
    assert list(effects.margeff.index) == ["x"]
    assert "z has no derivative" in str(effects.summary())
    with pytest.raises(NotApplicableError, match="changes in steps"):
        fit.get_margeff(variables="z")
    assert abs(fit.get_margeff(contrasts={"z": [0.5, 2]}).margeff.loc["z[2 vs 0.5]", 4]) > 0.01


def test_a_date_inside_an_expression_does_not_become_hundreds_of_contrasts(data):
    rows = data.assign(day=pd.date_range("2020-01-01", periods=len(data)))
    with pytest.warns(InferenceWarning, match="day has no derivative"):
        effects = om.clm("y ~ x + I(day.dt.day_of_year)", rows).get_margeff()
    assert list(effects.margeff.index) == ["x"]


def test_a_term_that_depends_on_other_rows_is_refused(data):
    with pytest.raises(NotApplicableError, match="center"):
        om.clm("y ~ I(x - x.mean())", data).get_margeff()


def test_other_rows_with_gaps_and_weights(clm, data):
    rows = data.head(30).assign(x=[np.nan, *data["x"][1:30]])
    with pytest.warns(DataWarning, match="Left out 1 row"):
        found = clm.get_margeff(data=rows, weights="w").margeff
    repeated = rows.loc[rows.index.repeat(rows["w"])].dropna()
    assert_allclose(found, by_predict(clm, repeated), atol=1e-8)


def test_a_fit_saved_without_rows_needs_data(clm, data, tmp_path):
    clm.save(tmp_path / "fit", rows=False)
    loaded, rows = om.load(tmp_path / "fit"), data[data["g"] == "b"]
    with pytest.raises(NotApplicableError, match="training rows"):
        loaded.get_margeff()
    expected = clm.get_margeff(data=rows).summary_frame()
    assert_allclose(loaded.get_margeff(data=rows).summary_frame(), expected, rtol=1e-5, atol=1e-9)


def test_crossing_cutpoints_warn_once(data):
    fit = om.clm("y ~ z", data, nominal="~ x")
    with pytest.warns(InferenceWarning, match="cross") as caught:
        fit.get_margeff({"x": [-60, 60]})
    assert len(caught) == 1


def test_an_undefined_variance_spoils_only_what_depends_on_it(data):
    fit = om.clm("y ~ x + g", data)
    fitted(fit).covariance.root.loadings[-2] = np.nan
    assert fit.params.index[-2] == "g[T.c]"
    errors = fit.get_margeff({"g": "a"}).margeff_se
    assert errors.isna().all(axis=1).to_dict() == {"x": 0, "g[b vs a]": 0, "g[c vs a]": 1}


def test_effects_can_be_tested_against_each_other(clm):
    effects = clm.get_margeff()
    test = effects.t_test("g[b vs a]:4 = g[c vs a]:4")
    direct = clm.get_margeff(variables=[], contrasts={"g": ["c", "b"]}).summary_frame().iloc[-1]
    assert_allclose([test.effect[0], test.sd[0]], direct[["effect", "std err"]])


def test_torque_has_effects_without_standard_errors(torque, data):
    effects = torque.get_margeff()
    assert_allclose(effects.margeff, by_predict(torque, data), atol=2e-3)
    assert "delta method" in " ".join(str(effects.summary()).split())
    with pytest.raises(NotApplicableError, match="TORQUE"):
        _ = effects.margeff_se


def test_torques_derivative_is_near_a_wide_difference_unless_it_steps(torque, data):
    up, down = (torque.predict(data.assign(x=data["x"] + h)).mean() for h in (0.05, -0.05))
    assert_allclose(torque.get_margeff().margeff.loc["x"], (up - down) / 0.1, atol=0.015)
    stepped = om.torque("y ~ x + z", data, transform="step", jitters=1, random_state=0)
    with pytest.raises(NotApplicableError, match="no derivative"):
        stepped.get_margeff()


def test_a_tree_has_contrasts_but_no_derivatives(tree, data):
    with pytest.raises(NotApplicableError, match="in steps"):
        tree.get_margeff(variables="x")
    found = tree.get_margeff(contrasts={"x": [-1, 1]})
    change = (tree.predict(data.assign(x=1)) - tree.predict(data.assign(x=-1))).mean()
    assert_allclose(found.margeff.loc["x[1 vs -1]"], change)
    assert (found.margeff_se.loc["x[1 vs -1]"] > 0).all()


def test_what_does_not_apply_says_why(joint, data):
    with pytest.raises(NotApplicableError, match="several"):
        joint.get_margeff()
    with pytest.raises(NotApplicableError, match="no covariates"):
        om.clm("y ~ 1", data).get_margeff()
    with pytest.raises(NotApplicableError, match="total order"):
        om.catglm("g ~ x", data, ratio="reference").get_margeff(which="mean")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"at": "means"}, "Did you mean 'mean'"),
        ({"at": 3}, "at must be"),
        ({"at": {"X": 1}}, "Did you mean 'x'"),
        ({"at": {"x": "high"}}, "is a number"),
        ({"at": {"x": np.nan}}, "is a number"),
        ({"at": {"x": []}}, "0 combinations"),
        ({"at": {"x": range(200), "z": range(200)}}, "40,000 combinations"),
        ({"at": {"g": "d"}}, "no level 'd'"),
        ({"at": "mean", "others": "median"}, "others="),
        ({"variables": ["y"]}, "not a variable"),
        ({"contrasts": {"x": 1}}, "two or more"),
        ({"contrasts": ["x"]}, "must be a dict"),
        ({"which": "class"}, "which="),
        ({"weights": "w"}, "Pass data"),
    ],
)
def test_bad_options_are_refused(clm, options, message):
    with pytest.raises(InputError, match=message):
        clm.get_margeff(**options)


def test_warnings_are_told_apart_by_their_subject_or_else_by_their_words():
    with pytest.warns(DataWarning) as caught, warning_once():
        for words in ("One row is odd.", "Several rows are odd."):
            with warning_once():
                warn(words, DataWarning, about="odd rows")
            warn("A column is odd.", DataWarning)
        warn("One row is odd.", DataWarning, about="other rows")
    expected = ["One row is odd.", "A column is odd.", "One row is odd."]
    assert [str(found.message) for found in caught] == expected


def test_each_extrapolated_spline_warns_once(data):
    fit = om.clm("y ~ bs(x, df=4) + bs(z, df=4)", data)
    with pytest.warns(DataWarning, match="beyond the range") as caught:
        fit.get_margeff({"x": [9, 10], "z": [30, 31]})
    assert sorted(str(found.message)[0] for found in caught) == ["x", "z"]


def test_finite_degrees_of_freedom_give_t_everywhere(clm):
    fit = fitted(clm)
    few = type(clm)(clm.model, replace(fit, covariance=replace(fit.covariance, df=5.0)))
    critical = stats.t.ppf(0.975, 5)
    for thing in (few.get_margeff(), om.bootstrap(few, 5, random_state=0)):
        assert thing.use_t
        assert_allclose(thing.conf_int(method="wald")[1], thing.params + critical * thing.bse)
        assert_allclose(thing.pvalues, 2 * stats.t.sf(abs(thing.tvalues), 5))
    alpha = 2 * stats.norm.sf(critical)
    assert_allclose(few.effect_curves("g"), clm.effect_curves("g", alpha=alpha))
    assert_allclose(few.get_prediction().conf_int(), clm.get_prediction().conf_int(alpha))
