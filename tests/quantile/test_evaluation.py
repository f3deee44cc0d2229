"""Quantiles of the parametric models, and the held-out evaluation."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import norm

import ordmodels as om
from ordmodels.datasets.torque import simulate_torque
from ordmodels.errors import DataWarning, InputError
from ordmodels.postfit.prediction.evaluation import evaluate_quantiles, plot_interval_lengths
from ordmodels.postfit.prediction.quantiles import quantile_codes

TRAIN = simulate_torque("heteroscedastic", random_state=0)
TEST = simulate_torque("heteroscedastic", n=300, random_state=1)
COUNTS = np.random.default_rng(0).integers(0, 4, 300)


@pytest.fixture(scope="module")
def fits():
    return {
        "probit": om.clm("y ~ x1 + x2", TRAIN, link="probit"),
        "$torque^$": om.torque("y ~ x1 + x2", TRAIN, jitters=2, random_state=0),
    }


def test_probit_quantiles_are_those_of_its_latent_variable(fits):
    fit = fits["probit"]
    latent = (TEST[["x1", "x2"]] @ fit.params[["x1", "x2"]]).to_numpy()[:, None]
    expected = 1 + np.searchsorted(fit.params.iloc[:4], latent + norm.ppf([0.9, 0.1, 0.5]))
    assert_array_equal(fit.predict_quantiles(TEST, [0.9, 0.1, 0.5]), expected)
    assert_array_equal(fit.predict_interval(TEST, 0.8)[["upper", "lower"]], expected[:, :2])
    assert list(fit.predict_quantiles().columns) == [0.25, 0.5, 0.75]


def test_a_probability_that_equals_tau_reaches_it():
    cumprob = np.array([[0.7 + 0.1, 0.9, 1 - 1e-9], [np.nan] * 3])
    assert quantile_codes(cumprob, [0.8, 0.81, 1 - 1e-11]).tolist() == [[0, 1, 2], [-1] * 3]


def test_quantiles_are_levels(fits):
    codes = fits["probit"].predict_quantiles(TEST, 0.5)[0.5]
    tens = om.clm("y ~ x1 + x2", TRAIN.assign(y=10 * TRAIN["y"]), link="probit")
    assert_array_equal(tens.predict_quantiles(TEST, 0.5)[0.5], 10 * codes)
    assert tens.predict_interval({"x1": np.nan, "x2": 1.0}).isna().all(axis=None)
    falling = om.clm("y ~ x1 + x2", TRAIN, levels=[5, 4, 3, 2, 1]).predict_interval(TEST)
    assert (falling["lower"] <= falling["upper"]).all()
    assert (falling["lower"].astype(int) > falling["upper"].astype(int)).any()


@pytest.mark.parametrize("bad", [0, 1, 50, np.nan, "0.5", None, [], [0.5, 0.5]])
def test_bad_quantiles(fits, bad):
    with pytest.raises(InputError, match="quantile"):
        fits["probit"].predict_quantiles(TEST, bad)


def test_scores_equal_a_direct_count(fits):
    found = evaluate_quantiles(fits, TEST, coverage=0.8, quantiles=[0.2, 0.7])
    for name, fit in fits.items():
        y, ends = TEST["y"], fit.predict_interval(TEST, 0.8)
        q = fit.predict_quantiles(TEST, [0.2, 0.5, 0.7])
        length, inside = ends["upper"] - ends["lower"], y.between(ends["lower"], ends["upper"])
        loss = [np.maximum(t * (y - q[t]), (1 - t) * (q[t] - y)).mean() for t in (0.2, 0.7)]
        direct = [(y - q[0.5]).abs().mean(), inside.mean(), length.mean(), np.mean(loss)]
        assert_allclose(found.scores.loc[name], direct)
        assert_allclose(found.check_loss.loc[name], loss)
        assert_array_equal(found.counts.loc[name], np.bincount(length, minlength=5))
        by_length = inside.groupby(length).mean().reindex(range(5))
        assert_allclose(found.coverage_by_length.loc[name], by_length)
    assert "80% prediction intervals" in repr(found)


def test_weights_equal_repeated_rows(fits):
    weighted = evaluate_quantiles(fits, TEST, weights=COUNTS)
    repeated = evaluate_quantiles(fits, TEST.loc[TEST.index.repeat(COUNTS)])
    for table in ("scores", "counts", "coverage_by_length", "check_loss"):
        pd.testing.assert_frame_equal(getattr(weighted, table), getattr(repeated, table))


def test_the_fits_weight_column_is_the_default():
    fit = om.clm("y ~ x1", TRAIN.assign(w=2), weights="w")
    found = evaluate_quantiles(fit, TEST.assign(w=COUNTS))
    assert found.counts.sum(axis=1).item() == COUNTS.sum()
    assert "weighted by w" in repr(found)
    assert "equal weights" in repr(evaluate_quantiles(fit, TEST))


def test_rows_with_gaps_are_left_out_for_all_models(fits):
    gaps = TEST.assign(y=TEST["y"].mask(TEST.index == 0), x2=TEST["x2"].mask(TEST.index == 1))
    models = {**fits, "small": om.clm("y ~ x1", TRAIN)}
    with pytest.warns(DataWarning, match="Left out 2 rows"):
        found = evaluate_quantiles(models, gaps)
    assert_allclose(found.scores, evaluate_quantiles(models, TEST[2:]).scores)


def test_bad_input(fits):
    merged = om.clm("y ~ x1", TRAIN.assign(y=TRAIN["y"].clip(2)))
    for models, data, options, message in [
        (list(fits.values()), TEST, {}, "dict of them"),
        (fits, TEST.drop(columns="y"), {}, "'y'"),
        (fits, TEST.assign(y=9), {}, "value 9"),
        (fits, TEST.head(0), {}, "No row"),
        (fits, TEST, {"coverage": 80}, "coverage"),
        (fits, TEST, {"weights": -COUNTS}, "zero or more"),
        ({**fits, "merged": merged}, TEST.query("y > 1"), {}, "has the levels"),
    ]:
        with pytest.raises(InputError, match=message):
            evaluate_quantiles(models, data, **options)


def test_plots(fits):
    runs = [evaluate_quantiles(fits, TEST[k::3]) for k in range(3)]
    bars = runs[0].plot_lengths().axes[0].patches
    assert_allclose([bar.get_height() for bar in bars], runs[0].shares.to_numpy().ravel())
    figure = plot_interval_lengths(runs)
    figure.canvas.draw()
    assert len(figure.axes[0].patches) == 10
    with pytest.raises(InputError, match="same coverage"):
        plot_interval_lengths([runs[0], evaluate_quantiles(fits, TEST, coverage=0.8)])


def test_a_length_that_never_occurs_prints_as_a_dash():
    wine = om.datasets.load_wine()
    scored = om.evaluate_quantiles(om.clm("rating ~ temp", wine), wine)
    assert scored.coverage_by_length.isna().any(axis=None)
    assert "nan" not in str(scored)
