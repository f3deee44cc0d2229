import numpy as np
import pytest
from numpy.testing import assert_allclose

import ordmodels as om
from ordmodels.errors import InputError, SeparationWarning


def words(table):
    return " ".join(table.as_text().split())


def test_parameters_are_matched_by_name(clm, data):
    small = om.clm("y ~ z", data)
    table = om.compare([small, clm], names=["small", "large"], decimals=2, stars=True)
    assert_allclose(table.params["large"][clm.params.index], clm.params)
    assert np.isnan(table.bse.loc["x", "small"])
    assert table.statistics.loc["small", "aic"] == small.aic
    assert f"x {clm.params['x']:.2f}*** ({clm.bse['x']:.2f})" in words(table)
    assert "cannot be compared" not in words(table)
    assert "*" not in words(om.compare([small, clm]))


def test_every_family_has_a_column(clm, torque, tree, joint, data):
    gee, cancor = om.ordgee("y ~ x", data), om.cancor("y ~ x + z", data, random_state=0)
    fits = {"clm": clm, "gee": gee, "torque": torque, "tree": tree, "joint": joint, "cc": cancor}
    table = om.compare(fits)
    assert table.params.count().tolist() == [len(fit.params) for fit in fits.values()]
    assert table.statistics["llf"].notna().tolist() == [True, False, False, True, True, False]
    assert table.statistics.loc["gee", "qic"] == gee.qic
    assert table.bse["torque"].isna().all()
    assert "differ in the sign" in words(table)
    assert "nan" not in words(table)


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ({}, {"subset": "x > -1"}),
        ({"subset": range(300)}, {"subset": range(300, 600)}),
        ({}, {"weights": "w"}),
    ],
)
def test_likelihoods_of_other_rows_get_a_warning(data, first, second):
    fits = [om.clm("y ~ x", data, **options) for options in (first, second)]
    assert "cannot be compared" in words(om.compare(fits))


def test_a_failed_fit_is_marked(clm, data):
    with pytest.warns(SeparationWarning):
        fit = om.clm("y ~ top", data.assign(top=(data["y"] == 4) & data["flag"]))
    assert "Converged yes NO" in words(om.compare([clm, fit]))


def test_labels_stay_text(data):
    table = om.compare({"<b>50%": om.clm("y ~ g", data.assign(g=data["g"] + "_<i>&"))})
    assert "&lt;b&gt;50%" in table.as_html()
    assert "<i>" not in table.as_html()
    assert r"50\%" in table.as_latex()
    assert r"b\_\textless{}i\textgreater{}\&" in table.as_latex()
    assert "<b>50%" in table.as_csv()


def test_bad_input_is_refused(clm):
    for models, options in [
        (clm, {}),
        ([], {}),
        ([clm, "fit"], {}),
        ([clm, clm], {"names": ["a", "a"]}),
        ([clm, clm], {"names": "ab"}),
        ({"a": clm}, {"names": ["b"]}),
        ([clm], {"decimals": -1}),
    ]:
        with pytest.raises(InputError):
            om.compare(models, **options)
