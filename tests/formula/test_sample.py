from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from ordmodels.errors import DataWarning, InputError
from ordmodels.formula import from_arrays, prepare

FORMULA = "y ~ x + C(k) + a + flag"


def with_gaps(data):
    frame = data.convert_dtypes()
    for row, name in enumerate(["y", "x", "k", "a", "flag"]):
        frame.loc[row, name] = pd.NA
    return frame


FORMS = {
    "nullable": lambda f: f,
    "arrow": lambda f: f.convert_dtypes(dtype_backend="pyarrow"),
    "objects": lambda f: f.astype(object),
    "unused level": lambda f: f.assign(a=pd.Categorical(f.a, ["o", "p", "q", "r", "s"])),
    "blank text": lambda f: f.assign(a=f.a.fillna("  ")),
    "blank category": lambda f: f.assign(a=f.a.fillna("").astype("category")),
    "small integers": lambda f: f.astype({"k": "UInt8", "y": "Int8"}),
    "decimals": lambda f: f.assign(x=[None if v is pd.NA else Decimal(v) for v in f.x]),
    "repeated index": lambda f: f.set_axis(["i"] * len(f)),
    "multi index": lambda f: f.set_index(["b", "k"], drop=False),
    "polars": pl.from_pandas,
    "lazy polars": lambda f: pl.from_pandas(f).lazy(),
    "arrow table": lambda f: pa.Table.from_pandas(f).replace_schema_metadata(),
    "dict": lambda f: f.to_dict("series"),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_kind_of_frame_gives_the_same_sample(data, form):
    expected = prepare(FORMULA, data.iloc[5:])
    sample = prepare(FORMULA, FORMS[form](with_gaps(data)))
    assert sample.dropped == {f"missing {name}": 1 for name in ["y", "x", "k", "a", "flag"]}
    assert sample.response.levels == [1, 2, 3, 4]
    assert_array_equal(sample.y, expected.y)
    assert sample.design()[0].names == expected.design()[0].names
    assert_allclose(sample.design()[1], expected.design()[1])


def test_the_sample_and_the_users_frame_are_independent(data):
    before = data.copy()
    sample = prepare(FORMULA, data)
    pd.testing.assert_frame_equal(data, before)
    assert not np.shares_memory(sample.frame.x.to_numpy(), data.x.to_numpy())


@pytest.mark.parametrize(
    "subset",
    [
        lambda d: "k > 1",
        lambda d: d.k > 1,
        lambda d: (d.k > 1).iloc[::-1],
        lambda d: (d.k > 1).tolist(),
        lambda d: (d.k > 1).astype("boolean").where(d.k > 1),
        lambda d: d.index[d.k > 1],
        lambda d: lambda frame: frame.k > 1,
    ],
)
def test_forms_of_subset(data, subset):
    data = data.set_axis(data.index + 100)
    sample = prepare("y ~ x", data, subset=subset(data))
    assert sample.index.equals(data.index[data.k > 1])
    assert sample.dropped == {"outside the subset": (data.k == 1).sum()}


def test_weights_follow_their_rows(data):
    weights = data.k - 1.0
    weights[data.index[data.k == 3][0]] = np.nan
    for given in (weights.to_numpy(), weights.iloc[::-1], pl.Series(weights.to_numpy())):
        sample = prepare("y ~ x", data, weights=given)
        assert_array_equal(sample.weights, weights[weights > 0])
        assert sample.dropped == {"missing (weights)": 1, "of zero weight": (weights == 0).sum()}


def test_an_expression_may_fill_its_own_gaps(data):
    data.loc[:9, "x"] = np.nan
    assert prepare("y ~ I(x > 0)", data).nobs == len(data) - 10
    assert prepare("y ~ x.fillna(0) + x.isna()", data).design()[1][:, 0].sum() == 10


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weights": "x"}, "'x' is negative"),
        ({"weights": "a"}, "must hold numbers"),
        ({"weights": "kk"}, "Did you mean 'k'"),
        ({"weights": [1, 2]}, "90 rows; it has 2 values"),
        ({"weights": [np.inf] * 90}, "infinite"),
        ({"weights": pd.Series(1.0, index=range(1, 91))}, "index does not match"),
        ({"weights": np.zeros(90)}, "No rows are left.*90 of zero weight"),
        ({"subset": "k > 5"}, "No rows are left.*90 outside the subset"),
        ({"subset": "nope > 5"}, "Cannot evaluate subset"),
        ({"subset": "x"}, "True and False"),
        ({"subset": [0, 1] * 45}, "mask or index labels"),
        ({"subset": [3, 400]}, "400"),
        ({"subset": "y == 2"}, "only one level"),
        ({"weight_type": "freq"}, "'frequency', 'sampling'"),
        ({"missing": "none"}, "'drop', 'raise'"),
        ({"levels": [1, 2, 3]}, "value 4, which is not in levels"),
        ({"levels": [1, 2, 2, 3, 4]}, "twice"),
        ({"levels": {1, 2, 3, 4}}, "must be a list"),
    ],
)
def test_bad_options(data, options, message):
    with pytest.raises(InputError, match=message):
        prepare("y ~ x", data, **options)


