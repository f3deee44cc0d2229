"""statsmodels' own tools and habits, and maketables, on every model with standard errors."""

import copy

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.imputation.mice import MICE, MICEData
from statsmodels.iolib.summary2 import summary_col
from statsmodels.miscmodels.ordinal_model import OrderedModel

import ordmodels as om
from ordmodels.core.fitted import flat_names
from ordmodels.core.links import get_link
from ordmodels.errors import InputError, NotApplicableError, silenced
from tests.contract.cases import assert_same_fit, each


@each()
def test_summary_col_labels_each_estimate_or_is_told_why_not(case, fit, tmp_path):
    try:
        errors = fit.bse
    except NotApplicableError:
        with pytest.raises(NotApplicableError):
            summary_col([fit])
        return
    fit.save(tmp_path / "fit", rows=False)
    table = summary_col([fit, om.load(tmp_path / "fit")], model_names=["a", "b"]).tables[0]
    names = flat_names(fit.params.index)
    assert sorted(table.index[::2]) == sorted(names)  # statsmodels 0.14.0 sorts them
    at = 2 * table.index[::2].get_indexer(names)
    assert (
        list(table["a"].iloc[at]) == list(table["b"].iloc[at]) == [f"{v:.4f}" for v in fit.params]
    )
    assert list(table["a"].iloc[at + 1]) == [f"({v:.4f})" for v in errors]


def test_summary_col_keeps_two_fits_of_one_model_apart(data):
    model = om.LocationScaleTree.from_formula("y ~ x + g", data, alpha=1, min_leaf=20)
    fits = [model.fit(max_splits=k) for k in (1, 2)]
    table = summary_col(fits, model_names=["a", "b"]).tables[0]
    for fit, column in zip(fits, "ab", strict=True):
        assert list(table.loc[list(fit.params.index), column]) == [f"{v:.4f}" for v in fit.params]


@each("se", without="routes")
def test_fit_takes_statsmodels_keywords(case, fit, capsys):
    if case.name == "select_pcglm":
        fit = fit.model.fit()
    start = fit.params.to_numpy() * 0.9
    again = fit.fit(method="bfgs", disp=False, start_params=start, maxiter=300)
    assert_same_fit(again, fit, 1e-4)
    assert not capsys.readouterr().out
    with pytest.raises(InputError, match="start_params"):
        fit.model.fit(start_params=[0.0])
    with pytest.raises(InputError, match="bgfs"):
        fit.model.fit(method="bgfs")
    with pytest.raises(InputError, match="no option 'dsip'"):
        fit.model.fit(dsip=False)


def test_a_model_with_no_solver_says_so(data):
    with pytest.raises(InputError, match="has no start_params"):
        om.OrdinalForest.from_formula("y ~ x", data).fit(start_params=[1.0])


@pytest.mark.parametrize(
    ("model", "formula", "options"),
    [
        (om.CumulativeLink, "y ~ x + y2", {"weights": "w", "groups": "id"}),
        (om.CategoricalGLM, "y ~ x + y2", {"ratio": "adjacent", "design": "complete"}),
        (om.Stereotype, "y ~ x + y2", {}),
        (om.CumulativeLinkMixed, "y ~ x + (1 | id)", {"quadrature": 1}),
        (om.OrdinalGEE, "y ~ x + y2", {"groups": "id", "item": "item"}),
        (om.PartitionedGLM, "y ~ x + y2", {"tree": [1, [2, 3], 4]}),
    ],
    ids=lambda value: getattr(value, "__name__", ""),
)
def test_mice_pools_by_rubins_rules(model, formula, options, data):
    data = data.drop(columns="g").assign(x=data.x.mask(data.index % 5 == 0))
    mice = MICE(formula, model, MICEData(data), n_skip=0, init_kwds=options)
    pooled = mice.fit(n_burnin=1, n_imputations=3)
    params, errors = (
        pd.DataFrame([getattr(fit, name) for fit in mice.results_list])
        for name in ("params", "bse")
    )
    table = pooled.summary().tables[1]
    assert list(table.index) == list(params.columns)
    assert_allclose(pooled.params, params.mean())
    assert_allclose(pooled.bse, np.sqrt((errors**2).mean() + 4 / 3 * params.var()))
    own = mice.results_list[0].model
    assert len(own.exog_names) == own.exog.shape[1]


