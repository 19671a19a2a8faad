"""Aalen's least-squares regression, in which every effect varies over time."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..data.outcome import Outcome
from ..influence.hazard_score import GeneratedRegressors
from ..influence.recursion import Recursion
from ..influence.steps import StepInfluence
from ..numerics.arrays import Array
from .additive import Equation, solve


class Aalen:
    """The increments of the first `wanted` regressors, on a design that holds its own intercept.

    The fit is confined to the longest run of event times at which those can be estimated. `after`
    and `lost` are the event times just before and just past that run, if there are any. `thinned`
    is the first time at which another regressor stops varying, which harms no wanted one.
    """

    def __init__(
        self,
        outcome: Outcome,
        design: Array,
        weights: Array,
        *,
        until: float,
        wanted: int,
    ) -> None:
        self._design, self._weights = design, weights
        timeline = outcome.timeline(until)
        whole = wanted == len(design)
        solution = solve(
            Equation(timeline, weights, design, design, 1 if whole else wanted), wanted
        )
        good = (solution.sign != 0) & (solution.complete | (not whole))
        bad = np.concatenate([[-1], np.flatnonzero(~good), [timeline.size]])
        j = int(np.diff(bad).argmax())
        run = slice(bad[j] + 1, bad[j + 1])
        self.after = float(timeline.times[run.start - 1]) if run.start else None
        self.lost = float(timeline.times[run.stop]) if run.stop < timeline.size else None
        partial = timeline.times[run][~solution.complete[run]]
        self.thinned = float(partial[0]) if len(partial) else None
        if not good.all():
            steps = timeline.times[run]
            timeline = outcome.of(outcome.event & np.isin(outcome.time, steps)).timeline(
                steps=steps
            )
        self.timeline = timeline
        self.increments = solution.increments[:, run]
        self._inverse = solution.inverse[..., run]

    def recursion(self, subjects: int, generated: Sequence[GeneratedRegressors] = ()) -> Recursion:
        """The influences on the wanted cumulative coefficients."""
        inverse, weights = self._inverse, self._weights
        slot = slice(0, len(inverse))
        direct = StepInfluence(
            self.timeline, slot, inverse, self._design * weights, self._design, self.increments
        )
        staged = []
        for part in generated:
            weighting = replace(
                direct, gains=inverse[:, part.rows], instruments=part.slopes * weights
            )
            increments = self.increments[part.rows]
            fitting = replace(direct, regressors=part.slopes, increments=increments, counted=False)
            staged += [(weighting, part.fitted), (fitting, part.fitted)]
        return Recursion(len(inverse), subjects, (direct,), tuple(staged))
