"""Simulations for the partitioned models: ``python -m benchmarks.sim_partition [runs]``."""

import sys
import warnings

import numpy as np
import pandas as pd

import ordmodels as om

NESTS = {"ab": ["a", "b"], "cd": ["c", "d"]}
TREES = {
    "T0": ["l", "u", "s", "U", "S"],
    "T1": ["l", ["u", "s"], ["U", "S"]],
    "T2": ["l", "u", ["s", "U"], "S"],
}


def choices(rng, n, lambdas, method):
    """Choices in two nests of two, with one attribute whose slope is 1."""
    x, lam = rng.normal(size=(n, 2, 2)), np.array(lambdas)
    within = np.exp(x / lam[:, None] if method == "fiml" else x)
    nest = within.sum(axis=2) ** lam
    prob = within * (nest / within.sum(axis=2) / nest.sum(axis=1, keepdims=True))[..., None]
    chosen = (prob.reshape(n, 4).cumsum(axis=1) < rng.random((n, 1))).sum(axis=1)
    keys = {"case": np.repeat(np.arange(n), 4), "alt": np.tile(list("abcd"), n)}
    return pd.DataFrame({**keys, "x": x.ravel(), "y": np.eye(4, dtype=int)[chosen].ravel()})


def nested_coverage(runs):
    truth = pd.Series({"x": 1.0, "lambda[ab]": 0.5, "lambda[cd]": 0.8})
    rows = {}
    for method in ("fiml", "two_step"):
        rng, options = np.random.default_rng(1), {"nests": NESTS, "method": method}
        fits = [
            om.nested_logit(
                "y ~ x",
                choices(rng, 500, [0.5, 0.8], method),
                case="case",
                alternative="alt",
                **options,
            )
            for _ in range(runs)
        ]
        params, bse = (
            pd.DataFrame([getattr(f, a)[truth.index] for f in fits]) for a in ("params", "bse")
        )
        covered = ((params - truth).abs() < 1.96 * bse).mean()
        columns = {"mean": params.mean(), "sd": params.std(), "mean se": bse.mean()}
        rows[method] = pd.DataFrame({"truth": truth, **columns, "coverage": covered})
    return pd.concat(rows)


def pear_recovery(runs):
    formula, found = "production ~ length + distance", []
    for seed in range(runs):
        data = om.datasets.simulate_pear_trees(random_state=seed)
        best = om.compare_trees(formula, data, trees=TREES)["chosen"].idxmax()
        fit = om.select_nodes(formula, data, tree=TREES["T1"], ratio="sequential", refine=False)
        table = fit.node_table
        covariates = table["covariates"].tolist() == ["length + distance", "distance", "distance"]
        found.append((best == "T1", covariates, table["design"].iloc[0] == "complete"))
    return pd.DataFrame(found, columns=["tree", "covariates", "design"]).mean()


def with_no_effect(runs):
    """How often a covariate with no effect is found significant, at a nominal 5%."""
    rng, found = np.random.default_rng(2), []
    for _ in range(runs):
        data = pd.DataFrame({"y": rng.integers(1, 7, 200), "x": rng.normal(size=200)})
        split = len(om.indistinguishability("y ~ x", data).partition) > 1
        selected = om.select_pcglm("y ~ x", data, refine=False).pvalues["root:x"] < 0.05
        given = om.pcglm("y ~ x", data, tree=[[1, 2], [3, 4], [5, 6]]).pvalues["root:x"] < 0.05
        found.append((given, selected, split))
    return pd.DataFrame(found, columns=["given tree", "selected tree", "Anderson's split"]).mean()


def main(runs=400):
    warnings.simplefilter("ignore", om.errors.OrdModelsWarning)
    print(f"Nested logit, 500 cases, {runs} runs", nested_coverage(runs).round(3), sep="\n")
    print(f"\nPear trees, {runs // 4} runs", pear_recovery(runs // 4).to_string(), sep="\n")
    print(f"\nNo effect, 200 rows, {runs} runs", with_no_effect(runs).to_string(), sep="\n")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
