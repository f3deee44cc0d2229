"""The sizes past which a fit is refused, before its memory is taken."""

from __future__ import annotations

import numpy as np

from ordmodels.errors import InputError
from ordmodels.gee.kernel.layout import LARGE, Method, PairDesign
from ordmodels.gee.reading.association import MAX_PARAMETERS

#: A scale from 0 to 100.
MAX_LEVELS = 101
#: Answers times cutpoints, for one person, where a working covariance of that order is formed.
MAX_INDICATORS = 2000
MAX_PAIRS = 200_000_000
#: Answers times mean parameters.
MAX_CELLS = 400_000_000
_SMALL_DESIGN = 20_000_000
#: The largest array that one person may need.
MAX_PERSON_CELLS = 30_000_000
#: GEE2: the cells of one person's joint table, and the indicators and products in it.
MAX_JOINT_CELLS = 20_000
MAX_FEATURES = 1500


def _refuse(what: str, count: float, limit: int, remedy: str) -> None:
    if count > limit:
        raise InputError(f"{what} is {count:,}, and the limit is {limit:,}. {remedy}")


def check_mean(rows: int, cuts: int, parameters: int) -> None:
    """Refuse a mean model that is too large."""
    _refuse("The number of levels", cuts + 1, MAX_LEVELS, "Merge neighbouring levels.")
    _refuse("The number of mean parameters", parameters, MAX_PARAMETERS, "Use fewer terms.")
    remedy = "Use fewer terms, or merge people with equal rows and give weights=."
    _refuse("Answers times parameters", rows * parameters, MAX_CELLS, remedy)


def check_columns(cuts: int, thresholds: int, rows: int, columns: int) -> None:
    """`check_mean` before the design is made. A small one may yet lose collinear columns."""
    if rows * columns > _SMALL_DESIGN:
        check_mean(rows, cuts, thresholds + columns)


def check_clusters(sizes: np.ndarray, cuts: int, uniform: bool = False) -> None:
    """Refuse clusters that are too large for an association model, or that have no pairs.

    If it is `uniform` within a cluster, a cluster's working covariance is never formed.
    """
    largest = int(sizes.max())
    remedy = 'Check groups=, or use association="independence".'
    if largest < 2:
        raise InputError(f"Nobody has two answers, so there is no association to fit. {remedy}")
    if not uniform:
        what = f"The largest cluster has {largest:,} answers. Its number of answers times cutpoints"
        advice = 'Check groups=, or use association="exchangeable" with no dropout=.'
        _refuse(what, largest * cuts, MAX_INDICATORS, advice)
    _refuse("The number of pairs of answers", int(sizes @ (sizes - 1)) // 2, MAX_PAIRS, remedy)


def check_method(method: Method, largest: int, cuts: int, design: PairDesign, crowds: bool) -> None:
    """Refuse an association model or a method that needs too much for one person.

    `crowds` says that large clusters are not taken one at a time.
    """
    largest = min(largest, LARGE) if crowds and method != "gee2" else largest
    pairs = largest * (largest - 1) // 2
    width = max((cuts + 1) * design.patterns.shape[1], len(design.pattern))
    what = "The number of terms in one person's association equations"
    remedy = 'Use a smaller model, such as association="exchangeable".'
    if method != "gee2":
        _refuse(what, pairs * (cuts + 1) * width, MAX_PERSON_CELLS, remedy)
        return
    remedy = 'Use method="alr", which needs pairs alone.'
    if (cuts + 1) ** largest > MAX_JOINT_CELLS:
        raise InputError(
            f"GEE2 needs each person's joint table. With {largest} answers of {cuts + 1} levels "
            f"it has {cuts + 1}^{largest} cells, and the limit is {MAX_JOINT_CELLS:,}. {remedy}"
        )
    what = "GEE2's number of indicators and products for one person"
    _refuse(what, largest * cuts + pairs * cuts**2, MAX_FEATURES, remedy)
