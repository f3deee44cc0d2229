"""Every saved class opens in a process that has imported nothing but the package's name."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

import ordmodels as om
from tests.contract.cases import study
from tests.saved.make import FOLDER, todays_schema

ROOT = Path(om.__file__).parents[1]
#: Each tag is looked up in a fork of its own, so that no search profits from an earlier one.
#: The libraries are imported once, before the forks, since they take most of the time.
FIND_EACH_TAG = """
import os, sys
import matplotlib.figure, numba, scipy.optimize, scipy.stats, statsmodels.base.model
from ordmodels.core.saving.codec import tagged

for tag in sys.argv[1:]:
    if os.fork() == 0:
        try:
            tagged(tag)
        except KeyError:
            print(tag, flush=True)
        os._exit(0)
    os.wait()
"""


def run(script, *arguments):
    command = [sys.executable, "-c", script, *map(str, arguments)]
    ran = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert ran.returncode == 0, ran.stderr
    return ran.stdout


def test_a_pooled_fit_loads(tmp_path):
    data = study()
    pooled = om.pool([om.clm("y ~ x", data), om.clm("y ~ x", data.assign(x=data.x.round()))])
    pooled.save(tmp_path / "pooled.ordm")
    script = "import sys, ordmodels; print(ordmodels.load(sys.argv[1]).bse.tolist())"
    assert_allclose(json.loads(run(script, tmp_path / "pooled.ordm")), pooled.bse)


@pytest.mark.thorough
@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs os.fork")
def test_every_tag_is_found():
    lost = run(FIND_EACH_TAG, *todays_schema()["tags"], "no.such.tag")
    assert lost.split() == ["no.such.tag"]


@pytest.mark.thorough
@pytest.mark.parametrize("path", sorted(FOLDER.glob("*.no-rows.ordm")), ids=lambda p: p.stem)
def test_every_model_loads(path):
    script = "import sys, ordmodels; print(ordmodels.load(sys.argv[1], namespace={'halved': abs}))"
    assert "Results: " in run(script, path)
