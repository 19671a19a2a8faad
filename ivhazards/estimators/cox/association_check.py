"""Whether the Cox association model's proportional hazards bias the structural estimate."""

from __future__ import annotations

import numpy as np

from ...data.sample import Sample
from ...inference.variance import chi_squared_pvalue, covariance
from ...nuisance.association import CoxAssociation
from ...numerics.arrays import ROUNDING, Array, centred, is_binary, pick, rms, thin
from ..base import Estimator
from ..diagnostics import MATTERS

_EVIDENT = 0.002  # the p-value below which hazards are taken not to be proportional
_INTERVALS = 6
_RAREST = 0.02  # the least chance of being at risk that a subject's weight is taken from


def proportionality_caution(
    fit: Estimator, association: CoxAssociation, by_hazard: Array, at: float, se: Array
) -> list[str]:
    """`by_hazard` is the derivative of the estimate in each subject's H(at).

    The bias is estimated too roughly to be tested, so the evidence comes from the model's own fit.
    """
    if not _proportionality_pvalue(fit, association) < _EVIDENT:
        return []
    size = np.abs(_lack_of_fit(association, fit.sample, by_hazard, at) / se).max()
    if not size > MATTERS:
        return []
    return [
        "The association model's hazards are not proportional, which moves the estimate "
        f"by roughly {size:.1f} standard errors. {remedy(fit.sample)}."
    ]


def _proportionality_pvalue(fit: Estimator, association: CoxAssociation) -> float:
    """The test for a trend over the event times in the Schoenfeld residuals of X, Gc and X Gc."""
    sample, timeline = fit.sample, association.model.timeline
    x, gc, cases = centred(sample.effects), fit.nuisance.gc, timeline.cases
    terms, score = np.vstack([x, gc, x * gc]), sample.weights * association.model.risk_score
    means = timeline.risk.sums(terms * score) / timeline.risk.sums(score)
    residuals = pick(terms, cases) - pick(means, timeline.case_steps)
    time, weights = sample.outcome.time[cases], sample.weights[cases]
    rank = np.searchsorted(time, time) + np.searchsorted(time, time, side="right")
    trend = residuals * (weights * (rank - np.average(rank, weights=weights)))
    trend /= (rms(terms) * rank.max())[:, None]
    # Terms that the strata absorb, or that the others span, have no variance and drop out.
    variance = covariance(trend, None if sample.cluster is None else sample.cluster[cases])
    sizes, axes = np.linalg.eigh(variance)
    kept = sizes > ROUNDING * (weights @ weights)
    statistic = (trend.sum(axis=1) @ axes[:, kept]) ** 2 @ (1 / sizes[kept])
    return chi_squared_pvalue(statistic, int(kept.sum()))


def _lack_of_fit(association: CoxAssociation, sample: Sample, by_hazard: Array, at: float) -> Array:
    """The error in sums with these derivatives in each subject's H(at).

    A subject's martingale residuals, divided by its chance of being at risk, have the mean by which
    the model's H falls short for subjects like it. That chance is taken within a few intervals.
    """
    model = association.model
    timeline, weights, score = model.timeline, sample.weights, model.risk_score
    time, events = sample.outcome.time, sample.outcome.event & (sample.outcome.time <= at)
    times = time[events]
    ends = np.unique(times[thin(len(times), _INTERVALS + 1)[1:] if len(times) > 1 else [0]])
    shortfall = np.zeros(sample.n)
    for low, high in zip(np.append(-np.inf, ends), ends, strict=False):
        inside = (timeline.times > low) & (timeline.times <= high)
        cases = events & (time > low) & (time <= high)
        middle = np.median(time[cases])
        survival = np.exp(-score * association.baseline(timeline.times < middle))
        chance = survival * (weights @ (time >= middle)) / (weights @ survival)
        expected = score * timeline.risk.integrals(model.hazard * inside)
        shortfall += (cases - expected) / np.maximum(chance, _RAREST)
    return by_hazard @ shortfall


def remedy(sample: Sample) -> str:
    """A more flexible association model, in the user's own terms."""
    names = sample.names
    columns = *sample.exposure, *sample.instruments
    if len(columns) > 2 or not all(map(is_binary, columns)):
        return 'Use association_model="cloglog", which needs no proportional hazards'
    cells = ", ".join(name.split("[T.")[0] for name in (*names.exposure, *names.instruments))
    covariates = "... + " if names.covariates else ""
    which = ", with the covariates for the dots" if names.covariates else ""
    return f'Give each group its own baseline with association="{covariates}strata({cells})"{which}'
