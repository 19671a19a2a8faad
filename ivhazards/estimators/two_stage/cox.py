"""A Cox second stage, which is an approximation for a rare outcome."""

from __future__ import annotations

from typing import Any, ClassVar

import numpy as np

from ...data.sample import Sample
from ...errors import EstimationError
from ...nuisance.models import NuisanceModels
from ...numerics.arrays import Array, chunks, pick, sum_by
from ...regression.cox import Cox
from ..base import Estimator
from ..capabilities import Curves, DirectEffect, Survival
from ..diagnostics import selective_censoring
from ..grouping import grouping_caution
from ..small_strata import small_strata_cautions
from .second_stage import SecondStage

_RARE_OUTCOME = (
    "Two-stage Cox estimates are approximations for a rare outcome. Here {:.1%} of the subjects "
    "had the event."
)


def _event_share(sample: Sample) -> float:
    return float(np.average(sample.outcome.event, weights=sample.weights))


class CoxSecondStage(Estimator, Curves, DirectEffect):
    """`offset` is a known part of the log hazard."""

    regression: ClassVar[type[Cox]] = Cox
    second_stage: ClassVar[type[SecondStage]]
    rare: ClassVar[float] = 1.0  # the share of subjects with the event beyond which it warns

    def __init__(
        self,
        sample: Sample,
        nuisance: NuisanceModels,
        *,
        ties: str = "efron",
        offset: Array | float = 0.0,
        **stage_options: Any,
    ) -> None:
        super().__init__(sample, nuisance)
        self._second = second = self.second_stage(sample, nuisance, **stage_options)
        self.names = second.names
        second.describe(self.account)
        self._model = self.regression(
            self.outcome.timeline(strata=sample.strata),
            second.design,
            sample.weights,
            name="The second stage's Cox model",
            efron=ties == "efron",
            offset=offset,
        )
        self.coef = self._model.coef / second.scale
        self.account.notes.append(f"Ties follow {ties.title()}'s rule.")
        self._efron = ties == "efron"
        if (share := _event_share(sample)) <= self.rare:
            self.account.caveats.append(_RARE_OUTCOME.format(share))
        unbounded = self._model.unbounded()
        if unbounded.any():
            terms = ", ".join(np.array(self.names)[unbounded])
            message = (
                f"The Cox model has no finite estimate for {terms}: "
                "a group has no events, or the term doesn't vary within the risk sets. "
                "Merge rare levels or remove the term."
            )
            if unbounded[: len(sample.source)].any():
                raise EstimationError(message)
            self.account.cautions.append(message)
            self.account.without_se = unbounded

    @classmethod
    def data_cautions(cls, sample: Sample) -> list[str]:
        if (share := _event_share(sample)) <= cls.rare:
            return []
        remedy = 'The estimate and even its test may be biased. Use method="g", or ivaalen().'
        return [f"{_RARE_OUTCOME.format(share)} {remedy}"]

    def diagnose(self, se: Array) -> list[str]:
        grouping = [] if self._efron else grouping_caution(self, se, ratio=True)
        return small_strata_cautions(self.sample) + selective_censoring(self, se) + grouping

    def _influence(self) -> Array:
        return self._second.influence(self._model.score)

    def curve_limit(self) -> float:
        return self.outcome.end

    def curve_notes(self, exposures: Array) -> list[str]:
        return [*self._second.curve_notes]

    def _without_event(self, exposure: Array, times: Array) -> tuple[Array, Array]:
        """The prediction with Breslow's baseline, averaged over the covariates and residuals."""
        sample, model, timeline = self.sample, self._model, self._model.timeline
        design, generated = self._second.at(exposure)
        stratum = np.zeros(sample.n, np.intp) if sample.strata is None else sample.strata
        of_step = np.zeros(timeline.size, np.intp) if timeline.strata is None else timeline.strata
        count, score = int(stratum.max()) + 1, np.exp(model.coef @ design)
        share = sample.weights / sample.weights.sum()
        survival, influence = np.empty(len(times)), np.zeros((len(times), sample.size))
        for part in chunks(len(times), sample.n):
            reached, into = timeline.times <= times[part, None], influence[part]
            hazard = pick(sum_by(of_step, reached * model.hazard, count), stratum) * score
            terms = np.exp(-hazard) * share
            survival[part], by_eta = terms.sum(axis=1), -terms * hazard
            into[:, : sample.n] = terms - survival[part, None] * share
            by_hazard = pick(sum_by(stratum, -terms * score, count), of_step) * reached
            model.add_influence(by_hazard, by_eta @ design.T, into, self._second.generated)
            for regressors in generated:
                regressors.add_influence(by_eta, model.coef, into)
        return survival, influence


class CoxTwoStage(CoxSecondStage, Survival):
    def survival(self, exposure: Array, times: Array) -> tuple[Array, Array]:
        return self._without_event(exposure, times)
