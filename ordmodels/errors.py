"""The errors and warnings that the package raises."""

from __future__ import annotations

import difflib
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from types import FrameType
from typing import Any, TypeAlias, TypeVar

import numpy as np

__all__ = [
    "ConvergenceWarning",
    "DataWarning",
    "FitError",
    "InferenceWarning",
    "InputError",
    "LoadError",
    "NotApplicableError",
    "OrdModelsError",
    "OrdModelsWarning",
    "SeparationWarning",
]

_Choice = TypeVar("_Choice", bound=str)
#: This package, and those that only pass a user's call on to it.
_RELAYS = {"ordmodels", "sklearn", "joblib", "dask", "distributed"}
_RELAYS |= {"concurrent", "contextlib", "multiprocessing", "threading"}
#: A warning that has not been given yet: the arguments of `warn`.
Held: TypeAlias = tuple[str, type[Warning]]
#: Who takes which warnings in place of the user, innermost first. Each thread has its own.
_LISTENERS: ContextVar[tuple[tuple[type[Warning], Callable[[Held], object]], ...]] = ContextVar(
    "listeners", default=()
)


class OrdModelsError(ValueError):
    """Base of every error that the package raises."""


class InputError(OrdModelsError):
    """The data, the formula or an option cannot be used as given."""


class FitError(OrdModelsError):
    """The input is valid, but the model cannot be estimated from it."""


class LoadError(OrdModelsError):
    """A saved model cannot be opened."""


class NotApplicableError(OrdModelsError, AttributeError, NotImplementedError):
    """This model has no such quantity. ``hasattr`` is false where a property raises it."""


class OrdModelsWarning(UserWarning):
    """Base of every warning that the package gives."""


class DataWarning(OrdModelsWarning):
    """The data were read in a way that the user should know about."""


class ConvergenceWarning(OrdModelsWarning):
    """The solver stopped short of a regular solution."""


class SeparationWarning(ConvergenceWarning):
    """Some estimates run to infinity."""


class InferenceWarning(OrdModelsWarning):
    """Standard errors, tests or predictions may mislead."""


def caller_frame() -> tuple[FrameType, int]:
    """The nearest stack frame of the user's, and its depth above this function's caller."""
    frame, depth = sys._getframe(1), 0
    while frame.f_back and str(frame.f_globals.get("__name__")).split(".")[0] in _RELAYS:
        frame, depth = frame.f_back, depth + 1
    return frame, depth


def warn(message: str, category: type[Warning] = OrdModelsWarning) -> None:
    """Warn, pointing at the user's own line."""
    for wanted, listener in _LISTENERS.get():
        if issubclass(category, wanted):
            listener((message, category))
            return
    warnings.warn(message, category, stacklevel=caller_frame()[1] + 1)


@contextmanager
def diverted(
    listener: Callable[[Held], object], category: type[Warning] = Warning
) -> Iterator[None]:
    """Hand what `warn` is told in this thread to `listener`, and not to the user.

    Python's own filters belong to the whole process, so the package never changes them.
    """
    token = _LISTENERS.set(((category, listener), *_LISTENERS.get()))
    try:
        yield
    finally:
        _LISTENERS.reset(token)


@contextmanager
def collected(category: type[Warning] = Warning) -> Iterator[list[Held]]:
    """Hold back this thread's warnings of `category`, in a list of (message, category)."""
    held: list[Held] = []
    with diverted(held.append, category):
        yield held


@contextmanager
def silenced(category: type[Warning] = Warning) -> Iterator[None]:
    """Drop this thread's warnings of `category`: by default all ours, and numpy's on arithmetic."""
    arithmetic = issubclass(RuntimeWarning, category)
    with collected(category), np.errstate(all="ignore") if arithmetic else nullcontext():
        yield


def listing(values: Iterable[Any], most: int = 8) -> str:
    """Values as they would be typed, cut short past `most`."""
    items = [repr(v.item() if hasattr(v, "item") else v) for v in values]
    rest = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(items[:most]) + rest


def counted(n: float, noun: str) -> str:
    """'1 row', '2 rows'."""
    return f"{n:,.0f} {noun}{'' if n == 1 else 's'}"


def suggestion(name: object, known: Iterable[object]) -> str:
    """A sentence that names the nearest known name, or nothing if none is near."""
    names = {str(k).casefold(): k for k in known}
    near = difflib.get_close_matches(str(name).casefold(), names, n=1)
    return f" Did you mean {listing([names[near[0]]])}?" if near else ""


def check_choice(option: str, value: object, choices: Iterable[_Choice]) -> _Choice:
    """Return `value` if it is one of `choices`."""
    allowed = list(choices)
    if not isinstance(value, str) or value not in allowed:
        raise InputError(
            f"{option}={value!r} is not available. Use one of {listing(allowed, 20)}."
            + suggestion(value, allowed)
        )
    return next(choice for choice in allowed if choice == value)


def check_count(option: str, value: Any, least: int = 1) -> int:
    """Return `value` if it is a whole number of at least `least`."""
    if isinstance(value, bool) or not hasattr(value, "__index__") or value < least:
        raise InputError(f"{option} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def check_fraction(option: str, value: Any) -> float:
    """Return `value` if it lies strictly between 0 and 1."""
    if isinstance(value, str) or not hasattr(value, "__float__") or not 0 < value < 1:
        raise InputError(f"{option} must lie strictly between 0 and 1, not {value!r}.")
    return float(value)
