"""How one subject moves one step of a recursion, summed either way in linear time."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..caching import cached
from ..numerics.arrays import Array, Rows, pick, products, sum_by
from ..numerics.exp_weights import ExpWeights
from ..numerics.risk_sets import RiskSets
from ..numerics.timeline import Timeline


@dataclass(frozen=True)
class StepInfluence:
    """Subject i moves the coordinates `slot` of a state, at step k, by

        E_ik (gains_k @ instruments_i) (dN_ik - R_ik regressors_i . increments_k).

    E is `exp_weights`, or 1. `gains` are (slot, instruments, steps). The dN term is absent unless
    `counted`, and the at-risk term without regressors.
    """

    timeline: Timeline
    slot: slice
    gains: Array
    instruments: Array
    regressors: Array | None = None
    increments: Array | None = None
    exp_weights: ExpWeights | None = None
    counted: bool = True

    @cached
    def _jumps(self) -> Array:
        cases, steps = self.timeline.cases, self.timeline.case_steps
        jumps = np.einsum("dak,ak->dk", pick(self.gains, steps), pick(self.instruments, cases))
        return jumps if self.exp_weights is None else jumps * self.exp_weights.at(steps, cases)

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows in the two `factors`."""
        a, c = len(self.instruments), 0 if self.regressors is None else len(self.regressors)
        return (a, c) if self.exp_weights is None or not c else (self.exp_weights.rank, a * c)

    def factors(self, rows: Rows) -> tuple[Array, Array]:
        """The subjects' side of the at-risk term."""
        assert self.regressors is not None
        pair = pick(self.instruments, rows), pick(self.regressors, rows)
        return pair if self.exp_weights is None else (self.exp_weights.right(rows), products(*pair))

    def _pairs(self, adjoint: Array, steps: slice) -> Array:
        assert self.increments is not None
        seen = np.einsum("mdk,dak->mak", adjoint[:, self.slot, steps], self.gains[..., steps])
        return seen[:, :, None] * -self.increments[:, steps]

    def loadings(self, adjoint: Array, steps: slice) -> tuple[Array, Array]:
        """The steps' side of the at-risk term, seen by `adjoint`: E's factor and the rest."""
        pairs = self._pairs(adjoint, steps)
        weights = self.exp_weights
        left = np.ones((1, pairs.shape[-1])) if weights is None else weights.left(steps)
        return left, pairs.reshape(len(pairs), -1, pairs.shape[-1])

    def accrued(self, adjoint: Array, risk: RiskSets) -> Array:
        """The at-risk term's part of `influence_on`, over the given risk sets."""
        if self.regressors is None:
            return np.zeros((len(adjoint), len(risk.stop)))
        shape = len(adjoint), *self.shape
        if self.exp_weights is None:
            return risk.integrate(self.factors, partial(self._pairs, adjoint), shape)
        return risk.integrate_mixed(self.factors, partial(self.loadings, adjoint), shape)

    def influence_on(self, adjoint: Array) -> Array:
        """For each subject, the sum over steps of `adjoint` (m, state, steps) times its move."""
        totals = self.accrued(adjoint, self.timeline.risk)
        if self.counted:
            seen = pick(adjoint[:, self.slot], self.timeline.case_steps)
            totals[:, self.timeline.cases] += np.einsum("mdk,dk->mk", seen, self._jumps)
        return totals

    def total_along(self, tangent: Callable[[Rows], Array]) -> Array:
        """At each step, the sum over subjects of the move times `tangent`: (slot, m, steps)."""
        timeline, m = self.timeline, len(tangent(slice(0, 0)))
        totals = np.zeros((len(self.gains), m, timeline.size))
        if self.counted:
            jumps = self._jumps[:, None] * tangent(timeline.cases)
            totals += sum_by(timeline.case_steps, jumps, timeline.size)
        if self.increments is None or not m:
            return totals

        def factors(rows: Rows) -> tuple[Array, Array]:
            left, right = self.factors(rows)
            return left, products(right, tangent(rows))

        shape, exp_weights = (self.shape[0], self.shape[1] * m), self.exp_weights
        blocks = timeline.risk.moments(factors, shape)
        if exp_weights is not None:
            mixed = timeline.risk.mixed_moments(factors, shape)
            blocks = ((steps, mix(exp_weights.left(steps))) for steps, mix in mixed)
        for steps, sums in blocks:
            sums = sums.reshape(len(self.instruments), len(self.increments), m, -1)
            expected = np.einsum("acmk,ck->amk", sums, self.increments[:, steps])
            totals[..., steps] -= np.einsum("dak,amk->dmk", self.gains[..., steps], expected)
        return totals

    def total(self) -> Array:
        """At each step, the sum of the moves."""
        ones = np.broadcast_to(1.0, (1, len(self.timeline.risk.stop)))
        return self.total_along(lambda rows: pick(ones, rows))[:, 0]

    def feedback(self) -> Array:
        """At each step, the derivative of that sum in the path of E."""
        assert self.exp_weights is not None
        x = self.exp_weights.x
        return self.total_along(lambda rows: pick(x, rows))


def counting_steps(
    timeline: Timeline, values: Array, exp_weights: ExpWeights | None, factor: Array
) -> tuple[StepInfluence, StepInfluence]:
    """Steps that total `factor` times the sums of E `values`: over events, and at risk."""
    gains, slot = np.eye(len(values))[:, :, None] * factor, slice(0, len(values))
    ones, minus = np.ones((1, values.shape[1])), np.full((1, timeline.size), -1.0)
    return (
        StepInfluence(timeline, slot, gains, values, exp_weights=exp_weights),
        StepInfluence(timeline, slot, gains, values, ones, minus, exp_weights, counted=False),
    )
