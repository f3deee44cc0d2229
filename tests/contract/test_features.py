"""The declarations are whole, they hold all that was released, and ``supports`` tells the truth."""

import copy
import inspect

import pytest

import ordmodels as om
from docs._tools import feature_table
from ordmodels.core.features.catalogue import FEATURES, MEMBERS
from ordmodels.core.features.declarations import DECLARATIONS
from ordmodels.core.features.keywords import keywords_of
from ordmodels.core.fitted import Fitted
from ordmodels.core.model import Model
from ordmodels.core.results import fitted
from ordmodels.errors import FitError, InputError, NotApplicableError
from ordmodels.stored import TAGGED, is_users
from tests.contract.test_crossed import all_names
from tests.contract.variants import DATA, FUNCTIONS, NAMES, recorded, refusal, variant

RECORDED = recorded()
MODEL_FUNCTIONS = [
    name
    for name in om.__all__
    if inspect.isfunction(getattr(om, name))
    and {"formula", "weights"} <= set(keywords_of(getattr(om, name)))
]


def test_every_public_name_of_any_results_is_in_one_feature():
    listed = [name for feature in FEATURES.values() for name in feature.names]
    assert sorted(listed) == sorted([*all_names(), *FUNCTIONS])


def test_every_model_and_every_kind_of_fit_has_a_declaration_of_its_own():
    all_names()  # imports every family
    ours = [kind for kind in TAGGED.values() if not is_users(kind)]
    models = [kind.__name__ for kind in ours if issubclass(kind, Model)]
    assert sorted(models) == sorted(d.model for d in DECLARATIONS.values() if d.model)
    fits = [vars(kind).get("declared_as", "") for kind in ours if issubclass(kind, Fitted)]
    assert sorted(fits) == sorted(DECLARATIONS)


@pytest.mark.parametrize("name", DECLARATIONS)
def test_a_declaration_names_only_what_exists(name):
    declared = DECLARATIONS[name]
    assert declared.features <= set(FEATURES)
    assert set(declared.why_not) <= set(FEATURES) - declared.features
    assert not (declared.model and set(declared.refuses) & set(keywords_of(getattr(om, name))))


def test_advice_names_only_what_exists():
    assert {name for feature in FEATURES.values() for name in feature.instead} <= set(MEMBERS)


def test_the_variants_show_every_declared_feature_at_work():
    shown = {name: set() for name in DECLARATIONS}
    for name, given in RECORDED.items():
        if not name.endswith("no rows"):
            shown[fitted(variant(name)).declared_as] |= {MEMBERS[member][0] for member in given}
    idle = {name: DECLARATIONS[name].features - found for name, found in shown.items()}
    # These need arguments in the models named: data for the first, and a response for the other.
    idle = {name: rest - {"calibration plot"} for name, rest in idle.items()}
    idle["mvord_tree"] -= {"marginal effects"}
    assert not any(idle.values()), idle


@pytest.mark.parametrize("name", NAMES)
def test_a_fit_supports_all_that_it_has_given(name):
    assert [member for member in RECORDED[name] if not variant(name).supports(member)] == []


@pytest.mark.parametrize(
    "name", [n if n == "clm" else pytest.param(n, marks=pytest.mark.thorough) for n in NAMES]
)
def test_a_fit_gives_just_what_it_supports(name):
    fit = variant(name)
    faults = []
    for member in MEMBERS:
        error = refusal(fit, member)
        if isinstance(error, FitError):  # which only the attempt can show
            continue
        if fit.supports(member) != (error is None):
            faults.append(f"{member}: supports is {fit.supports(member)}, and it says {error!r}")
    assert not faults, "\n".join(faults)


def test_what_needs_arguments_is_given_with_them():
    assert variant("ordforest").plot_calibration(DATA).axes
    assert len(variant("mvord_tree").get_margeff(response="y", variables="g").summary_frame())
    assert len(variant("clm, no rows").predict(DATA)) == len(DATA)


@pytest.mark.parametrize(
    ("name", "member", "words"),
    [
        ("ordgee", "drop1", "is for clm, clmm, orm, catglm and stereotype.*no likelihood.*score_t"),
        ("clm", "qic", "which is for ordgee. Use aic or bic"),
        ("pcglm", "odds_ratios", "Each of its nodes"),
        ("pooled clm", "vif", r"not pooled.*fits\[0\].vif"),
        ("clm probit", "odds_ratios", "only under the logit link"),
        ("clm", "bootstrap", r"ordmodels.bootstrap\(results\)"),
        ("clm", "predcit", "Did you mean 'predict'"),
    ],
)
def test_a_refusal_says_who_has_it_and_what_to_do(name, member, words):
    with pytest.raises(NotApplicableError, match=words):
        getattr(variant(name), member)()


def test_advice_names_nothing_that_the_fit_refuses():
    assert "aic" not in str(refusal(variant("clm reduced"), "qic"))
    assert "bootstrap(results)" not in str(refusal(variant("ordnet"), "bootstrap"))
    assert "fits[0]" not in str(refusal(variant("pooled ordgee"), "brant_test"))


def test_a_users_attribute_may_have_the_name_of_another_models_feature():
    fit = copy.copy(variant("clm"))
    assert not fit.supports("method")
    fit.method = "pilot"
    assert fit.method == "pilot"
    assert fit.supports("method")


@pytest.mark.parametrize("name", MODEL_FUNCTIONS)
def test_another_models_keyword_names_the_models_that_take_it(name):
    function = getattr(om, name)
    keyword, taker = ("trees", "ordforest") if name == "clmm" else ("quadrature", "clmm")
    with pytest.raises(InputError, match=f"{keyword}.*It is for .*{taker}, and not for {name}"):
        function("y ~ x", DATA, **{keyword: 3})
    with pytest.raises(TypeError, match="Did you mean 'weights'"):
        function("y ~ x", DATA, wieghts="w")


def test_a_model_class_and_a_refit_name_them_too():
    with pytest.raises(InputError, match="It is for .*clm.*, and not for OrdinalRegression"):
        om.OrdinalRegression.from_formula("y ~ x", DATA, bias_reduction=True)
    with pytest.raises(InputError, match="It is for clmm"):
        variant("clm").fit(quadrature=3)


def test_the_manuals_table_is_todays():
    assert feature_table.PAGE.read_text(encoding="utf-8") == feature_table.page()


def test_reading_the_model_changes_nothing():
    model = om.LocationScaleTree.from_formula("y ~ x + g", DATA, alpha=1, min_leaf=20)
    small, large = (model.fit(max_splits=k) for k in (1, 2))
    held = small.model
    assert large.model.data.param_names == list(large.params.index)
    assert held.data.param_names == list(small.params.index)
    assert held is model
