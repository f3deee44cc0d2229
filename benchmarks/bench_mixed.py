"""clmm against R's ordinal and edi-kernels, and its growth in rows and groups."""

from functools import partial

import numpy as np
import pandas as pd

import ordmodels as om
from benchmarks.harness import ROOT, best_time, faster, in_new_process, memory, run_r, within

FORMULA = "y ~ sex*item + (1 | id)"
SOUP = {
    "SURENESS ~ PROD + (1 | RESP) + (1 | RESP:PROD)": "probit",
    "SURENESS ~ PROD + (1 + PROD | RESP)": "logit",
}


def against_ordinal(what, formula, data, link, at_least):
    """Our default fit against R's, which is Laplace's, once R has reached our likelihood."""
    code = f"""
        d[] <- lapply(d, factor); d[[1]] <- ordered(d[[1]])
        time <- best_time(function() fit <<- clmm({formula}, data = d, link = "{link}"), 1)
        result <- c(time, fit$logLik)
    """
    fit, found = partial(om.clmm, formula, data, link=link), run_r(["ordinal"], code, d=data)
    if found is not None:
        np.testing.assert_allclose(fit(quadrature=1).llf, found[1], atol=0.01)
    method = f"`{formula}`, {link}, with the Hessian; both with their defaults"
    yield faster(
        f"`clmm` against `ordinal::clmm`, {what}",
        best_time(fit),
        found and found[0],
        at_least,
        method,
    )
    if fit().quadrature > 1:
        ours = best_time(partial(fit, quadrature=1))
        yield faster("The same, both by Laplace", ours, found and found[0], at_least)


def time_edi_kernels(data, llf):
    try:
        from edi_kernels import fast_ordinal_clmm
    except ImportError:
        return None
    x = np.asfortranarray(om.CumulativeLink.from_formula("y ~ sex*item", data).exog)
    y, groups = (np.asarray(v, dtype=np.int32) for v in (data.y, pd.factorize(data.id)[0] + 1))
    fit = partial(fast_ordinal_clmm, x, y, groups, 6, 0)
    np.testing.assert_allclose(-fit()["neg_loglik"], llf, atol=1)
    return best_time(fit, 2, warm_up=False)


def people(rows):
    """Simulated: five answers from each person."""
    rng, person = np.random.default_rng(0), np.arange(rows) // 5
    x = rng.normal(size=rows)
    latent = 0.5 * x + rng.normal(size=rows // 5)[person] + rng.logistic(size=rows)
    return pd.DataFrame({"y": np.digitize(latent, [-2, -0.5, 0.5, 2]), "x": x, "id": person})


def pupils(rows=100_000):
    """Simulated: classes of 5 pupils, 10 to a school."""
    rng, room = np.random.default_rng(0), np.arange(rows) // 5
    x, school = rng.normal(size=rows), room // 10
    latent = 0.5 * x + 0.7 * (rng.normal(size=rows)[room] + rng.normal(size=rows)[school])
    y = np.digitize(latent + rng.logistic(size=rows), [-2, -0.5, 0.5, 2])
    return pd.DataFrame({"y": y, "x": x, "room": room, "school": school})


def run():
    answers = om.datasets.load_neuroticism()[["y", "sex", "item", "id"]]
    first = answers[answers.id.isin(answers.id.unique()[:400])]
    yield from against_ordinal("400 people", FORMULA, first, "logit", 100)
    soup = pd.read_csv(ROOT / "tests/reference/mixed/soup.csv")[["SURENESS", "PROD", "RESP"]]
    for formula, link in SOUP.items():
        yield from against_ordinal(f"soup, {link}", formula, soup, link, 50)

    fit = partial(om.clmm, FORMULA, answers)
    method = (
        "All 2,800 people; ours adaptive and from the formula, theirs 20 fixed points on arrays"
    )
    yield faster(
        "`clmm` against edi-kernels",
        best_time(fit),
        time_edi_kernels(answers, fit().llf),
        1,
        method,
    )

    small, large = (
        best_time(partial(om.clmm, "y ~ x + (1 | id)", people(rows)), repeats, warm_up=False)
        for rows, repeats in ((100_000, 2), (1_000_000, 1))
    )
    method = "Simulated; 5 rows a person, adaptive quadrature"
    yield within("1,000,000 rows against 100,000", large, small, 15, method)

    code = """
import ordmodels as om
from benchmarks.bench_mixed import pupils
result = om.clmm("y ~ x + (1 | school/room)", pupils()).converged
"""
    converged, peak = in_new_process(code)
    assert converged
    method = "Simulated; the whole process. A dense matrix of the classes would take 3,200 MB."
    yield memory("100,000 pupils in 20,000 classes in 2,000 schools", peak, 500e6, method)
