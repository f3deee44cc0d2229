import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special

import ordmodels as om
from ordmodels import Node
from ordmodels.core.links import LINKS, Link
from ordmodels.errors import InputError, NotApplicableError, SeparationWarning
from ordmodels.partition.selection import search
from ordmodels.partition.selection.screening import screen

ALL = "pain ~ x1 + x2 + x3"
PEARS = "production ~ length + distance"
KNOWN = ["worse", "same", ["slight", "moderate", "marked"], "complete"]
GROUPS = [["worse"], ["same", "slight", "moderate"], ["marked", "complete"]]
T1 = ["l", ["u", "s"], ["U", "S"]]


def test_it_finds_the_papers_tree(pain, paper_tree):
    fit = om.select_pcglm(ALL, pain, max_groups=3)
    assert round(fit.llf, 3) == -152.727
    assert fit.partition == om.pcglm(ALL, pain, tree=paper_tree).partition
    assert fit.node_table["covariates"].tolist() == ["x1 + x2 + x3", "x2", "1", "1"]
    assert fit.node_table["link"].tolist()[:2] == ["probit", "laplace"]
    path = fit.selection.query("chosen and step != 'link'")["llf"].round(3).tolist()
    assert path == [-158.132, -155.756, -54.561, -54.240, -21.930, -28.841]
    assert round(fit.selection["llf"].iloc[0], 3) == -159.046
    assert "optimistic" in str(fit.summary())
    assert "optimistic" in str(fit.fit(cov_type="robust").summary())
    assert round(om.select_pcglm(ALL, pain, max_groups=3, refine=False).llf, 3) == -153.419


def test_with_no_limit_it_finds_the_better_root(pain):
    plain, refined = (om.select_pcglm(ALL, pain, refine=refine) for refine in (False, True))
    assert plain.partition == ["worse", [["same", "slight"], "moderate"], "marked", "complete"]
    assert round(plain.selection.query("node == 'root'")["llf"].max(), 3) == -154.287
    assert (round(plain.llf, 3), round(refined.llf, 3)) == (-151.950, -151.407)


def test_options(pain):
    total = om.select_pcglm(ALL, pain, max_groups=3, bic="total", refine=False)
    assert (total.partition[1], round(total.llf, 3)) == (GROUPS[1], -155.756)
    fit = om.select_pcglm(ALL, pain, refine=[om.Student(3), "loglog"], ratio="sequential")
    assert set(fit.selection.query("step == 'link'")["link"]) == {om.Student(3).name, "loglog"}
    assert om.pcglm(ALL, pain, tree=fit.tree).llf == pytest.approx(fit.llf)
    counts = pain.value_counts().rename("n").reset_index()
    grouped = om.select_pcglm(ALL, counts, weights="n", refine=False).selection
    assert_allclose(grouped["bic"], om.select_pcglm(ALL, pain, refine=False).selection["bic"])
    with pytest.raises(NotApplicableError, match="not selected"):
        _ = om.pcglm(ALL, pain, tree=KNOWN).selection


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_groups": 1}, "max_groups"),
        ({"refine": "probit"}, "refine"),
        ({"bic": "nodes"}, "bic="),
        ({"max_exhaustive": 30}, "limit is 16"),
        ({"ratio": "reference"}, "ratio="),
        ({"weights": "x1", "weight_type": "sampling"}, "sampling weights"),
    ],
)
def test_bad_options(pain, options, message):
    with pytest.raises(InputError, match=message):
        om.select_pcglm(ALL, pain, **options)


def test_the_known_tree(pain):
    options = {"tree": KNOWN, "ratio": "adjacent", "link": "probit", "refine": False}
    fit = om.select_nodes(ALL, pain, **options)
    assert fit.node_table["covariates"].tolist() == ["x1", "x1"]
    assert len(fit.selection) == 2 * (1 + 7 * 2)
    papers = fit.selection.query("covariates == 'x1' and design == 'complete'")
    assert round(papers["llf"].sum(), 3) == -161.140
    assert fit.llf == pytest.approx(fit.selection.query("chosen")["llf"].sum())


