"""Survey designs against R's survey package. tests/reference/survey/make.R made the answers."""

import json
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ordmodels as om

FOLDER = Path(__file__).parents[1] / "reference" / "survey"
R = json.loads((FOLDER / "answers.json").read_text())
API, PEOPLE = "band ~ I(ell / 10) + I(mobility / 10)", "age ~ C(race) + RIAGENDR + HI_CHOL"
WITHIN_RACE = "age ~ RIAGENDR + HI_CHOL"
NHANES = {"weights": "WTMEC2YR", "clusters": "SDMVPSU", "strata": "SDMVSTRA"}
DESIGNS = {
    "apistrat": om.Survey(weights="pw", strata="stype", fpc="fpc"),
    "apiclus1": om.Survey(weights="pw", clusters="dnum", fpc="fpc"),
    "apiclus2": om.Survey(clusters=["dnum", "snum"], fpc=["fpc1", "fpc2"]),
    "nhanes": om.Survey(**NHANES),
}


@cache
def load(name):
    return pd.read_csv(FOLDER / f"{name}.csv.gz")


def check(fit, name, signs=1, atol=1e-6, rtol=1e-5):
    answer = R["answers"][name]
    assert_allclose(fit.params * signs, answer["coef"], rtol=0, atol=atol)
    assert_allclose(fit.bse, answer["se"], rtol=rtol)
    assert fit.t_test(np.eye(len(fit.params))[:1]).df_denom == answer["df"]


def replicated(name, **options):
    """The data, and the design with R's replicate weights."""
    found = R["replicates"][name]
    if len(found["cluster"]) == 15:
        data, weights, cluster = load("apiclus1"), "pw", load("apiclus1").dnum
    else:
        data, weights = load("nhanes"), "WTMEC2YR"
        cluster = data.SDMVSTRA * 10 + data.SDMVPSU
    factors = np.array(found["factors"])[pd.Index(found["cluster"]).get_indexer(cluster)]
    return data, om.Survey(weights=weights, replicates=factors * data[[weights]].values, **options)


@pytest.mark.parametrize(
    ("name", "data", "formula", "options"),
    [
        ("strat", "apistrat", API, {}),
        ("strat_probit", "apistrat", API, {"link": "probit"}),
        ("strat_domain", "apistrat", API, {"subset": "mobility > 12"}),
        ("clus1", "apiclus1", API, {}),
        ("clus1_domain", "apiclus1", API, {"subset": "stype != 'E'"}),
        ("clus1_missing", "apiclus1", "band ~ I(ell / 10) + Q('avg.ed')", {}),
        ("clus2", "apiclus2", API, {}),
        ("clus2_domain", "apiclus2", API, {"subset": "stype == 'E'"}),
        ("nhanes", "nhanes", PEOPLE, {}),
        ("nhanes_domain", "nhanes", WITHIN_RACE, {"subset": "race == 3"}),
    ],
)
def test_linearisation_equals_svyolr(name, data, formula, options):
    check(om.clm(formula, load(data), survey=DESIGNS[data], **options), name)


@pytest.mark.parametrize("rule", ["adjust", "average", "certainty"])
def test_each_rule_for_a_lonely_cluster(rule):
    data = load("nhanes").query("not (SDMVSTRA in [75, 80] and SDMVPSU == 2)")
    fit = om.clm(PEOPLE, data, survey=om.Survey(**NHANES, lonely=rule))
    check(fit, f"lonely_{rule}")
    assert f"lonely='{rule}'" in str(fit.summary())


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("jk1", {"method": "jk1"}),
        ("jk2", {"method": "jk2"}),
        ("jkn", {"method": "jkn", "scale": R["replicates"]["jkn"]["scale"]}),
        ("brr", {"method": "brr"}),
        ("fay", {"method": "brr", "fay": 0.3}),
        ("sdr", {"method": "sdr"}),
        ("bootstrap", {"method": "bootstrap", "center": "mean"}),
    ],
)
def test_replicates_equal_svyolr(name, options):
    data, design = replicated(name, **options)
    fit = om.clm(API if "band" in data else PEOPLE, data, survey=design)
    check(fit, name)
    check(fit, f"{name}_loose", rtol=5e-3)  # where R stops each replicate's fit early
    if f"{name}_domain" in R["answers"]:
        check(om.clm(WITHIN_RACE, data, survey=design, subset="race == 3"), f"{name}_domain")


def test_a_joint_test_is_rs_with_hotellings_adjustment():
    row = om.clm(PEOPLE, load("nhanes"), survey=DESIGNS["nhanes"]).wald_test_terms().table.iloc[0]
    test = R["answers"]["race_test"]
    assert (row.df_constraint, row.df_denom) == (test["df"], test["ddf"] - 2) == (3, 14)
    assert_allclose(row.statistic, test["F"] * 14 / 16, rtol=1e-5)


def test_every_family_equals_svyglm_on_two_levels():
    data, rhs = load("nhanes").assign(id=lambda d: d.index), "C(race) + RIAGENDR"
    formula, options = f"HI_CHOL ~ {rhs}", {"survey": DESIGNS["nhanes"], "subset": "age != 1"}
    check(om.clm(formula, data, **options), "binary", [-1, 1, 1, 1, 1])
    check(om.catglm(formula, data, ratio="adjacent", **options), "binary", -1)
    check(om.stereotype(formula, data, **options), "binary", -1)
    check(om.pcglm(formula, data, tree=[0, 1], **options), "binary", -1)
    check(om.ordgee(formula, data, association="independence", tol=1e-8, **options), "binary")
    long = pd.concat([data.assign(alt=k, y=data.HI_CHOL * (2 * k - 1) + 1 - k) for k in (0, 1)])
    own = {"case": "id", "alternative": "alt", "chooser": f"~ {rhs}", "reference": 0}
    check(om.nested_logit("y ~ 1", long, **own, **options), "binary")


def test_a_node_is_a_domain():
    fit = om.pcglm(WITHIN_RACE, load("nhanes"), tree=[1, [2, 3], 4], survey=DESIGNS["nhanes"])
    check(list(fit.nodes.values())[1], "node")


def test_other_families_equal_refits_in_r():
    data, design = replicated("jk1", method="jk1")
    check(om.catglm(API, data, ratio="adjacent", survey=design), "adjacent")
    check(om.catglm("band ~ I(ell / 10)", data, ratio="reference", survey=design), "multinomial")
    check(om.stereotype(API, data, survey=design), "stereotype", atol=1e-5, rtol=1e-4)
