"""The covariance from a survey's replicate weights: the model is fitted again with each."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from ordmodels.aliases import Array
from ordmodels.core.fitted import Fitted, Refits
from ordmodels.errors import FitError, InferenceWarning, counted
from ordmodels.formula.survey import Replicates

#: Gives the estimates from some rows' positions and their weights, or raises `FitError`.
Refit: TypeAlias = Callable[[np.ndarray, Array], Array]
_LINEAR = "a linear approximation to every replicate's estimates"


def replicate(fit: Fitted) -> None:
    """Give a fit the covariance of its replicates' estimates, if its design has replicates."""
    if not isinstance(fit.covariance.survey, Replicates):
        return
    assert isinstance(fit, Refits)
    matrix = replicate_matrix(fit, fit.refit, fit.params.to_numpy())
    if matrix is not None:
        fit.covariance = fit.covariance.with_matrix(matrix)


def replicate_matrix(fit: Fitted, refit: Refit, estimates: Array) -> Array | None:
    """The covariance of `estimates`, which `refit` gives for some rows and their weights.

    None leaves the fit its sandwich, whose scores have been summed with the replicate weights.
    """
    design = fit.covariance.survey
    if not isinstance(design, Replicates) or not fit.converged:
        return None
    if design.factors[design.codes].min() < 0:
        fit.warn(
            "Some replicate weights are negative, and no model can be fitted with those. So the "
            f"standard errors come from {_LINEAR}.",
            InferenceWarning,
        )
        return None
    n_replicates = len(design.scales)
    deviations = np.zeros((n_replicates, len(estimates)))
    for number in np.flatnonzero(design.scales):
        weights = fit.sample.weights * design.factors[design.codes, number]
        try:
            deviations[number] = _fit_replicate(refit, weights) - estimates
        except (FitError, np.linalg.LinAlgError) as error:
            # Leaving it out would hide just the replicate that differs most.
            fit.warn(
                f"Number {number + 1} of {counted(n_replicates, 'replicate')} cannot be fitted. "
                f"{str(error).rstrip('.')}. So the standard errors come from {_LINEAR}. They are "
                "too small for a level or term that rests on a few clusters: merge such levels.",
                InferenceWarning,
            )
            return None
    return design.spread(deviations)


def _fit_replicate(refit: Refit, weights: Array) -> Array:
    """The estimates from the rows to which a replicate gives some weight."""
    rows = np.flatnonzero(weights)
    if not len(rows):
        raise FitError("It has no rows.")
    return refit(rows, weights[rows])
