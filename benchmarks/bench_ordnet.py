"""A two-level lasso path against R's glmnet."""

import numpy as np
import pandas as pd

import ordmodels as om
from benchmarks.harness import best_time, run_r, within

GLMNET = """
x <- as.matrix(data[, -1])
penalties <- glmnet(x, data$y, family = "binomial")$lambda
ready <- best_time(function() for (k in 1:3) glmnet(x, data$y, family = "binomial")) / 3
whole <- best_time(function() glmnet(model.matrix(y ~ ., data)[, -1], data$y, family = "binomial"))
result <- list(penalties = penalties, ready = ready, whole = whole)
"""


def simulate(rows, columns):
    """Normal covariates with a correlation of 0.3, of which ten matter."""
    rng = np.random.default_rng(0)
    x = 0.7**0.5 * rng.normal(size=(rows, columns)) + 0.3**0.5 * rng.normal(size=(rows, 1))
    latent = x[:, :10] @ np.linspace(-0.8, 1, 10) + rng.logistic(size=rows)
    frame = pd.DataFrame(x.round(4)).add_prefix("x")
    return pd.concat([pd.Series(latent > 0, name="y", dtype=int), frame], axis=1)


def compare(rows, columns):
    data, size = simulate(rows, columns), f"{rows:,} × {columns:,}"
    theirs = run_r(["glmnet"], GLMNET, data=data) or {}
    penalties = theirs.get("penalties", np.geomspace(0.2, 0.002, 100))
    options = {"penalties": penalties, "penalty": penalties[-1]}
    model = om.OrdinalNet.from_formula("y ~ .", data)
    yield within(
        f"ordnet's two-level path against glmnet, {size}",
        best_time(lambda: model.fit(**options)),
        theirs.get("ready"),
        3,
        f"Simulated data, already read on both sides. The lasso at glmnet's {len(penalties)} "
        "penalties, with each side's default tolerance.",
    )
    yield within(
        f"The same from a formula, {size}",
        best_time(lambda: om.ordnet("y ~ .", data, **options), warm_up=False),
        theirs.get("whole"),
        3,
        "glmnet is given model.matrix(y ~ ., data).",
    )


def run():
    yield from compare(10_000, 100)
    yield from compare(300, 2000)
