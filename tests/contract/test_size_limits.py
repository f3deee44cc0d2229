"""A model that is too large is refused before its memory is taken, and no other is."""

import tracemalloc
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ordmodels as om
from ordmodels.continuous import reading
from ordmodels.continuous.kernel import likelihood
from ordmodels.errors import DataWarning, InputError
from ordmodels.formula.designs import size


def simulated(rows, levels):
    rng = np.random.default_rng(0)
    return pd.DataFrame(
        {
            "y": rng.integers(5, size=rows),
            "cost": rng.normal(size=rows),
            "id": np.arange(rows) // 5,
            "f": pd.Categorical(np.sort(np.arange(rows) % levels)),
        }
    )


@contextmanager
def taking_at_most(megabytes):
    tracemalloc.start()
    try:
        yield
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < megabytes * 1e6


@pytest.mark.parametrize(
    ("model", "formula", "options"),
    [
        (om.clmm, "y ~ f + (1 | id)", {}),
        (om.clmm, "y ~ cost + (f | id)", {}),
        (om.clmm, "y ~ cost + (1 | id)", {"scale": "~ f"}),
        (om.clmm, "y ~ cost + (1 | id)", {"nominal": "~ f"}),
        (om.two_index, "y ~ f", {}),
        (om.orm, "cost ~ f", {}),
    ],
)
def test_a_large_design_is_refused_unmade(model, formula, options, monkeypatch):
    monkeypatch.setattr(reading, "memory_ceiling", lambda: 2e9)
    data = simulated(300_000, 400)  # whose design takes 960 MB
    with taking_at_most(200), pytest.raises(InputError, match=r"limit is|to 200|2\.0 GB"):
        model(formula, data, **options)


def test_collinear_columns_do_not_count():
    data = simulated(8000, 150).assign(g=lambda d: d["f"])
    with pytest.warns(DataWarning, match="collinear"):
        om.TwoIndex.from_formula("y ~ f + g", data)


@pytest.mark.parametrize(("most", "refused"), [(2, True), (3, False)])
def test_every_independent_column_counts(most, refused, monkeypatch):
    monkeypatch.setattr(size, "SMALL", 100)
    u = np.random.default_rng(0).normal(size=500)
    x = np.column_stack([u + 1e6, 2 * u, np.full(500, 0.1), 1e-9 * u**2, np.arange(500) == 77])

    def check(rows, columns):
        if columns > most:
            raise InputError("too many")

    if refused:
        with pytest.raises(InputError, match="too many"):
            size.refuse_if_large(check, *x.shape, x.__getitem__)
    else:
        size.refuse_if_large(check, *x.shape, x.__getitem__)


def test_the_ceiling_is_a_plausible_amount():
    assert size.memory_ceiling() > 1e8


def test_orm_takes_the_memory_that_it_states(monkeypatch):
    monkeypatch.setattr(likelihood, "_BLOCK_CELLS", 1000)
    data = simulated(20_000, 201)
    om.orm("cost ~ y", data.head(100))  # loads what is imported late
    stated = reading.memory_needed(20_000, 20_000, 200) - reading.memory_needed(0, 0, 0)
    with taking_at_most(1.15 * stated / 1e6):
        om.orm("cost ~ f", data)


@pytest.mark.parametrize("link", ["logit", "cauchit"])
def test_orm_in_blocks_is_the_same_fit(link, monkeypatch):
    data = simulated(600, 40)
    whole = om.orm("cost ~ f + y", data, link=link)
    monkeypatch.setattr(likelihood, "_BLOCK_CELLS", 1)
    blocked = om.orm("cost ~ f + y", data, link=link)
    assert_allclose(blocked.cov_params(), whole.cov_params(), atol=1e-8)
    expected = whole.exceedance_intervals(data[::100], [0.0])
    assert_allclose(blocked.exceedance_intervals(data[::100], [0.0]), expected, atol=1e-7)


@pytest.mark.parametrize(
    ("model", "formula", "options"),
    [
        (om.clm, "many ~ cost", {"nominal": "~ f"}),
        (om.catglm, "many ~ f", {"ratio": "adjacent", "design": "complete"}),
    ],
)
def test_too_many_coefficients_are_refused_before_the_design_is_made(model, formula, options):
    data = simulated(300_000, 400).assign(many=lambda d: d.index % 20)
    with taking_at_most(200), pytest.raises(InputError, match="the limit is 5,000"):
        model(formula, data, **options)
