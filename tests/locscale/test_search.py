"""The compiled search against R, the published paths, and a refit of every candidate."""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ordmodels as om
from ordmodels.core.links import LINKS, Student
from ordmodels.trees.locscale.kernel import compiled
from ordmodels.trees.locscale.kernel.cells import Cells
from ordmodels.trees.locscale.kernel.links import for_kernel

REFERENCE = json.loads((Path(__file__).parents[1] / "reference/locscale/search.json").read_text())
ALL_LINKS = [*LINKS.values(), Student(0.7), Student(4), Student(300)]

CONFIDENCE = [
    ("location", "interest", 4, 82.291322),
    ("location", "age", 40, 28.196305),
    ("location", "age", 25, 26.417599),
    ("scale", "gender", 0, 18.070465),
    ("scale", "income", 1800, 19.291065),
    ("location", "age", 74, 17.504950),
    ("location", "income", 1600, 17.552012),
    ("location", "age", 43, 13.268442),
    ("scale", "age", 71, 8.616764),
]
RETINOPATHY = [
    ("location", "DIAB", 13.57, 121.041424),
    ("location", "GH", 7.961294, 22.387091),
    ("location", "DIAB", 23.342, 21.728178),
    ("location", "BP", 77, 16.603145),
    ("location", "GH", 7.358924, 14.968656),
    ("location", "DIAB", 11.534, 13.118561),
    ("scale", "DIAB", 14.638, 10.598996),
]


def assert_path(fit, path):
    splits = fit.splits.iloc[: len(path)]
    components, variables, cuts, ratios = zip(*path, strict=True)
    assert (tuple(splits.component), tuple(splits.variable)) == (components, variables)
    np.testing.assert_allclose(splits.threshold, cuts, rtol=0, atol=1e-6)
    np.testing.assert_allclose(splits.statistic, ratios, rtol=0, atol=1e-5)


def test_confidence_path(confidence):
    fit = om.locscale_tree("government ~ .", confidence, alpha=1, max_splits=9)
    assert_path(fit, CONFIDENCE)
    fit = fit.fit(max_splits=8)
    assert fit.llf == pytest.approx(-5072.739, abs=1e-3)
    shown = fit.params[["location[6]", "location[9]", "scale[4]"]]
    assert shown.round(3).tolist() == [0.951, 0.824, 0.214]


def test_retinopathy_path(retinopathy):
    fit = om.locscale_tree("RET ~ .", retinopathy, alpha=1, max_splits=8)
    assert_path(fit, RETINOPATHY)
    assert fit.splits.statistic[8] == pytest.approx(9.488967, abs=1e-5)
    assert fit.fit(max_splits=7).llf == pytest.approx(-448.4311, abs=1e-4)


def test_the_tests_accept_the_published_splits(confidence, retinopathy):
    options = {"permutations": 1000, "random_state": 0}
    assert_path(om.locscale_tree("government ~ .", confidence, **options), CONFIDENCE[:7])
    assert_path(om.locscale_tree("RET ~ .", retinopathy, **options), RETINOPATHY[:6])


@pytest.mark.parametrize("link", REFERENCE["fits"])
def test_equals_a_search_with_r(link):
    data, expected = pd.DataFrame(REFERENCE["data"]), REFERENCE["fits"][link]
    fit = om.locscale_tree("y ~ .", data, weights="w", link=link, alpha=1, max_splits=4)
    splits = pd.DataFrame(expected["splits"])
    assert_path(fit, splits.drop(columns="node").to_numpy().tolist())
    assert fit.splits.node.tolist() == splits.node.tolist()
    assert fit.llf == pytest.approx(expected["llf"], abs=1e-6)


@pytest.mark.parametrize("link", ALL_LINKS, ids=str)
def test_compiled_links_equal_the_packages(link):
    z = np.array([-20, -6, -1.7, -0.2, 1e-9, 0.4, 2.5, 6, 20])
    found = np.array([compiled.distribution(value, *for_kernel(link)) for value in z]).T
    expected = [link.cdf(z), link.sf(z), link.pdf(z), link.dpdf(z)]
    np.testing.assert_allclose(found[:3], expected[:3], rtol=1e-9, atol=1e-300)
    np.testing.assert_allclose(found[3], expected[3], rtol=1e-9, atol=1e-15)


