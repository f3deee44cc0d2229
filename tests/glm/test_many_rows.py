"""The short cuts that large fits take give what the general code gives."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ordmodels as om
from ordmodels.formula import collinear_columns
from ordmodels.glm.kernel import fitting, proportional, warm
from ordmodels.glm.kernel.block import Block
from ordmodels.glm.kernel.likelihood import GLMLikelihood
from ordmodels.glm.kernel.problem import Problem, Structure

ROWS = 25_000


def simulated(levels=4):
    rng = np.random.default_rng(5)
    data = pd.DataFrame(rng.normal(size=(ROWS, 3)), columns=["a", "b", "o"])
    latent = data.a - 0.5 * data.b + data.o + rng.logistic(size=ROWS)
    return data.assign(y=pd.qcut(latent, levels, labels=False), w=rng.integers(1, 4, ROWS))


def as_problem(data):
    structure = Structure.plain(data.y.nunique(), 2)
    x, w = data[["a", "b"]].to_numpy(), data.w.to_numpy(float)
    return Problem(structure, data.y.to_numpy(), x, w, offset=-data.o.to_numpy())


@pytest.mark.parametrize("levels", [2, 3, 6])
@pytest.mark.parametrize("size", [0.5, 12.0])
@np.errstate(divide="ignore")
def test_the_closed_form_is_the_general_likelihood(levels, size, monkeypatch):
    block = Block(as_problem(simulated(levels)), 1.0)
    point = block.start() + size * np.append(np.zeros(levels - 1), [1, -1])
    fast, slope = block._closed_form(point, True), block.evaluate(point, False)
    monkeypatch.setattr(proportional, "evaluate", lambda *_: None)
    for ours, general in zip(fast, block.evaluate(point), strict=True):
        assert_allclose(ours, general, rtol=1e-9, atol=1e-7)
    for found in (slope, block.evaluate(point, False)):
        assert_allclose(found[1], fast[1], rtol=1e-9, atol=1e-7)


def test_the_warm_start_ends_at_the_maximum():
    problem = as_problem(simulated())
    surface = GLMLikelihood([problem], [np.arange(problem.n_params)])
    point, steps = warm.warm_start(surface, [problem], 200)
    assert steps and np.abs(surface.evaluate(point)[1]).max() < 1e-2


CHANGES = {
    "clean": lambda d: d,
    "badly scaled": lambda d: d.assign(a=3e9 + 1e3 * d.a, b=1e-9 * d.b),
    "nearly collinear": lambda d: d.assign(b=d.a + 1e-5 * d.b),
    "collinear": lambda d: d.assign(b=3 * d.a + 1),
    "outlier": lambda d: d.assign(a=d.a.where(d.index != 7, 1e6)),
    "rare dummy": lambda d: d.assign(b=1.0 * (d.index < 6)),
    "rare level": lambda d: d.assign(y=d.y.where(d.index != 3, 1.5)),
    "separated by three rows": lambda d: d.assign(b=1.0 * d.index.isin(d.index[d.y == 3][:3])),
    "separated": lambda d: d.assign(b=1.0 * (d.y == 3)),
    "one heavy row": lambda d: d.assign(w=d.w.where(d.index != 11, 10**6)),
}


@pytest.mark.parametrize(
    ("change", "link"), [*((change, "logit") for change in CHANGES), ("clean", "cloglog")]
)
def test_fits_and_warnings_are_those_of_plain_newton(change, link, monkeypatch):
    data = CHANGES[change](simulated())

    def run():
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            fit = om.clm("y ~ a + b", data, weights="w", offset="o", link=link)
        return fit, [str(w.message) for w in caught]

    fast, said = run()
    monkeypatch.setattr(proportional, "evaluate", lambda *_: None)
    monkeypatch.setattr(fitting, "warm_start", lambda surface, *_: (surface.start(), 0))
    plain, expected = run()
    assert said == expected and fast.converged == ("separated" not in change)
    assert_allclose(fast.llf, plain.llf, rtol=1e-10)
    firm = fast.params.index.difference(fast.unbounded)
    assert_allclose((fast.params - plain.params)[firm] / plain.bse[firm], 0, atol=1e-5)
    assert_allclose(fast.bse[firm], plain.bse[firm], rtol=1e-5)


def test_collinearity_is_judged_on_all_rows():
    a, b = np.random.default_rng(0).normal(size=(2, ROWS))
    swamped = np.column_stack([a, b])
    swamped[1] = 1e14  # a row that the sample passes over
    assert collinear_columns(swamped).tolist() == [1]
    assert collinear_columns(np.column_stack([a, np.arange(ROWS) == 1])).tolist() == []
    assert collinear_columns(np.column_stack([a, 1 + 1e-15 * b])).tolist() == [1]


@pytest.mark.parametrize("weighted", [False, True])
def test_rotating_the_coefficients_is_rotating_the_columns(weighted, monkeypatch):
    data = simulated()
    data = data.assign(a=3e9 + 1e3 * data.a, b=1e-6 * (data.b + 3 * data.a))
    problem = as_problem(data if weighted else data.assign(w=1))
    rotating = Block(problem, 1.0)
    monkeypatch.setattr("ordmodels.glm.kernel.block._ROTATE_FROM", np.inf)
    plain = Block(problem, 1.0)
    assert rotating._rotation is not None and plain._rotation is None
    assert_allclose(rotating.common, plain.common, atol=1e-12)
    assert_allclose(rotating.start(), plain.start(), atol=1e-12)
    assert_allclose(rotating.thinned(5).common, plain.thinned(5).common, atol=1e-12)
    for size in (0.5, 200.0):  # the second is beyond the closed form
        point = plain.start() + size * np.array([0, 0, 0, 1, -1])
        with np.errstate(all="ignore"):
            for ours, theirs in zip(rotating.evaluate(point), plain.evaluate(point), strict=True):
                assert_allclose(ours, theirs, rtol=1e-9, atol=1e-7)
