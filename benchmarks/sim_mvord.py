"""Zhang and Ye's simulations, on simulated covariates.

    python -m benchmarks.sim_mvord tables      # Tables 4 to 7; under a minute
    python -m benchmarks.sim_mvord recovery    # about 15 minutes; rewrites sim_mvord.csv
    python -m benchmarks.sim_mvord report      # the table of the runs in sim_mvord.csv

Run r of every study has the seed r. The trees have the paper's likelihood, with penalty=0.01.
"""

import re
import sys
from pathlib import Path

import numpy as np
import pandas as pd

import ordmodels as om
from ordmodels.datasets.brocs import _from_tree, simulate_brocs

FORMULA = "y1 + y2 + y3 + y4 + y5 + y6 ~ ."
RUNS = Path(__file__).with_suffix(".csv")
PUBLISHED = Path(__file__).with_name("zhang_ye_tables.csv")
TRUE_CUTS = {"x13>3", "x7>1", "x15>1"}
TRUE_TREE = "x13>3(x7>1(.,.),x15>1(.,.))"
# Design, criterion, folds (each with 10 repeats), runs, and the paper's count of successes.
STUDIES = [
    ("latent", "ordinal", 2, 100, "96"),
    ("latent", "ordinal", 5, 25, ""),
    ("latent", "numeric", 2, 100, "at most 79"),
    ("tree", "ordinal", 2, 50, "49"),
    ("tree", "binary", 2, 50, "13"),
    ("tree", "numeric", 2, 50, "at most 27"),
    ("tree, x7 halved", "ordinal", 2, 50, ""),
    ("noise", "ordinal", 2, 100, ""),
    ("noise", "ordinal", 5, 25, ""),
]


def simulate(design, seed):
    if design != "tree, x7 halved":
        return simulate_brocs(design=design, random_state=seed)
    data = simulate_brocs(random_state=seed)
    leaf = np.where(data.x13 > 3, 2 + (data.x15 > 1), data.x7 > 1)
    data.iloc[:, :6] = _from_tree(leaf, np.random.default_rng(seed))
    return data


def shape(splits, node=1):
    """A tree as "cut(left,right)", with a dot for a leaf."""
    if node not in splits.index:
        return "."
    split = splits.loc[node]
    cut = "" if isinstance(split.threshold, tuple) else f"{split.threshold:g}"
    return f"{split.variable}>{cut}({shape(splits, split.left)},{shape(splits, split.right)})"


def one_run(design, criterion, folds, seed, penalty=0.01):
    options = {"criterion": criterion, "folds": folds, "random_state": seed, "progress": False}
    fit = om.mvord_tree(FORMULA, simulate(design, seed), penalty=penalty, **options)
    return shape(fit.splits.set_index("node"))


def recovery():
    rows = []
    for design, criterion, folds, runs, _ in STUDIES:
        study = (design, criterion, folds)
        rows += [(*study, seed, one_run(*study, seed)) for seed in range(runs)]
        columns = ["design", "criterion", "folds", "seed", "tree"]
        pd.DataFrame(rows, columns=columns).to_csv(RUNS, index=False)
    return report()


def cuts_of(trees):
    return [set(re.findall(r"x\d+>\d*", tree)) for tree in trees]


def successes(design, trees):
    """Success is the true cutpoints alone with x13 first, the generating tree, or the root."""
    if design == "latent":
        return trees.str.startswith("x13>3") & np.equal(cuts_of(trees), TRUE_CUTS)
    return trees == ("." if design == "noise" else TRUE_TREE)


def report():
    runs, rows = pd.read_csv(RUNS).groupby(["design", "criterion", "folds"]).tree, []
    for design, criterion, folds, _, paper in STUDIES:
        trees = runs.get_group((design, criterion, folds))
        cuts = cuts_of(trees)
        true_only = np.array([found == TRUE_CUTS for found in cuts])
        rows.append(
            {
                "design": design,
                "criterion": criterion,
                "folds": folds,
                "runs": len(trees),
                "successes": successes(design, trees).sum(),
                "paper": paper,
                "true cuts only": true_only.sum(),
                "a false cut": sum(bool(found - TRUE_CUTS) for found in cuts),
            }
        )
    return pd.DataFrame(rows)


def node_sample(responses, rows, seed):
    """A sample at the true values of Tables 4 to 7."""
    truth = om.MultivariateOrdinalDistribution([[-0.75, -1.0]] * responses, 0.25)
    return truth.sample(rows, random_state=seed)


def node_table(responses, rows, runs=1000):
    """Means and SDs of the estimates, beside the paper's for its simplified iteration.

    A sample can lack a level. The trees' penalty keeps the estimates finite there.
    """
    samples = node_sample(responses, rows * runs, seed=responses * rows).reshape(runs, rows, -1)
    fits = [om.MultivariateOrdinalNode(y).fit(penalty=0.01) for y in samples]
    estimates = pd.DataFrame([fit.params for fit in fits])
    paper = pd.read_csv(PUBLISHED, comment="#").query("responses == @responses and rows == @rows")
    table = pd.DataFrame(
        {
            "mean": estimates.mean(),
            "paper mean": paper["mean"].to_numpy(),
            "SD": estimates.std(),
            "paper SD": paper["sd"].to_numpy(),
            "mean SE": pd.DataFrame([fit.bse for fit in fits]).mean(),
        }
    )
    # Both studies have simulation error, and the paper rounds to two decimals.
    both, rounding = 1 / runs + 1 / 1000, 0.01**2 / 12
    of_mean = table["SD"] ** 2 * both
    of_sd = of_mean * (estimates.kurt() + 2) / 4
    table["z mean"] = (table["mean"] - table["paper mean"]) / np.sqrt(of_mean + rounding)
    table["z SD"] = (table["SD"] - table["paper SD"]) / np.sqrt(of_sd + rounding)
    return table


def tables():
    parts = {(n, rows): node_table(n, rows) for n in (3, 4, 5, 6) for rows in (300, 400)}
    return pd.concat(parts, names=["responses", "rows", "parameter"]).round(3)


if __name__ == "__main__":
    tasks = {"tables": tables, "recovery": recovery, "report": report}
    for name in sys.argv[1:] or ["tables", "report"]:
        print(tasks[name]().to_string())
