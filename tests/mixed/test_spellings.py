"""Other spellings of random terms. The effects and groups are those of lme4 1.1-31's lFormula."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ordmodels as om
from ordmodels.errors import InputError, collected
from ordmodels.formula.language.random_terms import has_random_terms, split_random


def read(term):
    return split_random(f"y ~ x + {term}")


@pytest.mark.parametrize(
    ("effects", "intercept"),
    [
        ("(0 + x)", False),
        ("-1 + x", False),
        ("(x - 1)", False),
        ("(x + t) - 1", False),
        ("x + (0)", False),
        ("x + -1", False),
        ("1 + (x - 1)", False),
        ("(0 + x) * t", False),
        ("0 + (1 + x)", True),
        ("x - 0", True),
        ("I(x - 1)", True),
    ],
)
def test_the_last_0_or_1_decides(effects, intercept):
    [term] = read(f"({effects} | id)")[1]
    assert term.intercept == intercept


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("((1 | id))", "(1 | id)"),
        ("((1 | id) + (1 | a))", "(1 | id) + (1 | a)"),
        ("(1 | (a:b))", "(1 | a:b)"),
        ("(1 | a %in% b)", "(1 | a:b)"),
        ("(1 | interaction(a, factor(b)))", "(1 | a:b)"),
        ("(1 | a/b/c)", "(1 | a) + (1 | a:b) + (1 | a:b:c)"),
        ("(1 | a/(b/c))", "(1 | a/b/c)"),
        ("(1 | (a/b)/c)", "(1 | a/b/c)"),
        ("(1 | as.factor(id))", "(1 | id)"),
        ("us(t | id)", "(t | id)"),
        ("diag(1 + t | a/b)", "(t || a/b)"),
    ],
)
def test_one_term_in_two_spellings(typed, meant):
    assert read(typed) == read(meant)


def test_fixed_terms_in_the_same_brackets_stay():
    assert read("(t + (1 | id))") == ("y ~ x + (t)", read("(1 | id)")[1])


def test_a_function_of_a_logical_or_is_no_random_term():
    assert not has_random_terms("y ~ exp(a | b) + log(1 + (a | b)) + x:I((a | b))")


@pytest.mark.parametrize(
    ("term", "reason"),
    [
        ("ar1(0 + item | id)", "autoregressive covariance, which clmm cannot fit"),
        ("exp(t + 0 | id)", "spatial covariance"),
        ("t:(1 | id)", "can only be added"),
        ("((1 | item) | id)", "inside another"),
    ],
)
def test_what_cannot_be_fitted(data, term, reason):
    for model in (om.clmm, om.clm):
        with pytest.raises(InputError, match=reason):
            model(f"y ~ x + {term}", data)


@pytest.mark.parametrize("cells", [["u:p", "v:p", "u:q", "v:q"], ["u:p", "u:q", "v:q"]])
def test_an_effect_for_each_cell_of_an_interaction(data, cells):
    cell = np.resize(cells, len(data))
    data = data.assign(b=[text[0] for text in cell], g=[text[2] for text in cell])
    model = om.CumulativeLinkMixed.from_formula("y ~ x + (0 + t + b:g | id)", data)
    [grouping] = model._groupings
    assert grouping.names == [*(f"b[{text[0]}]:g[{text[2]}]" for text in cells), "t"]
    indicators = cell[:, None] == np.array(cells)
    assert_allclose(grouping.z(data), np.column_stack([indicators, data.t]), atol=1e-12)


def test_advice_spells_uncorrelated_levels_as_they_were_typed(data):
    with collected() as warned:
        om.clmm("y ~ x + (g || id)", data.assign(g=np.resize(list("abc"), len(data))))
    assert "in place of (1 + g || id)" in str(warned)
