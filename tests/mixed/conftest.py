from pathlib import Path

import pandas as pd
import pytest

import ordmodels as om

REFERENCE = Path(__file__).parents[1] / "reference" / "mixed"


@pytest.fixture
def data():
    """40 simulated people in 10 schools, who each answer 8 items."""
    return pd.read_csv(REFERENCE / "simulated.csv")


@pytest.fixture(scope="session")
def wine():
    return om.clmm("rating ~ temp + contact + (1 | judge)", om.datasets.load_wine())


@pytest.fixture(scope="session")
def slope():
    return om.clmm("y ~ x + t + (1 + t | id)", pd.read_csv(REFERENCE / "simulated.csv"))
