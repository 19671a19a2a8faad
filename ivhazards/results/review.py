"""The checks of an instrument that reviewers ask for, as members of every fit."""

from __future__ import annotations

from ..report.scales import Scale
from .base import Estimates


class ReviewChecks(Estimates):
    _scale: Scale
