"""The influences on a sum of steps at many times, at little more than the cost of one.

Once a subject has left, its influence stays as it is. While it is at risk, its influence is a short
vector of its own times a running sum that is the same for everyone.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..caching import cached
from ..numerics.arrays import BLOCK, Array, Rows, chunks, pick, products, sum_from
from ..numerics.memory import require_room
from ..numerics.risk_sets import Factors, RiskSets
from .fitted_values import NuisanceCoefficients
from .recursion import Recursion, Strands, strands_of
from .steps import Adjoint, Each, StepInfluence


@dataclass(frozen=True)
class Accrual:
    """A term's moves as `adjoint` (m, state, steps) sees them, summed to each step of `grid`.

    The grid is in order.
    """

    term: StepInfluence
    adjoint: Adjoint
    grid: Array

    @cached
    def risk(self) -> RiskSets:
        """The grid times at which a subject has entered, and has steps at risk still to come."""
        risk = self.term.timeline.risk
        start = None if risk.start is None else np.searchsorted(self.grid, risk.start - 1)
        return RiskSets(start, np.searchsorted(self.grid, risk.stop - 1), len(self.grid))

    @cached
    def final(self) -> Array:
        """Each subject's sum once it has left."""
        return self.term.influence_on(self.adjoint)

    @cached
    def initial(self) -> Array | None:
        """Minus the running sum that each subject missed before a late entry."""
        risk = self.term.timeline.risk
        if risk.start is None:
            return None
        return -self.term.accrued(self.adjoint, RiskSets(None, risk.start, risk.size))

    def loadings(self) -> Array:
        """The running sums (m, grid, features) that multiply the products of the term's factors."""
        m, (a, c), grid = len(self.adjoint), self.term.shape, self.grid
        require_room(m * len(grid) * a * c * 3, "Limits and tests over time")
        gained = np.zeros((len(grid), a, m * c))
        for steps in chunks(grid[-1] + 1, a + m * c, 2 * BLOCK):
            rates, seen = self.term.loadings(self.adjoint, steps)
            seen, low = seen.reshape(m * c, -1), 0
            for j in range(*np.searchsorted(grid, [steps.start, steps.stop - 1]) + (0, 1)):
                high = grid[j] + 1 - steps.start
                gained[j] += rates[:, low:high] @ seen[:, low:high].T
                low = high
        sums = np.cumsum(gained, axis=0, out=gained).reshape(len(grid), a, m, c)
        return sums.transpose(2, 0, 1, 3).reshape(m, len(grid), a * c)

    def by_level(self) -> Iterator[tuple[Array, Accrual]]:
        """The same for the subjects of each level of a modifier."""
        for rows, term in self.term.by_level():
            yield rows, Accrual(term, self.adjoint, self.grid)

    def along(self, tangent: NuisanceCoefficients) -> Array:
        """The sum over subjects of their sums times a fitted value's slopes: (m, grid, slopes)."""
        if self.term.splits:
            parts = (part.along(tangent.among(rows)) for rows, part in self.by_level())
            return sum(parts, np.zeros(1))
        risk, width = self.risk, len(tangent.design)
        gained = _grouped_products(risk.stop, self.final, tangent, risk.size)
        if risk.start is not None and self.initial is not None:
            gained += _grouped_products(risk.start, self.initial, tangent, risk.size)
            gained -= _grouped_products(risk.stop, self.initial, tangent, risk.size)
        sums = np.cumsum(gained, axis=1, out=gained)
        if self.term.regressors is None or not width:
            return sums
        loadings, own = self.loadings(), self.term.factors

        def factors(rows: Rows) -> tuple[Array, Array]:
            return products(*own(rows)), tangent.tangent(rows)

        for times, moments in risk.moments(factors, (loadings.shape[-1], width)):
            sums[:, times] += np.einsum("mtf,fwt->mtw", loadings[:, times], moments, optimize=True)
        return sums

    def mixed(self, position: Array, mix: Array) -> Array:
        """Each subject's sums at these positions in the grid, times `mix` (positions, m)."""
        risk = self.risk
        sums = np.empty((len(position), len(risk.stop)))
        if self.term.splits:
            for own, part in self.by_level():
                sums[:, own] = part.mixed(position, mix)
            return sums
        loadings = np.einsum("tm,mtf->tf", mix, self.loadings()[:, position])
        for rows in chunks(len(risk.stop), 2 * len(position) + loadings.shape[1]):
            during = loadings @ features(self.term.factors, rows)
            if risk.start is not None and self.initial is not None:
                during += mix @ self.initial[:, rows]
                during *= risk.start[rows] <= position[:, None]
            left = risk.stop[rows] <= position[:, None]
            sums[:, rows] = np.where(left, mix @ self.final[:, rows], during)
        return sums


