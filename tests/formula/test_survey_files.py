"""Survey files as they come: codes for no answer, numbered labels and stray spellings."""

import io
import re
import unicodedata
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ordmodels as om
from ordmodels.errors import DataWarning, InputError
from ordmodels.formula import clean, factorize, prepare
from ordmodels.formula.columns.labels import look_alikes
from ordmodels.formula.columns.missing_codes import no_answers, suspects

AGREE = ["never", "rarely", "sometimes", "often", "always"]


@pytest.fixture
def d():
    rng = np.random.default_rng(0)
    d = pd.DataFrame({"id": range(300), "x": rng.normal(size=300), "g": list("abc") * 100})
    trait = d.x + rng.normal(size=300)
    for name in ("y", "y2", "y3"):
        d[name] = np.digitize(trait + rng.logistic(size=300), [-2, -0.7, 0.7, 2]) + 1
    return d


def column(values, codes=(), each=8):
    return pd.Series([*np.repeat(list(values), 40), *np.repeat(codes, each)], dtype=float)


@pytest.mark.parametrize(
    ("values", "codes"),
    [
        (range(1, 6), [-9]),
        (range(1, 6), [-1]),
        (range(1, 6), [8, 9]),
        (range(1, 8), [9]),
        (range(1, 3), [7, 9]),
        (range(1, 6), [-9, -8, 99]),
        (range(11), [77, 88, 99]),
        (range(-2, 3), [-9]),
        (range(-3, 4), [-99]),
        (range(18, 90), [99]),
        (range(18, 90), [-1, 999]),
        (np.linspace(-3, 3, 50), [-999]),
        (np.linspace(15, 45, 70), [99]),
        (range(0, 90_000, 5000), [-9, 9_999_999]),
    ],
)
def test_codes_are_found(values, codes):
    assert suspects(column(values, codes), None, response=False) == codes


@pytest.mark.parametrize(
    "values",
    [
        range(1, 10),
        range(100),
        range(-9, 10),
        [-1, 1],
        [-1, 0, 1, 2],
        [-2, -1, 1, 2],
        [-7, 0, 7, 14],
        [0, 1, 2, 8],
        [1, 2, 4, 8],
        [1, 5, 25, 50, 75, 95, 99],
        [*range(0, 100, 10), 99],
    ],
)
def test_scales_and_designs_are_no_codes(values):
    assert suspects(column(values), None, response=False) == []


def test_skewed_counts_are_no_codes():
    rng = np.random.default_rng(0)
    for rows in (30, 200, 2000) * 20:
        counts = [
            rng.poisson(2, rows),
            rng.geometric(0.5, rows),
            rng.negative_binomial(1, 0.1, rows),
        ]
        assert not any(suspects(pd.Series(c), None, response=True) for c in counts)


def test_labels_for_no_answer():
    gaps = ["Don’t know", "-9. Refused", "DK/NA", "Prefer not to say", "Not applicable (skip)"]
    assert no_answers([*AGREE, *gaps]) == gaps
    assert no_answers(["No response", "Partial", "Declined", "None", "NA", "Unknown"]) == []
    assert no_answers(["Accepted", "Refused"]) == no_answers(["no", "Not sure", "yes"], True) == []
    assert no_answers(["no", "yes", "Not sure"], True) == ["Not sure"]


