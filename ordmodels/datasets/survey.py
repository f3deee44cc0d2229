"""A simulated national health survey, with strata, clusters and replicate weights."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import linalg

from ordmodels.errors import InputError, check_count

__all__ = ["simulate_health_survey"]

_HEALTH = ["poor", "fair", "good", "very good", "excellent"]
_EDUCATION = ["primary", "secondary", "tertiary"]
_CUTPOINTS = (-2.8, -1.2, 0.5, 2.2)
_FAY = 0.5


def simulate_health_survey(
    n: int = 4000, *, strata: int = 30, random_state: int | np.random.Generator | None = None
) -> pd.DataFrame:
    """Simulate a national survey of self-rated health, with two clusters in each stratum.

    Health rises with education, and falls with age and in rural areas. The people of a cluster
    are alike in health and education, and a cluster is rural or urban as a whole. Those aged 65
    or more are twice as likely to be drawn as others, and some strata are sampled more densely.

    Parameters
    ----------
    n : int
        The number of people.
    strata : int
        The number of strata.
    random_state : int or Generator, optional

    Returns
    -------
    DataFrame
        ``health``: five ordered levels, missing for about 2%. ``age``, ``sex``, ``education``
        and ``area``. The design: ``stratum``, ``psu`` (1 or 2 in each stratum) and ``weight``.
        ``rep1``, ``rep2``, ...: balanced half samples with Fay's factor 0.5.

    Examples
    --------
    >>> import ordmodels as om
    >>> list(om.datasets.simulate_health_survey(200, random_state=0))[:9]
    ['health', 'age', 'sex', 'education', 'area', 'stratum', 'psu', 'weight', 'rep1']
    """
    if check_count("n", n) < 2 * check_count("strata", strata):
        raise InputError(f"n must be at least {2 * strata}, to give each cluster a person.")
    rng = np.random.default_rng(random_state)
    clusters = 2 * strata
    cluster = np.sort(np.arange(n) % clusters)
    stratum, half = np.divmod(cluster, 2)
    years = np.arange(18, 90)
    chance = (100.0 - years) * np.where(years >= 65, 2, 1)
    age = rng.choice(years, n, p=chance / chance.sum())
    female = rng.integers(0, 2, n)
    rural = (rng.random(clusters) < 0.35)[cluster]
    local_schooling = rng.normal(0, 0.6, clusters)[cluster]
    education = np.digitize(local_schooling + rng.normal(size=n), [-0.7, 0.6])
    place = rng.normal(0, 0.3, strata)[stratum] + rng.normal(0, 0.4, clusters)[cluster]
    latent = 0.5 * education - 0.03 * (age - 45) - 0.3 * rural + place + rng.logistic(size=n)
    unanswered = rng.random(n) < 0.02
    health = np.where(unanswered, -1, np.digitize(latent, _CUTPOINTS))
    weight = (rng.uniform(2000, 9000, strata)[stratum] / np.where(age >= 65, 2, 1)).round()
    # Balanced repeated replication: each stratum has a row of a Hadamard matrix, whose signs say
    # which of its two clusters each replicate favours.
    hadamard = linalg.hadamard(2 ** int(strata).bit_length())
    signs = hadamard[stratum + 1] * (2 * half - 1)[:, None]
    replicates = weight[:, None] * (1 + (1 - _FAY) * signs)
    columns = {
        "health": pd.Categorical.from_codes(health, _HEALTH, ordered=True),
        "age": age,
        "sex": pd.Categorical.from_codes(female, ["male", "female"]),
        "education": pd.Categorical.from_codes(education, _EDUCATION),
        "area": pd.Categorical.from_codes(rural.astype(int), ["urban", "rural"]),
        "stratum": stratum + 1,
        "psu": half + 1,
        "weight": weight,
    }
    return pd.DataFrame(columns | {f"rep{r + 1}": w for r, w in enumerate(replicates.T)})
