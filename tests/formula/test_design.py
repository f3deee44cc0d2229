import copy
import pickle

import numpy as np
import pandas as pd
import patsy
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from ordmodels.errors import DataWarning, InputError
from ordmodels.formula import clean_frame, collinear_columns, prepare, quote


def design_of(formula, data, **options):
    sample = prepare(formula, data, cutoff=True, **options)
    return sample.design(cutoffs=sample.response.levels[:-1])


def rebuilt(design, data):
    return design.build(clean_frame(data, design.variables))


@pytest.mark.parametrize(
    "rhs",
    [
        "x + a*b",
        "a:b + x:a",
        "(x + a + b)**2",
        "a/x + flag",
        "C(k)*C(a, Sum)",
        "C(a, Treatment('q')) + C(k, Poly)",
        "C(a, levels=['r', 'p', 'q']):x",
        "center(x):b + standardize(k)",
        "bs(x, df=4):b",
        "bs(center(x), knots=[0], degree=2)",
        "cr(x, df=3, constraints='center')",
        "I(x**2) + np.log(k) + I(x > 0)",
    ],
)
def test_columns_and_names_are_patsys_on_old_and_new_rows(data, rhs):
    expected = patsy.dmatrix(rhs, data.astype({"a": object, "b": object}))
    design, x = design_of(f"y ~ {rhs}", data)
    assert design.names == expected.design_info.column_names[1:]
    assert_allclose(x, expected[:, 1:], atol=1e-12)
    design = pickle.loads(pickle.dumps(copy.deepcopy(design)))
    assert_allclose(rebuilt(design, data.iloc[5:7]), expected[5:7, 1:], atol=1e-12)


@pytest.mark.parametrize("rhs", ["0 + a", "a - 1", "1 + a", "a + cutoff"])
def test_the_intercept_changes_nothing(data, rhs):
    assert design_of(f"y ~ {rhs}", data)[0].names == ["a[T.q]", "a[T.r]"]


def test_cutoff_terms_equal_patsy_on_rows_repeated_for_each_cutpoint(data):
    rhs = "cutoff*b + cutoff:x + a"
    long = data.astype({"a": object, "b": object}).loc[data.index.repeat(3)]
    long["cutoff"] = pd.Categorical([1, 2, 3] * len(data))
    expected = patsy.dmatrix(rhs, long, return_type="dataframe")
    design, x = design_of(f"y ~ {rhs}", data)
    assert x.shape[1] == 4
    assert set(expected) - set(design.names) == {"Intercept", "cutoff[T.2]", "cutoff[T.3]"}
    beta = np.arange(len(design.names))
    assert_allclose((x @ design.slopes(beta)).ravel(), expected[design.names] @ beta)


def test_cutoff_terms_with_two_levels(data):
    design, _ = design_of("flag ~ cutoff*b + cutoff:x", data)
    assert design.names == ["b[T.v]", "cutoff[False]:x"]


def test_at_and_hinge(data):
    design, x = design_of('y ~ at(a, "q"):b + at(cutoff, 2):b + hinge(x, 0.5)', data)
    assert design.names == ['at(a, "q"):b[T.v]', "at(cutoff, 2):b[T.v]", "hinge(x, 0.5)"]
    assert_array_equal(x[:, 0], (data.a == "q") & (data.b == "v"))
    assert_array_equal(design.cut_weights[:, 1], [0, 1, 0])
    assert_allclose(x[:, 2], (data.x - 0.5).clip(lower=0))
    assert_array_equal(rebuilt(design, data[data.a == "p"])[:, 0], 0)


def test_dot_leaves_out_what_is_otherwise_used(data):
    design, _ = design_of("y ~ . - flag", data, weights="k", columns={"groups": "a"})
    assert design.names == ["b[T.v]", "x"]


@pytest.mark.parametrize(
    "name",
    ["my col", "âge", "a.b", "class", "µg", "e\u0301", "it's", 'a"b', "a`b", "C", "1", "a ~ ."],
)
def test_any_column_name_works_quoted_and_through_the_dot(data, name):
    frame = data[["y", "x", "a"]].rename(columns={"x": name})
    for rhs in (f"{quote(name)} + C(a)", ". - a + C(a)", f"I({quote(name)} * 1) + a"):
        assert_allclose(design_of(f"y ~ {rhs}", frame)[1][:, -1], data.x)


def test_backticks_and_dotted_names(data):
    frame = data.rename(columns={"x": "my x", "k": "k.n"})
    design, x = design_of("y ~ `my x` + log(k.n)", frame)
    assert design.names == ["Q('my x')", "log(k.n)"]
    assert_allclose(x[:, 1], np.log(data.k))
    assert design_of('y ~ . - Q("my x") - a - b - flag', frame)[0].names == ["Q('k.n')"]


def test_the_callers_functions_constants_and_vectors_are_found(data):
    twice, knot, z = (lambda v: 2 * v), 0.3, np.arange(len(data)) % 7
    sample = prepare("y ~ twice(x) + hinge(x, knot) + z", data, subset="k > 1")
    design, x = sample.design()
    kept = (data.k > 1).to_numpy()
    expected = np.c_[twice(data.x), np.maximum(data.x - knot, 0), z]
    assert_allclose(x, expected[kept])
    assert_allclose(rebuilt(pickle.loads(pickle.dumps(design)), data.assign(z=z)), expected)


