"""Reasons to doubt a fit of the rank-preserving model."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from ...inference.variance import critical_value
from ...wording import count
from ..diagnostics import MATTERS
from .trial import dropped_out

if TYPE_CHECKING:
    from .rank_preserving import RankPreserving

# Recensoring's steps often give a sound trial a few roots close together. They are only listed if
# their time ratios agree to 5%, and they lie within a quarter of a standard error.
_SAME_ROOT, _SAME_ROOT_IN_SE = 0.05, 0.25
_LARGE_JUMP = 1.0  # in Z
_LARGE_GAP = 1.0  # between pieces of the confidence set, in standard errors
_NARROW = 0.6  # the share of its expected width below which an interval often missed in simulations
_MANY_LOST = 0.2  # of the events; at a quarter, the hazard ratio's interval covered under 90%
_EVIDENT = 0.99  # the confidence that a difference in dropout needs


def cautions(fit: RankPreserving) -> list[str]:
    # The standard error that the accepted values alone would give.
    se = np.diff(fit.accepted(0.95)).sum() / (2 * critical_value(0.95))
    return [*_of_the_search(fit, se), *_of_the_hazard_ratio(fit), *_of_the_data(fit, se)]


def _of_the_search(fit: RankPreserving, se: float) -> Iterator[str]:
    pieces, roots, even = fit.accepted(0.95), fit.roots, len(fit.roots) % 2 == 0
    if even or np.ptp(roots) > min(_SAME_ROOT, _SAME_ROOT_IN_SE * se):
        rule = "alternating sum, without the outer rise" if even else "alternating sum"
        yield (
            f"The test statistic has {count(len(roots), 'root')}, from {roots[0]:.4g} to "
            f'{roots[-1]:.4g}, and the estimate is their {rule}. See roots and plot(kind="test").'
        )
    if np.isinf(se):
        yield (
            "The confidence set for psi has no end: the test cannot rule out an effect of any size "
            "on one side or both. The hazard ratio's interval does not show that. Report "
            "robust_confint()."
        )
    elif (pieces[1:, 0] - pieces[:-1, 1] > _LARGE_GAP * se).any():
        yield (
            "The confidence set for psi is in pieces that lie far apart, and confint() spans them "
            "all. See robust_confint()."
        )


def _of_the_hazard_ratio(fit: RankPreserving) -> Iterator[str]:
    trial, weights = fit.trial, fit.sample.weights
    if np.isnan(fit.log_hazard_ratio):
        yield (
            "There is no hazard ratio: had nobody switched, one arm has no events while the other "
            "is at risk. Report the time ratio."
        )
    elif (lost := 1 - trial.untreated(fit.coef[0])[1].sum() / trial.event.sum()) > _MANY_LOST:
        yield (
            f"Recensoring loses {lost:.0%} of the events. The estimates speak for early follow-up, "
            "and the hazard ratio's interval, which ignores that loss, may be too narrow. Use "
            "bootstrap().hazard_ratio_confint()."
        )
    elif trial.switched.any():
        # Switching inflates Cox's standard error by about 1 over the arms' difference in treatment.
        treated, control = (
            np.average(trial.share, weights=weights * a) for a in (trial.arm, ~trial.arm)
        )
        difference = treated - trial.control_effect * control
        known = fit.arms.wald(*trial.unswitched(fit.coef[0]))[1]
        if abs(fit.log_hazard_ratio) * difference < _NARROW * known * abs(fit.itt_statistic):
            yield (
                "The hazard ratio's interval is too narrow for this much switching. It comes from "
                "the ratio of the log hazard ratio to the intention-to-treat Z, which is erratic "
                "when either is near 0. Use bootstrap().hazard_ratio_confint()."
            )


def _of_the_data(fit: RankPreserving, se: float) -> Iterator[str]:
    trial, outcome = fit.trial, fit.outcome
    times = np.unique(outcome.event_times)
    if 1 < len(times) <= len(outcome.event_times) / 2:
        # Rounding shrinks a log time ratio by about the step over a typical time.
        step = np.median(np.diff(times))
        if abs(fit.coef[0]) * step > MATTERS * se * np.median(outcome.event_times):
            yield (
                f"The times are rounded to about {step:.3g}, which is coarse beside their median. "
                "That biases psi towards 0. Give the times more exactly, if they are known."
            )
    if fit.jump > _LARGE_JUMP:
        yield (
            f"The test statistic jumps by {fit.jump:.1f} at the estimate, as it does with very few "
            "events or many ties. The estimate and its limits are unreliable."
        )
    left = dropped_out(outcome)
    # A subject's dropout can move Z by about as much as an event does.
    if trial.switched.any() and left.sum() > MATTERS * np.sqrt(outcome.event.sum()):
        statistic = fit.arms.statistic(trial.time[None], left)[0]
        if abs(statistic) > critical_value(_EVIDENT):
            yield (
                f"Dropout differs by arm (Z = {statistic:.1f}), as it does when subjects leave on "
                "switching. Recensoring does not allow for that, so psi may be biased. Recover "
                "those subjects' follow-up, if you can."
            )