FITS = [
    lambda d, **k: om.clm("y ~ y2", d, **k),
    lambda d, **k: om.catglm("y ~ y2", d, **k),
    lambda d, **k: om.stereotype("y ~ y2", d, **k),
    lambda d, **k: om.ordgee("y + y3 ~ y2", d, **k),
    lambda d, **k: om.ordgee("y ~ y2", d.assign(id=d.id // 2), **k),
]


@pytest.mark.parametrize("name", ["y", "y2"])
@pytest.mark.parametrize("fit", FITS)
def test_the_advised_na_values_are_missing_values(d, fit, name):
    some = d.id % 12 == 0
    coded, gaps = d.assign(**{name: d[name].mask(some, 9)}), d.assign(**{name: d[name].mask(some)})
    with pytest.raises(DataWarning, match="missing answer: 9") as caught:
        fit(coded)
    advised = eval(re.search(r"na_values=(\{.*?\})", str(caught.value))[1])
    want, before = fit(gaps), coded.copy()
    for na_values in (advised, [9], {name: "9"}):
        got = fit(coded, na_values=na_values)
        assert_allclose(got.params, want.params)
        assert_allclose(got.predict(coded), want.predict(gaps))
    pd.testing.assert_frame_equal(coded, before)


def test_codes_in_a_term_that_is_added_later(d):
    fit = om.ordgee("y + y3 ~ x", d.assign(y2=d.y2.mask(d.id < 20, 9)))
    with pytest.warns(DataWarning, match="missing answer: 9"):
        fit.score_test("y2")


def test_codes_can_be_confirmed(d):
    d = d.assign(y=d.y.mask(d.id < 20, 9), y2=d.y2.mask(d.id > 280, 99))
    for side in ("C(y2)", "I(y2 == 99)"):
        assert len(om.clm(f"y ~ {side}", d, levels=[1, 2, 3, 4, 5, 9]).levels) == 6
    assert om.clm("y ~ y2", d, na_values={"y": [], "y2": []}).nobs == 300


def test_na_values_are_labels_too_and_come_before_the_subset(d, tmp_path):
    labels = pd.Categorical.from_codes(d.y.mask(d.id < 20, 0), ["Refused", *AGREE], ordered=True)
    d = d.assign(y=labels, age=np.where(d.id > 289, 999, 40))
    with pytest.warns(DataWarning, match="'Refused'"):
        om.clm("y ~ x", d)
    fit = om.clm("y ~ x", d, na_values={"y": "refused", "age": 999, "x": -9}, subset="age > 30")
    assert (fit.nobs, list(fit.levels)) == (270, AGREE)
    fit.save(tmp_path / "fit.ordm")
    assert om.load(tmp_path / "fit.ordm").predict({"x": -9}).isna().all(axis=None)
    with pytest.raises(InputError, match="Did you mean 'age'"):
        om.clm("y ~ x", d, na_values={"Age": 999})


@pytest.mark.parametrize(
    "labels",
    [
        ["1 - Not at all", 2, 3, 4, "5 - Very"],
        ["0 none", "1", "2", "3", "4+"],
        ["8. poor", "9. fair", "10. good", "11. fine", "12. best"],
        ["Worse (-2)", "-1", "Same (0)", "1", "Better (2)"],
    ],
)
def test_numbered_labels_have_their_numbers_order(d, labels):
    assert prepare("y ~ x", d.assign(y=[labels[k - 1] for k in d.y])).response.levels == labels


def test_a_scale_with_labelled_ends_has_its_own_numbers_as_scores(d):
    ends = d.assign(y=d.y.map({1: "0 - None", 2: "1", 3: "2", 4: "3", 5: "4 - Worst"}))
    got, want = (om.clm("y ~ x", data).predict(which="mean") for data in (ends, d))
    assert_allclose(got, want - 1)


def test_a_file_that_was_read_with_other_conventions(d):
    text = d.to_csv(sep=";", decimal=",", index=False)
    with pytest.raises(InputError, match="sep=';'"):
        om.clm("y ~ x", pd.read_csv(io.StringIO(d.drop(columns="x").to_csv(sep=";"))))
    with pytest.raises(InputError, match="decimal="):
        om.clm("y ~ x", pd.read_csv(io.StringIO(text), sep=";"))


def test_amounts_of_different_units_have_no_order(d):
    with pytest.raises(InputError, match="no order"):
        om.clm("y ~ x", d.assign(y=["1 month", "2 weeks", "3 days"] * 100))


def test_categories_that_were_sorted_as_text(d):
    d["t"] = pd.Categorical((d.y + 7).astype(str), ordered=True)
    with pytest.warns(DataWarning, match="sorted as text"):
        assert om.clm("t ~ x", d).llf == pytest.approx(om.clm("y ~ x", d).llf)
    with pytest.warns(DataWarning, match="sorted as text"):
        prepare("y2 ~ t", d).covariates()
    with pytest.warns(DataWarning, match="sorted as text"):
        prepare("y2 ~ C(t, Poly)", d).design()
    assert prepare("y2 ~ t", d).design()[0].names[0] == "t[T.11]"


@pytest.mark.parametrize("kind", [object, "category"])
@pytest.mark.parametrize(
    "visits",
    [
        ["Week 2", "Week 8", "Week 12"],
        ["Day -7", "Day 3", "Day 14"],
        ["1 day", "3 days", "12 days"],
    ],
)
def test_visits_are_in_the_order_of_their_numbers(d, visits, kind):
    want = om.ordgee("y + y2 + y3 ~ x", d, association="distance")
    long = d.rename(columns=dict(zip(["y", "y2", "y3"], visits, strict=True)))
    long = long.melt(["id", "x"], visits, "item", "y").astype({"item": kind})
    got = om.ordgee("y ~ x", long, association="distance")
    assert_allclose(got.assoc_params, want.assoc_params)
    assert ", ".join(visits) in " ".join(str(got.summary()).split())


def test_a_guessed_order_of_visits(d):
    long = d.rename(columns={"y": "pre", "y2": "post", "y3": "late"})
    long = long.melt(["id", "x"], ["pre", "post", "late"], "item", "y")
    om.ordgee("y ~ x", long)
    with pytest.warns(DataWarning, match="guessed.*'late' < 'post' < 'pre'"):
        om.ordgee("y ~ x", long, association="distance")


@pytest.mark.parametrize("other", ["R7 ", "r7", "R7\u200b"])
def test_an_id_with_two_spellings(d, other):
    d["id"] = [other, *(f"R{i % 50}" for i in range(299))]
    with pytest.warns(DataWarning, match="'id' has values that differ"):
        om.clm("y ~ x", d, groups="id")
    with pytest.warns(DataWarning, match="'id' has values that differ"):
        om.bootstrap(om.clm("y ~ x", d), 5, groups="id", random_state=0)


@pytest.mark.parametrize("kind", [object, "category"])
@pytest.mark.parametrize(
    "pair",
    [("a b", "a\xa0b"), ("a b", "a  b"), ("ü", unicodedata.normalize("NFD", "ü")), ("l'a", "l’a")],
)
def test_the_remedy_for_look_alike_labels_works(d, pair, kind):
    d["g"] = pd.Series([*pair, "z"] * 100, dtype=kind)
    with pytest.raises(DataWarning) as caught:
        om.clm("y ~ g", d)
    remedy = re.search(r"them with (.*\))\. Or", str(caught.value))[1]
    assert len(om.clm("y ~ g", d.assign(g=eval("d.g" + remedy))).params) == 5


def test_a_number_with_one_value_label(d):
    file = io.BytesIO()
    d.assign(age=18 + d.id % 15).to_stata(file, value_labels={"age": {32: "32 or older"}})
    with pytest.warns(DataWarning, match="convert_categoricals=False"):
        om.clm("y ~ age", pd.read_stata(io.BytesIO(file.getvalue())))


@pytest.mark.parametrize(
    "condition", ["t != 10", "t.isin([9, 10])", "t > '9'", "y2 == '3'", "g != 'A'", "10 != `t`"]
)
def test_a_condition_that_fails_on_how_values_are_held(d, condition):
    d["t"] = (d.y2 + 7).astype(str)
    with pytest.raises(InputError, match="compares"):
        om.clm("y ~ x", d, subset=condition)
    with pytest.raises(InputError, match="compares"):
        om.clm(f"y ~ I({condition})", d)


def test_conditions_that_are_right(d):
    d["t"] = d.y2.astype(str)
    assert om.clm("y ~ x", d, subset="t > '1' & !(g == 'a')").nobs == len(d.query("y2>1 & g!='a'"))
    assert om.clm("y ~ x", d, subset="g != 'absent'").nobs == 300


def test_survey_weights_taken_for_frequencies(d):
    w = 1.0 + d.id % 4
    for weights in (w * 2000.37, w / w.mean(), w * 2000):
        with pytest.warns(DataWarning, match='weight_type="sampling"'):
            om.clm("y ~ x", d, weights=weights)
        om.clm("y ~ x", d, weights=weights, weight_type="sampling")
    om.clm("y ~ x", d, weights=w)
    om.clm("y ~ g", d.groupby(["y", "g"]).size().mul(10**5).reset_index(name="n"), weights="n")


@pytest.mark.parametrize("name", [n for n in om.datasets.__all__ if n.startswith("load_")])
def test_no_column_of_a_bundled_data_set_is_doubted(name):
    data = getattr(om.datasets, name)()
    for other in data:
        values = clean(data[other].dropna())
        assert suspects(values, None, True) == suspects(values, None, False) == []
        assert look_alikes(factorize(values)[1]) == []


def test_the_manuals_recipe_for_spss(d, tmp_path):
    pyreadstat = pytest.importorskip("pyreadstat")
    page = (Path(__file__).parents[2] / "docs/formulas.md").read_text(encoding="utf-8")
    exec(re.search(r"def with_labels.*?\n\n", page, re.DOTALL)[0], recipe := {})
    pyreadstat.write_sav(
        d.assign(y=d.y.mask(d.id < 5).mask(d.id > 294, 9)),
        tmp_path / "d.sav",
        variable_value_labels={"y": {1: "none", 5: "all", 9: "Refused"}},
        missing_ranges={"y": [9]},
    )
    data, meta = pyreadstat.read_sav(tmp_path / "d.sav")
    data["y"] = recipe["with_labels"](data["y"], meta.variable_value_labels["y"])
    fit = om.clm("y ~ x", data)
    assert list(fit.levels) == ["none", 2, 3, 4, "all"]
    assert fit.llf == pytest.approx(om.clm("y ~ x", d[5:295]).llf)


def test_polars_columns(d):
    pl, _ = pytest.importorskip("polars"), pytest.importorskip("sklearn")
    from ordmodels.sklearn import CumulativeLinkClassifier

    y = pl.Series("y", [AGREE[k - 1] for k in d.y], dtype=pl.Enum(AGREE))
    want = om.clm("y ~ x", d).llf
    assert om.CumulativeLink(y, d[["x"]]).fit().llf == pytest.approx(want)
    prob = om.clm("y ~ x", d).predict().to_numpy()
    assert om.scores.rps(y, prob) == pytest.approx(om.scores.rps(d.y, prob))
    assert list(CumulativeLinkClassifier().fit(d[["x"]], y).levels_) == AGREE
    assert om.clm("y ~ x", {"y": y, "x": d.x.to_numpy()}).llf == pytest.approx(want)
    frame = pl.DataFrame({"y": y, "x": d.x.to_numpy(), "g": [None, "a", "b"] * 100})
    frame = frame.with_columns(
        key=pl.int_range(300).cast(getattr(pl, "Int128", pl.Int64)),
        nested=pl.concat_list("x", "x"),
        record=pl.struct("x", "g"),
        thing=pl.Series([object()] * 300, dtype=pl.Object),
    )
    assert om.clm("y ~ x", frame).llf == pytest.approx(want)
    assert om.clm("y ~ x + key", frame, subset="g != 'a'").nobs == 200


def test_arrow_string_views(d):
    pa = pytest.importorskip("pyarrow", "18")
    g = pa.array(d.g.tolist(), pa.string_view())
    table = pa.table({"y": d.y, "g": g, "spare": g})
    want = om.clm("y ~ g", d, subset="y > 1")
    for data in (table, table.to_pandas(types_mapper=pd.ArrowDtype)):
        fit = om.clm("y ~ g", data, subset="y > 1")
        assert_allclose(fit.predict(data), want.predict(d))
