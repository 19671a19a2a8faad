"""What every estimator gives."""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

from ..data.sample import Sample
from ..errors import EstimationError, OptionError
from ..inference.inversion import Scores
from ..nuisance.censoring import Censoring
from ..numerics.arrays import Array


class NoRoot(EstimationError):
    """An equation has no root, but its score test can still be inverted."""

    def __init__(self, message: str, scores: Scores) -> None:
        super().__init__(message)
        self.scores = scores


class Estimator(ABC):
    """The constructor finds the estimate. Everything else is worked out when it is asked for.

    `notes` say what was done, and `cautions` are reasons to doubt the estimate. `chosen` holds the
    options that were chosen from the data, which resampling keeps fixed.
    """

    coef: Array

    def __init__(self, sample: Sample) -> None:
        self.sample = sample
        self.names = sample.names.effects
        self.notes: list[str] = []
        self.cautions: list[str] = []
        self.chosen: dict[str, Any] = {}

    @cached_property
    def influence(self) -> Array:
        """Each subject's weight times the derivative of `coef` in that weight."""
        return self._influence()

    @abstractmethod
    def _influence(self) -> Array: ...

    def scores(self) -> Scores:
        """One estimating function per instrument, for tests that need no estimate."""
        raise OptionError(
            "This method has no estimating equation whose score test is valid. "
            'Use ivcox(..., method="g").'
        )

    def survival(self, exposure: Array, times: Array) -> tuple[Array, Array]:
        """Survival to `times` had everyone had this exposure, and its influences."""
        raise OptionError(
            'This method has no model for the baseline hazard. Use method="g" or "marginal".'
        )

    def survival_limit(self) -> float:
        """The last time to which survival can be predicted."""
        return float(self.sample.time[-1])

    def _censoring(self, variables: Array, until: float) -> Censoring:
        sample = self.sample
        return Censoring(sample.time, sample.event, variables, sample.weights, until)

    def _report_weights(self, weights: Array) -> None:
        """Describe the censoring weights of those who carry the estimate."""
        largest = weights.max()
        effective = weights.sum() ** 2 / (weights @ weights) / len(weights)
        self.notes.append(
            f"Censoring weights: median {np.median(weights):.3g}, largest {largest:.3g}."
        )
        if largest > 100 * np.median(weights) or effective < 0.25:
            self.cautions.append(
                f"Some censoring weights are extreme: the largest is {largest:.3g}, against a "
                f"median of {np.median(weights):.3g}, so a few subjects may drive the estimate. "
                "End the analysis earlier, or give the censoring model fewer terms."
            )
