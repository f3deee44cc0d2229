"""The tree for several ordinal responses, against fitting each candidate with scipy's BFGS."""

import time
from itertools import product

import numpy as np
from scipy.optimize import minimize

import ordmodels as om
from benchmarks.harness import (
    Row,
    best_time,
    faster,
    in_new_process,
    memory,
    seconds,
    within,
)
from benchmarks.sim_mvord import FORMULA, node_sample
from ordmodels.core.results import fitted
from ordmodels.datasets.brocs import simulate_brocs
from ordmodels.trees.multivariate.kernel import criteria, fitting, normaliser
from ordmodels.trees.shared.candidates import level_subsets

SAMPLED = 200
MIN_LEAF = 48  # the default for six responses of three levels
TEN_ITEMS = """
import time, numpy as np, ordmodels as om
rng = np.random.default_rng(0)
x = rng.normal(size=(2000, 1))
trait = 0.8 * (x > 0) + rng.normal(0, 0.7, x.shape)
y = np.digitize(trait + rng.normal(size=(2000, 10)), [-1, 0, 0.8, 1.8])
def timed(rows=2000, **options):
    began = time.process_time()
    om.MultivariateOrdinalTree(y[:rows], x[:rows]).fit(random_state=0, progress=False, **options)
    return time.process_time() - began
timed(600, folds=None, max_depth=1)
"""


def statistics(codes):
    """The published (y, w) for responses of three levels."""
    y = (np.asarray(codes)[:, :, None] > np.arange(2)).astype(float)
    w = np.einsum("ijk,ijl->ikl", np.cumsum(y, axis=1) - y, y)
    return np.hstack([y.reshape(len(y), -1), w.reshape(len(y), -1)])


def all_patterns(responses):
    return statistics(list(product(range(3), repeat=responses)))


def bfgs(mean, patterns, start):
    """The estimates, from scipy's BFGS with the exact gradient."""

    def objective(params):
        energy = patterns @ params
        weights = np.exp(energy - energy.max())
        total = weights.sum()
        return energy.max() + np.log(total) - params @ mean, weights @ patterns / total - mean

    return minimize(objective, start, jac=True, method="BFGS").x


def solver_times(responses, rows, runs=100):
    """Processor seconds for one fit of the node model, given the rows' statistics."""
    patterns, spent = all_patterns(responses), {"Newton": [], "simplified": [], "BFGS": []}
    for seed in range(runs + 1):
        codes = node_sample(responses, rows, seed)
        node = criteria.make_criterion("ordinal", codes, (3,) * responses, 0.01)
        lattice, published = node.lattice, statistics(codes)
        chain = normaliser.new_chain(lattice)
        for method, times in spent.items():
            began = time.process_time()
            if method == "BFGS":
                bfgs(published.mean(axis=0), patterns, np.zeros(lattice.dimension))
            else:
                total = node.stats.sum(axis=0)
                fit = fitting.new_fit(lattice, chain, criteria.independence(lattice, total))
                if method == "simplified":
                    fit[fitting.METRIC :] = np.linalg.inv(np.cov(node.stats[:, 1:].T))
                fitting.maximise(lattice, chain, fit, total[1:] / rows, method == "Newton", 10_000)
            times.append(time.process_time() - began)
    return {method: np.mean(times[1:]) for method, times in spent.items()}  # the first warms up


def candidates(data):
    """The allowed splits of a fully grown tree, as (the node's rows, those that go left)."""
    fit = fitted(om.mvord_tree(FORMULA, data, folds=None))
    x, kinds, found = fit.spec.x, fit.spec.covariates.kinds, []
    for number, rows in fit.tree.descend(x):
        if not fit.tree.nodes[number].children:
            continue
        for column, kind in zip(x[rows].T, kinds, strict=True):
            values, codes = np.unique(column, return_inverse=True)
            k = len(values)
            sides = level_subsets(k) if kind == "nominal" else np.tri(k - 1, k, dtype=bool)
            found += [
                (rows, left)
                for left in sides[:, codes]
                if MIN_LEAF <= left.sum() <= len(rows) - MIN_LEAF
            ]
    return found


def bfgs_time(data):
    """Seconds for the candidates of the full tree and of 50 fold trees, and their number."""
    rng, patterns = np.random.default_rng(0), all_patterns(6)
    fold = rng.permutation(len(data)) % 5
    count = len(candidates(data))
    for held in range(5):
        training = data[fold != held]
        found = candidates(training)
        count += 10 * len(found)
    stats, spent = statistics(training.iloc[:, :6]), 0.0
    for place in rng.choice(len(found), SAMPLED, replace=False):
        rows, left = found[place]
        parent, *children = (
            (stats[part].sum(axis=0) + 0.01 * patterns.mean(axis=0)) / (len(part) + 0.01)
            for part in (rows, rows[left], rows[~left])
        )
        start = bfgs(parent, patterns, np.zeros(16))
        began = time.perf_counter()
        for mean in children:
            bfgs(mean, patterns, start)
        spent += time.perf_counter() - began
    return spent / SAMPLED * count, count


def timed_in_new_process(rows, repeats):
    return in_new_process(
        "import ordmodels as om\n"
        "from benchmarks.harness import best_time\n"
        f"data = om.datasets.simulate_brocs({rows}, random_state=0)\n"
        f"fit = lambda d: om.mvord_tree({FORMULA!r}, d, max_depth=5, random_state=0)\n"
        "fit(data[:200])\n"
        f"result = best_time(lambda: fit(data), {repeats}, warm_up=False)"
    )


def ten_items():
    ours = in_new_process(TEN_ITEMS + "result = timed()")[0]
    what = "mvord_tree, 2,000 rows × 10 five-level items, one continuous covariate"
    method = "Processor time with the defaults, after warm-up."
    return Row(what, seconds(ours), "< 10 s", ours < 10, method)


def run():
    data = simulate_brocs(random_state=0)
    theirs, count = bfgs_time(data)  # this also warms up the compiled code
    ours = best_time(lambda: om.mvord_tree(FORMULA, data, random_state=0), 2, warm_up=False)
    what = "mvord_tree, 6,800 rows × 22 covariates × 6 responses, 10 × 5 folds"
    method = (
        "One process, after warm-up. BFGS has the exact gradient, ready sums and the parent's "
        f"estimates as its start. It is timed on {SAMPLED} candidates and scaled to {count:,}: "
        "those of the full tree, and ten times those of five fold trees."
    )
    yield faster(f"{what}, against BFGS for each candidate", ours, theirs, 200, method)
    yield Row(what, seconds(ours), "< 30 s", ours < 30, "One process, after warm-up.")
    (small, _), (large, peak) = timed_in_new_process(6800, 2), timed_in_new_process(68_000, 1)
    method = "max_depth=5 and 10 × 5 folds, after warm-up."
    yield within("mvord_tree, 68,000 rows against 6,800", large, small, 10, method)
    yield memory("mvord_tree, 68,000 rows", peak, 1e9, "Peak of the whole process.")
    yield ten_items()
