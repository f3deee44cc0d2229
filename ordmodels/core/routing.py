"""Hands a call whose formula has random terms to `clmm`."""

from __future__ import annotations

import importlib
import inspect
from collections.abc import Callable, Mapping
from typing import Any

from ordmodels.aliases import Common
from ordmodels.core.features.keywords import keywords_of
from ordmodels.errors import InputError


def to_clmm(function: Callable[..., object], arguments: Mapping[str, Any], *shared: str) -> Any:
    """Fit by `clmm` what `function` was called with. `shared` keywords mean the same in both."""
    clmm = importlib.import_module("ordmodels").clmm  # by name, as it lies in a higher layer
    passed = {"formula", "data", *Common.__annotations__, *shared} & set(keywords_of(clmm))
    for name, parameter in inspect.signature(function).parameters.items():
        value = arguments[name]
        is_default = type(value) is type(parameter.default) and value == parameter.default
        if name not in passed and not is_default:
            raise InputError(
                f"A formula with random terms is fitted by clmm, where {function.__name__}'s "
                f"{name}= does not apply. Remove the option, or the random terms."
            )
    return clmm(**{name: value for name, value in arguments.items() if name in passed})
