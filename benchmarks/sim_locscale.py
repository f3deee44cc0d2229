"""Detection rates of the location-scale tree in Tutz and Berger's four simulated scenarios.

python -m benchmarks.sim_locscale [replications]
"""

import sys
import warnings

import pandas as pd

import ordmodels as om

EFFECTS = [(0.4, 0.5), (0.6, 0.75), (0.8, 1.0)]
COVARIATES = {"x1", "x2", "x3", "x4", "x5", "x6"}


def rates(scenario, n, beta, gamma, replications):
    """The share of influential covariates, and of the others, that each tree uses."""
    truth = {
        "location": {"x1", "x3"} if scenario in (2, 4) else set(),
        "scale": {"x2", "x6"} if scenario in (3, 4) else set(),
    }
    rows = []
    for run in range(replications):
        seed = [scenario, n, round(10 * beta), run]
        data = om.datasets.simulate_locscale(
            n, scenario=scenario, beta=beta, gamma=gamma, random_state=seed
        )
        with warnings.catch_warnings(action="ignore", category=om.errors.SeparationWarning):
            fit = om.locscale_tree("y ~ .", data, permutations=1200, random_state=run)
        splits, row = fit.splits, {}
        for component, true in truth.items():
            used = set(splits.variable[splits.component == component])
            row[f"TPR {component}"] = len(used & true) / len(true) if true else float("nan")
            row[f"FPR {component}"] = len(used - true) / len(COVARIATES - true)
        rows.append(row)
    return pd.DataFrame(rows).mean()[["TPR location", "TPR scale", "FPR location", "FPR scale"]]


def table(replications=200, sizes=(500, 1000), effects=EFFECTS):
    rows = {}
    for scenario in (1, 2, 3, 4):
        for beta, gamma in [(0, 0)] if scenario == 1 else effects:
            for n in sizes:
                key = (scenario, beta * (scenario in (2, 4)), gamma * (scenario > 2), n)
                rows[key] = rates(scenario, n, beta, gamma, replications)
    return pd.DataFrame(rows).T.rename_axis(["scenario", "beta", "gamma", "n"])


if __name__ == "__main__":
    print(table(*map(int, sys.argv[1:2])).round(3).to_string())
