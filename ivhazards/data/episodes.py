"""An exposure that changes during follow-up."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..numerics.arrays import Array, pick, sum_by, take_fields
from ..numerics.risk_sets import RiskSets
from ..numerics.timeline import Timeline


@dataclass(frozen=True)
class Episodes:
    """Spans (start, stop] of constant `exposure` (columns, episodes), by subject and then time."""

    subject: Array
    start: Array
    stop: Array
    exposure: Array

    def take(self, subjects: Array) -> Episodes:
        """The episodes of these subjects, who may repeat, and are numbered anew."""
        counts = np.bincount(self.subject)
        firsts, counts = (np.cumsum(counts) - counts)[subjects], counts[subjects]
        owner = np.repeat(np.arange(len(subjects)), counts)
        within = np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]
        return replace(take_fields(self, firsts[owner] + within), subject=owner)

    def accumulated(self, until: float) -> Array:
        """Each subject's exposure, integrated over its follow-up to `until`."""
        length = np.minimum(self.stop, until) - np.minimum(self.start, until)
        return sum_by(self.subject, self.exposure * length, int(self.subject[-1]) + 1)

    def on(self, subjects: Timeline) -> Spells:
        """The episodes that hold a step of this timeline, on which nobody enters late."""
        follows = np.append(False, self.subject[1:] == self.subject[:-1])
        stop = subjects.risk.stop[self.subject]
        (changes,) = follows[1:].nonzero()
        stop[changes] = np.searchsorted(subjects.times, self.stop[changes], side="right")
        start = np.where(follows, np.roll(stop, 1), 0)
        (kept,) = (start < stop).nonzero()
        subject = self.subject[kept]
        cases = np.searchsorted(subject, subjects.cases, side="right") - 1
        risk = RiskSets(start[kept], stop[kept], subjects.size)
        return Spells(subject, pick(self.exposure, kept), Timeline(subjects.times, risk, cases))


@dataclass(frozen=True)
class Spells:
    """Episodes as the rows of a `timeline`. Each starts at step 0, or where the last stopped."""

    subject: Array
    exposure: Array
    timeline: Timeline

    @property
    def start(self) -> Array:
        assert self.timeline.risk.start is not None
        return self.timeline.risk.start

    @property
    def stop(self) -> Array:
        return self.timeline.risk.stop
