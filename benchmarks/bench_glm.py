"""clm and catglm against R, edi-kernels and statsmodels, and their growth in rows and levels."""

import time
import tracemalloc
from functools import partial

import numpy as np
import pandas as pd

import ordmodels as om
from benchmarks.harness import Row, best_time, faster, memory, run_r, within
from ordmodels.formula import prepare
from ordmodels.formula.rows.data_checks import check_responses, check_sample

ROWS, COLUMNS = 100_000, 20
FORMULA = "y ~ " + " + ".join(f"x{j}" for j in range(COLUMNS))
SIZE = "100,000 simulated rows × 20 covariates × 5 levels, formula included"


def simulate(rows, levels=5):
    """With no `levels`, the response is the latent variable itself."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(rows, COLUMNS))).add_prefix("x")
    latent = data.to_numpy() @ np.linspace(-0.5, 0.5, COLUMNS) + rng.logistic(size=rows)
    return data.assign(y=pd.qcut(latent, levels, labels=False) if levels else latent)


def time_in_r(package, call, data, llf, repeats):
    """The best time of an R fit, after checking that it reaches our likelihood."""
    code = f"""
        d$y <- ordered(d$y); f <- {FORMULA}
        time <- best_time(function() fit <<- {call}, {repeats})
        result <- c(time, as.numeric(logLik(fit)))
    """
    found = run_r([package], code, d=data)
    if found is not None:
        np.testing.assert_allclose(found[1], llf, rtol=1e-6)
    return found and found[0]


def time_statsmodels(data, llf):
    from statsmodels.miscmodels.ordinal_model import OrderedModel

    start = time.perf_counter()
    fit = OrderedModel.from_formula(FORMULA, data, distr="logit").fit(method="bfgs", disp=False)
    elapsed = time.perf_counter() - start
    np.testing.assert_allclose(fit.llf, llf, rtol=1e-6)
    return elapsed


def time_edi_kernels(data, llf):
    """Its default, and faster, solver, on arrays that are ready in the layout that it takes."""
    try:
        from edi_kernels import fast_ordinal_regression
    except ImportError:
        return None
    x, y = np.asfortranarray(data.drop(columns="y")), data.y.to_numpy() + 1.0
    np.testing.assert_allclose(-fast_ordinal_regression(x, y)["neg_loglik"], llf, rtol=1e-6)
    return best_time(lambda: fast_ordinal_regression(x, y), 7)


def peak_memory(function):
    tracemalloc.start()
    function()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def share_of_checks(data, whole):
    """The search for missing-value codes, doubtful weights and ids, as a share of a fit."""
    sample = prepare(FORMULA, data)
    checks = best_time(lambda: (check_sample(sample), check_responses(sample)), 7)
    share = checks / (whole - checks)
    return Row("What the checks of the data add to clm", f"{share:.1%}", "< 5%", share < 0.05, SIZE)


def run():
    data = simulate(ROWS)
    clm = partial(om.clm, FORMULA, data)
    ours, llf = best_time(clm, 7), clm().llf
    method = f"{SIZE} for clm only; standard errors for both"
    yield faster("clm against edi-kernels", ours, time_edi_kernels(data, llf), 4, method)
    yield faster("clm against rms::lrm", ours, time_in_r("rms", "lrm(f, d)", data, llf, 3), 4, SIZE)
    yield share_of_checks(data, ours)
    theirs = time_in_r("ordinal", "clm(f, data = d)", data, llf, 2)
    yield faster("clm against ordinal::clm", ours, theirs, 10, SIZE)
    theirs = time_statsmodels(data, llf)
    yield faster("clm against statsmodels' OrderedModel", ours, theirs, 100, f"{SIZE}; BFGS")

    for name, ratio, family in [
        ("Adjacent logit", "adjacent", "acat(parallel = TRUE)"),
        ("Multinomial logit", "reference", "multinomial"),
    ]:
        fit = partial(om.catglm, FORMULA, data, ratio=ratio)
        theirs = time_in_r("VGAM", f"suppressWarnings(vglm(f, {family}, d))", data, fit().llf, 1)
        yield faster(f"{name} against VGAM", best_time(fit), theirs, 10, SIZE)

    large = partial(om.clm, FORMULA, simulate(10 * ROWS))
    method = "1,000,000 rows against 100,000"
    yield within("clm, ten times the rows", best_time(large, 2), ours, 12, method)
    method = "peak allocation beyond the input"
    yield memory("clm, a million rows", peak_memory(large), 4 * 8 * 10 * ROWS * COLUMNS, method)
    many = partial(om.clm, FORMULA, simulate(ROWS, 100))
    yield memory("clm, 100 levels", peak_memory(many), 4 * 8 * ROWS * COLUMNS, method)
