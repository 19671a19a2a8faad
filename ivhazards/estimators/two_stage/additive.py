"""An additive second stage."""

from __future__ import annotations

from typing import Any, ClassVar

import numpy as np

from ...caching import cached
from ...data.sample import Sample
from ...errors import EstimationError
from ...inference.cumulative_effect import CumulativeEffect
from ...inference.inversion import Scores
from ...influence.recursion import Recursion
from ...influence.running import add_running_steps
from ...influence.steps import Each
from ...nuisance.models import NuisanceModels
from ...numerics.arrays import Array, sum_to
from ...regression.aalen import Aalen
from ...regression.lin_ying import LinYing
from ..additive.base import AdditiveEstimator
from ..additive.score import CENTRED_REACH, centred_score
from ..capabilities import DirectEffect, EffectOverTime, ScoreTest, Survival
from ..grouping import grouping_caution
from .second_stage import SecondStage


class AdditiveTwoStage(AdditiveEstimator, EffectOverTime, ScoreTest, Survival, DirectEffect):
    """`coef` is Lin and Ying's estimator and `path` is Aalen's. `offset` is a known hazard."""

    second_stage: ClassVar[type[SecondStage]]
    score_reach = CENTRED_REACH

    def __init__(
        self,
        sample: Sample,
        nuisance: NuisanceModels,
        *,
        max_time: float | None = None,
        offset: Array | float = 0.0,
        **stage_options: Any,
    ) -> None:
        super().__init__(sample, nuisance, max_time)
        self._stage_options = stage_options
        self._second = second = self.second_stage(sample, nuisance, **stage_options)
        self.names = second.names
        second.describe(self.account)
        self._model = LinYing(
            self.outcome, second.design, sample.weights, until=self.max_time, offset=offset
        )
        self.coef = self._model.coef / second.scale

    def _influence(self) -> Array:
        return self._second.influence(self._model.score)

    def _aalen(self, wanted: int) -> Aalen:
        sample, second = self.sample, self._second
        model = Aalen(
            self.outcome,
            np.concatenate([second.design, np.ones((1, sample.n))]),
            sample.weights,
            until=self.max_time,
            wanted=wanted,
            generated=second.generated,
            levels=sample.levels,
        )
        if not model.timeline.size:
            raise EstimationError(
                "The Aalen design has full rank at no event time, so no effect can vary over "
                "time. Use the constant effect, or fewer covariates."
            )
        return model

    @cached
    def _effects(self) -> Aalen:
        return self._aalen(len(self.sample.source))

    @cached
    def _everything(self) -> Aalen:
        return self._aalen(len(self.coef) + 1)

    @property
    def path(self) -> CumulativeEffect:
        model, sample, p = self._effects, self.sample, len(self.sample.source)
        start = self.outcome.start if model.after is None else model.after
        end = self.max_time if model.lost is None else float(model.timeline.times[-1])
        return CumulativeEffect(
            sample,
            model.timeline,
            model.increments[:p],
            self._second.scale[:p],
            lambda: model.recursion(sample.size),
            np.array([start, end]),
        )

    def slope_influence(self) -> Array:
        path = self.path
        return path.slope_influence(path.window)[:, 0]

    def other_cause(self, event: Array) -> tuple[CumulativeEffect, list[str]]:
        return self._effect_on(event, **self._stage_options)

    def scores(self) -> Scores:
        return centred_score(self)

    def diagnose(self, se: Array) -> list[str]:
        return grouping_caution(self, se, until=self.max_time, ratio=False)

    def curve_notes(self, exposures: Array) -> list[str]:
        return [*self._second.curve_notes]

    def path_remarks(self) -> tuple[list[str], list[str]]:
        model, path = self._effects, self.path
        notes, cautions = [], []
        if model.thinned is not None:
            notes.append(
                f"At time {model.thinned:g} a term other than the exposure stops varying among "
                "those at risk. The Aalen model does without it at such times."
            )
        times = [f"{time:g}" for time in (model.after, model.lost) if time is not None]
        if times:
            cautions.append(
                f"The Aalen design loses rank at time {' and at '.join(times)}, so the cumulative "
                f"effect and its tests cover only times {path.start:g} to {path.end:g}. "
                "The constant effect uses the whole window."
            )
        return notes, cautions

    def curve_limit(self) -> float:
        model = self._everything
        if model.after is not None:
            raise EstimationError(
                f"The Aalen design lacks full rank at time {model.after:g}, so survival cannot be "
                "accumulated from the start. Begin follow-up after that time."
            )
        return self.max_time if model.lost is None else float(model.timeline.times[-1])

    def survival(self, exposure: Array, times: Array) -> tuple[Array, Array]:
        """Aalen's prediction at the exposure, averaged over the covariates and residuals."""
        sample, model = self.sample, self._everything
        design, generated = self._second.at(exposure)
        design = np.concatenate([design, np.ones((1, sample.n))])
        last = model.timeline.steps_by(times)
        coef = sum_to(model.increments)[:, last + 1].T
        share = sample.weights / sample.weights.sum()
        terms = np.exp(-coef @ design) * share
        survival = terms.sum(axis=1)
        influence = sample.influences(terms - survival[:, None] * share)
        for part in generated:
            part.add_influence(terms, -coef, influence)
        recursion = model.recursion(sample.size)
        each = Each(len(design), np.ones(model.timeline.size))
        assert isinstance(recursion, Recursion)
        add_running_steps(recursion, each, last, -(terms @ design.T), influence)
        return survival, influence
