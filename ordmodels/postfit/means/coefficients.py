"""The coefficients and the names of contrasts among levels."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from fractions import Fraction
from functools import reduce
from itertools import combinations, product
from math import gcd, lcm, prod
from numbers import Real
from typing import Any, Literal, TypeAlias, get_args

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ordmodels.aliases import Array
from ordmodels.errors import DataWarning, InputError, check_choice, listing, suggestion, warn
from ordmodels.formula import match_labels
from ordmodels.formula.columns.label_order import (
    chain,
    differ_in_numbers,
    in_numeric_order,
    is_alphabetical,
    sorted_as_text,
)
from ordmodels.postfit.reporting.plots import shown

Method: TypeAlias = Literal["pairwise", "control", "consecutive", "polynomial"]
#: By the contrast's name: a coefficient for each level, or a dict of them by level.
Own: TypeAlias = Mapping[str, ArrayLike | Mapping[Hashable, float]]
#: Contrasts' names, and their coefficients as contrasts by levels.
Table: TypeAlias = tuple[list[str], Array]
MAX_CONTRASTS = 20_000
_DEGREES = ["linear", "quadratic", "cubic", "quartic", "degree 5", "degree 6"]


def label(level: object) -> str:
    """A level, or a combination of levels, in a contrast's name."""
    text = " ".join(map(shown, level)) if isinstance(level, tuple) else shown(level)
    return f"({text})" if "-" in text else text


def place(level: Hashable, levels: Sequence[Any], option: str) -> int:
    """The position of a level, or of a tuple of several variables' levels, that the user names."""
    position = -1
    if isinstance(levels[0], tuple):
        combination = _combination(level, levels, option)
        if combination in levels:
            position = levels.index(combination)
    elif isinstance(level, Hashable):
        position = int(match_labels([level], levels, option)[0])
    if position < 0:
        raise InputError(
            f"{option} names {level!r}, which is not among the levels {listing(levels, 12)}."
            + suggestion(level, levels)
        )
    return position


def _combination(
    given: object, levels: Sequence[tuple[Any, ...]], option: str
) -> tuple[Any, ...] | None:
    """The user's level for each variable, as the model spells it; None unless each has one."""
    if not isinstance(given, tuple | list) or len(given) != len(levels[0]):
        return None
    matched = []
    for variable, level in enumerate(given):
        own_levels = list(dict.fromkeys(combination[variable] for combination in levels))
        matched.append(own_levels[place(level, own_levels, option)])
    return tuple(matched)


