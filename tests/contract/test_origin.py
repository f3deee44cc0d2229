"""No number depends on a covariate's origin or unit, except as the formula says.

Each model is fitted twice: with a time t = 0, ..., 9, and with the same time as a year, a date or a
timestamp. Whatever its results give must agree, but for the coefficients that refer to t = 0 or
to a unit of t. A model joins by being in `CASES`, and a method by existing.
"""

import re

import numpy as np
import pytest

import ordmodels as om
from tests.contract import test_crossed as crossed
from tests.contract.cases import Case, each, plain

_TIME = np.random.default_rng(3).integers(0, 10, len(crossed.DATA)).astype(float)
DATA = crossed.DATA.assign(t=_TIME, b=np.where(crossed.DATA.id % 3 == 0, "u", "v"))
#: A jackknife with more replicates than any model has parameters.
DATA = DATA.assign(**{f"r{r}": DATA.w * (DATA.site % 20 != r) * 20 / 19 for r in range(20)})
#: By name: the origin, the unit, the hardest terms that double precision holds, and the highest.
CLOCKS = {
    "year": (2015, 1, "x + b * (t + I(t**2))", r"b\S*:I\(t \*\* 2\)"),
    "date": (20240301, 1, "x + b * t", r"b\S*:t"),
    "timestamp": (1.7e9, 600, "x + b * t", r"b\S*:t"),
}
#: These have a row or a column for each coefficient or term. Only those of x keep their values.
BY_COEFFICIENT = {"params", "bse", "conf_int", "cov_params", "odds_ratios", "fit", "with_random"}
BY_COEFFICIENT |= {"compare_fits", "backward", "vif", "nominal_test", "scale_test", "cutpoints"}
BY_COEFFICIENT |= {"cutpoints_se", "df", "missing_information", "path_params"}
#: These are free of units, so the highest term keeps its values too.
BY_TEST = {"tvalues", "pvalues", "wald_test_terms", "brant_test", "drop1", "influence"}
#: Slopes that are scaled to a length of one, in the covariates' own units.
IN_UNITS = {"directions", "direction_intervals", "single_direction", "coefficients", "bootstrap"}
#: What a covariance can change.
INFERENCE = ["bse", "tvalues", "wald_test_terms", "vif", "influence", "goodness_of_fit", "qic"]
INFERENCE += ["get_prediction", "assoc_bse", "variance_components", "brant_test"]
INFERENCE += ["score_test", "add1", "predict_exceedance"]


def timed(clock):
    origin, unit = CLOCKS[clock][:2]
    return DATA.assign(t=origin + unit * DATA.t)


def steady(name, frame, clock):
    """The part of an answer that the formula leaves alone."""
    if name not in BY_COEFFICIENT | BY_TEST:
        return frame.drop(columns="threshold", errors="ignore")  # which is where a tree cuts t
    pattern = r"\bx\b|cost|overall|cooks_d"
    if name in BY_TEST:
        pattern += "|" + CLOCKS[clock][3]

    def kept(labels):
        return [bool(re.search(pattern, str(label))) for label in labels]

    if name != "influence":
        frame = frame.loc[kept(frame.index)]
    if name in ("influence", "cov_params"):
        frame = frame.loc[:, kept(frame.columns)]
    return frame


def about_time(fit, data):
    """By name: calls that ask about t itself, in ways that are free of its origin and unit."""
    origin = data.t.min()
    unit = np.ptp(data.t) / 9
    of_time = [bool(re.search(r"\bt\b", str(label))) for label in fit.params.index]
    at = {"t": [origin + 2 * unit, origin + 7 * unit]}
    return {
        "all terms of t": lambda: fit.wald_test(np.eye(len(of_time))[of_time]),
        "get_margeff": lambda: fit.get_margeff(variables="x"),
        "slope in t": lambda: fit.get_margeff(variables="t").summary_frame().iloc[:, :2] * unit,
        "contrast in t": lambda: fit.marginal_means("t", at=at).contrast(),
        "contrast in b": lambda: fit.marginal_means("b").contrast(),
    }


def answers(fit, data, clock, names, folder, monkeypatch):
    monkeypatch.setattr(crossed, "DATA", data)
    monkeypatch.setitem(crossed.ARGUMENTS, ("marginal_means", "variables"), "b")
    monkeypatch.setitem(crossed.ARGUMENTS, ("superiority", "variable"), "b")
    found = {name: frame for name, (frame, _) in crossed.answers(fit, names, folder).items()}
    if "bse" in found and hasattr(fit, "marginal_means"):
        for name, call in about_time(fit, data).items():
            found[name] = crossed.outcome(lambda call=call: crossed.as_frame(call()))[0]
    found = {name: frame for name, frame in found.items() if frame is not None}
    return {
        name: steady(name, frame, clock) for name, frame in found.items() if name not in IN_UNITS
    }


def fits_of(case, data, clock):
    """By name, the fits that this clock tries. Those that the model refuses are left out."""

    # Trees take no interactions, and a penalty on an interaction does depend on the origin.
    terms = "x + b + t" if "routes" in case.has or case.name == "ordnet" else CLOCKS[clock][2]

    def attempt(rows=data, **options):
        return crossed.outcome(lambda: case.fit(rows, terms, **options))[0]

    has_errors = "se" in case.has and "routes" not in case.has
    if clock == "date" and has_errors:
        fits = {name: attempt(**crossed.WEIGHTS[name]) for name in ("survey", "replicates")}
        if fits["survey"] is None:
            fits = {"default": attempt()}
    else:
        fits = {"default": attempt()}
    if clock == "timestamp" and has_errors:
        imputed = [fits["default"], attempt(data.assign(x=data.x.mask(data.id < 20, 0.0)))]
        fits = crossed.with_each_covariance(fits["default"])
        fits["pooled"] = crossed.outcome(lambda: om.pool(imputed))[0]
    return {name: fit for name, fit in fits.items() if fit is not None}


