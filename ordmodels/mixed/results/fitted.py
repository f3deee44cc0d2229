"""The value that a mixed model hands its results."""

from __future__ import annotations

import copy
from dataclasses import dataclass, replace
from typing import Literal, Self, TypeAlias

import numpy as np
import pandas as pd

from ordmodels.aliases import Array, Data
from ordmodels.core.features.needs import Need
from ordmodels.core.fitted import Fitted
from ordmodels.core.inference.covariance import Clusters
from ordmodels.core.inference.panel import Panel
from ordmodels.core.inference.root import Root
from ordmodels.core.links import Probit
from ordmodels.errors import (
    FitError,
    InferenceWarning,
    InputError,
    NotApplicableError,
    counted,
    listing,
    silenced,
    warn,
)
from ordmodels.formula import Design, clean_frame
from ordmodels.glm.kernel.fitting import fit_problem
from ordmodels.glm.model.cumulative import CumulativeFit
from ordmodels.glm.results.effects import LinearForm
from ordmodels.mixed.fitting import Estimate, by_factor, crosses, tidy
from ordmodels.mixed.kernel.averaging import averaged
from ordmodels.mixed.kernel.layout import Effects
from ordmodels.mixed.kernel.likelihood import Marginal
from ordmodels.mixed.kernel.solver import approach
from ordmodels.mixed.reading.groupings import Grouping, combinations, independent_units
from ordmodels.mixed.results import nesting
from ordmodels.mixed.results.components import Components
from ordmodels.postfit.checks.rows import firsts, totals
from ordmodels.postfit.comparing.anova import Row
from ordmodels.postfit.prediction.simulation import (
    Streams,
    as_table,
    check_probabilities,
    draw_levels,
)

Random: TypeAlias = Literal["fitted", "zero", "average"]


def _lacks_units(groupings: list[Grouping], units: np.ndarray) -> str:
    if units.any():
        return ""
    return (
        f"The factors {listing(g.name for g in groupings)} are crossed, so the rows fall into "
        "no independent groups to resample or to sum scores over. Use the model's own "
        "standard errors, or profile intervals."
    )


def units_of(groupings: list[Grouping]) -> np.ndarray:
    """The independent unit of each row, or a refusal where the factors tie all rows together."""
    units = independent_units(groupings)
    reason = _lacks_units(groupings, units)
    if reason:
        raise NotApplicableError(reason)
    return units


