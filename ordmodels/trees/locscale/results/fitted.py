"""A location-scale tree as it is specified, and as it is fitted."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Literal, TypeAlias, get_args

import numpy as np
import pandas as pd

from ordmodels.aliases import Array
from ordmodels.core.links import Link
from ordmodels.core.numerics.parallel import progress_bar, workers
from ordmodels.stored import Stored
from ordmodels.trees.shared.nodes import Split, Tree
from ordmodels.trees.shared.results import TreeFitted, TreeSpec

Component: TypeAlias = Literal["location", "scale"]
COMPONENTS = get_args(Component)
MAX_SPLITS = 200
_SYMBOLS = {"location": "β", "scale": "γ"}


@dataclass(eq=False, kw_only=True)
class LocationScaleSpec(TreeSpec, tag="locscale.spec"):
    """The link, and for each component the positions of the covariates `offered` to it."""

    link: Link
    offered: list[list[int]]


@dataclass
class Step(Stored, tag="locscale.step"):
    """The best split at one step, and its test."""

    component: int
    node: int
    split: Split
    statistic: float
    pvalue: float = np.nan
    level: float = np.nan
    permutations: int = 0
    accepted: bool = True


@dataclass(eq=False)
class Blend(Stored, tag="locscale.blend"):
    """Keeps every answer possible in the leaves whose estimates run to infinity.

    Such a leaf predicts as if it had one more row, spread over the levels as all rows are.
    """

    #: The levels' shares of all rows.
    shares: Array
    #: By component and node, the added row's share of the leaf; zero for most leaves.
    parts: dict[str, Array]


@dataclass(eq=False, repr=False, kw_only=True)
class LocationScaleFitted(TreeFitted, tag="locscale.fitted"):
    """Both trees, the steps that grew them, and their joint fit."""

    title = "Location-Scale Tree Results"
    declared_as = "locscale_tree"
    spec: LocationScaleSpec
    #: Each component's leaf that is fixed at zero.
    reference: dict[str, int]
    steps: list[Step]
    permutations: int
    blend: Blend | None = None
    #: The nominal splits that failed their tests without ending the growth.
    passed_over: list[Step] = field(default_factory=list)

    def blend_for(self, unbounded: Array) -> Blend:
        """The blend for these parameters. Cutpoints that run away take every leaf with them."""
        y = self.sample.y
        w = self.sample.weights
        everywhere = unbounded[: len(self.response.levels) - 1].any()
        row = min(1.0, w.min())
        parts = {}
        for component, tree in self.trees.items():
            counts = np.array([0, *(node.count for node in tree.nodes.values())])
            away = everywhere | (self.by_node(component, unbounded) > 0)
            parts[component] = np.where(away, row / (counts + row), 0.0)
        return Blend(np.bincount(y, w) / w.sum(), parts)

    def offered(self, part: str) -> list[int]:
        return self.spec.offered[COMPONENTS.index(part)]

    def regrow(self, weights: Array, fraction: float, seed: int) -> dict[str, Tree]:
        from ordmodels.trees.locscale.kernel.growth import Growth, new_search  # imports numba

        if len(np.unique(self.sample.y[weights > 0])) < 2:
            return {part: Tree(weights.sum()) for part in COMPONENTS}
        options = self.options | {"min_leaf": fraction * self.options["min_leaf"]}
        search = new_search(self.spec, self.sample, weights, options)
        most = MAX_SPLITS if options["max_splits"] is None else options["max_splits"]
        growth = Growth(options["alpha"], self.permutations, most, seed, options["screen"])
        with workers(None, 1) as pool, progress_bar(None, "", False) as bar:
            growth.run(search, pool, bar)
        return dict(zip(COMPONENTS, search.trees, strict=True))

    def free_leaves(self, component: str) -> list[int]:
        """The leaves that have a parameter, from left to right."""
        return [n for n in self.trees[component].leaves if n != self.reference[component]]

    def kind(self) -> list[tuple[str, str]]:
        return [("Link", self.spec.link.name)]

    def terms(self) -> dict[str, list[int]]:
        first = len(self.response.levels) - 1
        columns = {}
        for component in COMPONENTS:
            count = len(self.free_leaves(component))
            if count:
                columns[component] = list(range(first, first + count))
            first += count
        return columns

    def by_node(self, component: str, params: Array) -> Array:
        """Each leaf's entry of `params`, at the leaf's number; zero for the reference."""
        values = np.zeros(max(self.trees[component].nodes) + 1)
        values[self.free_leaves(component)] = params[self.terms().get(component, [])]
        return values

    def leaf_label(self, component: str, joint: str, node: int) -> str:
        """A leaf's estimate and its rows, with `joint` between them."""
        value = self.by_node(component, self.params.to_numpy())[node]
        shown = "0" if node == self.reference[component] else f"{value:z.3f}"
        count = self.trees[component].nodes[node].count
        return f"{_SYMBOLS[component]} = {shown}{joint}n = {count:,.10g}"

    def _effect(self, component: str, x: np.ndarray, params: np.ndarray) -> np.ndarray:
        return self.by_node(component, params)[self.trees[component].route(x)]

    def linpred(self, frame: pd.DataFrame) -> pd.Series:
        x = self.spec.covariates.build(frame)
        return pd.Series(self._effect("location", x, self.params.to_numpy()), name="linpred")

    def prob(self, frame: pd.DataFrame, params: np.ndarray) -> np.ndarray:
        x = self.spec.covariates.build(frame)
        link = self.spec.link
        beta = self._effect("location", x, params)[:, None]
        gamma = self._effect("scale", x, params)[:, None]
        z = (params[: len(self.response.levels) - 1] - beta) / np.exp(gamma)
        from_below = np.diff(link.cdf(z), prepend=0.0, append=1.0)
        from_above = -np.diff(link.sf(z), prepend=1.0, append=0.0)
        # Each tail keeps its accuracy.
        prob = np.where(np.insert(z > 0, 0, False, axis=1), from_above, from_below) + 0.0
        if self.blend is None:
            return prob
        parts = [self.blend.parts[name][self.trees[name].route(x)] for name in COMPONENTS]
        part = np.maximum(*parts)
        return prob + part[:, None] * (self.blend.shares - prob)
