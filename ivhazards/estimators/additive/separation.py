"""How far the arms' exposures still differ among those at risk, which crossover wears away."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...data.sample import Sample
from ...numerics.arrays import Array, centred, pick, rms, thin
from ...numerics.timeline import Timeline

# The default window ends before the difference falls below this share of its peak, or its F below
# this value. The validation page has the simulations behind both.
FADED, WEAK = 1 / 3, 10.0
WINDOW_RULE = (
    "it ends before the instrument's effect on the exposure of those at risk falls below a third "
    f"of its peak, or its F below {WEAK:g}"
)
_MOST_TIMES = 1000
_CONSTANT = 1e-12  # a variance, as a share of that in the whole sample, that is rounding error


@dataclass(frozen=True)
class Separation:
    """The regression of current exposure on Gc among those at risk, as (effects, `times`)."""

    times: Array
    slope: Array
    f_statistic: Array

    @classmethod
    def of(cls, sample: Sample, gc: Array, until: float) -> Separation:
        assert sample.episodes is not None
        times = sample.outcome.timeline(until).times
        times = times[thin(len(times), _MOST_TIMES)]
        grid = sample.outcome.timeline(steps=times)
        spells = sample.episodes.on(Timeline(times, grid.risk, grid.cases[:0]))
        x = effects_of(sample, spells.exposure, spells.subject)
        x, g = centred(x) / rms(centred(x))[:, None], pick(gc, spells.subject)
        weights, total = sample.weights[spells.subject], grid.risk.sums(sample.weights)

        def mean(values: Array) -> Array:
            return spells.timeline.risk.sums(values * weights) / total

        mean_x, mean_g = mean(x), mean(g)
        cross = mean(g * x) - mean_g * mean_x
        var_x, var_g = mean(x * x) - mean_x**2, mean(g * g) - mean_g**2
        cross[(var_x < _CONSTANT) | (var_g < _CONSTANT)] = 0.0
        var_g = np.maximum(var_g, _CONSTANT)
        explained = cross**2 / var_g
        left = np.maximum(var_x - explained, _CONSTANT)
        return cls(times, cross / var_g, (grid.risk.sums(np.ones(sample.n)) - 2) * explained / left)

    def last_clear_time(self) -> float:
        """The last time before the difference fades. A slow start does not count as that."""
        strong = self.f_statistic >= WEAK
        was_strong = np.logical_or.accumulate(strong, axis=1)
        size = self.slope * np.sign(self.slope.sum(axis=1, keepdims=True))
        # An instrument that is weak throughout is judged by its slope alone.
        begun = was_strong | ~strong.any(axis=1, keepdims=True)
        faded = begun & (size < FADED * np.maximum.accumulate(size, axis=1))
        (ended,) = (faded | (was_strong & ~strong)).any(axis=0).nonzero()
        return float(self.times[max(ended[0] - 1, 0) if len(ended) else -1])

    def first_weak_time(self, until: float) -> float | None:
        weak = self.times[(self.f_statistic < WEAK).any(axis=0) & (self.times <= until)]
        return float(weak[0]) if len(weak) else None

    def slow_start(self) -> float | None:
        """When the instrument becomes strong, if it is weak at first."""
        strong = self.f_statistic.min(axis=0) >= WEAK
        return float(self.times[strong.argmax()]) if strong.any() and not strong[0] else None


def effects_of(sample: Sample, exposure: Array, subject: Array) -> Array:
    """One row for each effect, from the exposure columns of these subjects' episodes."""
    values = exposure[list(sample.source)]
    return values if sample.modifiers is None else values * pick(sample.modifiers, subject)
