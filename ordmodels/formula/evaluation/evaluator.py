"""The one evaluator of code over clean columns, for a formula's terms and for ``subset=``."""

from __future__ import annotations

import ast
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ordmodels.aliases import Names
from ordmodels.errors import InputError, OrdModelsError, listing
from ordmodels.formula.columns.decoding import plain
from ordmodels.formula.evaluation import logic
from ordmodels.formula.evaluation.arithmetic import as_clean, calculate, kind_of, widened
from ordmodels.formula.evaluation.binding import CALL, DATA
from ordmodels.formula.evaluation.comparisons import compare, is_among
from ordmodels.formula.evaluation.functions import BUILTINS, Memory
from ordmodels.formula.evaluation.operators import OPERATE
from ordmodels.formula.language.expansion import MAX_COLUMNS

_CAN_OVERFLOW = (np.power, np.square, np.multiply)
_COMPARING_METHODS = ("eq", "ne", "lt", "le", "gt", "ge")
_BY_ROW = (
    " Join conditions with & or |, as in x > 1 & x < 4. There are also x.isin([1, 2]), "
    "np.where(condition, a, b) and np.maximum(a, b)."
)


@dataclass
class Evaluator:
    """Runs a bound tree. It carries out each of the tree's operators and calls."""

    #: What errors call the expression.
    label: str
    #: What each stateful transform has learned, by its place in the code.
    states: dict[int, Memory]
    #: Whether these are the training rows, from which the transforms learn.
    learn: bool
    #: Whether a missing flag is neither true nor false. A formula drops such rows beforehand.
    three_valued: bool = False

    def run(
        self, tree: ast.Expression, data: Mapping[str, Any] | pd.Series, namespace: Names
    ) -> Any:
        """The tree's value on the columns that it reads, or on the cutpoints' labels."""
        scope = {**BUILTINS, **namespace, DATA: data, CALL: self.call, OPERATE: self.operate}
        try:
            with np.errstate(all="ignore"):
                return eval(compile(tree, "<formula>", "eval"), scope)
        except OrdModelsError:
            raise
        except Exception as error:
            columns = data if isinstance(data, Mapping) else {}
            raise InputError(f"Cannot evaluate {self.label}: {_reason(error, columns)}") from error

    def operate(self, name: str, *given: Any) -> Any:
        """Carry out an operation that `Operators` has named."""
        operands = [as_clean(value) for value in given]
        if name.startswith("compare"):
            return self._chain(name.split()[1:], operands)
        if name == "not_":
            return logic.negate(operands[0], self.three_valued)
        if name == "invert":
            return logic.invert(operands[0], self.three_valued)
        if name in ("and", "or", "and_", "or_"):
            return logic.join(name, operands[0], operands[1], self.three_valued)
        if name == "caret":
            return self._caret(*operands)
        return calculate(name, *operands)

    def _chain(self, signs: list[str], operands: list[Any]) -> Any:
        """``a < x < b`` is ``a < x`` and ``x < b``."""
        holds = compare(signs[0], operands[0], operands[1])
        for k in range(1, len(signs)):
            link = compare(signs[k], operands[k], operands[k + 1])
            holds = logic.join("and", holds, link, self.three_valued)
        return holds

    def _caret(self, left: Any, right: Any) -> Any:
        """``^`` is a power, as in R, but between two conditions it is Python's exclusive or."""
        if kind_of(left) == kind_of(right) == "b":
            return left ^ right
        if self.learn and logic.is_indicator(left) and logic.is_indicator(right):
            raise ValueError("^ of two 0/1 columns is unclear. Write != for one but not both")
        return calculate("pow", left, right)

    def call(self, place: int, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Any:
        """Carry out the call at this place in the code."""
        args = tuple(map(_with_text, args))
        self._check_arguments(function, args, kwargs)
        if any(function is other for other in _CAN_OVERFLOW):
            args = tuple(map(widened, args))
        transform_class = getattr(function, "__patsy_stateful_transform__", None)
        if transform_class is None:
            return _call_on_clean_columns(function, args, kwargs)
        transform = transform_class()
        if self.learn:
            transform.memorize_chunk(*args, **kwargs)
            transform.memorize_finish()
            self.states[place] = Memory.of(transform)
        self.states[place].restore(transform)
        return transform.transform(*args, **kwargs)

    def _check_arguments(
        self, function: Callable[..., Any], args: tuple[Any, ...], kwargs: Mapping[str, Any]
    ) -> None:
        if isinstance(function, np.ufunc) and len(args) > function.nin:
            # numpy would write the result into the next argument.
            raise InputError(
                f"In {self.label}, {function.__name__}() has too many arguments. "
                "For a logarithm to base b, write I(log(x) / log(b))."
            )
        df = kwargs.get("df")
        if isinstance(df, int) and df > MAX_COLUMNS:
            raise InputError(f"{self.label} is past the limit of {MAX_COLUMNS:,} columns.")


def _with_text(value: Any) -> Any:
    """A caller's bytes as text, also within a list or a dict, since clean columns hold text."""
    if type(value) is dict and any(isinstance(part, bytes) for part in (*value, *value.values())):
        return {_with_text(key): _with_text(item) for key, item in value.items()}
    if type(value) in (list, tuple, set) and any(isinstance(part, bytes) for part in value):
        return type(value)(map(_with_text, value))
    return plain(value) if isinstance(value, bytes) else value


def _call_on_clean_columns(
    function: Callable[..., Any], args: tuple[Any, ...], kwargs: Mapping[str, Any]
) -> Any:
    """Call a function. A column's methods that compare mean the same as the operators."""
    owner = getattr(function, "__self__", None)
    name = getattr(function, "__name__", "")
    if isinstance(owner, pd.Series) and len(args) == 1 and not kwargs:
        if name == "isin":
            return is_among(owner, args[0])
        if name == "fillna" and owner.dtype == float and isinstance(args[0], bool):
            return owner.fillna(float(args[0]))  # a flag with gaps is read as 0 and 1
        if name in _COMPARING_METHODS and np.ndim(args[0]) == 0:
            return compare(name, owner, as_clean(args[0]))
    if isinstance(owner, pd.Series) and name == "between":
        args = tuple(map(as_clean, args))
    if isinstance(owner, pd.Series.str) and name == "decode":
        texts = owner.slice()
        if pd.api.types.infer_dtype(texts) == "string":  # its bytes were decoded when it was read
            return texts
    return function(*args, **kwargs)


def _reason(error: Exception, columns: Mapping[str, Any]) -> str:
    """Why the code failed, with the likeliest remedy."""
    reason = str(getattr(error, "message", error)).rstrip(".")
    if reason.startswith("The truth value of"):
        return f"it needs one value where a column has many.{_BY_ROW}"
    if reason.startswith("Must specify"):
        return f"{reason}. Give each spline its size, as in cr(x, df=4)."
    if re.match(r"(\w+\.)?(memorize_chunk|transform)\(\)", reason):  # no name of the user's
        keyword = re.search(r"unexpected keyword argument '(\w+)'", reason)
        if keyword:
            return f"the function has no argument {keyword[1]}=. Remove it."
        return "the function has too many arguments, too few, or one of them twice."
    labelled = [name for name, column in columns.items() if column.dtype.kind == "O"]
    if labelled:
        return f"{reason}. Note that {listing(labelled)} holds labels, not numbers."
    return f"{reason}."
