"""Advice can be followed: the model that gives it takes the keyword, with that value."""

import ast
import re

import numpy as np
import pytest

import ordmodels as om
from ordmodels.core.features.keywords import takes
from ordmodels.errors import OrdModelsError, collected
from tests.contract.cases import as_choices, one_row_a_person, study

TREE = [1, [2, 3], 4]
CHOICES = {"case": "case", "alternative": "alt", "nests": {"low": [1, 2], "high": [3, 4]}}
#: By function: a formula, and the keywords of a quick fit.
MODELS = {
    "clm": ("y ~ x + g", {}),
    "clmm": ("y ~ x + g + (1 | id)", {"quadrature": 1}),
    "orm": ("y ~ x + g", {}),
    "catglm": ("y ~ x + g", {}),
    "stereotype": ("y ~ x + g", {}),
    "ordgee": ("y ~ x + g", {"groups": "id", "association": "independence"}),
    "pcglm": ("y ~ x + g", {"tree": TREE}),
    "two_step": ("y ~ x + g", {"partition": [[1, 2], [3, 4]]}),
    "nested_logit": ("chosen ~ cost", {**CHOICES, "chooser": "~ x + g"}),
    "two_index": ("y ~ x + g", {"smoothing": 50}),
    "ordnet": ("y ~ x + g", {"folds": 2, "penalties": 3, "random_state": 0}),
    "locscale_tree": ("y ~ x + g", {"permutations": 99, "max_splits": 1, "random_state": 0}),
    "mvord_tree": ("y + y2 ~ x + g", {"folds": 2, "repeats": 2, "max_depth": 1}),
    "mvord_node": ("y + y2 ~ 1", {}),
    "ordforest": ("y ~ x + g", {"trees": 25, "min_leaf": 20, "random_state": 0}),
    "torque": ("y ~ x + g", {"indices": 1, "jitters": 1, "bootstrap": 0, "random_state": 0}),
    "cancor": ("y ~ x + g", {"knots": 1, "jitters": 1, "random_state": 0}),
    "select_pcglm": ("y ~ x + g", {"refine": False, "max_groups": 2}),
    "select_nodes": ("y ~ x + g", {"tree": TREE, "refine": False}),
    "compare_trees": ("y ~ x + g", {"trees": {"one": TREE, "two": [[1, 2], [3, 4]]}}),
    "indistinguishability": ("y ~ x + g", {}),
}
ADVISED = re.compile(
    r'\b(weight_type|survey|groups|bias_reduction|cov_type|offset|levels|na_values)=("\w+"|True)?'
)


def said_by(model, data, **options):
    """The warnings of a fit, and its error or ""."""
    formula, quick = MODELS[model]
    if model == "nested_logit":
        data = as_choices(data)
    elif model not in ("clmm", "ordgee") and "groups" not in options:
        data = one_row_a_person(data)
    refusal = ""
    with collected() as held:
        try:
            getattr(om, model)(formula, data, **quick | options)
        except OrdModelsError as error:
            refusal = str(error)
    return [message for message, _ in held], refusal


def survey_weights(model, data):
    # The first takes no fractions, and the second keeps a row with a fraction whole.
    factor = 500 if model in ("locscale_tree", "ordnet") else 500.3
    return data.assign(w=data.w * factor), {"weights": "w"}


def missing_code(model, data):
    return data.assign(x=data.x.mask(data.index < 9, -999)), {}


def separation(model, data):
    return data.assign(g=data.g.mask((data.y == 4) & (data.index < 60), "d")), {}


def few_clusters(model, data):
    options = {"groups": "id"} if takes(model, "groups") and model != "nested_logit" else {}
    return data.assign(id=data.id % 5), options


def few_weighted_clusters(model, data):
    data, options = few_clusters(model, data)
    if takes(model, "weight_type", "sampling"):
        options |= {"weights": "w", "weight_type": "sampling"}
    return data.assign(w=1.5 + data.id), options


TROUBLES = [
    survey_weights,
    pytest.param(missing_code, marks=pytest.mark.thorough),
    pytest.param(separation, marks=pytest.mark.thorough),
    pytest.param(few_clusters, marks=pytest.mark.thorough),
    pytest.param(few_weighted_clusters, marks=pytest.mark.thorough),
]


@pytest.mark.parametrize("trouble", TROUBLES)
@pytest.mark.parametrize("model", MODELS)
def test_the_advice_of_a_warning_can_be_followed(model, trouble):
    data = study()
    data["x"] += np.arange(len(data)) * 1e-5  # a new value in every row
    data, options = trouble(model, data)
    warnings, refusal = said_by(model, data, **options)
    if trouble is survey_weights:
        assert any("survey weights" in message for message in warnings)
    for message in warnings:
        if "by pcglm" in message and not takes(model, "bias_reduction"):
            continue  # it names the function to turn to
        for keyword, value in ADVISED.findall(message):
            assert takes(model, keyword), message
            if value:
                advice = {keyword: ast.literal_eval(value)}
                again, refused = said_by(model, data, **options | advice)
                assert refused in ("", refusal), message
                assert message not in again


@pytest.mark.parametrize("model", MODELS)
def test_sampling_weights_are_refused_exactly_where_that_is_declared(model):
    refusal = said_by(model, study(), weights="w", weight_type="sampling")[1]
    assert bool(refusal) != takes(model, "weight_type", "sampling"), refusal
