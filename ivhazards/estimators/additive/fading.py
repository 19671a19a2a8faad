"""A recursion whose denominator nears zero without crossing it."""

from __future__ import annotations

import numpy as np

from ...numerics.arrays import Array
from ...numerics.timeline import Timeline
from .base import AdditiveEstimator

_JUMP = 0.4  # one event's step in B, per standard deviation of the exposure
_INFLATION = 2.0  # the standard error, over what the steps before a jump account for


def fading_caution(
    fit: AdditiveEstimator, timeline: Timeline, steps: Array, scale: Array, remedy: str
) -> list[str]:
    """`steps` are dB times `scale`. A late jump among a few subjects often does no harm."""
    sample, outcome = fit.sample, fit.outcome
    per_event = np.abs(steps).max(axis=0) / timeline.counts(np.ones(sample.n))
    if not (jumps := np.flatnonzero(per_event > _JUMP)).size:
        return []
    entry = outcome.start if outcome.entry is None else outcome.entry
    person_time = sample.weights @ (np.minimum(outcome.time, fit.max_time) - entry).clip(0)
    parts = steps * timeline.risk.sums(sample.weights) / person_time
    before = np.linalg.norm(parts[:, : jumps[0]], axis=1) / scale
    if (np.linalg.norm(fit.influence[: len(steps)], axis=1) < _INFLATION * before).all():
        return []
    return [
        f"The estimator's denominator comes near zero at time {timeline.times[jumps[0]]:g}, where "
        "the instrument hardly predicts the exposure among those at risk. The cumulative effect "
        f"jumps there, so the estimate and its standard error are unreliable. {remedy}."
    ]
