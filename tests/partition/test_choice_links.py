"""Choice models with other links than the logit, and forecasts for new alternatives."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats
from statsmodels.tools.numdiff import approx_fprime, approx_hess

import ordmodels as om
from ordmodels.errors import InputError
from tests.contract.test_keywords import OwnLogit
from tests.partition.test_nested import NESTS, PAIRS, fewer, fit_on

pytestmark = pytest.mark.filterwarnings("ignore:Outside")
CDFS = {
    "logit": stats.logistic,
    "probit": stats.norm,
    "cloglog": stats.gumbel_l,
    "loglog": stats.gumbel_r,
    "cauchit": stats.cauchy,
    "laplace": stats.laplace,
}
MODES = ["air", "train", "bus", "car"]


def wide(travel, column):
    table = travel.pivot(index="individual", columns="mode", values=column)
    return table[MODES].to_numpy(dtype=float)


def shares(utility, reference, link):
    """The reference model's probabilities; a NaN utility is not on offer."""
    eta = utility - utility[:, [reference]]
    odds = np.nan_to_num(CDFS[link].logcdf(eta) - CDFS[link].logsf(eta), nan=-np.inf)
    odds[:, reference] = 0
    return special.softmax(odds, axis=1)


def maximise(loglike, size):
    return optimize.minimize(lambda p: -loglike(p), np.zeros(size), method="BFGS").x


@pytest.fixture
def data(travel):
    return travel.assign(c=travel.gcost / 100, t=travel.wait / 100, y=travel.choice == "yes")


@pytest.mark.parametrize("link", CDFS)
def test_no_nests_against_a_plain_likelihood(data, link):
    data = data[data.index.isin(fewer(data).index) | (data["mode"] == "train")]
    cost, wait, chosen = wide(data, "c"), wide(data, "t"), wide(data, "y") == 1

    def prob(p):
        return shares(np.insert(p[:3], 1, 0) + p[3] * cost + p[4] * wait, 1, link)

    def loglike(p):
        return np.log(prob(p)[chosen] + 1e-300).sum()

    fit = fit_on(data, "y ~ c + t", link=link, reference="train")
    best = maximise(loglike, 5)
    assert_allclose(fit.llf, loglike(best), atol=1e-6)
    assert_allclose(fit.params, best, rtol=2e-3, atol=1e-3)
    assert_allclose(fit.predict(), prob(fit.params.to_numpy()), atol=1e-10)
    assert_allclose(fit.cov_params(), np.linalg.inv(-approx_hess(best, loglike)), rtol=5e-3)


@pytest.mark.parametrize(
    "links",
    [("probit",) * 3, ("cloglog", "logit", "cauchit"), ("logit", "loglog", "probit")],
    ids="-".join,
)
def test_two_steps_against_plain_likelihoods(data, links):
    cost, wait, chosen = wide(data, "c"), wide(data, "t"), wide(data, "y") == 1
    private, public = [0, 3], [1, 2]

    def logs(p):
        """Each case's log probability within its nest, and that of its nest."""
        v = [p[0], p[1], 0, 0] + p[2] * cost + p[3] * wait
        within = np.empty_like(v)
        within[:, private] = shares(v[:, private], 1, links[1])
        within[:, public] = shares(v[:, public], 1, links[2])
        values = np.column_stack([special.logsumexp(v[:, m], axis=1) for m in (private, public)])
        between = shares([0, p[4]] + p[5:] * values, 0, links[0])[:, [0, 1, 1, 0]]
        return np.log(within[chosen] + 1e-300), np.log(between[chosen] + 1e-300)

    link = dict(zip(["root", "private", "public"], links, strict=True))
    fit = fit_on(data, "y ~ c + t", nests=PAIRS, method="two_step", link=link, cov_type="robust")
    first = maximise(lambda b: logs(np.r_[b, 0, 0, 0])[0].sum(), 4)
    second = maximise(lambda g: logs(np.r_[first, g])[1].sum(), 3)
    assert_allclose(fit.params, np.r_[first, second], rtol=1e-3, atol=1e-3)
    p = fit.params.to_numpy()
    assert_allclose(np.log(fit.predict().to_numpy()[chosen]), sum(logs(p)), atol=1e-10)
    assert_allclose(fit.llf, np.sum(logs(p)))

    scores = [approx_fprime(p, lambda q, k=k: logs(q)[k], centered=True) for k in (0, 1)]
    hessians = [approx_hess(p, lambda q, k=k: logs(q)[k].sum()) for k in (0, 1)]
    influence = np.linalg.solve(
        np.vstack([hessians[0][:4], hessians[1][4:]]),
        np.hstack([scores[0][:, :4], scores[1][:, 4:]]).T,
    )
    assert_allclose(fit.bse, np.linalg.norm(influence, axis=1), rtol=1e-3)


