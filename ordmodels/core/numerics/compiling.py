"""The one way to compile a function with numba, and to keep the code on disk.

numba's own cache fails where no folder can be written, and notices changes only in a function's
own file, although the code it keeps includes that of every function called. This one does neither.

This module imports numba: only kernels import it.
"""

from __future__ import annotations

import hashlib
import inspect
import pickle
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

import numpy as np
from numba import njit
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.extending import is_jitted


def compiled(*, cache: bool = True, **options: object) -> Callable[[Callable[..., Any]], Any]:
    """A decorator like ``numba.njit(**options)``, which also releases the GIL.

    Use ``cache=False`` for a function that only other compiled functions call: its code is kept
    as a part of theirs.

    A function that Python calls must not return arrays in a tuple. numba runs Python code to hand
    each one over, and turns a Ctrl-C that arrives there into a SystemError. Let it fill arrays
    that the caller made.
    """
    settings: dict[str, Any] = {"nogil": True, **options}

    def decorate(function: Callable[..., Any]) -> Any:
        dispatcher = njit(**settings)(function)
        if cache and is_jitted(dispatcher):
            # Without a folder to write in, each process compiles for itself.
            with suppress(RuntimeError, OSError):
                vars(dispatcher)["_cache"] = _Cache(function)
        return dispatcher

    return decorate


class _Cache(FunctionCache):
    """A cache that is emptied when any source changes, and whose failures only cost time."""

    def load_overload(self, sig: object, target_context: object) -> object:
        # Only now, at the first call, has the function's module defined all its names.
        self._cache_file = IndexDataCacheFile(
            self._cache_path, self._impl.filename_base, _fingerprint(self._py_func)
        )
        try:
            return super().load_overload(sig, target_context)
        except (OSError, EOFError, ImportError, AttributeError, pickle.UnpicklingError):
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: object, data: object) -> None:
        with suppress(OSError):
            super().save_overload(sig, data)


def _fingerprint(function: FunctionType) -> str:
    """A hash of what compiled code may have frozen: the files and constants that it can reach."""
    package = _package(function.__module__)
    files = {__file__}
    constants: set[bytes] = set()
    visited = set()
    pending = [function.__globals__]
    while pending:
        namespace = pending.pop()
        if namespace["__name__"] in visited:
            continue
        visited.add(namespace["__name__"])
        files.add(namespace["__file__"])
        for name, value in list(namespace.items()):
            if name.startswith("__"):
                continue
            if is_jitted(value):
                pending.append(value.py_func.__globals__)
            elif isinstance(value, int | float | str | tuple | np.generic | np.ndarray):
                plain = value.tolist() if isinstance(value, np.ndarray) else value
                constants.add(f"{namespace['__name__']}.{name}={plain!r}".encode())
            elif isinstance(value, ModuleType | FunctionType | type):
                home = inspect.getmodule(value)
                if home is None or not home.__file__ or _package(home.__name__) != package:
                    continue
                files.add(home.__file__)
                if value is home:  # a whole module was imported, so any name in it may be used
                    pending.append(vars(home))
    sources = [Path(file).read_bytes() for file in files if Path(file).is_file()]
    return hashlib.sha256(b"\0".join(sorted([*sources, *constants]))).hexdigest()


def _package(module: str) -> str:
    """The top-level package in a module's dotted name."""
    return module.partition(".")[0]
