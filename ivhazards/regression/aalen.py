"""Aalen's least-squares regression, in which every effect varies over time."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ..data.outcome import Outcome
from ..influence.fitted_values import FittedValues
from ..influence.hazard_score import GeneratedRegressors
from ..influence.recursion import Recursion, Strand, Strands
from ..influence.steps import StepInfluence
from ..numerics.arrays import Array, as_slice
from ..numerics.levels import Levels
from .aalen_by_level import BorderedSolution, bordered
from .additive import Equation, Solution, solve


class Aalen:
    """The increments of the first `wanted` regressors, on a design that holds its own intercept.

    The fit is confined to the longest run of event times at which those can be estimated. `after`
    and `lost` are the event times just before and just past that run, if there are any. `thinned`
    is the first time at which another regressor stops varying, which harms no wanted one.
    `generated` regressors rest on an earlier fit, and `levels` are those of an effect modifier.
    """

    def __init__(
        self,
        outcome: Outcome,
        design: Array,
        weights: Array,
        *,
        until: float,
        wanted: int,
        generated: Sequence[GeneratedRegressors] = (),
        levels: Levels | None = None,
    ) -> None:
        self._design, self._weights = design, weights
        self._generated, self._levels = generated, levels
        timeline, whole = outcome.timeline(until), wanted == len(design)
        solution: Solution
        if rewritten := bordered(design, wanted, levels, generated):
            solution = BorderedSolution(rewritten, timeline, weights)
        else:
            equation = Equation(timeline, weights, design, design, 1 if whole else wanted)
            solution = solve(equation, wanted)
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
        self.timeline, self._solution, self._run = timeline, solution, run
        self.increments = solution.increments[:, run]

    def recursion(self, subjects: int) -> Recursion | Strands:
        """The influences on the wanted cumulative coefficients."""
        if isinstance(self._solution, BorderedSolution):
            count = len(self._solution.design.levels)
            return Strands(count, partial(self._strand, self._solution, subjects))
        inverse = self._solution.inverse[..., self._run]
        variables = self._design * self._weights, self._design, self.increments
        slot = slice(0, len(inverse))
        direct = StepInfluence(self.timeline, slot, inverse, *variables, levels=self._levels)
        staged = _through(direct, self._weights, self._generated)
        return Recursion(len(inverse), subjects, (direct,), staged)

    def _strand(self, solution: BorderedSolution, subjects: int, j: int) -> Strand:
        """How level j's subjects move every level's effect."""
        level, gains = solution.design.levels[j], solution.gains(j, self._run)
        p, weights = len(gains), self._weights[level.rows]
        variables = (
            level.values * weights,
            level.values,
            solution.rewritten[level.columns, self._run],
        )
        direct = StepInfluence(self.timeline.within(level.rows), slice(0, p), gains, *variables)
        staged = _through(direct, weights, level.generated)
        recursion = Recursion(p, subjects, (direct,), staged, level.rows)
        return Strand(recursion, slice(None), solution.contrasts[:p, :p])


def _through(
    direct: StepInfluence, weights: Array, generated: Sequence[GeneratedRegressors]
) -> tuple[tuple[StepInfluence, FittedValues], ...]:
    """How a fitted value moves a step: as the regressors weigh the events, and as they fit them."""
    assert direct.increments is not None
    staged = []
    for part in generated:
        gains, increments = direct.gains[:, as_slice(part.rows)], direct.increments[part.rows]
        weighting = replace(direct, gains=gains, instruments=part.slopes * weights)
        fitting = replace(direct, regressors=part.slopes, increments=increments, counted=False)
        staged += [(weighting, part.fitted), (fitting, part.fitted)]
    return tuple(staged)
