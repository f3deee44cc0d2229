"""What a mixed model refuses before any work: links, rules and sizes."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Literal, TypeAlias

import numpy as np

from ordmodels.core.links import Laplace, Link
from ordmodels.errors import InputError, check_choice, check_count, listing
from ordmodels.formula import Sample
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
#: Quadrature points in one dimension, and nodes in all dimensions together.
MAX_POINTS = 201
MAX_NODES = 10_000
_FEWER_CROSSED = "Drop one of the crossed terms, or fit a part of the data."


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


def check_formulas(sample: Sample, thresholds: int) -> None:
    """Refuse a formula that is too large on its own, before any design is made.

    `thresholds` is the number of parameters of the cutpoints.
    """
    sample.check_design(sample.formula, partial(_check_fixed_columns, thresholds, 1))
    for key, formula in sample.formulas.items():
        if key == "scale":
            sample.check_design(formula, partial(_check_fixed_columns, thresholds, 1))
        elif key == "nominal":
            sample.check_design(formula, partial(_check_fixed_columns, thresholds, thresholds))
        else:
            sample.check_design(formula, _check_random_columns)


def _check_fixed_columns(thresholds: int, per_column: int, rows: int, columns: int) -> None:
    _check_cells(rows, thresholds + per_column * columns, "fixed parameters")


def _check_random_columns(rows: int, columns: int) -> None:
    if columns > MAX_SLOTS:
        raise InputError(_too_many_effects(f"at least {columns}"))
    _check_cells(rows, columns**2, "pairs of random effects")


def _too_many_effects(count: object) -> str:
    return (
        f"Each row has {count} random effects, and the limit is {MAX_SLOTS}. For a factor with "
        "many levels write (1 | id) + (1 | id:factor), not (factor | id)."
    )


def _check_cells(rows: int, count: int, what: str) -> None:
    if rows * count > MAX_CELLS:
        raise InputError(
            f"There are {rows:,} rows, each with {count:,} {what}, and the limit is "
            f"{MAX_CELLS:,} cells. Use fewer terms, or merge equal rows and give weights=."
        )


def check_size(groupings: Sequence[Grouping], effects: Sequence[Effects], n_params: int) -> None:
    """Refuse a model whose parts together would not fit in memory."""
    rows = len(effects[0].codes)
    slots = sum(own.width for own in effects)
    if slots > MAX_SLOTS:
        raise InputError(_too_many_effects(slots))
    _check_cells(rows, n_params, "fixed parameters")
    _check_cells(rows, slots**2, "pairs of random effects")
    _check_crossing(groupings, effects)


def _check_crossing(groupings: Sequence[Grouping], effects: Sequence[Effects]) -> None:
    """Refuse too many random effects outside the largest chain of nested factors."""
    chain, rest = arrange(effects)
    if not rest:
        return
    names = listing(groupings[k].name for k in rest)
    crossed = sum(effects[k].count * effects[k].width for k in rest)
    if crossed > MAX_CROSSED:
        raise InputError(
            f"The {crossed:,} random effects of {names} cross those of "
            f"{groupings[chain[0]].name!r}, and the limit is {MAX_CROSSED:,}. {_FEWER_CROSSED}"
        )
    outer = effects[chain[-1]]
    in_chain = _effects_within(outer, [effects[k] for k in chain])
    in_rest = _effects_within(outer, [effects[k] for k in rest])
    coupled = in_chain @ in_rest
    if coupled > MAX_COUPLING:
        raise InputError(
            f"Crossing {names} with the other factors couples {coupled:,.0f} pairs of random "
            f"effects, and the limit is {MAX_COUPLING:,}. {_FEWER_CROSSED}"
        )


def _effects_within(outer: Effects, factors: Sequence[Effects]) -> np.ndarray:
    """For each group of `outer`, how many random effects of `factors` its rows have."""
    counts = np.zeros(outer.count)
    for factor in factors:
        pairs = np.unique(outer.codes.astype(np.int64) * factor.count + factor.codes)
        counts += factor.width * np.bincount(pairs // factor.count)
    return counts
