"""Labels that are shortened, spelled out or written to a spreadsheet."""

import csv
import io

import numpy as np
import pandas as pd
import pytest

from ordmodels.core.output.characters import columns_of, spelled_out
from ordmodels.core.output.summary import Summary, frame_table
from ordmodels.core.output.wrapping import fit_labels


@pytest.mark.parametrize(("width", "lines"), [(8, 1), (16, 1), (12, 2), (24, 3)])
def test_fitted_labels_fit_and_stay_distinct(width, lines):
    rng = np.random.default_rng(0)
    words = ["very", "accurate", "inaccurate", "x" * 30, "of me", "\n", "", "…", "(1)"]
    for _ in range(40):
        labels = [" ".join(rng.choice(words, rng.integers(1, 9))) for _ in range(8)] * 2
        fitted = fit_labels(labels, width, lines)
        assert len(set(fitted)) == len(set(labels)) and fitted[:8] == fitted[8:]
        assert all(len(line) <= width for text in fitted for line in text.split("\n"))
        assert all(text.count("\n") < lines for text in fitted)


def test_labels_keep_the_words_in_which_they_differ():
    labels = [f"Do you ever feel {word} when you are with other people?" for word in ("sad", "shy")]
    assert fit_labels([*labels, "Age"], 16, 1) == ["…sad…", "…shy…", "Age"]


def test_symbols_are_spelled_out_unless_they_are_the_users():
    assert spelled_out("λ ≤ Λ − σ², café") == "lambda <= Lambda - sigma², café"
    assert spelled_out("λ ≤ β", keep="≤") == "lambda ≤ beta"


def test_csv_guards_labels_and_notes_and_leaves_numbers():
    labels = ["=A1", " +age", "-b", "@c", "-2+3", "a\r=1", "-9"]
    table = frame_table(pd.DataFrame({"=h": -1.5}, index=labels), "=title")
    rows = list(csv.reader(io.StringIO(Summary([table], ["=1,=2", "a\n+b"]).as_csv())))
    assert rows[:2] == [["'=title"], ["", "'=h"]]
    guarded = ["'=A1", "'+age", "'-b", "'@c", "'-2+3", "a =1", "-9"]
    assert rows[2:9] == [[label, "-1.5000"] for label in guarded]
    assert rows[-3:] == [["'=1,=2"], ["a"], ["'+b"]]


def test_wrapped_and_wide_labels_keep_all_their_words_and_the_columns_in_line():
    long = " ".join(f"word{k}" for k in range(40))
    text = frame_table(pd.DataFrame({"coef": 1.0}, index=[long, "非常同意"])).as_text()
    assert long in " ".join(text.replace("1.0000", "").split())
    ends = {columns_of(line) for line in text.split("\n") if line.endswith("1.0000")}
    assert len(ends) == 1 and ends.pop() <= 100
