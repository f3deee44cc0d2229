"""Grow the two trees: search, test, split, until a test fails or a limit is met."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from ordmodels.core.numerics.parallel import Workers
from ordmodels.errors import InputError, check_count
from ordmodels.formula import Sample
from ordmodels.trees.locscale.kernel.permutation import PermutationTest, sequential_pvalue
from ordmodels.trees.locscale.kernel.search import Binned, Candidate, Search
from ordmodels.trees.locscale.results.fitted import MAX_SPLITS, LocationScaleSpec, Step
from ordmodels.trees.shared.candidates import thresholds

if TYPE_CHECKING:
    from tqdm import tqdm

_BLOCKS_PER_WORKER = 5


def choose_permutations(permutations: int | str, alpha: float, n_available: int) -> int:
    """The number of permutations, where the root offers `n_available` covariates; 0 for no test."""
    auto = isinstance(permutations, str) and permutations == "auto"
    given = 0 if auto else check_count('permutations, unless "auto",', permutations)
    if alpha == 1:
        return 0
    level = alpha / max(n_available, 1)
    if auto:
        return max(1000, math.ceil(5 / level - 1e-9))
    if not passes(1 / (given + 1), level):
        raise InputError(
            f"No split can pass with permutations={given}: the smallest p-value is 1/{given + 1}, "
            f"and the test's level is alpha / {n_available} = {level:.3g}. Use at least "
            f'{math.ceil(1 / level - 1e-9) - 1:,} permutations, or "auto".'
        )
    return given


def passes(pvalue: float, level: float) -> bool:
    """Whether a p-value is at most the level, rounding apart."""
    return pvalue <= level * (1 + 1e-12)


def _run_block(_: None, task: tuple[PermutationTest, int]) -> np.ndarray:
    test, block = task
    return test.run_block(block)


def _blocks(test: PermutationTest, pool: Workers, report: Callable) -> Iterator[np.ndarray]:
    """A test's blocks in order. Workers run a few at a time, so that the test can stop early."""
    wave = 1 if pool.count == 1 else _BLOCKS_PER_WORKER * pool.count
    for first in range(0, test.n_blocks, wave):
        tasks = [(test, block) for block in range(first, min(first + wave, test.n_blocks))]
        for block in list(pool.map(_run_block, tasks)):
            report(len(block) * int(test.offered.sum()))
            yield block


@dataclass
class Growth:
    """The rules for growing. With no permutations, every best split is made."""

    alpha: float
    permutations: int
    max_splits: int
    seed: int
    screened: bool
    #: The nominal splits that failed their tests at steps where a weaker split then passed.
    passed_over: list[Step] = field(default_factory=list)

    def run(self, search: Search, pool: Workers, bar: tqdm) -> list[Step]:
        """Grow `search`'s trees in place. The last step returned may be a rejected one.

        A factor whose levels were ordered by the response can have the largest ratio by chance,
        and would hide the other covariates. So where it fails its test, the next best is tried.
        The test's level has already paid for trying every covariate.
        """
        steps: list[Step] = []
        failed: list[Step] = []
        while len(steps) < self.max_splits:
            bar.set_description_str(f"Split {len(steps) + 1}, candidates", refresh=False)
            best = search.best(self.screened, bar.update)
            if best is None:
                break
            step = self._tested(search, best, len(steps), pool, bar)
            if step.accepted:
                search.accept(best)
                steps.append(step)
                self.passed_over += failed
                failed = []
                continue
            failed.append(step)
            scan = best.scan
            if search.reordering(scan) is None:
                break
            search.set_aside.add((scan.component, scan.node, scan.variable))
        return steps + failed[:1]

    def _tested(
        self, search: Search, best: Candidate, number: int, pool: Workers, bar: tqdm
    ) -> Step:
        scan = best.scan
        step = Step(scan.component, scan.node, search.split(best)[0], best.ratio)
        if self.permutations:
            observed = (scan.leaf, scan.table, scan.offered, best.ratio)
            drawn = (self.permutations, self.seed, number)
            test = PermutationTest(*observed, *drawn, self.screened, search.reordering(scan))
            step.level = self.alpha / search.n_available(scan.component, scan.node)
            step.pvalue, step.permutations = sequential_pvalue(
                _blocks(test, pool, bar.update), self.permutations, step.level
            )
            step.accepted = passes(step.pvalue, step.level)
        return step


def new_search(
    spec: LocationScaleSpec, sample: Sample, weights: np.ndarray, options: Mapping[str, Any]
) -> Search:
    """Two roots, ready to grow under the checked options of a fit.

    A weight of zero leaves a row out, but the thresholds are always the whole sample's.
    """
    used = slice(None) if weights.all() else weights > 0
    # The levels that still have rows are numbered without gaps.
    new_code = np.cumsum(np.bincount(sample.y, weights) > 0) - 1
    y = new_code[sample.y[used]]
    w = weights[used]
    binned = []
    for x, kind in zip(spec.x.T, spec.covariates.kinds, strict=True):
        cuts = thresholds(x, sample.weights, options["thresholds"]) if kind == "numeric" else None
        binned.append(Binned(x[used], kind, y, w, cuts))
    depth = MAX_SPLITS if options["max_depth"] is None else options["max_depth"]
    return Search(binned, spec.offered, y, w, spec.link, options["min_leaf"], depth)
