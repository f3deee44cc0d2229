"""The node model at given parameters."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ordmodels.aliases import Seed
from ordmodels.core.numerics.parallel import root_seed
from ordmodels.errors import InputError, check_count
from ordmodels.trees.multivariate.kernel.lattice import (
    build_lattice,
    cumulation,
    margins,
    statistics,
)
from ordmodels.trees.multivariate.kernel.normaliser import draw, moments


def _numbers(values: object, name: str) -> np.ndarray:
    try:
        array = np.array(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold numbers, in rows of equal length.") from error
    if not np.isfinite(array).all():
        raise InputError(f"{name} has missing or infinite values. Every entry must be a number.")
    return array


class MultivariateOrdinalDistribution:
    """A joint distribution of ordinal responses coded 0, 1, ..., proportional to exp(ψ'y + θ'w).

    ``y[j, k]`` is 1 where response j lies above level k, and ``w[k, l]`` sums
    ``y[j, k] * y[j', l]`` over all pairs j < j'.

    Parameters
    ----------
    psi : sequence of sequences of float
        For each response, an entry for each cutpoint. Responses may differ in their number.
    theta : float or array_like
        The association, shared by all pairs: a row for each cutpoint of the earlier response and
        a column for each of the later one. One number fills the whole square.

    Attributes
    ----------
    params : ndarray
        ψ by response, then by rows the entries of θ that some pair of responses can reach.
    log_normalizer : float
        The logarithm of the sum of exp(ψ'y + θ'w) over all response patterns.

    Examples
    --------
    >>> import ordmodels as om
    >>> truth = om.MultivariateOrdinalDistribution([[-0.75, -1.0]] * 2, theta=0.25)
    >>> truth.marginals().round(2)
          0     1     2
    0  0.56  0.31  0.13
    1  0.56  0.31  0.13
    >>> truth.sample(100, random_state=0).shape
    (100, 2)
    """

    def __init__(self, psi: Iterable[ArrayLike], theta: ArrayLike = 0.0) -> None:
        rows = [_numbers(row, "psi") for row in psi] if np.iterable(psi) else []
        if not rows or any(row.ndim != 1 or not len(row) for row in rows):
            raise InputError(
                "psi needs a list for each response, with a number for each cutpoint, as in "
                "[[-0.75, -1], [-0.75, -1]]."
            )
        lattice = self._lattice = build_lattice(tuple(len(row) + 1 for row in rows))
        reached = lattice.pair[1:, 1:] >= 0
        square = _numbers(theta, "theta")
        if square.ndim and square.shape != reached.shape:
            raise InputError(
                f"theta must be one number or have the shape {reached.shape}, not {square.shape}."
            )
        self.params = np.concatenate([*rows, np.broadcast_to(square, reached.shape)[reached]])
        self._basis = cumulation(lattice)
        self._eta = self._basis.T @ self.params
        self.log_normalizer, self._mean, self._cov = moments(lattice, self._eta)

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean and covariance of (y, w): the log-normaliser's gradient and Hessian."""
        return self._basis @ self._mean, self._basis @ self._cov @ self._basis.T

    def marginals(self) -> pd.DataFrame:
        """Probabilities, with a row for each response and a column for each level."""
        ends = np.cumsum(self._lattice.levels)[:-1]
        return pd.DataFrame(map(pd.Series, np.split(margins(self._lattice, self._mean), ends)))

    def logpmf(self, codes: ArrayLike) -> np.ndarray:
        """The log-probability of one pattern of codes, or of each row of an array of them."""
        levels = self._lattice.levels
        z = _numbers(codes, "codes")
        if z.shape[-1:] != levels.shape or ((z % 1 != 0) | (z < 0) | (z >= levels)).any():
            raise InputError(
                f"Each pattern needs {len(levels)} whole numbers, from 0 up to "
                f"{(levels - 1).tolist()}."
            )
        stats = statistics(self._lattice, z.reshape(-1, len(levels)))
        return (stats[:, 1:] @ self._eta).reshape(z.shape[:-1]) - self.log_normalizer

    def sample(self, size: int, *, random_state: Seed = None) -> np.ndarray:
        """Exact, independent draws: `size` rows of codes, with a column for each response."""
        rng = np.random.default_rng(root_seed(random_state))
        return draw(self._lattice, self._eta, check_count("size", size, 0), rng)

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: responses with {self._lattice.levels.tolist()} levels>"
