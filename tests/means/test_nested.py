"""Marginal means of nested factors, against R's emmeans."""

import json
import warnings
from contextlib import nullcontext
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ordmodels as om
from ordmodels.errors import InferenceWarning
from tests.means.conftest import REFERENCE

DATA = pd.read_csv(REFERENCE / "nested.csv")
R = json.loads((REFERENCE / "nested.json").read_text())
PROPORTIONAL = R.pop("proportional")


@cache
def fit_of(terms):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # columns are dropped
        return om.clm(f"y ~ {terms} + c + x", DATA)


def agree(found, wanted, columns=("estimate", "se")):
    table = found.summary_frame().dropna()
    for column in columns:
        assert_allclose(table[column], wanted[column], 0, 1e-5, err_msg=column)


@pytest.mark.parametrize("terms", R)
def test_means_are_over_the_combinations_that_exist(terms):
    fit = fit_of(terms)
    agree(fit.marginal_means("a"), R[terms]["outer"])
    agree(fit.marginal_means("a").contrast(), R[terms]["outer_pairs"], ["estimate", "pvalue"])
    agree(fit.marginal_means("c"), R[terms]["other"])
    agree(fit.marginal_means("a", which="mean"), R[terms]["mean"])


def test_proportions_are_those_within_the_outer_level():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fit = om.clm("y ~ a/b + x", DATA)
    agree(fit.marginal_means("a", weights="proportional"), PROPORTIONAL)


@pytest.mark.parametrize("terms", R)
def test_inner_levels_are_compared_within_the_outer(terms):
    means = fit_of(terms).marginal_means("k" if "k" in terms else "b", by="a")
    agree(means, R[terms]["within"])
    assert "not estimable" not in str(means) + str(means.contrast())
    pairs = means.contrast().summary_frame()
    exists = means.summary_frame()["estimate"].dropna().index
    rows = [
        (a, name) for a, name in pairs.index if all((a, b) in exists for b in name.split(" - "))
    ]
    for column in ("estimate", "se", "pvalue"):
        assert_allclose(pairs.loc[rows, column], R[terms]["within_pairs"][column], 0, 1e-5)


@pytest.mark.parametrize("terms", ["a/b", "a + b"])
def test_an_inner_level_tells_its_outer_one(terms):
    agree(fit_of(terms).marginal_means("b"), R[terms]["within"])


@pytest.mark.parametrize(("terms", "inner"), [("a/b", "a:b"), ("a + b", "b")])
def test_joint_tests(terms, inner):
    fit = fit_of(terms)
    # As a main effect, b is tested only within a, on fewer degrees of freedom than it has.
    said = pytest.warns(InferenceWarning, match="b: Only the part")
    with said if inner == "b" else nullcontext():
        table = fit.joint_tests()
    wanted = pd.DataFrame(R[terms]["joint"]).set_index("term")
    assert_allclose(table.loc[["a", inner], "df"], wanted.loc[["a", "a:b"], "df"])
    assert_allclose(table.loc[["a", inner], "pvalue"], wanted.loc[["a", "a:b"], "pvalue"], 1e-3)


def test_a_label_that_is_used_again_is_not_estimable_where_an_outer_level_lacks_it():
    with pytest.warns(InferenceWarning, match="not estimable"):
        table = fit_of("a + a:k").marginal_means("k").summary_frame()
    assert np.isnan(table["estimate"]).tolist() == [False, False, True, True]


def test_a_table_of_nothing_that_exists_brings_a_warning():
    with pytest.warns(InferenceWarning, match="not estimable"):
        fit_of("a/b").marginal_means("b", at={"a": "a1", "b": ["b8", "b9"]})
