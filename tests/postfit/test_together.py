"""Features that are right alone, and must be right together."""

import pytest
from numpy.testing import assert_allclose

import ordmodels as om
from ordmodels.errors import InferenceWarning, NotApplicableError
from tests.contract.cases import study


def test_tests_after_a_cluster_bootstrap():
    fit = om.clm("y ~ x + g", study())
    boot = om.bootstrap(fit, 5, groups="id", random_state=0).results
    assert_allclose(boot.brant_test()["statistic"], fit.fit(groups="id").brant_test()["statistic"])
    with pytest.warns(InferenceWarning, match="clusters"):
        boot.drop1()


def test_equal_sampling_weights_give_the_unweighted_criteria():
    plain = om.clm("y ~ x", study())
    fit = om.clm("y ~ x", study().assign(w=250.0), weights="w", weight_type="sampling")
    with pytest.warns(InferenceWarning, match="design effect"):
        assert_allclose([fit.aic, fit.bic], [plain.aic, plain.bic])


def test_an_empty_level_keeps_its_place_in_the_mean():
    data, words = study().query("y != 2"), ["none", "some", "much", "all"]
    labelled = om.clm("y ~ x", data.assign(y=[words[k - 1] for k in data.y]), levels=words)
    assert_allclose(labelled.predict(which="mean"), om.clm("y ~ x", data).predict(which="mean"))


def test_a_refit_remembers_selection_and_a_missing_method_gives_advice():
    fit = om.ordgee("y ~ x + w", study()).backward(drop="w").fit(cov_type="naive")
    assert "selected on these data" in " ".join(fit.summary().as_text().split())
    with pytest.raises(NotApplicableError, match="cutoff:x"):
        fit.brant_test()
    with pytest.raises(NotApplicableError, match="no likelihood"):
        _ = fit.llf
