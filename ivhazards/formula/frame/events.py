"""Evaluate a condition on the rows of a finished design."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...errors import DataError, FormulaError
from ...numerics.arrays import Array
from ..design import Design
from ..evaluation.evaluator import Evaluator
from ..evaluation.operators import NEVER_OCCURS
from ..evaluation.source import Source, check_context
from ..messages import Log, brief, count, literal, values_of
from ..syntax.parser import parse


def evaluate_event(
    design: Design, expression: str, context: Mapping[str, Any] | None = None
) -> Array:
    """Whether a condition such as ``"cause == 2"`` holds, for each row that the design kept."""
    if not isinstance(expression, str):
        raise FormulaError(
            'The event must be a condition in a string, such as "cause == 2", not '
            f"{type(expression).__name__}."
        )
    node, log = parse(expression), Log()
    source = Source(design.frame, check_context(context), log)
    for name in node.names:
        if source.varies(name):
            _check_complete(name, source.value(name).missing[design.rows], design)
    value = Evaluator(source, design.rows, {}, log).column(node)
    _check_complete(node.text, value.missing, design)
    for message in log.warnings:
        if NEVER_OCCURS in message:
            raise DataError(message)
    if value.kind != "logical":
        present = value.present() if value.kind != "matrix" else [1]
        raise DataError(
            f"`{brief(node.text)}` is not true or false: it has the values {values_of(present)}. "
            f"Write a condition, such as {brief(node.text)} == {literal(present[-1])}."
        )
    return np.asarray(value.data == 1)


def _check_complete(name: str, missing: Array, design: Design) -> None:
    if missing.any():
        raise DataError(
            f"`{brief(name)}` is missing in {count(int(missing.sum()), 'row')} of the fit, first "
            f"at position {design.rows[missing][0]}. Fill it in, or refit without those rows."
        )
