"""A link in the form that compiled code takes. One that it does not know is tabulated."""

from __future__ import annotations

import numpy as np

from ordmodels.aliases import Array
from ordmodels.core.links import LINKS, Link, Student
from ordmodels.trees.locscale.kernel import compiled

#: Places in a piece, from -1 to 1: where its polynomials meet the link, and where they are checked.
_MET = np.polynomial.chebyshev.chebpts1(8)
_CHECKED = np.linspace(-1, 1, 8) * (1 - 1e-9)
#: The exponential of this is zero.
_FLOOR = -750.0


def for_kernel(link: Link) -> compiled.LinkCode:
    """The link's place in `compiled.LINKS`, its degrees of freedom, and its table."""
    if type(link) is Student:
        return compiled.LINKS.index("student"), link.df, None
    if link.name in compiled.LINKS and link == LINKS.get(link.name):
        return compiled.LINKS.index(link.name), 0.0, None
    return (0 if link.log_concave else compiled.FIRST_HEAVY_TAILED), 0.0, _tabulate(link)


def _curves(link: Link, knots: Array, side: Array, places: Array) -> Array:
    """The log of the nearer tail, log f and f'/f, by (piece, curve, place)."""
    z = knots[:-1, None] + np.diff(knots)[:, None] * (places + 1) / 2
    with np.errstate(all="ignore"):
        tail = np.where(side[:, None] < 0, link.logcdf(z), link.logsf(z))
        logs = np.fmax([tail, link.logpdf(z)], _FLOOR)
        return np.stack([*logs, np.where(logs[1] > _FLOOR, link.dlogpdf(z), 0.0)], axis=1)


def _tabulate(link: Link) -> Array:
    """Piecewise polynomials, halved until they hold about 11 digits, kinks and far tails too."""
    low, median, high = link.ppf(np.array([0.25, 0.5, 0.75]))
    reach = (high - low) * 2.0 ** np.arange(-2, 100)
    knots = median + np.r_[-reach[::-1], 0.0, reach]
    for _ in range(45):
        start = knots[:-1]
        end = knots[1:]
        side = np.where(knots[:-1] < median, -1.0, 1.0)
        powers = _curves(link, knots, side, _MET) @ np.linalg.inv(np.vander(_MET)).T
        exact = _curves(link, knots, side, _CHECKED)
        error = (abs(powers @ np.vander(_CHECKED, 8).T - exact) / (1 + abs(exact))).max(axis=(1, 2))
        rough = np.flatnonzero(error > 1e-11)
        if not len(rough):
            break
        # A link's own rounding never halves away, so only the pieces that matter most are taken.
        rough = rough[np.argsort(np.log(error[rough]) + exact[rough, 0].max(axis=1))[-200:]]
        knots = np.union1d(knots, (start[rough] + end[rough]) / 2)
    return np.column_stack([start, end, side, powers.reshape(len(side), -1)])
