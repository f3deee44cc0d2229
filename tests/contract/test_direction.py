"""Every inequality and every "higher" that a model prints is true, also of reversed numbers."""

import io
import pickle
import re
import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ordmodels as om
from ordmodels.errors import DataWarning
from tests.contract.cases import CASES, LEVELS, each, study

FALLING = LEVELS[::-1]
DATA = study()
#: Two rows that differ by one in x, with which y rises.
STEP = pd.DataFrame({"x": [0.0, 1.0], "g": "a", "id": 0, "item": 1})
#: What is said only of numbers that rise along the levels' order.
RISING_WORDS = re.compile(
    r"(higher|lower) (levels|values|answers|ones|of two)|[yY] (<=|≤|>) [jc]|j\+1\) *\) = cut"
    r"|y is j or j\+1|\d < \d|lies above|high together|rise with the response"
)


@cache
def reversed_fit(name):
    case = {case.name: case for case in CASES}[name]
    return case.fit(DATA, labels=FALLING, levels=FALLING)


def words(thing):
    return " ".join(str(thing).split())


def heading(table):
    """The heading in the table's file: in its last column, or else in its corner."""
    read = pd.read_csv(io.StringIO(table.to_csv()))
    return read["direction"][0] if "direction" in read else read.columns[0]


@each("response")
def test_a_summary_of_reversed_levels_never_speaks_of_rising_ones(case):
    summary = reversed_fit(case.name).summary()
    for text in (summary, summary.as_csv()):
        assert not RISING_WORDS.search(words(text))
        assert "4 > 3 > 2 > 1" in words(text)


@pytest.mark.parametrize("name", ["clm", "orm", "clmm", "ordgee", "ordgee_wide", "ordnet"])
def test_a_positive_slope_is_said_to_favour_smaller_values(name):
    fit = reversed_fit(name)
    assert fit.params["x"] < 0  # x makes larger values more likely
    assert re.search(r"positive \w+ (b )?(makes|means) smaller values", words(fit.summary()))


@each("response", "predict")
def test_cumulative_probabilities_and_quantiles_hold_what_their_headings_say(case):
    fit = reversed_fit(case.name)
    prob = fit.predict()
    cumulative = fit.predict(which="cumprob")
    quantiles = fit.predict_quantiles(quantiles=[0.2])
    interval = fit.predict_interval(coverage=0.9)
    assert "P(this value or a larger one)" in cumulative.round(2).to_csv()
    for table in (quantiles, interval):
        assert "Counted from larger values to smaller values" in table.to_csv()
    if case.name == "mvord_tree":
        prob, cumulative, quantiles, interval = (
            table["y"] for table in (prob, cumulative, quantiles, interval)
        )
    assert_allclose(cumulative[3], prob[3] + prob[4])
    largest_reached = [
        max(k for k in LEVELS if row[k] >= 0.2 - 1e-9) for _, row in cumulative.iterrows()
    ]
    assert quantiles[0.2].tolist() == largest_reached
    assert (interval["lower"].astype(int) >= interval["upper"].astype(int)).all()


@each("response", "predict")
def test_predictions_of_rising_levels_are_plain_frames(case, fit):
    for table in (fit.predict(which="cumprob"), fit.predict_quantiles(), fit.predict_interval()):
        assert type(table) is pd.DataFrame


def test_tables_with_intervals_keep_the_heading():
    fit = reversed_fit("clm")
    prediction = fit.get_prediction(STEP, which="cumprob")
    tables = [
        prediction.summary_frame(),
        prediction.conf_int(),
        fit.effect_curves("g", which="cumprob"),
        om.scores.calibration(fit, which="cumprob"),
        pooled(om.clm)(levels=FALLING).predict(STEP, which="cumprob"),
    ]
    for table in tables:
        assert "P(this value or a larger one)" in table.to_csv()


# Odds ratios against predicted probabilities


def odds_named_by(title, prob):
    """The odds of the event that a heading names, read with no knowledge of the model."""
    if match := re.search(r"(\d) more likely against (\d)", title):
        return prob[int(match[1])] / prob[int(match[2])]
    if match := re.search(r"level j more likely against (\d)", title):
        return prob[2] / prob[int(match[1])]
    upwards = bool(re.search("higher|larger", title))
    assert upwards != bool(re.search("lower|smaller", title))
    if "neighbours" in title:
        return prob[3] / prob[2] if upwards else prob[2] / prob[3]
    if "stopping" in title:
        return prob[3] / (prob[1] + prob[2]) if upwards else prob[2] / (prob[3] + prob[4])
    larger = prob[3] + prob[4]
    return larger / (1 - larger) if upwards else (1 - larger) / larger


