"""A few knots that stand in for many points, wherever a smooth function of them is wanted."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ordmodels.aliases import Array
from ordmodels.core.links import Cauchit, CLogLog, Link, Logit, LogLog, Probit, Student

#: Chebyshev's points in a cell from 0 to 1, and the denominators of Lagrange's polynomials on them.
_PLACES = 0.5 - 0.5 * np.cos(np.pi * (np.arange(10) + 0.5) / 10)
_SCALES = (_PLACES[:, None] - _PLACES + np.eye(10)).prod(axis=1)
#: Up to this many distinct points are their own knots.
_FEW = 200


def cell_width(link: Link) -> float:
    """A stretch of the latent scale over which the link's distribution is nearly a polynomial."""
    if isinstance(link, Student):
        return min(link.df**0.5, 1.0)
    return 1.0 if type(link) in (Logit, Probit, CLogLog, LogLog, Cauchit) else 0.25


@dataclass
class Knots:
    """Piecewise Chebyshev interpolation: ``spread @ f(values)`` is f at the points.

    It is exact in the cells that hold few points, which are their own knots.
    """

    values: Array
    spread: sparse.csr_array

    @classmethod
    def of(cls, points: Array, width: float) -> Knots:
        """The knots of finite points, in cells of this width."""
        distinct, place = np.unique(points, return_inverse=True)
        cells, cell, counts = np.unique(
            np.floor(distinct / width), return_inverse=True, return_counts=True
        )
        size = len(_PLACES)
        crowded = (counts > size) & (len(distinct) > _FEW)
        is_knot = ~crowded[cell]
        # The knots are the points that stand for themselves, then those of each crowded cell.
        values = np.append(distinct[is_knot], width * (cells[crowded, None] + _PLACES))
        own_knot = np.cumsum(is_knot) - 1
        first_of_cell = is_knot.sum() + size * (np.cumsum(crowded) - 1)[cell]
        first = np.where(is_knot, own_knot, first_of_cell)

        # Lagrange's polynomials at each point's place within its cell.
        apart = (distinct / width - cells[cell]) - _PLACES[:, None]
        apart[apart == 0] = 1e-30
        lagrange = apart.prod(axis=0) / apart / _SCALES[:, None]
        weights = np.where(is_knot, np.eye(size)[:, :1], lagrange)
        columns = first[place, None] + np.where(is_knot[place, None], 0, np.arange(size))
        parts = (weights.T[place].ravel(), columns.ravel(), size * np.arange(len(points) + 1))
        return cls(values, sparse.csr_array(parts, shape=(len(points), len(values))))