def test_pear_trees_give_back_their_model(pears):
    trees = {"T0": list("lusUS"), "T1": T1, "T2": ["l", "u", ["s", "U"], "S"]}
    table = om.compare_trees(PEARS, pears, trees=trees)
    assert table["n_params"].tolist() == [12, 12, 12]
    flat = om.catglm(PEARS, pears, ratio="reference", levels=trees["T0"])
    assert table.loc["T0", "llf"] == pytest.approx(flat.llf)
    assert table["chosen"].tolist() == [False, True, False]
    fit = om.select_nodes(PEARS, pears, tree=T1, ratio="sequential")
    assert fit.node_table["covariates"].tolist() == ["length + distance", "distance", "distance"]
    assert (fit.node_table["design"].iloc[0], len(fit.params)) == ("complete", 10)


def test_what_a_node_states_is_kept(pears):
    tree = Node(["l", Node(["u", "s"], "~ length", link="cauchit"), ["U", "S"]], "~ length")
    fit = om.select_nodes(PEARS, pears, tree=tree, ratio="sequential")
    assert fit.node_table.loc["u+s", ["link", "covariates"]].tolist() == ["cauchit", "length"]
    assert fit.selection.query("node == 'root'")["step"].unique().tolist() == ["design", "link"]
    with pytest.raises(InputError, match="share"):
        om.select_nodes(PEARS, pears, tree=["l", Node(["u", "s"], share="a"), ["U", "S"]])


def test_stepwise_agrees_with_exhaustive_and_keeps_main_effects():
    rng = np.random.default_rng(2)
    data = pd.DataFrame(rng.normal(size=(500, 5)), columns=list("abcde"))
    data["f"] = rng.choice(["p", "q", "r"], 500)
    latent = data["c"] + data["a"] * (1.5 * (data["f"] == "q") - 0.5) + rng.logistic(size=500)
    data["y"] = np.digitize(latent, [-1, 1])
    options = {"tree": [0, 1, 2], "design": "proportional", "refine": False}
    every, stepwise = (
        om.select_nodes("y ~ a*f + b + c + d + e", data, max_exhaustive=k, **options)
        for k in (7, 6)
    )
    assert every.params.equals(stepwise.params)
    assert every.node_table["covariates"].item() == "a + f + a:f + c"
    assert len(stepwise.selection) < len(every.selection) == 5 * 2**4
    assert set(stepwise.selection["step"]) == {"stepwise"}
    assert every.selection.query("chosen")["bic"].item() == pytest.approx(every.bic)


def test_compared_trees_use_the_same_rows_and_are_named(pain):
    pain.loc[:4, "x3"] = np.nan
    trees = {"own": Node(KNOWN, "~ x3"), "plain": KNOWN}
    table = om.compare_trees("pain ~ x2", pain, trees=trees, ratio="cumulative")
    assert table.loc["plain", "llf"] == pytest.approx(
        om.pcglm("pain ~ x2", pain[5:], tree=KNOWN).llf
    )
    with pytest.raises(InputError, match="In the tree 'short': The tree omits 'worse'"):
        om.compare_trees(ALL, pain, trees={"short": KNOWN[1:]})
    with pytest.warns(SeparationWarning, match="In the tree 'known': At node 'root'"):
        assert not om.compare_trees("pain ~ x1", pain, trees={"known": KNOWN})["converged"].item()


def test_andersons_stereotype_groups(pain):
    found = om.indistinguishability(ALL, pain)
    assert found.partition == GROUPS
    assert (round(found.results.llf, 3), len(found.results.params)) == (-154.378, 9)
    assert found.selection.query("chosen")["df"].tolist() == [0, 3, 1]
    assert "optimistic" in str(found.summary())
    assert "optimistic" in str(found.results.summary())
    every = om.indistinguishability(ALL, pain, alpha=0.999)
    assert (round(every.results.llf, 3), len(every.results.params)) == (-151.550, 12)


def test_andersons_multinomial_groups(pain, answers):
    with pytest.warns(SeparationWarning):
        found = om.indistinguishability(ALL, pain, model="multinomial")
    assert found.partition == GROUPS
    assert_allclose(
        found.selection.query("step == 1")["llf"], answers["anderson_single_cuts"], atol=1e-3
    )
    assert found.results.llf == pytest.approx(found.selection.query("chosen")["llf"].iloc[-1])
    assert found.selection.query("chosen")["df"].tolist() == [0, 3, 3]


