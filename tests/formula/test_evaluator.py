"""One expression picks the same rows in subset= and in I(), however its columns are held."""

import datetime

import numpy as np
import pandas as pd
import pytest

from ordmodels.errors import DataWarning, InputError, collected
from ordmodels.formula import prepare, subset_mask

RNG = np.random.default_rng(0)
N = 60
A, B = RNG.integers(0, 101, (2, N))
P, Q, R = RNG.random((3, N)) < 0.5
BMI = RNG.choice([18.5, 24.9, 25.3, 29.9], N)
G = RNG.choice(["u", "v", "uv"], N)
DAY = RNG.integers(1, 5, N)
GAP = np.arange(N) % 7 == 0
DATA = pd.DataFrame(
    {"y": np.arange(N) % 3, "a": A, "b": B, "p": P, "q": Q, "r": R, "bmi": BMI, "g": G}
).assign(day=pd.Timestamp("2024-02-29") + pd.to_timedelta(DAY, "D"))

CONDITIONS = {
    "(a + b) / 2 >= 50": A + B >= 100,
    "a - b < 0": A < B,
    "a * b > 2000 | a^2 < 400": (A * B > 2000) | (A < 20),
    "p + q + r == 1": np.sum([P, Q, R], axis=0) == 1,
    "!p & a > 30 | q": ~P & (A > 30) | Q,
    "not p and a > 30 or q": ~P & (A > 30) | Q,
    "20 < a <= b": (A > 20) & (A <= B),
    "bmi >= 24.9": BMI > 20,
    "bmi in [24.9, 29.9]": np.isin(BMI, [24.9, 29.9]),
    "g != 'u'": G != "u",
    "g not in c('u', 'v')": G == "uv",
    "g.str.startswith('u')": G != "v",
    "day == '2024-03-02'": DAY == 2,
    "day > '2024-03-02'": DAY > 2,
}


def typed(whole, flag, real, text):
    kinds = {"a": whole, "b": whole, "p": flag, "q": flag, "r": flag, "bmi": real, "g": text}
    return DATA.astype(kinds)


def in_arrow():
    pytest.importorskip("pyarrow")
    data = typed("int8[pyarrow]", "bool[pyarrow]", "float[pyarrow]", "string[pyarrow]")
    return data.assign(day=DATA.day.dt.date.astype("date32[pyarrow]"))


HOLDINGS = {
    "plain": lambda: DATA,
    "small": lambda: typed("int8", "int8", "float32", "category"),
    "unsigned": lambda: typed("uint8", "uint8", "float32", object),
    "floats": lambda: typed("float32", float, float, object),
    "nullable": lambda: typed("Int8", "boolean", "Float32", "string"),
    "objects": lambda: typed(object, object, object, object).assign(day=DATA.day.dt.date),
    "bytes": lambda: DATA.assign(g=[text.encode() for text in G]),
    "arrow": in_arrow,
}


@pytest.mark.parametrize("holding", HOLDINGS)
def test_a_subset_and_a_term_agree(holding):
    data = HOLDINGS[holding]().set_axis([7] * N)
    for condition, rows in CONDITIONS.items():
        assert subset_mask(condition, data).tolist() == rows.tolist(), condition
        term = prepare(f"y ~ I({condition})", data).design()[1][:, 0]
        assert term.tolist() == rows.tolist(), condition


@pytest.mark.parametrize(
    "query",
    [
        "a > @limit",
        "a > @a",
        "a in @some",
        "a == @some",
        "'u' in g",
        "`my b` > 50 & g != 'x@y'",
        "@flags & a > 50",
        "@ln(a + 1) > sqrt(bmi) - abs(-1)",
        "a > a.mean() and a < inf",
        "index % 2 == 0 | row < 110",
        "day.dt.day == 2",
        "day > 20240302",
        "month.dt.month == 3 & a > 50",
        "tags.str.len() > 2",
        "blank != ''",
        "blank.str.len() == 0",
        "gaps != 2",
        "gaps.isin([@nan, 2])",
    ],
)
def test_the_syntax_of_pandas(query):
    data = DATA.assign(
        month=DATA.day.dt.to_period("M"),
        tags=[[0] * k for k in DAY],
        blank=np.where(GAP, "", G),
        gaps=np.where(GAP, np.nan, DAY),
        **{"my b": B},
    ).set_axis(pd.RangeIndex(100, 100 + N, name="row"))
    names = {"limit": 40, "a": 70, "some": A[:5].tolist(), "flags": data.p}
    names |= {"ln": np.log, "nan": np.nan}
    want = data.eval(query, engine="python", local_dict=names)
    assert 0 < want.sum() < N
    assert subset_mask(query, data, names).tolist() == want.tolist()


