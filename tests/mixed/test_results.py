"""What is asked of a mixed model after its fit."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import ordmodels as om
from ordmodels.errors import InputError, NotApplicableError

WINE = om.datasets.load_wine()


def test_the_three_predictions(data, slope):
    new = pd.DataFrame({"x": 0.5, "t": 1.5, "id": ["7", "new", None]})
    eta, z = 0.5 * slope.params["x"] + 1.5 * slope.params["t"], np.array([1, 1.5])
    own, sd = slope.random_effects["id"].loc[7] @ z, np.sqrt(z @ slope.cov_re["id"] @ z)
    cuts, (nodes, weights) = slope.cutpoints.to_numpy(), special.roots_hermitenorm(150)
    average = special.expit(cuts[:, None] - eta - sd * nodes) @ weights / weights.sum()
    expected = {
        "fitted": [special.expit(cuts - eta - own), average, average],
        "zero": [special.expit(cuts - eta)] * 3,
        "average": [average] * 3,
    }
    for random, values in expected.items():
        assert_allclose(slope.predict(new, "cumprob", random=random).iloc[:, :4], values, atol=1e-8)
    assert_allclose(slope.predict(new, "linpred"), eta + np.array([own, 0, 0]))
    with pytest.raises(InputError, match="needs 'id'.*random=\"average\""):
        slope.predict(new.drop(columns="id"))


def test_a_new_class_in_a_known_school(data):
    fit = om.clmm("y ~ x + (1 | school/pupil)", data, link="probit", scale="~ o")
    assert fit.random_effects["school:pupil"].index.names == ["school", "pupil"]
    school, variance = fit.random_effects["school"].loc[3, "Intercept"], fit.cov_re["school:pupil"]
    spread = np.sqrt(np.exp(2 * fit.params["scale[o]"]) + variance.iloc[0, 0])
    found = fit.predict({"x": 0, "o": 1, "school": 3, "pupil": 99}, "cumprob")
    assert_allclose(found.iloc[0, :4], special.ndtr((fit.cutpoints - school) / spread))


def test_the_population_averages_error_includes_the_variances(data):
    fit = om.clmm("high ~ x + (1 | id)", data, link="probit")
    (cut, b, sd), cov = fit._fit.values, fit._fit.joint
    root = np.hypot(1, sd)
    eta = (cut - 2 * b) / root
    slopes = stats.norm.pdf(eta) * np.array([1, -2, -eta * sd / root]) / root
    found = fit.get_prediction({"x": 2})
    assert_allclose(found.predicted.iloc[0, 0], special.ndtr(eta))
    assert_allclose(found.se.iloc[0, 0], np.sqrt(slopes @ cov @ slopes), rtol=1e-5)
    assert_allclose(fit.icc["id"], sd**2 / root**2)
    with pytest.raises(NotApplicableError, match="known group"):
        fit.get_prediction(random="fitted")


@pytest.mark.parametrize("random", ["average", "zero"])
def test_effects_are_differences_of_predictions(wine, random):
    fit = wine if random == "average" else wine.with_random("zero")
    warm, cold = (wine.predict(WINE.assign(temp=t), random=random).mean() for t in ("warm", "cold"))
    assert_allclose(fit.get_margeff().margeff.iloc[0], warm - cold, atol=1e-9)


def test_population_effects_are_close_to_the_gees():
    koch = om.datasets.load_koch()
    mixed, gee = (
        om.clmm("y ~ trt + day + (1 | id)", koch),
        om.ordgee("y ~ trt + day", koch, item="day"),
    )
    assert mixed.params["day"] / gee.params["day"] > 1.15
    assert_allclose(mixed.get_margeff().margeff, gee.get_margeff().margeff, atol=0.015)


def test_the_intraclass_correlation(wine):
    variance = wine.cov_re["judge"].iloc[0, 0]
    assert_allclose(wine.icc["judge"], variance / (variance + np.pi**2 / 3))


def test_anova_at_the_boundary(data, slope):
    plain, one = om.clm("y ~ x + t", data), om.clmm("y ~ x + t + (1 | id)", data)
    table = om.anova(plain, slope, one)
    first, second = table["statistic"].iloc[1:]
    expected = [stats.chi2.sf(first, 1) / 2, stats.chi2.sf(second, [1, 2]).mean()]
    assert_allclose(table["pvalue"].iloc[1:], expected)
    assert "mixture" in table["note"].iloc[2]
    assert "too large" in om.anova(plain, slope)["note"].iloc[1]
    apart = om.anova(om.clmm("y ~ x + t + (1 + t || id)", data), slope).iloc[1]
    assert_allclose(apart["pvalue"], stats.chi2.sf(apart["statistic"], 1))


def test_anova_makes_no_test_of_what_does_not_compare(data, slope):
    one, crossed = (om.clmm(f"y ~ x + (1 | id){more}", data) for more in ("", " + (1 | item)"))
    assert "quadrature=1" in om.anova(one, crossed)["note"].iloc[1]
    assert om.anova(one.fit(quadrature=1), crossed)["pvalue"].iloc[1] < 1e-6
    assert "not nested" in om.anova(om.clmm("y ~ x + (1 | item)", data), slope)["note"].iloc[1]
    assert "has none" in om.anova(one, om.clm("y ~ x + t + g + C(item)", data))["note"].iloc[1]


def test_drop1_is_anova(wine):
    smaller = om.clmm("rating ~ temp + (1 | judge)", WINE)
    row, test = wine.drop1().loc["contact"], om.anova(smaller, wine).iloc[1]
    expected = [smaller.llf, smaller.aic, test["statistic"], 1]
    assert_allclose(row[["llf", "aic", "statistic", "df"]].astype(float), expected, atol=1e-4)


def test_a_slopes_profile_limits_are_where_the_likelihood_has_fallen(wine):
    for limit in wine.conf_int(method="profile").loc["contact[T.yes]"]:
        held = WINE.assign(o=limit * (WINE.contact == "yes"))
        fall = wine.llf - om.clmm("rating ~ temp + (1 | judge)", held, offset="o").llf
        assert_allclose(2 * fall, stats.chi2.ppf(0.95, 1), atol=2e-3)


def test_a_correlations_profile_limit(data):
    fit = om.clmm("high ~ x + t + (1 + t | id)", data, quadrature=1)
    limit = fit.variance_components(0.2, method="profile").loc[
        ("id", "corr(Intercept, t)"), "lower"
    ]
    surface, (grouping,) = fit._fit.estimate().surface, fit._fit.groupings

    def loss(p):
        root = np.exp(p[3:, None]) * [[1, 0], [limit, np.sqrt(1 - limit**2)]]
        working = np.linalg.solve(grouping.basis, root)
        entries = np.linalg.cholesky(working @ working.T)[np.tril_indices(2)]
        return -surface.evaluate(surface.working(np.append(p[:3], entries)))[0]

    fall = fit.llf + optimize.minimize(loss, [*fit.params, 0, 0], tol=1e-4).fun
    assert_allclose(2 * fall, stats.chi2.ppf(0.8, 1), atol=2e-3)


def test_a_group_drawn_twice_is_two_groups(data):
    fit = om.clmm(formula := "y ~ x + (1 | school/pupil)", data, weights="w")
    rows = np.flatnonzero(data.school > 1)
    again = fit._fit.refit(rows, (data.w * (1 + (data.school == 2))).to_numpy()[rows])
    both = pd.concat([data.iloc[rows], data[data.school == 2].assign(school=99)])
    assert_allclose(again, om.clmm(formula, both, weights="w")._fit.values, atol=1e-4)


def test_the_bootstrap_and_the_sandwich_are_by_group(data):
    fit = om.clmm("y ~ x + (1 | id)", data, weights="w", quadrature=1)
    robust, boot = fit.fit(cov_type="robust"), om.bootstrap(fit, 40, random_state=0)
    assert boot.draws.shape == (40, 5) and robust.bse["x"] > 1.2 * fit.bse["x"]
    assert_allclose(boot.bse, robust.bse, rtol=0.35)
    assert_allclose(fit.fit(groups="id").bse, robust.bse * np.sqrt(40 / 39), rtol=1e-4)
    tables = [f.variance_components()["se"] for f in (boot.results, robust)]
    assert_allclose(*tables, rtol=0.35)
    with pytest.raises(NotApplicableError, match="crossed"):
        om.bootstrap(om.clmm("y ~ (1 | id) + (1 | item)", data), 5)


def test_scores_use_what_is_known_of_each_group(data, slope):
    known, unknown = (om.scores.log_loss(f, data) for f in (slope, slope.with_random("average")))
    assert known < unknown
    assert_allclose(om.scores.log_loss(slope, data.assign(id=-1)), unknown)


def test_plots_show_the_effects(slope):
    effects, errors = slope.random_effects["id"], slope.random_effects_se["id"]
    first, second = slope.plot_random_effects().axes
    order = effects["Intercept"].sort_values().index
    assert [label.get_text() for label in first.get_yticklabels()] == list(map(str, order))
    ends = np.array(second.collections[0].get_segments())[:, :, 0]
    assert_allclose(ends[:, 1], (effects + 1.959964 * errors).loc[order, "t"], atol=1e-6)
    (panel,) = slope.plot_random_qq("id", "t").axes
    assert_allclose(panel.lines[1].get_ydata(), np.sort(effects["t"]))


def test_effects_say_what_became_of_the_random_effects(wine):
    assert "for the population" in str(wine.get_margeff())
    assert "for a typical group" in str(wine.with_random("zero").get_margeff())
    assert "get_margeff() averages over them." in str(wine.summary())
    assert "get_margeff() sets them to 0." in str(wine.with_random("zero").summary())
