"""What the estimators of a hazard difference share: a window of time."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ...data.sample import Sample
from ...errors import EstimationError
from ...inference.cumulative_effect import CumulativeEffect
from ...nuisance.models import NuisanceModels
from ...numerics.arrays import ROUNDING, Array
from ...wording import count
from ..base import Estimator
from ..capabilities import EffectOverTime


def default_max_time(sample: Sample) -> float:
    """The last event time with at least 5% of the subjects, and at least 10, still at risk."""
    timeline = sample.outcome.timeline()
    weight, number = timeline.risk.sums(sample.weights), timeline.risk.sums(np.ones(sample.n))
    # With delayed entry and short follow-up, no risk set need hold 5% of the subjects.
    for whole in sample.weights.sum(), weight.max():
        enough = (weight >= 0.05 * whole * (1 - ROUNDING)) & (number >= 10)
        if enough.any():
            return float(timeline.times[enough][-1])
    raise EstimationError(
        "No event time has 10 subjects at risk, so there is no default window. Give max_time."
    )


class AdditiveEstimator(Estimator):
    """An estimator on the window from the first entry to `max_time`."""

    def __init__(self, sample: Sample, nuisance: NuisanceModels, max_time: float | None) -> None:
        super().__init__(sample, nuisance)
        outcome, account = self.outcome, self.account
        end = default_max_time(sample) if max_time is None else max_time
        if end > outcome.end:
            end = outcome.end
            account.notes.append(f"Follow-up ends at {end:g}, and so does the window.")
        events = int((outcome.event_times <= end).sum())
        if not events:
            raise EstimationError(f"There are no events by max_time={end:g}. Raise it.")
        self.max_time = account.chosen["max_time"] = end
        self.window = np.array([outcome.start, end])
        span = f"time {outcome.start:g} to {end:g}, with {count(events, 'event')}"
        account.facts.append(("Window", span))

    def _effect_on(self, event: Array, **options: Any) -> tuple[CumulativeEffect, list[str]]:
        """This method's cumulative effect on another event, and its cautions."""
        order = np.lexsort((~event, self.outcome.time))
        other = replace(self.sample, outcome=self.outcome.of(event)).take(order)
        nuisance = NuisanceModels(other, (self.nuisance, order))
        fit = type(self)(other, nuisance, max_time=self.max_time, **options)
        over_time = fit.require(EffectOverTime)
        return over_time.path, fit.account.cautions + over_time.path_remarks()[1]
