"""The Kaplan-Meier curve, with weights of either sign and their influences."""

from __future__ import annotations

import numpy as np

from ..caching import cached
from ..numerics.arrays import ROUNDING, Array, pick, sum_from, sum_to
from ..numerics.timeline import Timeline


class KaplanMeier:
    """The product-limit curve on a timeline. Influences are derivatives in the log weights."""

    def __init__(self, timeline: Timeline, weights: Array) -> None:
        self.timeline, self._weights = timeline, weights
        self.at_risk, events = timeline.risk.sums(weights), timeline.counts(weights)
        self._hazard = events / np.where(self.at_risk == 0, np.inf, self.at_risk)
        ends = np.abs(1 - self._hazard) < ROUNDING
        # The curve after 0, 1, 2, ... steps.
        self.values = np.append(1.0, np.cumprod(np.where(ends, 0.0, 1 - self._hazard)))
        # Once nobody survives, no change of the weights lifts the curve from zero.
        self._per_survivor = 1 / np.where(ends | (self.at_risk == 0), np.inf, self.at_risk - events)

    def steps(self, times: Array, *, before: bool = False) -> Array:
        """The number of steps taken by each time, or just before it."""
        return np.searchsorted(self.timeline.times, times, "left" if before else "right")

    def at(self, times: Array) -> Array:
        return self.values[self.steps(times)]

    def area(self, times: Array) -> Array:
        """The restricted mean: the area under the curve up to each time."""
        return self._areas(times).sum(axis=1)

    def influence_at(self, times: Array) -> Array:
        """The influences on `at(times)`, as (times, subjects), without delayed entry."""
        steps, (accrued, final) = self.steps(times)[:, None], self._on_log
        influence = np.where(self.timeline.risk.stop <= steps, final, accrued[steps])
        influence *= self._weights
        influence *= self.values[steps]
        return influence

    def area_influence(self, times: Array) -> Array:
        return self.influence_on(self._areas(times))

    def influence_on(self, by_log_value: Array) -> Array:
        """The influences on estimates with these derivatives in the logarithms of `values`."""
        timeline = self.timeline
        gains = sum_from(by_log_value)[:, 1:] * self._per_survivor
        influence = timeline.risk.integrals(gains * self._hazard)
        influence[:, timeline.cases] -= pick(gains, timeline.case_steps)
        return influence * self._weights

    @cached
    def _on_log(self) -> tuple[Array, Array]:
        """A unit of weight's effect on the log curve: while at risk, and for each subject after."""
        timeline, accrued = self.timeline, sum_to(self._hazard * self._per_survivor)
        final = accrued[timeline.risk.stop]
        final[timeline.cases] -= self._per_survivor[timeline.case_steps]
        return accrued, final

    def _areas(self, times: Array) -> Array:
        """The area under each of `values` up to each time."""
        edges = np.concatenate([[0.0], self.timeline.times, [np.inf]])
        return np.diff(np.minimum(edges, times[:, None])) * self.values
