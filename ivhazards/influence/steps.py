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
        rank = 1 if self.exp_weights is None else self.exp_weights.rank
        return 0 if self.regressors is None else rank * len(self.regressors), len(self.instruments)

    def factors(self, rows: Rows) -> tuple[Array, Array]:
        """The subjects' side of the at-risk term: E's factor times the regressors, and the rest."""
        assert self.regressors is not None
        expected = pick(self.regressors, rows)
        if self.exp_weights is not None:
            expected = products(self.exp_weights.right(rows), expected)
        return expected, pick(self.instruments, rows)

    def _rates(self, steps: slice) -> Array:
        """The steps' side of minus the expected events."""
        assert self.increments is not None
        rates = -self.increments[:, steps]
        return rates if self.exp_weights is None else products(self.exp_weights.left(steps), rates)

    def loadings(self, adjoint: Array, steps: slice) -> tuple[Array, Array]:
        """The steps' side of the at-risk term, seen by `adjoint`, for each of the `factors`."""
        return self._rates(steps), _seen(adjoint[:, self.slot, steps], self.gains[..., steps])

    def accrued(self, adjoint: Array, risk: RiskSets) -> Array:
        """The at-risk term's part of `influence_on`, over the given risk sets."""
        if self.regressors is None:
            return np.zeros((len(adjoint), len(risk.stop)))
        shape = len(adjoint), *self.shape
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

        for steps, mix in timeline.risk.mixed_moments(factors, (self.shape[0], self.shape[1] * m)):
            sums = mix(self._rates(steps)).reshape(len(self.instruments), m, -1)
            totals[..., steps] += np.einsum("dak,amk->dmk", self.gains[..., steps], sums)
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


def _seen(adjoint: Array, gains: Array) -> Array:
    """The product of (m, d, steps) and (d, a, steps) at each step."""
    if len(gains) > 2 and ((used := adjoint.any(axis=-1)).sum(axis=1) <= 1).all():
        # Each estimate follows one coordinate, as the slopes of a path without feedback do.
        own = used.argmax(axis=1)
        return adjoint[np.arange(len(own)), own, None] * gains[own]
    return np.einsum("mdk,dak->mak", adjoint, gains)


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
