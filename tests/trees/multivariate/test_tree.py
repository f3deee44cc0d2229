import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import ordmodels as om
from ordmodels.core.numerics.parallel import root_seed, task_rng
from ordmodels.datasets.brocs import simulate_brocs
from ordmodels.errors import DataWarning, InferenceWarning, InputError, NotApplicableError
from ordmodels.trees.multivariate import mvord_node, mvord_tree
from ordmodels.trees.multivariate.kernel import pruning
from tests.core.test_drawing import overlaps

FORMULA, BROCS = "pain + sleep + mood ~ .", "y1 + y2 + y3 + y4 + y5 + y6 ~ ."
WORDS = ["low", "mid", "high"]
QUICK = {"folds": 3, "repeats": 2, "max_depth": 3, "random_state": 0}


@pytest.fixture(scope="module")
def data():
    """Age matters most, then the site among the young, and the dose among the old."""
    rng, n = np.random.default_rng(0), 1500
    age, site, dose = rng.integers(20, 70, n), rng.choice(list("abcd"), n), rng.integers(3, size=n)
    shift = np.where(age > 50, 1.5 + (dose == 2), -1.0 + np.isin(site, ["a", "c"]))
    u = (shift + rng.normal(0, 0.6, n))[:, None] + rng.normal(size=(n, 3))
    columns = {
        "pain": pd.Categorical.from_codes(np.digitize(u[:, 0], (0, 1.5)), WORDS, ordered=True),
        "sleep": u[:, 1] > 0.5,
        "mood": 1 + np.digitize(u[:, 2], (-0.5, 0.5, 1.5)),
        "age": age,
        "site": site,
        "dose": pd.Categorical.from_codes(dose, WORDS, ordered=True),
        "noise": rng.normal(size=n).round(1),
    }
    return pd.DataFrame(columns, index=np.arange(n) * 2)


@pytest.fixture(scope="module")
def fit(data):
    return mvord_tree(FORMULA, data, penalty=0.01, **QUICK)


def test_it_finds_the_tree_and_says_it_in_words(fit):
    assert list(fit.splits.threshold) == [50, ("a", "c"), "mid"]
    assert list(fit.leaves.rule) == [
        "age <= 50 and site in {a, c}",
        "age <= 50 and site in {b, d}",
        "age > 50 and dose <= mid",
        "age > 50 and dose > mid",
    ]
    assert f"|   |   [7] dose > mid: n = {fit.leaves.n[7]}, means" in fit.tree_text()
    assert "age > 50 and dose > mid" in fit.summary().as_text()
    assert_allclose(fit.importance["age"], fit.splits.statistic[0] / fit.splits.statistic.sum())
    assert fit.importance["noise"] == 0


def test_each_leaf_is_the_node_model_of_its_rows(data, fit):
    total = 0
    for leaf, rows in data.groupby(fit.apply()):
        alone = mvord_node("pain + sleep + mood", rows, penalty=0.01)
        assert_allclose(fit.params[leaf], alone.params, atol=1e-3)
        assert_allclose(fit.bse[leaf], alone.bse, rtol=1e-3)
        assert_allclose(fit.distribution(leaf).params, alone.params, atol=1e-3)
        assert_allclose(fit.predict(rows).iloc[0], alone.marginals, atol=1e-6)
        total += alone.llf
    assert_allclose([fit.llf, fit.loglike(data), fit.loglikeobs().sum()], total, atol=1e-3)
    assert_allclose(fit.splits.statistic.sum(), 2 * (fit.llf - fit.prune(1).llf), atol=1e-3)
    assert_allclose(np.diag(fit.cov_params()), fit.bse**2)


def test_predictions(data, fit):
    prob = fit.predict(data[:50])
    assert prob.index.equals(data.index[:50])
    assert list(prob["pain"].columns) == WORDS
    assert list(map(repr, prob["sleep"].columns.tolist())) == ["0", "1"]
    assert list(map(repr, prob["mood"].columns.tolist())) == ["1", "2", "3", "4"]
    assert_allclose(fit.predict(data[:50], "cumprob")["mood"], prob["mood"].cumsum(axis=1))
    assert_allclose(fit.predict(data[:50], "mean")["mood"], prob["mood"] @ np.arange(1, 5))
    assert list(fit.predict(data[:50], "class")["pain"]) == list(prob["pain"].idxmax(axis=1))
    medians = (prob["pain"].cumsum(axis=1) >= 0.5).idxmax(axis=1)
    assert list(fit.predict_quantiles(data[:50])["pain", 0.5]) == list(medians)
    assert fit.predict_interval()["mood", "upper"].equals(fit.predict_quantiles()["mood", 0.75])
    assert fit.predict(data[:0]).shape == (0, 9)
    with pytest.raises(NotApplicableError, match="no linear predictor"):
        fit.predict(which="linpred")


