"""Each option of a method, declared once, with its check."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from functools import partial
from typing import Any

import numpy as np

from . import checks
from .errors import OptionError


class Use(Enum):
    """Where an option's value goes."""

    ESTIMATOR = auto()  # to the estimator, as a keyword
    VARIANT = auto()  # nowhere: it only picks one of the method's variants
    INFERENCE = auto()  # to the `Specification`
    FRAME = auto()  # to `build_design`, as a keyword
    TERMS = auto()  # a right side, whose columns are in `sample.nuisance_designs`
    TERMS_IN_TIME = auto()  # a right side in t, which the estimator gets as a function


class Time(float):
    """A time that a user gave, which is moved to an observed time that it ties with."""


def _anything(name: str, value: Any) -> Any:
    return value


@dataclass(frozen=True)
class Option:
    """`check(name, value)` returns the value to use, or raises an `OptionError`."""

    name: str
    check: Callable[[str, Any], Any] = _anything
    use: Use = Use.ESTIMATOR


def choice(name: str, *allowed: str, use: Use = Use.ESTIMATOR) -> Option:
    return Option(name, partial(checks.one_of, allowed=allowed), use)


def true_or_false(name: str, value: Any) -> bool:
    if isinstance(value, bool | np.bool_):
        return bool(value)
    raise OptionError(f"{name} must be True or False, not {value!r}.")


def _right_side(name: str, value: Any, example: str = "age + sex") -> str:
    if isinstance(value, str):
        return value
    raise OptionError(f'{name} must be a formula\'s right side, like "{example}", not {value!r}.')


def _condition(name: str, value: Any) -> str | bool:
    if isinstance(value, str) or value is False:
        return value
    raise OptionError(
        f'{name} must be a condition in a string, such as "cause == 2", or False, not {value!r}.'
    )


def time_point(name: str, value: Any) -> Time:
    return Time(checks.time_point(name, value))


def _time_or_rule(name: str, value: Any) -> float | str:
    if isinstance(value, str):
        return checks.one_of(f"{name}, if it is not a time,", value, ("auto", "optimal", "all"))
    return time_point(name, value)


# Every method takes these.
SHARED = (
    *(Option(name, use=Use.FRAME) for name in ("weights", "cluster", "id", "missing", "context")),
    choice("variance", "auto", "sandwich", "jackknife", use=Use.INFERENCE),
)

MAX_TIME = Option("max_time", time_point)
AT = Option("at", _time_or_rule)
INSTRUMENT_MODEL = Option("instrument_model", _right_side, Use.TERMS)
CENSORING = Option("censoring", _right_side, Use.TERMS)
ASSOCIATION = Option("association", _right_side, Use.TERMS)
ASSOCIATION_MODEL = choice("association_model", "cox", "aalen", "cloglog")
COMPLIANCE_MODEL = choice("compliance_model", "odds-product", "logistic")
TIME_BASIS = Option("time_basis", partial(_right_side, example="t"), Use.TERMS_IN_TIME)
FIRST_STAGE = choice("first_stage", "linear", "logistic")
FIRST_STAGE_DATA = Option("first_stage_data", use=Use.FRAME)
RESIDUAL_INTERACTION = Option("residual_interaction", true_or_false)
COX_TIES = choice("ties", "efron", "breslow")
GROUPED_TIES = choice("ties", "grouped", use=Use.VARIANT)
COMPETING = Option("competing", _condition, Use.FRAME)
STRUCTURAL_TIES = choice("ties", "grouped")
HAZARD = choice("hazard", "cause-specific", "subdistribution", use=Use.VARIANT)
KAPPA = choice("kappa", "plain", "truncated")
