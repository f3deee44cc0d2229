"""Designs that cannot be right, and what cannot follow a design."""

import numpy as np
import pytest

import ordmodels as om
from ordmodels.errors import DataWarning, InputError, NotApplicableError
from tests.contract.cases import CASES
from tests.survey.test_designs import DATA, DESIGN, FAY, HEALTH, NATIONAL, TAKERS

STAGES = {"weights": "weight", "clusters": "psu", "strata": "stratum"}
BRR = {"weights": "weight", "replicates": r"rep\d+", "method": "brr", "fay": 0.5}
FACTORS = HEALTH.filter(like="rep").div(HEALTH.weight, axis=0)


def fit(design, data=HEALTH, **options):
    return om.clm("health ~ age", data, survey=om.Survey(**design), **options)


@pytest.mark.parametrize(
    ("design", "message"),
    [
        (STAGES | {"strata": "stratun"}, "Did you mean 'stratum'"),
        (STAGES | {"strata": ["stratum", "sex"]}, "takes one column"),
        (STAGES | {"clusters": HEALTH.psu.mask(HEALTH.age == 30)}, "design, and is missing in"),
        (STAGES | {"weights": HEALTH.weight - 3000}, "negative"),
        (STAGES | {"weights": HEALTH.weight * 0}, "No row has a positive weight"),
        (STAGES | {"fpc": "age"}, "'age' must have one value in each stratum"),
        (STAGES | {"fpc": np.where(HEALTH.stratum == 3, 0.5, 9)}, "It is 0.5 in 3"),
        (STAGES | {"fpc": np.ones(900)}, "every unit of the population"),
        (STAGES | {"fpc": ["age", "age"]}, "fpc= has 2 stages"),
        (STAGES | {"lonely": "drop"}, "not available"),
        (STAGES | {"clusters": "stratum", "lonely": "average"}, "nothing to average"),
        (STAGES | {"method": "jk1"}, "Name them in replicates="),
        (STAGES | {"df": 0}, "at least 1"),
        ({"clusters": np.ones(900)}, "only one cluster"),
        (BRR | {"strata": "stratum"}, "strata= would be ignored"),
        (BRR | {"weights": None}, "needs weights="),
        (BRR | {"method": None}, "needs method="),
        (BRR | {"method": "jkn", "fay": 0}, "needs scale="),
        (BRR | {"method": "sdr"}, "fay= is for"),
        (BRR | {"fay": 50}, "below 1"),
        (BRR | {"fay": 0, "scale": [1, 2]}, "one for each of the 16"),
        (BRR | {"replicates": "rep"}, "gives 0 columns"),
        (BRR | {"replicates": "rep.*|weight"}, "weights of the full sample"),
        (BRR | {"replicates": FACTORS}, "multiply them by the weights"),
        (BRR | {"replicates": FACTORS, "weights": HEALTH.weight / 4000}, "multiply them"),
        (BRR | {"replicates": HEALTH.filter(like="rep").mask(HEALTH.age == 30)}, "are missing"),
    ],
)
def test_bad_designs(design, message):
    with pytest.raises(InputError, match=message):
        fit(design)


def test_a_lonely_cluster_is_named_with_the_choices_unless_it_holds_no_fitted_row():
    kept = (HEALTH.stratum != 7) | (HEALTH.psu == 1)
    with pytest.raises(InputError, match=r"Stratum 7 has only one.*subset=.*adjust.*average.*cert"):
        fit(STAGES, HEALTH[kept])
    assert fit(STAGES, HEALTH[kept], subset="stratum != 7").use_t
    assert fit(STAGES, subset=kept).use_t
    taken_whole = np.where(HEALTH.stratum[kept] == 7, 1, 1e12)
    assert np.allclose(
        fit(STAGES | {"fpc": taken_whole}, HEALTH[kept]).bse,
        fit(STAGES | {"lonely": "certainty"}, HEALTH[kept]).bse,
    )


def test_a_domain_with_no_degrees_of_freedom():
    with pytest.raises(InputError, match="no degrees of freedom"):
        fit(STAGES, subset="psu == 1")
    assert fit(STAGES | {"df": 15}, subset="psu == 1").t_test("age = 0").df_denom == 15


@pytest.mark.parametrize("wrong", [{"fay": 0}, {"fay": 0.7}, {"fay": 0, "method": "jk1"}])
def test_replicates_that_are_not_of_their_method(wrong):
    with pytest.warns(DataWarning, match="do not look like"):
        fit(BRR | wrong)


@pytest.mark.parametrize(
    "options", [{"weights": "weight"}, {"groups": "psu"}, {"cov_type": "robust"}]
)
def test_options_that_the_design_replaces(options):
    with pytest.raises(InputError, match="With survey="):
        fit(STAGES, **options)


def test_a_person_lies_in_one_cluster():
    with pytest.raises(InputError, match="one cluster and one stratum, and those of 180 do not"):
        om.ordgee("y ~ x", DATA, survey=om.Survey(clusters="item"))
    halves = np.column_stack([DATA.item == 1, DATA.item == 2]) * 2 * DATA[["w"]].to_numpy()
    with pytest.raises(InputError, match="changed alike"):
        om.ordgee("y ~ x", DATA, survey=om.Survey(weights="w", replicates=halves, method="brr"))


@pytest.mark.parametrize("design", [NATIONAL, FAY])
def test_what_would_ignore_the_design_is_refused(design):
    small, large = (om.clm(f"health ~ {x}", HEALTH, survey=design) for x in ("age", "age + sex"))
    calls = [large.drop1, large.nominal_test, large.scale_test, lambda: om.anova(small, large)]
    for call in [*calls, lambda: large.conf_int(method="profile")]:
        with pytest.raises(NotApplicableError, match="wald_test_terms"):
            call()
    with pytest.raises(NotApplicableError, match="ignore the survey's design"):
        om.bootstrap(large, 10)
    with pytest.raises(InputError, match="With survey="):
        large.fit(groups="psu")


@pytest.mark.parametrize("case", [c for c in CASES if c.name not in TAKERS], ids=lambda c: c.name)
def test_every_other_model_says_why_not(case):
    with pytest.raises(NotApplicableError, match=r"takes no survey=: \w+ .*clm"):
        case.fit(DATA, survey=DESIGN)


def test_a_model_class_and_random_terms_refuse_too():
    with pytest.raises(NotApplicableError, match="TwoIndex takes no survey="):
        om.TwoIndex.from_formula("y ~ x + g", DATA, survey=DESIGN)
    with pytest.raises(InputError, match="survey= does not apply"):
        om.clm("y ~ x + (1 | id)", DATA, survey=DESIGN)
