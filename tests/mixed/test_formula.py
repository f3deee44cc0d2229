"""Random terms as they are written, and the calls that are refused."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ordmodels as om
from ordmodels.errors import InferenceWarning, InputError, NotApplicableError
from ordmodels.formula.language.random_terms import has_random_terms, split_random


@pytest.mark.parametrize(
    ("formula", "fixed", "terms"),
    [
        ("y ~ (1|a) + x", "y ~ 1 + x", [(True, "1", ("a",), True)]),
        (
            "y ~ (a + b)*c + (t - 1 || `my id`)",
            "y ~ (a + b)*c",
            [(False, "1 + t", ("my id",), False)],
        ),
        ("y ~ (t | a/b:C(c))", "y ~ 1", [(True, "1 + t", g, True) for g in [("a",), tuple("abc")]]),
        ("y ~ (0 + I(t - 1) | Q('a|b'))", "y ~ 1", [(False, "1 + I(t - 1)", ("a|b",), True)]),
    ],
)
def test_terms_are_read(formula, fixed, terms):
    rest, found = split_random(formula)
    assert (rest, [tuple(vars(term).values()) for term in found]) == (fixed, terms)


def test_other_bars_are_no_random_terms():
    assert not any(map(has_random_terms, ["y ~ I(a | b)", "y ~ (`a|b` + c)", "y ~ (x == '|')", 3]))


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ("(1 + t || id)", "(0 + t | id) + (1 | id)"),
        ("(1 | school/pupil)", "(1 | id) + (1 | school)"),
        ("(1 + late | id)", "(0 + late | id)"),
    ],
)
def test_two_spellings_of_one_model(data, one, other):
    data["late"] = np.where(data.item > 4, "yes", "no")
    a, b = (om.clmm(f"y ~ x + {terms}", data, quadrature=1) for terms in (one, other))
    assert_allclose([a.aic, *a.params, *a.bse], [b.aic, *b.params, *b.bse], rtol=1e-4)
    assert_allclose(a.predict(), b.predict(), atol=1e-5)
    if "late" in one:
        assert list(b.cov_re["id"]) == ["late[no]", "late[yes]"]
        assert_allclose(
            b.random_effects["id"]["late[yes]"], a.random_effects["id"].sum(axis=1), atol=1e-4
        )


def test_a_dot_leaves_out_the_grouping_columns_and_missing_groups_are_dropped(data):
    data["id"] = ("p" + data.id.astype(str)).where(data.index > 2)
    fit = om.clmm("y ~ . + (1 | id)", data[["y", "x", "id"]])
    assert list(fit.params.index[4:]) == ["x"]
    assert "3 missing id" in str(fit.summary())


def test_clm_and_ordgee_hand_the_formula_on(data):
    formula = "y ~ x + (1 | id)"
    direct = om.clmm(formula, data, link="probit", weights="w")
    assert om.clm(formula, data, link="probit", weights="w").llf == direct.llf
    with pytest.warns(InferenceWarning, match="fitted by clmm"):
        assert om.ordgee(formula, data, link="probit", weights="w").llf == direct.llf
    with pytest.raises(InputError, match="clmm, where ordgee's association= does not apply"):
        om.ordgee(formula, data, association="independence")


@pytest.mark.parametrize(
    ("right", "options", "message"),
    [
        ("x", {}, "no random term"),
        ("x + (1 | idd)", {}, "'idd'.*Did you mean 'id'"),
        ("x + (1 | id + item)", {}, "a term each"),
        ("x + (1 | )", {}, "Cannot read"),
        ("x + (0 | id)", {}, "no effects"),
        ("x - (1 | id)", {}, "only be added"),
        ("x + (1 | id) + (t | id)", {}, "repeat 'Intercept'"),
        ("x + (1 | id)", {"subset": "id == 1"}, "only one level"),
        ("x + (1 | id)", {"link": "cauchit"}, "log-concave"),
        ("x + (1 | id)", {"link": "laplace"}, "smooth"),
        ("x + (1 | id)", {"link": om.Student(3)}, "log-concave"),
        ("x + (1 | id)", {"quadrature": 0}, "at least 1"),
        ("x + (1 | id)", {"quadrature": "laplace"}, "'auto'"),
        ("x + (t + x | id)", {"quadrature": 30}, "27,000 nodes"),
        ("x + (1 | id) + (1 | item)", {"quadrature": 5}, "single grouping factor"),
        ("x + (1 | id)", {"cov_type": "expected"}, "no expected"),
        ("x + (1 | id)", {"groups": "item"}, "splits rows"),
        ("x + (C(id) | item)", {}, "limit is 20"),
    ],
)
def test_refusals(data, right, options, message):
    with pytest.raises(InputError, match=message):
        om.clmm(f"y ~ {right}", data, **options)


def test_crossed_factors_have_limits(data):
    rows = np.arange(20_000)
    large = pd.DataFrame({"y": rows % 3, "a": rows % 7001, "b": rows % 6007})
    with pytest.raises(InputError, match="6,007 random effects of 'b'.*limit is 6,000"):
        om.clmm("y ~ (1 | a) + (1 | b)", large)
    with pytest.raises(NotApplicableError, match="crossed"):
        om.clmm("y ~ (1 | id) + (1 | item)", data, cov_type="robust")
