import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tools.numdiff import approx_fprime, approx_hess

import ordmodels as om
from ordmodels.core.results import fitted
from ordmodels.errors import (
    ConvergenceWarning,
    DataWarning,
    InferenceWarning,
    InputError,
    SeparationWarning,
)
from tests.core.test_drawing import overlaps

NESTS = {"fly": ["air"], "ground": ["train", "bus", "car"]}
PAIRS = {"private": ["air", "car"], "public": ["train", "bus"]}
METHODS = ["fiml", "two_step"]


def fit_on(data, formula="choice ~ gcost + wait", **options):
    return om.nested_logit(formula, data, case="individual", alternative="mode", **options)


def fewer(data):
    return data[(data["choice"] == "yes") | ((data.index + 1) % 7 != 0)]


def simulated(lambdas, n=1500, seed=0):
    """Choices among a, b | c, d from the full-likelihood model, written out on a dense array."""
    rng = np.random.default_rng(seed)
    x, lam = rng.normal(size=(n, 2, 2)), np.array(lambdas)
    within = np.exp(x / lam[:, None])
    nest = within.sum(axis=2) ** lam
    prob = (
        within / within.sum(axis=2, keepdims=True) * (nest / nest.sum(1, keepdims=True))[..., None]
    )
    chosen = (prob.reshape(n, 4).cumsum(axis=1) < rng.random((n, 1))).sum(axis=1)
    columns = {"individual": np.repeat(np.arange(n), 4), "mode": np.tile(list("abcd"), n)}
    return pd.DataFrame({**columns, "x": x.ravel(), "choice": np.eye(4, dtype=int)[chosen].ravel()})


def assert_matches(fit, r, part=slice(None)):
    assert_allclose(fit.params.iloc[part], r["params"], rtol=1e-6)
    assert_allclose(fit.bse.iloc[part], r["bse"], rtol=1e-6)


def test_conditional_logit(travel, answers):
    fit = fit_on(travel, reference="car")
    assert (round(fit.llf, 4), fit.nobs, fit.n_cases) == (-199.9766, 840, 210)
    assert fit.params.iloc[:3].round(4).tolist() == [5.7764, 3.9230, 3.2107]
    assert fit.params.iloc[3:].round(6).tolist() == [-0.015784, -0.097091]
    assert fit.bic == pytest.approx(-2 * fit.llf + 5 * np.log(210))
    assert_matches(fit, answers["conditional"])
    assert_matches(fit_on(travel, chooser="~ income"), answers["chooser"])
    assert_matches(fit_on(fewer(travel)), answers["fewer"])


def test_full_likelihood(travel):
    fit = fit_on(travel, nests=NESTS)
    assert round(fit.llf, 4) == -196.1879
    assert_allclose(fit.params.iloc[:3], [3.4627, 2.7701, 2.2690], atol=1e-4)
    assert fit.params.iloc[3:5].round(6).tolist() == [-0.015464, -0.063382]
    assert round(fit.params["lambda[ground]"], 3) == 0.545
    assert np.isnan(fit.lambdas["fly"])
    assert om.anova(fit_on(travel), fit)["statistic"].iloc[1] == pytest.approx(7.5774, abs=1e-3)


def test_lambda_one_is_conditional_logit(travel):
    data = fewer(travel)
    flat, nested = fit_on(data), fit_on(data, nests=PAIRS, lambdas=1)
    assert_allclose(nested.params, flat.params)
    assert_allclose(nested.cov_params(), flat.cov_params(), rtol=1e-8)
    assert_allclose(nested.predict(), flat.predict(), atol=1e-12)
    free = fit_on(data, nests=NESTS)
    assert_allclose(fitted(free).prob(data, np.append(flat.params, 1)), flat.predict(), atol=1e-12)


