"""What every results object does."""

import copy
import inspect
import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from statsmodels.base.model import Model, Results
from statsmodels.iolib.summary import Summary

from ordmodels.errors import InputError, NotApplicableError
from tests.contract.cases import LEVELS, assert_same_fit, each


@each()
def test_the_bases_are_statsmodels_and_nothing_public_is_inherited_untested(case, fit):
    assert isinstance(fit, Results)
    assert isinstance(fit.model, Model)
    for thing in (fit, fit.model):
        for name in (name for name in dir(type(thing)) if not name.startswith("_")):
            owner = next(base for base in type(thing).__mro__ if name in vars(base))
            assert owner.__module__.startswith("ordmodels"), name
    assert not hasattr(fit, "remove_data")


@each("se")
def test_estimates_are_labelled(case, fit):
    names = fit.params.index
    assert names.is_unique
    for values in (fit.bse, fit.pvalues, fit.conf_int(), fit.cov_params(), fit.cov_params().T):
        assert values.index.equals(names)
    assert_allclose(fit.conf_int(0.1)[1], fit.params + 1.6448536 * fit.bse, atol=1e-6)
    assert_allclose(np.diag(fit.cov_params()), fit.bse**2)


@each("cuts")
def test_cutpoints_come_first(case, fit):
    against = [4, 4, 4] if case.name == "stereotype" else [2, 3, 4]
    assert list(fit.params.index[:3]) == [f"cut[{j + 1}|{k}]" for j, k in enumerate(against)]


@each("se")
def test_tests_take_every_parameters_name(case, fit):
    for name in fit.params.index:
        assert_allclose(fit.t_test(f"{name} = 0").pvalue, fit.pvalues[name])
        assert_allclose(fit.wald_test(name).statistic, fit.tvalues[name] ** 2)
    with pytest.raises(InputError, match="not a parameter's name"):
        fit.t_test("nothing = 0")


@each("se", without="routes")
def test_terms_are_tested_on_their_own_parameters(case, fit):
    table = fit.wald_test_terms().table
    of_g = [name for name in fit.params.index if "g[T." in name]
    rows = table[table.index.str.contains(r"\bg\b")]
    assert rows.df_constraint.sum() == len(of_g)
    if len(rows) == 1:
        assert_allclose(rows.statistic, fit.wald_test(of_g).statistic)


@each(without="llf")
def test_a_model_without_a_likelihood_says_so(case, fit):
    with pytest.raises(NotApplicableError, match="likelihood"):
        _ = fit.aic


@each("llf", "rows")
def test_information_criteria(case, fit, data):
    assert fit.nobs == len(data)
    free = (fit.aic + 2 * fit.llf) / 2
    assert_allclose(fit.bic, -2 * fit.llf + free * np.log(len(data)))
    if case.name not in (
        "mvord_tree",
        "clmm",
    ):  # whose likelihood is joint, and predictions marginal
        assert_allclose(fit.llf, np.log(fit.predict().to_numpy()[data.index, data.y - 1]).sum())


@each()
def test_the_summary_has_three_forms_and_counts_dropped_rows(case, data):
    data.loc[:2, "x"] = np.nan
    data["y"] = data.y.where(data.index != 10) if "response" in case.has else data.y
    summary = case.fit(data).summary()
    assert isinstance(summary, Summary)
    for text in (summary.as_text(), summary.as_html(), summary.as_latex()):
        assert "Dropped" in text
        assert "missing" in text


@each("predict")
def test_probabilities(case, fit, data):
    prob = fit.predict(case.shape(data))
    pd.testing.assert_frame_equal(prob, fit.predict())
    assert list(prob.columns.get_level_values(-1)[:4]) == LEVELS
    assert (prob >= 0).all(axis=None)
    assert_allclose(prob.iloc[:, :4].sum(axis=1), 1)
    with pytest.raises(InputError, match="'prob', 'cumprob'"):
        fit.predict(which="probability")


