"""Files that earlier releases wrote open whole in this one."""

import json
import re
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

import ordmodels as om
from ordmodels.core.saving import FORMAT_VERSION
from tests.saved.make import CASES, describe, halved

HERE = Path(__file__).parent


def figures(summary):
    """A summary's decimal numbers. Its wording may improve."""
    # torque no longer prints its second index's median, whose slopes are noise.
    summary = re.sub(r"(?m)^index2:q0\.5:.*", "", summary)
    return set(re.findall(r"-?\d+\.\d+", summary))


def test_todays_format_has_a_file_for_each_model():
    names = {path.name for path in (HERE / f"format{FORMAT_VERSION}").iterdir()}
    assert {f"{case.name}.ordm" for case in CASES} <= names


@pytest.mark.parametrize(
    "path", sorted(HERE.glob("format*/*.ordm")), ids=lambda p: f"{p.parent.name}/{p.stem}"
)
def test_a_released_file_gives_what_it_gave(path):
    name = path.name.split(".")[0]
    case = next(case for case in CASES if case.name == name)
    expected = json.loads(path.with_name("expected.json").read_text())[name]
    fit = om.load(path, namespace={"halved": halved})
    if "groups" in case.has and "no-rows" in path.name:  # the groups' effects go with the rows
        whole = om.load(path.with_name(f"{name}.ordm"), namespace={"halved": halved})
        expected["prob"] = describe(case, whole.with_random("average"))["prob"]
        found = describe(case, fit.with_random("average")) | {"summary": str(fit.summary())}
    else:
        found = describe(case, fit)
    assert figures(found.pop("summary")) >= figures(expected.pop("summary"))
    for key, values in expected.items():
        assert_allclose(found[key], values, rtol=1e-9, atol=1e-12)
    if "no-rows" not in path.name:
        assert_allclose(fit.fit(**fit._fit.options).params, expected["params"], atol=1e-5)
        if "predict" in case.has:
            assert_allclose(fit.predict().iloc[:6], expected["prob"][:6], atol=1e-12)
