"""Independent tasks through joblib, with progress, and results that do not depend on `n_jobs`."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np

from ordmodels.errors import InputError

T = TypeVar("T")


def root_seed(random_state: Any) -> int:
    """One integer from a user's `random_state`: None, an integer, or a numpy generator."""
    if isinstance(random_state, np.random.RandomState):
        return int(random_state.randint(2**31))
    try:
        return int(np.random.default_rng(random_state).integers(2**62))
    except (TypeError, ValueError) as error:
        raise InputError(
            f"random_state must be a whole number from 0, a numpy Generator or None, not {random_state!r}."
        ) from error


def task_rng(seed: int, *key: int) -> np.random.Generator:
    """The random stream of one task, wherever and whenever it runs."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))


def progress_bar(total: int | None, label: str, progress: bool | None) -> Any:
    """A tqdm bar. By default it shows after a second on a terminal or in a notebook, not in a log."""
    from tqdm import tqdm

    if progress not in (None, True, False):
        raise InputError(f"progress must be True, False or None, not {progress!r}.")
    watched = "ipykernel" in sys.modules or bool(getattr(sys.stderr, "isatty", bool)())
    shown = watched if progress is None else progress
    return tqdm(total=total, desc=label, disable=not shown, leave=False, delay=0 if progress else 1)


class Workers:
    """Runs ``function(shared, task)`` for many tasks. Make one with `workers`."""

    def __init__(self, shared: Any, parallel: Any, count: int) -> None:
        self._shared, self._parallel = shared, parallel
        #: How many tasks run at once.
        self.count = count

    def map(self, function: Callable[[Any, Any], T], tasks: Iterable[Any]) -> Iterator[T]:
        """The results, in the tasks' order. Read them all before the next call."""
        if self._parallel is None:
            return (function(self._shared, task) for task in tasks)
        from joblib import delayed

        return iter(self._parallel(delayed(function)(self._shared, task) for task in tasks))


@contextmanager
def workers(shared: Any, n_jobs: int | None) -> Iterator[Workers]:
    """Workers that all hold `shared`, for as many rounds of tasks as needed.

    `n_jobs` is joblib's: None is one process, unless ``joblib.parallel_config`` says otherwise.
    Under its Dask backend, `shared` is sent to each worker once.
    """
    if n_jobs is not None and (not isinstance(n_jobs, int | np.integer) or n_jobs == 0):
        raise InputError(f"n_jobs must be a number of processes, or -1 for all, not {n_jobs!r}.")
    import joblib

    count = joblib.effective_n_jobs(n_jobs) if n_jobs != 1 else 1
    backend = joblib.parallel.get_active_backend()[0]
    client = getattr(backend, "client", None)
    if client is not None and n_jobs != 1:
        [remote] = client.scatter([_Parcel(shared)], broadcast=True, hash=False)
        with joblib.Parallel(n_jobs=n_jobs or -1, return_as="generator") as parallel:
            yield _RemoteWorkers(remote, parallel, joblib.effective_n_jobs(n_jobs or -1))
    elif count == 1:
        yield Workers(shared, None, 1)
    else:
        form = "generator" if backend.supports_return_generator else "list"
        with joblib.Parallel(n_jobs=n_jobs, return_as=form) as parallel:
            yield Workers(shared, parallel, count)


class _Parcel:
    """Keeps Dask from taking a tuple or a dict apart."""

    def __init__(self, content: Any) -> None:
        self.content = content


def _unpack(parcel: _Parcel, call: _Parcel) -> Any:
    function, task = call.content
    return function(parcel.content, task)


class _RemoteWorkers(Workers):
    def map(self, function: Callable[[Any, Any], T], tasks: Iterable[Any]) -> Iterator[T]:
        return super().map(_unpack, (_Parcel((function, task)) for task in tasks))


def parallel_map(
    function: Callable[[Any, Any], T],
    shared: Any,
    tasks: Iterable[Any],
    *,
    n_jobs: int | None,
    progress: bool | None,
    label: str,
) -> list[T]:
    """``[function(shared, task) for task in tasks]``, in parallel and with progress."""
    tasks, results = list(tasks), []
    with workers(shared, n_jobs) as pool, progress_bar(len(tasks), label, progress) as bar:
        for result in pool.map(function, tasks):
            results.append(result)
            bar.update()
    return results
