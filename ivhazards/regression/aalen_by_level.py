"""Aalen's regression with one factor as the effect modifier, without its wide matrices.

The design can be rewritten so that most variables are zero outside one level, and only a few are
shared. Each step's matrix is then block diagonal with a border. Eliminating each level's block
leaves a small system for the shared variables.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..influence.hazard_score import GeneratedRegressors
from ..numerics.arrays import Array, pick, products, rms
from ..numerics.levels import Levels, centred_span
from ..numerics.memory import require_room
from ..numerics.progress import tracked
from ..numerics.timeline import Timeline
from .additive import Solution, sweep
from .glm import independent

_ZERO = 1e-10  # the share of a variable that is rounding error
_NULL = 1e-13  # the same for a sum of squares


@dataclass(frozen=True)
class LevelDesign:
    """A level's variables: the `own` ones, its exposure first, and then the shared ones.

    They are at `columns` in the rewritten design.
    """

    rows: Array
    values: Array
    own: int
    columns: Array
    generated: tuple[GeneratedRegressors, ...]


@dataclass(frozen=True)
class BorderedDesign:
    """A design as `mixing @` the rewritten one, which starts with each level's exposure."""

    levels: list[LevelDesign]
    mixing: Array


def bordered(
    design: Array, effects: int, levels: Levels | None, generated: Sequence[GeneratedRegressors]
) -> BorderedDesign | None:
    """The design rewritten, or None if it cannot be or would be no cheaper."""
    if levels is None or len(levels) != effects:
        return None
    covariates = design[effects:]
    exposures = [centred_span(pick(design[:effects], rows))[1].values for rows in levels]
    own, shared = _own_and_shared(covariates, levels)
    widths = np.array([len(each) for each in own])
    if (
        any(len(x) > 1 for x in exposures)
        or widths.sum() + len(shared) != len(covariates)
        or ((1 + widths + len(shared)) ** 2).sum() > len(design) ** 2
    ):
        return None
    values, columns, ends = [], [], effects + np.cumsum(widths)
    gram, cross = np.zeros((2, len(design), len(design)))
    for j, rows in enumerate(levels):
        whole = pick(design, rows)
        local = np.vstack([exposures[j], own[j] @ whole[effects:]])
        values.append(np.vstack([local / rms(local)[:, None], whole[effects:][shared]]))
        columns.append(np.r_[j, ends[j] - widths[j] : ends[j], ends[-1] : len(design)])
        gram[np.ix_(columns[j], columns[j])] += values[j] @ values[j].T
        cross[columns[j]] += values[j] @ whole.T
    if len(independent(gram)) < len(gram):
        return None
    mixing, found = np.linalg.solve(gram, cross).T, []
    unmixing = np.linalg.inv(mixing)
    for j, rows in enumerate(levels):
        # The design, and its changes with an earlier fit, must lie within the level's columns.
        slopes = [unmixing[:, part.rows] @ pick(part.slopes, rows) for part in generated]
        for moved in unmixing @ pick(design, rows), *slopes:
            if np.abs(np.delete(moved, columns[j], axis=0)).max() > _ZERO * np.abs(moved).max():
                return None
        parts = (_among(g, s[columns[j]], rows) for g, s in zip(generated, slopes, strict=True))
        found.append(LevelDesign(rows, values[j], 1 + widths[j], columns[j], tuple(parts)))
    return BorderedDesign(found, mixing)


def _own_and_shared(covariates: Array, levels: Levels) -> tuple[list[Array], list[int]]:
    """For each level, the combinations that are zero outside it, and the variables left over."""
    grams = [(part := pick(covariates, rows)) @ part.T for rows in levels]
    whole, own = np.sum(grams, axis=0), []
    for gram in grams:
        sizes, axes = np.linalg.eigh(whole - gram)
        own.append(axes[:, sizes < _NULL * sizes[-1]].T)
    together = np.vstack([*own, np.eye(len(whole))])
    first = len(together) - len(whole)
    return own, [j - first for j in independent(together @ whole @ together.T) if j >= first]


def _among(part: GeneratedRegressors, slopes: Array, rows: Array) -> GeneratedRegressors:
    size = np.abs(slopes).max(axis=1)
    moved = np.flatnonzero(size >= _ZERO * size.max())
    return GeneratedRegressors(part.fitted.among(rows), moved.tolist(), slopes[moved])


class BorderedSolution(Solution):
    """The increments of the original design. `gains` takes the place of `inverse`."""

    def __init__(self, design: BorderedDesign, timeline: Timeline, weights: Array) -> None:
        self.design, levels, size = design, design.levels, timeline.size
        shared = len(levels[0].values) - levels[0].own
        require_room(size * len(design.mixing) * (12 + 3 * shared), "The effect over time")
        self._mass = timeline.risk.sums(weights)
        # The shared variables' matrix, with the levels' exposures left in and then eliminated.
        unexposed, border = np.zeros((2, shared, shared, size))
        events, self.complete = np.zeros((shared, size)), np.ones(size, dtype=bool)
        estimable, increments = self.complete.copy(), np.empty((len(design.mixing), size))
        self._leading, self._on_shared = [], []
        for level in tracked(levels, "Levels"):
            within, own = timeline.within(level.rows), level.own
            weighted = level.values * weights[level.rows]
            a = within.risk.sums(products(weighted, level.values)) / self._mass
            a, counts = a.reshape(len(weighted), -1, size), within.counts(weighted) / self._mass
            self.complete &= sweep(a, range(1, own)).all(axis=0)
            unexposed += a[own:, own:]
            estimable &= sweep(a, [0])[0]
            border += a[own:, own:]
            events += counts[own:] - np.einsum("ask,ak->sk", a[:own, own:], counts[:own])
            increments[level.columns[:own]] = np.einsum("abk,bk->ak", a[:own, :own], counts[:own])
            self._leading.append(a[0, :own].copy())
            self._on_shared.append(a[:own, own:].copy())
        varies = sweep(unexposed, range(shared))
        self.complete &= varies.all(axis=0)
        estimable &= sweep(border, range(shared)).sum(axis=0) == varies.sum(axis=0)
        common = increments[len(increments) - shared :] = np.einsum("stk,tk->sk", border, events)
        for level, on_shared in zip(levels, self._on_shared, strict=True):
            increments[level.columns[: level.own]] -= np.einsum("ask,sk->ak", on_shared, common)
        self._carried = np.einsum("lsk,stk->ltk", [each[0] for each in self._on_shared], border)
        self.contrasts = np.linalg.inv(design.mixing.T)
        self.rewritten, self.increments = increments, self.contrasts @ increments
        self.sign = estimable * 1.0

    def gains(self, j: int, steps: slice) -> Array:
        """The inverse's rows for all the levels' exposures, in the columns of level j."""
        own, mass = self.design.levels[j].own, self._mass[steps]
        carried = self._carried[..., steps] / mass
        gains = np.empty((len(carried), own + carried.shape[1], len(mass)))
        np.einsum("lsk,ask->lak", carried, self._on_shared[j][..., steps], out=gains[:, :own])
        np.negative(carried, out=gains[:, own:])
        gains[j, :own] += self._leading[j][:, steps] / mass
        return gains
