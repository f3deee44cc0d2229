"""The four simulation scenarios of Tutz and Berger (2021)."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ordmodels.errors import InputError, check_count

__all__ = ["simulate_locscale"]

_CUTPOINTS = (-0.25, -0.08, 0.08, 0.25)


def simulate_locscale(
    n: int = 1000,
    *,
    scenario: int = 4,
    beta: float = 0.8,
    gamma: float = 1.0,
    random_state: int | np.random.Generator | None = None,
) -> pd.DataFrame:
    """Simulate a five-level response whose location and scale follow trees of three leaves.

    logit P(y ≤ r) = (θ[r] + b) / exp(g), with θ = (−0.25, −0.08, 0.08, 0.25). Where x1 > 0,
    b is `beta` if x3 = 1 and −`beta` if not. Where x2 > 0, g is −`gamma` if x6 is 1 or 3 and
    `gamma` if not. Elsewhere both are zero.

    Parameters
    ----------
    n : int
        The number of rows.
    scenario : {1, 2, 3, 4}
        Which effects are present: none, location only, scale only, or both.
    beta, gamma : float
        The effects' sizes. The paper uses 0.4, 0.6 and 0.8, and 0.5, 0.75 and 1.
    random_state : int or Generator, optional

    Returns
    -------
    DataFrame
        ``y``: 1 to 5. ``x1``, ``x2``: standard normal. ``x3``, ``x4``: 0 or 1. ``x5``, ``x6``:
        nominal, with the levels 1 to 4.

    Examples
    --------
    >>> import ordmodels as om
    >>> list(om.datasets.simulate_locscale(n=200, random_state=0))
    ['y', 'x1', 'x2', 'x3', 'x4', 'x5', 'x6']
    """
    n = check_count("n", n)
    if check_count("scenario", scenario) > 4:
        raise InputError(f"scenario must be 1, 2, 3 or 4, not {scenario}.")
    if not np.isfinite([beta, gamma]).all():
        raise InputError(f"beta and gamma must be finite, not {beta} and {gamma}.")
    rng = np.random.default_rng(random_state)
    x1, x2 = rng.normal(size=(2, n))
    x3, x4 = rng.integers(0, 2, (2, n))
    x5, x6 = (pd.Categorical(x, [1, 2, 3, 4]) for x in rng.integers(1, 5, (2, n)))
    shift = np.zeros(n)
    if scenario in (2, 4):
        shift = np.where(x1 > 0, np.where(x3 == 0, -beta, beta), 0.0)
    log_scale = np.zeros(n)
    if scenario in (3, 4):
        log_scale = np.where(x2 > 0, np.where(x6.isin([1, 3]), -gamma, gamma), 0.0)
    latent = np.exp(log_scale) * rng.logistic(size=n) - shift
    y = 1 + np.searchsorted(_CUTPOINTS, latent)
    return pd.DataFrame({"y": y, "x1": x1, "x2": x2, "x3": x3, "x4": x4, "x5": x5, "x6": x6})
