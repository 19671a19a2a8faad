"""Inference on a cumulative effect: limits, bands, and tests against straight lines."""

from __future__ import annotations

import numpy as np

from .. import checks
from ..errors import OptionError
from ..numerics.arrays import Array, rms
from .cumulative_effect import CumulativeEffect
from .variance import critical_value


def elapsed(edges: Array, times: Array) -> Array:
    """The time spent in each piece by each time."""
    return np.clip(times, edges[:-1, None], edges[1:, None]) - edges[:-1, None]


class Lines:
    """A path's slopes between `edges`, and draws of the path jointly with them."""

    def __init__(
        self, path: CumulativeEffect, edges: Array, influence: Array | None = None
    ) -> None:
        self.path, self.edges, self.slopes = path, edges, path.slopes(edges)
        self.influence = path.slope_influence(edges) if influence is None else influence
        self._kept: dict[tuple[int, int, float], tuple[Array, Array, Array]] = {}

    def draws(
        self, n_resamples: int, seed: int, until: float = np.inf
    ) -> tuple[Array, Array, Array]:
        """The grid, and draws of the path and the slopes. The latest are kept for other tests."""
        key = *checks.resampling(n_resamples, seed), until
        if key not in self._kept:
            times = self.path.grid(until)
            if not len(times):
                raise OptionError(f"There are no events by time {until:g}. Raise max_time.")
            extra = self.influence.reshape(self.slopes.size, -1)
            paths, slopes = self.path.draws(times, extra, *key[:2])
            self._kept = {key: (times, paths, slopes.reshape(*self.slopes.shape, -1))}
        return self._kept[key]

    def departure(
        self, n_resamples: int, seed: int, until: float = np.inf
    ) -> tuple[Array, Array, Array]:
        """The grid, and the path's distance from the lines: observed, and drawn under the null."""
        times, paths, slopes = self.draws(n_resamples, seed, until)
        spent = elapsed(self.edges, times)
        return times, self.path.at(times) - self.slopes @ spent, paths - spent.T @ slopes

    def band(self, se: Array, level: float, n_resamples: int, seed: int) -> Array:
        """The half-widths of a band for each term, at times with these standard errors.

        Early standard errors rest on a few events, and a band proportional to them covers too
        seldom. Its width therefore levels off at the standard error a quarter of the way along.
        """
        paths = self.draws(n_resamples, seed)[1]
        drawn = rms(paths)
        floor = drawn[:, [drawn.shape[1] // 4]]
        largest = np.abs(paths / np.hypot(drawn, floor)[..., None]).max(axis=1)
        multiple = np.quantile(largest, checks.confidence(level), axis=1)[:, None]
        return np.maximum(multiple * np.hypot(se, floor), critical_value(level) * se) * (se > 0)
