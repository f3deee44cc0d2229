"""A pattern that misses replicates, and a stratum that was drawn with replacement."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ordmodels as om
from ordmodels.errors import DataWarning, InputError
from tests.contract.cases import study


def with_replicates(name):
    data = study()
    rows = np.arange(300)[:, None]
    factors = np.where(rows // 2 % 30 == np.arange(30), 2 * (rows % 2), 1)
    names = [name.format(number) for number in range(1, 31)]
    return data.join(pd.DataFrame(factors * data[["w"]].to_numpy(), columns=names))


def fit(data, replicates):
    return om.clm("y ~ x", data, survey=om.Survey(weights="w", replicates=replicates, method="jk2"))


@pytest.mark.parametrize("name", ["rw{}", "w2_r{}_2019"])
def test_a_pattern_that_takes_part_of_a_series(name):
    data = with_replicates(name)
    with pytest.warns(DataWarning, match="matches 9 columns, and leaves out 21"):
        fit(data, name.format("[1-9]"))
    others = {name.format(0): data.w, "w2_r1_2020": data.w, "w3_r1_2019": data.w}
    fit(data.assign(**others), name.format("[1-9][0-9]?"))


def test_an_infinite_population_is_drawn_with_replacement():
    data = study()
    data = data.assign(psu=data.index // 5, h=data.index // 100, high=1 * (data.y > 2))
    sizes = np.array([np.inf, 30, 60])[data.h]
    fractions = np.array([np.inf, 20 / 30, 20 / 60])[data.h]
    for fpc in (sizes, fractions):
        design = om.Survey(weights="w", clusters="psu", strata="h", fpc=fpc)
        # From svyglm(high ~ x, family = quasibinomial) of R's survey, with the sizes as fpc.
        assert_allclose(om.clm("high ~ x", data, survey=design).bse, [0.1419715, 0.1254981], 1e-5)
    with pytest.raises(InputError, match="no weights where it is infinite"):
        om.clm("y ~ x", data, survey=om.Survey(clusters="psu", strata="h", fpc=sizes))
