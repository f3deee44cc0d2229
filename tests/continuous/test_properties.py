"""What orm does where clm cannot follow: many levels, and their own kinds of trouble."""

import tracemalloc
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ordmodels as om
from ordmodels.continuous.kernel import knots
from ordmodels.continuous.kernel.tridiagonal import Tridiagonal
from ordmodels.core.links import LINKS
from ordmodels.errors import (
    ConvergenceWarning,
    DataWarning,
    InferenceWarning,
    InputError,
    NotApplicableError,
    SeparationWarning,
)


def simulated(rows):
    rng = np.random.default_rng(2)
    data = pd.DataFrame(rng.normal(size=(rows, 2)), columns=["x", "z"])
    y = np.exp(0.3 * (data.x - 0.5 * data.z + rng.logistic(size=rows)))
    return data.assign(y=y, id=np.arange(rows) % 40, w=rng.integers(1, 4, rows))


DATA, SMALL = simulated(700), simulated(120)
NEW = pd.DataFrame({"x": [-1.0, np.nan, 2.0], "z": 0.5}, index=["a", "b", "c"])


@pytest.mark.parametrize("tie", [1.0, 1e17])
def test_the_tridiagonal_inverse_is_exact_however_firm_the_ties(tie):
    own, ties = [0.3, 0.1, 0.7], [2.0, tie]
    (a, b, c), (s, t) = map(Fraction, own), map(Fraction, ties)
    a, b, c = a + s, b + s + t, c + t
    determinant = a * b * c - a * t * t - c * s * s
    column = [float(v / determinant) for v in (s * c, a * c, a * t)]
    diagonal = [float(v / determinant) for v in (b * c - t * t, a * c, a * b - s * s)]
    matrix = Tridiagonal.factored(np.array(own), np.array(ties))
    assert_allclose(matrix.solve(np.array([0.0, 1.0, 0.0])), column, rtol=1e-12)
    assert_allclose(matrix.inverse_diagonal(), diagonal, rtol=1e-12)


def test_slopes_depend_on_the_order_alone_and_quantiles_follow_the_scale():
    fit, logged = om.orm("y ~ x + z", DATA), om.orm("np.log(y) ~ x + z", DATA[::-1])
    assert_allclose(logged.params, fit.params, rtol=1e-9)
    assert_allclose(logged.quantile_intervals(NEW), np.log(fit.quantile_intervals(NEW)))
    ranked = DATA.assign(
        y=pd.Categorical("v" + DATA.y.astype(str), "v" + DATA.y.sort_values().astype(str), True)
    )
    assert_allclose(om.orm("y ~ x + z", ranked).params, fit.params, rtol=1e-9)
    up, down = om.orm("y ~ x", DATA, link="cloglog"), om.orm("I(-y) ~ x", DATA, link="loglog")
    assert_allclose([-down.params, down.bse], [up.params, up.bse], rtol=1e-7)


def test_frequency_weights_are_repeated_rows():
    weighted = om.orm("y ~ x + z", DATA, weights="w", cov_type="robust")
    repeated = om.orm("y ~ x + z", DATA.loc[DATA.index.repeat(DATA.w)], cov_type="robust")
    for ask in (lambda f: f.get_prediction(NEW, "mean").se, lambda f: f.cutpoints_se):
        assert_allclose(ask(weighted), ask(repeated), rtol=1e-7)


@pytest.mark.parametrize(
    ("link", "close"), [("logit", 1e-9), ("cloglog", 1e-6), ("cauchit", 1e-6), ("laplace", 2e-3)]
)
def test_knots_give_the_mean_that_all_cutpoints_give(link, close, monkeypatch):
    def run():
        fit = om.orm("y ~ x + z", DATA.head(400), link=link, groups="id")
        mean, effects = fit.get_prediction(which="mean"), fit.get_margeff(which="mean")
        return fit, [mean.predicted, mean.se, effects.params, effects.bse]

    fit, found = run()
    assert_allclose(found[0], fit.predict() @ np.array(fit.levels), rtol=close / 10)
    monkeypatch.setattr(knots, "_FEW", 10**6)
    for ours, exact in zip(found, run()[1], strict=True):
        assert_allclose(ours, exact, rtol=max(close, 1e-6))


def test_quantiles_and_exceedance_are_read_off_the_distribution():
    fit = om.orm("y ~ x + z", DATA, link="probit")
    below, value = fit.predict(NEW, "cumprob"), fit.levels[300]
    assert_allclose(fit.predict_exceedance(NEW, value, inclusive=False)[value], 1 - below[value])
    reached = fit.predict_exceedance(NEW, [value, value - 1e-9, 0, 99])
    assert_allclose(reached[value], 1 - below[fit.levels[299]])
    assert_allclose(reached.loc["a"], [reached.iloc[0, 0]] * 2 + [1, 0])
    table = fit.quantile_intervals(NEW, 0.7).droplevel("quantile")
    assert table.loc["b"].isna().all()
    for row in "ac":
        assert table.predicted[row] == (below.loc[row] >= 0.7).idxmax()
        # At the ends of its interval, those of the probability just reach the quantile's share.
        band = fit.exceedance_intervals(NEW.loc[[row]], table.loc[row], inclusive=False)
        assert_allclose([band.lower.iloc[1], band.upper.iloc[2]], 0.3, atol=0.012)


