"""Nothing that a fit gives depends on how its columns are held. The data are simulated.

Each form holds the same typed values as the plain frame of float64, int64 and text. The quick part
compares estimates and predictions. The sweep asks every model for every number that it gives.
"""

import io
from functools import cache

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

import ordmodels as om
from ordmodels.formula.columns.decoding import SAS_ZERO
from tests.contract import test_crossed
from tests.contract.cases import CASES, LEVELS, each, study
from tests.contract.test_crossed import all_names, answers, outcome

#: Single precision holds 2.1 and 2.3 as less than they are, and 1.1 and 99.9 as more.
DOSES = [0.0, 1.1, 2.1, 2.3, 99.9]
RHS = "x + g + I(dose >= 2.3)"
#: The sum of two marks overflows a byte, and their difference is negative in half the rows.
OPTIONS = {
    "weights": "w",
    "subset": "a + b > 40 and a - b < 70 and dose != 1.1",
    "na_values": {"dose": [99.9]},
}


def plain_data():
    data = study(240)
    rng = np.random.default_rng(5)
    people = len(data) // 2
    return data.assign(
        dose=rng.choice(DOSES, people, p=[0.2, 0.05, 0.3, 0.4, 0.05]).repeat(2),
        a=rng.integers(0, 101, people).repeat(2),
        b=rng.integers(0, 101, people).repeat(2),
        w=data.w.mask(data.id < 3, 0),
    )


def with_types(data, floats, integers):
    """The frame with its floats in one type, and its integers in the first that holds them."""
    types = dict.fromkeys(data.select_dtypes("float"), floats)
    for name in data.select_dtypes("integer"):
        fitting = [kind for kind in integers if data[name].max() <= np.iinfo(kind).max]
        types[name] = fitting[0]
    return data.astype(types)


def small(data):
    return with_types(data, "float32", ["int8", "int16"])


def unsigned(data):
    return with_types(data, "float64", ["uint8", "uint64"])


def all_single(data):
    return data.astype(dict.fromkeys(data.select_dtypes("number"), "float32"))


def nullable(data):
    return small(data).convert_dtypes()


def arrow_backed(data):
    return small(data).convert_dtypes(dtype_backend="pyarrow")


def arrow_table(data):
    return pa.Table.from_pandas(unsigned(data), preserve_index=False)


def polars(data):
    return pl.from_pandas(small(data))


def through_stata(data):
    file = io.BytesIO()
    small(data).add_suffix("_").to_stata(file, write_index=False)  # Stata reserves "case"
    return pd.read_stata(io.BytesIO(file.getvalue())).set_axis(data.columns, axis=1)


def as_from_sas(data):
    """As pandas reads a transport file: doubles with no true zero, and text as bytes."""
    numbers = data.drop(columns="g").astype(float).replace(0.0, SAS_ZERO)
    return numbers.assign(g=[text.encode() for text in data.g])[data.columns]


def mixed_forms(data):
    """Several forms in one frame, so that one fit of a slow model meets them all."""
    columns = {name: through_stata(data)[name].array for name in ("x", "a", "b")}
    columns |= {name: as_from_sas(data)[name].array for name in ("g", "w")}
    columns["dose"] = arrow_backed(data)["dose"].array
    columns["y"] = nullable(data)["y"].array
    columns["y2"] = unsigned(data)["y2"].array
    return data.assign(**columns)


#: Between them, these have every type of column. A Stata file keeps those of `small`.
SWEPT = [unsigned, nullable, arrow_backed, polars, through_stata, as_from_sas]
FORMS = [*SWEPT, small, all_single, arrow_table]
each_form = pytest.mark.parametrize("form", FORMS, ids=lambda form: form.__name__)
BY_NAME = {case.name: case for case in CASES}


def unchanged(data):
    return data


def fit_on(case, form):
    """The fit, the frame that it was given, and what it warned of."""
    frame = form(case.shape(plain_data()).round(3).reset_index(drop=True))
    fit, said = outcome(lambda: case.call(frame, RHS, LEVELS, dict(OPTIONS)))
    assert fit is not None
    return fit, frame, said


@cache
def plain_fit(name):
    return fit_on(BY_NAME[name], unchanged)


def check_fit(case, form):
    """Compare the fit and its predictions with those from the plain frame, and return both."""
    expected, plain_frame, expected_warnings = plain_fit(case.name)
    fit, frame, said = fit_on(case, form)
    assert said == expected_warnings
    assert fit.nobs == expected.nobs
    assert list(fit.params.index) == list(expected.params.index)
    assert_allclose(fit.params, expected.params, rtol=1e-6, atol=1e-6)
    if "predict" in case.has:
        predictions = expected.predict(plain_frame)
        assert_allclose(fit.predict(frame), predictions, atol=1e-6)
        assert_allclose(expected.predict(frame), predictions, atol=1e-6)
    return fit, frame


def test_the_plain_frame_is_read_as_numpy_reads_it():
    data = plain_data()
    rows = (data.a + data.b > 40) & (data.a - data.b < 70) & data.dose.isin([0.0, 2.1, 2.3])
    chosen = data[rows & (data.w > 0)].assign(high=lambda kept: (kept.dose > 2.2) * 1.0)
    by_hand = om.clm("y ~ x + g + high", chosen, weights="w")
    assert plain_fit("clm")[0].llf == pytest.approx(by_hand.llf)


@each_form
def test_clm_in_each_form(form):
    check_fit(BY_NAME["clm"], form)


@each("exact", without="routes")
def test_each_model_on_mixed_forms(case):
    check_fit(case, mixed_forms)


def numbers_of(fit, frame, folder):
    """All that the fit gives. A method that needs data is given `frame`."""
    names = [name for name in all_names() if not name.startswith("plot")]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(test_crossed, "DATA", frame)
        return answers(fit, names, folder)


@pytest.mark.thorough
@each()
def test_every_number_after_the_fit(case, tmp_path):
    expected_fit, plain_frame, _ = plain_fit(case.name)
    expected = numbers_of(expected_fit, plain_frame, tmp_path)
    for form in FORMS:
        fit, frame = check_fit(case, form)
        if form not in SWEPT:
            continue
        found = numbers_of(fit, frame, tmp_path)
        assert found.keys() == expected.keys(), form.__name__
        for name, (numbers, said) in found.items():
            where = f"{name} from {form.__name__}"
            expected_numbers, expected_warnings = expected[name]
            assert said == expected_warnings, where
            assert_allclose(
                numbers.to_numpy(float),
                expected_numbers.to_numpy(float),
                rtol=1e-4,
                atol=1e-6,
                err_msg=where,
            )
