"""One row's log-probability, log(F(a) − F(b)), and its derivatives as both ends move.

This is `log_between`, fused with its derivatives because a fit takes it at every quadrature node.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ordmodels.aliases import Array
from ordmodels.core.links import CLogLog, Link, Logit, LogLog, Probit
from ordmodels.core.numerics.intervals import log_between

#: Stands for the infinite end of the first and of the last level.
FAR = 1e4
#: Below this a difference of two probabilities has lost digits.
_SMALL = 1e-4


@dataclass(eq=False)
class Intervals:
    """The ends of the rows' intervals on the latent scale, before the random effects shift them."""

    link: Link
    upper: Array
    lower: Array
    #: Under the logit link, the four rows of `_logit_constants`.
    constants: Array | None

    @classmethod
    def between(cls, link: Link, upper: Array, lower: Array) -> Intervals:
        """The intervals with these ends."""
        constants = _logit_constants(upper, lower) if isinstance(link, Logit) else None
        return cls(link, upper, lower, constants)

    def take(self, rows: slice) -> Intervals:
        """Some of the rows."""
        constants = None if self.constants is None else self.constants[:, rows]
        return Intervals(self.link, self.upper[rows], self.lower[rows], constants)

    def first_order(self, shift: Array) -> tuple[Array, Array, Array]:
        """The log-probability at a = upper − shift and b = lower − shift, and its slopes in both.

        `shift` may have a row for each node of a quadrature rule.
        """
        if self.constants is not None:
            return _logit_first_order(self.constants, shift)
        a = self.upper - shift
        b = self.lower - shift
        value = _log_probability(self.link, a, b)
        # fmin turns the NaN of a probability of zero into a number, which that zero multiplies.
        in_a = np.exp(np.fmin(self.link.logpdf(a) - value, 100.0))
        in_b = -np.exp(np.fmin(self.link.logpdf(b) - value, 100.0))
        return value, in_a, in_b


def _logit_constants(upper: Array, lower: Array) -> Array:
    """What no shift changes in F(a) − F(b) = F(a) · (1 − F(b)) · (1 − exp(b − a)).

    The odds beyond each end; the log of the last factor; and that factor's inverse.
    """
    factor = -np.expm1(lower - upper)
    return np.array([np.exp(-upper), np.exp(lower), np.log(factor), 1.0 / factor])


def _logit_first_order(constants: Array, shift: Array) -> tuple[Array, Array, Array]:
    """`Intervals.first_order` under the logit link, for one exponential and one log a row."""
    odds_above, odds_below, log_factor, inverse_factor = constants
    odds = np.exp(np.clip(shift, -700.0, 700.0))
    inverse_cdf = 1.0 + odds_above * odds  # 1 / F(a)
    inverse_sf = 1.0 + odds_below / odds  # 1 / (1 − F(b))
    value = log_factor - np.log(inverse_cdf * inverse_sf)
    return value, inverse_factor - 1.0 / inverse_cdf, 1.0 / inverse_sf - inverse_factor


def _log_probability(link: Link, a: Array, b: Array) -> Array:
    """log(F(a) − F(b)): the plain difference, and `log_between` where that has lost digits."""
    if isinstance(link, Probit):  # symmetric, and accurate all along its lower tail
        side = np.where(a + b > 0, -1.0, 1.0)
        probability = side * (link.cdf(side * a) - link.cdf(side * b))
        lost = ~(probability > 1e-280)
    else:
        probability = link.cdf(a) - link.cdf(b)
        lost = ~(probability > _SMALL)
    value = np.log(probability)
    if lost.any():
        value[lost] = log_between(link, b[lost], a[lost])
    return value


def _bend(link: Link, x: Array, slope: Array) -> Array | float:
    """The second derivative of log f, whose first is `slope`."""
    if isinstance(link, Logit):
        return 0.5 * (slope * slope - 1.0)
    if isinstance(link, Probit):
        return -1.0
    if isinstance(link, CLogLog):
        return slope - 1.0
    if isinstance(link, LogLog):
        return -slope - 1.0
    return (link.dlogpdf(x + 1e-4) - link.dlogpdf(x - 1e-4)) / 2e-4


@dataclass(eq=False)
class Local:
    """The rows' log-probabilities and their derivatives. D moves a and b together."""

    link: Link
    ends: tuple[Array, Array]
    value: Array
    #: The value's slopes in a and in b, and f'/f there.
    slopes: tuple[Array, Array]
    ratios: tuple[Array, Array]
    #: D and D² of the value.
    d1: Array
    d2: Array

    @classmethod
    def at(cls, intervals: Intervals, shift: Array) -> Local:
        """The rows, with their intervals shifted by the random effects."""
        link = intervals.link
        value, at_a, at_b = intervals.first_order(shift)
        ends = (intervals.upper - shift, intervals.lower - shift)
        ratios = (link.dlogpdf(ends[0]), link.dlogpdf(ends[1]))
        d1 = at_a + at_b
        d2 = np.minimum(at_a * ratios[0] + at_b * ratios[1] - d1 * d1, 0.0)
        return cls(link, ends, value, (at_a, at_b), ratios, d1, d2)

    def mixed(self, end: int) -> tuple[Array, Array]:
        """The slopes of `d1` and of `d2` in a (0) or in b (1)."""
        slope = self.slopes[end]
        ratio = self.ratios[end]
        apart = ratio - self.d1
        bend = _bend(self.link, self.ends[end], ratio)
        first = slope * apart
        return first, first * apart + slope * (bend - self.d2)
