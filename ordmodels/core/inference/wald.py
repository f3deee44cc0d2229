"""Standard errors and Wald statistics from a covariance matrix, where no `Root` is at hand."""

from __future__ import annotations

import numpy as np

from ordmodels.aliases import Array
from ordmodels.core.inference.root import Root


def standard_errors(cov: Array) -> np.ndarray:
    """The roots of a covariance's diagonal; NaN where it is negative."""
    variances = np.diag(cov)
    return np.sqrt(np.where(variances >= 0, variances, np.nan))


def project(cov: np.ndarray, r: np.ndarray) -> np.ndarray:
    """R·cov·R', untouched by undefined entries of `cov` that R does not involve."""
    used = (r != 0).any(axis=0)
    return r[:, used] @ cov[np.ix_(used, used)] @ r[:, used].T


def wald_statistic(effect: np.ndarray, cov: np.ndarray) -> tuple[float, int]:
    """effect'·cov⁻¹·effect and its degrees of freedom, for a well-conditioned `cov`."""
    return Root.of(cov).wald(effect)
