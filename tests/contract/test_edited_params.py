"""A user who changes params gets what was set, or is told why not."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special

import ordmodels as om
from ordmodels.errors import DataWarning, InputError
from tests.contract.cases import CASES, study

DATA = study()
FIT = om.clm("y ~ x + g", DATA)
READERS = {
    "predict": lambda fit: fit.predict(DATA),
    "simulate": lambda fit: fit.simulate(DATA),
    "summary": lambda fit: fit.summary(),
    "pvalues": lambda fit: fit.pvalues,
    "odds_ratios": lambda fit: fit.odds_ratios(),
    "get_margeff": lambda fit: fit.get_margeff(),
    "marginal_means": lambda fit: fit.marginal_means("g"),
    "anova": lambda fit: om.anova(fit, FIT),
    "pool": lambda fit: om.pool([fit, FIT]),
}
MISTAKES = {
    "another order": lambda params: params.iloc[::-1],
    r"lacks 'x'": lambda params: params.drop("x"),
    r"missing or infinite at 'x'": lambda params: params.mask(params.index == "x"),
    r"Did you mean 'g\[T.b\]'": lambda params: pd.concat([params, pd.Series({"g": 1.0})]),
    "must be a Series": lambda params: params.to_numpy()[1:],
    "must hold numbers": lambda params: params.astype(str),
}


def models(names):
    cases = [case for case in CASES if case.name in names.split()]
    return pytest.mark.parametrize("case", cases, ids=lambda case: case.name)


@pytest.mark.parametrize("words", MISTAKES)
def test_every_reader_refuses_a_mistake(words):
    planned = copy.copy(FIT)
    planned.params = MISTAKES[words](FIT.params)
    for read in READERS.values():
        with pytest.raises(InputError, match=words):
            read(planned)
    planned.params = FIT.params
    assert planned.predict(DATA).equals(FIT.predict(DATA))


@pytest.mark.parametrize(
    "duplicate", [copy.copy, copy.deepcopy, lambda fit: pickle.loads(pickle.dumps(fit))]
)
def test_a_wrong_name_set_in_place_is_refused_and_spares_the_original(duplicate):
    planned = duplicate(FIT)
    planned.params["g"] = 3.0
    with pytest.raises(InputError, match=r"g\[T.b\]"):
        planned.simulate(DATA)
    with pytest.raises(InputError, match=r"g\[T.b\]"):
        duplicate(planned).simulate(DATA)
    assert "g" not in FIT.params


def test_new_names_in_the_same_places_are_read_with_a_warning():
    renamed = copy.copy(FIT)
    renamed.params = FIT.params.rename({"x": "Age"})
    with pytest.warns(DataWarning, match="'Age'.* read as 'x'"):
        assert renamed.predict(DATA).equals(FIT.predict(DATA))


def test_bare_numbers_are_taken_in_the_fitted_order():
    planned = copy.copy(FIT)
    planned.params = [-1, 0, 1, 0, 0, 2]
    found = planned.predict({"x": [0.5], "g": ["a"]}, which="cumprob").iloc[0, :3]
    assert_allclose(found, special.expit([-2, -1, 0]))


@models("clm orm clmm catglm stereotype ordgee pcglm nested_logit two_index")
def test_an_effect_that_is_set_to_zero_is_gone(case, fit):
    low = case.shape(DATA.assign(x=-2.0))
    high = case.shape(DATA.assign(x=2.0))
    assert not np.allclose(fit.predict(low), fit.predict(high))
    planned = copy.copy(fit)
    of_x = [bool(pd.Series([str(name)]).str.contains(r"\bx\b")[0]) for name in fit.params.index]
    planned.params[of_x] = 0.0
    assert_allclose(planned.predict(low), planned.predict(high))
    drawn = [planned.simulate(rows, random_state=0) for rows in (low, high)]
    assert drawn[0].equals(drawn[1])


def test_pooled_results_say_that_they_ignore_new_params():
    pooled = om.pool([FIT, om.clm("y ~ x + g", DATA.assign(x=DATA.x.round()))])
    pooled.params = pooled.params * 2
    with pytest.warns(DataWarning, match="predictions ignore that"):
        pooled.predict(DATA)


@pytest.mark.thorough
@models("torque mvord_tree")
def test_a_model_that_cannot_follow_params_says_so(case, fit):
    planned = copy.copy(fit)
    planned.params = fit.params * 2
    with pytest.warns(DataWarning, match="predictions ignore that"):
        assert planned.predict(DATA).equals(fit.predict(DATA))