def test_anderson_with_no_effect(pain):
    found = om.indistinguishability("pain ~ z", pain.assign(z=np.arange(101) % 2), alpha=0.001)
    assert found.partition == [found.results.levels]
    assert found.results.df_model == 0
    with pytest.raises(InputError, match="needs a covariate"):
        om.indistinguishability("pain ~ 1", pain)


@pytest.mark.thorough
@pytest.mark.parametrize("ratio", ["cumulative", "sequential", "adjacent", "reference"])
@pytest.mark.parametrize("seed", range(2))
def test_batched_scores_are_the_full_solvers(ratio, seed, monkeypatch):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"a": 1e6 + 1e3 * rng.normal(size=60), "f": rng.choice(list("pqr"), 60)})
    data = data.assign(y=np.digitize(data["a"] / 500 - 2e3 + rng.logistic(size=60), [-2, -1, 1, 3]))
    data = data.assign(b=data["a"].where(data["y"] < 3, 0.1), w=rng.uniform(1, 9, 60))
    options = {"tree": [[0, 1, 2], 3, 4], "ratio": ratio, "weights": "w"}

    def table():
        with warnings.catch_warnings(action="ignore"):
            return om.select_nodes("y ~ a + f + b", data, **options).selection

    answered = []

    def recording(*arguments):
        answered.append(screen(*arguments))
        return answered[-1]

    monkeypatch.setattr(search, "screen", recording)
    batched = table()
    assert np.isfinite(np.concatenate(answered)).sum() >= 5
    monkeypatch.setattr(search, "MOST_CELLS", 0)
    pd.testing.assert_frame_equal(batched, table(), rtol=0, atol=1e-6)


class Wide(Link):
    """The logistic distribution at twice its scale, written as a user would."""

    name = "wide"

    def logcdf(self, x):
        return special.log_expit(x / 2)

    def logpdf(self, x):
        return self.logcdf(x) + self.logcdf(-x) - np.log(2)

    def dlogpdf(self, x):
        return -np.tanh(x / 4) / 2

    def ppf(self, p):
        return 2 * special.logit(p)


@pytest.mark.parametrize(
    "call",
    [
        lambda data, link: om.pcglm(ALL, data, tree=GROUPS, link=link),
        lambda data, link: om.pcglm(ALL, data, tree=Node(KNOWN, link=link), link=link),
        lambda data, link: om.two_step(ALL, data, partition=GROUPS, link=link, share=True),
        lambda data, link: om.select_pcglm(ALL, data, link=link, refine=False),
        lambda data, link: om.select_nodes(
            ALL, data, tree=GROUPS, design="proportional", refine=[link]
        ),
    ],
)
def test_a_users_own_link(pain, call):
    own, logit = call(pain, Wide()), call(pain, "logit")
    assert own.partition == logit.partition
    assert own.llf == pytest.approx(logit.llf)
    assert_allclose(own.predict(pain), logit.predict(pain), atol=1e-6)
    assert own.params["root:x2"] == pytest.approx(2 * logit.params["root:x2"])
    assert "(cumulative, wide, proportional)" in str(own.summary())


def test_trees_are_compared_under_a_users_own_link(pain):
    options = {"trees": {"groups": GROUPS}, "ratio": "sequential"}
    own, logit = (om.compare_trees(ALL, pain, link=link, **options) for link in (Wide(), "logit"))
    pd.testing.assert_frame_equal(own, logit)


def test_a_registered_link_is_tried_only_when_asked_for(pain, pears, monkeypatch):
    before = om.select_pcglm(ALL, pain).selection
    monkeypatch.setitem(LINKS, "wide", Wide())
    pd.testing.assert_frame_equal(om.select_pcglm(ALL, pain).selection, before)
    assert "wide" not in set(
        om.select_nodes(PEARS, pears, tree=T1, ratio="sequential").selection["link"]
    )
    assert "wide" in set(om.select_pcglm(ALL, pain, refine=["wide"]).selection["link"])
