"""The structural cumulative survival model of Martinussen et al. (2017).

All three estimators solve the additive hazards equation at each event time:

==========  ===========  ==========  ==============
Method      Instruments  Regressors  Weights
==========  ===========  ==========  ==============
g (eq. 7)   Gc           X           exp(B(t-) X) R
dr (eq. 13) Gc, 1, L     X, 1, L     exp(B(t-) X) R
riskset     Gc, 1, L     X, 1, L     R
==========  ===========  ==========  ==============

The last is the risk-set two-stage estimator of Tchetgen Tchetgen et al. (2015).
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ...data.sample import Sample
from ...errors import EstimationError
from ...inference.cumulative_effect import CumulativeEffect
from ...influence.fitted_values import FittedValues
from ...influence.recursion import Recursion
from ...influence.steps import StepInfluence, counting_steps
from ...numerics.arrays import Array, centred, rms, sum_from, sum_to
from ...numerics.exp_weights import ExpWeights
from ...numerics.timeline import Timeline, lay_out
from ...regression.additive import Equation, solve, solve_recursively
from ...regression.glm import with_intercept
from .base import AdditiveEstimator


class _Recursive(AdditiveEstimator):
    adjusted: bool
    tilted: bool

    def __init__(self, sample: Sample, *, max_time: float | None = None) -> None:
        super().__init__(sample, max_time)
        self._scale = rms(centred(sample.effects))
        self._x = sample.effects / self._scale[:, None]
        instruments, regressors = self.instruments.values, self._x
        if self.adjusted:
            design = with_intercept(sample.covariates)
            instruments = np.concatenate([instruments, design])
            regressors = np.concatenate([centred(regressors), design])
        timeline = lay_out(sample.entry, sample.time, sample.event, until=self.max_time)
        self._equation = Equation(timeline, sample.weights, instruments, regressors, len(self._x))
        self._steps = np.arange(timeline.size)
        known = np.zeros((0, timeline.size))
        if "censoring" in sample.nuisance_designs:
            self.censoring = self._censoring(sample.nuisance_designs["censoring"][0], self.max_time)
            timeline, self._steps = self.censoring.timeline, self.censoring.event_steps
            known = self.censoring.before[None, self._steps]
            self._report_weights(self.censoring.weights(self.censoring.steps_at(self.max_time)))
        self._timeline = timeline
        if self.tilted:
            self._solution = solve_recursively(self._equation, self._tilting(self._x), known)
        else:
            self._solution = solve(self._equation, len(self._x))
        self._check()
        self.coef = self.path.slopes(np.array([self.start, self.max_time]))[:, 0]

    def _tilting(self, x: Array) -> Array:
        """The variables in the weights' exponent. Centring rescales a whole step, so it is free."""
        if self.censoring is not None:
            x = np.concatenate([x, self.censoring.score[None]])
        return centred(x)

    def _exp_weights(self, timeline: Timeline, increments: Array, x: Array) -> ExpWeights:
        path = sum_to(increments[: len(x)])[:, :-1]
        if self.censoring is not None:
            path = np.concatenate([path, self.censoring.before[None]])
        return ExpWeights(path, self._tilting(x), timeline.risk.stop)

    def _check(self) -> None:
        sign, times = self._solution.sign, self._equation.timeline.times
        remedy = "Set max_time below that time"
        if self.sample.entry is not None:
            remedy += ", or begin follow-up after it if few have entered by then"
        broken = np.flatnonzero((np.abs(sign) != 1) | ~np.isfinite(self._solution.increments[0]))
        if len(broken):
            k = broken[0]
            cause = "is zero" if sign[k] == 0 else "overflows"
            raise EstimationError(
                f"The estimator's denominator {cause} at time {times[k]:g}: among those still at "
                f"risk, the instrument no longer predicts the exposure. {remedy}."
            )
        if (sign != sign[0]).any():
            self.cautions.append(
                f"The estimator's denominator changes sign at time {times[sign != sign[0]][0]:g}, "
                "where the instrument stops predicting the exposure among those at risk. "
                f"The estimate is unreliable. {remedy}."
            )

    def _on_timeline(self, timeline: Timeline, steps: Array, values: Array) -> Array:
        """Values at the event times, on a timeline that has other steps as well."""
        if len(steps) == timeline.size:
            return values
        laid = np.zeros((*values.shape[:-1], timeline.size))
        laid[..., steps] = values
        return laid

    def _through_instruments(self, term: StepInfluence) -> list[tuple[StepInfluence, FittedValues]]:
        weights = self.sample.weights[None]
        return [
            (replace(term, gains=term.gains[:, j : j + 1], instruments=weights), stage)
            for j, stage in enumerate(self.instruments.combined)
        ]

    def _recursion(self, timeline: Timeline, steps: Array) -> Recursion:
        equation, p = self._equation, len(self._x)
        increments = self._on_timeline(timeline, steps, self._solution.increments)
        term = StepInfluence(
            timeline,
            slice(0, p),
            self._on_timeline(timeline, steps, self._solution.inverse),
            equation.instruments * equation.weights,
            equation.regressors,
            increments,
            self._exp_weights(timeline, increments, self._x) if self.tilted else None,
        )
        staged = self._through_instruments(term)
        if self.censoring is None:
            return Recursion(p, self.sample.n, (term,), tuple(staged))
        hazard, by_score = self.censoring.step_influences(p)
        staged += [by_score, self.censoring.through_score(term)]
        return Recursion(p + 1, self.sample.n, (term, hazard), tuple(staged))

    @cached_property
    def _own_recursion(self) -> Recursion:
        return self._recursion(self._timeline, self._steps)

    @property
    def path(self) -> CumulativeEffect:
        timeline, steps = self._timeline, self._steps
        increments = self._on_timeline(timeline, steps, self._solution.increments[: len(self._x)])
        window = self.start, self.max_time
        return CumulativeEffect(
            self.sample, timeline, increments, self._scale, lambda: self._own_recursion, window
        )

    def _influence(self) -> Array:
        return self.path.slope_influence(np.array([self.start, self.max_time]))[:, 0]

    def survival(self, exposure: Array, times: Array) -> tuple[Array, Array]:
        """Nelson-Aalen, after moving each subject's exposure to the given one.

        With V the distance from that exposure, the hazard's increment is
        sum exp(B(t-) V) (dN - V R dB) / sum exp(B(t-) V) R.
        """
        sample, timeline, p = self.sample, self._timeline, len(self._x)
        distance = self._x - sample.modified(exposure[:, None]) / self._scale[:, None]
        steps = self.path.increments * self._scale[:, None]
        exp_weights = self._exp_weights(timeline, steps, distance)
        regressors = np.concatenate([distance, np.ones((1, sample.n))])
        sums = counting_steps(
            timeline, regressors * sample.weights, exp_weights, np.ones(timeline.size)
        )
        events, at_risk = (term.total() for term in sums)
        mean = at_risk[:p] / at_risk[p]
        hazard = events[p] / at_risk[p] - (mean * steps).sum(axis=0)
        gains, increments = 1 / at_risk[None, p:], np.concatenate([steps, hazard[None]])
        own = StepInfluence(
            timeline, slice(0, 1), gains, sample.weights[None], regressors, increments, exp_weights
        )

        reached = (timeline.times <= times[:, None])[:, None].astype(float)
        feedback = reached * own.feedback()
        by_increment = sum_from(feedback) - feedback
        by_increment[:, :p] -= reached * mean
        influence = self.path.recursion.pull(by_increment)
        staged = () if self.censoring is None else (self.censoring.through_score(own),)
        Recursion(1, sample.n, (own,), staged).add_steps(reached, influence)
        survival = np.exp(-reached[:, 0] @ hazard)
        return survival, -survival[:, None] * influence


