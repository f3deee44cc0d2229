"""Simulated pear trees, after the example of Peyhardi, Trottier and Guédon (2015)."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.special import expit

from ordmodels.errors import check_count

__all__ = ["simulate_pear_trees"]


def simulate_pear_trees(
    n: int = 2000, *, random_state: int | np.random.Generator | None = None
) -> pd.DataFrame:
    """Simulate what grows from the buds of pear trees. The paper's real data are not public.

    The model has the shape that the paper selects, and invented coefficients. A bud stays latent,
    or else becomes a short shoot, or else a long one: a sequential logit with slopes of its own at
    each step. Whether a shoot is spiny then depends on ``distance`` alone.

    Parameters
    ----------
    n : int
        The number of buds.
    random_state : int or Generator, optional

    Returns
    -------
    DataFrame
        ``production``: "l" (latent bud), "u" and "s" (unspiny and spiny short shoot), "U" and "S"
        (unspiny and spiny long shoot). ``length``: of the internode. ``distance``: in nodes, to
        the end of the growth unit.

    Examples
    --------
    >>> import ordmodels as om
    >>> list(om.datasets.simulate_pear_trees(random_state=0))
    ['production', 'length', 'distance']
    """
    n = check_count("n", n)
    rng = np.random.default_rng(random_state)
    length = rng.gamma(5.0, 0.4, n).round(2)
    distance = rng.integers(0, 16, n)
    latent = rng.random(n) < expit(1.4 - 1.2 * length + 0.10 * distance)
    long = rng.random(n) >= expit(4.0 - 1.9 * length - 0.02 * distance)
    spiny = rng.random(n) < expit(np.where(long, -2.6 + 0.50 * distance, -3.0 + 0.35 * distance))
    codes = np.where(latent, 0, 1 + 2 * long + spiny)
    production = pd.Categorical.from_codes(codes, ["l", "u", "s", "U", "S"])
    return pd.DataFrame({"production": production, "length": length, "distance": distance})
