"""The G-estimator of Martinussen, Vansteelandt, Tchetgen Tchetgen and Zucker (2017, eq. 7).

Among those with exposure X, survival is exp(-B(t) X) times what it would have been with exposure 0,
whatever G and L. At each event time,

    dB = sum Gc exp(B(t-) X) dN / sum Gc exp(B(t-) X) X R.

The instrument model must be right. Censoring, by a competing event too, must be independent of the
event time, X and G given L.

>>> from ivhazards import datasets, ivaalen
>>> hrs = datasets.load_hrs()  # synthetic
>>> fit = ivaalen("Surv(time, status) ~ diabetes | risk_score + age + sex", hrs)
>>> round(float(fit.coef["diabetes"]), 4)
0.0407
"""

from __future__ import annotations

import numpy as np

from ...data.sample import Sample
from ...inference.cumulative_effect import CumulativeEffect
from ...inference.inversion import Scores
from ...influence.recursion import Recursion
from ...influence.steps import StepInfluence
from ...numerics.arrays import Array, pick, sum_to
from ...numerics.exp_weights import ExpWeights
from .. import among_exposed
from ..diagnostics import evident_bias
from .recursive import Moments, RecursiveEstimator
from .score import survivors_score


class GEstimator(RecursiveEstimator):
    score_reach = np.inf

    def moments(self, x: Array, gc: Array) -> Moments:
        # sum Gc exp(B(t-) X) (dN - R X dB) = 0
        return Moments(instruments=gc, regressors=x, exponent=x)

    @classmethod
    def data_cautions(cls, sample: Sample) -> list[str]:
        return among_exposed.uncentred_exposure(sample)

    def curve_notes(self, exposures: Array) -> list[str]:
        return among_exposed.curve_notes(exposures)

    def scores(self) -> Scores:
        return survivors_score(self, self.censoring)

    def diagnose(self, se: Array) -> list[str]:
        cautions = super().diagnose(se)
        if self.censoring is None and (size := evident_bias(self, *self._censoring_bias(), se)):
            cautions.append(
                "Censoring depends on the instrument, as it does when the exposure also causes "
                "dropout or a competing event. That biases g, and its robust set, here by roughly "
                f'{size:.1f} standard errors. Use method="dr", name a competing event with '
                "competing=, or model the dropout with censoring=."
            )
        return cautions

    def _censoring_bias(self) -> tuple[Array, Array]:
        """The distance of `coef` from that with Gc centred in each risk set, and its influences.

        g's steps keep sum Gc exp(B X) R at zero, so only the censored can unbalance it. Any
        imbalance then adds the baseline hazard, over the denominator, to each later step.
        """
        timeline, weights, x = self._timeline, self.sample.weights, self._x
        risk, db = timeline.risk, self._solution.increments
        b = sum_to(db)
        baseline = timeline.counts(weights) - (risk.sums(weights * x) * db).sum(axis=0)
        time = np.minimum(self.outcome.time, self.max_time)
        rows = np.flatnonzero(~self.outcome.event & (risk.stop < timeline.size))
        with np.errstate(all="ignore"):
            # The solution's weights are of the centred exposure.
            gains = baseline * np.exp(-x.mean(axis=1) @ b[:, :-1]) / (weights @ time)
            balance = np.exp((pick(b, risk.stop[rows]) * pick(x, rows)).sum(axis=0)) * weights[rows]
            terms, influence = np.zeros((2, *x.shape))
            for effects, modifiers, gc in self.nuisance.by_exposure:
                moved, by_gc = np.zeros((len(x), len(rows))), np.zeros(x.shape)
                moved[effects] = pick(modifiers, rows) * balance
                later = self._solution.gains_from(gains, risk.stop[rows], moved)
                by_gc[:, rows] = -later / self._scale[:, None]
                terms += by_gc * gc.value
                gc.add_influence(by_gc, influence)
            influence += terms + (terms * time) @ self.sample.effects.T @ self.influence
            return terms.sum(axis=1), influence

    def other_cause(self, event: Array) -> tuple[CumulativeEffect, list[str]]:
        """H(t) of section 4.3: the sum of Gc exp(B(t-) X) over the other cause's events."""
        if self.censoring is not None:
            return super().other_cause(event)
        outcome, end, n, p = self.outcome, self.max_time, self.sample.n, len(self._x)
        times = outcome.of(outcome.event | event).timeline(end).times
        own, other = (o.timeline(end, steps=times) for o in (outcome, outcome.of(event)))
        main = self._recursion(own, np.searchsorted(times, self._timeline.times))
        effect = main.direct[-1]
        assert effect.exp_weights is not None
        weights = ExpWeights(effect.exp_weights.path, self._x, own.risk.stop, self._levels)
        gains = np.eye(p)[:, :, None] * np.full(len(times), 1 / n)
        h = StepInfluence(other, slice(p, 2 * p), gains, effect.instruments, exp_weights=weights)
        fitted = *main.through_fitted, *self._through_instruments(h)
        joint = Recursion(2 * p, n, (*main.direct, h), fitted)
        scale = np.full(p, n**-0.5)
        path = CumulativeEffect(self.sample, other, h.total(), scale, lambda: joint, self.window, p)
        return path, []
