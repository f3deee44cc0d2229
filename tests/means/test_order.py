"""Trends follow the levels' own order, and not the alphabet's."""

import numpy as np
import pytest

import ordmodels as om
from ordmodels.errors import DataWarning, collected


def means(labels, ordered=False):
    data = om.datasets.load_bfi().head(400).dropna(subset=["N1", "education"])
    group = data.education.clip(2, 4).map(dict(zip([2, 3, 4], labels, strict=True)))
    if ordered:
        group = group.astype("category").cat.set_categories(labels, ordered=True)
    return om.clm("N1 ~ g", data.assign(g=group)).marginal_means("g")


@pytest.mark.parametrize("method", ["polynomial", "consecutive"])
def test_numbered_labels_go_by_their_numbers(method):
    with collected() as warned:
        weeks = means(["Week 2", "Week 7", "Week 12"]).contrast(method)
        declared = means(["a", "b", "c"], ordered=True).contrast(method)
    assert not warned
    for column in ("estimate", "se"):
        np.testing.assert_allclose(
            weeks.summary_frame()[column], declared.summary_frame()[column], atol=1e-7
        )
    if method == "polynomial":
        assert "'Week 2' < 'Week 7' < 'Week 12'" in " ".join(str(weeks.summary()).split())


def test_a_trend_over_the_alphabet_warns():
    with pytest.warns(DataWarning, match="'high' < 'low' < 'medium'"):
        means(["low", "medium", "high"]).contrast("polynomial")
