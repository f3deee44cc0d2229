"""The value that an `orm` hands its results."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np
import pandas as pd

from ordmodels.aliases import Array, Data, Quantity
from ordmodels.continuous.reading import ContinuousSpec
from ordmodels.continuous.results.cutpoints import MAX_CELLS, Cutpoints, Uncertainty, picking
from ordmodels.continuous.results.means import MeanCurve, MeanSurface
from ordmodels.core.features.needs import Need
from ordmodels.core.fitted import Fitted
from ordmodels.core.inference.root import Root
from ordmodels.errors import InputError, NotApplicableError
from ordmodels.formula import Response, clean_frame
from ordmodels.formula.columns.labels import recode
from ordmodels.formula.rows.response import MAX_LEVELS
from ordmodels.glm.model.cumulative import CumulativeFit
from ordmodels.glm.reading import GLMSpec
from ordmodels.glm.results.effects import LinearForm
from ordmodels.postfit.effects.delta import Delta, Surface
from ordmodels.postfit.effects.linpred import Latent
from ordmodels.postfit.prediction.simulation import Streams, as_table

#: With more levels than this, a response is taken for a measurement.
_LONGEST_SCALE = 25
_INSTEAD = 'Use which="mean", or the methods for quantiles and exceedance probabilities.'


@dataclass(eq=False, repr=False, kw_only=True)
class ContinuousFit(CumulativeFit, tag="continuous.fit"):
    """`params` has the slopes. `prob` takes those, or those followed by the centred cutpoints."""

    title = "Ordinal Regression Model"
    declared_as = "orm"

    spec: ContinuousSpec
    cuts: Cutpoints

    def lacks(self, need: Need) -> str:
        if need is Need.DELTA:
            return self._lacks_delta()
        if need is Need.FEW_LEVELS:
            return self._too_many_levels()
        if need is Need.SMALL_TABLE:
            return self._too_many_cells(self.sample.nobs)
        if need is Need.CUTPOINT_ERRORS and self.covariance.is_sandwich:
            return super().lacks(Need.ROWS)
        return super().lacks(need)

    @property
    def n_free(self) -> int:
        return len(self.params) + len(self.cuts.values)

    def _lacks_delta(self) -> str:
        if not self.converged and (self.llf or 0.0) > -1e-4 * self.weight_unit:
            return "Every response is predicted with certainty, so no prediction has an interval."
        if self.covariance.kind == "bootstrap":
            return (
                "A bootstrap sample lacks some of the response's values, so only the slopes have "
                'bootstrap standard errors. For the rest, fit with cov_type="robust" or groups=.'
            )
        return ""

    def _too_many_levels(self) -> str:
        levels = len(self.response.levels)
        if levels <= MAX_LEVELS:
            return ""
        return (
            f"Effects and intervals are given level by level for up to {MAX_LEVELS} levels, "
            f"and {self.response.name!r} has {levels:,}. {_INSTEAD}"
        )

    def _too_many_cells(self, rows: int) -> str:
        levels = len(self.cuts.values) + 1
        if rows * levels <= MAX_CELLS:
            return ""
        return (
            f"That is a table of {rows:,} rows by {levels:,} levels, and the limit is "
            f"{MAX_CELLS:,} cells. {_INSTEAD} Or predict for fewer rows at a time."
        )

    def kind(self) -> list[tuple[str, str]]:
        return [("Link", self.spec.structure.link.name)]

    def lacks_levels(self, y: np.ndarray, weights: Array) -> bool:
        return bool(np.ptp(y) == 0)

    def one_step(self, codes: np.ndarray, shares: Array) -> Array:
        """Rows are taken to hold information as they hold weight."""
        end = self.spec.solve(self.spec.problem())
        weights = self.sample.weights
        scores = np.zeros((len(shares), len(end.point)))
        for rows, own, piece in end.surface.scores(end.point):
            np.add.at(scores, codes[rows], piece * own[:, None])
        left = 1 - shares * np.bincount(codes, weights) / weights.sum()
        steps = np.linalg.solve(-end.hessian, scores.T * shares / left)
        return (end.jacobian @ steps).T

    def nesting_spec(self) -> GLMSpec:
        return self.spec.with_cutpoints(min(len(self.cuts.values), MAX_LEVELS))

    def observed(self, data: Data | None) -> np.ndarray:
        try:
            return super().observed(data)
        except InputError:
            if data is None or not self._has_new_measurements(data):
                raise
        raise NotApplicableError(
            f"This compares levels, and the data have values of {self.response.name!r} "
            "that the fitted rows lack. Compare a continuous response with "
            'predict(which="mean"), predict_quantiles() or predict_exceedance().'
        )

    def _has_new_measurements(self, data: Data) -> bool:
        """Whether the response is continuous, and `data` has numbers that are not its levels."""
        response = self.response
        if response.factor is None or len(response.levels) <= _LONGEST_SCALE:
            return False
        values = response.factor.column(clean_frame(self.table(data), response.factor.variables))
        if values.dtype.kind not in "if":
            return False
        _, unknown = recode(values, response.levels, response.name)
        return bool(unknown)

    # Predictions

    @cached_property
    def _has_numbers(self) -> bool:
        return pd.Index(self.response.levels).dtype.kind in "if"

    @cached_property
    def scores(self) -> Array:
        """The response's `scores`, found without looking at each of many plain numbers."""
        return np.array(self.response.levels, float) if self._has_numbers else self.response.scores

    def location(self, frame: pd.DataFrame, slopes: Array | None = None) -> tuple[Array, Array]:
        """The rows' columns, and their linear predictor on the scale of the centred cutpoints."""
        x, _, offset = self.spec.arrays(frame)
        location = (x - self.cuts.centre) @ (self.params.to_numpy() if slopes is None else slopes)
        return x, location if offset is None else location - offset

    def prob(self, frame: pd.DataFrame, params: Array) -> Array:
        too_many = self._too_many_cells(len(frame))
        if too_many:
            raise NotApplicableError(too_many)
        levels = len(self.cuts.values) + 1
        slopes, cuts = np.split(params, [len(self.params)])
        if not len(cuts):
            cuts = self.cuts.values
        location = self.location(frame, slopes)[1]
        prob = np.empty((len(frame), levels))
        length = 1 + 2**17 // levels
        for start in range(0, len(frame), length):
            rows = slice(start, start + length)
            prob[rows] = self.spec.structure.probabilities(cuts - location[rows, None])
        return prob

    def simulate(self, data: Data | None, streams: Streams) -> pd.DataFrame:
        """Inverse transform sampling: a row's level counts the cutpoints below x'b + noise."""
        frame, index, usable = self.new_rows(data)
        self.check_estimable(frame)
        location = self.location(frame)[1]
        link = self.spec.structure.link

        def draw(rng: np.random.Generator) -> np.ndarray:
            latent = location + link.ppf(rng.random(len(location)))
            return np.searchsorted(self.cuts.values, latent, side="right")

        return as_table(self.response, map(draw, streams), index, usable)

    # Their uncertainty

    @property
    def uncertainty(self) -> Uncertainty:
        """The covariance of slopes and cutpoints, or a refusal."""
        self.require(Need.DELTA)
        slopes = self.params.to_numpy()
        return Uncertainty(self.cuts, self.spec, slopes, self.covariance, self.converged)

    def check_quantity(self, which: Quantity) -> None:
        self.require(Need.FEW_LEVELS)

    def uncertain(self) -> tuple[Array, Root | None]:
        """The slopes and all cutpoints, and their covariance."""
        self.check_quantity("prob")
        params = np.append(self.params, self.cuts.values)
        count = len(self.cuts.values)
        every = picking(np.arange(count), count)
        return params, None if self.lacks(Need.DELTA) else self.uncertainty.joint(every)

    def linear_form(self) -> LinearForm:
        def coefficients(params: Array) -> Array:
            slopes, cuts = np.split(params, [len(self.params)])
            return np.vstack([cuts + self.cuts.centre @ slopes, -np.outer(slopes, cuts * 0 + 1)])

        structure = self.spec.structure_with(len(self.cuts.values))
        return LinearForm(structure, [self.spec.design], coefficients, None, self.spec.offset)

    @cached_property
    def mean_curve(self) -> MeanCurve:
        """The response's mean as a function of the linear predictor."""
        return MeanCurve(self.spec.structure.link, self.cuts.values, self.scores)

    def narrowed(self, which: str) -> Fitted:
        """For the mean, a fit of two levels that has the same; for x'b, one of slopes alone.

        For superiority, very many levels are merged into narrow bands.
        """
        own = {f.name: getattr(self, f.name) for f in fields(self)}
        if which == "linpred":
            return SlopesFit(**own)
        if which == "superiority" and len(self.response.levels) > MAX_LEVELS:
            kept = _band_edges(self.cuts.values)
            own["cuts"] = replace(self.cuts, values=self.cuts.values[kept])
            return BandedFit(**own, whole=self, kept=kept)
        if which != "mean":
            return self
        if not self._has_numbers:
            self.response.check_mean()
        return MeanFit(**own, whole=self)

    def latent(self, frame: pd.DataFrame) -> Latent:
        """x'b less its mean in the fitted rows."""
        x, _, offset = self.spec.arrays(frame)
        x = x - self.cuts.centre
        shift = 0.0 if offset is None else offset
        labels = pd.Index(["linpred"])
        meaning = self.slope_meaning()
        return Latent(lambda slopes: (x @ slopes - shift)[:, None], labels, set(), meaning=meaning)

    def slope_meaning(self) -> str:
        return self.response.scale.more_likely(noun="values")


