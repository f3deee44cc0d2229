"""Simulated data shaped like the Salisbury Eye Evaluation, after Huang et al. (2002)."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pandas as pd

from ordmodels.errors import check_count

__all__ = ["simulate_see"]

ITEMS = ["daysgn", "nightsgn", "daystp", "dimstp", "tvwatch"]
#: The refined model in Table 2 of Huang, Bandeen-Roche and Rubin (2002).
CUTPOINTS = (2.9111, 1.9307, 0.3979)
LOG_ODDS = 2.0492
#: Each of its coefficients: the covariate, its hinge's knot, the item, whether it acts at the
#: third cutpoint alone, and the estimate.
EFFECTS: list[tuple[str | None, float | None, str | None, bool, float]] = [
    (None, None, "nightsgn", False, -2.707),
    (None, None, "daystp", False, -0.6019),
    (None, None, "dimstp", False, -2.1318),
    (None, None, "tvwatch", False, 0.9614),
    ("agec", None, None, False, -0.0118),
    ("mmsec", None, None, False, -0.0306),
    ("educ", None, None, False, -0.0254),
    ("sex", None, None, False, -0.7894),
    ("race", None, None, False, -0.001),
    ("comorbid", None, None, False, -0.119),
    ("ghqdscore", None, None, False, -0.1707),
    ("vabnor", None, None, False, -2.2739),
    ("vabnor", 0.3, None, False, -1.3547),
    ("bcs", None, None, False, 0.0991),
    ("bcs", 29, None, False, -0.077),
    ("difcs", None, None, False, -0.0689),
    ("difcs", 2, None, False, 0.0078),
    ("logster", None, None, False, -0.3656),
    ("bestcen", None, None, False, -0.0751),
    ("sex", None, "tvwatch", False, 0.3929),
    ("comorbid", None, "daystp", False, -0.1058),
    ("comorbid", None, "tvwatch", False, 0.0041),
    ("ghqdscore", None, "dimstp", False, 0.0178),
    ("vabnor", None, "nightsgn", False, 0.4861),
    ("vabnor", None, "daystp", False, 2.619),
    ("vabnor", None, "dimstp", False, 2.4938),
    ("bcs", None, "nightsgn", False, 0.0382),
    ("bcs", None, "daystp", False, 0.04),
    ("bcs", None, "dimstp", False, 0.0566),
    ("comorbid", None, None, True, 0.0235),
    ("comorbid", None, "tvwatch", True, -0.1453),
    ("ghqdscore", None, None, True, 0.036),
    ("ghqdscore", None, "dimstp", True, -0.1521),
    ("vabnor", 0.3, "nightsgn", True, 1.3486),
    ("bcs", 29, "nightsgn", True, -0.0216),
    ("difcs", None, None, True, -0.0441),
    ("difcs", 2, None, True, 0.1056),
]
_PEOPLE_AT_ONCE = 128


def _people(n: int, rng: np.random.Generator) -> pd.DataFrame:
    """Invented covariates, within ranges where the model's curves do not cross."""
    age = np.minimum(65 + rng.gamma(2.2, 3.8, n), 84).round()
    poor_sight = 0.05 * (age - 73) + rng.normal(size=n)

    def vision(share: float) -> np.ndarray:
        return share * poor_sight + np.sqrt(1 - share**2) * rng.normal(size=n)

    return pd.DataFrame(
        {
            "agec": (age - 75).astype(int),
            "mmsec": 2 - np.minimum(rng.negative_binomial(3, 0.52, n), 12),
            "educ": np.clip(rng.normal(0.3, 3.3, n).round(), -11, 9).astype(int),
            "sex": (rng.random(n) < 0.58).astype(int),
            "race": (rng.random(n) < 0.26).astype(int),
            "comorbid": np.minimum(rng.poisson(2.3, n), 8),
            "ghqdscore": np.minimum(rng.negative_binomial(0.25, 0.42, n), 6),
            "vabnor": np.minimum(0.23 * np.exp(0.62 * vision(0.8)) - 0.24, 0.9).round(2),
            "bcs": np.clip(42 - 7 * np.exp(0.45 * vision(0.8)), 10, 42).round().astype(int),
            "difcs": np.clip(2 + 2.2 * vision(0.3), -3, 8).round().astype(int),
            "logster": np.clip(1.95 + 0.45 * vision(0.6), 1.3, 2.9).round(2),
            "bestcen": np.minimum(1.3 * np.exp(0.7 * vision(0.5)), 10).round(1),
        }
    )


