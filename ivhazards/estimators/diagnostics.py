"""Checks of censoring that warn only when the bias they find matters beside the standard error."""

from __future__ import annotations

import numpy as np

from ..inference.variance import by_unit, critical_value
from ..influence.fitted_values import add_through_each
from ..numerics.arrays import Array, centred, pick, sum_from
from .base import Estimator

MATTERS = 0.3  # a bias, in standard errors, that costs a 95% interval a point of its coverage
_CONFIDENCE = 0.99  # how sure a check must be, so that several together seldom cry wolf
# The bias in a log hazard ratio for each unit by which the exposure raises the cumulative hazard of
# censoring, if both hazards share a frailty with this squared coefficient of variation.
_FRAILTY = 0.3


def evident_bias(fit: Estimator, bias: Array, influence: Array, se: Array) -> float | None:
    """The largest of these biases, in standard errors, that both matters and is beyond chance."""
    sample = fit.sample
    deviations = by_unit(influence, sample.units)
    if sample.cluster is not None:
        deviations = centred(deviations)
    beyond = critical_value(_CONFIDENCE, sample.n_clusters - 2 if sample.n_clusters else np.inf)
    with np.errstate(all="ignore"):
        size = np.abs(bias) / se[: len(bias)]
        evident = (np.abs(bias) > beyond * np.linalg.norm(deviations, axis=-1)) & (size > MATTERS)
    return float(size[evident].max()) if evident.any() else None


def selective_censoring(fit: Estimator, se: Array, until: float = np.inf) -> list[str]:
    """Whether the instrument predicts censoring, which then selects on unmeasured risk.

    The statistic is the exposure's effect on the cumulative hazard of censoring, as the instrument
    estimates it, averaged over the event times. Censoring that follows the instrument alone selects
    nobody, so the exposure must predict it too.
    """
    sample, outcome, weights = fit.sample, fit.outcome, fit.sample.weights
    events = outcome.event & (outcome.time <= until)
    last = outcome.time[events][-1]
    censored = ~outcome.event & (outcome.time < last)
    if not censored.any() or "censoring" in sample.nuisance_designs or not len(sample.exposure):
        return []
    timeline, gc, x = outcome.of(censored).timeline(), fit.nuisance.gc, centred(sample.effects)
    p, slopes = len(x), np.linalg.pinv((gc * weights) @ gc.T) @ (gc * weights) @ x.T
    tested = np.vstack([gc, x - slopes.T @ gc])
    risk, at_risk = timeline.risk, timeline.risk.sums(weights)
    later_events = sum_from(weights * events)[
        np.searchsorted(outcome.time, timeline.times, "right")
    ]
    gain = later_events / (weights @ events) / at_risk
    mean, expected = (
        risk.sums(tested * weights) / at_risk,
        gain * timeline.counts(weights) / at_risk,
    )
    own_gain = np.where(censored, gain[risk.stop - 1], 0.0)
    martingale = weights * (own_gain - risk.integrals(expected))
    terms = tested * martingale + weights * risk.integrals(mean * expected)
    terms -= pick(mean, risk.stop - 1) * (weights * own_gain)
    terms, given_instrument = terms[:p], by_unit(terms[p:], sample.cluster)
    noise = np.linalg.norm(centred(given_instrument), axis=1)
    if (np.abs(given_instrument.sum(axis=1)) <= critical_value(0.95) * noise).all():
        return []
    influence = sample.influences(terms.copy())
    add_through_each(fit.nuisance.instruments, martingale, influence)
    per_exposure = _FRAILTY * np.linalg.pinv((gc * weights) @ sample.effects.T / weights.sum())
    if evident_bias(fit, per_exposure @ terms.sum(axis=1), per_exposure @ influence, se) is None:
        return []
    return [
        "The instrument predicts censoring, as it does when the exposure also causes dropout or a "
        "competing event. Those at risk then differ by instrument in their unmeasured risk, which "
        'can make or hide an effect. ivaalen(..., method="dr") allows for that.'
    ]
