"""Cox regression with weights, strata, delayed entry, and Efron's or Breslow's ties."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..caching import cached
from ..influence.fitted_values import FittedValues, NuisanceCoefficients
from ..influence.hazard_score import GeneratedRegressors, HazardScore
from ..numerics.arrays import Array, pick, sum_by
from ..numerics.newton import maximize
from ..numerics.timeline import Timeline

# Per event: the information that stands in for none, and a variance that no finite estimate has.
_LEAST_INFORMATION, _UNBOUNDED = 1e-15, 1e10


class Cox:
    """A fitted Cox model on a standardized design. With no regressors it is Nelson-Aalen.

    Every event is given its own denominator, which under Efron's rule leaves out a growing share
    of the events tied with it. Tied events count with their mean weight, as in R's survival.
    """

    def __init__(
        self,
        timeline: Timeline,
        design: Array,
        weights: Array,
        *,
        name: str,
        efron: bool = False,
        offset: Array | float = 0.0,
    ) -> None:
        self.timeline, self.design, self.weights = timeline, design, weights
        self._offset = offset
        self._events = timeline.counts(weights)
        self._ties = np.bincount(timeline.case_steps, minlength=timeline.size)
        if efron and self._ties.max() > 1:
            self._steps = np.repeat(np.arange(timeline.size), self._ties)
            rank = np.arange(len(self._steps)) - (np.cumsum(self._ties) - self._ties)[self._steps]
            self._share: Array | None = rank / self._ties[self._steps]
            self._mass = self._events[self._steps] / self._ties[self._steps]
        else:
            self._steps, self._share = np.flatnonzero(self._ties), None
            self._mass = self._events[self._steps]
        self._case_weights = np.zeros(len(weights))
        self._case_weights[timeline.cases] = weights[timeline.cases]
        failure = f"{name} does not converge. Give it fewer terms, or merge rare levels."
        self.coef = maximize(self._objective, np.zeros(len(design)), failure)

    def _objective(self, coef: Array) -> tuple[float, Array, Array]:
        eta = coef @ self.design + self._offset
        self.risk_score = np.exp(eta)
        weighted = self.weights * self.risk_score
        self._total = self._denominators(weighted)
        self._mean = self._denominators(self.design * weighted) / self._total
        self._expected = weighted * self._accrued(self._mass / self._total)
        self._information = (self.design * self._expected) @ self.design.T
        self._information -= (self._mean * self._mass) @ self._mean.T
        value = self._case_weights @ eta - self._mass @ np.log(self._total)
        score = self.design @ (self._case_weights - self._expected)
        size = self._mass.sum() or 1.0
        return float(value / size), score / size, self._information / size

    def _denominators(self, values: Array) -> Array:
        sums = self.timeline.risk.sums(values)
        if self._share is None:
            return sums if len(self._steps) == self.timeline.size else pick(sums, self._steps)
        return pick(sums, self._steps) - self._share * pick(
            self.timeline.counts(values), self._steps
        )

    def _by_step(self, values: Array) -> Array:
        if self._share is None and len(self._steps) == self.timeline.size:
            return values
        return sum_by(self._steps, values, self.timeline.size)

    def _accrued(self, gains: Array) -> Array:
        """For each subject, the sum of the gains of the denominators that it is in."""
        totals = self.timeline.risk.integrals(self._by_step(gains))
        if self._share is not None:
            left_out = self._by_step(gains * self._share)
            totals[..., self.timeline.cases] -= pick(left_out, self.timeline.case_steps)
        return totals

    def _bread(self) -> Array:
        sizes, axes = np.linalg.eigh(self._information)
        floor = _LEAST_INFORMATION * (self._mass.sum() or 1.0)
        return axes / np.maximum(sizes, floor) @ axes.T

    def unbounded(self) -> Array:
        """Which coefficients the likelihood leaves free, as when a group has no events."""
        return np.diag(self._bread()) * self._mass.sum() > _UNBOUNDED

    @cached
    def score(self) -> HazardScore:
        weighted = self.weights * self.risk_score
        exposed = self.design * self._expected
        exposed -= weighted * self._accrued(self._mean * (self._mass / self._total))
        # An event is compared with the average of its step's means.
        mean = self._by_step(self._mean)
        mean = mean if self._share is None else mean / np.maximum(self._ties, 1)
        observed = (
            (self.design - pick(mean, self.timeline.risk.stop - 1)) if self.timeline.size else 0
        )
        scores = observed * self._case_weights - exposed
        martingale = self._case_weights - self._expected
        return HazardScore(self.coef, self._bread(), scores, martingale, exposed)

    @cached
    def at_risk(self) -> Array:
        """The weighted sum of risk scores at each step."""
        return self.timeline.risk.sums(self.weights * self.risk_score)

    @cached
    def hazard(self) -> Array:
        """Breslow's baseline hazard at each step."""
        return self._events / self.at_risk

    def fitted_risk_scores(self) -> FittedValues:
        parts = self.score
        ones = np.broadcast_to(1.0, self.weights.shape)
        fitted = NuisanceCoefficients(self.design, self.risk_score, parts.scores, ones, parts.bread)
        return FittedValues(self.risk_score, (fitted,))

    def add_influence(
        self,
        by_hazard: Array,
        by_coef: Array,
        into: Array,
        generated: Sequence[GeneratedRegressors] = (),
    ) -> None:
        """Add the influences on estimates with these derivatives in `hazard` and `coef`."""
        timeline, n = self.timeline, len(self.weights)
        gains = by_hazard / self.at_risk
        by_eta = timeline.risk.integrals(gains * self.hazard)
        by_eta *= -self.weights * self.risk_score
        into[:, :n] += by_eta
        if timeline.size:
            into[:, :n] += pick(gains, timeline.risk.stop - 1) * self._case_weights
        for part in generated:
            part.add_influence(by_eta, self.coef, into)
        if len(self.coef):
            self.score.add_influence(by_coef + by_eta @ self.design.T, list(generated), into)
