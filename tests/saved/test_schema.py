"""What a file holds is declared, and nothing that a fit holds is lost on the way."""

import json
import subprocess
import sys
import zipfile
from functools import cached_property

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ordmodels as om
from ordmodels.core.links import Logit
from ordmodels.core.model import LABELS
from ordmodels.core.saving.codec import Encoder
from ordmodels.stored import TAGGED, Stored, is_users, schema
from tests.contract.cases import study
from tests.saved.make import CASES, FOLDER, halved, right_side, todays_schema

NAMES = {"halved": halved}


class Collector(Encoder):
    def __init__(self, rows):
        super().__init__(rows)
        self.found = []

    def _describe(self, value):
        self.found.append(value)
        return super()._describe(value)


def stray_attributes(fit):
    """Those that are set but not declared, or declared but neither set nor given a default."""
    collector, stray = Collector(rows=True), set()
    collector.encode(fit)
    for value in collector.found:
        kind = type(value)
        declared = set(schema(kind)[1].values())
        cached = {n for n in vars(value) if isinstance(getattr(kind, n, None), cached_property)}
        cached.add(LABELS)  # set afresh whenever results hand out their model
        cached.add("_estimates")  # the copy of params that results make when they are loaded
        unset = {name for name in declared - vars(value).keys() if not hasattr(kind, name)}
        stray |= {f"{kind.__name__}.{n}" for n in (vars(value).keys() - declared - cached) | unset}
    return stray


def document(path):
    with zipfile.ZipFile(path) as archive:
        return archive.read("model.json").decode()


def test_the_tags_and_their_fields_are_as_recorded():
    assert todays_schema() == json.loads((FOLDER / "schema.json").read_text())


def test_no_two_classes_share_a_tag():
    todays_schema()
    waiting = [Stored]
    for kind in waiting:
        waiting += kind.__subclasses__()
        if (tag := schema(kind)[0]) and not is_users(kind):
            assert TAGGED[tag] is kind


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.name)
def test_every_attribute_is_declared(case, tmp_path):
    fit = case.fit(study(), right_side(case), namespace=NAMES)
    fit.summary()
    if "predict" in case.has:
        fit.predict()
    assert not stray_attributes(fit)
    fit.save(tmp_path / "fit.ordm")
    assert "ordmodels." not in document(tmp_path / "fit.ordm")


@pytest.mark.parametrize("path", sorted(FOLDER.parent.glob("format1/*.ordm")), ids=lambda p: p.stem)
def test_a_migrated_fit_is_whole_and_saves_again(path, tmp_path):
    fit, rows = om.load(path, namespace=NAMES), "no-rows" not in path.name
    assert not (rows and stray_attributes(fit))
    fit.save(tmp_path / "fit.ordm", rows=rows)
    assert str(om.load(tmp_path / "fit.ordm", namespace=NAMES).summary()) == str(fit.summary())


def test_loading_imports_only_the_models_family():
    script = (
        "import sys, ordmodels as om; om.load(sys.argv[1], namespace={'halved': abs});"
        "assert not {'ordmodels.gee', 'ordmodels.trees', 'matplotlib'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script, FOLDER / "clm.ordm"], check=True)


@pytest.mark.parametrize(
    "term",
    [
        "center(x)",
        "standardize(x)",
        "bs(x, df=4)",
        "cr(x, df=3, constraints='center')",
        "cc(x, df=3, constraints='center')",
        "te(cr(x, df=3), cc(id, df=3), constraints='center')",
        "at(w, 2) + C(g, Sum)",
    ],
)
def test_transforms_are_saved_under_our_own_names(term, tmp_path):
    fit, new = om.clm(f"y ~ {term}", study()), study().head(9)
    fit.save(path := tmp_path / "fit.ordm")
    assert_allclose(om.load(path).predict(new), fit.predict(new), rtol=1e-12)
    assert not any(mark in document(path) for mark in ('"_', "current_", "patsy"))


class Wide(Logit):
    width: float

    def __init__(self, width):
        self.width, self._width, self.name = width, -width, "wide"


def test_a_users_link_and_attributes_come_back(tmp_path):
    fit = om.clm("y ~ x", study(), link=Wide(2.0))
    fit.note, fit.link_used = "pilot", Wide(2.0)
    fit.save(tmp_path / "fit.ordm")
    loaded = om.load(tmp_path / "fit.ordm", namespace={"Wide": Wide})
    assert loaded.note == "pilot"
    assert vars(loaded.link_used) == vars(Wide(2.0))
    assert str(loaded.summary()) == str(fit.summary())


def test_defaults_that_no_file_can_hold_do_not_stop_a_save(tmp_path):
    options = {"jitters": 2, "random_state": np.random.default_rng(0)}
    om.Cancor.from_formula("y ~ x + g", study(), **options).fit().save(tmp_path / "fit.ordm")
    assert om.load(tmp_path / "fit.ordm").model._fit_defaults == {"jitters": 2}
