"""Weights for dropout, against stacked equations written from their definitions."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import ordmodels as om
from ordmodels.core.results import fitted
from ordmodels.errors import DataWarning, InferenceWarning, InputError
from tests.gee import plain
from tests.gee.conftest import assert_same_fit, latent_answers

FORMULA, LEAVING = "y ~ x + item", "~ previous + g"


@pytest.fixture(scope="module")
def planned():
    """Simulated visits, with the answers that were never given. High answers lead to leaving."""
    data = latent_answers(70, skip=0.0, seed=5)
    leaves = np.random.default_rng(1).random(len(data)) < expit(-2 + 0.7 * data["y"])
    before = pd.Series(leaves).groupby(data["id"]).cumsum() - leaves
    return data.assign(seen=before == 0, w=1 + data["id"] % 3)


@pytest.fixture(scope="module")
def trial(planned):
    return planned[planned["seen"]]


def stacked_by_person(planned, theta, gamma, method):
    """Each person's scores for the mean, the association and leaving, and their bread."""
    people = plain.people_of(
        planned, lambda r, c: [c == 0, c == 1, r.x, r.item], lambda *_: [1.0] * (len(theta) > 4)
    )
    for person, (_, rows) in zip(people, planned.groupby("id"), strict=True):
        seen, z = rows["seen"].to_numpy(), np.c_[-np.ones(3), rows["y"], rows["g"]][:2]
        d, v, r = person.mean_equation(theta)
        pairs = [(k, *person.pair_equation(theta, j, k, method)) for j, k in person.pairs]

        def score(gamma, d=d, v=v, r=r, pairs=pairs, seen=seen, z=z):
            w = seen / np.r_[1, np.cumprod(1 - expit(z @ gamma))]
            mean = d.T @ np.linalg.solve(v, w.repeat(2) * r)
            odds = sum(w[k] * e[:, 4:].T @ np.linalg.solve(u, s) for k, e, u, s in pairs)
            return np.r_[mean, odds, z.T @ (seen[:2] * (~seen[1:] - expit(z @ gamma)))]

        w, n = seen / np.r_[1, np.cumprod(1 - expit(z @ gamma))], len(theta)
        bread = np.zeros((n + 3, n + 3))
        bread[:4, :4] = d.T @ np.linalg.solve(v, w.repeat(2)[:, None] * d)
        bread[4:n, :n] = sum(w[k] * e[:, 4:].T @ np.linalg.solve(u, e) for k, e, u, _ in pairs)
        bread[:, n:] = -plain.jacobian(score, gamma)
        yield score(gamma), bread


@pytest.mark.parametrize(
    ("association", "method"),
    [("independence", "gee1"), ("exchangeable", "gee1"), ("exchangeable", "alr")],
)
def test_root_and_sandwich_of_the_stacked_equations(planned, trial, association, method):
    fit = om.ordgee(FORMULA, trial, dropout=LEAVING, association=association, method=method)
    theta, gamma = np.r_[fit.params, fit.assoc_params], fit.dropout_model.params.to_numpy()
    scores, breads = zip(*stacked_by_person(planned, theta, gamma, method), strict=True)
    influence = np.linalg.solve(sum(breads), np.transpose(scores))
    np.testing.assert_allclose(influence.sum(axis=1), 0, atol=1e-6)
    errors = np.sqrt((influence**2).sum(axis=1))[: len(theta)]
    np.testing.assert_allclose(np.r_[fit.bse, fit.assoc_bse], errors, rtol=1e-5)


def test_weights_equal_repeated_people_in_any_order(trial):
    copies = pd.concat(
        [trial[trial["w"] > k].assign(id=lambda d, k=k: d.id + 99 * k) for k in range(3)]
    )
    copies = copies.sample(frac=1, random_state=0)
    fit = om.ordgee(FORMULA, trial, dropout=LEAVING, weights="w")
    assert_same_fit(fit, om.ordgee(FORMULA, copies, dropout=LEAVING))


