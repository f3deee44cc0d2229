"""clmm against the peers that take minutes: interlace-lme, and lme4 on crossed factors."""

import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import ordmodels as om
from benchmarks.bench_mixed import FORMULA
from benchmarks.harness import Row, best_time, faster, in_new_process, memory, run_r, within

CROSSED = "y ~ service + (1 | s) + (1 | d)"


def time_interlace(data, llf):
    try:
        import interlace
    except ImportError:
        return None
    start = time.perf_counter()
    fit = interlace.clmm("y ~ sex*item", data, groups="id")
    elapsed = time.perf_counter() - start
    np.testing.assert_allclose(fit.llf, llf, atol=1)
    return elapsed


def crossed():
    code = f"""
        time <- best_time(function() vcov(lmer({CROSSED}, InstEval)), 1)
        columns <- lapply(InstEval[c("y", "service", "s", "d")], as.integer)
        result <- list(time = time, data = columns)
    """
    what = "Crossed factors against `lme4::lmer`'s linear model"
    if (found := run_r(["lme4"], code)) is None:
        yield Row(what, "lme4, which has the data, is not installed", "≤ 1× the time", None)
        return
    with tempfile.TemporaryDirectory() as folder:
        pd.DataFrame(found["data"]).to_csv(path := Path(folder, "ratings.csv"))
        (elapsed, llf), peak = in_new_process(f"""
import time, pandas as pd
from ordmodels import clmm
data, start = pd.read_csv({str(path)!r}), time.perf_counter()
fit = clmm({CROSSED!r}, data)
result = time.perf_counter() - start, fit.llf
""")
    np.testing.assert_allclose(llf, -110478.2966, atol=1e-3, rtol=0)
    method = f"InstEval: 73,421 ratings by 2,972 students of 1,128 lecturers, `{CROSSED}`"
    yield within(what, elapsed, found["time"], 1, method)
    yield memory("Its memory", peak, 1e9, "The whole process")


def run():
    yield from crossed()
    answers = om.datasets.load_neuroticism()[["y", "sex", "item", "id"]]
    fit = partial(om.clmm, FORMULA, answers, quadrature=1)
    ours, theirs = best_time(fit), time_interlace(answers, fit().llf)
    method = f"All 2,800 people, `{FORMULA}`, both by Laplace"
    yield faster("`clmm` against interlace-lme", ours, theirs, 50, method)
