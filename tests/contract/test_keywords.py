"""A model's class and its function take the same keywords, and a user's own link."""

import inspect

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

import ordmodels as om
from ordmodels.core.links import Link
from ordmodels.core.model import Model
from tests.contract.cases import as_choices, assert_same_fit

TREE = [1, [2, 3], 4]
CLUSTERED = {"cov_type": "cluster", "groups": "id", "maxiter": 150}
CHOICES = {"case": "case", "alternative": "alt", "nests": {"low": [1, 2], "high": [3, 4]}}
#: By function: its class, a formula, and keywords other than the defaults.
MODELS = {
    "clm": (om.CumulativeLink, "y ~ x + g", {"link": "probit", "scale": "~ x", **CLUSTERED}),
    "orm": (om.OrdinalRegression, "y ~ x + g", {"link": "probit", **CLUSTERED}),
    "clmm": (om.CumulativeLinkMixed, "y ~ x + g + (1 | id)", {"quadrature": 3, **CLUSTERED}),
    "catglm": (om.CategoricalGLM, "y ~ x + g", {"ratio": "adjacent", **CLUSTERED}),
    "stereotype": (om.Stereotype, "y ~ x + g", CLUSTERED),
    "ordgee": (om.OrdinalGEE, "y ~ x + g", {"method": "alr", "cov_type": "naive", "tol": 1e-3}),
    "pcglm": (om.PartitionedGLM, "y ~ x + g", {"tree": TREE, **CLUSTERED}),
    "nested_logit": (
        om.NestedLogit,
        "chosen ~ cost",
        {**CHOICES, "chooser": "~ x", "lambdas": 0.7, "cov_type": "robust"},
    ),
    "locscale_tree": (
        om.LocationScaleTree,
        "y ~ x + g",
        {"alpha": 0.2, "permutations": 19, "max_splits": 2, "min_leaf": 20, "random_state": 0},
    ),
    "mvord_node": (om.MultivariateOrdinalNode, "y + y2 ~ 1", {"cov_type": "robust"}),
    "mvord_tree": (
        om.MultivariateOrdinalTree,
        "y + y2 ~ x + g",
        {"folds": 2, "repeats": 2, "max_depth": 2, "random_state": 0},
    ),
    "ordforest": (om.OrdinalForest, "y ~ x + g", {"trees": 30, "groups": "id", "random_state": 0}),
    "ordnet": (
        om.OrdinalNet,
        "y ~ x + g",
        {"design": "semiparallel", "l1_ratio": 0.5, "folds": 3, "groups": "id", "random_state": 0},
    ),
    "torque": (
        om.Torque,
        "y ~ x + g",
        {"indices": 1, "jitters": 2, "bootstrap": 3, "random_state": 0},
    ),
    "two_index": (om.TwoIndex, "y ~ x + g", {"link": "logit", "smoothing": 5, **CLUSTERED}),
    "cancor": (om.Cancor, "y ~ x + g", {"knots": 2, "jitters": 2, "random_state": 0}),
}
#: By function that takes a link: the other keywords that it needs.
WITH_A_LINK = {
    "clm": {"scale": "~ x"},
    "catglm": {"ratio": "sequential"},
    "orm": {},
    "ordgee": {},
    "two_index": {},
    "pcglm": {"tree": TREE},
    "two_step": {"partition": [[1, 2], [3, 4]]},
    "select_nodes": {"tree": TREE, "refine": False},
    "select_pcglm": {"refine": False},
    "locscale_tree": {"permutations": 99, "max_splits": 2, "min_leaf": 20, "random_state": 0},
}


class OwnLogit(Link):
    """The logistic distribution, as a user would write it."""

    name = "own"

    def logcdf(self, x):
        return special.log_expit(x)

    def logpdf(self, x):
        return special.log_expit(x) + special.log_expit(-x)

    def dlogpdf(self, x):
        return -np.tanh(x / 2)

    def ppf(self, p):
        return special.logit(p)


def public(is_wanted):
    return {name: thing for name in om.__all__ if is_wanted(thing := getattr(om, name))}


def test_the_tables_above_leave_nothing_out():
    models = public(lambda thing: inspect.isclass(thing) and issubclass(thing, Model))
    assert set(models.values()) == {model for model, _, _ in MODELS.values()}
    linked = public(lambda f: inspect.isfunction(f) and "link" in inspect.signature(f).parameters)
    assert set(linked) == {*WITH_A_LINK, "clmm", "compare_trees", "nested_logit", "ordnet"}


@pytest.mark.parametrize("name", MODELS)
def test_from_formula_takes_every_keyword_of_the_function(name, data):
    function, (model, formula, chosen) = getattr(om, name), MODELS[name]
    data = as_choices(data) if name == "nested_logit" else data
    call = inspect.signature(function).bind(formula, data, weights="w", **chosen)
    call.apply_defaults()
    direct, through_the_class = function(**call.arguments), model.from_formula(**call.arguments)
    assert_same_fit(fit := through_the_class.fit(), direct)
    assert str(fit.summary()) == str(direct.summary())


@pytest.mark.thorough
@pytest.mark.parametrize("name", WITH_A_LINK)
def test_a_users_own_link_fits_and_predicts(name, data):
    own, logit = (
        getattr(om, name)("y ~ x + g", data, link=link, **WITH_A_LINK[name])
        for link in (OwnLogit(), "logit")
    )
    assert_same_fit(own, logit, rtol=1e-5)
    assert_allclose(own.bse, logit.bse, rtol=1e-4)
    assert_allclose(own.predict(), logit.predict(), atol=1e-6)
    assert_allclose(own.effect_curves("x", points=3), logit.effect_curves("x", points=3), atol=1e-5)
    assert "own" in str(own.summary())


def test_trees_are_compared_under_a_users_own_link(data):
    trees = {"middle": TREE, "halves": [[1, 2], [3, 4]]}
    own, logit = (
        om.compare_trees("y ~ x", data, trees=trees, link=k) for k in (OwnLogit(), "logit")
    )
    assert_allclose(own["llf"], logit["llf"])
