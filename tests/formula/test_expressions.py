"""Expressions mean what their writer meant, in the fit and on new rows."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import ordmodels as om
from ordmodels.errors import DataWarning, InputError
from ordmodels.formula import prepare
from tests.formula.test_design import design_of, rebuilt


def test_logical_values_add_as_numbers(data):
    x = design_of("y ~ I(flag + (x > 0)) + I(flag - (k > 1)) + I(-flag)", data)[1]
    flag = data.flag.astype(int)
    assert_array_equal(x, np.c_[flag + (data.x > 0), flag - (data.k > 1), -flag])


def test_a_missing_logical_leaves_the_other_rows_alone(data):
    design, x = design_of("y ~ I(x * ~flag)", data)
    new = data.astype({"flag": "boolean"})
    new.loc[0, "flag"] = pd.NA
    assert_allclose(rebuilt(design, new), np.r_[[[np.nan]], x[1:]])


def test_filling_one_column_does_not_excuse_another(data):
    data = data.assign(x=data.x.mask(data.index < 5), z=data.x.mask(data.index > 79))
    assert prepare("y ~ I((z > 0) * x.fillna(0))", data).dropped == {"missing z": 10}
    assert prepare("y ~ x.fillna(z)", data).dropped == {}
    assert prepare("y ~ np.where(x.isna(), z, x)", data).dropped == {}


@pytest.mark.parametrize("term", ['I(a > "q")', "a.cat.codes", 'I(a == "p")'])
def test_new_rows_take_the_order_of_the_fit(data, term):
    ordered = data.astype({"a": pd.CategoricalDtype(["r", "q", "p"], ordered=True)})
    design, x = design_of(f"y ~ {term}", ordered)
    for new in (data, data.astype({"a": "category"}), data.assign(a=data.a.str.upper())):
        assert_array_equal(rebuilt(design, new), x)
    with pytest.raises(InputError, match="has not seen"):
        rebuilt(design, data.assign(a="s"))


def test_new_rows_are_read_as_in_the_fit_after_saving_too(data, tmp_path):
    fit = om.clm('y ~ I(k == 2) + I(a == "q") + I(b > "u")', data.astype({"b": ordered("uv")}))
    fit.save(tmp_path / "fit", rows=False)
    new = data.assign(k=data.k.astype(str), a=data.a.str.upper() + " ")
    assert_allclose(om.load(tmp_path / "fit").predict(new), fit.predict())


def ordered(labels):
    return pd.CategoricalDtype(list(labels), ordered=True)


@pytest.mark.parametrize("model", [om.clm, om.ordgee])
def test_a_response_takes_its_order_from_c(data, model):
    own = {"groups": data.index // 2} if model is om.ordgee else {}
    fit = model("C(y, levels=[4, 3, 2, 1]) ~ x", data, **own)
    assert_allclose(fit.params, model("y ~ x", data, levels=[4, 3, 2, 1], **own).params)
    with pytest.raises(InputError, match="does not list the value 1"):
        model("C(y, levels=[4, 3, 2]) ~ x", data, **own)


def test_rows_from_outside_the_data_are_refused(data):
    data = data.sample(frac=1, random_state=0)
    names = {"df": data, "matrix": data[["x", "k"]].to_numpy()}
    for term in ("I(x * df.k)", "I(x * matrix[:, 1])"):
        with pytest.raises(InputError, match="from outside the data"):
            design_of(f"y ~ {term}", data, namespace=names)
    x = design_of("y ~ I(x - df.x.mean())", data, namespace=names)[1]
    assert_allclose(x[:, 0], data.x - data.x.mean())


def test_a_fit_keeps_its_constants(data):
    knots = [0.0]
    design, x = design_of("y ~ hinge(x, knots[0])", data, namespace={"knots": knots})
    knots[0] = 1.0
    assert_array_equal(rebuilt(design, data), x)


def test_enclosing_functions_names_are_found(data):
    def twice(x):
        return 2 * x

    def inner():
        return next(om.clm("y ~ twice(x)", data) for _ in range(1))

    assert_allclose(inner().llf, om.clm("y ~ x", data).llf)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ x + x**2", r"write I\(x\*\*2\)"),
        ("y - k ~ x", "Write a difference"),
        ("y ~ . - flog", "removes 'flog'.*'flag'"),
        ("y ~ log(k, x)", "too many arguments"),
        ("y ~ (x + k)^2", r"Write \*\* for \^"),
        ("y ~ as.factor(k)", r"A factor is C\(x\)"),
        ("y ~ a %in% b", "nested"),
        ("y ~ relevel(a, ref='q')", "Treatment"),
    ],
)
def test_formulas_that_would_mean_something_else(data, formula, message):
    with pytest.raises(InputError, match=message):
        design_of(formula, data)


def test_a_dot_of_one_column_can_be_crossed(data):
    assert design_of("y ~ .**2", data[["y", "x"]])[0].names == ["x"]


def test_empty_and_contradictory_hypotheses(data):
    fit = om.clm("y ~ x", data)
    with pytest.raises(InputError, match="empty"):
        fit.wald_test(" ")
    with pytest.raises(InputError, match="contradict"):
        fit.wald_test("x = 0, x = 1")
    assert_allclose(fit.wald_test("x = 1, 2*x = 2").pvalue, fit.wald_test("x = 1").pvalue)


def test_a_column_called_intercept(data):
    fit = om.clm("y ~ .", data[["y", "x"]].rename(columns={"x": "Intercept"}))
    assert_allclose(fit.params["Q('Intercept')"], om.clm("y ~ x", data).params["x"])


def test_numbers_read_as_categories_are_noticed(data):
    data["v"] = pd.Categorical([f"{i % 30},5" for i in range(len(data))])
    with pytest.warns(DataWarning, match="'v' is a Categorical of text that looks like numbers"):
        design_of("y ~ v", data)
    assert len(design_of("y ~ C(v)", data)[0].names) == 29


def test_statas_missing_values_are_missing(data, tmp_path):
    data[["y", "x"]].mask(data.x > 1).to_stata(tmp_path / "data.dta")
    read = pd.read_stata(tmp_path / "data.dta", convert_missing=True)
    assert_allclose(om.clm("y ~ x", read).params, om.clm("y ~ x", data[data.x <= 1]).params)