def features(factors: Factors, rows: Rows) -> Array:
    """The subjects' vectors that `Accrual.loadings` multiply."""
    return products(*factors(rows))


def _grouped_products(
    when: Array, values: Array, tangent: NuisanceCoefficients, size: int
) -> Array:
    """The sums of `values` times the slopes among those with each `when`: (m, size, slopes)."""
    sums = np.zeros((len(values), size + 1, len(tangent.design)))
    order = np.argsort(when, kind="stable")
    for part in chunks(len(order), len(values) + len(tangent.design)):
        rows = order[part]
        times, own, slopes = when[rows], pick(values, rows), tangent.tangent(rows)
        edges = np.flatnonzero(np.diff(times, prepend=-1, append=-1))
        for low, high in zip(edges, edges[1:], strict=False):
            sums[:, times[low]] += own[:, low:high] @ slopes[:, low:high].T
    return sums[:, :size]


def add_running_steps(
    recursion: Recursion, adjoint: Adjoint, last: Array, mix: Array, into: Array
) -> None:
    """`Recursion.add_steps` for `mix @ adjoint`, with estimate t's sum ending at step `last[t]`."""
    if 2 * len(last) <= len(adjoint):
        reached = np.arange(recursion.direct[0].timeline.size) <= last[:, None]
        if isinstance(adjoint, Each):
            recursion.add_steps(mix[..., None] * (reached * adjoint.weights)[:, None], into)
        else:
            recursion.add_steps(np.tensordot(mix, adjoint, 1) * reached[:, None], into)
        return
    grid, position = np.unique(last.clip(0), return_inverse=True)
    mix = mix * (last >= 0)[:, None]
    for term in recursion.direct:
        into[:, recursion.own_rows] += Accrual(term, adjoint, grid).mixed(position, mix)
    for term, fitted in recursion.through_fitted:
        accrual = Accrual(term, adjoint, grid)
        for part in fitted.coefficients:
            part.add_influence(np.einsum("tm,mtw->tw", mix, accrual.along(part)[:, position]), into)


def add_running_influence(
    recursion: Recursion | Strands,
    by_state: Array,
    by_increment: Array,
    last: Array,
    mix: Array,
    into: Array,
) -> None:
    """Add the influences on `mix @` m sums over the steps, which for estimate t end at `last[t]`.

    A step adds `by_state` times the state before it and `by_increment` times its increment. Both
    are (m, state, steps), and coordinates past those given have no weight.
    """
    for strand in strands_of(recursion):
        own, steps = strand.recursion, strand.steps
        before, increment = strand.weights(by_state), strand.weights(by_increment)
        if own.product_integral is None:
            reached = (np.arange(before.shape[-1]) <= last[:, None])[:, None]
            before, increment = (np.tensordot(mix, v, 1) * reached for v in (before, increment))
            into += own.influence_on(pick(sum_from(before) - before + increment, steps))
            continue
        # A move at step j reaches the state after step k as product[k] @ inverse[j] times it.
        product, inverse = own.product_integral
        latest = strand.latest(np.arange(before.shape[-1]))
        after = np.einsum("mik,ijk->mjk", increment, pick(product, latest))
        gained = after.copy()
        gained[..., 1:] += np.einsum(
            "mik,ijk->mjk", (before - increment)[..., 1:], pick(product, latest[:-1])
        )
        running = np.cumsum(gained, axis=-1)
        rest = np.einsum("mik,ijk->mjk", pick(after - running, steps), inverse)
        shared = np.einsum("tm,mjt->tj", mix, pick(running, last.clip(0)))
        weights = np.hstack([shared, mix]) * (last >= 0)[:, None]
        add_running_steps(own, np.concatenate([inverse, rest]), strand.latest(last), weights, into)
