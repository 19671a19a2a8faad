"""Sums over risk sets, and over each subject's time at risk, in linear time."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from math import prod

import numpy as np

from ..caching import cached
from .arrays import BLOCK, Array, Rows, chunks, pick, sum_by, sum_from, sum_to

# Two matrices on the given subjects. Their products are too many to hold for everyone at once.
Factors = Callable[[Rows], tuple[Array, Array]]

# From this many products a subject, matrix products over short blocks beat running sums.
_WIDE = 600
_SHORT = 160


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
        most = max(1, BLOCK // (shape[0] * shape[1]))
        for steps, tail, left, right, last_steps in self._forward(factors, shape, most, first):
            running = np.empty((*shape, len(last_steps) + 1))
            running[..., 0] = tail
            np.multiply(left[:, None, ::-1], right[None, :, ::-1], out=running[..., 1:])
            np.cumsum(running, axis=-1, out=running)
            gone = np.searchsorted(last_steps, np.arange(steps.start, steps.stop))
            yield steps, pick(running, len(last_steps) - gone)

    def mixed_moments(
        self, factors: Factors, shape: tuple[int, int], first: int = 0
    ) -> Iterator[tuple[slice, Callable[[Array], Array]]]:
        """The same sums, as a function that adds them over a with weights (a, steps).

        Fewer weights than the block has steps are those of its last steps.
        """
        if shape[0] * shape[1] < _WIDE:
            for steps, sums in self.moments(factors, shape, first):
                yield steps, partial(_mix_running, sums)
            return
        for steps, tail, left, right, last_steps in self._forward(factors, shape, _SHORT, first):
            present = last_steps[:, None] >= np.arange(steps.start, steps.stop)
            yield steps, partial(_mix_directly, tail, left, right, present)

    def integrate(
        self, factors: Factors, gains: Callable[[slice], Array], shape: tuple[int, int, int]
    ) -> Array:
        """For each subject, the factors' products times gains (m, a, c, steps), while at risk."""

        def accrue(before: Array, steps: slice, left: Array, last: Array) -> tuple[Array, Array]:
            running = gains(steps)
            running[..., 0] += before
            np.cumsum(running, axis=-1, out=running)
            return np.einsum("mack,ak->mck", pick(running, last), left), running[..., -1]

        return self._accrue(factors, accrue, shape, max(1, BLOCK // prod(shape)))

    def integrate_mixed(
        self,
        factors: Factors,
        gains: Callable[[slice], tuple[Array, Array]],
        shape: tuple[int, int, int],
    ) -> Array:
        """The same, for gains that are products of weights (a, steps) and values (m, c, steps)."""

        def whole(steps: slice) -> Array:
            weights, values = gains(steps)
            return weights[:, None] * values[:, None]

        def accrue(before: Array, steps: slice, left: Array, last: Array) -> tuple[Array, Array]:
            weights, values = gains(steps)
            present = np.arange(weights.shape[1])[:, None] <= last
            flat = values.reshape(-1, weights.shape[1])
            inside = flat @ (weights.T @ left * present)
            reached = _times(before, left) + inside.reshape(*values.shape[:2], len(last))
            after = (flat @ weights.T).reshape(*values.shape[:2], -1).transpose(0, 2, 1)
            return reached, before + after

        if prod(shape) < _WIDE:
            return self.integrate(factors, whole, shape)
        return self._accrue(factors, accrue, shape, _SHORT)

    def _forward(
        self, factors: Factors, shape: tuple[int, int], most: int, first: int
    ) -> Iterator[tuple[slice, Array, Array, Array, Array]]:
        """Blocks of steps, the sum over those who stay throughout, and the others' records."""
        edges, lows, lasts = self._blocks(most, first)
        for j, tail in enumerate(self._tails(factors, shape, lasts)):
            inner = slice(lows[j], lasts[j])
            yield (
                slice(*edges[j : j + 2]),
                tail,
                *self._signed(factors, inner),
                self._records[0][inner],
            )

    def _accrue(
        self,
        factors: Factors,
        accrue: Callable[[Array, slice, Array, Array], tuple[Array, Array]],
        shape: tuple[int, int, int],
        most: int,
    ) -> Array:
        """`accrue` takes the gains so far through a block, and serves those who leave inside it."""
        m, a, c = shape
        last_steps, rows, _ = self._records
        edges, lows, lasts = self._blocks(most, 0)
        totals, before = np.zeros((m, len(last_steps))), np.zeros(shape)
        for j, last in enumerate(lasts):
            inner, steps = slice(lows[j], last), slice(*edges[j : j + 2])
            left, right = self._signed(factors, inner)
            reached, before = accrue(before, steps, left, last_steps[inner] - steps.start)
            totals[:, inner] = np.einsum("mck,ck->mk", reached, right)
            for part in chunks(lows[j + 1], a + m * c, first=last):
                left, right = self._signed(factors, part)
                totals[:, part] = np.einsum("mck,ck->mk", _times(before, left), right)
        return totals if rows is None else sum_by(rows, totals, len(self.stop))

    @cached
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

    def _blocks(self, most: int, first: int) -> tuple[Array, Array, Array]:
        """Edges of blocks of steps, and the first record of each one's first and last steps.

        A crowded step always ends its block, where a matrix product takes its subjects together.
        """
        last_steps = self._records[0]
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
                for part in chunks(bounds[j + 1], sum(shape), first=bounds[j]):
                    left, right = self._signed(factors, part)
                    sums[j] += left @ right.T
            return sums

        bounds = [*cuts, len(self._records[0])]
        stride = max(1, 16 * BLOCK // (shape[0] * shape[1]))
        later = totals([*cuts[stride::stride], bounds[-1]])
        for group, low in enumerate(range(0, len(cuts), stride)):
            yield from totals(bounds[low : low + stride + 1])[:-1] + later[group]


def _mix_running(sums: Array, weights: Array) -> Array:
    return np.einsum("ak,ack->ck", weights, sums[..., -weights.shape[1] :])


def _mix_directly(tail: Array, left: Array, right: Array, present: Array, weights: Array) -> Array:
    return tail.T @ weights + right @ (left.T @ weights * present[:, -weights.shape[1] :])


def _times(gains: Array, left: Array) -> Array:
    """Gains (m, a, c) summed over a with each subject's factor, as one matrix product."""
    m, a, c = gains.shape
    return (gains.transpose(0, 2, 1).reshape(m * c, a) @ left).reshape(m, c, left.shape[1])
