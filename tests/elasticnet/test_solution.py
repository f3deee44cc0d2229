"""The path solves the problem that the manual states: by its own conditions, glmnet and clm."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ordmodels as om
from ordmodels.core.results import fitted
from tests.contract.cases import study

R = json.loads((Path(__file__).parents[1] / "reference/elasticnet/answers.json").read_text())
RATIOS = ["cumulative", "sequential", "adjacent", "reference"]


def frame(name, response="y"):
    return pd.DataFrame(R[name]["x"], dtype=float).add_prefix("x").assign(y=R[name][response])


@pytest.mark.parametrize("l1_ratio", [1, 0.4, 0])
@pytest.mark.parametrize("name", ["long", "wide"])
def test_two_levels_against_glmnet(name, l1_ratio):
    theirs = R[name][str(l1_ratio)]
    penalties, expected = theirs["penalties"], np.array(theirs["params"])
    expected[:, 0] *= -1  # a cutpoint is minus an intercept
    options = {"weights": R[name]["w"], "weight_type": "sampling", "l1_ratio": l1_ratio}
    fit = om.ordnet("y ~ .", frame(name), penalties=penalties, penalty=penalties[-1], **options)
    assert_allclose(fit.params, expected[-1], atol=1e-7)
    assert_allclose(fit.path_params, expected, atol=2e-4)
    assert_allclose(fit.fit(penalties=6).path.index[0], penalties[0], rtol=1e-8)


@pytest.mark.parametrize("reference", [0, 2])
def test_multinomial_against_glmnet(reference):
    options = {"ratio": "reference", "design": "semiparallel", "reference": reference}
    fit = om.ordnet("y ~ .", frame("long", "y3"), l1_ratio=0.7, penalty=0.03, **options)
    assert_allclose(fit.predict()[:10], R["multinomial"], atol=1e-7)


def test_cross_validation_against_glmnet():
    weights, theirs = np.array(R["long"]["w"], dtype=float), R["cv"]
    folds = R["long"]["fold"]
    options = {"weights": weights, "folds": folds, "penalties": theirs["lambda"]}
    fit = om.ordnet("y ~ .", frame("long"), **options)
    assert_allclose(2 * fit.path.cv_log_loss, theirs["cvm"], atol=1e-5)
    assert_allclose(2 * fit.path.cv_se, theirs["cvsd"], atol=1e-5)
    assert_allclose(fit.penalty, theirs["lambda.min"])
    assert_allclose(fit.fit(penalty="cv_1se").penalty, theirs["lambda.1se"])


@pytest.mark.parametrize("link", ["logit", "probit", "cauchit"])
@pytest.mark.parametrize("ratio", RATIOS)
def test_no_penalty_is_maximum_likelihood(ratio, link):
    data, options = study(), {"link": link, "weights": "w"}
    fit = om.ordnet("y ~ x * g", data, ratio=ratio, penalty=0, penalties=4, **options)
    plain = om.catglm("y ~ x * g", data, ratio=ratio, design="proportional", **options)
    assert_allclose(fit.predict(), plain.predict(), atol=1e-8)
    if ratio == "cumulative":
        pd.testing.assert_series_equal(fit.params, om.clm("y ~ x * g", data, **options).params)


def worst_condition(results, l1_ratio):
    """The largest miss of an optimality condition, from differences of `params` alone."""
    fit = fitted(results)
    structure, x, params = fit.spec.structure, fit.spec.x, fit.params.to_numpy()
    share, cuts = fit.sample.weights / fit.sample.total_weight, structure.n_cuts

    def loss(at):
        eta = structure.eta(at, x)
        logs = np.log(structure.probabilities(eta)[np.arange(len(x)), fit.sample.y])
        if structure.ratio == "cumulative":
            null = structure.link.ppf(np.bincount(fit.sample.y, share).cumsum()[:-1])
            t = np.minimum(np.diff(eta) / (0.05 * np.diff(null)), 1)
            logs += 0.1 * (np.log(t) + (t - 1) * (t - 3) / 2).sum(axis=1)
        return -share @ logs

    slope = (
        np.array([loss(params + h) - loss(params - h) for h in 1e-6 * np.eye(len(params))]) / 2e-6
    )
    misses = list(np.abs(slope[:cuts]))
    for columns in fit.spec.design.terms.values():
        root = np.linalg.cholesky(np.atleast_2d(np.cov(x[:, columns].T, aweights=share, ddof=0)))
        at = cuts + np.flatnonzero(np.isin(structure.row_column, columns))
        lasso = fit.penalty * l1_ratio * np.sqrt(len(columns))
        for group in [at[: len(columns)], *at[len(columns) :].reshape(len(columns), -1).T]:
            size, pull = root.T @ params[group], np.linalg.solve(root, slope[group])
            if size.any():
                pull += (lasso / np.linalg.norm(size) + fit.penalty * (1 - l1_ratio)) * size
            misses.append(np.linalg.norm(pull) - lasso * (not size.any()))
    return max(misses)


@pytest.mark.parametrize("design", ["proportional", "semiparallel"])
@pytest.mark.parametrize(
    ("link", "l1_ratio", "columns"),
    [("logit", 1, 70), ("logit", 0, 70), ("cloglog", 0.5, 3), ("cauchit", 1, 3), ("laplace", 1, 3)],
)
@pytest.mark.parametrize("ratio", RATIOS)
def test_optimality_conditions(ratio, link, l1_ratio, columns, design):
    noise = pd.DataFrame(np.random.default_rng(0).normal(size=(60, columns))).add_prefix("z")
    data = study(60)[["y", "x", "g", "w"]].join(noise)
    penalty = (0.04 if columns < 60 else 0.07) if l1_ratio else 2
    options = {"ratio": ratio, "link": link, "design": design, "l1_ratio": l1_ratio}
    fit = om.ordnet("y ~ .", data, weights="w", penalty=penalty, penalties=10, **options)
    assert fit.selected and worst_condition(fit, l1_ratio) < 2e-7
    assert (fit.params == 0).any() == bool(l1_ratio) or columns == 3


def test_the_check_of_the_conditions_can_fail():
    assert worst_condition(om.ordnet("y ~ x + g", study(60), penalty=0.05), 0.9) > 1e-3
