"""Both trees on noise, on small samples, with skipped answers and on a real survey.

python -m benchmarks.sim_trees [nominal] [hidden] [beps] [small] [skipped] [recovery]

`beps` needs R with carData. All six take a few minutes.
"""

import sys

import numpy as np
import pandas as pd

import ordmodels as om
from benchmarks import sim_mvord
from benchmarks.harness import run_r
from ordmodels.errors import silenced

ITEMS = ["N1", "N2", "N3", "N4", "N5"]
#: Lower seeds of `small` and `recovery` served to choose the default pruning, and are left out.
FIRST_SEED = 100


def nominal(runs=500):
    """The share of runs that split on a nominal covariate of pure noise, at a level of 5%.

    The levels' shares fall as 1, 1/2, 1/3, ... In the last column a real split comes first.
    """
    table = {}
    for levels in (3, 10, 30):
        shares, hits = 1 / np.arange(1, levels + 1), []
        for run in range(runs):
            rng = np.random.default_rng([levels, run])
            g = rng.choice([f"g{k}" for k in range(levels)], 500, p=shares / shares.sum())
            x, noise = rng.integers(2, size=500), rng.logistic(size=500)
            y, shifted = np.digitize([noise, noise + 2 * x - 1], [-2, -0.7, 0.7, 2])
            data = pd.DataFrame({"y": y, "shifted": shifted, "x": x, "g": g})
            options = {"permutations": 399, "random_state": run}
            fits = [
                om.locscale_tree("y ~ g", data, scale=None, max_splits=1, **options),
                om.locscale_tree("y ~ g", data, max_splits=1, **options),
                om.locscale_tree("shifted ~ x + g", data, max_splits=2, **options),
            ]
            hits.append([(fit.splits.variable == "g").any() for fit in fits])
        table[levels] = np.mean(hits, axis=0)
    return pd.DataFrame(table, ["location alone", "both trees", "after a real split"]).T


def hidden(runs=200):
    """The share of runs that find a real split, and a false one, beside a factor of noise."""
    table = {}
    for levels in (1, 30):
        hits = []
        for run in range(runs):
            rng = np.random.default_rng(run)
            x, noise = rng.integers(2, size=500), rng.logistic(size=500)
            y = np.digitize(noise + 0.7 * (x - 0.5), [-2, -0.7, 0.7, 2])
            data = pd.DataFrame({"y": y, "x": x, "g": rng.integers(levels, size=500)})
            formula = "y ~ x + C(g)" if levels > 1 else "y ~ x"
            fit = om.locscale_tree(formula, data, permutations=399, random_state=run)
            found = set(fit.splits.variable)
            first = fit.fit(alpha=1, max_splits=1).splits.variable.iloc[0]
            hits.append(["x" in found, bool(found - {"x"}), first == "x"])
        table[levels] = np.mean(hits, axis=0)
    return pd.DataFrame(table, ["real split", "false split", "real split fits best"]).T


def _rps(fit, data):
    return np.mean([om.scores.rps(fit, data, response=name) for name in fit.levels])


def beps(repeats=4):
    """The two economic conditions' mean ranked probability score, in five-fold validation."""
    data = pd.DataFrame(run_r(["carData"], "result <- BEPS"))
    data.columns = data.columns.str.replace(".", "_")
    formula = (
        "economic_cond_national + economic_cond_household ~ "
        "vote + age + Europe + political_knowledge + gender + Blair + Hague"
    )
    scores = np.empty((repeats, 5, 3))
    for repeat, fold in np.ndindex(repeats, 5):
        held = np.random.default_rng(repeat).permutation(len(data)) % 5 == fold
        fit = om.mvord_tree(formula, data[~held], random_state=fold)
        scores[repeat, fold] = [
            _rps(f, data[held]) for f in (fit, fit.fit(penalty=0.01), fit.prune(1))
        ]
    return pd.DataFrame(scores.mean(axis=1), columns=["default", "penalty=0.01", "root"])


def small(runs=60):
    """The share of trees that split 130 people, with four items and five covariates."""
    table = {}
    for shift in (0.0, 1.0, 1.5):
        found = []
        for run in range(FIRST_SEED, FIRST_SEED + runs):
            rng = np.random.default_rng([130, run])
            x = np.column_stack([rng.integers(2, size=(130, 3)), rng.normal(size=(130, 2))])
            trait = shift * (x[:, 0] - 0.5) + rng.normal(0, 0.7, 130)
            y = np.digitize(trait[:, None] + rng.normal(size=(130, 4)), [-1.5, -0.5, 0.5, 1.5])
            used = om.MultivariateOrdinalTree(y, x).fit(random_state=run).splits.variable
            found.append([(used == "x1").any(), (used != "x1").any()])
        table[shift] = np.mean(found, axis=0)
    return pd.DataFrame(table, ["on the group", "on noise"]).T.rename_axis("shift")


def skipped(runs=10):
    """Held-out log-likelihood per person on bfi, with a fifth of the training answers removed.

    N1 stays. The others go at random, more often in those who answered high on N1.
    """
    bfi, rows = om.datasets.load_bfi().dropna(subset=ITEMS), []
    formula = " + ".join(ITEMS) + " ~ sex + age + education"
    for run in range(runs):
        rng = np.random.default_rng(run)
        mixed = bfi.sample(frac=1, random_state=rng)
        whole, held, row = mixed[:1800], mixed[1800:], {}
        high = (whole.N1.astype(int) > 3).to_numpy()[:, None]
        gone = rng.random((1800, 4)) < 0.25 + 0.2 * (high - high.mean())
        holed = whole.assign(**whole[ITEMS[1:]].mask(gone))
        for name, data in {"drop": holed, "impute": holed, "no gaps": whole}.items():
            missing = "impute" if name == "impute" else "drop"
            fit = om.mvord_tree(formula, data, missing=missing, repeats=3, random_state=run)
            row[name] = fit.loglike(held) / len(held)
        rows.append(row)
    table = pd.DataFrame(rows).assign(gain=lambda t: t["impute"] - t["drop"])
    return table.agg(["mean", "sem", "min"])


def recovery():
    """Zhang and Ye's recovery studies with two folds, under the default penalty."""
    table = {}
    for design, runs in {"latent": 50, "tree, x7 halved": 25, "tree": 25, "noise": 25}.items():
        seeds = range(FIRST_SEED, FIRST_SEED + runs)
        trees = pd.Series([sim_mvord.one_run(design, "ordinal", 2, s, "auto") for s in seeds])
        true_only = sum(cuts == sim_mvord.TRUE_CUTS for cuts in sim_mvord.cuts_of(trees))
        table[design] = runs, sim_mvord.successes(design, trees).sum(), true_only
    return pd.DataFrame(table, ["runs", "successes", "true cuts only"]).T


if __name__ == "__main__":
    for name in sys.argv[1:] or ["nominal", "hidden", "beps", "small", "skipped", "recovery"]:
        with silenced(om.errors.SeparationWarning):
            print(name, globals()[name]().round(4).to_string(), sep="\n", flush=True)
