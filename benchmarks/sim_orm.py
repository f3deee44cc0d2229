"""Coverage of orm's 95% intervals, on simulated data: python -m benchmarks.sim_orm"""

import numpy as np
import pandas as pd
from scipy import special

import ordmodels as om
from ordmodels.core.links import get_link

ROWS, REPEATS, CLUSTER = 300, 250, 5
AT = {"x": 0.5, "z": 0.0}


def simulate(rng, link, clustered):
    """y = exp(latent / 4). A cluster shares x and, through a normal copula, much of its error."""
    x, noise = rng.normal(size=(2, ROWS))
    if clustered:
        x = x[::CLUSTER].repeat(CLUSTER)
        noise = (noise + rng.normal(size=ROWS // CLUSTER).repeat(CLUSTER)) / np.sqrt(2)
    data = pd.DataFrame({"x": x, "z": rng.normal(size=ROWS), "id": np.arange(ROWS) // CLUSTER})
    return data.assign(y=np.exp((x - 0.5 * data.z + link.ppf(special.ndtr(noise))) / 4))


def coverage(name, clustered=False):
    rng, link, hits = np.random.default_rng(1), get_link(name), []
    values = np.exp((0.5 + link.ppf((np.arange(10**5) + 0.5) / 10**5)) / 4)
    median, ninth = np.quantile(values, [0.5, 0.9])
    for _ in range(REPEATS):
        data = simulate(rng, link, clustered)
        fit = om.orm("y ~ x + z", data, link=link, groups="id" if clustered else None)
        quantiles = fit.quantile_intervals(AT, [0.5, 0.9])
        limits = {
            "slope": (fit.conf_int().loc["x"], 1.0),
            "mean": (fit.get_prediction(AT, "mean").conf_int().iloc[0], values.mean()),
            "median": (quantiles.iloc[0, 1:], median),
            "90% quantile": (quantiles.iloc[1, 1:], ninth),
            "P(Y >= 1.5)": (fit.exceedance_intervals(AT, 1.5).iloc[0, 2:], (values >= 1.5).mean()),
        }
        hits.append({k: low <= truth <= high for k, ((low, high), truth) in limits.items()})
    return pd.DataFrame(hits).mean()


if __name__ == "__main__":
    for name, clustered in [("logit", False), ("logit", True), ("laplace", False)]:
        print(name, "clustered" * clustered, coverage(name, clustered).to_dict(), flush=True)
