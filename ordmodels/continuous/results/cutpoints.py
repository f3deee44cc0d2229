"""The fitted cutpoints, and their covariance in the few directions that are asked for."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ordmodels.aliases import Array
from ordmodels.continuous.kernel.likelihood import along
from ordmodels.continuous.kernel.rows import row_terms
from ordmodels.continuous.kernel.solver import Profile
from ordmodels.continuous.kernel.tridiagonal import Tridiagonal
from ordmodels.continuous.reading import ContinuousSpec
from ordmodels.core.inference.covariance import Covariance
from ordmodels.errors import NotApplicableError
from ordmodels.glm.kernel.fitting import Fit
from ordmodels.stored import Stored

#: The most numbers in one array (800 MB), and the most rows times cutpoints of a sandwich.
MAX_CELLS, _MAX_WORK = 10**8, 10**9
_RUN, _BLOCK = 4096, 32


@dataclass(eq=False, repr=False)
class Cutpoints(Stored, tag="continuous.cutpoints"):
    """P(Y ≤ level k) = F(values[k] − (x − centre)'b − offset).

    The cutpoints' error is ``drift @ (the slopes' error) + information⁻¹ · (their own scores)``.
    """

    values: Array
    gaps: Array
    centre: Array
    information: Tridiagonal
    drift: Array
    #: The inverse of the slopes' information.
    bread: Array

    @classmethod
    def of(cls, end: Fit) -> Cutpoints:
        """The cutpoints of a fit by `solver.fit_problem`."""
        assert isinstance(end.surface, Profile)
        rows, point, system = end.surface.likelihood, end.surface.end.point, end.surface.end.system
        return cls(
            point.cuts,
            point.gaps,
            rows.centre,
            system.information.times(rows.unit),
            system.drift.T @ rows.to_working,
            end.covariance(Covariance("observed")).required(),
        )


@dataclass(eq=False)
class Uncertainty:
    """The covariance of a fit's slopes and cutpoints. A sandwich needs the fitted rows."""

    cuts: Cutpoints
    spec: ContinuousSpec
    slopes: Array
    covariance: Covariance
    converged: bool

    def _influences(self, solved: Array) -> Iterator[tuple[np.ndarray, Array, Array]]:
        """In runs of rows: how each moves the slopes, and the cutpoints along `solved`."""
        cuts, sample = self.cuts, self.spec.sample
        order, (x, _, offset) = np.argsort(sample.y), self.spec.arrays()
        location = cuts.centre @ self.slopes - x @ self.slopes + (0 if offset is None else offset)
        y, link = sample.y[order], self.spec.structure.link
        with np.errstate(all="ignore"):
            gradients = row_terms(link, cuts.values, cuts.gaps, y, location[order]).gradient
        for run in (slice(at, at + _RUN) for at in range(0, len(y), _RUN)):
            rows, gradient = order[run], gradients[:, run]
            scores = along(gradient, y[run], cuts.drift)
            scores -= (x[rows] - cuts.centre) * gradient.sum(axis=0)[:, None]
            piece = np.hstack([scores @ cuts.bread, along(gradient, y[run], solved)])
            yield rows, sample.weights[rows], piece

    def _parts(self, sums: sparse.csc_array) -> Array:
        """The covariance of the slopes, and of what the cutpoints' own scores add to `sums`."""
        (count, size), width = sums.shape, len(self.slopes)
        if count * size > MAX_CELLS:
            raise NotApplicableError(
                f"These standard errors need {count:,} × {size:,} numbers, and the limit is "
                f"{MAX_CELLS:,}. Round the response, or use a link with lighter tails."
            )
        solved = self.cuts.information.solve(sums.toarray(order="F"), overwrite=True)
        if self.covariance.is_sandwich:
            parts = self.covariance.meat(self._influences(solved), width + size)
        else:
            parts = np.zeros((width + size, width + size))
            parts[width:, width:] = [sums.T @ column for column in solved.T]
        if not (self.covariance.is_sandwich and self.converged):
            parts[:width, :width] = self.covariance.required()  # which is huge where it is unknown
        return parts

    def joint(self, sums: sparse.csc_array) -> Array:
        """The covariance of the slopes followed by ``sums.T @ cutpoints``."""
        width = len(self.slopes)
        chain = np.eye(width + sums.shape[1])
        chain[width:, :width] = sums.T @ self.cuts.drift
        return chain @ self._parts(sums) @ chain.T

    def _own(self, places: np.ndarray) -> tuple[Array, Array, Array]:
        """From `_parts`: the slopes' block, these cutpoints' variances, and the block between."""
        count, width = len(self.cuts.values), len(self.slopes)
        own, cross = np.zeros(len(places)), np.zeros((len(places), width))
        slopes = self.covariance.required()
        if not self.covariance.is_sandwich:
            return slopes, self.cuts.information.inverse_diagonal()[places], cross
        if len(places) * self.spec.sample.nobs > _MAX_WORK:
            raise NotApplicableError(
                f"With cov_type={self.covariance.kind!r}, each cutpoint's standard error takes a "
                f"pass over the rows, and this needs {len(places):,} of them. Ask for at most "
                f"{_MAX_WORK // self.spec.sample.nobs:,} values or quantiles at a time."
            )
        for block in (slice(at, at + _BLOCK) for at in range(0, len(places), _BLOCK)):
            parts = self._parts(picking(places[block], count))
            slopes, cross[block] = parts[:width, :width], parts[width:, :width]
            own[block] = parts.diagonal()[width:]
        return slopes, own, cross

    def errors(self, places: np.ndarray, x: Array) -> Array:
        """The standard errors of ``cutpoint − x'b``. `places` has a row for each row of `x`."""
        needed, at = np.unique(places, return_inverse=True)
        slopes, own, cross = self._own(needed)
        variances, centred = np.empty(places.shape), x - self.cuts.centre
        for j, column in enumerate(at.reshape(places.shape).T):
            lever = self.cuts.drift[needed[column]] - centred
            variances[:, j] = own[column] + ((lever @ slopes + 2 * cross[column]) * lever).sum(1)
        return np.sqrt(np.maximum(variances, 0.0))


def picking(places: np.ndarray, count: int) -> sparse.csc_array:
    """The columns of the identity matrix at these places."""
    parts = (np.ones(len(places)), places, np.arange(len(places) + 1))
    return sparse.csc_array(parts, shape=(count, len(places)))
