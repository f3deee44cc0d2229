import json
from pathlib import Path

import pandas as pd
import pytest


@pytest.fixture(scope="session")
def reference():
    path = Path(__file__).parents[1] / "reference" / "quantile" / "reference.json"
    answers = json.loads(path.read_text())
    return {**answers, "data": pd.DataFrame(answers["data"])}
