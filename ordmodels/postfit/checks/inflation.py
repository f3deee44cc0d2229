"""Fox and Monette's generalised variance inflation factors."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ordmodels.aliases import Array
from ordmodels.core.fitted import Fitted
from ordmodels.errors import InferenceWarning, NotApplicableError, listing, warn


def vif(fit: Fitted) -> pd.DataFrame:
    """See `ChecksMixin.vif`."""
    # These are intercepts, which say where the covariates' zero lies and nothing of collinearity.
    terms = {t: at for t, at in fit.terms().items() if at and t not in ("cutoff", "const")}
    if not terms:
        raise NotApplicableError("The model has no covariates, so no variance is inflated.")
    slopes = sorted(set().union(*terms.values()))
    root = fit.covariance.part(slopes).rooted()
    if root.undefined.any() or len(root.whitening()) < len(slopes):
        raise NotApplicableError(
            "The slopes' covariance is singular, as it is with fewer clusters or bootstrap samples "
            "than slopes. Ask for the variance inflation of a fit with the model's own covariance."
        )
    dropped = fit.dropped_columns()
    if dropped:
        message = f"These factors leave out {listing(dropped)}, dropped as constant or collinear."
        warn(message, InferenceWarning)
    # A factor is the determinant of a term's block of the covariance, times that of its inverse's.
    whitening = root.whitening()
    factors = []
    for at in terms.values():
        own = np.searchsorted(slopes, at)
        log_factor = _log_gram(root.loadings[own].T) + _log_gram(whitening[:, own])
        factors.append(np.exp(log_factor))
    table = pd.DataFrame({"vif": factors, "df": [len(at) for at in terms.values()]}, list(terms))
    return table.assign(se_factor=table["vif"] ** (0.5 / table["df"]))


def _log_gram(columns: Array) -> float:
    """The log determinant of ``columns.T @ columns``."""
    triangle = np.asarray(np.linalg.qr(columns, mode="r"))
    return 2 * float(np.log(np.abs(triangle.diagonal())).sum())
