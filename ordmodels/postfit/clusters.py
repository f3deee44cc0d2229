"""The clusters that rows belong to."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ordmodels.errors import InputError, counted


def group_codes(groups: pd.Series) -> np.ndarray:
    """Codes 0, 1, ... for the fitted rows' clusters."""
    codes = pd.factorize(groups)[0]
    if missing := int((codes < 0).sum()):
        raise InputError(
            f"groups is missing in {counted(missing, 'fitted row')}. Fill them in, or give groups= "
            "together with the formula, which drops those rows."
        )
    if not codes.any():
        raise InputError("groups has only one value. A clustered covariance needs many groups.")
    return codes
