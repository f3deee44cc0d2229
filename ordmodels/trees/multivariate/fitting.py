"""Grow the large tree, and cross-validate its subtrees."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ordmodels.aliases import Array
from ordmodels.core.numerics.parallel import parallel_map, root_seed, task_rng
from ordmodels.trees.multivariate.kernel import pruning
from ordmodels.trees.multivariate.kernel.criteria import make_criterion
from ordmodels.trees.multivariate.kernel.growth import Grower
from ordmodels.trees.multivariate.kernel.shrinkage import ROOT_ROWS, choose_shrinkage
from ordmodels.trees.multivariate.reading import MultivariateSpec
from ordmodels.trees.shared.nodes import Tree


@dataclass
class LargeTree:
    """The unpruned tree, each node's cost, and the table of its nested subtrees."""

    tree: Tree
    cost: Array
    sequence: pd.DataFrame
    #: The rows that are spread over all patterns, and those that are borrowed from a parent.
    spread: float
    shrinkage: float
    converged: bool


def _run_fold(shared: tuple[Any, ...], task: tuple[int, int]) -> pruning.FoldCurve:
    grower, weights, divisible, folds, seed = shared
    repeat, fold = task
    held = pruning.held_out(weights, divisible, folds, fold, task_rng(seed, repeat))
    return pruning.fold_curve(grower, weights, held)


def grow_large(spec: MultivariateSpec, weights: Array, options: Mapping[str, Any]) -> LargeTree:
    """The large tree under the checked options of a fit. A weight of zero leaves a row out."""
    used = slice(None) if weights.all() else weights > 0
    y = spec.sample.y[used]
    x = spec.x[used]
    weights = weights[used]
    shrinks = options["penalty"] == "auto"
    divisible = spec.sample.weight_type == "frequency"
    spread = ROOT_ROWS if shrinks else options["penalty"]
    criterion = make_criterion(options["criterion"], y, spec.levels, spread)
    criterion.screened = shrinks if options.get("screen") is None else bool(options["screen"])
    nominal = np.array([kind == "nominal" for kind in spec.covariates.kinds], dtype=bool)
    grower = Grower(criterion, x, nominal, options["min_leaf"], options["max_depth"])
    if shrinks:
        criterion.shrinkage = choose_shrinkage(grower, weights, divisible)
    grown = grower.grow(weights)

    table = pd.DataFrame(pruning.sequence(grown.tree, grown.cost))
    table["cv_cost"] = table["cv_se"] = np.nan
    folds = options["folds"]
    repeats = options["repeats"]
    converged = grown.converged
    if folds is not None:
        shared = (grower, weights, divisible, folds, root_seed(options["random_state"]))
        how = {name: options.get(name) for name in ("n_jobs", "progress")}
        runs = parallel_map(_run_fold, shared, np.ndindex(repeats, folds), label="Folds", **how)
        least = table["alpha"].to_numpy()
        alphas = pruning.best_in_ranges(runs, least) if shrinks else pruning.typical(least)
        by_repeat = (runs[first : first + folds] for first in range(0, len(runs), folds))
        costs = np.array([pruning.summed(curves, alphas) for curves in by_repeat])
        table["cv_cost"] = costs.mean(axis=0)
        table["cv_se"] = pd.DataFrame(costs).std()
        converged &= all(run.converged for run in runs)
    return LargeTree(grown.tree, grown.cost, table, spread, criterion.shrinkage, converged)


def alpha_by_rule(table: pd.DataFrame, rule: pruning.Rule) -> tuple[float, pruning.Rule]:
    """The penalty per leaf that a rule chooses, and the rule: one repeat allows only "min"."""
    rule = "min" if table["cv_se"].isna().all() else rule
    place = pruning.choose(table["cv_cost"].to_numpy(), table["cv_se"].to_numpy(), rule)
    return table["alpha"].iloc[place], rule
