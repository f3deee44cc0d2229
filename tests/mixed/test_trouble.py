"""A doubtful fit says what is wrong, and where."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ordmodels as om
from ordmodels.errors import (
    ConvergenceWarning,
    FitError,
    InferenceWarning,
    SeparationWarning,
    collected,
)


def warned(category, text, formula, data, **options):
    with collected() as held:
        fit = om.clmm(formula, data, **options)
    assert any(kind is category and text in message for message, kind in held), held
    assert "Warning" in str(fit.summary())
    return fit


def in_every_group(data):
    """The same rows in each of six groups, which therefore do not differ at all."""
    return data.loc[np.tile(np.arange(80), 6)].assign(lab=np.arange(6).repeat(80))


def test_a_variance_of_zero_leaves_the_fit_without_it(data):
    same = in_every_group(data)
    fit = warned(InferenceWarning, "Drop (1 | lab) from", "y ~ x + (1 | lab)", same)
    plain = om.clm("y ~ x", same)
    assert_allclose([fit.llf, *fit.params, *fit.bse], [plain.llf, *plain.params, *plain.bse], 1e-5)
    assert fit.singular and fit.converged and fit.cov_re["lab"].iloc[0, 0] == 0
    assert_allclose(fit.get_prediction().se, plain.get_prediction().se, rtol=1e-4)
    assert fit.variance_components()["upper"].isna().all()
    limits = fit.variance_components(method="profile").loc[("lab", "sd(Intercept)")]
    assert limits["lower"] == 0 and 0.1 < limits["upper"] < 0.3
    assert om.anova(plain, fit)["pvalue"].iloc[1] == pytest.approx(1, abs=1e-3)


def test_a_slopes_variance_of_zero(data):
    twice = data.loc[data.index.repeat(2)].assign(s=np.tile([-1, 1], len(data)))
    advice = "Write (1 | id) in place of (1 | id) + (0 + s | id)"
    fit = warned(InferenceWarning, advice, "y ~ x + (s || id)", twice, quadrature=1)
    assert_allclose(fit.bse, om.clmm("y ~ x + (1 | id)", twice, quadrature=1).bse, rtol=1e-4)


def test_a_correlation_of_one(data):
    text = "'Intercept' and 't' by 'id' is estimated at +1"
    fit = warned(InferenceWarning, text, "high ~ (t | id)", data, quadrature=1)
    assert "(1 + t || id)" in fit._fit.problems[0]
    assert fit.singular and fit.converged and fit.bse.max() < 2
    table = fit.variance_components(method="profile").loc["id"]
    assert table.loc["corr(Intercept, t)", "upper"] == 1
    assert table[["lower", "upper"]].notna().all(axis=None)


def test_separation_by_a_covariate(data):
    data["top"] = (data.y == 5) & (data.item < 4)
    fit = warned(SeparationWarning, "separation by 'top'", "y ~ top + x + (1 | id)", data)
    assert not fit.converged and fit.unbounded == ["top[T.True]"]
    rest = om.clmm("y ~ x + (1 | id)", data[~data.top])
    assert_allclose(fit.params[rest.params.index], rest.params, atol=1e-3)
    assert_allclose(fit.bse[rest.params.index], rest.bse, rtol=1e-2)


@pytest.mark.thorough
def test_separation_by_the_groups(data):
    data = data.head(96).assign(y=lambda d: d.id % 3)
    assert not warned(SeparationWarning, "Separation by 'id'", "y ~ x + (1 | id)", data).converged


def test_variances_that_swamp_the_noise(data):
    data["y"] = np.where(data.index % 29 == 0, abs(data.id % 5 - 1), data.id % 5)
    warned(InferenceWarning, "Laplace's", "y ~ x + (1 | id)", data, quadrature=1)
    two = data[data.item.isin([1, 8])]
    warned(InferenceWarning, "more rows than its 2", "high ~ (t | id)", two, quadrature=1)


def test_few_levels_and_one_row_a_level(data):
    warned(InferenceWarning, "only 3 levels", "y ~ x + (1 | item)", data[data.item.isin([1, 4, 8])])
    single = data.assign(row=data.index)
    fit = warned(InferenceWarning, "one row for each", "y ~ x + (1 | row)", single, link="probit")
    assert "x" in fit.unbounded and not fit.converged


def test_a_slope_that_is_constant_within_groups(data):
    data["arm"] = data.id % 2
    advice = "Write (1 | id) in place of (1 + arm | id)"
    fit = warned(InferenceWarning, advice, "y ~ x + (1 + arm | id)", data)
    apart = data.assign(a=data.arm, b=1 - data.arm)
    with collected():
        same = om.clmm("y ~ x + (0 + a + b || id)", apart)
    assert_allclose([fit.llf, *fit.bse], [same.llf, *same.bse], rtol=1e-3)
    assert np.isnan(fit.variance_components().loc[("id", "var(arm)"), "se"])


def test_two_factors_that_are_one(data):
    formula, twins = "y ~ x + (1 | id) + (1 | twin)", data.assign(twin=-data.id)
    fit = warned(InferenceWarning, "cannot tell apart the variances", formula, twins)
    assert_allclose(fit.bse, om.clmm("y ~ x + (1 | id)", data, quadrature=1).bse, rtol=1e-3)


def test_too_few_steps(data):
    fit = warned(ConvergenceWarning, "Raise maxiter", "y ~ x + (1 + t | id)", data, maxiter=2)
    assert not fit.converged


def test_nominal_cutpoints_that_meet(data):
    with pytest.raises(FitError, match="cutpoints meet or cross"):
        om.clmm("y ~ x + (1 | id)", data[(data.g == "a") | (data.y != 3)], nominal="~ g")
