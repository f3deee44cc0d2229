"""Bias and coverage with and without bias reduction: python -m benchmarks.sim_bias [repeats]"""

import sys

import numpy as np
import pandas as pd

import ordmodels as om
from ordmodels.core.links import get_link
from ordmodels.errors import silenced

#: Three cutpoints, then the slopes of x and trt.
TRUTH = np.array([-0.7, 0.7, 2.0, 1.0, 1.5])


def summarise(runs):
    """The score at the truth has mean zero, so regressing on it takes noise out of the bias."""
    errors, covered, scores = map(np.array, zip(*runs, strict=True))
    x = np.column_stack([np.ones(len(runs)), scores])
    coefficients = np.linalg.lstsq(x, errors, rcond=None)[0]
    columns = {
        "finite": len(runs),
        "bias": coefficients[0],
        "bias_se": (errors - x @ coefficients).std(axis=0, ddof=x.shape[1]) / np.sqrt(len(runs)),
        "rmse": np.sqrt((errors**2).mean(axis=0)),
        "coverage": covered.mean(axis=0),
    }
    return pd.DataFrame(columns, ["x", "trt"])


def study(rows, link, repeats):
    """Four levels, a normal covariate and a treatment. Samples that lack a level are left out."""
    rng, truth = np.random.default_rng(rows), TRUTH * (1.0 if link == "logit" else 0.6)
    data = pd.DataFrame({"x": rng.normal(size=rows), "trt": np.arange(rows) % 2})
    location, found = data.to_numpy() @ truth[3:], {"likelihood": [], "reduced": []}
    for _ in range(repeats):
        data["y"] = np.digitize(location + get_link(link).ppf(rng.random(rows)), truth[:3])
        if data.y.nunique() < 4:
            continue
        model = om.CumulativeLink.from_formula("y ~ x + trt", data, link=link)
        score = [model.loglike(truth + h) - model.loglike(truth - h) for h in 1e-5 * np.eye(5)]
        for name, runs in found.items():
            with silenced():
                fit = model.fit(bias_reduction=name == "reduced")
            if fit.converged:
                error = (fit.params.to_numpy() - truth)[3:]
                runs.append((error, np.abs(error) < 1.96 * fit.bse.to_numpy()[3:], score))
    return pd.concat({name: summarise(runs) for name, runs in found.items()})


if __name__ == "__main__":
    repeats = int(sys.argv[1]) if len(sys.argv) > 1 else 400
    studies = {link: study(30, link, repeats) for link in ("logit", "probit")}
    print(pd.concat(studies).round(3).to_string())
