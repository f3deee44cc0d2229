"""The four ratios: how linear predictors become probabilities, with derivatives.

Arrays here have a row for each cutpoint (or level) and a column for each observation.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias, get_args

import numpy as np

from ordmodels.aliases import Array
from ordmodels.core.links import Link, Logit
from ordmodels.core.numerics.intervals import log_between
from ordmodels.errors import check_choice

RatioName: TypeAlias = Literal["cumulative", "sequential", "adjacent", "reference"]
RATIOS: tuple[RatioName, ...] = get_args(RatioName)
#: The observed level: an array of codes, or one int that all the observations share.
Observed: TypeAlias = np.ndarray | int


@dataclass
class Terms:
    """Each observation's log-likelihood, and its derivatives in the linear predictors.

    The Hessian has `diagonal` on its diagonal and ``left[c] * right[d]`` at c < d. Every ratio
    has this form, so nothing of size cutpoints × cutpoints is ever held for a row.
    """

    loglike: Array
    gradient: Array
    diagonal: Array
    left: Array | None = None
    right: Array | None = None


class Ratio:
    """A ratio together with its link."""

    #: Whether an observation involves only some of the cutpoints; see `window`.
    local = False

    def __init__(self, link: Link) -> None:
        self.link = link

    def log_probabilities(self, eta: Array) -> Array:
        """log P(Y = level), for every level."""
        raise NotImplementedError

    def probabilities(self, eta: Array) -> Array:
        """P(Y = level), for every level."""
        return np.exp(self.log_probabilities(eta))

    def tangent(self, eta: Array, change: Array) -> Array:
        """The derivative of `probabilities` as eta moves along `change`."""
        raise NotImplementedError

    def terms(self, eta: Array, y: Observed) -> Terms:
        """The log-likelihood of each observation, with its derivatives."""
        raise NotImplementedError

    def expected(self, eta: Array) -> Iterator[tuple[slice, Terms]]:
        """Pieces, each on a range of cutpoints, whose Hessians add up to the expected one."""
        raise NotImplementedError

    def window(self, level: int, cuts: int) -> slice:
        """The cutpoints on which the probability of this level depends."""
        return slice(0, cuts)

    def margins(self, change: Array, y: Observed) -> Array:
        """Linear functions of a change in eta, which favour the observed level where positive."""
        raise NotImplementedError

    def null(self, shares: Array) -> Array:
        """The eta at which the levels have these probabilities."""
        raise NotImplementedError


def _cut_numbers(eta: Array) -> np.ndarray:
    return np.arange(len(eta))[:, None]


def _padded(inner: Array, first: float, last: float) -> Array:
    """`inner`, with a constant row before it and another after it."""
    out = np.empty((len(inner) + 2, *inner.shape[1:]))
    out[0] = first
    out[1:-1] = inner
    out[-1] = last
    return out


def running_sum(values: Array) -> Array:
    """Cumulative sums down the rows; numpy's own is slow on few long rows."""
    if len(values) == 1:
        return values
    if values.shape[1] < 200:
        return np.cumsum(values, axis=0)
    out = values.copy()
    for c in range(1, len(out)):
        out[c] += out[c - 1]
    return out


def binary(link: Link, eta: Array, below: np.ndarray | bool) -> tuple[Array, Array]:
    """log F(eta) where `below`, else log(1 − F(eta)); and its derivative."""
    sign: Array | float
    if not isinstance(below, bool):
        log = np.where(below, link.logcdf(eta), link.logsf(eta))
        sign = np.where(below, 1.0, -1.0)
    elif below:
        log = link.logcdf(eta)
        sign = 1.0
    else:
        log = link.logsf(eta)
        sign = -1.0
    return log, sign * np.exp(link.logpdf(eta) - log)


