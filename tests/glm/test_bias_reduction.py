"""Bias reduction: against brglm2, a plain implementation and closed forms; and its refusals."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import ordmodels as om
from ordmodels.core.results import fitted
from ordmodels.errors import (
    ConvergenceWarning,
    DataWarning,
    FitError,
    InputError,
    NotApplicableError,
    SeparationWarning,
)
from tests.contract.cases import assert_same_fit, study

R = json.loads((Path(__file__).parents[1] / "reference/bias/answers.json").read_text())
WINE, FORMULA = om.datasets.load_wine(), "rating ~ temp + contact"
ON = {"bias_reduction": True}
SEPARATED = pd.DataFrame(
    {"x": np.arange(9.0), "y": np.repeat([1, 2, 3], 3), "id": np.arange(9) // 2}
)


def assert_as_in_r(fit, name, order=slice(None)):
    assert_allclose(fit.params.to_numpy()[order], R[name]["params"], atol=1e-7)
    assert_allclose(fit.bse.to_numpy()[order], R[name]["bse"], atol=1e-6)


def test_multinomial_against_brglm2():
    fit = om.catglm(FORMULA, WINE, ratio="reference", **ON)
    assert_as_in_r(fit, "multinomial", np.arange(12).reshape(3, 4).T.ravel())
    housing, options = om.datasets.load_housing(), {"reference": "Low", "weights": "Freq"}
    fit = om.catglm("Sat ~ Infl + Type + Cont", housing, ratio="reference", **options, **ON)
    assert_as_in_r(fit, "housing", np.arange(14).reshape(7, 2).T.ravel())


def test_adjacent_against_brglm2():
    assert_as_in_r(om.catglm(FORMULA, WINE, ratio="adjacent", **ON), "adjacent")
    fit = om.catglm(FORMULA, WINE, ratio="adjacent", design="complete", **ON)
    assert_as_in_r(fit, "adjacent_complete")


@pytest.mark.parametrize("link", ["logit", "probit", "cloglog", "cauchit"])
@pytest.mark.parametrize("ratio", ["cumulative", "sequential", "adjacent", "reference"])
def test_binary_against_brglm2(ratio, link):
    data = WINE.assign(rating=(WINE.rating == 5).astype(int))
    assert_as_in_r(om.catglm(FORMULA, data, ratio=ratio, link=link, **ON), link)


def plain_score(prob, params, y, step=1e-4):
    """Firth's adjusted score, from its definition and from differences of `prob` alone."""

    def derivative(function):
        moves = step * np.eye(len(params))
        return lambda at: (
            np.array([function(at + h) - function(at - h) for h in moves]) / (2 * step)
        )

    p, first, second = prob(params), derivative(prob)(params), derivative(derivative(prob))(params)
    inverse = np.linalg.inv(np.einsum("aik,bik->ab", first, first / p))
    counts = np.eye(p.shape[1])[y] + 0.5 * np.einsum("ab,abik->ik", inverse, second)
    return np.einsum("aik,ik->a", first, counts / p)


@pytest.mark.parametrize(
    ("link", "cdf"),
    [("logit", special.expit), ("probit", special.ndtr), ("cloglog", stats.gumbel_l.cdf)],
)
def test_cumulative_against_a_plain_implementation(link, cdf):
    x = np.column_stack([WINE.temp == "warm", WINE.contact == "yes"]).astype(float)

    def prob(params):
        return np.diff(cdf(params[:4] - (x @ params[4:])[:, None]), prepend=0, append=1)

    y, start = np.asarray(WINE.rating, dtype=int) - 1, om.clm(FORMULA, WINE, link=link).params
    root = optimize.root(lambda at: plain_score(prob, at, y), start, options={"eps": 1e-8}).x
    assert np.abs(root - start).max() > 0.05
    assert_allclose(om.clm(FORMULA, WINE, link=link, **ON).params, root, atol=1e-6)


