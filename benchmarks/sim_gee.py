"""Coverage of ordgee's 95% intervals in simulated studies: ``python -m benchmarks.sim_gee``.

Four items have three levels, and a tenth of the answers are missing at random. x describes the
person, and t changes from answer to answer.
"""

import sys
import warnings

import numpy as np
import pandas as pd

import ordmodels as om
from ordmodels.errors import OrdModelsWarning
from ordmodels.gee.kernel.joint import draw, joint_tables

TRUTH = pd.Series({"cut[0|1]": 0.8, "cut[1|2]": -0.7, "x": 0.5, "t": -0.4, "alpha": 1.5})
GAPS = np.array([1, 2, 3, 1, 2, 1])[:, None]


def study(people, exchangeable, rng):
    x, t = rng.integers(2, size=people), rng.normal(size=(4, people))
    eta = TRUTH.to_numpy()[:2, None, None] + TRUTH["x"] * x + TRUTH["t"] * t
    log_odds = np.array(TRUTH["alpha"]) if exchangeable else 2.4 - 0.7 * GAPS + 0.8 * x
    y = draw(joint_tables(eta, log_odds), rng)
    person, item = np.divmod(np.arange(y.size), 4)
    columns = {"id": person, "item": item, "y": y.ravel(), "x": x[person], "t": t.T.ravel()}
    data = pd.DataFrame(columns).assign(noise=rng.normal(size=people)[person])
    return data[rng.random(len(data)) > 0.1]


def covers(fit, with_alpha):
    limits = pd.concat([fit.conf_int(), fit.assoc_conf_int()]).reindex(TRUTH.index)
    covered = ((limits[0] <= TRUTH) & (limits[1] >= TRUTH)).astype(float)
    return covered if with_alpha else covered.drop("alpha")


def one_round(seed):
    rng, found = np.random.default_rng([2002, seed]), {}
    for name, exchangeable in (("right", True), ("wrong", False)):
        fit = om.ordgee("y ~ x + t", study(400, exchangeable, rng))
        found[f"400 people, {name} association, GEE1"] = covers(fit, exchangeable)
        found[f"400 people, {name} association, ALR"] = covers(fit.fit(method="alr"), exchangeable)
    rejected = fit.score_test("noise + cutoff:t").pvalue < 0.05
    with warnings.catch_warnings(action="ignore", category=OrdModelsWarning):
        fit = om.ordgee("y ~ x + t", study(20, True, rng))
        found["20 people, robust"] = covers(fit, True)
        found["20 people, bias_reduced"] = covers(fit.fit(cov_type="bias_reduced"), True)
    return pd.DataFrame(found).T, rejected, fit.converged


def main(studies=1000):
    tables, rejected, converged = zip(*map(one_round, range(studies)), strict=True)
    coverage = 100 * sum(tables) / studies
    print(coverage[TRUTH.index].round(1).to_string(na_rep=""))
    error = 100 * np.sqrt(0.95 * 0.05 / studies)
    print(f"\n{studies:,} studies; the simulation's standard error is {error:.2f} points.")
    print(
        f"Fits to 20 people with no finite solution (counted as misses): {converged.count(False)}"
    )
    print(f"Score test of two null terms, wrong association: {np.mean(rejected):.1%} below 0.05.")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
