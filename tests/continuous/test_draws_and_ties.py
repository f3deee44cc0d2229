"""orm's simulated responses, and its values that differ only by rounding."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ordmodels as om
from ordmodels.continuous.results.fitted import ContinuousFit
from ordmodels.errors import DataWarning, NotApplicableError


def simulated(rows):
    rng = np.random.default_rng(1)
    data = pd.DataFrame(rng.normal(size=(rows, 2)), columns=["x", "z"])
    return data.assign(y=data["x"] + rng.logistic(size=rows))


@pytest.mark.parametrize("link", ["logit", "probit", "cloglog", "loglog", "cauchit"])
def test_draws_are_those_from_the_table_of_probabilities(link, monkeypatch):
    data = simulated(200)
    fit = om.orm("y ~ x", data, link=link, offset="z")
    new = data.assign(x=data["x"].mask(data.index == 3))
    drawn = fit.simulate(new, draws=5, random_state=0)
    monkeypatch.setattr(ContinuousFit, "simulate", lambda *_: None)
    pd.testing.assert_frame_equal(drawn, fit.simulate(new, draws=5, random_state=0))


def test_many_distinct_values_can_be_simulated():
    data = simulated(20_000)
    fit = om.orm("y ~ x", data)
    assert fit.supports("simulate")
    drawn = fit.simulate(random_state=0)[0]
    assert np.polyfit(data["x"], drawn, 1)[0] == pytest.approx(1.0, abs=0.08)


def test_split_ties_are_joined():
    data = simulated(300)
    change = (data["y"] + 9).round(1) - (data["z"] + 9).round(1)
    with pytest.warns(DataWarning, match="taken as ties"):
        fit = om.orm("y ~ x", data.assign(y=change))
    rounded = data.assign(y=change.round(1))
    expected = om.orm("y ~ x", rounded)
    assert fit.llf == pytest.approx(expected.llf)
    values = np.unique(rounded["y"]).tolist()
    assert_allclose(fit.predict_exceedance(data, values), expected.predict_exceedance(data, values))


def test_a_wild_outlier_makes_no_ties():
    data = simulated(100)
    wild = data.assign(y=data["y"].mask(data["y"] == data["y"].max(), 1e20))
    assert om.orm("y ~ x", wild).llf == pytest.approx(om.orm("y ~ x", data).llf)


def test_new_responses_find_their_levels_despite_rounding():
    data = simulated(300).round(1)
    fit = om.orm("y ~ x", data)
    assert om.scores.rps(fit, data.assign(y=data["y"] + 7 - 7)) == om.scores.rps(fit, data)
    with pytest.raises(NotApplicableError, match="fitted rows lack"):
        om.scores.rps(fit, data.assign(y=data["y"] + 0.03))
