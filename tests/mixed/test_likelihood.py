"""The kernel against brute force, and the fit's invariances."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, special, stats

import ordmodels as om
from ordmodels.core.links import LINKS
from ordmodels.glm.kernel.problem import Structure
from ordmodels.mixed.kernel import curvature
from ordmodels.mixed.kernel.averaging import averaged
from ordmodels.mixed.kernel.layout import Effects, Layout
from ordmodels.mixed.kernel.likelihood import Marginal
from tests.contract.test_keywords import OwnLogit

SOUND = ["logit", "probit", "cloglog", "loglog"]
#: Each factor with its slopes, and the points in each dimension.
STRUCTURES = {
    "laplace": (["id"], 1),
    "quadrature": (["id"], 3),
    "slope": (["id t"], 2),
    "nested": (["school x", "id t", "half"], 1),
    "crossed": (["item x", "id t", "school x", "w"], 1),
}


def effects_of(data, factors):
    data, effects = data.assign(half=data.school > 5), []
    for name, *slopes in map(str.split, factors):
        codes, labels = pd.factorize(data[name])
        z = np.column_stack([np.ones(len(data)), data[slopes]]).astype(float)
        effects.append(Effects(codes, len(labels), z, np.array(np.tril_indices(z.shape[1]))))
    return effects


@pytest.mark.parametrize(
    ("structure", "link"),
    [
        *((s, "logit") for s in STRUCTURES),
        *((s, k) for s in ("laplace", "slope") for k in SOUND[1:]),
    ],
)
def test_the_gradient_is_exact(data, structure, link):
    plain = om.clm("y ~ t", data, link=link, scale="~ x", nominal="~ g", weights="w", offset="o")
    factors, points = STRUCTURES[structure]
    surface = Marginal(plain.model._spec.problem(), effects_of(data, factors), points)
    free = surface.layout.free
    point = surface.working(np.append(plain.params, np.where(free[0] == free[1], 0.8, 0.3)))
    gradient = surface.evaluate(point)[1]
    for step in np.random.default_rng(0).normal(size=(3, len(point))) * 1e-5:
        change = surface.evaluate(point + step)[0] - surface.evaluate(point - step)[0]
        assert_allclose(change / 2, gradient @ step, rtol=1e-5, atol=1e-10)


@pytest.mark.parametrize("structure", ["nested", "crossed"])
def test_the_elimination_is_that_of_the_dense_matrix(data, structure, monkeypatch):
    monkeypatch.setattr(curvature, "_CELLS", 200)
    layout, rng = Layout(effects_of(data, STRUCTURES[structure][0])), np.random.default_rng(1)
    assert layout.crossed == (structure == "crossed")
    v, w, right = rng.normal(size=layout.z.shape), rng.random(len(data)), rng.random(layout.size)
    whole = np.zeros((len(data), layout.size))
    whole[np.arange(len(data)), layout.places] = v
    dense, factors = np.eye(layout.size) + whole.T * w @ whole, curvature.factorize(layout, v, w)
    assert_allclose(factors.logdet, np.linalg.slogdet(dense)[1])
    assert_allclose(factors.solve(right), np.linalg.solve(dense, right), atol=1e-10)
    expected = np.linalg.inv(dense)[layout.places[:, None], layout.places]
    assert_allclose(factors.inverse(), expected, atol=1e-10)


def log_joint(fit, rows, link, effects):
    """The log-probability of a group's rows, for each row of intercepts and slopes in t."""
    p, cuts = fit.params, np.r_[-np.inf, fit.cutpoints, np.inf]
    eta = p["x"] * rows.x.to_numpy() + p["t"] * rows.t.to_numpy()
    eta = eta + effects @ np.array([np.ones(len(rows)), rows.t])[: effects.shape[1]]
    scale, cdf = np.exp(p.get("scale[o]", 0.0) * rows.o.to_numpy()), LINKS[link].cdf
    with np.errstate(all="ignore"):
        ends = [cdf((cuts[rows.y - k] - eta) / scale) for k in (0, 1)]
        return np.log(ends[0] - ends[1]).sum(axis=1)


@pytest.mark.parametrize("link", SOUND)
def test_the_default_rule_is_the_integral(data, link):
    fit = om.clmm("y ~ x + t + (1 | id)", data, link=link, scale="~ o")
    u = np.linspace(-8, 8, 801)
    effects = u[:, None] * np.sqrt(fit.cov_re["id"].iloc[0, 0])
    parts = [np.exp(log_joint(fit, rows, link, effects)) for _, rows in data.groupby("id")]
    exact = np.log(integrate.simpson(parts * stats.norm.pdf(u), x=u)).sum()
    assert fit.quadrature > 1
    assert_allclose(fit.llf, exact, atol=5e-5, rtol=0)


