"""Parses an expression, and settles which of its names are columns and which the caller's."""

from __future__ import annotations

import ast
import copy
import unicodedata
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ordmodels.aliases import Names
from ordmodels.formula.evaluation.namespace import Namespace, is_builtin, is_callers
from ordmodels.formula.evaluation.operators import OPERATE, Operators, as_python
from ordmodels.formula.language.syntax import CUTOFF

#: In a bound tree, the column x is ``_data_["x"]``, and ``f(x)`` is ``_call_(place, f, ...)``.
DATA = "_data_"
CALL = "_call_"
#: Uncalled, these functions' names are likelier to be misspelt columns.
_ONLY_CALLED = ("c", "ns", "poly")


@dataclass
class Binding:
    """An expression that is ready for the evaluator."""

    code: str
    tree: ast.Expression
    #: The columns that it reads.
    variables: list[str]
    #: Its other names, each with whether it is called.
    free: dict[str, bool]
    on_cutoff: bool

    def callers_values(self, names: Names) -> Namespace:
        """The values of the free names that are the caller's."""
        namespace = Namespace()
        for name, called in self.free.items():
            if is_callers(name, names, called):
                value = names[name]
                # The caller may go on to change a list or an array.
                changeable = isinstance(value, list | dict | set | np.ndarray | pd.Series)
                namespace[name] = copy.copy(value) if changeable else value
        return namespace

    def first_unknown(self, namespace: Names) -> str | None:
        """The first free name that is neither the caller's nor built in."""
        for name, called in self.free.items():
            if name in namespace:
                continue
            if not is_builtin(name):
                return name
            if not called and name in (self.code, *_ONLY_CALLED):
                return name
        return None


def parse_code(code: str, as_in_r: bool = True) -> ast.expr:
    """The code's syntax tree. Raises SyntaxError."""
    return ast.parse(as_python(code) if as_in_r else code, mode="eval").body


def bind(
    code: str, columns: Collection[str], cutoff: bool = False, as_in_r: bool = True
) -> Binding:
    """Bind code to these columns, and with `cutoff` to the cutpoints. Raises SyntaxError."""
    binder = _Binder(columns, cutoff)
    if is_column_name(code, columns, cutoff):
        body = binder.lookup(code)
    else:
        body = binder.visit(Operators(code, as_in_r).visit(parse_code(code, as_in_r)))
    local = _local_names(body) if binder.free else set()
    free = {name: called for name, called in binder.free.items() if name not in local}
    return Binding(code, ast.Expression(body), list(binder.variables), free, binder.on_cutoff)


def is_column_name(code: str, columns: Collection[str], cutoff: bool) -> bool:
    """Whether the code, as it stands, is the name of a column."""
    return code in columns and not (cutoff and code == CUTOFF)


def dotted_name(node: ast.AST) -> str | None:
    """The text of a name such as ``a`` or ``a.b.c``, or None for any other node."""
    if isinstance(node, ast.Name):
        return node.id
    if isinstance(node, ast.Attribute):
        stem = dotted_name(node.value)
        return f"{stem}.{node.attr}" if stem else None
    return None


def texts_in(tree: ast.AST) -> list[str]:
    """The texts that a bound tree spells out, the names of its columns among them."""
    nodes = list(ast.walk(tree))
    operations = [node.args[0] for node in calls_of(OPERATE, tree)]
    constants = [n.value for n in nodes if isinstance(n, ast.Constant) and n not in operations]
    return [value for value in constants if isinstance(value, str)]


def calls_of(name: str, tree: ast.AST) -> list[ast.Call]:
    """The tree's calls of the function with this name."""
    calls = (node for node in ast.walk(tree) if isinstance(node, ast.Call))
    return [call for call in calls if dotted_name(call.func) == name]


def _local_names(tree: ast.AST) -> set[str]:
    """The names that the code's lambdas and comprehensions define."""
    names = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.arg):
            names.add(node.arg)
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            names.add(node.id)
    return names


def _canonical(name: str) -> str:
    """A name as Python's parser reads it."""
    return unicodedata.normalize("NFKC", name)


class _Binder(ast.NodeTransformer):
    """Turns column names into look-ups in `DATA`, and calls into numbered calls of `CALL`.

    Saved fits find their transforms' states by those numbers, so the numbering must not change.
    """

    def __init__(self, columns: Collection[str], cutoff: bool) -> None:
        self.columns = columns
        self.cutoff = cutoff
        self.variables: dict[str, None] = {}
        self.free: dict[str, bool] = {}
        self.on_cutoff = False
        self.calls = 0

    def find(self, name: str | None) -> str | None:
        """The column that a name in the code stands for, if any."""
        if name is None or name in self.columns:
            return name
        wanted = _canonical(name)
        for column in self.columns:
            if _canonical(column) == wanted:
                return column
        return None

    def lookup(self, column: str) -> ast.expr:
        self.variables[column] = None
        return ast.Subscript(ast.Name(DATA, ast.Load()), ast.Constant(column), ast.Load())

    def visit_Name(self, node: ast.Name) -> ast.expr:
        if not isinstance(node.ctx, ast.Load):
            return node
        if self.cutoff and node.id == CUTOFF:
            self.on_cutoff = True
            return ast.Name(DATA, ast.Load())
        column = self.find(node.id)
        if column:
            return self.lookup(column)
        self.free.setdefault(node.id, False)
        return node

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        column = self.find(dotted_name(node))
        return self.lookup(column) if column else self.generic_visit(node)

    def visit_Call(self, node: ast.Call) -> ast.expr:
        function = node.func
        if not isinstance(function, ast.Name):
            function = self.visit(function)
        elif function.id == OPERATE:
            node.args = [self.visit(argument) for argument in node.args]
            return node
        elif function.id == "Q" and node.args and isinstance(node.args[0], ast.Constant):
            name = str(node.args[0].value)
            return self.lookup(self.find(name) or name)
        else:
            self.free[function.id] = True
        arguments = [self.visit(argument) for argument in node.args]
        keywords = [self.visit(keyword) for keyword in node.keywords]
        self.calls += 1
        arguments = [ast.Constant(self.calls), function, *arguments]
        return ast.Call(ast.Name(CALL, ast.Load()), arguments, keywords)
