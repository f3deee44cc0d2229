import copy
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal

import ordmodels as om
from ordmodels.core.results import fitted
from ordmodels.datasets.torque import simulate_lsoa, simulate_torque
from ordmodels.errors import FitError, InferenceWarning, InputError, NotApplicableError
from ordmodels.quantile import Torque, torque
from ordmodels.quantile.kernel import jitter
from ordmodels.quantile.kernel.transformation import estimate_transformation

FORMULA = "y ~ x1 + x2"
TAUS = [0.1, 0.25, 0.5, 0.75, 0.9]
DATA = simulate_torque("heteroscedastic", random_state=0)


def quick(data=DATA, formula=FORMULA, **options):
    return torque(formula, data, **{"jitters": 2, "random_state": 0, **options})


def share_below(fit, data, taus=TAUS):
    """P(y + U < quantile), with the jitter integrated out."""
    return fit.predict_jittered(data, taus).sub(data["y"], axis=0).clip(0, 1).mean().to_numpy()


@pytest.fixture(scope="module")
def fit():
    return torque(FORMULA, DATA, random_state=0)


@pytest.fixture(scope="module")
def booted():
    return quick(indices=1, bootstrap=40)


@pytest.mark.parametrize("example", [1, 2, "heteroscedastic"])
def test_fresh_rows_fall_below_each_quantile_as_often_as_they_should(example):
    fresh = simulate_torque(example, n=5000, random_state=99)
    fitted = quick(simulate_torque(example, n=8000, random_state=1))
    taus = [*TAUS, 0.33, 0.87]
    assert_allclose(share_below(fitted, fresh, taus), taus, atol=0.02)


@pytest.mark.parametrize("example", [2, "heteroscedastic"])
def test_check_loss_is_below_the_ordered_probits(example):
    data = simulate_torque(example, n=1000, random_state=2)
    fits = {"probit": om.clm(FORMULA, data, link="probit"), "torque": quick(data)}
    loss = om.evaluate_quantiles(fits, simulate_torque(example, n=5000, random_state=3)).scores
    assert loss.loc["torque", "check_loss"] < loss.loc["probit", "check_loss"]


def test_steps_give_short_intervals_and_wrong_quantiles():
    fresh, top, lengths = simulate_torque(1, n=1000, random_state=99), [], []
    for seed in range(12):
        steps = quick(simulate_torque(1, random_state=seed), indices=2, transform="step", jitters=1)
        top.append(share_below(steps, fresh, [0.9]))
        lengths.append(steps.predict_interval(fresh, 0.8).eval("upper - lower").mean())
    assert 0.55 < np.mean(top) < 0.8
    assert 2.2 < np.mean(lengths) < 3.4  # The true intervals have length 4.
    assert "intervals can be too short" in " ".join(steps.summary().notes)


def test_one_index_recovers_the_ratios():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(4000, 3))
    y = np.digitize(x @ [1, -0.5, 0.25] + rng.logistic(size=4000) / 2, np.linspace(-2, 2, 7))
    found = Torque(y, x).fit(jitters=2, random_state=0)
    assert found.n_indices == 1
    assert_allclose(found.coefficients().T, [[1, -0.5, 0.25]] * 3, atol=0.06)
    assert found.predict(x[:3]).shape == (3, 8)


def test_coefficients_by_index_and_quantile(fit):
    table = fit.coefficients("x2")
    assert list(table.columns) == [(1, 0.5), (2, 0.25), (2, 0.5), (2, 0.75)]
    assert table.loc["x2"].tolist() == [1, 1, 0, 1]
    ratio = fit.params["index2:q0.75:x1"] / fit.params["index2:q0.75:x2"]
    assert table.loc["x1", (2, 0.75)] == ratio
    assert fit.params["index1:q0.5:x1"] > 0
    assert fit.params["index2:q0.25:x2"] < 0 < fit.params["index2:q0.75:x2"]
    assert "later medians are flat" in " ".join(fit.summary().notes)
    assert "relative to x2" in str(quick(relative_to="x2").summary())
    origin = fit.predict({"x1": 0.0, "x2": 0.0}, which="linpred")
    assert_allclose(origin.iloc[0], fit.params.filter(like="Intercept"))


