from pathlib import Path

import pandas as pd
import pytest

REFERENCE = Path(__file__).parents[1] / "reference" / "means"
DATA = pd.read_csv(REFERENCE / "simulated.csv")
#: The same rows, with one cell of a by b empty.
GAP = DATA.query("a != 'a2' or b != 'b2'")


@pytest.fixture
def data():
    """60 simulated people with 8 answers each, and three unbalanced factors."""
    return DATA.copy()
