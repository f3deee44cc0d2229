"""orm on a response whose values all differ, against clm on five levels."""

from functools import partial

import ordmodels as om
from benchmarks.bench_glm import FORMULA, ROWS, simulate
from benchmarks.harness import best_time, in_new_process, memory, within

SIZE = "100,000 simulated rows × 20 covariates, every response different; formula included"
FIT = """
import ordmodels as om
from benchmarks.bench_glm import FORMULA, ROWS, simulate
om.orm(FORMULA, simulate(ROWS, None)).summary()
"""


def run():
    ours = best_time(partial(om.orm, FORMULA, simulate(ROWS, None)), 5)
    levels = best_time(partial(om.clm, FORMULA, simulate(ROWS)), 7)
    yield within("orm against clm on five levels", ours, levels, 5, SIZE)
    method = "peak of the whole process, with Python, its libraries and the data"
    yield memory("orm, 100,000 distinct values", in_new_process(FIT)[1], 500e6, method)
