"""What a design must do in every model that takes one, checked without R."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import ordmodels as om
from tests.contract.cases import CASES, study

TAKERS = ["clm", "catglm", "stereotype", "ordgee", "ordgee_wide", "pcglm", "nested_logit", "orm"]
each_taker = pytest.mark.parametrize(
    "case", [case for case in CASES if case.name in TAKERS], ids=lambda case: case.name
)
LIKELIHOODS = [case for case in CASES if case.name in TAKERS and "llf" in case.has]
DATA = study(360).assign(psu=lambda d: d.id // 5 % 3, stratum=lambda d: d.id // 15)
DATA["site"] = DATA.id // 5
DESIGN = om.Survey(weights="w", clusters="psu", strata="stratum")
HEALTH = om.datasets.simulate_health_survey(900, strata=15, random_state=0)
NATIONAL = om.Survey(weights="weight", clusters="psu", strata="stratum")
FAY = om.Survey(weights="weight", replicates=r"rep\d+", method="brr", fay=0.5)


def by_hand(influence, data):
    """The variance of the total of rows of `influence`, with zeros for the data's other rows."""
    totals = influence.reindex(data.index, fill_value=0).groupby([data.stratum, data.psu]).sum()
    return sum(len(part) * np.cov(part.T) for _, part in totals.groupby("stratum"))


def with_jackknife(data, count=10):
    factors = (data.id.to_numpy()[:, None] % count != np.arange(count)) * count / (count - 1)
    return data.assign(**{f"r{r}": data.w * factors[:, r] for r in range(count)})


