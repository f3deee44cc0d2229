"""One row's log-probability, log(F(a) − F(b)), and its derivatives as both ends move."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ordmodels.aliases import Array
from ordmodels.core.links import CLogLog, Link, Logit, LogLog, Probit, log1mexp

#: Stands for the infinite end of the first and of the last level.
FAR = 1e4
#: Below this a difference of two probabilities has lost digits.
_SMALL = 1e-4


def first_order(link: Link, upper: Array, lower: Array, shift: Array) -> tuple[Array, Array, Array]:
    """The log-probability at a = upper − shift and b = lower − shift, and its slopes in a and b.

    `shift` may have a row for each node of a quadrature rule.
    """
    if isinstance(link, Logit):
        gap, odds = upper - lower, np.exp(np.clip(shift, -700.0, 700.0))
        above, below = 1.0 + np.exp(-upper) * odds, 1.0 + np.exp(lower) / odds
        pull = 1.0 / np.expm1(np.minimum(gap, 700.0)) + 1.0
        value = np.log(-np.expm1(-gap)) - np.log(above * below)
        return value, pull - 1.0 / above, 1.0 / below - pull
    a, b = upper - shift, lower - shift
    if isinstance(link, Probit):
        side = np.where(a + b > 0, -1.0, 1.0)
        p = side * (link.cdf(side * a) - link.cdf(side * b))
        lost = ~(p > 1e-280)
    else:
        p = link.cdf(a) - link.cdf(b)
        lost = ~(p > _SMALL)
    value = np.log(p)
    if lost.any():
        value[lost] = _in_the_tails(link, a[lost], b[lost])
    # fmin turns the NaN of a probability of zero into a number, which that zero then multiplies.
    at_a, at_b = (np.exp(np.fmin(link.logpdf(end) - value, 100.0)) for end in (a, b))
    return value, at_a, -at_b


def _in_the_tails(link: Link, a: Array, b: Array) -> Array:
    high = a + b > 0
    large, small = np.empty((2, len(a)))
    large[high], small[high] = link.logsf(b[high]), link.logsf(a[high])
    large[~high], small[~high] = link.logcdf(a[~high]), link.logcdf(b[~high])
    return np.where(np.isneginf(large), large, large + log1mexp(small - large))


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
    def at(cls, link: Link, upper: Array, lower: Array, shift: Array) -> Local:
        value, at_a, at_b = first_order(link, upper, lower, shift)
        ends = upper - shift, lower - shift
        ratios = link.dlogpdf(ends[0]), link.dlogpdf(ends[1])
        d1 = at_a + at_b
        d2 = np.minimum(at_a * ratios[0] + at_b * ratios[1] - d1 * d1, 0.0)
        return cls(link, ends, value, (at_a, at_b), ratios, d1, d2)

    def mixed(self, end: int) -> tuple[Array, Array]:
        """The slopes of `d1` and of `d2` in a (0) or in b (1)."""
        slope, ratio = self.slopes[end], self.ratios[end]
        apart = ratio - self.d1
        bend = _bend(self.link, self.ends[end], ratio)
        first = slope * apart
        return first, first * apart + slope * (bend - self.d2)
