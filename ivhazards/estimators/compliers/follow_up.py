"""How long the compliers can be followed, and whether censoring is as their estimators need."""

from __future__ import annotations

import numpy as np

from ...nuisance.arms import Arms
from ...numerics.arrays import ROUNDING, Array, sum_from
from ...regression.glm import with_intercept
from ..base import Estimator
from ..diagnostics import evident_bias

FEW_LEFT = 0.05  # the share of a risk set's start at which a default window ends
_CLASSES_DIFFER = 0.5  # a typical distance of non-compliers' log hazard from the compliers'
_EXPLAINED = 1 / 3  # a difference that the exposure shrinks to this share is the exposure's own


def last_with(time: Array, weights: Array, share: float) -> float:
    """The last of these sorted times up to which the weight at risk keeps a share of its start."""
    at_risk = sum_from(weights)
    begins = np.append(True, np.diff(time) > 0)
    low = np.flatnonzero(begins & (at_risk < share * (1 - ROUNDING) * at_risk[0]))
    return float(time[low[0] - 1] if len(low) else time[-1])


def _selection(fit: Estimator, values: Array, weights: Array, until: float) -> Array:
    """How far censoring lowers the mean of `values` among those at risk, as each subject's part.

    It is averaged over the events up to `until`.
    """
    outcome = fit.outcome
    rows = np.flatnonzero(weights)
    outcome, values, weights = outcome.take(rows), values[rows], weights[rows]
    timeline, parts = outcome.of(~outcome.event).timeline(until), np.zeros(fit.sample.n)
    later = sum_from(np.append(weights * (outcome.event & (outcome.time <= until)), 0.0))
    if not (timeline.size and later[0]):
        return parts
    risk, at_risk = timeline.risk, timeline.risk.sums(weights)
    gain = later[np.searchsorted(outcome.time, timeline.times, "right")] / later[0] / at_risk
    mean, expected = (
        risk.sums(values * weights) / at_risk,
        gain * timeline.counts(weights) / at_risk,
    )
    own = risk.integrals(mean * expected) - values * risk.integrals(expected)
    own[timeline.cases] += (values[timeline.cases] - mean[timeline.case_steps]) * gain[
        timeline.case_steps
    ]
    parts[rows] = own * weights
    return parts


def _matters(fit: Estimator, parts: Array, se: Array) -> bool:
    return evident_bias(fit, parts.sum(keepdims=True), parts[None], se) is not None


def _beyond_chance(fit: Estimator, parts: Array) -> bool:
    return _matters(fit, parts, np.array([ROUNDING]))


def _log_ratio(fit: Estimator, arms: Arms, groups: list[Array], until: float) -> Array:
    """The log ratio of the arms' chances of being followed, within groups with these weights."""
    arm, parts, spread = arms.encouraged * 1.0, np.zeros(fit.sample.n), ROUNDING
    for weights in groups:
        parts += weights.sum() * _selection(fit, arm, weights, until)
        spread += (weights @ arm) * (weights @ (1 - arm)) / weights.sum()
    return parts / spread


def by_arm(fit: Estimator, arms: Arms, until: float, se: Array, remedy: str) -> list[str]:
    """Non-compliers cancel between the arms only if both are followed alike.

    `se` is that of a log hazard ratio.
    """
    overall = _log_ratio(fit, arms, [arms.a], until)
    if not _matters(fit, overall * _CLASSES_DIFFER * (1 / arms.compliers - 1), se):
        return []
    # Censoring that depends on the exposure alone also differs by arm, and does no harm.
    within = _log_ratio(fit, arms, [arms.a * arms.exposed, arms.a * ~arms.exposed], until)
    if abs(within.sum()) < _EXPLAINED * abs(overall.sum()) and not _beyond_chance(fit, within):
        return []
    return [
        "Follow-up differs by arm, so those who don't comply no longer cancel between the arms, "
        f"and the estimate may be badly biased. {remedy}"
    ]


def differs_within_arms(fit: Estimator, arms: Arms, until: float) -> bool:
    """Whether censoring differs beyond chance between an arm's non-compliers and its others."""
    defying, members = (arms.exposed != arms.encouraged) * 1.0, (arms.encouraged, ~arms.encouraged)
    parts = (_selection(fit, defying, arms.a * arm, until) for arm in members)
    return any(_beyond_chance(fit, part) for part in parts)


def by_covariates(fit: Estimator, arms: Arms, until: float, se: Array) -> list[str]:
    """A Kaplan-Meier curve drifts if the censored differ in the risk that covariates predict.

    That risk is one step of Cox's regression. `se` is that of a log hazard ratio.
    """
    design, timeline = with_intercept(fit.sample.covariates)[1:], fit.outcome.timeline(until)
    if not len(design):
        return []
    weighted, events = design * arms.a, timeline.counts(arms.a)
    expected = timeline.risk.integrals(events / timeline.risk.sums(arms.a))
    score = weighted[:, timeline.cases].sum(axis=1) - weighted @ expected
    coef = np.linalg.pinv(weighted * expected @ design.T, hermitian=True) @ score
    if not _matters(fit, _selection(fit, coef @ design, arms.a, until), se):
        return []
    return [
        "Censoring depends on covariates that predict the event, which biases Kaplan-Meier "
        "curves. Fit within their levels, or end the curves before the censoring begins. "
        'ivcox(..., method="complier") allows for it.'
    ]
