"""The fitted cutpoints, and their covariance in the few directions that are asked for."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from ordmodels.aliases import Array
from ordmodels.continuous.kernel.likelihood import along, blocks
from ordmodels.continuous.kernel.rows import row_terms
from ordmodels.continuous.kernel.solver import Profile
from ordmodels.continuous.kernel.tridiagonal import Tridiagonal
from ordmodels.continuous.reading import ContinuousSpec
from ordmodels.core.inference.covariance import Covariance
from ordmodels.core.inference.root import Root
from ordmodels.errors import NotApplicableError
from ordmodels.glm.kernel.fitting import Fit
from ordmodels.stored import Stored

#: The most numbers in one array (800 MB), and the most rows times cutpoints of a sandwich.
MAX_CELLS = 10**8
_MAX_WORK = 10**9
#: Rows, and cutpoints, that are worked on at once.
_RUN = 4096
_BLOCK = 32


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
    #: Its root. Older files have none.
    bread_root: Root | None = None

    @classmethod
    def of(cls, end: Fit) -> Cutpoints:
        """The cutpoints of a fit by `solver.fit_problem`.

        This takes over the solver's drift, which can be as large as the design. So it must come
        after all other use of the fit's surface.
        """
        assert isinstance(end.surface, Profile)
        rows = end.surface.likelihood
        point = end.surface.end.point
        system = end.surface.end.system
        bread = end.covariance(Covariance("observed"))
        drift = _in_user_units(system.drift, rows.to_working)
        del system.drift
        return cls(
            point.cuts,
            point.gaps,
            rows.centre,
            system.information.times(rows.unit),
            drift,
            bread.required(),
            bread.rooted(),
        )


def _in_user_units(drift: Array, to_working: Array) -> Array:
    """``drift.T @ to_working``, which overwrites a large `drift`."""
    runs = blocks(drift.shape[1], drift.shape[0])
    if len(runs) == 1 or to_working.shape[0] != to_working.shape[1]:
        return drift.T @ to_working
    for run in runs:
        drift[:, run] = to_working.T @ drift[:, run]
    return drift.T


@dataclass(eq=False)
class Uncertainty:
    """The covariance of a fit's slopes and cutpoints. A sandwich needs the fitted rows.

    The slopes' error is worked with as coordinates along the columns of `_basis`.
    """

    cuts: Cutpoints
    spec: ContinuousSpec
    slopes: Array
    covariance: Covariance
    converged: bool

    @cached_property
    def _basis(self) -> Array:
        """A root of the slopes' covariance; under a sandwich, of their inverse information."""
        if self.covariance.is_sandwich:
            return (self.cuts.bread_root or Root.of(self.cuts.bread, floor=0.0)).loadings
        return (self.covariance.directions() or self.covariance.rooted()).loadings

    def _influences(self, solved: Array) -> Iterator[tuple[np.ndarray, Array, Array]]:
        """In runs of rows: how each moves the slopes, and the cutpoints along `solved`."""
        cuts = self.cuts
        sample = self.spec.sample
        order = np.argsort(sample.y)
        x, _, offset = self.spec.arrays()
        location = cuts.centre @ self.slopes - x @ self.slopes + (0 if offset is None else offset)
        y = sample.y[order]
        link = self.spec.structure.link
        with np.errstate(all="ignore"):
            gradients = row_terms(link, cuts.values, cuts.gaps, y, location[order]).gradient
        for start in range(0, len(y), _RUN):
            run = slice(start, start + _RUN)
            rows = order[run]
            gradient = gradients[:, run]
            scores = along(gradient, y[run], cuts.drift)
            scores -= (x[rows] - cuts.centre) * gradient.sum(axis=0)[:, None]
            piece = np.hstack([scores @ self._basis, along(gradient, y[run], solved)])
            yield rows, sample.weights[rows], piece

    def _parts(self, sums: sparse.csc_array) -> Array:
        """The covariance of the slopes, and of what the cutpoints' own scores add to `sums`."""
        count, size = sums.shape
        width = self._basis.shape[1]
        if count * size > MAX_CELLS:
            raise NotApplicableError(
                f"These standard errors need {count:,} × {size:,} numbers, and the limit is "
                f"{MAX_CELLS:,}. Round the response, or use a link with lighter tails."
            )
        solved = self.cuts.information.solve(sums.toarray(order="F"), overwrite=True)
        if self.covariance.is_sandwich:
            parts = self.covariance.meat(self._influences(solved), width + size)
        else:
            parts = np.eye(width + size)
            parts[width:, width:] = [sums.T @ column for column in solved.T]
        if self.covariance.is_sandwich and not self.converged:
            # The fit's own covariance is huge where it is unknown, and the scores' is not.
            lengths = np.maximum(np.linalg.norm(self._basis, axis=1, keepdims=True), 1e-300)
            loadings = self.covariance.rooted().loadings
            own = np.linalg.lstsq(self._basis / lengths, loadings / lengths, rcond=None)[0]
            parts[:width, :width] = own @ own.T
        return parts

    def joint(self, sums: sparse.csc_array) -> Root:
        """The covariance of the slopes followed by ``sums.T @ cutpoints``."""
        n_slopes, width = self._basis.shape
        chain = block_diag(self._basis, np.eye(sums.shape[1]))
        chain[n_slopes:, :width] = sums.T @ (self.cuts.drift @ self._basis)
        return Root.of(self._parts(sums), chain)

    def _own(self, places: np.ndarray) -> tuple[Array, Array, Array]:
        """From `_parts`: the slopes' block, these cutpoints' variances, and the block between."""
        count = len(self.cuts.values)
        width = self._basis.shape[1]
        slopes = np.eye(width)
        own = np.zeros(len(places))
        cross = np.zeros((len(places), width))
        if not self.covariance.is_sandwich:
            return slopes, self.cuts.information.inverse_diagonal()[places], cross
        if len(places) * self.spec.sample.nobs > _MAX_WORK:
            raise NotApplicableError(
                f"With cov_type={self.covariance.kind!r}, each cutpoint's standard error takes a "
                f"pass over the rows, and this needs {len(places):,} of them. Ask for at most "
                f"{_MAX_WORK // self.spec.sample.nobs:,} values or quantiles at a time."
            )
        for start in range(0, len(places), _BLOCK):
            block = slice(start, start + _BLOCK)
            parts = self._parts(picking(places[block], count))
            slopes = parts[:width, :width]
            cross[block] = parts[width:, :width]
            own[block] = parts.diagonal()[width:]
        return slopes, own, cross

    def errors(self, places: np.ndarray, x: Array) -> Array:
        """The standard errors of ``cutpoint − x'b``. `places` has a row for each row of `x`."""
        needed, at = np.unique(places, return_inverse=True)
        slopes, own, cross = self._own(needed)
        variances = np.empty(places.shape)
        centred = (x - self.cuts.centre) @ self._basis
        drift = self.cuts.drift[needed] @ self._basis
        for j, column in enumerate(at.reshape(places.shape).T):
            lever = drift[column] - centred
            variances[:, j] = own[column] + ((lever @ slopes + 2 * cross[column]) * lever).sum(1)
        return np.sqrt(np.maximum(variances, 0.0))


def picking(places: np.ndarray, count: int) -> sparse.csc_array:
    """The columns of the identity matrix at these places."""
    parts = (np.ones(len(places)), places, np.arange(len(places) + 1))
    return sparse.csc_array(parts, shape=(count, len(places)))
