import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

import ordmodels as om
from ordmodels.errors import InputError, SeparationWarning


def ticks(ax):
    return [label.get_text() for label in ax.get_yticklabels()]


def test_the_curves_and_bands_are_those_of_the_table(clm):
    figure, table = clm.plot_effects("x", by="g", points=5), clm.effect_curves("x", "g", points=5)
    assert [ax.get_title() for ax in figure.axes] == ["g = a", "g = b", "g = c"]
    part = table.loc["b"].xs(3, level="y")
    assert_allclose(figure.axes[1].lines[2].get_xydata().T, [part.index, part["predicted"]])
    band = figure.axes[1].collections[2].get_paths()[0].vertices[:, 1]
    assert_allclose([band.min(), band.max()], [part["lower"].min(), part["upper"].max()])


def test_stacks_reach_one(clm):
    [ax] = clm.plot_effects("x", kind="stacked").axes
    assert ax.collections[-1].get_paths()[0].vertices[:, 1].max() == pytest.approx(1)
    [ax] = clm.plot_effects("g", kind="stacked").axes
    assert_allclose([bar.get_y() + bar.get_height() for bar in ax.patches[-3:]], 1)


def test_means_share_the_users_axes(clm):
    figure, ax = plt.subplots()
    assert clm.plot_effects("x", by=["g", "flag"], which="mean", ax=ax) is figure
    assert ax.get_legend().get_texts()[-1].get_text() == "g = c, flag = True"


def test_models_without_errors_get_curves_without_bands(torque, tree):
    [ax] = torque.plot_effects("x", points=5).axes
    assert (len(ax.lines), len(ax.collections)) == (4, 0)
    assert len(tree.plot_effects("x", points=5).axes[0].collections) == 4
    assert "no standard errors" in torque.plot_coefficients().axes[0].get_xlabel()
    assert len(torque.get_margeff().plot().axes[0].collections) == 0


def test_the_forest_plot_shows_the_intervals(clm):
    [ax] = clm.plot_coefficients(alpha=0.1).axes
    assert ticks(ax) == list(clm.params.index[3:])
    assert_allclose(np.array(ax.collections[0].get_segments())[..., 0], clm.conf_int(0.1)[3:])
    assert ticks(clm.plot_coefficients(["z", "g"]).axes[0]) == ["z", "g[T.b]", "g[T.c]"]
    assert len(ticks(clm.plot_coefficients(cutpoints=True).axes[0])) == len(clm.params)


def test_no_model_shows_its_cutpoints_unasked(fit):
    assert not any("cut[" in name for name in ticks(fit.plot_coefficients().axes[0]))


def test_an_unbounded_estimate_is_named_and_does_not_set_the_axis(data):
    with pytest.warns(SeparationWarning):
        fit = om.clm("y ~ x + top", data.assign(top=(data["y"] == 4) & data["flag"]))
    [ax] = fit.plot_coefficients().axes
    assert "top[T.True] (unbounded)" in ticks(ax)
    assert ax.get_xlim()[1] < 3


def test_labels_stay_text(data):
    bad = r"$\nonsense$"
    rows = data.assign(**{bad: data["g"] + bad, "y": "_" + data["y"].astype(str) + bad})
    fit = om.clm(f"y ~ x + Q({bad!r})", rows, levels=sorted(set(rows["y"])))
    figures = [fit.plot_effects(bad), fit.plot_effects("x", bad), fit.plot_coefficients()]
    for figure in [*figures, fit.get_margeff({bad: ["a" + bad]}).plot()]:
        figure.canvas.draw()
    assert len(figures[0].axes[0].get_legend().get_texts()) == 4


def test_bad_plots_are_refused(clm):
    with pytest.raises(InputError, match="3 panels"):
        clm.plot_effects("x", by="g", ax=plt.subplots()[1])
    with pytest.raises(InputError, match="limit is 24"):
        clm.plot_effects("g", by="x", at={"x": range(30)})
    with pytest.raises(InputError, match="stacked"):
        clm.plot_effects("x", kind="stacked", which="mean")
    with pytest.raises(InputError, match="no option 'point'"):
        clm.plot_effects("x", point=3)
    with pytest.raises(InputError, match="Did you mean 'flag'"):
        clm.plot_coefficients("flags")
