"""ordgee in simulated trials that lose patients: ``python -m benchmarks.sim_dropout [trials]``.

600 patients have four visits and four levels. The margins follow a proportional odds model
exactly, and the visits' normal scores correlate at 0.6. The lower a patient's last answer, the
likelier they are to leave.
"""

import sys

import numpy as np
import pandas as pd
from scipy import special

import ordmodels as om
from ordmodels.errors import collected

TRUTH = pd.Series({"trt": 0.0, "visit": 0.1, "trt:visit": 0.3})
LEAVING = np.array([0.35, 0.2, 0.1, 0.05])
FITS = {
    "plain, independence": {"association": "independence"},
    "plain, exchangeable": {},
    "weighted, independence": {"association": "independence", "dropout": "~ C(previous)"},
    "weighted, exchangeable": {"dropout": "~ C(previous)"},
    "wrong dropout model": {"dropout": "~ trt"},
}


def trial(rng, patients=600):
    trt, visit = np.arange(patients)[:, None] % 2, np.arange(4)
    normal = 0.6**0.5 * rng.normal(size=(patients, 1)) + 0.4**0.5 * rng.normal(size=(patients, 4))
    mean = TRUTH["trt"] * trt + (TRUTH["visit"] + TRUTH["trt:visit"] * trt) * visit
    y = np.digitize(mean + special.logit(special.ndtr(normal)), [-1, 0.2, 1.4])
    leaves = rng.random(y.shape) < LEAVING[y]
    person, visit = np.nonzero(leaves.cumsum(axis=1) == leaves)
    columns = {"id": person, "visit": visit, "trt": person % 2, "y": y[person, visit]}
    return pd.DataFrame(columns).assign(noise=rng.normal(size=patients)[person])


def one_round(seed):
    data, found = trial(np.random.default_rng([1995, seed])), {}
    with collected() as warned:
        for name, options in FITS.items():
            fit = om.ordgee("y ~ trt*visit", data, item="visit", **options)
            error, se = fit.params[TRUTH.index] - TRUTH, fit.bse[TRUTH.index]
            found[name] = pd.DataFrame({"bias": error, "se": se, "covers": abs(error) < 1.96 * se})
            if name == "weighted, exchangeable":
                rejected = fit.score_test("noise + noise:visit").pvalue < 0.05
    return pd.concat(found), rejected, bool(warned), (data["visit"] == 3).sum() / 600


def main(trials=500):
    tables, rejected, warned, stayed = zip(*map(one_round, range(trials)), strict=True)
    groups = pd.concat(tables).groupby(level=[0, 1], sort=False)
    table = groups.mean().assign(sd=groups["bias"].std())
    print(table.assign(bias_error=table["sd"] / trials**0.5).round(4).to_string())
    print(f"\n{trials:,} trials; {np.mean(stayed):.0%} stay to the end; {sum(warned)} warned.")
    print(f"Weighted score test of two null terms: {np.mean(rejected):.1%} below 0.05.")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
