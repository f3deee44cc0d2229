"""The probability of an interval of a link's distribution: a cumulative model's row likelihood.

Code that fuses this with its derivatives for speed is tested against it, in the tails too.
"""

from __future__ import annotations

import numpy as np

from ordmodels.aliases import Array
from ordmodels.core.links import Link, log1mexp


def log_between(link: Link, lower: Array, upper: Array) -> Array:
    """log(F(upper) − F(lower)), element by element, accurate far into both tails.

    Either end may be infinite. Ends that are equal give −inf, and ends that cross give NaN.

    Notes
    -----
    The interval is the difference of two areas of the nearer tail, and
    log(large − small) = log(large) + log(1 − exp(log(small) − log(large))).
    """
    with np.errstate(all="ignore"):
        right = lower > -upper
        left = ~right
        large = np.empty(right.shape)
        small = np.empty(right.shape)
        large[right] = link.logsf(lower[right])
        small[right] = link.logsf(upper[right])
        large[left] = link.logcdf(upper[left])
        small[left] = link.logcdf(lower[left])
        # A link may clip its argument, but nothing lies beyond an infinite end.
        small[(upper == np.inf) & right] = -np.inf
        small[(lower == -np.inf) & left] = -np.inf
        return np.where(large == -np.inf, large, large + log1mexp(small - large))
