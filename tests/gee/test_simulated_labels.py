"""New people's covariates of the association are matched by the shared rule for labels."""

import numpy as np
import pandas as pd
import pytest

import ordmodels as om
from ordmodels.errors import InputError


def test_another_spelling_gives_the_same_draws():
    rng = np.random.default_rng(0)
    person = np.arange(600) // 2
    latent = rng.normal(size=300)[person] + rng.normal(size=600)
    data = pd.DataFrame({"id": person, "y": np.digitize(latent, [-1, 1])})
    data["dose"] = np.where(person % 2, 0.3, 0.7)
    fit = om.ordgee("y ~ 1", data, groups="id", association="~ dose")
    computed = data.assign(dose=np.where(person % 2, 0.1 + 0.2, 0.7))
    expected = fit.simulate(data, random_state=0)
    pd.testing.assert_frame_equal(fit.simulate(computed, random_state=0), expected)
    with pytest.raises(InputError, match="that were fitted"):
        fit.simulate(data.assign(dose=0.5))