def test_two_steps_match_r(travel, answers):
    fit = fit_on(travel, nests=NESTS, method="two_step")
    first, second = answers["first_step"], answers["second_step"]
    assert_matches(fit, first, slice(4))
    assert_allclose(fit.params.iloc[4:], second["params"], rtol=1e-6)
    assert fit.llf == pytest.approx(first["llf"] + second["llf"])
    assert (fit.bse.iloc[4:] > 1.3 * np.array(second["bse"])).all()


def test_lambda_zero_separates_the_steps(travel):
    fit = fit_on(travel, nests=PAIRS, method="two_step", lambdas=0, chooser="~ income")
    chosen = travel[travel["choice"] == "yes"]
    top = om.clm("y ~ income", chosen.assign(y=chosen["mode"].isin(PAIRS["public"])))
    own = ["const[nest public]", "income[nest public]"]
    assert_allclose(fit.params[own], top.params * [-1, 1], rtol=1e-6)
    assert_allclose(fit.bse[own], top.bse, rtol=1e-6)


def log_probabilities(fit, data):
    """Each case's log probabilities of its nest, and of its alternative, as functions."""
    observed = fitted(fit).observed(data)
    rows, nest = np.arange(len(observed)), fitted(fit).spec.nest_of()
    together = nest[observed][:, None] == nest

    def of_nest(params):
        return np.log((fitted(fit).prob(data, params) * together).sum(axis=1))

    return of_nest, lambda params: np.log(fitted(fit).prob(data, params)[rows, observed])


