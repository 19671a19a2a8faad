"""Table cells that set our figure beside a published one."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .runner import accuracy

Row = dict[str, Any]


def detailed(runs: pd.DataFrame, truth: float, estimate: str = "estimate", se: str = "se") -> Row:
    """`accuracy`, with the Monte Carlo errors of the spread and of the mean standard error."""
    values = runs.reindex(columns=[estimate, se]).dropna()
    row = accuracy(runs, truth, estimate, se)
    # The fourth moment matters here: ratio estimators have heavy tails.
    squares = (values[estimate] - values[estimate].mean()) ** 2
    return {**row, "sd_error": squares.sem() / (2 * row["sd"]), "mean_se_error": values[se].sem()}


def beside(ours: float, error: float, paper: float, digits: int = 3, unit: float = 0) -> str:
    """Our figure and the paper's, in bold if they differ at the 1% level.

    The paper has as many runs, so its Monte Carlo error is taken to equal ours. `unit` is what it
    rounds to, if that is not the last digit shown.
    """
    gap = abs(ours - paper) - (unit or 10.0**-digits) / 2
    mark = "**" if gap > 2.576 * np.sqrt(2) * error else ""
    return f"{mark}{fixed(ours, digits)}{mark} [{fixed(paper, 0 if unit == 1 else digits)}]"


def fixed(value: float, digits: int = 3) -> str:
    """Rounded, with no sign on zero."""
    return f"{round(value, digits) + 0.0:.{digits}f}"


def bias_cells(row: Row, paper: float) -> list[str]:
    return [beside(row["bias"], row["bias_error"], paper), fixed(row["bias_error"])]


def spread_cell(row: Row, name: str, paper: float) -> str:
    # One wild run inflates the Monte Carlo error along with the figure, and would hide itself.
    return beside(row[name], min(row[f"{name}_error"], 0.05 * paper), paper)


def percent_cell(ours: float, row: Row, paper: float, unit: float = 0) -> str:
    share, runs = (ours + paper) / 200, max(row["runs"] - row["failed"], 1)
    return beside(ours, 100 * np.sqrt(share * (1 - share) / runs), paper, 1, unit)


def lost(*rows: Row) -> str:
    return " / ".join(str(sum(row[name] for row in rows)) for name in ("failed", "unstable"))
