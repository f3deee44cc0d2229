"""Responses as instruments and files record them: rounded, in single precision, or as labels."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ordmodels as om
from ordmodels.errors import DataWarning, InferenceWarning, InputError

RNG = np.random.default_rng(0)
TENTHS = RNG.integers(20, 40, 200)
DATA = pd.DataFrame({"y": TENTHS / 10, "x": RNG.normal(size=200)})
ASKED = np.arange(20, 40)


@pytest.mark.parametrize("inclusive", [True, False])
@pytest.mark.parametrize(
    ("held", "asked"),
    [
        (DATA.y.astype("float32"), ASKED / 10),
        (DATA.y, (ASKED / 10).astype("float32")),
        (DATA.y + 7.4 - 7.4, ASKED / 10),
        (DATA.y, ASKED * 0.1),
        (DATA.y.astype(str), ASKED / 10),
    ],
)
def test_exceedance_keeps_a_tie_on_its_side_despite_rounding(held, asked, inclusive):
    fit = om.orm("y ~ 1", DATA.assign(y=held))
    shares = (np.greater_equal if inclusive else np.greater)(TENTHS[:, None], ASKED).mean(axis=0)
    found = fit.predict_exceedance(DATA.head(1), asked, inclusive=inclusive)
    assert_allclose(found.iloc[0], shares, atol=1e-9)


@pytest.mark.parametrize("held", [DATA.y, DATA.y.astype(str)])
def test_a_value_just_above_a_tie_is_above_it(held):
    found = om.orm("y ~ 1", DATA.assign(y=held)).predict_exceedance(DATA.head(1), 2.5 + 1e-9)
    assert_allclose(found.iloc[0], (TENTHS > 25).mean())


def test_exceedance_refuses_numbers_in_reverse():
    fit = om.orm("y ~ x", DATA, levels=np.unique(DATA.y)[::-1])
    with pytest.raises(InputError, match="out of increasing order"):
        fit.predict_exceedance(None, 2.5)


@pytest.mark.parametrize(("dtype", "size"), [("float32", 1), ("float64", 1e6)])
def test_ties_that_a_subtraction_split_are_noticed(dtype, size):
    before = size * np.arange(200) / 10 + 0.1
    data = DATA.assign(before=before, after=before + DATA.y).astype(dtype)
    with pytest.warns(DataWarning, match="only by rounding error"):
        om.orm("I(after - before) ~ x", data)


def test_tiny_values_of_a_skewed_response_are_no_split_ties():
    assert len(om.orm("y ~ x", DATA.assign(y=np.exp(-20 * DATA.x**2))).levels) == 200


@pytest.mark.parametrize("model", [om.orm, om.clm])
def test_a_mean_of_places_does_not_pass_for_one_of_values(model):
    data = DATA.assign(y=["<25" if v < 25 else str(v) for v in TENTHS])
    fit = model("y ~ x", data, levels=["<25", *range(25, 40)])
    fit.somers_d()
    for ask in (fit.predict, fit.get_prediction, fit.get_margeff):
        with pytest.warns(DataWarning, match="places.*'<25'"):
            ask(which="mean")


def test_a_quantile_at_a_lone_extreme_has_a_warning_and_one_at_a_floor_has_none():
    data = DATA.assign(y=(3 * DATA.x + DATA.y).clip(lower=0))
    fit = om.orm("y ~ x", data)
    assert fit.quantile_intervals({"x": -5}, 0.5).upper.item() == 0
    with pytest.warns(InferenceWarning, match="too short"):
        fit.quantile_intervals({"x": 5}, 0.5)
