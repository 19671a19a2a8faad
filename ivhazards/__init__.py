"""Instrumental-variable estimation for time-to-event outcomes."""

from . import datasets, simulate
from .api.comparing import compare
from .api.fitting import ivaalen, ivcox
from .errors import (
    DataError,
    EstimationError,
    FormulaError,
    IVHazardsError,
    IVHazardsWarning,
    OptionError,
    UnstableEstimateWarning,
    WeakInstrumentWarning,
)

__version__ = "0.1.0"

__all__ = [
    "DataError",
    "EstimationError",
    "FormulaError",
    "IVHazardsError",
    "IVHazardsWarning",
    "OptionError",
    "UnstableEstimateWarning",
    "WeakInstrumentWarning",
    "compare",
    "datasets",
    "ivaalen",
    "ivcox",
    "simulate",
]
