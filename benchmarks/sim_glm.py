"""Size and power of the tests of assumptions, on simulated data: python -m benchmarks.sim_glm"""

import numpy as np
import pandas as pd

import ordmodels as om
from ordmodels.core.links import get_link


def simulate(rng, rows, link, spread=0.0):
    """Four levels from a cumulative model, in which `spread` is x's scale coefficient."""
    data = pd.DataFrame({"x": rng.normal(size=rows), "g": rng.choice(list("abc"), rows)})
    errors, cuts = get_link(link).ppf(rng.random(rows)), get_link(link).ppf(np.arange(1, 4) / 4)
    latent = 0.5 * data.x + 0.3 * (data.g == "b") + np.exp(spread * data.x) * errors
    return data.assign(y=np.digitize(latent, cuts))


def rejections(rows, link, repeats, spread=0.0, likelihood_ratios=False):
    """The share of samples in which each test rejects at the 5% level."""
    rng, found = np.random.default_rng(rows), []
    for _ in range(repeats):
        fit = om.clm("y ~ x + g", simulate(rng, rows, link, spread), link=link)
        tests = {"Brant": fit.brant_test().pvalue}
        if likelihood_ratios:
            tests |= {"nominal": fit.nominal_test().pvalue, "scale": fit.scale_test().pvalue}
        found.append(pd.concat(tests))
    pvalues = pd.DataFrame(found)
    return (pvalues < 0.05).sum() / pvalues.count()


if __name__ == "__main__":
    table = {
        "logit, 200": rejections(200, "logit", 1000),
        "logit, 1000": rejections(1000, "logit", 1000, likelihood_ratios=True),
        "probit, 1000": rejections(1000, "probit", 1000),
        "logit, 1000, violated": rejections(1000, "logit", 200, 0.2, likelihood_ratios=True),
    }
    print(pd.DataFrame(table).round(3).to_string(na_rep=""))
