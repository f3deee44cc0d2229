import os
import sys
from pathlib import Path

import pytest

os.environ["MPLBACKEND"] = "Agg"
# The tests' matrices are small, and several test processes may share the cores.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(variable, "1")
# Data that may not be redistributed. Tests that need them skip where they are absent.
BESIDE_THE_CHECKOUT = Path(__file__).resolve().parents[1] / "shared" / "data"
if BESIDE_THE_CHECKOUT.is_dir():
    os.environ.setdefault("ORDMODELS_DATA", str(BESIDE_THE_CHECKOUT))


@pytest.fixture(autouse=True)
def close_figures():
    yield
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")


@pytest.fixture(autouse=True)
def examples_write_elsewhere(request):
    if isinstance(request.node, pytest.DoctestItem):
        request.getfixturevalue("monkeypatch").chdir(request.getfixturevalue("tmp_path"))
