import functools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tools.numdiff import approx_fprime, approx_hess

import ordmodels as om
from ordmodels import Node
from ordmodels.core.results import fitted
from ordmodels.errors import DataWarning, InputError, NotApplicableError, SeparationWarning
from tests.core.test_drawing import overlaps

ALL = "pain ~ x1 + x2 + x3"
LEVELS = ["worse", "same", "slight", "moderate", "marked", "complete"]
KNOWN = ["worse", "same", ["slight", "moderate", "marked"], "complete"]
HALVES = [LEVELS[:3], LEVELS[3:]]
RATIOS = ["cumulative", "sequential", "adjacent", "reference"]


def simulated(n=600, levels=5, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"a": rng.normal(size=n), "b": rng.choice(["p", "q", "r"], n)})
    latent = 0.5 * data["a"] + 0.4 * (data["b"] == "q") + rng.logistic(size=n)
    return data.assign(y=pd.qcut(latent, levels, labels=False) + 1, w=rng.integers(1, 4, n))


def test_the_papers_tree(pain, paper_tree, answers):
    fit = om.pcglm(ALL, pain, tree=paper_tree, link="probit")
    assert (round(fit.llf, 3), len(fit.params), fit.nobs) == (-152.727, 9, 101)
    assert fit.partition == ["worse", [["same", "slight"], "moderate"], ["marked", "complete"]]
    assert fit.node_table["link"].tolist() == ["probit", "laplace", "probit", "probit"]
    assert round(fit.nodes["marked+complete"].llf, 3) == -28.841
    assert round(fit.nodes["same+slight"].llf, 3) == -21.930
    root, r = fit.nodes["root"], answers["root_probit"]
    assert_allclose(root.params * [1, 1, -1, -1, -1], r["params"], atol=1e-6)
    assert_allclose(root.bse, r["bse"], atol=1e-6)
    assert_allclose(fit.bse[["root:x1", "root:x2", "root:x3"]], r["bse"][2:], atol=1e-6)
    assert om.pcglm(ALL, pain, tree=fit.tree).params.equals(fit.params)

    paper_tree[1].link = None
    logistic = om.pcglm(ALL, pain, tree=paper_tree)
    assert round(logistic.llf, 3) == -153.419
    middle = logistic.nodes["same+slight+moderate"]
    assert_allclose(middle.params * [1, -1], answers["middle_logit"]["params"], atol=1e-6)


def test_separated_nodes_are_named(pain):
    with pytest.warns(SeparationWarning, match="At node 'root'.*'x1'"):
        fit = om.pcglm(
            "pain ~ x1", pain, tree=KNOWN, ratio="adjacent", link="probit", design="complete"
        )
    assert (round(fit.llf, 3), len(fit.params), fit.converged) == (-161.140, 10, False)
    assert fit.nodes["slight+moderate+marked"].converged
    assert "Warning: At node 'root'" in str(fit.summary())
    with pytest.warns(SeparationWarning):
        assert round(om.pcglm(ALL, pain, tree=LEVELS, ratio="reference").llf, 3) == -149.508


@pytest.mark.parametrize("ratio", RATIOS)
@pytest.mark.parametrize("formula", ["y ~ a + b", "y ~ a + cutoff:b"])
def test_one_node_is_catglm(ratio, formula):
    data, options = simulated(), {"ratio": ratio, "link": "probit", "weights": "w"}
    tree, flat = (
        om.pcglm(formula, data, tree=[1, 2, 3, 4, 5], **options),
        om.catglm(formula, data, **options),
    )
    assert list(tree.params.index.str.removeprefix("root:")) == list(flat.params.index)
    assert_allclose(tree.params, flat.params, atol=1e-9)
    assert_allclose(tree.cov_params(), flat.cov_params(), atol=1e-9)
    assert_allclose(tree.predict(data), flat.predict(data), atol=1e-10)
    assert tree.bic == pytest.approx(flat.bic)


