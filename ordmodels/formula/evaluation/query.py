"""The spellings that pandas' ``query`` adds to an expression: ``@name`` and backticks."""

from __future__ import annotations

import datetime
import re
from collections import ChainMap
from typing import Any

import numpy as np
import pandas as pd

from ordmodels.aliases import Names
from ordmodels.formula.evaluation.functions import BUILTINS
from ordmodels.formula.evaluation.operators import QUOTED, unquoted

#: Takes the place of the @ in ``@name``, so that no column can hide the caller's name.
CALLERS = "_callers_"

_MARKS = re.compile(rf"`(?P<column>[^`]*)`|{QUOTED}|@\s*(?=[^\W\d])")
_CONSTANTS: dict[str, Any] = {
    "Timestamp": pd.Timestamp,
    "datetime": datetime.datetime,
    "inf": np.inf,
    "Inf": np.inf,
}
_FUNCTIONS = (
    *("sin", "cos", "tan", "arcsin", "arccos", "arctan", "arctan2"),
    *("sinh", "cosh", "tanh", "arcsinh", "arccosh", "arctanh"),
    *("exp", "expm1", "log", "log1p", "log10", "sqrt", "abs", "floor", "ceil"),
)


def as_formula_code(query: str) -> str:
    """The code that a formula would have for a query."""

    def respell(match: re.Match[str]) -> str:
        if match["column"] is not None:
            return f"Q({match['column']!r})"
        return CALLERS if match[0].startswith("@") else match[0]

    return _MARKS.sub(respell, query).strip()


def query_names(code: str, names: Names) -> Names:
    """The caller's names, with those that `as_formula_code` has made and those of pandas."""
    bare = unquoted(code)
    callers = dict(names)
    known: Names = ChainMap(callers, _CONSTANTS, BUILTINS, {"list": list, "tuple": tuple})
    marked = re.findall(rf"\b{CALLERS}(\w+)", bare)
    own = {CALLERS + name: known[name] for name in marked if name in known}
    # As in pandas, these are numpy's even where the caller has imported them from math.
    for name in re.findall(r"(?<![\w.])(\w+)\s*\(", bare):
        if name in _FUNCTIONS:
            own[name] = getattr(np, name)
    return ChainMap(own, callers, _CONSTANTS)
