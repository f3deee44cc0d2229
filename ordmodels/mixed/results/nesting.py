"""Whether one random structure is a special case of another, and the test between them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import special

from ordmodels.mixed.reading.groupings import Grouping
from ordmodels.postfit.comparing.anova import Row


def outside(
    smaller: Sequence[Grouping], rows: pd.DataFrame, larger: Sequence[Grouping], same: pd.DataFrame
) -> str:
    """Why one random structure is no special case of another on the same rows; else empty."""
    for small in smaller:
        alike = [large for large in larger if _same_groups(small, large)]
        if not alike:
            return f"it has random effects by {small.name!r}, and this one has none"
        own = small.effects(rows).z
        spaces = []
        for large in alike:
            covariates = large.effects(same).z
            spaces += [covariates[:, at] for at in large.blocks]
        for at in small.blocks:
            fits = (z @ np.linalg.lstsq(z, own[:, at], rcond=None)[0] for z in spaces)
            if not any(np.allclose(fit, own[:, at], atol=1e-6) for fit in fits):
                return f"it has effects or correlations by {small.name!r} that this one lacks"
    return ""


def _same_groups(first: Grouping, second: Grouping) -> bool:
    """Whether two factors divide the rows alike, whatever their labels."""
    if first.count != second.count:
        return False
    pairs = np.unique(first.codes * second.count + second.codes)
    return len(pairs) == first.count


def at_the_boundary(test: Row, smaller: Sequence[Grouping], larger: Sequence[Grouping]) -> Row:
    """A χ² test, corrected for the variances that the larger model adds (Self and Liang, 1987)."""
    added = sum(len(g.names) for g in larger) - sum(len(g.names) for g in smaller)
    if added < 1:
        return test
    df = test["df"]
    statistic = test["statistic"]
    pvalue = test["pvalue"]
    note = f"{added} variances are zero in the smaller model, so the p-value is too large."
    if added == 1:
        fewer = special.chdtrc(df - 1, statistic) if df > 1 else float(statistic < 1e-6)
        pvalue = 0.5 * (pvalue + fewer)
        note = (
            "A variance is zero in the smaller model, so the p-value is from an equal mixture of "
            f"chi-squared distributions with {df - 1} and {df} degrees of freedom."
        )
    return test | {"pvalue": pvalue, "note": f"{note} {test['note']}".strip()}
