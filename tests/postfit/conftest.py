import numpy as np
import pandas as pd
import pytest

import ordmodels as om


def simulate(n, seed=0):
    """Four ordered levels, from numbers, factors and a scale effect, in clusters of three."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(
        {
            "x": rng.normal(size=n),
            "z": rng.lognormal(0, 0.7, n),
            "g": rng.choice(["a", "b", "c"], n),
            "flag": rng.random(n) < 0.4,
            "d": rng.integers(2, size=n),
            "w": rng.integers(1, 4, n),
            "id": np.arange(n) // 3,
            "item": np.tile(["p", "q", "r"], n)[:n],
        }
    )
    location = 0.8 * data["x"] + 0.4 * np.log(data["z"]) + 0.6 * (data["g"] == "b") - data["d"] / 2
    latent = location + np.exp(0.2 * data["x"]) * rng.logistic(size=n)
    return data.assign(y=np.digitize(latent, [-1, 0.2, 1.4]) + 1)


FITS = {
    "clm": lambda d: om.clm("y ~ x + z + g + flag", d),
    "clm interactions": lambda d: om.clm("y ~ x*g + I(x**2) + log(z):flag", d, link="probit"),
    "clm spline": lambda d: om.clm("y ~ g + bs(x, df=4) + hinge(z, 1) + z", d, weights="w"),
    "clm scale": lambda d: om.clm("y ~ x + z + g", d, scale="~ x + flag", link="cloglog"),
    "clm nominal": lambda d: om.clm("y ~ g + z", d, nominal="~ x + flag", cov_type="robust"),
    "clm offset": lambda d: om.clm("y ~ x + z", d, offset="x", thresholds="equidistant"),
    "sequential": lambda d: om.catglm("y ~ g + cutoff:x + z", d, ratio="sequential"),
    "adjacent": lambda d: om.catglm("y ~ x*flag + z", d, ratio="adjacent", link="cauchit"),
    "multinomial": lambda d: om.catglm("y ~ g + x + z", d, ratio="reference", reference=2),
    "stereotype": lambda d: om.stereotype("y ~ x + g + log(z)", d),
    "gee": lambda d: om.ordgee("y ~ x*item + z + cutoff:flag", d, link="cloglog"),
    "pcglm": lambda d: om.pcglm("y ~ x + g", d, tree=om.Node([1, om.Node([2, 3, 4], "~ x + z")])),
}


@pytest.fixture(scope="session")
def data():
    return simulate(600)


@pytest.fixture(scope="session", params=FITS)
def fit(request, data):
    return FITS[request.param](data)


@pytest.fixture(scope="session")
def clm(data):
    return FITS["clm"](data)


@pytest.fixture(scope="session")
def torque(data):
    return om.torque("y ~ x + z + g", data, jitters=2, random_state=0)


@pytest.fixture(scope="session")
def tree(data):
    return om.locscale_tree("y ~ x + g", data, alpha=1, max_splits=4, min_leaf=40)


@pytest.fixture(scope="session")
def joint(data):
    return om.mvord_tree("y + w ~ x + g", data, folds=None, max_depth=1)
