import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ordmodels as om
from ordmodels.core.numerics.parallel import root_seed, task_rng
from ordmodels.core.results import fitted
from ordmodels.errors import FitError, InferenceWarning, InputError, NotApplicableError
from ordmodels.postfit.resampling.draws import Resampler


def ratio(boot, fit):
    return (boot.bse / fit.bse).to_numpy()


def test_every_model_refits_to_itself_and_can_be_resampled(fit):
    sample = fitted(fit).sample
    assert_allclose(
        fitted(fit).refit(np.arange(sample.nobs), sample.weights), fit.params, atol=1e-5
    )
    boot = om.bootstrap(fit, 4, random_state=0)
    assert boot.draws.shape == (4, len(fit.params))
    assert (boot.bse > 0).all()
    assert_allclose(boot.results.bse, boot.bse)


def test_a_draw_is_the_fit_to_the_drawn_rows(clm, data):
    resampler = Resampler.of(np.arange(600), np.ones(600), frequency=True)
    rows, times = resampler.draw(task_rng(root_seed(3), 1))
    assert times.sum() == 600
    direct = om.clm(clm.model.formula, data.iloc[rows.repeat(times.astype(int))])
    assert_allclose(om.bootstrap(clm, 2, random_state=3).draws.loc[1], direct.params, atol=1e-7)


@pytest.mark.parametrize("weight_type", ["frequency", "sampling"])
def test_errors_agree_with_the_sandwich_under_either_kind_of_weight(data, weight_type):
    fit = om.clm("y ~ x", data, weights=data["w"] ** 2, weight_type=weight_type, cov_type="robust")
    assert_allclose(ratio(om.bootstrap(fit, 300, random_state=0), fit), 1, atol=0.14)


def test_clusters_are_drawn_whole(data):
    rows = data.loc[np.arange(150).repeat(4)].assign(school=np.arange(150).repeat(4))
    plain, clustered = om.clm("y ~ x", rows), om.clm("y ~ x", rows, groups="school")
    boot = om.bootstrap(plain, 300, groups="school", random_state=0)
    assert_allclose(ratio(boot, clustered), 1, atol=0.17)
    assert (ratio(boot, plain) > 1.6).all()
    assert "150 clusters" in str(boot)
    assert_allclose(om.bootstrap(boot.results, 3, random_state=0).draws, boot.draws[:3])
    assert_allclose(om.bootstrap(clustered, 3, random_state=0).draws, boot.draws[:3])


def test_a_gees_people_are_drawn_whole(data):
    rows = data.assign(y=np.where(data["flag"], data["y"], data["y"][::3].repeat(3)))
    fit = om.ordgee("y ~ x", rows, association="independence")
    boot = om.bootstrap(fit, 150, random_state=0)
    assert_allclose(ratio(boot, fit), 1, atol=0.2)
    assert "20 clusters" in str(om.bootstrap(fit, 3, groups=rows["id"] // 10, random_state=0))
    with pytest.raises(InputError, match="splits rows"):
        om.bootstrap(fit, 3, groups="item")


def test_failures_are_counted_and_reported(data):
    rows = data.head(80).assign(y=[5, *data["y"][1:80]])
    with pytest.warns(InferenceWarning, match="of 40 bootstrap samples could not be fitted"):
        boot = om.bootstrap(fit := om.clm("y ~ x", rows), 40, random_state=0)
    resampler = Resampler.of(np.arange(80), np.ones(80), frequency=True)
    lacking = [k for k in range(40) if 0 not in resampler.draw(task_rng(root_seed(0), k))[0]]
    assert boot.n_failed == len(lacking) > 0
    assert sorted([*boot.draws.index, *lacking]) == [*range(boot.samples)]
    assert "level" in boot.failures.index[0]
    assert "could not be fitted" in str(boot.results.summary())
    assert "bootstrap" not in str(fit.summary())


def test_nothing_fitted_is_an_error(data, monkeypatch):
    fit = om.clm("y ~ x", data)
    monkeypatch.setattr(type(fitted(fit)), "refit", lambda *_: np.full(4, np.nan))
    with pytest.raises(FitError, match="5 of 5 .* not finite"):
        om.bootstrap(fit, 5)


def test_intervals_and_the_fit_with_the_bootstrap_covariance(clm, tmp_path):
    boot = om.bootstrap(clm, 30, random_state=0)
    limits = boot.draws.quantile([0.05, 0.95]).T
    assert_allclose(boot.conf_int(0.1), limits)
    assert_allclose(boot.conf_int(0.1, method="basic")[0], 2 * clm.params - limits[0.95])
    assert_allclose(boot.conf_int(method="wald"), boot.results.conf_int())
    assert_allclose(boot.cov_params(), boot.draws.cov())
    assert_allclose(boot.bias, boot.draws.mean() - clm.params)
    assert (boot.results.cov_type, clm.cov_type) == ("bootstrap", "observed")
    assert not np.allclose(boot.results.get_margeff().bse, clm.get_margeff().bse, rtol=0.01)
    boot.results.save(tmp_path / "fit")
    pd.testing.assert_series_equal(om.load(tmp_path / "fit").bse, boot.bse)


def test_torque_gets_its_own_intervals_from_the_draws(torque):
    boot = om.bootstrap(torque, 3, random_state=0)
    assert_allclose(boot.results.conf_int(method="percentile"), boot.conf_int())
    assert list(boot.results.get_margeff().summary_frame()) == ["effect"]


def test_refusals(clm, tree, joint, data):
    for fit in (tree, joint):
        with pytest.raises(NotApplicableError, match="other leaves"):
            om.bootstrap(fit)
    for options, message in [
        ({"samples": 1}, "at least 2"),
        ({"samples": 10**9}, "limit"),
        ({"groups": "school"}, "'school'"),
        ({"groups": np.zeros(600)}, "only one value"),
    ]:
        with pytest.raises(InputError, match=message):
            om.bootstrap(clm, **options)
    with pytest.raises(InputError, match="fitted model"):
        om.bootstrap(data)
    with pytest.raises(InputError, match="sampling"):
        om.bootstrap(om.clm("y ~ x", data, weights=np.full(600, 1 / 600)))
