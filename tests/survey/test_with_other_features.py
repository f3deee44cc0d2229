"""A design, and pooling, where they meet the package's other features."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ordmodels as om
from ordmodels.errors import DataWarning, InferenceWarning, InputError, NotApplicableError

PEOPLE = om.datasets.simulate_health_survey(random_state=0).iloc[::4].reset_index(drop=True)
PEOPLE["unit"] = PEOPLE.groupby(["stratum", "psu"]).ngroup()
DESIGN = om.Survey(weights="weight", clusters="psu", strata="stratum")
FORMULA = "health ~ age + sex"


def imputed(seed):
    noise = np.random.default_rng(seed).normal(0, 10, len(PEOPLE))
    return PEOPLE.assign(age=PEOPLE["age"] + noise * (PEOPLE.index % 4 == 0))


SETS = [imputed(seed) for seed in range(3)]


@pytest.mark.parametrize(
    ("function", "term", "values", "named"),
    [
        (om.clm, "town", ("rest", "Ely"), "'Ely' of town"),  # the reference level
        (om.orm, "town", (0, 1), "1 of town"),
        (om.catglm, "C(town)", (2, 5), "5 of town"),
    ],
)
def test_a_level_in_one_cluster_is_named(function, term, values, named):
    def fit(units):
        town = np.where(PEOPLE["unit"].isin(units), values[1], values[0])
        data = PEOPLE.assign(town=town, y=PEOPLE.index % 3)
        return function(f"y ~ age + {term}", data, survey=DESIGN)

    with pytest.warns(InferenceWarning, match=f"only one primary unit: {named}"):
        alone = fit([7])
    assert any("only one primary unit" in note for note in alone.summary().notes)
    assert not any("Warning" in note for note in fit([7, 20]).summary().notes)


def test_a_domain_can_confine_a_level():
    with pytest.warns(InferenceWarning, match="'male' of sex"):
        om.clm(FORMULA, PEOPLE, survey=DESIGN, subset="sex == 'female' or unit == 7")


@pytest.mark.parametrize("column", ["psu", "stratum"])
def test_a_missing_code_among_the_designs_labels(column):
    data = PEOPLE.assign(psu=PEOPLE["unit"], stratum=pd.factorize(PEOPLE["stratum"])[0])
    data.loc[::50, column] = -9
    with pytest.warns(DataWarning, match=f"'{column}' is -9 in 20 rows"):
        om.clm(FORMULA, data, survey=DESIGN, na_values=[-9])
    data.loc[::50, "weight"] = 0.0
    om.clm(FORMULA, data, survey=DESIGN)


def test_add1_has_both_degrees_of_freedom():
    row = om.clm(FORMULA, PEOPLE, survey=DESIGN).add1("education").loc["education"]
    design = PEOPLE["unit"].nunique() - PEOPLE["stratum"].nunique()
    assert row["df_denom"] == design - row["df"] + 1


def test_compare_gives_a_design_no_criteria_and_knows_what_was_pooled():
    fits = [om.clm(FORMULA, data, survey=DESIGN) for data in SETS]
    table = om.compare([fits[0], om.pool(fits), om.clm(FORMULA, PEOPLE)])
    assert table.statistics["aic"].notna().tolist() == [False, False, True]
    notes = " ".join(table.notes)
    assert f"(2): Cumulative Link Model, logit; {FORMULA}; pooled over 3 imputations" in notes
    assert "Kinds of model differ" not in notes and "no likelihood" in notes


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (om.Survey(weights="weight"), "designs differ"),
        (om.Survey(weights="weight", clusters="unit"), "designs differ"),
        (om.Survey(clusters="psu", strata="stratum"), "only one has unequal weights"),
    ],
)
def test_pooling_refuses_different_designs(other, message):
    fits = [om.clm(FORMULA, d, survey=s) for d, s in zip(SETS, [DESIGN, other], strict=False)]
    with pytest.raises(InputError, match=message):
        om.pool(fits)


def test_pooling_refuses_filtered_designs_and_other_clusters():
    rows = om.Survey(weights="weight")
    with pytest.raises(InputError, match="Primary Units.*subset="):
        om.pool([om.clm(FORMULA, d.iloc[k:], survey=rows) for k, d in enumerate(SETS)])
    with pytest.raises(InputError, match="groups= differ"):
        om.pool([om.clm(FORMULA, SETS[0], groups=PEOPLE.index % k) for k in (30, 40)])


def test_pooling_takes_weights_that_differ_and_shows_the_designs_own_df():
    sets = [d.assign(weight=d["weight"] * (1 + d["age"] / 500)) for d in SETS]
    fits = [om.clm(FORMULA, d, survey=DESIGN) for d in sets]
    pooled = om.pool(fits, df_complete=np.inf)
    assert_allclose(pooled.params, np.mean([fit.params for fit in fits], axis=0))
    assert "1e+15" not in str(pooled.summary())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"dropout": "~ previous"}, "dropout model"),
        ({"association": "exchangeable"}, "association"),
    ],
)
def test_pooling_refuses_a_gees_other_options(options, message):
    random = np.random.default_rng(0)
    data = pd.DataFrame({"id": np.arange(450) // 3, "visit": np.arange(450) % 3})
    data = data.assign(y=random.integers(3, size=450), x=random.normal(size=450))
    data = data[data["visit"] <= random.choice([0, 1, 2, 2, 2], 150)[data["id"]]]
    plain = {"groups": "id", "item": "visit", "association": "independence"}
    fits = [om.ordgee("y ~ x", data, **own) for own in (plain, plain | options)]
    with pytest.raises(InputError, match=f"their {message} differs"):
        om.pool(fits)


def test_the_original_data_among_the_imputations():
    original = PEOPLE.assign(age=PEOPLE["age"].where(PEOPLE.index % 4 > 0))
    with pytest.warns(DataWarning, match=r"at 0 in fits.*imputation 0"):
        om.pool([om.clm(FORMULA, data) for data in (original, *SETS)])


@pytest.fixture(scope="module", params=[None, DESIGN])
def continuous(request):
    """Fits to a response whose imputed values are new ones."""
    noise = np.random.default_rng(5).normal(0, 15, len(PEOPLE))
    data = PEOPLE.iloc[::3]
    return [
        om.orm("y ~ sex + age", data.assign(y=d["age"] + noise), survey=request.param) for d in SETS
    ]


def test_a_continuous_response_may_have_other_values(continuous):
    pooled, new = om.pool(continuous), PEOPLE.head(3)
    assert len({tuple(fit.levels) for fit in continuous}) == 3
    for ask in [
        lambda fit: pd.DataFrame({"estimate": fit.params, "se": fit.bse}),
        lambda fit: fit.get_prediction(new, "mean").summary_frame(),
        lambda fit: fit.marginal_means("sex", which="mean").summary_frame(),
        lambda fit: fit.effect_curves("sex", which="mean"),
        lambda fit: fit.get_margeff(which="mean").summary_frame(),
    ]:
        values, errors = np.array([ask(fit).iloc[:, :2] for fit in continuous]).transpose(2, 0, 1)
        total = (errors**2).mean(axis=0) + 4 / 3 * values.var(axis=0, ddof=1)
        assert_allclose(ask(pooled).iloc[:, :2].T, [values.mean(axis=0), total**0.5], 1e-6)
    assert pooled.joint_tests()["pvalue"].notna().all() and "Imputations" in str(pooled.summary())


def test_other_values_are_not_pooled_level_by_level(continuous):
    pooled = om.pool(continuous)
    for ask in [
        pooled.predict,
        pooled.get_prediction,
        pooled.get_margeff,
        pooled.predict_quantiles,
        lambda: pooled.predict(which="class"),
        lambda: pooled.superiority("sex"),
        lambda: pooled.effect_curves("sex"),
        lambda: pooled.marginal_means("sex", which="cumprob"),
    ]:
        with pytest.raises(NotApplicableError, match="other values in each imputation"):
            ask()


def test_labels_that_differ_are_still_refused():
    kept = [SETS[0], SETS[1][SETS[1]["health"] != SETS[1]["health"].iloc[0]]]
    with pytest.raises(InputError, match="in only one of them"):
        om.pool([om.orm(FORMULA, data) for data in kept])


def test_pooled_results_send_checks_to_their_fits():
    pooled = om.pool([om.clm(FORMULA, data) for data in SETS])
    for name in ("brant_test", "vif"):
        with pytest.raises(NotApplicableError, match=rf"not pooled.*fits\[0\]\.{name}"):
            getattr(pooled, name)


def test_somers_d_against_a_jackknife_of_all_pairs():
    data = PEOPLE.dropna(subset="health").iloc[::2].assign(y=lambda d: d["health"].cat.codes)
    fit = om.clm("y ~ age", data, survey=DESIGN, subset="sex == 'male'")
    male = data[data["sex"] == "male"]
    y, x = (np.sign(np.subtract.outer(v, v)) for v in (male["y"].values, male["age"].values))

    def somers(weights):
        return abs(weights @ (x * y) @ weights) / (weights @ np.abs(y) @ weights)

    weights, variance = male["weight"].to_numpy(), 0.0
    for stratum, units in data.groupby("stratum")["unit"].unique().items():
        n = len(units)
        scaled = weights * np.where(male["stratum"] == stratum, n / (n - 1), 1)
        left = np.array([somers(scaled * (male["unit"] != unit).to_numpy()) for unit in units])
        variance += (n - 1) / n * ((left - somers(weights)) ** 2).sum()
    found = fit.somers_d().loc["somers_d"]
    assert found["estimate"] == pytest.approx(somers(weights))
    assert found["se"] == pytest.approx(variance**0.5, rel=0.05)