def test_the_default_reference_is_not_a_weak_covariate():
    data = DATA.assign(noise=np.random.default_rng(0).normal(0, 1e-4, len(DATA)))
    assert "relative to x1" in str(quick(data, "y ~ noise + x1", indices=1).summary())


def test_the_default_reference_does_not_depend_on_the_seed():
    data, formula = om.datasets.load_bfi()[:600], "N1 ~ age + sex + A2 + C4 + C5 + E1 + E2 + O4"
    fits = [quick(data, formula, indices=2, jitters=1, random_state=seed) for seed in range(4)]
    assert len({fitted(fit).reference for fit in fits}) == 1


def test_a_reference_with_no_slope_is_pointed_out_whatever_its_units():
    data = simulate_torque("two_index", n=600, random_state=0).assign(x1=lambda d: 1000 * d["x1"])
    data["noise"] = np.random.default_rng(1).normal(size=600) / 1000
    for name, weak in (("noise", True), ("x1", False)):
        summary = quick(data, "y ~ .", indices=1, relative_to=name).summary()
        assert (f"slope of {name} is small in" in " ".join(summary.notes)) == weak
        assert ("Slopes, in standard" in str(summary)) == weak


def test_a_later_median_shows_no_ratios_of_noise():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.integers(0, 2, (300, 4)), columns=list("abcd"))
    fit = quick(data.assign(y=data.a + rng.integers(1, 4, 300)), "y ~ .", indices=2)
    fit.params = fit.params + 1e-3  # as where the first median regression has many solutions
    assert (fit.coefficients()[2, 0.5] == 0).all()
    assert "index2:q0.5" not in str(fit.summary())
    assert "two_index" in str(fit.summary())


def test_the_second_stage_follows_the_direction_of_the_spread():
    """x1 moves the centre, x2 the spread, and the others nothing."""
    data = simulate_torque("heteroscedastic", n=3000, random_state=1)
    data[["x3", "x4", "x5"]] = np.random.default_rng(1).random((3000, 3))
    fit = quick(data, "y ~ .", indices=2, jitters=1)
    spread = np.diff(fitted(fit).by_block[[1, 3], 1:], axis=0)[0]
    second = fitted(fit).canonical.directions[:, 1]
    for found in (spread, second):
        assert abs(found[1]) > 0.9 * np.linalg.norm(found)

    # The second transformation must be the one that this direction gives.
    process, rows = (
        fitted(fit).process,
        fitted(fit).spec.index.rows(fitted(fit).sample, np.ones(3000)),
    )
    chain, x = process.chains[0], rows.x - process.centre
    ranks = np.interp(jitter.jittered(rows.y, 0, 1, 0), np.arange(1, 7), process.edges)
    residuals = chain.transformations[0](ranks) - chain.medians[0, 0] - x @ chain.medians[0, 1:]
    residuals, index = residuals.round(7), (x @ second).round(10)
    index *= np.sign(index @ residuals)
    expected = estimate_transformation(index, residuals, rows.weights, smooth=True)
    expected = expected.standardised(residuals, rows.weights)
    assert_allclose(chain.transformations[1](residuals), expected(residuals), atol=1e-3)


def test_quantiles_never_cross_and_agree_with_the_probabilities(fit):
    wild = pd.DataFrame(np.random.default_rng(0).normal(0.5, 3, (300, 2)), columns=["x1", "x2"])
    taus = np.linspace(0.003, 0.997, 41)
    smooth = fit.predict_jittered(wild, taus)
    assert (np.diff(smooth, axis=1) >= 0).all()
    assert_array_equal(np.floor(smooth), fit.predict_quantiles(wild, taus))
    prob = fit.predict(wild)
    assert (prob > 0).all(axis=None)
    assert_allclose(prob.sum(axis=1), 1)


def test_an_unfitted_quantile_is_close_to_the_fitted_one():
    gap = quick(quantiles=0.33).predict_jittered() - quick().predict_jittered(quantiles=0.33)
    assert 0 < gap.abs().mean().item() < 0.03


