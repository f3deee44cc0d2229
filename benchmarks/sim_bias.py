"""Bias and coverage with and without bias reduction: python -m benchmarks.sim_bias [repeats]"""

import sys

import numpy as np
import pandas as pd

import ordmodels as om
from ordmodels.core.links import get_link
from ordmodels.errors import silenced

SLOPES, CUTS = np.array([1.0, 1.5]), np.array([-0.7, 0.7, 2.0])


def study(rows, link, repeats):
    """Four levels, a normal covariate and a treatment. Samples that lack a level are left out."""
    rng, unit = np.random.default_rng(rows), 1.0 if link == "logit" else 0.6
    data = pd.DataFrame({"x": rng.normal(size=rows), "trt": np.arange(rows) % 2})
    location, found = unit * data.to_numpy() @ SLOPES, []
    for _ in range(repeats):
        data["y"] = np.digitize(location + get_link(link).ppf(rng.random(rows)), unit * CUTS)
        if data.y.nunique() < 4:
            continue
        with silenced():
            plain = om.clm("y ~ x + trt", data, link=link)
        for name, fit in (
            ("likelihood", plain),
            ("reduced", plain.fit(bias_reduction=True, cov_type=None)),
        ):
            if fit.converged:
                error = fit.params.iloc[3:] - unit * SLOPES
                covered = error.abs() < 1.96 * fit.bse.iloc[3:]
                found.append(pd.DataFrame({"fit": name, "error": error, "covered": covered}))
    table = pd.concat(found).rename_axis("slope").groupby(["slope", "fit"])
    return table.agg(
        finite=("error", "size"),
        bias=("error", "mean"),
        bias_se=("error", "sem"),
        rmse=("error", lambda error: np.sqrt((error**2).mean())),
        coverage=("covered", "mean"),
    )


if __name__ == "__main__":
    repeats = int(sys.argv[1]) if len(sys.argv) > 1 else 400
    studies = {link: study(30, link, repeats) for link in ("logit", "probit")}
    print(pd.concat(studies).round(3).to_string())
