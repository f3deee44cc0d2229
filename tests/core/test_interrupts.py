"""Ctrl-C in compiled code is a KeyboardInterrupt."""

import signal
import subprocess
import sys

import pytest

#: A timer in the script's own process stands in for the key, and gets Python's handler of it.
SCRIPT = """
import signal, warnings
import ordmodels as om
from tests.contract.cases import study

warnings.simplefilter("ignore")
data = study(6000)
fit = lambda: om.{call}
fit()
signal.signal(signal.SIGALRM, signal.default_int_handler)
for attempt in range(25):
    try:
        signal.setitimer(signal.ITIMER_REAL, 0.02 + 0.007 * attempt)
        for _ in range(200):
            fit()
    except KeyboardInterrupt:
        continue
    raise SystemExit("The interrupt was lost.")
"""
CALLS = [
    'ordforest("y ~ x + g", data, trees=50, min_leaf=2)',
    'ordnet("y ~ x + g", data, folds=3, penalties=10)',
    'locscale_tree("y ~ x + g", data, permutations=99, max_splits=1)',
    'mvord_tree("y + y2 ~ x + g", data, folds=None, max_depth=2)',
    'torque("y ~ x + g", data[:600], indices=1, jitters=1, bootstrap=0)',
]


@pytest.mark.thorough
@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs a POSIX timer")
@pytest.mark.parametrize("call", CALLS, ids=lambda call: call.partition("(")[0])
def test_an_interrupt_stays_one(call, request):
    command = [sys.executable, "-c", SCRIPT.format(call=call)]
    ran = subprocess.run(command, capture_output=True, text=True, cwd=request.config.rootpath)
    assert ran.returncode == 0, ran.stderr[-2000:]
