"""Declared references, numbers with few values, and offsets, in effects, curves and means."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ordmodels as om
from ordmodels.errors import InferenceWarning, InputError
from tests.contract.cases import study

DATA = study().assign(
    e=lambda d: np.exp(np.cos(d.index)) + 0.5,
    treated=lambda d: d.item - 1,
    dose=lambda d: d.g.map({"a": 0, "b": 10, "c": 40}),
)


@pytest.mark.parametrize(
    "term",
    [
        "C(g, Treatment('b'))",
        "C(g, Treatment(reference='b'))",
        "C(g, Treatment(1))",
        "factor(g, Treatment('b'))",
        "C(g, [[1, 0], [0, 0], [0, 1]])",
        "factor(g, levels=['b', 'a', 'c'], labels=['none', 'low', 'high'])",
        "x:C(g, Treatment('b'))",
    ],
)
def test_a_reference_that_is_passed_over_is_named_with_the_remedy(term):
    fit = om.clm(f"y ~ x + {term}", DATA)
    means = fit.marginal_means("g")
    with pytest.warns(InferenceWarning, match="first level, 'a'.* control='b'"):
        contrasts = means.contrast("control")
    assert contrasts.summary_frame().index.tolist() == ["b - a", "c - a"]
    assert "formula's reference" in " ".join(str(contrasts).split())
    with pytest.warns(InferenceWarning, match="control='b'"):
        assert fit.superiority("g").index.tolist() == ["b vs a", "c vs a"]
    with pytest.warns(InferenceWarning, match=r"contrasts=\{'g': \['b', 'a', 'c'\]\}"):
        assert "g[b vs a]" in fit.get_margeff().margeff.index

    # A choice, either way, is not questioned.
    means.contrast()
    for control in "ab":
        means.contrast("control", control=control)
        fit.superiority("g", control=control)
    fit.get_margeff(contrasts={"g": ["b", "a", "c"]})


@pytest.mark.parametrize(
    ("term", "first"),
    [
        ("g", "b - a"),
        ("C(g, Sum('b'))", "b - a"),
        ("C(g, Treatment)", "b - a"),
        ("C(g, Treatment('a'))", "b - a"),
        ("C(g, levels=['b', 'a', 'c'])", "a - b"),
    ],
)
def test_nothing_is_said_where_no_reference_is_passed_over(term, first):
    fit = om.clm(f"y ~ x + {term}", DATA)
    assert fit.marginal_means("g").contrast("control").summary_frame().index[0] == first
    fit.superiority("g")
    fit.get_margeff()


def test_a_number_as_reference_among_several_variables(tmp_path):
    om.clm("y ~ C(dose, Treatment(10)) * treated", DATA).save(tmp_path / "fit", rows=False)
    means = om.load(tmp_path / "fit").marginal_means(["dose", "treated"], data=DATA)
    with pytest.warns(InferenceWarning, match=r"control=\{'dose': 10\}"):
        means.contrast("control", interaction=True)


@pytest.mark.parametrize(("name", "values"), [("treated", [0, 1]), ("dose", [0, 10, 40])])
def test_a_plot_keeps_to_the_values_that_occur(name, values):
    fit = om.clm("y ~ x + treated + dose", DATA)
    line = fit.plot_effects(name, which="mean").axes[0].lines[0]
    wanted = [fit.predict(DATA.assign(**{name: value}), which="mean").mean() for value in values]
    assert_allclose(line.get_xydata(), np.column_stack([values, wanted]))
    assert len(fit.plot_effects(name, kind="stacked").axes[0].patches) == 4 * len(values)
    assert len(fit.plot_effects(name, points=9).axes[0].lines[0].get_xdata()) == 9
    assert len(fit.plot_effects("x").axes[0].lines[0].get_xdata()) == 50


def test_tables_say_where_they_go_between_two_values():
    fit = om.clm("y ~ x + treated", DATA)
    with pytest.warns(InferenceWarning, match="only two values"):
        assert len(fit.effect_curves("treated", which="mean")) == 50
    assert len(fit.effect_curves("treated", which="mean", at={"treated": [0, 1]})) == 2
    assert "treated has only two values" in " ".join(str(fit.get_margeff()).split())


OFFSETS = {
    "formula": lambda: om.clm("y ~ g + x + offset(log(e))", DATA),
    "keyword": lambda: om.clm("y ~ g + x", DATA, offset="e"),
    "orm": lambda: om.orm("y ~ g + x + offset(log(e))", DATA),
    "clmm": lambda: om.clmm("y ~ g + x + offset(log(e)) + (1 | id)", DATA),
}


@pytest.mark.parametrize("model", OFFSETS)
def test_an_offset_can_be_set(model):
    fit = OFFSETS[model]()
    rows = DATA.assign(e=2.0)
    averaged = {"random": "average"} if model == "clmm" else {}
    at = {"e": 2}
    for which in ("linpred", "mean"):
        found = fit.marginal_means("g", at=at, which=which).summary_frame()
        assert_allclose(found, fit.marginal_means("g", data=rows, which=which).summary_frame())
        by_offset = fit.marginal_means("g", "e", at={"e": [1, 2]}, which=which).summary_frame()
        assert_allclose(by_offset.loc[2], found)
        curve = fit.effect_curves("e", at={"e": [1, 2]}, which=which)["predicted"]
        assert_allclose(curve.iloc[1], fit.predict(rows, which=which, **averaged).mean())
    assert "Held at x" in str(fit.marginal_means("g", at=at))
    assert "at the mean of e" not in str(fit.marginal_means("g", at=at))
    assert_allclose(fit.get_margeff(at).margeff, fit.get_margeff(data=rows).margeff, atol=1e-9)
    assert_allclose(fit.superiority("g", at=at), fit.superiority("g", data=rows))

    assert "e" not in fit.get_margeff().margeff.index
    up, down = (
        fit.predict(rows.assign(e=DATA.e + step), **averaged).mean() for step in (1e-5, -1e-5)
    )
    assert_allclose(fit.get_margeff(variables="e").margeff.loc["e"], (up - down) / 2e-5, atol=1e-6)


def test_a_column_that_is_no_covariate_is_called_what_it_is():
    fit = om.clmm("y ~ x + (1 | id)", DATA, weights="w")
    for name, words in {"id": "groups of a random", "y": "response", "w": "weights="}.items():
        with pytest.raises(InputError, match=words):
            fit.effect_curves("x", by=name)
    # The advice works.
    rows = pd.DataFrame({"x": 0.0, "id": [3, 4]})
    assert fit.predict(rows, random="fitted", which="mean").nunique() == 2
