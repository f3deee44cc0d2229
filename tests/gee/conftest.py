import numpy as np
import pandas as pd
import pytest

import ordmodels as om


def latent_answers(people, items=3, cuts=(-0.6, 0.7), seed=0, skip=0.12, tie=1.2):
    """Simulated answers with a shared normal effect. x describes the person, t the answer."""
    rng = np.random.default_rng(seed)
    person, item = np.divmod(np.arange(people * items), items)
    x, t = rng.normal(size=people)[person], rng.normal(size=len(item))
    latent = 0.6 * x - 0.4 * t + tie * rng.normal(size=people)[person] + rng.logistic(size=len(t))
    data = pd.DataFrame(
        {"id": person, "item": item, "y": np.digitize(latent, cuts), "x": x, "t": t}
    )
    data["g"] = person % 2
    return data[rng.random(len(data)) >= skip].reset_index(drop=True)


def estimates(fit):
    return np.r_[fit.params, fit.assoc_params, fit.bse, fit.assoc_bse]


def assert_same_fit(one, other, tolerance=1e-6):
    np.testing.assert_allclose(estimates(one), estimates(other), atol=tolerance, equal_nan=False)


@pytest.fixture
def small():
    return latent_answers(90)


@pytest.fixture(scope="session")
def neuroticism():
    return om.ordgee("y ~ sex*item", om.datasets.load_neuroticism())
