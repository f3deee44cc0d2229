"""`two_index` as a user meets it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import ndtr
from statsmodels.tools.numdiff import approx_fprime

import ordmodels as om
from benchmarks.sim_two_index import DESIGNS, FORMULA, one_index, score_ratio, truth, two_indices
from ordmodels.datasets import simulate_torque
from ordmodels.errors import ConvergenceWarning, FitError, InferenceWarning, InputError
from tests.contract.cases import study

DATA = simulate_torque("two_index", n=500, random_state=0)


@pytest.fixture(scope="module")
def fit():
    return om.two_index(FORMULA, DATA)


@pytest.mark.parametrize("design", DESIGNS)
def test_both_directions_are_found(design):
    rng = np.random.default_rng(0)
    fit = om.two_index(FORMULA, data := two_indices(design, 2000, rng))
    unit = truth(design) / np.linalg.norm(truth(design), axis=0)
    assert fit.has_second_index
    assert ((fit.directions * unit).sum() > 0.98).all()
    if design == "plain":
        assert score_ratio(fit, data, two_indices(design, 5000, rng)) < 0.6


def test_with_one_index_it_says_so_and_predicts_like_the_probit():
    rng = np.random.default_rng(0)
    fit = om.two_index(FORMULA, data := one_index("normal", 2000, rng)[0])
    assert not fit.has_second_index
    assert abs(score_ratio(fit, data, one_index("normal", 5000, rng)[0]) - 1) < 0.01
    assert_allclose(fit.single_direction, np.array([2, 1, 0, -1]) / 6**0.5, atol=0.06)
    assert "mean nothing apart" in " ".join(fit.summary().notes)
    assert "mean nothing apart" in " ".join(om.compare([fit]).notes)
    assert "index2" not in str(fit.summary())
    with pytest.warns(InferenceWarning, match="mean nothing apart"):
        assert fit.direction_intervals()["lower"].isna().all()
    # The split between the indices is unknown, but that costs the effects little precision.
    probit = om.clm(FORMULA, data, link="probit")
    ours, theirs = (f.get_margeff().summary_frame()["std err"].mean() for f in (fit, probit))
    assert 0.9 < ours / theirs < 1.5


def test_indices_that_cancel_are_not_passed_off_as_effects():
    fit = om.two_index("y ~ x1 + x2", simulate_torque("heteroscedastic", random_state=0))
    assert fit.has_second_index
    with pytest.warns(InferenceWarning, match="nearly cancel"):
        _ = fit.directions
    assert "opposes the first" in str(fit.summary())
    assert "nearly cancel" in fit.plot_transformations().axes[1].get_title()
    assert "nearly cancel" in " ".join(om.compare([fit]).notes)


def test_reversed_levels_turn_both_directions(fit):
    turned = om.two_index(FORMULA, DATA, levels=[5, 4, 3, 2, 1])
    assert_allclose(turned.directions, -fit.directions, atol=1e-5)
    assert_allclose(turned.second_index_test, fit.second_index_test, rtol=1e-4)


def test_the_directions_errors_are_the_delta_methods(fit):
    at = [f"index2:x{j}" for j in range(1, 5)]
    jacobian = approx_fprime(
        fit.params[at].to_numpy(), lambda b: b / np.linalg.norm(b), centered=True
    )
    variances = np.diag(jacobian @ fit.cov_params().loc[at, at].to_numpy() @ jacobian.T)
    assert_allclose(fit.direction_intervals().loc["index2", "std err"] ** 2, variances, rtol=1e-5)


def test_every_covariance_and_the_bootstrap_agree_roughly(fit):
    others = [fit.fit(cov_type=kind) for kind in ("expected", "robust")]
    others.append(om.bootstrap(fit, 40, random_state=0).results)
    for other in others:
        ratio = other.direction_intervals()["std err"] / fit.direction_intervals()["std err"]
        assert 0.7 < ratio.median() < 1.4


def test_clusters_of_copies_undo_the_copying(fit):
    copies = DATA.loc[DATA.index.repeat(4)].reset_index()
    plain = om.two_index(FORMULA, copies, cov_type="robust", smoothing=1)
    grouped = plain.fit(groups="index")
    ratio = grouped.direction_intervals()["std err"] / plain.direction_intervals()["std err"]
    assert_allclose(ratio, 2, rtol=0.15)  # the penalty's share does not grow
    statistics = [f.second_index_test["statistic"] for f in (plain, grouped)]
    assert_allclose(statistics[0] / statistics[1], 4, rtol=0.01)


def test_the_transformations_give_the_probabilities(fit):
    table, index = fit.transformations(), fit.predict(which="linpred")
    assert_allclose(table.query("index == 1")["value"], fit.cutpoints)
    assert_allclose(fit.cutpoints, [-1.5, -0.5, 0.5, 1.5], atol=0.15)
    h, u = table[table["index"] == 2], fit.cutpoints.iloc[1] - index["index1"]
    eta = np.interp(u, h["target"], h["value"], np.nan, np.nan) - index["index2"]
    below = fit.predict(which="cumprob")[2]
    assert eta.notna().mean() > 0.4
    assert np.abs(ndtr(eta) - below).max() < 0.02


def test_three_levels_and_other_links():
    fit = om.two_index(FORMULA, DATA.assign(y=DATA["y"].clip(2, 4)), link="cloglog")
    assert fit.params.index[0] == "index1:x1"
    assert ((fit.directions * truth("plain") / 2**0.5).sum() > 0.95).all()
    far = fit.predict(DATA.head(2).assign(x1=[-1e6, 1e6]))
    assert_allclose(far, [[1, 0, 0], [0, 0, 1]])


def test_anova_makes_no_chi_squared_test(fit):
    smaller = om.two_index("y ~ x1 + x2 + x3", DATA)
    larger = om.clm("y ~ (x1 + x2 + x3 + x4)**4 + I(x3**2)", DATA, link="probit")
    for other in (om.clm(FORMULA, DATA, link="probit"), smaller, larger):
        table = om.anova(other, fit)
        assert table["pvalue"].isna().all()
        assert "second_index_test" in str(table)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ x1", {}, "from 2 to"),
        ("I(y > 2) ~ x1 + x2", {}, "two levels"),
        (FORMULA, {"smoothing": 0}, "positive number"),
        (FORMULA, {"smoothing": "cv"}, "positive number"),
        (FORMULA, {"alpha": 5}, "between 0 and 1"),
        (FORMULA, {"weights": np.full(500, 0.002)}, "not counts"),
    ],
)
def test_bad_calls(formula, options, message):
    with pytest.raises(InputError, match=message):
        om.two_index(formula, DATA, **options)


def test_separation_and_too_few_iterations_are_reported():
    with pytest.raises(FitError, match="Separation by 'top'"):
        om.two_index(f"{FORMULA} + top", DATA.assign(top=(DATA["y"] == 5) & (DATA["x1"] > 1)))
    with pytest.warns(ConvergenceWarning, match="did not converge"):
        assert not om.two_index(FORMULA, DATA, maxiter=1).converged


def test_means_of_indices_that_mean_nothing_apart_warn():
    fit = om.two_index("y ~ x + g", study())
    assert not fit.has_second_index
    with pytest.warns(InferenceWarning, match="mean nothing apart"):
        fit.marginal_means("g")
    fit.marginal_means("g", which="mean")
    fit.joint_tests()  # of both indices at once
