"""Every model is saved and loaded whole."""

import json
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ordmodels as om
from ordmodels.errors import LoadError, NotApplicableError
from tests.contract.cases import CASES, each
from tests.saved.make import describe, halved, right_side


@each()
@pytest.mark.parametrize("rows", [True, False])
def test_a_loaded_model_summarises_and_predicts_the_same(case, fit, data, tmp_path, rows):
    fit.save(tmp_path / "fit", rows=rows)
    loaded = om.load(tmp_path / "fit")
    assert type(loaded) is type(fit)
    assert str(loaded.summary()) == str(fit.summary())
    if "predict" not in case.has:
        return
    new = case.shape(data.head(6))
    if "groups" in case.has and not rows:  # whose labels and effects go with the rows
        with pytest.raises(NotApplicableError, match='random="average"'):
            loaded.predict(new)
        loaded, fit = loaded.with_random("average"), fit.with_random("average")
    pd.testing.assert_frame_equal(loaded.predict(new), fit.predict(new))
    if rows:
        pd.testing.assert_frame_equal(loaded.predict(), fit.predict())
    else:
        with pytest.raises(NotApplicableError, match="training rows"):
            loaded.predict()


@each()
def test_nothing_of_the_rows_is_in_a_file_saved_without_them(case, data, tmp_path):
    data = data.iloc[:278].assign(id=lambda d: "person " + d.id.astype(str), note="secret")
    fit = case.fit(data.set_axis("label " + data.index.astype(str)), weights="w")
    fit.save(tmp_path / "fit", rows=False)
    with zipfile.ZipFile(tmp_path / "fit") as archive:
        text = archive.read("model.json").decode()
        shapes = [np.load(archive.open(name)).shape for name in archive.namelist()[1:]]
    assert not any(word in text for word in ("person 1", "label 1", "secret"))
    assert not any(size and size % 139 == 0 for shape in shapes for size in shape)


@pytest.mark.thorough
def test_in_a_new_process_with_splines_centring_and_the_callers_function(data, tmp_path):
    expected = {}
    for case in CASES:
        fit = case.fit(data, right_side(case), namespace={"halved": halved})
        fit.save(tmp_path / case.name)
        expected[case.name] = describe(case, fit)
        with pytest.raises(LoadError, match="halved"):
            om.load(tmp_path / case.name)
    script = (
        "import json, sys, ordmodels as om\n"
        "from tests.contract.cases import CASES\n"
        "from tests.saved.make import describe, halved\n"
        "load = lambda case: om.load(f'{sys.argv[1]}/{case.name}', namespace=globals())\n"
        "print(json.dumps({case.name: describe(case, load(case)) for case in CASES}))"
    )
    root = Path(__file__).parents[2]
    printed = subprocess.check_output([sys.executable, "-c", script, tmp_path], cwd=root)
    assert json.loads(printed) == expected
