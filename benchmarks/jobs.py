"""The jobs that are timed. Each has its own process, so that its peak memory is its own."""

from __future__ import annotations

import json
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from ivhazards import ivaalen, ivcox

from . import cohorts

PLAIN = "Surv(time, status) ~ x | z + age + sex"
BINARY = PLAIN.replace("~ x", "~ treated")
LATE = PLAIN.replace("(time", "(entry, time")
WIDE = "Surv(time, status) ~ x | z + " + " + ".join(f"c{j}" for j in range(20))


@dataclass(frozen=True)
class Job:
    """`target` is the most that it should take at a million rows, in coxph fits."""

    run: Callable[[pd.DataFrame], Any]
    target: int | None = None


def _aalen(formula: str, **options: Any) -> Callable[[pd.DataFrame], Any]:
    return partial(ivaalen, formula, **options)


def _cox(formula: str, **options: Any) -> Callable[[pd.DataFrame], Any]:
    return partial(ivcox, formula, **options)


MAIN = {
    "`ivaalen` g": Job(_aalen(PLAIN), 1),
    "`ivaalen` 2sps": Job(_aalen(PLAIN, method="2sps"), 1),
    "`ivaalen` 2sri": Job(_aalen(PLAIN, method="2sri"), 1),
    "`ivcox` 2sps": Job(_cox(PLAIN, method="2sps"), 1),
    "`ivcox` 2sri": Job(_cox(PLAIN, method="2sri"), 1),
    "`ivcox` marginal": Job(_cox(BINARY, method="marginal"), 1),
    "`ivcox` g, fixed time": Job(_cox(PLAIN, at=2), 1),
    "`ivaalen` dr": Job(_aalen(PLAIN, method="dr"), 3),
    "`ivcox` g, optimal time": Job(_cox(PLAIN), 3),
    "`ivaalen` g, whole summary": Job(lambda data: str(ivaalen(PLAIN, data).summary()), 3),
}
OPTIONS = {
    "`ivaalen` g, censoring weights": Job(_aalen(PLAIN, censoring="x + age")),
    "`ivaalen` dr, censoring weights": Job(_aalen(PLAIN, method="dr", censoring="x + age")),
    "`ivaalen` dr, delayed entry": Job(_aalen(LATE, method="dr")),
    "`ivcox` g, censoring weights, optimal time": Job(_cox(PLAIN, censoring="x + age")),
    "`ivcox` marginal, censoring weights": Job(
        _cox(BINARY, method="marginal", censoring="x + age")
    ),
    "`ivaalen` g, two survival curves": Job(lambda d: ivaalen(PLAIN, d).predict_survival([0, 1])),
}
BIOBANK = {
    "`ivaalen` g, 20 covariates": Job(_aalen(WIDE)),
    "The same, whole summary": Job(lambda data: str(ivaalen(WIDE, data).summary())),
    "`ivaalen` 2sri, 20 covariates": Job(_aalen(WIDE, method="2sri")),
    "`ivaalen` dr, 20 covariates": Job(_aalen(WIDE, method="dr")),
    "`ivcox` g, 20 covariates, optimal time": Job(_cox(WIDE)),
}
COXPH = "R's `coxph`"


def _coxph(data: pd.DataFrame, repeats: int) -> float:
    """The time of the fit alone, of the outcome on the exposure and the covariates."""
    columns = data.drop(columns=["z", "entry", "treated"], errors="ignore")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "data.bin"
        columns.to_numpy(float).tofile(path)
        script = Path(__file__).with_name("coxph.R")
        command = ["Rscript", script, path, str(repeats), *columns]
        return float(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)


def measure(name: str, cohort: str, n: int) -> dict[str, float]:
    """The best of three runs, or of two on large data, and the process's peak memory."""
    data, repeats = getattr(cohorts, cohort)(n), 3 if n <= 100_000 else 2
    if name == COXPH:
        return {"seconds": _coxph(data, repeats)}
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        (MAIN | OPTIONS | BIOBANK)[name].run(data)
        times.append(time.perf_counter() - began)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return {
        "seconds": min(times),
        "megabytes": peak * (1 if sys.platform == "darwin" else 1024) / 1e6,
    }


if __name__ == "__main__":
    print(json.dumps(measure(sys.argv[1], sys.argv[2], int(sys.argv[3]))))
