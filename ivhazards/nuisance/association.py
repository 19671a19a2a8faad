"""The association models of the structural Cox estimator: the hazard given X, G and L."""

from __future__ import annotations

from collections.abc import Callable
from typing import Protocol

import numpy as np

from ..data.sample import Sample
from ..numerics.arrays import Array, centred, pick, products, sum_by
from ..numerics.newton import maximize
from ..numerics.timeline import lay_out
from ..regression.aalen import Aalen
from ..regression.cox import Cox
from .censoring import Censoring

# Adds, to its second argument, the influences on estimates with these derivatives in each hazard.
Pull = Callable[[Array, Array], None]


class Association(Protocol):
    """A model that supports the times from `first` to `last`."""

    first: float
    last: float

    def at(self, time: float) -> tuple[Array, Pull]:
        """Each subject's cumulative hazard at `time`."""


def default_terms(sample: Sample) -> Array:
    """X + G + X:G + L, with X and G each times any modifiers."""
    interactions = products(centred(sample.effects), centred(sample.instruments))
    blocks = sample.effects, sample.modified_instruments, interactions, sample.covariates
    return np.concatenate(blocks)


class CoxAssociation:
    """A Cox model with Breslow's ties and baseline."""

    def __init__(self, sample: Sample, design: Array, strata: Array | None) -> None:
        self._strata = strata
        timeline = lay_out(sample.entry, sample.time, sample.event, strata=strata)
        self._model = Cox(timeline, design, sample.weights, name="The association model")
        self.first, self.last = float(timeline.times.min()), float(sample.time[-1])

    def at(self, time: float) -> tuple[Array, Pull]:
        model, timeline, strata = self._model, self._model.timeline, self._strata
        reached = timeline.times <= time
        if strata is None or timeline.strata is None:
            baseline = model.hazard @ reached
        else:
            count = int(strata.max()) + 1
            baseline = np.bincount(timeline.strata, model.hazard * reached, count)[strata]
        # In a tiny sample the model can separate, and send a hazard towards infinity.
        with np.errstate(over="ignore"):
            hazard = np.minimum(model.risk_score * baseline, 1e100)

        def pull(sensitivity: Array, into: Array) -> None:
            if strata is None or timeline.strata is None:
                by_step = (sensitivity @ model.risk_score)[:, None]
            else:
                by_step = pick(
                    sum_by(strata, sensitivity * model.risk_score, count), timeline.strata
                )
            model.pull(by_step * reached, (sensitivity * hazard) @ model.design.T, into)

        return hazard, pull


class CellAssociation(CoxAssociation):
    """Nelson-Aalen in each cell of a binary exposure and instrument.

    It supports the times at which every cell has had an event and still has someone at risk.
    """

    def __init__(self, sample: Sample) -> None:
        x, g = sample.exposure[0], sample.instruments[0]
        cells = 2 * (x == x.max()) + (g == g.max())
        super().__init__(sample, np.zeros((0, sample.n)), cells)
        members = [cells == cell for cell in np.unique(cells)]
        self.first = max(sample.time[m & sample.event].min(initial=np.inf) for m in members)
        self.last = min(sample.time[m].max() for m in members)


class AalenAssociation:
    """Aalen's additive model, for as long as its design has full rank."""

    def __init__(self, sample: Sample, design: Array) -> None:
        outcome = sample.entry, sample.time, sample.event
        self._design = design
        self._model = model = Aalen(
            *outcome, design, sample.weights, until=np.inf, wanted=len(design)
        )
        self._recursion = model.recursion(sample.n)
        self.first, self.last = float(sample.time[sample.event][0]), float(sample.time[-1])
        if model.after is not None or not model.timeline.size:
            self.last = -np.inf
        elif model.lost is not None:
            self.last = float(model.timeline.times[-1])

    def at(self, time: float) -> tuple[Array, Pull]:
        reached = self._model.timeline.times <= time

        def pull(sensitivity: Array, into: Array) -> None:
            into += self._recursion.pull((sensitivity @ self._design.T)[:, :, None] * reached)

        return self._model.increments @ reached @ self._design, pull


class CloglogAssociation:
    """A complementary log-log model for surviving to one time, with censoring weights.

    It solves sum Z (Y - S) = 0 rather than the likelihood equations. The fitted survival then
    balances the instrument exactly as the observed does, which keeps the test of no effect valid
    when the model is wrong.
    """

    def __init__(self, sample: Sample, design: Array, censoring: Censoring) -> None:
        self._sample, self._design, self._censoring = sample, design, censoring
        times = sample.time[sample.event]
        outlived = times[times < sample.time[~sample.event].max(initial=times[-1])]
        self.first = float(times[0])
        self.last = (
            float(sample.time[-1]) if not sample.event[-1] else outlived.max(initial=-np.inf)
        )

    def weights(self, time: float) -> Array:
        """The censoring weights, which are 0 for those whose state at `time` is unknown."""
        known = self._sample.event | (self._sample.time >= time)
        steps = self._censoring.steps_at(time)
        return self._censoring.weights(np.where(known, steps, 0)) * known

    def at(self, time: float) -> tuple[Array, Pull]:
        sample, design = self._sample, self._design
        alive = ~(sample.event & (sample.time <= time))
        share = sample.weights * self.weights(time)
        share /= share.sum()

        def objective(coef: Array) -> tuple[float, Array, Array]:
            hazard = np.exp(np.minimum(coef @ design, 50))
            survival = np.exp(-hazard)
            curvature = (design * (share * survival * hazard)) @ design.T
            score = design @ (share * (survival - alive))
            # The score's length stands in for its integral, which is slow to evaluate.
            return -np.sqrt(score @ score), score, curvature

        start = np.zeros(len(design))
        start[0] = np.log(-np.log(np.clip(share @ alive, 1e-9, 1 - 1e-9)))
        failure = (
            f"The cloglog association model does not converge at time {time:g}. "
            "Choose a time with more events and survivors, or give it fewer terms."
        )
        hazard = np.exp(np.minimum(maximize(objective, start, failure) @ design, 50))

        def pull(sensitivity: Array, into: Array) -> None:
            survival = np.exp(-hazard)
            curvature = (design * (share * survival * hazard)) @ design.T
            bread = np.linalg.pinv(curvature, 1e-12, hermitian=True)
            direct = (
                (sensitivity * hazard) @ design.T @ bread @ design * (share * (survival - alive))
            )
            into += direct
            self._censoring.pull_weights(self._censoring.steps_at(time), direct, into)

        return hazard, pull
