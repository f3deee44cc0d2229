"""ordgee at the size of the Salisbury study, against its peers and at scale. Simulated data."""

import os
import shutil
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import pandas as pd

import ordmodels as om
from benchmarks.harness import ROOT, best_time, faster, in_new_process, memory, run_r, within
from ordmodels.datasets.see import simulate_see

FORMULA = (
    "y ~ item*(vabnor + sex) + agec + mmsec + educ + race + comorbid + ghqdscore"
    " + bcs + difcs + logster + bestcen"
)
SIZE = "2,520 simulated people, 5 items, 4 levels, 27 mean parameters"

_SCALE = """
import numpy as np, ordmodels as om
from benchmarks.bench_gee import FORMULA, best_time, simulate_see
data = simulate_see(random_state=1)
def resampled(n):
    people = np.resize(np.random.default_rng(1).integers(2520, size=10_000), n)
    rows = (5 * people[:, None] + np.arange(5)).ravel()
    return data.take(rows).assign(id=np.arange(n).repeat(5))
small, large = resampled(10_000), resampled(100_000)
result = [best_time(lambda: om.ordgee(FORMULA, d), 2, False) for d in (small, large)]
"""
_BFI = """
import ordmodels as om
items = " + ".join(trait + str(i) for trait in "ACENO" for i in range(1, 6))
result = om.ordgee(items + " ~ sex*item", om.datasets.load_bfi()).converged
"""


def geepack(data):
    code = f"""
    d$item <- factor(d$item, unique(d$item))
    d$y <- ordered(d$y)
    result <- best_time(function() ordgee({FORMULA}, id = id, data = d,
                                          corstr = "exchangeable", int.const = TRUE), 1)
    """
    return run_r(["geepack"], code, d=data)


def statsmodels(data):
    from statsmodels.genmod.cov_struct import GlobalOddsRatio
    from statsmodels.genmod.generalized_estimating_equations import OrdinalGEE

    model = om.OrdinalGEE.from_formula(FORMULA, data)
    x = pd.DataFrame(model.exog, columns=model.exog_names)

    def fit():
        with warnings.catch_warnings(action="ignore"):
            peer = OrdinalGEE(data["y"], x, data["id"], cov_struct=GlobalOddsRatio("ordinal"))
            peer.fit()

    return best_time(fit, 1, warm_up=False)


def first_run():
    """`python -m ordmodels` from a copy with no bytecode, before matplotlib has a font cache."""
    times = []
    for _ in range(2):
        with tempfile.TemporaryDirectory() as folder:
            for name in ("ordmodels", "datasets"):
                ignore = shutil.ignore_patterns("__pycache__")
                shutil.copytree(ROOT / name, Path(folder, name), ignore=ignore)
            env = os.environ | {"PYTHONPATH": folder, "MPLCONFIGDIR": str(Path(folder, "mpl"))}

            def python(*arguments, folder=folder, env=env):
                command = [sys.executable, *arguments]
                options = {"cwd": folder, "env": env, "capture_output": True, "check": True}
                return best_time(lambda: subprocess.run(command, **options), 1, warm_up=False)

            times.append((python("-m", "ordmodels"), python("-c", "import statsmodels.api")))
    return [min(column) for column in zip(*times, strict=True)]


def run():
    data = simulate_see(random_state=1)

    def timed(repeats=7, **options):
        return best_time(lambda: om.ordgee(FORMULA, data, **options), repeats, repeats > 1)

    base = timed()
    yield faster("ordgee against geepack::ordgee", base, geepack(data), 10, SIZE)
    note = f"{SIZE}; the peer with GlobalOddsRatio"
    yield faster("ordgee against statsmodels' OrdinalGEE", base, statsmodels(data), 50, note)
    yield within("ordgee: ALR against GEE1", timed(method="alr"), base, 3, SIZE)
    pairwise = timed(association="pairwise")
    yield within("ordgee: pairwise against exchangeable", pairwise, base, 3, SIZE)
    yield within("ordgee: GEE2 against GEE1", timed(1, method="gee2"), base, 200, SIZE)

    (small, large), peak = in_new_process(_SCALE)
    note = "10,000 resampled people, and ten copies of them; linear growth is 10×"
    yield within("ordgee: 100,000 people against 10,000", large, small, 12, note)
    yield memory("ordgee: 100,000 people", peak, 1e9, "peak of the whole process, data included")
    converged, peak = in_new_process(_BFI)
    assert converged
    yield memory("ordgee: all 25 bfi items", peak, 2e9, "2,800 people, 6 levels, sex*item")

    note = "no bytecode for the package and no font cache; saving the figure included"
    yield within("python -m ordmodels against import statsmodels.api", *first_run(), 3, note)
