"""A survey design as it was read from the data, and the variance that it gives a total."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import sparse

from ordmodels.aliases import Array
from ordmodels.errors import InputError, listing
from ordmodels.formula.survey.spec import Center, Lonely
from ordmodels.stored import Stored


def sums_by(codes: np.ndarray, values: Array, count: int, weights: Array | None = None) -> Array:
    """The weighted sum of the rows of `values` for each of the codes 0, ..., `count` − 1."""
    if weights is None:
        weights = np.ones(len(codes))
    adder = sparse.csc_array((weights, codes, np.arange(len(codes) + 1)), (count, len(codes)))
    return np.asarray(adder @ values)


@dataclass(eq=False, repr=False, kw_only=True)
class SurveyDesign(Stored, rows="codes"):
    """The whole sample's units, and those of some rows. Units with none of the rows still count."""

    #: Each row's unit of the last stage: 0, ..., `count` − 1, or −1 if it is not in the sample.
    codes: np.ndarray
    count: int
    #: The data's columns that describe the design.
    columns: list[str]
    #: The design's entries at the top of a summary, and its description below.
    facts: list[tuple[str, object]]
    note: str
    #: The degrees of freedom that the user gave.
    fixed_df: float | None

    def take(self, rows: np.ndarray) -> Self:
        """The same design, for some of these rows (a mask or positions)."""
        return replace(self, codes=self.codes[rows])

    def domain(self, rows: np.ndarray) -> Self:
        """`take`, for the rows that a model will fit, which must have a variance."""
        return self.take(rows)

    def df(self) -> float:
        """The degrees of freedom of a variance from these rows."""
        df = self.fixed_df or self._df()
        if df < 1:
            raise InputError(
                "The fitted rows leave the design no degrees of freedom: they lie in one cluster, "
                "or in one of each stratum. Widen subset=, or merge strata. To take another "
                "number on trust, give Survey df=."
            )
        return float(df)

    def _df(self) -> int:
        raise NotImplementedError

    def confined(self, kinds: np.ndarray) -> np.ndarray:
        """Those of the rows' `kinds` (0, 1, ...) that are known to lie in one drawn cluster."""
        return np.empty(0, dtype=np.intp)

    def variance(self, totals: Array) -> Array:
        """The variance of the sum of `totals`, which has a row for each unit."""
        raise NotImplementedError


