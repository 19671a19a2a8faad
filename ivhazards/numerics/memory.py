"""A refusal, before any work, of arrays that the machine cannot hold."""

from __future__ import annotations

import os
from contextlib import suppress
from functools import cache
from pathlib import Path

from ..errors import EstimationError

_SHARE = 0.5  # of the machine's memory, which one task's working arrays may take
_UNKNOWN = 16e9  # the bytes assumed where the system doesn't say
_CONTAINER = "/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"
_COPIES = 6  # of the design, which the leanest of fits holds at its peak

_NARROWER = (
    "Drop covariates or effect modifiers, merge a factor's levels, or round the times so that "
    "fewer are distinct."
)


@cache
def installed() -> float:
    """The bytes of memory in the machine, or in the container if that has less."""
    sizes = []
    with suppress(AttributeError, ValueError, OSError):
        sizes.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for file in _CONTAINER:
        with suppress(ValueError, OSError):
            sizes.append(int(Path(file).read_text()))
    return min((size for size in sizes if size > 0), default=_UNKNOWN)


def require_room(numbers: float, task: str, remedy: str = _NARROWER) -> None:
    """Refuse a task that would hold this many floats at once."""
    if (needed := 8 * float(numbers)) > (limit := _SHARE * installed()):
        raise EstimationError(
            f"{task} would need about {needed / 1e9:,.1f} GB. The limit is half of this machine's "
            f"memory, {limit / 1e9:,.1f} GB. {remedy}"
        )


def require_room_for_design(columns: int, subjects: int) -> None:
    require_room(
        _COPIES * columns * subjects,
        f"A model with {columns:,} columns",
        "Drop covariates or effect modifiers, merge a factor's levels, combine the instruments "
        "into one score, or with ivcox() write strata() for a large factor.",
    )
