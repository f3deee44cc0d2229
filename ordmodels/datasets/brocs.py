"""Simulated surveys of building-related complaints, after Zhang and Ye (2008)."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ordmodels.aliases import Seed
from ordmodels.core.numerics.parallel import root_seed
from ordmodels.errors import check_choice, check_count

__all__ = ["simulate_brocs"]

_OFTEN = (0.20, 0.20, 0.30, 0.20, 0.10)
# Shares of the answers 1, 2, ...; for a yes-or-no question, 1 is no and 2 is yes.
_SCALES = {
    "x3": (0.5, 0.5),
    "x4": (0.6, 0.4),
    "x5": (0.6, 0.4),
    "x6": (0.6, 0.4),
    "x7": (0.5, 0.5),
    "x9": (0.5, 0.5),
    "x10": _OFTEN,
    "x11": _OFTEN,
    "x12": _OFTEN,
    "x13": (0.15, 0.15, 0.20, 0.25, 0.25),
    "x14": _OFTEN,
    "x15": (0.50, 0.20, 0.15, 0.10, 0.05),
    "x16": (0.4, 0.3, 0.2, 0.1),
    "x19": _OFTEN,
    "x20": (0.6, 0.4),
    "x21": (0.7, 0.3),
}
_FACTORS = {
    "x1": ("office", "cubicle", "stacks", "open area", "other"),
    "x2": ("single", "shared", "other"),
    "x17": ("comfortable", "somewhat", "uncomfortable", "no own chair"),
    "x18": ("easy", "hard", "not adjustable"),
    "x22": ("managerial", "professional", "technical", "clerical", "other"),
}
# For each leaf, psi by response and cutpoint, then theta by rows.
_LEAVES = (
    (-1, -3, -1.4, -3, -1, -3.2, -1.2, -3, -1.4, -3.6, -1.4, -3.2, 0.5, 0, 0.4, 0.5),
    (-1, -3, -1.5, -3, -1, -3.2, -1.2, -3, -1.2, -3.2, -1.3, -3.1, 0.5, 0.4, 0.4, 0.5),
    (-1, -3.1, -0.9, -3, -1.1, -3.1, -1, -3.2, -1, -3.2, -1, -3.4, 0.5, 0.2, 0.4, 0.5),
    (-1, -3.1, -1, -3, -1.4, -3.1, -1, -3, -1.1, -3.2, -1, -3.4, 0.5, 0, 0, 0.5),
)


def _covariates(n: int, scales: dict[str, Any], rng: np.random.Generator) -> pd.DataFrame:
    columns: dict[str, Any] = {"x8": rng.integers(16, 80, n)}
    for name, shares in scales.items():
        columns[name] = rng.choice(len(shares), n, p=shares) + 1
    for name, labels in _FACTORS.items():
        columns[name] = pd.Categorical.from_codes(rng.integers(len(labels), size=n), labels)
    return pd.DataFrame({f"x{j}": columns[f"x{j}"] for j in range(1, 23)})


def _from_tree(leaf: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Six responses for each row, drawn from the node model of its leaf."""
    from ordmodels.trees.multivariate import MultivariateOrdinalDistribution

    y = np.empty((len(leaf), 6), dtype=np.int64)
    for number, params in enumerate(_LEAVES):
        psi = np.reshape(params[:12], (6, 2))
        theta = np.reshape(params[12:], (2, 2))
        rows = np.flatnonzero(leaf == number)
        y[rows] = MultivariateOrdinalDistribution(psi, theta).sample(len(rows), random_state=rng)
    return y


def simulate_brocs(
    n: int = 6800, *, design: str = "latent", random_state: Seed = None
) -> pd.DataFrame:
    """Simulate six complaints and 22 covariates, as in Zhang and Ye (2008).

    The survey itself is not public. The covariates are drawn independently, with the kinds of
    answers that the paper lists, and with shares of our own choosing: each of the true
    cutpoints, ``x13 > 3``, ``x7 > 1`` and ``x15 > 1``, halves the rows, except as noted below.

    Parameters
    ----------
    n : int
        The number of respondents.
    design : {"latent", "tree", "noise"}
        ``"latent"`` is the paper's equation 11: a latent score with a random intercept of
        variance 1 and noise of variance 2 is cut at 1 and 3, and the three cutpoints shift it by
        1, 0.5 and 0.5. ``"tree"`` draws from the node model, with the paper's parameters in four
        leaves: ``x13`` splits the root, ``x7`` its left child and ``x15`` its right. Here
        ``x7 > 1`` in 80% of the rows. At 50%, ``x7`` would be the better first split even in
        infinite data, and no greedy search could find the generating tree.
        ``"noise"`` is ``"latent"`` with a shift of 1 for everyone, so that no covariate matters.
    random_state : int or numpy.random.Generator, optional
        The seed.

    Returns
    -------
    pandas.DataFrame
        The responses ``y1`` to ``y6`` (0, 1 or 2) and the covariates ``x1`` to ``x22``.
        ``x8`` is age; ``x1``, ``x2``, ``x17``, ``x18`` and ``x22`` are nominal; the others are
        answers numbered from 1.

    Examples
    --------
    >>> import ordmodels as om
    >>> om.datasets.simulate_brocs(n=200, random_state=0).shape
    (200, 28)
    """
    check_choice("design", design, ("latent", "tree", "noise"))
    n = check_count("n", n)
    rng = np.random.default_rng(root_seed(random_state))
    scales = {**_SCALES, "x7": (0.2, 0.8)} if design == "tree" else _SCALES
    x = _covariates(n, scales, rng)
    stuffy = x["x13"].to_numpy() > 3
    mould = x["x7"].to_numpy() > 1
    dusty = x["x15"].to_numpy() > 1
    if design == "tree":
        leaf = np.where(stuffy, 2 + dusty, mould)
        y = _from_tree(leaf, rng)
    else:
        shift = stuffy + 0.5 * mould + 0.5 * dusty if design == "latent" else 1.0
        intercept = shift + rng.normal(size=n)
        noise = rng.normal(0, np.sqrt(2), (n, 6))
        y = np.digitize(intercept[:, None] + noise, (1, 3), right=True)
    return pd.DataFrame(y, columns=[f"y{j}" for j in range(1, 7)]).join(x)
