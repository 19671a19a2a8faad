"""What every estimator gives."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, TypeVar

from ..caching import cached
from ..data.sample import Sample
from ..errors import EstimationError, OptionError
from ..inference.inversion import Scores
from ..nuisance.censoring import describe_weights
from ..nuisance.models import NuisanceModels
from ..numerics.arrays import Array
from .capabilities import Capability

_Capability = TypeVar("_Capability", bound=Capability)


class NoRoot(EstimationError):
    """An equation has no root, but its score test can still be inverted."""

    def __init__(self, message: str, scores: Scores) -> None:
        super().__init__(message)
        self.scores = scores


@dataclass
class Account:
    """What an estimator tells the reader."""

    facts: list[tuple[str, str]] = field(default_factory=list)  # labelled lines, at the top
    notes: list[str] = field(default_factory=list)  # what was done
    cautions: list[str] = field(default_factory=list)  # reasons for doubt, which are warned of
    caveats: list[str] = field(default_factory=list)  # the method's limits, which are only printed
    chosen: dict[str, Any] = field(default_factory=dict)  # options that resampling keeps fixed
    without_se: Array | None = None  # marks coefficients that have no finite estimate
    # A heading for the coefficients that follow the effects, if they are not effects themselves.
    other_terms: str | None = None


class Estimator(ABC):
    """The constructor sets `coef`, one for each of `names`. The rest is worked out when asked for.

    It takes the method's options as keywords. Inherit from `capabilities` for all else it can do.
    """

    coef: Array
    # Better words than a capability's own for why this estimator lacks it.
    refusals: ClassVar[Mapping[type, str]] = {}

    def __init__(self, sample: Sample, nuisance: NuisanceModels) -> None:
        self.sample, self.outcome, self.nuisance = sample, sample.outcome, nuisance
        self.names = sample.names.effects
        self.account = Account()

    @classmethod
    def data_cautions(cls, sample: Sample) -> list[str]:
        """Reasons for doubt that can be seen, and are warned of, before anything is estimated."""
        return []

    def diagnose(self, se: Array) -> list[str]:
        """Cautions from checks of the assumptions, given the standard errors. Refits skip them."""
        return []

    @cached
    def influence(self) -> Array:
        """Each subject's weight times the derivative of `coef` in it: (coefficients, subjects)."""
        return self._influence()

    @abstractmethod
    def _influence(self) -> Array: ...

    def require(self, capability: type[_Capability]) -> _Capability:
        """This estimator, or an error that says which ones have the capability."""
        if isinstance(self, capability):
            return self
        raise OptionError(self.refusals.get(capability, capability.refusal))

    def _report_weights(self, censoring_weights: Array) -> None:
        note, cautions = describe_weights(censoring_weights)
        self.account.notes.append(note)
        self.account.cautions += cautions
