"""Independent tasks through joblib, with progress, and results that do not depend on `n_jobs`."""

from __future__ import annotations

import io
import pickle
import sys
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import copy_context
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from ordmodels.aliases import Seed
from ordmodels.errors import InputError
from ordmodels.formula import Sample

if TYPE_CHECKING:
    from distributed import Client
    from joblib import Parallel

T = TypeVar("T")


def root_seed(random_state: Seed) -> int:
    """One integer from a user's `random_state`: None, an integer, or a numpy generator."""
    if isinstance(random_state, np.random.RandomState):
        return int(random_state.randint(2**31))
    try:
        return int(np.random.default_rng(random_state).integers(2**62))
    except (TypeError, ValueError) as error:
        raise InputError(
            "random_state must be a whole number from 0, a numpy Generator or None, "
            f"not {random_state!r}."
        ) from error


def task_rng(seed: int, *key: int) -> np.random.Generator:
    """The random stream of one task, wherever and whenever it runs."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))


def progress_bar(total: int | None, label: str, progress: bool | None) -> Any:
    """A tqdm bar. By default it shows after a second in a terminal or a notebook, not a log."""
    from tqdm import tqdm

    if progress not in (None, True, False):
        raise InputError(f"progress must be True, False or None, not {progress!r}.")
    shown = _is_watched() if progress is None else progress
    delay = 0 if progress else 1
    return tqdm(total=total, desc=label, disable=not shown, leave=False, delay=delay)


def _is_watched() -> bool:
    """Whether messages go to a notebook or a terminal."""
    if "ipykernel" in sys.modules:
        return True
    return hasattr(sys.stderr, "isatty") and bool(sys.stderr.isatty())


class Workers:
    """Runs ``function(shared, task)`` for many tasks. Make one with `workers`."""

    def __init__(self, shared: object, parallel: Parallel | None, count: int) -> None:
        self._shared = shared
        self._parallel = parallel
        #: How many tasks run at once.
        self.count = count

    def map(self, function: Callable[[Any, Any], T], tasks: Iterable[object]) -> Iterator[T]:
        """The results, in the tasks' order. Read them all before the next call."""
        if self._parallel is None:
            return (function(self._shared, task) for task in tasks)
        from joblib import delayed

        return iter(self._parallel(delayed(function)(self._shared, task) for task in tasks))


@contextmanager
def workers(shared: object, n_jobs: int | None) -> Iterator[Workers]:
    """Workers that all hold `shared`, for as many rounds of tasks as needed.

    `n_jobs` is joblib's: None is one process, unless ``joblib.parallel_config`` says otherwise.
    Under its Dask backend, `shared` is sent to each worker once.
    """
    whole = isinstance(n_jobs, int | np.integer) and not isinstance(n_jobs, bool)
    if n_jobs is not None and not (whole and n_jobs != 0):
        raise InputError(f"n_jobs must be a number of processes, or -1 for all, not {n_jobs!r}.")
    import joblib

    backend = joblib.parallel.get_active_backend()[0]
    client = getattr(backend, "client", None)
    if client is not None and n_jobs is None:
        # A fit that is itself a task, as in a grid search, leaves the other workers to theirs.
        n_jobs = 1 if _dask_worker() else -1
    count = 1 if n_jobs == 1 else joblib.effective_n_jobs(n_jobs)
    if n_jobs == 1 or (count == 1 and client is None):
        yield Workers(shared, None, 1)
        return
    form = "generator" if backend.supports_return_generator else "list"
    with joblib.Parallel(n_jobs=n_jobs, return_as=form) as parallel:
        if client is not None:
            with _on_every_worker(client, _Parcel(shared)) as name:
                yield _RemoteWorkers(name, parallel, count)
        elif getattr(backend, "supports_sharedmem", False):
            yield _Threads(shared, parallel, count)
        else:
            yield _RemoteWorkers(_Parcel(shared), parallel, count)


def _dask_worker() -> Any:
    """The Dask worker that runs this code, or None."""
    from distributed import get_worker

    try:
        return get_worker()
    except ValueError:
        return None


@contextmanager
def _on_every_worker(client: Client, parcel: _Parcel) -> Iterator[str]:
    """Keep `parcel` on each worker, those that join later too, under the name that this gives.

    It goes as a plugin. Scattered data would be sent again and again, because Dask's memory
    manager drops the copies on workers that are idle for a moment.
    """
    from distributed import WorkerPlugin

    class Holder(WorkerPlugin):
        def __init__(self, parcel: _Parcel) -> None:
            self.parcel = parcel

    name = f"ordmodels-{uuid.uuid4().hex}"
    client.register_plugin(Holder(parcel), name=name)
    try:
        yield name
    finally:
        client.unregister_worker_plugin(name)


class _Parcel:
    """Something for other processes: pickled once, and opened once wherever it arrives.

    Dask cannot take it apart, and joblib hands its bytes to local processes through one mapped
    file if they are many.
    """

    def __init__(self, content: object) -> None:
        import cloudpickle

        class Pickler(cloudpickle.Pickler):
            def reducer_override(self, value: object) -> Any:
                if not isinstance(value, Sample):
                    return super().reducer_override(value)
                # The user's whole frame stays here: workers need only the model's columns.
                state = {key: item for key, item in vars(value).items() if key != "source"}
                return object.__new__, (type(value),), state

        stream = io.BytesIO()
        Pickler(stream).dump(content)
        self.packed = np.frombuffer(stream.getbuffer(), dtype=np.uint8)

    def __getstate__(self) -> dict[str, Any]:
        return {"packed": self.packed}

    @cached_property
    def content(self) -> Any:
        """What was packed."""
        return pickle.loads(self.packed.data)


def _run_remotely(shared: _Parcel | str, call: _Parcel) -> Any:
    """Run one task in a worker. `shared` is a parcel, or its name on a Dask worker."""
    parcel = _dask_worker().plugins[shared].parcel if isinstance(shared, str) else shared
    function, task = call.content
    return function(parcel.content, task)


class _Threads(Workers):
    """Threads, in which the warnings that the caller holds back are held back too."""

    def map(self, function: Callable[[Any, Any], T], tasks: Iterable[object]) -> Iterator[T]:
        context = copy_context()

        def in_context(shared: object, task: object) -> T:
            return context.copy().run(function, shared, task)

        return super().map(in_context, tasks)


class _RemoteWorkers(Workers):
    """Other processes, which get what is shared, and each task, as a `_Parcel`."""

    def map(self, function: Callable[[Any, Any], T], tasks: Iterable[object]) -> Iterator[T]:
        calls = (_Parcel((function, task)) for task in tasks)
        return super().map(_run_remotely, calls)


def parallel_map(
    function: Callable[[Any, Any], T],
    shared: object,
    tasks: Iterable[object],
    *,
    n_jobs: int | None,
    progress: bool | None,
    label: str,
) -> list[T]:
    """``[function(shared, task) for task in tasks]``, in parallel and with progress."""
    tasks = list(tasks)
    results = []
    with workers(shared, n_jobs) as pool, progress_bar(len(tasks), label, progress) as bar:
        for result in pool.map(function, tasks):
            results.append(result)
            bar.update()
    return results
