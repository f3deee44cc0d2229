"""Refuses comparisons that fail only because of how a value is held, as "5" against 5."""

from __future__ import annotations

import ast
import operator
import re
from collections.abc import Callable, Hashable, Iterator

import pandas as pd

from ordmodels.aliases import Names
from ordmodels.errors import InputError, listing
from ordmodels.formula.frames import clean, require
from ordmodels.formula.labels import as_number, factorize, folded, plain
from ordmodels.formula.operators import as_python

_RANKS: dict[type, Callable[..., bool]] = {
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}
_CALLERS = "_callers_"
_PANDAS = re.compile(r""""[^"]*"|'[^']*'|`([^`]*)`|(@)""")


def check_condition(code: str, frame: pd.DataFrame, names: Names) -> None:
    """Check each comparison of a column with constants, in a formula's code or a subset's."""

    def plain_python(match: re.Match[str]) -> str:
        return f"Q({match[1]!r})" if match[1] else _CALLERS if match[2] else match[0]

    try:
        tree = ast.parse(as_python(_PANDAS.sub(plain_python, code)), mode="eval")
    except SyntaxError:
        return  # its evaluation says why
    for one, sign, other in _comparisons(tree):
        for left, right, flipped in ((one, other, False), (other, one, True)):
            name = _column(left)
            if name in frame.columns and _column(right) not in frame.columns:
                for value in _constants(right, names):
                    _check(code, clean(require(frame, str(name))), sign, value, flipped)


def _comparisons(tree: ast.AST) -> Iterator[tuple[ast.expr, type, ast.expr]]:
    for node in ast.walk(tree):
        if isinstance(node, ast.Compare):
            sides = [node.left, *node.comparators]
            yield from zip(sides, map(type, node.ops), sides[1:], strict=False)
        elif isinstance(node, ast.Call) and isinstance(method := node.func, ast.Attribute):
            values = node.args if method.attr in ("isin", "eq", "ne") else []
            yield from ((method.value, ast.Eq, value) for value in values)


def _column(node: ast.expr) -> str | None:
    if isinstance(node, ast.Call) and _column(node.func) == "Q" and node.args:
        return str(getattr(node.args[0], "value", ""))
    return node.id if isinstance(node, ast.Name) else None


def _constants(node: ast.expr, names: Names) -> list[Hashable]:
    if isinstance(node, ast.Name):
        value = names.get(node.id.removeprefix(_CALLERS))
    else:
        try:
            listed = isinstance(node, ast.Call) and _column(node.func) == "c"
            value = ast.literal_eval(ast.List(getattr(node, "args", [])) if listed else node)
        except (ValueError, TypeError):
            return []
    values = map(plain, value if isinstance(value, list | tuple | set) else [value])
    return [v for v in values if isinstance(v, str) or as_number(v) is not None]


def _check(code: str, column: pd.Series, sign: type, value: Hashable, flipped: bool) -> None:
    if column.dtype.kind in "mM" or (column.dtype.kind != "O" and not isinstance(value, str)):
        return
    labels, name = factorize(column)[1], column.name
    if rank := _RANKS.get(sign):
        texts = all(isinstance(v, str) and as_number(v) is not None for v in [value, *labels])
        if not texts or getattr(column.dtype, "ordered", False):
            return
        pairs = [(value, v) if flipped else (v, value) for v in labels]
        if any(rank(*pair) != rank(*map(as_number, pair)) for pair in pairs):
            raise InputError(
                f"{code} compares {name!r} as text, in which '10' comes before '9'. Convert the "
                "column with pandas.to_numeric, and compare it with a number."
            )
    elif value not in labels and (meant := [v for v in labels if folded(v) == folded(value)]):
        raise InputError(
            f"{code} compares {name!r} with {value!r}, which no row equals, since the column has "
            f"{listing(meant)}. Write {meant[0]!r}, or convert the column."
        )
