"""Choose the rows of one frame, and evaluate every variable on them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from ...errors import DataError
from ...numerics.arrays import Array
from ..evaluation.columns import as_series, read_column
from ..evaluation.evaluator import Evaluator
from ..evaluation.source import Source
from ..evaluation.values import Value, numbers
from ..messages import Log, brief, count, listing
from ..syntax.parser import Node, normal

# What each variable learnt from the sample that it first saw, by the variable's text.
Memory = dict[str, dict[str, Any]]


@dataclass(frozen=True)
class ModelFrame:
    """The rows kept, and what the formula's variables are on them."""

    rows: Array
    n_dropped: int
    values: dict[Node, Value]
    weights: Array | None
    cluster: Array | None
    memory: Memory


def model_frame(
    source: Source,
    variables: Sequence[Node],
    weights: Any,
    cluster: Any,
    missing: str,
    learnt: Memory | None = None,
) -> ModelFrame:
    """Apply the one row mask. Variables in `learnt` reuse its knots, levels and constants."""
    names = dict.fromkeys(name for variable in variables for name in variable.names)
    columns = {name: value for name in names if (value := source.value(name)).by_row}
    gaps = {name: value.missing for name, value in columns.items()}
    weight = groups = None
    if weights is not None:
        title, column = _option_column(source, weights, "weights")
        weight = _weights(column, title, source)
        gaps[title] = np.isnan(weight)
    if cluster is not None:
        title, groups = _option_column(source, cluster, "cluster")
        gaps[title] = groups.isna().to_numpy()

    gaps = {name: flags for name, flags in gaps.items() if flags.any()}
    rows = np.flatnonzero(~_lost(source, gaps, np.arange(source.size), missing))
    if gaps:
        source.log.note(f"Missing values in {source.title}: {_tally(gaps)}.")
    n_dropped = source.size - len(rows)
    if weight is not None:
        rows = _with_weight(source, rows, weight)
    for name, value in columns.items():
        _check_finite(source, name, value.data, rows, "Correct them, or set them to missing.")

    values, memory, kept = _evaluate(source, variables, rows, missing, learnt or {})
    return ModelFrame(
        kept,
        n_dropped + len(rows) - len(kept),
        values,
        None if weight is None else weight[kept],
        None if groups is None else _cluster_codes(groups.iloc[kept], title, source),
        memory,
    )


def _evaluate(
    source: Source, variables: Sequence[Node], rows: Array, missing: str, learnt: Memory
) -> tuple[dict[Node, Value], Memory, Array]:
    def attempt(node: Node, on: Array) -> tuple[Value, dict[str, Any], Log]:
        memory, log = dict(learnt.get(node.text, {})), Log()
        return Evaluator(source, on, memory, log).column(node), memory, log

    results = {node: attempt(node, rows) for node in variables}
    made = {node.text: result[0].missing for node, result in results.items()}
    made = {text: flags for text, flags in made.items() if flags.any()}
    if made:
        kept = ~_lost(source, made, rows, missing)
        rows = rows[kept]
        source.log.warn(
            f"Rows of {source.title} are dropped because an expression is undefined on them: "
            f"{_tally(made)}. Look for the log or root of a negative number, or for values "
            "outside the breaks of cut() or the levels of factor()."
        )
        # Knots and centres are learnt again from the rows that remain. An expression that would
        # then lose yet more rows, as log(scale(x)) does, keeps what it learnt at first.
        for node, (value, memory, log) in results.items():
            again = attempt(node, rows) if memory else None
            usable = again is not None and not again[0].missing.any()
            results[node] = again if again and usable else (value.take(kept), memory, log)

    for node, (value, _, log) in results.items():
        source.log.notes.update(log.notes)
        source.log.warnings.update(log.warnings)
        if node.kind != "name" or not source.value(node.value).by_row:
            remedy = "Look for log(0), a division by 0 or an overflow."
            _check_finite(source, node.text, value.data, rows, remedy)
    values = {node: result[0] for node, result in results.items()}
    return values, {node.text: result[1] for node, result in results.items()}, rows


def _tally(gaps: Mapping[str, Array]) -> str:
    totals = sorted(((int(flags.sum()), name) for name, flags in gaps.items()), key=lambda p: -p[0])
    return listing([f"`{brief(name, 40)}` ({count(total, 'row')})" for total, name in totals])


def _lost(source: Source, gaps: Mapping[str, Array], rows: Array, missing: str) -> Array:
    lost = reduce(np.logical_or, gaps.values(), np.zeros(len(rows), bool))
    if gaps and missing == "raise":
        raise DataError(
            f"{source.title} has missing values: {_tally(gaps)}; the first is at position "
            f'{rows[lost][0]}. Fill them in, or pass missing="drop" to leave out those rows.'
        )
    if lost.all():
        raise DataError(
            f"No rows of {source.title} are left, because each has a missing value: "
            f"{_tally(gaps)}. Fill in the first of these, or take it out of the model."
        )
    return lost


def _check_finite(source: Source, name: str, data: Array, rows: Array, remedy: str) -> None:
    infinite = np.isinf(data)
    if infinite.any():
        infinite = np.asarray(infinite.reshape(len(data), -1).any(axis=1))
        bad = rows[infinite if len(data) == len(rows) else infinite[rows]]
        if len(bad):
            raise DataError(
                f"`{brief(name)}` is infinite in {count(len(bad), 'row')} of {source.title}, "
                f"first at position {bad[0]}. {remedy}"
            )


def _option_column(source: Source, given: Any, option: str) -> tuple[str, pd.Series]:
    """The name and values of `weights` or `cluster`."""
    title = option
    if isinstance(given, str):
        title = normal(given)
        if title in source.columns:
            return title, source.frame[title]
        if title not in source.context:
            match = str(source.unknown(title))
            raise DataError(f"{option}: {match}")
        given = source.context[title]
    column = as_series(given, f"{option}, if it is not a column's name,")
    if len(column) != source.size:
        raise DataError(
            f"{option} has {count(len(column), 'value')}, and {source.title} has "
            f"{count(source.size, 'row')}. Give one value for each row, or a column's name."
        )
    return title, column


def _weights(column: pd.Series, title: str, source: Source) -> Array:
    weight = numbers(read_column(column, title, source.log))
    bad = np.flatnonzero((weight < 0) | np.isinf(weight))
    if len(bad):
        raise DataError(
            f"The weights `{title}` are negative or infinite in {count(len(bad), 'row')} of "
            f"{source.title}, first at position {bad[0]} ({weight[bad[0]]:g}). Sampling weights "
            "must be finite and at least 0; correct them."
        )
    return weight


def _with_weight(source: Source, rows: Array, weight: Array) -> Array:
    positive = rows[weight[rows] > 0]
    if len(positive) == 0:
        raise DataError(f"The weights are 0 in every usable row of {source.title}. Correct them.")
    if zeros := len(rows) - len(positive):
        source.log.note(f"Left out of {source.title} for a weight of 0: {count(zeros, 'row')}.")
    return positive


def _cluster_codes(labels: pd.Series, title: str, source: Source) -> Array:
    try:
        codes, distinct = pd.factorize(labels, sort=True)
    except (TypeError, NotImplementedError):
        codes, distinct = pd.factorize(labels.astype(object).map(str), sort=True)
    if len(distinct) < 2:
        raise DataError(
            f"The cluster variable `{title}` has one value in the rows used from {source.title}, "
            "and a variance needs at least 2 clusters. Use a finer grouping, or none."
        )
    return np.asarray(codes, np.intp)
