"""TORQUE's calibration, CANCOR's tests and the bootstrap, by simulation.

``python -m benchmarks.sim_torque [calibration] [seeds] [cancor] [bootstrap]``
"""

import sys

import numpy as np
import pandas as pd

import ordmodels as om
from ordmodels.datasets.torque import simulate_torque

TAUS = [0.1, 0.25, 0.5, 0.75, 0.9]
METHODS = {
    "default": {},
    "one index": {"indices": 1},
    "two, smooth": {"indices": 2},
    "two, step": {"indices": 2, "transform": "step"},
}


def calibration():
    """Intervals, check loss and the share of jittered responses below each quantile."""
    rows = []
    designs = [(1, 400, 60), (2, 400, 60), ("heteroscedastic", 400, 60), ("two_index", 2000, 10)]
    for design, n, repeats in designs:
        for seed in range(repeats):
            rng = np.random.default_rng(seed)
            data, fresh = (simulate_torque(design, n=m, random_state=rng) for m in (n, 2000))
            fits = {"probit": om.clm("y ~ .", data, link="probit")}
            fits |= {
                k: om.torque("y ~ .", data, random_state=seed, **v) for k, v in METHODS.items()
            }
            half, most = (om.evaluate_quantiles(fits, fresh, coverage=c).scores for c in (0.5, 0.8))
            for name, fit in fits.items():
                row = {"design": design, "method": name, "loss": half.loc[name, "check_loss"]}
                row["over probit"] = row["loss"] - half.loc["probit", "check_loss"]
                for label, scores in (("50%", half), ("80%", most)):
                    row[f"C {label}"], row[f"L {label}"] = scores.loc[name, ["coverage", "length"]]
                if name != "probit":
                    # P(y + U < quantile), with the jitter integrated out.
                    below = fit.predict_jittered(fresh, TAUS).sub(fresh["y"], axis=0).clip(0, 1)
                    row |= below.mean().to_dict()
                rows.append(row)
    groups = pd.DataFrame(rows).groupby(["design", "method"], sort=False)
    errors = groups[["over probit", "L 50%"]].sem().add_prefix("se ")
    return groups.mean().join(errors)


def seeds():
    """How far two seeds' fits to the same 400 rows lie apart."""
    rows = []
    for design in (1, 2, "heteroscedastic"):
        for seed in range(5):
            data = simulate_torque(design, random_state=seed)
            for jitters in (1, 10):
                a, b = (om.torque("y ~ .", data, jitters=jitters, random_state=s) for s in (1, 2))
                gap = (a.predict() - b.predict()).abs().mean(axis=None)
                changed = (a.predict_quantiles() != b.predict_quantiles()).mean(axis=None)
                rows.append((design, jitters, gap, changed))
    table = pd.DataFrame(
        rows, columns=["design", "jitters", "probability gap", "quartiles changed"]
    )
    return table.groupby(["design", "jitters"], sort=False).mean()


def cancor(repeats=300):
    """How often the 5% tests find too many indices, at 400 rows and 4 covariates."""
    rows = []
    for seed in range(repeats):
        rng = np.random.default_rng(seed)
        x, weights = rng.normal(size=(400, 4)), rng.lognormal(0, 0.5, 400)
        for truth in (0, 1):
            latent = truth * (x[:, 0] - x[:, 1]) / 2 + rng.normal(size=400)
            y = np.digitize(latent, [-1, -0.3, 0.3, 1])
            models = {
                "continuous": om.Cancor(latent, x),
                "ordinal": om.Cancor(y, x),
                "ordinal, weighted": om.Cancor(y, x, weights=weights, weight_type="sampling"),
            }
            found = {k: m.fit(random_state=rng).n_indices > truth for k, m in models.items()}
            rows.append({"true indices": truth, **found})
    return pd.DataFrame(rows).groupby("true indices").mean()


def bootstrap(repeats=100):
    """Coverage of 95% intervals for a ratio of -0.5, from 60 samples of 400 rows, two jitters."""
    rows = []
    for seed in range(repeats):
        rng = np.random.default_rng(seed)
        x = rng.normal(size=(400, 2))
        y = np.digitize(x @ [1, -0.5] + rng.normal(size=400), [-1.5, -0.5, 0.5, 1.5])
        fit = om.Torque(y, x, indices=1).fit(jitters=2, bootstrap=60, random_state=rng)
        rows.append(fit.coefficient_intervals("x1").xs("x2", level="term"))
    table = pd.concat(rows).eval("covered = lower <= -0.5 <= upper").groupby("quantile")
    return table[["coef", "std err", "covered"]].mean().assign(spread=table["coef"].std())


if __name__ == "__main__":
    studies = {study.__name__: study for study in (calibration, seeds, cancor, bootstrap)}
    for name in sys.argv[1:] or studies:
        print(studies[name].__doc__, studies[name]().round(3).to_string(), "", sep="\n", flush=True)
