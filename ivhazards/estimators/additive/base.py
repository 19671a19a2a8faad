"""What the estimators of a hazard difference share: the window, the path and the score test."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ...data.sample import Sample
from ...errors import EstimationError, OptionError
from ...inference.cumulative_effect import CumulativeEffect
from ...inference.inversion import Scores
from ...nuisance.censoring import Censoring
from ...nuisance.instrument import Instruments
from ...numerics.arrays import Array
from ...numerics.timeline import lay_out
from ..base import Estimator


def default_max_time(sample: Sample) -> float:
    """The last event time with at least 5% of the subjects, and at least 10, still at risk."""
    timeline = lay_out(sample.entry, sample.time, sample.event)
    weight, count = timeline.risk.sums(sample.weights), timeline.risk.sums(np.ones(sample.n))
    # With delayed entry and short follow-up, no risk set need hold 5% of the subjects.
    for whole in sample.weights.sum(), weight.max():
        enough = (weight >= 0.05 * whole * (1 - 1e-9)) & (count >= 10)
        if enough.any():
            return float(timeline.times[enough][-1])
    raise EstimationError(
        "No event time has 10 subjects at risk, so there is no default window. Give max_time."
    )


class AdditiveEstimator(Estimator):
    """An estimator on the window from the first entry to `max_time`."""

    censoring: Censoring | None = None

    def __init__(self, sample: Sample, max_time: float | None) -> None:
        super().__init__(sample)
        self.start = 0.0 if sample.entry is None else float(sample.entry.min())
        self.max_time = default_max_time(sample) if max_time is None else max_time
        if self.max_time > sample.time[-1]:
            self.max_time = float(sample.time[-1])
            self.notes.append(f"Follow-up ends at {self.max_time:g}, and so does the window.")
        if not (sample.event & (sample.time <= self.max_time)).any():
            raise EstimationError(f"There are no events by max_time={self.max_time:g}. Raise it.")
        self.chosen["max_time"] = self.max_time

    @property
    @abstractmethod
    def path(self) -> CumulativeEffect:
        """The cumulative effect. Keeping it here would make a cycle that delays freeing memory."""

    def path_remarks(self) -> tuple[list[str], list[str]]:
        """Notes and cautions that concern the path alone."""
        return [], []

    @cached_property
    def instruments(self) -> Instruments:
        return Instruments(self.sample)

    def survival_limit(self) -> float:
        return self.max_time

    def competing(
        self, event: Array, options: dict[str, Any]
    ) -> tuple[CumulativeEffect, list[str]]:
        """A process with mean zero if the exposure has no effect on this other cause, and cautions.

        It is the method's own cumulative effect on that cause.
        """
        other = replace(self.sample, event=event)
        other = other.take(np.lexsort((~event, other.time)))
        fit = type(self)(other, **{**options, **self.chosen})
        return fit.path, fit.cautions + fit.path_remarks()[1]

    def scores(self) -> Scores:
        """Martinussen et al. (2017), eq. 6, integrated over the window for a constant effect b.

        It reduces to sum Gc [1 - (1 - d) exp(b T X)], with T and d cut at max_time. With censoring
        weights, those who survive the whole window stand in for the censored.
        """
        sample, censoring, end = self.sample, self.censoring, self.max_time
        if sample.entry is not None or not len(sample.exposure):
            raise OptionError(
                "The score test needs every subject's exposure, and follow-up from time 0. "
                "With delayed entry or two samples, use confint() or bootstrap()."
            )
        stages = self.instruments.separately()
        values = np.array([stage.value for stage in stages])
        alive = ~(sample.event & (sample.time <= end))
        weights, dose = sample.weights, sample.effects * np.minimum(sample.time, end)
        if censoring is not None:
            steps = censoring.steps_at(end)
            alive &= sample.time >= end
            weights = weights * censoring.weights(steps)

        def scores(effect: Array) -> tuple[Array, Array]:
            exponent = np.where(alive, effect @ dose, -np.inf)
            # The test is the same on any scale, so the largest term is kept at 1.
            survivors = weights * np.exp(exponent - exponent.max())
            terms = values * survivors
            influence = sample.influences(terms.copy())
            for j, stage in enumerate(stages):
                stage.pull(survivors[None], influence[j : j + 1])
            if censoring is not None:
                censoring.pull_weights(steps, terms, influence)
            return terms.sum(axis=1), influence

        return scores
