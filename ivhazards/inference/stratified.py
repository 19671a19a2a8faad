"""A bootstrap that keeps the size of each arm in each stratum, as randomization does."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..caching import cached
from ..numerics.arrays import Array
from .resampling import Replicate, Resampler


@dataclass(frozen=True)
class WithinArms(Resampler):
    """Clusters that span arms or strata are drawn among themselves."""

    @cached
    def cells(self) -> Array:
        """Each unit's cell, numbered from 0."""
        sample = self.sample
        cells = (sample.instruments[0] == sample.instruments[0].max()).astype(np.intp)
        if sample.strata is not None:
            cells += 2 * sample.strata
        if sample.cluster is not None:
            shared = np.empty(self.sizes[0], dtype=np.intp)
            shared[sample.cluster] = cells
            shared[sample.cluster[shared[sample.cluster] != cells]] = -1
            cells = shared
        return np.unique(cells, return_inverse=True)[1]

    @cached
    def _layout(self) -> tuple[Array, Array, Array]:
        """The units in order of cell, and for each place, where its cell starts and its size."""
        sizes = np.bincount(self.cells)
        starts = np.cumsum(sizes) - sizes
        return np.argsort(self.cells, kind="stable"), starts.repeat(sizes), sizes.repeat(sizes)

    def _drawn(self, seed: int, number: int) -> Replicate:
        units, starts, sizes = self._layout
        drawn = units[starts + np.random.default_rng([seed, number]).integers(sizes)]
        return self._fit([np.bincount(drawn, minlength=len(units))])