def test_probabilities_are_nearer_the_truth_than_the_ordered_probits():
    from scipy.stats import norm

    data = simulate_torque("heteroscedastic", n=4000, random_state=4)
    centre, scale = 2.5 + 2 * data[["x1"]].to_numpy(), 0.2 + 2 * data[["x2"]].to_numpy()
    truth = norm.cdf([2, 3, 4, 5], centre, scale)
    ours, probit = (
        (found.predict(which="cumprob").iloc[:, :4] - truth).abs().mean(axis=None)
        for found in (quick(data), om.clm(FORMULA, data, link="probit"))
    )
    assert ours < min(0.05, probit)


def test_averaging_takes_out_the_seed(fit):
    many = fit.predict() - fit.fit(random_state=1).predict()
    one = quick(jitters=1).predict() - quick(jitters=1, random_state=1).predict()
    assert many.abs().mean(axis=None) < min(0.01, one.abs().mean(axis=None) / 3)


def test_a_refit_repeats_without_a_seed():
    unseeded = quick(random_state=None)
    assert_array_equal(unseeded.fit(progress=False).params, unseeded.params)


def test_row_order_and_units_do_not_matter():
    moved = DATA.assign(x1=1e6 * DATA["x1"] + 5e7, x2=DATA["x2"] / 1e5).sample(
        frac=1, random_state=0
    )
    assert_allclose(quick(moved).predict().sort_index(), quick().predict(), atol=1e-4)


def test_reversed_levels_mirror_the_fit(fit):
    mirrored = torque(FORMULA, DATA, levels=[5, 4, 3, 2, 1], random_state=0)
    assert (mirrored.predict()[fit.levels] - fit.predict()).abs().mean(axis=None) < 0.02
    assert mirrored.params["index1:q0.5:x1"] < 0


def test_frequency_weights_equal_repeated_rows():
    counts = np.random.default_rng(0).integers(0, 4, len(DATA))
    weighted = quick(weights=counts)
    repeated = quick(DATA.loc[DATA.index.repeat(counts)])
    assert_allclose(weighted.params, repeated.params, atol=1e-9)
    assert_allclose(weighted.predict(DATA), repeated.predict(DATA), atol=1e-9)


def test_huge_counts_are_not_written_out(monkeypatch):
    monkeypatch.setattr(jitter, "MAX_COPIES", 3000)
    table = pd.DataFrame({"g": [0, 0, 0, 1, 1, 1], "y": [1, 2, 3] * 2})
    shares = np.array([0.6, 0.3, 0.1, 0.2, 0.3, 0.5])
    found = quick(table, "y ~ g", weights=1e12 * shares)
    assert_allclose(found.predict({"g": [0, 1]}).to_numpy().ravel(), shares, atol=0.01)


def test_sampling_weights_undo_selection_on_the_response():
    people = simulate_torque("heteroscedastic", n=12000, random_state=5)
    chance = np.where(people["y"] >= 4, 0.15, 0.6)
    drawn = people.assign(w=1 / chance)[np.random.default_rng(0).random(12000) < chance]
    weighted = quick(drawn, weights="w", weight_type="sampling")
    assert_allclose(share_below(weighted, people), TAUS, atol=0.02)
    assert share_below(quick(drawn), people)[2] < 0.4
    rescaled = quick(drawn, weights=drawn["w"] / 1024, weight_type="sampling")
    assert_allclose(rescaled.params, weighted.params, atol=1e-6)


def test_no_signal_gives_the_overall_quantiles_with_a_note():
    data = simulate_torque(1, n=3000, random_state=0)
    data["y"] = np.random.default_rng(1).permutation(data["y"])
    found = quick(data)
    assert found.n_indices == 1
    assert "no signal" in " ".join(found.summary().notes)
    assert_allclose(share_below(found, data), TAUS, atol=0.01)
    assert (found.predict() - data["y"].value_counts(normalize=True)).abs().mean(axis=None) < 0.02


