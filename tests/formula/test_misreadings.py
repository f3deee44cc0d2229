"""Input that could be read in a way that its user did not mean. The data are simulated."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ordmodels as om
from ordmodels.errors import DataWarning, InferenceWarning, InputError
from ordmodels.formula.columns.missing_codes import no_answers
from tests.contract.cases import study

DATA = study()
BYTES = DATA.assign(g=DATA.g.map(str.encode).astype(object))


@pytest.mark.parametrize(
    "condition",
    ["w == 1 | 2", "w == 0 | 1", "w == 1 or 2", "w == (1 | 2)", "w != 1 & 2", "g == 'a' | 'b'"],
)
def test_values_joined_as_conditions_are_refused(condition):
    with pytest.raises(InputError, match=r"k in \[1, 2\]"):
        om.clm("y ~ x", DATA, subset=condition)
    with pytest.raises(InputError, match=r"k in \[1, 2\]"):
        om.clm(f"y ~ I({condition})", DATA)


def test_a_callers_number_is_no_condition():
    with pytest.raises(InputError, match="joins a condition to 2"):
        om.clm("y ~ x", DATA, subset="w == 1 | two", namespace={"two": 2})


@pytest.mark.parametrize(
    "term", ["g.replace(b'b', b'a')", "g.replace(merged)", "I(g.apply(lambda v: v == b'c'))"]
)
def test_bytes_in_a_formula_meet_bytes_in_a_column(term):
    fit = om.clm(f"y ~ {term}", BYTES, namespace={"merged": {b"b": b"a"}})
    assert fit.llf == pytest.approx(om.clm("y ~ I(g == 'c')", DATA).llf)


def test_a_users_function_is_told_that_it_gets_text():
    names = {"either": lambda g, x: (g == b"c") | (x > 1)}
    with pytest.warns(DataWarning, match="'g' holds bytes.*either"):
        om.clm("y ~ either(g, x)", BYTES, namespace=names)


@pytest.mark.parametrize(
    "label", ["I don't know", "(VOL) Don't know", "[DO NOT READ] Refused", "No response"]
)
def test_further_wordings_of_no_answer(label):
    assert no_answers(["Disagree", "Agree", label], scale=True) == [label]


def test_no_response_to_a_treatment_is_an_answer():
    assert no_answers(["No response", "Improved", "Cured"], scale=True) == []
    assert no_answers(["Complete response", "Partial response", "No response"], scale=True) == []


def test_labels_with_codes_count_by_their_places_and_say_so():
    labels = ["None (0)", "Mild (1)", "Severe (2)", "Worst (3)"]
    fit = om.clm("y ~ x", DATA.assign(y=np.array(labels)[DATA.y - 1]), levels=labels)
    with pytest.warns(DataWarning, match=r"count 'None \(0\)' as 1"):
        mean = fit.predict(which="mean")
    assert_allclose(mean, om.clm("y ~ x", DATA).predict(which="mean"))


def test_expansion_weights_are_noticed_in_a_small_domain():
    data = DATA.assign(w=np.random.default_rng(0).integers(500, 5000, len(DATA)))
    data = data.assign(x=data.x + np.arange(len(data)) * 1e-6)
    with pytest.warns(DataWarning, match="survey weights"):
        om.clm("y ~ x", data, weights="w", subset="g == 'a'")


def test_scikit_learns_splits_are_no_folds():
    with pytest.raises(InputError, match="scikit-learn's splits"):
        om.ordnet("y ~ x", DATA, folds=[(np.arange(200), np.arange(200, 300))])


def test_death_is_noticed_in_shuffled_rows_with_irregular_days():
    rng = np.random.default_rng(0)
    visit = np.tile(np.arange(4), 150)
    data = pd.DataFrame({"id": np.arange(600) // 4, "day": 90 * visit + rng.integers(60, size=600)})
    latent = rng.normal(size=150)[data.id] + rng.logistic(size=600)
    data["y"] = np.digitize(latent, [-1, 0.5, 2.5])
    dead = data.y == 3
    data = data[dead.groupby(data.id).cumsum() == dead].sample(frac=1, random_state=0)
    with pytest.warns(InferenceWarning, match="Nobody answers again after the level 3"):
        om.clm("y ~ day", data, groups="id")


def test_the_scale_test_of_a_date_is_that_of_its_days():
    near, far = (om.clm("y ~ x + w", DATA.assign(w=DATA.w + day)) for day in (0, 20240301))
    assert_allclose(far.scale_test()["pvalue"], near.scale_test()["pvalue"], rtol=1e-4)
