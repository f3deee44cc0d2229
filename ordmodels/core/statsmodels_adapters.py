"""What statsmodels' users and tools pass to ``fit``, and what they read from a model."""

from __future__ import annotations

import sys
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ordmodels.aliases import Array
from ordmodels.errors import InputError, check_choice, listing

#: Starting values in the order of ``params``, or by name.
Start: TypeAlias = ArrayLike | Mapping[str, float] | None
#: The keywords that the ``fit`` of every model with an iterative solver takes.
KEYWORDS = ("method", "disp", "full_output", "start_params")
SOLVERS = ("newton", "bfgs", "lbfgs", "nm", "cg", "ncg", "powell", "basinhopping", "minimize")
NO_SOLVER = (
    "This model does not climb to one vector of estimates, so it has no {}. Leave the option out."
)


class ModelData(NamedTuple):
    """The part of statsmodels' ``model.data`` that its tables read."""

    param_names: list[str]


def mice_is_asking() -> bool:
    """Whether statsmodels' MICE is reading the property that calls this.

    MICE labels all the estimates with ``model.exog_names``, and offers no other way in. For anyone
    else those are the names of ``exog``'s columns, which leave out the cutpoints. Programs rely on
    both answers, so this is the one place where a value depends on who asks.
    """
    reader = sys._getframe(2)
    return reader.f_globals.get("__name__") == "statsmodels.imputation.mice"


def own_options(options: Mapping[str, object], known: Collection[str]) -> dict[str, object]:
    """`options` without statsmodels' keywords that a ``fit`` with `known` keywords has no use for.

    Every solver finds the same maximum, so naming one changes nothing. Nothing is ever printed.
    """
    own = {k: v for k, v in options.items() if k in known or k not in KEYWORDS}
    method = options.get("method")
    if "maxiter" not in known:
        for name in ("method", "start_params"):
            if name not in known and options.get(name) is not None:
                raise InputError(NO_SOLVER.format(f"{name}="))
    elif "method" not in known and method is not None:
        check_choice("method", method, SOLVERS)
    return own


def without_solver(options: Mapping[str, object], methods: Collection[str]) -> dict[str, object]:
    """`options` without a solver's name, for a model whose ``method`` chooses among `methods`."""
    kept = dict(options)
    method = options.get("method")
    if methods and isinstance(method, str) and method in SOLVERS and method not in methods:
        del kept["method"]
    return kept


def read_start(start: Start, names: Sequence[str]) -> Array | None:
    """Starting values in the order of `names`."""
    if start is None:
        return None
    if isinstance(start, Mapping | pd.Series) and set(names) & set(start.keys()):
        lacking = [name for name in names if name not in start]
        if lacking:
            raise InputError(f"start_params has no value for {listing(lacking)}. Add them.")
        start = [start[name] for name in names]
    try:
        values = np.asarray(start, dtype=float)
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.shape != (len(names),) or not np.isfinite(values).all():
        raise InputError(
            f"start_params must hold {len(names)} finite numbers, for {listing(names)}. "
            "It can also be left out: the model finds its own start."
        )
    return values
