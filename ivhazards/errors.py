"""The package's exceptions and warnings."""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

_COLLECTED: ContextVar[list[str] | None] = ContextVar("collected", default=None)


class IVHazardsError(Exception):
    """Base of every error that the package raises on purpose."""


class FormulaError(IVHazardsError, ValueError):
    """The formula cannot be read, or doesn't describe an instrumental-variable model."""


class DataError(IVHazardsError, ValueError):
    """The data cannot be used as they are."""


class OptionError(IVHazardsError, ValueError):
    """An argument is unknown, out of range, or not supported by the chosen method."""


class EstimationError(IVHazardsError):
    """The estimator has no solution on these data.

    If a hazard ratio's equation has no root, its score test may still rule some values out.
    `confidence_set` is then the 95% set that `robust_confint()` would give, and otherwise None.
    """

    confidence_set: Any = None


class IVHazardsWarning(UserWarning):
    """Base of every warning that the package gives."""


class WeakInstrumentWarning(IVHazardsWarning):
    """The first-stage F statistic is below 10."""


class UnstableEstimateWarning(IVHazardsWarning):
    """An estimate was found, but something about it should make the reader doubt it."""


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """List the package's warnings in place of giving them, in this thread alone."""
    messages: list[str] = []
    token = _COLLECTED.set(messages)
    try:
        yield messages
    finally:
        _COLLECTED.reset(token)


def warn(message: str, category: type[IVHazardsWarning] = IVHazardsWarning) -> None:
    """Give a warning that points to the line where the caller entered the package."""
    if (messages := _COLLECTED.get()) is not None:
        messages.append(message)
        return
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").split(".")[0] == __package__:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
