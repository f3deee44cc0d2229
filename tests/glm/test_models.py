"""Identities, invariances and options of clm, catglm and stereotype."""

import subprocess
import sys
from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.discrete.discrete_model import Logit

import ordmodels as om
from ordmodels.errors import (
    ConvergenceWarning,
    DataWarning,
    FitError,
    InputError,
    NotApplicableError,
)
from tests.glm.helpers import LINKS, RATIOS, differences, simulate

DATA = simulate()
MODELS = {
    "clm": om.clm,
    "scale": partial(om.clm, scale="~ z", nominal="~ g", link="probit"),
    "sequential": partial(om.catglm, ratio="sequential", link="cloglog"),
    "multinomial": partial(om.catglm, ratio="reference", reference=1),
    "stereotype": om.stereotype,
}
each_model = pytest.mark.parametrize("call", MODELS.values(), ids=MODELS)


def same(a, b):
    assert a.llf == pytest.approx(b.llf, abs=1e-7)
    assert_allclose(a.params, b.params, atol=1e-7)
    assert_allclose(a.cov_params(), b.cov_params(), atol=1e-7)


def test_adjacent_complete_logit_is_multinomial():
    adjacent = om.catglm("y ~ x + g", DATA, ratio="adjacent", design="complete")
    multinomial = om.catglm("y ~ x + g", DATA, ratio="reference")
    assert adjacent.llf == pytest.approx(multinomial.llf, abs=1e-9)
    summed = adjacent.params.to_numpy().reshape(-1, 3)[:, ::-1].cumsum(axis=1)[:, ::-1]
    assert_allclose(summed.ravel(), multinomial.params)


def test_sequential_is_cumulative_under_cloglog():
    a, b = (om.catglm("y ~ x + g", DATA, ratio=r, link="cloglog") for r in RATIOS[:2])
    assert_allclose([a.llf, *a.params[3:], *a.bse[3:]], [b.llf, *b.params[3:], *b.bse[3:]])


@pytest.mark.parametrize(
    ("call", "sign"),
    [(partial(om.clm, thresholds=t), 1) for t in ["flexible", "symmetric", "equidistant"]]
    + [(partial(om.catglm, ratio=r, design="complete"), -1) for r in RATIOS]
    + [(om.stereotype, -1)],
)
def test_two_levels_are_logistic_regression(call, sign):
    data = DATA.assign(y=1 * (DATA.y > 1))
    logit = Logit(data.y, data.assign(one=1.0)[["one", "x", "z"]]).fit(disp=0)
    fit = call("y ~ x + z", data)
    assert list(fit.params.index) == ["cut[0|1]", "x", "z"]
    assert_allclose(fit.params, logit.params * [-1, sign, sign])
    assert_allclose([fit.llf, *fit.bse], [logit.llf, *logit.bse])


@each_model
@pytest.mark.parametrize("cov_type", ["observed", "expected", "robust", "cluster"])
def test_weights_are_repeated_rows_in_any_order(call, cov_type):
    options = {"cov_type": cov_type, "groups": "id" if cov_type == "cluster" else None}
    long = DATA.loc[DATA.index.repeat(DATA.w)].sample(frac=1, random_state=0)
    weighted, repeated = (
        call("y ~ x + z", DATA, weights="w", **options),
        call("y ~ x + z", long, **options),
    )
    same(weighted, repeated)
    assert weighted.bic == pytest.approx(repeated.bic)


@each_model
def test_covariances_against_numerical_derivatives(call):
    fit = call("y ~ x + z", DATA)
    at, frame = fit.params.to_numpy(), fit._sample.frame
    hessian = differences(lambda p: differences(fit.model.loglike, p, 1e-4), at, 1e-4)
    bread = np.linalg.inv(-hessian)
    assert_allclose(fit.cov_params(), bread, rtol=1e-3, atol=1e-6)
    prob, slopes = fit._fit.prob(frame, at), differences(partial(fit._fit.prob, frame), at)
    fisher = np.einsum("ik,ikp,ikq->pq", 1 / prob, slopes, slopes)
    assert_allclose(fit.fit(cov_type="expected").cov_params(), np.linalg.inv(fisher), atol=1e-7)
    scores = (slopes / prob[:, :, None])[np.arange(len(DATA)), DATA.y]
    sums = pd.DataFrame(scores).groupby(DATA.id).sum().to_numpy()
    for options, meat in [
        ({"cov_type": "robust"}, scores.T @ scores),
        ({"groups": DATA.id}, sums.T @ sums * 40 / 39),
    ]:
        assert_allclose(fit.fit(**options).cov_params(), bread @ meat @ bread, rtol=1e-3, atol=1e-6)


