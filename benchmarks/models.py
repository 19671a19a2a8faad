"""The formulas and calls that several sections time."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import pandas as pd

from ivhazards import ivaalen, ivcox

from .jobs import Coxph

Run = Callable[[pd.DataFrame], Any]

PLAIN = "Surv(time, status) ~ x | z + age + sex"
BINARY = PLAIN.replace("~ x", "~ treated")
PLAIN_COX = Coxph("x + age + sex")


def aalen(formula: str, **options: Any) -> Run:
    return partial(ivaalen, formula, **options)


def cox(formula: str, **options: Any) -> Run:
    return partial(ivcox, formula, **options)


def summarized(fit: Run) -> Run:
    return lambda data: str(fit(data).summary())


def numbered(prefix: str, count: int) -> str:
    return " + ".join(f"{prefix}{j}" for j in range(count))
