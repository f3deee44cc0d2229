"""Where numba, Python's warnings, pandas and Arrow do not behave as one would assume."""

import importlib
import sys
import threading
import warnings
from contextlib import suppress
from decimal import Decimal
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest

import ordmodels as om
from ordmodels.core.numerics.parallel import parallel_map
from ordmodels.core.saving import codec
from ordmodels.errors import DataWarning, InferenceWarning, InputError, collected, silenced, warn

HEAD = "from ordmodels.core.numerics.compiling import compiled\n"


@pytest.fixture
def kernels(tmp_path, monkeypatch):
    """A package in which `outer` calls a function of one file and reads a constant of another."""
    folder = tmp_path / "toy_kernels"
    folder.mkdir()
    (folder / "__init__.py").touch()
    (folder / "b.py").write_text(
        HEAD + "from .a import inner\nfrom .c import SHIFT\n"
        "@compiled()\ndef outer(x):\n    return inner(x) + SHIFT\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr("numba.config.CACHE_DIR", "")

    def forget():
        for name in [name for name in sys.modules if name.startswith("toy_kernels")]:
            del sys.modules[name]

    def install(factor, shift):
        inner = f"@compiled(cache=False)\ndef inner(x):\n    return {factor} * x\n"
        (folder / "a.py").write_text(HEAD + inner)
        (folder / "c.py").write_text(f"SHIFT = {shift}\n")
        forget()
        importlib.invalidate_caches()
        return importlib.import_module("toy_kernels.b").outer

    yield install
    forget()


def test_compiled_code_is_kept_until_a_file_that_it_uses_changes(kernels):
    assert kernels(2, 0)(1) == 2
    again = kernels(2, 0)
    assert again(1) == 2 and again.stats.cache_hits
    assert kernels(3, 0)(1) == 3
    assert kernels(3, 10)(1) == 13


def test_a_damaged_cache_is_made_again(kernels, tmp_path):
    kernels(2, 0)(1)
    [index] = tmp_path.rglob("*.nbi")
    index.write_bytes(b"")
    assert kernels(2, 0)(1) == 2


def test_code_compiles_where_no_folder_can_be_written(kernels, monkeypatch):
    def refuse(*args, **kwargs):
        raise PermissionError("read-only")

    early = kernels(2, 0)
    monkeypatch.setattr("numba.core.caching.tempfile.TemporaryFile", refuse)
    assert early(1) == 2
    assert kernels(3, 0)(1) == 3


def test_the_source_leaves_warning_filters_and_compiling_to_the_shared_code():
    found = [
        (path.name, word)
        for path in Path(om.__file__).parent.rglob("*.py")
        for word in ("catch_warnings", "simplefilter", "filterwarnings", "warnings.warn(", "njit")
        if word in path.read_text(encoding="utf-8")
    ]
    assert sorted(found) == [("compiling.py", "njit"), ("errors.py", "warnings.warn(")]


def test_one_threads_silence_is_not_anothers():
    inside, done, filters = threading.Event(), threading.Event(), list(warnings.filters)

    def quiet():
        with silenced():
            inside.set()
            done.wait(30)

    thread = threading.Thread(target=quiet)
    thread.start()
    try:
        assert inside.wait(30) and warnings.filters == filters
        with pytest.warns(DataWarning, match="heard"):
            warn("heard", DataWarning)
    finally:
        done.set()
        thread.join()


def test_warnings_are_held_by_class_and_in_worker_threads():
    with collected() as held, silenced(DataWarning), joblib.parallel_config("threading"):
        kinds = [DataWarning, InferenceWarning]
        parallel_map(warn, "said", kinds, n_jobs=2, progress=False, label="")
    assert held == [("said", InferenceWarning)]


def indexes(n):
    pa = pytest.importorskip("pyarrow")
    from dateutil import tz

    def arrow(array):
        return pd.Index(pd.arrays.ArrowExtensionArray(array))

    days = pd.date_range("2020-03-01", periods=n)
    with suppress(AttributeError):  # pandas 2.2.0 cannot read some systems' zone files
        paris = days.tz_localize("dateutil/Europe/Paris")
        yield from (paris, pd.IntervalIndex.from_arrays(paris, paris))
    yield days.tz_localize(tz.tzoffset("own", 5400))
    yield days.tz_localize(tz.tzutc())
    yield arrow(pa.array([Decimal(k) / 4 for k in range(n)]))
    yield arrow(pa.array([f"r{k}" for k in range(n)]).dictionary_encode())
    yield arrow(pa.array(range(n)).dictionary_encode())
    yield arrow(pa.array(days.tz_localize("UTC")))
    yield arrow(pa.array(days.date))
    yield arrow(pa.array([bytes([k]) for k in range(n)], pa.binary(1)))
    yield pd.MultiIndex.from_arrays([arrow(pa.array(map(Decimal, range(n)))), np.arange(n)])


def test_whatever_is_saved_loads(tmp_path):
    wine = om.datasets.load_wine()
    for index in indexes(len(wine)):
        fit = om.clm("rating ~ temp", wine.set_axis(index))
        fit.save(tmp_path / "fit")
        before, after = fit.predict(), om.load(tmp_path / "fit").predict()
        assert list(map(str, after.index)) == list(map(str, before.index))
        np.testing.assert_array_equal(after, before)


def test_what_would_not_load_is_not_saved(tmp_path, monkeypatch):
    fit = om.clm("rating ~ temp", om.datasets.load_wine())
    monkeypatch.delitem(codec._BUILDERS, "series")
    with pytest.raises(InputError, match="could not be opened again"):
        fit.save(tmp_path / "fit")
    assert not list(tmp_path.iterdir())
