"""Every model's summaries and plots, with question texts as names and six long answers."""

import csv
import inspect
import io
import re
from contextlib import redirect_stdout, suppress
from functools import cache, partial
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import ordmodels as om
from ordmodels.errors import NotApplicableError, silenced
from ordmodels.formula import quote
from tests.contract import cases
from tests.contract.cases import CASES, each, study
from tests.contract.reading import faults

NAMES = {
    "y": "How accurately does this describe you: I get stressed out easily in most situations?",
    "y2": "How accurately does this describe you: I get irritated easily in most situations?",
    "x": "How many hours did you spend on paid work in a typical week of the last year?",
    "g": "Which of these best describes the place where you lived for most of last year?",
}
ANSWERS = [
    f"{degree} {side} as a description of me"
    for side, degrees in (
        ("inaccurate", "Very Moderately Slightly"),
        ("accurate", "Slightly Moderately Very"),
    )
    for degree in degrees.split()
]
PLACES = {
    "a": "A big city, or the suburbs or outskirts of a big city",
    "b": "A big town, or the suburbs or outskirts of a big city",
    "c": "A farm or a home in the countryside, far from a city",
}
#: The plots that many models share. They are quick tests for those in QUICK, and slow for others.
SHARED = (
    "common_",
    "plot_coef",
    "plot_res",
    "plot_qq",
    "plot_cumul",
    "plot_partial",
    "plot_pearson",
    "plot_diag",
)
QUICK = {"clm": SHARED, "ordgee_wide": ("common_effects", "common_mean", "plot_cumulative")}


class Questionnaire:
    """Stands in for the package in `cases`, and words each call as a questionnaire would."""

    def __init__(self, names=NAMES, answers=ANSWERS, places=PLACES):
        self.names, self.answers, self.places = names, answers, places

    def __getattr__(self, name):
        thing = getattr(om, name)
        return partial(self.call, thing) if inspect.isfunction(thing) else thing

    def call(self, function, formula, data, **options):
        if function is om.ordgee and "item" not in data:
            formula += " + item"
        data = data.assign(g=data["g"].map(self.places))
        for name in ("y", "y2"):
            # The lowest and the highest of the study's four levels are each split in two.
            odd = np.random.default_rng(len(name)).random(len(data)) < 0.5
            codes = data[name] - (odd & (data[name] == 1)) + (odd & (data[name] == 4))
            data[name] = pd.Categorical.from_codes(codes, self.answers, ordered=True)
        if "nests" in options:
            data["alt"] = [self.answers[k] for k in data["alt"]]
            options["nests"] = {
                n: [self.answers[k] for k in v] for n, v in options["nests"].items()
            }
        options = {key: self.reworded(value) for key, value in options.items()}
        return function(self.reworded(formula), data.rename(columns=self.names), **options)

    def reworded(self, value):
        if not (isinstance(value, str) and "~" in value):
            return value
        return re.sub(r"\b(y2|y|x|g)\b", lambda found: quote(self.names[found[0]]), value)

    def fit(self, case):
        labels = [self.answers[:2], *self.answers[2:4], self.answers[4:]]
        with mock.patch.object(cases, "om", self), silenced():
            return case.fit(study(), labels=labels)


@cache
def worded(name):
    return Questionnaire().fit(next(case for case in CASES if case.name == name))


def summaries(fit):
    yield fit.summary()
    for make in (lambda: fit.get_margeff().summary(), lambda: om.compare({"=A1": fit, "+b": fit})):
        with suppress(NotApplicableError), silenced():
            yield make()


@each()
def test_summaries_fit_a_page_a_windows_code_page_and_a_spreadsheet(case):
    for summary in summaries(worded(case.name)):
        text = summary.as_text()
        text.encode("cp1252")
        assert "\\u" not in text
        assert max(map(len, text.split("\n"))) <= 120
        for row in csv.reader(io.StringIO(summary.as_csv())):
            assert not [cell for cell in row if re.match(r"\s*([=+@]|-[^\d])", cell)]


