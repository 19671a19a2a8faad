"""Event times that are grouped, as when deaths are dated at survey waves."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..data.sample import Sample
from ..numerics.arrays import Array
from ..wording import count
from .base import Account, Estimator
from .diagnostics import MATTERS


def grouping_caution(
    fit: Estimator, se: Array, *, until: float = np.inf, ratio: bool, remedy: str | None = None
) -> list[str]:
    """Pooling ties has a relative bias of about the share that fail together.

    For a log hazard ratio it is half of that.
    """
    timeline, weights, p = fit.outcome.timeline(until), fit.sample.weights, len(fit.sample.source)
    if timeline.size == len(timeline.cases):
        return []
    events, at_risk = timeline.counts(weights), timeline.risk.sums(weights)
    # The share of an event's risk set that has the event with it, averaged over the events.
    together = ((events**2 - timeline.counts(weights**2)) / at_risk).sum() / events.sum()
    bias = together * np.abs(fit.coef[:p]) / (2 if ratio else 1)
    if not (bias > MATTERS * se[:p]).any():
        return []
    if remedy is None:
        methods = 'method="g"' if ratio else 'method="g" or "dr"'
        remedy = f'If the times mark the ends of intervals, use ties="grouped" with {methods}'
    return [
        f"The event times are grouped: on average an event ties with {together:.1%} of those at "
        f"risk. That biases the estimate by roughly {np.nanmax(bias / se[:p]):.1f} standard "
        f"errors. {remedy}."
    ]


def on_waves(sample: Sample, account: Account) -> Sample:
    """The sample with each censoring moved back to the last event time that it is known to pass."""
    outcome = sample.outcome
    waves = np.concatenate([[0.0], np.unique(outcome.event_times)])
    time = waves[np.searchsorted(waves, outcome.time, side="right") - 1]
    if outcome.entry is not None:
        time = np.maximum(time, outcome.entry)
    account.notes.append(f"Times mark the ends of {count(len(waves) - 1, 'interval')}.")
    if moved := int(((time < outcome.time) & (time < waves[-1])).sum()):
        account.notes.append(
            f"{count(moved, 'subject')} censored within an interval, whose state at its end is "
            "unknown, count up to its start."
        )
    widths = np.diff(waves)
    if len(widths) > 2 and np.allclose(widths[1:], 2 * widths[0], atol=0):
        account.cautions.append(
            "The first interval is half as long as the others, as it is when events are dated at "
            'the middle of their interval. ties="grouped" needs them dated at its end.'
        )
    return replace(sample, outcome=replace(outcome, time=time))
