"""The ordinary hazard regression that is on a fit's own scale and window."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...data.outcome import Outcome
from ...data.sample import Sample
from ...errors import OptionError
from ...nuisance.models import NuisanceModels
from ...numerics.arrays import Array
from ...regression.added import AddedCox, AddedLinYing
from ..additive.base import AdditiveEstimator
from ..additive.grouped import GroupedDoublyRobust, GroupedG
from ..base import Estimator
from ..conventional import Conventional

_UNMATCHED: dict[type, str] = dict.fromkeys(
    (GroupedG, GroupedDoublyRobust),
    "Lin and Ying's regression, which is biased when times are grouped. Use ivcox(), or leave "
    'out ties="grouped" if few have the event in any one interval',
)


@dataclass(frozen=True)
class Ordinary:
    """Lin and Ying's regression or Cox's, with Efron's ties, on the events up to `until`."""

    additive: bool
    until: float

    @classmethod
    def like(cls, fit: Estimator, check: str) -> Ordinary:
        """The counterpart of a fit, or an error that says why `check` cannot be made."""
        if fit.sample.episodes is not None:
            raise OptionError(
                f"{check} needs an exposure that is fixed at baseline, and this one changes. "
                "Fit the exposure as it was at baseline, or use balance()."
            )
        for kind, reason in _UNMATCHED.items():
            if isinstance(fit, kind):
                raise OptionError(f"{check} rests on {reason}.")
        return cls(isinstance(fit, AdditiveEstimator), fit.account.chosen.get("max_time") or np.inf)

    @property
    def name(self) -> str:
        window = f" up to time {self.until:g}" if np.isfinite(self.until) else ""
        return ("Lin-Ying regression" if self.additive else "Cox regression") + window

    def outcome(self, sample: Sample) -> Outcome:
        return sample.outcome.of(sample.outcome.event & (sample.outcome.time <= self.until))

    def adjusted(self, sample: Sample) -> Estimator:
        """The regression on the exposure and the covariates, as in `compare()`."""
        alone = replace(sample, outcome=self.outcome(sample), first_stage_sample=None)
        end = self.until if self.additive else None
        return Conventional(alone, NuisanceModels(alone), kind="adjusted", max_time=end)

    def added(self, sample: Sample, covariates: Array) -> AddedCox | AddedLinYing:
        """The regression on these covariates, to which variables can be added one at a time."""
        if self.additive:
            return AddedLinYing(sample.outcome, covariates, sample.weights, self.until)
        timeline = sample.outcome.timeline(self.until, strata=sample.strata)
        return AddedCox(timeline, covariates, sample.weights)

    def cautions(self, sample: Sample) -> list[str]:
        if "censoring" not in sample.nuisance_designs:
            return []
        return [
            "The ordinary regression has no censoring weights, so it is biased if censoring "
            "depends on more than its own terms."
        ]
