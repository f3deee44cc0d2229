"""llnull, llr, llr_pvalue and prsquared."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from statsmodels.discrete.discrete_model import MNLogit
from statsmodels.miscmodels.ordinal_model import OrderedModel

import ordmodels as om
from ordmodels.errors import NotApplicableError, silenced
from tests.contract.cases import each, study

R = json.loads((Path(__file__).parents[1] / "reference/checks/reference.json").read_text())["null"]
WINE, DATA = om.datasets.load_wine(), study()
NAMES = ("llnull", "llr", "llr_pvalue", "prsquared")


@pytest.mark.parametrize(
    ("name", "formula", "options"),
    [
        ("flexible", "rating ~ temp", {"scale": "~ contact"}),
        ("equidistant", "rating ~ temp", {"thresholds": "equidistant"}),
        ("offset", "rating ~ temp + offset(response / 20)", {}),
        ("mixed", "rating ~ temp + (1 | judge)", {}),
    ],
)
def test_the_null_keeps_thresholds_offset_and_random_effects(name, formula, options):
    fit = om.clm(formula, WINE, **options)
    assert fit.llnull == pytest.approx(R[name], abs=1e-4)
    assert fit.llr_pvalue == pytest.approx(stats.chi2.sf(fit.llr, 1 + ("scale" in options)))


def test_against_statsmodels():
    x = DATA[["x", "y2"]]
    pairs = [
        (om.clm("y ~ x + y2", DATA), OrderedModel(DATA.y, x, distr="logit")),
        (om.catglm("y ~ x + y2", DATA, ratio="reference"), MNLogit(DATA.y, x.assign(one=1))),
    ]
    for ours, model in pairs:
        theirs = model.fit(method="newton", disp=False)
        for name in NAMES:
            assert getattr(ours, name) == pytest.approx(getattr(theirs, name), rel=1e-4, abs=0)
        text = str(ours.summary())
        assert all(f"{v:.3f}" in text for v in (theirs.llnull, theirs.llr))
        assert f"{theirs.prsquared:.4f}" in text and f"{theirs.llr_pvalue:.3g}" in text


@each("llf", "se", without="routes")
def test_frequency_weights_are_repeated_rows(case):
    if case.name == "clmm":
        weighted, repeated = (case.fit(d, weights=w) for d, w in [(DATA, "w"), (_long(), None)])
    else:
        weighted, repeated = case.fit(DATA, weights="w"), case.fit(_long())
    assert weighted.llnull == pytest.approx(repeated.llnull, abs=1e-3)
    assert 0 < weighted.prsquared < 1


def _long():
    return DATA.loc[DATA.index.repeat(DATA.w)].reset_index(drop=True)


def test_a_design_refuses_what_it_invalidates():
    sampled = om.clm("y ~ x", DATA, weights="w", weight_type="sampling")
    clustered, plain = om.clm("y ~ x", DATA, groups="id"), om.clm("y ~ x", DATA, weights="w")
    assert sampled.prsquared == pytest.approx(plain.prsquared)
    for fit, name in [(sampled, "llr"), (sampled, "llr_pvalue"), (clustered, "llr_pvalue")]:
        with pytest.raises(NotApplicableError, match="wald_test"):
            getattr(fit, name)
        assert "LLR p-value" not in str(fit.summary()) and "Pseudo R-squ." in str(fit.summary())
    with pytest.raises(NotApplicableError, match="nothing to test"):
        om.clm("y ~ 1", DATA).llr_pvalue  # noqa: B018


def test_conditional_logit_with_unequal_choice_sets():
    trips = om.datasets.load_travel_mode()
    trips = trips[(trips.choice == "yes") | (trips.choice == 1) | (np.arange(len(trips)) % 7 > 0)]
    keys = {"case": "individual", "alternative": "mode"}
    fit, bare = (om.nested_logit(f"choice ~ {x}", trips, **keys) for x in ("wait + gcost", "1"))
    assert fit.llnull == pytest.approx(bare.llf)
    assert fit.llr_pvalue == pytest.approx(om.anova(bare, fit).pvalue.iloc[1], rel=1e-6, abs=0)


@pytest.mark.slow
def test_the_stereotype_test_holds_its_level_though_the_null_has_no_scores():
    rng, pvalues = np.random.default_rng(0), []
    for _ in range(60):
        with silenced():
            noise = DATA.assign(y=rng.permutation(DATA.y))
            pvalues.append(om.stereotype("y ~ x + g", noise).llr_pvalue)
    assert 0.03 < np.mean(np.less(pvalues, 0.5)) <= 0.5
