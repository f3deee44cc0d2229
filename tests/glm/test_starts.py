"""Likelihoods with several maxima, and limits that must not hang on rounding."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import ordmodels as om
from tests.contract.cases import study


def test_cauchit_gives_up_a_wild_value():
    data = om.datasets.load_bfi()[["N1", "N2"]].dropna().reset_index(drop=True)
    data.loc[data.index[data.N1 == 1][0], "N2"] = 9999
    with om.errors.silenced(om.errors.DataWarning):
        fit = om.clm("N1 ~ N2", data, link="cauchit")
    assert_allclose([fit.llf, fit.params["N2"]], [-3812.1, 1.567], rtol=3e-5, atol=5e-3)


@pytest.mark.parametrize(
    ("function", "options"),
    [
        (om.clm, {"link": om.Student(2), "weights": "w"}),
        (om.catglm, {"link": "cauchit", "ratio": "sequential"}),
        (om.pcglm, {"link": "cauchit", "tree": [1, [2, 3], 4]}),
    ],
)
def test_one_wild_row_barely_moves_a_heavy_tailed_fit(function, options):
    data = study()
    row = data.index[data.y == 1][0]
    wild = data.assign(x=data.x.mask(data.index == row, 4321.5))
    got, want = (function("y ~ x + g", d, **options) for d in (wild, data.drop(row)))
    assert_allclose(got.params, want.params, atol=0.15)


@pytest.mark.filterwarnings("ignore::ordmodels.errors.OrdModelsWarning")
def test_a_separated_stereotype_has_one_limit_for_weights_and_repeated_rows():
    rng = np.random.default_rng(5)
    data = pd.DataFrame(rng.random((12, 10))).add_prefix("x").assign(y=np.arange(12) % 3)
    weights = rng.integers(1, 5, 12)
    repeated = data.loc[data.index.repeat(weights)].sample(frac=1, random_state=0)
    one, other = om.stereotype("y ~ .", data, weights=weights), om.stereotype("y ~ .", repeated)
    assert not one.converged
    assert_array_equal(one.params, other.params)
    assert np.isfinite(one.fit(cov_type="robust").bse).all()