@pytest.mark.slow
@pytest.mark.parametrize("case", LIKELIHOODS, ids=lambda case: case.name)
def test_a_stratified_variance_is_that_of_the_estimates_derivatives(case):
    """A cluster's influence is the derivative of the estimates in a multiplier of its weights."""
    data = DATA[DATA.stratum < 4]
    options = {"subset": "x > -1 and site != 4"}  # one cluster is outside the domain
    with pytest.warns(om.errors.InferenceWarning, match="only 7 degrees"):
        fit = case.fit(data, survey=DESIGN, **options)
    slopes = {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", om.errors.InferenceWarning)
        for site, rows in data.groupby("site"):
            heavier = data.assign(w=data.w * (1 + 1e-3 * (data.site == site)))
            moved = case.fit(heavier, weights="w", weight_type="sampling", **options)
            slopes[rows.index[0]] = (moved.params - fit.params) / 1e-3
    errors = np.sqrt(by_hand(pd.DataFrame(slopes).T, data).diagonal())
    assert_allclose(fit.bse, errors, rtol=2e-3)


@pytest.mark.parametrize("method", ["gee1", "alr", "gee2"])
def test_a_gees_cluster_of_a_person_and_their_twin_is_that_person(method):
    twins = pd.concat([DATA, DATA.assign(id=DATA.id + 1000)]).sample(frac=1, random_state=0)
    design = om.Survey(weights="w", clusters=twins.id.to_numpy() % 1000, strata="stratum")
    fit = om.ordgee("y ~ x + g", twins, method=method, survey=design)
    one = om.ordgee(
        "y ~ x + g", DATA, method=method, survey=om.Survey(weights="w", strata="stratum")
    )
    assert_allclose([*fit.bse, *fit.assoc_bse], [*one.bse, *one.assoc_bse], rtol=1e-5)


@pytest.mark.slow
@each_taker
def test_replicates_are_refits(case):
    data = with_jackknife(DATA)
    fit = case.fit(data, survey=om.Survey(weights="w", replicates=r"r\d", method="jk1"))
    again = [case.fit(data, weights=f"r{r}", weight_type="sampling") for r in range(10)]
    for name, cov in [("params", "cov_params"), ("assoc_params", "assoc_cov_params")]:
        if name == "params" or "gee" in case.name:
            moves = np.array([getattr(one, name) - getattr(fit, name) for one in again])
            assert_allclose(getattr(fit, cov)(), 0.9 * moves.T @ moves, rtol=1e-4, atol=1e-6)
    if case.name == "pcglm":
        assert_allclose(fit.nodes["root"].bse.iloc[-1], fit.bse["root:x"])


@each_taker
def test_with_no_clusters_each_row_person_or_case_is_a_unit(case):
    fit = case.fit(DATA, survey=om.Survey(weights="w"))
    plain = case.fit(DATA, weights="w", weight_type="sampling")
    n = 180 if case.name == "ordgee" else 360
    assert_allclose(fit.cov_params(), plain.cov_params() * n / (n - 1), rtol=1e-6, atol=1e-9)
    assert fit.t_test(np.eye(len(fit.params))[:1]).df_denom == n - 1


@each_taker
def test_a_domain_however_it_is_made_and_in_any_row_order(case):
    outside = (DATA.site % 4 == 0) | (DATA.id % 7 == 0)
    data = DATA.assign(inside=~outside)
    fit = case.fit(data, survey=DESIGN, subset="inside")
    others = [
        DATA.assign(x=DATA.x.mask(outside)),
        DATA.assign(w=DATA.w * ~outside * 1000),
        DATA.assign(w=DATA.w.mask(outside)).sample(frac=1, random_state=0),
    ]
    for other in others:
        assert_allclose(case.fit(other, survey=DESIGN).conf_int(), fit.conf_int(), atol=1e-5)
    assert not np.allclose(case.fit(DATA[~outside], survey=DESIGN).bse, fit.bse, rtol=0.01)


@pytest.mark.slow
@each_taker
@pytest.mark.parametrize("rows", [True, False])
def test_saving(case, rows, tmp_path):
    data = with_jackknife(DATA)
    for design in (DESIGN, om.Survey(weights="w", replicates=r"r\d", method="jk1")):
        fit = case.fit(data, survey=design)
        fit.save(tmp_path / "fit", rows=rows)
        loaded, new = om.load(tmp_path / "fit"), case.shape(DATA[:4])
        assert str(loaded.summary()) == str(fit.summary())
        assert loaded.wald_test_terms().table.equals(fit.wald_test_terms().table)
        if rows or case.name != "orm":  # whose cutpoints' sandwich is worked out from the rows
            one, other = (f.get_prediction(new).summary_frame() for f in (loaded, fit))
            assert one.equals(other)
        if rows:
            assert_allclose(loaded.fit(maxiter=50).bse, fit.bse, rtol=1e-6)


def test_a_file_without_rows_does_not_grow_with_them(tmp_path):
    for design in (om.Survey(weights="weight", strata="stratum"), FAY):
        sizes = []
        for n in (300, 3000):
            data = om.datasets.simulate_health_survey(n, strata=10, random_state=0)
            fit = om.clm("health ~ age", data, survey=design)
            fit.save(tmp_path / "fit", rows=False)
            sizes.append((tmp_path / "fit").stat().st_size)
        assert sizes[1] < sizes[0] + 100
        assert str(om.load(tmp_path / "fit").summary()) == str(fit.summary())


def test_effects_and_predictions_use_t():
    fit = om.clm("health ~ age + sex", HEALTH, survey=NATIONAL)
    t = stats.t.ppf(0.975, 15)
    assert_allclose(fit.conf_int()[1], fit.params + t * fit.bse)
    assert_allclose(fit.pvalues, 2 * stats.t.sf(fit.tvalues.abs(), 15))
    assert_allclose(np.log(fit.odds_ratios()["upper"]), fit.conf_int()[1].iloc[4:])
    effects = fit.get_margeff()
    assert_allclose(effects.pvalues, 2 * stats.t.sf(np.abs(effects.tvalues), 15))
    first = fit.get_prediction({"age": 0, "sex": "male"}).summary_frame().iloc[0]
    assert_allclose(first[["lower", "upper"]].astype(float), special.expit(fit.conf_int().iloc[0]))


def test_orm_predicts_as_clm_does():
    fits = (model("y ~ x + g", DATA, survey=DESIGN) for model in (om.orm, om.clm))
    assert_allclose(*(fit.get_prediction(DATA[:2]).summary_frame() for fit in fits), rtol=1e-5)


def test_brants_test_is_hotellings_on_the_stacked_binary_fits():
    data = HEALTH.dropna()
    x = np.column_stack([np.ones(len(data)), data.age, data.area == "rural"])
    slopes, parts = [], []
    for cut in range(4):
        above = (data.health.cat.codes > cut).to_numpy()
        beta = om.clm("y ~ age + rural", {"y": above, "age": x[:, 1], "rural": x[:, 2]},
                      survey=om.Survey(weights=data.weight.to_numpy())).params  # fmt: skip
        beta = np.array([-beta.iloc[0], beta["age"], beta["rural"]])
        p, w = special.expit(x @ beta), data.weight.to_numpy()
        bread = np.linalg.inv((x.T * w * p * (1 - p)) @ x)
        slopes.append(beta[1:])
        parts.append(((x * (w * (above - p))[:, None]) @ bread)[:, 1:])
    contrast = np.kron(np.diff(np.eye(4), axis=0), np.eye(2))
    cov = by_hand(pd.DataFrame(np.hstack(parts) @ contrast.T, data.index), HEALTH)
    gaps = contrast @ np.concatenate(slopes)
    expected = gaps @ np.linalg.solve(cov, gaps) * (15 - 6 + 1) / (15 * 6)
    for design in (NATIONAL, FAY):  # balanced half samples give a total's variance exactly
        found = om.clm("health ~ age + area", HEALTH, survey=design).brant_test().iloc[0]
        assert_allclose([found.statistic, found.pvalue], [expected, stats.f.sf(expected, 6, 10)])


def test_more_parameters_than_degrees_of_freedom_are_not_tested():
    fit = om.clm("health ~ C(age // 4)", HEALTH, survey=NATIONAL)
    with pytest.warns(om.errors.InferenceWarning, match="cannot test 18 parameters"):
        assert np.isnan(fit.wald_test_terms().table.pvalue).all()
    assert np.isfinite(fit.pvalues).all()
    assert fit.brant_test().note.iloc[0].startswith("Not tested")


def test_a_gee_with_clusters_of_people_has_the_sandwich_of_their_rows():
    gee = om.ordgee(
        "y ~ x + g", DATA.assign(y=DATA.y > 2), association="independence", survey=DESIGN
    )
    assert_allclose(gee.bse, om.clm("I(y > 2) ~ x + g", DATA, survey=DESIGN).bse, rtol=1e-6)
    assert gee.score_test("I(x**2)").df_denom == 24
    with pytest.warns(om.errors.InferenceWarning, match="cannot test 29 parameters"):
        assert np.isnan(gee.score_test("C(id % 30)").pvalue)


@pytest.mark.slow
def test_dropout_follows_the_design():
    left = (DATA.item == 2) & (DATA.y.shift() + DATA.id % 4 > 5)
    data, options = with_jackknife(DATA[~left]), {"dropout": "~ previous"}
    fit = om.ordgee("y ~ item", data, survey=om.Survey(weights="w"), **options)
    plain = om.ordgee("y ~ item", data, weights="w", weight_type="sampling", **options)
    assert_allclose(fit.bse, plain.bse * np.sqrt(180 / 179))
    design = om.Survey(weights="w", replicates=r"r\d", method="jk1")
    fit = om.ordgee("y ~ item", data, survey=design, **options)
    linear = om.ordgee(
        "y ~ item", data, survey=om.Survey(weights="w", clusters=data.id % 10), **options
    )
    assert_allclose(fit.bse, linear.bse, rtol=0.1)
    assert fit.dropout_model.cov_type == "survey"
    assert_allclose(fit.dropout_model.bse, linear.dropout_model.bse, rtol=0.15)


def test_the_dot_leaves_out_the_design_and_values_serve_as_columns():
    before = HEALTH.copy()
    data = HEALTH.drop(columns=["stratum", "psu", "education"])
    assert list(om.clm("health ~ .", data, survey=FAY).params.index[4:]) == [
        "sex[T.female]",
        "area[T.rural]",
        "age",
    ]
    named = om.clm("health ~ age", HEALTH, survey=NATIONAL)
    labels = [f"s{stratum}" for stratum in HEALTH.stratum]
    design = om.Survey(weights=HEALTH.weight[::-1], clusters=HEALTH.psu.to_numpy(), strata=labels)
    assert_allclose(om.clm("health ~ age", HEALTH, survey=design).bse, named.bse)
    assert_allclose(
        om.CumulativeLink(HEALTH.health, HEALTH.age, survey=design).fit().bse, named.bse
    )
    assert HEALTH.equals(before)


def test_fpc_as_a_size_or_a_fraction():
    data, fits = HEALTH.assign(size=8, fraction=0.25), []
    for fpc in (None, "size", "fraction"):
        design = om.Survey(weights="weight", clusters="psu", strata="stratum", fpc=fpc)
        fits.append(om.clm("health ~ age", data, survey=design).bse)
    assert_allclose(fits[1], fits[0] * 0.75**0.5)
    assert_allclose(fits[2], fits[1])


def test_a_replicate_that_cannot_be_fitted_is_not_left_out():
    data = with_jackknife(DATA).assign(rare=lambda d: d.id % 20 == 3)
    design = om.Survey(weights="w", replicates=r"r\d", method="jk1")
    with pytest.warns(om.errors.InferenceWarning, match="Number 4 of 10 replicates"):
        fit = om.clm("y ~ x + rare", data, survey=design)
    with pytest.warns(om.errors.InferenceWarning, match="only one primary unit: True of rare"):
        linear = om.clm("y ~ x + rare", data, survey=om.Survey(weights="w", clusters=data.id % 10))
    assert_allclose(fit.bse, linear.bse)


def test_negative_replicate_weights_are_linearised():
    weights = HEALTH.filter(like="rep").to_numpy() * 3 - 2 * HEALTH[["weight"]].to_numpy()
    design = om.Survey(weights="weight", replicates=weights, method="brr", scale=4 / 9 / 16)
    with pytest.warns(om.errors.InferenceWarning, match="negative"):
        fit = om.clm("health ~ age", HEALTH, survey=design)
    assert_allclose(fit.bse, om.clm("health ~ age", HEALTH, survey=NATIONAL).bse)


def test_marginal_means_and_pooling_follow_the_design():
    fit = om.clm("health ~ age + education", HEALTH, survey=NATIONAL)
    term = fit.wald_test_terms().table.loc["education"]
    assert_allclose(fit.joint_tests().pvalue["education"], term.pvalue, rtol=1e-5)
    pair = fit.marginal_means("education").contrast("pairwise", adjust="none").summary_frame()
    assert_allclose(pair.pvalue.iloc[0], fit.pvalues["education[T.secondary]"], rtol=1e-5)
    older = om.clm(
        "health ~ age + education", HEALTH.assign(age=HEALTH.age * 1.01), survey=NATIONAL
    )
    assert om.pool([fit, older]).df.between(10, 15).all()