class GEstimator(_Recursive):
    """The recursive G-estimator."""

    adjusted, tilted = False, True

    def competing(
        self, event: Array, options: dict[str, Any]
    ) -> tuple[CumulativeEffect, list[str]]:
        """H(t) of section 4.3: the sum of Gc exp(B(t-) X) over the other cause's events."""
        if self.censoring is not None:
            return super().competing(event, options)
        sample, p = self.sample, len(self._x)
        times = np.unique(sample.time[(sample.event | event) & (sample.time <= self.max_time)])
        timeline = lay_out(None, sample.time, sample.event, until=self.max_time, steps=times)
        other = lay_out(None, sample.time, event, until=self.max_time, steps=times)
        main = self._recursion(timeline, np.searchsorted(times, self._timeline.times))
        (effect,) = main.direct
        assert effect.exp_weights is not None
        exp_weights = ExpWeights(effect.exp_weights.path, self._x, timeline.risk.stop)
        gains = np.eye(p)[:, :, None] * np.full(timeline.size, 1 / sample.n)
        term = StepInfluence(
            other, slice(p, 2 * p), gains, effect.instruments, exp_weights=exp_weights
        )
        staged = *main.staged, *self._through_instruments(term)
        joint = Recursion(2 * p, sample.n, (effect, term), staged)
        scale = np.full(p, sample.n**-0.5)
        window = 0.0, self.max_time
        return CumulativeEffect(sample, other, term.total(), scale, lambda: joint, window, p), []


class DoublyRobust(_Recursive):
    """Consistent if either the instrument model or additivity in the covariates holds."""

    adjusted, tilted = True, True


class RiskSetTwoStage(_Recursive):
    """Two-stage least squares within each risk set."""

    adjusted, tilted = True, False
