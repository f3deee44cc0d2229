"""Slopes as odds ratios."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ordmodels.core.links import Link, Logit
from ordmodels.core.output.headed import headed


def lacks_logit(link: Link) -> str:
    """Why slopes under this link are not log odds ratios; empty if they are."""
    if isinstance(link, Logit):
        return ""
    return (
        f"Slopes are log odds ratios only under the logit link, and this fit has {link}. "
        "Use get_margeff() for effects on the probabilities."
    )


def odds_table(slopes: pd.Series, limits: np.ndarray, meaning: str = "") -> pd.DataFrame:
    """Log odds ratios and their two limits, exponentiated.

    `meaning` is what a ratio above 1 makes, such as "higher levels more likely".
    """
    log_ratios = np.column_stack([slopes, np.sort(limits, axis=1)])
    with np.errstate(over="ignore"):
        ratios = np.exp(log_ratios)
    table = pd.DataFrame(ratios, slopes.index, ["odds_ratio", "lower", "upper"])
    return headed(table, f"Above 1: {meaning}" if meaning else "")
