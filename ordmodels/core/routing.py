"""Calls that are for another model: random terms to `clmm`, surveys to `clm`."""

from __future__ import annotations

import functools
import importlib
import inspect
from collections.abc import Callable, Mapping
from typing import Any, ParamSpec, TypeVar

from ordmodels.aliases import Common
from ordmodels.errors import InputError, NotApplicableError

P = ParamSpec("P")
T = TypeVar("T")


def no_survey(name: str, reason: str) -> NotApplicableError:
    """The refusal of ``survey=`` by a function or model."""
    return NotApplicableError(
        f"{name} takes no survey=: {reason}. The models that do are clm, catglm, stereotype, "
        "pcglm, two_step, nested_logit, ordgee and orm."
    )


def refuses_survey(reason: str) -> Callable[[Callable[P, T]], Callable[P, T]]:
    """Make a function that has no ``survey=`` say why, when it is given one."""

    def decorate(function: Callable[P, T]) -> Callable[P, T]:
        @functools.wraps(function)
        def checked(*args: P.args, **options: P.kwargs) -> T:
            if options.pop("survey", None) is not None:
                raise no_survey(function.__name__, reason)
            return function(*args, **options)

        return checked

    return decorate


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
