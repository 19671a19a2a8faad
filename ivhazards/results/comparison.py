"""Estimates from several methods, side by side."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .. import checks
from ..report import numbers, plots
from ..report.scales import Scale
from ..report.summary import Block, Facts, Remarks, Summary, Table
from .base import Result, wald_frame

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class Row:
    """One method's estimate of one term. If the method failed it is NaN, and `note` says why."""

    method: str
    term: str
    coef: float
    se: float
    estimand: str
    instrumental: bool
    note: str


class Comparison(Result):
    """Conventional and instrumental-variable estimates from the same rows."""

    def __init__(
        self,
        rows: Sequence[Row],
        facts: list[tuple[str, str]],
        cautions: list[str],
        notes: list[str],
        scale: Scale,
        df: float,
    ) -> None:
        self._rows = pd.DataFrame([asdict(row) for row in rows])
        self._df = df
        self._facts, self._cautions, self._notes, self._scale = facts, cautions, notes, scale

    def tidy(self, *, level: float = 0.95, exponentiate: bool = False) -> pd.DataFrame:
        """A fit's `tidy()` columns for each `method`, with its `estimand` and a `note`."""
        rows = self._rows
        wald = wald_frame(
            rows["coef"].to_numpy(), rows["se"].to_numpy(), level, exponentiate, self._df
        )
        return pd.concat([rows[["method", "term"]], wald, rows[["estimand", "note"]]], axis=1)

    def _labels(self) -> list[str]:
        rows = self._rows
        if rows["method"].is_unique:
            return list(rows["method"])
        return list(rows["method"] + ": " + rows["term"])

    def plot(self, *, ax: Axes | None = None, level: float = 0.95) -> Axes:
        """Draw a forest plot, in which the instrumental-variable estimates are filled."""
        frame = self.tidy(level=checks.confidence(level), exponentiate=self._scale.is_ratio)
        shown = frame[["estimate", "conf_low", "conf_high"]].to_numpy().T
        axis = f"{self._scale.name} ({numbers.percent(level)} CI)"
        marked = list(self._rows["instrumental"])
        return plots.forest(ax, self._labels(), shown, marked, axis, self._scale.is_ratio)

    def summary(self, *, level: float = 0.95) -> Summary:
        """The table, with what each row estimates."""
        frame = self.tidy(level=level, exponentiate=self._scale.is_ratio)
        cells = [
            [label, "none", "", ""]
            if np.isnan(row.estimate)
            else [
                label,
                numbers.number(row.estimate),
                numbers.interval(row.conf_low, row.conf_high),
                numbers.pvalue(row.p_value),
            ]
            for label, row in zip(self._labels(), frame.itertuples(), strict=True)
        ]
        methods = list(frame.drop_duplicates("method").itertuples())
        blocks: list[Block] = [
            Facts(self._facts),
            Table("", ["", self._scale.name, f"{numbers.percent(level)} CI", "p"], cells),
            Facts(
                [(m.method, m.estimand) for m in methods], "The rows estimate different quantities"
            ),
            Remarks(
                "Cautions", self._cautions + [f"{m.method}: {m.note}" for m in methods if m.note]
            ),
            Remarks("Notes", self._notes),
        ]
        return Summary("Conventional and instrumental-variable estimates", blocks)

    def print(self) -> None:
        """Print the summary."""
        print(self.summary())

    def _report(self) -> Summary:
        return self.summary()
