"""Formulas as users of R and Stata write them."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ordmodels as om
from ordmodels.errors import DataWarning, InputError
from ordmodels.formula import prepare

R = json.loads((Path(__file__).parents[1] / "reference/formula/answers.json").read_text())


@pytest.fixture
def d():
    return pd.DataFrame(R["data"]).assign(g=list("abcd") * 20)


@pytest.mark.parametrize("side", R["fits"])
def test_a_formula_means_what_it_does_in_r(d, side, tmp_path):
    fit = om.clm(f"y ~ {side}", d)
    assert fit.llf == pytest.approx(R["fits"][side]["llf"], abs=1e-7)
    assert_allclose(sorted(fit.params), sorted(R["fits"][side]["params"]), atol=1e-4)
    fit.save(tmp_path / "fit.ordm")
    assert_allclose(om.load(tmp_path / "fit.ordm").predict(d[5:6]), fit.predict()[5:6])


@pytest.mark.parametrize("code", R["bases"])
def test_a_basis_on_new_rows_is_that_of_r(d, code):
    design = prepare(f"y ~ {code}", d).design()[0]
    assert_allclose(design.build(pd.DataFrame({"x": R["new"]})), R["bases"][code], atol=1e-9)


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("I(m & t == 3)", "I(m & (t == 3))"),
        ("I(t > 1 && t < 5 || m)", "I(((t > 1) & (t < 5)) | m)"),
        ("I(!(g == 'a') & g != 'b|c')", "I(g != 'a')"),
        ("I(m ^ (t > 3))", "I(m != (t > 3))"),
        ("I(~(1 * m))", "I(1 - m)"),
        ("I(1.0 * m & t > 2)", "I(m * (t > 2))"),
        ("I((t & 2) == 2)", "I(t.isin([2, 3, 6]))"),
        ("I(t**30 / 6**30)", "I((t / 6)**30)"),
        ("I(2**-t)", "I(0.5**t)"),
        ("I(t.map(lambda v: v > 1 and v < 5))", "I(t.between(2, 4))"),
        ("factor(g, levels=c('d', 'c', 'b', 'a'), labels=c(9, 1, 1, 1))", "I(g != 'd')"),
        ("factor(t, ordered=TRUE)", "C(t)"),
        ("C(C(g, Treatment('c')))", "C(g, Treatment('c'))"),
        ("C(C(g, levels=list('dcba')), Sum)", "C(g, Sum, list('dcba'))"),
        ("C(g, Treatment(2), list('zabcd'))", "C(g, Treatment('b'))"),
        ("C(g, Sum(1), list('zabcd'))", "C(g, Sum('a'))"),
    ],
)
def test_two_ways_to_write_one_term(d, typed, meant):
    assert_allclose(*(prepare(f"y ~ {code}", d).design()[1] for code in (typed, meant)))


def test_a_product_of_integers_has_integer_levels(d):
    assert "factor(t * 2)[T.4]" in om.clm("y ~ factor(t * 2)", d).params


def test_a_reference_that_no_row_has(d):
    with pytest.warns(DataWarning, match="'z', which no row has"):
        om.clm("y ~ C(g, Treatment(0), list('zabcd'))", d)


def test_an_older_fit_keeps_pythons_operators(d):
    factor = prepare("y ~ I(t == 3 & m)", d).factors["I(t == 3 & m)"]
    del factor.as_in_r, factor._tree
    assert factor.evaluate(d).equals(d.t == 3 & d.m)


@pytest.mark.parametrize(
    ("formula", "advice"),
    [
        ("y ~ x + cluster(g)", "groups="),
        ("y ~ x + strata(g)", "nominal="),
        ("cbind(y, t) ~ x", "weights="),
        ("d$y ~ d$x", "column alone"),
        ("y ~ log(d$x)", "column alone"),
        ("y ~ i.g", r"C\(x\)"),
        ("y ~ c.x", "just x"),
        ("y ~ ib2.t", "Treatment"),
        ("y ~ i.g##c.x", r"a\*b"),
        ("y ~ splines::ns(x, 3)", "package's name"),
        ("y ~ (x + t)^2", r"\*\*"),
        ("y ~ x^2", r"I\(x\*\*2\)"),
        ("y ~ I(t & m)", "join conditions"),
        ("y ~ I(t & 2 == 2)", "brackets"),
        ("y ~ I((1 * m) ^ (1 * m))", "unclear"),
        ("y ~ poly(t, 6)", "limit is 5"),
        ("y ~ poly(x, t)", "one variable"),
        ("y ~ ns(t, 20)", "lower df"),
        ("y ~ bs(x, df=10**8)", "limit"),
        ("y ~ offset(t):x", "no coefficient"),
        ("y ~ offset(g)", "must hold numbers"),
    ],
)
def test_advice(d, formula, advice):
    with pytest.raises(InputError, match=advice):
        om.clm(formula, d)


def test_an_offset_term_is_the_keyword(d):
    term, keyword = om.clm("y ~ . - g + offset(t)", d), om.clm("y ~ x + m", d, offset="t")
    pd.testing.assert_series_equal(term.params, keyword.params)
    with pytest.raises(InputError, match="one place"):
        om.clm("y ~ x + offset(t)", d, offset="t")
    for call in (
        lambda: om.catglm("y ~ offset(t)", d),
        lambda: om.clm("y~1", d, scale="~offset(t)"),
    ):
        with pytest.raises(InputError, match="main formula of clm"):
            call()


def test_an_effect_counts_the_offset_that_moves_with_it(d):
    fit = om.clm("y ~ x + offset(log(x + 1))", d)
    up, down = (fit.predict(d.assign(x=d.x + step)).mean() for step in (1e-5, -1e-5))
    assert_allclose(np.ravel(fit.get_margeff().margeff), (up - down) / 2e-5, rtol=1e-4)


def test_margins_that_are_not_written_out_count_as_columns():
    wide = pd.DataFrame(np.random.default_rng(0).random((40, 60)) < 0.5).add_prefix("x")
    side = " + ".join(":".join(wide.columns[j : j + 10]) for j in range(0, 60, 10))
    with pytest.raises(InputError, match="limit is 5,000"):
        om.clm(f"y ~ {side}", wide.assign(y=[1, 2] * 20))


def test_choice_formulas():
    travel, keys = om.datasets.load_travel_mode(), {"case": "individual", "alternative": "mode"}
    for side in ("0 + gcost", "gcost - 1"):
        assert list(om.nested_logit(f"choice ~ {side}", travel, **keys).params.index) == ["gcost"]
    with pytest.raises(InputError, match="chooser="):
        om.nested_logit("choice ~ gcost | income", travel, **keys)


@pytest.mark.parametrize("side", ["(.)**10", "(.)*(.)*(.)*(.)*(.)", "*", ":"])
def test_too_many_columns_are_refused_before_they_are_made(side):
    wide = pd.DataFrame(np.random.default_rng(0).random((40, 30)) < 0.5).add_prefix("x")
    side = side.join(wide.columns) if len(side) == 1 else side
    with pytest.raises(InputError, match="limit is 5,000"):
        om.clm(f"y ~ {side}", wide.assign(y=[1, 2] * 20))