def _predictor(people: pd.DataFrame) -> np.ndarray:
    """logit P(Y > c), by cutpoint, item and person."""
    eta = np.zeros((3, len(ITEMS), len(people))) + np.reshape(CUTPOINTS, (3, 1, 1))
    for name, knot, item, third, estimate in EFFECTS:
        x: Any = 1.0 if name is None else people[name].to_numpy()
        if knot is not None:
            x = np.maximum(x - knot, 0)
        cuts = 2 if third else slice(None)
        items = ITEMS.index(item) if item else slice(None)
        eta[cuts, items] += estimate * x
    return eta


def _truth() -> dict[str, Any]:
    """The model as a formula, and its parameters under the names that `ordgee` gives them."""
    params = {f"cut[{c}|{c + 1}]": value for c, value in enumerate(CUTPOINTS, 1)}
    for name, knot, item, third, estimate in EFFECTS:
        if name is None:
            params[f"item[T.{item}]"] = estimate
            continue
        factors = []
        if third:
            factors.append("at(cutoff, 3)")
        if item is not None:
            factors.append(f"at(item, {item!r})")
        factors.append(name if knot is None else f"hinge({name}, {knot})")
        params[":".join(factors)] = estimate
    terms = [name for name in params if "[" not in name]
    return {"formula": " + ".join(["y ~ item", *terms]), "params": params, "alpha": LOG_ODDS}


def simulate_see(
    n: int = 2520, *, random_state: int | np.random.Generator | None = None
) -> pd.DataFrame:
    """Simulate five far-vision items. The Salisbury Eye Evaluation's real data are not public.

    The answers follow the refined model in Table 2 of Huang, Bandeen-Roche and Rubin (2002), with
    its exchangeable log odds ratio of 2.0492. The covariates' distribution is invented, and nobody
    skips an item.

    Parameters
    ----------
    n : int
        The number of people.
    random_state : int or Generator, optional

    Returns
    -------
    DataFrame
        One row an answer: ``id``, ``item``, ``y`` (1 is extreme difficulty, 4 none); ``agec`` (age
        less 75), ``mmsec`` (mental state score less 28), ``educ`` (years less 11), ``sex`` (1 is
        female), ``race`` (1 is African-American), ``comorbid``, ``ghqdscore`` (depression);
        and vision: ``vabnor`` (acuity), ``bcs`` (contrast sensitivity, where alone higher is
        better), ``difcs`` (glare), ``logster`` (stereoacuity) and ``bestcen`` (visual field).
        ``attrs`` holds the true model's ``"formula"``, ``"params"`` and ``"alpha"``.

    Examples
    --------
    >>> import ordmodels as om
    >>> om.datasets.simulate_see(random_state=0).shape
    (12600, 15)
    """
    from ordmodels.gee.kernel.joint import draw, joint_tables

    rng = np.random.default_rng(random_state)
    people = _people(check_count("n", n), rng)
    eta = _predictor(people)
    parts = np.array_split(eta, math.ceil(len(people) / _PEOPLE_AT_ONCE), axis=-1)
    answers = np.vstack([draw(joint_tables(part, np.array(LOG_ODDS)), rng) for part in parts])
    person, item = np.divmod(np.arange(answers.size), len(ITEMS))
    long = {
        "id": person + 1,
        "item": pd.Categorical.from_codes(item, ITEMS),
        "y": answers.ravel() + 1,
    }
    data = pd.concat([pd.DataFrame(long), people.take(person).reset_index(drop=True)], axis=1)
    data.attrs = _truth()
    return data
