"""Pointwise variances and multiplier draws of a recursion's path, in linear time.

A unit's influence at grid time t is loadings(t) @ vector, for a short vector that changes only when
one of its subjects enters or leaves. So each sum over units is a running sum over those changes.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..errors import EstimationError
from ..influence.recursion import Recursion
from ..influence.steps import StepInfluence
from ..numerics.arrays import BLOCK, Array, chunks, pick, products, sum_by, sum_to
from ..numerics.risk_sets import RiskSets

_UNUSED = 1e-10  # a singular value of unit-length loadings that is rounding error
_RUN = 32  # grid times handled by one matrix product


@dataclass(frozen=True)
class _Changes:
    """Changes in the vectors of some units, in order of time, with the vectors after them."""

    unit: Array
    when: Array
    change: Array
    after: Array

    def runs(self, size: int) -> Iterator[tuple[slice, list[tuple[slice, Array]]]]:
        """Runs of grid times, each with its changes and which have happened by each time."""
        for times in chunks(size, 1, _RUN):
            low, high = np.searchsorted(self.when, [times.start, times.stop])
            grid = np.arange(times.start, times.stop)[:, None]
            yield times, [(s, self.when[s] <= grid) for s in chunks(high, 1, 2048, first=low)]


class Process:
    """The coordinates `slot` of a recursion's state, at the steps `grid`.

    `extra` holds the influences on further estimates, to be drawn jointly with the path.
    """

    def __init__(
        self,
        recursion: Recursion,
        slot: slice,
        grid: Array,
        cluster: Array | None,
        extra: Array | None = None,
    ) -> None:
        self._recursion, self._grid, self._cluster = recursion, grid, cluster
        self._extra = np.zeros((0, recursion.subjects)) if extra is None else extra
        if recursion.product_integral is None:
            raise EstimationError(
                "The cumulative effect is too unstable for limits or tests over time. "
                "Refit with a smaller max_time."
            )
        product_integral, inverse = recursion.product_integral
        risk = recursion.direct[0].timeline.risk
        self._moving = [term for term in recursion.direct if term.regressors is not None]
        # The inverse product integral carries each step back to time 0, where they simply add up.
        if recursion.feeds_back:
            carried, onward = inverse, pick(product_integral[slot], grid)
        else:
            carried, onward = inverse[slot], pick(product_integral[slot, slot], grid)
        self._final = sum(term.influence_on(carried) for term in recursion.direct) + np.zeros(1)
        self._initial = np.zeros_like(self._final)
        self._enter = np.zeros(len(risk.stop), dtype=np.intp)
        self._leave = np.searchsorted(grid, risk.stop - 1)
        if risk.start is not None:
            unseen = RiskSets(None, risk.start, risk.size)
            for term in self._moving:
                self._initial -= term.accrued(carried, unseen)
            self._enter = np.searchsorted(grid, risk.start - 1)

        def forward(sums: Array) -> Array:
            return np.einsum("ijt,jft->itf", onward, sums)

        moving = [forward(self._accumulate(term, carried)) for term in self._moving]
        self._moving_basis, loadings = _shorten(np.concatenate(moving, axis=-1))
        self._coefficients = [
            part for _, stage in recursion.through_fitted for part in stage.coefficients
        ]
        staged = [np.zeros((*loadings.shape[:2], 0))]
        for term, stage in recursion.through_fitted:
            for part in stage.coefficients:
                pushed = np.einsum(
                    "ijk,jmk->imk", carried[:, term.slot], term.total_along(part.tangent)
                )
                staged.append(forward(pick(np.cumsum(pushed, axis=-1), grid)))
        self._staged_basis, fixed = _shorten(np.concatenate(staged, axis=-1))
        unused = np.zeros((*fixed.shape[:2], len(self._extra)))
        self._loadings = np.concatenate(
            [onward.transpose(0, 2, 1), loadings, fixed, unused], axis=-1
        )

    def variance(self) -> Array:
        """The variance of each coordinate at each grid time."""
        d, size, width = self._loadings.shape
        variance = np.zeros((d, size))
        for changes in self._changes(8 * BLOCK // width):
            gram = np.zeros((width, width))
            for times, parts in changes.runs(size):
                loadings = self._loadings[:, times]
                variance[:, times] += (loadings @ gram * loadings).sum(axis=-1)
                for part, happened in parts:
                    after = changes.after[:, part]
                    before = after - changes.change[:, part]
                    gained = (loadings @ after) ** 2 - (loadings @ before) ** 2
                    variance[:, times] += (gained * happened).sum(axis=-1)
                    gram += after @ after.T - before @ before.T
        return np.maximum(variance, 0)

    def draws(self, n: int, seed: int) -> tuple[Array, Array]:
        """`n` draws of the path (coordinates, times, n) and of the extra estimates."""
        d, size, width = self._loadings.shape
        rng = np.random.default_rng(seed)
        paths, extra = np.zeros((d, size, n)), np.zeros((len(self._extra), n))
        for changes in self._changes(max(256, 16 * BLOCK // n)):
            multipliers = rng.standard_normal((changes.unit.max() + 1, n))
            state = np.zeros((width, n))
            for times, parts in changes.runs(size):
                loadings = self._loadings[:, times]
                paths[:, times] += loadings @ state
                for part, happened in parts:
                    change, drawn = changes.change[:, part], multipliers[changes.unit[part]]
                    paths[:, times] += (loadings @ change * happened) @ drawn
                    state += change @ drawn
            extra += state[width - len(extra) :]
        return paths, extra

    def _accumulate(self, term: StepInfluence, carried: Array) -> Array:
        """The running sum of a step's loadings, at the grid."""
        width = term.shape[0] * term.shape[1]
        sums, before = np.empty((len(carried), width, len(self._grid))), np.zeros(1)
        for steps in chunks(self._grid[-1] + 1, len(carried) * width):
            left, rest = term.loadings(carried, steps)
            running = (left[:, None] * rest[:, None]).reshape(len(carried), width, -1)
            running = before + np.cumsum(running, axis=-1)
            inside = slice(*np.searchsorted(self._grid, [steps.start, steps.stop]))
            sums[..., inside] = pick(running, self._grid[inside] - steps.start)
            before = running[..., -1:]
        return sums

    def _vectors(self, rows: Array) -> tuple[Array, Array, Array]:
        """When subjects enter and leave, and their initial, final, moving and fixed parts."""
        main = rows < len(self._enter)
        own = np.where(main, rows, 0)
        moving = np.empty((len(self._moving_basis), len(rows)))
        for part in chunks(len(rows), self._moving_basis.shape[1], 4 * BLOCK):
            features = [products(*term.factors(own[part])) for term in self._moving]
            moving[:, part] = self._moving_basis @ np.concatenate(features)
        fixed, column = np.zeros((len(self._staged_basis), len(rows))), 0
        for coefficients in self._coefficients:
            columns = slice(column, column + len(coefficients.design))
            fixed += coefficients.influence_on(self._staged_basis[:, columns], rows)
            column = columns.stop
        own_parts = np.concatenate([pick(self._initial, own), pick(self._final, own), moving])
        own_parts[:, ~main | (self._recursion.direct[0].timeline.risk.stop[own] == 0)] = 0.0
        vectors = np.concatenate([own_parts, fixed, pick(self._extra, rows)])
        return self._enter[own], self._leave[own], vectors

    def _changes(self, most: int) -> Iterator[_Changes]:
        """The changes of at most `most` units at a time."""
        subjects, width = self._recursion.subjects, self._loadings.shape[-1]
        if self._cluster is None:
            for rows in chunks(subjects, width, 8 * BLOCK):
                enter, leave, vectors = _pool(*self._vectors(np.arange(rows.start, rows.stop)))
                for s in chunks(len(enter), 1, most):
                    yield self._track(
                        np.arange(s.stop - s.start), enter[s], leave[s], vectors[:, s]
                    )
            return
        order = np.argsort(self._cluster, kind="stable")
        codes, low = self._cluster[order], 0
        while low < subjects:
            last = min(codes[low] + most - 1, codes[min(low + 8 * BLOCK // width, subjects - 1)])
            high = int(np.searchsorted(codes, last, side="right"))
            yield self._track(codes[low:high] - codes[low], *self._vectors(order[low:high]))
            low = high

    def _track(self, unit: Array, enter: Array, leave: Array, vectors: Array) -> _Changes:
        d, size = len(self._final), len(self._grid)
        initial, final, moving, fixed = np.split(
            vectors, [d, 2 * d, 2 * d + len(self._moving_basis)]
        )
        keys = np.concatenate([unit * (size + 1) + when for when in (0, enter, leave)])
        keys, position = np.unique(keys, return_inverse=True)
        born, entered, left = position.reshape(3, -1)
        change = np.concatenate(
            [
                sum_by(entered, np.concatenate([initial, moving]), len(keys))
                + sum_by(left, np.concatenate([final - initial, -moving]), len(keys)),
                sum_by(born, fixed, len(keys)),
            ]
        )
        unit, when = np.divmod(keys, size + 1)
        running = sum_to(change)
        after = running[:, 1:] - pick(running, np.searchsorted(unit, unit))
        order = np.argsort(when, kind="stable")
        return _Changes(unit[order], when[order], pick(change, order), pick(after, order))


def _shorten(loadings: Array) -> tuple[Array, Array]:
    """An orthonormal basis of the directions that the loadings use, and the loadings in it."""
    flat = loadings.reshape(loadings.shape[0] * loadings.shape[1], loadings.shape[2])
    lengths = np.linalg.norm(flat, axis=1, keepdims=True)
    _, sizes, axes = np.linalg.svd(flat / np.where(lengths > 0, lengths, 1), full_matrices=False)
    basis = axes[sizes > _UNUSED]
    # Each direction's sign would otherwise depend on the linear algebra library.
    basis *= np.where(basis @ np.sqrt(np.arange(2.0, basis.shape[1] + 2)) < 0, -1, 1)[:, None]
    return basis, loadings @ basis.T


def _pool(enter: Array, leave: Array, vectors: Array) -> tuple[Array, Array, Array]:
    """Replace each long run of subjects with equal times by a few with the same cross-products."""
    cuts = np.flatnonzero((np.diff(enter) != 0) | (np.diff(leave) != 0)) + 1
    lows, highs = np.append(0, cuts), np.append(cuts, len(enter))
    keep, width = np.ones(len(enter), dtype=bool), len(vectors)
    long = highs - lows > 2 * width
    for low, high in zip(lows[long], highs[long], strict=True):
        # The symmetric root is unique, so a seed draws the same on every machine.
        _, sizes, axes = np.linalg.svd(np.linalg.qr(vectors[:, low:high].T, "r"))
        vectors[:, low : low + width] = axes.T * sizes @ axes
        keep[low + width : high] = False
    rows = np.flatnonzero(keep)
    return enter[rows], leave[rows], pick(vectors, rows)