@each()
def test_users_labels_survive_and_still_print(case):
    answers = ["≤ 1", "λίγο", "β", "τ − 1", "中", "≥ 6"]
    names = NAMES | {"x": "ψ_γ"}
    summary = Questionnaire(names, answers).fit(case).summary()
    text, page = summary.as_text(), summary.as_html().replace("&nbsp;", " ")
    for label in [*answers, names["x"]]:
        assert " ".join(text.split()).count(label) == page.count(label)
    assert names["x"] in text
    with redirect_stdout(io.TextIOWrapper(io.BytesIO(), "cp1252")):
        print(summary, repr(summary), summary.tables[-1])


def drawings(fit):
    """A call for each plot that the fit has, and for each kind of variable that it takes."""
    x, g = NAMES["x"], NAMES["g"]
    for name in dir(type(fit)):
        if name.startswith("plot_") and name != "plot_effects":
            method = getattr(fit, name)
            takes_x = "x" in inspect.signature(method).parameters
            for column in ["x", "g"] if takes_x else [""]:
                yield name + column, partial(method, *[NAMES[column]] if column else [])
    if not hasattr(fit, "plot_effects"):
        return
    own = {"response": NAMES["y"]} if isinstance(fit.levels, dict) else {}
    by = "item" if fit.model.formula.endswith("+ item") else g
    yield "common_effects", partial(fit.plot_effects, x, by=by, points=5)
    yield "common_stacked", partial(fit.plot_effects, g, kind="stacked")
    yield "common_mean", partial(fit.plot_effects, g, by=by if by != g else None, which="mean")
    yield "common_margeff", lambda: fit.get_margeff().plot()
    yield "common_calibration", partial(om.scores.plot_calibration, fit, **own)
    if hasattr(fit, "marginal_means"):
        yield "common_marginal_means", lambda: fit.marginal_means(g).plot()
        yield "common_contrasts", lambda: fit.marginal_means(g, which="prob").contrast().plot()


@pytest.mark.thorough
@pytest.mark.parametrize("quick", [True, pytest.param(False, marks=pytest.mark.slow)])
@each()
def test_plots_can_be_read(case, quick):
    found = {}
    for name, draw in drawings(worded(case.name)):
        if quick != (name.startswith(QUICK.get(case.name, ())) or not name.startswith(SHARED)):
            continue
        with suppress(NotApplicableError), silenced():
            found[name] = faults(figure := draw())
            pyplot.close(figure)
    assert {name: wrong[:3] for name, wrong in found.items() if wrong} == {}


def battery(items):
    """Many questions with one stem and one ending, and a formula that has them all."""
    rng, data = np.random.default_rng(0), study().rename(columns=NAMES)
    asked = [
        f"How accurately does statement {k} of the list describe you in most situations?"
        for k in range(items)
    ]
    for name in asked:
        codes = np.digitize(2 * data[NAMES["x"]] + rng.logistic(size=len(data)), range(-2, 3))
        data[name] = pd.Categorical.from_codes(codes, ANSWERS, ordered=True)
    return " + ".join(map(quote, asked)), data.drop(columns=["id", "item"])


@pytest.mark.parametrize("items", [4, pytest.param(14, marks=pytest.mark.slow)])
def test_a_battery_of_questions_can_be_read(items):
    left, data = battery(items)
    fit = om.ordgee(f"{left} ~ {quote(NAMES['x'])} + item", data)
    assert faults(fit.plot_effects(NAMES["x"], by="item", points=3)) == []
    assert faults(fit.plot_effects("item")) == []
    assert faults(om.plot_log_odds(om.empirical_log_odds(f"{left} ~ 1", data))) == []
    if items > 4:
        assert faults(fit.plot_effects(NAMES["x"], by="item", which="mean", points=3)) == []
        assert faults(fit.plot_diagnostics(NAMES["x"])) == []
        assert faults(fit.plot_coefficients()) == []


def test_a_grown_tree_and_a_poset_can_be_read():
    left, data = battery(3)
    tree = om.mvord_tree(f"{left} ~ {quote(NAMES['x'])}", data, folds=None, max_depth=2)
    assert faults(tree.plot_tree()) == []
    poset = om.Poset([(ANSWERS[0], other) for other in ANSWERS[1:]])
    assert faults(poset.plot_hasse()) == []


def test_the_reader_notices_bad_figures():
    figure, ax = pyplot.subplots(figsize=(3, 3))
    ax.set_xticks(range(6), ANSWERS)
    ax.set_yticks([0, 1], ["same", "same"])
    said = " ".join(faults(figure))
    assert "overlaps" in said and "cut off" in said and "look alike" in said
