import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.genmod.families import Poisson
from statsmodels.genmod.generalized_linear_model import GLM

import ordmodels as om
from ordmodels.core.results import fitted
from ordmodels.errors import ConvergenceWarning, FitError, InputError, SeparationWarning
from ordmodels.trees.multivariate import MultivariateOrdinalDistribution, mvord_node
from tests.trees.multivariate import brute

LEVELS, FORMULA = (3, 2, 4), "a + b + c ~ 1"


@pytest.fixture(scope="module")
def data():
    truth = MultivariateOrdinalDistribution([[-0.3, -0.6], [-0.4], [0, -0.4, -0.5]], 0.25)
    return pd.DataFrame(truth.sample(600, random_state=0), columns=list("abc"))


@pytest.mark.parametrize("method", ["newton", "simplified"])
def test_it_is_the_poisson_model_of_the_full_table(data, method):
    counts = np.bincount(np.ravel_multi_index(data.to_numpy().T, LEVELS), minlength=24)
    design = np.column_stack([np.ones(24), brute.table(LEVELS)])
    poisson = GLM(counts, design, Poisson()).fit(tol=1e-13)
    fit = mvord_node(FORMULA, data, method=method)
    assert_allclose(fit.params, poisson.params[1:], atol=1e-5)
    assert_allclose(fit.bse, poisson.bse[1:], atol=1e-5)
    assert_allclose(fit.llf, counts @ np.log(poisson.mu / 600))
    assert_allclose(fit.distribution.params, fit.params)
    assert list(fit.params.index[[0, 2, -1]]) == ["psi[a:0|1]", "psi[b:0|1]", "theta[2:3]"]


def test_margins_are_the_observed_shares(data):
    fit = mvord_node("a + b + c", data)
    assert_allclose(fit.marginals["c"], data.c.value_counts(normalize=True).sort_index(), atol=1e-6)
    assert_allclose(fit.predict(data[:2], "mean").iloc[1], data.mean(), atol=1e-6)
    assert_allclose(fit.loglike(data), fit.llf)
    again = mvord_node(FORMULA, fit.sample(20_000, random_state=0))
    assert again.wald_test((np.eye(len(fit.params)), fit.params.to_numpy())).pvalue > 0.01


@pytest.mark.parametrize("cov_type", ["observed", "robust"])
def test_weights_are_repeated_rows(data, cov_type):
    table = data.value_counts().rename("n").reset_index()
    short = mvord_node(FORMULA, table, weights="n", cov_type=cov_type)
    long = mvord_node(FORMULA, data, cov_type=cov_type)
    for name in ("params", "bse", "llf", "bic"):
        assert_allclose(getattr(short, name), getattr(long, name))


def test_sampling_weights_give_the_sandwich(data):
    w = np.random.default_rng(0).uniform(50, 300, 600)
    fit = mvord_node(FORMULA, data, weights=w, weight_type="sampling")
    _, mean, cov = brute.moments(fit.params.to_numpy(), LEVELS)
    influence = w[:, None] * (brute.rows(data, LEVELS) - mean) @ np.linalg.inv(w.sum() * cov)
    assert_allclose(fit.cov_params(), influence.T @ influence, atol=1e-7)
    with pytest.raises(InputError, match="robust"):
        fit.fit(cov_type="observed")


def test_reversed_levels_give_the_same_likelihood(data):
    three = data.clip(upper=2).assign(b=np.roll(data.a, 1))
    forward, backward = mvord_node(FORMULA, three), mvord_node(FORMULA, three, levels=[2, 1, 0])
    assert_allclose(backward.llf, forward.llf)
    assert_allclose(backward.params.iloc[-4:], forward.params.iloc[-4:][::-1], atol=1e-5)


def test_infinite_estimates_are_named_and_a_penalty_cures_them(data):
    gap = data[~((data.a == 2) & (data.c == 3))]
    with pytest.warns(SeparationWarning, match=r"of 'theta\[2:3\]' run to infinity"):
        fit = mvord_node(FORMULA, gap)
    assert not fit.converged
    assert "run to infinity" in fit.summary().as_text()
    assert list(fit.bse.index[fit.bse.isna()]) == ["theta[2:3]"]
    expected, _ = brute.fit(brute.rows(gap, LEVELS), np.ones(len(gap)), LEVELS, 0.01)
    assert_allclose(fit.fit(penalty=0.01).params, expected, atol=1e-3)
    with pytest.raises(FitError, match="singular"):
        fit.fit(method="simplified")


def test_too_few_steps_warn(data):
    with pytest.warns(ConvergenceWarning, match="did not converge in 1 step"):
        assert not mvord_node(FORMULA, data, maxiter=1).converged


def test_covariates_are_refused(data):
    with pytest.raises(InputError, match="mvord_tree"):
        mvord_node("a + b ~ c", data)


def test_a_refit_is_a_fit_to_those_rows(data):
    rows, w = np.arange(0, 600, 2), np.resize([1.0, 2.0, 3.0], 300)
    expected = mvord_node(FORMULA, data.iloc[rows], weights=w).params
    assert_allclose(fitted(mvord_node(FORMULA, data)).refit(rows, w), expected)


def test_twenty_items_recover_their_parameters():
    truth = MultivariateOrdinalDistribution([[-1.0, -1.5]] * 20, [[0.08, 0.02], [0.04, 0.1]])
    fit = om.MultivariateOrdinalNode(truth.sample(3000, random_state=0)).fit()
    assert fit.wald_test((np.eye(44), truth.params)).pvalue > 0.01


@pytest.mark.slow
@pytest.mark.parametrize("responses", [3, 4, 5, 6])
def test_the_published_tables(responses):
    from benchmarks.sim_mvord import node_table

    assert node_table(responses, 300)[["z mean", "z SD"]].abs().max(axis=None) < 4
