"""The default forest against scikit-learn's, and its memory on large data."""

from importlib.util import find_spec

import numpy as np
import pandas as pd

import ordmodels as om
from benchmarks.harness import best_time, in_new_process, memory, seconds, within

LARGE = 100_000


def simulate(rows, covariates=20, bend=1.0):
    """Five levels. The more the surface bends, the smaller the leaves that the forest chooses."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=(rows, covariates))
    latent = bend * (2 * x[:, 0] * x[:, 1] + 3 * np.sin(2 * x[:, 2])) + x[:, 3:8].sum(axis=1)
    y = np.digitize(latent + rng.logistic(size=rows), [-3, -1, 1, 3])
    return pd.DataFrame(x).add_prefix("x").assign(y=y)


def random_forest(data):
    if not find_spec("sklearn"):
        return None
    from sklearn.ensemble import RandomForestClassifier

    model = RandomForestClassifier(500, random_state=0)
    return best_time(lambda: model.fit(data.drop(columns="y"), data["y"]), 1, warm_up=False)


def run():
    om.ordforest("y ~ .", simulate(100), trees=40)  # compiles
    for rows, covariates in ((500, 8), (2000, 20)):
        data = simulate(rows, covariates)
        yield within(
            f"`ordforest` against `RandomForestClassifier`, {rows:,} × {covariates}",
            best_time(lambda d=data: om.ordforest("y ~ .", d, random_state=0), 1, warm_up=False),
            random_forest(data),
            3,
            "Simulated; 500 trees and one process each. Ours includes tuning and importance.",
        )
    (time, leaf), peak = in_new_process(
        "import time, ordmodels as om; from benchmarks.bench_forest import simulate\n"
        f"data, start = simulate({LARGE}, bend=0.1), time.perf_counter()\n"
        "fit = om.ordforest('y ~ .', data, random_state=0)\n"
        "result = time.perf_counter() - start, fit.params['min_leaf']"
    )
    method = f"Simulated; the defaults chose leaves of {leaf:g} rows, and took {seconds(time)}"
    yield memory(f"Peak memory of `ordforest`, {LARGE:,} × 20", peak, 2e9, method)
