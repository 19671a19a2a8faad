"""Everything needed to fit a model again."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from .data.sample import Sample
from .estimators.base import Estimator
from .formula import Design

SYNTHETIC = "The data are synthetic."


@dataclass(frozen=True)
class Method:
    """An estimator, the options and formula features that it takes, and how it is described."""

    label: str
    title: str
    estimand: str
    estimator: Callable[..., Estimator]
    options: tuple[str, ...] = ()
    delayed_entry: bool = True
    strata: bool = False
    covariates: bool = True
    compares_with_zero: bool = False
    among_exposed: bool = False
    rare_outcome: bool = False
    score_test: bool = True

    @property
    def two_stage(self) -> bool:
        return "first_stage" in self.options


@dataclass(frozen=True)
class Specification:
    """A method applied to data. `options` go to the estimator, and `given` are the user's own."""

    method: Method
    options: Mapping[str, Any]
    given: Mapping[str, str]
    design: Design
    sample: Sample

    def estimate(self, **changes: Any) -> Estimator:
        return self.method.estimator(self.sample, **{**self.options, **changes})
