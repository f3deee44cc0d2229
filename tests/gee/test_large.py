"""Large clusters, against the fit that forms each working covariance and visits every pair."""

import tracemalloc

import numpy as np
import pytest

import ordmodels as om
from ordmodels.errors import InferenceWarning, InputError, silenced
from ordmodels.gee.kernel import crowd_pairs, layout
from tests.gee.conftest import assert_same_fit, latent_answers

pytestmark = pytest.mark.filterwarnings("ignore:There are only")


@pytest.fixture(scope="module")
def schools():
    data = latent_answers(14, items=70, seed=3)
    return data[data["item"] < 5 * data["id"] + 12].assign(w=lambda d: 1 + d["id"] % 3)


def dense(monkeypatch, *args, **options):
    with monkeypatch.context() as patch:
        patch.setattr(layout, "LARGE", 10**9)
        return om.ordgee(*args, **options)


@pytest.mark.parametrize(
    ("formula", "options", "series"),
    [
        ("y ~ x + t", {}, True),
        ("y ~ x + t", {"method": "alr", "weights": "w"}, True),
        ("y ~ x + t", {"method": "alr", "item": None, "link": "probit"}, True),
        ("y ~ t", {"cov_type": "bias_reduced", "weights": "w", "weight_type": "sampling"}, True),
        ("y ~ t", {"association": "~ g", "cov_type": "naive"}, True),
        ("y ~ x + cutoff*t", {}, False),
        ("y ~ cutoff*t", {"method": "alr", "item": None}, False),
        ("y ~ t", {"link": "laplace"}, False),
    ],
    ids=str,
)
def test_equal_to_the_dense_fit(monkeypatch, schools, formula, options, series):
    exact = dense(monkeypatch, formula, schools, tol=1e-9, **options)
    if series:
        monkeypatch.delattr(crowd_pairs, "_by_pairs")
    fit = om.ordgee(formula, schools, tol=1e-9, **options)
    assert_same_fit(fit, exact, 1e-7)
    assert fit.qic == pytest.approx(exact.qic)


@pytest.mark.parametrize("tie", [0.0, 6.0])
def test_weak_and_strong_association(monkeypatch, tie):
    data = latent_answers(20, items=45, seed=4, tie=tie)
    assert_same_fit(om.ordgee("y ~ t", data), dense(monkeypatch, "y ~ t", data))


@pytest.mark.filterwarnings("ignore:The answers to 1, 3")  # which are reversed on purpose
def test_an_impossible_negative_association_is_damped_as_in_the_dense_fit(monkeypatch):
    data = latent_answers(150, items=40, skip=0.0, tie=0.0)
    data = data[(data["id"] < 1) | (data["item"] < 4)]
    data = data.assign(y=data["y"].mask(data["item"] % 2 == 1, (2 - data["y"]).shift()))
    with pytest.warns(InferenceWarning, match="not positive definite for 1 of"):
        fit = om.ordgee("y ~ t", data)
    with pytest.warns(InferenceWarning, match="not positive definite for 1 of"):
        assert_same_fit(fit, dense(monkeypatch, "y ~ t", data))


def test_items_with_their_own_levels(monkeypatch):
    data = latent_answers(40, items=34, skip=0.01)
    data["y"] = data["y"].mask(data["item"] % 2 == 0, data["y"].clip(upper=1))
    levels = {j: [0, 1, 2][: 2 + j % 2] for j in range(34)}
    fit = om.ordgee("y ~ t", data, levels=levels)
    assert_same_fit(fit, dense(monkeypatch, "y ~ t", data, levels=levels))


@pytest.mark.parametrize("method", ["gee1", "alr"])
def test_with_no_item_the_order_of_rows_is_ignored(schools, method):
    data = schools.drop(columns="item")
    fit = om.ordgee("y ~ x + t", data, method=method)
    shuffled = data.sample(frac=1, random_state=0)
    assert_same_fit(fit, om.ordgee("y ~ x + t", shuffled, method=method))
    assert "order of a cluster's rows is ignored" in " ".join(str(fit.summary()).split())