def test_the_callers_values_are_read_as_columns_are():
    data = DATA.astype({"bmi": "float32"})
    names = {"limit": np.float32(24.9), "small": A.astype("int8"), "on": datetime.date(2024, 3, 2)}
    assert subset_mask("bmi > @limit", data, names).tolist() == (BMI > 25).tolist()
    assert subset_mask("@small + @small > b", data, names).tolist() == (2 * A > B).tolist()
    assert subset_mask("day == on", data, names).tolist() == (DAY == 2).tolist()


@pytest.mark.parametrize("condition", ["g == b'u'", "g.str.decode('ascii') == 'u'"])
def test_a_condition_written_for_bytes(condition):
    assert subset_mask(condition, HOLDINGS["bytes"]()).tolist() == (G == "u").tolist()


def test_gaps_in_a_nullable_column_count_as_in_any_other_and_are_pointed_out():
    data = DATA.assign(k=pd.Series(DAY).mask(GAP).astype("Int64"))
    with pytest.warns(DataWarning, match="keeps 9 rows where 'k' is missing"):
        assert subset_mask("k != 1", data).tolist() == (GAP | (DAY != 1)).tolist()
    with collected() as warned:
        assert subset_mask("k != 1 & k.notna()", data).sum() == (~GAP & (DAY != 1)).sum()
        subset_mask("k != 1 | k.isna()", data)
        subset_mask("k > 1 | a > 50", data)
        prepare("y ~ k", data, subset="k != 1")
    assert not warned


@pytest.mark.parametrize("dtype", [float, object, "boolean"])
def test_flags_with_gaps(dtype):
    data = DATA.assign(p=DATA.p.astype(dtype).mask(GAP))
    assert subset_mask("!(p & q)", data).tolist() == (~Q | (~P & ~GAP)).tolist()
    assert subset_mask("p + q == 2", data).tolist() == (P & Q & ~GAP).tolist()
    assert subset_mask("~p.fillna(False)", data).tolist() == (~P | GAP).tolist()


@pytest.mark.parametrize("dtype", [None, object, "category"])
@pytest.mark.parametrize("gap", [None, ""])
def test_text_with_gaps(dtype, gap):
    data = pd.DataFrame({"g": pd.Series(np.where(GAP, gap, G).tolist(), dtype=dtype)})
    assert subset_mask("g != ''", data).tolist() == (~GAP).tolist()
    assert subset_mask("g != 'u'", data).tolist() == (GAP | (G != "u")).tolist()
    assert subset_mask("~g.str.contains('u')", data).tolist() == (GAP | (G == "v")).tolist()


@pytest.mark.skipif(not hasattr(pd, "col"), reason="pandas.col came with pandas 3")
def test_pandas_col():
    chosen = subset_mask(pd.col("a") + pd.col("b") >= 100, HOLDINGS["small"]())
    assert chosen.tolist() == (A + B >= 100).tolist()


@pytest.mark.parametrize(
    ("condition", "message"),
    [
        ("a = 1", "Write =="),
        ("bmj > 20", "Did you mean 'bmi'"),
        ("a > @absent", "'absent' is not defined"),
        ("a - 1", "neither True and False"),
        ("a > 1 & g.map(lambda text: text == 'u')", "write the words"),
    ],
)
def test_refusals(condition, message):
    with pytest.raises(InputError, match=message):
        subset_mask(condition, DATA)


def test_scale_takes_the_arguments_of_r():
    assert np.allclose(prepare("y ~ scale(a, scale=FALSE)", DATA).design()[1][:, 0], A - A.mean())
    with pytest.raises(InputError, match=r"write I\(\(x - a\) / b\)"):
        prepare("y ~ scale(a, center=50)", DATA).design()
    with pytest.raises(InputError, match="has no argument Degree="):
        prepare("y ~ poly(a, Degree=2)", DATA).design()
