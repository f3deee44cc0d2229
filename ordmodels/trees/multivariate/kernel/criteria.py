"""The likelihoods by which a tree can be grown.

Each is an exponential family, so a fitted node is one vector of coefficients, and the
log-likelihood of any rows is that vector times the sum of their statistics.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Literal, TypeAlias

import numpy as np

from ordmodels.trees.multivariate.kernel.fitting import (
    ETA,
    LOG_Z,
    MAX_NEWTON,
    approach,
    maximise,
    new_fit,
)
from ordmodels.trees.multivariate.kernel.lattice import Lattice, build_lattice, margins, statistics
from ordmodels.trees.multivariate.kernel.normaliser import Chain, moments

CriterionName: TypeAlias = Literal["ordinal", "binary", "numeric"]


def uniform_prior(lattice: Lattice, penalty: float) -> np.ndarray:
    """The summed statistics of `penalty` rows, spread evenly over all response patterns."""
    return penalty * np.append(1.0, moments(lattice, np.zeros(lattice.dimension))[1])


def independence(lattice: Lattice, total: np.ndarray) -> np.ndarray:
    """Starting values: the responses' smoothed margins, with no association."""
    logs = np.log(margins(lattice, total[1:] / total[0]) + 1e-3)
    blocks = np.split(logs, np.cumsum(lattice.levels)[:-1])
    psi = np.concatenate([block[1:] - block[0] for block in blocks])
    return np.append(psi, np.zeros(lattice.dimension - len(psi)))


@dataclass
class Criterion:
    """The rows' statistics under one likelihood."""

    lattice: Lattice
    #: Zero for a row that skipped a response.
    stats: np.ndarray
    prior: np.ndarray
    normal: int = 0  # the number of responses if they are treated as normal
    #: The rows' responses, with -1 for no answer.
    codes: np.ndarray = field(default_factory=lambda: np.empty((0, 0), dtype=np.int64))
    #: If positive, `prior` is the root's alone, and other nodes get this many rows of their parent.
    shrinkage: float = 0.0
    #: Whether the search screens thresholds, and fits by quasi-Newton steps.
    screened: bool = False

    def skipping(self, rows: np.ndarray) -> np.ndarray:
        """The places in `rows` of those that skipped a response."""
        return np.flatnonzero(self.stats[rows, 0] == 0)

    def fit(
        self,
        total: np.ndarray,
        chain: Chain,
        near: np.ndarray | None,
        prior: np.ndarray | None = None,
    ) -> tuple[np.ndarray, np.ndarray, bool]:
        """A node's coefficients, its fit (a start for its children), and whether that converged."""
        total = total + (self.prior if prior is None else prior)
        goal = total[1:] / total[0]
        if self.normal:
            return _normal_coefficients(goal, self.normal), np.empty((0, 0)), True
        if near is None:
            fit = new_fit(self.lattice, chain, independence(self.lattice, total))
        else:
            fit = near.copy()
        if self.screened and near is not None:
            reached = approach(self.lattice, chain, fit, goal)
        else:
            reached = maximise(self.lattice, chain, fit, goal, True, MAX_NEWTON) >= 0
        return np.concatenate(([-fit[LOG_Z, 0]], fit[ETA])), fit, reached


def _normal_coefficients(mean: np.ndarray, n: int) -> np.ndarray:
    """The normal log-density's coefficients of 1, z and z's products, from the means of those."""
    i, j = np.tril_indices(n)
    centre = mean[:n]
    second = np.empty((n, n))
    second[i, j] = second[j, i] = mean[n:]
    cov = second - np.outer(centre, centre)
    precision = np.linalg.inv(cov)
    linear = precision @ centre
    constant = -(centre @ linear + np.linalg.slogdet(2 * np.pi * cov)[1]) / 2
    quadratic = -precision[i, j] / np.where(i == j, 2, 1)
    return np.concatenate(([constant], linear, quadratic))


def make_criterion(
    name: CriterionName, codes: np.ndarray, levels: tuple[int, ...], penalty: float
) -> Criterion:
    """The criterion of this name, for responses coded from 0, and -1 where missing."""
    if name == "binary":
        upper_half = 2 * codes >= np.array(levels)
        codes = np.where(codes < 0, -1, upper_half)
        levels = (2,) * len(levels)
    lattice = build_lattice(levels)
    if name != "numeric":
        stats = statistics(lattice, codes)
        stats[(codes < 0).any(axis=1)] = 0.0
        return Criterion(lattice, stats, uniform_prior(lattice, penalty), codes=codes)
    # A code stands for an interval of unit width. Its variance, 1/12, keeps covariances regular.
    i, j = np.tril_indices(len(levels))
    z = codes.astype(float)
    products = z[:, i] * z[:, j] + np.where(i == j, 1 / 12, 0.0)
    stats = np.column_stack([np.ones(len(z)), z, products])
    return Criterion(lattice, stats, np.zeros(stats.shape[1]), len(levels), codes)
