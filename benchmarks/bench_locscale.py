"""The location-scale tree against refitting each candidate in R, and on many rows."""

import numpy as np
import pandas as pd

import ordmodels as om
from benchmarks.harness import Row, best_time, faster, in_new_process, memory, run_r, within
from ordmodels.trees.shared.candidates import thresholds

FITS_PER_STEP = 30

# Each sampled fit is one permutation's candidate: the trees so far, and one more column.
R_REFITS = """
rows$y <- factor(rows$y)
refit <- function(step) {
  known <- data.frame(y = rows$y, location = factor(rows[[paste0("location", step)]]),
                      scale = factor(rows[[paste0("scale", step)]]), extra = 0)
  left <- rows[[paste0("left", step)]]
  inside <- !is.na(left)
  known$extra[inside] <- sample(left[inside])
  side <- function(part) c("1", if (nlevels(known[[part]]) > 1) part,
                           if (steps$component[step] == part) "extra")
  clm(reformulate(side("location"), "y"), scale = reformulate(side("scale")), data = known)
}
set.seed(1)
invisible(refit(1))
result <- sapply(seq_len(nrow(steps)), function(step)
  system.time(for (i in seq_len(steps$sample[step])) refit(step))[["elapsed"]] / steps$sample[step])
"""


def candidates(data, fit):
    """For each step: how many fits a plain search and test make, and the columns that R needs."""
    x = data.drop(columns="RET")
    cuts = {name: thresholds(x[name].to_numpy(float), np.ones(len(x))) for name in x}

    def count(values):
        return len(np.unique(np.searchsorted(cuts[values.name], values))) - 1

    steps, rows = pd.concat([fit.splits, fit.rejected_split]), pd.DataFrame({"y": data.RET})
    for number, step in steps.iterrows():
        leaves = fit.fit(alpha=1, max_splits=number - 1).apply()
        values = x[step.variable][leaves[step.component] == step.node]
        search = sum(x.groupby(leaves[part]).agg(count).to_numpy().sum() for part in leaves)
        steps.loc[number, "fits"] = search + step.permutations * count(values)
        rows = rows.join(leaves.add_suffix(str(number)))
        rows[f"left{number}"] = (values <= step.threshold).astype(int)
    return steps[["component", "fits"]].assign(sample=FITS_PER_STEP), rows


def against_r():
    what = "locscale_tree, retinopathy, 1,000 permutations, against ordinal::clm refits"
    try:
        data = om.datasets.fetch_retinopathy(download=False)
    except (ImportError, OSError):
        return Row(what, "run fetch_retinopathy() first", "≥ 1,000× as fast", None)

    def grow():
        return om.locscale_tree("RET ~ .", data, permutations=1000, random_state=0)

    steps, rows = candidates(data, grow())
    each = run_r(["ordinal"], R_REFITS, steps=steps, rows=rows)
    method = (
        f"R's time is scaled: {FITS_PER_STEP} fits timed at each of {len(steps)} steps, times that "
        f"step's candidates in the search and the permutations ({steps.fits.sum():,.0f} in all)."
    )
    return faster(what, best_time(grow), each and float(steps.fits @ each), 1000, method)


def large_data(n):
    """Scenario 4, with 14 more covariates of noise."""
    noise = np.random.default_rng(1).normal(size=(n, 14))
    data = om.datasets.simulate_locscale(n, random_state=0)
    return data.join(pd.DataFrame(noise).add_prefix("noise"))


def grow_large(data, max_splits=None):
    return om.locscale_tree("y ~ .", data, max_splits=max_splits, random_state=0, progress=False)


def held_out_ctree(data, response, training):
    """Probabilities from R's partykit::ctree for the rows outside each training mask.

    `training` has a row for each replication. None if partykit is not installed.
    """
    code = f"""
    rows${response} <- ordered(rows${response})
    result <- unname(lapply(masks, function(mask) unname(
      predict(ctree({response} ~ ., rows[mask == 1, ]), rows[mask == 0, ], type = "prob"))))
    """
    return run_r(["partykit"], code, rows=data, masks=pd.DataFrame(training.T.astype(int)))


def run():
    yield against_r()
    splits, peak = in_new_process(
        "from benchmarks.bench_locscale import grow_large, large_data\n"
        "result = len(grow_large(large_data(100_000)).splits)"
    )
    method = f"Peak of the whole process; simulated data, grown to its end at {splits} splits."
    yield memory("locscale_tree, 100,000 rows × 20 covariates", peak, 1e9, method)
    small, large = large_data(10_000), large_data(100_000)
    yield within(
        "locscale_tree, 100,000 rows against 10,000",
        best_time(lambda: grow_large(large, 4), 2),
        best_time(lambda: grow_large(small, 4), 2),
        10,
        "Simulated data, 20 covariates, four splits, 4,000 permutations each.",
    )