@pytest.mark.parametrize("formula", ["y ~ g", "y ~ C(g) * h"])
def test_discrete_covariates_give_each_cells_shares_with_a_note(formula):
    data = simulate_torque("heteroscedastic", n=2000, random_state=0)
    data = data.assign(g=(data["x1"] > 0.5).astype(int), h=(data["x2"] > 0.5) & ("h" in formula))
    found = quick(data, formula)
    cells = pd.get_dummies(data["y"]).groupby([data["g"], data["h"]]).transform("mean")
    assert_allclose(found.predict(), cells, atol=0.025)
    assert "every covariate is discrete" in " ".join(found.summary().notes)


@pytest.mark.parametrize("transform", ["smooth", "step"])
@pytest.mark.parametrize("y", ["x1 > 0.5", "x1 > 0.99", "(x1 * 40) // 1"])
def test_a_response_that_a_covariate_determines(y, transform):
    data = DATA.assign(y=DATA.eval(y).astype(int))
    found = quick(data, transform=transform, levels=sorted(set(data["y"])), indices=2)
    error = found.predict_quantiles(quantiles=0.5)[0.5] - data["y"]
    assert error.abs().mean() < 0.05 * data["y"].max()


def test_any_number_of_indices():
    data = simulate_torque("two_index", n=1500, random_state=0)
    found = quick(data, "y ~ .", indices=4)
    assert found.n_indices == 4
    assert found.coefficients().shape == (4, 6)
    assert_allclose(share_below(found, data), TAUS, atol=0.02)
    assert "of 4 indices" in " ".join(found.summary().notes)