def same(one, other, rtol):
    return one.shape == other.shape and np.allclose(one, other, rtol, 1e-5, equal_nan=True)


def differences(near, far, clock, names, folder, monkeypatch, rtol=1e-3):
    """What differs between the same fits at the origin and far from it."""
    faults = [f"{kind} is refused on one side" for kind in near.keys() ^ far.keys()]
    for kind in near.keys() & far.keys():
        asked = [name for name in names if hasattr(type(near[kind]), name)]
        wanted = answers(near[kind], DATA, clock, asked, folder, monkeypatch)
        found = answers(far[kind], timed(clock), clock, asked, folder, monkeypatch)
        faults += [
            f"{name} is refused on one side ({kind})" for name in wanted.keys() ^ found.keys()
        ]
        for name in wanted.keys() & found.keys():
            if not same(found[name], wanted[name], rtol):
                faults.append(f"{name} differs ({kind})")
    return sorted(faults)


@pytest.mark.thorough
@each()
@pytest.mark.parametrize("clock", CLOCKS)
def test_no_number_depends_on_the_origin(case, clock, tmp_path, monkeypatch):
    """Every method meets the year. The other clocks try a survey, and the other covariances."""
    names = INFERENCE
    if clock == "year":
        names = [name for name in crossed.all_names() if not name.startswith(("plot", "save"))]
    elif "se" not in case.has:
        names = ["predict"]
    near, far = (fits_of(case, data, clock) for data in (DATA, timed(clock)))
    assert near
    # The numerical derivatives of two_index's probabilities agree to fewer digits.
    rtol = 5e-3 if case.name == "two_index" else 1e-3
    assert not differences(near, far, clock, names, tmp_path, monkeypatch, rtol)


QUICK = {
    "ordgee": ("year", Case("ordgee", plain("ordgee", cov_type="bias_reduced"), "se")),
    "clm": ("date", Case("clm", plain("clm", **crossed.WEIGHTS["survey"]), "se")),
    "orm": ("timestamp", Case("orm", plain("orm", groups="site"), "se")),
}


@pytest.mark.parametrize("name", QUICK)
def test_inference_does_not_depend_on_the_origin(name, tmp_path, monkeypatch):
    clock, case = QUICK[name]
    near, far = ({"default": case.fit(data, CLOCKS[clock][2])} for data in (DATA, timed(clock)))
    assert not differences(near, far, clock, INFERENCE, tmp_path, monkeypatch)


def prediction_errors(fit):
    return fit.get_prediction(which="mean").summary_frame().iloc[:8].to_numpy(float)


def bootstrapped(fit):
    return om.bootstrap(fit, 5, random_state=0, n_jobs=1).results


def icc(fit):
    return fit.variance_components().loc["id", "icc"]


#: By name: a clock, and a number from an option that `CASES` does not reach.
OPTIONS = {
    "association": (
        "date",
        lambda d: om.ordgee("y ~ x", d.assign(t=d.t[d.id].to_numpy()), association="~ t").bse,
    ),
    "cutoff": ("timestamp", lambda d: om.ordgee("y ~ x + t + cutoff:t", d).tvalues.iloc[3:]),
    "score test": ("date", lambda d: om.ordgee("y ~ x + b + t", d).score_test("b:t").statistic),
    "random slope": ("timestamp", lambda d: icc(om.clmm("y ~ x + t + (1 + t | id)", d))),
    "mixed scale": ("year", lambda d: icc(om.clmm("y ~ x + t + (1 | id)", d, scale="~ t"))),
    "scale": (
        "year",
        lambda d: prediction_errors(om.clm("y ~ x + t", d, scale="~ t", cov_type="bias_reduced")),
    ),
    "bootstrapped scale": (
        "year",
        lambda d: prediction_errors(bootstrapped(om.clm("y ~ x + t", d, scale="~ t"))),
    ),
    "bootstrapped scores": (
        "date",
        lambda d: prediction_errors(bootstrapped(om.stereotype("y ~ x + t", d))),
    ),
}


@pytest.mark.parametrize("name", OPTIONS)
def test_options_do_not_depend_on_the_origin(name):
    clock, number = OPTIONS[name]
    near, far = (crossed.outcome(lambda d=d: number(d))[0] for d in (DATA, timed(clock)))
    np.testing.assert_allclose(far, near, rtol=2e-3, equal_nan=False)


@pytest.mark.parametrize("model", [om.clm, om.orm, om.ordgee])
@pytest.mark.parametrize("clock", ["date", "timestamp"])
def test_a_square_that_double_precision_cannot_hold_is_reported(model, clock):
    fit, said = crossed.outcome(lambda: model("y ~ x + t + I(t**2)", timed(clock)))
    assert any("cannot tell 'I(t ** 2)'" in message for message in said)
    assert "double precision" in " ".join(str(fit.summary()).split())

    remedied = model("y ~ x + center(t) + I(center(t)**2)", timed(clock))
    wanted = model("y ~ x + t + I(t**2)", DATA)
    np.testing.assert_allclose(remedied.tvalues.iloc[-1], wanted.tvalues.iloc[-1], rtol=1e-5)