def test_integer_powers_do_not_overflow(data):
    _, x = design_of("y ~ I(cents**3)", data.assign(cents=data.k * 10**7))
    assert_allclose(x[:, 0], data.k**3 * 1e21)


def test_an_expression_that_depends_on_other_rows_warns_on_new_data(data):
    design, _ = design_of("y ~ I(x - x.mean())", data)
    with pytest.warns(DataWarning, match="depends on the other rows"):
        rebuilt(design, data.head())


def test_a_spline_is_continued_past_its_range_with_a_warning(data):
    design, _ = design_of("y ~ bs(x, df=3)", data)
    grid = pd.DataFrame({"x": np.linspace(0, 9, 7)})
    with pytest.warns(DataWarning, match="beyond the range"):
        basis = rebuilt(design, grid)
    assert_allclose(np.diff(basis, 4, axis=0), 0, atol=1e-9)  # still one cubic


def test_new_rows_with_missing_or_respelled_values(data):
    design, _ = design_of("y ~ a + center(x)", data)
    new = pd.DataFrame({"a": [" Q ", None, "r"], "x": [0.0, 1.0, None]})
    mean = data.x.mean()
    assert_allclose(
        rebuilt(design, new), [[1, 0, -mean], [np.nan, np.nan, 1 - mean], [0, 1, np.nan]]
    )
    with pytest.raises(InputError, match="'a' has the level 'z', which the model has not seen"):
        rebuilt(design, new.assign(a="z"))
    with pytest.raises(InputError, match="'x' must hold numbers, but has 'high'"):
        rebuilt(design, new.assign(x="high"))


def test_collinear_and_constant_columns_are_named_and_dropped(data):
    frame = data.assign(x2=3 * data.x + 1e3, one=0.1, same="s")
    with pytest.warns(DataWarning, match="'same', 'x2', 'one'"):
        design, x = design_of("y ~ x + x2 + one + same + k", frame)
    assert design.names == ["x", "k"]
    assert_allclose(x, data[["x", "k"]])
    with pytest.warns(DataWarning, match=r"at\(cutoff, 3\):x"):
        design_of("y ~ cutoff:x + at(cutoff, 3):x", data)


def test_collinearity_does_not_depend_on_units():
    year = np.arange(1990.0, 2021).repeat(3)
    x = np.c_[year, year**2, year**3, 1e-12 * np.sin(year), (year - 2000) ** 2]
    assert collinear_columns(x).tolist() == [4]


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ flg", "'flg'.*Did you mean 'flag'"),
        ("y ~ log(xx)", "'xx'.*Did you mean 'x'"),
        ("y ~ id", "'id', which is not a column"),
        ("y ~ hing(x, 1)", "Did you mean 'hinge'"),
        ("y ~ offset(x)", "offset="),
        ("y ~ k^2", r"x\*\*2"),
        ("y ~ x + (1|k)", "random effect"),
        ("y ~ x +", "Cannot read the formula"),
        ("y ~ my col", 'Q\\("my column"\\)'),
        ("~ x", "no response"),
        ("y + k ~ x", "one response"),
        ("y ~ y + x", "also a covariate"),
        ("y ~ log(x)", "undefined in 5. rows|undefined in 4. rows"),
        ("y ~ log(k - 1)", "infinite"),
        ("y ~ log(a)", "'a' holds labels"),
        ("y ~ at(a, 'z')", "a = 'z', which does not occur"),
        ("y ~ at(cutoff, 4):x", "cutoff = 4, which does not occur"),
        ("y ~ I(x * (cutoff == 1))", "interaction"),
        ("y ~ C(a, Treatment('z'))", "Cannot code"),
    ],
)
def test_a_bad_formula_says_what_is_wrong(data, formula, message):
    with pytest.raises(InputError, match=message):
        design_of(formula, data)


def test_a_design_past_the_limit_is_refused():
    n = np.arange(2000)
    frame = pd.DataFrame({"y": n % 3, "a": n % 100, "b": n // 20})
    with pytest.raises(InputError, match=r"limit is 5,000.*C\(a\):C\(b\)"):
        design_of("y ~ C(a)*C(b)", frame)


def test_covariates_for_trees(data):
    frame = data.assign(o=pd.Categorical(data.a, ["r", "q", "p"], ordered=True))
    frame.loc[0, ["x", "b"]] = None
    covariates, x = prepare("y ~ x + o + b", frame, keep_missing_covariates=True).covariates()
    assert covariates.kinds == ["numeric", "ordered", "nominal"]
    assert_array_equal(x[:, 1], frame.o.cat.codes)
    assert np.isnan(x).sum(axis=0).tolist() == [1, 0, 1]
    new = clean_frame(frame.head(2).assign(b=["v", "new"]), covariates.variables)
    assert_array_equal(covariates.build(new)[:, 2], [1, np.nan])
    with pytest.raises(InputError, match="interaction"):
        prepare("y ~ x:b", data).covariates()


def test_the_callers_own_stateful_transform_keeps_its_state(data):
    class AboveLeast:
        def memorize_chunk(self, x):
            self.least = x.min()

        def memorize_finish(self):
            pass

        def transform(self, x):
            return x - self.least

    names = {"above": patsy.stateful_transform(AboveLeast)}
    design, _ = design_of("y ~ above(x)", data, namespace=names)
    design = pickle.loads(pickle.dumps(design))
    assert_allclose(rebuilt(design, data.head(2))[:, 0], data.x.head(2) - data.x.min())
