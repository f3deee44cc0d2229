"""Headings say which way the levels run, and a user's labels are matched by the shared rule."""

import numpy as np
import pandas as pd
import pytest

import ordmodels as om
from ordmodels.errors import InputError

FALLING = [5, 4, 3, 2, 1]


@pytest.fixture(scope="module")
def trial():
    """Simulated: the second arm has larger values."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"arm": rng.choice(["a", "b"], 400), "dose": rng.choice([0.1, 0.3], 400)})
    latent = (data.arm == "b") + rng.logistic(size=400)
    return data.assign(y=1 + np.digitize(latent, [-1, 0, 1, 2]))


@pytest.fixture(scope="module")
def falling(trial):
    return om.clm("y ~ arm", trial, levels=FALLING)


def test_cumulative_tables_hold_what_their_headings_say(trial, falling):
    observed = (trial.y >= 4).groupby(trial.arm).mean()
    means = falling.marginal_means("arm", which="cumprob")
    effects = falling.get_margeff(which="cumprob")
    estimates = means.summary_frame()["estimate"].xs(4, level="y")
    np.testing.assert_allclose(estimates, observed, atol=0.04)
    assert effects.margeff[4].item() == pytest.approx(observed["b"] - observed["a"], abs=0.06)
    for table in (means, means.contrast(), effects):
        assert "P(y >= level)" in str(table)
        assert "<=" not in str(table)


@pytest.mark.parametrize(
    ("levels", "first", "event"),
    [([1, 2, 3, 4, 5], "≤ 1", "y <= level"), (FALLING, "≥ 5", "y >= level")],
)
def test_plots_follow_the_order_of_the_levels(trial, levels, first, event):
    plt = pytest.importorskip("matplotlib.pyplot")
    fit = om.clm("y ~ arm", trial, levels=levels)
    means = fit.marginal_means("arm", which="cumprob")
    for figure in (fit.plot_effects("arm", which="cumprob"), means.plot()):
        assert first in [text.get_text() for text in figure.axes[0].get_legend().get_texts()]
    for figure in (fit.get_margeff(which="cumprob").plot(), means.contrast().plot()):
        assert event in figure.axes[0].get_xlabel()
    plt.close("all")


def test_superiority_says_where_higher_is_smaller(trial, falling):
    control = trial.y[trial.arm == "a"].to_numpy()
    treated = trial.y[trial.arm == "b"].to_numpy()[:, None]
    smaller = np.mean(treated < control) + np.mean(treated == control) / 2
    table = falling.superiority("arm")
    assert table["estimate"].item() == pytest.approx(smaller, abs=0.02)
    assert table.columns.name == "Above 0.5: smaller values more likely"
    assert om.clm("y ~ arm", trial).superiority("arm").columns.name is None


def test_latent_means_explain_a_falling_order(falling):
    assert "a higher level is a smaller value" in " ".join(
        str(falling.marginal_means("arm")).split()
    )


def test_odds_ratios_of_contrasts_show_a_falling_order(falling):
    ratios = falling.marginal_means("arm").contrast().odds_ratios()
    assert ratios.columns.name == "Above 1: smaller values more likely"


def test_labels_are_matched_however_they_are_spelled(falling):
    means = falling.marginal_means("arm", at={"arm": ["A", " b"]})
    expected = falling.marginal_means("arm").contrast().summary_frame()["estimate"].item()
    for contrast in (
        means.contrast("control", control="B"),
        means.contrast({"c": {"A": 1, "B": -1}}),
    ):
        assert contrast.summary_frame()["estimate"].item() == pytest.approx(expected)
    with pytest.raises(InputError, match="names the level 'a' twice"):
        means.contrast({"c": {"a": 1, "A": 1, "b": -2}})


def test_values_that_differ_by_rounding_keep_their_proportions(trial):
    data = trial[(trial.dose == 0.1) | (trial.index % 4 == 0)]
    fit = om.clm("y ~ arm + dose", data)
    expected = fit.marginal_means("arm", weights="proportional")
    found = fit.marginal_means("arm", weights="proportional", at={"dose": [0.1, 0.1 + 0.2]})
    pd.testing.assert_frame_equal(found.summary_frame(), expected.summary_frame())


@pytest.mark.parametrize("pooled", [False, True])
def test_exported_tables_of_falling_levels_keep_their_direction(pooled):
    data = om.datasets.load_wine()
    fit = om.clm("rating ~ temp + contact", data, levels=[5, 4, 3, 2, 1])
    if pooled:
        other = data.assign(contact=data.contact.mask(data.index < 3, "yes"))
        fit = om.pool([fit, om.clm(fit.model.formula, other, levels=fit.levels)])
    means = fit.marginal_means("temp", which="cumprob")
    for table in (means, means.contrast(), fit.get_margeff(which="cumprob")):
        assert "P(this value or a larger one)" in table.summary_frame().to_csv()
    assert "smaller values" in fit.marginal_means("temp").contrast().summary_frame().to_csv()
    assert "smaller values" in fit.superiority("temp").to_csv()
