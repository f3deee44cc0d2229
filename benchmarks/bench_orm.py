"""orm on a response whose values all differ: against clm on five levels, and against rms."""

from functools import partial

import numpy as np

import ordmodels as om
from benchmarks.bench_glm import FORMULA, ROWS, simulate
from benchmarks.harness import best_time, faster, in_new_process, memory, run_r, within

SIZE = "100,000 simulated rows × 20 covariates, every response different; formula included"
FIT = """
import ordmodels as om
from benchmarks.bench_glm import FORMULA, ROWS, simulate
om.orm(FORMULA, simulate(ROWS, None)).summary()
"""


def against_rms(rows):
    data = simulate(rows, None)
    data["y"] = data.y.rank()  # which survive the way through a text file
    code = f"""
        time <- best_time(function() fit <<- orm({FORMULA}, d), 2)
        result <- c(time, as.numeric(logLik(fit)))
    """
    ours, found = partial(om.orm, FORMULA, data), run_r(["rms"], code, d=data)
    if found is not None:
        np.testing.assert_allclose(found[1], ours().llf, rtol=1e-6)
    method = SIZE.replace("100,000", f"{rows:,}")
    return faster("orm against rms::orm", best_time(ours), found and found[0], 4, method)


def run():
    ours = best_time(partial(om.orm, FORMULA, simulate(ROWS, None)), 5)
    levels = best_time(partial(om.clm, FORMULA, simulate(ROWS)), 7)
    yield within("orm against clm on five levels", ours, levels, 5, SIZE)
    method = "peak of the whole process, with Python, its libraries and the data"
    yield memory("orm, 100,000 distinct values", in_new_process(FIT)[1], 500e6, method)
    yield against_rms(2000)