def test_clusters_past_the_dense_limit():
    data = latent_answers(4, items=1500, skip=0.0)
    fit = om.ordgee("y ~ t", data)
    assert fit.converged
    assert -0.5 < fit.params["t"] < -0.25
    with pytest.raises(InputError, match='method="alr"'):
        om.ordgee("y ~ t", data, method="gee2")


def test_independence_in_blocks(monkeypatch, schools):
    data = schools.assign(w=1 + np.arange(len(schools)) % 4)
    options = {"association": "independence", "weights": "w", "cov_type": "bias_reduced"}
    whole = om.ordgee("y ~ x + t", data, **options)
    monkeypatch.setattr(layout, "_WIDEST", 300)
    monkeypatch.setattr("ordmodels.gee.kernel.crowds._BLOCK", 300)
    assert_same_fit(om.ordgee("y ~ x + t", data, **options), whole)


def test_diagnostics_pool_the_members_of_a_cluster(schools):
    data = schools.drop(columns="item")
    fit = om.ordgee("y ~ x + t", data)
    curves = fit.pearson_residuals("g").query("cutoff == 0")
    assert set(curves["item"]) == {"all"}
    r = fit.resid_pearson[0][data["g"] == 1]
    totals = (r - r.mean()).groupby(data["id"]).sum()
    assert curves["se"].iloc[1] == pytest.approx(np.linalg.norm(totals) / len(r))
    assert len(fit.plot_diagnostics("t").axes) >= 3
    with pytest.raises(InputError, match="too many panels"):
        om.ordgee("y ~ t + item", schools).pearson_residuals("t")


def test_a_distance_model_takes_memory_in_proportion_to_its_pairs():
    data = latent_answers(3, items=120, skip=0.0)
    tracemalloc.start()
    try:
        fit = om.ordgee("y ~ t", data, association="distance")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 100e6
    assert_same_fit(fit, om.ordgee("y ~ t", data, association="~ distance"))


def test_sums_by_a_sparse_matrix(monkeypatch, small):
    options = {"association": "~ pair + g", "weights": 1 + small["id"] % 3}
    whole = om.ordgee("y ~ x + t", small, **options)
    monkeypatch.setattr("ordmodels.gee.kernel.equations._DENSE", 0)
    assert_same_fit(om.ordgee("y ~ x + t", small, **options), whole, 1e-9)


def test_the_algebra_for_many_levels(monkeypatch):
    data = latent_answers(150, cuts=np.linspace(-2, 2, 8))
    whole = om.ordgee("y ~ x + t", data)
    monkeypatch.setattr("ordmodels.gee.kernel.oddsratio._FEW_CUTS", 99)
    monkeypatch.setattr("ordmodels.gee.kernel.batched._SMALL", 4)
    assert_same_fit(om.ordgee("y ~ x + t", data), whole, 1e-9)


def test_a_wild_value_does_not_hold_a_cauchit_fit():
    data = om.datasets.load_bfi().dropna(subset=["N1", "N2"]).head(400)
    data.loc[data.index[0], ["N1", "N2"]] = [1, 9999]
    data["id"] = np.arange(400) // 2
    with silenced():
        best = om.clm("N1 ~ N2", data, link="cauchit").params["N2"]
        alone = om.ordgee("N1 ~ N2", data, link="cauchit", association="independence")
        tied = alone.fit(association="exchangeable")
    assert best > 1
    assert alone.params["N2"] == pytest.approx(best, abs=1e-4)
    assert tied.params["N2"] == pytest.approx(best, rel=0.1)


def test_a_scale_from_0_to_100():
    data = latent_answers(700, items=2, cuts=np.linspace(-2.5, 2.5, 100), skip=0.0)
    data = data[(data["item"] == 0) | (data["id"] < 60)]
    data.loc[data.index[-101:], "y"] = np.arange(101)
    alone = om.ordgee("y ~ x", data, association="independence")
    assert len(alone.params) == 101
    assert alone.params["x"] == pytest.approx(om.clm("y ~ x", data).params["x"], abs=1e-6)
    assert om.ordgee("y ~ x", data).converged
