"""The level of goodness_of_fit, the coverage of clustered errors and Somers' D, and om.power.

Run ``python -m benchmarks.sim_checks PART [REPLICATES]``, where PART is one of `PARTS`.
"""

import sys

import numpy as np
import pandas as pd
from scipy import special, stats

import ordmodels as om
from ordmodels.errors import OrdModelsError, silenced

CUTS, RARE = [-1.5, -0.3, 0.8, 2.0], [1.5, 2.8, 3.8, 4.6]


def study(rng, n, size=1, cuts=CUTS, bend=0.0, spread=0.0, rho=0.4, mixed=False):
    """Clusters of `size` rows. The margins are logistic, unless the model is `mixed`."""
    cluster = np.arange(n) // size
    x, shared = rng.normal(size=n), rng.normal(size=n // size)[cluster]
    z = (np.arange(n // size) % 2)[cluster]
    noise = np.sqrt(rho) * shared + np.sqrt(1 - rho) * rng.normal(size=n)
    noise = shared + rng.logistic(size=n) if mixed else special.logit(special.ndtr(noise))
    latent = x + 0.7 * z + bend * x**2 + noise * np.exp(spread * x)
    weights = rng.lognormal(0, 0.6, n)
    return pd.DataFrame(
        {"y": np.digitize(latent, cuts), "x": x, "z": z, "id": cluster, "w": weights}
    )


def clm(data, **options):
    return om.clm("y ~ x + z", data, **options)


def sampled(data):
    return clm(data, weights="w", weight_type="sampling")


def clustered(data):
    return clm(data, groups="id")


def gee(data):
    return om.ordgee("y ~ x + z", data, item=None)


def clmm(data):
    return om.clmm("y ~ x + z + (1 | id)", data, quadrature=5)


def rejections(cases, replicates):
    for name, (fit, design) in cases.items():
        rng, found = np.random.default_rng(1), []
        for _ in range(replicates):
            try:
                found.append(fit(study(rng, **design)).goodness_of_fit().pvalue)
            except OrdModelsError:
                continue
        found = pd.DataFrame(found)
        rates = ((found < 0.05).sum() / found.count()).round(3).to_dict()
        print(f"{name}: {rates} of {len(found)}", flush=True)


def level(replicates):
    cases = {
        "60 rows": (clm, {"n": 60}),
        "400 rows": (clm, {"n": 400}),
        "400 rows, rare levels": (clm, {"n": 400, "cuts": RARE}),
        "400 rows, sampling weights": (sampled, {"n": 400}),
        "20 clusters of 20": (clustered, {"n": 400, "size": 20}),
        "100 clusters of 4": (clustered, {"n": 400, "size": 4}),
    }
    rejections(cases, replicates)


def others(replicates):
    cases = {
        "ordgee, 100 people": (gee, {"n": 400, "size": 4}),
        "clmm, 100 groups": (clmm, {"n": 400, "size": 4, "mixed": True}),
        "a missing square": (clm, {"n": 400, "bend": 0.25}),
        "a missing scale term": (clm, {"n": 400, "spread": 0.25}),
    }
    rejections(cases, replicates)


def coverage(replicates):
    """Of the slope of z, which is constant within clusters of 15."""
    for count in (10, 20, 40):
        rng, hits = np.random.default_rng(2), []
        for _ in range(replicates):
            fit = clustered(study(rng, 15 * count, 15))
            ends = [f.conf_int().loc["z"] for f in (fit, fit.fit(cov_type="bias_reduced"))]
            hits.append([low < 0.7 < high for low, high in ends])
        print(f"{count} clusters: cluster, bias_reduced", np.mean(hits, axis=0), flush=True)


def somers(replicates):
    rng = np.random.default_rng(3)
    truth = clm(study(rng, 400_000)).somers_d().estimate.iloc[0]
    for name, fit, size in [("400 rows", clm, 1), ("50 clusters of 8", clustered, 8)]:
        rows = [fit(study(rng, 400, size)).somers_d().iloc[0] for _ in range(replicates)]
        print(name, np.mean([row.lower < truth < row.upper for row in rows]), flush=True)


def power(replicates):
    """Against the Wilcoxon-Mann-Whitney test, in 20 times as many replicates."""
    rng = np.random.default_rng(4)
    for shares, ratio, sizes in [
        ([0.2, 0.5, 0.2, 0.1], 2.0, (100, 100)),
        ([0.7, 0.2, 0.1], 2.0, (80, 160)),
        ([0.2] * 5, 5.0, (20, 20)),
    ]:
        cuts = special.logit(np.cumsum(shares)[:-1])
        groups = [
            np.digitize(rng.logistic(shift, size=(20 * replicates, n)), cuts)
            for shift, n in zip((0, np.log(ratio)), sizes, strict=True)
        ]
        found = stats.mannwhitneyu(*groups, axis=1, use_continuity=False).pvalue < 0.05
        design = {"n": sum(sizes), "allocation": sizes[1] / sizes[0], "group": "control"}
        print(shares, ratio, sizes, om.power(shares, odds_ratio=ratio, **design), found.mean())


PARTS = {part.__name__: part for part in (level, others, coverage, somers, power)}

if __name__ == "__main__":
    with silenced():
        PARTS[sys.argv[1]](int(sys.argv[2]) if len(sys.argv) > 2 else 500)
