"""The score test of a constant hazard difference."""

from __future__ import annotations

import numpy as np

from ...errors import OptionError
from ...inference.inversion import Scores
from ...influence.fitted_values import add_through_each
from ...nuisance.censoring import Censoring
from ...numerics.arrays import Array
from .base import AdditiveEstimator


def survivors_score(fit: AdditiveEstimator, censoring: Censoring | None = None) -> Scores:
    """Martinussen et al. (2017), eq. 6, integrated over the window for a constant effect b.

    It reduces to sum Gc [1 - (1 - d) exp(b T X)], with T and d cut at max_time. With censoring
    weights, those who survive the whole window stand in for the censored.
    """
    sample, outcome, end = fit.sample, fit.outcome, fit.max_time
    if outcome.entry is not None or not len(sample.exposure):
        raise OptionError(
            "The score test needs every subject's exposure, and follow-up from time 0. "
            "With delayed entry or two samples, use confint() or bootstrap()."
        )
    instruments = fit.nuisance.each_instrument()
    gc = np.array([instrument.value for instrument in instruments])
    alive = ~(outcome.event & (outcome.time <= end))
    weights, dose = sample.weights, sample.effects * np.minimum(outcome.time, end)
    if censoring is not None:
        steps = censoring.steps_at(end)
        alive &= outcome.time >= end
        weights = weights * censoring.weights(steps)

    def scores(effect: Array) -> tuple[Array, Array]:
        exponent = np.where(alive, effect @ dose, -np.inf)
        # The test is the same on any scale, so the largest term is kept at 1.
        survivors = weights * np.exp(exponent - exponent.max())
        terms = gc * survivors
        influence = sample.influences(terms.copy())
        add_through_each(instruments, survivors, influence)
        if censoring is not None:
            censoring.add_weight_influence(steps, terms, influence)
        return terms.sum(axis=1), influence

    return scores
