"""Marginal effects, and marginal means with their contrasts, against the time of the fit."""

from functools import partial

import numpy as np
import pandas as pd

import ordmodels as om
from benchmarks.harness import best_time, within

ROWS, COVARIATES = 100_000, 20


def simulate(factors):
    """Five levels. The first `factors` covariates are factors of two levels."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=(ROWS, COVARIATES))
    latent = x @ rng.normal(0, 0.3, COVARIATES) + rng.logistic(size=ROWS)
    data = pd.DataFrame(x).add_prefix("x")
    for name in data.columns[:factors]:
        data[name] = pd.Categorical.from_codes((data[name] > 0).astype(int), ["no", "yes"])
    return data.assign(y=np.digitize(latent, [-2, -0.6, 0.6, 2]))


def cases():
    numbers, mixed = simulate(0), simulate(10)
    yield "clm, 20 numbers", partial(om.clm, "y ~ .", numbers)
    yield "clm, 10 numbers and 10 factors", partial(om.clm, "y ~ .", mixed)
    yield (
        "clm with an interaction, a spline and a scale term",
        partial(om.clm, "y ~ . - x2 + x0:x1 + bs(x2, df=4)", numbers, scale="~ x3"),
    )
    yield "multinomial logit, 20 numbers", partial(om.catglm, "y ~ .", numbers, ratio="reference")


def means_and_contrasts(results, which):
    means = results.marginal_means("arm", by="x0", which=which)
    return means.summary_frame(), means.contrast("pairwise").summary_frame()


def marginal_means():
    data = simulate(10)
    data["arm"] = pd.Categorical(np.random.default_rng(1).choice(list("abcdef"), ROWS))
    fit = partial(om.clm, "y ~ . + arm:x0", data)
    results, seconds = fit(), best_time(fit, warm_up=False)
    for which in ("linpred", "prob"):
        yield within(
            f"Marginal means and pairwise contrasts against the fit: {which}",
            best_time(partial(means_and_contrasts, results, which)),
            seconds,
            1,
            f"{ROWS:,} simulated rows, 21 covariates; 6 arms in 2 groups, by Tukey; best of 3",
        )


def run():
    yield from marginal_means()
    for name, fit in cases():
        results = fit()
        yield within(
            f"Marginal effects against the fit: {name}",
            best_time(lambda results=results: results.get_margeff().summary_frame()),
            best_time(fit, warm_up=False),
            5,
            f"{ROWS:,} simulated rows, 5 levels; all effects with standard errors; best of 3",
        )
