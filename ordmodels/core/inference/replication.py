"""The covariance from a survey's replicate weights: the model is fitted again with each."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ordmodels.aliases import Array
from ordmodels.core.fitted import Fitted, Refits
from ordmodels.core.inference.cluster_checks import confined_levels
from ordmodels.errors import FitError, InferenceWarning, counted
from ordmodels.formula.survey import Replicates

_LINEAR = "a linear approximation to every replicate's estimates"


def replicate(fit: Fitted) -> None:
    """Give a fit the covariance of its replicates' estimates, if its design has replicates."""
    assert isinstance(fit, Refits)
    if (matrix := replicate_matrix(fit, fit.refit, fit.params.to_numpy())) is not None:
        fit.covariance = fit.covariance.with_matrix(matrix)


def replicate_matrix(
    fit: Fitted, refit: Callable[[np.ndarray, Array], Array], estimates: Array
) -> Array | None:
    """The covariance of `estimates`, which `refit` gives for some rows and their weights.

    None leaves the fit its sandwich, whose scores have been summed with the replicate weights.
    """
    design = fit.covariance.survey
    fit.warn(confined_levels(fit), InferenceWarning)
    if not (isinstance(design, Replicates) and fit.converged):
        return None
    if design.factors[design.codes].min() < 0:
        fit.warn(
            "Some replicate weights are negative, and no model can be fitted with those. So the "
            f"standard errors come from {_LINEAR}.",
            InferenceWarning,
        )
        return None
    deviations = np.zeros((len(design.scales), len(estimates)))
    for r in np.flatnonzero(design.scales):
        weights = fit.sample.weights * design.factors[design.codes, r]
        rows = np.flatnonzero(weights)
        try:
            if not len(rows):
                raise FitError("It has no rows.")
            deviations[r] = refit(rows, weights[rows]) - estimates
        except (FitError, np.linalg.LinAlgError) as error:
            # Leaving it out would hide just the replicate that differs most.
            fit.warn(
                f"Number {r + 1} of {counted(len(deviations), 'replicate')} cannot be fitted. "
                f"{str(error).rstrip('.')}. So the standard errors come from {_LINEAR}. They are "
                "too small for a level or term that rests on a few clusters: merge such levels.",
                InferenceWarning,
            )
            return None
    return design.spread(deviations)
