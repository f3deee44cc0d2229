"""Every model, under each kind of weights and covariance, is asked all that any results have.

Each cell refuses with a reason, or gives numbers that are finite, that do not depend on the unit
of sampling weights, and that follow the covariance or say that they do not. A model joins by being
in `CASES`, and a method by existing: only a new required argument needs a line in `ARGUMENTS`.
"""

import inspect
import typing
import warnings
from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import ordmodels as om
from ordmodels.core.results import Results
from ordmodels.stored import TAGGED
from tests.contract.cases import each, study

DATA = study(160).assign(site=lambda data: data.id // 2, region=lambda data: data.id // 16)
#: A jackknife of 12 groups of sites, as multipliers of the weights.
JACKKNIFE = {f"r{r}": (DATA.site % 12 != r) * 12 / 11 for r in range(12)}
WEIGHTS = {
    "none": {},
    "frequency": {"weights": "w"},
    "sampling": {"weights": "w", "weight_type": "sampling"},
    "survey": {"survey": om.Survey(weights="w", clusters="site", strata="region")},
    "replicates": {"survey": om.Survey(weights="w", replicates=r"r\d+", method="jk1")},
}
#: Values for required arguments, by name or by (method, name).
ARGUMENTS = {"x": "x", "terms": "I(x**2)", "node": 0, "size": 5, "name": "y", "values": [2]}
ARGUMENTS |= {"random": "zero"}
ARGUMENTS |= {("marginal_means", "variables"): "g", ("superiority", "variable"): "g"}
#: Values for optional ones, which make a call quick and repeatable.
QUICK = {"samples": 3, "points": 2, "random_state": 0, "variables": "x"}
#: These are in the unit of the weights.
TOTALS = {"llf", "llnull", "loglike", "loglikeobs", "qic", "qicu", "node_table"}
#: A GEE's association keeps its own covariance, and these fit models of their own.
OWN_COVARIANCE = {"assoc_", "compare_fits", "index_tests", "tests", "splits", "selection", "steps"}
#: Frames that have an empty cell wherever a column does not apply to a row.
RAGGED = {"splits", "selection", "steps", "nodes", "leaves", "pruning", "lambdas", "compare_fits"}
#: Smoothed log odds are undefined where all nearby answers lie on one side of a cutpoint.
CURVES = {"cumulative_logodds", "partial_residuals", "pearson_residuals"}
RAGGED |= CURVES
OWN_COVARIANCE |= CURVES


@cache
def all_names():
    for name in om.__all__:
        getattr(om, name)
    kinds = [kind for kind in TAGGED.values() if issubclass(kind, Results)]
    return sorted({name for kind in kinds for name in dir(kind) if not name.startswith("_")})


def literals(annotation):
    if isinstance(annotation, str):
        return [annotation]
    return [value for part in typing.get_args(annotation) for value in literals(part)]


def outcome(call):
    """The value, or None after a refusal that gives a reason; and what was warned of."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            value = call()
        except om.errors.OrdModelsError as error:
            assert len(str(error).split()) >= 5, error
            value = None
    assert all(issubclass(w.category, om.errors.OrdModelsWarning) for w in caught), caught[-1]
    return value, [str(w.message) for w in caught]


def with_each_covariance(fit):
    """By name: the fit as it came, with each other cov_type that it takes, and bootstrapped."""
    found, method = {"default": fit}, fit.model.fit
    if "cov_type" in inspect.signature(method).parameters:
        for kind in literals(typing.get_type_hints(inspect.unwrap(method))["cov_type"]):
            options = {"groups": "site"} if kind == "cluster" else {}
            if kind != fit.cov_type:
                found[kind] = outcome(lambda k=kind, o=options: fit.fit(cov_type=k, **o))[0]
    found["bootstrap"] = outcome(
        lambda: om.bootstrap(fit, 4, groups="site", random_state=0, n_jobs=1).results
    )[0]
    return {name: results for name, results in found.items() if results is not None}


def ask(fit, name, folder):
    member = getattr(fit, name)
    if not inspect.ismethod(member):
        return member
    size = len(fit.assoc_params if name.startswith("assoc_") else fit.params)
    known = ARGUMENTS | {"path": folder / "fit", "r_matrix": np.eye(size)[-1:], "data": DATA}
    given = {}
    for key, parameter in inspect.signature(member).parameters.items():
        if parameter.default is not parameter.empty:
            given |= {key: QUICK[key]} if key in QUICK else {}
        elif parameter.kind not in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
            given[key] = known[name, key] if (name, key) in known else known[key]
    value = member(**given)
    if name == "summary":
        assert value.as_text()
    return value


def as_frame(value):
    """The numbers in whatever a method gave."""
    if isinstance(value, Results):
        value = value.params
    elif hasattr(value, "pvalue") and not isinstance(value, pd.DataFrame):
        value = pd.DataFrame(
            {key: np.ravel(getattr(value, key)) for key in ("statistic", "pvalue")}
        )
    elif isinstance(getattr(value, "table", None), pd.DataFrame):
        value = value.table
    elif hasattr(value, "summary_frame"):
        value = value.summary_frame()
    if isinstance(value, float | np.ndarray):
        value = pd.Series(np.ravel(value))
    if not isinstance(value, pd.Series | pd.DataFrame):
        return pd.DataFrame()
    frame = pd.DataFrame(value)
    return (frame[frame["note"] == ""] if "note" in frame else frame).select_dtypes("number")


def answers(fit, names, folder):
    """By name: the numbers, and the warnings. Refusals are left out."""
    found = {}
    for name in names:
        value, said = outcome(lambda name=name: ask(fit, name, folder))
        if value is not None:
            found[name] = outcome(lambda value=value: as_frame(value))[0], said
    plt.close("all")
    return found


def same(one, other):
    return one.shape == other.shape and np.allclose(one, other, 1e-3, 1e-5, equal_nan=True)


def is_inference(name, frame):
    named = name in ("bse", "pvalues", "tvalues", "conf_int", "cov_params", "odds_ratios")
    return named or bool({"pvalue", "se", "std err"} & set(frame.columns))


def weighted(case, weights, unit=1):
    """The fit with weights in this unit, or None if it is refused."""
    data = DATA.assign(w=DATA.w * unit)
    if weights == "replicates":
        data = data.assign(**{name: data.w * factors for name, factors in JACKKNIFE.items()})
    return outcome(lambda: case.fit(data, **WEIGHTS[weights]))[0]


def check_cells(case, weights, names, folder):
    fit = weighted(case, weights)
    if fit is None:
        return
    found = {kind: answers(f, names, folder) for kind, f in with_each_covariance(fit).items()}
    faults = []
    for kind, cells in found.items():
        for name, (frame, said) in cells.items():
            if name not in RAGGED and not said and not np.isfinite(frame.to_numpy(float)).all():
                faults.append(f"{name} is not finite under {kind}")
            usual = found["default"].get(name, [pd.DataFrame()])[0]
            follows = is_inference(name, frame) and not name.startswith(tuple(OWN_COVARIANCE))
            if kind in ("cluster", "bootstrap") and follows and not said and same(frame, usual):
                faults.append(f"{name} silently ignores {kind}")
    if "survey" in WEIGHTS[weights]:
        plain = answers(weighted(case, "sampling"), names, folder)
        for name, (frame, said) in found["default"].items():
            usual = plain.get(name, [pd.DataFrame()])[0]
            if is_inference(name, frame) and frame.size and not said and same(frame, usual):
                faults.append(f"{name} silently ignores the design")
    if weights not in ("none", "frequency"):
        heavy = weighted(case, weights, 1024)
        for name, (frame, _) in answers(heavy, set(names) - TOTALS, folder).items():
            if not same(frame, found["default"][name][0]):
                faults.append(f"{name} depends on the weights' unit")
    assert not faults


@pytest.mark.thorough
@each()
@pytest.mark.parametrize(
    "weights",
    [pytest.param(w, marks=[pytest.mark.slow] * (w in ("none", "replicates"))) for w in WEIGHTS],
)
def test_each_number_is_checked_or_refused(case, weights, tmp_path):
    check_cells(case, weights, [n for n in all_names() if not n.startswith("plot")], tmp_path)


@pytest.mark.slow
@each()
@pytest.mark.parametrize("weights", WEIGHTS)
def test_each_plot_is_drawn_or_refused(case, weights, tmp_path):
    check_cells(case, weights, [n for n in all_names() if n.startswith("plot")], tmp_path)


@pytest.mark.slow
@each("se", without="routes")
@pytest.mark.parametrize("weights", ["frequency", "survey"])
def test_pooled_results_answer_or_refuse(case, weights, tmp_path):
    """Whatever they answer of inference differs from the first imputation's answer."""
    other = DATA.assign(x=DATA.x.mask(DATA.id < 20, 0.0))
    fits = [weighted(case, weights), outcome(lambda: case.fit(other, **WEIGHTS[weights]))[0]]
    if None in fits or (pooled := outcome(lambda: om.pool(fits))[0]) is None:
        return
    names = [name for name in all_names() if not name.startswith("plot")]
    found = answers(pooled, names, tmp_path)
    first = answers(
        fits[0], [name for name in found if is_inference(name, found[name][0])], tmp_path
    )
    assert {"summary", "get_margeff", "get_prediction", "marginal_means"} <= set(found)
    for name, (frame, said) in found.items():
        assert said or np.isfinite(frame.to_numpy(float)).all(), name
        assert name not in first or not same(frame.iloc[:, :2], first[name][0].iloc[:, :2]), name
