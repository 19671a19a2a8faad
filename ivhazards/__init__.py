"""Instrumental-variable estimation for time-to-event outcomes."""

from . import datasets, simulate
from .comparing import compare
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
from .fitting import ivaalen, ivcox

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
