"""The rule for when two labels are the same, and the reader of columns. The data are simulated."""

import datetime

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import ordmodels as om
from ordmodels.errors import DataWarning, InputError
from ordmodels.formula import clean, match_labels, prepare
from ordmodels.formula.columns.decoding import SAS_ZERO, typed_decimals
from ordmodels.formula.columns.label_order import scale_numbers
from ordmodels.formula.columns.labels import match_identifiers
from ordmodels.formula.columns.na_values import without
from ordmodels.formula.columns.rounding import merge_split_ties
from ordmodels.trees.shared.nodes import Split
from tests.contract.cases import as_choices, study

WIDENED = float(np.float32(24.9))
DAY = pd.Timestamp("2020-01-07")


@pytest.fixture
def data():
    return study(240)


# Reading columns


def test_single_precision_is_the_decimal_that_numpy_prints():
    rng = np.random.default_rng(0)
    values = rng.choice([-1, 1], 20_000) * 10 ** rng.uniform(-13, 7, 20_000)
    singles = np.append(values, values.round(2)).astype(np.float32)
    printed = [float(str(value)) for value in singles]
    assert_array_equal(typed_decimals(singles), printed)
    assert_array_equal(typed_decimals(singles.astype(">f4")), printed)


def test_whole_and_extreme_singles_stay_as_they_are():
    singles = np.array([123456792, 3e38, 1e-40, 0, np.inf, np.nan, 0.5], dtype=np.float32)
    assert_array_equal(typed_decimals(singles), singles.astype(float))


@pytest.mark.parametrize(
    "dtype", ["float32", "float16", "Float32", "float32[pyarrow]", "Sparse[float32]", "category"]
)
def test_any_column_of_singles_is_read_as_typed(dtype):
    column = pd.Series([24.9, np.nan, 0.1], dtype="float32").astype(dtype)
    assert_array_equal(clean(column).astype(float), [24.9, np.nan, 0.1])


@pytest.mark.parametrize("dtype", [float, "Float64", object, "category"])
def test_the_zero_of_a_transport_file(dtype):
    column = pd.Series([SAS_ZERO, 0.0, 1e-70]).astype(dtype)
    assert clean(column).tolist() == [0, 0, 1e-70]
    assert column[0] == SAS_ZERO


@pytest.mark.parametrize("dtype", [object, "category", "binary[pyarrow]"])
def test_bytes_are_text(dtype):
    column = clean(pd.Series(["é".encode(), "ü".encode("latin-1"), b"  "]).astype(dtype))
    assert column[:2].tolist() == ["é", "ü"]
    assert column.isna().tolist() == [False, False, True]


@pytest.mark.parametrize(
    "column",
    [
        pd.Series([2**63 + 1, 2**63 + 2], dtype="uint64"),
        pd.Series(pd.array([2**60 + 1, 2**60 + 2, None], dtype="Int64")),
    ],
)
def test_long_identifiers_keep_their_digits(column):
    assert clean(column)[:2].tolist() == column[:2].tolist()


# The rule


@pytest.mark.parametrize(
    ("one", "other"),
    [
        (7, "007"),
        (7.0, b"7"),
        ("Don’t know ", "don't  know"),
        (24.9, WIDENED),
        (np.float32(24.9), "24.90"),
        (0.1 + 0.2, 0.3),
        (SAS_ZERO, 0),
        (DAY, "2020-01-07"),
        (DAY.to_datetime64().astype("M8[ns]"), datetime.date(2020, 1, 7)),
        (DAY.tz_localize("UTC"), "2020-01-07T01:00+01:00"),
        (10**19 + 1, "10000000000000000001"),
    ],
)
def test_the_same_label(one, other):
    assert match_labels([one], ["x", other, 1], "g").tolist() == [1]
    assert match_labels([other], ["x", one, 1], "g").tolist() == [1]


