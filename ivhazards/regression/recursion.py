"""The influences on a state that is built step by step, such as a cumulative effect."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from math import isqrt

import numpy as np

from ..arrays import Array, sum_from
from .shocks import Shock
from .stage import Stage


@dataclass(frozen=True)
class Recursion:
    """A recursion's first-order change when the subjects' weights change.

    `direct` are the shocks of the weights themselves. Each of `staged` is the shock of one
    subject's value in an earlier stage. A tilt's path is the leading coordinates of the state
    before the step, which is how one step's change reaches the next. `subjects` counts a separate
    first-stage sample too.
    """

    width: int
    subjects: int
    direct: tuple[Shock, ...]
    staged: tuple[tuple[Shock, Stage], ...] = ()

    @cached_property
    def flow(self) -> tuple[Array, Array]:
        """The product of the steps' Jacobians up to each step, and its inverse."""
        d, size = self.width, self.direct[0].line.size
        identity = np.broadcast_to(np.eye(d)[:, :, None], (d, d, size))
        tilted = [shock for shock in self.direct if shock.tilt is not None]
        if not tilted:
            return identity, identity
        steps = identity.copy()
        for shock in tilted:
            feedback = shock.feedback()
            steps[shock.slot, : feedback.shape[1]] += feedback
        steps[..., 0] = np.eye(d)
        # A tiny data set can have a step that forgets the past exactly, which has no inverse.
        if d == 1:
            flow: Array = np.cumprod(np.where(np.abs(steps) < 1e-12, 1e-12, steps), axis=-1)
            return flow, 1 / flow
        stack = np.ascontiguousarray(steps.transpose(2, 0, 1))
        stack[np.abs(np.linalg.det(stack)) < 1e-8] += 1e-5 * np.eye(d)
        stack = _running_product(stack)
        flow, inverse = (v.transpose(1, 2, 0).copy() for v in (stack, np.linalg.inv(stack)))
        return flow, inverse

    def pull(self, by_increment: Array) -> Array:
        """The influences on sums of the increments, weighted by `by_increment` (m, state, steps).

        Coordinates past those given have no weight. This is one backward (adjoint) pass.
        """
        m, given, size = by_increment.shape
        adjoint = np.zeros((m, self.width, size))
        adjoint[:, :given] = by_increment
        if any(shock.tilt is not None for shock in self.direct):
            flow, inverse = self.flow
            by_state = -np.diff(adjoint, axis=-1, append=0.0)
            later = sum_from(np.einsum("mik,ijk->mjk", by_state, flow))
            adjoint = np.einsum("mik,ijk->mjk", later, inverse)
        influence = np.zeros((m, self.subjects))
        self.add_shocks(adjoint, influence)
        return influence

    def add_shocks(self, adjoint: Array, into: Array) -> None:
        """Add the influences on the sums of the shocks, weighted by `adjoint`, with no feedback."""
        for shock in self.direct:
            into[:, : len(shock.line.risk.stop)] += shock.pull(adjoint)
        for shock, stage in self.staged:
            stage.pull(shock.pull(adjoint), into)


def _running_product(stack: Array) -> Array:
    """stack[k] @ ... @ stack[0] for every k, in two passes of about sqrt(k) array operations."""
    size, run = len(stack), isqrt(len(stack))
    for j in range(1, run):
        count = len(stack[j::run])
        stack[j::run] = stack[j::run] @ stack[j - 1 :: run][:count]
    for low in range(run, size, run):
        stack[low : low + run] = stack[low : low + run] @ stack[low - 1]
    return stack