@pytest.mark.parametrize("link", ["logit", "cloglog"])
@pytest.mark.parametrize("design", ["complete", "proportional"])
def test_a_chain_is_the_sequential_model(link, design):
    data, tree = simulated(), 5
    for level in (4, 3, 2, 1):
        tree = Node([level, tree], share="all" if design == "proportional" else None)
    chain = om.pcglm("y ~ a + b", data, tree=tree, link=link, cov_type="robust")
    flat = om.catglm(
        "y ~ a + b", data, ratio="sequential", link=link, design=design, cov_type="robust"
    )
    assert chain.llf == pytest.approx(flat.llf)
    assert_allclose(chain.predict(), flat.predict(), atol=1e-8)
    same = np.argsort(flat.params.to_numpy())[np.argsort(np.argsort(chain.params.to_numpy()))]
    assert_allclose(chain.cov_params(), flat.cov_params().iloc[same, same], atol=1e-8)


def test_lemma_1():
    data = simulated(levels=6)
    blocks = np.array([[1, 0], [1, 0], [0, 1], [0, 1], [0, 0]])
    flat = om.catglm("y ~ a", data, ratio="reference", constraints={"a": blocks})
    tree = om.pcglm(
        "y ~ a", data, ratio="reference", tree=[Node([k, k + 1], "~ 1") for k in (1, 3, 5)]
    )
    assert_allclose(tree.predict(), flat.predict(), atol=1e-9)
    assert_allclose(tree.params.iloc[-2:], flat.params.iloc[-2:], atol=1e-8)
    assert_allclose(tree.bse.iloc[-2:], flat.bse.iloc[-2:], atol=1e-8)


def random_tree(levels, rng):
    if len(levels) == 1:
        return levels[0]
    cuts = np.sort(
        rng.choice(np.arange(1, len(levels)), rng.integers(1, min(len(levels), 4)), False)
    )
    return Node(
        [random_tree(part, rng) for part in np.split(levels, cuts)],
        str(rng.choice(["~ 1", "~ a", "~ a + b"])),
        ratio=str(rng.choice(RATIOS)),
        link=rng.choice(
            ["logit", "probit", "cloglog", "loglog", "cauchit", "laplace", om.Student(3)]
        ),
    )


@pytest.mark.parametrize("seed", range(12))
def test_random_trees_give_probabilities(seed):
    data, rng = simulated(900, 8, seed), np.random.default_rng(seed)
    fit = om.pcglm("y ~ a", data, tree=random_tree(rng.permutation(np.arange(1, 9)), rng))
    prob = fit.predict(simulated(50, 8, 99).assign(a=lambda d: 5 * d["a"]))
    assert (prob >= 0).all().all()
    assert_allclose(prob.sum(axis=1), 1, atol=1e-12)
    own = fit.predict().to_numpy()[np.arange(900), [fit.levels.index(y) for y in data["y"]]]
    assert np.log(own).sum() == pytest.approx(fit.llf) == fit.model.loglike(fit.params)


def test_shared_slopes_match_r(pain, answers):
    tree = Node([Node(half, share="fine") for half in HALVES], "~ 1")
    fit, r = om.pcglm("pain ~ x1 + x2", pain, tree=tree), answers["shared"]
    assert fit.llf - fit.nodes["root"].llf == pytest.approx(r["llf"])
    assert sum(node.llf for node in fit.nodes.values()) == pytest.approx(fit.llf)
    assert_allclose(-fit.params[["fine:x1", "fine:x2"]], r["params"][-2:], atol=1e-6)
    assert_allclose(fit.bse[["fine:x1", "fine:x2"]], r["bse"][-2:], atol=1e-6)
    with pytest.raises(NotApplicableError, match="shares its slopes"):
        fit.nodes["worse+same+slight"].drop1()


def test_a_shared_slope_needs_variation_in_only_one_node():
    data = simulated(levels=4).assign(c=lambda d: d["a"].where(d["y"] > 2, 7.0))
    tree = Node([Node([1, 2], share="s"), Node([3, 4], share="s")], "~ 1")
    alone = om.catglm("y ~ center(c)", data, subset="y > 2")
    assert om.pcglm("y ~ center(c)", data, tree=tree).params.iloc[-1] == pytest.approx(
        alone.params.iloc[-1]
    )


