"""Pooled results: against mice, mitml and mitools, and against Rubin's rules by hand."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ordmodels as om
from ordmodels.errors import DataWarning, InferenceWarning, InputError, NotApplicableError
from tests.contract.cases import CASES, study

REFERENCE = Path(__file__).parents[1] / "reference" / "pooling"
R = json.loads((REFERENCE / "answers.json").read_text())
SETS = [
    rows.reset_index(drop=True)
    for _, rows in pd.read_csv(REFERENCE / "imputed.csv").groupby(".imp")
]


def fit_all(formula="y ~ x + g", sets=SETS, **options):
    return [om.clm(formula, rows, **options) for rows in sets]


@pytest.fixture(scope="module")
def pooled():
    return om.pool(fit_all())


def by_hand(values, errors, complete):
    """Estimates, standard errors and degrees of freedom, from those of each imputation."""
    values, errors, m = np.array(values), np.array(errors), len(values)
    between = (1 + 1 / m) * values.var(axis=0, ddof=1)
    total = (errors**2).mean(axis=0) + between
    observed = (complete + 1) / (complete + 3) * complete * (1 - between / total)
    return values.mean(axis=0), total**0.5, 1 / ((between / total) ** 2 / (m - 1) + 1 / observed)


def test_against_mice(pooled):
    found = {"params": pooled.params, "bse": pooled.bse, "df": pooled.df, "pvalues": pooled.pvalues}
    found |= {"lower": pooled.conf_int()[0], "missing": pooled.missing_information}
    for name, values in found.items():
        np.testing.assert_allclose(values, R["mice"][name], 1e-6, err_msg=name)


def test_against_mitools():
    pooled, r = om.pool(fit_all(), df_complete=np.inf), R["mitools"]
    np.testing.assert_allclose(pooled.cov_params(), r["cov"], 1e-6)
    np.testing.assert_allclose(
        [pooled.df, pooled.missing_information], [r["df"], r["missing"]], 1e-6
    )


@pytest.mark.parametrize(
    ("key", "end", "df"), [("g", 5, None), ("all", 6, None), ("large", 6, np.inf)]
)
def test_d1_against_mitml(key, end, df):
    test, r = om.pool(fit_all(), df_complete=df).wald_test(np.eye(6)[3:end]), R["d1"][key]
    found = [test.statistic, test.df_denom, test.pvalue]
    np.testing.assert_allclose(found, [r["statistic"], r["df"], r["pvalue"]], 1e-5)


def test_a_survey_gives_the_degrees_of_freedom_of_complete_data():
    fits = fit_all(survey=om.Survey(weights="w", clusters="psu", strata="stratum"))
    pooled, order = om.pool(fits), [3, 4, 5, 0, 1, 2]  # R has the slopes first
    np.testing.assert_allclose(pooled.params.iloc[order], R["survey"]["params"], atol=1e-4)
    np.testing.assert_allclose(pooled.bse.iloc[order] ** 2, np.diag(R["survey"]["cov"]), 2e-3)
    wanted = by_hand([f.params for f in fits], [f.bse for f in fits], 20)[2]
    np.testing.assert_allclose(pooled.df, wanted)
    # mitools leaves the factor 1 + 1/m out of the observed degrees of freedom.
    np.testing.assert_allclose(pooled.df.iloc[order], R["survey"]["df"], 0.06)
    with pytest.warns(DataWarning, match="same estimates"):
        twice = om.pool([fits[0]] * 5)
    found, single = (fit.wald_test(np.eye(6)[3:]) for fit in (twice, fits[0]))
    assert found.statistic == pytest.approx(single.statistic)
    assert found.df_denom == pytest.approx(single.df_denom * 19 / 21)


def test_clusters_give_them_too():
    fits = fit_all(groups="psu")
    wanted = by_hand([f.params for f in fits], [f.bse for f in fits], 23)[2]
    np.testing.assert_allclose(om.pool(fits).df, wanted)


def test_every_route_to_a_test_agrees(pooled):
    wanted = pooled.pvalues["x"]
    terms, joint = pooled.wald_test_terms().table, pooled.joint_tests()
    found = [
        pooled.t_test("x = 0").pvalue,
        pooled.wald_test("x = 0").pvalue,
        terms.loc["x", "pvalue"],
    ]
    np.testing.assert_allclose([*found, joint.loc["x", "pvalue"]], wanted)
    assert joint.loc["g", "pvalue"] == pytest.approx(R["d1"]["g"]["pvalue"], 1e-5)
    contrasts = pooled.marginal_means("g").contrast("control", adjust="none")
    np.testing.assert_allclose(contrasts.odds_ratios().iloc[:, :3], pooled.odds_ratios()[:2])
    np.testing.assert_allclose(pooled.odds_ratios().iloc[:, 1:], np.exp(pooled.conf_int()[3:]))
    pairs = pooled.marginal_means("g").contrast().summary_frame()
    tukey = stats.studentized_range.sf(pairs["statistic"].abs() * np.sqrt(2), 3, pairs["df"])
    np.testing.assert_allclose(pairs["pvalue"], tukey, 1e-5)


@pytest.mark.parametrize(
    ("ask", "limits"),
    [
        (lambda f: f.get_prediction(SETS[0].head(3)).summary_frame(), (0, 1)),
        (lambda f: f.get_prediction(which="mean").summary_frame(), (1, 4)),
        (lambda f: f.get_prediction(SETS[0].head(3), "linpred").summary_frame(), None),
        (lambda f: f.effect_curves("g", which="cumprob"), (0, 1)),
        (lambda f: f.effect_curves("x", at={"x": [1, 2]}, which="linpred"), None),
        (lambda f: f.get_margeff().summary_frame(), None),
        (lambda f: f.marginal_means("g").summary_frame(), None),
        (
            lambda f: f.marginal_means("g", which="prob").contrast(adjust="none").summary_frame(),
            None,
        ),
        (lambda f: f.superiority("g"), (0, 1)),
    ],
)
def test_derived_quantities_follow_rubins_rules(pooled, ask, limits):
    each, table = [ask(fit).to_numpy() for fit in pooled.fits], ask(pooled)
    value, se, df = by_hand([one[:, 0] for one in each], [one[:, 1] for one in each], 114)
    np.testing.assert_allclose(table.iloc[:, :2].T, [value, se], 1e-6)
    half = stats.t.ppf(0.975, df) * se
    upper = value + half
    if limits:
        share = (value - limits[0]) / np.ptp(limits)
        odds = share / (1 - share) * np.exp(half / np.ptp(limits) / (share * (1 - share)))
        upper = limits[0] + np.ptp(limits) * odds / (1 + odds)
    np.testing.assert_allclose(table.get("upper", table.iloc[:, -1]), upper, 1e-6, 1e-9)


def test_effects_are_tested_with_their_own_errors(pooled):
    for fit in (pooled, pooled.fits[0]):
        effects = fit.get_margeff(which="mean")
        tests = effects.t_test("x:mean = 0"), effects.wald_test("x:mean = 0")
        np.testing.assert_allclose([test.pvalue for test in tests], effects.pvalues["x", "mean"])


def test_it_is_saved_and_summarised(pooled, tmp_path):
    for rows in (True, False):
        pooled.save(tmp_path / "pooled", rows=rows)
        loaded = om.load(tmp_path / "pooled")
        assert str(loaded.summary()) == str(pooled.summary())
        pd.testing.assert_frame_equal(*(f.superiority("g", data=SETS[0]) for f in (loaded, pooled)))
    assert "logit(P(y <= j))" in str(pooled.summary())
    assert pooled.predict(which="class").tolist() == pooled.predict().idxmax(axis=1).tolist()


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES, ids=lambda case: case.name)
def test_every_model_is_pooled_or_refused(case):
    if "se" not in case.has or "routes" in case.has:
        if case.name in ("cancor", "ordnet"):  # the others take long to fit
            with pytest.raises(NotApplicableError, match="parametric"):
                om.pool([case.fit(study())] * 2)
        return
    sets = [study(), study()]
    sets[1].loc[:40, "x"] = sets[1]["x"].to_numpy()[:-42:-1]
    fits = [case.fit(rows) for rows in sets]
    if case.name == "two_index":
        with pytest.raises(InputError, match="knots"):
            om.pool(fits)
        return
    pooled = om.pool(fits)
    assert (pooled.bse**2 >= (fits[0].bse ** 2 + fits[1].bse ** 2) / 2).all()
    assert pooled.missing_information.between(0, 1).all() and str(pooled.summary())
    chances = [fit.marginal_means("g", which="prob").summary_frame() for fit in (*fits, pooled)]
    np.testing.assert_allclose(
        chances[0]["estimate"] + chances[1]["estimate"], 2 * chances[2]["estimate"]
    )


@pytest.mark.parametrize(
    "term",
    ["bs(x, df=4)", "ns(x, 2)", "center(x)", "standardize(x)", "poly(x, 2)", "I(x - x.mean())"],
)
def test_terms_that_learn_from_imputed_values_are_refused(term):
    with pytest.raises(InputError, match="knots, centre or scale.*fixed numbers"):
        om.pool(fit_all(f"y ~ {term}", SETS[:2]))


def test_the_same_terms_are_pooled_where_they_are_fixed():
    fixed = "bs(x, knots=[0], lower_bound=-4, upper_bound=4)", "poly(x, 2, raw=True)"
    for term in (*fixed, "ns(x, knots=[0], boundary_knots=[-2, 2])", "bs(psu, df=4) + center(w)"):
        assert om.pool(fit_all(f"y ~ {term}", SETS[:2])).df.gt(0).all()


@pytest.mark.parametrize(
    ("other", "words"),
    [
        (lambda d: om.clm("y ~ x + g", d, link="probit"), "link differs"),
        (lambda d: om.clm("y ~ x + g", d, cov_type="robust"), "covariance type"),
        (lambda d: om.catglm("y ~ x + g", d), "kind of model"),
        (lambda d: om.clm("y ~ x", d), r"only one has 'g\[T.b\]'"),
        (lambda d: om.clm("y ~ x + g", d.replace({"g": {"c": "b"}})), "'c' in only one.*Merge"),
        (lambda d: om.clm("y ~ x + g", d.assign(y=d.y.clip(upper=3))), "response 'y' has 4"),
        (lambda d: om.clm("y ~ x + g", d.assign(g=pd.Categorical(d.g, list("cba")))), "orders"),
        (lambda d: om.clm("y ~ x + g", d, offset="w"), "different predictions"),
    ],
)
def test_other_parameters_are_refused(other, words):
    with pytest.raises(InputError, match=words):
        om.pool([om.clm("y ~ x + g", SETS[0]), other(SETS[1])])


def test_other_random_terms_are_refused():
    data = study().assign(site=lambda rows: rows.id // 2)
    fits = [om.clmm(f"y ~ x + (1 | {name})", data) for name in ("id", "site")]
    with pytest.raises(InputError, match="formula differs"):
        om.pool(fits)


def test_what_pooled_results_cannot_do(pooled):
    for bad in (pooled, [pooled.fits[0]], [1, 2], [pooled, pooled]):
        with pytest.raises(InputError):
            om.pool(bad)
    with pytest.raises(InputError, match="positive"):
        om.pool(pooled.fits, df_complete=0)
    for call in (om.bootstrap, om.scores.log_loss, lambda p: p.aic, lambda p: p.fit(maxiter=9)):
        with pytest.raises(NotApplicableError, match="imputation|Pooled"):
            call(pooled)


def test_doubtful_fits_are_warned_of():
    with pytest.warns(DataWarning, match="from 110 to 120 rows"):
        om.pool(fit_all(sets=[SETS[0], SETS[1][10:]]))
    with pytest.warns(om.errors.SeparationWarning):
        fits = fit_all(sets=[SETS[0], SETS[1].assign(y=SETS[1].y.mask(SETS[1].g == "c", 4))])
    with pytest.warns(InferenceWarning, match="at 1 in fits"):
        assert "NO" in str(om.pool(fits).summary())