@each("se", without="routes")
def test_maketables(case, fit):
    maketables = pytest.importorskip("maketables")
    fit = copy.copy(fit)
    fit.params = fit.params.rename_axis(None)  # maketables names the index in place
    made = maketables.ETable([fit], coef_fmt="b:.3f \n (se:.3f)", model_stats=["N", "ll"])
    text = made.df.to_csv()
    assert all(f"{value:.3f}" in text for value in [*fit.params, *fit.bse])
    assert f"{fit.nobs:,}" in text and "tabular" in made.make(type="tex")


class Gumbel(stats.rv_continuous):
    """A user's own distribution, with no density."""

    def _cdf(self, x):
        return -np.expm1(-np.exp(x))

    def _ppf(self, q):
        return np.log(-np.log1p(-q))


@pytest.mark.parametrize(
    ("distribution", "link"),
    [
        (stats.norm, "probit"),
        (stats.gumbel_l(), "cloglog"),
        (stats.gumbel_r, "loglog"),
        (stats.t(df=4), om.Student(4)),
    ],
)
def test_scipys_standard_distributions_are_the_named_links(distribution, link):
    assert get_link(distribution) == get_link(link)
    assert_allclose(get_link(link).cdf(np.array([-1.0, 0.4])), distribution.cdf([-1.0, 0.4]))


@pytest.mark.parametrize("function", ["clm", "catglm", "ordgee", "clmm"])
def test_a_scaled_distribution_scales_estimates_and_errors(function, data):
    formula = "y ~ x + g" + " + (1 | id)" * (function == "clmm")
    wide, logit = (
        getattr(om, function)(formula, data, link=link)
        for link in (stats.logistic(scale=2), "logit")
    )
    assert_allclose(wide.params, 2 * logit.params, 1e-4)
    assert_allclose(wide.bse, 2 * logit.bse, 1e-4)


def test_a_skewed_link_agrees_with_statsmodels_and_is_saved(data, tmp_path):
    link = stats.genlogistic(2.5)
    fit = om.clm("y ~ x + y2", data, link=link)
    model = OrderedModel(data.y, data[["x", "y2"]])
    model.distr = link  # which its constructor takes only unfrozen
    theirs = model.fit(method="bfgs", disp=False)
    assert fit.llf == pytest.approx(theirs.llf, abs=1e-5)
    assert_allclose(fit.params[-2:], theirs.params[:2], 1e-3)
    assert_allclose(fit.bse[-2:], theirs.bse[:2], 1e-3)
    fit.save(tmp_path / "fit")
    loaded = om.load(tmp_path / "fit")
    assert "genlogistic(2.5)" in str(loaded.summary())
    pd.testing.assert_frame_equal(loaded.predict(), fit.predict())
    assert om.anova(om.clm("y ~ x", data, link=link), loaded).df.iloc[1] == 1


def test_a_users_subclass_fits_and_cannot_be_saved(data, tmp_path):
    with silenced():
        fit = om.clm("y ~ x", data, link=Gumbel())
    assert_same_fit(fit, om.clm("y ~ x", data, link="cloglog"), 1e-4)
    with pytest.raises(InputError, match="Gumbel"):
        fit.save(tmp_path / "fit")


@pytest.mark.parametrize(
    ("link", "words"),
    [
        (stats.gamma(2), "whole real line"),
        (stats.skewnorm, "one number for each"),
        (stats.norm(scale=-1), "outside its range"),
        (stats.poisson(2), "not available|not a continuous"),
    ],
)
def test_what_is_no_link_is_refused(link, words):
    with pytest.raises(InputError, match=words):
        get_link(link)


def test_heavy_tails_are_recognised():
    assert get_link(stats.skewnorm(3)).log_concave
    assert not get_link(stats.t(3, scale=2)).log_concave
