"""Run independent tasks through joblib, with a progress bar on long interactive runs."""

from __future__ import annotations

import sys
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from ..numerics.arrays import chunks

_Result = TypeVar("_Result")


def run(
    function: Callable[[Any], _Result], tasks: Sequence[Any], n_jobs: int, label: str
) -> list[_Result]:
    """The function's results, in order, on whichever joblib backend is active."""
    # Most fits never resample, so they needn't wait for these imports.
    from joblib import Parallel, delayed
    from tqdm import tqdm

    # Batches keep the data from being sent to a worker once for every task.
    batches = [tasks[part] for part in chunks(len(tasks), 1, -(-len(tasks) // 64))]
    pool = Parallel(n_jobs=n_jobs, return_as="generator")
    interactive = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    results: list[_Result] = []
    with tqdm(total=len(tasks), desc=label, delay=2, disable=not interactive) as bar:
        for done in pool(delayed(_each)(function, batch) for batch in batches):
            results += done
            bar.update(len(done))
    return results


def _each(function: Callable[[Any], _Result], tasks: Sequence[Any]) -> list[_Result]:
    return [function(task) for task in tasks]
