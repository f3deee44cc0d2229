"""Somers' D between a fit's predictions and the response."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ordmodels.aliases import Array
from ordmodels.core.features.needs import Need
from ordmodels.core.fitted import Fitted
from ordmodels.errors import silenced
from ordmodels.postfit.checks.rows import Units, weights_of


def predicted_ranks(fit: Fitted) -> np.ndarray:
    """0, 1, ... by the rows' expected place among the levels."""
    fit.require(Need.ORDER)
    fit.response.scale.check_inside("Somers' D")
    with silenced():  # only the means' order is used, so their units do not matter
        fit = fit.narrowed("mean")
    fit.check_quantity("mean")
    prob = fit.prob(fit.new_rows(None)[0], fit.params.to_numpy())
    return ranks(prob @ np.arange(prob.shape[1]))


def ranks(values: np.ndarray) -> np.ndarray:
    """0, 1, ... by value, with one rank for values that differ by rounding alone."""
    distinct, place = np.unique(values, return_inverse=True)
    return np.cumsum(np.diff(distinct, prepend=distinct[0]) > 1e-13 * distinct[-1])[place]


def _leads(rank: np.ndarray, y: np.ndarray, weights: Array) -> Array:
    """For each row, the weight of the rows concordant with it, less that of the discordant.

    Two rows meet at the first binary digit in which their `y` differ, so that even a response
    with as many levels as rows takes only a few sorts.
    """
    lead = np.zeros(len(y))
    width = int(rank.max()) + 1
    for bit in range(int(y.max()).bit_length()):
        # Rows that agree in all higher digits form a group, whose keys run by rank.
        group = (y >> (bit + 1)).astype(np.int64) * width
        digit = (y >> bit) & 1
        keys, place = np.unique(group + rank, return_inverse=True)
        start = np.searchsorted(keys, group)
        end = np.searchsorted(keys, group + width)
        for side, sign in ((0, -1.0), (1, 1.0)):
            own = digit == side
            others = np.bincount(place, np.where(own, 0.0, weights))
            cumulative = np.append(0.0, others.cumsum())
            below = cumulative[place] - cumulative[start]
            above = cumulative[end] - cumulative[place + 1]
            lead += np.where(own, sign * (below - above), 0.0)
    return lead


def somers_d(fit: Fitted, alpha: float) -> pd.DataFrame:
    """See `ChecksMixin.somers_d`."""
    critical = fit.covariance.critical_value(alpha)
    y = fit.observed(None)
    weights = weights_of(fit)
    lead = _leads(predicted_ranks(fit), y, weights)
    pairs = weights.sum() - np.bincount(y, weights)[y]
    d = (weights @ lead) / (weights @ pairs)
    influence = 2 * weights * (lead - d * pairs) / (weights @ pairs)
    se = np.sqrt(Units.of(fit).variance(influence[:, None])[0, 0])
    lower = upper = d
    if abs(d) < 1:  # the interval is on Fisher's z scale
        half_width = critical * se / (1 - d * d)
        lower, upper = np.tanh(np.arctanh(d) + np.array([-half_width, half_width]))
    table = [[d, se, lower, upper], [(1 + d) / 2, se / 2, (1 + lower) / 2, (1 + upper) / 2]]
    return pd.DataFrame(table, ["somers_d", "concordance"], ["estimate", "se", "lower", "upper"])
