"""Slopes as odds ratios."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ordmodels.core.links import Link, Logit


def lacks_logit(link: Link) -> str:
    """Why slopes under this link are not log odds ratios; empty if they are."""
    if isinstance(link, Logit):
        return ""
    return (
        f"Slopes are log odds ratios only under the logit link, and this fit has {link}. "
        "Use get_margeff() for effects on the probabilities."
    )


def odds_table(slopes: pd.Series, limits: np.ndarray) -> pd.DataFrame:
    """Log odds ratios and their two limits, exponentiated."""
    log_ratios = np.column_stack([slopes, np.sort(limits, axis=1)])
    with np.errstate(over="ignore"):
        ratios = np.exp(log_ratios)
    return pd.DataFrame(ratios, slopes.index, ["odds_ratio", "lower", "upper"])