@pytest.mark.parametrize(
    ("function", "options"),
    [
        (om.clm, {"nominal": "~ item", "offset": "x", "thresholds": "equidistant"}),
        (om.clm, {"nominal": "~ item", "link": om.Student(5)}),
        (om.catglm, {"ratio": "sequential", "link": "cloglog", "constraints": {"x": "complete"}}),
        (om.catglm, {"ratio": "adjacent", "link": "probit"}),
        (om.catglm, {"ratio": "reference", "link": "loglog", "reference": 2}),
    ],
)
def test_every_kind_of_model_solves_the_plain_equations(function, options):
    fit = fitted(function("y ~ x + g", study(100), **options, **ON))

    def prob(params):
        return fit.spec.structure.probabilities(fit.spec.eta(params))

    assert_allclose(plain_score(prob, fit.params.to_numpy(), fit.sample.y), 0, atol=2e-5)


def test_a_cumulative_logit_with_no_covariates_adds_a_half_to_the_end_levels():
    below = np.cumsum(np.bincount(np.asarray(WINE.rating, dtype=int))[1:-1])
    expected = np.log((below + 0.5) / (72 - below + 0.5))
    assert_allclose(om.clm("rating ~ 1", WINE, **ON).params, expected, atol=1e-8)


def test_weights_order_units_and_reversed_levels():
    data = study(60)
    fit = om.clm("y ~ x + g", data, weights="w", **ON)
    repeated = data.loc[data.index.repeat(data.w)].sample(frac=1, random_state=0)
    assert_same_fit(again := om.clm("y ~ x + g", repeated, **ON), fit)
    assert_allclose(again.bse, fit.bse, rtol=1e-7)
    other = om.clm("y ~ x + g", data.assign(x=3e9 + 1e8 * data.x, y=-data.y), weights="w", **ON)
    assert_allclose(other.predict().to_numpy()[:, ::-1], fit.predict(), atol=1e-7)


def test_the_separation_warning_offers_it_where_it_applies():
    with pytest.warns(SeparationWarning, match="bias_reduction=True"):
        plain = om.clm("y ~ x", SEPARATED)
    fit = plain.fit(**ON)
    assert fit.converged and not fit.unbounded and 0.5 < fit.params["x"] < 3 and fit.bse.max() < 10
    assert "The data are separated" in str(fit.summary())
    with pytest.warns(SeparationWarning, match="At node.*bias_reduction=True"):
        om.pcglm("y ~ x", SEPARATED, tree=[1, [2, 3]])
    sampling = {"weights": np.ones(9), "weight_type": "sampling"}
    for options in (sampling, {"cov_type": "robust"}, {"link": "laplace"}):
        with pytest.warns(SeparationWarning) as caught:
            om.clm("y ~ x", SEPARATED, **options)
        assert "bias_reduction" not in str(caught[0].message)


def test_a_tree_is_its_nodes():
    fit = om.pcglm(FORMULA, WINE, tree=[[1, 2], 3, [4, 5]], **ON)
    alone = om.catglm(FORMULA, WINE[WINE.rating >= 4], **ON)
    assert_same_fit(fit.nodes["4+5"], alone)
    assert_allclose(fit.nodes["4+5"].bse, alone.bse)
    assert "bias-reduced" in str(fit.summary()) and "llf" not in fit.node_table


def test_nodes_that_share_slopes_are_one_model_with_their_own_cutpoints():
    data = study(80)
    fit = om.two_step("y ~ x", data, partition=[[1, 2], [3, 4]], share=True, **ON)
    stacked = om.catglm("y ~ half + x", data.assign(half=data.y > 2, y=1 - data.y % 2), **ON)
    assert_allclose(fit.params["within:x"], stacked.params["x"], atol=1e-8)
    chain = om.Node([1, om.Node([2, 3, 4], share="s")], share="s")
    with pytest.raises(InputError, match="shares slopes with a node below it"):
        om.pcglm("y ~ x", data, tree=chain, **ON)


def test_what_rests_on_the_likelihood_is_refused(tmp_path):
    om.clm(FORMULA, WINE, **ON).save(tmp_path / "fit")
    fit, small = om.load(tmp_path / "fit"), om.clm("rating ~ temp", WINE)
    tree = om.pcglm(FORMULA, WINE, tree=[1, [2, 3, 4], 5], **ON)
    for ask in (
        *(lambda f=f, n=n: getattr(f, n) for f in (fit, tree) for n in ("llf", "aic", "bic")),
        *(fit.drop1, fit.nominal_test, fit.scale_test, tree.nodes["root"].drop1),
        lambda: fit.conf_int(method="profile"),
        lambda: fit.odds_ratios(method="profile"),
        lambda: om.anova(small, fit),
    ):
        with pytest.raises(NotApplicableError, match="do not maximise the likelihood"):
            ask()
    assert "AIC" not in str(fit.summary()) and "bias-reduced" in str(om.compare([small, fit]))
    assert_same_fit(fit.fit(cov_type="observed"), fit)
    assert_same_fit(fit.fit(bias_reduction=False), om.clm(FORMULA, WINE))


