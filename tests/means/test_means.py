"""Marginal means by brute force, their invariances, and what they refuse."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ordmodels as om
from ordmodels.errors import InferenceWarning, InputError, NotApplicableError
from ordmodels.postfit.means.adjust import maximum_tail, range_tail
from tests.contract.cases import CASES, study
from tests.means.conftest import DATA, GAP

PARAMETRIC = [c for c in CASES if {"se", "predict"} <= c.has and "routes" not in c.has]
every_model = pytest.mark.parametrize("case", PARAMETRIC, ids=lambda case: case.name)


def numbers(table):
    return table.summary_frame().to_numpy()


@pytest.fixture(scope="module")
def fit():
    return om.clm("y ~ a*b + x + c", DATA)


@pytest.mark.parametrize("weights", ["equal", "proportional"])
def test_means_are_averages_of_predictions(weights):
    fit = om.clm("y ~ a*b + b*c + flag + x + offset(o)", DATA, weights="w")
    rows = DATA.loc[DATA.index.repeat(DATA.w)]
    grid = rows[["b", "c", "flag"]]
    grid = grid.drop_duplicates() if weights == "equal" else grid
    for which in ("linpred", "prob", "mean"):
        at = [grid.assign(a=a, x=rows.x.mean(), o=rows.o.mean()) for a in sorted(set(DATA.a))]
        wanted = np.ravel([fit.predict(frame, which).mean() for frame in at])
        wanted -= fit.cutpoints.mean() * (which == "linpred")
        found = fit.marginal_means("a", which=which, weights=weights).summary_frame()
        np.testing.assert_allclose(found["estimate"], wanted, atol=1e-10)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The data do not support a second index")
@every_model
def test_every_model_agrees_with_its_own_predictions_and_tests(case):
    fit = case.fit(study())
    means = fit.marginal_means("g", which="prob", at={"x": 0.5}).summary_frame()
    assert np.allclose(means["estimate"].groupby("g", sort=False).sum(), 1)
    if "rows" in case.has:
        rows = pd.DataFrame({"g": list("abc"), "x": 0.5})
        wanted = fit.get_prediction(rows).summary_frame()
        np.testing.assert_allclose(means, wanted, atol=1e-6)
    table, terms = fit.joint_tests(), fit.wald_test_terms().table
    if "g" in terms.index:  # with no interaction, these are the usual tests
        for term in ("x", "g"):
            wanted = terms.loc[term, ["statistic", "df_constraint"]].tolist()
            assert table.loc[term, ["statistic", "df"]].tolist() == pytest.approx(wanted)
    together = fit.marginal_means("g").contrast().joint_test()
    assert together["statistic"].item() == pytest.approx(table.loc["g", "statistic"])


@pytest.mark.parametrize(
    ("model", "one", "other", "options"),
    [
        ("clm", "a*b + x + I(x**2)", "C(a, Sum)/b + poly(x, 2)", {"scale": "~ c + x"}),
        ("clm", "a*x + b", "C(a, Helmert)*I(1000*x - 7) + b", {"nominal": "~ c"}),
        ("stereotype", "a*b + x", "C(a, Sum)*b + center(x)", {}),
        ("catglm", "b*c + a", "b*C(c, Sum) + a", {"ratio": "adjacent", "design": "complete"}),
        ("ordgee", "a*b + cutoff:c", "C(a, Sum)*b + cutoff:c", {"association": "independence"}),
    ],
)
def test_nothing_depends_on_the_coding(model, one, other, options, data):
    if model == "ordgee":
        options = options | {"groups": "id"}
    first = getattr(om, model)(f"y ~ {one}", data, **options)
    data["b"], data["c"] = (pd.Categorical(data[n], sorted(set(data[n]))[::-1]) for n in "bc")
    second = getattr(om, model)(f"y ~ {other}", data.iloc[::-1], **options)
    tests = [fit.joint_tests().sort_index()[["statistic", "df"]] for fit in (first, second)]
    pd.testing.assert_frame_equal(*tests, rtol=1e-4)
    means = [numbers(fit.marginal_means("a")) for fit in (first, second)]
    np.testing.assert_allclose(*means, atol=1e-5)


def test_a_spline_and_a_step_are_tested_whole():
    fit = om.clm("y ~ bs(x, df=7) + I(o > 0.97)*b", DATA)
    table, terms = fit.joint_tests(), fit.wald_test_terms().table
    assert table["df"].to_dict() == {"x": 7, "o": 1, "b": 1, "o:b": 1}
    assert table.loc["x", "statistic"] == pytest.approx(terms.loc["bs(x, df=7)", "statistic"])


def test_many_factors_need_no_full_grid():
    rng = np.random.default_rng(0)
    wide = pd.DataFrame(rng.choice(list("abc"), (len(DATA), 14))).add_prefix("f").assign(y=DATA.y)
    fit = om.clm("y ~ .", wide)
    found = fit.marginal_means("f0").contrast("control").summary_frame()
    np.testing.assert_allclose(found["se"], fit.bse[["f0[T.b]", "f0[T.c]"]])
    with pytest.raises(InputError, match="1,594,323 combinations.*proportional"):
        fit.marginal_means("f0", which="mean")
    assert len(fit.marginal_means("f0", which="mean", weights="proportional").summary_frame()) == 3


@pytest.mark.parametrize(
    "make",
    [
        lambda: om.clm("y ~ b + x", DATA, groups="id"),
        lambda: om.clm("y ~ b + x", DATA, survey=om.Survey(weights="w", clusters="id")),
        lambda: om.bootstrap(om.clm("y ~ b + x", DATA), 10, random_state=0, n_jobs=1).results,
        lambda: om.catglm("y ~ b + x", DATA, ratio="sequential"),
        lambda: om.stereotype("y ~ b + x", DATA),
        lambda: om.orm("z ~ b + c", pd.concat([DATA, DATA]).assign(z=np.sin(np.arange(960)))),
        lambda: om.ordgee("y ~ b + x", DATA, groups="id", association="independence"),
    ],
)
def test_a_simple_contrast_is_the_fits_own_odds_ratio(make):
    fit = make()
    found = fit.marginal_means("b").contrast("control").odds_ratios(0.1).iloc[0]
    wanted = [*fit.odds_ratios(0.1).loc["b[T.b2]"], fit.pvalues["b[T.b2]"]]
    np.testing.assert_allclose(found, wanted, 1e-8)


def test_a_survey_gives_t_and_f():
    fit = om.clm("y ~ a + x", DATA.assign(psu=DATA.id % 12), survey=om.Survey(clusters="psu"))
    table = fit.marginal_means("a").contrast().summary_frame()
    wanted = stats.studentized_range.sf(table["statistic"].abs() * np.sqrt(2), 4, 11)
    assert (table["df"] == 11).all() and np.allclose(table["pvalue"], wanted, 1e-6)
    joint, terms = fit.joint_tests(), fit.wald_test_terms().table
    columns = ["statistic", "pvalue", "df_denom"]
    np.testing.assert_allclose(joint.loc[["a", "x"], columns], terms.loc[["a", "x"], columns])


def test_too_few_clusters_give_no_test():
    with pytest.warns(InferenceWarning):
        fit = om.clm("y ~ a + x", DATA.assign(site=DATA.id % 3), groups="site")
    row = fit.joint_tests().loc["a"]
    assert np.isnan(row["pvalue"]) and "too few clusters" in row["note"]


@pytest.mark.parametrize(("means", "df"), list(product([3, 40], [2, 25, np.inf])))
def test_tukeys_distribution(means, df):
    ratios = np.array([1.0, 2.5, 4.5])
    wanted = stats.studentized_range.sf(ratios * np.sqrt(2), means, df)
    np.testing.assert_allclose(range_tail(means)(ratios, df), wanted, 1e-6, 1e-9)


@pytest.mark.parametrize("df", [6, np.inf])
def test_dunnetts_distribution_is_tukeys_for_balanced_pairs(df):
    pairs = [np.eye(6)[a] - np.eye(6)[b] for a in range(6) for b in range(a)]
    ratios = np.linspace(0.5, 4, 8)
    found = maximum_tail(np.array(pairs))(ratios, df)
    np.testing.assert_allclose(found, range_tail(6)(ratios, df), atol=5e-4)


def test_trends_follow_unequal_doses(data):
    fit = om.clm("y ~ C(dose)", data.assign(dose=data.a.map({"a1": 0, "a2": 1, "a3": 2, "a4": 5})))
    matrix = fit.marginal_means("dose").contrast("polynomial").coefficients.to_numpy()
    assert matrix[0].tolist() == [-2, -1, 0, 3]
    assert np.allclose(matrix.sum(axis=1), 0) and np.allclose(np.triu(matrix @ matrix.T, 1), 0)


def test_several_variables_and_contrasts_by_level(fit):
    means = fit.marginal_means(["a", "b"])
    table = means.contrast("control", control={"a": "a4", "b": "b2"}).summary_frame()
    own = means.contrast({"mine": {("a1", "b1"): 1, ("a4", "b2"): -1}}).summary_frame()
    assert table.loc["a1 b1 - a4 b2", "se"] == pytest.approx(own.loc["mine", "se"])
    both = means.contrast("control", interaction=True).summary_frame()
    np.testing.assert_allclose(both["estimate"], fit.params.filter(like=":"))


def test_a_contrast_can_be_estimable_where_its_means_are_not():
    with pytest.warns(om.errors.DataWarning):
        fit = om.clm("y ~ a*b + c", GAP)
    with pytest.warns(InferenceWarning, match="not estimable"):
        means = fit.marginal_means("c")
    assert means.summary_frame().isna().all(axis=None)
    np.testing.assert_allclose(
        means.contrast("control").summary_frame()["se"], fit.bse[["c[T.c2]", "c[T.c3]"]]
    )
    with pytest.warns(InferenceWarning, match="not estimable"):
        table = fit.marginal_means("a", which="mean").summary_frame()
        chances = fit.superiority("a")
    assert table["estimate"].isna().tolist() == [False, True, False, False]
    assert chances["estimate"].isna().tolist() == [True, False, False]


def test_a_contrast_that_the_model_fixes_has_no_test(fit):
    with pytest.warns(InferenceWarning, match="fixes"):
        table = fit.marginal_means(["b", "c"]).contrast(interaction=True).summary_frame()
    assert (table["estimate"] == 0).all() and table["pvalue"].isna().all()


def test_a_fit_without_rows_takes_data(fit, tmp_path):
    fit.save(tmp_path / "fit", rows=False)
    loaded = om.load(tmp_path / "fit")
    with pytest.raises(NotApplicableError, match="rows"):
        loaded.marginal_means("a")
    found = loaded.marginal_means("a", data=DATA)
    np.testing.assert_allclose(numbers(found), numbers(fit.marginal_means("a")))
    pd.testing.assert_frame_equal(loaded.joint_tests(data=DATA), fit.joint_tests())


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda f: f.marginal_means("aa"), "Did you mean 'a'"),
        (lambda f: f.marginal_means([]), "Name a variable"),
        (lambda f: f.marginal_means("a", by="a"), "both"),
        (lambda f: f.marginal_means("a", at={"b": "b3"}), "no level"),
        (lambda f: f.marginal_means("a", at={"x": [1, 1]}), "different"),
        (lambda f: f.marginal_means("a", weights="w"), "proportional"),
        (lambda f: f.marginal_means("a", which="class"), "not available"),
        (lambda f: f.marginal_means("a", at={"a": "a1"}).contrast(), "two means"),
        (lambda f: f.marginal_means("a").contrast("control", adjust="tukey"), "all pairwise"),
        (lambda f: f.marginal_means("a").contrast("control", control="b1"), "not among"),
        (lambda f: f.marginal_means("a").contrast(control="a1"), "is for"),
        (lambda f: f.marginal_means("a").contrast([1, -1, 0, 0]), "dict"),
        (lambda f: f.marginal_means("a").contrast({"short": [1, -1]}), "4 numbers"),
        (lambda f: f.marginal_means("a").contrast(interaction=True), "two or more"),
        (lambda f: f.marginal_means(["a", "b"]).contrast("polynomial"), "one variable"),
        (lambda f: f.marginal_means("b").contrast({"one": [1, 0]}).odds_ratios(), "sum to zero"),
        (lambda f: f.superiority("x"), "which to compare"),
        (lambda f: f.superiority("b", at={"x": [1, 2]}), "by="),
    ],
)
def test_bad_input_is_explained(fit, call, words):
    with pytest.raises(InputError, match=words):
        call(fit)


@pytest.mark.parametrize(
    ("options", "which"),
    [({"link": "probit"}, "linpred"), ({"scale": "~ b"}, "linpred"), ({}, "mean")],
)
def test_odds_ratios_are_refused_where_they_have_no_meaning(options, which):
    contrasts = om.clm("y ~ b", DATA, **options).marginal_means("b", which=which).contrast()
    with pytest.raises(NotApplicableError):
        contrasts.odds_ratios()