def test_draws_follow_the_leaves(data, fit):
    draws = fit.sample(pd.concat([data] * 10, ignore_index=True), random_state=0)
    means = draws.mood.groupby(np.tile(fit.apply(), 10)).mean()
    assert_allclose(means, data.mood.groupby(fit.apply()).mean(), atol=0.06)
    assert draws.pain.dtype == data.pain.dtype


def test_cross_validation_equals_separate_fits(data, fit):
    alphas, costs = np.minimum(pruning.typical(fit.pruning_table.alpha.to_numpy()), 1e9), []
    for repeat, fold in np.ndindex(2, 3):
        held = pruning.held_out(np.ones(1500), True, 3, fold, task_rng(root_seed(0), repeat)) > 0
        large = mvord_tree(FORMULA, data[~held], folds=None, max_depth=3, penalty=0.01)
        costs.append([-large.prune(alpha=alpha).loglike(data[held]) for alpha in alphas])
    costs = np.reshape(costs, (2, 3, -1)).sum(axis=1)
    assert_allclose(fit.pruning_table.cv_cost, costs.mean(axis=0), atol=0.01)
    assert_allclose(fit.pruning_table.cv_se, costs.std(axis=0, ddof=1), atol=0.01)


def test_prune_goes_both_ways_and_leaves_the_fit_alone(fit):
    for size, cost in fit.pruning_table[["leaves", "cost"]].itertuples(index=False):
        other = fit.prune(1).prune(leaves=size)
        assert other.n_leaves == other.apply().nunique() == size
        assert_allclose(-other.llf, cost, atol=1e-3)
    assert fit.n_leaves == 4
    table = fit.prune(rule="min").pruning_table
    assert table.cv_cost[table.chosen].item() == table.cv_cost.min()
    with pytest.raises(InputError, match="large tree"):
        fit.prune(leaves=99)
    with pytest.raises(InputError, match="Give one of"):
        fit.prune()


def test_weights_are_repeated_rows_in_the_folds_too(data):
    w = np.random.default_rng(1).integers(4, size=len(data))
    short = mvord_tree(FORMULA, data.assign(w=w), weights="w", **QUICK)
    long = mvord_tree(FORMULA, data.loc[data.index.repeat(w)], **QUICK)
    assert_frame_equal(short.pruning_table, long.pruning_table)
    assert_frame_equal(short.splits, long.splits, check_dtype=False)
    assert_allclose(short.loglike(data, weights=w), long.llf)


def test_sampling_weights_have_no_unit(data):
    w = np.random.default_rng(1).uniform(1, 3, len(data))
    a, b = (
        mvord_tree(FORMULA, data, weights=k * w, weight_type="sampling", **QUICK) for k in (1, 900)
    )
    assert_frame_equal(a.pruning_table, b.pruning_table)
    with pytest.raises(NotApplicableError, match="sampling weights"):
        a.conf_int()


def test_row_order_and_units_do_not_matter(data):
    changed = data.sample(frac=1, random_state=0).assign(age=lambda d: np.exp(d.age / 10))
    a, b = (mvord_tree(FORMULA, frame, folds=None, max_depth=4) for frame in (data, changed))
    assert a.apply().equals(b.apply().sort_index())


def test_missing_covariates_follow_the_larger_child(data):
    holes = data.assign(
        age=data.age.mask(data.index % 20 == 0), mood=data.mood.mask(data.index < 14)
    )
    fit = mvord_tree(FORMULA, holes, **QUICK)
    assert fit.nobs == 1493
    assert fit.splits.loc[0, ["variable", "missing"]].tolist() == ["age", "left"]
    assert fit.apply().value_counts().to_dict() == fit.leaves.n.to_dict()
    assert fit.leaves.rule.iloc[0].startswith("(age <= 50 or missing)")
    text = fit.summary().as_text()
    assert "7 missing mood" in text
    assert "larger child: age (149)" in text
    new = pd.DataFrame(
        {"age": [np.nan, 30, 30], "site": ["a", None, "new"], "dose": "low", "noise": 0}
    )
    leaves = fit.prune(4).apply(new)
    assert list(leaves) == [4, *[fit.prune(4).leaves.n[[4, 5]].idxmax()] * 2]
    with pytest.warns(DataWarning, match="Left out 7 rows"):
        assert_allclose(fit.loglike(holes), fit.llf)
    with pytest.raises(InputError, match="'age' is missing"):
        mvord_tree(FORMULA, holes.dropna(subset="mood"), missing="raise")


def test_the_binary_rival_is_the_tree_of_collapsed_responses(data):
    rival = mvord_tree(FORMULA, data, criterion="binary", min_leaf=30, **QUICK)
    halves = data.assign(pain=data.pain == "high", mood=data.mood > 2)
    plain = mvord_tree(FORMULA, halves, min_leaf=30, **QUICK)
    assert_frame_equal(rival.pruning_table, plain.pruning_table)
    assert list(rival.predict()["pain"].columns) == WORDS