@pytest.mark.parametrize("lambdas", ["each", "shared", {"ab": 0.7}])
def test_full_derivatives(lambdas):
    data = simulated([0.5, 0.6], 200)
    data = data[(data["choice"] == 1) | (data.index % 5 > 0)]
    fit = fit_on(data, "choice ~ x", nests={"ab": ["a", "b"], "cd": ["c", "d"]}, lambdas=lambdas)
    params, of_case = fit.params.to_numpy(), log_probabilities(fit, data)[1]
    scores = approx_fprime(params, of_case, centered=True)
    bread = np.linalg.inv(-approx_hess(params, lambda p: of_case(p).sum()))
    assert_allclose(scores.sum(axis=0), 0, atol=1e-5)
    assert_allclose(fit.cov_params(), bread, atol=1e-5)
    assert_allclose(
        fit.fit(cov_type="robust").cov_params(), bread @ scores.T @ scores @ bread, atol=1e-5
    )
    sums = scores.reshape(50, 4, -1).sum(axis=1)
    clustered = fit.fit(groups=data["individual"] // 4).cov_params()
    assert_allclose(clustered, bread @ sums.T @ sums @ bread * 50 / 49, atol=1e-5)
    prob = fit.predict().to_numpy().ravel()
    slopes = approx_fprime(params, lambda p: fitted(fit).prob(data, p).ravel(), centered=True)[
        prob > 0
    ]
    expected = np.linalg.inv(slopes.T @ (slopes / prob[prob > 0, None]))
    assert_allclose(fit.fit(cov_type="expected").cov_params(), expected, atol=1e-6)


def test_two_step_covariance_is_murphy_and_topels():
    data = simulated([0.5, 0.6], 200)
    fit = fit_on(data, "choice ~ x", nests={"ab": ["a", "b"], "cd": ["c", "d"]}, method="two_step")
    params, (of_nest, of_case) = fit.params.to_numpy(), log_probabilities(fit, data)
    lower = -approx_hess(params, lambda p: (of_case(p) - of_nest(p)).sum())[:3, :3]
    upper = -approx_hess(params, lambda p: of_nest(p).sum())
    v1, v2, cross = np.linalg.inv(lower), np.linalg.inv(upper[3:, 3:]), upper[3:, :3]
    assert_allclose(fit.cov_params().iloc[3:, 3:], v2 + v2 @ cross @ v1 @ cross.T @ v2, atol=1e-5)
    assert_allclose(fit.cov_params().iloc[3:, :3], -v2 @ cross @ v1, atol=1e-5)


@pytest.mark.parametrize("truth", [[0.4, 0.8], [0.5, 1.8], [-0.5, 0.6]])
def test_it_recovers_lambda_and_flags_one_outside(truth, recwarn):
    fit = fit_on(simulated(truth), "choice ~ x", nests={"ab": ["a", "b"], "cd": ["c", "d"]})
    assert (np.abs(fit.params.iloc[-3:] - [1, *truth]) < 3 * fit.bse.iloc[-3:]).all()
    flagged = [w.category for w in recwarn if "Outside (0, 1]" in str(w.message)]
    assert flagged == ([] if truth == [0.4, 0.8] else [InferenceWarning])
    assert ("Outside (0, 1]" in str(fit.summary())) == bool(flagged)


@pytest.mark.parametrize("method", METHODS)
def test_weights_row_order_and_units(travel, method):
    options = {"nests": NESTS, "method": method, "cov_type": "robust"}
    travel["w"] = 1 + travel["individual"] % 2
    twice = travel[travel["w"] == 2].assign(individual=lambda d: -d["individual"])
    repeated = fit_on(pd.concat([travel, twice]).sample(frac=1, random_state=0), **options)
    weighted = fit_on(travel, weights="w", **options)
    assert_allclose(weighted.params, repeated.params, rtol=1e-6)
    assert_allclose(weighted.bse, repeated.bse, rtol=1e-6)
    assert weighted.bic == pytest.approx(repeated.bic)
    refit = fitted(fit_on(travel, **options)).refit(np.arange(840), travel["w"].to_numpy())
    assert_allclose(refit, weighted.params, rtol=1e-6)
    sampling = [
        fit_on(travel.assign(w=travel["w"] * k), weights="w", weight_type="sampling", **options)
        for k in (1, 1e-6)
    ]
    assert_allclose(sampling[0].bse, sampling[1].bse, rtol=1e-6)
    rescaled = fit_on(travel.assign(gcost=travel["gcost"] * 1e7), weights="w", **options)
    assert_allclose(rescaled.tvalues, weighted.tvalues, rtol=1e-6)


@pytest.mark.filterwarnings("ignore:Outside")
@pytest.mark.parametrize("method", METHODS)
def test_slopes_of_a_nests_own(travel, method):
    public = travel["mode"].isin(PAIRS["public"])
    by_hand = fit_on(
        travel.assign(t=travel["travel"] * public), "choice ~ gcost + t", nests=PAIRS, method=method
    )
    travel["travel"] = travel["travel"].where(public)
    fit = fit_on(
        travel, "choice ~ gcost", nests=PAIRS, by_nest={"public": "~ travel"}, method=method
    )
    assert_allclose(fit.params, by_hand.params, rtol=1e-6)
    assert fit.nobs == 840
    assert_allclose(fit.predict(travel), by_hand.predict(), atol=1e-7)


@pytest.mark.filterwarnings("ignore:Outside")
def test_the_papers_separate_nests(travel):
    fit = fit_on(travel, "choice ~ 1", nests=NESTS, by_nest="~ gcost", method="two_step")
    ground = fit_on(travel, "choice ~ gcost", subset="mode != 'air'")
    assert_allclose(fit.params.iloc[:3], ground.params, rtol=1e-6)
    assert list(fit.params.index[3:]) == ["const[nest fly]", "gcost[nest fly]", "lambda[ground]"]


@pytest.mark.parametrize("method", METHODS)
def test_prediction(travel, method, tmp_path):
    fit = fit_on(travel, nests=NESTS, chooser="~ income", method=method)
    assert om.scores.log_loss(fit) == pytest.approx(-fit.llf / 210)
    new = travel.iloc[:12].drop(index=0, columns="choice").astype({"wait": float})
    new.loc[5, "wait"] = np.nan
    prob = fit.predict(new.iloc[::-1]).sort_index()
    assert prob.loc[1, "air"] == 0
    assert prob.loc[2].isna().all()
    assert_allclose(prob.loc[[1, 3]].sum(axis=1), 1)
    assert_allclose(prob.loc[3], fit.predict().loc[3])
    assert_allclose(fit.predict(new, "nest")["fly"], prob["air"])
    assert fit.predict(new, "class").loc[3] == prob.loc[3].idxmax()
    fit.save(tmp_path / "fit", rows=False)
    loaded = om.load(tmp_path / "fit")
    assert str(loaded.summary()) == str(fit.summary())
    assert om.scores.log_loss(loaded, travel) == pytest.approx(-fit.llf / 210)
    assert loaded.predict(new).equals(fit.predict(new))
    assert overlaps(loaded.plot_tree()) == []


def test_marginal_effects_are_by_alternative(travel):
    fit = fit_on(travel, chooser="~ income")
    effects, p = fit.get_margeff().margeff, fit.predict()
    assert effects.loc["gcost[air]", "air"] == pytest.approx(
        fit.params["gcost"] * (p["air"] * (1 - p["air"])).mean(), rel=1e-5
    )
    assert "income" in effects.index


def test_incomplete_cases_go_whole(travel):
    expected = fit_on(travel[12:])
    travel = travel.astype({"wait": float})
    travel.loc[0, "wait"], travel.loc[5, "choice"], travel.loc[11, "choice"] = np.nan, None, "no"
    with pytest.warns(DataWarning, match="1 case in which no alternative"):
        fit = fit_on(travel)
    assert_allclose(fit.params, expected.params)
    assert "Dropped 12 rows" in str(fit.summary())
    with pytest.raises(InputError, match="'wait' is missing"):
        fit_on(travel.dropna(subset="choice"), missing="raise")


def test_fits_that_go_wrong_say_so(travel):
    with pytest.warns(DataWarning, match="'income'.*chooser="):
        assert fit_on(travel, "choice ~ gcost + income").converged
    took_bus = travel.query("mode == 'bus' and choice == 'yes'")["individual"]
    for options in ({}, {"nests": NESTS}, {"nests": NESTS, "method": "two_step"}):
        with pytest.warns(SeparationWarning, match=r"const\[bus\]"):
            fit = fit_on(travel[~travel["individual"].isin(took_bus)], **options)
        assert (fit.unbounded, fit.converged) == (["const[bus]"], False)
    for method in METHODS:
        with pytest.warns(ConvergenceWarning, match=r"cannot tell apart.*lambda\[ground\]"):
            fit_on(travel, "choice ~ 1", nests=NESTS, method=method)
    with pytest.warns(ConvergenceWarning, match="did not converge"):
        fit_on(travel, maxiter=1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"nests": {"a": ["air"], "b": ["train", "bus"]}}, "omit 'car'"),
        ({"nests": {**NESTS, "c": ["bus"]}}, "repeat 'bus'"),
        ({"nests": {**NESTS, "c": ["buss"]}}, "'buss'.*Did you mean 'bus'"),
        ({"nests": {"all": ["air", "train", "bus", "car"]}}, "one nest"),
        ({"nests": NESTS, "subset": "mode != 'air'"}, "'fly' has no rows"),
        ({"nests": NESTS, "lambdas": 0}, "two_step"),
        ({"nests": NESTS, "lambdas": {"grund": 1}}, "Did you mean 'ground'"),
        ({"nests": NESTS, "by_nest": {"sea": "~ wait"}}, "'sea'"),
        ({"lambdas": "shared"}, "need nests="),
        ({"method": "two_step"}, "needs nests="),
        ({"reference": "boat"}, "'boat'"),
        ({"chooser": "~ travel"}, "'travel' differs"),
        ({"weights": "wait"}, "weights differs"),
        ({"groups": "mode"}, "whole cases"),
        ({"formula": "mode ~ wait"}, "whether the row was chosen"),
        ({"formula": "I(wait > 30) ~ gcost"}, "more than one"),
    ],
)
def test_bad_input(travel, options, message):
    with pytest.raises(InputError, match=message):
        fit_on(travel, **options)


def test_an_alternative_twice(travel):
    with pytest.raises(InputError, match="Case 1 has the alternative 'air' twice"):
        fit_on(pd.concat([travel, travel[:1]]))
