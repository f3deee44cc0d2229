"""Surrogate residuals (Liu and Zhang, 2018): latent errors drawn given the observed levels."""

from __future__ import annotations

from collections.abc import Callable
from typing import Literal, TypeAlias, get_args

import numpy as np
import pandas as pd

from ordmodels.aliases import Array, Column, Seed
from ordmodels.core.links import Probit
from ordmodels.core.numerics.parallel import root_seed, task_rng
from ordmodels.errors import check_choice
from ordmodels.glm.results.fitted import GLMFit

Scale: TypeAlias = Literal["link", "normal", "uniform"]
Quantiles = Callable[[Array], Array]
_MOST_POINTS = 20_000


def distribution(fit: GLMFit, scale: Scale) -> Quantiles:
    """The quantile function of the residuals under the model."""
    if check_choice("scale", scale, get_args(Scale)) == "uniform":
        return np.asarray
    return (fit.spec.structure.link if scale == "link" else Probit()).ppf


def _draw(
    fit: GLMFit, rows: np.ndarray, scale: Scale, rng: np.random.Generator
) -> tuple[Array, Array]:
    """A residual for each of these rows, by inverse transform sampling; and its latent location."""
    quantile = distribution(fit, scale)
    y = fit.sample.y[rows]
    eta = fit.spec.eta(fit.params.to_numpy())[rows]
    cdf = fit.spec.structure.link.cdf
    n_cuts = eta.shape[1]
    at = np.arange(len(rows))
    lower = np.where(y > 0, cdf(eta[at, np.maximum(y - 1, 0)]), 0.0)
    upper = np.where(y < n_cuts, cdf(eta[at, np.minimum(y, n_cuts - 1)]), 1.0)
    uniform = lower + rng.random(len(rows)) * (upper - lower)
    return quantile(np.clip(uniform, 1e-300, 1.0 - 2.0**-53)), -eta.mean(axis=1)


def residuals(fit: GLMFit, scale: Scale, random_state: Seed) -> pd.Series:
    """See `CheckedResults.surrogate_residuals`."""
    sample = fit.sample
    drawn = _draw(fit, np.arange(sample.nobs), scale, task_rng(root_seed(random_state)))[0]
    return pd.Series(drawn, sample.index, name="residual")


def table(fit: GLMFit, x: Column | None, scale: Scale, random_state: Seed) -> pd.DataFrame:
    """See `CheckedResults.residual_table`."""
    sample = fit.sample
    rng = task_rng(root_seed(random_state))
    weights = sample.weights
    are_counts = sample.weight_type == "frequency"
    if are_counts and sample.total_weight <= _MOST_POINTS and not (weights % 1).any():
        rows = np.arange(sample.nobs).repeat(weights.astype(np.intp))
    else:
        size = int(min(max(fit.n_effective, sample.nobs), _MOST_POINTS))
        # A systematic sample, so that no row is repeated more than its weight demands.
        order = rng.permutation(sample.nobs)
        marks = (np.arange(size) + 0.5) * (sample.total_weight / size)
        rows = np.sort(order[np.searchsorted(np.cumsum(weights[order]), marks)])
    drawn, location = _draw(fit, rows, scale, rng)
    ranks = np.argsort(np.argsort(drawn))
    return pd.DataFrame(
        {
            "x": location if x is None else sample.lookup(x, "x").array[rows],
            "residual": drawn,
            "theoretical": distribution(fit, scale)((ranks + 0.5) / len(rows)),
        },
        index=sample.index[rows],
    )