def catglm(ratio):
    return lambda **own: om.catglm("y ~ x", DATA, ratio=ratio, design="proportional", **own)


def pooled(function):
    """Two imputations that differ so little that the mean prediction is that of the mean."""
    imputed = [DATA, DATA.assign(x=DATA.x.mask(DATA.index == 0, DATA.x[0] + 0.01))]
    return lambda **own: om.pool([function("y ~ x", data, **own) for data in imputed])


MODELS = {
    "clm": lambda **own: om.clm("y ~ x", DATA, **own),
    "orm": lambda **own: om.orm("y ~ x", DATA, **own),
    "clmm": lambda **own: om.clmm("y ~ x + (1 | id)", DATA, **own).with_random("zero"),
    "ordgee": lambda **own: om.ordgee("y ~ x", DATA, **own),
    "stereotype": lambda **own: om.stereotype("y ~ x", DATA, **own),
    "pooled clm": pooled(om.clm),
    "pooled catglm": pooled(om.catglm),
} | {ratio: catglm(ratio) for ratio in ("cumulative", "sequential", "adjacent", "reference")}


@pytest.mark.parametrize("levels", [LEVELS, FALLING], ids=["rising", "falling"])
@pytest.mark.parametrize("name", MODELS)
def test_an_odds_ratio_is_that_of_the_event_in_its_heading(name, levels):
    fit = MODELS[name](levels=levels)
    prob = fit.predict(STEP)
    means = fit.marginal_means("x", at={"x": [0, 1]})
    for table in (fit.odds_ratios(), means.contrast("control").odds_ratios()):
        odds = odds_named_by(heading(table), prob)
        assert table["odds_ratio"].iloc[0] == pytest.approx(odds[1] / odds[0], rel=1e-6)


@pytest.mark.parametrize("levels", [LEVELS, FALLING], ids=["rising", "falling"])
def test_nominal_odds_ratios_point_the_way_of_the_others(levels):
    fit = om.clm("y ~ g", DATA, nominal="~ x", levels=levels)
    table = fit.odds_ratios()
    odds = odds_named_by(heading(table), fit.predict(STEP))
    assert table["odds_ratio"].iloc[-2] == pytest.approx(odds[1] / odds[0])
    favoured = "lower levels" if levels == LEVELS else "larger values"
    for text in (fit.summary(), om.compare([fit]).as_csv()):
        assert f"it favours {favoured}" in words(text)


@pytest.mark.parametrize("tree", [[[1, 2], [3, 4]], [[4, 3], [2, 1]]])
@pytest.mark.parametrize("named", [False, True])
def test_a_nodes_odds_ratio_goes_by_the_numbers_in_its_branches(tree, named):
    if named:
        tree = [om.Node(tree[0], name="first"), om.Node(tree[1], name="second")]
    fit = om.pcglm("y ~ x", DATA, tree=tree)
    table = fit.nodes["root"].odds_ratios()
    odds = odds_named_by(heading(table), fit.predict(STEP))
    assert table["odds_ratio"].item() == pytest.approx(odds[1] / odds[0])


def test_the_heading_is_in_every_export_and_in_no_label():
    table = reversed_fit("clm").odds_ratios().round(2).loc[["x"]]
    title = "Above 1: smaller values more likely"
    texts = [repr(table), table.to_csv(), table.to_html(), table._repr_html_()]
    for text in [*texts, repr(pickle.loads(pickle.dumps(table)))]:
        assert title in text
    assert table.reset_index().columns.tolist() == ["index", "odds_ratio", "lower", "upper"]
    assert table.columns.name is None
    edited = table.copy()
    edited.loc["x", "odds_ratio"] = 1 / edited.loc["x", "odds_ratio"]
    mapped = [table.map(np.reciprocal), table.rdiv(1), table.assign(lower=1 / table["upper"])]
    for turned in (1 / table, table**-1, np.log(table), 1 - table, edited, *mapped):
        assert "Above" not in turned.to_csv() + repr(turned)