def test_covariates_of_the_chooser_alone_give_the_reference_glm(data):
    fit = fit_on(data, "y ~ 1", chooser="~ income", link="cloglog")
    options = {"ratio": "reference", "link": "cloglog", "design": "complete"}
    assert_allclose(fit.llf, om.catglm("mode ~ income", data[data.y], **options).llf)


@pytest.mark.parametrize("options", [{}, {"nests": NESTS, "method": "two_step"}])
def test_a_users_logit_is_the_logit(data, options):
    own, logit = (fit_on(data, link=link, **options) for link in (OwnLogit(), "logit"))
    assert_allclose(own.params, logit.params, rtol=1e-6)
    assert_allclose(own.cov_params(), logit.cov_params(), rtol=1e-5, atol=1e-12)


def test_weights_the_bootstrap_and_saving_keep_the_link(data, tmp_path):
    options = {"nests": NESTS, "method": "two_step", "link": "probit"}
    fit = fit_on(data.assign(w=1 + data.individual % 2), weights="w", **options)
    odd = data[data.individual % 2 == 1]
    repeated = fit_on(pd.concat([data, odd.assign(individual=-odd.individual)]), **options)
    assert_allclose(fit.params, repeated.params, rtol=1e-6)
    assert_allclose(fit.bse, repeated.bse, rtol=1e-6)
    draws = om.bootstrap(fit, 10, random_state=0).draws
    assert (np.abs(draws.median() - fit.params) < 1.5 * fit.bse).all()
    fit.save(tmp_path / "fit", rows=False)
    assert_allclose(om.load(tmp_path / "fit").predict(data), fit.predict())


def test_links_that_cannot_apply(data):
    with pytest.raises(InputError, match='method="two_step"'):
        fit_on(data, nests=NESTS, link="probit")
    with pytest.raises(InputError, match="the nodes are 'root', 'fly', 'ground'"):
        fit_on(data, nests=NESTS, method="two_step", link={"land": "probit"})
    with pytest.raises(InputError, match="'car', which is not on offer"):
        fit_on(fewer(data), link="probit")
    with pytest.raises(InputError, match="'car', which is not on offer in 210 cases"):
        fit_on(data, link="probit").predict(data[data["mode"] != "car"])


def test_tables_tell_the_models_apart(data):
    flat, nested, probit = fit_on(data), fit_on(data, nests=NESTS), fit_on(data, link="probit")
    for text in (str(om.compare([flat, nested])), " ".join(om.anova(flat, nested)["model"])):
        assert "conditional logit" in text
        assert "nested logit" in text
    assert "links" in om.anova(probit, nested)["note"].iloc[1]


def with_tram(data):
    """The data, and a copy of each bus."""
    data = data.astype({"mode": str})
    return pd.concat([data, data[data["mode"] == "bus"].assign(mode="tram")])


@pytest.mark.parametrize("link", ["logit", "probit"])
def test_a_copy_of_an_alternative_gets_its_odds(data, link):
    fit = fit_on(data, constants=False, link=link)
    before, after = fit.predict(), fit.predict(with_tram(data))
    expected = before.assign(tram=before["bus"]).div(1 + before["bus"], axis=0)
    pd.testing.assert_frame_equal(after, expected)
    assert fit.levels == MODES


