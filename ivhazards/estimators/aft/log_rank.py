"""The stratified log-rank statistic, for many sets of times at once."""

from __future__ import annotations

import numpy as np

from ...numerics.arrays import Array

_ARM, _CENSORED, _FLAGS = 1, 2, 3


class LogRank:
    """Observed minus expected events in `arm`, over the root of the hypergeometric variance.

    A search needs it hundreds of times, and sorting numbers is several times faster than finding
    their order. So each subject becomes one integer: its stratum, the bits of its time, which sort
    as the time does, and its status and arm. That costs a time its last few bits.
    """

    def __init__(self, arm: Array, strata: Array | None) -> None:
        self._labels, self._shift = arm.astype(np.int64), 0
        # For each place in the sorted order, the place at which its stratum ends.
        self._ends = np.full(len(arm), len(arm))
        if strata is not None:
            sizes, self._shift = np.bincount(strata), int(strata.max()).bit_length()
            self._labels |= strata.astype(np.int64) << (63 - self._shift)
            self._ends = np.repeat(np.cumsum(sizes), sizes)
        self._remaining = self._ends - np.arange(len(arm))

    def __call__(self, time: Array, event: Array) -> Array:
        """One statistic for each row of `time`, which is 0 if no event compares the arms."""
        m, n = time.shape
        keys = time.view(np.int64) >> self._shift
        keys |= _FLAGS
        keys ^= (event.view(np.int8) << 1) | _ARM
        keys |= self._labels
        keys.sort()
        keys = keys.ravel()
        flags = keys.astype(np.int8)
        in_arm = np.zeros(m * n + 1, dtype=np.int32 if m * n < 2**31 else np.int64)
        np.cumsum(flags & _ARM, out=in_arm[1:], dtype=in_arm.dtype)
        (cases,) = ((flags & _CENSORED) == 0).nonzero()
        row = cases // n
        # Tied events are neighbours, and come before those censored at their time.
        times = keys[cases] >> 2
        tied = (times[1:] == times[:-1]) & (row[1:] == row[:-1])
        events: Array | int = 1
        if tied.any():
            (firsts,) = np.concatenate([[True], ~tied, [True]]).nonzero()
            events, cases, row = firsts[1:] - firsts[:-1], cases[firsts[:-1]], row[firsts[:-1]]
        at_risk, before = self._remaining[cases - row * n], in_arm[cases]
        share = (in_arm[cases + at_risk] - before) / at_risk
        expected = events * share
        variance = expected * (1 - share)
        if not isinstance(events, int):
            variance *= (at_risk - events) / np.maximum(at_risk - 1, 1)
        excess = np.bincount(row, in_arm[cases + events] - before - expected, m)
        spread = np.sqrt(np.bincount(row, variance, m))
        return np.divide(excess, spread, out=np.zeros(m), where=spread > 0)
