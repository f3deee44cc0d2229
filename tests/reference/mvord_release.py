"""Writes mvord_release.json: the first release's tree, which explicit options must still give.

python -m tests.reference.mvord_release
"""

import json
from pathlib import Path

CODE = """
import numpy as np, ordmodels as om
bfi = om.datasets.load_bfi().iloc[:700].assign(wave=np.sin(np.arange(700.0)))
fit = om.mvord_tree(
    "N1 + N3 ~ sex + age + education + wave", bfi, penalty=0.01, min_leaf=60, repeats=2,
    random_state=0,
)
large = fit.prune(alpha=0)
result = {
    "leaves": fit.n_leaves,
    "rules": large.leaves.rule.tolist(),
    "cv_cost": fit.pruning_table.cv_cost.round(5).tolist(),
    "llf": large.llf,
    "params": fit.prune(2).params.round(5).tolist(),
}
"""

if __name__ == "__main__":
    from benchmarks.harness import released

    Path(__file__).with_suffix(".json").write_text(json.dumps(released(CODE)[0]) + "\n")
