"""The covariance from a survey's replicate weights: the model is fitted again with each."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pandas as pd

from ordmodels.aliases import Array
from ordmodels.core.fitted import Fitted, Refits
from ordmodels.errors import FitError, InferenceWarning, counted, listing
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
    if design is not None:
        fit.warn(_confined_levels(fit), InferenceWarning)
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


def _confined_levels(fit: Fitted) -> str:
    """A warning if a covariate's level lies in one cluster; else empty.

    With replicates, the one that deletes that cluster fails. A sandwich gives no such sign: the
    level's own parameter makes that cluster's score zero.
    """
    sample, found = fit.sample, {}
    assert sample.survey is not None
    for formula in (sample.formula, *sample.formulas.values()):
        for factor in (sample.factors[code] for code in formula.codes):
            declared = factor.code.startswith(("C(", "factor("))
            name = factor.variables[0] if len(factor.variables) == 1 else None
            if name not in sample.frame or not (factor.is_column or declared):
                continue
            column = sample.frame[name]
            number = column.dtype.kind in "if" and not declared
            if number and not column.isin([column.min(), column.max()]).all():
                continue
            kinds, labels = pd.factorize(column, use_na_sentinel=False)
            if len(labels) > 1 and len(alone := sample.survey.confined(kinds)):
                found[name] = f"{listing(labels[alone], 4)} of {name}"
    if not found:
        return ""
    return (
        f"Each of these levels lies in only one primary unit: {'; '.join(found.values())}. One "
        "unit shows nothing of how units vary, so the standard errors of comparisons with such a "
        "level are too small. Merge it with another."
    )
