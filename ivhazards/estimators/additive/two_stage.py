"""Two-stage estimators of a hazard difference (Tchetgen Tchetgen et al. 2015)."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ...data.sample import Sample
from ...errors import EstimationError
from ...inference.cumulative_effect import CumulativeEffect
from ...nuisance.first_stage import SecondStage
from ...numerics.arrays import Array, sum_to
from ...regression.aalen import Aalen
from ...regression.lin_ying import LinYing
from .base import AdditiveEstimator


class _TwoStage(AdditiveEstimator):
    """`coef` is Lin and Ying's estimator and `path` is Aalen's. `offset` is a known hazard."""

    control: bool

    def __init__(
        self,
        sample: Sample,
        *,
        max_time: float | None = None,
        first_stage: str | None = None,
        residual_interaction: bool | None = None,
        offset: Array | float = 0.0,
    ) -> None:
        super().__init__(sample, max_time)
        self._second = second = SecondStage(
            sample,
            control=self.control,
            first_stage=first_stage,
            interaction=residual_interaction,
            interact_by_default=True,
        )
        self.names = second.names
        self.notes += second.describe()
        self._outcome = sample.entry, sample.time, sample.event
        self._model = LinYing(
            *self._outcome, second.design, sample.weights, until=self.max_time, offset=offset
        )
        self.coef = self._model.coef / second.scale

    def _influence(self) -> Array:
        return self._second.influence(self._model.derivatives)

    def _aalen(self, wanted: int) -> Aalen:
        design = np.concatenate([self._second.design, np.ones((1, self.sample.n))])
        model = Aalen(
            *self._outcome, design, self.sample.weights, until=self.max_time, wanted=wanted
        )
        if not model.timeline.size:
            raise EstimationError(
                "The Aalen design has full rank at no event time, so no effect can vary over "
                "time. Use the constant effect, or fewer covariates."
            )
        return model

    @cached_property
    def _effects(self) -> Aalen:
        return self._aalen(len(self.sample.source))

    @cached_property
    def _everything(self) -> Aalen:
        return self._aalen(len(self.coef) + 1)

    @property
    def path(self) -> CumulativeEffect:
        model, sample, p = self._effects, self.sample, len(self.sample.source)
        start = self.start if model.after is None else model.after
        end = self.max_time if model.lost is None else float(model.timeline.times[-1])
        return CumulativeEffect(
            sample,
            model.timeline,
            model.increments[:p],
            self._second.scale[:p],
            lambda: model.recursion(sample.size, self._second.generated),
            (start, end),
        )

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

    def survival_limit(self) -> float:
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
        reached = model.timeline.times <= times[:, None]
        coef = sum_to(model.increments)[:, reached.sum(axis=1)].T
        share = sample.weights / sample.weights.sum()
        terms = np.exp(-coef @ design) * share
        survival = terms.sum(axis=1)
        by_increment = -(terms @ design.T)[:, :, None] * reached[:, None]
        influence = model.recursion(sample.size, self._second.generated).pull(by_increment)
        influence[:, : sample.n] += terms - survival[:, None] * share
        for part in generated:
            part.pull(-terms, coef, influence)
        return survival, influence


class AalenSubstitution(_TwoStage):
    control = False


class AalenControlFunction(_TwoStage):
    control = True
