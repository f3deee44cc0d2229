"""TORQUE's two kernels against their plain forms, and a whole fit at scale."""

import math
import time

import numpy as np
import pandas as pd

from benchmarks.harness import (
    Row,
    best_time,
    faster,
    in_new_process,
    memory,
    run_r,
    seconds,
    within,
)
from ordmodels.datasets.torque import simulate_lsoa
from ordmodels.quantile.kernel.rank_criterion import rank_maximiser, shift_grid
from ordmodels.quantile.kernel.regression import QuantileSolver

ROWS = 4000
FIT = """
import time
import ordmodels as om
from ordmodels.datasets.torque import simulate_lsoa

def fit(data):
    start = time.perf_counter()
    om.torque("status ~ .", data, weights="weight", weight_type="sampling", indices=2,
              jitters=2, random_state=0)
    return time.perf_counter() - start

fit(simulate_lsoa(500, random_state=0))
result = [fit(simulate_lsoa(n, random_state=0)) for n in (40_000, 400_000)]
"""


def double_sum(z, t, grid):
    """The maximiser from every pair of rows. One pass over the pairs serves all targets."""
    falling = np.argsort(-t)
    z = z[falling]
    upper = (t >= np.quantile(t, 0.5, method="inverted_cdf")).sum()
    differences = z[:, None] - z
    np.fill_diagonal(differences, -np.inf)
    criterion = []
    for shift in grid:
        apart = differences >= shift
        counts = [np.count_nonzero(row) for row in apart]
        criterion.append(np.cumsum(counts) - np.count_nonzero(apart[:, :upper]))
    return grid[np.argmax(criterion, axis=0)][::-1]


def run():
    data, rng = simulate_lsoa(ROWS, random_state=0), np.random.default_rng(0)
    x = data.drop(columns=["status", "weight"]).to_numpy(float)
    y, w = data["status"].cat.codes.to_numpy() + rng.random(ROWS), data["weight"].to_numpy()
    design = np.column_stack([np.ones(ROWS), x])

    z, ones = design @ np.linalg.lstsq(design, y, rcond=None)[0], np.ones(ROWS)
    grid = shift_grid(z)
    start = time.perf_counter()
    plain = double_sum(z, y, grid)
    plain_time = time.perf_counter() - start
    np.testing.assert_array_equal(rank_maximiser(z, y, ones, grid), plain)
    yield faster(
        "Rank transformation against the plain double sum, 4,000 rows",
        best_time(lambda: rank_maximiser(z, y, ones, grid), 5),
        plain_time,
        100,
        "401 grid points. The double sum is in numpy, with one pass over all pairs for each "
        "point. The two maximisers are equal at every row.",
    )

    theirs = run_r(
        ["quantreg"],
        """fit <- function() rq(y ~ . - w, 0.25, d, weights = w, method = "fn")
        r <- d$y - cbind(1, as.matrix(d[1:14])) %*% coef(fit())
        result <- list(time = best_time(function() for (i in 1:10) fit()) / 10,
                       loss = sum(d$w * r * (0.25 - (r < 0))))""",
        d=pd.DataFrame(x).add_prefix("x").assign(y=y, w=w),
    )
    if theirs:
        r = y - design @ QuantileSolver(design, w).solve(y, 0.25)[0]
        np.testing.assert_allclose(w @ (r * (0.25 - (r < 0))), theirs["loss"], rtol=1e-8)
    yield within(
        'One quantile regression against quantreg\'s rq(method="fn"), 4,000 × 14',
        best_time(lambda: QuantileSolver(design, w).solve(y, 0.25), 10),
        theirs and theirs["time"],
        2,
        "Weighted, at the lower quartile; rq's time includes reading its formula. The objectives "
        "agree to a relative 1e-8.",
    )

    (small, large), peak = in_new_process(FIT)
    expected = 10 * math.log(400_000) / math.log(40_000)
    method = "14 covariates, sampling weights, two indices, 23 quantiles, two jitters."
    yield Row(
        "TORQUE's time from 40,000 to 400,000 rows",
        f"{large / small:.1f}× ({seconds(small)} to {seconds(large)})",
        f"about n log n ({expected:.1f}×): ≤ {1.5 * expected:.0f}×",
        large / small <= 1.5 * expected,
        method,
    )
    yield memory("TORQUE's peak memory at 400,000 rows", peak, 2e9, method)
