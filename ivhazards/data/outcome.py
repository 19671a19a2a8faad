"""When each subject was followed, and how that ended."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..numerics.arrays import Array, take_fields
from ..numerics.timeline import Timeline, lay_out


@dataclass(frozen=True)
class Outcome:
    """Follow-up over (entry, time], which ends in the event, a competing one, or censoring."""

    entry: Array | None
    time: Array
    event: Array
    competing: Array | None = None

    @property
    def start(self) -> float:
        return 0.0 if self.entry is None else float(self.entry.min())

    @property
    def end(self) -> float:
        return float(self.time.max())

    @property
    def event_times(self) -> Array:
        return self.time[self.event]

    def take(self, rows: Array) -> Outcome:
        return take_fields(self, rows)

    def of(self, event: Array) -> Outcome:
        """The same follow-up, with this as its only event."""
        return replace(self, event=event, competing=None)

    def timeline(
        self, until: float = np.inf, *, steps: Array | None = None, strata: Array | None = None
    ) -> Timeline:
        """The risk sets at the distinct event times up to `until`, or at the given `steps`."""
        return lay_out(self.entry, self.time, self.event, until=until, steps=steps, strata=strata)
