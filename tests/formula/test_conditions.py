"""Conditions and labelled numbers in survey files, and columns that a model does not read."""

import datetime
import decimal

import numpy as np
import pandas as pd
import pytest

import ordmodels as om
from ordmodels.errors import DataWarning, InputError, collected
from ordmodels.formula import subset_mask

MALE = [0, 1, 0, 1, 0, 1]
AGE = [20, 20, 70, 70, 20, 20]


@pytest.mark.parametrize("dtype", [int, float, bool, object, "Int8", "boolean", "category"])
@pytest.mark.parametrize(
    ("condition", "rows"),
    [
        ("!male", [0, 2, 4]),
        ("!male | age > 60", [0, 2, 3, 4]),
        ("~`male` | (age > 60)", [0, 2, 3, 4]),
        ("not male or age > 60", [0, 2, 3, 4]),
        ("!(male & age < 60)", [0, 2, 3, 4]),
        ("male & age > 60", [3]),
        ("!male | male == 1 & age > 60", [0, 2, 3, 4]),
    ],
)
def test_a_column_of_0_and_1_is_a_condition(condition, rows, dtype):
    data = pd.DataFrame({"male": MALE, "age": AGE}, index=[7] * 6).astype({"male": dtype})
    before = data.copy()
    assert np.flatnonzero(subset_mask(condition, data)).tolist() == rows
    pd.testing.assert_frame_equal(data, before)


def test_the_same_column_is_still_a_number_elsewhere_in_the_condition():
    data = pd.DataFrame({"male": MALE, "age": AGE})
    assert np.flatnonzero(subset_mask("!male | male * age > 60", data)).tolist() == [0, 2, 3, 4]


def test_a_missing_flag_is_neither_true_nor_false():
    data = pd.DataFrame({"male": [np.nan, np.nan, 0, 1], "age": [20, 70, 20, 20]})
    assert subset_mask("!male | age > 60", data).tolist() == [False, True, True, False]


def test_other_numbers_are_no_condition():
    data = pd.DataFrame({"children": [0, 1, 2, 3, 2, 0], "age": AGE})
    with pytest.raises(InputError, match="uses 'children' as a condition"):
        subset_mask("children & age > 60", data)
    assert np.flatnonzero(subset_mask("children > 0 & age > 60", data)).tolist() == [2, 3]


@pytest.mark.parametrize(
    ("terms", "advice"),
    [
        ("age education", r"Join terms with \+"),
        ("I(age %% 2)", "Write % for"),
        ("I(education ~= 2)", "Write != for"),
        ("C(education, contr.sum)", r"C\(x, Sum\)"),
        ("I(max(age, 20))", "Join conditions with &"),
        ("I(1 if education == 1 else 0)", "isin"),
        ("te(cr(age), cr(education))", r"'knots'\. Give each spline its size"),
    ],
)
def test_advice(terms, advice):
    with pytest.raises(InputError, match=advice):
        om.clm(f"N1 ~ {terms}", om.datasets.load_bfi().head(200))


def test_polars_dates_times_and_decimals_stay_in_arrow_until_they_are_read(monkeypatch, tmp_path):
    pl = pytest.importorskip("polars")
    pytest.importorskip("pyarrow")
    rng = np.random.default_rng(0)
    y, x, wave = rng.integers(1, 4, (3, 60))
    data = pl.DataFrame({"y": y}).with_columns(
        price=pl.Series([decimal.Decimal(int(v)) / 4 for v in x]),
        day=pl.Series([datetime.date(2020, 1, v) for v in wave]),
        time=datetime.time(9),
        key=pl.Series(x).cast(getattr(pl, "Int128", pl.Int64)),
        beyond_python=pl.Series([2**30] * 60, dtype=pl.Int32).cast(pl.Date),
    )
    monkeypatch.setattr(pl.Series, "to_list", lambda self: pytest.fail(f"{self.name} was read"))
    fit = om.clm("y ~ price + C(day)", data, subset="price > 0.3 | key == 1")
    plain = om.clm("y ~ I(x / 4) + C(wave)", {"y": y, "x": x, "wave": wave})
    np.testing.assert_allclose(fit.params, plain.params, atol=1e-8)
    fit.save(tmp_path / "fit.ordm")
    np.testing.assert_allclose(om.load(tmp_path / "fit.ordm").predict(data), plain.predict())
    with pytest.raises(InputError, match="holds dates"):
        om.clm("y ~ day", data)


def ages():
    rng = np.random.default_rng(1)
    age = np.r_[[999] * 6, rng.integers(40, 70, 594)]
    return pd.DataFrame({"y": rng.integers(1, 4, 600), "x": rng.normal(size=600), "age": age})


def test_a_code_that_a_subset_lets_in():
    data = ages()
    old = data.age.between(61, 100).sum()
    with pytest.warns(DataWarning, match="keeps 6 rows where 'age' looks like a code.*999"):
        assert om.clm("y ~ x", data, subset="age > 60").nobs == old + 6
    with collected() as warned:
        assert om.clm("y ~ x", data, subset="age > 60 & age != 999").nobs == old
        assert om.clm("y ~ x", data, subset="age > 60", na_values={"age": [999]}).nobs == old
        om.clm("y ~ x", data, subset="age > 60", na_values={"age": []})
        om.clm("y ~ x", data, subset="age < 60")
        om.clm("y ~ x", data, subset="age == 999 | age < 50")
    assert not warned


def test_a_labelled_age_is_no_factor_in_silence_once_its_label_is_missing(tmp_path):
    path = tmp_path / "ages.dta"
    ages().astype({"age": "int32"}).to_stata(path, value_labels={"age": {999: "Refused"}})
    data = pd.read_stata(path)
    with pytest.warns(DataWarning, match="Categorical of numbers.*factor of 30 levels"):
        om.clm("y ~ age", data, na_values=["Refused"])
    with collected() as warned:
        om.clm("y ~ C(age)", data, na_values=["Refused"])
        om.clm("y ~ age", ages().iloc[6:].astype({"age": "category"}))
    assert not warned
