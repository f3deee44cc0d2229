"""The errors and warnings that the package raises."""

from __future__ import annotations

import difflib
import sys
import warnings
from collections.abc import Callable, Hashable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType
from typing import Any, TypeAlias, TypeVar, cast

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
_RELAYS = {
    "ordmodels",
    "sklearn",
    "joblib",
    "dask",
    "distributed",
    "concurrent",
    "contextlib",
    "multiprocessing",
    "threading",
}
#: A warning that has not been given yet: its message and its category.
Held: TypeAlias = tuple[str, type[Warning]]
#: A function that is called in place of `warn`, with its three arguments.
_Listener: TypeAlias = Callable[[str, type[Warning], Hashable], object]
#: Who takes which warnings in place of the user, innermost first. Each thread has its own.
_LISTENERS: ContextVar[tuple[tuple[type[Warning], _Listener], ...]] = ContextVar(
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
    frame = sys._getframe(1)
    depth = 0
    while frame.f_back is not None:
        package = str(frame.f_globals.get("__name__")).split(".")[0]
        if package not in _RELAYS:
            break
        frame = frame.f_back
        depth += 1
    return frame, depth


def warn(message: str, category: type[Warning] = OrdModelsWarning, about: Hashable = None) -> None:
    """Warn, pointing at the user's own line.

    `about` names the subject of a message whose words vary from call to call, as a count of rows
    does. `warning_once` then takes all messages about that subject for one warning.
    """
    for wanted, listener in _LISTENERS.get():
        if issubclass(category, wanted):
            listener(message, category, about)
            return
    depth = caller_frame()[1]
    warnings.warn(message, category, stacklevel=depth + 1)


@contextmanager
def _diverted(listener: _Listener, category: type[Warning] = Warning) -> Iterator[None]:
    """Hand what `warn` is told in this thread to `listener`, and not to the user.

    Python's own filters belong to the whole process, so the package never changes them.
    """
    outer = _LISTENERS.get()
    token = _LISTENERS.set(((category, listener), *outer))
    try:
        yield
    finally:
        _LISTENERS.reset(token)


@contextmanager
def collected(category: type[Warning] = Warning) -> Iterator[list[Held]]:
    """Hold back this thread's warnings of `category`, in a list of (message, category)."""
    held: list[Held] = []

    def hold(message: str, own_category: type[Warning], about: Hashable) -> None:
        held.append((message, own_category))

    with _diverted(hold, category):
        yield held


@contextmanager
def silenced(category: type[Warning] = Warning) -> Iterator[None]:
    """Drop this thread's warnings of `category`: by default all ours, and numpy's on arithmetic."""
    with collected(category):
        if issubclass(RuntimeWarning, category):
            with np.errstate(all="ignore"):
                yield
        else:
            yield


@contextmanager
def warning_once() -> Iterator[None]:
    """Give each warning once, at the end, however many versions of the rows are predicted.

    Two warnings of one category are the same if they are `about` the same subject or, where they
    name none, if they have the same words. The first is the one that is given.
    """
    first: dict[object, tuple[str, type[Warning], Hashable]] = {}

    def keep_first(message: str, category: type[Warning], about: Hashable) -> None:
        subject = message if about is None else about
        first.setdefault((category, subject), (message, category, about))

    with _diverted(keep_first):
        yield
    for message, category, about in first.values():
        warn(message, category, about)


def _as_typed(value: Any) -> str:
    """A value's repr, without the name of a numpy type around it."""
    if hasattr(value, "item"):
        value = value.item()
    return repr(value)


def listing(values: Iterable[Any], most: int = 8) -> str:
    """Values as they would be typed, cut short past `most`."""
    items = [_as_typed(value) for value in values]
    text = ", ".join(items[:most])
    if len(items) > most:
        text += f" and {len(items) - most:,} more"
    return text


def counted(n: float, noun: str) -> str:
    """'1 row', '2 rows'."""
    ending = "" if n == 1 else "s"
    return f"{n:,.0f} {noun}{ending}"


def suggestion(name: object, known: Iterable[object]) -> str:
    """A sentence that names the nearest known name, or nothing if none is near."""
    by_spelling = {str(candidate).casefold(): candidate for candidate in known}
    near = difflib.get_close_matches(str(name).casefold(), by_spelling, n=1)
    if not near:
        return ""
    nearest = by_spelling[near[0]]
    return f" Did you mean {_as_typed(nearest)}?"


def check_choice(option: str, value: object, choices: Iterable[_Choice]) -> _Choice:
    """Return `value` if it is one of `choices`."""
    allowed = list(choices)
    if not isinstance(value, str) or value not in allowed:
        raise InputError(
            f"{option}={value!r} is not available. Use one of {listing(allowed, 20)}."
            + suggestion(value, allowed)
        )
    return allowed[allowed.index(cast(_Choice, value))]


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
