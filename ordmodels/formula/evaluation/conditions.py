"""Refuses a comparison that fails only because of a value's spelling: "5" for 5, "A" for "a"."""

from __future__ import annotations

import ast
import operator
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass

import pandas as pd

from ordmodels.aliases import Names
from ordmodels.errors import InputError, listing
from ordmodels.formula.columns.labels import as_number, factorize, folded, plain
from ordmodels.formula.evaluation.binding import dotted_name, parse_code
from ordmodels.formula.evaluation.comparisons import holds_dates
from ordmodels.formula.evaluation.query import CALLERS, as_formula_code

_ORDERINGS: dict[type, Callable[..., bool]] = {
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}
#: The sign that says the same once the two sides are swapped.
_MIRRORED: dict[type, type] = {ast.Lt: ast.Gt, ast.LtE: ast.GtE, ast.Gt: ast.Lt, ast.GtE: ast.LtE}


@dataclass
class _Comparison:
    """A column, compared with something on its right."""

    column: str
    sign: type
    other: ast.expr


def check_condition(code: str, frame: pd.DataFrame, names: Names) -> None:
    """Check each comparison of a clean frame's column with constants, in a term or a subset."""
    for comparison in _comparisons(code, frame):
        if _column_name(comparison.other) in frame.columns:
            continue
        column = frame[comparison.column]
        constants = _constants(comparison.other, names)
        if column.dtype.kind != "O":
            constants = [value for value in constants if isinstance(value, str)]
        if not constants or holds_dates(column):
            continue
        labels = factorize(column)[1]
        if comparison.sign not in _ORDERINGS:
            _check_equality(code, comparison.column, labels, constants)
        elif not getattr(column.dtype, "ordered", False):
            _check_ordering(code, comparison, labels, constants)


def compared_columns(code: str, frame: pd.DataFrame) -> list[str]:
    """The columns that a condition compares with something."""
    return list(dict.fromkeys(comparison.column for comparison in _comparisons(code, frame)))


def _comparisons(code: str, frame: pd.DataFrame) -> Iterator[_Comparison]:
    try:
        tree = parse_code(as_formula_code(code))
    except SyntaxError:  # its evaluation says why
        return
    for left, sign, right in _compared_pairs(tree):
        for one, facing, other in ((left, sign, right), (right, _MIRRORED.get(sign, sign), left)):
            name = _column_name(one)
            if name is not None and name in frame.columns:
                yield _Comparison(name, facing, other)


def _compared_pairs(tree: ast.AST) -> Iterator[tuple[ast.expr, type, ast.expr]]:
    for node in ast.walk(tree):
        if isinstance(node, ast.Compare):
            sides = [node.left, *node.comparators]
            for k, sign in enumerate(node.ops):
                yield sides[k], type(sign), sides[k + 1]
        elif isinstance(node, ast.Call) and isinstance(node.func, ast.Attribute):
            values = node.args if node.func.attr in ("isin", "eq", "ne") else []
            for value in values:
                yield node.func.value, ast.Eq, value


def _column_name(node: ast.expr) -> str | None:
    """The name in ``x`` or ``Q("x")``."""
    if isinstance(node, ast.Call) and dotted_name(node.func) == "Q" and node.args:
        return str(getattr(node.args[0], "value", ""))
    return node.id if isinstance(node, ast.Name) else None


def _constants(node: ast.expr, names: Names) -> list[Hashable]:
    """The texts and numbers that a node spells out or names."""
    if isinstance(node, ast.Call) and dotted_name(node.func) == "c":
        node = ast.List(node.args)
    if isinstance(node, ast.Name):
        value = names.get(node.id.removeprefix(CALLERS))
    else:
        try:
            value = ast.literal_eval(node)
        except (ValueError, TypeError):
            return []
    values = map(plain, value if isinstance(value, list | tuple | set) else [value])
    return [v for v in values if isinstance(v, str) or as_number(v) is not None]


def _check_equality(
    code: str, name: str, labels: list[Hashable], constants: list[Hashable]
) -> None:
    present = set(labels)
    for value in constants:
        if value in present:
            continue
        meant = [label for label in labels if folded(label) == folded(value)]
        if meant:
            raise InputError(
                f"{code} compares {name!r} with {value!r}, which no row equals, since the column "
                f"has {listing(meant)}. Write {meant[0]!r}, or convert the column."
            )


def _check_ordering(
    code: str, comparison: _Comparison, labels: list[Hashable], constants: list[Hashable]
) -> None:
    ordering = _ORDERINGS[comparison.sign]
    for value in constants:
        if not all(isinstance(v, str) and as_number(v) is not None for v in [value, *labels]):
            continue
        number = as_number(value)
        if any(ordering(label, value) != ordering(as_number(label), number) for label in labels):
            raise InputError(
                f"{code} compares {comparison.column!r} as text, in which '10' comes before '9'. "
                "Convert the column with pandas.to_numeric, and compare it with a number."
            )
