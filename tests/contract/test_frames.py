"""Every model reads frames as they come from real files."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

from ordmodels.core.results import fitted
from ordmodels.errors import DataWarning, InputError
from tests.contract.cases import LEVELS, RHS, assert_same_fit, each

WORDS = ["never", "rarely", "often", "always"]


def relabelled(data, labels):
    return data.assign(**{y: np.array(labels, dtype=object)[data[y] - 1] for y in ("y", "y2")})


FORMS = {
    "nullable": lambda d: d.convert_dtypes(),
    "arrow": lambda d: d.convert_dtypes(dtype_backend="pyarrow"),
    "unused level": lambda d: d.assign(g=pd.Categorical(d.g, ["_", "a", "b", "c"])),
    "duplicated index": lambda d: d.set_axis([7] * len(d)),
    "polars": pl.from_pandas,
}


@each()
@pytest.mark.parametrize("form", FORMS)
def test_the_kind_of_frame_does_not_matter(case, fit, data, form):
    frame = FORMS[form](case.shape(data))
    again = case.call(frame, RHS, LEVELS, {})
    assert_same_fit(again, fit)
    if "predict" in case.has:
        assert_allclose(again.predict(frame), fit.predict())


@each()
def test_the_users_frame_is_not_changed_and_may_change_later(case, data):
    data.loc[3, "g"] = " "
    frame = case.shape(data)
    before = frame.copy(deep=True)
    fit = case.call(frame, RHS, LEVELS, {"weights": "w"})
    pd.testing.assert_frame_equal(frame, before)
    frame.loc[:, "x"] = 0.0
    assert_same_fit(fit.fit(**fitted(fit).options), fit)
    if "predict" in case.has:
        assert_allclose(fit.predict().iloc[:3], fit.predict(before).iloc[:3])


@each("response")
def test_labels_match_despite_case_and_spaces(case, fit, data):
    messy = relabelled(data, WORDS)
    messy.loc[::3, "y"] = messy.y[::3].str.upper()
    messy.loc[::4, "y"] = " " + messy.y[::4] + " "
    assert_same_fit(case.fit(messy, labels=WORDS, levels=WORDS), fit)


@each("response")
def test_numbers_held_as_text_order_as_numbers(case, fit, data):
    labels = ["8", "9", "10", "11"]
    assert_same_fit(case.fit(relabelled(data, labels), labels=labels), fit)


@each("response")
def test_a_stata_file_keeps_its_order(case, fit, data, tmp_path):
    names = dict(zip(LEVELS, WORDS, strict=True))
    data.to_stata(tmp_path / "a.dta", write_index=False, value_labels={"y": names, "y2": names})
    assert_same_fit(case.fit(pd.read_stata(tmp_path / "a.dta"), labels=WORDS), fit)


@each("response", "rows")
def test_blank_answers_are_missing_and_subset_is_the_same_as_slicing(case, data):
    blank = relabelled(data, WORDS)
    blank.loc[:9, "y"] = ["", "  "] * 5
    expected = case.fit(data.iloc[10:])
    for fit in (case.fit(blank, labels=WORDS, levels=WORDS), case.fit(data, subset="id >= 5")):
        assert fit.nobs == len(data) - 10
        assert_same_fit(fit, expected)


@each("response")
def test_a_level_that_nobody_chose_is_left_out_with_a_note(case, fit, data):
    again = case.fit(data, levels=[*LEVELS, 99])
    assert_same_fit(again, fit)
    assert "99" in str(again.summary()).split("Formula")[1]


@each("exact")
def test_row_order_does_not_matter(case, fit, data):
    assert_same_fit(case.fit(data.sample(frac=1, random_state=0)), fit, 1e-5)


@each("exact")
def test_frequency_weights_are_repeated_rows(case, data):
    apart = 0 if "groups" in case.has else 1000  # a mixed model repeats rows within their groups
    copies = [data[data.w > k].assign(id=lambda d, k=k: d.id + apart * k) for k in range(3)]
    weighted, repeated = case.fit(data, weights="w"), case.fit(pd.concat(copies))
    assert_same_fit(weighted, repeated, 1e-5)
    assert_allclose(weighted.bse, repeated.bse, rtol=1e-4)
    if "llf" in case.has:
        assert_allclose(weighted.bic, repeated.bic)


@each("exact", without="routes")
def test_the_scale_of_sampling_weights_does_not_matter(case, data):
    try:
        fits = [
            case.fit(data.assign(w=data.w * k), weights="w", weight_type="sampling")
            for k in (1, 50)
        ]
    except InputError as error:
        assert "sampling" in str(error)
        assert case.name in ("select_pcglm", "clmm")
        return
    assert_same_fit(*fits, 1e-5)
    assert_allclose(fits[0].bse, fits[1].bse, rtol=1e-4)


@each("predict")
def test_units_do_not_matter(case, fit, data):
    rescaled = data.assign(x=3e9 + 1e8 * data.x)
    assert_allclose(case.fit(rescaled).predict(), fit.predict(), atol=1e-5)


@each(without="routes")
def test_a_collinear_column_is_named_and_dropped(case, fit, data):
    with pytest.warns(DataWarning, match="twice"):
        again = case.fit(data.assign(twice=2 * data.x), f"{RHS} + twice")
    assert_same_fit(again, fit, 1e-5)


BAD_COVARIATES = {
    "decimal commas": (lambda d: d.x.astype(str).str.replace(".", ","), "looks like numbers"),
    "stray text": (lambda d: d.x.astype(object).where(d.index != 5, "n/a"), "'n/a'"),
    "identifier": (lambda d: "row " + d.index.astype(str), "nearly one level a row|levels"),
    "dates": (lambda d: pd.date_range("2020-01-01", periods=len(d)), "dates"),
    "infinite": (lambda d: d.x.where(d.index != 5, np.inf), "infinite"),
}


@each()
@pytest.mark.parametrize("kind", BAD_COVARIATES)
def test_a_misread_covariate_is_named(case, data, kind):
    make, message = BAD_COVARIATES[kind]
    with pytest.raises(InputError, match=f"'x'.*({message})"):
        case.fit(data.assign(x=make(data)))


@each()
@pytest.mark.parametrize(
    ("rhs", "options", "message"),
    [
        ("xx + g", {}, "'xx'.*Did you mean 'x'"),
        ("x + g - gg", {}, "removes 'gg'"),
        (RHS, {"weights": "x"}, "negative"),
        (RHS, {"subset": "x > 99"}, "No rows are left"),
        (RHS, {"missing": "keep"}, "'drop', 'raise'"),
    ],
)
def test_bad_calls(case, data, rhs, options, message):
    with pytest.raises(InputError, match=message):
        case.fit(data, rhs, **options)


@each("response")
def test_bad_responses(case, data):
    with pytest.raises(InputError, match="only one level"):
        case.fit(data.assign(y=2, y2=2))
    with pytest.raises(InputError, match="value 4, which is not in levels"):
        case.fit(data, levels=[1, 2, 3])
    if case.name != "pcglm":  # whose tree gives the order
        with pytest.raises(InputError, match="no order.*levels="):
            case.fit(relabelled(data, WORDS))
    if case.name not in ("cancor", "orm"):  # which take continuous responses
        with pytest.raises(InputError, match="looks continuous.*ordmodels.orm"):
            case.fit(data.assign(y=np.linspace(0, 1, len(data)), y2=np.linspace(2, 3, len(data))))
