"""Coverage of clmm's 95% intervals, on simulated data: python -m benchmarks.sim_mixed"""

import numpy as np
import pandas as pd

import ordmodels as om
from ordmodels.errors import silenced

SAMPLES = 500
#: Each design's people, rows a person, random terms and options.
DESIGNS = {
    "intercept, 100 × 4": (100, 4, "(1 | id)", {}),
    "the same by Laplace": (100, 4, "(1 | id)", {"quadrature": 1}),
    "intercept, 20 × 6": (20, 6, "(1 | id)", {}),
    "slope, 60 × 8": (60, 8, "(1 + t | id)", {}),
    "crossed, 40 × 15": (40, 15, "(1 | id) + (1 | item)", {}),
}
TRUTH = {"x": 0.5, "arm": 0.8, "sd": 1.2}


def simulate(rng, people, each, terms):
    """Four levels; x varies within people, and arm between them."""
    person, item = np.arange(people).repeat(each), np.tile(np.arange(each), people)
    data = pd.DataFrame({"id": person, "item": item, "arm": person % 2})
    data["x"], data["t"] = rng.normal(size=len(data)), np.linspace(-1, 1, each)[item]
    own, other = rng.normal(size=(2, people))[:, person]
    latent = TRUTH["x"] * data.x + TRUTH["arm"] * data.arm + TRUTH["sd"] * own
    latent += ("+ t" in terms) * data.t * (0.3 * own + 0.9 * other)
    latent += ("item" in terms) * 0.7 * rng.normal(size=each)[item]
    return data.assign(y=np.digitize(latent + rng.logistic(size=len(data)), [-1, 0.4, 1.8]))


def study(people, each, terms, options, profile=False):
    """Coverage, where an interval that is missing does not cover, and the mean estimate of sd."""
    rng, found = np.random.default_rng(people), []
    for _ in range(SAMPLES):
        with silenced():
            fit = om.clmm(f"y ~ x + arm + {terms}", simulate(rng, people, each, terms), **options)
        row = {name: np.prod(fit.conf_int().loc[name] - TRUTH[name]) < 0 for name in ("x", "arm")}
        for method in ["wald", "profile"][: 1 + profile]:
            sd = fit.variance_components(method=method).loc[("id", "sd(Intercept)")]
            row[f"variance, {method}"] = sd["lower"] < TRUTH["sd"] < sd["upper"]
        found.append(row | {"mean sd": sd["estimate"], "converged": fit.converged})
    return pd.DataFrame(found).mean()


if __name__ == "__main__":
    for name, design in DESIGNS.items():
        print(name, study(*design, profile=design[0] == 20).round(3).to_dict(), flush=True)