def test_labels_and_missing_rows():
    data = simulate_lsoa(500, random_state=0)
    found = quick(data, "status ~ age + srh")
    new = data.head(3).assign(age=[70, np.nan, 99]).set_axis(list("abc"))
    interval = found.predict_interval(new, 0.8)
    assert list(interval["lower"].cat.categories) == found.levels
    assert interval.loc["a", "lower"] == "independent"
    for frame in (interval, found.predict(new), found.predict_jittered(new)):
        assert frame.isna().all(axis=1).to_dict() == {"a": False, "b": True, "c": False}
    assert found.predict(new.head(0)).shape == (0, 5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"indices": 3}, "at most 2, because the formula has 2 covariate columns"),
        ({"indices": 2, "knots": 0, "order": 2}, "at most 1, because knots=0"),
        ({"indices": 0}, "at least 1"),
        ({"indices": "all"}, '"auto" or a whole number'),
        ({"quantiles": [25, 50]}, "between 0 and 1"),
        ({"quantiles": np.linspace(0.1, 0.9, 999)}, "limit is 200"),
        ({"transform": "smoth"}, "Did you mean 'smooth'"),
        ({"relative_to": "x3"}, "does not name one column"),
        ({"jitters": 0}, "at least 1"),
        ({"jitters": 10**6}, "limit"),
        ({"bootstrap": True}, "at least 2"),
        ({"random_state": "a"}, "random_state"),
        ({"weights": np.r_[1e6, np.ones(399)], "weight_type": "sampling"}, "effective size"),
        ({"formula": "y ~ 1"}, "needs a covariate"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(InputError, match=message):
        quick(**options)


def test_standard_errors_need_a_bootstrap(fit):
    for call in (fit.conf_int, fit.coefficient_intervals, lambda: fit.bse):
        with pytest.raises(NotApplicableError, match="only after a bootstrap"):
            call()
    with pytest.raises(NotApplicableError, match="delta method"):
        fitted(fit).prob(DATA, fit.params.to_numpy() + 1e-6)


def test_marginal_effects_have_no_standard_errors(booted):
    effects = booted.get_margeff()
    assert effects.margeff.loc["x1", 1] < 0 < effects.margeff.loc["x1", 5]
    with pytest.raises(NotApplicableError, match="delta method"):
        effects.conf_int()


def test_bootstrap_errors_match_the_spread_over_data_sets():
    def fit_to_new_rows(seed, **options):
        rng = np.random.default_rng(seed)
        x = rng.normal(size=(300, 2))
        y = np.digitize(x @ [1, -0.5] + rng.normal(size=300), [-1.5, -0.5, 0.5, 1.5])
        return Torque(y, x, indices=1).fit(jitters=1, random_state=0, **options)

    spread = np.std([fit_to_new_rows(seed).params for seed in range(40)], axis=0, ddof=1)
    assert 0.75 < np.median(fit_to_new_rows(0, bootstrap=40).bse / spread) < 1.33


def test_rows_on_which_unguarded_interior_point_steps_cycle():
    data = simulate_torque("heteroscedastic", random_state=9)
    assert_allclose(share_below(quick(data, indices=1), data), TAUS, atol=0.02)


def test_bootstrap_intervals_and_tests(booted):
    assert_array_equal(booted.params, quick(indices=1).params)
    for method in ("wald", "percentile"):
        ends = booted.conf_int(method=method)
        assert ((ends[0] < booted.params) & (booted.params < ends[1])).all()
    table = booted.coefficient_intervals("x1")
    assert table.loc[(1, 0.5, "x1")].tolist() == [1, 0, 1, 1]
    assert table.loc[(1, 0.25, "x2"), "upper"] < 0 < table.loc[(1, 0.75, "x2"), "lower"]
    assert booted.t_test("index1:q0.25:x2 = index1:q0.75:x2").pvalue < 0.001
    statistic = booted.wald_test_terms().table.loc["index1:q0.5:x2", "statistic"]
    assert statistic == pytest.approx(booted.tvalues["index1:q0.5:x2"] ** 2)
    assert "std err" in str(booted.summary())


def test_bootstrap_does_not_depend_on_the_workers(capsys):
    import joblib

    plain = quick()
    with joblib.parallel_config(backend="threading"):
        parallel = plain.bootstrap(4, n_jobs=2, progress=True)
    assert "Bootstrap" in capsys.readouterr().err
    assert_array_equal(parallel.bse, quick(bootstrap=4).bse)
    assert not hasattr(plain, "bse")


@pytest.mark.parametrize("weight_type", ["frequency", "sampling"])
def test_bootstrap_reports_samples_that_miss_a_rare_level(weight_type):
    data = DATA.assign(common=(DATA.index > 0).astype(int))
    with pytest.warns(InferenceWarning, match="of 12 bootstrap samples could not be fitted"):
        found = quick(data, "y ~ x1 + common", bootstrap=12, jitters=1, weight_type=weight_type)
    assert "could not be fitted" in " ".join(found.summary().notes)


def test_refit_on_some_rows(fit):
    rows = np.arange(300)
    expected = torque(FORMULA, DATA[:300], indices=2, random_state=0).params
    assert_allclose(fitted(fit).refit(rows, np.ones(300)), expected, atol=1e-6)
    low = np.flatnonzero(DATA["y"] < 5)
    with pytest.raises(FitError, match="lack a level"):
        fitted(fit).refit(low, np.ones(len(low)))


def test_copies_and_saved_files(booted, tmp_path):
    booted.save(tmp_path / "fit", rows=False)
    for other in (
        om.load(tmp_path / "fit"),
        copy.deepcopy(booted),
        pickle.loads(pickle.dumps(booted)),
    ):
        assert str(other.summary()) == str(booted.summary())
        assert_frame_equal(other.predict_jittered(DATA, 0.37), booted.predict_jittered(DATA, 0.37))
        assert_frame_equal(other.transformations(), booted.transformations())


def test_plot_transformations():
    labels = ["$1", "$2 to $3", "$^$", "d", "e"]
    found = quick(DATA.assign(y=pd.Categorical.from_codes(DATA["y"] - 1, labels, ordered=True)))
    figure = found.plot_transformations()
    figure.canvas.draw()
    assert [ax.get_title() for ax in figure.axes] == ["Index 1", "Index 2"]
    curve = found.transformations().query("index == 2 and jitter == 1")
    assert_array_equal(figure.axes[1].lines[0].get_ydata(), curve["value"])
    assert (np.diff(curve["value"]) > 0).all()


def test_the_index_tests_are_cancors(fit):
    assert_frame_equal(fit.index_tests, om.cancor(FORMULA, DATA, random_state=0).tests)