def test_exceedance_of_labels():
    words = ["low", "mid", "top"]
    fit = om.orm("y ~ x", SMALL.assign(y=pd.qcut(SMALL.y, 3, words)))
    assert_allclose(fit.predict_exceedance(None, "Top")["Top"], fit.predict()["top"])
    with pytest.raises(InputError, match="'high', which is not among the levels"):
        fit.predict_exceedance(None, "high")


def test_no_slopes_give_the_empirical_distribution():
    fit = om.orm("y ~ 1", SMALL)
    share, found = (SMALL.y >= 1).mean(), fit.exceedance_intervals(SMALL.head(1), 1)
    assert_allclose(found.iloc[0, :2], [share, np.sqrt(share * (1 - share) / 120)])
    mean = fit.get_prediction(SMALL.head(1), "mean")
    assert_allclose([mean.predicted[0], mean.se[0]], [SMALL.y.mean(), SMALL.y.sem(ddof=0)])
    assert om.anova(fit, om.orm("y ~ x", SMALL)).df[2] == 1 and "119 cutpoints" in str(
        fit.summary()
    )


def test_the_laplace_link_has_about_the_errors_of_theory():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=1500)})
    fit = om.orm("y ~ x", data.assign(y=0.1 * data.x + rng.laplace(size=1500)), link="laplace")
    assert fit.converged and "expected information" in str(fit.summary())
    assert_allclose(fit.bse, 1500**-0.5, rtol=0.1)  # the density's information on its place is 1


@pytest.mark.parametrize("link", LINKS)
def test_separation(link):
    data = SMALL.assign(top=SMALL.y.rank() > 115)
    with pytest.warns(SeparationWarning, match="Quasi-complete separation by 'top':"):
        fit = om.orm("y ~ x + top + z", data, link=link)
    assert fit.unbounded == ["top[T.True]"] and not fit.converged and fit.bse["x"] < 1
    with pytest.warns(SeparationWarning, match="Complete separation by 'x':"):
        fit = om.orm("y ~ z + x", SMALL.assign(y=SMALL.x**3), link=link)
    with pytest.raises(NotApplicableError, match="certainty"):
        fit.get_prediction(which="mean")


def test_an_outlier_does_not_trap_a_heavy_tailed_link():
    wild = SMALL.assign(x=SMALL.x.where(SMALL.y < SMALL.y.max(), -1e4))
    assert om.orm("y ~ x", wild, link="cauchit").params["x"] > 0.5


def test_warnings_and_refusals():
    with pytest.warns(ConvergenceWarning, match="'x'"):
        om.orm("y ~ x", DATA, maxiter=1)
    with pytest.warns(DataWarning, match="differ only by rounding error"):
        om.orm("y ~ x", DATA.assign(y=(DATA.y + 5).round(1) - (DATA.z + 5).round(1)))
    with pytest.raises(InputError, match="expected"):
        om.orm("y ~ x", DATA, cov_type="expected")
    for options in ({}, {"levels": sorted(DATA.y)}):
        with pytest.raises(InputError, match=r"ordmodels\.orm"):
            om.clm("y ~ x", DATA, **options)
    fit = om.orm("y ~ x + z", DATA)
    with pytest.warns(InferenceWarning, match="one side of 99"):
        assert fit.exceedance_intervals(NEW, [1, 99]).se["a"].isna().tolist() == [False, True]
    with pytest.raises(NotApplicableError, match='which="mean"'):
        fit.get_margeff()
    with pytest.raises(NotApplicableError, match="fitted rows lack"):
        om.scores.rps(fit, DATA.assign(y=DATA.y + 0.01))
    resampled = om.bootstrap(fit, 5, random_state=0, n_jobs=1).results
    with pytest.raises(NotApplicableError, match="only the slopes"):
        resampled.quantile_intervals(NEW)


def test_intervals_survive_saving_without_rows(tmp_path):
    fit = om.orm("y ~ x + z", DATA)
    fit.save(tmp_path / "fit", rows=False)
    loaded = om.load(tmp_path / "fit")
    assert_allclose(loaded.quantile_intervals(NEW), fit.quantile_intervals(NEW))
    assert_allclose(loaded.get_prediction(NEW, "mean").se, fit.get_prediction(NEW, "mean").se)


def test_nothing_of_rows_by_levels_is_made():
    data = simulated(10_000)  # for which such a table takes 800 MB
    tracemalloc.start()
    fit = om.orm("y ~ x + z", data, groups="id")
    fit.get_prediction(which="mean"), fit.predict_quantiles(), fit.exceedance_intervals(None, 1)
    fit.get_margeff(which="mean")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 80e6 and len(str(fit.summary()).splitlines()) < 30
