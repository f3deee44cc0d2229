"""One Python expression of a formula: the names it uses, and its value on a frame."""

from __future__ import annotations

import ast
import re
from collections.abc import Collection
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ordmodels.aliases import Names
from ordmodels.errors import InputError, listing, suggestion
from ordmodels.formula.evaluation.binding import (
    CALL,
    DATA,
    Binding,
    bind,
    calls_of,
    dotted_name,
    is_column_name,
    parse_code,
    texts_in,
)
from ordmodels.formula.evaluation.evaluator import Evaluator
from ordmodels.formula.evaluation.functions import BUILTINS, Memory
from ordmodels.formula.evaluation.namespace import Namespace
from ordmodels.formula.language.syntax import CUTOFF, has_bar, syntax_hint
from ordmodels.formula.language.syntax_hints import function_hint, habit_hint, separator_hint
from ordmodels.stored import Stored

#: An expression that calls one of these deals with missing values itself.
_READS_MISSING = {"isna", "isnull", "notna", "notnull", "isnan", "fillna", "nan_to_num"}
_CHOOSES = {"where", "mask", "select"}
_CUTOFF_HINT = " The cutoff factor is for ordgee, catglm and the nodes of pcglm; clm has nominal=."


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
        if not is_column_name(code, columns, cutoff):
            _check_term(code, columns)
        binding = bind(code, columns, cutoff)
        self.code = code
        self.as_in_r = True
        self.variables = binding.variables
        self.on_cutoff = binding.on_cutoff
        self.states = {}
        self.namespace = binding.callers_values(names)
        _check_names(binding, self.namespace, columns)
        if self.on_cutoff:
            _check_cutoff(binding, columns)

    @cached_property
    def _tree(self) -> ast.Expression:
        binding = bind(self.code, self.variables, self.on_cutoff, self.as_in_r)
        return ast.fix_missing_locations(binding.tree)

    @property
    def is_column(self) -> bool:
        """Whether the code is no more than one column's name."""
        if self.variables == [self.code]:  # thousands of these need no tree each
            return True
        body = self._tree.body
        return isinstance(body, ast.Subscript) and dotted_name(body.value) == DATA

    @property
    def required(self) -> list[str]:
        """The columns in which a missing value makes the expression missing."""
        if self.is_column:
            return self.variables
        handled: set[str] = set()
        chooses = False
        for call in calls_of(CALL, self._tree):
            function = call.args[1]
            if not isinstance(function, ast.Attribute):
                continue
            if function.attr in _READS_MISSING:
                handled.update(texts_in(call))
            elif function.attr in _CHOOSES:
                chooses = True
        if handled and chooses:
            return []  # a column may be missing just where the other branch is taken
        return [name for name in self.variables if name not in handled]

    @property
    def literals(self) -> list[str]:
        """The texts that the code spells out, as "b" in ``I(g == "b")``."""
        return texts_in(self._tree)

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
        columns = data if self.on_cutoff else {name: data[name] for name in self.variables}
        return Evaluator(self.code, self.states, learn).run(self._tree, columns, self.namespace)


def unknown_column(name: str, columns: Collection[str]) -> InputError:
    """The error for a name that is neither a column nor the caller's."""
    hint = _CUTOFF_HINT if name == CUTOFF else suggestion(name, columns)
    # Of Stata's i.x and c.x, only the prefix may have come this far.
    habit = habit_hint(f"{name}.x" if name in ("i", "c") else name)
    if habit and ("." in name or not hint):
        hint = f" {habit}"
    hint = separator_hint(columns) or hint or f" The columns are {listing(columns, 12)}."
    return InputError(f"The formula uses {name!r}, which is not a column of the data.{hint}")


def _check_term(code: str, columns: Collection[str]) -> None:
    """Refuse code that cannot be read, or that means something else in a formula of R's."""
    try:
        body = parse_code(code)
    except SyntaxError as error:
        near = "" if habit_hint(code) else suggestion(code, columns)
        raise InputError(
            f"Cannot read {code!r} in the formula.{near} {syntax_hint(code)}"
        ) from error
    if has_bar(code):
        raise InputError(
            f"({code}) looks like a random effect, which only the main formula of clmm can have. "
            "For repeated answers there is also ordgee; for a logical or, write I(a | b)."
        )
    if isinstance(body, ast.BinOp) and re.search(r"\^ ?[\d.]+$", code):
        raise InputError(f"Outside I(), R would not read {code} as a power. Write it as I(x**2).")


def _check_names(binding: Binding, namespace: Names, columns: Collection[str]) -> None:
    name = binding.first_unknown(namespace)
    if name is None:
        return
    if binding.free[name]:
        hint = function_hint(name) or suggestion(name, BUILTINS)
        raise InputError(
            f"The formula calls {name}(), which is not defined where the model is "
            f"fitted.{hint or ' Define it there, or pass it in namespace=.'}"
        )
    raise unknown_column(binding.code if dotted_name(parse_code(binding.code)) else name, columns)


def _check_cutoff(binding: Binding, columns: Collection[str]) -> None:
    if CUTOFF in columns:
        raise InputError(
            "The data have a column called 'cutoff', which is also the formula's name for the "
            'cutpoints. Write Q("cutoff") for the column, or rename it to use the cutpoints.'
        )
    if binding.variables:
        raise InputError(
            f"{binding.code} uses both cutoff and {listing(binding.variables)}. Write them as an "
            "interaction, such as cutoff:x or at(cutoff, 2):x."
        )
