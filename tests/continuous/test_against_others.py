"""orm against rms::orm, and against clm wherever that can fit the same model."""

import json
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ordmodels as om
from ordmodels.core.links import LINKS

FOLDER = Path(__file__).parents[1] / "reference" / "continuous"
DATA = pd.read_csv(FOLDER / "simulated.csv").assign(w=lambda d: d.id % 3 + 1)
RMS = json.loads((FOLDER / "orm.json").read_text())
NEW = pd.DataFrame({"x": [-1, 0.5], "g": ["a", "c"], "o": [0.2, 0.9]})
CLOSE = {"rtol": 1e-6, "atol": 1e-7}


@pytest.mark.parametrize("case", [case for case in RMS if case != "rms"])
def test_rms(case):
    (response, link), theirs = case.split(), RMS[case]
    fit = om.orm(f"{response} ~ x + g", DATA, link=link)
    order = ["x", "g[T.b]", "g[T.c]"]
    ours = {"slopes": fit.params[order], "se": fit.bse[order], "llf": fit.llf}
    if "cuts" in theirs:
        mean = fit.get_prediction(NEW, which="mean")
        above = fit.exceedance_intervals(NEW, theirs.pop("value"))
        ours |= {"cuts": fit.cutpoints, "cuts_se": fit.cutpoints_se}
        ours |= {"mean": mean.predicted, "mean_se": mean.se, "above": above.predicted}
        ours |= {"above_lower": above.lower, "above_upper": above.upper}
    for name, expected in theirs.items():
        assert_allclose(ours[name], expected, err_msg=name, **CLOSE)


def both(formula, data, **options):
    levels = sorted(set(data[formula.split()[0]]))
    return om.orm(formula, data, **options), om.clm(formula, data, levels=levels, **options)


def assert_same_estimates(ours, theirs):
    assert_allclose(pd.concat([ours.cutpoints, ours.params]), theirs.params, **CLOSE)
    assert_allclose(pd.concat([ours.cutpoints_se, ours.bse]), theirs.bse, **CLOSE)
    assert [*ours.cutpoints.index, *ours.params.index] == list(theirs.params.index)
    assert_allclose(ours.llf, theirs.llf, rtol=1e-10)


@pytest.mark.parametrize("link", [*LINKS, om.Student(3)], ids=str)
@pytest.mark.parametrize("levels", [2, 5])
def test_clm_on_few_levels(link, levels):
    data = DATA.assign(y=pd.qcut(DATA.y, levels, labels=False))
    ours, theirs = both("y ~ x + g", data, link=link)
    assert_same_estimates(ours, theirs)
    assert_allclose([ours.aic, ours.bic, ours.df_resid], [theirs.aic, theirs.bic, theirs.df_resid])
    pd.testing.assert_frame_equal(ours.predict_quantiles(), theirs.predict_quantiles())


OPTIONS = {
    "plain": {},
    "offset and frequencies": {"offset": "o", "weights": "w"},
    "robust frequencies": {"cov_type": "robust", "weights": "w"},
    "sampling": {"weights": "w", "weight_type": "sampling", "link": "probit"},
    "clusters": {"groups": "id", "offset": "o"},
    "survey": {"survey": om.Survey(weights="w", clusters="id", strata="w")},
}


@pytest.mark.parametrize("options", OPTIONS)
@pytest.mark.filterwarnings("ignore:There are only 30 clusters")  # clm counts its cutpoints
def test_clm_in_all_that_follows_a_fit(options):
    ours, theirs = both("tied ~ x * g", DATA, **OPTIONS[options])
    assert_same_estimates(ours, theirs)
    for which in ("prob", "cumprob", "mean"):
        for ask in (
            lambda fit, which: fit.get_prediction(NEW, which).summary_frame(),
            lambda fit, which: fit.get_margeff(which=which).summary_frame().iloc[:, :2],
            lambda fit, which: fit.effect_curves("x", which=which, points=2),
        ):
            assert_allclose(ask(ours, which), ask(theirs, which), rtol=2e-5, atol=1e-7)
    above = ours.exceedance_intervals(NEW, 0.5, inclusive=False)
    below = theirs.get_prediction(NEW, "cumprob")
    assert_allclose(above.predicted, 1 - below.predicted[0.5], **CLOSE)
    assert_allclose(above.se, below.se[0.5], rtol=1e-5)


def test_clm_in_likelihood_ratios():
    ours, theirs = both("tied ~ x + g", DATA, weights="w", offset="o")
    columns = ["llf", "aic", "statistic", "df", "pvalue"]
    assert_allclose(ours.drop1()[columns], theirs.drop1()[columns], **CLOSE)
    profile = theirs.odds_ratios(method="profile")
    assert_allclose(ours.odds_ratios(method="profile"), profile, rtol=1e-5)
    for small in both("tied ~ x", DATA, weights="w", offset="o"):
        for large in (ours, theirs):
            assert_allclose(om.anova(small, large).pvalue[2], ours.drop1().pvalue["g"])
    for other in both("tied ~ id", DATA, weights="w", offset="o"):
        assert "not nested" in om.anova(other, ours).note[2]
