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
from .options import Option

SYNTHETIC = "The data are synthetic."


class Accepts(Flag):
    """What a method can be given, beyond one row for each subject with an exposure and outcome."""

    NOTHING = 0
    COVARIATES = auto()
    STRATA = auto()
    DELAYED_ENTRY = auto()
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
    # Rows that take its place when an option is given: 'time_basis', or 'ties="grouped"'.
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

    def estimate(self, nuisance: NuisanceModels | None = None, **changes: Any) -> Estimator:
        nuisance = nuisance or NuisanceModels(self.sample)
        return self.method.estimator(self.sample, nuisance, **{**self.options, **changes})


@dataclass(frozen=True)
class Refit:
    """An estimator with its options, for any resample. `names` are the whole sample's terms."""

    estimator: type[Estimator]
    options: Mapping[str, Any]
    names: tuple[str, ...]

    def __call__(self, sample: Sample) -> Replicate:
        fit = self.estimator(sample, NuisanceModels(sample), **self.options)
        found = dict(zip(fit.names, fit.coef, strict=True))
        estimates = np.array([found.get(name, np.nan) for name in self.names])
        return Replicate(estimates, bool(fit.account.cautions))
