"""Whitehead's formula."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import ordmodels as om
from ordmodels.errors import InputError

R = json.loads((Path(__file__).parents[1] / "reference/checks/reference.json").read_text())
SHARES, CONTROL = [0.1, 0.2, 0.4, 0.2, 0.1], [0.5, 0.3, 0.15, 0.05]


@pytest.mark.parametrize("row", R["power"])
def test_each_of_the_three_against_hmisc(row):
    for name in ("power", "n", "odds_ratio"):
        given = {key: value for key, value in row.items() if key != name}
        expected = max(row[name], 1 / row[name]) if name == "odds_ratio" else row[name]
        assert om.power(SHARES, alpha=0.02, **given) == pytest.approx(expected, rel=1e-9)


def test_posamsize_is_two_people_fewer():
    n = om.power(SHARES, odds_ratio=1.5, power=0.9, allocation=2)
    assert n == pytest.approx(R["size"] + 2, abs=0.01)


def test_from_the_control_group_against_hmisc_and_simulation():
    found = om.power(CONTROL, odds_ratio=2, n=150, group="control")
    assert found == pytest.approx(R["control"])
    rng, cuts = np.random.default_rng(0), special.logit(np.cumsum(CONTROL)[:-1])
    groups = (np.digitize(rng.logistic(b, size=(2000, 75)), cuts) for b in (0, np.log(2)))
    tests = stats.mannwhitneyu(*groups, axis=1, use_continuity=False)
    assert found == pytest.approx(np.mean(tests.pvalue < 0.05), abs=0.035)


@pytest.mark.parametrize(
    ("shares", "options", "words"),
    [
        (SHARES, {"n": 50}, "Give two"),
        ([10, 20], {"n": 50, "power": 0.8}, "sum to 30"),
        ([1, 0], {"n": 50, "power": 0.8}, "at least two"),
        (SHARES, {"odds_ratio": 1, "power": 0.8}, "no effect"),
        (SHARES, {"odds_ratio": -1, "n": 20}, "positive number"),
        (SHARES, {"odds_ratio": 2, "power": 80}, "between 0 and 1"),
        (SHARES, {"n": 1, "power": 0.99}, "larger sample"),
    ],
)
def test_bad_input(shares, options, words):
    with pytest.raises(InputError, match=words):
        om.power(shares, **options)


def test_shares_from_value_counts_are_put_lowest_first():
    answers = pd.Series([1] * 2 + [2] * 5 + [3] + [4] * 12)
    asked = {"odds_ratio": 2, "power": 0.9, "group": "control"}
    right = om.power([0.1, 0.25, 0.05, 0.6], **asked)
    words = answers.map({1: "none", 2: "mild", 3: "bad", 4: "awful"})
    ordered = words.astype(pd.CategoricalDtype(["none", "mild", "bad", "awful"], ordered=True))
    for column in (answers, ordered):
        assert om.power(column.value_counts(normalize=True), **asked) == pytest.approx(right)
    with pytest.warns(om.errors.DataWarning, match="commonest first"):
        om.power(words.value_counts(normalize=True), **asked)
