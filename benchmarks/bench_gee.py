"""ordgee at the size of the Salisbury study, against its peers and at scale. Simulated data."""

import os
import shutil
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special

import ordmodels as om
from benchmarks.harness import (
    ROOT,
    Row,
    best_time,
    faster,
    in_new_process,
    memory,
    run_r,
    seconds,
    within,
)
from ordmodels.datasets.see import simulate_see

FORMULA = (
    "y ~ item*(vabnor + sex) + agec + mmsec + educ + race + comorbid + ghqdscore"
    " + bcs + difcs + logster + bestcen"
)
SIZE = "2,520 simulated people, 5 items, 4 levels, 27 mean parameters"
NORMAL = "y ~ item*(x0 + x1) + " + " + ".join(f"x{j}" for j in range(2, 12))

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
_SCHOOLS = """
import numpy as np, pandas as pd, ordmodels as om
from benchmarks.harness import best_time
rng = np.random.default_rng(0)
school = np.arange(40).repeat(np.geomspace(50, 350, 40).round().astype(int))
data = pd.DataFrame({"id": school, "x": rng.normal(size=len(school)), "arm": school % 2})
latent = 0.5 * data.x + 0.4 * data.arm + 0.8 * rng.normal(size=40)[school]
data["y"] = np.digitize(latent + rng.logistic(size=len(data)), [-1, 0.2, 1.4])
result = best_time(lambda: om.ordgee("y ~ x + arm", data), 3, False)
"""
#: Real data with large clusters: the R package, code that makes `d`, the formula, and a note.
_CLUSTERED = {
    "InstEval by lecturer": (
        "lme4",
        "d <- transform(InstEval, id = d)",
        "y ~ service + C(studage) + C(lectage)",
        "73,421 ratings, 5 levels, clusters of up to 792",
    ),
    "apipop by district": (
        "survey",
        "data(api); d <- with(apipop, data.frame(id = dnum, stype, meals, ell,"
        " y = findInterval(api00, c(550, 650, 750))))",
        "y ~ meals + ell + stype",
        "6,194 schools, 4 levels, clusters of up to 552",
    ),
}


def normal_study(people=2520, items=5):
    """Twelve normal covariates, and latent logistic errors whose normal scores correlate at 0.6."""
    rng = np.random.default_rng(0)
    person, item = np.divmod(np.arange(people * items), items)
    x = rng.normal(size=(people, 12))[person]
    normal = 0.6**0.5 * rng.normal(size=people)[person] + 0.4**0.5 * rng.normal(size=len(item))
    latent = x @ np.linspace(0.5, -0.5, 12) + (item - 2) * (0.3 + 0.1 * (x[:, 0] - x[:, 1]))
    y = np.digitize(latent + special.logit(special.ndtr(normal)), [-1.2, 0, 1.2])
    data = pd.DataFrame(x).add_prefix("x")
    return data.assign(id=person, item=pd.Categorical([f"q{j}" for j in item]), y=y)


def geepack(formula, data):
    code = f"""
    d$item <- factor(d$item, unique(d$item))
    d$y <- ordered(d$y)
    result <- best_time(function() ordgee({formula}, id = id, data = d,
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


def large_clusters():
    ours, _ = in_new_process(_SCHOOLS)
    note = "40 simulated clusters of 50 to 350"
    yield Row("ordgee: large clusters", seconds(ours), "< 1 s", ours < 1, note)


def real_clusters():
    for name, (package, code, formula, note) in _CLUSTERED.items():
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "d.csv").as_posix()
            if not run_r([package], f"{code}; write.csv(d, '{path}'); result <- TRUE"):
                yield Row(f"ordgee: {name}", f"{package} not installed", "< 2,000 MB", None, note)
                continue
            (time, converged), peak = in_new_process(
                "import pandas as pd, ordmodels as om\n"
                "from benchmarks.harness import best_time\n"
                f"data, fit, fits = pd.read_csv({path!r}), om.ordgee, []\n"
                f"time = best_time(lambda: fits.append(fit({formula!r}, data)), 1, False)\n"
                "result = time, fits[0].converged"
            )
        assert converged
        yield memory(f"ordgee: {name}", peak, 2e9, f"{note}; the fit takes {seconds(time)}")


def run():
    data = simulate_see(random_state=1)

    def timed(repeats=7, **options):
        return best_time(lambda: om.ordgee(FORMULA, data, **options), repeats, repeats > 1)

    base = timed()
    yield faster("ordgee against geepack::ordgee", base, geepack(FORMULA, data), 20, SIZE)
    normal = normal_study()
    ours, theirs = best_time(lambda: om.ordgee(NORMAL, normal), 7), geepack(NORMAL, normal)
    note = f"{SIZE}; 12 normal covariates, two crossed with the item; latent correlation 0.6"
    yield faster("ordgee against geepack::ordgee, normal covariates", ours, theirs, 20, note)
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
    yield from large_clusters()
    yield from real_clusters()

    note = "no bytecode for the package and no font cache; saving the figure included"
    yield within("python -m ordmodels against import statsmodels.api", *first_run(), 3, note)
