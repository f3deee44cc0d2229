"""Rows that skipped some responses, against sums over every way to fill them in."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy.optimize import minimize
from scipy.special import logsumexp
from statsmodels.tools.numdiff import approx_hess

import ordmodels as om
from ordmodels.errors import DataWarning, InputError
from ordmodels.trees.multivariate.kernel import unanswered
from ordmodels.trees.multivariate.kernel.lattice import build_lattice, statistics
from ordmodels.trees.multivariate.kernel.normaliser import new_chain
from tests.trees.multivariate import brute

FORMULA, LEVELS = "a + b + c ~ g + z", (3, 2, 3)
QUICK = {"missing": "impute", "folds": 3, "repeats": 2, "max_depth": 2, "random_state": 0}


def people(n, seed):
    rng = np.random.default_rng(seed)
    g = rng.integers(2, size=n)
    u = g + rng.normal(size=n) + rng.normal(size=(3, n))
    answers = {
        "a": np.digitize(u[0], [0, 1]),
        "b": 1 * (u[1] > 0.5),
        "c": np.digitize(u[2], [0, 1]),
    }
    return pd.DataFrame({**answers, "g": g, "z": rng.integers(4, size=n)})


@pytest.fixture(scope="module")
def data():
    """Those who answer high on a skip the others more often."""
    whole, rng = people(600, 0), np.random.default_rng(1)
    gone = rng.random((600, 2)) < 0.05 + 0.25 * whole[["a"]].to_numpy()
    return whole.assign(**whole[["b", "c"]].mask(gone))


def fillings(codes, levels):
    patterns = np.array(list(product(*map(range, levels))))
    return patterns, ((codes[:, None] == patterns) | (codes[:, None] < 0)).all(axis=2)


@pytest.mark.parametrize("size", [0.5, 150])
def test_the_recursion_equals_enumeration(size):
    levels, rng = (3, 2, 4, 3, 4), np.random.default_rng(0)
    lattice = build_lattice(levels)
    eta = rng.normal(0, 0.5, lattice.dimension) + size * (np.arange(lattice.dimension) == 0)
    codes = np.where(rng.random((60, 5)) < 0.5, -1, rng.integers(levels, size=(60, 5)))
    patterns, fits = fillings(codes, levels)
    stats = statistics(lattice, patterns)
    joint = np.where(fits, stats[:, 1:] @ eta - logsumexp(stats[:, 1:] @ eta), -np.inf)
    logs, given = logsumexp(joint, axis=1), (lattice, new_chain(lattice), eta, codes)
    assert_allclose(unanswered.answered_logs(*given), logs, atol=1e-10)
    expected = np.exp(joint - logs[:, None]) @ stats
    assert_allclose(unanswered.expected_statistics(*given), expected, atol=1e-10)


def test_each_leaf_maximises_the_likelihood_of_the_answers(data):
    fit = om.mvord_tree(FORMULA, data, penalty=1e-4, **QUICK).prune(2)
    assert (fit.nobs, fit.splits.variable[0]) == (600, "g")
    for leaf, rows in data.groupby(fit.apply()):
        patterns, fits = fillings(rows[list("abc")].fillna(-1).to_numpy(), LEVELS)
        table = brute.rows(patterns, LEVELS)

        def cost(params, table=table, fits=fits):
            return -np.log(fits @ np.exp(table @ params - logsumexp(table @ params))).sum()

        best = minimize(cost, np.zeros(table.shape[1]))
        assert_allclose(fit.params[leaf], best.x, atol=1e-3)
        assert_allclose(fit.loglike(rows), -best.fun)
        errors = np.diag(np.linalg.inv(approx_hess(best.x, cost))) ** 0.5
        assert_allclose(fit.bse[leaf], errors, rtol=1e-3)
    assert_allclose(fit.llf, fit.loglike(data))


def test_held_out_cost_is_the_likelihood_of_the_answers(data):
    few = data[:30]
    options = {**QUICK, "penalty": 2, "max_depth": 0}
    fit = om.mvord_tree(FORMULA, few, **options | {"folds": 30})
    others = (om.mvord_tree(FORMULA, few.drop(i), **options | {"folds": None}) for i in few.index)
    cost = -sum(other.loglike(few[i : i + 1]) for i, other in enumerate(others))
    assert_allclose(fit.pruning_table.cv_cost, cost, atol=0.1)


def test_it_beats_dropping_rows(data, tmp_path):
    new = people(4000, 2)
    kept, dropped = (
        om.mvord_tree(FORMULA, data, **QUICK | {"missing": m}) for m in ("impute", "drop")
    )
    assert kept.loglike(new) > dropped.loglike(new) + 200
    assert "skipped some responses" in kept.summary().as_text()
    kept.save(tmp_path / "fit", rows=False)
    loaded = om.load(tmp_path / "fit")
    assert loaded.bse.equals(kept.bse)
    assert loaded.loglike(data) == kept.loglike(data)


@pytest.mark.parametrize("criterion", ["ordinal", "binary"])
def test_weights_are_repeated_rows(data, criterion):
    w, options = np.arange(600) % 3, {**QUICK, "criterion": criterion}
    short = om.mvord_tree(FORMULA, data, weights=w, **options)
    long = om.mvord_tree(FORMULA, data.loc[data.index.repeat(w)], **options)
    assert_frame_equal(short.pruning_table, long.pruning_table)
    assert_allclose(short.bse, long.bse, rtol=1e-4)


def test_awkward_gaps(data):
    words = data.c.map({0: "low", 1: "mid", 2: "high"}).fillna("refused")
    odd = data.assign(a=data.a.mask(data.g == 1), c=words)  # one group was never asked a
    reading = {"levels": {"c": ["low", "mid", "high"]}, "na_values": {"c": ["refused"]}}
    fit = om.mvord_tree(FORMULA, odd, **QUICK, **reading)
    silent = (data.b.isna() & data.c.isna() & (data.g == 1)).sum()
    assert fit.converged
    assert f"{silent} missing every response" in fit.summary().as_text()
    assert list(map(repr, fit.levels["b"])) == ["0", "1"]
    with pytest.warns(DataWarning, match=f"Left out {silent} rows"):
        assert_allclose(fit.loglike(odd), fit.llf)
    with pytest.raises(InputError, match="No row has the response 'a'"):
        om.mvord_tree(FORMULA, data.assign(a=np.nan), **QUICK)
    with pytest.raises(InputError, match="cannot use rows that skipped"):
        om.mvord_tree(FORMULA, data, criterion="numeric", **QUICK)
    with pytest.raises(InputError, match="missing"):
        om.mvord_node("a + b", data, missing="impute")


def test_what_no_answer_supports_is_said(data):
    one_group = data.assign(a=data.a.mask(data.g == 1))
    fit = om.mvord_tree("a + b + c ~ g", one_group, missing="impute", folds=None)
    for results in (fit, fit.for_response("a")):
        assert "No row in leaf 3 answered a" in results.summary().as_text()
    assert "Some level has no rows in leaf 3." in fit.summary().as_text()
    assert "No row in leaf" not in fit.for_response("b").summary().as_text()
    with pytest.raises(InputError, match="No row answered two"):
        om.mvord_tree("a + b ~ z", one_group.assign(b=data.b.mask(data.g == 0)), **QUICK)
