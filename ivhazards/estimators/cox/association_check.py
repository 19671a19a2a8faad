"""Whether the Cox association model's proportional hazards bias the structural estimate."""

from __future__ import annotations

import numpy as np

from ...data.sample import Sample
from ...nuisance.association import CoxAssociation
from ...numerics.arrays import Array, is_binary, thin

_INTERVALS = 6
_RAREST = 0.02  # the least chance of being at risk that a subject's weight is taken from


def lack_of_fit(
    association: CoxAssociation, sample: Sample, by_hazard: Array, at: float
) -> tuple[Array, Array]:
    """The error in sums with these derivatives in each subject's H(at), and its influences.

    A subject's martingale residuals, divided by its chance of being at risk, have the mean by which
    the model's H falls short for subjects like it. That chance is taken within a few intervals.
    """
    model = association.model
    timeline, weights, score = model.timeline, sample.weights, model.risk_score
    time, events = sample.outcome.time, sample.outcome.event & (sample.outcome.time <= at)
    times = time[events]
    ends = np.unique(times[thin(len(times), _INTERVALS + 1)[1:] if len(times) > 1 else [0]])
    terms, by_step = np.zeros(by_hazard.shape), np.zeros((len(by_hazard), timeline.size))
    expected = np.zeros(by_hazard.shape)
    for low, high in zip(np.append(-np.inf, ends), ends, strict=False):
        inside = (timeline.times > low) & (timeline.times <= high)
        cases = events & (time > low) & (time <= high)
        middle = np.median(time[cases])
        survival = np.exp(-score * association.baseline(timeline.times < middle))
        chance = survival * (weights @ (time >= middle)) / (weights @ survival)
        gain = by_hazard / np.maximum(chance, _RAREST)
        own = gain * (score * timeline.risk.integrals(model.hazard * inside))
        terms += gain * cases - own
        expected += own
        by_step -= timeline.risk.sums(gain * score) * inside
    influence = terms.copy()
    model.add_influence(by_step, -expected @ model.design.T, influence)
    return terms.sum(axis=1), influence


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
