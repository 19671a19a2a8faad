"""The G-estimator for an exposure that changes, of Ying and Tchetgen Tchetgen (2023).

The current exposure D(t) adds D(t) dB(t) to the cumulative hazard, whatever the instrument and the
exposure so far. With A(t) the sum of D(s) dB(s) over the event times s < t,

    dB = sum Gc exp(A) dN / sum Gc exp(A) D(t) R,

which is g if D is constant. Changes of exposure may depend on prognosis in any way, but censoring
must be independent of the outcome, the exposure and the instrument.

>>> from ivhazards import datasets, ivaalen
>>> trial = datasets.load_crossover()  # synthetic
>>> fit = ivaalen("Surv(time, status) ~ switched(treated, switch_time) | arm", trial)
>>> round(float(fit.coef["treated"]), 4), fit.max_time
(-0.0225, 11.16)
"""

from __future__ import annotations

from copy import copy
from dataclasses import replace
from types import SimpleNamespace
from typing import Any

import numpy as np

from ...caching import cached
from ...data.sample import Sample
from ...inference.cumulative_effect import CumulativeEffect
from ...inference.inversion import Scores
from ...inference.switching_effect import EffectOnGrid
from ...influence.steps import StepInfluence, counting_steps
from ...influence.switching import SwitchingRecursion
from ...nuisance.models import NuisanceModels
from ...numerics.arrays import Array, centred, pick, rms, sum_from, sum_to
from ...numerics.risk_sets import RiskSets
from ...numerics.timeline import Timeline
from ...regression.additive import Equation
from ...regression.switching import solve_switching
from .. import among_exposed
from ..diagnostics import evident_bias
from ..grouping import grouping_caution
from .base import AdditiveEstimator, default_max_time
from .recursive import Moments, RecursiveEstimator
from .score import survivors_score
from .separation import WINDOW_RULE, Separation, effects_of


