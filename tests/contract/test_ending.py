"""Every fit goes through the one step that ends it, and so gets the checks that all share."""

import numpy as np
import pytest

import ordmodels as om
from ordmodels.core import ending
from ordmodels.core.model import Model
from ordmodels.errors import InferenceWarning
from tests.contract.cases import CASES, Case, study

PROBE = "This fit was ended."


def node_model(data, rhs, labels, options):
    return om.MultivariateOrdinalNode.from_formula("y + y2 ~ 1", data).fit()


EVERY = {case.name: case for case in [*CASES, Case("mvord_node", node_model, "")]}
#: The case that fits each Model class.
CASE_OF = {
    "CumulativeLink": "clm",
    "CategoricalGLM": "catglm",
    "Stereotype": "stereotype",
    "OrdinalRegression": "orm",
    "CumulativeLinkMixed": "clmm",
    "OrdinalGEE": "ordgee",
    "PartitionedGLM": "pcglm",
    "NestedLogit": "nested_logit",
    "LocationScaleTree": "locscale_tree",
    "MultivariateOrdinalTree": "mvord_tree",
    "MultivariateOrdinalNode": "mvord_node",
    "OrdinalForest": "ordforest",
    "OrdinalNet": "ordnet",
    "Torque": "torque",
    "TwoIndex": "two_index",
    "Cancor": "cancor",
}


def add_probe(monkeypatch):
    monkeypatch.setattr(ending, "CHECKS", [*ending.CHECKS, lambda fit, clusters: PROBE])


def test_every_public_model_has_a_case():
    public = {name: getattr(om, name) for name in om.__all__}
    classes = {name: value for name, value in public.items() if isinstance(value, type)}
    assert {name for name, kind in classes.items() if issubclass(kind, Model)} == set(CASE_OF)


@pytest.mark.parametrize("model", CASE_OF)
def test_a_new_check_reaches_every_model(model, monkeypatch):
    add_probe(monkeypatch)
    with pytest.warns(InferenceWarning, match=PROBE) as caught:
        fit = EVERY[CASE_OF[model]].fit(study())
    assert type(fit.model).__name__ == model
    assert [str(warning.message) for warning in caught] == [PROBE]
    assert f"Warning: {PROBE}" in fit.summary().notes


def test_a_new_check_reaches_the_bootstrap_and_is_said_once(monkeypatch):
    fit = om.clm("y ~ x", study())
    add_probe(monkeypatch)
    with pytest.warns(InferenceWarning, match=PROBE):
        first = om.bootstrap(fit, 3, random_state=0)
    second = om.bootstrap(first.results, 3, random_state=0)
    assert second.summary().notes.count(f"Warning: {PROBE}") == 1


def test_a_bootstrap_of_few_clusters_warns():
    data = study().assign(site=lambda d: d.id % 6)
    with pytest.warns(InferenceWarning, match="only 6 clusters, for 4 parameters"):
        om.bootstrap(om.clm("y ~ x", data), 3, groups="site", random_state=0)
    mixed = om.clmm("y ~ x + (1 | site)", data.assign(y=(data.y + data.site // 3).clip(1, 4)))
    with pytest.warns(InferenceWarning, match="only 6 clusters, for 4 parameters"):
        om.bootstrap(mixed, 3, random_state=0)


def sites():
    """Both levels of a and of b are in many sites, but only site 3 has a = 1 with b = 1."""
    data = study().assign(site=lambda d: d.id % 25)
    a = (data.site <= 10).astype(int)
    b = ((data.site == 3) | (data.site > 17)).astype(int)
    return data.assign(a=a, b=b, arm=np.where(a, "new", "old"))


@pytest.mark.parametrize(
    ("rhs", "named"),
    [
        ("a * b", "(1, 1) of a:b"),
        ("a:b", "(1, 1) of a:b"),
        ("arm * C(b)", "('new', 1) of arm:b"),
        ("arm * b * x", "('new', 1) of arm:b"),
        ("I(site == 3)", "True of I(site == 3)"),
        ("g * I(site == 3)", "True of I(site == 3)"),
    ],
)
@pytest.mark.filterwarnings("ignore::ordmodels.errors.SeparationWarning")
def test_a_cell_in_one_cluster_is_named_once(rhs, named):
    with pytest.warns(InferenceWarning) as caught:
        om.clm(f"y ~ {rhs}", sites(), groups="site")
    assert f"only one cluster: {named}. One" in str(caught.pop(InferenceWarning).message)


@pytest.mark.parametrize("rhs", ["a + b", "x + a:I(1 - b)", "x + a:not_b", "C(x > 0)", "g * x"])
def test_a_cell_without_a_parameter_of_its_own_is_quiet(rhs):
    om.clm(f"y ~ {rhs}", sites().assign(not_b=lambda d: 1 - d.b), groups="site")


@pytest.mark.parametrize(
    "fit",
    [
        lambda d: om.clm("y ~ a * b", d, survey=om.Survey(clusters="site")),
        lambda d: om.orm("y ~ a * b", d.assign(y=(d.y + d.x).round(2)), groups="site"),
        lambda d: om.ordgee("y ~ a * b", d, groups="site", association="independence"),
        lambda d: om.clmm(
            "y ~ a * b + (1 | site)", d.assign(y=(d.y + d.site % 3).clip(2, 5)), cov_type="robust"
        ),
    ],
    ids=["survey", "orm with more cutpoints than clusters", "ordgee", "robust clmm"],
)
def test_every_kind_of_cluster_can_confine_a_cell(fit):
    with pytest.warns(InferenceWarning) as caught:
        fit(sites().drop(columns=["id", "item"]))
    assert any("(1, 1) of a:b" in str(warning.message) for warning in caught)
