"""The scorer under scikit-learn's ways of passing weights, and the names that a formula sees."""

import copy

import joblib
import numpy as np
import pytest

import ordmodels as om

sklearn = pytest.importorskip("sklearn")
from sklearn.model_selection import GridSearchCV, cross_val_score, cross_validate  # noqa: E402

from ordmodels.sklearn import CumulativeLinkClassifier, neg_rps  # noqa: E402
from tests.contract.cases import study  # noqa: E402

DATA = study()
X, Y, W = DATA[["x", "g"]], DATA["y"], DATA["w"].to_numpy()
FOLD = [(np.arange(200), np.arange(200, 300))]


def by_hand(weighted):
    fit = om.clm("y ~ x + g", DATA[:200], weights="w")
    steps = DATA["y"].to_numpy()[200:, None] <= [1, 2, 3, 4]
    errors = ((fit.predict(DATA[200:]).cumsum(axis=1).to_numpy() - steps) ** 2).sum(axis=1)
    return -np.average(errors, weights=W[200:] if weighted else None)


@pytest.mark.parametrize("wanted", [True, False])
def test_routed_weights_reach_the_scorer(wanted):
    scorer = neg_rps if wanted else copy.copy(neg_rps).set_score_request(sample_weight=False)
    with sklearn.config_context(enable_metadata_routing=True):
        model = CumulativeLinkClassifier().set_fit_request(sample_weight=True)
        for scoring, key in ((scorer, "test_score"), ({"rps": scorer}, "test_rps")):
            got = cross_validate(model, X, Y, scoring=scoring, cv=FOLD, params={"sample_weight": W})
            assert got[key][0] == pytest.approx(by_hand(wanted))


def test_a_dict_of_scorers_takes_weights_as_the_scorer_alone_does():
    def search(scoring):
        grid = GridSearchCV(CumulativeLinkClassifier(), {}, scoring=scoring, cv=FOLD, refit=False)
        return grid.fit(X, Y, sample_weight=W).cv_results_

    both = search({"rps": neg_rps, "accuracy": "accuracy"})
    assert both["mean_test_rps"] == search(neg_rps)["mean_test_score"]


def test_a_formula_sees_the_users_names_and_not_scikit_learns():
    def score(formula, **options):
        model = CumulativeLinkClassifier(formula, **options)
        return cross_val_score(model, X, Y, scoring=neg_rps, cv=FOLD * 2, error_score="raise")[0]

    verbose = 0.5  # scikit-learn's own is 0
    model = CumulativeLinkClassifier("I(x > verbose)")
    found = cross_val_score(model, X, Y, scoring=neg_rps, cv=FOLD, error_score="raise")[0]
    assert found == score(f"I(x > {verbose})") != score("I(x > 0)")
    with joblib.parallel_config("threading", n_jobs=2):
        assert score("I(x > cut)", namespace={"cut": verbose}) == found
        with pytest.raises(om.errors.InputError, match="error_score"):
            score("I(x > error_score)")