def test_bad_frames(data):
    with pytest.raises(InputError, match="'x' is missing in 1 row"):
        prepare("y ~ x", with_gaps(data).iloc[1:], missing="raise")
    with pytest.raises(InputError, match="2 columns called 'x'"):
        prepare("y ~ x", data.rename(columns={"k": "x"}))
    with pytest.raises(InputError, match="reset_index"):
        prepare("y ~ x", data.set_index("x"))
    with pytest.raises(InputError, match="No rows are left"):
        prepare("y ~ x", data.head(0))
    with pytest.raises(InputError, match="must be a pandas or polars"):
        prepare("y ~ x", "data.csv")
    with pytest.raises(InputError, match="one value a row"):
        prepare("y ~ x", data.assign(x=[[1]] * len(data)))


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ([f"{i},5" for i in range(30)], "looks like numbers.*'0,5'"),
        ([f"{i} " for i in range(30)], "looks like numbers.*'0 '"),
        ([*map(str, range(29)), "n/a"], "looks like numbers.*'n/a'"),
        ([*range(29), "?"], r"looks like numbers.*'\?'"),
        ([f"person {i}" for i in range(90)], "nearly one level a row.*'person 0'"),
        (pd.date_range("2020-01-01", periods=30), "dates"),
        (pd.date_range("2020-01-01", periods=30, tz="UTC"), "dates"),
        (pd.date_range("2020-01-01", periods=30).date, "dates"),
        (pd.period_range("2020-01", periods=30, freq="M"), "dates"),
        (pd.to_timedelta(range(30), unit="D"), "dates"),
        ([f"2020-01-{i + 1:02}" for i in range(30)], "dates"),
        ([np.inf, 1.0, 2.0], "infinite in 30 rows"),
    ],
)
def test_a_covariate_that_was_misread_is_refused(data, values, message):
    column = pd.Series(values).iloc[np.arange(90) % len(values)].reset_index(drop=True)
    with pytest.raises(InputError, match=f"'z'.*{message}"):
        prepare("y ~ z", data.assign(z=column)).design()


@pytest.mark.parametrize(
    ("values", "message"),
    [(["1", "2", "n/a"], "looks like numbers"), (["male", "Male ", "female"], "case or spaces")],
)
def test_a_doubtful_factor_warns_until_it_is_confirmed(data, values, message):
    frame = data.assign(z=values * 30)
    with pytest.warns(DataWarning, match=message):
        prepare("y ~ z", frame).design()
    assert prepare("y ~ C(z)", frame).design()[1].shape[1] == 2


def test_a_giant_text_factor_is_never_silent():
    frame = pd.DataFrame({"y": np.arange(600) % 2, "who": [f"p{i // 5}" for i in range(600)]})
    with pytest.warns(DataWarning, match="'who' is text with 120 levels"):
        prepare("y ~ who", frame).design()


def test_arrays_say_the_same_as_a_formula(data):
    formula, frame = from_arrays(data.y.to_numpy(), data[["x", "k"]].to_numpy())
    assert formula == "y ~ x1 + x2"
    assert_allclose(prepare(formula, frame).design()[1], data[["x", "k"]])
    assert from_arrays(data.y, data[["x"]].add_prefix("a "))[0] == "y ~ Q('a x')"
    with pytest.raises(InputError, match="different indexes"):
        from_arrays(data.y, data[["x"]].iloc[::-1])


@pytest.mark.parametrize("loaded", [False, True])
def test_other_columns_can_be_looked_up_after_the_fit(data, loaded):
    data = data.set_axis(data.index + 100)
    sample, expected = prepare("y ~ x", data, subset="k > 1"), data.a[data.k > 1]
    forms = [data.a, data.a.iloc[::-1], data.a.to_numpy(), expected, expected.tolist()]
    if loaded:
        sample.source = None
        with pytest.raises(InputError, match=r"groups=data\['a'\]"):
            sample.lookup("a", "groups")
    for values in forms if loaded else ["a", *forms]:
        assert sample.lookup(values, "groups").tolist() == expected.tolist()