class Cumulative(Ratio):
    """P(Y ≤ c) = F(eta[c]). Where cutpoints cross, a probability is negative and its log NaN."""

    local = True

    def log_probabilities(self, eta: Array) -> Array:
        ends = _padded(eta, -np.inf, np.inf)
        return log_between(self.link, ends[:-1], ends[1:])

    def probabilities(self, eta: Array) -> Array:
        below = _padded(self.link.cdf(eta), 0, 1)
        above = _padded(self.link.sf(eta), 1, 0)
        return np.where(below[:-1] > 0.5, above[:-1] - above[1:], below[1:] - below[:-1])

    def tangent(self, eta: Array, change: Array) -> Array:
        return np.diff(_padded(self.link.pdf(eta) * change, 0.0, 0.0), axis=0)

    def _interval(self, ends: Array) -> tuple[Array, Array, Array]:
        """log(F(ends[1]) − F(ends[0])), its derivatives in both ends, and f' / f there."""
        below, density, slope = self.link.curve(ends)
        mass = below[1] - below[0]
        log = np.log(mass)
        gradient = density / mass
        tail = np.flatnonzero(mass < 1e-4)  # where the plain difference has lost digits
        if len(tail):
            far = ends[:, tail]
            log[tail] = log_between(self.link, far[0], far[1])
            gradient[:, tail] = np.exp(self.link.logpdf(far) - log[tail])
        gradient[0] *= -1.0
        return log, gradient, slope

    def terms(self, eta: Array, y: Observed) -> Terms:
        if not isinstance(y, int):
            ends = _padded(eta, -np.inf, np.inf)
            at = (np.array([y, y + 1]), np.arange(len(y)))
            log, pair, _ = self._interval(ends[at])
            ends[:] = 0.0
            ends[at] = pair
            gradient = ends[1:-1]
            slope = self.link.dlogpdf(eta)
        elif len(eta) == 1:
            logs, gradient = binary(self.link, eta, y == 0)
            log = logs[0]
            slope = self.link.dlogpdf(eta)
        else:
            log, gradient, slope = self._interval(eta)
        return Terms(log, gradient, gradient * (slope - gradient), -gradient, gradient)

    def expected(self, eta: Array) -> Iterator[tuple[slice, Terms]]:
        for level in range(len(eta) + 1):
            cuts = self.window(level, len(eta))
            terms = self.terms(eta[cuts], level - cuts.start)
            root = np.nan_to_num(terms.gradient * np.exp(0.5 * terms.loglike))
            yield cuts, Terms(terms.loglike, root, -root * root, -root, root)

    def window(self, level: int, cuts: int) -> slice:
        return slice(max(level - 1, 0), min(level + 1, cuts))

    def margins(self, change: Array, y: Observed) -> Array:
        cut = _cut_numbers(change)
        return change * np.select([cut == y, cut == y - 1], [1.0, -1.0])

    def null(self, shares: Array) -> Array:
        return self.link.ppf(np.cumsum(shares)[:-1])


class Sequential(Ratio):
    """P(Y = c | Y ≥ c) = F(eta[c])."""

    local = True

    def _log_reach(self, eta: Array) -> Array:
        """log P(Y ≥ level), for every level."""
        return running_sum(_padded(self.link.logsf(eta), 0.0, 0.0)[:-1])

    def log_probabilities(self, eta: Array) -> Array:
        log = self._log_reach(eta)
        log[:-1] += self.link.logcdf(eta)
        return log

    def tangent(self, eta: Array, change: Array) -> Array:
        passing = binary(self.link, eta, False)[1] * change
        relative = running_sum(_padded(passing, 0.0, 0.0)[:-1])
        relative[:-1] += binary(self.link, eta, True)[1] * change
        return self.probabilities(eta) * relative

    def terms(self, eta: Array, y: Observed) -> Terms:
        if isinstance(y, int):
            log = np.empty_like(eta)
            gradient = np.empty_like(eta)
            log[:y], gradient[:y] = binary(self.link, eta[:y], False)
            log[y:], gradient[y:] = binary(self.link, eta[y:], True)
        else:
            cut = _cut_numbers(eta)
            log, gradient = np.where(cut <= y, binary(self.link, eta, cut == y), 0.0)
        return Terms(log.sum(axis=0), gradient, gradient * (self.link.dlogpdf(eta) - gradient))

    def expected(self, eta: Array) -> Iterator[tuple[slice, Terms]]:
        product = binary(self.link, eta, True)[1] * binary(self.link, eta, False)[1]
        diagonal = np.exp(self._log_reach(eta)[:-1]) * product
        yield slice(0, len(eta)), Terms(np.zeros(eta.shape[1]), np.zeros_like(eta), diagonal)

    def window(self, level: int, cuts: int) -> slice:
        return slice(0, min(level + 1, cuts))

    def margins(self, change: Array, y: Observed) -> Array:
        cut = _cut_numbers(change)
        return change * np.select([cut == y, cut < y], [1.0, -1.0])

    def null(self, shares: Array) -> Array:
        return self.link.ppf(shares[:-1] / np.cumsum(shares[::-1])[:0:-1])