def test_wide_data_and_rows_with_missing_answers(planned, trial):
    fit = om.ordgee("y ~ x + C(item)", trial, dropout="~ C(previous) + C(item)")
    gaps = planned.assign(y=planned["y"].where(planned["seen"]))
    assert_same_fit(fit, om.ordgee("y ~ x + C(item)", gaps, dropout="~ C(previous) + C(item)"))
    wide = gaps.pivot(index=["id", "x"], columns="item", values="y").add_prefix("v").reset_index()
    assert_same_fit(fit, om.ordgee("v0 + v1 + v2 ~ x + item", wide, dropout="~ C(previous) + item"))


def test_a_resample_fits_the_dropout_model_again(trial):
    fit = om.ordgee(FORMULA, trial, dropout=LEAVING)
    rows = np.flatnonzero(trial["id"] > 9)
    again = om.ordgee(FORMULA, trial.iloc[rows], dropout=LEAVING, weights="w")
    found = fitted(fit).refit(rows, trial["w"].to_numpy(float)[rows])
    np.testing.assert_allclose(found, again.params, atol=1e-5)
    stayers = np.flatnonzero(trial.groupby("id")["y"].transform("size") == 3)
    found = fitted(fit).refit(stayers, np.ones(len(stayers)))
    np.testing.assert_allclose(found, om.ordgee(FORMULA, trial.iloc[stayers]).params, atol=1e-5)


def test_a_resample_in_which_nobody_of_one_kind_leaves(trial):
    fit = om.ordgee(FORMULA, trial, dropout="~ C(previous)")
    last = trial.groupby("id")[["y", "item"]].transform("last")
    rows = np.flatnonzero((last["y"] > 0) | (last["item"] == 2))
    with pytest.warns(InferenceWarning, match="In the dropout model"):
        again = om.ordgee(FORMULA, trial.iloc[rows], dropout="~ C(previous)")
    np.testing.assert_allclose(fitted(fit).refit(rows, np.ones(len(rows))), again.params, atol=1e-5)
    # Those who never leave add nothing to the dropout model, whichever level is the reference.
    with pytest.warns(InferenceWarning, match="In the dropout model"):
        other = om.ordgee(FORMULA, trial.iloc[rows], dropout="~ C(2 - previous)")
    assert_same_fit(again, other, 1e-5)


def test_effects_ignore_the_terms_of_the_dropout_model(trial):
    fit = om.ordgee(FORMULA, trial, dropout="~ previous + C(item)")
    effects = fit.get_margeff(which="mean").summary_frame()["effect"]
    moved = [fit.predict(trial.assign(item=trial["item"] + h), "mean") for h in (-1e-4, 1e-4)]
    assert np.ravel(effects["item"])[0] == pytest.approx((moved[1] - moved[0]).mean() / 2e-4, 1e-4)


def test_diagnostic_bands_do_not_count_weights_as_people(trial):
    fit = om.ordgee(FORMULA, trial, dropout=LEAVING)
    curves = fit.pearson_residuals("g").query("item == 2 and cutoff == 0 and x == 1")
    own = ((trial["item"] == 2) & (trial["g"] == 1)).to_numpy()
    r, w = fit.resid_pearson[0][own], fitted(fit).spec.weights[own]
    expected = np.linalg.norm(w * (r - np.average(r, weights=w))) / w.sum()
    assert curves["se"].item() == pytest.approx(expected)


def test_a_person_leaves_at_the_first_missed_visit(trial):
    whole = trial[trial["item"] == 2]["id"].iloc[:2].tolist()
    one, other = (trial["id"] == whole[0]), (trial["id"] == whole[1])
    gaps = trial[~(one & (trial["item"] == 1)) & ~(other & (trial["item"] == 0))]
    with pytest.warns(DataWarning, match="3 later answers"):
        fit = om.ordgee(FORMULA, gaps, dropout=LEAVING)
    cut = trial[~(one & (trial["item"] > 0)) & ~other]
    assert_same_fit(fit, om.ordgee(FORMULA, cut, dropout=LEAVING))
    assert "after a missed visit" in " ".join(str(fit.summary()).split())
    assert fit.predict().index.equals(cut.index)


