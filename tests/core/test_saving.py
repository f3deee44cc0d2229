import datetime as dt
import json
import math
import zipfile
from decimal import Decimal
from functools import cached_property

import numpy as np
import pandas as pd
import pytest

from ordmodels.core.saving import FORMAT_VERSION, load, save
from ordmodels.errors import InputError, LoadError, NotApplicableError
from ordmodels.formula import Namespace
from ordmodels.stored import TAGGED, Stored


class Holder(Stored, rows="rows"):
    def __init__(self, **state):
        vars(self).update(state)

    @cached_property
    def derived(self):
        return object()


def round_trip(path, holder, rows=True, **names):
    save(holder, path, rows=rows)
    return load(path, namespace={"Holder": Holder, **names})


@pytest.fixture
def path(tmp_path):
    return tmp_path / "fit.ordm"


def test_plain_values(path):
    value = {
        (1, "é"): [None, True, 2**70, -math.inf, 0.1, {"object": 0}, frozenset({1}), {2}],
        2.5: (Decimal("1.10"), dt.date(2020, 1, 2), pd.Interval(0.5, 1.0), range(3), b"\0"),
    }
    assert round_trip(path, Holder(value=value)).value == value


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(2, 8, 2, name="r"),
        pd.Index(["a", "a", "b"]),
        pd.Index([(1, 2), "a", 3], tupleize_cols=False),
        pd.MultiIndex.from_tuples([(1, "a"), (1, "b"), (2, "a")], names=["row", "item"]),
        pd.date_range("2020-03-28", periods=3, tz="Europe/Paris")._with_freq(None),
        pd.period_range("2020-01", periods=3, freq="M"),
        pd.CategoricalIndex(["x", "y", "x"]),
    ],
)
def test_frames(path, index):
    frame = pd.DataFrame(
        {
            "float": [1.5, np.nan, 3],
            "text": ["a", None, "b"],
            "objects": pd.Series(["a", None, "a"], dtype=object),
            "mixed": [1, ("a", "b"), None],
            "nullable": pd.array([1, None, 3], "Int64"),
            "bins": pd.cut([1, 5, 9], [0, 4, 10]),
            "dates": pd.to_datetime(["2020-01-01", None, "2021-01-01"]),
        }
    ).set_axis(index)
    loaded = round_trip(path, Holder(frame=frame, column=frame.bins))
    pd.testing.assert_frame_equal(loaded.frame, frame)
    pd.testing.assert_series_equal(loaded.column, frame.bins)


def test_sharing_and_cycles_survive_and_caches_do_not(path):
    array = np.asfortranarray(np.eye(3, 2))
    holder = Holder(a=array, b=array)
    holder.itself, _ = holder, holder.derived
    loaded = round_trip(path, holder)
    assert loaded.a is loaded.b
    assert loaded.a.flags.f_contiguous
    assert loaded.itself is loaded
    assert "derived" not in vars(loaded)


def test_rows_can_be_left_out(path):
    loaded = round_trip(path, Holder(rows=np.arange(5), kept=1), rows=False)
    assert zipfile.ZipFile(path).namelist() == ["model.json"]
    with pytest.raises(NotApplicableError, match="saved without them"):
        _ = loaded.rows


def test_a_per_row_field_that_is_none_is_kept(path):
    assert round_trip(path, Holder(rows=None), rows=False).rows is None


def test_a_class_may_move_and_rename_its_attributes(path, monkeypatch):
    monkeypatch.setitem(TAGGED, "test.thing", None)

    class Before(Stored, tag="test.thing"):
        _size: int
        colour: str

    thing = Before()
    thing._size, thing.colour = 3, "red"
    save(thing, path, rows=True)

    class After(Stored, tag="test.thing", renamed={"shade": "colour"}):
        __module__ = "somewhere.else"
        size: int
        shade: str

    loaded = load(path)
    assert type(loaded) is After
    assert vars(loaded) == {"size": 3, "shade": "red"}


def test_libraries_and_constants_come_back_and_own_functions_are_asked_for(path):
    names = Namespace(numpy=np, ln=np.log, floor=math.floor, knots=[1, 2], own=round_trip)
    assert round_trip(path, Holder(names=names), own=round_trip, knots=[9]).names == names
    with pytest.raises(LoadError, match="namespace={'own': own}"):
        round_trip(path, Holder(names=names))


def test_a_failed_save_leaves_the_old_file_alone(path, monkeypatch):
    path.write_bytes(b"old")
    with pytest.raises(InputError, match="Cannot save"):
        save(Holder(value=object()), path, rows=True)

    def disk_full(*args, **kwargs):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(np, "save", disk_full)
    with pytest.raises(OSError, match="No space.*fit.ordm"):
        save(Holder(value=np.ones(3)), path, rows=True)
    assert path.read_bytes() == b"old"
    assert list(path.parent.iterdir()) == [path]


def test_a_damaged_file_is_refused_or_reads_the_same(path):
    values = np.random.default_rng(0).normal(size=20)
    save(Holder(values=values), path, rows=True)
    whole, refused = path.read_bytes(), 0
    damaged = [b"", b"y,x\n1,2\n", whole[:-30]]
    damaged += [
        whole[:i] + bytes([whole[i] ^ 16]) + whole[i + 1 :] for i in range(0, len(whole), 3)
    ]
    for content in damaged:
        path.write_bytes(content)
        try:
            assert (load(path, namespace={"Holder": Holder}).values == values).all()
        except LoadError:
            refused += 1
    assert refused > len(damaged) / 2


def test_a_file_from_a_newer_version_is_refused(path):
    header = {"format": "ordmodels", "format_version": FORMAT_VERSION + 1, "written_by": "99.0"}
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("model.json", json.dumps(header))
    with pytest.raises(LoadError, match="newer version.*99.0"):
        load(path)
