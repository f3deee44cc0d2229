"""Each family's time against the first release's: ``python -m benchmarks.against_release``."""

import os

from benchmarks.harness import in_new_process, released, seconds

WORK = """
import numpy as np, pandas as pd, ordmodels as om
from benchmarks.harness import best_time
rng = np.random.default_rng(0)
big = pd.DataFrame(rng.normal(size=(100_000, 20))).add_prefix("x")
for name in ("y", "y2", "y3"):
    big[name] = np.digitize(big.x0 - big.x1 + rng.logistic(size=len(big)), [-2, -0.7, 0.7, 2])
terms = " + ".join(big.columns[:20])
small, items, wine = big.iloc[:2000], om.datasets.load_neuroticism(), om.datasets.load_wine()
travel, fit = om.datasets.load_travel_mode(), om.clm(f"y ~ {terms}", big)
nests = {"air": ["air"], "ground": ["train", "bus", "car"]}
calls = {
    "clm, 72 rows": lambda: om.clm("rating ~ temp + contact", wine),
    "clm, 100,000 rows": lambda: om.clm(f"y ~ {terms}", big),
    "multinomial": lambda: om.catglm(f"y ~ {terms}", big, ratio="reference"),
    "get_margeff": fit.get_margeff,
    "ordgee": lambda: om.ordgee("y ~ sex*item", items),
    "pcglm": lambda: om.pcglm("y ~ x0 + x1", small, tree=[[0, 1], 2, [3, 4]]),
    "select_pcglm": lambda: om.select_pcglm("y ~ x0 + x1 + x2", small),
    "nested_logit": lambda: om.nested_logit(
        "choice ~ gcost + wait", travel, case="individual", alternative="mode", nests=nests
    ),
    "locscale_tree": lambda: om.locscale_tree("y ~ x0 + x1", small, max_splits=3, random_state=0),
    "mvord_tree": lambda: om.mvord_tree(
        "y + y2 + y3 ~ x0 + x1", small, repeats=2, min_leaf=200, penalty=0.01, random_state=0
    ),
    "torque": lambda: om.torque("y ~ x0 + x1 + x2", small, jitters=2, random_state=0),
}
result = {
    name: best_time(call, min(50, max(2, int(0.5 / best_time(call, 1)))), warm_up=False)
    for name, call in calls.items()
}
"""

if __name__ == "__main__":
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    before, now = released(WORK)[0], in_new_process(WORK)[0]
    for name, time in now.items():
        print(f"{name}: {time / before[name]:.2f}× ({seconds(time)}, {seconds(before[name])})")
