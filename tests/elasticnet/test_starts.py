"""With heavy tails, outlying rows can make a poor minimum on the path from no slopes."""

import numpy as np
import pytest

import ordmodels as om


def outliers():
    rng = np.random.default_rng(0)
    x, z = rng.normal(size=(2, 300))
    y = np.digitize(x + 0.5 * z + rng.logistic(size=300), [-1, 0, 1])
    x[:4], y[:4] = [50, 45, 48, 40], 0
    return {"y": y, "x": x, "z": z}


@pytest.mark.parametrize("link", [om.Student(2), "cauchit"])
def test_a_tiny_penalty_reaches_the_unpenalised_maximum(link):
    best = om.clm("y ~ x + z", outliers(), link=link)
    net = om.ordnet("y ~ x + z", outliers(), link=link, penalty=1e-7, penalties=10)
    assert best.params["x"] > 0.5
    np.testing.assert_allclose(net.params, best.params, atol=1e-3)
