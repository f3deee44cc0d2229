"""The plots find what is planted, tested on the numbers behind them."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import interpolate, optimize, stats

import ordmodels as om
from ordmodels.__main__ import FIGURE, main
from ordmodels.core.inference.covariance import Covariance
from ordmodels.errors import InputError
from ordmodels.gee.diagnostics.smoothing import Sampling, smoothing_spline
from ordmodels.gee.kernel.joint import draw, joint_tables


@pytest.fixture(scope="module")
def planted():
    """x has slope 0 below 0 and 1 above. z has slope 0 at the first cutpoint, 0.6 at the second."""
    rng, n = np.random.default_rng(0), 8000
    x, z = rng.uniform(-2, 2, n), rng.uniform(-1.5, 1.5, n)
    eta = np.array([0.5 + 0 * z, -1.2 + 0.6 * z])[:, None] + np.maximum(x, 0) + [[0], [-0.4]]
    y = draw(joint_tables(eta, np.array(1.5)), rng)
    data = pd.DataFrame({"a": y[:, 0], "b": y[:, 1], "x": x, "z": z})
    first = om.ordgee("a + b ~ item + x + z", data)
    return first, om.ordgee("a + b ~ item + x + hinge(x, 0) + cutoff*z", data)


def slopes(curves, low=-np.inf, high=np.inf):
    part = curves[curves["x"].between(low, high)].groupby(["cutoff", "item"])
    found = [np.polyfit(curve["x"], curve["observed"], 1)[0] for _, curve in part]
    return np.reshape(found, (2, 2))


def misfit(curves):
    return ((curves["observed"] - curves["fitted"]) / curves["se"]).abs().max(skipna=False)


def test_partial_residuals_show_the_hinge(planted):
    curves = planted[0].partial_residuals("x")
    assert_allclose(slopes(curves, high=-0.4), 0, atol=0.25)
    assert_allclose(slopes(curves, low=0.4), 1, atol=0.35)


def test_cumulative_log_odds_show_the_non_proportional_effect(planted):
    lower, upper = slopes(planted[0].cumulative_logodds("z"))
    assert_allclose(lower, 0, atol=0.08)
    assert_allclose(upper, 0.55, atol=0.08)


@pytest.mark.parametrize("x", ["x", "z"])
@pytest.mark.parametrize("kind", ["cumulative_logodds", "partial_residuals", "pearson_residuals"])
def test_curves_leave_the_first_fit_and_follow_the_refined_one(planted, kind, x):
    first, refined = (getattr(fit, kind)(x) for fit in planted)
    assert misfit(first) > 6
    assert misfit(refined) < 4
    if kind == "pearson_residuals":
        assert refined["observed"].abs().max() < 0.1 < 0.2 < first["observed"].abs().max()


def test_the_fitted_part_has_every_term_with_the_covariate(planted):
    fit = planted[1]
    curves, b = fit.partial_residuals("z"), fit.params
    slope = b["z"] + b["cutoff[T.1]:z"] * curves["cutoff"]
    assert_allclose(curves["fitted"], slope * curves["x"], atol=1e-10)
    curves = fit.partial_residuals("x")
    expected = b["x"] * curves["x"] + b["hinge(x, 0)"] * curves["x"].clip(0)
    assert_allclose(curves["fitted"], expected, atol=1e-3)


def test_few_values_get_means_by_the_definitions(small):
    fit = om.ordgee("y ~ x + g", small, link="probit")
    eta = fit.predict(which="linpred").iloc[:, 1]
    p, y, keys = stats.norm.cdf(eta), small["y"] > 1, [small["item"], small["g"]]
    expected = {
        "pearson_residuals": ((y - p) / np.sqrt(p * (1 - p))).groupby(keys).mean(),
        "partial_residuals": ((y - p) / stats.norm.pdf(eta) + fit.params["g"] * small["g"])
        .groupby(keys)
        .mean(),
        "cumulative_logodds": stats.norm.ppf(y.groupby(keys).mean()),
    }
    for kind, values in expected.items():
        assert_allclose(getattr(fit, kind)("g").query("cutoff == 1")["observed"], values)
    assert_allclose(fit.resid_pearson[1], (y - p) / np.sqrt(p * (1 - p)))


def test_the_smoother_is_a_cubic_smoothing_spline():
    rng = np.random.default_rng(0)
    x, y, w = np.linspace(0, 1, 21), rng.normal(size=(21, 1)), rng.uniform(1, 2, 21)

    def theirs(values, log_lambda):
        return interpolate.make_smoothing_spline(x, values, w, np.exp(log_lambda))(x)

    def df(log_lambda):
        return sum(theirs(unit, log_lambda)[i] for i, unit in enumerate(np.eye(21)))

    log_lambda = optimize.brentq(lambda v: df(v) - 5, -10, 0, xtol=1e-7)
    assert_allclose(
        smoothing_spline(x, y, np.arange(21), x, 5, Sampling(Covariance(), np.arange(21), w, w))[0][
            :, 0
        ],
        theirs(y[:, 0], log_lambda),
        atol=1e-6,
    )


def test_range_exclusion_and_other_covariates(small):
    fit = om.ordgee("y ~ x", small)
    ends = np.quantile(small["t"], [0.005, 0.995], method="nearest")
    assert_allclose(fit.pearson_residuals("t")["x"].agg(["min", "max"]), ends)
    high = small.index[small["t"] > 1]
    by_label = fit.pearson_residuals("t", exclude=high, middle=1)
    assert by_label["x"].max() <= 1
    assert by_label.equals(fit.pearson_residuals(small["t"], exclude="t > 1", middle=1))
    assert set(fit.pearson_residuals("t", items=[0, 2])["item"]) == {0, 2}
    with pytest.raises(InputError, match="exclude names 9999"):
        fit.pearson_residuals("t", exclude=[9999])
    with pytest.raises(InputError, match="Did you mean 'exclude'"):
        fit.plot_pearson_residuals("t", exclud=[1])


def test_the_figure_draws_those_numbers(neuroticism):
    figure = neuroticism.plot_diagnostics("age")
    axes = np.reshape(figure.axes, (3, 5))
    assert [ax.get_title() for ax in axes[0]] == ["N1", "N2", "N3", "N4", "N5"]
    assert len(figure.legends) == 1
    assert len({ax.get_xlim() for ax in axes.flat}) == 1
    assert [len({ax.get_ylim() for ax in row}) for row in axes] == [1, 1, 1]
    curve = neuroticism.pearson_residuals("age").query("item == 'N2' and cutoff == 3")
    assert_allclose(axes[2, 1].lines[2].get_xydata(), curve[["x", "observed"]])
    data = om.datasets.load_neuroticism().query("item == 'N2' and y == 6")
    ticks = {segment[0, 0] for segment in axes[0, 1].collections[0].get_segments()}
    assert ticks == set(data["age"][data["age"].between(curve["x"].min(), curve["x"].max())])


def test_bands_are_two_standard_errors(small):
    fit = om.ordgee("y ~ x", small)
    band = fit.plot_pearson_residuals("x", bands=True).axes[0].collections[-1]
    curve = fit.pearson_residuals("x").query("item == 0 and cutoff == 1")
    top = band.get_paths()[0].vertices[:, 1].max()
    assert top == pytest.approx((curve["observed"] + 2 * curve["se"]).max())


def test_against_the_item_there_is_one_panel(neuroticism):
    [ax] = neuroticism.plot_cumulative_logodds("item").axes
    assert [label.get_text() for label in ax.get_xticklabels()] == ["N1", "N2", "N3", "N4", "N5"]


def test_labels_stay_text(small):
    small["item"] = np.array([r"$\a$", "b", "c"])[small["item"]]
    small[r"$\x$"] = small["t"]
    om.ordgee("y ~ x", small).plot_partial_residuals(r"$\x$").canvas.draw()
    om.plot_log_odds(om.empirical_log_odds("y", small)).canvas.draw()


def test_the_command(tmp_path):
    env = {"PYTHONPATH": str(Path(om.__file__).parents[1]), "PYTHONIOENCODING": "ascii"}
    command = [sys.executable, "-m", "ordmodels"]
    output = subprocess.check_output(command, cwd=tmp_path, env=os.environ | env, text=True)
    assert "-0.6799" in output
    assert FIGURE in output
    assert (tmp_path / FIGURE).read_bytes().startswith(b"\x89PNG")


def test_the_command_where_it_cannot_write(tmp_path, monkeypatch, capsys):
    (tmp_path / FIGURE).mkdir()
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", ["ordmodels"])
    main()
    printed = capsys.readouterr()
    assert "-0.6799" in printed.out
    assert "Could not save" in printed.err
