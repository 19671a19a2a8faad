"""g's equation with one factor as the effect modifier, which falls apart into one for each level.

Within level l the regressors are C_l z and the instruments A_l w, for single variables z and w. So
C_l . B solves that level's own equation, and no matrix need be inverted at any step.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..caching import cached
from ..influence.steps import StepInfluence
from ..numerics.arrays import Array, centred, distinct, pick, sum_from, sum_to
from ..numerics.exp_weights import ExpWeights
from ..numerics.levels import span
from ..numerics.memory import require_room
from ..numerics.progress import tracked
from .additive import Equation, Solution, solve_recursively

_CONDITION = 1e8  # of the levels' directions, beyond which they don't tell the effects apart


@dataclass(frozen=True)
class Level:
    """The subjects `rows` with their own equation, whose instrument is that of effect `effect`."""

    rows: Array
    effect: int
    equation: Equation
    solution: Solution

    def step_influence(self) -> tuple[Array, StepInfluence]:
        """Step 0 and those with the level's own events, and how its subjects move them."""
        equation, solution = self.equation, self.solution
        steps = distinct(np.append(0, equation.timeline.case_steps))
        timeline, increments = equation.timeline.on_steps(steps), pick(solution.increments, steps)
        path = sum_to(increments)[:, :-1]
        weights = ExpWeights(path, centred(equation.regressors), timeline.risk.stop)
        variables = equation.instruments * equation.weights, equation.regressors, increments
        gains = pick(solution.inverse, steps)
        return steps, StepInfluence(timeline, slice(0, 1), gains, *variables, weights)


class SolutionByLevel(Solution):
    """The whole equation's solution. B is `contrasts` times the levels' paths."""

    def __init__(self, levels: list[Level], x: Array, c: Array, a: Array) -> None:
        self.levels, self.contrasts, self._unmix = levels, np.linalg.inv(c.T), np.linalg.inv(a)
        own = np.vstack([level.solution.increments for level in levels])
        signs = np.array([level.solution.sign for level in levels])
        self.increments, self.complete = self.contrasts @ own, np.ones(own.shape[1], dtype=bool)
        self.sign = signs.prod(axis=0) * np.sign(np.linalg.det(a) * np.linalg.det(c))
        # A level's weights are of its own centred exposure, and the whole's are of the whole's.
        means = np.array([[level.equation.regressors.mean()] for level in levels])
        with np.errstate(all="ignore"):
            shift = sum_to(x.mean(axis=1) @ self.increments - means * own)[:, :-1]
            self._gains = np.vstack([level.solution.inverse[0] for level in levels]) * np.exp(shift)

    @cached
    def inverse(self) -> Array:
        require_room(8 * len(self.levels) * self._gains.size, "Following all the levels together")
        return np.array([(row[:, None] * self._unmix).T @ self._gains for row in self.contrasts])

    def gains_from(self, factor: Array, steps: Array, vectors: Array) -> Array:
        later = pick(sum_from(self._gains * factor), steps)
        return self.contrasts @ (later * (self._unmix @ vectors))


def solve_by_level(equation: Equation) -> SolutionByLevel | None:
    """Solve with E = exp(B . Z), or give None if the equation doesn't fall apart."""
    levels = equation.levels
    if levels is None or not len(equation.regressors) == equation.effects == len(levels):
        return None
    z = [span(pick(equation.regressors, rows)) for rows in levels]
    w = [span(pick(equation.instruments, rows)) for rows in levels]
    c, a = (np.hstack([each.basis for each in spans]) for spans in (z, w))
    if any(v.shape[1] > len(v) or not np.linalg.cond(v) < _CONDITION for v in (c, a)):
        return None
    solved, known = [], np.zeros((0, equation.timeline.size))
    for j, rows in enumerate(tracked(levels, "Levels")):
        timeline, weights = equation.timeline.within(rows), equation.weights[rows]
        own = Equation(timeline, weights, w[j].values, z[j].values, 1)
        solution = solve_recursively(own, centred(z[j].values), known)
        solution.sign[timeline.risk.sums(np.ones(len(rows))) == 0] = 0.0
        solved.append(Level(rows, int(w[j].kept[0]), own, solution))
    return SolutionByLevel(solved, equation.regressors, c, a)
