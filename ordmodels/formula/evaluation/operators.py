"""The operators inside an expression, with the meaning that R and Stata give them."""

from __future__ import annotations

import ast
import operator
import re
from collections.abc import Callable

import numpy as np
import pandas as pd

from ordmodels.errors import InputError

#: Stands for an operator in the rewritten tree.
OPERATE = "_operate_"

_SIGNS = re.compile(
    r""""(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'|`[^`]*`|(&(?: ?&)?|\|(?: ?\|)?|!(?! ?=)|\^)"""
)
#: Each has the precedence that the sign has in R.
_WORDS = {"&": " and ", "|": " or ", "!": " not ", "^": "**"}
_PYTHON = re.compile(r"\b(lambda|for|if|and|or)\b")
_ARITHMETIC: dict[type, str] = {
    ast.Add: "add",
    ast.Sub: "sub",
    ast.USub: "neg",
    ast.Mult: "mul",
    ast.Pow: "pow",
}
_LOGIC: dict[type, str] = {
    ast.BitAnd: "and_",
    ast.BitOr: "or_",
    ast.Invert: "invert",
    ast.Not: "not_",
}


def as_python(code: str) -> str:
    """Code in which ``& | ! ^`` bind as in R. Code with Python's own keywords stays as it is."""
    if _PYTHON.search(_SIGNS.sub("", code)):
        return code
    return _SIGNS.sub(lambda match: _WORDS[match[1][0]] if match[1] else match[0], code).strip()


class Operators(ast.NodeTransformer):
    """Turns operators into calls of `operate`. Without `logic`, only those of arithmetic."""

    def __init__(self, code: str, logic: bool) -> None:
        self.code, self.translated = code, logic and as_python(code) != code
        self.names = _ARITHMETIC | _LOGIC if logic else _ARITHMETIC
        self.caret = self.translated and "^" in code

    def visit_BoolOp(self, node: ast.BoolOp) -> ast.AST:
        if not self.translated:
            return self.generic_visit(node)
        for part in node.values:
            sides = [part.left, *part.comparators] if isinstance(part, ast.Compare) else [part]
            if len(sides) > 1 and all(isinstance(side, ast.Constant) for side in sides):
                raise InputError(
                    f"In {self.code}, a comparison comes before & and |, as in R. To test bits, "
                    "add brackets, as in I((flags & 4) == 4)."
                )
        value, *rest = map(self.visit, node.values)
        for other in rest:
            value = _call("and_" if isinstance(node.op, ast.And) else "or_", value, other)
        return value

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        self.generic_visit(node)
        name = self.names.get(type(node.op))
        name = "caret" if name == "pow" and self.caret else name
        return _call(name, node.left, node.right) if name else node

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.AST:
        self.generic_visit(node)
        name = self.names.get(type(node.op))
        return _call(name, node.operand) if name else node


def _call(name: str, *operands: ast.expr) -> ast.expr:
    return ast.Call(ast.Name(OPERATE, ast.Load()), [ast.Constant(name), *operands], [])


def _kind(value: object) -> str:
    """The dtype's kind for a value with rows, else nothing."""
    return value.dtype.kind if isinstance(value, pd.Series | np.ndarray) and value.ndim else ""


def _is_indicator(value: object) -> bool:
    return bool(_kind(value)) and bool(
        pd.Series(np.asarray(value).ravel()).dropna().isin([0, 1]).all()
    )


def widened(value: object) -> object:
    """Integers as floats, which do not overflow in silence."""
    return _as(value, float) if _kind(value) == "i" else value


def operate(name: str, *operands: object, learn: bool) -> object:
    """Apply a function of the module `operator`, or "caret". `learn` is for the training rows."""
    kinds = [_kind(value) for value in operands]
    if name == "caret":
        if learn and kinds != ["b", "b"] and all(map(_is_indicator, operands)):
            raise ValueError("^ of two 0/1 columns is unclear. Write != for one but not both")
        name = "xor" if kinds == ["b", "b"] else "pow"
    function: Callable[..., object] = getattr(operator, name)
    if not any(kinds) or name == "xor":
        return function(*operands)
    if name in ("add", "sub", "neg"):  # to numpy, the sum of True and True is True
        return function(*(_as(v, np.int64) if _kind(v) == "b" else v for v in operands))
    if name in ("mul", "pow"):
        return _exact(function, operands)
    if name == "not_":
        if kinds[0] not in "biuf":
            raise ValueError("! needs a condition, as in !(g == 'a')")
        return operator.eq(operands[0], 0)
    if name == "invert":
        counts = kinds[0] in "if" and _is_indicator(operands[0])
        return _as(operator.eq(operands[0], 0), np.int64) if counts else function(*operands)
    if all(kinds) and not all(map(_is_indicator, operands)):
        raise ValueError(
            "& and | join conditions, and one side is neither True and False nor 0 and 1. "
            "Compare it with something, as in x > 0; for bits, call np.bitwise_and"
        )
    return function(*(operator.eq(v, 1) if _kind(v) == "f" else v for v in operands))


def _as(value: object, dtype: type) -> object:
    return value.astype(dtype) if isinstance(value, pd.Series | np.ndarray) else value


def _exact(function: Callable[..., object], operands: tuple[object, ...]) -> object:
    """A product or power, which for integers is an integer as long as it fits one."""
    result = function(*map(widened, operands))
    whole = all(_kind(v) in ("i", "b") or isinstance(v, int) for v in operands)
    if whole and _kind(result) == "f":
        values = np.asarray(result)
        if (np.abs(values) < 2**53).all() and (values == values.round()).all():
            return _as(result, np.int64)
    return result
