"""Levels of a covariate about which the clusters say too little."""

from __future__ import annotations

import pandas as pd

from ordmodels.core.fitted import Fitted
from ordmodels.errors import listing


def confined_levels(fit: Fitted) -> str:
    """A warning if a covariate's level lies in one cluster; else empty.

    With replicates, the one that deletes that cluster fails. A sandwich gives no such sign: the
    level's own parameter makes that cluster's score zero.
    """
    sample, covariance, found = fit.sample, fit.covariance, {}
    design = covariance.survey or covariance.clusters
    if design is None or (covariance.survey is None and covariance.doubt(fit.n_free)):
        return ""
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
            if len(labels) > 1 and len(alone := design.confined(kinds)):
                found[name] = f"{listing(labels[alone], 4)} of {name}"
    if not found:
        return ""
    unit = "cluster" if covariance.survey is None else "primary unit"
    return (
        f"Each of these levels lies in only one {unit}: {'; '.join(found.values())}. One "
        f"{unit} shows nothing of how they vary, so the standard errors of comparisons with such a "
        "level are too small. Merge it with another."
    )
