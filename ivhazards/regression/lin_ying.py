"""Lin and Ying's (1994) additive hazards regression, in which every effect is constant."""

from __future__ import annotations

import numpy as np

from ..caching import cached
from ..data.outcome import Outcome
from ..errors import EstimationError
from ..influence.hazard_score import HazardScore
from ..numerics.arrays import Array, pick
from .glm import independent


class LinYing:
    """The fit on [0, until]. `offset` is a known part of each subject's hazard."""

    def __init__(
        self,
        outcome: Outcome,
        design: Array,
        weights: Array,
        *,
        until: float,
        offset: Array | float = 0.0,
    ) -> None:
        entry, time = outcome.entry, outcome.time
        ends = time if entry is None else np.concatenate([time, entry])
        steps = np.unique(np.minimum(ends, until))
        timeline = outcome.timeline(until, steps=steps)
        self.timeline, self._design, self._weights = timeline, design, weights
        risk = timeline.risk
        occupied = risk.sums(np.ones(len(time))) > 0
        self._lengths = np.diff(steps, prepend=0.0) * occupied
        self._at_risk = np.where(occupied, risk.sums(weights), np.inf)
        self._mean = risk.sums(design * weights) / self._at_risk
        self._exposed = self._deviations(self._lengths)
        self._information = self._exposed @ design.T
        if len(independent(self._information)) < len(design):
            raise EstimationError(
                "The second stage's regressors are collinear among those at risk before max_time. "
                "Raise max_time, or remove the covariates that don't vary there."
            )
        self._case_weights = np.zeros(len(time))
        self._case_weights[timeline.cases] = weights[timeline.cases]
        self._observed = (design - pick(self._mean, risk.stop - 1)) * self._case_weights
        self._offset = offset
        score = (self._observed - self._exposed * offset).sum(axis=1)
        self.coef = np.linalg.solve(self._information, score)

    def _deviations(self, gains: Array) -> Array:
        """For each subject, the weighted integral of its distance from the risk set's mean."""
        risk = self.timeline.risk
        own = self._design * risk.integrals(gains)
        return (own - risk.integrals(self._mean * gains)) * self._weights

    @cached
    def _eta(self) -> Array:
        return self.coef @ self._design + self._offset

    @cached
    def baseline(self) -> Array:
        """The baseline hazard's increment over each step."""
        expected = self.timeline.risk.sums(self._weights * self._eta) * self._lengths
        return (self.timeline.counts(self._weights) - expected) / self._at_risk

    @cached
    def score(self) -> HazardScore:
        risk, weights, eta, baseline = self.timeline.risk, self._weights, self._eta, self.baseline
        expected = weights * (risk.integrals(baseline) + eta * risk.integrals(self._lengths))
        scores = self._observed - self._deviations(baseline) - self._exposed * eta
        bread = np.linalg.inv(self._information)
        return HazardScore(self.coef, bread, scores, self._case_weights - expected, self._exposed)
