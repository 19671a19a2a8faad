"""Time every job beside R's coxph, and rewrite the figures on the performance page."""

from __future__ import annotations

import json
import shutil
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np

from ivhazards import IVHazardsWarning, ivaalen
from tests import literal
from validation.runner import table

from . import cohorts
from .jobs import BIOBANK, COXPH, MAIN, OPTIONS, WIDE
from .machine import machine

ROOT = Path(__file__).parent.parent
PAGE = ROOT / "docs" / "performance.md"
OPEN, CLOSE = "<!-- measured -->", "<!-- /measured -->"
SIZES = 10_000, 100_000, 1_000_000


def measure(name: str, cohort: str, n: int) -> dict[str, float]:
    command = [sys.executable, "-m", "benchmarks.jobs", name, cohort, str(n)]
    done = subprocess.run(command, check=True, stdout=subprocess.PIPE, cwd=ROOT)
    print(name, f"{n:,}", done.stdout.decode().strip(), file=sys.stderr)
    return dict(json.loads(done.stdout))


def scaling() -> str:
    yardstick = [measure(COXPH, "standard", n)["seconds"] for n in SIZES]
    rows = [[COXPH, *(f"{seconds:.2f}" for seconds in yardstick), "1", "", "", ""]]
    for name, job in MAIN.items():
        runs = [measure(name, "standard", n) for n in SIZES]
        seconds = np.array([run["seconds"] for run in runs])
        ratio, growth = seconds[-1] / yardstick[-1], (seconds[1:] / seconds[:-1]).max()
        memory = " / ".join(f"{run['megabytes']:,.0f}" for run in runs[1:])
        times = (f"{value:.2f}" for value in seconds)
        rows.append([name, *times, f"{ratio:.2f}", str(job.target), f"{growth:.1f}", memory])
    headers = [f"{n:,} rows, s" for n in SIZES] + ["Times `coxph`", "Target", "Growth", "Peak MB"]
    return table(["Job", *headers], rows)


def single(names: list[str], cohort: str, n: int) -> str:
    yardstick = measure(COXPH, cohort, n)["seconds"]
    rows = [[COXPH, f"{yardstick:.1f}", "1", ""]]
    for name in names:
        seconds, memory = measure(name, cohort, n).values()
        rows.append([name, f"{seconds:.1f}", f"{seconds / yardstick:.2f}", f"{memory:,.0f}"])
    return table(["Job", "Seconds", "Times `coxph`", "Peak MB"], rows)


def accuracy(n: int) -> str:
    """The fast path against the literal recursion, on the first rows of the biobank cohort."""
    data = cohorts.biobank(500_000)
    description = (
        f"{data.status.mean():.1%} have the event, and the largest exposure is "
        f"{data.x.max() / data.x.std():.0f} standard deviations out."
    )
    data = data[:n]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", IVHazardsWarning)
        fit = ivaalen(WIDE, data)
    time, status, x, z, *covariates = data.to_numpy(float).T
    ones = np.ones(n)
    gc = z - literal.fitted_mean(z, literal.with_ones(*covariates), ones)
    times, path = literal.cumulative(time, status == 1, x[:, None], gc[:, None], ones, fit.max_time)
    error = np.abs(fit.cumulative(times)["estimate"] - path[:, 0]).max() / np.abs(path).max()
    return (
        f"{description} On the first {n:,} rows, g's B(t) differs from the literal recursion by "
        f"at most {error:.0e} of its largest value."
    )


def main() -> None:
    if shutil.which("Rscript") is None:
        sys.exit("The benchmarks need R with its survival package (on Debian, r-cran-survival).")
    versions = 'cat(format(getRversion()), "with survival", format(packageVersion("survival")))'
    r = subprocess.run(["Rscript", "-e", versions], check=True, stdout=subprocess.PIPE, text=True)
    parts = [
        f"Measured on {machine()}, beside R {r.stdout}.",
        scaling(),
        "## Censoring weights, delayed entry and survival curves",
        "The same design, with 150,000 rows.",
        single(list(OPTIONS), "standard", 150_000),
        "## A biobank",
        "There are 500,000 rows, 20 covariates and a log-normal exposure.",
        single(list(BIOBANK), "biobank", 500_000),
        accuracy(50_000),
    ]
    text = PAGE.read_text()
    before, after = text[: text.index(OPEN)], text[text.index(CLOSE) :]
    PAGE.write_text("\n\n".join([before + OPEN, *parts, after]))
    print("\n\n".join(parts))


if __name__ == "__main__":
    main()
