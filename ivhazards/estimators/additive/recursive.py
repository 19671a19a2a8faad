"""Solves an additive hazards equation one event time after another, and gives its influences."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from ...caching import cached
from ...data.sample import Sample
from ...errors import EstimationError
from ...inference.cumulative_effect import CumulativeEffect
from ...inference.inversion import Scores
from ...influence.fitted_values import FittedValues
from ...influence.recursion import Recursion, Strand, Strands
from ...influence.running import add_running_influence, add_running_steps
from ...influence.steps import StepInfluence, counting_steps
from ...nuisance.censoring import Censoring
from ...nuisance.models import NuisanceModels
from ...numerics.arrays import Array, as_slice, centred, distinct, rms, sum_to
from ...numerics.exp_weights import ExpWeights
from ...numerics.levels import Levels
from ...numerics.timeline import Timeline
from ...regression.additive import Equation, Solution, solve, solve_recursively
from ...regression.by_level import SolutionByLevel, solve_by_level
from ..capabilities import EffectOverTime, ScoreTest, Survival
from ..grouping import grouping_caution
from .base import AdditiveEstimator
from .fading import fading_caution
from .score import CENTRED_REACH, centred_score, survivors_score


@dataclass(frozen=True)
class Moments:
    """At each event time, sum instruments exp(B(t-) exponent) (dN - R regressors . dA) = 0.

    dB is the leading part of dA. With no `exponent` the weights are 1.
    """

    instruments: Array
    regressors: Array
    exponent: Array | None


class RecursiveEstimator(AdditiveEstimator, EffectOverTime, ScoreTest, Survival):
    """A subclass states its `moments`. `coef` is the risk-weighted slope of their solution B."""

    score_reach = CENTRED_REACH
    _levels: Levels | None = None

    def __init__(
        self, sample: Sample, nuisance: NuisanceModels, *, max_time: float | None = None
    ) -> None:
        super().__init__(sample, nuisance, max_time)
        self._scale = rms(centred(sample.effects))
        self._x = sample.effects / self._scale[:, None]
        moments = self.moments(self._x, nuisance.gc)
        self._exponent, events = moments.exponent, self.outcome.timeline(self.max_time)
        self._levels, variables = sample.levels, (moments.instruments, moments.regressors)
        self._equation = Equation(events, sample.weights, *variables, len(self._x), self._levels)
        # Censoring weights add the censoring times to the timeline as further steps.
        self.censoring, self._timeline = None, events
        if (terms := sample.nuisance_designs.get("censoring")) is not None:
            self.censoring = censoring = Censoring(sample, terms.values, self.max_time)
            self._timeline = censoring.timeline
            self._report_weights(censoring.weights(censoring.steps_at(self.max_time)))
        self._event_steps = distinct(self._timeline.case_steps)
        self._solution = self._solve()
        self._check_denominator()
        self.coef = self.path.slopes(self.window)[:, 0]

    @abstractmethod
    def moments(self, x: Array, gc: Array) -> Moments:
        """The equation, from the exposures and centred instruments as (effects, subjects)."""

    def _solve(self) -> Solution:
        if self._exponent is None:
            return solve(self._equation, len(self._x))
        known = np.zeros((0, len(self._event_steps)))
        if self.censoring is not None:
            known = self.censoring.before[None, self._event_steps]
        elif self._exponent is self._equation.regressors and (
            by_level := solve_by_level(self._equation)
        ):
            return by_level
        return solve_recursively(self._equation, self._with_censoring_score(self._exponent), known)

    def _with_censoring_score(self, x: Array) -> Array:
        """The variables in the weights' exponent. Centring rescales a whole step, so it is free."""
        if self.censoring is not None:
            x = np.concatenate([x, self.censoring.score[None]])
        return centred(x)

    def _exp_weights(self, timeline: Timeline, increments: Array, x: Array) -> ExpWeights:
        """exp(B(t-) x), times any censoring weight."""
        path = sum_to(increments[: len(x)])[:, :-1]
        if self.censoring is not None:
            path = np.concatenate([path, self.censoring.before[None]])
        return ExpWeights(path, self._with_censoring_score(x), timeline.risk.stop, self._levels)

    @property
    def _remedy(self) -> str:
        late = ", or begin follow-up after it if few have entered by then"
        return f"Set max_time below that time{'' if self.outcome.entry is None else late}"

    def _check_denominator(self) -> None:
        sign, times, remedy = self._solution.sign, self._equation.timeline.times, self._remedy
        broken = np.flatnonzero((np.abs(sign) != 1) | ~np.isfinite(self._solution.increments[0]))
        if len(broken):
            k = broken[0]
            cause = "is zero" if sign[k] == 0 else "overflows"
            raise EstimationError(
                f"The estimator's denominator {cause} at time {times[k]:g}: among those still at "
                f"risk, the instrument no longer predicts the exposure. {remedy}."
            )
        if (sign != sign[0]).any():
            self.account.cautions.append(
                f"The estimator's denominator changes sign at time {times[sign != sign[0]][0]:g}, "
                "where the instrument stops predicting the exposure among those at risk. "
                f"The estimate is unreliable. {remedy}."
            )

    def _fading_caution(self) -> list[str]:
        if np.ptp(self._solution.sign):
            return []
        timeline, steps = self.outcome.timeline(self.max_time), self._solution.increments
        return fading_caution(self, timeline, steps[: len(self._x)], self._scale, self._remedy)

    def _step_influences(self, timeline: Timeline, steps: Array) -> list[StepInfluence]:
        """How each subject moves dB, on a timeline in which the event times are `steps`."""
        equation, exponent = self._equation, self._exponent
        increments = timeline.placed(steps, self._solution.increments)
        gains = timeline.placed(steps, self._solution.inverse)
        weights = None if exponent is None else self._exp_weights(timeline, increments, exponent)
        terms = equation.instruments * equation.weights, equation.regressors
        slot = slice(0, len(self._x))
        return [
            StepInfluence(timeline, slot, gains, *terms, increments, weights, levels=self._levels)
        ]

    def _through_instruments(self, term: StepInfluence) -> list[tuple[StepInfluence, FittedValues]]:
        """How each subject's Gc moves a step, for each exposure."""
        weights = self.sample.weights
        return [
            (replace(term, gains=term.gains[:, as_slice(own)], instruments=factors * weights), gc)
            for own, factors, gc in self.nuisance.by_exposure
        ]

    def _recursion(self, timeline: Timeline, steps: Array) -> Recursion:
        p, direct = len(self._x), self._step_influences(timeline, steps)
        fitted = [pair for term in direct for pair in self._through_instruments(term)]
        if self.censoring is None:
            return Recursion(p, self.sample.n, tuple(direct), tuple(fitted))
        hazard, by_score = self.censoring.step_influences(p)
        fitted += [by_score, *map(self.censoring.through_score, direct)]
        return Recursion(p + 1, self.sample.n, (*direct, hazard), tuple(fitted))

    @cached
    def _own_recursion(self) -> Recursion:
        return self._recursion(self._timeline, self._event_steps)

    @cached
    def _path_recursion(self) -> Recursion | Strands:
        """The same, but with each level of a modifier on its own if it was solved that way."""
        if not isinstance(solution := self._solution, SolutionByLevel):
            return self._own_recursion
        strands = []
        for j, level in enumerate(solution.levels):
            steps, term = level.step_influence()
            by_gc = replace(term, instruments=level.equation.weights[None])
            gc = self.nuisance.instruments[level.effect].among(level.rows)
            recursion = Recursion(1, self.sample.n, (term,), ((by_gc, gc),), level.rows)
            strands.append(Strand(recursion, steps, solution.contrasts[:, [j]]))
        return Strands(len(strands), strands.__getitem__)

    @property
    def path(self) -> CumulativeEffect:
        timeline, p = self._timeline, len(self._x)
        increments = timeline.placed(self._event_steps, self._solution.increments[:p])
        return CumulativeEffect(
            self.sample,
            timeline,
            increments,
            self._scale,
            lambda: self._path_recursion,
            self.window,
        )

    def _influence(self) -> Array:
        return self.path.slope_influence(self.window)[:, 0]

    def slope_influence(self) -> Array:
        return self.influence

    def other_cause(self, event: Array) -> tuple[CumulativeEffect, list[str]]:
        return self._effect_on(event)

    def scores(self) -> Scores:
        return (
            centred_score(self) if self.censoring is None else survivors_score(self, self.censoring)
        )

    def diagnose(self, se: Array) -> list[str]:
        return self._fading_caution() + self._grouping_cautions(se)

    def _grouping_cautions(self, se: Array) -> list[str]:
        return grouping_caution(self, se, until=self.max_time, ratio=False)

    def curve_limit(self) -> float:
        return self.max_time

    def survival(self, exposure: Array, times: Array) -> tuple[Array, Array]:
        """Nelson-Aalen, after moving each subject's exposure to the given one.

        With V the distance from that exposure, the hazard's increment is
        sum exp(B(t-) V) (dN - V R dB) / sum exp(B(t-) V) R.
        """
        sample, timeline, p = self.sample, self._timeline, len(self._x)
        distance = self._x - sample.modified(exposure[:, None]) / self._scale[:, None]
        db = self.path.increments * self._scale[:, None]
        weights = self._exp_weights(timeline, db, distance)
        regressors = np.concatenate([distance, np.ones((1, sample.n))])
        ones = np.ones(timeline.size)
        sums = counting_steps(timeline, regressors * sample.weights, weights, ones)
        events, at_risk = (term.total() for term in sums)
        mean = at_risk[:p] / at_risk[p]
        hazard = events[p] / at_risk[p] - (mean * db).sum(axis=0)
        gains, increments = 1 / at_risk[None, p:], np.concatenate([db, hazard[None]])
        own = StepInfluence(
            timeline, slice(0, 1), gains, sample.weights[None], regressors, increments, weights
        )

        last = timeline.steps_by(times)
        survival = np.exp(-sum_to(hazard)[last + 1])
        influence = np.zeros((len(times), sample.n))
        by_state, mix = own.feedback(), -survival[:, None]
        add_running_influence(self._path_recursion, by_state, -mean[None], last, mix, influence)
        self._add_running_steps(own, ones[None, None], last, mix, influence)
        return survival, influence

    def _add_running_steps(
        self, term: StepInfluence, adjoint: Array, last: Array, mix: Array, into: Array
    ) -> None:
        """Add the influences on running sums of a hazard's steps, with B held fixed."""
        fitted = () if self.censoring is None else (self.censoring.through_score(term),)
        add_running_steps(Recursion(1, self.sample.n, (term,), fitted), adjoint, last, mix, into)
