"""What makes large samples fast must leave their fits as they were."""

import numpy as np
import pytest

import ordmodels as om
from ordmodels.gee.kernel import layout, moments, scores
from tests.gee.conftest import assert_same_fit, latent_answers


@pytest.mark.parametrize(
    ("formula", "options", "tie"),
    [
        ("y ~ x + t", {}, 1.2),
        ("y ~ x + t", {}, 12.0),
        ("y ~ x + cutoff*t", {"method": "alr", "weights": "w"}, 1.2),
        ("y ~ x + t", {"association": "independence", "cov_type": "naive"}, 1.2),
    ],
    ids=str,
)
def test_rough_early_steps_and_a_shared_last_pass(monkeypatch, formula, options, tie):
    data = latent_answers(2100, tie=tie).assign(w=lambda d: 1 + d["g"])
    quick = om.ordgee(formula, data, **options)
    tight = om.ordgee(formula, data, tol=1e-11, **options)
    monkeypatch.setattr(layout, "_MANY", 10**9)
    exact = om.ordgee(formula, data, tol=1e-11, **options)
    assert_same_fit(quick, exact, 2e-6)
    assert_same_fit(tight, exact, 1e-9)


def test_the_sandwich_is_never_found_in_single_precision(monkeypatch):
    seen, original = set(), scores.contributions

    def watched(*args, **options):
        for part in original(*args, **options):
            seen.add(kinds[-1])
            yield part

    def record(self, *args, start=moments.Moments.__init__):
        start(self, *args)
        kinds.append(self.eta.dtype.name)

    kinds = []
    monkeypatch.setattr(moments.Moments, "__init__", record)
    monkeypatch.setattr(scores, "contributions", watched)
    om.ordgee("y ~ x + t", latent_answers(2100))
    assert "float32" in kinds
    assert seen == {"float64"}


@pytest.mark.parametrize("weight_type", ["frequency", "sampling"])
def test_one_column_an_answer_stands_for_many_slopes(monkeypatch, weight_type):
    data = latent_answers(200).assign(w=lambda d: 1 + d["id"] % 3)
    data["u"] = np.random.default_rng(0).normal(size=len(data))
    formula, options = "y ~ cutoff*t + x*C(item) + u*g", {"weight_type": weight_type}
    quick = om.ordgee(formula, data, weights="w", **options)
    calls = []

    def whole(self, part, covariance, detail):
        calls.append(detail)
        shape = (self.residuals[..., 0].size, -1, len(self.chunk.weights))
        white = [covariance.whiten(a.reshape(shape)) for a in (self.derivative(), +self.residuals)]
        part.add_whitened(*white, detail)

    monkeypatch.setattr(moments.Moments, "add_by_answer", whole)
    assert_same_fit(om.ordgee(formula, data, weights="w", **options), quick, 1e-9)
    assert calls


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_units_beyond_single_precision_do_not_overflow():
    data = latent_answers(2100).assign(u=lambda d: np.sin(np.arange(len(d))))
    formula = "y ~ x * C(item) * g + cutoff:u"
    plain, huge = (om.ordgee(formula, data.assign(u=data["u"] * k)) for k in (1, 1e40))
    np.testing.assert_allclose(huge.tvalues, plain.tvalues, atol=1e-4)
