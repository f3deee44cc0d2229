"""Simulated data for quantile regression with an ordinal response."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ordmodels.aliases import Array, Seed
from ordmodels.errors import InputError, check_count

__all__ = ["simulate_lsoa", "simulate_torque"]

_STATUS = ["independent", "IADL only", "moderate ADL", "severe ADL", "deceased"]


def simulate_torque(
    example: int | str = 1, *, n: int = 400, random_state: Seed = None
) -> pd.DataFrame:
    """Simulate a five-level response from a design of Hong and Zhou (2013), or one of two more.

    The response is the whole part of a latent value v, held between 1 and 5.

    Parameters
    ----------
    example : {1, 2, "heteroscedastic", "two_index"}
        The design. In the paper's two, e is t with 1 degree of freedom; else it is normal.

        - 1: √(2v) = x1 + x2 + exp(x1 + 2 x2 + e)/10, with x1 and x2 uniform on (0.5, 1).
        - 2: v² = 10 x1 + x2 + exp(x1 x2 + e), with x1 a fair coin and x2 uniform on (0, 1).
        - "heteroscedastic": v = 2.5 + 2 x1 + (0.2 + 2 x2) e, with x1 and x2 uniform on (0, 1).
        - "two_index": v = 2.5 + x1 + x2 + 0.6 exp(0.85 (x3 − x4) + 0.4 e), all standard normal.
    n : int
        The number of rows.
    random_state : int or numpy.random.Generator, optional
        The seed.

    Returns
    -------
    DataFrame
        The response ``y`` and the covariates ``x1``, ``x2``, ...

    Examples
    --------
    >>> import ordmodels as om
    >>> list(om.datasets.simulate_torque("two_index", n=200, random_state=0))
    ['y', 'x1', 'x2', 'x3', 'x4']
    """
    n = check_count("n", n)
    rng = np.random.default_rng(random_state)
    if example in (1, 2):
        # Past ±30 the level is settled, and exp() would overflow.
        noise = np.clip(rng.standard_t(1, n), -30, 30)
        if example == 1:
            x = rng.uniform(0.5, 1, (2, n))
            latent = (x[0] + x[1] + np.exp(x[0] + 2 * x[1] + noise) / 10) ** 2 / 2
        else:
            x = np.array([rng.integers(0, 2, n), rng.random(n)])
            latent = np.sqrt(10 * x[0] + x[1] + np.exp(x[0] * x[1] + noise))
    elif example == "heteroscedastic":
        x = rng.random((2, n))
        latent = 2.5 + 2 * x[0] + (0.2 + 2 * x[1]) * rng.normal(size=n)
    elif example == "two_index":
        x = rng.normal(size=(4, n))
        latent = 2.5 + x[0] + x[1] + 0.6 * np.exp(0.85 * (x[2] - x[3]) + 0.4 * rng.normal(size=n))
    else:
        raise InputError(
            f"example must be 1, 2, 'heteroscedastic' or 'two_index', not {example!r}."
        )
    covariates = {f"x{j}": column for j, column in enumerate(x, start=1)}
    return pd.DataFrame({"y": np.clip(latent, 1, 5).astype(int), **covariates})


def simulate_lsoa(n: int = 6620, *, random_state: Seed = None) -> pd.DataFrame:
    """Simulate data shaped like the Second Longitudinal Study of Aging (LSOA II).

    The variables and their codes follow Table 2 of Hong and Zhou (2013). Their distributions and
    effects are invented, so the data say nothing about real people. One index drives
    disability, and another, led by cancer and smoking, drives death.

    Parameters
    ----------
    n : int
        The number of rows.
    random_state : int or numpy.random.Generator, optional
        The seed.

    Returns
    -------
    DataFrame
        ``status`` (five ordered levels, from independent to deceased), a sampling ``weight``,
        and 14 covariates: ``age`` and ``education`` in years; ``race`` (white), ``married`` and
        ``sex`` (male) as 1 or −1; and as 1 or 0 ``srh`` (self-rated health good or worse),
        ``diabetes``, ``cancer``, ``cvd`` (cardiovascular disease), ``msd`` (musculoskeletal
        disease), ``bmi`` (under 25), ``smoking``, ``conditions`` (three or more) and ``lung``.

    Examples
    --------
    >>> import ordmodels as om
    >>> om.datasets.simulate_lsoa(random_state=0).shape
    (6620, 16)
    """
    n = check_count("n", n)
    rng = np.random.default_rng(random_state)
    frailty = rng.normal(size=n)

    def flag(log_odds: float, shift: Array | float = 0.0) -> np.ndarray:
        """A 0/1 variable from a logistic model, whose log odds are `log_odds + shift`."""
        return (rng.logistic(size=n) < log_odds + shift).astype(int)

    age = 70 + np.minimum(rng.gamma(1.6, 3.8, n), 29).astype(int)
    male = flag(-0.3)
    white = flag(1.9)
    smoking = flag(-2.1)
    x = {
        "srh": flag(0.2, 0.9 * frailty),
        "diabetes": flag(-2.2, 0.5 * frailty),
        "race": 2 * white - 1,
        "married": 2 * flag(0.0, 1.3 * male - 0.06 * (age - 70)) - 1,
        "age": age,
        "education": np.clip(rng.normal(11.5 - 0.5 * frailty, 3.2), 0, 18).round().astype(int),
        "sex": 2 * male - 1,
        "cancer": flag(-2.4, 0.2 * frailty),
        "cvd": flag(-1.0, 0.7 * frailty),
        "msd": flag(0.2, 0.5 * frailty - 0.5 * male),
        "bmi": flag(-0.1),
        "smoking": smoking,
        "conditions": flag(-1.1, 1.1 * frailty),
        "lung": flag(-2.4, 0.4 * frailty + smoking),
    }
    common = 0.06 * (age - 76) + 0.4 * x["srh"] + 0.25 * x["diabetes"] + 0.2 * x["cvd"]
    common += 0.2 * x["lung"] - 0.07 * x["race"] - 0.08 * x["married"]
    disability = common + 0.45 * x["msd"] + 0.2 * x["conditions"] - 0.12 * x["sex"]
    disability += rng.normal(size=n) - 0.05 * (x["education"] - 12)
    death = 0.7 * common + 0.9 * x["cancer"] + 0.5 * smoking + 0.2 * x["sex"] + 0.2 * x["bmi"]
    died = death + rng.normal(size=n) > 1.5
    codes = np.where(died, 4, np.digitize(disability, [1.0, 1.6, 2.2]))
    weight = rng.lognormal(0, 0.3, n) * np.where(white, 1, 0.6)
    status = pd.Categorical.from_codes(codes, _STATUS, ordered=True)
    return pd.DataFrame({"status": status, **x, "weight": weight / weight.mean()})
