"""Hands a formula with random terms to `clmm`, from models that may not import it."""

from __future__ import annotations

import importlib
import inspect
from collections.abc import Callable, Mapping
from typing import Any

from ordmodels.aliases import Common
from ordmodels.errors import InputError


def to_clmm(function: Callable[..., object], arguments: Mapping[str, Any], *shared: str) -> Any:
    """Fit by `clmm` what `function` was called with. `shared` keywords mean the same in both."""
    passed = ["formula", "data", *Common.__annotations__, *shared]
    clmm = importlib.import_module("ordmodels").clmm
    passed = [name for name in passed if name in inspect.signature(clmm).parameters]
    for name, parameter in inspect.signature(function).parameters.items():
        value, default = arguments[name], parameter.default
        if name not in passed and not (type(value) is type(default) and value == default):
            raise InputError(
                f"A formula with random terms is fitted by clmm, where {function.__name__}'s "
                f"{name}= does not apply. Remove the option, or the random terms."
            )
    return clmm(**{name: arguments[name] for name in passed if name in arguments})