def test_covariances_against_numerical_derivatives():
    data = simulated(300).assign(g=np.arange(300) // 5)
    tree = [Node([1, 2], share="s"), 3, Node([4, 5], share="s", link="probit")]
    fit = om.pcglm("y ~ a", data, tree=tree, ratio="adjacent")
    params = fit.params.to_numpy()
    bread = np.linalg.inv(-approx_hess(params, fit.model.loglike))
    assert_allclose(fit.cov_params(), bread, atol=1e-6)
    rows = np.arange(300), data["y"] - 1
    scores = approx_fprime(params, lambda p: np.log(fitted(fit).prob(data, p)[rows]), centered=True)
    robust = bread @ scores.T @ scores @ bread
    assert_allclose(fit.fit(cov_type="robust").cov_params(), robust, atol=1e-6)
    sums = scores.reshape(60, 5, -1).sum(axis=1)
    clustered = fit.fit(groups="g")
    assert_allclose(clustered.cov_params(), bread @ sums.T @ sums @ bread * 60 / 59, atol=1e-6)
    assert clustered.fit(maxiter=50).bse.equals(clustered.bse)


@pytest.mark.parametrize("cov_type", ["observed", "robust"])
def test_weights_are_repeated_rows_in_any_order(cov_type):
    data, options = simulated(200), {"tree": [[1, 2], 3, [4, 5]], "cov_type": cov_type}
    weighted = om.pcglm("y ~ a", data, weights="w", **options)
    repeated = om.pcglm(
        "y ~ a", data.loc[data.index.repeat(data["w"])].sample(frac=1, random_state=0), **options
    )
    assert_allclose(weighted.params, repeated.params, atol=1e-9)
    assert_allclose(weighted.cov_params(), repeated.cov_params(), atol=1e-9)
    assert weighted.bic == pytest.approx(repeated.bic)
    plain = om.pcglm("y ~ a", data, **options)
    assert_allclose(
        fitted(plain).refit(np.arange(200), data["w"].to_numpy()), weighted.params, atol=1e-9
    )


def test_all_nodes_use_the_same_rows(pain):
    pain.loc[pain.index[pain["pain"] == "complete"][:2], "x2"] = np.nan
    fit = om.pcglm("pain ~ x3", pain, tree=[Node(LEVELS[:3], "~ x2"), LEVELS[3:]])
    assert fit.node_table["nobs"].tolist() == [99, 37, 62]
    assert fit.predict(pain).isna().any(axis=1).sum() == 2


def test_a_factor_level_that_never_reaches_a_node():
    data = simulated()
    data = data[(data["y"] > 2) | (data["b"] != "r")]
    data.loc[data.index[data["y"] == 3][:1], "b"] = "r"
    with pytest.warns(DataWarning, match=r"node '1\+2'.*b\[T.r\]"):
        fit = om.pcglm("y ~ b", data, tree=[Node([[1, 2], 3], "~ a"), [4, 5]])
    with pytest.warns(om.errors.InferenceWarning, match="119 rows are not estimable"):
        assert_allclose(fit.predict(data).sum(axis=1), 1)


@pytest.mark.parametrize(
    ("tree", "message"),
    [
        (LEVELS[1:], "omits 'worse'"),
        ([*LEVELS, ["same", "x"]], "repeats 'same'"),
        ([*LEVELS, "Same"], "repeats 'Same'"),
        (["worst", *LEVELS[1:]], "names 'worst'.*Did you mean 'worse'"),
        ([set(LEVELS[:2]), LEVELS[2:]], "Use lists"),
        ([[], *LEVELS], "at least two children"),
        ("pain", "tree must be"),
        (functools.reduce(lambda tree, k: [k, tree], range(400)), "60 nodes deep"),
        ([Node(LEVELS[:3], ratio="cumul"), LEVELS[3:]], "ratio='cumul'"),
        ([Node(LEVELS[:3], "~ x9"), LEVELS[3:]], "'x9'"),
        ([Node(half, name="a") for half in HALVES], "both called 'a'"),
        ([Node(LEVELS[:3], share="root"), LEVELS[3:]], "name of a node"),
        ([Node(LEVELS[:3], "~ x1", share="s"), Node(LEVELS[3:], share="s")], "same formula"),
        ([Node(p, design="complete", share="s") for p in (LEVELS[:2], LEVELS[2:])], "pair up"),
    ],
)
def test_bad_trees(pain, tree, message):
    with pytest.raises(InputError, match=message):
        om.pcglm(ALL, pain, tree=tree)


def test_a_node_with_no_rows_is_named(pain):
    tree = [Node(["worse", "same"], name="bad"), LEVELS[2:4], LEVELS[4:]]
    with pytest.warns(DataWarning, match="Node 'bad' has no rows"):
        fit = om.pcglm("pain ~ x1", pain, tree=tree, subset=pain["pain"] > "same")
    assert fit.partition == [LEVELS[2:4], LEVELS[4:]]
    assert "'bad' has no rows" in str(fit.summary())
    with pytest.warns(DataWarning, match="Node 'bad' has rows in only one child"):
        om.pcglm("pain ~ x1", pain, tree=tree, subset=pain["pain"] > "worse")


def test_the_tree_orders_messy_text(pain):
    fit = om.pcglm("pain ~ x2", pain, tree=HALVES)
    messy = pain.assign(pain=[f" {v.upper()}" if i % 2 else v for i, v in enumerate(pain["pain"])])
    assert om.pcglm("pain ~ x2", messy, tree=HALVES).params.equals(fit.params)
    assert_allclose(fit.predict(which="cumprob"), fit.predict().cumsum(axis=1))
    with pytest.raises(NotApplicableError, match="total order"):
        om.pcglm("pain ~ x2", pain, tree=HALVES, ratio="reference").predict(which="mean")


def test_levels_keep_their_order_under_any_tree():
    fit = om.pcglm("y ~ a", simulated(), tree=[3, [2, 4], [1, 5]], levels=[1, 2, 3, 4, 5])
    free = om.pcglm("y ~ a", simulated(), tree=[3, [2, 4], [1, 5]])
    assert free.levels == [3, 2, 4, 1, 5]
    assert_allclose(fit.predict(), free.predict()[[1, 2, 3, 4, 5]])


@pytest.mark.parametrize("ratio", ["cumulative", "sequential"])
def test_two_step_is_the_sum_of_its_steps(pain, ratio):
    fit = om.two_step(ALL, pain, partition=KNOWN, ratio=ratio, link="probit", within="~ x1")
    coarse = pain.assign(pain=np.array([0, 1, 2, 2, 2, 3])[pain["pain"].cat.codes])
    first = om.catglm(ALL, coarse, ratio=ratio, link="probit")
    second = om.catglm("pain ~ x1", pain, ratio=ratio, link="probit", subset=coarse["pain"] == 2)
    assert fit.llf == pytest.approx(first.llf + second.llf)


def test_two_step_options(pain):
    shared, own = (om.two_step("pain ~ x2", pain, partition=HALVES, share=s) for s in (True, False))
    assert list(shared.params.index[-2:]) == ["root:x2", "within:x2"]
    assert om.anova(shared, own)["df"].iloc[1] == 1
    assert (
        "trees differ" in om.anova(shared, om.two_step(ALL, pain, partition=KNOWN))["note"].iloc[1]
    )
    with pytest.raises(InputError, match="keep the order"):
        om.two_step(ALL, pain, partition=HALVES[::-1])
    with pytest.raises(InputError, match="use pcglm"):
        om.two_step(ALL, pain, partition=[[LEVELS[:2], "slight"], LEVELS[3:]])


def test_saved_without_rows(pain, paper_tree, tmp_path):
    fit = om.pcglm(ALL, pain, tree=paper_tree, link=om.Student(4))
    fit.save(tmp_path / "fit", rows=False)
    loaded = om.load(tmp_path / "fit")
    assert str(loaded.summary()) == str(fit.summary())
    assert str(loaded.nodes["root"].summary()) == str(fit.nodes["root"].summary())
    assert loaded.predict(pain).equals(fit.predict())
    assert overlaps(loaded.plot_tree()) == []


def test_nodes_are_whole_results(pain, paper_tree):
    fit = om.pcglm(ALL, pain, tree=paper_tree)
    node = fit.nodes["same+slight+moderate"]
    assert node.drop1().loc["x2", "df"] == 1
    assert om.scores.log_loss(node) == pytest.approx(-node.llf / 52)
    assert (
        fitted(node).observed(pain).tolist()
        == np.array([-1, 0, 0, 1, -1, -1])[pain["pain"].cat.codes].tolist()
    )
    table = fit.wald_test_terms(combine_terms=["x2"]).table
    assert table.loc["x2", "df_constraint"] == 2
    labels = [text.get_text() for text in fit.plot_tree().axes[0].texts]
    assert "same+slight+moderate\n(cumulative, laplace, proportional)\nx2" in labels
