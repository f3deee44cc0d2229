"""Each row's log-likelihood, with its derivatives in the cutpoints below and above its level."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ordmodels.aliases import Array
from ordmodels.core.links import Link, Logit
from ordmodels.glm.kernel.ratios import Cumulative


@dataclass
class RowTerms:
    """Arrays of two rows are for the lower end and the upper; zero where there is no such end.

    Minus a row's Hessian is ``diag(own) + tie · [[1, −1], [−1, 1]]``.
    """

    loglike: Array
    gradient: Array
    own: Array
    tie: Array


def row_terms(link: Link, cuts: Array, gaps: Array, y: np.ndarray, location: Array) -> RowTerms:
    """The terms of P(Y ≤ c) = F(cuts[c] + location), for sorted `y`. `gaps` is diff(cuts)."""
    first, last = np.searchsorted(y, [1, len(cuts)])
    rows = len(y)
    kernel = Cumulative(link)
    out = RowTerms(np.empty(rows), np.zeros((2, rows)), np.zeros((2, rows)), np.zeros(rows))
    # The lowest level has only an upper end, and the highest only a lower one.
    for part, cut, level in ((slice(0, first), cuts[0], 0), (slice(last, rows), cuts[-1], 1)):
        terms = kernel.terms(cut + location[None, part], level)
        end = 1 - level
        out.loglike[part] = terms.loglike
        out.gradient[end, part] = terms.gradient[0]
        out.own[end, part] = -terms.diagonal[0]
    inner = slice(first, last)
    below = y[inner] - 1
    ends = np.array([cuts[below], cuts[below + 1]]) + location[inner]
    if type(link) is Logit:
        # F(upper) − F(lower) = F(upper) · (1 − F(lower)) · (1 − exp(−gap)), which cancels nothing.
        ends[0] *= -1.0
        push = 1.0 / np.expm1(gaps)
        out.loglike[inner] = link.logcdf(ends).sum(axis=0) - np.log1p(push)[below]
        rest, out.own[:, inner], _ = link.curve(-ends)
        out.gradient[:, inner] = (rest + push[below]) * [[-1.0], [1.0]]
        out.tie[inner] = (push * (1.0 + push))[below]
    else:
        terms = kernel.terms(ends, 1)
        out.loglike[inner] = terms.loglike
        out.gradient[:, inner] = terms.gradient
        out.tie[inner] = -terms.gradient[0] * terms.gradient[1]
        out.own[:, inner] = terms.gradient * (terms.gradient.sum(axis=0) - link.dlogpdf(ends))
    out.own[out.gradient == 0] = 0.0  # where the density has underflowed, and its slope overflowed
    return out
