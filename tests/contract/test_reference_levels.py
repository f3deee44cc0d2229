"""Predictions, effects and tests do not depend on the reference levels, or say that they do."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ordmodels as om
from ordmodels.core.results import fitted
from tests.contract.cases import each, study

CLOSE = {"rtol": 2e-3, "atol": 2e-4}


def crossed():
    data = study()
    return data.assign(t=np.where(np.random.default_rng(3).random(len(data)) < 0.5, "no", "yes"))


def nested_in_g(data):
    return data.assign(t=data.g + data.t)


#: The right-hand side, the rows to fit, and those to predict, of which some may be unknowable.
LAYOUTS = {
    "empty_cell": ("x + g*t", crossed().query("g != 'b' or t != 'yes'"), crossed()),
    "nested": (
        "x + g + t",
        nested_in_g(crossed()),
        nested_in_g(crossed()).assign(g=lambda d: np.where(d.id % 2, d.g, "a")),
    ),
}


def spoken(call):
    """The call's value, or None if the model has no such thing, and what it warned of."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            value = call()
        except om.errors.NotApplicableError:
            value = None
    assert all(issubclass(w.category, om.errors.OrdModelsWarning) for w in caught)
    return value, " ".join(str(w.message) for w in caught)


def with_other_references(data):
    levels = {name: sorted(set(data[name])) for name in ("g", "t")}
    return data.assign(**{n: pd.Categorical(data[n], v[::-1]) for n, v in levels.items()})


@pytest.mark.thorough
@each("predict")
@pytest.mark.parametrize("layout", LAYOUTS)
def test_nothing_changes_silently_with_the_reference_levels(case, layout):
    rhs, data, new = LAYOUTS[layout]
    if "routes" in case.has:  # a tree finds its own interactions
        rhs = "x + g + t"
    fits = [spoken(lambda d=d: case.fit(d, rhs))[0] for d in (data, with_other_references(data))]
    if "reference level" in " ".join(fits[0].summary().as_text().split()):
        return  # as a penalty on the coefficients, or jitters, must say
    (one, said), (other, said_too) = (spoken(lambda f=f: f.predict(case.shape(new))) for f in fits)
    differs = ~np.isclose(one, other, **CLOSE).all(axis=1)
    assert bool(said) == bool(said_too) == differs.any()
    if differs.any():
        assert "not estimable" in said and "not estimable" in said_too
        for fit in map(fitted, fits):
            assert not fit.estimable(fit.new_rows(case.shape(new))[0])[differs].any()

    used = set(fitted(fits[0]).variables()) & {"g", "t"}
    contrasts = {name: sorted(set(data[name])) for name in used}
    (one, said), (other, _) = (spoken(lambda f=f: f.get_margeff(contrasts=contrasts)) for f in fits)
    if one is not None:
        assert_allclose(one.margeff, other.margeff.loc[one.margeff.index], **CLOSE)
        assert one.margeff.isna().any(axis=None) == ("not estimable" in said)
        if "se" in case.has and fits[0].converged:
            assert_allclose(one.margeff_se, other.margeff_se.loc[one.margeff.index], **CLOSE)

    one, other = (spoken(lambda f=f: f.wald_test_terms())[0] for f in fits)
    if one is not None:
        plain = one.table.index.difference(list(one.notes))
        assert len(plain)
        assert_allclose(one.table.loc[plain], other.table.loc[plain], **CLOSE)
        assert all("reference level" in n or "Not estimable" in n for n in one.notes.values())

    for name in ("drop1", "nominal_test", "joint_tests"):
        one, other = (spoken(lambda f=f, name=name: getattr(f, name)())[0] for f in fits)
        if one is not None:
            assert_allclose(one[["statistic", "df"]], other[["statistic", "df"]], **CLOSE)
