"""A response's scale: direction, scores, what lies outside it, and the words of headings."""

import numpy as np
import pandas as pd
import pytest

from ordmodels.errors import InputError
from ordmodels.formula import ResponseScale, encode_response

OFTEN = ["never", "rarely", "sometimes", "often", "always"]


@pytest.mark.parametrize(
    ("levels", "direction"),
    [
        ([1, 2, 3], "rising"),
        (OFTEN, "rising"),
        (OFTEN[::-1], "rising"),
        (["<20", 21.5, 30], "rising"),
        (["2", "10", "11"], "rising"),
        ([5, 4, 3, 2, 1], "falling"),
        ([True, False], "falling"),
        (["3 - Severe", "2 - Mild", "1 - None"], "falling"),
        (["Grade 10", "Grade 9", "Grade 1"], "falling"),
        (["dead", 5, 4, 3], "falling"),
        ([8, 1, 2, 3], "mixed"),
    ],
)
def test_direction(levels, direction):
    assert ResponseScale("y", levels).direction == direction


@pytest.mark.parametrize("levels", [[1, 2, 3, 4], [4, 3, 2, 1]])
def test_events_select_the_levels_that_they_name(levels):
    scale = ResponseScale("y", levels)
    frame = pd.DataFrame({"y": levels})
    for k, level in enumerate(levels):
        assert frame.query(scale.event(level))["y"].tolist() == levels[: k + 1]
        assert frame.query(scale.event_beyond(level))["y"].tolist() == levels[k + 1 :]
        assert frame.query(scale.event_from(level))["y"].tolist() == levels[k:]


def test_words_follow_the_direction():
    rising = ResponseScale("y", [1, 2, 3])
    falling = ResponseScale("y", [3, 2, 1])
    mixed = ResponseScale("y", [2, 1, 3])
    assert rising.heading("cumprob") == "P(y <= level)"
    assert falling.heading("cumprob") == "P(y >= level)"
    assert mixed.heading("cumprob") == "P(y up to level)"
    assert [s.at_most(2) for s in (rising, falling)] == ["at most 2", "at least 2"]
    assert [s.key_label(2, True) for s in (rising, falling)] == ["≤ 2", "≥ 2"]
    assert rising.above_one() == "Above 1: higher levels more likely"
    assert falling.above_one() == "Above 1: smaller values more likely"
    assert falling.more_likely(False, named=True) == "larger values of y more likely"
    assert not rising.notes
    assert "3, 2, 1" in falling.notes[0]


@pytest.mark.parametrize(
    ("levels", "outside"),
    [
        ([*OFTEN, "Don't know"], ["Don't know"]),
        (["Refused", "No opinion", *OFTEN], ["Refused", "No opinion"]),
        ([-9, *OFTEN], [-9]),
        ([8, 1, 2, 3, 4, 5], [8]),
        ([1, 2, 3, 4, 5, 98, 99], [98, 99]),
        (["1 - No", "2 - Some", "3 - All", "9 - Other"], ["9 - Other"]),
        (["disagree", "Don't know", "agree", "Refused"], ["Refused"]),
        (["Not sure", "Fairly sure", "Very sure"], []),
        (["Does not apply", "Partly applies", "Fully applies"], []),
        (list(range(11)), []),
        ([-2, -1, 1, 2], []),
        ([0, 1, 2, 4, 8], []),
        ([False, True], []),
    ],
)
def test_what_lies_outside(levels, outside):
    assert ResponseScale("y", levels).outside == outside


def test_an_unused_answer_keeps_its_place_and_an_unused_refusal_has_none():
    column = pd.Series(["rarely", "often", "always"])
    response, _ = encode_response(column, "y", ["Refused", "Don't know", *OFTEN, "n/a"])
    assert response.scores.tolist() == [2, 4, 5]


def test_midpoint():
    scale = ResponseScale("y", OFTEN)
    assert scale.sides().tolist() == [-1, -1, 0, 1, 1]
    assert scale.sides(("never", "Rarely")).tolist() == [-1, 1, 1, 1, 1]
    assert np.array_equal(ResponseScale("y", [1, 2, 3, 4]).sides(), [-1, -1, 1, 1])
    with pytest.raises(InputError, match="pair of neighbours"):
        scale.sides(("never", "often"))