@pytest.mark.parametrize("method", ["fiml", "two_step"])
def test_a_new_alternative_joins_a_nest(data, method, tmp_path):
    fit = fit_on(data, constants=False, nests=PAIRS, by_nest="~ travel", method=method)
    fit.save(tmp_path / "fit", rows=False)
    after = om.load(tmp_path / "fit").predict(with_tram(data), nests={"public": ["tram"]})
    before = fit.predict()
    public = before["train"] + before["bus"]
    odds = public / (1 - public) * (1 + before["bus"] / public) ** fit.lambdas["public"]
    assert_allclose(after[["train", "bus", "tram"]].sum(axis=1), odds / (1 + odds))
    assert_allclose(after["tram"], after["bus"])


def test_a_new_alternative_in_a_nest_of_its_own(data):
    fit = fit_on(data, constants=False, nests=NESTS)
    new = with_tram(data).replace({"mode": {"air": "tram", "tram": "gone"}})
    after = fit.predict(new[new["mode"] != "gone"], "nest", nests={"rail": "tram"})
    assert_allclose(after["rail"], fit.predict()["air"])


@pytest.mark.parametrize(
    ("options", "nests", "message"),
    [
        ({"constants": True}, None, "constants=False"),
        ({"chooser": "~ income"}, None, "specific to alternatives"),
        ({"formula": "choice ~ C(mode):gcost"}, None, "specific to alternatives"),
        ({}, {"ground": ["tram"]}, "a model that has nests"),
        ({"nests": NESTS}, None, "one nest"),
        ({"nests": NESTS}, {"fly": ["tram"]}, "no λ"),
        ({"nests": NESTS}, {"ground": ["air"]}, "the new ones are"),
        ({"nests": PAIRS, "method": "two_step"}, {"rail": ["tram"]}, "no λ or slopes"),
    ],
)
def test_forecasts_that_the_model_cannot_make(data, options, nests, message):
    fit = fit_on(data, **{"constants": False, **options})
    with pytest.raises(InputError, match=message):
        fit.predict(with_tram(data), nests=nests)


def test_a_forecast_may_list_the_fitted_alternatives_in_their_own_nests(data):
    fit, new = fit_on(data, constants=False, nests=PAIRS), with_tram(data)
    whole = {**PAIRS, "public": [*PAIRS["public"], "tram"]}
    assert fit.predict(new, nests=whole).equals(fit.predict(new, nests={"public": ["tram"]}))
    with pytest.raises(InputError, match="puts 'air' in 'public'"):
        fit.predict(new, nests={"public": ["tram", "air"]})


@pytest.mark.parametrize("nested", [False, True])
def test_a_forecast_has_the_delta_methods_standard_errors(data, nested):
    fit = fit_on(data, "choice ~ gcost", constants=False, nests=PAIRS if nested else None)
    new = with_tram(data).query("individual == 1")
    cost = new.set_index("mode")["gcost"][["air", "car", "train", "bus", "tram"]].to_numpy()

    def tram(params):
        slope, own = params[0], dict(zip(PAIRS, params[1:] if nested else [1, 1], strict=True))
        public, private = own.pop("public"), own.popitem()[1]
        inside = np.exp(slope * cost[2:] / public)
        nests = inside.sum() ** public, np.exp(slope * cost[:2] / private).sum() ** private
        return np.array([inside[-1] / inside.sum() * nests[0] / sum(nests)])

    found = fit.get_prediction(new, nests={"public": ["tram"]} if nested else None)
    gradient = approx_fprime(fit.params.to_numpy(), tram, centered=True).ravel()
    assert_allclose(found.predicted["tram"], tram(fit.params.to_numpy()))
    assert_allclose(found.se["tram"] ** 2, gradient @ fit.cov_params() @ gradient, rtol=1e-4)


def test_two_steps_speak_of_constants_only_where_there_are_some(data):
    for constants in (True, False):
        fit = fit_on(data, constants=constants, nests=PAIRS, method="two_step")
        assert ("constant and chooser" in " ".join(fit.summary().notes)) == constants