def test_a_file_keeps_the_names_that_programs_read():
    table = reversed_fit("clm").marginal_means("g").contrast().odds_ratios()
    for text in (table.to_csv(), table.reset_index().to_csv(index=False)):
        read = pd.read_csv(io.StringIO(text), index_col="contrast")
        assert np.allclose(read["odds_ratio"], table["odds_ratio"])
        assert set(read["direction"]) == {"Above 1: smaller values more likely"}


def test_the_heading_is_in_latex():
    pytest.importorskip("jinja2")
    assert "Above 1: smaller values" in reversed_fit("clm").odds_ratios().to_latex()


def test_the_heading_is_in_a_workbook(tmp_path):
    pytest.importorskip("openpyxl")
    reversed_fit("clm").odds_ratios().to_excel(tmp_path / "table.xlsx")
    assert pd.read_excel(tmp_path / "table.xlsx").columns[0].startswith("Above 1: smaller values")


def test_a_comparison_says_which_way_each_model_points():
    falling = reversed_fit("clm")
    fits = {"a": om.clm("y ~ x", DATA), "b": falling, "c": pooled(om.clm)(levels=FALLING)}
    table = om.compare(fits)
    for text in (table, table.as_csv(), table.as_html(), table.as_latex()):
        assert "a: A positive slope makes higher levels more likely" in words(text)
        assert "b, c: A positive slope makes smaller values more likely" in words(text)


def test_labels_whose_numbers_fall():
    data = DATA.assign(y="Grade " + DATA.y.astype(str))
    fit = om.orm("y ~ x", data, levels=[f"Grade {k}" for k in FALLING])
    table = fit.predict_exceedance(STEP, ["Grade 2"])
    assert table.columns.name == "y <="
    assert_allclose(table["Grade 2"], fit.predict(STEP)[["Grade 1", "Grade 2"]].sum(axis=1))
    with pytest.warns(DataWarning, match="rises as the numbers in the labels"):
        fit.predict(STEP, which="mean")


def test_plots_name_the_events_that_they_show():
    plt = pytest.importorskip("matplotlib.pyplot")
    legend = reversed_fit("ordgee").plot_diagnostics("x").legends[0]
    assert [text.get_text() for text in legend.get_texts()][:3] == ["y < 4", "y < 3", "y < 2"]
    figure = reversed_fit("locscale_tree").plot_tree()
    titles = [ax.get_title(side) for ax in figure.axes for side in ("left", "center")]
    assert "Location (β > 0: smaller values)" in titles
    plt.close("all")


# A branch that is no answer

RANKINGS = {
    "cumprob": lambda fit: fit.predict(which="cumprob"),
    "mean": lambda fit: fit.predict(which="mean"),
    "quantiles": lambda fit: fit.predict_quantiles(),
    "interval": lambda fit: fit.predict_interval(),
    "errors": lambda fit: fit.get_prediction(STEP, which="cumprob"),
    "effects": lambda fit: fit.get_margeff(which="cumprob"),
    "rps": om.scores.rps,
    "calibration": lambda fit: om.scores.calibration(fit, which="cumprob"),
    "somers_d": lambda fit: fit.somers_d(),
    "superiority": lambda fit: fit.superiority("g"),
}


@cache
def unsure_fit(model, label, left_out=False):
    answers = DATA.y.astype(object if isinstance(label, str) else int)
    data = DATA.assign(y=answers.mask(DATA.index % 5 == 0, label))
    options = {"na_values": {"y": [label]}} if left_out else {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if model == "catglm":
            return om.catglm("y ~ x + g", data, ratio="reference", **options)
        tree = LEVELS if left_out else [label, LEVELS]
        return om.pcglm("y ~ x + g", data, tree=tree, **options)


@pytest.mark.parametrize("ranking", RANKINGS)
@pytest.mark.parametrize("model", [("pcglm", 8), ("pcglm", "Don't know"), ("catglm", 8)], ids=str)
def test_ranking_a_branch_that_is_no_answer_warns_and_the_remedy_works(model, ranking):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        RANKINGS[ranking](unsure_fit(*model))
    assert any("seems to stand for no answer" in str(one.message) for one in caught)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        RANKINGS[ranking](unsure_fit(*model, left_out=True))


def test_what_ranks_nothing_stays_quiet():
    fit = unsure_fit("pcglm", 8)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        fit.predict()
        fit.get_margeff()
        om.scores.log_loss(fit)
        om.scores.brier(fit)
        assert "8, then 1, then 2" in words(fit.summary())
    assert heading(fit.nodes["root"].odds_ratios()).endswith("in the order 8, 1..4")