class _Odds(Ratio):
    """A ratio that sets the odds of pairs of levels: a softmax of sums of logit F(eta)."""

    def _utilities(self, odds: Array) -> Array:
        """The log probabilities, up to a constant, that these log odds give."""
        raise NotImplementedError

    def _moments(self, probabilities: Array, y: Observed) -> tuple[np.ndarray, ...]:
        """The events that go with the odds: which happened, their chances and complements.

        Last come the left and right factors of minus the events' covariance.
        """
        raise NotImplementedError

    def _log_odds(self, eta: Array) -> tuple[Array, Any, Any]:
        """logit F(eta), and its first two derivatives."""
        if isinstance(self.link, Logit):
            return eta, 1.0, None
        log_cdf, cdf_slope = binary(self.link, eta, True)
        log_sf, sf_slope = binary(self.link, eta, False)
        slope = cdf_slope - sf_slope
        return log_cdf - log_sf, slope, slope * (self.link.dlogpdf(eta) - cdf_slope - sf_slope)

    def _softmax(self, odds: Array) -> tuple[Array, Array]:
        """The levels' probabilities, and their logs."""
        log = self._utilities(odds)
        log -= log.max(axis=0)
        mass = np.exp(log)
        total = mass.sum(axis=0)
        return mass / total, log - np.log(total)

    def log_probabilities(self, eta: Array) -> Array:
        return self._softmax(self._log_odds(eta)[0])[1]

    def tangent(self, eta: Array, change: Array) -> Array:
        odds, slope, _ = self._log_odds(eta)
        probabilities = self._softmax(odds)[0]
        moved = self._utilities(slope * change)
        return probabilities * (moved - (probabilities * moved).sum(axis=0))

    def terms(self, eta: Array, y: Observed, observed: bool = True) -> Terms:
        odds, slope, bend = self._log_odds(eta)
        probabilities, log = self._softmax(odds)
        seen, chance, rest, left, right = self._moments(probabilities, y)
        residual = np.where(seen, rest, -chance)
        diagonal = -chance * rest
        if bend is not None:
            diagonal = diagonal * slope**2
            if observed:
                diagonal += residual * bend
            residual = residual * slope
            left = left * slope
            right = right * slope
        return Terms(log[y, np.arange(log.shape[1])], residual, diagonal, left, right)

    def expected(self, eta: Array) -> Iterator[tuple[slice, Terms]]:
        yield slice(0, len(eta)), self.terms(eta, 0, observed=False)

    def margins(self, change: Array, y: Observed) -> Array:
        moved = self._utilities(change)
        return moved[y, np.arange(moved.shape[1])] - moved


class Adjacent(_Odds):
    """P(Y = c | Y = c or c + 1) = F(eta[c])."""

    def _utilities(self, odds: Array) -> Array:
        return -running_sum(_padded(odds, 0.0, 0.0)[:-1])

    def _softmax(self, odds: Array) -> tuple[Array, Array]:
        # Gumbel odds grow so fast that one of them could swallow the others in a sum.
        return super()._softmax(odds if isinstance(self.link, Logit) else odds.clip(-1e6, 1e6))

    def _moments(self, probabilities: Array, y: Observed) -> tuple[np.ndarray, ...]:
        below = running_sum(probabilities[:-1])
        above = running_sum(probabilities[:0:-1])[::-1]
        return _cut_numbers(below) >= y, below, above, -below, above

    def null(self, shares: Array) -> Array:
        return self.link.ppf(shares[:-1] / (shares[:-1] + shares[1:]))


class Reference(_Odds):
    """P(Y = c | Y = c or the reference) = F(eta[c]), for the other levels c in their order."""

    def __init__(self, link: Link, reference: int) -> None:
        super().__init__(link)
        self.reference = reference

    def _utilities(self, odds: Array) -> Array:
        at = self.reference
        return np.concatenate([odds[:at], np.zeros((1, odds.shape[1])), odds[at:]])

    def _moments(self, probabilities: Array, y: Observed) -> tuple[np.ndarray, ...]:
        others = np.flatnonzero(np.arange(len(probabilities)) != self.reference)
        chance = probabilities[others]
        return others[:, None] == y, chance, 1.0 - chance, chance, chance

    def null(self, shares: Array) -> Array:
        others = np.delete(shares, self.reference)
        return self.link.ppf(others / (others + shares[self.reference]))


def get_ratio(name: str, link: Link, n_levels: int, reference: int | None = None) -> Ratio:
    """The ratio of this name. `reference` is a level's code; by default the last."""
    if check_choice("ratio", name, RATIOS) == "reference":
        return Reference(link, n_levels - 1 if reference is None else reference)
    classes = {"cumulative": Cumulative, "sequential": Sequential, "adjacent": Adjacent}
    return classes[name](link)
