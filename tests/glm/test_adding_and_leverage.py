"""add1, the small-sample sandwich, and starting values."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ordmodels as om
from ordmodels.errors import FitError, InputError, silenced
from tests.contract.cases import study

R = json.loads((Path(__file__).parents[1] / "reference/checks/reference.json").read_text())["add1"]
DATA = study().assign(site=lambda data: data.id // 12, row=range(300))
SAMPLING = {"weights": "w", "weight_type": "sampling"}


def test_add1_against_r():
    fit = om.clm("Sat ~ Infl + Cont", om.datasets.load_housing(), weights="Freq")
    table = fit.add1("Type + Infl:Cont").loc[R["term"]]
    for column in ("statistic", "df", "aic"):
        assert_allclose(table[column], R[column], 1e-7)


@pytest.mark.parametrize(
    ("function", "rest", "options"),
    [
        (om.clm, "", {"scale": "~ x", "nominal": "~ item"}),
        (om.catglm, "", {"ratio": "adjacent", "design": "complete"}),
        (om.stereotype, "", {}),
        (om.clmm, " + (1 | id)", {"quadrature": 1}),
    ],
)
def test_add1_is_the_anova_of_two_fits(function, rest, options):
    small = function(f"y ~ x + g{rest}", DATA, **options)
    for term, row in small.add1(["x:g", "C(w)"]).iterrows():
        large = function(f"y ~ x + g + {term}{rest}", DATA, **options)
        expected = om.anova(small, large).iloc[1]
        assert (row.statistic, row.df) == pytest.approx((expected.statistic, expected.df), abs=1e-3)


@pytest.mark.parametrize(
    "options",
    [
        {"groups": "id"},
        SAMPLING,
        {"groups": "site", "cov_type": "bias_reduced"},
        {"survey": om.Survey(weights="w", clusters="site")},
    ],
)
def test_add1_keeps_the_fits_covariance(options):
    row = om.clm("y ~ x", DATA, **options).add1("g").loc["g"]
    expected = om.clm("y ~ x + g", DATA, **options).wald_test_terms().table.loc["g"]
    assert_allclose([row.statistic, row.pvalue], [expected.statistic, expected.pvalue], 1e-5)


def test_add1_of_a_gee_is_its_score_test():
    fit = om.ordgee("y ~ x", DATA)
    table = fit.add1("g + I(2 * x)")
    assert table.pvalue["g"] == pytest.approx(fit.score_test("g").pvalue) and table.df["g"] == 2
    assert "already span" in table.note["I(2 * x)"]


def test_add1_explains_what_it_cannot_test():
    fit = om.clm("y ~ x", DATA.assign(gaps=DATA.x.mask(DATA.row == 3)))
    table = fit.add1("x * g + I(2 * x)")
    assert "come first" in table.note["x:g"] and "already span" in table.note["I(2 * x)"]
    for terms, words in [
        ("gaps", "missing in 1 "),
        ("x", "adds nothing"),
        ("I(y > 2)", "response"),
    ]:
        with pytest.raises(InputError, match=words):
            fit.add1(terms)
    assert list(fit.model.exog_names) == ["x"]


@pytest.mark.parametrize("link", ["logit", "cloglog"])
@pytest.mark.parametrize("weights", [{}, SAMPLING])
@pytest.mark.parametrize("groups", ["site", None])
def test_bias_reduced_is_that_of_the_independence_gee(link, weights, groups):
    data, options = DATA.assign(w=1 + DATA.site % 3), {"cov_type": "bias_reduced", **weights}
    fit = om.clm("y ~ x + g", data, link=link, groups=groups, **options)
    own = {"groups": groups or "row", "item": None, "association": "independence", "tol": 1e-9}
    assert_allclose(fit.bse, om.ordgee("y ~ x + g", data, link=link, **own, **options).bse, 1e-5)


def test_bias_reduced_counts_frequency_weights_as_rows_and_keeps_its_clusters():
    for groups in ("site", None):
        options = {"cov_type": "bias_reduced", "groups": groups, "scale": "~ x"}
        fit = om.clm("y ~ x + g", DATA, weights="w", **options)
        repeated = om.clm("y ~ x + g", DATA.loc[DATA.index.repeat(DATA.w)], **options)
        assert_allclose(fit.bse, repeated.bse, 1e-6)
        assert_allclose(fit.fit(maxiter=99).bse, fit.bse)
    clustered = om.clm("y ~ x + g", DATA, groups="id")
    direct = om.clm("y ~ x + g", DATA, groups="id", cov_type="bias_reduced")
    assert_allclose(clustered.fit(cov_type="bias_reduced").bse, direct.bse)
    assert (direct.bse > clustered.bse).all()


def test_bias_reduced_refuses_where_it_is_undefined():
    options = {"groups": "site", "cov_type": "bias_reduced"}
    with pytest.raises(FitError, match="one cluster alone"):
        om.clm("y ~ x + I(site == 2)", DATA, **options)
    for function, more in [(om.stereotype, {}), (om.pcglm, {"tree": [1, [2, 3], 4]})]:
        with pytest.raises(InputError, match="bias_reduced"):
            function("y ~ x", DATA, **options, **more)
    with pytest.raises(InputError, match="survey="):
        om.clm("y ~ x", DATA, survey=om.Survey(weights="w"), cov_type="bias_reduced")


@pytest.mark.parametrize(
    ("function", "options"), [(om.clm, {}), (om.clm, {"scale": "~ I(x + 2)"}), (om.stereotype, {})]
)
def test_a_start_at_the_maximum_needs_one_step(function, options):
    fit = function("y ~ x + g", DATA, **options)
    with silenced():
        assert not fit.fit(maxiter=1).converged
    again = fit.fit(maxiter=1, start_params=fit.params[::-1])
    assert again.converged
    assert_allclose(again.params, fit.params, 1e-6)
    assert fit.fit(start_params=np.zeros(len(fit.params))).llf == pytest.approx(fit.llf)
