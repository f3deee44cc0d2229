"""Weights that are no counts get a warning, and tables of counts get none."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ordmodels as om
from ordmodels.errors import DataWarning


def people(n, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({name: rng.integers(0, 5, n) for name in "abc"})
    latent = 0.3 * data.a + rng.logistic(size=n)
    return data.assign(x=rng.normal(size=n), y=np.digitize(latent, [-1.5, 0, 2.5]))


@pytest.mark.parametrize("kind", ["design", "mean of one", "expansion"])
def test_survey_weights(kind):
    data = people(1000)
    spread = np.random.default_rng(1).lognormal(sigma=0.4, size=1000)
    weights = {
        "design": 1.7 * spread,
        "mean of one": spread / spread.mean(),
        "expansion": np.round(40 * spread),
    }[kind]
    with pytest.warns(DataWarning, match="survey weights"):
        om.clm("y ~ a", data, weights=weights, subset="b > 0")


@pytest.mark.parametrize("n", [30, 300, 10_000, 300_000])
@pytest.mark.parametrize("formula", ["y ~ a", "y ~ a + b + c"])
def test_tables_stay_quiet(n, formula):
    table = people(n).groupby(["y", "a", "b", "c"]).size().reset_index(name="n")
    om.clm(formula, table, weights="n")


VALIDATING = {
    "ordforest": {"trees": 30},
    "ordnet": {"folds": 3, "penalties": 5},
    "mvord_tree": {"folds": 2, "repeats": 2, "max_depth": 1},
    "locscale_tree": {"permutations": 99, "max_splits": 1},
}


@pytest.mark.parametrize("model", VALIDATING)
def test_class_weights_where_a_model_validates_itself(model):
    data = people(200)
    weights = np.where(data.y == 0, 6, 1)
    with pytest.warns(DataWarning, match="class weights.*copies") as caught:
        fit = getattr(om, model)("y ~ x", data, weights=weights, **VALIDATING[model])
    assert len(caught) == 1
    assert "look like class weights" in " ".join(str(fit.summary()).split())


def test_the_advice_for_a_classifier_gives_sampling_weights():
    classifiers = pytest.importorskip("ordmodels.sklearn")
    data = people(200)
    weights = np.where(data.y == 0, 4, 1)
    forest = classifiers.OrdinalForestClassifier(trees=30, random_state=0)
    with pytest.warns(DataWarning, match="divide sample_weight by its largest"):
        forest.fit(data[["x"]], data.y, weights)
    forest.fit(data[["x"]], data.y, weights / weights.max())
    sampling = om.ordforest(
        "y ~ x", data, trees=30, random_state=0, weights=weights, weight_type="sampling"
    )
    assert_allclose(forest.predict_proba(data[["x"]]), sampling.predict(data))


def test_tiny_weights_in_a_multivariate_tree():
    with pytest.warns(DataWarning, match="if yours are shares"):
        om.mvord_tree("y + a ~ x", people(200), weights=np.full(200, 0.01), folds=None)


def test_a_continuous_response_has_no_classes():
    data = people(300)
    om.cancor("z ~ x + a", data.assign(z=np.exp(data.x / 2) + data.b), weights=1 + data.c)