def test_the_numeric_rival_finds_a_shift_too(data, fit):
    assert_allclose(fit.fit(criterion="numeric").prune(4).llf, fit.llf)


def test_any_number_of_jobs_gives_the_same_tree(fit, capsys):
    other = fit.fit(n_jobs=2, progress=True)
    assert_frame_equal(other.pruning_table, fit.pruning_table, check_exact=True)
    assert "Folds" in capsys.readouterr().err


def test_an_empty_level_costs_a_finite_amount(data):
    pure = data.assign(mood=data.mood.where(data.age <= 50, 4))
    fit = mvord_tree(FORMULA, pure, **QUICK)
    assert np.isfinite(fit.loglike(data))
    assert "Only the shrinkage" in fit.summary().as_text()
    assert "Only the penalty" in fit.fit(penalty=0.01).summary().as_text()


def test_twenty_items():
    rng = np.random.default_rng(0)
    x = rng.integers(4, size=(1200, 2))
    u = (x[:, :1] > 1) + rng.normal(0, 0.5, (1200, 1)) + rng.normal(size=(1200, 20))
    fit = om.MultivariateOrdinalTree(np.digitize(u, (0, 1)), x).fit(**QUICK)
    assert list(fit.leaves.rule) == ["x1 <= 1", "x1 > 1"]
    assert fit.predict(x[:3]).shape == (3, 60)
    with pytest.raises(InputError, match="Merge neighbouring levels"):
        om.MultivariateOrdinalTree(rng.integers(7, size=(1200, 20)), x)


@pytest.mark.parametrize("formula", ["pain + mood ~ 1", "mood ~ noise"])
def test_the_root_alone(data, formula):
    fit = mvord_tree(formula, data, **QUICK)
    assert fit.splits.empty
    assert fit.importance.sum() == 0
    assert "all rows" in fit.summary().as_text()
    assert fit.plot_tree().axes
    assert fit.plot_pruning().axes


def test_saved_without_rows_it_still_prunes_and_predicts(data, fit, tmp_path):
    fit.save(tmp_path / "tree", rows=False)
    for copy in (om.load(tmp_path / "tree"), pickle.loads(pickle.dumps(fit))):
        assert copy.summary().as_text() == fit.summary().as_text()
        assert_frame_equal(copy.prune(6).predict(data), fit.prune(6).predict())
        assert copy.bse.equals(fit.bse)


@pytest.mark.parametrize(
    "option",
    [
        {"folds": 1},
        {"folds": 9999},
        {"repeats": 0},
        {"rule": "2se"},
        {"criterion": "gini"},
        {"min_leaf": 0},
        {"max_depth": -1},
        {"penalty": 0},
        {"random_state": "a"},
    ],
)
def test_bad_options_are_named(data, option):
    with pytest.raises(InputError, match=next(iter(option))):
        mvord_tree(FORMULA, data, **option)


def test_choices_that_cannot_work_warn(fit):
    with pytest.warns(DataWarning, match="No split was tried"):
        fit.fit(min_leaf=800)
    with pytest.warns(InferenceWarning, match="One repeat"):
        assert "minimum rule" in fit.fit(repeats=1).summary().as_text()


def test_the_pruning_plot_shows_the_table(fit):
    table, (curve, *_, limit, _) = fit.pruning_table, fit.plot_pruning().axes[0].lines
    best = table.loc[table.cv_cost.idxmin()]
    assert_allclose(np.array(curve.get_ydata(), float), table.cv_cost)
    assert_allclose(limit.get_ydata(), best.cv_cost + best.cv_se)


def test_fifteen_heat_maps_share_a_scale_and_stay_readable():
    data = simulate_brocs(2500, random_state=0).rename(columns={"y1": "$y_$"})
    fit = mvord_tree(BROCS.replace("y1", 'Q("$y_$")'), data, folds=None).prune(15)
    figure = fit.plot_tree()
    assert overlaps(figure) == []
    assert min(text.get_fontsize() for text in figure.axes[0].texts) >= 8
    images = [inset.images[0] for inset in figure.axes[0].child_axes]
    assert len({image.get_clim() for image in images}) == 1
    assert_allclose([image.get_array().T.ravel() for image in images], fit.marginals)


@pytest.mark.parametrize(
    ("design", "cuts"),
    [
        ("latent", {("x13", 3), ("x7", 1), ("x15", 1)}),
        ("tree", {("x13", 3), ("x7", 1), ("x15", 1)}),
        ("noise", set()),
    ],
)
def test_the_simulated_surveys_are_recovered(design, cuts):
    data = simulate_brocs(design=design, random_state=0)
    assert data.shape == (6800, 28)
    splits = mvord_tree(BROCS, data, **{**QUICK, "max_depth": 4}).splits
    assert set(zip(splits.variable, splits.threshold, strict=True)) == cuts
    assert list(splits.variable[:1]) == ["x13"] * bool(cuts)