@dataclass(eq=False, repr=False, kw_only=True)
class MixedFit(CumulativeFit, tag="mixed.fit", rows="modes mode_errors"):
    """A fitted mixed model. `spec` is its fixed part, just as `clm` would read it.

    `prob` averages over the random effects unless `random` says otherwise. It takes the fixed
    parameters alone, or followed by Λ's entries as `uncertain` gives them.
    """

    title = "Cumulative Link Mixed Model"
    declared_as = "clmm"

    groupings: list[Grouping]
    #: The free entries of every factor's working Λ.
    entries: Array
    #: The covariance of `params` followed by `entries`, and the directions that it leaves open.
    joint: Array
    level: Array
    #: Nodes in each dimension, and whether more would change nothing.
    points: int
    settled: bool
    singular: bool
    #: What `Components` needs of the rows.
    moments: list[Array]
    noise: float
    centre: Array
    #: By factor, groups by effects.
    modes: list[Array]
    mode_errors: list[Array]
    #: What predictions do with the random effects; None until the user has chosen.
    random: Random | None = None
    #: A bootstrap's estimates of `values`.
    draws: Array | None = None
    #: The root of `joint`, and the `moments` of the working effects. Older files have neither.
    joint_root: Root | None = None
    working_moments: list[Array] | None = None

    def lacks(self, need: Need) -> str:
        if need is Need.UNITS and not self.lacks(Need.ROWS):
            return _lacks_units(self.groupings, independent_units(self.groupings))
        return super().lacks(need)

    @property
    def values(self) -> Array:
        """The fixed parameters, followed by Λ's entries."""
        return np.append(self.params.to_numpy(), self.entries)

    @property
    def n_free(self) -> int:
        return len(self.params) + len(self.entries)

    @property
    def components(self) -> Components:
        moments = self.working_moments
        if moments is None:
            pairs = zip(self.groupings, self.moments, strict=True)
            moments = [g.basis.T @ own @ g.basis for g, own in pairs]
        return Components(self.groupings, moments, self.noise, self.centre, len(self.params))

    @property
    def root(self) -> Root:
        """The covariance of `values`."""
        return self.joint_root or Root.of(self.joint, floor=0.0)

    def kind(self) -> list[tuple[str, str]]:
        rule = "Laplace" if self.points == 1 else f"adaptive, {self.points} points"
        return [*super().kind(), ("Quadrature", rule)]

    def about_effects(self) -> list[str]:
        if self.random == "zero":
            return ["These are for a typical group, whose random effects are zero."]
        return ["These are for the population: the random effects are averaged over."]

    def labels(self) -> list[object]:
        labels = super().labels()
        for grouping in self.groupings:
            labels += [grouping.name, *grouping.names]
        return labels

    def further_designs(self) -> list[Design]:
        """The designs of the random terms."""
        designs = []
        for grouping in self.groupings:
            designs += [term.design for term in grouping.terms]
        return designs

    def units(self) -> np.ndarray:
        return units_of(self.groupings)

    def panels(self) -> list[Panel]:
        return [Panel(grouping.codes, self.sample.y) for grouping in self.groupings]

    def given(self, random: Random) -> Self:
        """The same fit, predicting in another way. At "zero" it predicts as a `clm` does."""
        twin = copy.copy(self)
        twin.random = random
        return twin

    # Prediction

    def uncertain(self) -> tuple[Array, Root | None]:
        """The parameters that `prob` rests on, and their covariance."""
        if self.random == "zero":
            return self.params.to_numpy(), self.covariance.directions()
        return self.values, self.root

    def linear_form(self) -> LinearForm | None:  # type: ignore[override]
        return super().linear_form() if self.random == "zero" else None

    def _grouping_columns(self) -> list[str]:
        """The columns that define the groups, each named once."""
        columns: list[str] = []
        for grouping in self.groupings:
            columns.extend(grouping.columns)
        return list(dict.fromkeys(columns))

    def new_rows(self, data: Data | None) -> tuple[pd.DataFrame, pd.Index, np.ndarray]:
        frame, index, usable = super().new_rows(data)
        if data is None or self.random != "fitted":
            return frame, index, usable
        table = self.table(data)
        columns = self._grouping_columns()
        absent = [name for name in columns if name not in table]
        if absent:
            raise InputError(
                f"A prediction for known groups needs {listing(absent)}, which the data lack. Add "
                'that, or use random="average" (over all groups) or random="zero" (a typical one).'
            )
        groups = clean_frame(table, columns, "The prediction")[usable].reset_index(drop=True)
        return frame.assign(**dict(groups.items())), index, usable

    def _random_part(self, frame: pd.DataFrame, entries: Array) -> tuple[Array, Array]:
        """Each row's known sum of random effects, and the variance of the rest."""
        known, variance = np.zeros((2, len(frame)))
        if self.random == "zero":
            return known, variance
        for k, own in enumerate(by_factor(self.groupings, entries)):
            grouping = self.groupings[k]
            z = grouping.z(frame)
            unseen = np.ones(len(frame), dtype=bool)
            if self.random == "fitted":
                groups = self._groups(grouping, frame)
                unseen = groups < 0
                known += np.where(unseen, 0.0, (z * self.modes[k][groups]).sum(axis=1))
            variance += unseen * ((z @ grouping.root(own)) ** 2).sum(axis=1)
        return known, variance

    def _groups(self, grouping: Grouping, frame: pd.DataFrame) -> np.ndarray:
        if "labels" not in vars(grouping):
            raise NotApplicableError(
                "The groups' labels and effects were left out with the training rows (rows=False). "
                'Use random="average" or random="zero", or save the fit again with rows=True.'
            )
        return grouping.find(frame)

    def linpred(self, frame: pd.DataFrame) -> pd.Series:
        return super().linpred(frame) + self._random_part(frame, self.entries)[0]

    def prob(self, frame: pd.DataFrame, params: Array) -> Array:
        n_fixed = len(self.params)
        entries = params[n_fixed:] if len(params) > n_fixed else self.entries
        mean, variance = self._random_part(frame, entries)
        return self.prob_around(frame, params[:n_fixed], mean, variance)

    def prob_around(
        self, frame: pd.DataFrame, params: Array, mean: Array, variance: Array
    ) -> Array:
        """The probabilities, averaged over a normal sum of random effects in each row."""
        structure = self.spec.structure
        x, z, offset = self.spec.arrays(frame)
        with np.errstate(over="ignore", invalid="ignore"):
            eta = structure.eta(params, x, z, -mean if offset is None else offset - mean)
            sd = np.sqrt(variance)
            if z is not None:
                sd = sd * np.exp(-z @ params[structure.n_linear :])
        at_estimates = np.array_equal(params, self.params)
        crossed = (np.diff(eta) < 0).any(axis=1).sum() if at_estimates else 0
        if crossed:
            warn(
                f"The cutpoints cross in {counted(crossed, 'row')}, which get a negative "
                "probability. Nominal terms hold only for covariates like those that were fitted.",
                InferenceWarning,
                about="crossed cutpoints",
            )
        if isinstance(structure.link, Probit) or not sd.any():
            return structure.probabilities(eta / np.hypot(1.0, sd)[:, None])
        return averaged(structure, eta, sd)

    def drawn_prob(self, frame: pd.DataFrame, rng: np.random.Generator) -> Array:
        """The probabilities under new random effects, one draw for each group of the frame.

        The frame needs the grouping columns, which ``given("fitted").new_rows`` includes.
        """
        total = np.zeros(len(frame))
        entries = by_factor(self.groupings, self.entries)
        for grouping, own in zip(self.groupings, entries, strict=True):
            codes = combinations(frame, grouping.columns)[0]
            # A row whose group is missing is a group of its own.
            missing = codes < 0
            codes[missing] = codes.max(initial=0) + 1 + np.arange(missing.sum())
            u = rng.standard_normal((codes.max(initial=0) + 1, len(grouping.names)))
            total += ((grouping.z(frame) @ grouping.root(own)) * u[codes]).sum(axis=1)
        return self.prob_around(frame, self.params.to_numpy(), total, np.zeros(len(frame)))

    def simulate(self, data: Data | None, streams: Streams) -> pd.DataFrame:
        columns = self._grouping_columns()
        absent = [] if data is None else [c for c in columns if c not in self.table(data)]
        if absent:
            raise InputError(
                f"Rows that share a random effect are found by {listing(absent)}, which the data "
                "lack. Add that, with any labels: every group gets a new effect."
            )
        frame, index, usable = self.given("fitted").new_rows(data)
        self.check_estimable(frame)

        def draw(rng: np.random.Generator) -> np.ndarray:
            with silenced():
                prob = self.drawn_prob(frame, rng)
                check_probabilities(prob)
            return draw_levels(prob, rng.random(len(prob)))

        return as_table(self.response, map(draw, streams), index, usable)

    # Fitting again

    def effects(self) -> list[Effects]:
        return [grouping.effects(self.sample.frame) for grouping in self.groupings]

    def restart(self, surface: Marginal, params: Array) -> Array:
        """A working point near this fit's, but off any variance of zero, which no step leaves."""
        point = surface.working(np.append(params, self.entries))
        free = surface.layout.free
        entries = point[surface.random]
        point[surface.random] = np.where(free[0] == free[1], np.maximum(entries, 0.2), entries)
        return point

    def estimate(self) -> Estimate:
        """The maximum again, with the kernel's objects."""
        problem = self.spec.problem()
        surface = Marginal(problem, self.effects(), self.points)
        start = surface.working(self.values)
        return Estimate.of(problem, surface, self.groupings, start, self.options["maxiter"])

    def refit(self, rows: np.ndarray, weights: Array) -> Array:
        """`values` from whole units. A unit whose weights are k times its own is k new units."""
        times = np.rint(weights / self.sample.weights[rows]).astype(np.intp)
        rows = rows.repeat(times)
        repeat_number = np.arange(times.sum()) - (times.cumsum() - times).repeat(times)
        super().refit(rows, self.sample.weights[rows])  # which refuses empty levels and separation
        problem = self.spec.problem(rows, self.sample.weights[rows])
        effects = []
        for own in self.effects():
            new_groups = repeat_number * own.count + own.codes[rows]
            kept, codes = np.unique(new_groups, return_inverse=True)
            effects.append(Effects(codes, len(kept), own.z[rows], own.free))
        surface = Marginal(problem, effects, self.points)
        start = self.restart(surface, self.params.to_numpy())
        end = approach(surface, start, self.options["maxiter"], choose=False)[0]
        if not end.converged:
            raise FitError("The fit did not converge.")
        end.point[surface.random] = tidy(self.groupings, end.point[surface.random])[0]
        values = surface.parameters(end.point)[0]
        if crosses(problem, values[: len(self.params)]):
            raise FitError("Two cutpoints cross.")
        return values

    def one_step(self, codes: np.ndarray, shares: Array) -> Array:
        """A group's share of the information is taken to be that of the rows."""
        estimate = self.estimate()
        units = self.units()
        weights = self.sample.weights
        scores = estimate.surface.scores(estimate.top.point, units)
        scores = totals(codes[firsts(units)], scores, len(shares))
        left = 1 - np.bincount(codes, weights) / weights.sum()
        moves = estimate.jacobian[: len(self.params)] @ estimate.top.inverse
        return scores @ moves.T / left[:, None]

    def fit_null(self) -> float:
        """The random effects stay."""
        problem = self.null_problem()
        surface = Marginal(problem, self.effects(), self.points)
        start = self.restart(surface, fit_problem(problem).params)
        end = approach(surface, start, self.options["maxiter"], self.settled and self.points > 1)[0]
        if not end.converged:
            raise FitError("It did not converge.")
        return float(end.value)

    def with_draws(self, draws: Array, clusters: Clusters | None) -> Self:
        fit = super().with_draws(draws[:, : len(self.params)], clusters)
        root = Root.of_draws(self.linearised(draws)).along(self.joint_root)
        return replace(fit, joint=root.matrix(), joint_root=root, draws=draws)

    def all_estimates(self) -> Array:
        return self.values

    # Comparison

    def outside(self, larger: Fitted) -> str:
        if not isinstance(larger, MixedFit):
            return "it has random effects, and this one has none"
        if self.sample.index.equals(larger.sample.index):
            return super().outside(larger) or nesting.outside(
                self.groupings, self.sample.frame, larger.groupings, larger.sample.frame
            )
        return super().outside(larger)

    def incomparable(self, other: Fitted) -> str:
        """Why the two log-likelihoods are not on one scale; empty if they are."""
        if not isinstance(other, MixedFit) or self.points == other.points:
            return ""
        if self.settled and other.settled:
            return ""
        return (
            "their likelihoods are approximated in different ways, which can differ by more than "
            f"the models do. Fit both with quadrature={min(self.points, other.points)}"
        )

    def against(self, smaller: Fitted, test: Row) -> Row:
        """A likelihood-ratio test, corrected for the variances that are zero in `smaller`."""
        own = smaller.groupings if isinstance(smaller, MixedFit) else []
        return nesting.at_the_boundary(test, own, self.groupings)
