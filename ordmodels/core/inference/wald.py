"""The arithmetic of standard errors and of Wald statistics."""

from __future__ import annotations

import numpy as np

from ordmodels.aliases import Array


def standard_errors(cov: Array) -> np.ndarray:
    """The roots of a covariance's diagonal; NaN where it is negative."""
    variances = np.diag(cov)
    return np.sqrt(np.where(variances >= 0, variances, np.nan))


def project(cov: np.ndarray, r: np.ndarray) -> np.ndarray:
    """R·cov·R', untouched by undefined entries of `cov` that R does not involve."""
    used = (r != 0).any(axis=0)
    return r[:, used] @ cov[np.ix_(used, used)] @ r[:, used].T


def wald_statistic(effect: np.ndarray, cov: np.ndarray) -> tuple[float, int]:
    """effect'·cov⁻¹·effect and its degrees of freedom, whatever the effects' units."""
    if not np.isfinite(cov).all():
        return np.nan, len(effect)
    scale = standard_errors(cov)
    scale[~(scale > 0)] = 1.0
    values, vectors = np.linalg.eigh(cov / np.outer(scale, scale))
    kept = values > 1e-13 * values.max()
    rotated = vectors[:, kept].T @ (effect / scale)
    return float(rotated @ (rotated / values[kept])), int(kept.sum())
