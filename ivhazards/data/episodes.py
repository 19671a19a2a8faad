"""An exposure that changes during follow-up."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..numerics.arrays import Array, take_fields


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