def among(levels: Sequence[Any], method: Method | Own, control: Hashable = None) -> Table:
    """The contrasts of one kind among these levels."""
    if isinstance(method, Mapping):
        return _own(levels, method)
    count = len(levels)
    if not isinstance(method, str):
        raise InputError(
            'Give contrasts by name, such as "pairwise", or as a dict of coefficients such as '
            '{"a vs b and c": [1, -0.5, -0.5]}.'
        )
    check_choice("method", method, get_args(Method))
    if count < 2:
        raise InputError("A contrast needs two means, and there is one. Give more values in at=.")
    if method in ("polynomial", "consecutive") and sorted_as_text(levels):
        order = in_numeric_order(levels)
        names, matrix = among(order, method)
        return names, matrix[:, [order.index(level) for level in levels]]
    if method == "polynomial":
        return _polynomials(levels)
    if method == "pairwise":
        _check_count(count * (count - 1) // 2)
        pairs = list(combinations(range(count), 2))
    elif method == "control":
        base = 0 if control is None else place(control, levels, "control")
        pairs = [(k, base) for k in range(count) if k != base]
    else:
        pairs = [(k + 1, k) for k in range(count - 1)]
    first, second = np.transpose(pairs)
    names = [f"{label(levels[a])} - {label(levels[b])}" for a, b in pairs]
    return names, np.eye(count)[first] - np.eye(count)[second]


def kronecker(one: Array, other: Array) -> Array:
    """Each row of `one` times each row of `other`, for all combinations of their columns."""
    return np.kron(one, other).astype(float, copy=False)


def crossed(tables: Sequence[Table]) -> tuple[list[tuple[str, ...]], Array]:
    """The interaction contrasts: every product of one contrast from each variable."""
    names = [table[0] for table in tables]
    matrices = [table[1] for table in tables]
    _check_count(prod(len(own) for own in names))
    return list(product(*names)), reduce(kronecker, matrices)


def _check_count(count: int) -> None:
    if count > MAX_CONTRASTS:
        raise InputError(
            f"That makes {count:,} contrasts, and the limit is {MAX_CONTRASTS:,}. Compare with a "
            "control, move a variable to by=, or choose levels with at=."
        )


def _own(levels: Sequence[Any], given: Own) -> Table:
    """The user's own contrasts."""
    if not given:
        raise InputError('The dict of contrasts is empty. Write one as in {"a - b": [1, -1, 0]}.')
    rows = [_own_row(levels, name, values) for name, values in given.items()]
    return [str(name) for name in given], np.array(rows)


def _own_row(levels: Sequence[Any], name: str, values: Any) -> Array:
    """One contrast's coefficient for each level, from a list of all or from a dict of some."""
    positions = list(range(len(levels)))
    labelled = isinstance(values, pd.Series) and not isinstance(values.index, pd.RangeIndex)
    if labelled or isinstance(values, Mapping):
        positions = [place(level, levels, f"The contrast {name!r}") for level, _ in values.items()]
        values = [value for _, value in values.items()]
        for position in positions:
            if positions.count(position) > 1:
                raise InputError(
                    f"The contrast {name!r} names the level {levels[position]!r} twice. Give it "
                    "one coefficient."
                )
    try:
        numbers = np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        numbers = np.empty(0)
    if numbers.shape != (len(positions),) or not np.isfinite(numbers).all() or not numbers.any():
        raise InputError(
            f"The contrast {name!r} must have {len(levels)} numbers that are not all zero, one "
            f"for each of {listing(levels, 12)}; or be a dict of numbers by level."
        )
    row = np.zeros(len(levels))
    row[positions] = numbers
    return row


def spacing(levels: Sequence[Any]) -> list[Fraction]:
    """Where the levels lie: at their values if they are numbers, and else at equal steps."""
    if all(isinstance(level, Real) and not isinstance(level, bool) for level in levels):
        return [Fraction(f"{float(level):.12g}") for level in levels]
    return [Fraction(k) for k in range(len(levels))]


def about_trend(name: str, levels: Sequence[Any], ordered: bool) -> str:
    """The order that a trend follows. It warns if that is no more than the alphabet's."""
    merely_alphabetical = not ordered and is_alphabetical(levels) and not differ_in_numbers(levels)
    if len(levels) > 2 and merely_alphabetical:
        warn(
            f"The trends in {name!r} follow its levels in alphabetical order: {chain(levels)}. "
            "Make it an ordered Categorical, to set the order or to confirm this one.",
            DataWarning,
        )
    order = in_numeric_order(levels) if sorted_as_text(levels) else levels
    steps = "by their values" if all(isinstance(v, Real) for v in levels) else "equally"
    return f"Trends in {name} follow {chain(order)}, spaced {steps}."


def _polynomials(levels: Sequence[Any]) -> Table:
    """Orthogonal polynomials, as the smallest whole numbers where those are of a readable size."""
    if isinstance(levels[0], tuple):
        raise InputError(
            "Polynomial contrasts follow the levels of one variable. Move the others to by=, or "
            "pass interaction=True."
        )
    points = np.array(spacing(levels), dtype=object)
    evenly_spaced = len(set(np.diff(points))) == 1
    # Gram-Schmidt in exact fractions: each polynomial is x times the last, less its projections.
    polynomials = [points**0]
    rows = []
    for _ in _DEGREES[: len(levels) - 1]:
        higher = polynomials[-1] * points
        for lower in polynomials:
            projection = Fraction(higher @ lower) / (lower @ lower)
            higher = higher - projection * lower
        polynomials.append(higher)

        whole = _smallest_whole_numbers(higher)
        largest = max(map(abs, whole))
        divisor = 1 if evenly_spaced or largest < 1000 else largest
        rows.append([number / divisor for number in whole])
    return _DEGREES[: len(rows)], np.array(rows)


def _smallest_whole_numbers(fractions: Sequence[Fraction]) -> list[int]:
    """The smallest whole numbers that are in the same proportions."""
    denominator = lcm(*(fraction.denominator for fraction in fractions))
    numerators = [int(fraction * denominator) for fraction in fractions]
    divisor = gcd(*numerators)
    return [numerator // divisor for numerator in numerators]
