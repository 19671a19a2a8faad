"""Recognize start-stop rows that are pieces of the same subjects' follow-up.

A piece starts when a censored row with the same baseline values stops. With rounded times, rows of
different people meet in that way too, so the count is compared with what chance gives.
"""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from ...numerics.arrays import Array
from ..design import Predictors

# Fewer meetings than this, or than this share of the rows, are no evidence.
_FEWEST, _SMALLEST_SHARE = 10, 0.02
# At a cut point that everyone shares, the rest of the rows that start may be new subjects.
_SHARE_CONTINUED = 0.6
# The clock's tick is read from the shortest steps between starts, allowing for a few stray ones.
_TICK_QUANTILE = 0.05
# Ticks differ by this share when days are given as rounded years, or months as days.
_TICK_ERROR = 0.1


def looks_split(entry: Array, time: Array, censored: Array, predictors: Predictors) -> bool:
    late = entry > entry.min()
    enough = max(_FEWEST, _SMALLEST_SHARE * len(time))
    if pd.Series(entry[late]).isin(time[censored]).sum() < enough:
        return False
    codes, grid = pd.factorize(np.concatenate([entry, time]), sort=True)
    start, stop = np.split(codes, 2)
    size = len(grid) + 1
    spanning = np.cumsum(np.bincount(start + 1, minlength=size) - np.bincount(stop, minlength=size))
    moves = _neighbouring_times(start, grid)
    at_common_cut = late & (spanning[start] == 0)

    # The covariates sharpen the match, unless it is their changes that the rows record.
    instruments = list(predictors.instruments.values.T)
    rest = [*predictors.covariates.values.T, predictors.covariates.strata, predictors.cluster]
    for columns in instruments, [*instruments, *(c for c in rest if c is not None)]:
        cell = size * _profiles(columns)
        stops = pd.Series((cell + stop)[censored]).value_counts(sort=False)
        met = _meetings((cell + start)[late], stops)
        chance = max(_meetings((cell + moved)[late], stops) for moved in moves)
        at_cuts = _meetings((cell + start)[at_common_cut], stops)
        if met - chance >= enough and (met > 2 * chance + 3 * np.sqrt(met) or met == late.sum()):
            return True
        if at_cuts >= max(enough, _SHARE_CONTINUED * at_common_cut.sum()):
            return True
    return False


def _neighbouring_times(start: Array, grid: Array) -> list[Array]:
    """The starts moved a little earlier and later, to where they can meet a stop only by chance.

    Times are positions in `grid`, and one past its end meets nothing. A time at which several rows
    start moves to the next time of a start, and any other by one tick of the clock.
    """
    counts = np.bincount(start)
    starts = np.flatnonzero(counts)
    tick = np.quantile(np.diff(grid[starts]), _TICK_QUANTILE, method="lower")
    moves = []
    for step in (-1, 1):
        wanted = grid[starts] + step * tick
        found = pd.Index(grid).get_indexer(wanted, "nearest", tolerance=_TICK_ERROR * tick)
        moved = np.where(counts[starts] > 2, np.roll(starts, -step), found)
        moves.append(np.where(moved < 0, len(grid), moved)[np.cumsum(counts > 0)[start] - 1])
    return moves


def _profiles(columns: Iterable[Array]) -> Array:
    """A code for each combination of values."""
    rng = np.random.default_rng(0)
    return pd.factorize(sum(rng.uniform(1, 2) / (np.ptp(c) or 1) * c for c in columns))[0]


def _meetings(starts: Array, stops: pd.Series) -> int:
    """How many starts can each be paired with a stop of their own; `stops` has counts by cell."""
    cell = stops.index.get_indexer(starts)
    return int(np.minimum(np.bincount(cell[cell >= 0], minlength=len(stops)), stops).sum())
