"""Means, contrasts and joint tests against R's emmeans."""

import json
from functools import cache

import numpy as np
import pytest

import ordmodels as om
from tests.means.conftest import DATA, GAP, REFERENCE

R = json.loads((REFERENCE / "answers.json").read_text())
ALL = ["estimate", "se", "lower", "upper", "pvalue"]
FITS = {
    "plain": lambda: om.clm("y ~ a*b + b*x + c + flag", DATA),
    "weighted": lambda: om.clm("y ~ a*b + b*c + x", DATA, weights="w", link="probit"),
    "scaled": lambda: om.clm("y ~ a*b + x + c", DATA, scale="~ c + x"),
    "nominal": lambda: om.clm("y ~ a*b + x", DATA, nominal="~ c"),
    # emmeans sets the random effects to zero.
    "mixed": lambda: om.clmm("y ~ a*b + x + c + (1 | id)", DATA, quadrature=10).with_random("zero"),
}


@cache
def fit_of(name):
    return FITS[name]()


def agree(found, wanted, columns=("estimate", "se"), tolerance=1e-5):
    table = found.summary_frame()
    for column in columns:
        expected = np.array(wanted[column], dtype=float)
        np.testing.assert_allclose(table[column], expected, 0, tolerance, err_msg=column)


def same_tests(table, wanted, tolerance=1e-5, pattern="{}"):
    terms = [pattern.format(term) for term in np.atleast_1d(wanted["term"])]
    assert table.loc[terms, "df"].tolist() == np.atleast_1d(wanted["df"]).tolist()
    np.testing.assert_allclose(table.loc[terms, "pvalue"], wanted["pvalue"], 10 * tolerance)
    return terms


@pytest.mark.parametrize("name", FITS)
def test_means_on_every_scale(name):
    fit, r, tolerance = fit_of(name), R[name], 1e-3 if name == "mixed" else 1e-5
    latent = fit.marginal_means("a", by="b")
    agree(latent, r["latent"], ALL[:4], tolerance)
    agree(latent.contrast(), r["pairwise"], ALL, tolerance)
    agree(fit.marginal_means("a", by="x", at={"x": [2, 4.5]}), r["at"], ALL[:4], tolerance)
    for which in ("prob", "cumprob"):
        agree(fit.marginal_means("a", which=which), r[which], tolerance=tolerance)
    agree(fit.marginal_means("a", by="b", which="mean"), r["mean"], tolerance=tolerance)
    agree(fit.marginal_means("a", which="mean").contrast(), r["mean_pairs"], ALL, tolerance)


@pytest.mark.parametrize("name", FITS)
def test_joint_tests(name):
    table = fit_of(name).joint_tests()
    terms = same_tests(table, R[name]["joint"], 1e-3 if name == "mixed" else 1e-5)
    if name == "scaled":
        terms += same_tests(table, R[name]["joint_scale"], pattern="scale[{}]")
    if name == "nominal":  # emmeans leaves it out
        wald = fit_of(name).wald_test_terms().table.loc["nominal[c]"]
        assert table.loc["c", ["statistic", "df"]].tolist() == pytest.approx([wald.statistic, 6])
        terms.append("c")
    assert sorted(terms) == sorted(table.index)


@pytest.mark.parametrize(
    ("key", "options"),
    [
        ("holm", {"adjust": "holm"}),
        ("bonferroni", {"adjust": "bonferroni"}),
        ("control", {"method": "control", "control": "a2"}),
        ("consecutive", {"method": "consecutive"}),
        ("polynomial", {"method": "polynomial"}),
        ("own", {"method": {"first": [1, *[-1 / 3] * 3], "halves": [0.5, 0.5, -0.5, -0.5]}}),
    ],
)
def test_each_kind_of_contrast(key, options):
    found = fit_of("plain").marginal_means("a", by="b").contrast(**options)
    if found.adjust == "dunnett":  # R simulates these, and its limits are good to about 0.003
        agree(found, R["plain"][key], ["pvalue"], 1e-3)
        agree(found, R["plain"][key], ["lower", "upper"], 5e-3)
    agree(found, R["plain"][key], ALL[:2] if found.adjust == "dunnett" else ALL)


def test_interactions_and_contrasts_together():
    fit, r = fit_of("plain"), R["plain"]
    both = fit.marginal_means(["b", "a"]).contrast(["pairwise", "polynomial"], interaction=True)
    agree(both, r["interaction"], ALL)
    table = fit.marginal_means("a", by="b").contrast().joint_test()
    np.testing.assert_allclose(table["pvalue"], r["contrasts_jointly"], 1e-5)


@pytest.mark.parametrize("name", ["plain", "weighted"])
def test_proportional_weights(name):
    agree(fit_of(name).marginal_means("a", weights="proportional"), R[name]["proportional"])


def test_a_nominal_factor_has_means_at_each_cutpoint():
    wanted = R["nominal"]["by_cut"]
    turned = {"estimate": -np.array(wanted["estimate"]), "se": wanted["se"]}
    agree(fit_of("nominal").marginal_means("c"), turned)


def test_the_same_things_are_not_estimable():
    with pytest.warns(om.errors.DataWarning):
        fit = om.clm("y ~ a*b + x", GAP)
    with pytest.warns(om.errors.InferenceWarning, match="not estimable"):
        means = fit.marginal_means("a")
        pairs = means.contrast(adjust="none")
    agree(means, R["gap"]["latent"], ALL[:4])
    agree(pairs, R["gap"]["pairwise"], ALL)
    assert str(means).count("not estimable") == 2 and str(pairs).count("not estimable") == 4
    with pytest.warns(om.errors.InferenceWarning, match="a: Only the part"):
        table = fit.joint_tests()
    same_tests(table, R["gap"]["joint"])
    assert table.loc["b", "note"].startswith("Not estimable") and np.isnan(table.loc["b", "pvalue"])
    assert "Only the part" in table.loc["a", "note"]