@pytest.mark.parametrize(
    ("one", "other"),
    [
        (24.9, 24.900001),
        (2, 2 - 1e-9),
        (10**15, 10**15 + 1.0),
        (10**19, "10000000000000000001"),
        (DAY, "2020-01-07 12:00"),
        (DAY, "07/01/2020"),
        (True, "1"),
    ],
)
def test_different_labels(one, other):
    assert match_labels([one], [other], "g").tolist() == [-1]
    assert match_labels([other], [one], "g").tolist() == [-1]


def test_distinct_levels_are_never_merged():
    assert match_labels(["1", "01"], ["01", "1"], "g").tolist() == [1, 0]
    with pytest.raises(InputError, match="could be any of the levels '01', '1'"):
        match_labels([1], ["01", "1"], "g")


def test_an_identifier_in_another_spelling():
    with pytest.warns(DataWarning, match="'AB' is taken for 'ab'"):
        assert match_identifiers(["AB", "ef"], ["ab", "cd"], "id").tolist() == [0, -1]
    assert match_identifiers(["CD", "AB"], ["ab", "AB", "cd"], "id").tolist() == [-1, 1]


# Its users


def as_days(numbers):
    return DAY + pd.to_timedelta(numbers, "D")


@pytest.mark.parametrize(
    ("fitted_as", "asked_as"),
    [
        (lambda ids: ids.map("{:03d}".format), lambda ids: ids),
        (as_days, lambda ids: as_days(ids).dt.strftime("%Y-%m-%d")),
        (lambda ids: ids / 10, lambda ids: (ids / 10).astype("float32").astype(float)),
    ],
)
def test_known_groups_are_found(data, fitted_as, asked_as):
    fit = om.clmm("y ~ x + (1 | id)", data.assign(id=fitted_as(data.id)), quadrature=1)
    assert_allclose(fit.predict(data.assign(id=asked_as(data.id))), fit.predict())


@pytest.mark.parametrize(
    ("column", "code"),
    [
        (pd.Series([99.9, 99.89], dtype="float32"), 99.9),
        (pd.Series([99.9, 99.89], dtype="float32").astype(float), 99.9),
        (pd.Series([24.9, 24.91], dtype="float32"), WIDENED),
        (pd.Series([99999999, 5], dtype="float32"), 99999999),
        (pd.Series([99999999, 99999998]), "99999999"),
        (pd.Series([b"Refused", b"Yes"]), b"refused"),
        (pd.Series(["9_refused", "1_yes"], dtype="category"), 9),
    ],
)
def test_a_missing_code_is_found(column, code):
    assert without(column, [code]).isna().tolist() == [True, False]


def test_a_reference_is_found_by_the_rule(data):
    expected = om.clm("y ~ C(g, Treatment('b'))", data).params
    for reference in ("'B '", "b'b'"):
        fit = om.clm(f"y ~ C(g, Treatment({reference}))", data)
        assert_allclose(fit.params, expected)


def test_wide_items_share_levels_despite_their_spelling(data):
    def labelled(column, labels):
        return pd.Categorical.from_codes(column - 1, labels, ordered=True)

    words = ["never", "rarely", "often", "always"]
    wide = data.drop(columns=["id", "item"])
    spelled = wide.assign(y=labelled(wide.y, words), y2=labelled(wide.y2, [*map(str.title, words)]))
    assert_allclose(om.ordgee("y + y2 ~ x", spelled).params, om.ordgee("y + y2 ~ x", wide).params)


def test_nests_are_matched_where_a_subset_leaves_rows_out(data):
    long = as_choices(data)
    long["alt"] = long.alt.map({1: "air", 2: "bus", 3: "car", 4: "rail"})
    nests = {"one": ["air", "bus"], "two": ["car", "rail"]}
    options = {"case": "case", "alternative": "alt", "nests": nests, "lambdas": 0.7}
    levels = ["Air", "Bus", "Car", "Rail"]
    fit = om.nested_logit("chosen ~ cost", long, levels=levels, subset="x > -1", **options)
    expected = om.nested_logit("chosen ~ cost", long[long.x > -1], **options)
    assert fit.llf == pytest.approx(expected.llf)


