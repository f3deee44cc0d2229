"""Rewrites the operators of an expression, so that they mean what they do in R and Stata."""

from __future__ import annotations

import ast
import re

from ordmodels.errors import InputError
from ordmodels.formula.columns.decoding import plain

#: The name of the function that stands for an operator in the rewritten tree.
OPERATE = "_operate_"

#: Text in quotes, and a column's name in backticks.
QUOTED = r""""(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'|`[^`]*`"""
_SIGNS = re.compile(rf"{QUOTED}|(?P<sign>&(?: ?&)?|\|(?: ?\|)?|!(?! ?=)|\^)")
#: Each has the precedence in Python that the sign has in R.
_WORDS = {"&": " and ", "|": " or ", "!": " not ", "^": "**"}
_PYTHON_KEYWORDS = re.compile(r"\b(lambda|for|if)\b")
_PYTHON_LOGIC = re.compile(r"\b(and|or)\b")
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
_COMPARISONS: dict[type, str] = {
    ast.Eq: "eq",
    ast.NotEq: "ne",
    ast.Lt: "lt",
    ast.LtE: "le",
    ast.Gt: "gt",
    ast.GtE: "ge",
    ast.In: "in",
    ast.NotIn: "not_in",
}
#: The code inside these is run for one value at a time.
_SCALAR_CODE = (ast.Lambda, ast.ListComp, ast.SetComp, ast.DictComp, ast.GeneratorExp)


def unquoted(code: str) -> str:
    """The code without its quoted texts and names."""
    return re.sub(QUOTED, " ", code)


def is_plain_python(code: str) -> bool:
    """Whether the code has a lambda, a comprehension or an ``if``, and so keeps Python's signs."""
    return bool(_PYTHON_KEYWORDS.search(unquoted(code)))


def as_python(code: str) -> str:
    """Code in which ``& | ! ^`` bind as in R. Plain Python stays as it is."""

    def as_word(match: re.Match[str]) -> str:
        sign = match["sign"]
        return _WORDS[sign[0]] if sign else match[0]

    if is_plain_python(code):
        return code
    return _SIGNS.sub(as_word, code).strip()


class Operators(ast.NodeTransformer):
    """Turns operators into calls of `OPERATE`, whose first argument names the operation.

    Without `as_in_r`, the signs ``& | ^ ~`` stay Python's.
    """

    def __init__(self, code: str, as_in_r: bool) -> None:
        self.code = code
        self.as_in_r = as_in_r
        self.names = _ARITHMETIC | _LOGIC if as_in_r else _ARITHMETIC
        self.translated = as_in_r and as_python(code) != code
        self.has_caret = self.translated and "^" in code
        self.has_words = bool(_PYTHON_LOGIC.search(unquoted(code)))
        self.in_scalar_code = False

    def visit(self, node: ast.AST) -> ast.expr:
        outer = self.in_scalar_code
        self.in_scalar_code = outer or isinstance(node, _SCALAR_CODE)
        rewritten = super().visit(node)
        self.in_scalar_code = outer
        return rewritten

    def visit_BoolOp(self, node: ast.BoolOp) -> ast.AST:
        if self.in_scalar_code or not self.as_in_r:
            return self.generic_visit(node)
        self._refuse_listed_values(node)
        if not self.has_words:
            self._refuse_bit_test(node)
        name = "and" if isinstance(node.op, ast.And) else "or"
        if not self.has_words:
            name += "_"
        joined = self.visit(node.values[0])
        for part in node.values[1:]:
            joined = _call(name, joined, self.visit(part))
        return joined

    def _refuse_bit_test(self, node: ast.BoolOp) -> None:
        """``flags & 4 == 4`` would be read as ``flags & (4 == 4)``."""
        for part in node.values:
            if not isinstance(part, ast.Compare):
                continue
            if all(isinstance(side, ast.Constant) for side in [part.left, *part.comparators]):
                raise InputError(
                    f"In {self.code}, a comparison comes before & and |, as in R. To test bits, "
                    "add brackets, as in I((flags & 4) == 4)."
                )

    def _refuse_listed_values(self, node: ast.BoolOp) -> None:
        """``k == 1 | 2`` is ``(k == 1) | 2``, which is true in every row."""
        compares = any(isinstance(part, ast.Compare) for part in node.values)
        if compares and any(_is_literal(part) for part in node.values):
            raise self._no_list()

    def _no_list(self) -> InputError:
        return InputError(
            f"In {self.code}, & and | (and, or) join whole conditions, and not the values that a "
            "column may have. Write k in [1, 2], or k == 1 | k == 2."
        )

    def visit_Constant(self, node: ast.Constant) -> ast.AST:
        """Bytes in the code stand for text, as they do in a clean column."""
        if isinstance(node.value, bytes):
            return ast.Constant(plain(node.value))
        return node

    def visit_Compare(self, node: ast.Compare) -> ast.AST:
        for side, sign in zip(node.comparators, node.ops, strict=True):
            lists_values = isinstance(side, ast.BoolOp) and all(map(_is_literal, side.values))
            if lists_values and self.as_in_r and isinstance(sign, ast.Eq | ast.NotEq):
                raise self._no_list()
        self.generic_visit(node)
        signs = [type(sign) for sign in node.ops]
        if self.in_scalar_code or not all(sign in _COMPARISONS for sign in signs):
            return node
        chain = " ".join(_COMPARISONS[sign] for sign in signs)
        return _call(f"compare {chain}", node.left, *node.comparators)

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        self.generic_visit(node)
        name = self.names.get(type(node.op))
        if name == "pow" and self.has_caret:
            name = "caret"
        return _call(name, node.left, node.right) if name else node

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.AST:
        self.generic_visit(node)
        name = self.names.get(type(node.op))
        return _call(name, node.operand) if name else node


def _is_literal(node: ast.expr) -> bool:
    """Whether a node is a number or a text as it is typed, and not True or False."""
    if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.USub):
        node = node.operand
    return isinstance(node, ast.Constant) and not isinstance(node.value, bool)


def _call(name: str, *operands: ast.expr) -> ast.expr:
    return ast.Call(ast.Name(OPERATE, ast.Load()), [ast.Constant(name), *operands], [])