def units_of(kinds: np.ndarray, units: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each of the rows' `kinds` (0, 1, ...), a unit that has it, and whether no other does."""
    one_unit = np.zeros(kinds.max() + 1, dtype=units.dtype)
    one_unit[kinds] = units
    rows_elsewhere = np.bincount(kinds, units != one_unit[kinds])
    return one_unit, rows_elsewhere == 0


@dataclass(eq=False, repr=False)
class Stage(Stored, tag="formula.survey_stage"):
    """Units drawn within groups: within the strata, or within the units of the stage before."""

    #: For each unit of the last stage, the unit of this one that holds it.
    unit: np.ndarray
    #: Each unit's group.
    group: np.ndarray
    #: For each group, the share of its units that was not drawn, times that of the earlier
    #: stages that was.
    share: Array
    #: The names of the groups that have one unit, and more in the population.
    lonely: dict[int, Hashable]


@dataclass(eq=False, repr=False, kw_only=True)
class Stages(SurveyDesign, tag="formula.survey_stages", rows="stages"):
    """Clusters within strata."""

    stages: list[Stage]
    lonely: Lonely

    def _reached(self, stage: Stage) -> np.ndarray:
        """The groups that hold some of the rows."""
        return np.flatnonzero(np.bincount(stage.group[stage.unit[self.codes]]))

    def domain(self, rows: np.ndarray) -> Self:
        taken = self.take(rows)
        for stage in self.stages:
            reached = taken._reached(stage).tolist()
            names = [stage.lonely[group] for group in reached if group in stage.lonely]
            if names and self.lonely == "error":
                raise InputError(_lonely_message(names, stage is self.stages[0]))
            if self.lonely == "average" and len(names) == len(reached):
                raise InputError(
                    'lonely="average" has nothing to average: every stratum has one cluster. Merge '
                    'strata in pairs, or use lonely="adjust".'
                )
        if not any(stage.share[taken._reached(stage)].any() for stage in self.stages):
            raise InputError(
                "fpc= says that every unit of the population was drawn, which leaves no sampling "
                "error. Give the population's sizes, or leave fpc= out."
            )
        return taken

    def confined(self, kinds: np.ndarray) -> np.ndarray:
        first = self.stages[0]
        unit, alone = units_of(kinds, first.unit[self.codes])
        drawn_by_chance = first.share[first.group[unit]] > 0
        return np.flatnonzero(alone & drawn_by_chance)

    def _df(self) -> int:
        first = self.stages[0]
        clusters = len(np.unique(first.unit[self.codes]))
        strata = len(self._reached(first))
        return clusters - strata

    def variance(self, totals: Array) -> Array:
        variance = np.zeros((totals.shape[1], totals.shape[1]))
        for stage in self.stages:
            variance += self._stage_variance(stage, totals)
        return variance

    def _stage_variance(self, stage: Stage, totals: Array) -> Array:
        """The scatter of a stage's units about their groups' means, times n / (n − 1)."""
        unit_totals = sums_by(stage.unit, totals, len(stage.group))
        sizes = np.bincount(stage.group)
        means = sums_by(stage.group, unit_totals, len(sizes)) / sizes[:, None]
        scale = stage.share * sizes / np.maximum(sizes - 1, 1)
        lonely = list(stage.lonely)
        if self.lonely == "adjust":
            means[lonely] = 0.0  # the mean of all scores
        elif self.lonely == "average":
            share_with_a_variance = np.isin(self._reached(stage), lonely, invert=True).mean()
            scale /= share_with_a_variance or 1.0
        deviations = unit_totals - means[stage.group]
        return np.asarray((deviations.T * scale[stage.group]) @ deviations)


def _lonely_message(names: list[Hashable], first_stage: bool) -> str:
    if len(names) > 1:
        subject = f"{'Strata' if first_stage else 'Clusters'} {listing(names)} have"
    else:
        subject = f"{'Stratum' if first_stage else 'Cluster'} {listing(names)} has"
    unit = "cluster" if first_stage else "unit of the next stage"
    return (
        f"{subject} only one {unit}, "
        "which gives no variance. If you took rows out of the data, pass them all and choose with "
        "subset=. Otherwise merge such a stratum with a similar one, or give Survey "
        'lonely="adjust" (measure it from the overall mean, which is cautious), lonely="average" '
        '(give it the others\' average variance) or lonely="certainty" (it was sure to be drawn, '
        "and adds none)."
    )


@dataclass(eq=False, repr=False, kw_only=True)
class Replicates(SurveyDesign, tag="formula.survey_replicates", rows="factors"):
    """Replicate weights."""

    #: Units by replicates: what multiplies the unit's weight.
    factors: Array
    #: What multiplies each replicate's squared deviation.
    scales: Array
    center: Center

    def domain(self, rows: np.ndarray) -> Self:
        used, codes = np.unique(self.codes[rows], return_inverse=True)
        factors = self.factors[used]
        complete = np.isfinite(factors).all(axis=1)
        if not complete.all():
            raise InputError(
                f"Replicate weights are missing or infinite in {(~complete[codes]).sum():,} of the "
                "rows to be fitted. Fill them in, with zero where a replicate leaves the row out."
            )
        return replace(self, codes=codes, count=len(used), factors=factors)

    def _df(self) -> int:
        factors = self.factors[np.unique(self.codes)]
        eigenvalues = np.linalg.eigvalsh(factors.T @ factors)
        rank = int((eigenvalues > 1e-10 * eigenvalues[-1]).sum())
        return rank - 1

    def variance(self, totals: Array) -> Array:
        return self.spread(self.factors.T @ totals - totals.sum(axis=0))

    def spread(self, deviations: Array) -> Array:
        """The variance of estimates, from each replicate's less the full sample's."""
        if self.center == "mean":
            deviations = deviations - deviations[self.scales > 0].mean(axis=0)
        return np.asarray((deviations.T * self.scales) @ deviations)
