"""One Python expression of a formula: the names it uses, and its value on a frame."""

from __future__ import annotations

import ast
import copy
import re
import unicodedata
from collections.abc import Callable, Collection
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from ordmodels.aliases import Names
from ordmodels.errors import InputError, OrdModelsError, listing, suggestion
from ordmodels.formula.evaluation.functions import BUILTINS, Memory
from ordmodels.formula.evaluation.namespace import Namespace, is_builtin, is_callers
from ordmodels.formula.evaluation.operators import OPERATE, Operators, as_python, operate, widened
from ordmodels.formula.language.expansion import MAX_COLUMNS
from ordmodels.formula.language.syntax import CUTOFF, has_bar, syntax_hint
from ordmodels.formula.language.syntax_hints import function_hint, habit_hint, separator_hint
from ordmodels.stored import Stored

#: An expression that calls one of these deals with missing values itself.
_READS_MISSING = {"isna", "isnull", "notna", "notnull", "isnan", "fillna", "nan_to_num"}
_CHOOSES = {"where", "mask", "select"}
#: Uncalled, these are likelier to be misspelt columns.
_ONLY_CALLED = ("c", "ns", "poly")
_BY_ROW = (
    " Join conditions with & or |, as in x > 1 & x < 4. There are also x.isin([1, 2]), "
    "np.where(condition, a, b) and np.maximum(a, b)."
)
_CUTOFF_HINT = " The cutoff factor is for ordgee, catglm and the nodes of pcglm; clm has nominal=."


def _canonical(name: str) -> str:
    """A name as Python's parser reads it."""
    return unicodedata.normalize("NFKC", name)


def _dotted(node: ast.AST) -> str | None:
    if isinstance(node, ast.Attribute) and (stem := _dotted(node.value)):
        return f"{stem}.{node.attr}"
    return node.id if isinstance(node, ast.Name) else None


class _Binder(ast.NodeTransformer):
    """Turns column names into look-ups in `_data_`, and calls into calls through `_call_`."""

    def __init__(self, columns: Collection[str], cutoff: bool) -> None:
        self.columns, self.cutoff = columns, cutoff
        self.variables: dict[str, None] = {}
        self.free: dict[str, bool] = {}  # name -> whether it is called
        self.on_cutoff = False
        self.calls = 0

    def find(self, name: str | None) -> str | None:
        if name is None or name in self.columns:
            return name
        return next((c for c in self.columns if _canonical(c) == _canonical(name)), None)

    def lookup(self, column: str) -> ast.expr:
        self.variables[column] = None
        return ast.Subscript(ast.Name("_data_", ast.Load()), ast.Constant(column), ast.Load())

    def visit_Name(self, node: ast.Name) -> ast.expr:
        if not isinstance(node.ctx, ast.Load):
            return node
        if self.cutoff and node.id == CUTOFF:
            self.on_cutoff = True
            return ast.Name("_data_", ast.Load())
        if column := self.find(node.id):
            return self.lookup(column)
        self.free.setdefault(node.id, False)
        return node

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        column = self.find(_dotted(node))
        return self.lookup(column) if column else self.generic_visit(node)

    def visit_Call(self, node: ast.Call) -> ast.expr:
        function = node.func
        if isinstance(function, ast.Name) and function.id == OPERATE:
            node.args = [self.visit(argument) for argument in node.args]
            return node
        if isinstance(function, ast.Name):
            first = node.args[0] if node.args else None
            if function.id == "Q" and isinstance(first, ast.Constant):
                return self.lookup(self.find(str(first.value)) or str(first.value))
            self.free[function.id] = True
        else:
            function = self.visit(function)
        arguments = [self.visit(argument) for argument in node.args]
        keywords = [self.visit(keyword) for keyword in node.keywords]
        self.calls += 1
        head = [ast.Constant(self.calls), function]
        return ast.Call(ast.Name("_call_", ast.Load()), head + arguments, keywords)