class SwitchingG(RecursiveEstimator):
    """The equation has a row for each spell of constant exposure, with the weight w exp(offset)."""

    score_reach = np.inf

    def __init__(
        self, sample: Sample, nuisance: NuisanceModels, *, max_time: float | None = None
    ) -> None:
        assert sample.episodes is not None
        self._episodes, by_default = sample.episodes, max_time is None
        if by_default:
            self._separation = Separation.of(sample, nuisance.gc, default_max_time(sample))
            max_time = self._separation.last_clear_time()
        AdditiveEstimator.__init__(self, sample, nuisance, max_time)
        if by_default:
            self.account.facts.append(("Window rule", WINDOW_RULE))
        self.account.notes.append("The first stage is for the exposure's mean over follow-up.")
        self.censoring, self._timeline = None, self.outcome.timeline(self.max_time)
        spells = self._episodes.on(self._timeline)
        x, subject = effects_of(sample, spells.exposure, spells.subject), spells.subject
        self._scale = rms(centred(x))
        self._x = self._exponent = x / self._scale[:, None]
        self._spells, weights = replace(spells, exposure=self._x), sample.weights[subject]
        gc = self.moments(self._x, pick(nuisance.gc, subject)).instruments
        self._solution, self._offsets = solve_switching(self._spells, weights, gc)
        with np.errstate(over="ignore"):
            weights = weights * np.exp(self._offsets)
        self._equation = Equation(spells.timeline, weights, gc, self._x, len(x))
        self._check_denominator()
        self.coef = self.path.slopes(self.window)[:, 0]

    def moments(self, x: Array, gc: Array) -> Moments:
        return Moments(instruments=gc, regressors=x, exponent=x)

    @cached
    def _separation(self) -> Separation:
        return Separation.of(self.sample, self.nuisance.gc, self.max_time)

    @property
    def _remedy(self) -> str:
        if (begins := self._separation.slow_start()) is None:
            return super()._remedy
        return (
            f"The exposure differs little by instrument before time {begins:g}, so keep those "
            "still followed then, and count time from there"
        )

    @cached
    def _switching(self) -> SwitchingRecursion:
        timeline = self._spells.timeline
        (term,) = self._step_influences(timeline, np.arange(timeline.size))
        weights, instruments = self._equation.weights, self.nuisance.instruments
        return SwitchingRecursion(self._spells, term, weights, instruments)

    @property
    def path(self) -> CumulativeEffect:
        return self._on_grid(
            self._timeline, self._solution.increments, self._scale, lambda: self._switching
        )

    def _on_grid(
        self, timeline: Timeline, increments: Array, scale: Array, recursion: Any
    ) -> EffectOnGrid:
        return EffectOnGrid(self.sample, timeline, increments, scale, recursion, self.window)

    def _exponents(self, spells: Array, steps: Array) -> Array:
        """A before these steps, for the subjects of these spells."""
        b = pick(sum_to(self._solution.increments), steps)
        return self._offsets[spells] + (b * pick(self._x, spells)).sum(axis=0)

    def scores(self) -> Scores:
        """g's score, in which the exposure counts through its integral over the window."""
        time, averaged = np.minimum(self.outcome.time, self.max_time), copy(self)
        mean = self._episodes.accumulated(self.max_time) / np.where(time > 0, time, 1.0)
        averaged.sample = replace(self.sample, exposure=mean)
        return survivors_score(averaged, None)

    def survival(self, exposure: Array, times: Array) -> tuple[Array, Array]:
        """As for g, had the exposure been the given one throughout."""
        sample, spells, p = self.sample, self._spells, len(self._x)
        timeline, db, weights = spells.timeline, self._solution.increments, self._equation.weights
        given = pick(sample.modified(exposure[:, None]), spells.subject) / self._scale[:, None]
        regressors = np.concatenate([self._x - given, np.ones((1, len(weights)))])
        tilt = self._exp_weights(timeline, db, regressors[:p])
        steps = counting_steps(timeline, regressors * weights, tilt, np.ones(timeline.size))
        events, at_risk = (term.total() for term in steps)
        slopes = np.concatenate([db, [(events[p] - (at_risk[:p] * db).sum(axis=0)) / at_risk[p]]])
        gains = 1 / at_risk[None, p:]
        own = StepInfluence(timeline, slice(0, 1), gains, weights[None], regressors, slopes, tilt)

        reached = (timeline.times <= times[:, None])[:, None].astype(float)
        by_spell, feedback = own.influence_on(reached), reached * own.feedback()
        by_increment = sum_from(feedback) - feedback - reached * at_risk[:p] * gains
        by_increment += self._switching.through_offsets(by_spell)
        influence = self._switching.influence_on(by_increment) + self._switching.by_subject(
            by_spell
        )
        survival = np.exp(-reached[:, 0] @ slopes[p])
        return survival, -survival[:, None] * influence

    def curve_notes(self, exposures: Array) -> list[str]:
        return [
            "Each curve holds the exposure fixed throughout.",
            *among_exposed.curve_notes(exposures),
        ]

    def other_cause(self, event: Array) -> tuple[CumulativeEffect, list[str]]:
        """H(t), as for g: the sum of Gc exp(A) over the other cause's events."""
        sample, spells, p = self.sample, self._spells, len(self._x)
        other = self.outcome.of(event).timeline(self.max_time)
        cases, before = other.cases, np.zeros(sample.n, dtype=np.intp)
        before[cases] = np.searchsorted(self._timeline.times, self.outcome.time[cases])
        stop = np.maximum(spells.start, np.minimum(spells.stop, before[spells.subject]))
        past = RiskSets(spells.start, stop, self._timeline.size)
        gained = (past.integrals(self._solution.increments) * self._x).sum(axis=0)
        mass = sample.weights * event * np.exp(self._switching.by_subject(gained)) / sample.n

        def influence_on(by_increment: Array) -> Array:
            by_gc = np.zeros((len(by_increment), p, sample.n))
            by_gc[..., cases] = pick(by_increment, other.case_steps) * mass[cases]
            direct = (by_gc * self.nuisance.gc).sum(axis=1)
            by_effect = past.sums(pick(direct, spells.subject)[:, None] * self._x)
            influence = direct + self._switching.influence_on(by_effect)
            for j, instrument in enumerate(self.nuisance.instruments):
                instrument.add_influence(by_gc[:, j], influence)
            return influence

        increments, scale = other.counts(self.nuisance.gc * mass), np.full(p, sample.n**-0.5)
        recursion = SimpleNamespace(influence_on=influence_on)
        return self._on_grid(other, increments, scale, lambda: recursion), []

    @classmethod
    def data_cautions(cls, sample: Sample) -> list[str]:
        assert sample.episodes is not None
        return among_exposed.uncentred_exposure(replace(sample, exposure=sample.episodes.exposure))

    def diagnose(self, se: Array) -> list[str]:
        remedy = "Give the times more exactly, if they are known"
        cautions = grouping_caution(self, se, until=self.max_time, ratio=False, remedy=remedy)
        weak = self._separation.first_weak_time(self.max_time)
        if weak is None and not self.account.cautions:
            cautions += self._fading_caution()
        elif weak is not None and not self.account.cautions:
            cautions.append(
                f"Among those at risk at time {weak:g}, the instrument hardly predicts the current "
                "exposure, so the estimate may be biased and its interval "
                f"misleading. {self._remedy}, or use robust_confint()."
            )
        if size := evident_bias(self, *self._censoring_bias(), se):
            cautions.append(
                "Censoring depends on the instrument, as it does when subjects drop out on "
                "switching, or the exposure affects a competing event. That biases the estimate, "
                f"and its robust set, here by roughly {size:.1f} standard errors. Recover those "
                "subjects' follow-up, or set max_time before most of them leave."
            )
        return cautions

    def _censoring_bias(self) -> tuple[Array, Array]:
        """As for g: what the censored take from the balance of Gc exp(A), and its influences."""
        spells, sample, db = self._spells, self.sample, self._solution.increments
        timeline, weights = spells.timeline, sample.weights[spells.subject]
        last = np.append(spells.start[1:] == 0, True) & (spells.stop < timeline.size)
        (rows,) = (last & ~self.outcome.event[spells.subject]).nonzero()
        who, exits = spells.subject[rows], spells.stop[rows]
        baseline = timeline.counts(weights) - (timeline.risk.sums(weights * self._x) * db).sum(
            axis=0
        )
        person_time = sample.weights @ np.minimum(self.outcome.time, self.max_time)
        by_gc = np.zeros((len(db), len(db), sample.n))
        with np.errstate(all="ignore"):
            baseline *= np.exp(-self._x.mean(axis=1) @ sum_to(db)[:, :-1]) / person_time
            later = (
                pick(sum_from(self._solution.inverse * baseline), exits)
                / self._scale[:, None, None]
            )
            by_gc[..., who] = -later * weights[rows] * np.exp(self._exponents(rows, exits))
            terms = (by_gc * self.nuisance.gc).sum(axis=1)
            dose = sample.modified(self._episodes.accumulated(self.max_time))
            influence = terms + terms @ dose.T @ self.influence
            for j, instrument in enumerate(self.nuisance.instruments):
                instrument.add_influence(by_gc[:, j], influence)
        return terms.sum(axis=1), influence
