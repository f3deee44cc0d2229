import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ordmodels as om
from ordmodels import Poset
from ordmodels.errors import InputError, NotApplicableError

PEARS = [("l", "u"), ("l", "s"), ("u", "U"), ("s", "S")]


@pytest.fixture
def pairs():
    rng = np.random.default_rng(1)
    x = rng.normal(size=900)
    first = pd.cut(x + rng.logistic(size=900), [-np.inf, -1, 1, np.inf], labels=["a", "b", "c"])
    return pd.DataFrame(
        {"x": x, "y1": first, "y2": np.digitize(x + rng.logistic(size=900), [-1, 1]) + 1}
    )


def test_the_papers_two_diagrams():
    assert Poset(PEARS).tree().partition == ["l", ["u", "s"], ["U", "S"]]
    second = Poset([("l", "u"), ("u", "s"), ("u", "U"), ("s", "S"), ("U", "S"), ("l", "S")])
    assert second.tree().partition == ["l", "u", ["s", "U"], "S"]
    assert ("l", "S") not in second.edges
    assert second.relation.loc["l"].tolist() == [False, True, True, True, True]


def test_the_implied_model(pears):
    fit = om.pcglm("production ~ length + distance", pears, tree=Poset(PEARS))
    assert fit.node_table["ratio"].tolist() == ["cumulative", "reference", "reference"]
    layer = pears["production"].astype(str).map({"l": 0, "u": 1, "s": 1, "U": 2, "S": 2})
    parts = [om.clm("y ~ length + distance", pears.assign(y=layer))]
    spiny = pears.assign(y=pears["production"].isin(["s", "S"]))
    parts += [om.clm("y ~ length + distance", spiny, subset=layer == k) for k in (1, 2)]
    assert fit.llf == pytest.approx(sum(part.llf for part in parts))
    with pytest.raises(NotApplicableError):
        fit.predict(which="cumprob")


def test_several_components(pears):
    poset = Poset([("u", "U"), ("s", "S")], elements=["l", "u", "s", "U", "S"])
    assert poset.components == [[["l"]], [["u"], ["U"]], [["s"], ["S"]]]
    fit = om.pcglm("production ~ length", pears, tree=poset)
    assert fit.partition == ["l", ["u", "U"], ["s", "S"]]
    assert fit.node_table["ratio"].tolist() == ["reference", "cumulative", "cumulative"]
    assert Poset([], elements=[1, 2, 3]).tree().ratio == "reference"
    assert Poset([(1, 2), (2, 3)]).tree().ratio is None


@pytest.mark.parametrize("seed", range(10))
def test_layers_are_ordered_antichains(seed):
    rng = np.random.default_rng(seed)
    names = rng.permutation(9).tolist()
    edges = [pair for pair in itertools.combinations(names, 2) if rng.random() < 0.2]
    poset, below = Poset(edges, elements=range(9)), set(edges)
    for via, low, high in itertools.product(range(9), repeat=3):
        if (low, via) in below and (via, high) in below:
            below.add((low, high))
    assert set(map(tuple, np.argwhere(poset.relation.to_numpy()))) == below
    place = {
        e: (c, h)
        for c, part in enumerate(poset.components)
        for h, layer in enumerate(part)
        for e in layer
    }
    assert all(place[a][0] == place[b][0] and place[a][1] < place[b][1] for a, b in below)
    assert sorted(poset.tree().levels) == list(range(9))


def test_product_order(pairs, tmp_path):
    poset = Poset.from_columns(pairs, ["y1", "y2"])
    assert len(poset.edges) == 12
    fit = om.pcglm("y1 + y2 ~ x", pairs, tree=poset)
    assert fit.partition == ["a/1", ["a/2", "b/1"], ["a/3", "b/2", "c/1"], ["b/3", "c/2"], "c/3"]
    joined = pairs.assign(y=pairs["y1"].astype(str) + "/" + pairs["y2"].astype(str))
    assert om.pcglm("y ~ x", joined, tree=poset).params.equals(fit.params)
    fit.save(tmp_path / "fit")
    loaded = om.load(tmp_path / "fit")
    assert om.scores.log_loss(loaded, pairs.astype({"y2": float})) == pytest.approx(-fit.llf / 900)
    assert len(Poset.from_columns(pairs, ["y1", "y2"], nominal=["y1"]).components) == 3


def test_lexicographic_order_with_a_common_slope(pairs):
    poset = Poset.from_columns(pairs, ["y1", "y2"], order="lexicographic")
    assert poset.edges == list(itertools.pairwise(poset.elements))
    fit = om.pcglm("y1 + y2 ~ x", pairs, tree=poset.tree(share=True))
    assert fit.partition == [[f"{a}/{b}" for b in (1, 2, 3)] for a in "abc"]
    first, second = om.clm("y1 ~ x", pairs), om.clm("y2 ~ x", pairs, nominal="~ y1")
    assert fit.llf == pytest.approx(first.llf + second.llf)
    assert_allclose(-fit.params[["root:x", "y2:x"]], [first.params["x"], second.params["x"]])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Poset([(0, 1), (1, 2), (2, 3), (3, 1)]), "cycle: 1 < 2 < 3 < 1"),
        (lambda: Poset([("a", "b"), ("a", "a")]), "cycle: 'a' < 'a'"),
        (lambda: Poset(["ab"]), "pair of levels"),
        (lambda: Poset([("a", "b")], elements=["a", "c"]), "edges name 'b'"),
        (lambda: Poset(PEARS).tree(share=True), "lexicographic"),
        (lambda: Poset.from_columns({"a": list("xyz"), "b": [1, 2, 1]}, ["a", "b"]), "no order"),
        (lambda: Poset.from_columns({"a": [1, 2]}, ["a", "bb"]), "'bb'"),
        (lambda: Poset([], elements=range(501)), "500"),
    ],
)
def test_bad_posets(make, message):
    with pytest.raises(InputError, match=message):
        make()


def test_the_drawing_puts_higher_elements_above():
    poset = Poset([*PEARS, ("$1", "$2")])
    axes = poset.plot_hasse().axes[0]
    place = {text.get_text().replace("\\", ""): text.get_position() for text in axes.texts}
    assert len(set(place.values())) == 7
    assert len(axes.patches) == 5
    assert all(place[low][1] < place[high][1] for low, high in poset.edges)


@pytest.mark.parametrize("order", ["product", "lexicographic"])
def test_responses_in_another_order_than_the_posets_columns_are_refused(order):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.integers(3, size=(300, 3)), columns=["a", "b", "x"])
    poset = Poset.from_columns(data, ["a", "b"], order=order)
    assert om.pcglm("a + b ~ x", data, tree=poset).converged
    for tree in (poset, poset.tree()):
        for call in (om.pcglm, om.select_nodes):
            with pytest.raises(InputError, match="same order"):
                call("b + a ~ x", data, tree=tree)
