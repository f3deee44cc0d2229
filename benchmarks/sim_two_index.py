"""Accuracy, size and coverage of `two_index`: ``python -m benchmarks.sim_two_index [part ...]``."""

import sys

import numpy as np
import pandas as pd

import ordmodels as om
from ordmodels.errors import silenced

FORMULA = "y ~ x1 + x2 + x3 + x4"
DESIGNS = ["plain", "correlated", "shared", "t noise"]
NULLS = ["normal", "logistic", "skewed", "no signal", "sampling weights", "clusters"]


def truth(design):
    """Both directions, as columns."""
    return np.array([[1, 1, 0, 0], [0.7 * (design == "shared"), 0, 1, -1]]).T


def two_indices(design, n, rng):
    """`simulate_torque("two_index")`, or that design with one thing changed."""
    x = rng.normal(size=(n, 4))
    if design == "correlated":
        x = x @ np.linalg.cholesky(0.5 ** np.abs(np.subtract.outer(range(4), range(4)))).T
    noise = rng.standard_t(3, n) if design == "t noise" else rng.normal(size=n)
    first, second = (x @ truth(design)).T
    latent = 2.5 + first + 0.6 * np.exp(0.85 * second + 0.4 * noise)
    return frame(x, np.clip(latent, 1, 5).astype(int))


def one_index(design, n, rng):
    """Rows with one index, and the keywords that their sampling asks for."""
    x, noise, options = rng.normal(size=(n, 4)), rng.normal(size=n), {}
    if design == "logistic":
        noise = rng.logistic(size=n) / 1.7
    elif design == "skewed":
        noise = rng.gumbel(-0.45, 0.8, n)
    elif design == "sampling weights":
        options = {"weights": rng.lognormal(0, 0.5, n), "weight_type": "sampling"}
    elif design == "clusters":
        options = {"groups": np.arange(n) // 4}
        x = (x + x[options["groups"] * 4]) / np.where(np.arange(n) % 4, 2**0.5, 2)[:, None]
        noise = (noise + rng.normal(size=n)[options["groups"]]) / 2**0.5
    latent = x @ [1, 0.5, 0, -0.5] * (design != "no signal") + noise
    return frame(x, 1 + np.digitize(latent, [-1.5, -0.5, 0.5, 1.5])), options


def frame(x, y):
    return pd.DataFrame(x, columns=["x1", "x2", "x3", "x4"]).assign(y=y)


def score_ratio(fit, data, fresh):
    """The held-out ranked probability score, over the ordered probit's."""
    below = fresh["y"].to_numpy()[:, None] <= fit.levels
    fits = (fit, om.clm(FORMULA, data, link="probit"))
    ours, probit = (np.sum((f.predict(fresh, "cumprob").to_numpy() - below) ** 2) for f in fits)
    return ours / probit


def accuracy():
    cases = [("plain", 2000, 100), ("plain", 400, 100), *((d, 2000, 40) for d in DESIGNS[1:])]
    for design, n, count in cases:
        unit, rows = truth(design) / np.linalg.norm(truth(design), axis=0), []
        for seed in range(count):
            rng = np.random.default_rng([n, seed])
            fit = om.two_index(FORMULA, data := two_indices(design, n, rng))
            table, true = fit.direction_intervals(), unit.T.ravel()
            covered = ((table["lower"] <= true) & (true <= table["upper"])).to_numpy()
            cosines = (fit.directions.to_numpy() * unit).sum(axis=0)
            ratio = score_ratio(fit, data, two_indices(design, 2000, rng))
            rows.append(
                [*cosines, ratio, *covered.reshape(2, 4).mean(axis=1), fit.has_second_index]
            )
        table = np.array(rows)
        mean, error = table.mean(axis=0), table.std(axis=0, ddof=1) / count**0.5
        print(
            f"| {design} | {n:,} | {count} | {table[:, 0].min():.3f}, {table[:, 1].min():.3f} "
            f"| {mean[2]:.2f} ({table[:, 2].max():.2f}) | {mean[3]:.3f} ± {error[3]:.3f} "
            f"| {mean[4]:.3f} ± {error[4]:.3f} | {mean[5]:.2f} |",
            flush=True,
        )


def size():
    for design, n, count in [("normal", 2000, 100), *((d, 400, 150) for d in NULLS)]:
        rows = []
        for seed in range(count):
            rng = np.random.default_rng([n, NULLS.index(design), seed])
            data, options = one_index(design, n, rng)
            fit = om.two_index(FORMULA, data, **options)
            ratio = np.nan if options else score_ratio(fit, data, one_index(design, 2000, rng)[0])
            rows.append([fit.has_second_index, ratio, fit.converged])
        claims, ratio, converged = np.mean(rows, axis=0)
        error = np.std(rows, axis=0, ddof=1)[1] / count**0.5
        score = "" if np.isnan(ratio) else f"{ratio:.4f} ± {error:.4f}"
        print(
            f"| {design} | {n:,} | {count} | {claims:.3f} | {score} | {converged:.2f} |", flush=True
        )


if __name__ == "__main__":
    with silenced():
        for part in sys.argv[1:] or ["accuracy", "size"]:
            {"accuracy": accuracy, "size": size}[part]()