def test_sampling_weights():
    fit = om.clm("y ~ x", DATA, weights="w", weight_type="sampling")
    tiny = om.clm("y ~ x", DATA, weights=DATA.w * 1e-9, weight_type="sampling")
    alone = om.clm("y ~ x", DATA, weights="w", groups=np.arange(300))
    assert fit.cov_type == "robust"
    assert_allclose(fit.bse, tiny.bse)
    assert_allclose(fit.bse, alone.bse * np.sqrt(299 / 300))
    with pytest.raises(InputError, match="sampling"):
        fit.fit(cov_type="observed")
    with pytest.raises(NotApplicableError, match="sampling"):
        fit.conf_int(method="profile")


@pytest.mark.parametrize("link", LINKS, ids=str)
def test_reversed_levels_mirror_the_fit(link):
    mirror = {"cloglog": "loglog", "loglog": "cloglog"}.get(link, link)
    up = om.clm("y ~ x", DATA, link=link, scale="~ z")
    down = om.clm("y ~ x", DATA, link=mirror, scale="~ z", levels=[3, 2, 1, 0])
    assert_allclose(up.params, down.params.iloc[[2, 1, 0, 3, 4]] * [-1, -1, -1, -1, 1], atol=1e-7)


@each_model
def test_units_do_not_matter(call):
    data = DATA.assign(t=(4 * DATA.x).round())
    plain = call("y ~ z + t + I(t**2)", data)
    for factor in [1e12, 1e-12]:
        odd = call("y ~ z + t + I(t**2)", data.assign(z=data.z * factor, t=data.t + 2010))
        assert odd.llf == pytest.approx(plain.llf, abs=1e-7)
        assert_allclose(odd.predict(), plain.predict(), atol=1e-7)
        assert_allclose(odd.tvalues.filter(like="**"), plain.tvalues.filter(like="**"), rtol=1e-5)


def test_a_calendar_year_in_the_scale():
    data = DATA.assign(t=(4 * DATA.x).round())
    plain, year = (
        om.clm("y ~ x + z", d, scale="~ t") for d in (data, data.assign(t=data.t + 2010))
    )
    assert_allclose([year.llf, year.tvalues["scale[t]"]], [plain.llf, plain.tvalues["scale[t]"]])
    assert_allclose(year.predict(), plain.predict())
    with pytest.warns(ConvergenceWarning, match="Centre the scale terms"):
        limits = year.conf_int(method="profile")
    assert_allclose(limits.tail(1), plain.conf_int(method="profile").tail(1), atol=1e-7)
    with pytest.raises(FitError, match="Centre"):
        om.clm("y ~ x + z", data.assign(t=data.t + 1e7), scale="~ t")


def test_offsets():
    free = om.clm("y ~ x + z", DATA)
    data = DATA.assign(shift=500 + 300 * DATA.x + free.params["z"] * DATA.z)
    fit = om.clm("y ~ x", data, offset="shift")
    assert fit.llf == pytest.approx(free.llf)
    assert fit.params["x"] == pytest.approx(free.params["x"] - 300)
    assert_allclose(fit.predict(data), free.predict(), atol=1e-9)
    assert_allclose(fit.predict(data, "linpred"), free.predict(which="linpred") + 500)
    with pytest.raises(InputError, match="given as values"):
        om.clm("y ~ x", data, offset=data["shift"].to_numpy()).predict(data)


def test_three_ways_to_partial_proportional_odds():
    nominal = om.clm("y ~ x + g", DATA, nominal="~ g")
    terms = om.catglm("y ~ x + cutoff:g", DATA)
    named = om.catglm("y ~ x + g", DATA, constraints={"g": "complete"})
    matrix = om.catglm("y ~ x + g", DATA, design="complete", constraints={"x": [2, 2, 2]})
    same(terms, named)
    assert list(terms.params.index) == list(named.params.index)
    assert_allclose([nominal.llf, matrix.llf], terms.llf)
    assert_allclose([-nominal.params["x"], 2 * matrix.params["x"]], terms.params["x"])
    assert nominal.params["nominal[1|2]:g[T.b]"] == pytest.approx(terms.params["cutoff[1]:g[T.b]"])
    assert nominal.wald_test_terms().table.df_constraint.to_dict() == {"x": 1, "nominal[g]": 6}
    assert nominal.t_test("nominal[0|1]:g[T.b] = nominal[1|2]:g[T.b]").pvalue > 0.01


