import numpy as np
import pytest
from scipy import stats

from ordmodels.datasets.torque import simulate_lsoa, simulate_torque
from ordmodels.errors import InputError


@pytest.mark.parametrize("cut", [2, 4, 5])
def test_the_papers_examples_follow_their_equations(cut):
    d = simulate_torque(1, n=40_000, random_state=0)
    room = np.sqrt(2 * cut) - d["x1"] - d["x2"]
    below = stats.cauchy.cdf(np.log(10 * room) - d["x1"] - 2 * d["x2"])
    assert (d["y"] < cut).mean() == pytest.approx(below.mean(), abs=0.008)
    d = simulate_torque(2, n=40_000, random_state=0)
    room = (cut**2 - 10 * d["x1"] - d["x2"]).to_numpy()
    below = stats.cauchy.cdf(np.log(np.abs(room)) - d["x1"] * d["x2"]) * (room > 0)
    assert (d["y"] < cut).mean() == pytest.approx(below.mean(), abs=0.008)


def test_lsoa_has_the_studys_shape():
    data = simulate_lsoa(random_state=0)
    assert data.shape == (6620, 16)
    assert data["status"].cat.ordered
    assert data["status"].nunique() == 5
    assert data["age"].min() == 70
    assert set(data["sex"]) == {-1, 1}
    assert data.equals(simulate_lsoa(random_state=0))


def test_an_unknown_example():
    with pytest.raises(InputError, match="example must be"):
        simulate_torque(3)
