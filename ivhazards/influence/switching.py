"""Influences through a recursion whose weights remember when each subject's exposure changed."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..data.episodes import Spells
from ..errors import EstimationError
from ..numerics.arrays import Array, pick, sum_by, sum_from
from ..numerics.exp_weights import ExpWeights
from ..numerics.risk_sets import RiskSets
from ..numerics.timeline import Timeline
from .fitted_values import FittedValues
from .recursion import Recursion
from .steps import StepInfluence

_SETTLED = 1e-10  # the relative change in the adjoint between rounds
_MOST_ROUNDS = 500


class SwitchingRecursion:
    """`term` says how each spell moves each step, with its weight w exp(offset) held fixed.

    That is an ordinary `Recursion`. But B at a change of exposure also sets the offsets of the
    subject's later spells, and an offset acts as a log weight does. So those spells' influences
    are added to the weight of B at the change, and the backward pass is repeated. Each round
    reaches only further back in time, and a few are enough.
    """

    def __init__(
        self, spells: Spells, term: StepInfluence, weights: Array, instruments: list[FittedValues]
    ) -> None:
        self._spells, self._term, self._weights = spells, term, weights
        self._instruments, self._subjects = instruments, len(instruments[0].value)
        self._fixed_offsets = Recursion(len(instruments), len(weights), (term,))
        (self._later,) = later = (spells.start > 0).nonzero()
        self._change = pick(spells.exposure, later[0] - 1) - pick(spells.exposure, later[0])
        owner = spells.subject[later]
        self._ends = np.searchsorted(owner, owner, side="right")
        self._after_change = _restricted(term, spells, self._later) if len(owner) else None

    def by_subject(self, by_spell: Array) -> Array:
        return sum_by(self._spells.subject, by_spell, self._subjects)

    def through_offsets(self, by_spell: Array) -> Array:
        """The derivatives in the increments that follow from these in the spells' offsets."""
        return sum_from(self._by_state(pick(by_spell, self._later)))

    def _by_state(self, by_later: Array) -> Array:
        onward = sum_from(np.concatenate([by_later, np.zeros((len(by_later), 1))], axis=1))
        own = onward[:, :-1] - pick(onward, self._ends)
        steps = self._spells.start[self._later] - 1
        return sum_by(steps, own[:, None] * self._change, self._spells.timeline.size)

    def influence_on(self, by_increment: Array) -> Array:
        """The subjects' influences on sums of the increments, weighted as (m, effects, steps)."""
        adjoint = self._adjoint(-np.diff(by_increment, axis=-1, append=0.0))
        influence = np.zeros((len(adjoint), self._subjects))
        for j, instrument in enumerate(self._instruments):
            gains = self._term.gains[:, j : j + 1]
            term = replace(self._term, gains=gains, instruments=self._weights[None])
            by_instrument = self.by_subject(term.influence_on(adjoint))
            influence += by_instrument * instrument.value
            instrument.add_influence(by_instrument, influence)
        return influence

    def _adjoint(self, by_state: Array) -> Array:
        adjoint = added = self._fixed_offsets._backwards(by_state)
        if self._after_change is None:
            return adjoint
        enough = _SETTLED * np.abs(adjoint).max(axis=(1, 2))
        for _ in range(_MOST_ROUNDS):
            by_later = self._after_change.influence_on(added)
            added = self._fixed_offsets._backwards(self._by_state(by_later))
            adjoint = adjoint + added
            if not (np.abs(added).max(axis=(1, 2)) > enough).any():
                return adjoint
        raise EstimationError(
            "The cumulative effect is too unstable for a standard error. Use a smaller max_time."
        )


def _restricted(term: StepInfluence, spells: Spells, rows: Array) -> StepInfluence:
    """The same term for some of the spells."""
    timeline, weights = spells.timeline, term.exp_weights
    assert weights is not None and term.regressors is not None
    is_case = np.zeros(len(spells.subject), dtype=bool)
    is_case[timeline.cases] = True
    risk = RiskSets(spells.start[rows], spells.stop[rows], timeline.size)
    return replace(
        term,
        timeline=Timeline(timeline.times, risk, np.flatnonzero(is_case[rows])),
        instruments=pick(term.instruments, rows),
        regressors=pick(term.regressors, rows),
        exp_weights=ExpWeights(weights.path, pick(weights.x, rows), risk.stop),
    )