def test_the_reference_level_needs_no_order():
    data = DATA.assign(y=DATA.y.map(dict(enumerate(["red", "blue", "green", "pink"]))))
    fit = om.catglm("y ~ x", data, ratio="reference", reference="Green ")
    assert list(fit.params.index[:3]) == ["cut[blue|green]", "cut[pink|green]", "cut[red|green]"]
    prob = fit.predict()
    assert_allclose(np.log(prob.red / prob.green), fit.predict(which="linpred")["cut[red|green]"])
    assert fit.llf == pytest.approx(om.catglm("y ~ x", DATA, ratio="reference").llf)
    with pytest.raises(NotApplicableError, match="order"):
        fit.predict(which="mean")
    assert om.catglm("y ~ x", DATA, ratio="reference").predict(which="mean").between(0, 3).all()


def test_stereotype_with_one_covariate_is_multinomial():
    fit, full = om.stereotype("y ~ x", DATA), om.catglm("y ~ x", DATA, ratio="reference")
    assert_allclose(fit.scores[:3] * fit.params["x"], full.params[3:])
    assert om.stereotype("y ~ x", DATA, tied=[[0, 3]]).scores[[0, 1, 3]].tolist() == [0, 1, 0]


def test_structured_cutpoints():
    data = simulate(levels=6)
    even = om.clm("y ~ x", data, thresholds="equidistant")
    assert_allclose(np.diff(even.cutpoints), even.params["cut[spacing]"])
    mirrored = om.clm("y ~ x", data, thresholds="symmetric")
    cuts = mirrored.cutpoints.to_numpy()
    assert_allclose(cuts + cuts[::-1], 2 * mirrored.params["cut[2|3]"])
    assert "Implied cutpoints" in str(mirrored.summary())


@pytest.mark.parametrize("name", ["scale", "stereotype"])
def test_profile_limits_have_the_right_likelihood_ratio(name):
    from scipy.optimize import minimize

    fit = MODELS[name]("y ~ x", DATA.head(150), **({"nominal": None} if name == "scale" else {}))
    limits, at = fit.conf_int(0.1, method="profile").to_numpy(), fit.params.to_numpy()
    for j, side in [(0, 0), (3, 1), (len(at) - 1, 0)]:
        found = minimize(
            lambda rest, j=j, v=limits[j, side]: -fit.model.loglike(np.insert(rest, j, v)),
            np.delete(at, j),
            method="Nelder-Mead",
            options={"fatol": 1e-7},
        )
        assert 2 * (fit.llf + found.fun) == pytest.approx(stats.chi2.ppf(0.9, 1), abs=1e-5)


def test_odds_ratios_are_ratios_of_predicted_odds():
    fit = om.clm("y ~ x", DATA, nominal="~ z")
    below = fit.predict(pd.DataFrame({"x": [0, 1, 0], "z": [0, 0, 1]}), "cumprob")[1]
    odds, table = (1 - below) / below, fit.odds_ratios()
    assert_allclose(table.odds_ratio[["x", "nominal[1|2]:z"]], odds[1:] / odds[0])
    assert (table.lower < table.odds_ratio).all() and (table.odds_ratio < table.upper).all()
    profile = np.exp(fit.conf_int(method="profile").loc["x"])
    assert_allclose(fit.odds_ratios(method="profile").loc["x"][1:], profile)
    for options in [{"link": "probit"}, {"scale": "~ z"}]:
        with pytest.raises(NotApplicableError, match="get_margeff"):
            om.clm("y ~ x", DATA, **options).odds_ratios()


