"""Aalen's least-squares regression, in which every effect varies over time."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..arrays import Array
from .additive import Equation, solve
from .hazards import Generated
from .recursion import Recursion
from .shocks import Shock
from .timeline import timeline


class Aalen:
    """The increments of the first `wanted` regressors, on a design that holds its own intercept.

    The fit is confined to the longest run of event times at which those can be estimated. `after`
    and `lost` are the event times just before and just past that run, if there are any. `thinned`
    is the first time at which another regressor stops varying, which harms no wanted one.
    """

    def __init__(
        self,
        entry: Array | None,
        time: Array,
        event: Array,
        design: Array,
        weights: Array,
        *,
        until: float,
        wanted: int,
    ) -> None:
        self._design, self._weights = design, weights
        line = timeline(entry, time, event, until=until)
        whole = wanted == len(design)
        solution = solve(Equation(line, weights, design, design, 1 if whole else wanted), wanted)
        good = (solution.sign != 0) & (solution.complete | (not whole))
        bad = np.concatenate([[-1], np.flatnonzero(~good), [line.size]])
        j = int(np.diff(bad).argmax())
        run = slice(bad[j] + 1, bad[j + 1])
        self.after = float(line.times[run.start - 1]) if run.start else None
        self.lost = float(line.times[run.stop]) if run.stop < line.size else None
        partial = line.times[run][~solution.complete[run]]
        self.thinned = float(partial[0]) if len(partial) else None
        if not good.all():
            steps = line.times[run]
            line = timeline(entry, time, event & np.isin(time, steps), steps=steps)
        self.line = line
        self.increments = solution.increments[:, run]
        self._inverse = solution.inverse[..., run]

    def recursion(self, subjects: int, generated: Sequence[Generated] = ()) -> Recursion:
        """The influences on the wanted cumulative coefficients."""
        inverse, weights = self._inverse, self._weights
        slot = slice(0, len(inverse))
        direct = Shock(
            self.line, slot, inverse, self._design * weights, self._design, self.increments
        )
        staged = []
        for part in generated:
            weighting = replace(
                direct, gains=inverse[:, part.rows], instruments=part.slopes * weights
            )
            increments = self.increments[part.rows]
            fitting = replace(direct, regressors=part.slopes, increments=increments, counted=False)
            staged += [(weighting, part.stage), (fitting, part.stage)]
        return Recursion(len(inverse), subjects, (direct,), tuple(staged))
