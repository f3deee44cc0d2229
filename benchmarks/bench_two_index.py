"""The joint two-index fit against TORQUE, and as the rows grow."""

import ordmodels as om
from benchmarks.harness import best_time, within
from ordmodels.datasets import simulate_lsoa

FORMULA = "status ~ . - weight"


def run():
    small, large = (simulate_lsoa(n, random_state=0) for n in (4000, 40_000))
    ours = best_time(lambda: om.two_index(FORMULA, small))
    yield within(
        "two_index against torque, 4,000 × 14",
        ours,
        best_time(lambda: om.torque(FORMULA, small, random_state=0), 2),
        1,
        "Simulated data, and both functions' defaults. two_index's time includes its test, its "
        "choice of smoothing and its standard errors.",
    )
    yield within(
        "two_index at 40,000 rows against 4,000",
        best_time(lambda: om.two_index(FORMULA, large), 1, warm_up=False),
        ours,
        13,
        "About ten times. A Newton step's cost is proportional to the rows; their number varies.",
    )
