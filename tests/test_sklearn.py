import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

pytest.importorskip("sklearn")

from sklearn.compose import make_column_transformer
from sklearn.impute import SimpleImputer
from sklearn.metrics import log_loss
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

import ordmodels as om
from ordmodels.errors import DataWarning, InputError
from ordmodels.sklearn import (
    CategoricalGLMClassifier,
    CumulativeLinkClassifier,
    LocationScaleTreeClassifier,
    OrdinalForestClassifier,
    OrdinalNetClassifier,
    StereotypeClassifier,
    TorqueClassifier,
    neg_rps,
)
from tests.postfit.conftest import simulate

WORDS = ["never", "rarely", "often", "always"]
DATA = simulate(400)
X, Y = DATA[["x", "z", "g"]], DATA["y"]
TEXT = Y.map(dict(enumerate(WORDS, 1)))
QUICK_TREE = {"alpha": 1, "max_splits": 2}


# The checks fit separated data, more columns than rows, and text with no order.
@pytest.mark.thorough
@pytest.mark.filterwarnings("ignore::ordmodels.errors.OrdModelsWarning")
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
@pytest.mark.parametrize(
    "estimator",
    [
        CumulativeLinkClassifier(),
        CategoricalGLMClassifier(),
        StereotypeClassifier(),
        OrdinalNetClassifier(penalty=0.02, penalties=5, l1_ratio=0.5),
        LocationScaleTreeClassifier(**QUICK_TREE),
        TorqueClassifier(jitters=2),
        pytest.param(OrdinalForestClassifier(), marks=pytest.mark.slow),
        pytest.param(LocationScaleTreeClassifier(), marks=pytest.mark.slow),
        pytest.param(TorqueClassifier(), marks=pytest.mark.slow),
    ],
    ids=repr,
)
def test_scikit_learns_own_checks(estimator):
    outcomes = [check["status"] for check in check_estimator(estimator)]
    assert outcomes.count("passed") > 50


@pytest.mark.parametrize(
    ("estimator", "function", "options"),
    [
        (CumulativeLinkClassifier, om.clm, {"link": "probit", "scale": "~ x"}),
        (CategoricalGLMClassifier, om.catglm, {"ratio": "adjacent", "design": "complete"}),
        (CumulativeLinkClassifier, om.clm, {"bias_reduction": True}),
        (OrdinalNetClassifier, om.ordnet, {"folds": 3, "penalties": 9, "random_state": 0}),
        (StereotypeClassifier, om.stereotype, {"tied": [[2, 3]]}),
        (LocationScaleTreeClassifier, om.locscale_tree, QUICK_TREE),
        (OrdinalForestClassifier, om.ordforest, {"trees": 30, "min_leaf": 9, "random_state": 0}),
        (TorqueClassifier, om.torque, {"jitters": 2, "random_state": 0}),
    ],
)
def test_a_classifier_is_its_function_and_works_in_a_search(estimator, function, options):
    fitted = estimator(**options).fit(X, Y, sample_weight=DATA["w"])
    direct = function("y ~ x + z + g", DATA, weights="w", **options)
    assert_allclose(fitted.predict_proba(X), direct.predict(DATA), atol=1e-12)
    assert (fitted.predict(X) == direct.predict(DATA, "class")).all()
    options = {key: value for key, value in options.items() if key != "scale"}
    pipeline = make_pipeline(StandardScaler(), estimator(**options))
    grid = {f"{estimator.__name__.lower()}__formula": ["~ x1", "~ x0 + x1"]}
    search = GridSearchCV(pipeline, grid, scoring=neg_rps, cv=2, error_score="raise")
    assert [*search.fit(X[["x", "z"]], Y).best_params_.values()] == ["~ x0 + x1"]
    assert neg_rps(search, X[["x", "z"]], Y) < 0


def test_classes_are_sorted_and_the_model_keeps_the_levels_order():
    numbers = CumulativeLinkClassifier().fit(X, Y)
    ordered = pd.Series(pd.Categorical(TEXT, WORDS, ordered=True))
    for levels, y in ((WORDS, TEXT), (None, ordered)):
        fitted = CumulativeLinkClassifier(levels=levels).fit(X, y)
        assert (list(fitted.classes_), fitted.levels_) == (sorted(WORDS), WORDS)
        assert log_loss(TEXT, fitted.predict_proba(X)) == pytest.approx(-numbers.results_.llf / 400)
        assert neg_rps(fitted, X, y) == pytest.approx(-om.scores.rps(numbers.results_))
    assert CumulativeLinkClassifier().fit(X, (Y + 7).astype(str)).levels_ == ["8", "9", "10", "11"]


def test_text_with_no_order_is_sorted_with_a_warning():
    with pytest.warns(DataWarning, match="sorted: 'always', 'never'"):
        assert CumulativeLinkClassifier().fit(X, TEXT).levels_ == sorted(WORDS)
    assert CategoricalGLMClassifier(ratio="reference").fit(X, TEXT).levels_ == sorted(WORDS)
    assert CumulativeLinkClassifier().fit(X, np.where(Y > 2, "Yes", "no")).levels_ == ["no", "Yes"]


def test_a_level_that_a_fold_lacks_is_scored_at_probability_zero():
    y = Y.mask(Y.index == 0, 5)
    found = cross_val_score(CumulativeLinkClassifier(), X, y, scoring=neg_rps, cv=KFold(2))
    prob = om.clm("y ~ x + z + g", DATA[200:]).predict(DATA[:200])
    prob[5] = 0.0
    assert found[0] == pytest.approx(-om.scores.rps(y[:200], prob))


def test_a_frame_keeps_its_factors_through_a_pipeline_and_any_names_will_do():
    odd = X.set_axis(["y", "a b", "it's"], axis=1).assign(y=X["x"].mask(X.index < 5))
    impute = make_column_transformer(
        (SimpleImputer(), ["y"]), remainder="passthrough", verbose_feature_names_out=False
    )
    pipeline = make_pipeline(impute.set_output(transform="pandas"), CumulativeLinkClassifier())
    assert len(pipeline.fit(odd, Y)[-1].results_.params) == 3 + 4


def test_the_forest_takes_missing_covariates_and_a_column_of_groups():
    gaps = X.assign(z=X["z"].mask(X.index < 50), person=X.index // 2)
    fitted = OrdinalForestClassifier(trees=30, groups="person", random_state=0).fit(gaps, Y)
    direct = om.ordforest("y ~ .", gaps.assign(y=Y), trees=30, groups="person", random_state=0)
    assert (fitted.results_.nobs, set(fitted.results_.importance.index)) == (400, {"x", "z", "g"})
    assert_allclose(fitted.predict_proba(gaps), direct.predict())


def test_bad_input_is_refused():
    gaps = X.assign(z=X["z"].mask(X.index == 3))
    with pytest.raises(InputError, match="missing values .* 'z'"):
        CumulativeLinkClassifier().fit(gaps, Y)
    with pytest.raises(InputError, match="missing values .* 'z'"):
        CumulativeLinkClassifier().fit(X, Y).predict(gaps)
    with pytest.raises(InputError, match="right side"):
        CumulativeLinkClassifier("y ~ x").fit(X, Y)
    with pytest.raises(InputError, match="order of the levels"):
        neg_rps(StandardScaler(), X, Y)


def test_without_scikit_learn_the_import_says_what_to_install():
    code = "import sys; sys.modules['sklearn'] = None; import ordmodels.sklearn"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "ordmodels[sklearn]" in done.stderr
