"""Tables say which way they point, and what was done with the other variables."""

import numpy as np
import pandas as pd
import pytest

import ordmodels as om
from ordmodels.continuous.results import fitted

WINE = om.datasets.load_wine().assign(x=np.arange(72.0) % 7)
FORMULA = "rating ~ temp + contact"


@pytest.mark.parametrize(
    ("fit", "words", "above"),
    [
        (lambda: om.clm(FORMULA, WINE), "higher levels", True),
        (lambda: om.catglm(FORMULA, WINE, ratio="cumulative"), "lower levels", False),
        (lambda: om.pcglm(FORMULA, WINE, tree=[[1, 2], [3, 4, 5]]), "earlier children", False),
    ],
)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_odds_ratios_and_their_plot_say_which_way_they_point(fit, words, above):
    contrasts = fit().marginal_means("temp").contrast("control")  # warm wine is rated higher
    table = contrasts.odds_ratios()
    assert (table["odds_ratio"].iloc[0] > 1) == above
    assert words in table.columns.name
    assert words in " ".join(contrasts.plot().axes[0].get_xlabel().split())


def text(table):
    return " ".join(str(table).split())


def test_notes_give_the_values_that_are_averaged_over_and_the_offset():
    fit = om.clm("rating ~ temp + contact + x", WINE.assign(shift=WINE.x**2 / 50), offset="shift")
    notes = text(fit.marginal_means("temp", at={"x": [1, 5]}, weights="proportional"))
    assert "contact, x (1, 5), with proportional" in notes
    assert "values of x count alike" in notes
    assert "offset is included, at the mean of shift" in notes


def test_a_number_cut_into_bands_is_said_to_stand_in_one():
    fit = om.clm("rating ~ temp * I(x > 3)", WINE.assign(x=WINE.x + np.arange(72) / 100))
    assert "only one level of I(x > 3)" in text(fit.marginal_means("temp"))
    assert "only one level of I(x > 3)" in text(fit.joint_tests())
    both = fit.joint_tests(at={"x": [0, 6]})
    assert "only one level" not in text(both)
    column = om.clm("rating ~ temp * band", WINE.assign(band=WINE.x >= 3)).joint_tests()
    assert both.statistic["temp"] == pytest.approx(column.statistic["temp"])


@pytest.mark.parametrize(
    ("matched", "options"), [(False, {}), (False, {"cov_type": "robust"}), (True, {})]
)
def test_superiority_of_a_continuous_response_is_that_of_all_its_levels(
    monkeypatch, matched, options
):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"arm": np.arange(640) % 2, "x": rng.integers(0, 3, 640)})
    data["y"] = np.maximum(data.arm + 2 * data.x + rng.logistic(size=640), 0.0)
    assert data.y.nunique() > 500
    fit = om.orm("y ~ arm + x", data, **options)
    rows = {"data": data.head(12), "matched": matched}
    banded = fit.superiority("arm", **rows)
    monkeypatch.setattr(fitted, "MAX_LEVELS", 1000)
    np.testing.assert_allclose(banded, fit.superiority("arm", **rows), atol=1e-4)


def test_an_orm_saved_without_rows_gives_effects_on_probabilities_for_given_data(tmp_path):
    fit = om.orm(FORMULA, WINE)
    fit.save(tmp_path / "fit", rows=False)
    loaded = om.load(tmp_path / "fit")
    pd.testing.assert_frame_equal(loaded.superiority("temp", data=WINE), fit.superiority("temp"))
    means = (f.marginal_means("temp", which="prob", data=WINE) for f in (loaded, fit))
    pd.testing.assert_frame_equal(*(own.summary_frame() for own in means))
