"""Fox and Monette's generalised variance inflation factors."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ordmodels.core.fitted import Fitted
from ordmodels.errors import InferenceWarning, NotApplicableError, listing, warn
from ordmodels.postfit.checks.rows import require_regular


def vif(fit: Fitted) -> pd.DataFrame:
    """See `ChecksMixin.vif`."""
    require_regular(fit, "Variance inflation")
    # These are intercepts, which say where the covariates' zero lies and nothing of collinearity.
    terms = {t: at for t, at in fit.terms().items() if at and t not in ("cutoff", "const")}
    if not terms:
        raise NotApplicableError("The model has no covariates, so no variance is inflated.")
    slopes = sorted({j for at in terms.values() for j in at})
    cov = fit.covariance.required()[np.ix_(slopes, slopes)]
    with np.errstate(all="ignore"):
        correlation = cov / np.sqrt(np.outer(cov.diagonal(), cov.diagonal()))
    if not np.isfinite(correlation).all() or np.linalg.eigvalsh(correlation)[0] < 1e-13:
        raise NotApplicableError(
            "The slopes' covariance is singular, as it is with fewer clusters or bootstrap samples "
            "than slopes. Ask for the variance inflation of a fit with the model's own covariance."
        )
    if dropped := fit.dropped_columns():
        message = f"These factors leave out {listing(dropped)}, dropped as constant or collinear."
        warn(message, InferenceWarning)
    inverse, factors = np.linalg.inv(correlation), []
    for at in terms.values():
        own = np.ix_(*[np.searchsorted(slopes, at)] * 2)
        factors.append(np.exp(sum(np.linalg.slogdet(m[own])[1] for m in (correlation, inverse))))
    table = pd.DataFrame({"vif": factors, "df": [len(at) for at in terms.values()]}, list(terms))
    return table.assign(se_factor=table["vif"] ** (0.5 / table["df"]))
