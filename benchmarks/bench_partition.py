"""Partitioned models: a tree against its nodes' own fits, and selection against R's clm."""

from itertools import combinations

import numpy as np
import pandas as pd

import ordmodels as om
from benchmarks.harness import best_time, faster, run_r, within
from ordmodels.partition.reading.tree import group_name

TREE = [[1, [2, 3]], 4, [[5, 6], 7, 8]]
#: Each node of the tree: for each level that reaches it, the child.
NODES = [
    {1: 0, 2: 0, 3: 0, 4: 1, 5: 2, 6: 2, 7: 2, 8: 2},
    {1: 0, 2: 1, 3: 1},
    {2: 0, 3: 1},
    {5: 0, 6: 0, 7: 1, 8: 2},
    {5: 0, 6: 1},
]

# Each fit's frame is made before the clock starts. clm has no Laplace link: logit stands in.
R_SELECTION = """
jobs <- lapply(seq_len(nrow(fits)), function(i) {
  child <- as.integer(strsplit(as.character(fits$child[i]), " ")[[1]])[pain$code + 1]
  data <- cbind(pain, y = ordered(ifelse(child < 0, NA, child)))[child >= 0, ]
  within <- sum(log(ave(data$code, data$code, FUN = length) / ave(data$code, data$y, FUN = length)))
  list(formula = as.formula(paste("y ~", fits$rhs[i])), data = data,
       link = sub("laplace", "logit", fits$link[i]), within = within * fits$to_levels[i])
})
all_fits <- function() sapply(jobs, function(j)
  as.numeric(logLik(suppressWarnings(clm(j$formula, data = j$data, link = j$link)))))
llf <- all_fits() + sapply(jobs, function(j) j$within)
result <- list(llf = llf, time = best_time(all_fits, 7))
"""


def tree_against_nodes(n):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(n, 5)), columns=list("abcde"))
    data["y"] = pd.qcut(0.4 * data.sum(axis=1) + rng.logistic(size=n), 8, labels=False) + 1
    frames = [data.assign(y=data["y"].map(node)).dropna() for node in NODES]
    formula = "y ~ a + b + c + d + e"

    def apart():
        return sum(om.catglm(formula, frame).llf for frame in frames)

    def whole():
        return om.pcglm(formula, data, tree=TREE).llf

    assert np.isclose(apart(), whole())
    return within(
        f"pcglm, 5 nodes, {n:,} rows, against the sum of its nodes' fits",
        best_time(whole, 7),
        best_time(apart, 7),
        1.5,
        "8 levels, 5 covariates; catglm on each node's rows, which are split beforehand",
    )


def candidates(fit):
    """The distinct node models that a selection compared, from its table."""
    table, levels = fit.selection, fit.levels
    code = {
        group_name(levels[a:b]): range(a, b) for a, b in combinations(range(len(levels) + 1), 2)
    }
    rows = []
    for row in table.itertuples():
        groups = [code[name] for name in row.children.split(" | ")]
        child = {level: k for k, group in enumerate(groups) for level in group}
        codes = " ".join(str(child.get(level, -1)) for level in range(len(levels)))
        rows.append((codes, row.covariates, row.link, row.llf, int(row.step == "cuts")))
    columns = ["child", "rhs", "link", "llf", "to_levels"]
    return pd.DataFrame(rows, columns=columns).drop_duplicates(columns[:3])


def selection_against_clm():
    pain = om.datasets.load_backpain()

    def select():
        return om.select_pcglm("pain ~ x1 + x2 + x3", pain)

    fits = candidates(select())
    r = run_r(["ordinal"], R_SELECTION, fits=fits, pain=pain.assign(code=pain["pain"].cat.codes))
    if r is not None:
        # clm's cauchit likelihood is inexact.
        alike = ~fits["link"].isin(["laplace", "cauchit"])
        np.testing.assert_allclose(fits["llf"][alike], np.array(r["llf"])[alike], atol=1e-3)
    return faster(
        "select_pcglm on back pain, against the same fits by ordinal::clm",
        best_time(select, 15),
        r and r["time"],
        5,
        f"{len(fits)} distinct fits; ours is the whole call, R's the clm calls alone, with logit "
        "in place of Laplace",
    )


def run():
    yield tree_against_nodes(1_000)
    yield tree_against_nodes(100_000)
    yield selection_against_clm()