@pytest.mark.parametrize("link", ALL_LINKS, ids=str)
def test_derivatives(link):
    counts = np.random.default_rng(0).integers(0, 5, (5, 4)).astype(float)
    slots = np.array([[-1, -1], [3, -1], [3, 4], [5, 4], [-1, 4]])
    params = np.array([-1, 0.1, 0.9, 0.4, -0.3, -0.6])

    def at(values):
        score, info = np.empty(6), np.empty((6, 6))
        return np.append(
            compiled.evaluate(values, counts, slots, *for_kernel(link), score, info), score
        )

    numeric = np.array([at(params + h) - at(params - h) for h in 1e-6 * np.eye(6)]) / 2e-6
    score, info = Cells(counts, slots, params, for_kernel(link)).derivatives()
    np.testing.assert_allclose(score, numeric[:, 0], atol=1e-6)
    np.testing.assert_allclose(info, -numeric[:, 1:], atol=1e-6)


def small_data(seed, n_levels):
    rng, n = np.random.default_rng(seed), 60 if n_levels > 2 else 40
    data = pd.DataFrame({"a": rng.integers(0, 4, n), "b": rng.integers(0, 3, n)})
    latent = 0.8 * (data.a - 1.5) + np.exp(0.4 * data.b) * rng.logistic(size=n)
    data["y"] = np.searchsorted(np.linspace(-3, 3.5, n_levels + 1)[1:-1], latent)
    return data.assign(w=rng.integers(1, 3, n))


def refit_every_candidate(data, fit, link):
    """The log-likelihood of each one-split extension of a fit, by `clm` on the rows."""
    leaves, found = fit.apply(), {}
    for component in leaves:
        for node, rows in data.groupby(leaves[component]):
            for variable in "ab":
                for cut in np.unique(rows[variable])[:-1]:
                    trial = leaves.copy()
                    trial.loc[rows.index[rows[variable] <= cut], component] = 0
                    location, scale = (f"C({c})" if trial[c].nunique() > 1 else "1" for c in trial)
                    trial = trial.join(data)
                    options = {"scale": f"~ {scale}", "weights": "w", "link": link}
                    refit = om.clm(f"y ~ {location}", trial, **options)
                    found[component, node, variable, cut] = refit.llf
    return found


BRUTE_FORCE = [(0, 5, "logit"), (1, 3, "probit"), (2, 4, "cloglog"), (3, 2, "logit")]
BRUTE_FORCE += [
    pytest.param(
        seed, 3 + seed % 4, ["logit", "probit", "loglog"][seed % 3], marks=pytest.mark.slow
    )
    for seed in range(4, 40)
]


@pytest.mark.parametrize(("seed", "n_levels", "link"), BRUTE_FORCE)
def test_equals_a_refit_of_every_candidate(seed, n_levels, link):
    data = small_data(seed, n_levels)
    assert (pd.crosstab([data.a, data.b], data.y) == 0).any(axis=None)
    with warnings.catch_warnings(action="ignore", category=om.errors.OrdModelsWarning):
        fit = om.locscale_tree("y ~ a + b", data, weights="w", link=link, alpha=1, max_splits=0)
        for step in (1, 2, 3):
            found = refit_every_candidate(data, fit, link)
            before, fit = fit.llf, fit.fit(max_splits=step)
            made = fit.splits.loc[step]
            assert made.statistic == pytest.approx(2 * (max(found.values()) - before), abs=1e-4)
            assert fit.llf == pytest.approx(found[tuple(made.iloc[:4])], abs=1e-4)


def test_screening_the_search_of_a_large_tree_changes_nothing():
    data = om.datasets.load_bfi()
    fit = om.locscale_tree("N1 ~ N2 + N3 + E1 + age", data, alpha=1, max_splits=24, min_leaf=30)
    pd.testing.assert_frame_equal(fit.splits, fit.fit(screen=False).splits)
