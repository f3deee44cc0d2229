"""Error rates of contrasts, superiority and pooling, simulated: python -m benchmarks.sim_means"""

import sys

import numpy as np
import pandas as pd
from scipy import special

import ordmodels as om

CUTS, SLOPE = np.array([-1.0, 0.3, 1.5]), 0.8


def trial(rng, rows, effect=0.0):
    """Four unequal arms, of which only the last may have an effect, and one covariate."""
    data = pd.DataFrame({"arm": rng.choice(list("abcd"), rows, p=[0.4, 0.3, 0.15, 0.15])})
    data["x"] = rng.normal(size=rows)
    latent = SLOPE * data.x + effect * (data.arm == "d") + rng.logistic(size=rows)
    return data.assign(y=np.digitize(latent, CUTS))


def true_superiority(effect):
    nodes, weights = np.polynomial.hermite_e.hermegauss(40)
    below = (special.expit(CUTS - SLOPE * nodes[:, None] - shift) for shift in (effect, 0.0))
    treated, control = (np.diff([0, *(weights @ b / weights.sum()), 1]) for b in below)
    return treated @ (control.cumsum() - control / 2)


def comparisons(rng):
    means = om.clm("y ~ arm + x", trial(rng, 200)).marginal_means("arm")
    families = {
        "Tukey": means.contrast("pairwise"),
        "Dunnett": means.contrast("control"),
        "no adjustment": means.contrast("pairwise", adjust="none"),
    }
    found = {k: (c.summary_frame()["pvalue"] < 0.05).any() for k, c in families.items()}
    row = om.clm("y ~ arm + x", trial(rng, 200, 1.0)).superiority("arm").loc["d vs a"]
    return found | {"superiority missed": not row["lower"] < true_superiority(1.0) < row["upper"]}


def pooling(rng, imputations=5):
    """The response is missing at random given x, and is imputed from the model's posterior."""
    data = trial(rng, 200)
    gone = rng.random(len(data)) < special.expit(data.x - 0.5)
    seen, fits = om.clm("y ~ arm + x", data[~gone]), []
    x = seen.model.from_formula("y ~ arm + x", data).exog
    for params in rng.multivariate_normal(seen.params, seen.cov_params(), imputations):
        drawn = np.digitize(x @ params[3:] + rng.logistic(size=len(x)), np.sort(params[:3]))
        fits.append(om.clm("y ~ arm + x", data.assign(y=np.where(gone, drawn, data.y))))
    pooled = om.pool(fits)
    missed = [
        not low < SLOPE < high for low, high in (f.conf_int().loc["x"] for f in (pooled, fits[0]))
    ]
    rejected = pooled.wald_test_terms().table.loc["arm", "pvalue"] < 0.05
    return {"pooled missed": missed[0], "one imputation missed": missed[1], "D1": rejected}


if __name__ == "__main__":
    repeats = int(sys.argv[1]) if len(sys.argv) > 1 else 400
    for one in (comparisons, pooling):
        rng = np.random.default_rng(0)
        rates = pd.DataFrame([one(rng) for _ in range(repeats)]).mean()
        errors = np.sqrt(rates * (1 - rates) / repeats)
        print(pd.DataFrame({"rate": rates, "simulation error": errors}).round(3), flush=True)