@pytest.mark.parametrize("options", [{}, {"tree": [1, [2, 3], 4]}], ids=["clm", "pcglm"])
def test_refits_and_clusters_keep_the_adjustment(options):
    function, data = om.pcglm if options else om.clm, study(80)
    fit = function("y ~ x", data, **options, **ON)
    part = function("y ~ x", data[:60], weights="w", **options, **ON)
    refitted = fitted(fit).refit(np.arange(60), data.w[:60].to_numpy(float))
    assert_allclose(refitted, part.params, atol=1e-8)
    clustered = fit.fit(groups="id")
    assert_same_fit(clustered, fit)
    assert_allclose(clustered.bse, function("y ~ x", data, groups="id", **options).bse, rtol=0.1)
    assert "some bias remains" in " ".join(str(clustered.summary()).split())


@pytest.mark.parametrize("options", [{}, {"tree": [1, [2, 3]]}], ids=["clm", "pcglm"])
def test_under_separation_no_errors_come_from_the_rows_spread(options):
    fit = (om.pcglm if options else om.clm)("y ~ x", SEPARATED, **options, **ON)
    for ask in (
        lambda: fit.fit(cov_type="robust"),
        lambda: fit.fit(groups="id"),
        lambda: om.bootstrap(fit, 5),
    ):
        with pytest.raises(NotApplicableError, match="far too small"):
            ask()


def test_a_bootstrap_keeps_the_samples_that_are_separated():
    data = pd.DataFrame({"x": [0, 0, 1, 1], "y": [0, 1, 0, 1], "n": [10, 10, 1, 14]})
    assert om.bootstrap(om.clm("y ~ x", data, weights="n", **ON), 20, random_state=0).n_failed == 0


def test_refusals():
    data = study(80)
    for options, message in [
        ({"scale": "~ x"}, "scale terms"),
        ({"link": "laplace"}, "corner"),
        ({"weights": "w", "weight_type": "sampling"}, "survey"),
        ({"survey": om.Survey(clusters="id")}, "survey"),
    ]:
        with pytest.raises(InputError, match=message):
            om.clm("y ~ x", data, **options, **ON)
    with pytest.raises(InputError, match="clmm"):
        om.clm("y ~ x + (1 | id)", data, **ON)
    with pytest.raises(InputError, match="scores"):
        om.stereotype("y ~ x", data).fit(**ON)
    with pytest.raises(InputError, match="True or False"):
        om.clm("y ~ x", data, bias_reduction="no")
    with pytest.warns(ConvergenceWarning, match="did not converge"):
        assert not om.clm("y ~ x", data, maxiter=2, **ON).converged
    gap = pd.DataFrame({"g": list("aaaaaabbbb"), "y": [1, 1, 2, 2, 3, 3, 1, 1, 3, 3]})
    with pytest.raises(FitError, match="cutpoints meet"):
        om.clm("y ~ 1", gap, nominal="~ g", **ON)


@pytest.mark.parametrize(
    ("model", "options"),
    [(om.catglm, {"ratio": "reference"}), (om.pcglm, {"tree": [[1, 2, 3, 4], 5]})],
)
def test_the_summary_names_what_is_separated(model, options):
    with pytest.warns(SeparationWarning):
        unbounded = model(FORMULA, WINE, **options).unbounded
    fit = model(FORMULA, WINE, **options, **ON)
    assert 0 < len(unbounded) < len(fit.params)
    named = f"size of {', '.join(map(repr, unbounded))}. Such"
    assert named in " ".join(str(fit.summary()).split())


@pytest.mark.parametrize(("model", "options"), [(om.clm, {}), (om.pcglm, {"tree": [1, [2, 3]]})])
def test_shares_are_not_taken_for_counts_in_silence(model, options):
    with pytest.warns(DataWarning, match="add up to only 1. Bias reduction"):
        model("y ~ x", SEPARATED, weights=np.full(9, 1 / 9), **options, **ON)
