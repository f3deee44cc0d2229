"""Data and a naive likelihood, written straight from the definitions with scipy's distributions."""

import warnings
from contextlib import contextmanager

import numpy as np
import pandas as pd
from scipy import stats

import ordmodels as om

RATIOS = ["cumulative", "sequential", "adjacent", "reference"]
LINKS = {
    "logit": stats.logistic,
    "probit": stats.norm,
    "cloglog": stats.gumbel_l,
    "loglog": stats.gumbel_r,
    "cauchit": stats.cauchy,
    "laplace": stats.laplace,
    om.Student(3): stats.t(3),
}


def load(name):
    """A bundled data set, with its frequency weights as `w`."""
    data = getattr(om.datasets, f"load_{name}")()
    return data.assign(w=data.get("Freq", 1))


def simulate(n=300, levels=4, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(
        {
            "x": rng.uniform(-1.5, 1.5, n),
            "z": rng.normal(size=n),
            "g": rng.choice(["a", "b", "c"], n),
            "w": rng.integers(1, 4, n),
            "id": rng.integers(0, 40, n),
        }
    )
    latent = data.x - 0.5 * data.z + 0.6 * (data.g == "b") + rng.logistic(size=n)
    return data.assign(y=pd.qcut(latent, levels, labels=False))


@contextmanager
def recorded():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield caught


def naive_probabilities(ratio, link, eta):
    r, one = LINKS[link].cdf(eta), np.ones((len(eta), 1))
    if ratio == "cumulative":
        return np.diff(np.hstack([0 * one, r, one]))
    if ratio == "sequential":
        return np.hstack([r, one]) * np.hstack([one, np.cumprod(1 - r, axis=1)])
    odds = r / LINKS[link].sf(eta)
    if ratio == "adjacent":
        odds = np.cumprod(odds[:, ::-1], axis=1)[:, ::-1]
    return np.hstack([odds, one]) / (1 + odds.sum(axis=1, keepdims=True))


def differences(function, at, step=1e-5):
    """Central differences, with the parameter as the last axis."""
    moves = step * np.eye(len(at))
    return np.stack([(function(at + h) - function(at - h)) / (2 * step) for h in moves], axis=-1)
