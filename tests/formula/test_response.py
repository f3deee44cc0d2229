import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from ordmodels.errors import DataWarning, InputError
from ordmodels.formula import prepare

ORDER = ["low", "mid", "high"]


def read(values, **options):
    sample = prepare("y ~ 1", pd.DataFrame({"y": values}), **options)
    return sample.response.levels, sample.y.tolist()


@pytest.mark.parametrize(
    ("values", "levels", "codes"),
    [
        ([3.0, 1.0, np.nan, 2.0], [1, 2, 3], [2, 0, 1]),
        (["10", "9", " 9", "", "9.0", "-1"], ["-1", "9", "10"], [2, 1, 1, 1, 0]),
        (pd.Categorical(["10", "9", "2"]), ["2", "9", "10"], [2, 1, 0]),
        ([True, False, None], [False, True], [1, 0]),
        (["Yes", "no", "yes "], ["no", "Yes"], [1, 0, 1]),
        (["TRUE", "false"], ["false", "TRUE"], [1, 0]),
        (pd.Categorical(["yes", "no"], ["yes", "no"], ordered=True), ["yes", "no"], [0, 1]),
        (pd.Categorical(["high", "low", "mid"], ORDER, ordered=True), ORDER, [2, 0, 1]),
    ],
)
def test_order(values, levels, codes):
    assert read(values) == (levels, codes)


def test_order_survives_other_formats(tmp_path):
    frame = pd.DataFrame({"y": pd.Categorical(["high", "low", "mid"], ORDER, ordered=True)})
    frame.to_stata(tmp_path / "y.dta")
    table = pa.Table.from_pandas(frame)
    for data in (
        pd.read_stata(tmp_path / "y.dta"),
        table,
        table.to_pandas(types_mapper=pd.ArrowDtype),
        pl.DataFrame({"y": pl.Series(["high", "low", "mid"], dtype=pl.Enum(ORDER))}),
    ):
        assert prepare("y ~ 1", data).response.levels == ORDER


def test_labels_match_levels_despite_case_and_spaces_unless_that_is_ambiguous():
    assert read([" HIGH", "Low", "mid "], levels=ORDER) == (ORDER, [2, 0, 1])
    assert read(["U ", "u", "V"], levels=["u", "U", "v"]) == (["u", "U", "v"], [1, 0, 2])
    assert read(["1", "2"], levels=[2, 1]) == ([2, 1], [1, 0])
    with pytest.raises(InputError, match="'AB'.*could be any of the levels 'ab', 'Ab'"):
        read(["AB", "ab"], levels=["ab", "Ab"])


def test_any_other_pair_is_sorted_with_a_warning():
    with pytest.warns(DataWarning, match="'bad' < 'good'"):
        assert read(["good", "bad"]) == (["bad", "good"], [1, 0])


def test_a_nominal_response_needs_no_order():
    assert read(["b", "c", "a"], response="nominal") == (["a", "b", "c"], [1, 2, 0])


def test_nominal_levels_that_differ_only_in_case_warn_unless_they_were_declared():
    with pytest.warns(DataWarning, match="differ only in case"):
        assert read(["u", "U", "v"], response="nominal")[0] == ["U", "u", "v"]
    assert read(pd.Categorical(["u", "U", "v"]), response="nominal")[0] == ["U", "u", "v"]


def test_a_level_that_nobody_chose_is_left_out_with_a_note():
    sample = prepare("y ~ 1", {"y": ["high", "low"]}, levels=ORDER)
    assert sample.response.cut_names == ["cut[low|high]"]
    assert "'mid'" in sample.notes[0]


def test_several_responses_take_levels_by_name():
    data = {"a": ["x", "y"], "b": [1, 2]}
    sample = prepare("a + b ~ 1", data, several=True, levels={"a": ["y", "x"]})
    assert sample.y.tolist() == [[1, 0], [0, 1]]


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (ORDER, "no order.*'high', 'low', 'mid'.*levels="),
        (pd.Categorical(ORDER, ORDER), "no order"),
        (["1", "2", "3", "n/a"], "numbers, except for 'n/a'"),
        ([2, 2], "only one level"),
        ([1, np.inf], "infinite"),
        (np.linspace(0, 1, 40), "looks continuous: 40 distinct"),
        (pd.date_range("2020-01-01", periods=3), "dates"),
        (pd.Categorical(range(501), ordered=True), "limit is 500"),
    ],
)
def test_bad_responses(values, message):
    with pytest.raises(InputError, match=message):
        read(values)


def test_many_levels_pass_if_they_are_whole_and_repeated_or_confirmed():
    assert len(read(np.arange(1000) % 100)[0]) == 100
    grid = np.linspace(0, 1, 40)
    assert len(read(grid, levels=grid)[0]) == 40
    with pytest.warns(DataWarning, match="looks continuous"):
        read(grid.repeat(5))