class Expression(Stored):
    """Code bound to a frame's columns and the caller's names, with its transforms' state."""

    code: str
    variables: list[str]
    on_cutoff: bool
    #: What each stateful transform has learned, by its place in the code.
    states: dict[int, Memory]
    namespace: Namespace
    #: False in older saved fits, whose ``& | ^ ~`` are Python's.
    as_in_r: bool = False

    def __init__(
        self, code: str, columns: Collection[str], names: Names, cutoff: bool = False
    ) -> None:
        self.code, self.as_in_r = code, True
        tree, binder = _bind(code, columns, cutoff)
        self.variables = list(binder.variables)
        self.on_cutoff = binder.on_cutoff
        self.states, self.namespace = {}, Namespace()
        nodes = list(ast.walk(tree)) if binder.free else []
        local = {n.arg for n in nodes if isinstance(n, ast.arg)} | {
            n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)
        }
        for name, called in binder.free.items():
            if name in local:
                continue
            if is_callers(name, names, called):
                value = names[name]  # the caller may go on to change a list or an array
                changeable = isinstance(value, list | dict | set | np.ndarray | pd.Series)
                self.namespace[name] = copy.copy(value) if changeable else value
            elif called and not is_builtin(name):
                hint = function_hint(name) or suggestion(name, BUILTINS)
                raise InputError(
                    f"The formula calls {name}(), which is not defined where the model is "
                    f"fitted.{hint or ' Define it there, or pass it in namespace=.'}"
                )
            elif not called and (name in (code, *_ONLY_CALLED) or not is_builtin(name)):
                raise unknown_column(code if _dotted(_parsed(code, True)) else name, columns)
        if self.on_cutoff and CUTOFF in columns:
            raise InputError(
                "The data have a column called 'cutoff', which is also the formula's name for the "
                'cutpoints. Write Q("cutoff") for the column, or rename it to use the cutpoints.'
            )
        if self.on_cutoff and self.variables:
            raise InputError(
                f"{code} uses both cutoff and {listing(self.variables)}. Write them as an "
                "interaction, such as cutoff:x or at(cutoff, 2):x."
            )

    @cached_property
    def _tree(self) -> ast.Expression:
        tree = _bind(self.code, self.variables, self.on_cutoff, self.as_in_r)[0]
        return ast.fix_missing_locations(tree)

    @property
    def is_column(self) -> bool:
        """Whether the code is no more than one column's name."""
        if self.variables == [self.code]:  # thousands of these need no tree each
            return True
        body = self._tree.body
        return isinstance(body, ast.Subscript) and _dotted(body.value) == "_data_"

    @property
    def required(self) -> list[str]:
        """The columns in which a missing value makes the expression missing."""
        if self.is_column:
            return self.variables
        calls = [
            (node.args[1].attr, node)
            for node in ast.walk(self._tree)
            if isinstance(node, ast.Call)
            and _dotted(node.func) == "_call_"
            and isinstance(node.args[1], ast.Attribute)
        ]
        handled = {v for name, node in calls if name in _READS_MISSING for v in _constants(node)}
        if handled and any(name in _CHOOSES for name, _ in calls):
            return []  # a column may be missing just where the other branch is taken
        return [name for name in self.variables if name not in handled]

    @property
    def literals(self) -> list[str]:
        """The texts that the code spells out, as "b" in ``I(g == "b")``."""
        return _constants(self._tree)

    def _finite_column(self, frame: pd.DataFrame) -> np.ndarray | None:
        """The values, if they are a column of finite numbers, which needs no further checks."""
        if self.on_cutoff or not self.is_column:
            return None
        column = frame[self.variables[0]]
        if column.dtype.kind not in "if":
            return None
        numbers = column.to_numpy(float)
        return numbers[:, None] if np.isfinite(numbers).all() else None

    def evaluate(self, data: pd.DataFrame | pd.Series, learn: bool = False) -> Any:
        """The value on a clean frame (on the cutpoints' labels, if `on_cutoff`).

        With `learn`, stateful transforms take their state from these rows.
        """
        if self.is_column and not self.on_cutoff:
            return data[self.variables[0]]

        def call(
            place: int, function: Callable[..., object], /, *args: object, **kwargs: object
        ) -> object:
            if isinstance(function, np.ufunc) and len(args) > function.nin:
                # numpy would write the result into the next argument.
                raise InputError(
                    f"In {self.code}, {function.__name__}() has too many arguments. "
                    "For a logarithm to base b, write I(log(x) / log(b))."
                )
            if any(function is f for f in (np.power, np.square, np.multiply)):
                args = tuple(map(widened, args))
            if isinstance(df := kwargs.get("df"), int) and df > MAX_COLUMNS:
                raise InputError(f"{self.code} is past the limit of {MAX_COLUMNS:,} columns.")
            kind = getattr(function, "__patsy_stateful_transform__", None)
            if kind is None:
                return function(*args, **kwargs)
            transform = kind()
            if learn:
                transform.memorize_chunk(*args, **kwargs)
                transform.memorize_finish()
                self.states[place] = Memory.of(transform)
            self.states[place].restore(transform)
            return transform.transform(*args, **kwargs)

        if not self.on_cutoff:
            data = {name: data[name] for name in self.variables}
        scope = {**BUILTINS, **self.namespace, "_data_": data, "_call_": call}
        scope[OPERATE] = partial(operate, learn=learn)
        try:
            with np.errstate(all="ignore"):
                return eval(compile(self._tree, "<formula>", "eval"), scope)
        except OrdModelsError:
            raise
        except Exception as error:
            text = [name for name in self.variables if data[name].dtype.kind == "O"]
            hint = f" Note that {listing(text)} holds labels, not numbers." if text else ""
            reason = str(getattr(error, "message", error)).rstrip(".")
            if reason.startswith("The truth value of"):
                reason, hint = "it needs one value where a column has many", _BY_ROW
            elif reason.startswith("Must specify"):
                hint = " Give each spline its size, as in cr(x, df=4)."
            raise InputError(f"Cannot evaluate {self.code}: {reason}.{hint}") from error