@each("predict", "response")
def test_other_predictions_follow_from_the_probabilities(case, fit):
    prob = fit.predict().iloc[:, :4].to_numpy()

    def first(which):
        return pd.DataFrame(fit.predict(which=which)).iloc[:, 0]

    assert_allclose(fit.predict(which="cumprob").iloc[:, :4], prob.cumsum(axis=1))
    assert_allclose(first("mean"), prob @ LEVELS)
    assert_allclose(first("class"), prob.argmax(axis=1) + 1)
    if "linpred" in case.has:
        assert np.isfinite(first("linpred")).all()


@each("predict", "rows")
@pytest.mark.parametrize("which", ["prob", "cumprob", "class", "mean"])
def test_predictions_keep_the_index_and_every_row(case, fit, data, which):
    new = data.head(4).drop(columns=["y", "y2"]).set_axis(["r", "r", "s", "q"])
    new["x"] = [0.5, np.nan, 1.0, -1.0]
    predicted = pd.DataFrame(fit.predict(new, which=which))
    assert predicted.index.equals(new.index)
    assert predicted.isna().any(axis=1).tolist() == [False, "routes" not in case.has, False, False]
    assert_allclose(predicted.iloc[[2]], pd.DataFrame(fit.predict(new.iloc[[2]], which=which)))
    assert len(fit.predict(new.iloc[[1]], which=which)) == 1
    assert len(fit.predict(new.head(0), which=which)) == 0


@each("predict", without="routes")
def test_an_unseen_level_or_an_absent_column_at_prediction(case, fit, data):
    with pytest.raises(InputError, match="'g' has the level 'z'"):
        fit.predict(case.shape(data.assign(g="z")))
    with pytest.raises(InputError, match="'x'"):
        fit.predict(case.shape(data.drop(columns="x")))


@each(without="predict")
def test_a_model_that_predicts_nothing_says_so(case, fit):
    with pytest.raises(NotApplicableError):
        fit.predict()


@each()
def test_refitting_copying_and_pickling(case, fit):
    for again in (fit.fit(), copy.deepcopy(fit), pickle.loads(pickle.dumps(fit))):
        assert_same_fit(again, fit)
        assert str(again.summary()) == str(fit.summary())
    with pytest.raises(InputError, match="no option 'colour'"):
        fit.fit(colour="red")


def plots_of(fit, covariate):
    """Each plot that applies, drawn on a canvas that the caller made."""
    for name in (name for name in dir(fit) if name.startswith("plot_")):
        parameters = inspect.signature(getattr(fit, name)).parameters
        figure = pyplot.figure()
        canvas = {"ax": figure.add_subplot()} if "fig" not in parameters else {"fig": figure}
        try:
            drawn = getattr(fit, name)(*[covariate] * ("x" in parameters), **canvas)
        except NotApplicableError:
            continue
        assert isinstance(drawn, Figure)
        assert drawn is figure, name
        yield figure


@pytest.mark.thorough
@each("response")
def test_awkward_names_and_labels_stay_text(case, data, monkeypatch):
    monkeypatch.setattr(pyplot, "show", lambda: pytest.fail("A plot called show()."))
    labels = ["<b>none", r"$\bad$", "50% & up", "a_b|{c}"]
    name = r"cost <i> in $\oops$ #1"
    data[["y", "y2"]] = np.array(labels)[data[["y", "y2"]] - 1]
    data["g"] = data.g.map({"a": "a", "b": r"$\nope$", "c": "<script>"})
    fit = case.fit(data.rename(columns={"x": name}), f"Q({name!r}) + g", labels, levels=labels)
    html, latex = fit.summary().as_html(), fit.summary().as_latex()
    assert "&lt;b&gt;none" in html
    assert not any(tag in html for tag in ("<b>", "<i>", "<script>"))
    assert r"50\% \& up" in latex
    assert not any(command in latex for command in (r"\bad", r"\oops", r"\nope", "a_b", " #"))
    for figure in plots_of(fit, name):
        figure.canvas.draw()  # raises if a label is taken for mathematics
