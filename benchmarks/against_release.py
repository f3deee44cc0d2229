"""Times against an earlier commit's: ``python -m benchmarks.against_release [commit] [--large]``.

By default each family is timed once against the first release. With ``--large``, three large fits
are timed in new processes that alternate between the two versions: the first fit of a process,
and the repeated ones, which depend on what the allocator has kept.
"""

import argparse
import os
from statistics import median

from benchmarks.harness import in_new_process, released, seconds

WORK = """
import numpy as np, pandas as pd, ordmodels as om
from benchmarks.harness import best_time
rng = np.random.default_rng(0)
big = pd.DataFrame(rng.normal(size=(100_000, 20))).add_prefix("x")
for name in ("y", "y2", "y3"):
    big[name] = np.digitize(big.x0 - big.x1 + rng.logistic(size=len(big)), [-2, -0.7, 0.7, 2])
terms = " + ".join(big.columns[:20])
small, items, wine = big.iloc[:2000], om.datasets.load_neuroticism(), om.datasets.load_wine()
travel, fit = om.datasets.load_travel_mode(), om.clm(f"y ~ {terms}", big)
nests = {"air": ["air"], "ground": ["train", "bus", "car"]}
calls = {
    "clm, 72 rows": lambda: om.clm("rating ~ temp + contact", wine),
    "clm, 100,000 rows": lambda: om.clm(f"y ~ {terms}", big),
    "multinomial": lambda: om.catglm(f"y ~ {terms}", big, ratio="reference"),
    "get_margeff": fit.get_margeff,
    "ordgee": lambda: om.ordgee("y ~ sex*item", items),
    "pcglm": lambda: om.pcglm("y ~ x0 + x1", small, tree=[[0, 1], 2, [3, 4]]),
    "select_pcglm": lambda: om.select_pcglm("y ~ x0 + x1 + x2", small),
    "nested_logit": lambda: om.nested_logit(
        "choice ~ gcost + wait", travel, case="individual", alternative="mode", nests=nests
    ),
    "locscale_tree": lambda: om.locscale_tree("y ~ x0 + x1", small, max_splits=3, random_state=0),
    "mvord_tree": lambda: om.mvord_tree(
        "y + y2 + y3 ~ x0 + x1", small, repeats=2, min_leaf=200, penalty=0.01, random_state=0
    ),
    "torque": lambda: om.torque("y ~ x0 + x1 + x2", small, jitters=2, random_state=0),
}
result = {
    name: best_time(call, min(50, max(2, int(0.5 / best_time(call, 1)))), warm_up=False)
    for name, call in calls.items()
}
"""

_GROUPED = """
rng = np.random.default_rng(0)
data = pd.DataFrame(rng.normal(size=(40_000, 5))).add_prefix("x")
formula = "y ~ " + " + ".join(data.columns)
data["g"], data["visit"] = np.divmod(np.arange(len(data)), 4)
latent = data.x0 - data.x1 + rng.normal(size=10_000)[data.g] + rng.logistic(size=len(data))
data["y"] = np.digitize(latent, [-2, -0.7, 0.7, 2])
"""
#: For each large fit: the code that defines ``fit``, and how often a process calls it.
LARGE = {
    "clm, 100,000 rows × 20 covariates": (
        "from benchmarks.bench_glm import FORMULA, ROWS, simulate\n"
        "fit = partial(om.clm, FORMULA, simulate(ROWS))",
        15,
    ),
    "clmm, 40,000 rows": (_GROUPED + "fit = partial(om.clmm, formula + ' + (1 | g)', data)", 3),
    "ordgee, 40,000 rows": (
        _GROUPED + "fit = partial(om.ordgee, formula, data, groups='g', item='visit')",
        3,
    ),
}
TIMING = """
import gc, resource, time
from functools import partial
import numpy as np, pandas as pd, ordmodels as om
{setup}
om.clm("rating ~ temp", om.datasets.load_wine())  # imports what is loaded lazily
result = []
for _ in range({repeats}):
    gc.collect()  # a full collection takes as long as a fit, and falls where it will
    faults = resource.getrusage(resource.RUSAGE_SELF).ru_minflt
    start = time.process_time()
    fit()
    spent = time.process_time() - start
    result.append([spent, resource.getrusage(resource.RUSAGE_SELF).ru_minflt - faults])
"""


def compare_families(commit):
    """Print the best wall time of each call in `WORK`."""
    before = released(WORK, commit)[0]
    now = in_new_process(WORK)[0]
    for name, time in now.items():
        print(f"{name}: {time / before[name]:.2f}× ({seconds(time)}, {seconds(before[name])})")


def compare_large(commit, rounds):
    """Print the least CPU time, and the median of the minor page faults, of each `LARGE` fit."""
    for name, (setup, repeats) in LARGE.items():
        code = TIMING.format(setup=setup, repeats=repeats)
        now = []
        before = []
        for _ in range(rounds):
            now.append(in_new_process(code)[0])
            before.append(released(code, commit)[0])
        for which, fits in [("first fit", slice(0, 1)), ("repeated", slice(1, None))]:
            time, faults = _summary(now, fits)
            old_time, old_faults = _summary(before, fits)
            print(
                f"{name}, {which}: {time / old_time:.2f}× ({seconds(time)}, {seconds(old_time)}; "
                f"{faults:,.0f} page faults, {old_faults:,.0f})",
                flush=True,
            )


def _summary(processes, fits):
    """The least time and the median faults, over these fits of every process."""
    measured = []
    for process in processes:
        measured += process[fits]
    times, faults = zip(*measured, strict=True)
    return min(times), median(faults)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit", nargs="?", default="f73b5dc")
    parser.add_argument("--large", action="store_true")
    parser.add_argument("--rounds", type=int, default=6, help="processes for each version")
    options = parser.parse_args()
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    if options.large:
        compare_large(options.commit, options.rounds)
    else:
        compare_families(options.commit)
