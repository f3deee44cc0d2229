import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.stats.proportion import proportion_confint

import ordmodels as om
from ordmodels import scores
from ordmodels.core.results import fitted
from ordmodels.errors import DataWarning, InferenceWarning, InputError, NotApplicableError
from tests.postfit.conftest import simulate

PROB = pd.DataFrame([[0.2, 0.5, 0.3], [0.4, 0.25, 0.35]], columns=["low", "mid", "high"])
SEEN = ["low", " High"]
SCORES = [scores.rps, scores.log_loss, scores.brier]


@pytest.fixture(scope="module")
def held_out():
    return simulate(900, seed=5)


def test_scores_by_hand():
    assert_allclose(scores.rps(SEEN, PROB, average=False), [0.64 + 0.09, 0.16 + 0.4225])
    assert scores.rps(SEEN, PROB, normalize=True) == pytest.approx((0.73 + 0.5825) / 4)
    assert scores.log_loss(SEEN, PROB) == pytest.approx(-np.log(0.2 * 0.35) / 2)
    assert scores.brier(SEEN, PROB, weights=[1, 0]) == pytest.approx(0.64 + 0.25 + 0.09)


def test_scores_match_scikit_learn(clm, held_out):
    metrics = pytest.importorskip("sklearn.metrics")
    y, prob, w = held_out["y"], clm.predict(held_out), held_out["w"]
    expected = metrics.log_loss(y, prob, sample_weight=w)
    assert scores.log_loss(clm, held_out, weights="w") == pytest.approx(expected)
    each = [metrics.brier_score_loss(y <= k, prob.cumsum(axis=1)[k]) for k in (1, 2, 3)]
    assert scores.rps(clm, held_out) == pytest.approx(sum(each))
    table = metrics.confusion_matrix(y, prob.idxmax(axis=1), sample_weight=w)
    assert (scores.confusion(clm, held_out, weights=w) == table).all(axis=None)


def test_a_fit_and_its_predictions_score_the_same(fit, data):
    weights = data["w"] if fitted(fit).sample.weighted else None
    for score in SCORES if fitted(fit).response.ordered else SCORES[1:]:
        expected = score(data["y"], fit.predict(data), weights=weights)
        assert score(fit, data) == pytest.approx(expected)
        assert score(fit) == pytest.approx(expected)
    if hasattr(fit, "llf"):
        assert scores.log_loss(fit) == pytest.approx(-fit.llf / fitted(fit).sample.total_weight)


def test_a_series_is_matched_by_index_and_an_array_by_position(clm, held_out):
    y, prob = held_out["y"], clm.predict(held_out)
    assert scores.rps(y[::-1], prob) == scores.rps(y.to_numpy(), prob.to_numpy())
    assert scores.rps(y[::-1], prob.to_numpy()[::-1]) == pytest.approx(scores.rps(y, prob))


def test_incomplete_rows_are_left_out_with_a_warning(clm, held_out):
    rows = held_out.head(4).assign(x=[np.nan, 0, 0, 0], y=[1, np.nan, 2, 3])
    with pytest.warns(DataWarning, match="Left out 2 rows"):
        each = scores.rps(clm, rows, average=False)
    assert each.isna().tolist() == [True, True, False, False]
    assert each.mean() == pytest.approx(scores.rps(clm, rows[2:]))


def test_an_impossible_level_has_infinite_log_loss():
    certain = pd.DataFrame([[1.0, 0.0], [1.0, 0.0]], columns=[0, 1])
    with pytest.warns(InferenceWarning, match="probability zero in 1 row"):
        assert scores.log_loss([0, 1], certain) == np.inf
    assert scores.log_loss([0, 1], certain, weights=[1, 0]) == 0


def test_the_confusion_tables_rules_and_shares():
    assert scores.confusion(SEEN, PROB).loc["high"].tolist() == [1, 0, 0]
    assert scores.confusion(SEEN, PROB, rule="median").loc["high"].tolist() == [0, 1, 0]
    shares = scores.confusion(SEEN, PROB, weights=[3, 1], normalize="all")
    assert shares.loc["low", "mid"] == 0.75
    assert scores.confusion(SEEN, PROB, normalize="observed").loc["mid"].isna().all()


def test_calibration_is_by_equal_groups_with_wilson_intervals(clm, held_out):
    table = scores.calibration(clm, held_out, bins=5).loc[4]
    prob = clm.predict(held_out)[4]
    groups = (held_out["y"] == 4).groupby(pd.qcut(prob, 5), observed=True)
    assert_allclose(table[["observed", "n"]], groups.agg(["mean", "size"]))
    limits = proportion_confint(groups.sum(), groups.size(), method="wilson")
    assert_allclose(table[["lower", "upper"]].T, limits)


def test_calibration_keeps_equal_rows_together_and_counts_weights(data, held_out):
    fit = om.clm("y ~ g", data)
    table = scores.calibration(fit, held_out, weights="w", which="cumprob")
    assert table.groupby(level="level").size().to_dict() == {1: 3, 2: 3, 3: 3}
    repeated = held_out.loc[held_out.index.repeat(held_out["w"])]
    assert_allclose(table, scores.calibration(fit, repeated, which="cumprob"))


def test_the_calibration_plot_shows_the_table(clm, held_out):
    [ax] = scores.plot_calibration(clm, held_out).axes
    table = scores.calibration(clm, held_out)
    assert_allclose(ax.lines[2].get_xydata(), table.loc[2][["predicted", "observed"]])


def test_one_of_several_responses(joint, held_out):
    expected = scores.rps(held_out["w"], joint.predict(held_out)["w"])
    assert scores.rps(joint, held_out, response="w") == pytest.approx(expected)
    with pytest.raises(InputError, match="'y', 'w'"):
        scores.rps(joint, held_out)


def test_rps_needs_an_order(data):
    with pytest.raises(NotApplicableError, match="total order"):
        scores.rps(om.catglm("g ~ x", data, ratio="reference"), data)


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((SEEN,), {}, "Pass a fitted model"),
        ((["low"], PROB), {}, "1 observed values"),
        ((["low", "top"], PROB), {}, "'top' has no column"),
        ((SEEN, PROB.cumsum(axis=1)), {}, "sum to one"),
        ((SEEN, PROB.to_numpy()), {}, "Cannot tell which levels"),
        (([1, 3], PROB.to_numpy()), {}, "Cannot tell which levels"),
        ((SEEN, PROB), {"weights": [1, -1]}, "zero or more"),
        ((SEEN, PROB), {"weights": [0, 0]}, "positive weight"),
        ((SEEN, PROB), {"weights": "low"}, "no data"),
    ],
)
def test_bad_input_is_refused(arguments, options, message):
    with pytest.raises(InputError, match=message):
        scores.rps(*arguments, **options)