def test_groups_on_refit():
    data = DATA.assign(x=DATA.x.mask(DATA.index < 5)).set_axis([7] * len(DATA))
    direct = om.clm("y ~ x", data, groups="id")
    for groups in ["id", data.id, data.id.to_numpy(), data.id.to_numpy()[5:]]:
        refit = om.clm("y ~ x", data).fit(cov_type="cluster", groups=groups)
        same(refit, direct)
        same(refit.fit(maxiter=50), direct)
    same(direct.fit(cov_type="observed"), om.clm("y ~ x", data))


@each_model
def test_refit_arrays_and_saving(call, tmp_path):
    fit = call("y ~ x + z", DATA, groups="id")
    rows, weights = np.arange(0, 300, 2), DATA.w.to_numpy(float)[::2]
    assert_allclose(fit._fit.refit(rows, weights), call("y ~ x + z", DATA[::2], weights="w").params)
    with pytest.raises(FitError, match="level"):
        fit._fit.refit(np.flatnonzero(DATA.y > 0), np.ones(225))
    for with_rows in [True, False]:
        fit.save(tmp_path / "fit", rows=with_rows)
        loaded = om.load(tmp_path / "fit")
        assert str(loaded.summary()) == str(fit.summary())
        assert_allclose(loaded.predict(DATA), fit.predict())


def test_model_classes_take_arrays():
    y, x = DATA.y.to_numpy(), DATA[["x", "z"]].to_numpy()
    same(om.CumulativeLink(y, x, link="probit").fit(), om.clm("y ~ x + z", DATA, link="probit"))
    same(om.CategoricalGLM(y, x).fit(), om.catglm("y ~ x + z", DATA))
    same(om.Stereotype(y, x).fit(), om.stereotype("y ~ x + z", DATA))


def test_collinear_columns_are_dropped_aloud():
    for formula, design in [("y ~ x + I(2*x)", "complete"), ("y ~ x + cutoff:I(2*x)", None)]:
        with pytest.warns(DataWarning, match="collinear"):
            assert len(om.catglm(formula, DATA, ratio="adjacent", design=design).params) == 6


@pytest.mark.parametrize(
    ("call", "options", "message"),
    [
        (om.clm, {"cov_type": "HC3"}, "not available"),
        (om.clm, {"cov_type": "cluster"}, "needs groups"),
        (om.clm, {"cov_type": "robust", "groups": "id"}, "would ignore"),
        (om.clm, {"groups": np.zeros(300)}, "only one value"),
        (om.clm, {"thresholds": "even"}, "equidistant"),
        (om.clm, {"maxiter": 0}, "maxiter"),
        (om.clm, {"offset": "g"}, "offset"),
        (om.clm, {"offset": np.full(300, np.inf)}, "infinite"),
        (om.catglm, {"ratio": "adjacnt"}, "Did you mean 'adjacent'"),
        (om.catglm, {"design": "partial"}, "complete"),
        (om.catglm, {"reference": 0}, "is for ratio"),
        (om.catglm, {"ratio": "reference", "reference": 9}, "does not have"),
        (om.catglm, {"constraints": {"xx": "complete"}}, "names 'xx'"),
        (om.catglm, {"constraints": {"x": [1, 2]}}, "each of the 3 cutpoints"),
        (om.catglm, {"constraints": {"x": np.ones((3, 2))}}, "independent"),
        (om.catglm, {"constraints": [np.eye(3)]}, "dict"),
        (om.stereotype, {"tied": [0, 1]}, "list of lists"),
        (om.stereotype, {"tied": [[0, 1], [1, 2]]}, "twice"),
        (om.stereotype, {"tied": [[0, 1, 2, 3]]}, "all levels"),
    ],
)
def test_bad_options(call, options, message):
    with pytest.raises(InputError, match=message):
        call("y ~ x", DATA, **options)


def test_many_levels():
    import tracemalloc

    data = simulate(10_000, levels=100)
    tracemalloc.start()
    fit = om.clm("y ~ x + z + g", data)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10_000 * 99 * 8  # one number for each row and cutpoint
    assert abs(fit.params["x"] - 1) < 3 * fit.bse["x"]
    with pytest.raises(InputError, match="limit is 5,000"):
        om.catglm("y ~ C(id) + x:C(id)", data, design="complete")


def test_a_fit_compiles_and_plots_nothing():
    code = (
        "import sys, ordmodels as om; om.clm('rating ~ temp', om.datasets.load_wine()).summary();"
        "sys.exit('numba' in sys.modules or 'matplotlib' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
