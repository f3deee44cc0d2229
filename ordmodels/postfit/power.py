"""Power and sample size for two groups under proportional odds."""

from __future__ import annotations

import math
from dataclasses import dataclass
from numbers import Real
from typing import Literal, TypeAlias, get_args

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import optimize, special

from ordmodels.aliases import Array
from ordmodels.errors import DataWarning, InputError, check_choice, check_fraction, listing, warn
from ordmodels.formula import ResponseScale

Group: TypeAlias = Literal["average", "control"]
#: The largest log odds ratio that is searched.
_FARTHEST = 12.0


def _positive(option: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise InputError(f"{option} must be a positive number, not {value!r}.")
    return float(value)


def _lowest_first(shares: pd.Series) -> pd.Series:
    """Shares by level in the levels' own order, since `value_counts` puts the commonest first."""
    levels = shares.index
    if isinstance(levels, pd.CategoricalIndex) and levels.ordered:
        return shares.sort_index()
    plain = pd.Index(levels.tolist())
    if plain.dtype.kind in "bif":
        return shares.iloc[plain.argsort()]
    if shares.name in ("count", "proportion") and shares.is_monotonic_decreasing:
        warn(
            f"probabilities has the levels {listing(levels)}, commonest first, and they are taken "
            "as lowest first. Put them in the scale's order, and pass them as a list.",
            DataWarning,
        )
    return shares


def _check_levels(shares: pd.Series) -> None:
    """Warn where shares by level include those of "Don't know" or the like."""
    refusals = ResponseScale("probabilities", shares.index.tolist()).outside
    if refusals and shares.loc[refusals].any():
        warn(
            f"probabilities has a share for {listing(refusals)}, which is taken as a level of the "
            "scale. If it stands for no answer, drop it and divide the others by their total.",
            DataWarning,
        )


def _shares(probabilities: ArrayLike) -> Array:
    """The levels' probabilities, checked and scaled to sum to one exactly."""
    try:
        shares = np.asarray(probabilities, dtype=float)
    except (TypeError, ValueError):
        shares = np.empty(0)
    if shares.ndim != 1 or not (shares >= 0).all() or np.count_nonzero(shares) < 2:
        raise InputError(
            "probabilities must hold each level's probability, lowest level first, with none "
            "negative and at least two above zero."
        )
    if abs(shares.sum() - 1) > 0.02:
        raise InputError(
            f"probabilities sum to {shares.sum():g}, and not to 1. Divide counts by their total."
        )
    return shares / shares.sum()


def _with_treated(control: Array, log_odds: float, treated: float) -> Array:
    """The levels' shares among all, if the share `treated` has these log odds of being higher."""
    below = special.expit(special.logit(np.minimum(control.cumsum()[:-1], 1.0)) - log_odds)
    return (1 - treated) * control + treated * np.diff(below, prepend=0.0, append=1.0)


@dataclass(frozen=True)
class _Trial:
    """A comparison of two groups, before its size and its effect are chosen."""

    shares: Array
    #: Whether the shares are the control group's, and not those of both groups together.
    of_control: bool
    #: The treated group's share of the people.
    treated: float

    def expected_z(self, log_odds: float, size: float) -> float:
        """The log odds ratio times the root of Fisher's information, by Whitehead's formula."""
        pooled = self.shares
        if self.of_control:
            pooled = _with_treated(self.shares, log_odds, self.treated)
        without_ties = self.treated * (1 - self.treated) * size * (size / (size + 1)) ** 2 / 3
        return abs(log_odds) * math.sqrt(without_ties * (1 - (pooled**3).sum()))

    def size_for(self, z: float, log_odds: float) -> float:
        """The sample size at which this effect has the expected statistic `z`."""
        if not log_odds:
            raise InputError("An odds ratio of 1 is no effect, which no sample size can detect.")
        enough = (z / self.expected_z(log_odds, 1.0)) ** 2 + 1
        return float(optimize.brentq(lambda size: self.expected_z(log_odds, size) - z, 0.0, enough))

    def odds_ratio_for(self, z: float, size: float) -> float:
        """The odds ratio at which a sample of this size has the expected statistic `z`."""
        if self.expected_z(_FARTHEST, size) < z:
            raise InputError(
                f"No odds ratio gives that power with n={size:g}. Take a larger sample."
            )
        return math.exp(optimize.brentq(lambda b: self.expected_z(b, size) - z, 0.0, _FARTHEST))


def power(
    probabilities: ArrayLike,
    *,
    odds_ratio: float | None = None,
    n: float | None = None,
    power: float | None = None,
    alpha: float = 0.05,
    allocation: float = 1,
    group: Group = "average",
) -> float:
    """The power, sample size or detectable odds ratio of a comparison of two groups.

    This is Whitehead's (1993) formula for the two-sided test of a proportional odds model, or
    equally of the Wilcoxon–Mann–Whitney test. Give two of `odds_ratio`, `n` and `power`.

    Parameters
    ----------
    probabilities : array_like
        The probability of each level, lowest first. A Series whose index has numbers or ordered
        categories, as from ``value_counts(normalize=True)``, is put in that order.
    odds_ratio : float, optional
        The treated group's odds of a higher level, over the control group's.
    n : float, optional
        The size of both groups together.
    power : float, optional
        The chance of a significant result in the right direction.
    alpha : float
        The level of the test.
    allocation : float
        The number of treated people for each control.
    group : {"average", "control"}
        Whose `probabilities` they are: those of both groups together, or of the control group.

    Returns
    -------
    float
        The one that was left out. A sample size is not rounded, and an odds ratio is above 1.

    Examples
    --------
    >>> import ordmodels as om
    >>> round(om.power([0.2, 0.5, 0.2, 0.1], odds_ratio=2, n=200), 3)
    0.742
    >>> round(om.power([0.2, 0.5, 0.2, 0.1], odds_ratio=2, power=0.9, group="control"), 1)
    300.2
    """
    if [odds_ratio is None, n is None, power is None].count(True) != 1:
        raise InputError("Give two of odds_ratio=, n= and power=, and leave out the one you want.")
    of_control = check_choice("group", group, get_args(Group)) == "control"
    if of_control and isinstance(probabilities, pd.Series):  # otherwise the order does not matter
        probabilities = _lowest_first(probabilities)
    if isinstance(probabilities, pd.Series):
        _check_levels(probabilities)
    shares = _shares(probabilities)
    treated = _positive("allocation", allocation) / (1 + allocation)
    trial = _Trial(shares, of_control, treated)
    critical = -special.ndtri(check_fraction("alpha", alpha) / 2)
    log_odds = 0.0 if odds_ratio is None else math.log(_positive("odds_ratio", odds_ratio))
    size = 0.0 if n is None else _positive("n", n)

    if power is None:
        return float(special.ndtr(trial.expected_z(log_odds, size) - critical))
    if check_fraction("power", power) <= alpha:
        raise InputError(f"power must be above alpha ({alpha:g}), which a test has with no effect.")
    needed = critical + special.ndtri(power)
    if n is None:
        return trial.size_for(needed, log_odds)
    return trial.odds_ratio_for(needed, size)
