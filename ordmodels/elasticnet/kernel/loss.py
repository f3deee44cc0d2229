"""The mean negative log-likelihood of some rows, in all coefficients or in a working set.

A *point* holds the cutpoints, then each column's shared slope, and in a semi-parallel model each
column's departure at the first cutpoint, at the second, and so on. Here all of them add to eta.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ordmodels.aliases import Array
from ordmodels.core.links import Logit
from ordmodels.elasticnet.kernel.compiled import cumulative_logit
from ordmodels.elasticnet.kernel.guard import MARGIN, Guard
from ordmodels.glm.kernel import chain
from ordmodels.glm.kernel.problem import Structure
from ordmodels.glm.kernel.starts import is_concave


@dataclass(eq=False)
class TrainingRows:
    """What a path is fitted to."""

    #: Gives the ratio, the link and the cutpoints' number.
    structure: Structure
    #: Columns by rows. Term k has the columns from ``edges[k]`` up to ``edges[k + 1]``.
    z: Array
    edges: np.ndarray
    semiparallel: bool
    y: np.ndarray
    #: Positive, with a sum of one.
    weights: Array

    @property
    def cuts(self) -> int:
        return self.structure.n_cuts

    @property
    def slots(self) -> int:
        """How many coefficients each column has."""
        return 1 + self.cuts if self.semiparallel else 1

    def weighted(self, weights: Array) -> TrainingRows:
        """The rows that have one of these weights."""
        at = np.flatnonzero(weights > 0)
        z = self.z.take(at, axis=1)
        share = weights[at] / weights.sum()
        return replace(self, z=z, y=self.y[at], weights=share)

    def null(self) -> Array:
        """The best point with no slopes."""
        shares = np.bincount(self.y, self.weights, self.cuts + 1).astype(float)
        cutpoints = self.structure.kernel.null(shares)
        return np.append(cutpoints, np.zeros(self.slots * len(self.z)))

    def slopes(self, points: Array) -> Array:
        """Cutpoints (one, if they share their slopes) by points by columns."""
        table = points[:, self.cuts :].reshape(len(points), self.slots, len(self.z)).swapaxes(0, 1)
        return table[1:] + table[0] if self.semiparallel else table

    def eta(self, points: Array) -> Array:
        """Cutpoints by points by rows."""
        table = self.slopes(points)
        used = np.flatnonzero(table.any(axis=(0, 1)))
        return table[:, :, used] @ self.z[used] + points[:, : self.cuts].T[:, :, None]

    @cached_property
    def _is_logistic(self) -> bool:
        structure = self.structure
        binary = self.cuts == 1 and structure.reference != 0
        return isinstance(structure.link, Logit) and (binary or structure.ratio == "cumulative")

    @cached_property
    def guard(self) -> Guard | None:
        """What keeps the cutpoints in order, if they could cross."""
        if not (self.semiparallel and self.structure.ratio == "cumulative"):
            return None
        return Guard(MARGIN * np.diff(self.null()[: self.cuts])[:, None])

    def likelihood(self, eta: Array, guarded: bool = True) -> tuple[float, Array]:
        """The mean log-likelihood, and its gradient in eta."""
        if self._is_logistic:
            value, pull = cumulative_logit(eta, self.y, self.weights)
        else:
            terms = self.structure.kernel.terms(eta, self.y)
            value = float(terms.loglike @ self.weights)
            pull = terms.gradient * self.weights
        if self.guard and guarded:
            added, push = self.guard.terms(eta)
            return value + float(added @ self.weights), pull + push * self.weights
        return value, pull

    def slope(self, pull: Array) -> Array:
        """The loss's gradient in a whole point, from the `likelihood`'s in eta."""
        by_slot = np.vstack([pull.sum(axis=0), pull]) if self.semiparallel else pull.sum(axis=0)
        return -np.append(pull.sum(axis=1), by_slot @ self.z.T)


class WorkingSet:
    """The loss as a function of the cutpoints and of those slopes that may leave zero."""

    def __init__(self, rows: TrainingRows, slopes: np.ndarray) -> None:
        self.rows = rows
        cuts = rows.cuts
        #: The coordinates' positions in a whole point.
        self.at = np.append(np.arange(cuts), cuts + slopes)
        slot, column = np.divmod(slopes, max(len(rows.z), 1))
        varying, among = np.unique(column[slot > 0], return_inverse=True)
        self.own = np.vstack([np.ones(len(rows.y)), rows.z[varying]])
        self.common = rows.z[column[slot == 0]]
        width = len(self.own)
        # The same coordinates in `chain`'s order, which gives a column all departures or none.
        self.n_own = cuts * width
        shared = self.n_own + np.arange(len(self.common))
        departures = (slot[slot > 0] - 1) * width + 1 + among
        self.place = np.concatenate([np.arange(cuts) * width, shared, departures])

    def eta(self, point: Array) -> Array:
        """Cutpoints by rows."""
        spread = np.zeros(self.n_own + len(self.common))
        spread[self.place] = point
        own = spread[: self.n_own].reshape(self.rows.cuts, -1)
        return (own @ self.own if len(self.own) > 1 else own) + spread[self.n_own :] @ self.common

    def slope(self, pull: Array) -> Array:
        """As `TrainingRows.slope`."""
        parts = ((pull @ self.own.T).ravel(), self.common @ pull.sum(axis=0))
        return -np.concatenate(parts)[self.place]

    def hessian(self, eta: Array) -> Array:
        """The loss's Hessian; the expected one where the observed might not be positive."""
        rows = self.rows
        structure = self.rows.structure
        width = len(self.own)
        commons: list[chain.Common] = [(self.common, None)] if len(self.common) else []
        if is_concave(structure.ratio, structure.link) and structure.link.name != "laplace":
            terms = structure.kernel.terms(eta, rows.y)
            total = chain.hessian(terms, self.own, commons, rows.weights)
        else:
            total = np.zeros((self.n_own + len(self.common),) * 2)
            for cuts, terms in structure.kernel.expected(eta):
                at = np.r_[cuts.start * width : cuts.stop * width, self.n_own : len(total)]
                total[np.ix_(at, at)] += chain.hessian(terms, self.own, commons, rows.weights)
        if rows.guard:
            for cuts, near, terms in rows.guard.curvature(eta):
                both = slice(cuts.start * width, cuts.stop * width)
                total[both, both] += chain.hessian(terms, self.own[:, near], [], rows.weights[near])
        return -total.take(self.place, axis=0).take(self.place, axis=1)
