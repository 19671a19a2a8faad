"""Run independent tasks through joblib, with a progress bar on long interactive runs."""

from __future__ import annotations

import pickle
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from itertools import islice
from operator import length_hint
from typing import Any, TypeVar
from uuid import uuid4

import numpy as np

from ..caching import cached
from ..numerics.progress import interactive

_Result = TypeVar("_Result")
_QUIET = 1.0  # seconds before a bar appears
_ROUND = 16  # tasks for each worker at a time, on a backend that cannot stream its results
# The function that this worker process last unpacked, by its parcel's token.
_unpacked: dict[str, Callable[[Any], Any]] = {}


class _Parcel:
    """A function with its data, which is pickled once, and which each worker unpacks once.

    joblib's process pools map one file of a large array into every worker. Its Dask backend
    scatters an argument once, if that argument's size says that it is large.
    """

    def __init__(self, function: Callable[[Any], Any]) -> None:
        from joblib import wrap_non_picklable_objects

        wrapped = wrap_non_picklable_objects(function, keep_wrapper=False)
        self._token, self._bytes = uuid4().hex, np.frombuffer(pickle.dumps(wrapped), np.uint8)

    def __sizeof__(self) -> int:
        return self._bytes.nbytes

    @cached
    def function(self) -> Callable[[Any], Any]:
        found = _unpacked.get(self._token) or pickle.loads(self._bytes.data)
        # Dask keeps the parcel itself, but a pool makes a new one for each batch of tasks.
        if isinstance(self._bytes, np.memmap):
            _unpacked.clear()
            _unpacked[self._token] = found
        return found

    def __getstate__(self) -> dict[str, Any]:
        return {"_token": self._token, "_bytes": self._bytes}


def _apply(parcel: _Parcel, task: Any) -> Any:
    return parcel.function(task)


def run(
    function: Callable[[Any], _Result],
    tasks: Iterable[Any],
    n_jobs: int,
    label: str,
    total: int | None = None,
) -> list[_Result]:
    """The function's results, in order, on whichever joblib backend is active.

    `total` counts the tasks if they are made only as they are needed.
    """
    results = []
    with _progress(total or length_hint(tasks), label) as bar:
        for result in _stream(function, iter(tasks), n_jobs):
            results.append(result)
            bar.update()
    return results


def _stream(
    function: Callable[[Any], _Result], tasks: Iterator[Any], n_jobs: int
) -> Iterator[_Result]:
    # Most fits never resample, so they needn't wait for this import.
    from joblib import Parallel, delayed, effective_n_jobs, parallel

    backend = parallel.get_active_backend()[0]
    if n_jobs == 1 and backend.default_n_jobs == 1:
        yield from map(function, tasks)
        return
    same_process = getattr(backend, "uses_threads", False)
    call, *shared = [function] if same_process else [_apply, _Parcel(function)]
    if backend.supports_return_generator:
        pool = Parallel(n_jobs=n_jobs, return_as="generator")
        yield from pool(delayed(call)(*shared, task) for task in tasks)
        return
    with Parallel(n_jobs=n_jobs) as pool:
        while some := list(islice(tasks, _ROUND * effective_n_jobs(n_jobs))):
            yield from pool(delayed(call)(*shared, task) for task in some)


@contextmanager
def _progress(total: int, label: str) -> Iterator[Any]:
    from tqdm import tqdm

    with tqdm(total=total, desc=label, delay=_QUIET, disable=not interactive()) as bar:
        # A bar is drawn only when it is updated, and the first task may take minutes.
        timer = threading.Timer(1.2 * _QUIET, bar.update, [0])
        if not bar.disable:
            timer.start()
        try:
            yield bar
        finally:
            timer.cancel()
