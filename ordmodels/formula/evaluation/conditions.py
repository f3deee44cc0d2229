"""Conditions, whose truth must not depend on how a value is held: as "5" or 5, as 1 or True."""

from __future__ import annotations

import ast
import operator
import re
from collections.abc import Callable, Hashable, Iterator
from typing import Any

import pandas as pd

from ordmodels.aliases import Names
from ordmodels.errors import InputError, listing
from ordmodels.formula.columns.frames import clean, require
from ordmodels.formula.columns.labels import as_number, factorize, folded, plain
from ordmodels.formula.evaluation.operators import as_python
from ordmodels.formula.language.syntax_hints import habit_hint

_RANKS: dict[type, Callable[..., bool]] = {
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}
_CALLERS = "_callers_"
_PANDAS = re.compile(r""""[^"]*"|'[^']*'|`([^`]*)`|(@)""")


def _parsed(code: str) -> ast.expr | None:
    """The tree of a condition, or None if it has none. Its evaluation then says why."""

    def plain_python(match: re.Match[str]) -> str:
        return f"Q({match[1]!r})" if match[1] else _CALLERS if match[2] else match[0]

    try:
        return ast.parse(as_python(_PANDAS.sub(plain_python, code)), mode="eval").body
    except SyntaxError:
        return None


def evaluate_condition(code: str, frame: pd.DataFrame, names: Names) -> Any:
    """The value of a subset's text, in which a column of 0 and 1 is a condition as it is in R."""
    # pandas gives & and | the precedence that they have in R, but knows neither ! nor ^.
    text = as_python(code) if re.search(r"!(?!=)|\^|&&|\|\|", code) else code
    # It also works on the bits of integers, so that both ~0 and ~1 would count as true.
    flags = {
        name: _as_flag(require(frame, name), code)
        for name in map(_column, _logical_operands(_parsed(code)))
        if name is not None and name in frame.columns and require(frame, name).dtype != bool
    }
    for i, (name, values) in enumerate(flags.items()):
        text = _renamed_as_operand(text, name, f"@_flag{i}")
        names = {**names, f"_flag{i}": pd.Series(values, index=frame.index)}
    try:
        return frame.eval(text, engine="python", local_dict=names)
    except Exception as error:
        message = f"Cannot evaluate subset={code!r}: {error}. {habit_hint(code)}"
        raise InputError(message.strip()) from error


def _logical_operands(node: ast.expr | None) -> Iterator[ast.expr]:
    """The conditions that `node` joins or negates, at any depth."""
    match node:
        case ast.BoolOp(values=parts):
            pass
        case ast.UnaryOp(op=ast.Not() | ast.Invert(), operand=part):
            parts = [part]
        case ast.BinOp(op=ast.BitAnd() | ast.BitOr()):
            parts = [node.left, node.right]
        case _:
            return
    for part in parts:
        yield part
        yield from _logical_operands(part)


def _renamed_as_operand(text: str, name: str, new: str) -> str:
    """`text` with `new` for the column where it is a condition, and not where it is a number."""
    column = re.escape(name)
    before, after = r"^|[(~&|]|\b(?:and|or|not)\b", r"$|[)&|]|\b(?:and|or)\b"
    operand = rf""""[^"]*"|'[^']*'|({before})\s*(?:`{column}`|{column}\b)(?=\s*(?:{after}))"""
    return re.sub(operand, lambda m: m[0] if m[1] is None else f"{m[1]} {new}", text).strip()


def _as_flag(column: pd.Series, code: str) -> pd.arrays.BooleanArray:
    """A column as True and False. A missing value stays so when it is negated, as in R."""
    values = clean(column)
    if not values.dropna().isin([0, 1]).all():
        raise InputError(
            f"subset={code!r} uses {column.name!r} as a condition, but it holds neither True and "
            f"False nor 0 and 1. Compare it with something, as in x > 0."
        )
    return pd.arrays.BooleanArray(values.isin([1]).to_numpy(), values.isna().to_numpy())


def check_condition(code: str, frame: pd.DataFrame, names: Names) -> None:
    """Check each comparison of a column with constants, in a formula's code or a subset's."""
    if (tree := _parsed(code)) is None:
        return
    for one, sign, other in _comparisons(tree):
        for left, right, flipped in ((one, other, False), (other, one, True)):
            name = _column(left)
            if name in frame.columns and _column(right) not in frame.columns:
                for value in _constants(right, names):
                    _check(code, clean(require(frame, str(name))), sign, value, flipped)


def compared_columns(code: str, frame: pd.DataFrame) -> list[str]:
    """The columns that a condition compares with something."""
    pairs = _comparisons(tree) if (tree := _parsed(code)) else ()
    names = (_column(side) for one, _, other in pairs for side in (one, other))
    return [name for name in dict.fromkeys(names) if name is not None and name in frame.columns]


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
