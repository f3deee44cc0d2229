"""The covariance from a survey's replicate weights: the model is fitted again with each."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from ordmodels.aliases import Array
from ordmodels.core.fitted import Fitted
from ordmodels.core.inference.covariance import Covariance
from ordmodels.core.inference.root import Root
from ordmodels.errors import FitError, InferenceWarning, counted
from ordmodels.formula.survey import Replicates

#: Gives the estimates from some rows' positions and their weights, or raises `FitError`.
Refit: TypeAlias = Callable[[np.ndarray, Array], Array]
_LINEAR = "a linear approximation to every replicate's estimates"


def replicate(fit: Fitted) -> None:
    """Give a fit the covariance of its replicates' estimates, if its design has replicates."""
    if not isinstance(fit.covariance.survey, Replicates):
        return
    estimates = fit.params.to_numpy()
    draws = fit_replicates(fit, fit.refit, estimates)
    if draws is None:
        return
    covariance = with_replicates(fit.covariance, draws - estimates)
    points = fit.linearised(draws)
    if points is not draws:
        tangent = with_replicates(fit.covariance, points - estimates).root
        covariance = replace(covariance, tangent=tangent)
    fit.covariance = covariance


def with_replicates(covariance: Covariance, deviations: Array) -> Covariance:
    """The covariance that the replicates' `deviations` give, in place of a linear approximation."""
    assert isinstance(covariance.survey, Replicates)
    root = Root.of_samples(deviations, covariance.survey.spread)
    return covariance.with_root(root.along(covariance.root))


def fit_replicates(fit: Fitted, refit: Refit, estimates: Array) -> Array | None:
    """By replicate: what `refit` gives for its rows and their weights.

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
    draws = np.tile(estimates, (n_replicates, 1))
    for number in np.flatnonzero(design.scales):
        weights = fit.sample.weights * design.factors[design.codes, number]
        try:
            draws[number] = _fit_replicate(refit, weights)
        except (FitError, np.linalg.LinAlgError) as error:
            # Leaving it out would hide just the replicate that differs most.
            fit.warn(
                f"Number {number + 1} of {counted(n_replicates, 'replicate')} cannot be fitted. "
                f"{str(error).rstrip('.')}. So the standard errors come from {_LINEAR}. They are "
                "too small for a level or term that rests on a few clusters: merge such levels.",
                InferenceWarning,
            )
            return None
    return draws


def _fit_replicate(refit: Refit, weights: Array) -> Array:
    """The estimates from the rows to which a replicate gives some weight."""
    rows = np.flatnonzero(weights)
    if not len(rows):
        raise FitError("It has no rows.")
    return refit(rows, weights[rows])
