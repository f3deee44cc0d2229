"""Cross-validation on the user's own folds."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ordmodels as om
from ordmodels.errors import InputError
from tests.contract.cases import study

PENALTIES = [0.1, 0.01]


@pytest.fixture
def data():
    return study()[["y", "x"]].assign(site=np.tile(["north", "south", "west"], 100))


def test_the_loss_is_that_of_fits_without_each_fold(data):
    fit = om.ordnet("y ~ .", data, folds="site", penalties=PENALTIES)
    assert not any("site" in name for name in fit.params.index)
    losses = []
    for site, held in data.groupby("site"):
        rest = data[data.site != site]
        # A fold keeps the whole sample's unit of x, in which the penalty is measured.
        penalty = 0.1 * data.x.std(ddof=0) / rest.x.std(ddof=0)
        prob = om.ordnet("y ~ x", rest, penalty=penalty).predict(held).to_numpy()
        losses.append(-np.log(prob[np.arange(100), held.y - 1]).mean())
    assert_allclose(fit.path.cv_log_loss.iloc[0], np.mean(losses), rtol=1e-3)


def test_labels_follow_their_rows_through_refits_and_files(data, tmp_path):
    data.loc[:9, "x"] = np.nan
    labels = data.site.to_numpy()
    named = om.ordnet("y ~ x", data, folds="site", penalties=PENALTIES)
    given = om.ordnet("y ~ x", data, folds=labels, penalties=PENALTIES)
    later = om.OrdinalNet.from_formula("y ~ x", data).fit(folds=labels, penalties=PENALTIES)
    for fit in (given, later):
        fit.save(tmp_path / "net.ordm")
        for same in (fit, fit.fit(), om.load(tmp_path / "net.ordm").fit()):
            assert_allclose(same.path.cv_log_loss, named.path.cv_log_loss)


def test_refusals(data):
    with pytest.raises(InputError, match="at least two folds"):
        om.ordnet("y ~ x", data, folds=np.ones(300))
    with pytest.raises(InputError, match="every row where 'y' is 4"):
        om.ordnet("y ~ x", data, folds=data.site.mask(data.y == 4, "north"))
    with pytest.raises(InputError, match="150 groups"):
        om.ordnet("y ~ x", data, folds="site", groups=np.arange(300) // 2)
    with pytest.raises(InputError, match="no folds of your own"):
        om.mvord_tree("y ~ x", data, folds="site")
