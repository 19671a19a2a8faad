"""A method, and everything needed to fit it again."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import Flag, auto
from typing import Any

import numpy as np

from .data.sample import Sample
from .estimators.base import Estimator
from .formula import Design
from .inference.resampling import Replicate
from .nuisance.models import NuisanceModels
from .numerics.arrays import Array
from .options import Option

CHANGING_EXPOSURE = "an exposure that changes"
SYNTHETIC = "The data are synthetic."


class Accepts(Flag):
    """What a method can be given, beyond one row for each subject with an exposure and outcome."""

    NOTHING = 0
    COVARIATES = auto()
    STRATA = auto()
    DELAYED_ENTRY = auto()
    CHANGING_EXPOSURE = auto()
    NO_EXPOSURE = auto()  # a main sample without the exposure, which first_stage_data then has


@dataclass(frozen=True)
class Method:
    """An estimator, how it is described, and what it takes. It takes only what its row names."""

    label: str
    title: str
    estimand: str
    estimator: type[Estimator]
    options: tuple[Option, ...] = ()
    accepts: Accepts = Accepts.NOTHING
    binary: bool = False  # it needs one exposure and one instrument, each with two values
    compared: bool = False  # it has a row in compare()
    # Rows that take its place for an option, as 'time_basis' or 'ties="grouped"', or for
    # CHANGING_EXPOSURE. The first that applies is used.
    variants: Mapping[str, Method] = field(default_factory=dict)

    def option(self, name: str) -> Option | None:
        return next((option for option in self.options if option.name == name), None)


@dataclass(frozen=True)
class Specification:
    """A method applied to data. `options` go to the estimator, and `given` are printed."""

    method: Method
    options: Mapping[str, Any]
    given: Mapping[str, str]
    design: Design
    sample: Sample
    variance: str = "auto"

    def estimate(self, nuisance: NuisanceModels | None = None, **changes: Any) -> Estimator:
        nuisance = nuisance or NuisanceModels(self.sample)
        return self.method.estimator(self.sample, nuisance, **{**self.options, **changes})

    def refit(self, estimator: Estimator) -> Refit:
        """The same fit for any resample, with what `estimator` chose from the data held fixed."""
        return Refit(type(estimator), {**self.options, **estimator.account.chosen}, estimator.names)


@dataclass(frozen=True)
class Refit:
    """An estimator with its options. `names` are the whole sample's terms."""

    estimator: type[Estimator]
    options: Mapping[str, Any]
    names: tuple[str, ...]

    def __call__(self, sample: Sample) -> Estimator:
        return self.estimator(sample, NuisanceModels(sample), **self.options)

    def coef(self, fit: Estimator) -> Array:
        """A resample's coefficients, with NaN for a term that does not vary in it."""
        found = dict(zip(fit.names, fit.coef, strict=True))
        return np.array([found.get(name, np.nan) for name in self.names])

    def replicate(self, sample: Sample) -> Replicate:
        fit = self(sample)
        return Replicate(self.coef(fit), bool(fit.account.cautions))
