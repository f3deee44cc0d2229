"""What a user of `ordnet` relies on: invariances, folds, output and refusals."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ordmodels as om
from ordmodels.elasticnet.kernel.validation import deal
from ordmodels.errors import DataWarning, FitError, InferenceWarning, InputError, NotApplicableError
from ordmodels.formula import parse
from tests.contract.cases import assert_same_fit, study
from tests.contract.test_keywords import OwnLogit

DATA = study(160)
QUICK = {"penalties": 12, "folds": 4, "random_state": 0}
SEMI = {"design": "semiparallel", "ratio": "adjacent", "penalty": 0.01, "penalties": 8}


def with_noise(data, columns):
    noise = np.random.default_rng(1).normal(size=(len(data), columns))
    return data.join(pd.DataFrame(noise).add_prefix("z"))


def test_weights_are_repeated_rows_in_any_order():
    repeated = DATA.loc[DATA.index.repeat(DATA.w)].sample(frac=1, random_state=0)
    fit = om.ordnet("y ~ x * g", DATA, weights="w", **SEMI)
    assert_same_fit(om.ordnet("y ~ x * g", repeated, **SEMI), fit, 1e-6)


def test_units_origins_reference_levels_and_direction_do_not_matter():
    other = DATA.assign(x=50 - 20 * DATA.x, g=pd.Categorical(DATA.g, ["c", "a", "b"]), y=-DATA.y)
    one, two = (om.ordnet("y ~ x * g + bs(y2, df=3)", d, **SEMI) for d in (DATA, other))
    assert_allclose(one.predict(), two.predict().iloc[:, ::-1], atol=1e-8)
    assert_allclose(one.path_sizes, two.path_sizes, atol=1e-3)


def test_a_factors_columns_enter_together_and_an_interaction_brings_its_parts():
    used = om.ordnet("y ~ x * g", DATA, **QUICK).path_params != 0
    of_g, crossed = used[["g[T.b]", "g[T.c]"]], used.filter(like=":")
    assert set(of_g.sum(axis=1)) == set(crossed.sum(axis=1)) == {0, 2}
    assert used[crossed.any(axis=1)].all(axis=None)


def test_the_shared_slope_is_the_median_and_effects_follow_the_predictions():
    fit = om.ordnet("y ~ x + g", DATA, **SEMI | {"penalty": 0.001})
    assert fit.slopes.loc["x"].nunique() == 3
    assert_allclose(fit.params["x"], fit.slopes.loc["x"].median())
    up, down = (fit.predict(DATA.assign(x=DATA.x + h)).mean() for h in (1e-5, -1e-5))
    assert_allclose(np.ravel(fit.get_margeff(variables="x").margeff), (up - down) / 2e-5, atol=1e-6)
    eta = fit.params.iloc[:3].to_numpy() - fit.predict(which="linpred")
    assert_allclose(-np.diff(np.log(fit.predict())), eta)


def test_it_finds_the_signal_among_many_more_columns_than_rows():
    data = with_noise(DATA[["y", "x", "g"]], 400)
    fit = om.ordnet("y ~ .", data, **QUICK)
    assert "x" in fit.selected and len(fit.selected) < 40
    assert fit.path.cv_log_loss.iloc[-1] > fit.path.cv_log_loss.iloc[0] > fit.path.cv_log_loss.min()
    assert fit.fit(penalty="cv_1se").penalty >= fit.penalty
    assert_allclose(fit.path.log_loss[fit.penalty], om.scores.log_loss(fit, data), rtol=1e-5)
    assert "P>" not in str(fit.summary()) and "z399" not in str(fit.summary())


def test_groups_keep_copies_of_a_person_from_flattering_the_model():
    people = with_noise(pd.DataFrame({"y": np.arange(40) % 3, "id": np.arange(40)}), 30)
    data = people.loc[people.index.repeat(5)]
    by_person = om.ordnet("y ~ .", data, groups="id", **QUICK)
    assert by_person.path.cv_log_loss.min() > 1
    assert om.ordnet("y ~ . - id", data, **QUICK).path.cv_log_loss.min() < 0.5
    assert "held-out groups" in str(by_person.summary())


@pytest.mark.parametrize("kind", ["rows", "copies", "groups"])
def test_folds_hold_out_everything_once_but_the_only_row_of_a_level(kind):
    y, rng = np.append(np.arange(60) % 3, 3), np.random.default_rng(0)
    weights = np.append(rng.integers(1, 9, 60), 1.0)
    groups = np.arange(61) // 2 if kind == "groups" else None
    held = deal(y, weights, kind == "copies", groups, 5, rng)
    assert_allclose(held.sum(axis=0), weights * (y < 3))
    assert ((held > 0).sum(axis=0).max() > 1) == (kind == "copies")
    if kind == "groups":
        assert ((held[:, :60:2] > 0) == (held[:, 1::2] > 0)).all()
    else:
        counts = (held if kind == "copies" else held > 0) @ np.eye(4)[y]
        assert np.ptp(counts, axis=0).max() <= 1


def test_a_table_of_counts_is_cross_validated_by_its_people():
    housing = om.datasets.load_housing()
    fit = om.ordnet("Sat ~ Infl + Type + Cont", housing, weights="Freq", **QUICK)
    assert fit.selected == ["Infl", "Type", "Cont"]
    assert 0 < fit.path.cv_log_loss[fit.penalty] - fit.path.log_loss[fit.penalty] < 0.015


def test_cutpoints_never_cross_in_the_fitted_rows():
    data = with_noise(DATA[["y", "x"]][:60], 8)
    fit = om.ordnet("y ~ .", data, design="semiparallel", penalty=1e-3, penalties=12)
    assert "kept apart" in " ".join(str(fit.summary()).split())
    assert (fit.predict() > 0).all(axis=None)
    assert_allclose(fit.path.log_loss.iloc[-1], om.scores.log_loss(fit, data), rtol=1e-5)
    with pytest.warns(InferenceWarning, match="cross"):
        fit.predict(5 * data)


def test_a_semiparallel_model_tends_to_the_complete_one():
    fit = om.ordnet("y ~ x + g", study(), design="semiparallel", penalty=1e-8, penalties=8)
    assert_allclose(
        fit.predict(), om.catglm("y ~ x + g", study(), design="complete").predict(), atol=1e-6
    )


def test_dropped_columns_matter_only_where_their_twin_is_kept():
    data = DATA.assign(copy=3 - 2 * DATA.x, one=1.0)
    with pytest.warns(DataWarning, match="'copy', 'one'"):
        fit = om.ordnet("y ~ x + copy + one", data, penalty=0.01)
    fit.predict(data.assign(one=2.0))
    fit.fit(penalty=9).predict(data.assign(copy=0.0))
    with pytest.warns(InferenceWarning, match="not estimable"):
        fit.predict(data.assign(copy=0.0))


def test_a_users_own_link_and_two_levels():
    own, logit = (om.ordnet("y ~ x + g", DATA, link=k, **QUICK) for k in (OwnLogit(), "logit"))
    assert_same_fit(own, logit)
    data = DATA.assign(y=DATA.y > 2)
    assert_same_fit(om.ordnet("y ~ x", data, **SEMI), om.ordnet("y ~ x", data, penalty=0.01))


def test_there_is_no_inference():
    fit = om.ordnet("y ~ x + g", DATA, penalty=0.01)
    for ask in (lambda: fit.pvalues, fit.conf_int, fit.wald_test_terms, lambda: om.bootstrap(fit)):
        with pytest.raises(NotApplicableError, match="no standard errors or p-values"):
            ask()
    with pytest.raises(NotApplicableError, match="penalised"):
        om.anova(fit, om.clm("y ~ x", DATA))


@pytest.mark.parametrize(
    ("formula", "options", "error", "message"),
    [
        ("y ~ 1", {}, InputError, "needs covariates"),
        ("y ~ x", {"l1_ratio": 1.5}, InputError, "l1_ratio"),
        ("y ~ x", {"penalty": "aic"}, InputError, "cv_1se"),
        ("y ~ x", {"penalty": -1}, InputError, "from 0"),
        ("y ~ x", {"penalty": np.nan}, InputError, "from 0"),
        ("y ~ x", {"penalties": [0.1, 0]}, InputError, "positive"),
        ("y ~ x", {"folds": 1}, InputError, "folds"),
        ("y ~ x", {"design": "complete"}, InputError, "semiparallel"),
        ("y ~ x", {"groups": "y"}, InputError, "too few groups"),
        ("y ~ x", {"penalty": 0, "design": "semiparallel"}, InputError, "catglm"),
        ("y ~ x + I(y > 2)", {"penalty": 0}, FitError, "separated"),
        ("y ~ x + y2 + I(x + y2)", {"penalty": 0}, FitError, "collinear"),
    ],
)
def test_refusals(formula, options, error, message):
    with pytest.raises(error, match=message):
        om.ordnet(formula, DATA, **options)


def test_a_formula_may_have_thousands_of_terms():
    columns = [f"x{j}" for j in range(3000)]
    terms = parse("y ~ . - x1 + a:b + x0 + 0 + c", columns).terms
    assert terms == [*((name,) for name in columns if name != "x1"), ("a", "b"), ("c",)]


def test_the_far_end_of_a_path_does_not_flatten_the_plot():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(40, 15))).add_prefix("x")
    fit = om.ordnet("y ~ .", data.assign(y=data.x0 + rng.normal(size=40) > 0), random_state=0)
    top = fit.plot_path().axes[0].get_ylim()[1]
    assert fit.path_sizes.loc[fit.penalty].max() < top < fit.path_sizes.max().max()