def test_the_default_rule_is_the_integral_in_two_dimensions(data, slope):
    u = np.stack(np.meshgrid(*[np.linspace(-7, 7, 57)] * 2), axis=-1).reshape(-1, 2)
    effects, mass = (
        u @ np.linalg.cholesky(slope.cov_re["id"]).T,
        stats.norm.pdf(u).prod(axis=1) / 16,
    )
    parts = [np.exp(log_joint(slope, rows, "logit", effects)) for _, rows in data.groupby("id")]
    assert_allclose(slope.llf, np.log(parts @ mass).sum(), atol=5e-5, rtol=0)


def test_laplace_with_scale_terms_is_laplace(data):
    """R's clmm2 is no reference here: its own quadrature agrees with ours, its Laplace does not."""
    fit = om.clmm("y ~ x + t + (1 | id)", data := data.head(80), scale="~ o", quadrature=1)
    sd, total = np.sqrt(fit.cov_re["id"].iloc[0, 0]), 0.0
    for _, rows in data.groupby("id"):

        def h(u, rows=rows):
            return u * u / 2 - log_joint(fit, rows, "logit", np.array([[sd * u]]))[0]

        u = optimize.minimize_scalar(h).x
        total -= h(u) + 0.5 * np.log((h(u + 1e-3) - 2 * h(u) + h(u - 1e-3)) / 1e-6)
    assert_allclose(fit.llf, total, atol=1e-5, rtol=0)


def test_the_covariance_is_that_of_the_likelihood_in_the_users_parameters(data):
    fit = om.clmm("high ~ x + (1 + t | id)", data, scale="~ o", quadrature=1)._fit
    surface, steps = fit.estimate().surface, 2e-3 * np.eye(fit.n_free)

    def llf(step):
        return surface.evaluate(surface.working(fit.values + step))[0]

    second = [[llf(a + b) - llf(a - b) - llf(b - a) + llf(-a - b) for a in steps] for b in steps]
    assert_allclose(fit.joint, np.linalg.inv(-np.array(second) / 1.6e-5), rtol=2e-3, atol=1e-5)


def test_more_points_change_no_printed_digit(wine):
    more = wine.fit(quadrature=61)
    assert_allclose(
        [wine.llf, *wine.params, *wine.bse], [more.llf, *more.params, *more.bse], 0, 5e-5
    )


@pytest.mark.parametrize("link", SOUND)
def test_averaged_probabilities(link):
    structure, sd = Structure.plain(3, 0, link=LINKS[link]), np.array([0.0, 0.3, 2.0, 15.0])
    eta, e = np.array([[-1.0, 2.5]] * 4), np.linspace(-9, 9, 20001)
    cdf = LINKS[link].cdf(eta[:, :, None] - sd[:, None, None] * e)
    expected = integrate.simpson(cdf * stats.norm.pdf(e), x=e)
    assert_allclose(averaged(structure, eta, sd).cumsum(axis=1)[:, :2], expected, atol=1e-8)
    if link == "probit":
        assert_allclose(expected, special.ndtr(eta / np.hypot(1, sd)[:, None]))


def test_a_users_own_link(data, slope):
    own = om.clmm(slope.model.formula, data, link=OwnLogit())
    assert_allclose(
        [*own.params, *own.bse, *own.icc], [*slope.params, *slope.bse, *slope.icc], 1e-4
    )


def test_reversed_levels_and_the_slopes_units(data, slope):
    other = om.clmm(slope.model.formula, data.assign(y=6 - data.y, t=2e4 + 100 * data.t))
    assert_allclose(other.llf, slope.llf, atol=5e-5, rtol=0)
    assert_allclose(other.params[["x", "t"]] * [-1, -100], slope.params[["x", "t"]], rtol=1e-4)
    assert_allclose(other.cov_re["id"].loc["t", "t"] * 1e4, slope.cov_re["id"].loc["t", "t"], 1e-4)
    assert_allclose(other.predict().iloc[:, ::-1], slope.predict(), atol=1e-5)
    assert_allclose(other.icc, slope.icc, rtol=1e-4)


def test_weights_are_rows_repeated_within_their_groups(data):
    formula = "y ~ x + (1 + t | id) + (1 | item)"
    weighted, repeated = (
        om.clmm(formula, data, weights="w"),
        om.clmm(formula, data.loc[data.index.repeat(data.w)].sample(frac=1, random_state=0)),
    )
    assert_allclose(
        [weighted.bic, *weighted.params, *weighted.bse],
        [repeated.bic, *repeated.params, *repeated.bse],
        rtol=1e-4,
    )
    assert_allclose(weighted.variance_components(), repeated.variance_components(), rtol=1e-3)
