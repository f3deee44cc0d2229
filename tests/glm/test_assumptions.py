"""anova, the tests of terms, Brant's test and surrogate residuals."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.discrete.discrete_model import Logit

import ordmodels as om
from ordmodels.errors import InferenceWarning, InputError, NotApplicableError
from tests.glm.helpers import LINKS, load, simulate

DATA = simulate(400)
FIT = om.clm("y ~ x + z + g", DATA)


def test_anova_sorts_and_tests():
    null, small = om.clm("y ~ 1", DATA), om.clm("y ~ x + z", DATA.sample(frac=1, random_state=0))
    table = om.anova(FIT, null, small)
    assert list(table.index) == [2, 3, 1] and list(table.df) == [0, 2, 2]
    assert table.pvalue[1] == pytest.approx(stats.chi2.sf(2 * (FIT.llf - small.llf), 2))
    assert "nan" not in str(table).lower() and "y ~ x + z" in table._repr_html_()
    multinomial = om.catglm("y ~ x + z", DATA, ratio="reference")
    chain = om.catglm("y ~ x + z", DATA, ratio="adjacent"), om.stereotype("y ~ x + z", DATA)
    assert list(om.anova(*chain, multinomial).df) == [0, 2, 2]


def test_anova_refuses_other_rows():
    gap = DATA.assign(z=DATA.z.mask(DATA.index == 3), x=DATA.x.mask(DATA.index == 4))
    for first, second, message in [
        (FIT, om.clm("y ~ z", gap), r"different rows \(400 and 399\)"),
        (om.clm("y ~ x", gap), om.clm("y ~ z", gap), "different rows"),
        (FIT, om.clm("y ~ x", DATA, weights="w"), "different weights"),
        (FIT, om.clm("w ~ x", DATA), "different responses"),
        (FIT, "y ~ x", "two or more"),
    ]:
        with pytest.raises(InputError, match=message):
            om.anova(first, second)
    with pytest.warns(InferenceWarning, match="no account"):
        om.anova(FIT, om.clm("y ~ x", DATA, cov_type="robust"))


@pytest.mark.parametrize(
    ("other", "reason"),
    [
        (lambda: om.clm("y ~ x", DATA, link="probit"), "links"),
        (lambda: om.clm("y ~ x + w", DATA), "covariates"),
        (lambda: om.clm("y ~ x", DATA, scale="~ z"), "scale terms"),
        (lambda: om.catglm("y ~ x", DATA, ratio="sequential"), "ratios"),
        (lambda: FIT, "equally many"),
    ],
)
def test_anova_gives_no_p_value_for_fits_that_are_not_nested(other, reason):
    last = om.anova(other(), FIT).iloc[-1]
    assert reason in last.note and np.isnan(last.pvalue)


def _catglm(ratio, **options):
    return lambda formula: om.catglm(formula, DATA, ratio=ratio, **options)


def _clm(**options):
    return lambda formula: om.clm(formula, DATA, **options)


def _stereotype(formula):
    return om.stereotype(formula, DATA)


@pytest.mark.parametrize(
    ("small", "large", "reason"),
    [
        (_clm(offset="w"), _clm(), "offsets"),
        (_clm(), _clm(offset="w"), "offsets"),
        (_clm(nominal="~ x"), _clm(), "differ between cutpoints"),
        (_clm(), _clm(thresholds="equidistant"), "thresholds"),
        (_clm(levels=np.roll(FIT.levels, 1).tolist()), _clm(), "orders"),
        (_catglm("reference"), _catglm("adjacent"), "differ between cutpoints"),
        (_stereotype, _catglm("adjacent"), "differ between cutpoints"),
        (_clm(offset="z"), _clm(), ""),
        (_clm(offset="w"), _clm(offset="w"), ""),
        (_clm(thresholds="equidistant"), _clm(thresholds="symmetric"), ""),
        (_clm(levels=list(FIT.levels)[::-1]), _clm(), ""),
        (_clm(nominal="~ x"), _catglm("cumulative", constraints={"x": "complete"}), ""),
        (_catglm("reference"), _catglm("adjacent", design="complete"), ""),
        (_catglm("reference", design="proportional"), _stereotype, ""),
        (_stereotype, _stereotype, ""),
    ],
)
def test_anova_looks_at_offsets_thresholds_and_designs(small, large, reason):
    last = om.anova(small("y ~ x"), large("y ~ x + z + g")).iloc[-1]
    assert reason in last.note and np.isnan(last.pvalue) == bool(reason)


def test_drop1_says_when_there_are_no_terms_or_no_scores_left():
    assert "no terms to test" in " ".join(str(om.clm("y ~ 1", DATA).drop1()).split())
    assert "scores are undefined" in _stereotype("y ~ g").drop1().note["g"]
    assert not _stereotype("y ~ x + g").drop1().note.any()


def test_tests_of_terms_equal_explicit_refits():
    fit = om.catglm("y ~ x + g", DATA, ratio="adjacent")
    free = om.catglm("y ~ x + cutoff:g", DATA, ratio="adjacent")
    assert_allclose(fit.nominal_test().loc["g", ["llf", "df"]].astype(float), [free.llf, 4])
    assert free.drop1().df.to_dict() == {"x": 1, "cutoff:g": 6}
    with pytest.raises(NotApplicableError, match="cumulative"):
        fit.scale_test()
    table = om.stereotype("y ~ x + g", DATA).drop1()
    assert table.llf["g"] == pytest.approx(om.stereotype("y ~ x", DATA).llf)


def test_a_term_that_cannot_be_tested_says_why():
    fit = om.clm("y ~ x*z + g", DATA, nominal="~ g", scale="~ z")
    binary = om.clm("y ~ g", DATA.assign(y=DATA.y > 1))
    with pytest.warns(InferenceWarning, match="Leaves out 'temp'"):
        brant = om.clm("rating ~ temp + contact", load("wine")).brant_test()
    for table, term, reason in [
        (fit.drop1(), "x", "part of 'x:z'"),
        (fit.drop1(), "g", "nominal"),
        (fit.nominal_test(), "g", "already"),
        (fit.scale_test(), "z", "already"),
        (binary.nominal_test(), "g", "two levels"),
        (binary.scale_test(), "g", "fit all"),
        (binary.brant_test(), "g", "two levels"),
        (brant, "temp", "no finite"),
    ]:
        assert reason in table.note[term] and np.isnan(table.pvalue[term])
        assert "nan" not in str(table).lower() and "Not tested" in str(table)
    with pytest.raises(NotApplicableError, match="nominal_test"):
        fit.brant_test()


def test_brant_against_its_formula():
    x = np.column_stack([np.ones(len(DATA)), FIT.model.exog])
    fits = [Logit(1 * (DATA.y.to_numpy() > c), x).fit(disp=0) for c in range(3)]
    above = [fit.predict() for fit in fits]

    def block(j, k):
        both = above[max(j, k)] - above[j] * above[k]
        return fits[j].cov_params() @ (x.T * both) @ x @ fits[k].cov_params()

    cov = np.block([[block(j, k) for k in range(3)] for j in range(3)])
    table = FIT.brant_test()
    for term, columns in {"(overall)": [1, 2, 3, 4], "g": [1, 2], "x": [3]}.items():
        contrast = np.kron([[1, -1, 0], [1, 0, -1]], np.eye(5)[columns])
        gap = contrast @ np.concatenate([fit.params for fit in fits])
        statistic = gap @ np.linalg.solve(contrast @ cov @ contrast.T, gap)
        assert_allclose([table.statistic[term], table.df[term]], [statistic, len(gap)])


def test_brant_follows_weights_and_clusters():
    def statistic(data, **options):
        return om.clm("y ~ x + g", data, link="probit", **options).brant_test().statistic

    long = DATA.loc[DATA.index.repeat(DATA.w)]
    assert_allclose(statistic(DATA, weights="w"), statistic(long))
    sampled = statistic(DATA, weights="w", weight_type="sampling")
    assert_allclose(statistic(long, groups=long.index.to_numpy()), sampled * 399 / 400)


@pytest.mark.slow
def test_brant_holds_its_size():
    from benchmarks.sim_glm import rejections

    assert (abs(rejections(500, "logit", 1000) - 0.05) < 0.022).all()


@pytest.mark.parametrize("link", LINKS, ids=str)
def test_surrogate_residuals_follow_the_link(link):
    rng = np.random.default_rng(0)
    x, z = rng.normal(size=(2, 2000))
    latent = x + np.exp(0.4 * z) * LINKS[link].rvs(size=2000, random_state=rng)
    data = pd.DataFrame({"x": x, "z": z, "y": np.digitize(latent, [-1, 0, 1.5])})
    fit = om.clm("y ~ x", data, link=link, scale="~ z")
    for scale, law in {"link": LINKS[link], "normal": stats.norm, "uniform": stats.uniform}.items():
        residuals = fit.surrogate_residuals(scale=scale, random_state=1)
        assert stats.kstest(residuals, law.cdf).pvalue > 0.01
    assert abs(np.corrcoef(residuals, x)[0, 1]) < 0.06
    assert residuals.equals(fit.surrogate_residuals(scale="uniform", random_state=1))


def test_surrogate_residuals_show_an_omitted_variable():
    table = om.clm("y ~ z", DATA).residual_table(DATA.x, random_state=0)
    assert table.x.equals(DATA.x) and table.x.corr(table.residual) > 0.3


def test_plots_count_weights_and_keep_labels_as_text():
    data = DATA.assign(g=DATA.g.replace("a", "$a_$"))
    fit = om.clm("y ~ x + g", data, weights="w")
    assert len(fit.residual_table()) == data.w.sum()
    with pytest.warns(om.errors.DataWarning, match="not whole numbers"):
        fractional = om.clm("y ~ x", data, weights=data.w / 2 + 0.1)
    drawn = fractional.residual_table(data.w)
    assert drawn.x.mean() == pytest.approx(np.average(data.w, weights=data.w / 2 + 0.1), abs=0.05)
    for x, label in [(None, "latent location"), ("g", "g"), (data.w, "w")]:
        figure = fit.plot_residuals(x, random_state=0)
        figure.canvas.draw()
        assert figure.axes[0].get_xlabel() == label
    points = fit.plot_qq(random_state=0).axes[0].lines[-1].get_ydata()
    assert_allclose(points, np.sort(fit.residual_table(random_state=0).residual))
    with pytest.raises(NotApplicableError, match="cumulative"):
        om.catglm("y ~ x", DATA, ratio="adjacent").plot_qq()


def test_brant_after_a_bootstrap_of_clusters_is_the_clustered_test():
    fit = om.clm("y ~ x + z", simulate(), groups="id")
    resampled = om.bootstrap(fit, 20, random_state=0).results
    assert_allclose(resampled.brant_test()["statistic"], fit.brant_test()["statistic"])
