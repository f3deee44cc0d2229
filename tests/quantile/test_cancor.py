import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from ordmodels.datasets.torque import simulate_torque
from ordmodels.errors import InputError, NotApplicableError
from ordmodels.quantile import Cancor, cancor
from ordmodels.quantile.kernel.jitter import jittered

FORMULA = "y ~ a + b + c + e"


def test_equals_r_on_the_same_basis(reference):
    assert len(reference["cancor"]) == 6
    for case in reference["cancor"]:
        knots, order, n, r = case["knots"], case["order"], case["n"], np.array(case["cor"])
        weights = "count" if case["weighted"] else None
        fit = cancor(FORMULA, reference["data"], knots=knots, order=order, weights=weights)
        assert_allclose(fit.correlations, r, rtol=1e-10)
        theirs = np.array(case["xcoef"]) * np.sqrt(n)
        assert_allclose(fit.directions * np.sign(fit.directions.iloc[0] * theirs[0]), theirs, 1e-7)

        s = np.arange(len(r))
        statistic = [-(n - (4 + knots + order + 2) / 2) * np.log(1 - r[k:] ** 2).sum() for k in s]
        df = (4 - s) * (knots + order - s - 1)
        assert_allclose(fit.tests["statistic"], statistic, rtol=1e-9)
        assert list(fit.tests["df"]) == list(df)
        assert_allclose(fit.tests["pvalue"], stats.chi2.sf(statistic, df), rtol=1e-7)


def test_one_jitter_is_cancor_of_the_jittered_response():
    data = simulate_torque("heteroscedastic", random_state=0).sort_values(["y", "x1"])
    ordinal = cancor("y ~ x1 + x2", data, jitters=1, random_state=3)
    continuous = cancor("y ~ x1 + x2", data.assign(y=jittered(data["y"].to_numpy() - 1, 0, 1, 3)))
    assert_allclose(ordinal.directions, continuous.directions)
    assert_allclose(ordinal.tests, continuous.tests)


@pytest.mark.parametrize("dimension", [0, 1, 2])
def test_finds_the_number_of_indices_and_their_span(dimension):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(3000, 4))
    y = (dimension > 0) * (x[:, 0] - x[:, 1]) + np.exp((dimension > 1) * x[:, 2]) * rng.normal(
        size=3000
    )
    for response in (y, np.digitize(y, [-2, -1, 0, 1, 2])):
        fit = Cancor(response, x).fit(random_state=0)
        assert fit.n_indices == dimension
        truth = np.array([[0.707, 0], [-0.707, 0], [0, 1], [0, 0]])[:, :dimension]
        assert_allclose(np.abs(fit.directions.iloc[:, :dimension]), np.abs(truth), atol=0.12)


def test_indices_are_standardised_and_rise_with_the_response(reference):
    data = reference["data"]
    fit = cancor(FORMULA, data, weights="w", weight_type="sampling")
    cov = np.cov(fit.transform(data).assign(y=data["y"]).T, aweights=data["w"], ddof=0)
    assert_allclose(cov[:4, :4], np.eye(4), atol=1e-10)
    assert (cov[4, :4] > 0).all()
    assert fit.transform(data.assign(a=np.nan)).isna().all(axis=None)


def test_sampling_weights_have_no_scale(reference):
    data = reference["data"]
    fits = [cancor(FORMULA, data, weights=k * data["w"], weight_type="sampling") for k in (1, 900)]
    assert_allclose(fits[0].tests, fits[1].tests)
    assert f"{data['w'].sum() ** 2 / (data['w'] ** 2).sum():.1f} rows" in str(fits[0].summary())


def test_the_kind_of_response(reference):
    data = reference["data"]
    fit = cancor(FORMULA, data)
    assert "continuous" in str(fit.summary())
    assert_allclose(cancor(FORMULA, data.assign(y=data["y"].astype(str))).params, fit.params)
    assert cancor("tied ~ a + b", data).levels == [0, 1, 2, 3, 4]
    tied = cancor("tied ~ a + b", data, response="continuous")
    assert not hasattr(tied, "levels")
    # Five values leave the basis four dimensions, whatever the knots.
    assert tied.tests["df"][0] <= 2 * 4


def test_what_does_not_apply_says_why(reference):
    fit = cancor(FORMULA, reference["data"])
    with pytest.raises(NotApplicableError, match="predicts nothing"):
        fit.predict()
    with pytest.raises(NotApplicableError, match="no standard errors"):
        fit.conf_int()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"knots": -1}, "knots must be"),
        ({"knots": 0, "order": 1}, "from 2 to 100"),
        ({"knots": 10**9}, "from 2 to 100"),
        ({"alpha": 5}, "alpha must"),
        ({"response": "numeric"}, "not available"),
        ({"response": "continuous", "levels": [1, 2]}, "levels= orders"),
        ({"response": "ordinal"}, "looks continuous"),
        (
            {"subset": range(10), "response": "continuous"},
            "more than 10 rows",
        ),
        ({"weights": np.full(251, 1 / 251)}, 'weight_type="sampling"'),
    ],
)
def test_bad_options(reference, options, message):
    with pytest.raises(InputError, match=message):
        cancor("y ~ a + b + e", reference["data"], **options)


def test_bad_responses(reference):
    data = reference["data"]
    with pytest.raises(InputError, match="constant"):
        cancor(FORMULA, data.assign(y=1.5), response="continuous")
    stray = pd.Series(["n/a", *data["y"].astype(str)[1:]])
    with pytest.raises(InputError, match="n/a"):
        cancor(FORMULA, data.assign(y=stray))
