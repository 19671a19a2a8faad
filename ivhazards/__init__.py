"""Instrumental-variable estimation for time-to-event outcomes."""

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
]