def _constants(tree: ast.AST) -> list[str]:
    """The texts in a bound tree, the names of its columns among them."""
    nodes = list(ast.walk(tree))
    signs = [n.args[0] for n in nodes if isinstance(n, ast.Call) and _dotted(n.func) == OPERATE]
    values = (node.value for node in nodes if isinstance(node, ast.Constant) and node not in signs)
    return [value for value in values if isinstance(value, str)]


def unknown_column(name: str, columns: Collection[str]) -> InputError:
    """The error for a name that is neither a column nor the caller's."""
    hint = _CUTOFF_HINT if name == CUTOFF else suggestion(name, columns)
    stem, _, rest = name.partition(".")
    if habit := habit_hint(f"{name}.x" if stem in ("i", "c") and not rest else name):
        hint = f" {habit}" if rest or not hint else hint
    hint = separator_hint(columns) or hint or f" The columns are {listing(columns, 12)}."
    return InputError(f"The formula uses {name!r}, which is not a column of the data.{hint}")


def _parsed(code: str, as_in_r: bool) -> ast.expr:
    return ast.parse(as_python(code) if as_in_r else code, mode="eval").body


def _bind(
    code: str, columns: Collection[str], cutoff: bool, as_in_r: bool = True
) -> tuple[ast.Expression, _Binder]:
    binder = _Binder(columns, cutoff)
    if code in columns and not (cutoff and code == CUTOFF):
        return ast.Expression(binder.lookup(code)), binder
    try:
        body = _parsed(code, as_in_r)
    except SyntaxError as error:
        near = "" if habit_hint(code) else suggestion(code, columns)
        raise InputError(
            f"Cannot read {code!r} in the formula.{near} {syntax_hint(code)}"
        ) from error
    if as_in_r and has_bar(code):
        raise InputError(
            f"({code}) looks like a random effect, which only the main formula of clmm can have. "
            "For repeated answers there is also ordgee; for a logical or, write I(a | b)."
        )
    if as_in_r and isinstance(body, ast.BinOp) and re.search(r"\^ ?[\d.]+$", code):
        raise InputError(f"Outside I(), R would not read {code} as a power. Write it as I(x**2).")
    return binder.visit(Operators(code, as_in_r).visit(ast.Expression(body))), binder
