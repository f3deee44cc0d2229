"""Surrogate residuals (Liu and Zhang, 2018): latent errors drawn given the observed levels."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ordmodels.core.links import Array, Probit
from ordmodels.core.parallel import root_seed, task_rng
from ordmodels.errors import check_choice
from ordmodels.glm.diagnostics.term_tests import require_cumulative

if TYPE_CHECKING:
    from ordmodels.glm.results.base import GLMResults

Quantiles = Callable[[Array], Array]
_MOST_POINTS = 20_000


def distribution(results: GLMResults, scale: str) -> Quantiles:
    """The quantile function of the residuals under the model."""
    if check_choice("scale", scale, ("link", "normal", "uniform")) == "uniform":
        return np.asarray
    return (results.model._structure.link if scale == "link" else Probit()).ppf


def _draw(
    results: GLMResults, rows: np.ndarray, scale: str, rng: np.random.Generator
) -> tuple[Array, Array]:
    """A residual for each of these rows, and its latent location."""
    require_cumulative(results, "A surrogate residual")
    quantile, y = distribution(results, scale), results._sample.y[rows]
    eta = results.model._eta(results.params.to_numpy())[rows]
    at, cdf, cuts = np.arange(len(rows)), results.model._structure.link.cdf, eta.shape[1]
    lower = np.where(y > 0, cdf(eta[at, np.maximum(y - 1, 0)]), 0.0)
    upper = np.where(y < cuts, cdf(eta[at, np.minimum(y, cuts - 1)]), 1.0)
    uniform = lower + rng.random(len(rows)) * (upper - lower)
    return quantile(np.clip(uniform, 1e-300, 1.0 - 2.0**-53)), -eta.mean(axis=1)


def residuals(results: GLMResults, scale: str, random_state: Any) -> pd.Series:
    """See `CheckedResults.surrogate_residuals`."""
    sample = results._sample
    drawn = _draw(results, np.arange(sample.nobs), scale, task_rng(root_seed(random_state)))[0]
    return pd.Series(drawn, sample.index, name="residual")


def table(results: GLMResults, x: Any, scale: str, random_state: Any) -> pd.DataFrame:
    """See `CheckedResults.residual_table`."""
    sample, rng = results._sample, task_rng(root_seed(random_state))
    weights, counts = sample.weights, sample.weight_type == "frequency"
    if counts and sample.total_weight <= _MOST_POINTS and not (weights % 1).any():
        rows = np.arange(sample.nobs).repeat(weights.astype(np.intp))
    else:
        size = int(min(max(results._n_effective, sample.nobs), _MOST_POINTS))
        # A systematic sample, so that no row is repeated more than its weight demands.
        order = rng.permutation(sample.nobs)
        marks = (np.arange(size) + 0.5) * (sample.total_weight / size)
        rows = np.sort(order[np.searchsorted(np.cumsum(weights[order]), marks)])
    drawn, location = _draw(results, rows, scale, rng)
    ranks = np.argsort(np.argsort(drawn))
    return pd.DataFrame(
        {
            "x": location if x is None else sample.lookup(x, "x").array[rows],
            "residual": drawn,
            "theoretical": distribution(results, scale)((ranks + 0.5) / len(rows)),
        },
        index=sample.index[rows],
    )
