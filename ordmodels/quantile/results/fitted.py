"""A fitted TORQUE model: its stages, and its coefficients by index and quantile."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from ordmodels.aliases import Array
from ordmodels.core.features.needs import Need
from ordmodels.core.fitted import Fitted
from ordmodels.core.inference.covariance import Clusters, Covariance
from ordmodels.errors import FitError, NotApplicableError
from ordmodels.formula import Design
from ordmodels.quantile.kernel.canonical import Canonical
from ordmodels.quantile.kernel.stages import QuantileProcess, Stages
from ordmodels.quantile.reading import TorqueSpec

#: A reference whose slope per standard deviation is below this share of the largest is weak.
#: A later index has small and noisy slopes, and asks for more.
_WEAK_FIRST = 0.1
_WEAK_LATER = 0.25
NO_COVARIANCE = Covariance(
    why_not="TORQUE has standard errors only after a bootstrap. Call fit.bootstrap(200), or pass "
    "bootstrap=200 to torque."
)


def block_names(blocks: Iterable[tuple[int, float]]) -> list[str]:
    """The name of each (index, quantile)."""
    return [f"index{index}:q{tau:.12g}" for index, tau in blocks]


@dataclass(eq=False, repr=False, kw_only=True)
class TorqueFit(Fitted, tag="quantile.torque_fit"):
    """The fitted stages. `params` has a block of coefficients for each (index, quantile)."""

    title = "Transformed Ordinal Quantile Regression"
    declared_as = "torque"

    spec: TorqueSpec
    canonical: Canonical
    process: QuantileProcess
    #: The column that the slopes are shown relative to.
    reference: int
    #: Whether every covariate is discrete.
    discrete: bool
    #: Bootstrap samples × blocks × columns.
    draws: Array | None = None
    #: The columns' standard deviations.
    spreads: Array | None = None

    def designs(self) -> dict[str, Design]:
        return {"{}": self.design}

    def with_draws(self, draws: Array, clusters: Clusters | None) -> Self:
        by_block = draws.reshape(len(draws), len(self.blocks), -1)
        return replace(super().with_draws(draws, clusters), draws=by_block)

    @property
    def design(self) -> Design:
        return self.spec.index.design

    @property
    def n_indices(self) -> int:
        return len(self.process.chains[0].transformations)

    @property
    def blocks(self) -> pd.MultiIndex:
        pairs = self.spec.blocks(self.n_indices)
        return pd.MultiIndex.from_tuples(pairs, names=["index", "quantile"])

    @property
    def by_block(self) -> Array:
        return self.params.to_numpy().reshape(-1, len(self.design.names) + 1)

    def absorbed(self) -> dict[str, bool]:
        terms = super().absorbed().items()
        return {f"{block}:{t}": wholly for block in block_names(self.blocks) for t, wholly in terms}

    def terms(self) -> dict[str, list[int]]:
        stride = len(self.design.names) + 1  # Each block starts with its intercept.
        positions = {}
        for k, block in enumerate(block_names(self.blocks)):
            first_slope = k * stride + 1
            for term, columns in self.design.terms.items():
                positions[f"{block}:{term}"] = [first_slope + column for column in columns]
        return positions

    @property
    def flat(self) -> np.ndarray:
        """For each block, whether it is a later index's median, which has no trend left to find."""
        return np.array([index > 1 and tau == 0.5 for index, tau in self.blocks])

    def weak_reference(self) -> list[str]:
        """The blocks in which the reference's slope is so small that it blows up the ratios."""
        if self.spreads is None:
            return []
        sizes = np.abs(self.by_block[:, 1:]) * self.spreads
        share = np.where(self.blocks.get_level_values(0) == 1, _WEAK_FIRST, _WEAK_LATER)
        weak = sizes[:, self.reference] < share * sizes.max(axis=1)
        return block_names(self.blocks[weak & ~self.flat])

    def relative(self, coefficients: Array, relative_to: str | None) -> Array:
        """The slopes over the reference's; zero stays zero, and any other over zero is NaN."""
        j = self.reference if relative_to is None else self.spec.index.position(relative_to)
        slopes = np.where(self.flat[:, None], 0.0, coefficients[..., 1:])
        base = slopes[..., [j]]
        return np.where(slopes == 0, 0.0, slopes / np.where(base == 0, np.nan, base))

    def refit(self, rows: np.ndarray, weights: Array) -> Array:
        """The estimates from these rows, with this fit's jitters and number of indices."""
        spec = self.spec
        jitters = self.options["jitters"]
        seed = self.options["random_state"]
        n_levels = len(self.response.levels)
        taus = np.array(spec.quantiles)
        if len(np.unique(self.sample.y[rows])) < n_levels:
            raise FitError("These rows lack a level of the response.")
        drawn = spec.index.rows(self.sample, weights, rows)
        canonical = spec.index.cancor(drawn, jitters, seed)
        smooth = spec.transform == "smooth"
        stages = Stages(drawn, canonical, n_levels, self.n_indices, taus, smooth, jitters, seed)
        process = stages.process([stages.chain(version) for version in range(jitters)])
        return process.coefficients(taus).ravel()

    @property
    def why_rough(self) -> str:
        steps = self.spec.transform == "step"
        return 'transform="step" makes the probabilities jump' if steps else ""

    def at_rows(self, frame: pd.DataFrame, function: Callable[[Array], Array]) -> Array:
        """`function` of the design's rows; NaN where a term is undefined."""
        x = self.design.build(frame)
        defined = np.isfinite(x).all(axis=1, keepdims=True)
        return np.where(defined, function(np.where(defined, x, 0)), np.nan)

    def prob(self, frame: pd.DataFrame, params: Array) -> Array:
        if not np.array_equal(params, self.params.to_numpy()):
            raise NotApplicableError(self.lacks(Need.DELTA))
        cumulative = self.at_rows(frame, self.process.cumulative)
        return np.maximum(np.diff(cumulative, axis=1, prepend=0), 0)

    def linpred(self, frame: pd.DataFrame) -> pd.DataFrame:
        values = self.design.build(frame) @ self.by_block[:, 1:].T + self.by_block[:, 0]
        return pd.DataFrame(values, columns=self.blocks)
