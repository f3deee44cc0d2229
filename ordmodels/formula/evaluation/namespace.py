"""The caller's own functions and constants, as far as a formula uses them."""

from __future__ import annotations

import builtins
import inspect
from collections import ChainMap
from typing import Any

from ordmodels.aliases import Names
from ordmodels.errors import caller_frame
from ordmodels.formula.evaluation.functions import BUILTINS

#: A caller's variable called C or I is common, and is not what ``C(x)`` means.
_NEVER_THE_CALLERS = {"C", "I"}


class Namespace(dict[str, Any]):
    """The names that a factor takes from its caller. Lambdas and local functions pickle too."""

    def __reduce__(self) -> tuple[Any, ...]:
        import cloudpickle

        return _unpickle, (cloudpickle.dumps(dict(self)),)

    def __deepcopy__(self, memo: dict[int, Any]) -> Namespace:
        return Namespace(self)


def _unpickle(payload: bytes) -> Namespace:
    import cloudpickle

    return Namespace(cloudpickle.loads(payload))


def caller_names(extra: Names | None = None) -> Names:
    """`extra`, then the local, enclosing and global names of the code that called the package."""
    frame, _ = caller_frame()
    scopes = [dict(extra or {}), dict(frame.f_locals)]
    # A comprehension or an inner function does not capture a name that only its formula spells.
    code = frame.f_code
    outer = frame.f_back
    while outer is not None:
        is_function = outer.f_code.co_flags & inspect.CO_OPTIMIZED
        if is_function and any(constant is code for constant in outer.f_code.co_consts):
            scopes.append(dict(outer.f_locals))
            code = outer.f_code
        outer = outer.f_back
    return ChainMap(*scopes, frame.f_globals)


def is_callers(name: str, names: Names, called: bool) -> bool:
    """Whether `name` means something of the caller's, and not the function built in."""
    if name not in names:
        return False
    value = names[name]
    if called and (name in _NEVER_THE_CALLERS or not callable(value)):
        return False
    return name not in BUILTINS or value is not BUILTINS[name]


def is_builtin(name: str) -> bool:
    """Whether every formula knows `name`."""
    return name in BUILTINS or hasattr(builtins, name)
