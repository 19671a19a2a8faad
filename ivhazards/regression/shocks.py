"""How one subject moves one step of a recursion, summed either way in linear time."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from ..arrays import Array, Rows, pick, products, sum_by
from .kernel import Tilt
from .risk import RiskSets
from .timeline import Timeline


@dataclass(frozen=True)
class Shock:
    """Subject i moves the coordinates `slot` of a state, at step k, by

        E_ik (gains_k @ instruments_i) (dN_ik - R_ik regressors_i . increments_k).

    E is the tilt, or 1. The dN term is absent unless `counted`, and the other without regressors.
    """

    line: Timeline
    slot: slice
    gains: Array
    instruments: Array
    regressors: Array | None = None
    increments: Array | None = None
    tilt: Tilt | None = None
    counted: bool = True

    @cached_property
    def _jumps(self) -> Array:
        cases, steps = self.line.cases, self.line.case_steps
        jumps = np.einsum("dak,ak->dk", pick(self.gains, steps), pick(self.instruments, cases))
        return jumps if self.tilt is None else jumps * self.tilt.at(steps, cases)

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows in the two `factors`."""
        a, c = len(self.instruments), 0 if self.regressors is None else len(self.regressors)
        return (a, c) if self.tilt is None or not c else (self.tilt.rank, a * c)

    def factors(self, rows: Rows) -> tuple[Array, Array]:
        """The subjects' side of the at-risk term."""
        assert self.regressors is not None
        pair = pick(self.instruments, rows), pick(self.regressors, rows)
        return pair if self.tilt is None else (self.tilt.right(rows), products(*pair))

    def _pairs(self, adjoint: Array, steps: slice) -> Array:
        assert self.increments is not None
        seen = np.einsum("mdk,dak->mak", adjoint[:, self.slot, steps], self.gains[..., steps])
        return seen[:, :, None] * -self.increments[:, steps]

    def loadings(self, adjoint: Array, steps: slice) -> tuple[Array, Array]:
        """The steps' side of the at-risk term, seen by `adjoint`: the tilt's and the rest."""
        pairs = self._pairs(adjoint, steps)
        left = np.ones((1, pairs.shape[-1])) if self.tilt is None else self.tilt.left(steps)
        return left, pairs.reshape(len(pairs), -1, pairs.shape[-1])

    def accrued(self, adjoint: Array, risk: RiskSets) -> Array:
        """The at-risk term's part of `pull`, over the given risk sets."""
        if self.regressors is None:
            return np.zeros((len(adjoint), len(risk.stop)))
        shape = len(adjoint), *self.shape
        if self.tilt is None:
            return risk.integrate(self.factors, partial(self._pairs, adjoint), shape)
        return risk.integrate_mixed(self.factors, partial(self.loadings, adjoint), shape)

    def pull(self, adjoint: Array) -> Array:
        """For each subject, the sum over steps of `adjoint` (m, state, steps) times its shock."""
        totals = self.accrued(adjoint, self.line.risk)
        if self.counted:
            seen = pick(adjoint[:, self.slot], self.line.case_steps)
            totals[:, self.line.cases] += np.einsum("mdk,dk->mk", seen, self._jumps)
        return totals

    def push(self, tangent: Callable[[Rows], Array]) -> Array:
        """At each step, the sum over subjects of the shock times `tangent`: (slot, m, steps)."""
        line, m = self.line, len(tangent(slice(0, 0)))
        totals = np.zeros((len(self.gains), m, line.size))
        if self.counted:
            totals += sum_by(line.case_steps, self._jumps[:, None] * tangent(line.cases), line.size)
        if self.increments is None or not m:
            return totals

        def factors(rows: Rows) -> tuple[Array, Array]:
            left, right = self.factors(rows)
            return left, products(right, tangent(rows))

        shape, tilt = (self.shape[0], self.shape[1] * m), self.tilt
        blocks = line.risk.moments(factors, shape)
        if tilt is not None:
            blocks = ((s, mix(tilt.left(s))) for s, mix in line.risk.mixed_moments(factors, shape))
        for steps, sums in blocks:
            sums = sums.reshape(len(self.instruments), len(self.increments), m, -1)
            expected = np.einsum("acmk,ck->amk", sums, self.increments[:, steps])
            totals[..., steps] -= np.einsum("dak,amk->dmk", self.gains[..., steps], expected)
        return totals

    def total(self) -> Array:
        """At each step, the sum of the shocks."""
        ones = np.broadcast_to(1.0, (1, len(self.line.risk.stop)))
        return self.push(lambda rows: pick(ones, rows))[:, 0]

    def feedback(self) -> Array:
        """At each step, the derivative of that sum in the tilt's path."""
        assert self.tilt is not None
        x = self.tilt.x
        return self.push(lambda rows: pick(x, rows))


def counting(
    line: Timeline, values: Array, tilt: Tilt | None, factor: Array
) -> tuple[Shock, Shock]:
    """Shocks that total `factor` times the tilted sums of `values`: over events, and at risk."""
    gains, slot = np.eye(len(values))[:, :, None] * factor, slice(0, len(values))
    ones, minus = np.ones((1, values.shape[1])), np.full((1, line.size), -1.0)
    return (
        Shock(line, slot, gains, values, tilt=tilt),
        Shock(line, slot, gains, values, ones, minus, tilt, counted=False),
    )
