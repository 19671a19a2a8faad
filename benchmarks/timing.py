"""Time one job or its yardstick. Each has its own process, so that its peak memory is its own."""

from __future__ import annotations

import json
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

from ivhazards import IVHazardsWarning

from .jobs import Coxph, sections

# A run is repeated this often, or until the runs have taken this many seconds.
REPEATS, PATIENCE = 3, 4.0


def _in_r(fit: Coxph, data: pd.DataFrame) -> dict[str, float]:
    """The time of the fit alone."""
    columns = [name for name in data if name in fit.names]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "data.bin"
        data[columns].to_numpy(float).tofile(path)
        script = Path(__file__).with_name("coxph.R")
        command = ["Rscript", script, path, fit.formula, str(REPEATS), str(PATIENCE), *columns]
        done = subprocess.run(command, check=True, stdout=subprocess.PIPE)
    return {"seconds": float(done.stdout)}


def _in_python(run: Callable[[pd.DataFrame], Any], data: pd.DataFrame) -> dict[str, float]:
    warnings.simplefilter("ignore", IVHazardsWarning)
    runs: list[tuple[float, float]] = []
    while len(runs) < REPEATS and sum(seconds for seconds, _ in runs) < PATIENCE:
        began, before = time.process_time(), resource.getrusage(resource.RUSAGE_SELF)
        run(data)
        seconds, usage = time.process_time() - began, resource.getrusage(resource.RUSAGE_SELF)
        runs.append((round(seconds, 4), round(usage.ru_stime - before.ru_stime, 4)))
    megabytes = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6
    return {"seconds": min(runs)[0], "system": min(runs)[1], "megabytes": round(megabytes)}


def main(section: str, position: str, part: str, n: str) -> None:
    job = sections()[section].jobs[int(position)]
    timed, data = getattr(job, part), job.cohort(int(n))
    print(json.dumps(_in_r(timed, data) if isinstance(timed, Coxph) else _in_python(timed, data)))


if __name__ == "__main__":
    main(*sys.argv[1:])
