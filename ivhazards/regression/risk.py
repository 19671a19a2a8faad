"""Sums over risk sets, and over each subject's time at risk, in linear time."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import BLOCK, Array, Rows, pick, slabs, sum_by, sum_from, sum_to

# Two matrices on the given subjects. Their products are too many to hold for everyone at once.
Factors = Callable[[Rows], tuple[Array, Array]]


@dataclass(frozen=True)
class RiskSets:
    """Subject i is at risk at the steps start[i] <= k < stop[i], out of `size` steps."""

    start: Array | None
    stop: Array
    size: int

    def sums(self, values: Array) -> Array:
        """At each step, the sum of `values` over those at risk."""
        leaving = sum_by(self.stop, values, self.size + 1)
        if self.start is not None:
            leaving -= sum_by(self.start, values, self.size + 1)
        return sum_from(leaving[..., 1:])

    def integrals(self, gains: Array) -> Array:
        """For each subject, the sum of `gains` over its steps at risk."""
        running = sum_to(gains)
        totals = pick(running, self.stop)
        return totals if self.start is None else totals - pick(running, self.start)

    def moments(
        self, factors: Factors, shape: tuple[int, int], first: int = 0
    ) -> Iterator[tuple[slice, Array]]:
        """The risk-set sums of the factors' products, (a, c, steps), a block of steps at a time."""
        edges, lows, lasts = self._blocks(shape[0] * shape[1], first)
        last_steps = self._records[0]
        for j, tail in enumerate(self._tails(factors, shape, lasts)):
            left, right = self._signed(factors, slice(lows[j], lasts[j]))
            running = np.empty((*shape, left.shape[1] + 1))
            running[..., 0] = tail
            np.multiply(left[:, None, ::-1], right[None, :, ::-1], out=running[..., 1:])
            np.cumsum(running, axis=-1, out=running)
            gone = np.searchsorted(last_steps[lows[j] : lasts[j]], np.arange(*edges[j : j + 2]))
            yield slice(edges[j], edges[j + 1]), pick(running, left.shape[1] - gone)

    def integrate(
        self, factors: Factors, gains: Callable[[slice], Array], shape: tuple[int, int, int]
    ) -> Array:
        """For each subject, the factors' products times gains (m, a, c, steps), while at risk."""
        m, a, c = shape
        last_steps, rows, _ = self._records
        edges, lows, lasts = self._blocks(m * a * c, 0)
        totals = np.zeros((m, len(last_steps)))
        before = np.zeros(shape)
        for j, last in enumerate(lasts):
            running = gains(slice(edges[j], edges[j + 1]))
            running[..., 0] += before
            np.cumsum(running, axis=-1, out=running)
            before = running[..., -1]
            inner = slice(lows[j], last)
            left, right = self._signed(factors, inner)
            reached = pick(running, last_steps[inner] - edges[j])
            totals[:, inner] = np.einsum(
                "mck,ck->mk", np.einsum("mack,ak->mck", reached, left), right
            )
            for part in slabs(lows[j + 1], a + m * c, first=last):
                left, right = self._signed(factors, part)
                totals[:, part] = np.einsum("mck,ck->mk", before.transpose(0, 2, 1) @ left, right)
        return totals if rows is None else sum_by(rows, totals, len(self.stop))

    @cached_property
    def _records(self) -> tuple[Array, Array | None, Array | None]:
        """Last steps in order, with their subjects and signs. A late entry is a negative exit."""
        if self.start is None and (np.diff(self.stop) >= 0).all():
            return self.stop - 1, None, None
        n = len(self.stop)
        ends = self.stop if self.start is None else np.concatenate([self.stop, self.start])
        order = np.argsort(ends, kind="stable")
        return ends[order] - 1, order % n, np.where(order < n, 1.0, -1.0)

    def _signed(self, factors: Factors, records: slice) -> tuple[Array, Array]:
        _, rows, signs = self._records
        if rows is None or signs is None:
            return factors(records)
        left, right = factors(rows[records])
        return left * signs[records], right

    def _blocks(self, width: int, first: int) -> tuple[Array, Array, Array]:
        """Edges of blocks of steps, and the first record of each one's first and last steps.

        A crowded step always ends its block, where a matrix product takes its subjects together.
        """
        last_steps = self._records[0]
        most = max(1, BLOCK // width)
        crowded = last_steps[most::most] + 1
        edges = np.union1d(crowded[crowded > first], [*range(first, self.size, most), self.size])
        edges = edges.astype(np.intp)
        return edges, np.searchsorted(last_steps, edges), np.searchsorted(last_steps, edges[1:] - 1)

    def _tails(self, factors: Factors, shape: tuple[int, int], cuts: Array) -> Iterator[Array]:
        """The sum of the products from each cut on.

        They are added up from the end, since subtracting from a total would lose the small late
        sums. Groups of cuts bound the memory.
        """

        def totals(bounds: list[int]) -> Array:
            sums = np.zeros((len(bounds), *shape))
            for j in reversed(range(len(bounds) - 1)):
                sums[j] = sums[j + 1]
                for part in slabs(bounds[j + 1], sum(shape), first=bounds[j]):
                    left, right = self._signed(factors, part)
                    sums[j] += left @ right.T
            return sums

        bounds = [*cuts, len(self._records[0])]
        stride = max(1, 16 * BLOCK // (shape[0] * shape[1]))
        later = totals([*cuts[stride::stride], bounds[-1]])
        for group, low in enumerate(range(0, len(cuts), stride)):
            yield from totals(bounds[low : low + stride + 1])[:-1] + later[group]


@dataclass(frozen=True)
class Timeline:
    """Steps in time, who is at risk at each, and the subjects whose last step holds their event."""

    times: Array
    risk: RiskSets
    cases: Array
    strata: Array | None = None

    @property
    def size(self) -> int:
        return self.risk.size

    @cached_property
    def case_steps(self) -> Array:
        return self.risk.stop[self.cases] - 1

    def counts(self, values: Array) -> Array:
        """At each step, the sum of `values` over those with an event there."""
        return sum_by(self.case_steps, pick(values, self.cases), self.size)


def timeline(
    entry: Array | None,
    time: Array,
    event: Array,
    *,
    until: float = np.inf,
    steps: Array | None = None,
    strata: Array | None = None,
) -> Timeline:
    """Lay subjects on the distinct event times up to `until`, or on the given `steps`.

    Each stratum has its own run of steps, one after another.
    """
    cases = np.flatnonzero(event & (time <= until))
    times = np.unique(time[cases]) if steps is None else steps
    stop = np.searchsorted(times, time, side="right")
    start = None if entry is None else np.searchsorted(times, entry, side="right")
    if strata is None:
        return Timeline(times, RiskSets(start, stop, len(times)), cases)
    span = len(times) + 1
    base = strata.astype(np.int64) * span
    keys = np.unique((base + stop)[cases])
    start = np.searchsorted(keys, base if start is None else base + start, side="right")
    stop = np.searchsorted(keys, base + stop, side="right")
    return Timeline(times[keys % span - 1], RiskSets(start, stop, len(keys)), cases, keys // span)
