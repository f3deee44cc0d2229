"""Diverging bars of the answers to rating items."""

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose

import ordmodels as om
from ordmodels.errors import DataWarning, InputError
from tests.contract.cases import study
from tests.contract.reading import faults
from tests.contract.test_output import ANSWERS, NAMES, PLACES

DATA = study()


def test_the_shares_are_a_weighted_crosstab_of_the_answers_given():
    data = DATA.assign(y=DATA.y.mask(DATA.x > 1, 99))
    before = data.copy()
    table = om.likert_table(data, ["y2", "y"], "g", weights="w", na_values=99)
    for item, kept in [("y", data[data.y < 99]), ("y2", data)]:
        expected = pd.crosstab(kept.g, kept[item], kept.w, aggfunc="sum", normalize="index")
        assert_allclose(table.loc[item], expected)
    pd.testing.assert_frame_equal(data, before)
    with pytest.warns(DataWarning, match="99"):
        om.likert_table(data, "y")


@pytest.mark.parametrize(
    ("centre", "start"), [(None, -0.5), (2, -0.375), ((4, 5), -0.75), (4, -0.625)]
)
def test_the_bars_part_at_the_centre_though_nobody_chose_it(centre, start):
    figure = om.plot_likert({"q": [1, 2, 4, 5]}, "q", centre=centre)
    bars = figure.axes[0].patches
    assert_allclose([bar.get_width() for bar in bars], [25, 25, 0, 25, 25])
    assert bars[0].get_x() == pytest.approx(100 * start)
    pyplot.close(figure)


@pytest.mark.parametrize("by", [None, NAMES["g"]])
def test_question_texts_can_be_read_and_sorting_keeps_labels_with_their_bars(by):
    data = DATA.assign(g=DATA.g.map(PLACES), y2=DATA.y2 + 1)
    for name in ("y", "y2"):
        data[name] = pd.Categorical.from_codes(data[name], ANSWERS, ordered=True)
    figure = om.plot_likert(data.rename(columns=NAMES), [NAMES["y"], NAMES["y2"]], by, sort=True)
    assert [fault for fault in faults(figure) if "'25%', '0%', '25%'" not in fault] == []
    ax = figure.axes[0]
    assert "irritated" in ax.get_yticklabels()[0].get_text()
    assert ax.containers[-1][0].get_width() > 0 == ax.containers[-1][-1].get_width()
    pyplot.close(figure)


@pytest.mark.parametrize(
    ("data", "options", "words"),
    [
        ({"q": ["good", "bad", "so-so"]}, {}, "levels="),
        ({"q": [1, 2, 7]}, {"levels": [1, 2, 3]}, "the answer 7"),
        ({"q": [1, 2]}, {"weights": [1, np.nan]}, "weights is missing"),
        ({"q": [1, 2]}, {"centre": 9}, "centre must"),
        ({"r": [1, 2]}, {}, "'q'"),
    ],
)
def test_bad_input(data, options, words):
    with pytest.raises(InputError, match=words):
        om.plot_likert(data, "q", **options)


@pytest.mark.parametrize("other", [range(1, 8), range(5)])
def test_items_on_different_scales_are_doubted(other):
    data = pd.DataFrame({"a": np.resize(range(1, 6), 140), "b": np.resize(other, 140)})
    with pytest.warns(om.errors.DataWarning, match="'a' run from 1 to 5"):
        om.likert_table(data, ["a", "b"])
    assert om.likert_table(data, ["a", "b"], levels=list(range(8))).loc["a", 5] == 0.2
    assert om.likert_table(data.head(20), ["a", "b"]).loc["a", 5] == 0.2  # too few to tell
