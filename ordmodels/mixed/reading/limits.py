"""What a mixed model refuses before any work: links, rules and sizes."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Literal, TypeAlias

import numpy as np

from ordmodels.core.links import Laplace, Link
from ordmodels.errors import InputError, check_choice, check_count, listing
from ordmodels.mixed.kernel.layout import Effects, arrange
from ordmodels.mixed.reading.groupings import Grouping

Quadrature: TypeAlias = Literal["auto"] | int
#: Random effects in a row, over all factors.
MAX_SLOTS = 20
#: Random effects outside the largest chain of nested factors: a dense matrix of 288 MB.
MAX_CROSSED = 6000
#: Entries of the sparse matrix that couples those to the chain.
MAX_COUPLING = 5 * 10**7
#: Rows times fixed parameters, and rows times the square of a row's random effects.
MAX_CELLS = 10**8
MAX_POINTS, MAX_NODES = 201, 10_000


def check_link(link: Link) -> Link:
    """Refuse a link under which the random effects may have several modes, or a kink."""
    if not link.log_concave or isinstance(link, Laplace):
        raise InputError(
            f"clmm cannot use the {link} link: the likelihood of the random effects is then not "
            "smooth and log-concave, and its integral is unreliable. Use 'logit', 'probit', "
            "'cloglog' or 'loglog'."
        )
    return link


def chosen_points(quadrature: Quadrature, groupings: Sequence[Grouping]) -> int | None:
    """The points in each dimension; None if the fit is to choose them."""
    width = len(groupings[0].names)
    if isinstance(quadrature, str):
        check_choice("quadrature", quadrature, ["auto"])
        return None if len(groupings) == 1 and width <= 2 else 1
    points = check_count("quadrature", quadrature)
    if points > 1 and len(groupings) > 1:
        raise InputError(
            f"Quadrature needs a single grouping factor, not {listing(g.name for g in groupings)}. "
            "Use quadrature=1, which is Laplace's approximation."
        )
    if points > MAX_POINTS or points**width > MAX_NODES:
        raise InputError(
            f"quadrature={points} makes {points**width:,} nodes a group. The limits are "
            f"{MAX_POINTS} points in a dimension and {MAX_NODES:,} nodes. Use fewer points."
        )
    return points


def check_size(groupings: Sequence[Grouping], effects: Sequence[Effects], n_params: int) -> None:
    """Refuse a model that would not fit in memory."""
    rows, slots = len(effects[0].codes), sum(e.width for e in effects)
    if slots > MAX_SLOTS:
        raise InputError(
            f"Each row has {slots} random effects, and the limit is {MAX_SLOTS}. For a factor with "
            "many levels write (1 | id) + (1 | id:factor), not (factor | id)."
        )
    if rows * max(n_params, slots**2) > MAX_CELLS:
        raise InputError(
            f"There are {rows:,} rows, each with {n_params:,} fixed parameters and {slots**2} "
            f"pairs of random effects, and the limit for either is {MAX_CELLS:,} cells. Use fewer "
            "terms, or merge equal rows and give weights=."
        )
    chain, rest = arrange(effects)
    names = listing(groupings[k].name for k in rest)
    remedy = "Drop one of the crossed terms, or fit a part of the data."
    if (crossed := sum(effects[k].count * effects[k].width for k in rest)) > MAX_CROSSED:
        raise InputError(
            f"The {crossed:,} random effects of {names} cross those of "
            f"{groupings[chain[0]].name!r}, and the limit is {MAX_CROSSED:,}. {remedy}"
        )
    outer = effects[chain[-1]]

    def within_outer(factors: list[int]) -> np.ndarray:
        counts = np.zeros(outer.count)
        for e in (effects[k] for k in factors):
            pairs = np.unique(outer.codes.astype(np.int64) * e.count + e.codes)
            counts += e.width * np.bincount(pairs // e.count)
        return counts

    if rest and (coupled := within_outer(chain) @ within_outer(rest)) > MAX_COUPLING:
        raise InputError(
            f"Crossing {names} with the other factors couples {coupled:,.0f} pairs of random "
            f"effects, and the limit is {MAX_COUPLING:,}. {remedy}"
        )
