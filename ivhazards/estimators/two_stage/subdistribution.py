"""Two stages for the subdistribution hazard, which determines the event's cumulative incidence.

The second stage has the usual regressors, and its risk sets keep those with a competing event at
the weight K(t-) / K(T-). The additive fit is that of Ying, Xu and Murphy (2019). The proportional
one is Fine and Gray's, and like any two-stage Cox fit is an approximation for a rare outcome.
Censoring must be independent of everything.

>>> from ivhazards import datasets, ivaalen
>>> hip = datasets.load_hip()  # synthetic
>>> formula = "Surv(time, cause == 1) ~ screened | invited"
>>> options = {"competing": "cause == 2", "hazard": "subdistribution"}
>>> risks = ivaalen(formula, hip, method="2sri", **options).predict_incidence([0, 1], 9)
>>> bool(risks.risk_difference()["estimate"].item() < 0)
True
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from ...data.sample import Sample
from ...errors import EstimationError, OptionError
from ...nuisance.models import NuisanceModels
from ...numerics.arrays import Array, pick
from ...regression.cox import Cox
from ...regression.glm import with_intercept
from ...regression.subdistribution import (
    AdditiveSubdistribution,
    FineGray,
    carried_risk,
    carrying,
    censoring_timeline,
)
from ...wording import count
from ..additive.base import AdditiveEstimator
from ..base import Estimator
from ..capabilities import DirectEffect, EffectOverTime, Incidence, ScoreTest, Survival
from ..diagnostics import evident_bias
from ..grouping import grouping_caution
from .control_function import ControlFunction, CoxControlFunction, InteractedControlFunction
from .cox import CoxSecondStage
from .second_stage import SecondStage
from .substitution import Shifted, Substitution

_REFUSALS: Mapping[type, str] = {
    Survival: "A subdistribution hazard gives the event's risk. Use predict_incidence().",
    EffectOverTime: (
        "The effect on a subdistribution hazard is constant. For one that varies over time, use "
        'method="g" or "dr" with competing=.'
    ),
    ScoreTest: (
        "There is no score test for a subdistribution hazard. For the cause-specific hazard, use "
        'ivaalen(..., method="g") with competing=.'
    ),
}


def _carried(sample: Sample) -> Sample:
    if sample.outcome.competing is None:
        raise OptionError(
            'hazard="subdistribution" needs the competing events, as in competing="cause == 2".'
        )
    return replace(sample, outcome=carrying(sample.outcome, sample.weights))


class _Subdistribution(Estimator, Incidence):
    """What the two scales share."""

    refusals = _REFUSALS
    _second: SecondStage
    _model: Any

    def _describe(self) -> None:
        assert self.outcome.competing is not None
        others = count(int(self.outcome.competing.sum()), "event")
        self.account.facts += [
            ("Competing", f"{others}, whose subjects stay in the risk sets"),
            ("Assumes", "Censoring is independent of everything, the covariates included."),
        ]

    def _censoring_cautions(self, se: Array) -> list[str]:
        """The bias, to first order, from giving everyone one K if censoring follows a Cox model."""
        sample, model, p = self.sample, self._model, len(self.sample.source)
        timeline = censoring_timeline(self.outcome, model.timeline.times.max())
        if not timeline.size:
            return []
        design = with_intercept(self._second.design, sample.exposure)[1:]
        try:
            censoring = Cox(timeline, design, sample.weights, name="The model for censoring")
        except EstimationError:
            return ["Censoring could not be checked, as a Cox model for it does not converge."]
        risk, bread = carried_risk(model.timeline), model.score.bread[:p]
        by_eta = bread @ risk.by_censoring_hazard(model.score_by_log_weight())
        by_coef = by_eta @ pick(design, risk.rows).T / self._second.scale[:p, None]
        influence = sample.influences(by_coef @ censoring.score.influence)
        if evident_bias(self, by_coef @ censoring.coef, influence, se) is None:
            return []
        return [
            "Censoring depends on the exposure, the instrument or the covariates, which biases the "
            "weights of those with a competing event. End the analysis before that censoring, or "
            'use ivaalen(..., method="dr") with competing= and predict_incidence().'
        ]


class _Additive(_Subdistribution, AdditiveEstimator, DirectEffect):
    second_stage: ClassVar[type[SecondStage]]

    def __init__(
        self,
        sample: Sample,
        nuisance: NuisanceModels,
        *,
        max_time: float | None = None,
        offset: Array | float = 0.0,
        **stage_options: Any,
    ) -> None:
        carried = _carried(sample).outcome
        super().__init__(sample, nuisance, max_time)
        self._second = second = self.second_stage(sample, nuisance, **stage_options)
        self._model = AdditiveSubdistribution(
            carried, second.design, sample.weights, until=self.max_time, offset=offset
        )
        self.names, self.coef = second.names, self._model.coef / second.scale
        second.describe(self.account)
        self._describe()

    def _influence(self) -> Array:
        return self._second.influence(self._model.score)

    def diagnose(self, se: Array) -> list[str]:
        grouping = grouping_caution(self, se, until=self.max_time, ratio=False)
        return self._censoring_cautions(se) + grouping

    def curve_limit(self) -> float:
        return self.max_time

    def curve_notes(self, exposures: Array) -> list[str]:
        return [*self._second.curve_notes]

    def incidence(self, exposure: Array, times: Array) -> tuple[Array, Array]:
        """1 - exp(-A_0(t) - b'Z t) at the exposure, averaged over the covariates and residuals."""
        sample, model = self.sample, self._model
        (design, generated), share = (
            self._second.at(exposure),
            sample.weights / sample.weights.sum(),
        )
        hazard = model.cumulative_baseline(times)[:, None] + np.outer(times, model.coef @ design)
        terms = np.exp(-hazard) * share
        spared, by_eta = terms.sum(axis=1), terms * times[:, None]
        influence = sample.influences(spared[:, None] * share - terms)
        model.add_influence(times, spared, by_eta @ design.T, influence, self._second.generated)
        for part in generated:
            part.add_influence(by_eta, model.coef, influence)
        return 1 - spared, influence


class _Proportional(_Subdistribution, CoxSecondStage):
    regression, rare = FineGray, CoxControlFunction.rare

    def __init__(
        self, sample: Sample, nuisance: NuisanceModels, *, ties: str = "breslow", **options: Any
    ) -> None:
        if ties != "breslow":
            raise OptionError('hazard="subdistribution" has only Breslow\'s ties. Leave out ties.')
        super().__init__(_carried(sample), nuisance, ties=ties, **options)
        self._describe()

    @classmethod
    def data_cautions(cls, sample: Sample) -> list[str]:
        if (share := np.average(sample.outcome.event, weights=sample.weights)) <= cls.rare:
            return []
        return [
            "Two-stage Fine-Gray estimates are approximations for a rare outcome, and "
            f"{share:.1%} of the subjects had the event. The estimate may be biased, usually "
            "towards no effect. ivaalen() with the same options needs no rare outcome."
        ]

    def diagnose(self, se: Array) -> list[str]:
        return self._censoring_cautions(se) + grouping_caution(self, se, ratio=True)

    def incidence(self, exposure: Array, times: Array) -> tuple[Array, Array]:
        spared, influence = self._without_event(exposure, times)
        return 1 - spared, -influence


class AdditiveControlFunction(_Additive):
    second_stage = InteractedControlFunction


class FineGrayControlFunction(_Proportional):
    second_stage = ControlFunction


class _Substituted(Shifted):
    shows = "incidence"


class AdditiveSubstitution(_Substituted, _Additive):
    second_stage, control_function = Substitution, AdditiveControlFunction


class FineGraySubstitution(_Substituted, _Proportional):
    second_stage, control_function = Substitution, FineGrayControlFunction