@dataclass(eq=False, repr=False, kw_only=True)
class SlopesFit(ContinuousFit):
    """What the linear predictor needs, however many cutpoints there are."""

    def _lacks_delta(self) -> str:
        return ""

    def uncertain(self) -> tuple[Array, Root | None]:
        return self.params.to_numpy(), self.covariance.directions()

    def surface(self, frame: pd.DataFrame, delta: Delta) -> Surface:
        return Surface(self, frame, delta)


def _band_edges(cuts: Array) -> np.ndarray:
    """The places of up to 250 cutpoints, spread both by rank and along the latent scale.

    Taking both neighbours of a point on that scale leaves a common value in a band of its own.
    """
    above = np.searchsorted(cuts, np.linspace(cuts[0], cuts[-1], 62)[1:-1])
    by_rank = np.linspace(0, len(cuts) - 1, 130).round().astype(int)
    return np.unique(np.concatenate([above - 1, above, by_rank]).clip(0, len(cuts) - 1))


@dataclass(eq=False, repr=False, kw_only=True)
class BandedFit(ContinuousFit):
    """The same fit with only the cutpoints at `kept`. Each band goes by its highest value."""

    whole: ContinuousFit
    kept: np.ndarray

    @property
    def response(self) -> Response:
        response = self.whole.response
        return Response(response.name, [response.levels[k] for k in (*self.kept, -1)])

    def uncertain(self) -> tuple[Array, Root | None]:
        chosen = picking(self.kept, len(self.whole.cuts.values))
        return np.append(self.params, self.cuts.values), self.whole.uncertainty.joint(chosen)


@dataclass(eq=False, repr=False, kw_only=True)
class MeanFit(ContinuousFit):
    """A response that takes only the lowest and the highest value, so as to have the same mean.

    Its further parameters are changes in the sums of cutpoints on which the mean depends.
    """

    whole: ContinuousFit

    @property
    def response(self) -> Response:
        return Response(self.whole.response.name, list(self.whole.mean_curve.ends))

    def narrowed(self, which: str) -> Fitted:
        return self if which == "mean" else self.whole

    def prob(self, frame: pd.DataFrame, params: Array) -> Array:
        slopes, changes = np.split(params, [len(self.params)])
        share = self.whole.mean_curve.shares(self.location(frame, slopes)[1], changes)
        return np.column_stack([1.0 - share, share])

    def uncertain(self) -> tuple[Array, Root | None]:
        sums = self.whole.mean_curve.sums
        params = np.append(self.params, np.zeros(sums.shape[1]))
        return params, None if self.lacks(Need.DELTA) else self.uncertainty.joint(sums)

    def surface(self, frame: pd.DataFrame, delta: Delta) -> Surface:
        return MeanSurface(self, frame, delta, self.whole.mean_curve)
