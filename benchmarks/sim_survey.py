"""Samples from one simulated population: ``python -m benchmarks.sim_survey [runs]``."""

import sys

import numpy as np
import pandas as pd
from scipy import linalg, special, stats

import ordmodels as om

STRATA, CLUSTERS, PEOPLE = 15, 200, 60
FORMULA = "y ~ x + z"
DESIGN = om.Survey(weights="w", clusters="psu", strata="stratum")
FAY = om.Survey(weights="w", replicates=r"r\d+", method="brr", fay=0.5)


def population(rng):
    """Proportional odds hold, and `noise` has no effect. Errors and x are alike in a cluster."""
    psu = np.arange(STRATA * CLUSTERS).repeat(PEOPLE)

    def alike(share):
        shared = rng.normal(size=psu.max() + 1)[psu]
        return share**0.5 * shared + (1 - share) ** 0.5 * rng.normal(size=len(psu))

    x, z = alike(0.3), rng.integers(0, 2, len(psu))
    y = np.digitize(0.7 * x + 0.5 * z + special.logit(special.ndtr(alike(0.1))), [-1.5, 0, 1, 2])
    columns = {"y": y, "x": x, "z": z, "noise": rng.integers(0, 7, len(psu))}
    return pd.DataFrame(columns | {"old": alike(0.5) > 0.5, "psu": psu, "stratum": psu // CLUSTERS})


def draw(everyone, rng):
    """Two clusters of each stratum; of their people, all at the lowest level and half the rest."""
    chosen = [h * CLUSTERS + rng.choice(CLUSTERS, 2, replace=False) for h in range(STRATA)]
    sample = everyone.take((np.ravel(chosen)[:, None] * PEOPLE + np.arange(PEOPLE)).ravel())
    w = np.where(sample.y == 0, 1.0, 2.0)
    half = np.tile([-0.5, 0.5], STRATA).repeat(PEOPLE)
    factors = 1 + half[:, None] * linalg.hadamard(16)[sample.stratum + 1]
    sample = sample.assign(w=w, **{f"r{r}": w * f for r, f in enumerate(factors.T)})
    return sample[rng.random(len(w)) < 1 / w]


def effect(fit):
    return fit.get_margeff(variables="x", which="mean")


def main(runs):
    rng = np.random.default_rng(0)
    everyone, rows = population(rng), []
    census = om.clm(FORMULA, everyone)
    slope, old = census.params["x"], om.clm(FORMULA, everyone, subset="old").params["x"]
    average = effect(census).params.iloc[0]

    def covers(fit, truth):
        low, high = fit.conf_int().loc["x"]
        return low < truth < high

    for _ in range(runs):
        sample = draw(everyone, rng)
        fit, plain = (
            om.clm(FORMULA, sample, **options)
            for options in ({"survey": DESIGN}, {"weights": "w", "weight_type": "sampling"})
        )
        (low, high), brant = effect(fit).conf_int().iloc[0], fit.brant_test().iloc[0]
        term = om.clm(f"{FORMULA} + C(noise)", sample, survey=DESIGN).wald_test_terms()
        term = term.table.loc["C(noise)"]
        domain = om.clm(FORMULA, sample, survey=DESIGN, subset="old")
        rows.append(
            {
                "slope covered: weights alone": covers(plain, slope),
                "slope covered: design": covers(fit, slope),
                "slope covered: Fay": covers(om.clm(FORMULA, sample, survey=FAY), slope),
                "slope covered: domain": covers(domain, old),
                "average effect covered": low < average < high,
                "term rejected": term.pvalue < 0.05,
                "term rejected, unadjusted F": stats.f.sf(term.statistic * 1.5, 6, 15) < 0.05,
                "Brant rejected": brant.pvalue < 0.05,
                "Brant rejected, unadjusted F": stats.f.sf(brant.statistic * 1.5, 6, 15) < 0.05,
            }
        )
    print(pd.DataFrame(rows).mean().round(3).to_string())


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 600)
