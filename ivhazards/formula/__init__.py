"""The front end: from a formula and a frame to named arrays."""

from .basis import TimeBasis, time_basis
from .build import build_design
from .design import Columns, Design, Effects, ExposureTerm, Predictors, Roles
from .events import evaluate_event

__all__ = [
    "Columns",
    "Design",
    "Effects",
    "ExposureTerm",
    "Predictors",
    "Roles",
    "TimeBasis",
    "build_design",
    "evaluate_event",
    "time_basis",
]
