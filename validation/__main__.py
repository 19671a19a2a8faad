"""Run the simulation studies, and rewrite the validation page."""

from __future__ import annotations

import argparse
import time

from joblib import effective_n_jobs

from benchmarks.machine import machine

from . import page
from .runner import Runner


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m validation", description=__doc__)
    parser.add_argument("studies", nargs="*", help=f"some of: {', '.join(page.STUDIES)}")
    parser.add_argument("--jobs", type=int, default=-1, help="workers (default: all cores)")
    parser.add_argument("--runs", type=int, help="cap the runs, and print instead of storing")
    parser.add_argument("--page", action="store_true", help="only rewrite the page")
    arguments = parser.parse_args()
    if unknown := set(arguments.studies) - set(page.STUDIES):
        parser.error(f"no such study: {', '.join(sorted(unknown))}")
    for name in () if arguments.page else arguments.studies or page.STUDIES:
        study, began = page.study(name), time.perf_counter()
        figures = study.compute(Runner(arguments.jobs, arguments.runs))
        if not arguments.runs:
            cost = {
                "seconds": time.perf_counter() - began,
                "jobs": effective_n_jobs(arguments.jobs),
            }
            page.store(name, {"machine": machine(), **cost, "figures": figures})
        print(study.render(figures), end="\n\n")
    if not arguments.runs:
        page.PAGE.write_text(page.text())


if __name__ == "__main__":
    main()