# Ties that rounding has split


def test_split_ties_are_one_level_of_a_factor(data):
    data["total"] = 0.1 * data.w - 0.1 * data.y2
    rounded = data.assign(total=data.total.round(6))
    assert data.total.nunique() > rounded.total.nunique()
    with pytest.warns(DataWarning, match="taken as ties"):
        fit = om.clm("y ~ C(total)", data)
    expected = om.clm("y ~ C(total)", rounded)
    assert_allclose(fit.params, expected.params)
    assert_allclose(fit.predict(data), expected.predict())
    assert_allclose(fit.predict(rounded), expected.predict())


@pytest.mark.parametrize(
    "values",
    [
        10.0 ** -np.arange(30),
        [0, 1e-9, 1],
        [1e15, 1e15 + 1, 3e15],
        1.7e9 + np.array([0, 0.001, 0.002]),
    ],
)
def test_close_values_are_not_ties(values):
    column = pd.Series(values, dtype=float)
    assert merge_split_ties(column, "x") is column


def test_errors_of_single_precision_are_named_and_kept():
    column = pd.Series([1.0, 1.0000001, 2.0, 3.0])
    with pytest.warns(DataWarning, match="count as different values"):
        assert merge_split_ties(column, "x") is column


# Order


def test_labels_numbered_with_an_underscore():
    assert scale_numbers(["0_none", "10_worst", "3_quite_bad"]) == [0, 10, 3]
    assert scale_numbers(["1_month", "2_weeks", "3_days"]) is None


def test_a_trend_over_the_alphabet_is_named(data):
    order = ["School", "Bachelor", "Graduate"]
    data["degree"] = np.array(order)[data.w - 1]
    with pytest.warns(DataWarning, match="'Bachelor' < 'Graduate' < 'School'"):
        prepare("y ~ C(degree, Poly)", data).design()

    prepare(f"y ~ C(degree, Poly, levels={sorted(order)})", data).design()
    prepare("y ~ C(degree, Sum) + C(g, Poly)", data).design()
    for declared in (pd.CategoricalDtype(order), pd.CategoricalDtype(sorted(order), ordered=True)):
        prepare("y ~ C(degree, Poly)", data.astype({"degree": declared})).design()


# Older files, which hold values as they were stored


def test_an_older_split_keeps_its_own_value_on_the_left():
    split = Split(0, WIDENED)
    split.__loaded__()
    values = clean(pd.Series([24.9, 24.90001], dtype="float32")).to_numpy()
    assert split.goes_left(values).tolist() == [True, False]


@pytest.mark.parametrize("dtype", [object, "category"])
def test_older_training_rows_hold_bytes(data, dtype):
    sample = prepare("y ~ I(g == b'a')", data.astype({"g": dtype}))
    design, x = sample.design()
    (factor,) = design.factors.values()
    factor.inputs = {"g": [] if dtype is object else ([b"a", b"b", b"c"], False)}
    stored = sample.frame.assign(g=pd.Series([text.encode() for text in data.g], dtype=dtype))
    assert_array_equal(design.build(stored), x)


def test_an_outlier_does_not_make_the_other_values_one_tie():
    column = pd.Series([0.5, 1.5, 2.5, 3.5, 1e20])
    assert merge_split_ties(column, "x") is column


def test_items_with_their_own_levels_share_those_that_are_spelled_differently():
    rng = np.random.default_rng(0)
    short, long = ["no", "yes"], ["No", "Maybe", "Yes"]
    answers = np.column_stack([rng.choice(short, 100), rng.choice(long, 100)]).ravel()
    data = pd.DataFrame({"y": answers, "id": np.arange(200) // 2, "item": ["a", "b"] * 100})
    fit = om.ordgee("y ~ 1", data, levels={"a": short, "b": long}, association="independence")
    assert fit.levels == ["no", "Maybe", "yes"]
    assert np.allclose(fit.predict(data).loc[1, "yes"], (answers[1::2] == "Yes").mean())
