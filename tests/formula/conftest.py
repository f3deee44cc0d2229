import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def data():
    """Simulated rows with a column of each kind."""
    rng = np.random.default_rng(1)
    n = 90
    return pd.DataFrame(
        {
            "y": rng.integers(1, 5, n),
            "x": rng.normal(size=n),
            "k": rng.integers(1, 4, n),
            "a": rng.choice(["p", "q", "r"], n),
            "b": rng.choice(["u", "v"], n),
            "flag": rng.random(n) < 0.5,
        }
    )