def test_summary_saving_and_model_building(trial, tmp_path):
    fit = om.ordgee(FORMULA, trial, dropout=LEAVING)
    text = str(fit.summary())
    assert "log odds of leaving" in text
    assert "weights run from 1 to" in " ".join(text.split())
    for rows in (False, True):
        fit.save(tmp_path / "fit", rows=rows)
        loaded = om.load(tmp_path / "fit")
        assert str(loaded.summary()) == text
    assert_same_fit(loaded.model.fit(), fit)
    assert list(fit.compare_fits().fits) == ["independence", "exchangeable"]
    smaller = om.ordgee("y ~ x", trial, dropout=LEAVING)
    assert_same_fit(fit.backward(drop="item", keep="x"), smaller)
    wald = fit.tvalues["item"] ** 2
    assert smaller.score_test("item").statistic == pytest.approx(wald, rel=0.1)
    assert om.ordgee(FORMULA, trial).dropout_model is None


def test_a_group_that_all_leaves_is_reported(trial):
    data = trial[(trial["y"].groupby(trial["id"]).cummax().shift() < 2) | (trial["item"] == 0)]
    with pytest.warns(InferenceWarning) as caught:
        om.ordgee(FORMULA, data, dropout="~ C(previous)")
    assert any("weights are extreme" in str(warning.message) for warning in caught)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (None, {"formula": "y ~ t"}, "span all planned visits.*'t'"),
        (None, {"formula": "y ~ x", "item": None}, "which visit"),
        (None, {"method": "gee2"}, "GEE2"),
        (None, {"cov_type": "naive"}, "need a sandwich"),
        (None, {"dropout": "previous"}, "no left side"),
        (None, {"dropout": "~ previos"}, "previous"),
        (lambda d: d.assign(previous=1), {}, "Rename"),
        (lambda d: d.assign(g=d.g.mask(d.id == 3)), {}, "'g' is in dropout="),
        (lambda d: d[d.groupby("id").y.transform("size") == 3], {}, "Nobody leaves"),
        (lambda d: d.assign(item=d["item"] * 100 + d.id), {}, "one schedule"),
        (
            lambda d: d.assign(item=np.array(["start", "mid", "end"])[d["item"]]),
            {},
            "order of time",
        ),
        (lambda d: d.assign(w=1 + d["item"]), {"weights": "w"}, "varies within person"),
    ],
)
def test_refusals(trial, change, options, message):
    options = {"formula": FORMULA, "dropout": LEAVING} | options
    with pytest.raises(InputError, match=message):
        om.ordgee(data=change(trial) if change else trial, **options)


def test_independence_takes_covariates_that_change(trial):
    assert om.ordgee("y ~ t", trial, dropout="~ previous + t", association="independence").converged


@pytest.mark.parametrize("weight_type", ["frequency", "sampling"])
def test_under_independence_weights_may_differ_within_a_cluster(small, weight_type):
    data = small.assign(w=1 + np.arange(len(small)) % 3)
    options = {"association": "independence", "item": None}
    fit = om.ordgee("y ~ x + t", data, weights="w", weight_type=weight_type, **options)
    assert_same_fit(fit, om.ordgee("y ~ x + t", data.loc[data.index.repeat(data["w"])], **options))
    assert "differ within clusters" in " ".join(str(fit.summary()).split())
    with pytest.raises(InputError, match="varies within person"):
        fit.fit(association="exchangeable")
    with pytest.raises(InputError, match="varies within person"):
        om.empirical_log_odds("y", data, weights="w")


def test_the_origin_of_a_covariate_of_leaving_does_not_matter(trial):
    near, far = (
        om.ordgee(FORMULA, trial.assign(day=origin + trial.id % 7), dropout="~ previous * day")
        for origin in (0, 20240301)
    )
    np.testing.assert_allclose(far.bse, near.bse, rtol=1e-5)
